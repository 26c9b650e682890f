//! A capped simplex in which each group of rows also has a quota of weight.
//!
//! The most costly weights are still a greedy choice, but each group has a threshold of its own.

use rustc_hash::FxHashMap;

use super::step::{self, Mover};
use super::{AT_CAP, CappedSimplex, clipped};
use crate::design::linalg;
use crate::design::quota::{Allotment, GroupQuotas, Leeway, Quota, sums_by_group};

/// The weight of a group that may have no pick. Its rows may be all that is yet known of some direction, so with none
/// the weights could be singular. More information only raises a bound.
pub const TOKEN_WEIGHT: f64 = 1e-10;

/// The most costly weights.
pub struct Filling {
    pub cost: f64,
    /// For each group, the price that a further row must beat to raise that cost.
    pub thresholds: Vec<f64>,
}

impl GroupQuotas {
    /// Fills the highest `prices` as far as `feasible` allows. Each group also has any number of other rows at the
    /// price that `others` gives it.
    pub fn fill(&self, feasible: &CappedSimplex, prices: &[f64], others: impl Fn(usize) -> f64) -> Filling {
        let all_prices: Vec<f64> = prices.iter().copied().chain((0..self.quotas.len()).map(others)).collect();
        let mut allotment = Allotment::new(&self.quotas, feasible.total);
        let mut weights = vec![0.0; all_prices.len()];
        let mut with_others = self.clone();
        with_others.of_rows.extend(0..self.quotas.len());
        for row in linalg::descending(&all_prices) {
            let group = with_others.of_rows[row];
            let cap = if row < prices.len() { feasible.cap_of(row) } else { f64::INFINITY };
            weights[row] = self.quotas[group].beyond_dust(allotment.room(group)).min(cap);
            allotment.give(group, weights[row]);
        }
        let paid = || (0..weights.len()).filter(|&row| weights[row] > 0.0).map(|row| (row, all_prices[row]));
        Filling {
            cost: paid().map(|(row, price)| weights[row] * price).sum(),
            thresholds: Leeway::new(&with_others, &weights).cheapest_donors(paid()),
        }
    }

    /// Whether `group` has only a [`TOKEN_WEIGHT`].
    pub fn is_closed(&self, group: usize) -> bool {
        self.quotas[group].most < 2.0 * TOKEN_WEIGHT
    }

    /// The quotas, cut down to what the rows can hold under the caps of `feasible`.
    fn attainable(&self, feasible: &CappedSimplex) -> Vec<Quota> {
        let capacities = self.sums((0..self.of_rows.len()).map(|row| feasible.cap_of(row)));
        let within = |(quota, capacity): (&Quota, f64)| Quota {
            least: quota.least.min(capacity),
            most: quota.most.min(capacity),
        };
        self.quotas.iter().zip(capacities).map(within).collect()
    }

    /// The part of `feasible` that the rows can fill. What a group lacks of its minimum goes to no other.
    pub fn shrunk(&self, feasible: &CappedSimplex) -> CappedSimplex {
        let quotas = self.attainable(feasible);
        let unmet: f64 = self.quotas.iter().zip(&quotas).map(|(asked, own)| asked.least - own.least).sum();
        let total = (feasible.total - unmet).min(quotas.iter().map(|quota| quota.most).sum()).max(0.0);
        CappedSimplex { total, groups: Some(Self { of_rows: self.of_rows.clone(), quotas }), ..feasible.clone() }
    }

    /// The weight for which there are no rows, but for that of closed groups.
    pub fn shortage(&self, feasible: &CappedSimplex) -> f64 {
        let attainable = self.attainable(feasible);
        let unmet_tokens =
            (0..attainable.len()).filter(|&group| self.is_closed(group) && attainable[group].most == 0.0);
        let shortage = feasible.total - self.shrunk(feasible).total - TOKEN_WEIGHT * unmet_tokens.count() as f64;
        if shortage > 10.0 * TOKEN_WEIGHT { shortage } else { 0.0 }
    }

