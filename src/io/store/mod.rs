//! Where the input's files are kept. A store lists them, identifies them, and reads ranges of their bytes.
//!
//! Nothing else in this folder looks for the user's files in any other way.

#[cfg(feature = "lake")]
mod clients;
mod local;
#[cfg(feature = "lake")]
mod ranges;
#[cfg(feature = "lake")]
mod remote;

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[cfg(feature = "lake")]
pub use self::clients::refusal;
pub use self::local::{Local, read_at};
use super::identity::Identity;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::input::{Input, is_url};

/// So many requests to an object store are under way at once.
pub const REQUESTS: usize = 16;

/// The store that serves every path of `input`.
pub fn for_input(input: &Input, context: &Context<'_>) -> Result<Arc<dyn Store>> {
    match input.paths().iter().find(|path| is_url(path)) {
        None => Ok(Arc::new(Local)),
        #[cfg(feature = "lake")]
        Some(_) => Ok(Arc::new(remote::Remote::new(input, context)?)),
        #[cfg(not(feature = "lake"))]
        Some(url) => {
            let _ = context;
            Err(Error::input(url.display(), "is a URL, and this build lacks the feature `lake` that reads those"))
        }
    }
}

/// The error for a file that is no longer the one that was opened.
pub fn changed(name: &str) -> Error {
    Error::input(name, "was changed, replaced or removed during the run").with_kind(ErrorKind::Changed)
}

pub trait Store: Send + Sync {
    /// What is at `path`, with any links followed.
    fn entry(&self, path: &Path) -> io::Result<Entry>;

    /// The names in `folder`, in any order.
    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>>;

    /// The files and folders that a valid glob matches.
    fn matches(&self, pattern: &glob::Pattern) -> io::Result<Vec<PathBuf>>;

    /// The one name of `path`, by whichever links it was reached.
    fn resolve(&self, path: &Path) -> io::Result<PathBuf>;

    fn open(&self, file: &Path) -> io::Result<Arc<dyn Contents>>;

    /// Looks again at what it has listed, since it may answer from memory.
    fn refresh(&self) -> Result<()> {
        Ok(())
    }

    /// For a library that reads the folder at a URL by itself, a client of its own.
    #[cfg(feature = "lake")]
    fn client_for(&self, _folder: &Path) -> Result<Option<(Arc<dyn object_store::ObjectStore>, url::Url)>> {
        Ok(None)
    }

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

    /// Whether each read waits for a network, so that few and large ones matter.
    fn is_remote(&self) -> bool {
        false
    }

    /// Begins to fetch `ranges`, which ascend. Those that are not `urgent` wait their turn.
    fn will_need(&self, _ranges: &[Range<u64>], _urgent: bool) {}

    /// Why a read has failed. A decoder would take that for damage.
    fn fault(&self) -> Option<Error> {
        None
    }

    /// The file itself, if it can be mapped.
    fn as_file(&self) -> Option<&File> {
        None
    }
}
