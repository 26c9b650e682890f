//! The master's weights as the other stages see them.

use std::sync::Arc;

use crate::design::copies::PricedRows;
use crate::design::feasible::{FeasibleSet, Thresholds};
use crate::design::scales::PriceScales;
use crate::design::sensitivity::SensitivityFunction;
use crate::design::sides::{Side, SideColumns};
use crate::design::whitening::Whitening;

#[derive(Clone, Debug)]
pub struct Solution {
    pub sensitivity: Arc<SensitivityFunction>,
    /// The weights that the master's rows may have.
    pub feasible: FeasibleSet,
    /// φ in the whitened coordinates.
    pub value: f64,
    /// ln det M in the user's units.
    pub log_det: f64,
    /// The prices of the master's rows, and of the forced ones.
    pub prices: Vec<f64>,
    pub forced_prices: Vec<f64>,
    /// A row outside the master matters only if its scaled price is above this.
    pub threshold: f64,
    /// The thresholds of the unscaled prices, by group and cost.
    pub thresholds: Thresholds,
    /// The sum of the prices of the forced rows and the prior, at their fixed weights.
    pub forced_price_sum: f64,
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

    /// Whether the master had too few rows for feasible weights, so that some are above their cap or some quota is unmet.
    pub fn lacks_rows(&self) -> bool {
        self.shortage() > 0.0
    }

    /// The weight for which the master lacks rows.
    pub fn shortage(&self) -> f64 {
        let is_void = self.feasible.total == 0.0 || self.rank() == 0;
        if is_void { 0.0 } else { self.feasible.shortage(self.prices.len()) }
    }

    /// Scales the prices so that a pass takes these for their `thresholds`.
    pub fn scale_for(&mut self, thresholds: &Thresholds, columns: &SideColumns) {
        Arc::make_mut(&mut self.sensitivity).scales = PriceScales::carrying(thresholds, self.threshold, columns);
    }

    /// The violation among the master's own rows.
    pub fn own_violation(&self) -> f64 {
        self.violation(&PricedRows::default(), 0.0)
    }

    /// The violation, given some rows `outside` the master and a bound on the scaled prices of the `rest`.
    pub fn violation(&self, outside: &PricedRows, rest: f64) -> f64 {
        if rest.is_infinite() || outside.prices.iter().any(|price| price.is_infinite()) {
            return f64::INFINITY;
        }
        let own_rows = 0..self.prices.len();
        let (other_sides, other_prices): (Vec<Side>, Vec<f64>) = self.others(outside, rest).unzip();
        let own_copies = own_rows.clone().map(|row| self.feasible.copies_of(row));
        // There may be any number of the rest.
        let copies = own_copies.chain(outside.copies.iter().copied()).chain(std::iter::repeat(f64::INFINITY));
        let prices = [self.prices.clone(), other_prices].concat();
        let sides = || own_rows.map(|row| self.feasible.side(row)).chain(other_sides).collect();
        let most = self.feasible.with_rows(copies.take(prices.len()).collect(), sides).dearest(&prices).price_sum;
        if most.is_nan() { f64::INFINITY } else { (self.forced_price_sum + most - self.rank() as f64).max(0.0) }
    }

    /// A bound on the price of every row, given some rows `outside` the master and a bound on the `rest`.
    pub fn top_price(&self, outside: &PricedRows, rest: f64) -> f64 {
        let others = self.others(outside, rest).map(|(_, price)| price);
        self.prices.iter().chain(&self.forced_prices).copied().chain(others).fold(0.0, f64::max)
    }

    /// The sides and the plain prices of the `listed` rows, and then of rows that stand for the `rest`.
    fn others(&self, listed: &PricedRows, rest: f64) -> impl Iterator<Item = (Side, f64)> {
        let scales = &self.sensitivity.scales;
        let sides = scales.columns.of_rows(&listed.rows).into_iter().zip(&listed.prices);
        sides.map(|(side, price)| (side, price * scales.divisor(side))).chain(scales.rows_that_cover(rest))
    }
}
