//! The largest sum of prices that allowed weights can have. The bound of the equivalence theorem is made of it.
//!
//! It is a greedy choice: from the highest price down, each row gets as much weight as its cap and the quotas allow.
//! Under a budget the choice is by price − λ·cost, and each unspent unit counts λ. Any λ ≥ 0 gives a valid bound.

use super::FeasibleSet;
use crate::design::linalg::{self, dot};
use crate::design::quota::Quota;
use crate::design::sides::Side;

/// Each step of the search for the best λ finds a new piece of a convex function, so few are needed.
const MOST_STEPS: usize = 60;
/// If no λ keeps to the budget, the search ends this many times above the highest price of a unit of cost.
const HIGHEST_MULTIPLE: f64 = 1e12;
/// A relative error of a sum that is put down to rounding.
const ROUNDING: f64 = 1e-13;

pub struct Dearest {
    pub price_sum: f64,
    pub thresholds: Thresholds,
}

/// The price that a further row must beat to raise the largest sum.
#[derive(Clone, Debug, Default)]
pub struct Thresholds {
    pub of_groups: Vec<f64>,
    /// λ.
    pub per_cost: f64,
}

impl Thresholds {
    pub fn of(&self, side: Side) -> f64 {
        self.of_groups[side.group] + self.per_cost * side.cost
    }
}

/// The greedy weights at one λ.
struct Filling {
    per_cost: f64,
    weights: Vec<f64>,
    /// The weighted sum of the prices, and what the weights leave of the budget.
    price_sum: f64,
    unspent: f64,
}

impl Filling {
    fn bound_at(&self, per_cost: f64) -> f64 {
        self.price_sum + per_cost * self.unspent
    }

    fn bound(&self) -> f64 {
        self.bound_at(self.per_cost)
    }
}

/// So much of a row is to be had at a price.
#[derive(Clone, Copy)]
struct Offer {
    row: usize,
    price: f64,
    amount: f64,
}

/// Takes the amount `wanted` out of `offers` from the highest price down, in linear time. It may split the last one.
fn take_highest(offers: &mut Vec<Offer>, wanted: f64) -> Vec<Offer> {
    let rounding = Quota::exactly(wanted);
    let amount_of = |offers: &[Offer]| offers.iter().map(|offer| offer.amount).sum::<f64>();
    if amount_of(offers) <= wanted {
        return std::mem::take(offers);
    }
    // All before `first` are taken, and none from `end` on.
    let (mut first, mut end, mut lacking) = (0, offers.len(), wanted);
    while end - first > 1 && lacking > 0.0 {
        let half = (end - first) / 2;
        offers[first..end].select_nth_unstable_by(half, |a, b| b.price.total_cmp(&a.price).then(a.row.cmp(&b.row)));
        match lacking - amount_of(&offers[first..first + half]) {
            left if left >= 0.0 => (first, lacking) = (first + half, rounding.above_rounding(left)),
            _ => end = first + half,
        }
    }
    let mut taken: Vec<Offer> = offers.drain(..first).collect();
    if let Some(last) = offers.first_mut().filter(|_| lacking > 0.0) {
        taken.push(Offer { amount: lacking.min(last.amount), ..*last });
        last.amount = rounding.above_rounding(last.amount - lacking);
    }
    offers.retain(|offer| offer.amount > 0.0);
    taken
}

impl FeasibleSet {
    pub fn dearest(&self, prices: &[f64]) -> Dearest {
        if !self.has_limits() {
            let threshold = self.last_price_paid(prices).unwrap_or(0.0);
            let above = prices.iter().enumerate().filter(|(_, price)| **price > threshold);
            let excess: f64 = above.map(|(row, price)| (price - threshold) * self.cap_of(row)).sum();
            let price_sum = if self.total == 0.0 { 0.0 } else { self.total * threshold + excess };
            return Dearest { price_sum, thresholds: Thresholds { of_groups: vec![threshold], per_cost: 0.0 } };
        }
        let filling = self.best_filling(prices);
        let net_prices = self.net_prices(prices, filling.per_cost);
        let paid = (0..prices.len()).filter(|&row| filling.weights[row] > 0.0).map(|row| (row, net_prices[row]));
        let slack = self.slack(&filling.weights);
        let mut of_groups = slack.lowest_donors(paid);
        let held = self.sums(filling.weights.iter().copied());
        let lacks_total = !self.has_budget() && held.iter().sum::<f64>() < self.total * (1.0 - 1e-9);
        // A group for whose weight there are too few rows can use any row.
        for (group, quota) in self.quotas.iter().enumerate() {
            if quota.above_rounding(quota.least - held[group]) > 0.0 || (lacks_total && slack.room[group] > 0.0) {
                of_groups[group] = if self.has_budget() { f64::MIN } else { 0.0 };
            }
        }
        Dearest { price_sum: filling.bound(), thresholds: Thresholds { of_groups, per_cost: filling.per_cost } }
    }

    /// The violation of `weights` among these rows.
    pub fn violation(&self, prices: &[f64], weights: &[f64]) -> f64 {
        self.dearest(prices).price_sum - dot(prices, weights)
    }

    /// How far each price is above its row's threshold.
    pub fn reduced_prices(&self, prices: &[f64]) -> Vec<f64> {
        let thresholds = self.dearest(prices).thresholds;
        prices.iter().enumerate().map(|(row, price)| price - thresholds.of(self.side(row))).collect()
    }

