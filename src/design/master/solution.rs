//! The master's weights as the other stages see them.

use std::sync::Arc;

use crate::design::rows::Rows;
use crate::design::scales::GroupScales;
use crate::design::sensitivity::SensitivityFunction;
use crate::design::simplex::CappedSimplex;
use crate::design::whitening::Whitening;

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
    /// A row outside the master matters only if its scaled price is above this.
    pub threshold: f64,
    /// Under quotas, the same for the price itself, in each group.
    pub group_thresholds: Vec<f64>,
    /// What the forced rows and the prior cost at their fixed weights.
    pub forced_cost: f64,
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
        let feasible = &self.feasible;
        match feasible.groups() {
            _ if feasible.total == 0.0 || self.rank() == 0 => 0.0,
            Some(groups) => groups.shortage(feasible),
            None => feasible.min_support().saturating_sub(self.rows_held()) as f64 * feasible.cap,
        }
    }

    /// Scales the prices of each group so that a pass takes these for their `thresholds`.
    pub fn scale_for(&mut self, thresholds: &[f64]) {
        Arc::make_mut(&mut self.sensitivity).scales = GroupScales::carrying(thresholds, self.threshold);
    }

    /// The violation among the master's own rows.
    pub fn own_violation(&self) -> f64 {
        self.violation(&Listed { rows: &Rows::default(), prices: &[], copies: &[] }, 0.0)
    }

    /// The violation, given some rows `outside` the master and a bound on the scaled prices of the `rest`.
    pub fn violation(&self, outside: &Listed<'_>, rest: f64) -> f64 {
        if rest.is_infinite() || outside.prices.iter().any(|price| price.is_infinite()) {
            return f64::INFINITY;
        }
        let known_prices = [self.prices.clone(), self.unscaled_prices(outside)].concat();
        let own_rows = 0..self.prices.len();
        let copies = own_rows.clone().map(|row| self.feasible.copies_of(row)).chain(outside.copies.iter().copied());
        let groups = || own_rows.map(|row| self.feasible.group_of(row)).chain(outside.rows.groups()).collect();
        let on_known = self.feasible.with_copies(copies.collect()).with_groups(groups);
        let cost = match on_known.groups() {
            Some(groups) => {
                groups.fill(&on_known, &known_prices, |group| self.sensitivity.scales.unscaled(rest, group)).cost
            }
            None => on_known.max_cost_with_others(&known_prices, rest).cost,
        };
        (self.forced_cost + cost - self.rank() as f64).max(0.0)
    }

    /// What no row costs more than, given the same.
    pub fn top_price(&self, outside: &Listed<'_>, rest: f64) -> f64 {
        let known_prices = self.prices.iter().chain(&self.forced_prices).copied().chain(self.unscaled_prices(outside));
        known_prices.fold(self.sensitivity.scales.most_unscaled(rest), f64::max)
    }

    fn unscaled_prices(&self, listed: &Listed<'_>) -> Vec<f64> {
        let scales = &self.sensitivity.scales;
        if scales.is_empty() {
            return listed.prices.to_vec();
        }
        listed.prices.iter().zip(listed.rows.groups()).map(|(&price, group)| scales.unscaled(price, group)).collect()
    }
}

/// Rows that a pass has listed, with their scaled prices and the copies that it met of each.
pub struct Listed<'a> {
    pub rows: &'a Rows,
    pub prices: &'a [f64],
    pub copies: &'a [f64],
}
