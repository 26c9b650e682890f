//! Any row may be picked any number of times, as in a classical exact design.

use super::Constraint;
use crate::geometry::basis::Basis;
use crate::geometry::simplex::CappedSimplex;

pub struct Repeats;

impl Constraint for Repeats {
    fn feasible_set(&self, total: f64, _picks: f64) -> CappedSimplex {
        CappedSimplex { total, cap: total.max(1.0) }
    }

    fn allows_another(&self, _count: f64) -> bool {
        true
    }

    fn rows_needed(&self, _picks: usize) -> usize {
        0
    }

    fn row_key(&self, _id: u64, values: &[f64], basis: &Basis) -> u64 {
        basis.hash(values)
    }

    fn shortage(&self, _rows: u64, _size: usize) -> Option<String> {
        None
    }
}
