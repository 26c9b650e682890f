//! The limits on how often a row may be picked. Each is one file, and a line in [`of`]. [`Quotas`] limit whole
//! groups, beside any of those.

mod distinct;
mod quotas;
mod repeats;

pub use self::distinct::Distinct;
pub use self::quotas::Quotas;
pub use self::repeats::Repeats;
use crate::design::feasible::FeasibleSet;
use crate::design::rows::Rows;
use crate::runtime::options;

pub trait Constraint: Sync {
    /// The weights that sum to `total` and stand for so many `picks`.
    fn feasible_set(&self, total: f64, picks: f64) -> FeasibleSet;

    /// How often a row may be picked of which the input has so many `copies`. It may be infinite. Rounding, swaps
    /// and branching all keep to this.
    fn most_picks(&self, copies: f64) -> f64;

    /// How many different rows `picks` picks need for this constraint's sake. The master must hold them.
    fn rows_needed(&self, picks: usize) -> usize;

    /// Why so many `rows` cannot give a design of `size`, if they cannot.
    fn shortage(&self, rows: u64, size: usize) -> Option<String>;

    fn allows_repeats(&self) -> bool {
        self.most_picks(1.0) > 1.0
    }

    /// The numbers of the rows that are used up once `picked` are in the design, ascending.
    fn used_up(&self, picked: &Rows) -> Vec<u64> {
        let mut ids = if self.allows_repeats() { Vec::new() } else { picked.ids.clone() };
        ids.sort_unstable();
        ids
    }
}

pub fn of(options: &options::Design) -> Box<dyn Constraint> {
    if options.caps_weights() { Box::new(Distinct) } else { Box::new(Repeats) }
}
