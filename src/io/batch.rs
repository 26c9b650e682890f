//! The buffer in which rows travel from a decoder to the kernel.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::buffers::Buffers;
use crate::design::indicators::Indicators;
use crate::design::linalg::{self, Matrix, View};

/// The most rows of a batch. They stay in the second-level cache between decoding and pricing.
pub const BATCH_ROWS: usize = 1024;
/// With more slots than this, a batch has fewer rows. Version 1 stored chunks of `BATCH_ROWS` up to this width.
const MOST_SLOTS_OF_FULL_BATCH: usize = 200;
const WIDE_BATCH_BYTES: usize = 1 << 20;
/// The kernel works on up to so many rows at a time.
const LEAST_BATCH_ROWS: usize = 64;
const CACHE_LINE_BYTES: usize = 64;
const CACHE_LINE_VALUES: usize = CACHE_LINE_BYTES / size_of::<f64>();

/// The rows of a batch in which about so many `slots` are in use. It is a power of two.
pub fn batch_rows(slots: usize) -> usize {
    if slots <= MOST_SLOTS_OF_FULL_BATCH {
        return BATCH_ROWS;
    }
    let fitting = WIDE_BATCH_BYTES / (slots * size_of::<f64>());
    1 << fitting.max(LEAST_BATCH_ROWS).ilog2()
}

/// Some rows, column by column, with NaN for a missing value.
///
/// A column of a batch is called a *slot*, to tell it from a column of the input.
pub struct Batch {
    storage: Vec<f64>,
    /// Where in `storage` the values start. It is chosen so that each slot starts a cache line.
    start: usize,
    capacity: usize,
    /// The number of each row.
    pub ids: Vec<u64>,
    /// If set, the slots of these indicator terms are not written, and only [`row`](Self::row) and [`term`](Self::term)
    /// give their values.
    pub unwritten: Option<Arc<Indicators>>,
    /// The addresses from which the next batch will be decoded. They are only prefetched, never read.
    pub upcoming: Vec<Range<usize>>,
    /// A thread keeps its batch from block to block, and with it the buffers that its decoders have used.
    pub(super) buffers: Buffers,
}

impl Batch {
    /// A batch with room for `capacity` rows, as [`batch_rows`] gives them.
    pub fn new(slots: usize, capacity: usize) -> Self {
        let storage = vec![0.0; Self::bytes(slots, capacity) as usize / size_of::<f64>()];
        let start = storage.as_ptr().align_offset(CACHE_LINE_BYTES).min(CACHE_LINE_VALUES);
        let ids = Vec::with_capacity(capacity);
        Self { storage, start, capacity, ids, unwritten: None, upcoming: Vec::new(), buffers: Buffers::default() }
    }

    pub fn bytes(slots: usize, capacity: usize) -> u64 {
        ((slots * (capacity + CACHE_LINE_VALUES) + CACHE_LINE_VALUES) * size_of::<f64>()) as u64
    }

    /// The most rows that it can hold.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The distance from one slot to the next, in values.
    ///
    /// If it were a power of two, the values of one row would all compete for the same cache set. One
    /// line of padding spreads them out.
    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.capacity + CACHE_LINE_VALUES
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    /// Makes this the batch of `len` rows numbered from `first`.
    pub fn begin(&mut self, first: u64, len: usize) {
        self.unwritten = None;
        self.upcoming.clear();
        self.ids.clear();
        self.ids.extend(first..first + len as u64);
    }

    /// Notes `bytes` as needed next, so that the kernel can fetch them while it multiplies.
    pub fn prefetch_next(&mut self, bytes: &[u8]) {
        let start = bytes.as_ptr().addr();
        self.upcoming.push(start..start + bytes.len());
    }

