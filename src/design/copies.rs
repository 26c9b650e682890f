//! Equal rows as one row with a count. Rows are *copies* of each other if they agree in every term.

use std::ops::Deref;

use rustc_hash::FxHashMap;

use super::rows::{Rows, hash_values};

/// Different rows, each with the numbers of the copies that are known of it.
///
/// As [`Rows`], it has each row once, under the lowest of its numbers.
#[derive(Clone, Debug, Default)]
pub struct CountedRows {
    rows: Rows,
    /// The other numbers of each row, ascending.
    later: Vec<Vec<u64>>,
}

/// The rows that a pass has listed, from the highest scaled price down.
#[derive(Default)]
pub struct PricedRows {
    pub rows: CountedRows,
    pub prices: Vec<f64>,
    /// How many copies of each the pass met. `rows` may have the numbers of fewer.
    pub copies: Vec<f64>,
}

impl Deref for CountedRows {
    type Target = Rows;

    fn deref(&self) -> &Rows {
        &self.rows
    }
}

impl From<Rows> for CountedRows {
    /// Equal rows stay apart, until [`CountedRows::merge_copies`].
    fn from(rows: Rows) -> Self {
        Self { later: vec![Vec::new(); rows.len()], rows }
    }
}

impl CountedRows {
    pub fn count(&self, i: usize) -> usize {
        1 + self.later[i].len()
    }

    /// The numbers of the `i`-th row, ascending.
    pub fn numbers(&self, i: usize) -> impl Iterator<Item = u64> {
        std::iter::once(self.rows.ids[i]).chain(self.later[i].iter().copied())
    }

    pub fn all_numbers(&self) -> impl Iterator<Item = u64> {
        (0..self.len()).flat_map(|i| self.numbers(i))
    }

    /// The count of each row.
    pub fn counts(&self) -> Vec<f64> {
        (0..self.len()).map(|i| self.count(i) as f64).collect()
    }

    /// Notes `more` numbers of the `i`-th row. Of all, it keeps the `most` lowest.
    pub fn add_numbers(&mut self, i: usize, more: impl IntoIterator<Item = u64>, most: usize) {
        let mut numbers: Vec<u64> = self.numbers(i).chain(more).collect();
        numbers.sort();
        numbers.dedup();
        numbers.truncate(most.max(1));
        self.rows.ids[i] = numbers[0];
        self.later[i] = numbers[1..].to_vec();
    }

    /// Forgets all but the `most` lowest numbers of the `i`-th row.
    pub fn limit(&mut self, i: usize, most: usize) {
        self.later[i].truncate(most.saturating_sub(1));
        self.later[i].shrink_to_fit();
    }

    /// Adds the rows of `other`. Equal rows stay apart, until [`CountedRows::merge_copies`].
    pub fn append(&mut self, other: Self) {
        self.rows.reserve(other.len());
        self.rows.append(&other.rows);
        self.later.extend(other.later);
    }

    /// Makes each set of equal rows one, in the place of the first and with up to `most` numbers. Returns the sums
    /// of their `weights`. Rows past the end of those have none.
    pub fn merge_copies(&mut self, weights: &[f64], most: usize) -> Vec<f64> {
        let mut positions: FxHashMap<u64, usize> = FxHashMap::default();
        let mut firsts = Vec::new();
        let mut sums = Vec::new();
        let mut more_numbers: FxHashMap<usize, Vec<u64>> = FxHashMap::default();
        for (i, row) in self.rows.iter().enumerate() {
            let position = *positions.entry(hash_values(row.iter().copied())).or_insert(firsts.len());
            if position == firsts.len() {
                firsts.push(i);
                sums.push(0.0);
            } else {
                more_numbers.entry(position).or_default().extend(self.numbers(i));
            }
            sums[position] += weights.get(i).unwrap_or(&0.0);
        }
        self.retain(&firsts);
        for (position, numbers) in more_numbers {
            self.add_numbers(position, numbers, most);
        }
        sums
    }

    pub fn select(&self, chosen: &[usize]) -> Self {
        let later = chosen.iter().map(|&i| self.later[i].clone()).collect();
        Self { rows: self.rows.select(chosen.iter().copied()), later }
    }

    /// Keeps only `kept`, which ascend, and gives back the memory of the others.
    pub fn retain(&mut self, kept: &[usize]) {
        self.rows.retain(kept);
        self.rows.shrink();
        self.later = kept.iter().map(|&i| std::mem::take(&mut self.later[i])).collect();
    }

    /// Puts the rows in `order`, which has each position once.
    pub fn reorder(&mut self, order: &[usize]) {
        self.rows.reorder(order);
        self.later = order.iter().map(|&i| std::mem::take(&mut self.later[i])).collect();
    }

    pub fn truncate(&mut self, len: usize) {
        self.rows.truncate(len);
        self.later.truncate(len);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_matrix;

    #[test]
    fn equal_rows_become_one_with_their_lowest_numbers_and_the_sum_of_their_weights() {
        let mut table = Rows::from_matrix(&random_matrix(3, 2, 0).select_rows(&[0, 1, 0, 2, 0, 1, 0]));
        table.ids = vec![50, 11, 40, 12, 30, 11, 60];
        let mut rows = CountedRows::from(table.clone());
        assert_eq!(rows.merge_copies(&[1.0, 2.0, 4.0, 8.0, 16.0], 3), [21.0, 2.0, 8.0]);
        assert_eq!(rows.all_numbers().collect::<Vec<u64>>(), [30, 40, 50, 11, 12]);
        assert_eq!(rows.counts(), [3.0, 1.0, 1.0]);
        assert_eq!(rows.row(2), table.row(3));
    }
}
