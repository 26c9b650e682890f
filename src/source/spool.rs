//! Temporary copies of binary shards that arrive through a pipe or compressed.
//!
//! The binary readers jump about in a file, which a stream does not allow. Such a shard is therefore
//! first written to the work folder, where it stays until the end of the run.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use super::stream::Stream;
use crate::runtime::error::{Error, Result};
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
    /// Writes all of `stream`, whose first bytes have been read ahead, to a new spool.
    pub fn write(mut stream: Stream<'_>, shard: usize, folder: &WorkFolder, monitor: &Monitor) -> Result<Self> {
        // The value is made first, so that an error below removes the unfinished file.
        let spool = Self { path: folder.root().join(format!("{PREFIX}{shard}")) };
        let unwritable = |cause| Error::disk(&spool.path, WORK_DIR, cause);
        let mut file = File::create(&spool.path).map_err(unwritable)?;
        while !stream.ahead.is_empty() {
            monitor.check()?;
            file.write_all(&stream.ahead).map_err(unwritable)?;
            stream.ahead.clear();
            stream.fill(PIECE_BYTES)?;
        }
        Ok(spool)
    }

    pub fn path(&self) -> &Path {
        &self.path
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
