//! Opens each shard with the reader of its format, in parallel.
//!
//! A file in a binary format is opened *in place*, which reads only its metadata. Text, compressed
//! files and pipes are *streamed*: they are read from start to end into the work folder.

use std::cell::Cell;
use std::path::PathBuf;
use std::sync::Arc;

use super::discover::{self, ShardPath};
use super::file::{Meter, ShardFile, outside_decoder};
use super::format::{self, Binary, Format, HEAD_BYTES};
use super::identity::Identity;
use super::spool::Spool;
use super::store::{REQUESTS, Store};
use super::stream::{Decompressed, Stream};
use super::table::{Opened, Vet};
use super::{adapter, conformed, dense, ipc, json_lines, parquet, text, workbook};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::input::{is_url, name_of};
use crate::runtime::memory_cap::MB;
use crate::runtime::pool;

/// The memory allowed for opening one binary shard. A reader that needs more asks the budget itself.
const OPENING_BYTES: u64 = 4 * MB;
/// A stream gets a thread to itself only if each thread has room for this many of its size in its
/// share of the input. A larger one would keep its thread busy long after the others are done.
const STREAMS_PER_THREAD: u64 = 2;

/// Opens the shards of one input.
struct ShardOpener<'a> {
    store: &'a Arc<dyn Store>,
    shards: usize,
    meter: &'a Meter,
    vet: Vet,
    context: Context<'a>,
}

/// Where a shard's rows come from.
pub struct ShardOrigin {
    /// The shard's position in the input.
    number: usize,
    /// What messages call the shard.
    pub name: String,
    pub location: ShardPath,
    /// `None` for a pipe.
    pub file: Option<ShardFile>,
    pub spool: Option<Spool>,
}

type OpenShard = (ShardOrigin, Opened);

/// How the threads are shared among the streams.
#[derive(Clone, Copy)]
enum Parallelism {
    /// Each stream has one thread, and several streams are read at once.
    AcrossStreams,
    /// One stream is read at a time, and its chunks are parsed in parallel.
    WithinStream { threads: usize },
}

/// Opens every shard that the `typed` paths name, and returns them in order.
///
/// Binary shards are opened first, so that a bad one is refused before any long parse.
pub fn open_all(
    typed: &[PathBuf],
    store: &Arc<dyn Store>,
    meter: &Meter,
    vet: Vet,
    context: Context<'_>,
) -> Result<Vec<OpenShard>> {
    let paths = discover::discover(typed, &**store, context)?;
    let opener = ShardOpener { store, shards: paths.len(), meter, vet, context };
    // If the memory cap is too low even for this, go on with one thread. A later stage refuses the
    // cap, and by then it can say how much memory the whole job needs.
    let threads = context.memory.threads_for("opening the input", 0, OPENING_BYTES).unwrap_or(1);
    let threads = if typed.iter().any(|path| is_url(path)) { threads.max(REQUESTS) } else { threads };
    let inspected = pool::map(threads, paths.into_iter().enumerate(), |(number, path)| opener.inspect(number, path))?;

    let mut shards = Vec::new();
    let mut streams = Vec::new();
    for (origin, opened) in inspected {
        match opened {
            Some(opened) => shards.push((origin, opened)),
            None => streams.push(origin),
        }
    }
    text::remove_other_copies(streams.iter().map(|origin| opener.copy_key(origin)), context.folder);
    if !streams.is_empty() {
        shards.extend(opener.open_streams(streams)?);
    }
    shards.sort_unstable_by_key(|(origin, _)| origin.number);
    text::pass_on_header(&mut shards.iter_mut().map(|(_, opened)| opened).collect::<Vec<_>>());
    let with_keys = |(origin, opened): OpenShard| {
        let keys = if origin.location.layout.is_some() { &[] } else { &origin.location.keys[..] };
        conformed::with_keys(opened, keys, &origin.name).map(|opened| (origin, opened))
    };
    shards.into_iter().map(with_keys).collect()
}

impl ShardOrigin {
    pub fn identity(&self) -> Identity {
        self.file.as_ref().map_or(Identity::Passing, ShardFile::identity)
    }
}

