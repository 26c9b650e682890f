//! Bytes and pages of a Parquet file: sliding windows, and where each page of a chunk starts.

use std::io::{self, Read};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use bytes::{Buf, Bytes};
use parquet::column::page::PageReader;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::page_index::index_reader::decode_offset_index;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use crate::source::file::Handle;

/// Enough for the header of a page without statistics.
const HEADER_BYTES: usize = 256;

/// Serves the parquet crate from one window at a time, so that what is resident stays bounded.
pub struct Windows {
    handle: Handle,
    /// The least that is mapped at once. Zero takes just what is asked for.
    span: usize,
    /// The largest page, once expanded, that a header may claim.
    page_limit: u64,
    current: Mutex<(u64, Bytes)>,
    /// The offset and the expanded size in the page header that was read last.
    last_header: [AtomicU64; 2],
}

impl Windows {
    pub fn new(handle: &Handle, span: usize, page_limit: u64) -> Self {
        let span = if handle.mapped { span } else { 0 };
        Self { handle: handle.clone(), span, page_limit, current: Mutex::default(), last_header: Default::default() }
    }

    /// For the pages of one chunk, none of which can be larger than the whole.
    pub fn of_chunk(handle: &Handle, span: usize, chunk: &ColumnChunkMetaData) -> Self {
        Self::new(handle, span, page_limit(chunk))
    }
}

/// Some writers understate a chunk's size, hence the floor.
pub fn page_limit(chunk: &ColumnChunkMetaData) -> u64 {
    chunk.uncompressed_size().max(4 << 20) as u64
}

impl Length for Windows {
    fn len(&self) -> u64 {
        self.handle.bytes
    }
}

impl ChunkReader for Windows {
    type T = Header;

    fn get_read(&self, start: u64) -> Result<Header> {
        let ahead = self.get_bytes(start, HEADER_BYTES.min(self.len().saturating_sub(start) as usize))?;
        let expanded = expanded_size(&ahead).unwrap_or(0);
        self.last_header[0].store(start, Ordering::Relaxed);
        self.last_header[1].store(expanded, Ordering::Relaxed);
        let absurd = expanded > self.page_limit;
        Ok(Header { handle: self.handle.clone(), next: start + ahead.len() as u64, ahead, absurd })
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if self.span == 0 {
            return Ok(self.handle.window(start, length)?);
        }
        let mut current = self.current.lock().unwrap_or_else(PoisonError::into_inner);
        let (offset, window) = &mut *current;
        if start < *offset || start.saturating_add(length as u64) > *offset + window.len() as u64 {
            *window = Bytes::new();
            let ahead = (self.span.max(length + HEADER_BYTES)).min(self.len().saturating_sub(start) as usize);
            (*offset, *window) = (start, self.handle.window(start, length.max(ahead))?);
        }
        let at = (start - *offset) as usize;
        Ok(window.slice(at..at + length))
    }
}

/// The expanded size in a page header: its second field, a zigzag varint. The parquet crate
/// allocates that much on trust, and does not tell it.
fn expanded_size(header: &[u8]) -> Option<u64> {
    let [0x15, _, 0x15, varint @ ..] = header else { return None };
    let last = varint.iter().take(5).position(|byte| byte & 0x80 == 0)?;
    Some(varint[..=last].iter().rev().fold(0, |size, byte| size << 7 | u64::from(byte & 0x7F)) >> 1)
}

/// Reads a page header, whose length is not known beforehand.
pub struct Header {
    handle: Handle,
    ahead: Bytes,
    next: u64,
    absurd: bool,
}

impl Read for Header {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.absurd {
            return Err(io::Error::other("a page claims to be larger than its column chunk"));
        }
        if self.ahead.is_empty() {
            self.ahead = self.handle.peek(self.next, 16 * HEADER_BYTES)?;
            self.next += self.ahead.len() as u64;
        }
        let len = out.len().min(self.ahead.len());
        self.ahead.copy_to_slice(&mut out[..len]);
        Ok(len)
    }
}

/// A reader of the pages of `chunk` from the one at byte `offset`.
pub fn pages_from(
    windows: Arc<Windows>,
    chunk: &ColumnChunkMetaData,
    offset: u64,
) -> Result<SerializedPageReader<Windows>> {
    let (start, len) = chunk.byte_range();
    let rest = ColumnChunkMetaData::builder(chunk.column_descr_ptr())
        .set_compression(chunk.compression())
        .set_data_page_offset(offset as i64)
        .set_total_compressed_size((start + len).saturating_sub(offset) as i64)
        .build()?;
    SerializedPageReader::new(windows, &rest, 0, None)
}

/// Where a data page of a flat column starts: at which byte, and at which row of its group.
#[derive(Clone, Copy)]
pub struct PageStart {
    pub offset: u64,
    pub row: u64,
}

/// A page as its header describes it.
pub struct PageHeader {
    pub offset: u64,
    pub expanded: u64,
    /// `None` for a dictionary.
    pub values: Option<u64>,
}

/// The first `most` page headers of `chunk`.
pub fn headers(handle: &Handle, chunk: &ColumnChunkMetaData, most: usize) -> Result<Vec<PageHeader>> {
    let windows = Arc::new(Windows::of_chunk(handle, 0, chunk));
    let mut pages = pages_from(windows.clone(), chunk, chunk.byte_range().0)?;
    let mut found = Vec::new();
    while found.len() < most
        && let Some(page) = pages.peek_next_page()?
    {
        let [offset, expanded] = [0, 1].map(|i| windows.last_header[i].load(Ordering::Relaxed));
        let values = page.num_levels.or(page.num_rows).filter(|_| !page.is_dict);
        found.push(PageHeader { offset, expanded, values: values.map(|count| count as u64) });
        pages.skip_next_page()?;
    }
    Ok(found)
}

/// The data pages of a flat column chunk, from its offset index or else from their headers.
pub fn page_starts(handle: &Handle, chunk: &ColumnChunkMetaData) -> Result<Vec<PageStart>> {
    let mut starts = Vec::new();
    if let Some(range) = chunk.offset_index_range() {
        let index = decode_offset_index(&handle.window(range.start, (range.end - range.start) as usize)?)?;
        let pages = index.page_locations().iter();
        starts.extend(pages.map(|page| PageStart { offset: page.offset as u64, row: page.first_row_index as u64 }));
    } else {
        let mut row = 0u64;
        for PageHeader { offset, values, .. } in headers(handle, chunk, usize::MAX)? {
            if let Some(values) = values {
                starts.push(PageStart { offset, row });
                row = row.saturating_add(values);
            }
        }
    }
    if starts.first().is_none_or(|first| first.row != 0) || !starts.is_sorted_by_key(|start| start.row) {
        return Err(ParquetError::General("the pages of a column do not add up".to_owned()));
    }
    Ok(starts)
}
