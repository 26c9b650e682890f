//! What a method decides in each round. No decision of it can make a bound wrong.

use crate::design::master::Solution;
use crate::design::rows::Rows;
use crate::runtime::error::Result;
use crate::scan::candidates::{Keep, Pricer, Reach};
use crate::scan::master::SolvePlan;

pub trait Strategy {
    /// Rows for the master before the first pass, in a run that starts from nothing.
    fn first_rows(&mut self, _pricer: &mut Pricer<'_>) -> Result<Option<Rows>> {
        Ok(None)
    }

    fn next_pass(&mut self, progress: &Progress, solution: &Solution, pricer: &mut Pricer<'_>) -> Result<Pass>;

    fn solve_plan(&self, progress: &Progress) -> SolvePlan;
}

/// What a strategy knows when it decides.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub rank: usize,
    /// The rows of the input, and how many of them have been seen.
    pub rows: u64,
    pub rows_seen: u64,
    /// The violation among the rows that the last pass priced. It is infinite if one broke a relation.
    pub violation_found: f64,
    pub tolerance: f64,
}

impl Progress {
    pub fn share_seen(&self) -> f64 {
        self.rows_seen as f64 / self.rows as f64
    }

    pub fn has_seen_all(&self) -> bool {
        self.rows_seen == self.rows
    }

    /// Whether the rows that the last pass priced were all within the tolerance.
    pub fn found_no_violation(&self) -> bool {
        self.violation_found < self.tolerance
    }
}

/// What a strategy wants of a pass. See [`Request`](crate::scan::candidates::Request) for the first three fields.
pub struct Pass {
    pub share_to_see: f64,
    pub reach: Reach,
    pub keep: Keep,
    /// Up to so many of the highest-priced rows enter the master.
    pub entering: usize,
    /// The lowest price of an entering row, as a share of the threshold.
    pub entering_from: f64,
}