    /// All slots, a [stride](Self::stride) apart. Values past `len` are left over from earlier rows.
    pub fn values(&self) -> &[f64] {
        &self.storage[self.start..]
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..]
    }

    pub fn column(&self, slot: usize) -> &[f64] {
        &self.values()[slot * self.stride()..][..self.len()]
    }

    pub fn column_mut(&mut self, slot: usize) -> &mut [f64] {
        let start = slot * self.stride();
        let len = self.len();
        &mut self.values_mut()[start..][..len]
    }

    /// Neighbouring `slots` as a matrix.
    pub fn view(&self, slots: Range<usize>) -> View<'_> {
        View::of_columns(&self.values()[slots.start * self.stride()..], self.len(), slots.len(), self.stride())
    }

    /// The first `width` values of one row.
    pub fn row(&self, row: usize, width: usize) -> impl Iterator<Item = f64> {
        let (values, stride) = (self.values(), self.stride());
        (0..width).map(move |term| match self.indicator(term) {
            Some((slot, level)) => f64::from(values[slot * stride + row] == level),
            None => values[term * stride + row],
        })
    }

    /// The values of `term`, whether or not they are written.
    pub fn term(&self, term: usize) -> Cow<'_, [f64]> {
        match self.indicator(term) {
            Some((slot, level)) => self.column(slot).iter().map(|&code| f64::from(code == level)).collect(),
            None => self.column(term).into(),
        }
    }

    /// If `term` is unwritten, the slot of its factor and the code at which it is 1.
    #[inline]
    pub fn indicator(&self, term: usize) -> Option<(usize, f64)> {
        self.unwritten.as_ref()?.of_term(term)
    }

    /// The slots that decide the first `width` values of each row.
    pub fn deciding_slots(&self, width: usize) -> Vec<usize> {
        let Some(indicators) = &self.unwritten else { return (0..width).collect() };
        indicators.others().chain(indicators.factors.iter().map(|factor| factor.slot)).collect()
    }

    /// Gives each factor its codes, from the values of its `indicators`.
    pub fn find_codes(&mut self, indicators: &Arc<Indicators>) {
        for factor in &indicators.factors {
            let reference = factor.terms.iter().position(Option::is_none).unwrap_or(0) as f64;
            self.column_mut(factor.slot).fill(reference);
            for (level, term) in factor.terms.iter().enumerate().filter_map(|(level, term)| Some((level, (*term)?))) {
                self.combine(factor.slot, term, |code, indicator| code + indicator * (level as f64 - reference));
            }
        }
        self.unwritten = Some(indicators.clone());
    }

    /// Sets each value in the slot `target` to `rule` of itself and the value in the slot `other`.
    ///
    /// Nothing happens if the two slots are the same.
    pub fn combine(&mut self, target: usize, other: usize, rule: impl Fn(f64, f64) -> f64) {
        let len = self.len();
        let ranges = [target, other].map(|slot| slot * self.stride()..slot * self.stride() + len);
        let Ok([target, other]) = self.values_mut().get_disjoint_mut(ranges) else { return };
        for (value, other_value) in target.iter_mut().zip(other) {
            *value = rule(*value, *other_value);
        }
    }

    /// Writes `map` times each row of the slots from `from` on to those from `to` on, which lie before them.
    ///
    /// All products have one shape, so that a row's values do not depend on the batch that it is read in.
    pub fn map_slots(&mut self, from: usize, map: &Matrix, to: usize) {
        let (len, stride) = (self.len(), self.stride());
        let (targets, sources) = self.values_mut().split_at_mut(from * stride);
        for first in (0..len).step_by(LEAST_BATCH_ROWS) {
            let rows = View::of_columns(&sources[first..], LEAST_BATCH_ROWS, map.ncols(), stride);
            linalg::write_mapped(rows, map, &mut targets[to * stride + first..], stride);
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_matrix;

    #[test]
    fn a_mapped_row_does_not_depend_on_its_place_in_the_batch() {
        for (from, to) in [(3, 1), (9, 9), (300, 5), (700, 130)] {
            let rows = random_matrix(100, from, 0);
            let map = random_matrix(to, from, 3);
            let mapped_from = |first: usize| {
                let mut batch = Batch::new(to + from, 128);
                batch.begin(0, 100 - first);
                for j in 0..from {
                    batch.column_mut(to + j).copy_from_slice(&linalg::column(&rows, j)[first..]);
                }
                batch.map_slots(to, &map, 0);
                batch.view(0..to).to_matrix()
            };
            assert!((mapped_from(0) - &rows * map.transpose()).amax() < 1e-12);
            assert_eq!(mapped_from(37), mapped_from(0).rows(37, 63));
        }
    }
}
