//! Temporary copies of binary shards that arrive through a pipe, compressed, or as a stream of record batches.
//!
//! The binary readers jump about in a file, which a stream does not allow. Such a shard is therefore
//! first written to the work folder, where it stays until the end of the run.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use super::file::{Meter, ShardFile};
use super::stream::Stream;
use crate::runtime::context::Context;
use crate::runtime::error::{Cause, Error, Result};
use crate::runtime::folder::WorkFolder;
use crate::runtime::monitor::Monitor;
use crate::runtime::setting::WORK_DIR;

/// A spool's name is this prefix and the number of its shard.
const PREFIX: &str = ".spool-";
/// How much is copied between two checks for a signal or the time limit.
const PIECE_BYTES: usize = 1 << 20;

/// A file in the work folder that is removed when this value is dropped.
pub struct Spool {
    path: PathBuf,
}

impl Spool {
    /// An empty spool, and its file to write to.
    pub fn create(shard: usize, folder: &WorkFolder) -> Result<(Self, File)> {
        let spool = Self { path: folder.root().join(format!("{PREFIX}{shard}")) };
        let file = File::create(&spool.path).map_err(|cause| spool.unwritable(cause))?;
        Ok((spool, file))
    }

    /// Writes all of `stream`, whose first bytes have been read ahead, to a new spool.
    pub fn write(mut stream: Stream<'_>, shard: usize, folder: &WorkFolder, monitor: &Monitor) -> Result<Self> {
        let (spool, mut file) = Self::create(shard, folder)?;
        while !stream.ahead.is_empty() {
            monitor.check()?;
            file.write_all(&stream.ahead).map_err(|cause| spool.unwritable(cause))?;
            stream.ahead.clear();
            stream.fill(PIECE_BYTES)?;
        }
        Ok(spool)
    }

    /// Opens the spool, which messages call by the `name` of the shard that it is a copy of.
    pub fn open(&self, name: &str, meter: &Meter, context: &Context<'_>) -> Result<ShardFile> {
        Ok(ShardFile::local(&self.path, context.options.machine.io, meter)?.called(name))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn unwritable(&self, cause: impl Into<Cause>) -> Error {
        Error::disk(&self.path, WORK_DIR, cause)
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        // If this fails, the next run removes the file.
        let _ = fs::remove_file(&self.path);
    }
}

/// Removes the spools that a killed run left behind. A failure only wastes space, and is ignored.
pub fn remove_leftovers(folder: &WorkFolder) {
    let Ok(entries) = fs::read_dir(folder.root()) else { return };
    for entry in entries.flatten() {
        if entry.file_name().to_str().is_some_and(is_spool_name) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

fn is_spool_name(name: &str) -> bool {
    name.strip_prefix(PREFIX).is_some_and(|number| number.parse::<usize>().is_ok())
}
