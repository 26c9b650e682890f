//! The weights, or the whole picks, that a problem allows. All that the solvers know of constraints is asked here.
//!
//! | they ask for | in |
//! | --- | --- |
//! | the largest sum of prices that allowed weights can have, and its thresholds | `dearest` |
//! | a projection, and a projected gradient step | `projection` |
//! | the rows that are likely to move, and the equalities for Newton's method | `face` |
//! | whole picks of full rank | `rounding`, `spanning` |
//! | the allowed moves | `slack` |

mod dearest;
mod face;
mod projection;
mod rounding;
mod slack;
mod spanning;
mod step;
#[cfg(test)]
mod tests;

use rustc_hash::FxHashMap;

pub use self::dearest::Thresholds;
pub use self::slack::Slack;
use super::copies::CountedRows;
use super::linalg;
use super::quota::{Allotment, Quota, sums_by_group};
use super::sides::{Side, SideColumns};

/// The weight of a group that may have no pick. Its rows may be all that is yet known of some direction, so with none
/// the weights could be singular. More information only raises a bound.
pub const TOKEN_WEIGHT: f64 = 1e-10;
/// A weight within this relative distance of its cap counts as at the cap.
const AT_CAP: f64 = 1e-11;

/// The weights that sum to `total`, with none above `cap` for each copy of its row, and within any limits.
#[derive(Clone, Debug, PartialEq)]
pub struct FeasibleSet {
    pub total: f64,
    pub cap: f64,
    /// How many copies each row stands for. It is empty if that is 1 for all.
    copies: Vec<f64>,
    /// One for each group. It is empty if there are no limits, and a budget alone has one group.
    quotas: Vec<Quota>,
    /// The most that the weights may cost. They may then sum to less than the total.
    budget: Option<f64>,
    /// One for each row, if there are limits.
    sides: Vec<Side>,
}

impl FeasibleSet {
    /// Any weights that sum to 1.
    pub const UNIT: Self = Self::new(1.0, 1.0);

    pub const fn new(total: f64, cap: f64) -> Self {
        Self { total, cap, copies: Vec::new(), quotas: Vec::new(), budget: None, sides: Vec::new() }
    }

    /// This set with `quotas` and a `budget`, either of which may be absent. The rows' sides are still to be given.
    #[must_use]
    pub fn with_limits(self, mut quotas: Vec<Quota>, budget: Option<f64>) -> Self {
        if quotas.is_empty() && budget.is_some() {
            quotas.push(Quota { least: 0.0, most: self.total });
        }
        Self { quotas, budget, ..self }
    }

    /// The same limits on rows that stand for so many `copies` each. Their `sides` are asked for only if they matter.
    pub fn with_rows(&self, copies: Vec<f64>, sides: impl FnOnce() -> Vec<Side>) -> Self {
        Self {
            copies: if copies.iter().any(|&count| count != 1.0) { copies } else { Vec::new() },
            sides: if self.has_limits() { sides() } else { Vec::new() },
            quotas: self.quotas.clone(),
            ..*self
        }
    }

    pub fn for_rows(&self, rows: &CountedRows, columns: &SideColumns) -> Self {
        self.with_rows(rows.counts(), || columns.of_rows(rows))
    }

    /// The same total and limits, for the `chosen` rows alone.
    pub fn select(&self, chosen: &[usize]) -> Self {
        self.with_rows(chosen.iter().map(|&row| self.copies_of(row)).collect(), || linalg::select(&self.sides, chosen))
    }

    /// What is left once each row `held` so much.
    pub fn less(&self, held: &[f64]) -> Self {
        let copies = held.iter().enumerate().map(|(row, held)| self.copies_of(row) - held / self.cap).collect();
        let quotas = self.quotas.iter().zip(self.sums(held.iter().copied())).map(|(quota, sum)| quota.less(sum));
        Self {
            total: self.total - held.iter().sum::<f64>(),
            quotas: quotas.collect(),
            budget: self.budget.map(|budget| budget - self.cost_of(held)),
            ..self.with_rows(copies, || self.sides.clone())
        }
    }

    /// What the weights of the `chosen` rows may become, if the others keep their `weights`.
    pub fn on_rows(&self, chosen: &[usize], weights: &[f64]) -> Self {
        let Slack { room, surplus, unspent, unused, .. } = self.slack(weights);
        let own_weights = linalg::select(weights, chosen);
        let mut part = self.select(chosen);
        // Only the groups of those rows are left, and are numbered afresh.
        let mut numbers = FxHashMap::default();
        let mut origins = Vec::new();
        for side in &mut part.sides {
            side.group = *numbers.entry(side.group).or_insert_with(|| {
                origins.push(side.group);
                origins.len() - 1
            });
        }
        let quota = |(origin, held): (usize, f64)| Quota {
            least: (held - surplus[origin]).max(0.0),
            most: held + room[origin],
        };
        part.quotas = origins.into_iter().zip(part.sums(own_weights.iter().copied())).map(quota).collect();
        part.budget = self.budget.map(|_| part.cost_of(&own_weights) + unspent.max(0.0));
        Self { total: own_weights.iter().sum::<f64>() + unused, ..part }
    }

