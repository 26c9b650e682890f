//! What is learnt of all rows on their first reading: gaps, a sample, and for I their moments.

use serde::{Deserialize, Serialize};

use crate::geometry::linalg::{self, Matrix};
use crate::geometry::rows::{Rows, scramble};
use crate::source::batch::Batch;

/// The rows that the sample aims at.
const SAMPLE_ROWS: u64 = 2000;

/// The rows left out for a missing value.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Gaps {
    pub rows: u64,
    /// For each input of the formula.
    pub by_input: Vec<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Census {
    /// The rows that were not left out.
    pub usable: u64,
    pub gaps: Gaps,
    /// One row at random from each stretch of the input.
    pub sample: Rows,
    /// If wanted, an R with RᵀR = Σ x xᵀ.
    pub(super) moments: Option<Matrix>,
}

impl Census {
    pub fn new(width: usize, with_moments: bool) -> Self {
        Self {
            usable: 0,
            gaps: Gaps::default(),
            sample: Rows::new(width),
            moments: with_moments.then(|| Matrix::zeros(width, width)),
        }
    }

    /// The rows seen, usable or not.
    pub fn rows(&self) -> u64 {
        self.usable + self.gaps.rows
    }

    /// Takes in `batch`, of an input of `total` rows.
    pub fn observe(&mut self, batch: &Batch, total: u64) {
        let (Some(first), Some(last)) = (batch.ids.first(), batch.ids.last()) else { return };
        let (width, step) = (self.sample.width, total.div_ceil(SAMPLE_ROWS));
        self.usable += batch.len() as u64;
        for stretch in first / step..=last / step {
            if let Ok(at) = batch.ids.binary_search(&(stretch * step + scramble(stretch) % step)) {
                self.sample.push(batch.ids[at], batch.row(at, width));
            }
        }
        if self.moments.is_some() {
            self.add_moments(&Matrix::from_iterator(
                batch.len(),
                width,
                (0..width).flat_map(|j| batch.column(j)).copied(),
            ));
        }
    }

    /// Counts `rows` in the moments, as if they had been seen.
    pub fn assume(&mut self, rows: &Rows) {
        self.usable += rows.len() as u64;
        self.add_moments(&Matrix::from_row_iterator(rows.len(), rows.width, rows.iter().flatten().copied()));
    }

    fn add_moments(&mut self, rows: &Matrix) {
        self.moments = self.moments.as_ref().map(|upper| linalg::triangle(linalg::stacked(upper, rows)));
    }

    pub fn merge(&mut self, other: &Self) {
        self.usable += other.usable;
        self.gaps.rows += other.gaps.rows;
        self.gaps.by_input.resize(self.gaps.by_input.len().max(other.gaps.by_input.len()), 0);
        self.gaps.by_input.iter_mut().zip(&other.gaps.by_input).for_each(|(count, more)| *count += more);
        self.sample.append(&other.sample);
        other.moments.iter().for_each(|upper| self.add_moments(upper));
    }

    /// Rows c with Σ c cᵀ = the mean of x xᵀ, if the moments were wanted.
    pub fn mean_rows(&self) -> Option<Rows> {
        let (mut rows, scale) = (Rows::new(self.sample.width), (self.usable.max(1) as f64).sqrt());
        self.moments.as_ref()?.row_iter().for_each(|row| rows.push(0, row.iter().map(|x| x / scale)));
        Some(rows)
    }
}
