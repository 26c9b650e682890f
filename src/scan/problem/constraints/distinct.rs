//! No row is picked twice.

use super::Constraint;
use crate::design::feasible::FeasibleSet;
use crate::runtime::setting::{REPEATS, SIZE};

pub struct Distinct;

impl Constraint for Distinct {
    fn feasible_set(&self, total: f64, picks: f64) -> FeasibleSet {
        // If forced rows fill the design, no weight is left to cap.
        let cap = if total > 0.0 { total / picks } else { 1.0 };
        FeasibleSet::new(total, cap)
    }

    fn most_picks(&self, copies: f64) -> f64 {
        copies
    }

    fn rows_needed(&self, picks: usize) -> usize {
        picks
    }

    fn shortage(&self, rows: u64, size: usize) -> Option<String> {
        let reason = format!("only a design with {REPEATS} picks a row twice");
        (rows < size as u64).then(|| format!("too few for {}, since {reason}", SIZE.set_to(size)))
    }
}