    /// The quotas of the `chosen` rows, if the others keep their `weights`. Only groups with such a row are left.
    pub(super) fn on_rows(&self, chosen: &[usize], weights: &[f64]) -> Self {
        let mut numbers = FxHashMap::default();
        let mut origins = Vec::new();
        let mut of_rows = Vec::new();
        for &row in chosen {
            of_rows.push(*numbers.entry(self.of_rows[row]).or_insert_with(|| {
                origins.push(self.of_rows[row]);
                origins.len() - 1
            }));
        }
        let held = sums_by_group(origins.len(), &of_rows, chosen.iter().map(|&row| weights[row]));
        let Leeway { room, surplus, .. } = Leeway::new(self, weights);
        let quota = |(held, origin): (f64, usize)| Quota {
            least: (held - surplus[origin]).max(0.0),
            most: held + room[origin],
        };
        Self { of_rows, quotas: held.into_iter().zip(origins).map(quota).collect() }
    }

    /// Sums by group that are allowed and close to those of `weights`. What is lacking goes by the rows in `order`.
    fn allowed_sums(&self, feasible: &CappedSimplex, weights: &[f64], order: &[usize]) -> Vec<f64> {
        let quotas = self.attainable(feasible);
        let mut sums = self.sums(weights.iter().copied());
        for (sum, quota) in sums.iter_mut().zip(&quotas) {
            *sum = sum.max(quota.least).min(quota.most);
        }
        let mut lacking = feasible.total - sums.iter().sum::<f64>();
        let surplus: f64 = sums.iter().zip(&quotas).map(|(sum, quota)| sum - quota.least).sum();
        if lacking < -AT_CAP * feasible.total && surplus > 0.0 {
            let kept_share = (1.0 + lacking / surplus).max(0.0);
            for (sum, quota) in sums.iter_mut().zip(&quotas) {
                *sum = quota.least + kept_share * (*sum - quota.least);
            }
        }
        for &row in order {
            if lacking <= AT_CAP * feasible.total {
                break;
            }
            let group = self.of_rows[row];
            let added = lacking.min(quotas[group].most - sums[group]).min(feasible.cap_of(row));
            sums[group] += added;
            lacking -= added;
        }
        sums
    }

    /// See [`CappedSimplex::project`]. A weight that is positive stays so, if its group may have any.
    pub(super) fn project(&self, feasible: &CappedSimplex, weights: &mut [f64], order: &[usize]) {
        for (row, weight) in weights.iter_mut().enumerate() {
            *weight = weight.min(feasible.cap_of(row));
        }
        let goals = self.allowed_sums(feasible, weights, order);
        let sums = self.sums(weights.iter().copied());
        for (row, (weight, &group)) in weights.iter_mut().zip(&self.of_rows).enumerate() {
            if sums[group] > goals[group] {
                *weight = clipped(*weight * (goals[group] / sums[group]), feasible.cap_of(row));
            }
        }
        let mut lacking: Vec<f64> = goals.iter().zip(sums).map(|(goal, sum)| goal - sum).collect();
        for &row in order {
            let group = self.of_rows[row];
            if lacking[group] > AT_CAP * goals[group] {
                let added = lacking[group].min(feasible.cap_of(row) - weights[row]);
                weights[row] = clipped(weights[row] + added, feasible.cap_of(row));
                lacking[group] -= added;
            }
        }
    }

    /// Allowed weights near the `even` ones, and in proportion to those within each group.
    pub(super) fn spread(&self, feasible: &CappedSimplex, even: &[f64]) -> Vec<f64> {
        let goals = self.allowed_sums(feasible, even, &(0..even.len()).collect::<Vec<_>>());
        let sums = self.sums(even.iter().copied());
        even.iter().zip(&self.of_rows).map(|(weight, &group)| weight * goals[group] / sums[group]).collect()
    }

