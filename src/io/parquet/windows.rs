//! Serves the bytes of a file to the parquet crate through a sliding window.

use std::io::{self, Read};
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytes::{Buf, Bytes};
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};

use super::varint;
use crate::io::buffers::Buffers;
use crate::io::file::Handle;

/// Enough for the header of a page without statistics.
const HEADER_BYTES: usize = 256;
/// How much more is read at a time if a header is longer than that.
const LONG_HEADER_BYTES: usize = 16 * HEADER_BYTES;
/// Some writers understate the size of a chunk, so a page of this size is always allowed.
const ALWAYS_ALLOWED_PAGE_BYTES: i64 = 4 << 20;
/// In Thrift, this byte announces that the next field of a struct follows, and is a 32-bit integer.
const NEXT_FIELD_IS_I32: u8 = 0x15;
/// The same if the number of the field follows in full.
const NUMBERED_FIELD_IS_I32: u8 = 0x05;

/// Where the first page of `chunk` starts.
pub fn first_offset(chunk: &ColumnChunkMetaData) -> u64 {
    chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()) as u64
}

/// Holds one window at a time, so that the resident memory stays bounded.
pub struct SlidingWindow {
    handle: Handle,
    /// The least that is mapped at once. With zero, exactly what is asked for is taken.
    min_bytes: usize,
    /// Where the last of the chunks ends. A window goes no farther than it must beyond that.
    end: u64,
    /// The largest size that a header may claim for its decompressed page.
    max_page_bytes: u64,
    /// The crate shares its reader, but only one thread ever uses it.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Where in the file `window` starts.
    offset: u64,
    window: Bytes,
    last_header: SeenHeader,
}

/// What the parquet crate reads in a page header and does not pass on.
#[derive(Clone, Copy, Default)]
pub struct SeenHeader {
    pub offset: u64,
    /// The size of the page once it is decompressed.
    pub expanded_bytes: u64,
}

impl SlidingWindow {
    /// A window for reading the pages of any of `chunks`. No page can be larger than its whole chunk.
    pub fn new(handle: &Handle, min_bytes: usize, chunks: &[ColumnChunkMetaData]) -> Self {
        let chunk_sizes = chunks.iter().map(ColumnChunkMetaData::uncompressed_size);
        let end_of = |chunk: &ColumnChunkMetaData| first_offset(chunk).saturating_add(chunk.compressed_size() as u64);
        Self {
            handle: handle.clone(),
            min_bytes: if handle.mapped { min_bytes } else { 0 },
            end: chunks.iter().map(end_of).max().unwrap_or(0),
            max_page_bytes: chunk_sizes.fold(ALWAYS_ALLOWED_PAGE_BYTES, i64::max) as u64,
            state: Mutex::default(),
        }
    }

    /// The page header that the crate read last.
    pub fn last_header(&self) -> SeenHeader {
        self.state().last_header
    }

    pub fn buffers(&self) -> &Buffers {
        &self.handle.buffers
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn bytes_after(&self, offset: u64) -> usize {
        self.handle.bytes.saturating_sub(offset) as usize
    }
}

impl Length for SlidingWindow {
    fn len(&self) -> u64 {
        self.handle.bytes
    }
}

impl ChunkReader for SlidingWindow {
    type T = HeaderReader;

    /// The crate calls this only to read a page header.
    fn get_read(&self, start: u64) -> Result<HeaderReader> {
        let ahead = self.get_bytes(start, HEADER_BYTES.min(self.bytes_after(start)))?;
        let expanded_bytes = expanded_bytes(&ahead).unwrap_or(0);
        self.state().last_header = SeenHeader { offset: start, expanded_bytes };
        Ok(HeaderReader {
            handle: self.handle.clone(),
            next_offset: start + ahead.len() as u64,
            ahead,
            is_absurd: expanded_bytes > self.max_page_bytes,
        })
    }

    fn get_bytes(&self, start: u64, len: usize) -> Result<Bytes> {
        if self.min_bytes == 0 {
            return Ok(self.handle.window(start, len)?);
        }
        let mut state = self.state();
        let window_end = state.offset + state.window.len() as u64;
        if start < state.offset || start.saturating_add(len as u64) > window_end {
            // The old window is released first, so that the two are never resident together.
            state.window = Bytes::new();
            // The header of the next page is taken in too, since it will be asked for next.
            let rest_of_chunk = self.end.saturating_sub(start) as usize;
            let preferred_len = self.min_bytes.min(rest_of_chunk).max(len + HEADER_BYTES).min(self.bytes_after(start));
            state.window = self.handle.unmetered_window(start, len.max(preferred_len))?;
            state.offset = start;
        }
        self.handle.meter.add(len as u64);
        let within = (start - state.offset) as usize;
        Ok(state.window.slice(within..within + len))
    }
}

/// The decompressed size that a page header claims, which the parquet crate allocates without a check.
///
/// It is the second field, after the page's type. Both are zigzag varints.
fn expanded_bytes(mut header: &[u8]) -> Option<u64> {
    let mut next_field = || {
        let ([NEXT_FIELD_IS_I32, value @ ..] | [NUMBERED_FIELD_IS_I32, _, value @ ..]) = header else { return None };
        let (zigzag, len) = varint::read(value)?;
        header = &value[len..];
        Some(zigzag >> 1)
    };
    next_field().and(next_field())
}

/// Reads a page header, whose length is not known beforehand.
pub struct HeaderReader {
    handle: Handle,
    /// Bytes that were read and not yet consumed.
    ahead: Bytes,
    /// Where in the file the bytes after `ahead` start.
    next_offset: u64,
    /// Whether the header claims an impossible size, so that reading it must fail.
    is_absurd: bool,
}

impl Read for HeaderReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.is_absurd {
            return Err(io::Error::other("a page claims to be larger than its column chunk"));
        }
        if self.ahead.is_empty() {
            self.ahead = self.handle.peek(self.next_offset, LONG_HEADER_BYTES)?;
            self.next_offset += self.ahead.len() as u64;
        }
        let len = out.len().min(self.ahead.len());
        self.ahead.copy_to_slice(&mut out[..len]);
        Ok(len)
    }
}