    /// The same picks of so many `rows`, with no cap and no maximum above what can be reached.
    #[must_use]
    pub fn tightened(mut self, rows: usize) -> Self {
        if self.has_limits() {
            self.quotas = self.allotment().tightened();
        }
        if (0..rows).all(|row| self.cap_of(row) >= self.total) {
            return Self { cap: self.total, copies: Vec::new(), ..self };
        }
        self.copies.iter_mut().for_each(|copies| *copies = copies.min(self.total));
        self
    }

    /// Whether there are quotas or a budget.
    pub fn has_limits(&self) -> bool {
        !self.quotas.is_empty()
    }

    pub fn has_budget(&self) -> bool {
        self.budget.is_some()
    }

    #[inline]
    pub fn side(&self, row: usize) -> Side {
        self.sides.get(row).copied().unwrap_or_default()
    }

    #[inline]
    pub fn copies_of(&self, row: usize) -> f64 {
        self.copies.get(row).copied().unwrap_or(1.0)
    }

    #[inline]
    pub fn cap_of(&self, row: usize) -> f64 {
        self.cap * self.copies_of(row)
    }

    /// The copies that all rows of the set stand for together. `rows` is their number.
    pub fn all_copies(&self, rows: usize) -> usize {
        if self.copies.is_empty() { rows } else { self.copies.iter().sum::<f64>() as usize }
    }

    /// The fewest copies that can hold the whole total.
    pub fn min_support(&self) -> usize {
        // The ratio is a whole number but for rounding.
        ((self.total / self.cap - 1e-6).ceil() as usize).max(1)
    }

    /// Whether `group` has only a [`TOKEN_WEIGHT`].
    pub fn is_closed(&self, group: usize) -> bool {
        self.quotas.get(group).is_some_and(|quota| quota.most < 2.0 * TOKEN_WEIGHT)
    }

    /// Whether `row` is in a closed group, and so has at most a token weight.
    pub fn is_token(&self, row: usize) -> bool {
        self.is_closed(self.side(row).group)
    }

    /// For each group, the sum of its rows' `amounts`.
    pub fn sums(&self, amounts: impl IntoIterator<Item = f64>) -> Vec<f64> {
        sums_by_group(self.quotas.len(), self.sides.iter().map(|side| side.group).zip(amounts))
    }

    pub fn cost_of(&self, weights: &[f64]) -> f64 {
        self.sides.iter().zip(weights).map(|(side, weight)| side.cost * weight).sum()
    }

    /// Hands out the total within the quotas, of which there is one if there are no limits.
    pub fn allotment(&self) -> Allotment {
        let whole = [Quota::exactly(self.total)];
        Allotment::new(if self.has_limits() { &self.quotas } else { &whole }, self.total)
    }

    /// Whether one more whole pick of `row` could be part of an allowed design, as far as that row alone shows.
    pub fn admits(&self, row: usize, allotment: &Allotment) -> bool {
        let Side { group, cost } = self.side(row);
        self.cap_of(row) >= 1.0 && allotment.room(group) >= 1.0 && self.budget.is_none_or(|budget| cost <= budget)
    }

    pub fn slack(&self, weights: &[f64]) -> Slack {
        let held = self.sums(weights.iter().copied());
        let by_group = || self.quotas.iter().zip(&held);
        let unused = self.budget.map_or(0.0, |_| self.total - held.iter().sum::<f64>());
        Slack {
            sides: self.sides.clone(),
            room: by_group().map(|(quota, held)| quota.above_rounding(quota.most - held)).collect(),
            surplus: by_group().map(|(quota, held)| quota.above_rounding(held - quota.least)).collect(),
            unspent: self.budget.map_or(f64::INFINITY, |budget| budget - self.cost_of(weights)),
            unused: Quota::exactly(self.total).above_rounding(unused),
        }
    }

    /// Whether `weights` are allowed, but for rounding.
    pub fn contains(&self, weights: &[f64]) -> bool {
        let tolerance = 1e-8 * self.total.max(1.0);
        let is_in_range = |row: usize| weights[row] >= 0.0 && weights[row] <= self.cap_of(row) * (1.0 + 1e-9);
        let is_met = |(sum, quota): (f64, &Quota)| sum >= quota.least - tolerance && sum <= quota.most + tolerance;
        let excess = weights.iter().sum::<f64>() - self.total;
        (0..weights.len()).all(is_in_range)
            && (excess.abs() <= tolerance || (excess < 0.0 && self.has_budget()))
            && self.sums(weights.iter().copied()).into_iter().zip(&self.quotas).all(is_met)
            && self.budget.is_none_or(|budget| self.cost_of(weights) <= budget * (1.0 + 1e-8))
    }
}
