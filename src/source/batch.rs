//! The buffer in which rows travel from a decoder to the kernel.

/// Few enough that a batch stays in the second-level cache between decoding and pricing.
pub const BATCH_ROWS: usize = 1024;
/// The distance between columns. The padding keeps them from sharing cache sets.
pub const STRIDE: usize = BATCH_ROWS + 8;

/// Up to [`BATCH_ROWS`] rows, column by column, with NaN for a missing value.
pub struct Batch {
    store: Vec<f64>,
    /// Where the values start, so that columns are aligned to cache lines.
    start: usize,
    /// The number of each row.
    pub ids: Vec<u64>,
    /// The addresses from which the next batch will be decoded. They are hints, never read.
    pub upcoming: Vec<std::ops::Range<usize>>,
}

impl Batch {
    pub fn new(slots: usize) -> Self {
        let store = vec![0.0; slots * STRIDE + 8];
        Self {
            start: store.as_ptr().align_offset(64).min(8),
            store,
            ids: Vec::with_capacity(BATCH_ROWS),
            upcoming: Vec::new(),
        }
    }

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
        self.upcoming.push(bytes.as_ptr().addr()..bytes.as_ptr().addr() + bytes.len());
    }

    /// All columns, [`STRIDE`] apart. Values past `len` are left over from earlier rows.
    pub fn values(&self) -> &[f64] {
        &self.store[self.start..]
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.store[self.start..]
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

    /// Sets each value in `target` to `rule` of itself and the value in `other`, another slot.
    pub fn combine(&mut self, target: usize, other: usize, rule: impl Fn(f64, f64) -> f64) {
        let len = self.len();
        let ranges = [target, other].map(|slot| slot * STRIDE..slot * STRIDE + len);
        if let Ok([target, other]) = self.values_mut().get_disjoint_mut(ranges) {
            target.iter_mut().zip(other).for_each(|(x, y)| *x = rule(*x, *y));
        }
    }

    /// Keeps only `rows`, which ascend, in `slots`.
    pub fn retain(&mut self, rows: &[usize], slots: impl Iterator<Item = usize>) {
        for slot in slots {
            let column = self.column_mut(slot);
            rows.iter().enumerate().for_each(|(to, &from)| column[to] = column[from]);
        }
        rows.iter().enumerate().for_each(|(to, &from)| self.ids[to] = self.ids[from]);
        self.ids.truncate(rows.len());
    }
}
