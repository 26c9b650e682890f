//! A few rows held in memory, in the user's own terms and units.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Rows {
    pub width: usize,
    /// The number of each row in the whole input.
    pub ids: Vec<u64>,
    pub(super) values: Vec<f64>,
}

impl Rows {
    pub fn new(width: usize) -> Self {
        Self { width, ..Self::default() }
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

    pub fn column(&self, term: usize) -> impl Iterator<Item = f64> + Clone {
        self.iter().map(move |row| row[term])
    }

    pub fn push(&mut self, id: u64, values: impl IntoIterator<Item = f64>) {
        self.ids.push(id);
        self.values.extend(values);
    }

    pub fn reserve(&mut self, rows: usize) {
        self.ids.reserve_exact(rows);
        self.values.reserve_exact(rows * self.width);
    }

    pub fn append(&mut self, other: &Self) {
        self.ids.extend(&other.ids);
        self.values.extend(&other.values);
    }

    pub fn select(&self, chosen: impl IntoIterator<Item = usize>) -> Self {
        let (chosen, mut rows) = (chosen.into_iter(), Self::new(self.width));
        rows.reserve(chosen.size_hint().0);
        chosen.for_each(|i| rows.push(self.ids[i], self.row(i).iter().copied()));
        rows
    }

    /// Keeps only `kept`, which ascend, without a second copy.
    pub fn retain(&mut self, kept: &[usize]) {
        for (to, &from) in kept.iter().enumerate() {
            self.ids[to] = self.ids[from];
            self.values.copy_within(from * self.width..(from + 1) * self.width, to * self.width);
        }
        self.ids.truncate(kept.len());
        self.values.truncate(kept.len() * self.width);
    }

    /// The indices in the order of the rows' numbers.
    pub fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.len()).collect();
        order.sort_by_key(|&i| self.ids[i]);
        order
    }

    /// The rows' numbers, ascending and once each.
    pub fn sorted_ids(&self) -> Vec<u64> {
        let mut ids = self.ids.clone();
        ids.sort_unstable();
        ids.dedup();
        ids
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
pub fn scramble(seed: u64) -> u64 {
    let mixed = u128::from(seed ^ 0x9E37_79B9_7F4A_7C15) * 0xD6E8_FEB8_6659_FD93;
    let mixed = u128::from((mixed >> 64) as u64 ^ mixed as u64) * 0xA076_1D64_78BD_642F;
    (mixed >> 64) as u64 ^ mixed as u64
}

/// The same for equal rows, and otherwise as good as random.
pub fn fingerprint(values: impl Iterator<Item = f64>) -> u64 {
    // Adding zero makes the two zeros one.
    values.fold(0, |print, x| scramble(print ^ (x + 0.0).to_bits()))
}
