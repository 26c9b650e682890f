//! The limits on how often a row may be picked. Each is one file, and a line in [`of`].

mod distinct;
mod repeats;

pub use self::distinct::Distinct;
pub use self::repeats::Repeats;
use crate::geometry::basis::Basis;
use crate::geometry::rows::Rows;
use crate::geometry::simplex::CappedSimplex;
use crate::runtime::options;

pub trait Constraint: Sync {
    /// The weights that sum to `total` and stand for so many `picks`. The set gives the most that
    /// allowed weights can cost, and the projection on them.
    fn feasible_set(&self, total: f64, picks: f64) -> CappedSimplex;

    /// Whether a row that is picked `count` times may be picked once more. Rounding, swaps and
    /// branching all ask this.
    fn allows_another(&self, count: f64) -> bool;

    /// How many different rows `picks` picks need for this constraint's sake. The master must hold them.
    fn rows_needed(&self, picks: usize) -> usize;

    /// The same for two rows that can stand in for each other, so that only one need be held.
    fn row_key(&self, id: u64, values: &[f64], basis: &Basis) -> u64;

    /// Why so many `rows` cannot give a design of `size`, if they cannot.
    fn shortage(&self, rows: u64, size: usize) -> Option<String>;

    fn allows_repeats(&self) -> bool {
        self.allows_another(1.0)
    }

    /// The numbers of the rows that are used up once `picked` are in the design, ascending.
    fn used_up(&self, picked: &Rows) -> Vec<u64> {
        let mut ids = if self.allows_repeats() { Vec::new() } else { picked.ids.clone() };
        ids.sort_unstable();
        ids
    }
}

pub fn of(options: &options::Design) -> Box<dyn Constraint> {
    if options.distinct { Box::new(Distinct) } else { Box::new(Repeats) }
}
