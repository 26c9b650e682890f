//! Tells a remote file which of its bytes are about to be decoded, so that they come in few requests, side by side.

use std::ops::Range;

use parquet::file::metadata::ColumnChunkMetaData;

use super::footer::ChunkId;
use super::pages::is_flat;
use super::reader::Reader;
use super::sizes::USUAL_PAGE_BYTES;
use super::windows::first_offset;
use crate::io::file::quietly;
use crate::io::store::REQUESTS;
use crate::runtime::pool;

fn bytes_of(chunk: &ColumnChunkMetaData) -> Range<u64> {
    first_offset(chunk)..first_offset(chunk) + chunk.compressed_size() as u64
}

impl Reader<'_> {
    fn leaves_of(&self, columns: &[usize]) -> Vec<usize> {
        let schema = self.footer.arrow.parquet_schema();
        (0..schema.num_columns()).filter(|&leaf| columns.contains(&schema.get_column_root_idx(leaf))).collect()
    }

    fn ask_for(&self, group: usize, leaves: &[usize], is_urgent: bool) {
        let mut ranges: Vec<Range<u64>> =
            leaves.iter().map(|&leaf| bytes_of(&self.footer.chunks(group)[leaf])).collect();
        ranges.sort_by_key(|range| range.start);
        self.handle.contents.will_need(&ranges, is_urgent);
    }

    /// Requests these `columns` of a row group, behind all earlier requests.
    pub fn queue(&self, group: usize, columns: &[usize]) {
        self.ask_for(group, &self.leaves_of(columns), false);
    }

    /// Requests the pages of these `rows` of a row group at once. Finding the pages of a chunk takes a request for each.
    pub fn fetch_ahead(&self, group: usize, rows: &[Range<u64>], columns: &[usize]) {
        if !self.handle.contents.is_remote() {
            return;
        }
        let chunks = self.footer.chunks(group);
        let is_small =
            |&leaf: &usize| !is_flat(&chunks[leaf]) || chunks[leaf].compressed_size() as u64 <= 2 * USUAL_PAGE_BYTES;
        let (small, large): (Vec<usize>, Vec<usize>) = self.leaves_of(columns).into_iter().partition(is_small);
        self.ask_for(group, &small, true);
        let (footer, handle) = (self.footer, self.handle);
        let ask_for_pages = |leaf: usize| {
            let pages = quietly(|| footer.pages(handle, ChunkId { group, leaf }, 1).ok()).flatten().unwrap_or_default();
            let whole = bytes_of(&chunks[leaf]);
            let offset_of = |page: usize| pages.get(page).map_or(whole.end, |page| page.offset);
            let after = |row: u64| pages.partition_point(|page| page.entry <= row);
            let of_rows =
                rows.iter().map(|rows| offset_of(after(rows.start).saturating_sub(1))..offset_of(after(rows.end - 1)));
            let dictionary = whole.start..offset_of(0);
            handle.contents.will_need(&std::iter::once(dictionary).chain(of_rows).collect::<Vec<_>>(), true);
            Ok(())
        };
        // The read itself reports any fault.
        let _ = (!large.is_empty()).then(|| pool::map(REQUESTS.min(large.len()), large.iter().copied(), ask_for_pages));
    }
}
