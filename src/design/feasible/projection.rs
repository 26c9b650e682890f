//! From any weights to allowed ones, and what is allowed while the rows are too few.

use super::step::{self, Mover};
use super::{AT_CAP, FeasibleSet, TOKEN_WEIGHT};
use crate::design::linalg;
use crate::design::quota::{Quota, by_group};

/// Weights that cost no more than this share above the budget are left as they are.
const OVERSPENDING: f64 = 1e-9;
/// While the cheapest weights are beyond the budget, it is raised to so many times their cost.
const HEADROOM: f64 = 1.01;
/// The most steps that find the price of a unit of cost in a gradient step.
const MOST_STEPS: usize = 80;

/// A gradient step at one price of a unit of cost.
struct Trial {
    per_cost: f64,
    /// What its weights cost beyond the budget.
    excess: f64,
    weights: Vec<f64>,
}

impl FeasibleSet {
    /// As much of this set as so many `rows` can fill.
    pub fn attainable(&self, rows: usize) -> Self {
        if !self.has_limits() {
            // While the rows are too few for the cap, they all get the same weight.
            return Self { cap: self.cap.max(self.total / self.all_copies(rows).max(1) as f64), ..self.clone() };
        }
        let quotas = self.attainable_quotas();
        // What a group lacks of its minimum goes to no other.
        let unmet: f64 = self.quotas.iter().zip(&quotas).map(|(asked, own)| asked.least - own.least).sum();
        let total = (self.total - unmet).min(quotas.iter().map(|quota| quota.most).sum()).max(0.0);
        let budget = self.budget.map(|budget| self.unaffordable_cost().map_or(budget, |cost| HEADROOM * cost));
        Self { total, quotas, budget, ..self.clone() }
    }

    /// The weight that so many `rows` cannot hold within the limits, but for that of closed groups.
    pub fn shortage(&self, rows: usize) -> f64 {
        if !self.has_limits() {
            return self.min_support().saturating_sub(self.all_copies(rows)) as f64 * self.cap;
        }
        let quotas = self.attainable_quotas();
        let open = (0..quotas.len()).filter(|&group| !self.is_closed(group));
        let unmet_tokens = (0..quotas.len()).filter(|&group| self.is_closed(group) && quotas[group].most == 0.0);
        let shortage = match self.budget {
            None => self.total - self.attainable(rows).total - TOKEN_WEIGHT * unmet_tokens.count() as f64,
            Some(budget) => {
                let beyond_budget = self.unaffordable_cost().map_or(0.0, |cost| self.total * (1.0 - budget / cost));
                beyond_budget + open.map(|group| self.quotas[group].least - quotas[group].least).sum::<f64>()
            }
        };
        if shortage > 10.0 * TOKEN_WEIGHT { shortage } else { 0.0 }
    }

    /// The quotas, cut down to what the rows can hold under their caps.
    fn attainable_quotas(&self) -> Vec<Quota> {
        let capacities = self.sums((0..self.sides.len()).map(|row| self.cap_of(row)));
        let within = |(quota, capacity): (&Quota, f64)| Quota {
            least: quota.least.min(capacity),
            most: quota.most.min(capacity),
        };
        self.quotas.iter().zip(capacities).map(within).collect()
    }

    /// What the minimums of the quotas cost at least, if that is beyond the budget.
    fn unaffordable_cost(&self) -> Option<f64> {
        let budget = self.budget?;
        Some(self.cost_of(&self.cheapest())).filter(|&cost| cost > budget * (1.0 + OVERSPENDING))
    }

    /// Weights of so many `rows` that give each copy the same, as far as the quotas allow. They may exceed a budget.
    pub fn even_weights(&self, rows: usize) -> Vec<f64> {
        let all_copies = self.all_copies(rows) as f64;
        let even: Vec<f64> = (0..rows).map(|row| self.total * self.copies_of(row) / all_copies).collect();
        if self.has_limits() { self.spread(&self.allowed_sums(&even, &Vec::from_iter(0..rows))) } else { even }
    }

    /// The weights that share each group's one of `sums` evenly among its copies.
    pub(super) fn spread(&self, sums: &[f64]) -> Vec<f64> {
        let copies = self.sums((0..self.sides.len()).map(|row| self.copies_of(row)));
        let groups = self.sides.iter().map(|side| side.group).enumerate();
        groups.map(|(row, group)| sums[group] * self.copies_of(row) / copies[group]).collect()
    }

    /// Scales and clips `weights` to fit. What is then lacking goes to the rows in `order`, which is asked for only if
    /// it is needed. A weight that is positive stays so, if its group may have any.
    pub fn project(&self, weights: &mut [f64], order: impl FnOnce() -> Vec<usize>) {
        if self.has_limits() {
            return self.project_within_limits(weights, &order());
        }
        let sum: f64 = weights.iter().sum();
        let scale = if sum > 0.0 { self.total / sum } else { 0.0 };
        for (row, weight) in weights.iter_mut().enumerate() {
            *weight = self.clipped(row, *weight * scale);
        }
        let lacking = self.total - weights.iter().sum::<f64>();
        if lacking > AT_CAP * self.total {
            self.top_up(weights, &order(), &mut [lacking], &[self.total]);
        }
    }

