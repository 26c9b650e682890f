//! Puts the prices of all groups on one scale.
//!
//! Under quotas each group has a threshold of its own. A row's *scaled price* is its price times a factor of its group,
//! which carries that threshold to a common one. So one list, one cut-off and one bound serve all groups.

use serde::{Deserialize, Serialize};

/// A price counts as at least this, so that a group which needs rows can get even a row of zeros.
const LEAST_PRICE: f64 = 1e-12;
/// The threshold of a group that can use any row.
const LEAST_THRESHOLD: f64 = 1e-3 * LEAST_PRICE;
/// So that an infinite price stays infinite.
const LEAST_FACTOR: f64 = 1e-100;

/// The factor of each group. With none, prices are as they are.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GroupScales(pub(super) Vec<f64>);

impl GroupScales {
    /// The factors that carry each of `thresholds` to `common`.
    pub fn carrying(thresholds: &[f64], common: f64) -> Self {
        Self(thresholds.iter().map(|threshold| (common / threshold.max(LEAST_THRESHOLD)).max(LEAST_FACTOR)).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    fn of(&self, group: usize) -> f64 {
        self.0.get(group).copied().unwrap_or(1.0)
    }

    /// Scales `prices`. The `groups` of their rows may be a little off, as they are in a sketch.
    pub fn apply(&self, prices: &mut [f64], groups: impl Iterator<Item = f64>) {
        for (price, group) in prices.iter_mut().zip(groups) {
            *price = (price.max(LEAST_PRICE) * self.of((group + 0.5) as usize)).min(price.max(f64::MAX));
        }
    }

    /// The most that a row of `group` costs if it has this `scaled` price.
    pub fn unscaled(&self, scaled: f64, group: usize) -> f64 {
        scaled / self.of(group)
    }

    /// The same for a row of any group.
    pub fn most_unscaled(&self, scaled: f64) -> f64 {
        scaled / self.0.iter().copied().reduce(f64::min).unwrap_or(1.0)
    }

    /// The most by which the factor of any of `groups` has grown since the `earlier` ones.
    pub fn growth_since(&self, earlier: &Self, groups: impl Iterator<Item = usize>) -> f64 {
        groups.map(|group| self.of(group) / earlier.of(group)).reduce(f64::max).unwrap_or(1.0)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}
