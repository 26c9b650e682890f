//! The master's weights as the other stages see them.

use std::sync::Arc;

use crate::geometry::sensitivity::SensitivityFunction;
use crate::geometry::simplex::CappedSimplex;
use crate::geometry::whitening::Whitening;

#[derive(Clone, Debug)]
pub struct Solution {
    pub sensitivity: Arc<SensitivityFunction>,
    /// The weights that the master's rows may have.
    pub feasible: CappedSimplex,
    /// φ in the whitened coordinates.
    pub value: f64,
    /// ln det M in the user's units.
    pub log_det: f64,
    /// The prices of the master's rows, and of the forced ones.
    pub prices: Vec<f64>,
    pub forced_prices: Vec<f64>,
    /// A row outside the master matters only if it costs more than this.
    pub threshold: f64,
    /// What the forced rows and the prior cost at their fixed weights.
    pub(super) forced_cost: f64,
}

impl Solution {
    pub fn rank(&self) -> usize {
        self.sensitivity.basis.rank()
    }

    pub fn whitening(&self) -> &Whitening {
        &self.sensitivity.whitening
    }

    /// The master's rows, with each copy counted.
    pub fn rows_held(&self) -> usize {
        self.feasible.all_copies(self.prices.len())
    }

    /// Whether the master had too few rows for feasible weights, so that some are above their cap.
    pub fn lacks_rows(&self) -> bool {
        self.feasible.total > 0.0 && self.rank() > 0 && self.rows_held() < self.feasible.min_support()
    }

    /// The violation, given the prices of some rows `outside` the master, their `copies`, and a bound on the `rest`.
    pub fn violation(&self, outside: &[f64], copies: &[f64], rest: f64) -> f64 {
        if rest.is_infinite() || outside.iter().any(|price| price.is_infinite()) {
            return f64::INFINITY;
        }
        let known_prices = [&self.prices, outside].concat();
        let own_copies = (0..self.prices.len()).map(|row| self.feasible.copies_of(row));
        let on_known = self.feasible.with_copies(own_copies.chain(copies.iter().copied()).collect());
        let most = on_known.max_cost_with_others(&known_prices, rest);
        (self.forced_cost + most.cost - self.rank() as f64).max(0.0)
    }
}
