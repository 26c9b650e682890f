//! Where the blocks of a Parquet shard start. What two blocks share is decoded twice: a page, and a dictionary.

use parquet::basic::Type;
use parquet::file::metadata::ColumnChunkMetaData;

use super::content::plain_bytes;
use super::footer::{ChunkId, Footer};
use super::pages::{is_compressed, is_flat};
use super::sizes::USUAL_PAGE_BYTES;
use crate::io::file::Handle;
use crate::io::partition::{block_rows, cuts_among};

/// A block of lists should span so many pages, since it starts and ends within one.
const PAGES_PER_BLOCK: u64 = 8;

/// The first row of each block, then the number of rows.
pub fn cuts(footer: &Footer, handle: &Handle) -> Vec<u64> {
    let mut candidates = Vec::new();
    for group in 0..footer.groups().len() {
        let within_group = candidate_cuts(footer, handle, group);
        candidates.extend(within_group.iter().map(|row| footer.starts[group] + row));
    }
    cuts_among(candidates, footer.rows())
}

/// The rows of a row group at which a block may start: where the pages of the largest flat column do.
fn candidate_cuts(footer: &Footer, handle: &Handle, group: usize) -> Vec<u64> {
    let target_rows = block_rows(footer.rows());
    let rows = footer.starts[group + 1] - footer.starts[group];
    // A row group that is only a little above the target is not worth splitting.
    if rows <= target_rows * 3 / 2 {
        return vec![0];
    }
    let chunks = footer.chunks(group);
    // Columns in half precision have no say, because the saved state of MPI ranks refers to blocks cut without them.
    let decides = |chunk: &ColumnChunkMetaData| is_flat(chunk) && chunk.column_type() != Type::FIXED_LEN_BYTE_ARRAY;
    let flat_leaves = footer.number_leaves.iter().flatten().filter(|&&leaf| decides(&chunks[leaf]));
    let largest = flat_leaves.max_by_key(|&&leaf| chunks[leaf].uncompressed_size());
    // Uncompressed pages cost nothing to share, so they are heeded only if an index lists them.
    // In a remote file, finding them would take a request for each.
    if let Some(&leaf) = largest.filter(|_| !handle.contents.is_remote())
        && (is_compressed(&chunks[leaf]) || chunks[leaf].offset_index_offset().is_some())
        // Damage is reported when the column is read, which it may never be.
        && let Ok(pages) = footer.pages(handle, ChunkId { group, leaf }, 1)
    {
        return pages.iter().map(|page| page.entry).filter(|&row| row < rows).collect();
    }
    (0..rows).step_by(target_rows as usize).collect()
}

/// The `cuts` that lie among the values of a large dictionary, or too few pages of lists after the last cheap cut.
pub fn costly_cuts(footer: &Footer, cuts: &[u64]) -> Vec<u64> {
    let mut costly = Vec::new();
    let mut last_kept = 0;
    for &cut in &cuts[..cuts.len() - 1] {
        let group = footer.starts.partition_point(|&start| start <= cut) - 1;
        let row = cut - footer.starts[group];
        let rows = footer.starts[group + 1] - footer.starts[group];
        let chunks = footer.number_leaves.iter().flatten().map(|&leaf| &footer.chunks(group)[leaf]);
        let is_costly = chunks.max_by_key(|chunk| chunk.uncompressed_size()).is_some_and(|chunk| {
            let row_bytes =
                (chunk.num_values() as u64 / rows).max(1).saturating_mul(plain_bytes(chunk.column_type()) as u64);
            let dictionary_bytes =
                chunk.dictionary_page_offset().map_or(0, |start| chunk.data_page_offset().abs_diff(start));
            let is_few_pages = !is_flat(chunk) && cut - last_kept < PAGES_PER_BLOCK * USUAL_PAGE_BYTES / row_bytes;
            // The dictionary is measured as it is stored, which may be less than its size.
            row > 0 && (is_few_pages || row < dictionary_bytes.saturating_mul(3) / 2 / row_bytes)
        });
        if is_costly {
            costly.push(cut);
        } else {
            last_kept = cut;
        }
    }
    costly
}
