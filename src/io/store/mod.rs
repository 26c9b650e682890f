//! Where the input's files are kept. A store lists them, identifies them, and reads ranges of their bytes.
//!
//! Nothing else in this folder looks for the user's files in any other way.

mod local;

use std::ffi::OsString;
use std::fmt::Debug;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use self::local::{Local, read_at};
use super::identity::Identity;

/// The store that serves every path of a job.
pub fn for_job() -> Arc<dyn Store> {
    Arc::new(Local)
}

pub trait Store: Debug + Send + Sync {
    /// What is at `path`, with any links followed.
    fn entry(&self, path: &Path) -> io::Result<Entry>;

    /// The names in `folder`, in any order.
    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>>;

    /// The files and folders that a valid glob matches.
    fn matches(&self, pattern: &glob::Pattern) -> io::Result<Vec<PathBuf>>;

    /// The one name of `path`, by whichever links it was reached.
    fn resolve(&self, path: &Path) -> io::Result<PathBuf>;

    fn open(&self, file: &Path) -> io::Result<Arc<dyn Contents>>;

    fn is_a(&self, kind: EntryKind, path: &Path) -> bool {
        self.entry(path).is_ok_and(|entry| entry.kind == kind)
    }

    /// All of a small file.
    fn read(&self, file: &Path) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.entry(file)?.bytes as usize];
        self.open(file)?.read_at(&mut bytes, 0)?;
        Ok(bytes)
    }
}

/// Two are equal only for the same file, unchanged.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub kind: EntryKind,
    /// The same for every path to it.
    pub id: u128,
    pub bytes: u64,
    /// It changes with the content, as a time of modification or an ETag does.
    pub version: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EntryKind {
    File,
    Folder,
    /// It can be read only once, from start to end. That includes devices.
    Pipe,
}

/// The bytes of an open file.
pub trait Contents: Send + Sync {
    /// Fills all of `out`.
    fn read_at(&self, out: &mut [u8], offset: u64) -> io::Result<()>;

    /// How a later run can recognise the file.
    fn identity(&self) -> io::Result<Identity>;

    /// The file itself, if it can be mapped.
    fn as_file(&self) -> Option<&File> {
        None
    }
}
