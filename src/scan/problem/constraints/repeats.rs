//! Any row may be picked any number of times, as in a classical exact design.

use super::Constraint;
use crate::design::feasible::FeasibleSet;

pub struct Repeats;

impl Constraint for Repeats {
    fn feasible_set(&self, total: f64, _picks: f64) -> FeasibleSet {
        FeasibleSet::new(total, total.max(1.0))
    }

    fn most_picks(&self, _copies: f64) -> f64 {
        f64::INFINITY
    }

    fn rows_needed(&self, _picks: usize) -> usize {
        0
    }

    fn shortage(&self, _rows: u64, _size: usize) -> Option<String> {
        None
    }
}
