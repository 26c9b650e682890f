//! The candidate file: after a header, chunks of rows that are only ever appended.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};

use super::sketch;
use crate::design::rows::Rows;
use crate::io::batch::{BATCH_ROWS, Batch, batch_rows};
use crate::runtime::error::Result;
use crate::runtime::folder::WorkFolder;
use crate::runtime::framing::{self, HEADER_BYTES};

pub const PREFIX: &str = "candidates-";

/// Up to a batch of rows.
#[derive(Clone, Copy, Debug)]
pub struct Chunk {
    pub form: Form,
    pub offset: u64,
    pub rows: u32,
    pub checksum: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// The rows' numbers within the shard, then each term, as 8-byte words.
    Exact,
    /// A [`sketch`] of the rows.
    Sketch,
}

/// A chunk that is not yet in the file.
pub struct Encoded {
    form: Form,
    rows: u32,
    words: Vec<u64>,
}

impl Encoded {
    pub fn bytes(&self) -> usize {
        size_of_val(self.words.as_slice())
    }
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
            file.write_all_at(&framing::header(), 0)?;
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

    /// The memory for reading any chunk.
    pub fn buffer_bytes(&self) -> u64 {
        Rows::bytes(batch_rows(self.width) as u64, self.width)
    }

    /// The size of `chunk` in the file.
    pub fn bytes(&self, chunk: &Chunk) -> u64 {
        (self.words(chunk) * size_of::<u64>()) as u64
    }

    fn words(&self, chunk: &Chunk) -> usize {
        let rows = BATCH_ROWS.min(chunk.rows as usize);
        match chunk.form {
            Form::Exact => rows * (self.width + 1),
            Form::Sketch => sketch::words(rows, self.width),
        }
    }

    /// Lays out the rows of `batch` as a chunk. They are of a shard that starts at `first_row`.
    pub fn encode(&self, batch: &Batch, form: Form, first_row: u64) -> Encoded {
        let rows = batch.len() as u32;
        if form == Form::Sketch {
            return Encoded { form, rows, words: sketch::encode(batch, self.width) };
        }
        let mut words = Vec::with_capacity(batch.len() * (self.width + 1));
        words.extend(batch.ids.iter().map(|id| id - first_row));
        for term in 0..self.width {
            words.extend_from_slice(bytemuck::cast_slice(batch.column(term)));
        }
        Encoded { form, rows, words }
    }

    /// Any thread may append at any time.
    pub fn append(&self, encoded: &Encoded) -> Result<Chunk> {
        let bytes: &[u8] = bytemuck::cast_slice(&encoded.words);
        let checksum = crc32fast::hash(bytes);
        Ok(Chunk { form: encoded.form, offset: self.append_bytes(bytes)?, rows: encoded.rows, checksum })
    }

    fn append_bytes(&self, bytes: &[u8]) -> Result<u64> {
        let offset = self.end.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        self.file.write_all_at(bytes, offset).map_err(|cause| self.folder.fault(&self.stem, cause))?;
        Ok(offset)
    }

    /// Appends `chunk` to `other`. The checksum stays that of the first writing, so that a copy cannot hide damage.
    pub fn copy_to(&self, other: &Self, chunk: Chunk, buffer: &mut Vec<u64>) -> Result<Chunk> {
        let offset = other.append_bytes(bytemuck::cast_slice(self.read_words(chunk, buffer)?))?;
        Ok(Chunk { offset, ..chunk })
    }

    /// The words of `chunk`, unchecked. They are at the start of `buffer`.
    fn read_words<'w>(&self, chunk: Chunk, buffer: &'w mut Vec<u64>) -> Result<&'w [u64]> {
        buffer.resize(buffer.len().max(self.words(&chunk)), 0);
        let words = &mut buffer[..self.words(&chunk)];
        let read = self.file.read_exact_at(bytemuck::cast_slice_mut(words), chunk.offset);
        read.map_err(|cause| self.folder.fault(&self.stem, cause))?;
        Ok(words)
    }

    /// The words of `chunk`, if it reads back as it was written.
    pub fn read_checked<'w>(&self, chunk: Chunk, buffer: &'w mut Vec<u64>) -> Option<&'w [u64]> {
        let words = self.read_words(chunk, buffer).ok()?;
        (crc32fast::hash(bytemuck::cast_slice(words)) == chunk.checksum).then_some(words)
    }

    fn read_sound<'w>(&self, chunk: Chunk, buffer: &'w mut Vec<u64>) -> Result<&'w [u64]> {
        let unsound = || self.folder.fault(&self.stem, "it does not read back as it was written");
        self.read_checked(chunk, buffer).ok_or_else(unsound)
    }

    /// Makes `batch` the rounded rows of a sketch, and returns how far off each term may be.
    pub fn read_sketch(&self, chunk: Chunk, buffer: &mut Vec<u64>, batch: &mut Batch) -> Result<Vec<f64>> {
        Ok(sketch::decode(self.read_sound(chunk, buffer)?, chunk.rows as usize, batch))
    }

    /// Makes `batch` the exact rows of `chunk`. They are of a shard that starts at `first_row`.
    pub fn read(&self, chunk: Chunk, first_row: u64, buffer: &mut Vec<u64>, batch: &mut Batch) -> Result<()> {
        let (rows, terms) = self.read_sound(chunk, buffer)?.split_at(chunk.rows as usize);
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
