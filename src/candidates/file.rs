//! The candidate file: after a header, chunks of rows that are only ever appended.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::geometry::rows::Rows;
use crate::runtime::error::Result;
use crate::runtime::folder::{self, HEADER_BYTES, WorkFolder};
use crate::source::batch::{BATCH_ROWS, Batch};

pub const PREFIX: &str = "candidates-";

/// Up to a batch of rows: their numbers within the shard, then each term, as 8-byte words.
#[derive(Clone, Copy, Debug)]
pub struct Chunk {
    pub offset: u64,
    pub rows: u32,
    pub checksum: u32,
}

pub struct CandidateFile<'a> {
    pub stem: String,
    /// The number of terms.
    pub width: usize,
    file: File,
    folder: &'a WorkFolder,
    end: AtomicU64,
}

impl<'a> CandidateFile<'a> {
    /// Opens a generation of the file, cut to the `end` that the ledger knows, or else emptied.
    pub fn open(folder: &'a WorkFolder, generation: u64, width: usize, end: Option<u64>) -> Result<Self> {
        let stem = format!("{PREFIX}{generation}");
        let path = folder.path(&stem);
        let end = end.unwrap_or(HEADER_BYTES as u64);
        let open = || -> io::Result<File> {
            let file = OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path)?;
            file.write_all_at(&folder::header(), 0)?;
            if file.metadata()?.len() > end {
                file.set_len(end)?;
            }
            Ok(file)
        };
        let file = open().map_err(|cause| folder.fault(&stem, cause))?;
        Ok(Self { stem, width, file, folder, end: end.into() })
    }

    pub fn end(&self) -> u64 {
        self.end.load(Ordering::Relaxed)
    }

    /// The size of so many rows in the file.
    pub fn bytes(&self, rows: u64) -> u64 {
        Rows::bytes(rows, self.width)
    }

    fn words_per_row(&self) -> usize {
        self.width + 1
    }

    /// Lays out the rows of `batch` as a chunk. They are of a shard that starts at `first_row`.
    pub fn encode(&self, batch: &Batch, first_row: u64) -> Vec<u64> {
        let mut words = Vec::with_capacity(batch.len() * self.words_per_row());
        words.extend(batch.ids.iter().map(|id| id - first_row));
        for term in 0..self.width {
            words.extend_from_slice(bytemuck::cast_slice(batch.column(term)));
        }
        words
    }

    /// Any thread may append at any time.
    pub fn append(&self, words: &[u64]) -> Result<Chunk> {
        let bytes: &[u8] = bytemuck::cast_slice(words);
        let offset = self.end.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        self.file.write_all_at(bytes, offset).map_err(|cause| self.folder.fault(&self.stem, cause))?;
        let rows = (words.len() / self.words_per_row()) as u32;
        Ok(Chunk { offset, rows, checksum: crc32fast::hash(bytes) })
    }

    /// The words of `chunk`, unchecked. They are at the start of `buffer`.
    pub fn read_words<'w>(&self, chunk: Chunk, buffer: &'w mut Vec<u64>) -> Result<&'w [u64]> {
        buffer.resize(BATCH_ROWS * self.words_per_row(), 0);
        let words = &mut buffer[..BATCH_ROWS.min(chunk.rows as usize) * self.words_per_row()];
        let read = self.file.read_exact_at(bytemuck::cast_slice_mut(words), chunk.offset);
        read.map_err(|cause| self.folder.fault(&self.stem, cause))?;
        Ok(words)
    }

    /// The words of `chunk`, if it reads back as it was written.
    pub fn read_checked<'w>(&self, chunk: Chunk, buffer: &'w mut Vec<u64>) -> Option<&'w [u64]> {
        let words = self.read_words(chunk, buffer).ok()?;
        (crc32fast::hash(bytemuck::cast_slice(words)) == chunk.checksum).then_some(words)
    }

    /// Makes `batch` the rows of `chunk`. They are of a shard that starts at `first_row`.
    pub fn read(&self, chunk: Chunk, first_row: u64, buffer: &mut Vec<u64>, batch: &mut Batch) -> Result<()> {
        let Some(words) = self.read_checked(chunk, buffer) else {
            return Err(self.folder.fault(&self.stem, "it does not read back as it was written"));
        };
        let (rows, terms) = words.split_at(chunk.rows as usize);
        batch.begin(0, 0);
        batch.ids.extend(rows.iter().map(|row| first_row + row));
        for (term, values) in terms.chunks(rows.len()).enumerate() {
            batch.column_mut(term).copy_from_slice(bytemuck::cast_slice(values));
        }
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|cause| self.folder.fault(&self.stem, cause))
    }
}