    /// Narrows the bounds of each row to the weights that it would get if its group went to its minimum or to its
    /// maximum. All weights fall as the threshold rises, so a step within those bounds meets the quotas.
    pub(super) fn confine(&self, movers: &mut [Mover]) {
        let mut members = vec![Vec::new(); self.quotas.len()];
        for (row, &group) in self.of_rows.iter().enumerate() {
            members[group].push(row);
        }
        for (rows, quota) in members.iter().zip(&self.quotas) {
            let own = linalg::select(movers, rows);
            let capacity: f64 = own.iter().map(|mover| mover.most).sum();
            let weights_at = |total: f64| match total {
                ..=0.0 => vec![0.0; own.len()],
                _ if total >= capacity => own.iter().map(|mover| mover.most).collect(),
                _ => step::to_total(&own, total),
            };
            let most = weights_at(quota.most);
            let least = if quota.least < quota.most { weights_at(quota.least) } else { most.clone() };
            for (at, &row) in rows.iter().enumerate() {
                movers[row] = Mover { least: least[at].min(most[at]), most: most[at], ..own[at] };
            }
        }
    }

    pub(super) fn are_met_by(&self, weights: &[f64], tolerance: f64) -> bool {
        let is_met = |(sum, quota): (f64, &Quota)| sum >= quota.least - tolerance && sum <= quota.most + tolerance;
        self.sums(weights.iter().copied()).into_iter().zip(&self.quotas).all(is_met)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{assert_close, random_weights};

    /// Five of nine rows: one or two of the first three, at least two of the next three, and up to two of the rest.
    fn five_of_nine() -> CappedSimplex {
        let quotas = [(1.0, 2.0), (2.0, 5.0), (0.0, 2.0)].map(|(least, most)| Quota { least, most });
        CappedSimplex::new(5.0, 1.0).with_quotas(quotas.to_vec()).with_groups(|| (0..9).map(|row| row / 3).collect())
    }

    fn allowed_subsets(feasible: &CappedSimplex) -> Vec<Vec<f64>> {
        let subsets = (0..1u32 << 9).map(|subset| (0..9).map(|row| f64::from(subset >> row & 1)).collect::<Vec<_>>());
        subsets.filter(|weights| feasible.contains(weights)).collect()
    }

    #[test]
    fn the_cost_and_the_thresholds_are_those_of_the_best_subsets() {
        let feasible = five_of_nine();
        let subsets = allowed_subsets(&feasible);
        for seed in 0..40 {
            let prices = random_weights(9, seed);
            let cost = feasible.max_cost(&prices).cost;
            for (row, excess) in feasible.on_one_threshold(&prices).into_iter().enumerate() {
                let with_row = subsets.iter().filter(|weights| weights[row] == 1.0);
                let best = with_row.map(|weights| linalg::dot(weights, &prices)).fold(0.0, f64::max);
                assert_close(best, cost + excess.min(0.0), 1e-14);
            }
        }
    }

    #[test]
    fn projected_and_even_weights_meet_the_quotas_and_keep_their_support() {
        let feasible = five_of_nine();
        assert!(feasible.contains(&feasible.even_weights(9)));
        for seed in 0..100 {
            let mut weights: Vec<f64> =
                random_weights(9, seed).iter().map(|x| (9.0 * x).powi(4) * 0.1 * seed as f64 + 1e-6).collect();
            feasible.project(&mut weights, 0..9);
            assert!(feasible.contains(&weights) && weights.iter().all(|&weight| weight > 0.0), "{weights:?}");
        }
    }

    #[test]
    fn a_step_keeps_to_the_quotas_and_a_long_one_ends_at_the_most_costly_weights() {
        let feasible = five_of_nine();
        for seed in 0..40 {
            let prices = random_weights(9, seed);
            let [short, long] =
                [3.0, 1e4].map(|step| feasible.step_along(&feasible.even_weights(9), &[step; 9], &prices));
            assert!(feasible.contains(&short) && feasible.contains(&long));
            assert_close(linalg::dot(&long, &prices), feasible.max_cost(&prices).cost, 1e-3);
        }
    }

    #[test]
    fn a_group_without_enough_rows_is_short_by_what_it_lacks() {
        let feasible = five_of_nine().with_groups(|| vec![0, 0, 0, 1, 2, 2]);
        assert_eq!(feasible.groups().unwrap().shortage(&feasible), 1.0);
        assert_eq!(feasible.thresholds(&[1.0; 6])[1], 0.0);
    }
}
