//! Finds the pages of a column chunk, and reads from any of them on.

use std::slice;
use std::sync::Arc;

use parquet::column::page::PageReader;
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::page_index::index_reader::decode_offset_index;
use parquet::file::serialized_reader::SerializedPageReader;

use super::malformed;
use super::windows::{SeenHeader, SlidingWindow};
use crate::source::file::Handle;

/// Where a data page of a flat column starts.
#[derive(Clone, Copy)]
pub struct PageStart {
    /// The byte of the file.
    pub offset: u64,
    /// Counted from the start of the row group.
    pub row: u64,
}

/// A page as its header describes it.
pub struct PageHeader {
    pub offset: u64,
    /// The size of the page once it is decompressed.
    pub expanded_bytes: u64,
    /// The number of values, including nulls. `None` for a dictionary.
    pub values: Option<u64>,
}

/// Where the first page of `chunk` starts.
pub fn first_offset(chunk: &ColumnChunkMetaData) -> u64 {
    chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()) as u64
}

/// A reader of the pages of `chunk`, from the one at byte `offset` on.
pub fn reader_from(
    window: Arc<SlidingWindow>,
    chunk: &ColumnChunkMetaData,
    offset: u64,
) -> Result<SerializedPageReader<SlidingWindow>> {
    // The crate can only start at the start of a chunk, so the remaining pages are presented as one.
    let (start, len) = chunk.byte_range();
    let remainder = ColumnChunkMetaData::builder(chunk.column_descr_ptr())
        .set_compression(chunk.compression())
        .set_data_page_offset(offset as i64)
        .set_total_compressed_size((start + len).saturating_sub(offset) as i64)
        .build()?;
    SerializedPageReader::new(window, &remainder, 0, None)
}

/// The headers of the first `limit` pages of `chunk`.
pub fn headers(handle: &Handle, chunk: &ColumnChunkMetaData, limit: usize) -> Result<Vec<PageHeader>> {
    let window = Arc::new(SlidingWindow::new(handle, 0, slice::from_ref(chunk)));
    let mut reader = reader_from(window.clone(), chunk, first_offset(chunk))?;
    let mut headers = Vec::new();
    while headers.len() < limit
        && let Some(page) = reader.peek_next_page()?
    {
        let SeenHeader { offset, expanded_bytes } = window.last_header();
        let values = if page.is_dict { None } else { page.num_levels.or(page.num_rows) };
        headers.push(PageHeader { offset, expanded_bytes, values: values.map(|count| count as u64) });
        reader.skip_next_page()?;
    }
    Ok(headers)
}

/// The data pages of a flat column chunk, from its offset index or else from their headers.
pub fn page_starts(handle: &Handle, chunk: &ColumnChunkMetaData) -> Result<Vec<PageStart>> {
    let mut starts = Vec::new();
    if let Some(range) = chunk.offset_index_range() {
        let index = decode_offset_index(&handle.window(range.start, (range.end - range.start) as usize)?)?;
        for page in index.page_locations() {
            starts.push(PageStart { offset: page.offset as u64, row: page.first_row_index as u64 });
        }
    } else {
        let mut row = 0u64;
        for header in headers(handle, chunk, usize::MAX)? {
            if let Some(values) = header.values {
                starts.push(PageStart { offset: header.offset, row });
                row = row.saturating_add(values);
            }
        }
    }
    let starts_at_zero = starts.first().is_some_and(|first| first.row == 0);
    if !starts_at_zero || !starts.is_sorted_by_key(|start| start.row) {
        return Err(malformed("the pages of a column do not add up"));
    }
    Ok(starts)
}
