//! Puts the prices of all rows on one scale.
//!
//! Under quotas or a budget, a row's threshold depends on its group and its cost. Its *scaled price* is its price times
//! a common threshold over its own. So one list, one cut-off and one bound serve all rows.

use serde::{Deserialize, Serialize};

use super::feasible::Thresholds;
use super::sides::{Side, SideColumns};

/// A price counts as at least this, so that a group which needs rows can get even a row of zeros.
const LEAST_PRICE: f64 = 1e-12;
/// The divisor of a row that is wanted whatever its price.
const LEAST_DIVISOR: f64 = 1e-18;
/// So that an infinite price stays infinite.
const MOST_DIVISOR: f64 = 1e100;

/// A price is divided by the base of its group plus `slope` times its cost. With no bases, prices are as they are.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PriceScales {
    pub columns: SideColumns,
    pub(super) bases: Vec<f64>,
    pub(super) slope: f64,
}

impl PriceScales {
    /// The scales that carry all `thresholds` to `common`.
    pub fn carrying(thresholds: &Thresholds, common: f64, columns: &SideColumns) -> Self {
        let base = |threshold: &f64| (threshold / common).clamp(-MOST_DIVISOR, MOST_DIVISOR);
        let bases = thresholds.of_groups.iter().map(base).collect();
        Self { columns: columns.clone(), bases, slope: thresholds.per_cost / common }
    }

    pub fn is_empty(&self) -> bool {
        self.bases.is_empty()
    }

    /// What the price of a row with this `side` is divided by.
    #[inline]
    pub fn divisor(&self, side: Side) -> f64 {
        self.bases.get(side.group).map_or(1.0, |base| (base + self.slope * side.cost).max(LEAST_DIVISOR))
    }

    pub fn apply(&self, prices: &mut [f64], sides: impl Iterator<Item = Side>) {
        if !self.is_empty() {
            for (price, side) in prices.iter_mut().zip(sides) {
                *price = (price.max(LEAST_PRICE) / self.divisor(side)).min(price.max(f64::MAX));
            }
        }
    }

    /// Made-up rows with their prices, of which some mixture is as good as any row of at most this `scaled` price.
    ///
    /// They are the cheapest and the dearest row of each group. The bound on the price is convex in the cost.
    pub fn rows_that_cover(&self, scaled: f64) -> Vec<(Side, f64)> {
        if self.is_empty() {
            return vec![(Side::default(), scaled)];
        }
        let mut rows = Vec::new();
        for (group, base) in self.bases.iter().enumerate() {
            let [mut least, most] = self.columns.cost_range(group);
            if self.columns.cost.is_some() && scaled * LEAST_DIVISOR < LEAST_PRICE {
                // A cheaper row would have a higher scaled price, even if it were all zeros.
                least = least.max((LEAST_PRICE / scaled - base) / self.slope);
            }
            let ends = [least, most].into_iter().take(usize::from(least <= most) + usize::from(least < most));
            rows.extend(ends.map(|cost| Side { group, cost }).map(|side| (side, scaled * self.divisor(side))));
        }
        rows
    }

    /// The most by which the scaled price of any row has grown since the `earlier` scales, at the same price.
    pub fn growth_since(&self, earlier: &Self) -> f64 {
        let of_group = |group: usize| {
            let [least, most] = self.columns.cost_range(group);
            // The ratio is largest at an end, or where this divisor reaches its floor.
            let at_floor = self.bases.get(group).map_or(least, |base| (LEAST_DIVISOR - base) / self.slope);
            [least, most, at_floor.max(least).min(most)].map(|cost| Side { group, cost })
        };
        let sides = (0..self.bases.len().max(earlier.bases.len())).flat_map(of_group);
        sides.map(|side| earlier.divisor(side) / self.divisor(side)).reduce(f64::max).unwrap_or(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scales(of_groups: [f64; 3], per_cost: f64, common: f64) -> PriceScales {
        let columns = SideColumns { cost_ranges: vec![[1.0, 3.0]; 3], ..SideColumns::after(1, true, true) };
        PriceScales::carrying(&Thresholds { of_groups: of_groups.to_vec(), per_cost }, common, &columns)
    }

    fn scaled(scales: &PriceScales, mut prices: [f64; 3], cost: f64) -> [f64; 3] {
        scales.apply(&mut prices, (0..3).map(|group| Side { group, cost }));
        prices
    }

    #[test]
    fn a_row_beats_the_common_threshold_exactly_if_it_beats_its_own() {
        let [at_threshold, below, of_zeros] = scaled(&scales([0.0, 6.0, -2.0], 1.0, 4.0), [2.0, 6.0, 0.0], 2.0);
        assert_eq!([at_threshold, below], [4.0, 3.0]);
        assert!(of_zeros > 4.0, "a row that a minimum needs is wanted at any price");
    }

    #[test]
    fn only_a_row_that_breaks_a_relation_has_an_infinite_price() {
        let scales = scales([f64::INFINITY, 0.0, 1.0], 0.0, 1.0);
        assert_eq!(scaled(&scales, [f64::INFINITY, 1e300, 1.0], 1.0), [f64::INFINITY, f64::MAX, 1.0]);
    }

    #[test]
    fn the_growth_bounds_each_new_price_by_the_old_one_and_is_reached() {
        let [then, now] = [scales([1.0, 4.0, 2.0], 2.0, 1.0), scales([2.0, -0.5, 2.0], 1.0, 1.0)];
        assert_eq!(now.growth_since(&then), 12.0);
        assert_eq!(scaled(&now, [1.0; 3], 1.0)[1], 12.0 * scaled(&then, [1.0; 3], 1.0)[1]);
        assert_eq!(scaled(&now, [1.0; 3], 3.0)[1], 4.0 * scaled(&then, [1.0; 3], 3.0)[1]);
    }

    #[test]
    fn no_row_is_made_up_at_a_cost_where_any_row_would_be_listed() {
        let rows = scales([1.0, -2.0, -9.0], 1.0, 1.0).rows_that_cover(1.0);
        let costs: Vec<(usize, f64)> = rows.iter().map(|(side, _)| (side.group, side.cost.round())).collect();
        assert_eq!(costs, [(0, 1.0), (0, 3.0), (1, 2.0), (1, 3.0)]);
    }
}
