//! A few rows held in memory, in the user's own terms and units.

use serde::{Deserialize, Serialize};

use super::linalg::Matrix;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Rows {
    /// The number of terms.
    pub width: usize,
    /// The number of each row in the whole input.
    pub ids: Vec<u64>,
    /// Row by row.
    pub(super) values: Vec<f64>,
}

impl Rows {
    pub fn new(width: usize) -> Self {
        Self { width, ..Self::default() }
    }

    /// The rows of `matrix`, numbered from 0.
    pub fn from_matrix(matrix: &Matrix) -> Self {
        let mut rows = Self::new(matrix.ncols());
        for (id, row) in (0..).zip(matrix.row_iter()) {
            rows.push(id, row.iter().copied());
        }
        rows
    }

    pub fn to_matrix(&self) -> Matrix {
        Matrix::from_row_slice(self.len(), self.width, &self.values)
    }

    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    pub fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.width..][..self.width]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f64]> + Clone {
        self.values.chunks_exact(self.width.max(1))
    }

    /// Each row with its number.
    pub fn numbered(&self) -> impl Iterator<Item = (u64, &[f64])> {
        self.ids.iter().copied().zip(self.iter())
    }

    pub fn column(&self, term: usize) -> impl Iterator<Item = f64> + Clone {
        self.iter().map(move |row| row[term])
    }

    /// The same rows, cut off at `width` values or filled up to that with zeros.
    pub fn with_width(&self, width: usize) -> Self {
        let mut resized = Self::new(width);
        for (id, row) in self.numbered() {
            resized.push(id, row.iter().copied().chain(std::iter::repeat(0.0)).take(width));
        }
        resized
    }

    pub fn push(&mut self, id: u64, values: impl IntoIterator<Item = f64>) {
        self.ids.push(id);
        self.values.extend(values);
        debug_assert_eq!(self.values.len(), self.ids.len() * self.width);
    }

    /// Adds a copy of the `i`-th of `other`.
    pub fn push_from(&mut self, other: &Self, i: usize) {
        self.push(other.ids[i], other.row(i).iter().copied());
    }

    /// Makes room for exactly so many more rows. A vector that doubled would break the memory plan.
    pub fn reserve(&mut self, rows: usize) {
        self.ids.reserve_exact(rows);
        self.values.reserve_exact(rows * self.width);
    }

    /// Gives back the memory of rows that have left.
    pub fn shrink(&mut self) {
        self.values.shrink_to_fit();
    }

    pub fn append(&mut self, other: &Self) {
        self.ids.extend(&other.ids);
        self.values.extend(&other.values);
    }

    pub fn select(&self, chosen: impl IntoIterator<Item = usize>) -> Self {
        let chosen = chosen.into_iter();
        let mut rows = Self::new(self.width);
        rows.reserve(chosen.size_hint().0);
        for i in chosen {
            rows.push_from(self, i);
        }
        rows
    }

    /// Keeps only `kept`, which ascend, without a second copy.
    pub fn retain(&mut self, kept: &[usize]) {
        debug_assert!(kept.is_sorted());
        for (to, &from) in kept.iter().enumerate() {
            self.ids[to] = self.ids[from];
            self.values.copy_within(from * self.width..(from + 1) * self.width, to * self.width);
        }
        self.truncate(kept.len());
    }

    /// Puts the rows in `order`, which has each position once, without a second copy.
    pub fn reorder(&mut self, order: &[usize]) {
        let mut is_placed = vec![false; order.len()];
        for start in 0..order.len() {
            // Each cycle of the permutation is rotated by swaps.
            let mut at = start;
            while !std::mem::replace(&mut is_placed[at], true) && order[at] != start {
                self.swap(at, order[at]);
                at = order[at];
            }
        }
    }

    fn swap(&mut self, a: usize, b: usize) {
        self.ids.swap(a, b);
        let ranges = [a, b].map(|row| row * self.width..(row + 1) * self.width);
        if let Ok([a, b]) = self.values.get_disjoint_mut(ranges) {
            a.swap_with_slice(b);
        }
    }

    pub fn truncate(&mut self, len: usize) {
        self.ids.truncate(len);
        self.values.truncate(len * self.width);
    }

    /// The indices in the order of the rows' numbers.
    pub fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.len()).collect();
        order.sort_by_key(|&i| self.ids[i]);
        order
    }

    /// The number of the first of these rows that `other` does not have in the same place and with
    /// the same values.
    pub fn first_difference(&self, other: &Self) -> Option<u64> {
        let is_same = |i: usize| other.ids.get(i) == Some(&self.ids[i]) && other.row(i) == self.row(i);
        (0..self.len()).find(|&i| !is_same(i)).map(|i| self.ids[i])
    }

    /// The memory of `rows` rows of this width.
    pub fn bytes(rows: u64, width: usize) -> u64 {
        rows.saturating_mul(8 * (width as u64 + 1))
    }
}

/// Spreads the bits of `seed`. Saved state depends on it, so it must not change with a crate.
#[inline]
pub fn scramble(seed: u64) -> u64 {
    let fold = |product: u128| (product >> 64) as u64 ^ product as u64;
    let once = fold(u128::from(seed ^ 0x9E37_79B9_7F4A_7C15) * 0xD6E8_FEB8_6659_FD93);
    fold(u128::from(once) * 0xA076_1D64_78BD_642F)
}

/// A hash of a row's values.
pub fn hash_values(values: impl Iterator<Item = f64>) -> u64 {
    values.fold(0, extend_hash)
}

/// The hash of a row that has one more value. That of no values is 0.
#[inline]
pub fn extend_hash(hash: u64, value: f64) -> u64 {
    // Adding zero turns −0 into 0, which has other bits.
    scramble(hash ^ (value + 0.0).to_bits())
}
