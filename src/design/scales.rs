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

#[cfg(test)]
mod tests {
    use super::*;

    fn scaled(scales: &GroupScales, mut prices: [f64; 3]) -> [f64; 3] {
        scales.apply(&mut prices, [0.0, 0.9, 2.1].into_iter());
        prices
    }

    #[test]
    fn a_row_beats_the_common_threshold_exactly_if_it_beats_that_of_its_group() {
        let scales = GroupScales::carrying(&[2.0, 8.0, 0.0], 4.0);
        let [at_threshold, below, of_zeros] = scaled(&scales, [2.0, 6.0, 0.0]);
        assert_eq!([at_threshold, below], [4.0, 3.0]);
        assert!(of_zeros > 4.0, "a group that lacks rows can use any");
        assert_eq!([scales.unscaled(3.0, 1), scales.most_unscaled(4.0)], [6.0, 8.0]);
    }

    #[test]
    fn only_a_row_that_breaks_a_relation_has_an_infinite_price() {
        let scales = GroupScales::carrying(&[f64::INFINITY, 0.0, 1.0], 1.0);
        assert_eq!(scaled(&scales, [f64::INFINITY, 1e300, 1.0]), [f64::INFINITY, f64::MAX, 1.0]);
    }

    #[test]
    fn the_growth_bounds_each_new_price_by_the_old_one() {
        let [then, now] = [[1.0, 4.0, 2.0], [2.0, 1.0, 2.0]].map(|own| GroupScales::carrying(&own, 1.0));
        assert_eq!(now.growth_since(&then, 0..3), 4.0);
        assert_eq!(scaled(&now, [1.0; 3])[1], 4.0 * scaled(&then, [1.0; 3])[1]);
    }
}
