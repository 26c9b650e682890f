//! What is learnt of all rows on their first reading: how many are usable, a sample, and their moments.

use serde::{Deserialize, Serialize};

use crate::design::linalg::{self, Matrix};
use crate::design::rows::{Rows, scramble};
use crate::io::batch::Batch;

/// About so many rows are in the sample.
const SAMPLE_ROWS: u64 = 2000;

/// The rows that were read and are of no use.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SkippedRows {
    /// The rows that the filter leaves out.
    pub filtered: u64,
    /// The rows that count, but lack a value.
    pub missing: u64,
    /// For each input of the formula. A row that lacks several values counts for each.
    pub missing_by_input: Vec<u64>,
}

impl SkippedRows {
    fn merge(&mut self, other: &Self) {
        self.filtered += other.filtered;
        self.missing += other.missing;
        self.missing_by_input.resize(self.missing_by_input.len().max(other.missing_by_input.len()), 0);
        for (count, more) in self.missing_by_input.iter_mut().zip(&other.missing_by_input) {
            *count += more;
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScanStats {
    /// The rows that were not skipped.
    pub usable: u64,
    /// It is empty if there are no groups.
    pub usable_by_group: Vec<u64>,
    pub skipped: SkippedRows,
    /// The input is cut into equal strata, and this has one row at random from each.
    pub sample: Rows,
    /// An upper triangular R with RᵀR = Σ x xᵀ, if the criterion needs it.
    pub(super) moments: Option<Matrix>,
}

impl ScanStats {
    pub fn new(width: usize, with_moments: bool) -> Self {
        Self {
            usable: 0,
            usable_by_group: Vec::new(),
            skipped: SkippedRows::default(),
            sample: Rows::new(width),
            moments: with_moments.then(|| Matrix::zeros(width, width)),
        }
    }

    /// The rows seen, usable or not.
    pub fn rows(&self) -> u64 {
        self.usable + self.skipped.missing + self.skipped.filtered
    }

    /// Takes in `batch`, which is part of an input of `input_rows` rows, but not its moments.
    ///
    /// A stratum whose drawn row is not usable gives none, so a narrow filter leaves a small sample.
    pub fn observe(&mut self, batch: &Batch, input_rows: u64) {
        let Some(first) = batch.ids.first() else { return };
        let last = batch.ids[batch.len() - 1];
        let width = self.sample.width;
        self.usable += batch.len() as u64;
        if !self.usable_by_group.is_empty() {
            // The group is the last of the sides.
            for &group in batch.column(width - 1) {
                self.usable_by_group[group as usize] += 1;
            }
        }

        let stratum_rows = input_rows.div_ceil(SAMPLE_ROWS);
        for stratum in first / stratum_rows..=last / stratum_rows {
            let drawn = stratum * stratum_rows + scramble(stratum) % stratum_rows;
            if let Ok(at) = batch.ids.binary_search(&drawn) {
                self.sample.push(drawn, batch.row(at, width));
            }
        }
    }

    /// Counts `rows` in the moments, as if they had been seen.
    pub fn assume(&mut self, rows: &Rows) {
        self.usable += rows.len() as u64;
        self.add_moments(&rows.to_matrix());
    }

    pub fn merge(&mut self, other: &Self) {
        self.usable += other.usable;
        for (count, more) in self.usable_by_group.iter_mut().zip(&other.usable_by_group) {
            *count += more;
        }
        self.skipped.merge(&other.skipped);
        self.sample.append(&other.sample);
        if let Some(root) = &other.moments {
            self.add_moments(root);
        }
    }

    /// An R with RᵀR = the mean of x xᵀ, if the moments were wanted.
    pub fn root_of_mean_moments(&self) -> Option<Matrix> {
        let root_of_count = (self.usable.max(1) as f64).sqrt();
        Some(self.moments.as_ref()? / root_of_count)
    }

    /// Adds Σ x xᵀ over `rows` to the moments, if those are wanted.
    pub fn add_moments(&mut self, rows: &Matrix) {
        if let Some(root) = &mut self.moments {
            *root = linalg::qr_upper(linalg::stacked(root, rows));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_matrix;

    #[test]
    fn merged_moments_are_those_of_all_rows() {
        let all = random_matrix(90, 4, 1);
        let mut merged = ScanStats::new(4, true);
        for first in [0, 30, 60] {
            let mut part = ScanStats::new(4, true);
            part.assume(&Rows::from_matrix(&all.rows(first, 30).into_owned()));
            merged.merge(&part);
        }
        let mean = linalg::gram(&merged.root_of_mean_moments().unwrap());
        assert!((mean - linalg::gram(&all) / 90.0).amax() < 1e-14);
    }
}
