//! The candidate file: after a header, chunks of rows that are only ever appended.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};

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
    file: File,
    folder: &'a WorkFolder,
    pub stem: String,
    width: usize,
    end: AtomicU64,
}

impl<'a> CandidateFile<'a> {
    /// Opens a generation of the file, cut to the `end` that the ledger knows, or else emptied.
    pub fn open(folder: &'a WorkFolder, generation: u64, width: usize, end: Option<u64>) -> Result<Self> {
        let (stem, end) = (format!("{PREFIX}{generation}"), end.unwrap_or(HEADER_BYTES as u64));
        let open = || -> io::Result<File> {
            let file =
                OpenOptions::new().read(true).write(true).create(true).truncate(false).open(folder.path(&stem))?;
            file.write_all_at(&folder::header(), 0)?;
            if file.metadata()?.len() > end {
                file.set_len(end)?;
            }
            Ok(file)
        };
        Ok(Self { file: open().map_err(|cause| folder.fault(&stem, cause))?, folder, stem, width, end: end.into() })
    }

    pub fn end(&self) -> u64 {
        self.end.load(Ordering::Relaxed)
    }

    pub fn row_bytes(&self) -> u64 {
        8 * (self.width as u64 + 1)
    }

    /// Lays out the rows of `batch` as a chunk.
    pub fn encode(&self, batch: &Batch, first_row: u64) -> Vec<u64> {
        let mut words = Vec::with_capacity(batch.len() * (self.width + 1));
        words.extend(batch.ids.iter().map(|id| id - first_row));
        (0..self.width).for_each(|term| words.extend_from_slice(bytemuck::cast_slice(batch.column(term))));
        words
    }

    /// Any thread may append at any time.
    pub fn append(&self, words: &[u64]) -> Result<Chunk> {
        let bytes: &[u8] = bytemuck::cast_slice(words);
        let offset = self.end.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        self.file.write_all_at(bytes, offset).map_err(|cause| self.folder.fault(&self.stem, cause))?;
        Ok(Chunk { offset, rows: (words.len() / (self.width + 1)) as u32, checksum: crc32fast::hash(bytes) })
    }

    pub fn words<'w>(&self, chunk: Chunk, buffer: &'w mut Vec<u64>) -> Result<&'w [u64]> {
        buffer.resize(BATCH_ROWS * (self.width + 1), 0);
        let words = &mut buffer[..BATCH_ROWS.min(chunk.rows as usize) * (self.width + 1)];
        let read = self.file.read_exact_at(bytemuck::cast_slice_mut(words), chunk.offset);
        read.map_err(|cause| self.folder.fault(&self.stem, cause))?;
        Ok(words)
    }

    pub fn is_sound(&self, chunk: Chunk, buffer: &mut Vec<u64>) -> bool {
        self.words(chunk, buffer).is_ok_and(|words| crc32fast::hash(bytemuck::cast_slice(words)) == chunk.checksum)
    }

    /// Makes `batch` the rows of `chunk`.
    pub fn read(&self, chunk: Chunk, first_row: u64, buffer: &mut Vec<u64>, batch: &mut Batch) -> Result<()> {
        if !self.is_sound(chunk, buffer) {
            return Err(self.folder.fault(&self.stem, "it does not read back as it was written"));
        }
        let mut columns = buffer.chunks(chunk.rows as usize).take(self.width + 1);
        batch.begin(0, 0);
        batch.ids.extend(columns.next().into_iter().flatten().map(|row| row + first_row));
        columns
            .enumerate()
            .for_each(|(term, words)| batch.column_mut(term).copy_from_slice(bytemuck::cast_slice(words)));
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|cause| self.folder.fault(&self.stem, cause))
    }
}
