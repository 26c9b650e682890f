//! Opens each shard with the reader of its format, in parallel.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use super::discover::{self, Found};
use super::file::{ShardFile, outside_decoder};
use super::format::{self, Binary, Format, HEAD_BYTES};
use super::identity::Identity;
use super::stream::Stream;
use super::table::Opened;
use super::{dense, ipc, parquet, text};
use crate::runtime::budget::MB;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::folder::WorkFolder;

use crate::runtime::monitor::Monitor;
use crate::runtime::pool;

/// Above this many shards, small Parquet footers are not held.
const MANY_SHARDS: usize = 64;
/// What opening a binary shard takes, unless its reader asks the budget for more.
const OPENING_BYTES: u64 = 4 * MB;
const SPOOL_PREFIX: &str = ".spool-";

/// A binary file that came through a pipe or compressed, unpacked in the work folder for this run.
pub struct Spool(PathBuf);

impl Drop for Spool {
    fn drop(&mut self) {
        // If it stays, the next run removes it.
        let _ = fs::remove_file(&self.0);
    }
}

/// A shard on its way to being open.
pub struct Part {
    number: usize,
    pub name: String,
    pub found: Found,
    pub identity: Identity,
    /// `None` for a pipe.
    pub file: Option<ShardFile>,
    pub spool: Option<Spool>,
}

/// Opens every shard. Binary ones come first, so that a bad one is refused before any long parse.
pub fn open_all(found: Vec<Found>, context: Context<'_>) -> Result<Vec<(Part, Opened)>> {
    let Context { budget, folder, .. } = context;
    let among_many = found.len() > MANY_SHARDS;
    remove_spools(folder);
    // A cap too small even for this is refused soon after, when the size that would do is known.
    let threads = budget.threads_for("opening the input", 0, OPENING_BYTES).unwrap_or(1);
    let parts = pool::map(threads, found.into_iter().enumerate(), |(number, found)| {
        open_in_place(number, found, context, among_many)
    })?;
    let (mut open, mut streams) = (Vec::new(), Vec::new());
    for (part, opened) in parts {
        match opened {
            Some(opened) => open.push((part, opened)),
            None => streams.push(part),
        }
    }
    text::remove_other_copies(
        streams.iter().map(|part| text::Key::new(&part.found.label, part.identity, context.options)),
        folder,
    );
    if !streams.is_empty() {
        let threads = budget.threads_for("parsing text", 0, text::THREAD_BYTES)?;
        // Decompression is serial within a file, so where there are files enough each gets a thread.
        let bytes = |part: &Part| part.file.as_ref().map(ShardFile::bytes);
        let share = streams.iter().filter_map(bytes).sum::<u64>() / (2 * threads as u64);
        let (small, large): (Vec<_>, Vec<_>) =
            streams.into_iter().partition(|part| bytes(part).is_some_and(|bytes| bytes <= share));
        open.extend(pool::map(threads, small.into_iter(), |part| part.open_stream(context, None))?);
        for part in large {
            open.push(part.open_stream(context, Some(threads))?);
        }
    }
    open.sort_unstable_by_key(|(part, _)| part.number);
    Ok(open)
}

/// Identifies a shard, and opens it unless it has to be streamed.
fn open_in_place(
    number: usize,
    found: Found,
    context: Context<'_>,
    among_many: bool,
) -> Result<(Part, Option<Opened>)> {
    if context.monitor.cancelled() {
        return Err(Error::Stopped);
    }
    let name = discover::name_of(&found.path);
    let mut part = Part { number, name, found, identity: Identity::Passing, file: None, spool: None };
    if part.found.streamed {
        return Ok((part, None));
    }
    let (file, identity) = ShardFile::open(&part.found.path, context.settings.io)?;
    let head = file.with(|handle| handle.peek(0, HEAD_BYTES).map_err(|cause| Error::read(&part.name, cause)))?;
    let opened = match format::recognise(&part.name, &head, context.settings)? {
        Format::Binary(binary) => Some(open_binary(file.clone(), binary, context, among_many)?),
        _ => None,
    };
    (part.file, part.identity) = (Some(file), identity);
    Ok((part, opened))
}

fn open_binary(file: ShardFile, binary: Binary, context: Context<'_>, among_many: bool) -> Result<Opened> {
    match binary {
        Binary::Parquet => parquet::open(file, context.budget, among_many),
        Binary::Npy => dense::open_npy(file),
        Binary::Ipc => ipc::open(file, context.budget),
        Binary::Raw { columns } => dense::open_raw(file, columns, context.settings.raw_type),
    }
}

impl Part {
    /// `threads` is `None` while other shards are being parsed beside this one.
    fn open_stream(mut self, context: Context<'_>, threads: Option<usize>) -> Result<(Self, Opened)> {
        let opened = match self.file.clone() {
            None => self.read(Stream::of_pipe(&self.found.path, context.monitor)?, context, threads, &|| ()),
            Some(file) => file.with(|handle| {
                let progress = || {
                    if threads.is_some()
                        && let Ok(done) = std::io::Seek::stream_position(&mut &*handle.file)
                    {
                        context.monitor.progress("parsing text", done, handle.bytes);
                    }
                };
                let stream = Stream::of_file(&self.name, &handle.file, context.monitor);
                outside_decoder(|| self.read(stream, context, threads, &progress))
            }),
        }?;
        Ok((self, opened))
    }

    fn read(
        &mut self,
        stream: Stream<'_>,
        context: Context<'_>,
        threads: Option<usize>,
        progress: &dyn Fn(),
    ) -> Result<Opened> {
        let (stream, binary) = stream.unpack(context.settings)?;
        let mut own_threads = threads.unwrap_or(1);
        if stream.decoder_bytes > 0 {
            // The shards that are parsed beside this one are likely to need as much.
            let at_once = if threads.is_some() { 1 } else { context.budget.threads as u64 };
            let task = format!("the zstd window of {}", self.name);
            own_threads = own_threads.min(context.budget.threads_for(
                &task,
                at_once * stream.decoder_bytes,
                text::THREAD_BYTES,
            )?);
        }
        match binary {
            None => {
                let key = text::Key::new(&self.found.label, self.identity, context.options);
                text::Job { context, key, threads: own_threads, progress }.open(stream)
            }
            Some(binary) => {
                let spool =
                    self.spool.insert(Spool(context.folder.root().join(format!("{SPOOL_PREFIX}{}", self.number))));
                spool.fill(stream, context.monitor)?;
                let (file, _) = ShardFile::open(&spool.0, context.settings.io)?;
                open_binary(file.called(&self.name), binary, context, false)
            }
        }
    }
}

impl Spool {
    fn fill(&self, mut stream: Stream<'_>, monitor: &Monitor) -> Result<()> {
        let full = |cause| Error::disk(&self.0, crate::runtime::setting::WORK_DIR, cause);
        let mut file = File::create(&self.0).map_err(full)?;
        while !stream.ahead.is_empty() {
            monitor.check()?;
            file.write_all(&stream.ahead).map_err(full)?;
            stream.ahead.clear();
            stream.fill(1 << 20)?;
        }
        Ok(())
    }
}

/// Removes what a killed run left.
fn remove_spools(folder: &WorkFolder) {
    for entry in fs::read_dir(folder.root()).into_iter().flatten().flatten() {
        let name = entry.file_name();
        if name
            .to_str()
            .and_then(|name| name.strip_prefix(SPOOL_PREFIX))
            .is_some_and(|number| number.parse::<usize>().is_ok())
        {
            drop(Spool(entry.path()));
        }
    }
}
