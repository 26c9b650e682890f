//! The memory that reading the columns of a Parquet shard takes.

use parquet::file::metadata::ColumnChunkMetaData;

use super::footer::Footer;
use super::pages::{self, is_compressed};
use crate::io::file::{Handle, quietly};
use crate::io::partition::saturating_sum;

/// The page size that most writers aim for. The page headers of a smaller chunk are not worth reading.
pub const USUAL_PAGE_BYTES: u64 = 1 << 20;
/// The windows of all the columns that one thread reads share about this much.
const ALL_WINDOWS_BYTES: usize = 16 << 20;
/// A smaller window would have to be mapped again too often.
const MIN_WINDOW_BYTES: usize = 64 << 10;
/// In a reservation, each window is rounded out by up to 64 KiB at either end.
const WINDOW_PADDING_BYTES: usize = 128 << 10;

/// The size of each window when this many columns are read together. One above a page would only keep more resident.
pub fn window_bytes(columns: usize) -> usize {
    (ALL_WINDOWS_BYTES / columns.max(1)).clamp(MIN_WINDOW_BYTES, USUAL_PAGE_BYTES as usize)
}

/// Room for the first window of each column, which is all that most blocks need.
pub fn reservation_bytes(columns: usize) -> usize {
    (columns * (window_bytes(columns) + WINDOW_PADDING_BYTES)).min(2 * ALL_WINDOWS_BYTES)
}

/// The sizes of one column, judged by the largest chunk of each of its leaves.
#[derive(Clone, Copy, Default)]
pub struct ColumnSizes {
    /// A whole chunk as it is stored.
    stored_chunk: u64,
    /// A page of data as it is stored.
    stored_page: u64,
    /// The dictionary, and a page of data if that must be decompressed.
    expanded: u64,
    /// The mean over all chunks of a cell once it is decoded.
    pub cell: u64,
}

impl ColumnSizes {
    pub fn of_all(footer: &Footer, handle: &Handle) -> Vec<Self> {
        let schema = footer.arrow.parquet_schema();
        let mut sizes = vec![Self::default(); footer.number_leaves.len()];
        for leaf in 0..schema.num_columns() {
            let chunks = footer.groups().iter().filter(|group| group.num_rows() > 0).map(|group| group.column(leaf));
            let cell = saturating_sum(chunks.clone().map(decoded_bytes)) / footer.rows().max(1);
            if let Some(largest) = chunks.max_by_key(|chunk| chunk.uncompressed_size()) {
                sizes[schema.get_column_root_idx(leaf)].add(Self { cell, ..Self::of_chunk(handle, largest) });
            }
        }
        sizes
    }

    fn of_chunk(handle: &Handle, chunk: &ColumnChunkMetaData) -> Self {
        let stored_chunk = chunk.compressed_size().max(0) as u64;
        let expanded_chunk = chunk.uncompressed_size().max(0) as u64;
        if expanded_chunk <= USUAL_PAGE_BYTES {
            return Self { stored_chunk, stored_page: stored_chunk, expanded: expanded_chunk, cell: 0 };
        }
        if handle.contents.is_remote() {
            // Each header would take a request. So there is room for a page and a dictionary of twice the usual size.
            let page = expanded_chunk.min(2 * USUAL_PAGE_BYTES);
            return Self { stored_chunk, stored_page: page.min(stored_chunk), expanded: 2 * page, cell: 0 };
        }
        // Pages that are damaged or encrypted are reported when they are read, which they may never be.
        let headers = quietly(|| pages::headers(handle, chunk).ok()).flatten().unwrap_or_default();
        let largest = |is_dictionary: bool| {
            let pages = headers.iter().filter(|header| header.entries.is_none() == is_dictionary);
            pages.map(|header| header.expanded_bytes).max().unwrap_or(0)
        };
        let page = largest(false);
        let expanded = largest(true) + if is_compressed(chunk) { page } else { 0 };
        Self { stored_chunk, stored_page: page.min(stored_chunk), expanded, cell: 0 }
    }

    fn add(&mut self, other: Self) {
        self.stored_chunk = self.stored_chunk.saturating_add(other.stored_chunk);
        self.stored_page = self.stored_page.saturating_add(other.stored_page);
        self.expanded = self.expanded.saturating_add(other.expanded);
        self.cell = self.cell.saturating_add(other.cell);
    }

    /// The memory for reading it a page at a time, without a window.
    pub fn page_bytes(self) -> u64 {
        self.stored_page.saturating_add(self.expanded)
    }
}

fn decoded_bytes(chunk: &ColumnChunkMetaData) -> u64 {
    let as_doubles = chunk.num_values().saturating_mul(size_of::<f64>() as i64);
    let as_text = chunk.unencoded_byte_array_data_bytes().unwrap_or(0);
    chunk.uncompressed_size().max(as_doubles).max(as_text).max(0) as u64
}

/// The memory that one thread takes to read these `columns` together.
pub fn reading_bytes(columns: &[ColumnSizes]) -> u64 {
    let window = window_bytes(columns.len()) as u64;
    let windows = saturating_sum(columns.iter().map(|column| column.stored_page.max(window)));
    // The reservation keeps the first window of each column mapped beside its current one.
    let mapped = windows.saturating_add(reservation_bytes(columns.len()) as u64);
    let chunks =
        saturating_sum(columns.iter().map(|column| column.stored_chunk.saturating_add(WINDOW_PADDING_BYTES as u64)));
    // One dictionary at a time is held as it is stored, too.
    let largest = columns.iter().map(|column| column.expanded.min(column.stored_chunk)).max().unwrap_or(0);
    saturating_sum(columns.iter().map(|column| column.expanded).chain([mapped.min(chunks), largest]))
}
