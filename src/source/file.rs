//! One input file: opened only while it is read, and checked for change around every read.

use std::cell::Cell;
use std::fmt::Display;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::identity::Identity;
use super::mapping::{self, Strip};
use crate::runtime::error::{Error, Result, catching_panics, panic_message};
use crate::runtime::machine;
use crate::runtime::settings::Io;

/// Below this size a read costs less than a map.
const MAPPED_BYTES: usize = 32 << 10;

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread will be reported as a damaged file, and so needs no message.
pub fn panic_is_handled() -> bool {
    DECODING.get()
}

/// Runs `work` with this thread marked as in another crate's decoder, or as out of it.
fn marked<T>(decoding: bool, work: impl FnOnce() -> T) -> std::thread::Result<T> {
    let outer = DECODING.replace(decoding);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    DECODING.set(outer);
    outcome
}

/// Runs a decoder on a file that may hold anything. `None` if it panics.
pub fn quietly<T>(decode: impl FnOnce() -> T) -> Option<T> {
    marked(true, decode).ok()
}

/// Runs our own code from within [`ShardFile::with`]. A panic in it is our bug, not damage to the file.
pub fn outside_decoder<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catching_panics(|| marked(false, work).unwrap_or_else(|panic| resume_unwind(panic)))
}

#[derive(Clone, Debug)]
pub struct ShardFile {
    path: PathBuf,
    /// What messages call it, if that is not its path.
    alias: Option<PathBuf>,
    stamp: Stamp,
    pub mapped: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Stamp {
    bytes: u64,
    modified: (i64, i64),
    inode: u64,
}

impl Stamp {
    fn of(data: &Metadata) -> Self {
        Self { bytes: data.len(), modified: (data.mtime(), data.mtime_nsec()), inode: data.ino() }
    }
}

impl ShardFile {
    pub fn open(path: &Path, io: Io) -> Result<(Self, Identity)> {
        let describe = || -> io::Result<(Self, Identity)> {
            let file = File::open(path)?;
            let data = file.metadata()?;
            let stamp = Stamp::of(&data);
            let identity = Identity::of(&file, &data)?;
            let mapped = io == Io::Mmap || (io == Io::Auto && !machine::is_remote(&file));
            Ok((Self { path: path.to_owned(), alias: None, stamp, mapped }, identity))
        };
        describe().map_err(|cause| Error::read(path.display(), cause))
    }

    /// Names a copy in the work folder after what it is a copy of.
    pub fn called(self, name: &str) -> Self {
        Self { alias: Some(name.into()), ..self }
    }

    pub fn name(&self) -> impl Display {
        self.alias.as_ref().unwrap_or(&self.path).display()
    }

    pub fn bytes(&self) -> u64 {
        self.stamp.bytes
    }

    pub fn damaged(&self, cause: impl Display) -> Error {
        Error::input(self.name(), format!("is damaged or cut short: {cause}"))
    }

    /// Fails if the file is no longer the one that was opened.
    pub fn verify(&self) -> Result<()> {
        if fs::metadata(&self.path).is_ok_and(|now| Stamp::of(&now) == self.stamp) {
            return Ok(());
        }
        Err(Error::input(self.name(), "was changed, replaced or removed during the run"))
    }

    /// Runs `read` on the open file. A panic in a decoder becomes an error that names the file.
    pub fn with<T>(&self, read: impl FnOnce(&Handle) -> Result<T>) -> Result<T> {
        self.verify()?;
        let file = File::open(&self.path).map_err(|cause| Error::read(self.name(), cause))?;
        let handle = Handle { file: Arc::new(file), bytes: self.bytes(), mapped: self.mapped, strip: None };
        let outcome = marked(true, || read(&handle));
        let faulted = mapping::take_fault();
        self.verify()?;
        if faulted {
            return Err(self.damaged("the system could not read a mapped page"));
        }
        outcome.unwrap_or_else(|panic| Err(self.damaged(panic_message(&*panic))))
    }
}

/// An open [`ShardFile`].
#[derive(Clone)]
pub struct Handle {
    pub file: Arc<File>,
    pub bytes: u64,
    pub mapped: bool,
    strip: Option<Arc<Strip>>,
}

impl Handle {
    /// This handle, with its first `bytes` of windows released together when all of them are dropped.
    pub fn with_strip(&self, bytes: usize) -> Self {
        Self { strip: self.mapped.then(|| Strip::new(bytes)).flatten(), ..self.clone() }
    }

    /// `len` bytes from `offset`, mapped or read. A range past the end is refused unallocated.
    pub fn window(&self, offset: u64, len: usize) -> io::Result<Bytes> {
        if offset.checked_add(len as u64).is_none_or(|end| end > self.bytes) {
            return Err(io::Error::other("it refers to bytes past its end"));
        }
        if self.mapped && len >= MAPPED_BYTES {
            let shared = self.strip.as_ref().and_then(|strip| strip.window(&self.file, offset, len));
            shared.map_or_else(|| mapping::window(&self.file, offset, len), Ok)
        } else {
            read_at(&self.file, offset, len).map(Bytes::from)
        }
    }

    /// Up to `len` bytes from `offset`.
    pub fn peek(&self, offset: u64, len: usize) -> io::Result<Bytes> {
        self.window(offset, len.min(self.bytes.saturating_sub(offset) as usize))
    }
}

pub fn read_at(file: &File, offset: u64, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    file.read_exact_at(&mut bytes, offset)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_is_damage_in_a_decoder_and_our_bug_outside_it() {
        let shard = tempfile::NamedTempFile::new().unwrap();
        let (file, _) = ShardFile::open(shard.path(), Io::Read).unwrap();
        let in_decoder = file.with::<()>(|_| panic!("bad page")).unwrap_err();
        assert!(matches!(in_decoder, Error::Input { .. }) && in_decoder.to_string().contains("damaged"));
        let outside = file.with::<()>(|_| outside_decoder(|| panic!("bad price"))).unwrap_err();
        assert!(matches!(outside, Error::Internal { .. }) && outside.to_string().contains("bad price"));
    }

    #[test]
    fn a_file_cut_under_its_map_is_an_error_that_names_it() {
        mapping::survive_lost_pages();
        let shard = tempfile::NamedTempFile::new().unwrap();
        fs::write(shard.path(), vec![1u8; 1 << 18]).unwrap();
        let (file, _) = ShardFile::open(shard.path(), Io::Mmap).unwrap();
        let read = file.with(|handle| {
            let window = handle.window(0, 1 << 18).unwrap();
            shard.as_file().set_len(10).unwrap();
            Ok(window.iter().map(|&byte| u64::from(byte)).sum::<u64>())
        });
        let message = read.unwrap_err().to_string();
        assert!(message.contains("during the run") && message.contains(shard.path().to_str().unwrap()));
    }
}
