//! How often a row may be picked. [`Quotas`](super::quotas::Quotas) limit whole groups, beside either constraint.

use crate::design::feasible::FeasibleSet;
use crate::design::rows::Rows;
use crate::runtime::options;
use crate::runtime::setting::{REPEATS, SIZE};

#[derive(Clone, Copy, PartialEq)]
pub enum Constraint {
    /// No row is picked twice.
    Distinct,
    /// Any row may be picked any number of times, as in a classical exact design.
    Repeats,
}

pub fn of(options: &options::Design) -> Constraint {
    if options.caps_weights() { Constraint::Distinct } else { Constraint::Repeats }
}

impl Constraint {
    pub fn allows_repeats(self) -> bool {
        self == Self::Repeats
    }

    /// The weights that sum to `total` and stand for so many `picks`.
    pub fn feasible_set(self, total: f64, picks: f64) -> FeasibleSet {
        let cap = match self {
            Self::Distinct if total > 0.0 => total / picks,
            // Forced rows fill the design, so no weight is left to cap.
            Self::Distinct => 1.0,
            Self::Repeats => total.max(1.0),
        };
        FeasibleSet::new(total, cap)
    }

    /// How often a row may be picked if the input has so many `copies` of it.
    pub fn most_picks(self, copies: f64) -> f64 {
        if self.allows_repeats() { f64::INFINITY } else { copies }
    }

    /// How many different rows the constraint needs for so many `picks`. The master must hold them.
    pub fn rows_needed(self, picks: usize) -> usize {
        if self.allows_repeats() { 0 } else { picks }
    }

    /// Why so many `rows` cannot give a design of `size`, if they cannot.
    pub fn shortage(self, rows: u64, size: usize) -> Option<String> {
        let reason = format!("only a design with {REPEATS} picks a row twice");
        (rows < self.rows_needed(size) as u64).then(|| format!("too few for {}, since {reason}", SIZE.set_to(size)))
    }

    /// The numbers of the rows that are used up once `picked` are in the design, ascending.
    pub fn used_up(self, picked: &Rows) -> Vec<u64> {
        let mut ids = if self.allows_repeats() { Vec::new() } else { picked.ids.clone() };
        ids.sort_unstable();
        ids
    }
}
