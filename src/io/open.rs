//! Opens each shard with the reader of its format, in parallel.
//!
//! A file in a binary format is opened *in place*, which reads only its metadata. Text, compressed
//! files and pipes are *streamed*: they are read from start to end into the work folder.

use std::cell::Cell;
use std::path::PathBuf;
use std::sync::Arc;

use super::discover::{self, ShardPath};
use super::file::{Handle, Meter, ShardFile, outside_decoder};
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

/// What a shard needs to know of the input that it is part of.
#[derive(Clone)]
struct WholeInput {
    store: Arc<dyn Store>,
    shards: u64,
    meter: Meter,
    vet: Vet,
}

/// Where a shard's rows come from.
pub struct ShardOrigin {
    /// The shard's position in the input.
    number: usize,
    /// What messages call the shard.
    pub name: String,
    pub location: ShardPath,
    pub identity: Identity,
    /// `None` for a pipe.
    pub file: Option<ShardFile>,
    pub spool: Option<Spool>,
    input: WholeInput,
}

pub struct OpenShard {
    pub origin: ShardOrigin,
    pub opened: Opened,
}

/// A shard after a look at its first bytes.
enum Inspected {
    Open(OpenShard),
    NeedsStreaming(ShardOrigin),
}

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
    let input = WholeInput { store: store.clone(), shards: paths.len() as u64, meter: meter.clone(), vet };
    // If the memory cap is too low even for this, go on with one thread. A later stage refuses the
    // cap, and by then it can say how much memory the whole job needs.
    let threads = context.memory.threads_for("opening the input", 0, OPENING_BYTES).unwrap_or(1);
    let threads = if typed.iter().any(|path| is_url(path)) { threads.max(REQUESTS) } else { threads };
    let inspected = pool::map(threads, paths.into_iter().enumerate(), |(number, path)| {
        inspect(number, path, input.clone(), context)
    })?;

    let mut shards = Vec::new();
    let mut streams = Vec::new();
    for shard in inspected {
        match shard {
            Inspected::Open(shard) => shards.push(shard),
            Inspected::NeedsStreaming(origin) => streams.push(origin),
        }
    }
    text::remove_other_copies(streams.iter().map(|origin| origin.copy_key(context)), context.folder);
    if !streams.is_empty() {
        shards.extend(open_streams(streams, context)?);
    }
    shards.sort_unstable_by_key(|shard| shard.origin.number);
    text::pass_on_header(&mut shards.iter_mut().map(|shard| &mut shard.opened).collect::<Vec<_>>());
    let with_keys = |OpenShard { origin, opened }| {
        let keys = if origin.location.layout.is_some() { &[] } else { &origin.location.keys[..] };
        Ok(OpenShard { opened: conformed::with_keys(opened, keys, &origin.name)?, origin })
    };
    shards.into_iter().map(with_keys).collect()
}

/// Identifies a shard, and opens it if that can be done in place.
fn inspect(number: usize, location: ShardPath, input: WholeInput, context: Context<'_>) -> Result<Inspected> {
    if context.monitor.cancelled() {
        return Err(Error::Stopped);
    }
    let name = name_of(&location.path);
    let mut origin =
        ShardOrigin { number, name, location, identity: Identity::Passing, file: None, spool: None, input };
    if origin.location.is_pipe {
        return Ok(Inspected::NeedsStreaming(origin));
    }
    let WholeInput { store, meter, .. } = &origin.input;
    let file = ShardFile::open(store.clone(), &origin.location.path, context.options.machine.io, meter)?;
    origin.identity = file.identity();
    origin.file = Some(file.clone());

    let head = file.peek(0, HEAD_BYTES)?;
    match format::recognise(&origin.name, &head, &context.options.parsing)? {
        Format::Binary(format) => {
            let mut opened = open_binary(file, format, context, origin.input.shards)?;
            if let Some(layout) = &origin.location.layout {
                opened = conformed::open(opened, layout, &origin.name)?;
            }
            Ok(Inspected::Open(OpenShard { origin, opened }))
        }
        _ => Ok(Inspected::NeedsStreaming(origin)),
    }
}

fn open_binary(file: ShardFile, format: Binary, context: Context<'_>, shard_count: u64) -> Result<Opened> {
    match format {
        Binary::Parquet => parquet::open(file, context.memory, shard_count),
        Binary::Npy => dense::open_npy(file),
        Binary::Vecs(vecs) => vecs.open(file),
        Binary::Ipc => ipc::open(file, &context),
        Binary::Raw { columns } => dense::open_raw(file, columns, context.options.parsing.raw_type),
    }
}

