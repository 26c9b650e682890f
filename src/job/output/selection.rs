//! The picked rows as the results see them, whether they are a design or a sample.

use crate::design::rows::Rows;
use crate::scan::sampling::{PopulationRecord, Sample};
use crate::scan::search::design::Design;

#[derive(Clone, Copy)]
pub struct Selection<'a> {
    /// Ascending and once each.
    pub ids: &'a [u64],
    /// Their terms. A large sample has those of only some.
    pub rows: &'a Rows,
    /// A sample has weights, and a design counts.
    pub weights: Option<&'a [f64]>,
    counts: Option<&'a [usize]>,
    /// What the weights stand for.
    pub population: Option<&'a PopulationRecord>,
    pub standard_errors: &'a [f64],
    pub log_det: f64,
}

impl<'a> Selection<'a> {
    pub fn of_design(design: &'a Design) -> Self {
        let &Design { ref rows, ref counts, ref standard_errors, log_det, .. } = design;
        Self { ids: &rows.ids, rows, weights: None, counts: Some(counts), population: None, standard_errors, log_det }
    }

    pub fn of_sample(sample: &'a Sample) -> Self {
        let &Sample { ref ids, ref rows, ref weights, ref population, ref standard_errors, log_det, .. } = sample;
        Self { ids, rows, weights: Some(weights), counts: None, population: Some(population), standard_errors, log_det }
    }

    pub fn is_sample(self) -> bool {
        self.weights.is_some()
    }

    /// How often the `at`-th row is picked.
    pub fn count(self, at: usize) -> usize {
        self.counts.map_or(1, |counts| counts[at])
    }

    /// N.
    pub fn size(self) -> usize {
        self.counts.map_or(self.ids.len(), |counts| counts.iter().sum())
    }

    /// The N row numbers, with repeats.
    pub fn row_numbers(self) -> Vec<u64> {
        self.ids.iter().enumerate().flat_map(|(at, &row)| std::iter::repeat_n(row, self.count(at))).collect()
    }
}