    /// The prices less what the budget charges for each row's cost.
    pub fn prices_after_costs(&self, prices: &[f64]) -> Vec<f64> {
        self.net_prices(prices, if self.has_budget() { self.best_filling(prices).per_cost } else { 0.0 })
    }

    /// The weights that meet the minimums of the quotas at the least cost.
    pub(super) fn cheapest(&self) -> Vec<f64> {
        self.fill(&vec![0.0; self.sides.len()], 1.0).weights
    }

    fn net_prices(&self, prices: &[f64], per_cost: f64) -> Vec<f64> {
        prices.iter().enumerate().map(|(row, price)| price - per_cost * self.side(row).cost).collect()
    }

    /// The price at which the total is reached, if copies are filled from the highest price down.
    fn last_price_paid(&self, prices: &[f64]) -> Option<f64> {
        let filled = self.min_support();
        if self.copies.is_empty() {
            return linalg::nth_highest(prices.to_vec(), filled);
        }
        let mut lacking = filled as f64;
        let fills_up = |&row: &usize| {
            lacking -= self.copies[row];
            lacking <= 0.0
        };
        linalg::descending(prices).into_iter().find(fills_up).map(|row| prices[row])
    }

    fn fill(&self, prices: &[f64], per_cost: f64) -> Filling {
        let mut of_groups = vec![Vec::new(); self.quotas.len()];
        for (row, price) in self.net_prices(prices, per_cost).into_iter().enumerate() {
            let group = self.sides[row].group;
            // A row that is not worth its cost only serves a minimum.
            if price >= 0.0 || self.quotas[group].least > 0.0 {
                of_groups[group].push(Offer { row, price, amount: self.cap_of(row).min(self.total) });
            }
        }
        let mut weights = vec![0.0; prices.len()];
        let mut beyond_minimums = Vec::new();
        for (mut offers, quota) in of_groups.into_iter().zip(&self.quotas) {
            for Offer { row, amount, .. } in take_highest(&mut offers, quota.least) {
                weights[row] = amount;
            }
            offers.retain(|offer| offer.price >= 0.0);
            beyond_minimums.extend(take_highest(&mut offers, quota.above_rounding(quota.most - quota.least)));
        }
        let unclaimed = self.total - self.quotas.iter().map(|quota| quota.least).sum::<f64>();
        for Offer { row, amount, .. } in
            take_highest(&mut beyond_minimums, Quota::exactly(self.total).above_rounding(unclaimed))
        {
            weights[row] = self.clipped(row, weights[row] + amount);
        }
        let unspent = self.budget.map_or(0.0, |budget| budget - self.cost_of(&weights));
        Filling { per_cost, price_sum: dot(&weights, prices), unspent, weights }
    }

    /// The λ at which the budget runs out, if nothing else limits the weights.
    fn knapsack_ratio(&self, prices: &[f64]) -> f64 {
        let budget = self.budget.unwrap_or(0.0);
        let with_costs = self.sides.iter().enumerate().filter(|(_, side)| side.cost > 0.0);
        let offer = |(row, side): (usize, &Side)| Offer {
            row,
            price: prices[row] / side.cost,
            amount: (self.cap_of(row) * side.cost).min(budget),
        };
        take_highest(&mut with_costs.map(offer).collect(), budget).iter().map(|own| own.price).fold(f64::MAX, f64::min)
    }

    /// The filling with the lowest bound. That is convex in λ, and each filling gives a tangent to it.
    fn best_filling(&self, prices: &[f64]) -> Filling {
        let is_affordable = |filling: &Filling| filling.unspent >= -ROUNDING * self.budget.unwrap_or(0.0);
        let mut low = self.fill(prices, 0.0);
        if is_affordable(&low) || !low.price_sum.is_finite() {
            return low;
        }
        let with_costs = prices.iter().zip(&self.sides).filter(|(_, side)| side.cost > 0.0);
        let highest_ratio = with_costs.map(|(price, side)| price / side.cost).fold(f64::MIN_POSITIVE, f64::max);
        let mut high = self.fill(prices, 2.0 * highest_ratio);
        while !is_affordable(&high) {
            if high.per_cost >= HIGHEST_MULTIPLE * highest_ratio {
                return high;
            }
            let higher = self.fill(prices, 16.0 * high.per_cost);
            low = std::mem::replace(&mut high, higher);
        }
        // Mostly the best λ lies between these two.
        let guess = self.knapsack_ratio(prices);
        for per_cost in [guess * (1.0 - ROUNDING), guess * (1.0 + ROUNDING)] {
            if per_cost > low.per_cost && per_cost < high.per_cost {
                let filling = self.fill(prices, per_cost);
                let end = if is_affordable(&filling) { &mut high } else { &mut low };
                *end = filling;
            }
        }
        for _ in 0..MOST_STEPS {
            let crossing = (low.price_sum - high.price_sum) / (high.unspent - low.unspent);
            let middle = self.fill(prices, crossing.max(low.per_cost).min(high.per_cost));
            if middle.bound() <= low.bound_at(middle.per_cost) + ROUNDING * low.price_sum {
                return middle;
            }
            let end = if is_affordable(&middle) { &mut high } else { &mut low };
            *end = middle;
        }
        high
    }
}
