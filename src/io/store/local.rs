//! The files of this machine.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::hash::Hasher;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use twox_hash::XxHash64;

use super::{Contents, Entry, EntryKind, Store};
use crate::io::identity::Identity;
use crate::runtime::machine;

/// Files up to this size are known by their content, so that a copy of one is the same shard.
const HASHED_BYTES: u64 = 1 << 20;
/// In a larger file, this many evenly spaced pieces are hashed. They include its start and its end.
const SAMPLED_PIECES: u64 = 16;
const PIECE_BYTES: u64 = 4 << 10;

pub struct Local;

impl Store for Local {
    fn entry(&self, path: &Path) -> io::Result<Entry> {
        let metadata = fs::metadata(path)?;
        let kind = match metadata.file_type() {
            own if own.is_file() => EntryKind::File,
            own if own.is_dir() => EntryKind::Folder,
            _ => EntryKind::Pipe,
        };
        Ok(Entry {
            kind,
            id: u128::from(metadata.dev()) << u64::BITS | u128::from(metadata.ino()),
            bytes: metadata.len(),
            version: format!("{}.{}", metadata.mtime(), metadata.mtime_nsec()),
        })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn matches(&self, pattern: &glob::Pattern) -> io::Result<Vec<PathBuf>> {
        glob::glob(pattern.as_str()).map_err(io::Error::other)?.map(|found| found.map_err(io::Error::other)).collect()
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        // An empty path is the current folder.
        Path::new(".").join(path).canonicalize()
    }

    fn open(&self, file: &Path) -> io::Result<Arc<dyn Contents>> {
        Ok(Arc::new(File::open(file)?))
    }
}

impl Contents for File {
    fn read_at(&self, out: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_exact_at(out, offset)
    }

    fn identity(&self) -> io::Result<Identity> {
        identity_of(self, &self.metadata()?)
    }

    fn as_file(&self) -> Option<&File> {
        Some(self)
    }
}

pub fn read_at(file: &File, offset: u64, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    file.read_exact_at(&mut bytes, offset)?;
    Ok(bytes)
}

fn identity_of(file: &File, metadata: &Metadata) -> io::Result<Identity> {
    let bytes = metadata.len();
    let mut hasher = XxHash64::with_seed(0);
    if bytes <= HASHED_BYTES {
        let content = read_at(file, 0, bytes as usize)?;
        hasher.write(&content);
        return Ok(Identity::Content { bytes, crc32: crc32fast::hash(&content), hash: Some(hasher.finish()) });
    }
    for piece in 0..SAMPLED_PIECES {
        let offset = (bytes - PIECE_BYTES) * piece / (SAMPLED_PIECES - 1);
        hasher.write(&read_at(file, offset, PIECE_BYTES as usize)?);
    }
    Ok(Identity::Stamp {
        bytes,
        modified: (metadata.mtime(), metadata.mtime_nsec()),
        changed: (metadata.ctime(), metadata.ctime_nsec()),
        inode: machine::has_lasting_inodes(file).then(|| metadata.ino()),
        hash: Some(hasher.finish()),
    })
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn file_of(content: &[u8]) -> File {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(content).unwrap();
        file
    }

    #[test]
    fn large_files_with_the_same_size_and_times_are_told_apart() {
        let first = file_of(&vec![1; 2 << 20]);
        let second = file_of(&vec![2; 2 << 20]);
        let metadata = first.metadata().unwrap();
        let saved = identity_of(&first, &metadata).unwrap();
        assert!(saved.matches(saved));
        assert!(!saved.matches(identity_of(&second, &metadata).unwrap()));
    }
}
