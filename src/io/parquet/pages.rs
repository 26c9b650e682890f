//! Finds the pages of a column chunk, and reads from any of them on.

use std::slice;
use std::sync::Arc;

use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page, PageReader};
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::page_index::index_reader::decode_offset_index;
use parquet::file::page_index::offset_index::PageLocation;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;

use super::codec::Codec;
use super::content::Content;
use super::levels::Levels;
use super::malformed;
use super::null_lists::StoredLists;
use super::windows::{SeenHeader, SlidingWindow, first_offset};
use crate::io::file::Handle;

/// Where a data page starts.
#[derive(Clone, Copy)]
pub struct PageStart {
    /// The byte of the file.
    pub offset: u64,
    /// The number in the chunk of its first entry, with each null list counted as a full one.
    pub entry: u64,
}

/// A page as its header describes it.
pub struct PageHeader {
    pub offset: u64,
    /// The size of the page once it is decompressed.
    pub expanded_bytes: u64,
    /// The number of entries. `None` for a dictionary.
    pub entries: Option<u64>,
}

/// The pages of a chunk, one after another and decompressed.
pub struct Pages {
    reader: SerializedPageReader<SlidingWindow>,
    window: Arc<SlidingWindow>,
    codec: Option<Codec>,
    column: ColumnDescPtr,
}

impl Pages {
    /// The pages of `chunk` from the one at byte `offset` on.
    pub fn new(window: Arc<SlidingWindow>, chunk: &ColumnChunkMetaData, offset: u64) -> Result<Self> {
        let reader = reader_from(window.clone(), chunk, offset)?;
        Ok(Self { reader, window, codec: Codec::of(chunk.compression()), column: chunk.column_descr_ptr() })
    }

    pub fn window(&self) -> Arc<SlidingWindow> {
        self.window.clone()
    }

    /// The next page, of which only the header is of use, and its content. That may end after `most_values`.
    pub fn next(&mut self, most_values: u64) -> Result<Option<(Page, Content)>> {
        let Some(page) = self.reader.get_next_page()? else { return Ok(None) };
        let mut stored = page.buffer().clone();
        // A page of version 2 never compresses its levels, and may leave its values as they are too.
        let raw_bytes = match page {
            _ if self.codec.is_none() => stored.len(),
            Page::DataPageV2 { is_compressed: false, .. } => stored.len(),
            Page::DataPageV2 { def_levels_byte_len, rep_levels_byte_len, .. } => {
                def_levels_byte_len as usize + rep_levels_byte_len as usize
            }
            _ => 0,
        };
        let mut content = Content::default();
        content.push(stored.split_to(raw_bytes.min(stored.len())));
        if let Some(codec) = self.codec
            && !stored.is_empty()
        {
            let len = (self.window.last_header().expanded_bytes as usize).saturating_sub(raw_bytes);
            // No plain value or index takes more than a word, and a long run of indices has a header of its own.
            let value_bytes = most_values.saturating_add(1).saturating_mul(size_of::<u64>() as u64);
            let is_worth_cutting = value_bytes < len as u64 / 4 && stored.len() < len;
            if is_worth_cutting && let Some(start) = self.start_of(&page, &content, &stored, value_bytes as usize) {
                return Ok(Some((page, start)));
            }
            codec.expand(&stored, len, self.window.buffers(), &mut content)?;
        }
        Ok(Some((page, content)))
    }

    /// The content of `page` as far as its levels and `value_bytes` more, if its values can be read from that.
    fn start_of(&self, page: &Page, raw: &Content, stored: &[u8], value_bytes: usize) -> Option<Content> {
        /// What the levels are expected to take at most.
        const LEVEL_BYTES: usize = 16 << 10;
        let is_in_order =
            matches!(page.encoding(), Encoding::PLAIN | Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY);
        if page.is_dictionary_page() || !is_in_order {
            return None;
        }
        let buffers = self.window.buffers();
        let mut start = raw.clone();
        start.push(self.codec?.expand_start(stored, LEVEL_BYTES + value_bytes, buffers)?);
        let mut values = start.clone();
        Levels::take(page, &self.column, &mut values, buffers).ok()?;
        values.require(value_bytes).is_ok().then_some(start)
    }
}