impl ShardOpener<'_> {
    /// Identifies a shard, and opens it if that can be done in place.
    fn inspect(&self, number: usize, location: ShardPath) -> Result<(ShardOrigin, Option<Opened>)> {
        let Context { options, monitor, .. } = self.context;
        if monitor.cancelled() {
            return Err(Error::Stopped);
        }
        let open_file = || ShardFile::open(self.store.clone(), &location.path, options.machine.io, self.meter);
        let file = (!location.is_pipe).then(open_file).transpose()?;
        let origin = ShardOrigin { number, name: name_of(&location.path), location, file, spool: None };
        let Some(file) = &origin.file else { return Ok((origin, None)) };
        let Format::Binary(format) = format::recognise(&origin.name, &file.peek(0, HEAD_BYTES)?, &options.parsing)?
        else {
            return Ok((origin, None));
        };
        let mut opened = self.open_binary(file.clone(), format)?;
        if let Some(layout) = &origin.location.layout {
            opened = conformed::open(opened, layout, &origin.name)?;
        }
        Ok((origin, Some(opened)))
    }

    fn open_binary(&self, file: ShardFile, format: Binary) -> Result<Opened> {
        match format {
            Binary::Parquet => parquet::open(file, self.context.memory, self.shards as u64),
            Binary::Npy => dense::open_npy(file),
            Binary::Vecs(vecs) => vecs.open(file),
            Binary::Ipc => ipc::open(file, &self.context),
            Binary::Raw { columns } => dense::open_raw(file, columns, self.context.options.parsing.raw_type),
        }
    }

    fn copy_key(&self, origin: &ShardOrigin) -> text::CopyKey {
        text::CopyKey::new(&origin.location.label, origin.identity(), self.context.options)
    }

    /// Opens the small streams side by side, and then each large one with all threads.
    ///
    /// One file can be decompressed by only one thread, so reading several at once is the faster way
    /// wherever there are enough of them.
    fn open_streams(&self, streams: Vec<ShardOrigin>) -> Result<Vec<OpenShard>> {
        let threads = self.context.memory.threads_for("parsing text", 0, text::THREAD_BYTES)?;
        // The size of a pipe is not known.
        let bytes_of = |origin: &ShardOrigin| origin.file.as_ref().map(ShardFile::bytes);
        let small_bytes = streams.iter().filter_map(bytes_of).sum::<u64>() / (STREAMS_PER_THREAD * threads as u64);
        let is_small = |origin: &ShardOrigin| bytes_of(origin).is_some_and(|bytes| bytes <= small_bytes);
        let (small, large): (Vec<_>, Vec<_>) = streams.into_iter().partition(is_small);

        let open_small = |origin| self.open_stream(origin, Parallelism::AcrossStreams);
        let mut shards = pool::map(threads, small.into_iter(), open_small)?;
        for origin in large {
            shards.push(self.open_stream(origin, Parallelism::WithinStream { threads })?);
        }
        Ok(shards)
    }

    fn open_stream(&self, mut origin: ShardOrigin, parallelism: Parallelism) -> Result<OpenShard> {
        let monitor = self.context.monitor;
        let Some(file) = origin.file.clone() else {
            let stream = Stream::of_pipe(&origin.location.path, monitor)?;
            return self.read_stream(&mut origin, stream, parallelism, &|| ()).map(|opened| (origin, opened));
        };
        let position = Cell::new(0);
        let report_progress = || {
            // Files that are read side by side would make one progress bar jump back and forth.
            if let Parallelism::WithinStream { .. } = parallelism {
                monitor.progress("parsing text", position.get(), file.bytes());
            }
        };
        let opened = file.with(|handle| {
            let stream = Stream::of_file(&origin.name, handle, &position, monitor);
            outside_decoder(|| self.read_stream(&mut origin, stream, parallelism, &report_progress))
        })?;
        Ok((origin, opened))
    }

    /// Parses `stream` if it holds text, and spools it if it holds any other format.
    fn read_stream(
        &self,
        origin: &mut ShardOrigin,
        stream: Stream<'_>,
        parallelism: Parallelism,
        report_progress: &dyn Fn(),
    ) -> Result<Opened> {
        let Self { meter, vet, context, .. } = *self;
        let name = &origin.name;
        let Decompressed { stream, format, window_bytes } =
            stream.decompress(&context.options.parsing, context.memory)?;
        let (mut threads, decoders) = match parallelism {
            // The shards that are read beside this one were probably compressed in the same way.
            Parallelism::AcrossStreams => (1, context.memory.threads as u64),
            Parallelism::WithinStream { threads } => (threads, 1),
        };
        if window_bytes > 0 {
            let task = format!("the zstd window of {name}");
            threads = threads.min(context.memory.threads_for(&task, decoders * window_bytes, text::THREAD_BYTES)?);
        }
        let opener = text::Opener { context, key: self.copy_key(origin), threads, meter, vet, report_progress };
        if format == Format::Text {
            return opener.open(stream);
        }
        let spool = Spool::write(stream, origin.number, context.folder, context.monitor)?;
        let (opened, spool) = match format {
            Format::Binary(format) => (self.open_binary(spool.open(name, meter, &context)?, format)?, spool),
            Format::Workbook => return workbook::open(spool.path(), name, opener),
            _ => {
                let batches = json_lines::read(spool.path(), name, &context)?;
                adapter::open_spooled(name, batches, self.shards + origin.number, meter, &context)?
            }
        };
        origin.spool = Some(spool);
        Ok(opened)
    }
}