/// Opens the small streams side by side, and then each large one with all threads.
///
/// One file can be decompressed by only one thread, so reading several at once is the faster way
/// wherever there are enough of them.
fn open_streams(streams: Vec<ShardOrigin>, context: Context<'_>) -> Result<Vec<OpenShard>> {
    let threads = context.memory.threads_for("parsing text", 0, text::THREAD_BYTES)?;
    let total_bytes: u64 = streams.iter().filter_map(ShardOrigin::bytes).sum();
    let small_bytes = total_bytes / (STREAMS_PER_THREAD * threads as u64);
    let is_small = |origin: &ShardOrigin| origin.bytes().is_some_and(|bytes| bytes <= small_bytes);
    let (small, large): (Vec<_>, Vec<_>) = streams.into_iter().partition(is_small);

    let mut shards = pool::map(threads, small.into_iter(), |origin| origin.open(context, Parallelism::AcrossStreams))?;
    for origin in large {
        shards.push(origin.open(context, Parallelism::WithinStream { threads })?);
    }
    Ok(shards)
}

impl ShardOrigin {
    /// The size of the file. That of a pipe is not known.
    fn bytes(&self) -> Option<u64> {
        self.file.as_ref().map(ShardFile::bytes)
    }

    fn copy_key(&self, context: Context<'_>) -> text::CopyKey {
        text::CopyKey::new(&self.location.label, self.identity, context.options)
    }

    /// Opens a shard that has to be streamed.
    fn open(mut self, context: Context<'_>, parallelism: Parallelism) -> Result<OpenShard> {
        let opened = match self.file.clone() {
            Some(file) => file.with(|handle| self.read_file(handle, context, parallelism))?,
            None => {
                let stream = Stream::of_pipe(&self.location.path, context.monitor)?;
                self.read_stream(stream, context, parallelism, &|| ())?
            }
        };
        Ok(OpenShard { origin: self, opened })
    }

    fn read_file(&mut self, handle: &Handle, context: Context<'_>, parallelism: Parallelism) -> Result<Opened> {
        let position = Cell::new(0);
        let report_progress = || {
            // Files that are read side by side would make one progress bar jump back and forth.
            if let Parallelism::WithinStream { .. } = parallelism {
                context.monitor.progress("parsing text", position.get(), handle.bytes);
            }
        };
        let stream = Stream::of_file(&self.name, handle, &position, context.monitor);
        outside_decoder(|| self.read_stream(stream, context, parallelism, &report_progress))
    }

    /// Parses `stream` if it holds text, and spools it if it holds a binary format.
    fn read_stream<'s>(
        &mut self,
        stream: Stream<'s>,
        context: Context<'s>,
        parallelism: Parallelism,
        report_progress: &dyn Fn(),
    ) -> Result<Opened> {
        let Decompressed { stream, format, window_bytes } =
            stream.decompress(&context.options.parsing, context.memory)?;
        let threads = self.threads_beside_window(window_bytes, context, parallelism)?;
        let WholeInput { ref meter, vet, shards, .. } = self.input;
        let opener = text::Opener { context, key: self.copy_key(context), threads, meter, vet, report_progress };
        if format == Format::Text {
            return opener.open(stream);
        }
        let spool = Spool::write(stream, self.number, context.folder, context.monitor)?;
        match format {
            Format::Binary(format) => {
                let file = ShardFile::local(self.spool.insert(spool).path(), context.options.machine.io, meter)?;
                open_binary(file.called(&self.name), format, context, shards)
            }
            Format::Workbook => workbook::open(spool.path(), &self.name, opener),
            _ => {
                let batches = json_lines::read(spool.path(), &self.name, &context)?;
                let (opened, own) =
                    adapter::open_spooled(&self.name, batches, shards as usize + self.number, meter, &context)?;
                self.spool = Some(own);
                Ok(opened)
            }
        }
    }

    /// How many threads may parse this shard, when its zstd decoder needs `window_bytes` more than usual.
    fn threads_beside_window(
        &self,
        window_bytes: u64,
        context: Context<'_>,
        parallelism: Parallelism,
    ) -> Result<usize> {
        let threads = match parallelism {
            Parallelism::AcrossStreams => 1,
            Parallelism::WithinStream { threads } => threads,
        };
        if window_bytes == 0 {
            return Ok(threads);
        }
        // The shards that are read beside this one were probably compressed in the same way.
        let decoders = match parallelism {
            Parallelism::AcrossStreams => context.memory.threads as u64,
            Parallelism::WithinStream { .. } => 1,
        };
        let task = format!("the zstd window of {}", self.name);
        let affordable = context.memory.threads_for(&task, decoders * window_bytes, text::THREAD_BYTES)?;
        Ok(threads.min(affordable))
    }
}