/// The crate's reader of the pages of `chunk`, from byte `offset` on. It leaves those of a [`Codec`] compressed.
fn reader_from(
    window: Arc<SlidingWindow>,
    chunk: &ColumnChunkMetaData,
    offset: u64,
) -> Result<SerializedPageReader<SlidingWindow>> {
    // The crate can only start at the start of a chunk, so the remaining pages are presented as one.
    let (start, len) = chunk.byte_range();
    let has_own_codec = Codec::of(chunk.compression()).is_some();
    let remainder = ColumnChunkMetaData::builder(chunk.column_descr_ptr())
        .set_compression(if has_own_codec { Compression::UNCOMPRESSED } else { chunk.compression() })
        .set_data_page_offset(offset as i64)
        .set_total_compressed_size((start + len).saturating_sub(offset) as i64)
        .build()?;
    SerializedPageReader::new(window, &remainder, 0, None)
}

/// The headers of the pages of `chunk`.
pub fn headers(handle: &Handle, chunk: &ColumnChunkMetaData) -> Result<Vec<PageHeader>> {
    let window = Arc::new(SlidingWindow::new(handle, 0, slice::from_ref(chunk)));
    let mut reader = reader_from(window.clone(), chunk, first_offset(chunk))?;
    let mut headers = Vec::new();
    while let Some(page) = reader.peek_next_page()? {
        let SeenHeader { offset, expanded_bytes } = window.last_header();
        let entries = if page.is_dict { None } else { page.num_levels.or(page.num_rows) };
        headers.push(PageHeader { offset, expanded_bytes, entries: entries.map(|count| count as u64) });
        reader.skip_next_page()?;
    }
    Ok(headers)
}

/// Whether `chunk` has one entry for each row.
pub fn is_flat(chunk: &ColumnChunkMetaData) -> bool {
    chunk.column_descr().max_rep_level() == 0
}

pub fn is_compressed(chunk: &ColumnChunkMetaData) -> bool {
    chunk.compression() != Compression::UNCOMPRESSED
}

/// The data pages of a chunk of `rows` rows, each of which counts as `row_entries` entries.
pub fn page_starts(
    handle: &Handle,
    chunk: &ColumnChunkMetaData,
    rows: u64,
    row_entries: usize,
) -> Result<Vec<PageStart>> {
    let starts = if let Some(range) = chunk.offset_index_range() {
        // Where there is an index, each page starts a row.
        let index = decode_offset_index(&handle.window(range.start, (range.end - range.start) as usize)?)?;
        let start_of = |page: &PageLocation| PageStart {
            offset: page.offset as u64,
            entry: (page.first_row_index as u64).saturating_mul(row_entries as u64),
        };
        index.page_locations().iter().map(start_of).collect()
    } else if chunk.num_values() as u64 == rows.saturating_mul(row_entries as u64) {
        starts_by_headers(handle, chunk)?
    } else {
        starts_by_levels(handle, chunk, row_entries)?
    };
    let starts_at_zero = starts.first().is_some_and(|first| first.entry == 0);
    if !starts_at_zero || !starts.is_sorted_by_key(|start| start.entry) {
        return Err(malformed("the pages of a column do not add up"));
    }
    Ok(starts)
}

fn starts_by_headers(handle: &Handle, chunk: &ColumnChunkMetaData) -> Result<Vec<PageStart>> {
    let mut starts = Vec::new();
    let mut entry = 0u64;
    for header in headers(handle, chunk)? {
        if let Some(entries) = header.entries {
            starts.push(PageStart { offset: header.offset, entry });
            entry = entry.saturating_add(entries);
        }
    }
    Ok(starts)
}

/// Only its levels tell how many null lists a page has, so this reads the whole chunk.
fn starts_by_levels(handle: &Handle, chunk: &ColumnChunkMetaData, row_entries: usize) -> Result<Vec<PageStart>> {
    let column = chunk.column_descr();
    let window = Arc::new(SlidingWindow::new(handle, 0, slice::from_ref(chunk)));
    let mut pages = Pages::new(window.clone(), chunk, first_offset(chunk))?;
    let mut starts = Vec::new();
    let mut entry = 0;
    while let Some((page, mut content)) = pages.next(u64::MAX)? {
        let entries = page.num_values() as usize;
        if page.is_dictionary_page() || entries == 0 {
            continue;
        }
        starts.push(PageStart { offset: window.last_header().offset, entry });
        let Levels { repetitions: Some(repetitions), definitions: Some(definitions) } =
            Levels::take(&page, column, &mut content, window.buffers())?
        else {
            return Err(malformed("a page of lists has no levels"));
        };
        let (padded_entries, _) = StoredLists { column, repetitions, definitions, entries }.pad(row_entries, entry)?;
        entry += padded_entries as u64;
    }
    Ok(starts)
}
