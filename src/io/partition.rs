//! Arithmetic on the rows of a shard: where its blocks start, and which of its parts hold given rows.
//!
//! A *part* is the unit in which a format stores rows: a Parquet row group, an Arrow record batch, or
//! a frame of a text copy. Parts are described by their *starts*, which are the first row of each
//! part followed by the total number of rows. The *cuts* describe blocks in the same way.
//!
//! Saved state refers to blocks, and so does the share of each MPI rank. A change to the constants here
//! invalidates the state of ranks.

use std::ops::Range;

/// A shard is cut into about this many blocks, so that there are enough to shuffle and to share
/// among threads.
const BLOCKS_PER_SHARD: u64 = 32;
/// Each block costs some set-up and an entry in the ledger, which a smaller block would not repay.
const MIN_BLOCK_ROWS: u64 = 16_384;
/// The rows that are kept from a block wait in memory for their turn, so blocks must stay bounded.
const MAX_BLOCK_ROWS: u64 = 65_536;

/// The number of rows to aim for in each block of a shard.
pub fn block_rows(shard_rows: u64) -> u64 {
    (shard_rows / BLOCKS_PER_SHARD).next_power_of_two().clamp(MIN_BLOCK_ROWS, MAX_BLOCK_ROWS)
}

/// The cuts for a format that can start reading at any row.
pub fn even_cuts(rows: u64) -> Vec<u64> {
    (0..rows).step_by(block_rows(rows) as usize).chain([rows]).collect()
}

/// The cuts for a format that can start reading cheaply only at `candidates`, which ascend from 0.
pub fn cuts_among(candidates: impl IntoIterator<Item = u64>, rows: u64) -> Vec<u64> {
    // A block somewhat below the target is accepted, because the next candidate may be twice as far.
    let min_rows = block_rows(rows) * 3 / 4;
    let mut cuts = vec![0];
    let mut last_cut = 0;
    for candidate in candidates {
        if candidate < rows && candidate >= last_cut + min_rows {
            cuts.push(candidate);
            last_cut = candidate;
        }
    }
    if rows > 0 {
        cuts.push(rows);
    }
    cuts
}

/// Where each of consecutive parts of these sizes starts, followed by their total.
pub fn starts_of(sizes: impl Iterator<Item = u64>) -> Vec<u64> {
    let mut starts = vec![0];
    let mut total = 0u64;
    for size in sizes {
        // A damaged file may claim any size.
        total = total.saturating_add(size);
        starts.push(total);
    }
    starts
}

/// The sum of sizes that a file claims, which may be absurd if the file is damaged.
pub fn saturating_sum(sizes: impl Iterator<Item = u64>) -> u64 {
    sizes.fold(0, u64::saturating_add)
}

/// Splits a range of a shard's rows among the parts that hold them. Gives each part with its rows, counted from its start.
pub fn split_range(starts: &[u64], rows: Range<u64>) -> Vec<(usize, Range<u64>)> {
    let first_part = starts.partition_point(|&start| start <= rows.start).saturating_sub(1);
    let mut ranges = Vec::new();
    for part in first_part..starts.len() - 1 {
        let part_start = starts[part];
        if part_start >= rows.end {
            break;
        }
        let first = rows.start.max(part_start);
        let end = rows.end.min(starts[part + 1]);
        if first < end {
            ranges.push((part, first - part_start..end - part_start));
        }
    }
    ranges
}

/// The same for single rows, which ascend.
pub fn split_rows(starts: &[u64], rows: &[u64]) -> Vec<(usize, Vec<u64>)> {
    let part_of = |row: u64| starts.partition_point(|&start| start <= row) - 1;
    let of_part = |rows: &[u64]| {
        let part = part_of(rows[0]);
        (part, rows.iter().map(|row| row - starts[part]).collect())
    };
    rows.chunk_by(|&a, &b| part_of(a) == part_of(b)).map(of_part).collect()
}
