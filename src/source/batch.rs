//! The buffer in which rows travel from a decoder to the kernel.

use std::ops::Range;

use super::buffers::Buffers;

/// Few enough rows that a batch stays in the second-level cache between decoding and pricing.
pub const BATCH_ROWS: usize = 1024;
const CACHE_LINE_BYTES: usize = 64;
const CACHE_LINE_VALUES: usize = CACHE_LINE_BYTES / size_of::<f64>();
/// The distance from one column to the next, in values.
///
/// If it were a power of two, the values of one row would all compete for the same cache set. One
/// line of padding spreads them out.
pub const STRIDE: usize = BATCH_ROWS + CACHE_LINE_VALUES;

/// Up to [`BATCH_ROWS`] rows, column by column, with NaN for a missing value.
///
/// A column of a batch is called a *slot*, to tell it from a column of the input.
pub struct Batch {
    storage: Vec<f64>,
    /// Where in `storage` the values start. It is chosen so that each slot starts a cache line.
    start: usize,
    /// The number of each row.
    pub ids: Vec<u64>,
    /// The addresses from which the next batch will be decoded. They are only prefetched, never read.
    pub upcoming: Vec<Range<usize>>,
    /// A thread keeps its batch from block to block, and with it the buffers that its decoders have used.
    pub(super) buffers: Buffers,
}

impl Batch {
    pub fn new(slots: usize) -> Self {
        let storage = vec![0.0; slots * STRIDE + CACHE_LINE_VALUES];
        let start = storage.as_ptr().align_offset(CACHE_LINE_BYTES).min(CACHE_LINE_VALUES);
        Self { storage, start, ids: Vec::with_capacity(BATCH_ROWS), upcoming: Vec::new(), buffers: Buffers::default() }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    /// Makes this the batch of `len` rows numbered from `first`.
    pub fn begin(&mut self, first: u64, len: usize) {
        self.upcoming.clear();
        self.ids.clear();
        self.ids.extend(first..first + len as u64);
    }

    /// Notes `bytes` as needed next, so that the kernel can fetch them while it multiplies.
    pub fn prefetch_next(&mut self, bytes: &[u8]) {
        let start = bytes.as_ptr().addr();
        self.upcoming.push(start..start + bytes.len());
    }

    /// All slots, [`STRIDE`] apart. Values past `len` are left over from earlier rows.
    pub fn values(&self) -> &[f64] {
        &self.storage[self.start..]
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..]
    }

    pub fn column(&self, slot: usize) -> &[f64] {
        &self.values()[slot * STRIDE..][..self.len()]
    }

    pub fn column_mut(&mut self, slot: usize) -> &mut [f64] {
        let len = self.len();
        &mut self.values_mut()[slot * STRIDE..][..len]
    }

    /// The first `width` values of one row.
    pub fn row(&self, row: usize, width: usize) -> impl Iterator<Item = f64> {
        self.values().iter().skip(row).step_by(STRIDE).take(width).copied()
    }

    /// Sets each value in the slot `target` to `rule` of itself and the value in the slot `other`.
    ///
    /// Nothing happens if the two slots are the same.
    pub fn combine(&mut self, target: usize, other: usize, rule: impl Fn(f64, f64) -> f64) {
        let len = self.len();
        let ranges = [target, other].map(|slot| slot * STRIDE..slot * STRIDE + len);
        let Ok([target, other]) = self.values_mut().get_disjoint_mut(ranges) else { return };
        for (value, other_value) in target.iter_mut().zip(other) {
            *value = rule(*value, *other_value);
        }
    }

    /// Keeps only `rows`, which ascend. Slots that are not among `slots` are left with stale values.
    pub fn retain(&mut self, rows: &[usize], slots: impl Iterator<Item = usize>) {
        for slot in slots {
            move_to_front(self.column_mut(slot), rows);
        }
        move_to_front(&mut self.ids, rows);
        self.ids.truncate(rows.len());
    }
}

/// Moves the values at `positions`, which ascend, to the start of `values`.
fn move_to_front<T: Copy>(values: &mut [T], positions: &[usize]) {
    for (to, &from) in positions.iter().enumerate() {
        values[to] = values[from];
    }
}