    fn project_within_limits(&self, weights: &mut [f64], order: &[usize]) {
        for (row, weight) in weights.iter_mut().enumerate() {
            *weight = weight.min(self.cap_of(row));
        }
        let goals = self.allowed_sums(weights, order);
        let sums = self.sums(weights.iter().copied());
        for (row, (weight, side)) in weights.iter_mut().zip(&self.sides).enumerate() {
            if sums[side.group] > goals[side.group] {
                *weight = self.clipped(row, *weight * (goals[side.group] / sums[side.group]));
            }
        }
        let mut lacking: Vec<f64> = goals.iter().zip(sums).map(|(goal, sum)| goal - sum).collect();
        self.top_up(weights, order, &mut lacking, &goals);

        let cost = self.cost_of(weights);
        if let Some(budget) = self.budget.filter(|budget| cost > budget * (1.0 + OVERSPENDING)) {
            let cheapest = self.cheapest();
            let share = ((cost - budget) / (cost - self.cost_of(&cheapest))).clamp(0.0, 1.0);
            for (weight, cheapest) in weights.iter_mut().zip(cheapest) {
                *weight += share * (cheapest - *weight);
            }
        }
    }

    /// Gives the rows in `order` what their groups are `lacking` of their `goals`.
    fn top_up(&self, weights: &mut [f64], order: &[usize], lacking: &mut [f64], goals: &[f64]) {
        for &row in order {
            let group = self.side(row).group;
            if lacking[group] > AT_CAP * goals[group] {
                let added = lacking[group].min(self.cap_of(row) - weights[row]);
                weights[row] = self.clipped(row, weights[row] + added);
                lacking[group] -= added;
            }
        }
    }

    /// Sums by group that are allowed and close to those of `weights`. What is lacking goes by the rows in `order`.
    fn allowed_sums(&self, weights: &[f64], order: &[usize]) -> Vec<f64> {
        let quotas = self.attainable_quotas();
        let mut sums = self.sums(weights.iter().copied());
        for (sum, quota) in sums.iter_mut().zip(&quotas) {
            *sum = sum.max(quota.least).min(quota.most);
        }
        let mut lacking = self.total - sums.iter().sum::<f64>();
        let surplus: f64 = sums.iter().zip(&quotas).map(|(sum, quota)| sum - quota.least).sum();
        if lacking < -AT_CAP * self.total && surplus > 0.0 {
            let kept_share = (1.0 + lacking / surplus).max(0.0);
            for (sum, quota) in sums.iter_mut().zip(&quotas) {
                *sum = quota.least + kept_share * (*sum - quota.least);
            }
        }
        let mut unspent = self.budget.map_or(f64::INFINITY, |budget| budget - self.cost_of(weights));
        for &row in order {
            if lacking <= AT_CAP * self.total || unspent <= 0.0 {
                break;
            }
            let side = self.sides[row];
            let room = self.cap_of(row) - if self.has_budget() { weights[row] } else { 0.0 };
            let added = lacking.min(quotas[side.group].most - sums[side.group]).min(room).min(unspent / side.cost);
            sums[side.group] += added;
            lacking -= added;
            unspent -= added * side.cost;
        }
        sums
    }

    /// A full weight must be exactly full, or the solvers would take it for a fractional one.
    pub(super) fn clipped(&self, row: usize, weight: f64) -> f64 {
        let cap = self.cap_of(row);
        if weight > cap * (1.0 - AT_CAP) { cap } else { weight }
    }

    /// The allowed weights nearest to `weights` + `steps`·`prices`, where a row's distance is divided by its step.
    ///
    /// Each is its weight + step·(price − threshold), clipped to its bounds, for the thresholds that meet the limits.
    pub fn step_along(&self, weights: &[f64], steps: &[f64], prices: &[f64]) -> Vec<f64> {
        let trial = |per_cost: f64| {
            let weights = self.step_at(per_cost, weights, steps, prices);
            Trial { per_cost, excess: self.budget.map_or(0.0, |budget| self.cost_of(&weights) - budget), weights }
        };
        let mut low = trial(0.0);
        let Some(budget) = self.budget.filter(|budget| low.excess > 1e-13 * budget) else { return low.weights };
        let mut high = trial(linalg::dot(&low.weights, prices) / (budget + low.excess));
        for number in 0..MOST_STEPS {
            let next = if high.excess > 0.0 {
                low = high;
                high = trial(4.0 * low.per_cost);
                continue;
            } else if low.excess.min(-high.excess) <= 1e-13 * budget {
                break;
            } else if number % 2 == 0 {
                trial(low.per_cost + (high.per_cost - low.per_cost) * low.excess / (low.excess - high.excess))
            } else {
                trial(low.per_cost.midpoint(high.per_cost))
            };
            let end = if next.excess > 0.0 { &mut low } else { &mut high };
            *end = next;
        }
        if low.excess < -high.excess && low.excess <= OVERSPENDING * budget { low.weights } else { high.weights }
    }

    /// The step of [`Self::step_along`] without the budget, but with each unit of cost charged at `per_cost`.
    fn step_at(&self, per_cost: f64, weights: &[f64], steps: &[f64], prices: &[f64]) -> Vec<f64> {
        let mover = |row: usize| Mover {
            weight: weights[row],
            step: steps[row],
            price: prices[row] - per_cost * self.side(row).cost,
            least: 0.0,
            most: self.cap_of(row),
        };
        let mut movers: Vec<Mover> = (0..weights.len()).map(mover).collect();
        self.confine(&mut movers);
        if self.has_budget() {
            let free: Vec<f64> = movers.iter().map(|mover| mover.at(0.0)).collect();
            if free.iter().sum::<f64>() <= self.total {
                return free;
            }
        }
        step::to_total(&movers, self.total)
    }

    /// Narrows the bounds of each row to the weights that it would get if its group went to its minimum or to its
    /// maximum. All weights fall as the threshold rises, so a step within those bounds meets the quotas.
    fn confine(&self, movers: &mut [Mover]) {
        let members = by_group(self.quotas.len(), self.sides.iter().map(|side| side.group).zip(0..));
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
}
