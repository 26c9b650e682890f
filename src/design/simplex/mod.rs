//! The weights that a relaxation allows.

mod grouped;
mod step;

pub use self::grouped::TOKEN_WEIGHT;
use self::step::Mover;
use super::copies::CountedRows;
use super::linalg;
use super::quota::{GroupQuotas, Leeway, Quota};

/// A weight within this relative distance of its cap counts as at the cap.
const AT_CAP: f64 = 1e-11;

/// The weights that sum to `total`, with none above `cap` for each copy of its row, and within any quotas.
#[derive(Clone, Debug, PartialEq)]
pub struct CappedSimplex {
    pub total: f64,
    pub cap: f64,
    /// How many copies each row stands for. It is empty if that is 1 for all.
    copies: Vec<f64>,
    groups: Option<GroupQuotas>,
}

/// The most that allowed weights can cost at some prices.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MaxCost {
    pub cost: f64,
    /// The lowest price that such weights pay. A row below it cannot raise the cost. Under quotas it is 0, and
    /// each group has its own: see [`CappedSimplex::thresholds`].
    pub threshold: f64,
}

impl CappedSimplex {
    /// Any weights that sum to 1.
    pub const UNIT: Self = Self::new(1.0, 1.0);

    pub const fn new(total: f64, cap: f64) -> Self {
        Self { total, cap, copies: Vec::new(), groups: None }
    }

    /// The same total and cap, on rows that stand for so many `copies` each.
    #[must_use]
    pub fn with_copies(&self, copies: Vec<f64>) -> Self {
        let has_copies = copies.iter().any(|&count| count != 1.0);
        let copies = if has_copies { copies } else { Vec::new() };
        Self { total: self.total, cap: self.cap, copies, groups: self.groups.clone() }
    }

    /// The same with a quota for each group. The rows' groups are still to be given.
    #[must_use]
    pub fn with_quotas(&self, quotas: Vec<Quota>) -> Self {
        Self { groups: Some(GroupQuotas { of_rows: Vec::new(), quotas }), ..self.clone() }
    }

    /// The same on rows that are in these groups, which are asked for only if there are quotas.
    #[must_use]
    pub fn with_groups(mut self, of_rows: impl FnOnce() -> Vec<usize>) -> Self {
        if let Some(groups) = &mut self.groups {
            groups.of_rows = of_rows();
        }
        self
    }

    /// The same total, cap and quotas on `rows`.
    #[must_use]
    pub fn for_rows(&self, rows: &CountedRows) -> Self {
        self.with_copies(rows.counts()).with_groups(|| rows.groups())
    }

    pub fn groups(&self) -> Option<&GroupQuotas> {
        self.groups.as_ref()
    }

    /// It is 0 for every row if there are no quotas.
    #[inline]
    pub fn group_of(&self, row: usize) -> usize {
        self.groups.as_ref().map_or(0, |groups| groups.of_rows[row])
    }

    /// Whether `row` is in a group that has only a [`TOKEN_WEIGHT`].
    pub fn is_token(&self, row: usize) -> bool {
        self.groups.as_ref().is_some_and(|groups| groups.is_closed(groups.of_rows[row]))
    }

    pub fn leeway(&self, weights: &[f64]) -> Leeway {
        self.groups.as_ref().map_or_else(Leeway::default, |groups| Leeway::new(groups, weights))
    }

    /// What the weights of the `chosen` rows may become, if the others keep their `weights`.
    pub fn on_rows(&self, chosen: &[usize], weights: &[f64]) -> Self {
        let copies = if self.copies.is_empty() { Vec::new() } else { linalg::select(&self.copies, chosen) };
        let groups = self.groups.as_ref().map(|groups| groups.on_rows(chosen, weights));
        Self { total: chosen.iter().map(|&row| weights[row]).sum(), cap: self.cap, copies, groups }
    }

    #[inline]
    pub fn copies_of(&self, row: usize) -> f64 {
        self.copies.get(row).copied().unwrap_or(1.0)
    }

    #[inline]
    pub fn cap_of(&self, row: usize) -> f64 {
        self.cap * self.copies_of(row)
    }

    /// The copies that all rows stand for, if those are so many.
    pub fn all_copies(&self, rows: usize) -> usize {
        if self.copies.is_empty() { rows } else { self.copies.iter().sum::<f64>() as usize }
    }

    /// The weights of so many `rows` that give each copy the same, as far as the quotas allow.
    pub fn even_weights(&self, rows: usize) -> Vec<f64> {
        let all_copies = self.all_copies(rows) as f64;
        let even: Vec<f64> = (0..rows).map(|row| self.total * self.copies_of(row) / all_copies).collect();
        match &self.groups {
            Some(groups) => groups.spread(self, &even),
            None => even,
        }
    }

    /// The fewest copies that can hold the whole total.
    pub fn min_support(&self) -> usize {
        // The ratio is a whole number but for rounding.
        ((self.total / self.cap - 1e-6).ceil() as usize).max(1)
    }

    /// The cost of filling the highest `prices` to the cap.
    pub fn max_cost(&self, prices: &[f64]) -> MaxCost {
        match &self.groups {
            Some(groups) => MaxCost { cost: groups.fill(self, prices, |_| 0.0).cost, threshold: 0.0 },
            None => self.max_cost_with_others(prices, 0.0),
        }
    }

    /// The threshold of each group, or just the one if there are no quotas.
    pub fn thresholds(&self, prices: &[f64]) -> Vec<f64> {
        match &self.groups {
            Some(groups) => groups.fill(self, prices, |_| 0.0).thresholds,
            None => vec![self.max_cost(prices).threshold],
        }
    }

    /// `prices`, but under quotas each less the threshold of its group, so that all have the threshold 0.
    pub fn on_one_threshold(&self, prices: &[f64]) -> Vec<f64> {
        if self.groups.is_none() {
            return prices.to_vec();
        }
        let thresholds = self.thresholds(prices);
        prices.iter().enumerate().map(|(row, price)| price - thresholds[self.group_of(row)]).collect()
    }

    /// The most cost without quotas, if there are also any number of other rows at the price `others`.
    pub fn max_cost_with_others(&self, prices: &[f64], others: f64) -> MaxCost {
        let threshold = self.last_price_paid(prices).map_or(others, |price| price.max(others));
        let cost = if self.total == 0.0 {
            0.0
        } else if threshold.is_infinite() {
            threshold
        } else {
            let excess = |(row, price): (usize, &f64)| (price - threshold).max(0.0) * self.cap_of(row);
            self.total * threshold + prices.iter().enumerate().map(excess).sum::<f64>()
        };
        MaxCost { cost, threshold }
    }

    /// The price at which the total is reached, if copies are filled from the highest price down.
    fn last_price_paid(&self, prices: &[f64]) -> Option<f64> {
        let filled = self.min_support();
        if self.copies.is_empty() {
            let nth_highest = || *prices.to_vec().select_nth_unstable_by(filled - 1, |a, b| b.total_cmp(a)).1;
            return (filled <= prices.len()).then(nth_highest);
        }
        let mut lacking = filled as f64;
        let fills_up = |&row: &usize| {
            lacking -= self.copies[row];
            lacking <= 0.0
        };
        linalg::descending(prices).into_iter().find(fills_up).map(|row| prices[row])
    }

    /// Scales and clips `weights` to fit. What is then lacking goes to the rows in `order`.
    pub fn project(&self, weights: &mut [f64], order: impl IntoIterator<Item = usize>) {
        if let Some(groups) = &self.groups {
            return groups.project(self, weights, &order.into_iter().collect::<Vec<_>>());
        }
        let sum: f64 = weights.iter().sum();
        let scale = if sum > 0.0 { self.total / sum } else { 0.0 };
        for (i, weight) in weights.iter_mut().enumerate() {
            *weight = clipped(*weight * scale, self.cap_of(i));
        }
        let mut lacking = self.total - weights.iter().sum::<f64>();
        for i in order {
            if lacking <= AT_CAP * self.total {
                break;
            }
            let added = lacking.min(self.cap_of(i) - weights[i]);
            weights[i] = clipped(weights[i] + added, self.cap_of(i));
            lacking -= added;
        }
    }

    /// The allowed weights that are nearest to `weights` + `steps`·`prices`, where a row's distance is divided by its step.
    ///
    /// Each is its weight + step·(price − λ), clipped to its bounds, for the λ that gives the total.
    pub fn step_along(&self, weights: &[f64], steps: &[f64], prices: &[f64]) -> Vec<f64> {
        let mover = |row: usize| Mover {
            weight: weights[row],
            step: steps[row],
            price: prices[row],
            least: 0.0,
            most: self.cap_of(row),
        };
        let mut movers: Vec<Mover> = (0..weights.len()).map(mover).collect();
        if let Some(groups) = &self.groups {
            groups.confine(&mut movers);
        }
        step::to_total(&movers, self.total)
    }

    /// Whether `weights` fall short of the total by more than [`CappedSimplex::project`] leaves.
    pub fn is_underfilled_by(&self, weights: &[f64]) -> bool {
        weights.iter().sum::<f64>() < self.total * (1.0 - AT_CAP)
    }

    /// Whether `weights` are allowed, but for rounding.
    pub fn contains(&self, weights: &[f64]) -> bool {
        let is_in_range = |i: usize| weights[i] >= 0.0 && weights[i] <= self.cap_of(i) * (1.0 + 1e-9);
        let tolerance = 1e-8 * self.total.max(1.0);
        (0..weights.len()).all(is_in_range)
            && (weights.iter().sum::<f64>() - self.total).abs() <= tolerance
            && self.groups.as_ref().is_none_or(|groups| groups.are_met_by(weights, tolerance))
    }
}

/// A full weight must be exactly full, or the solvers would take it for a fractional one.
fn clipped(weight: f64, cap: f64) -> f64 {
    if weight > cap * (1.0 - AT_CAP) { cap } else { weight }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{assert_close, random_weights};

    const THIRDS: CappedSimplex = CappedSimplex::new(0.75, 0.25);

    #[test]
    fn the_most_costly_weights_fill_the_highest_prices() {
        let prices = [1.0, 8.0, 2.0, 4.0];
        assert_eq!(CappedSimplex::UNIT.max_cost(&prices), MaxCost { cost: 8.0, threshold: 8.0 });
        assert_eq!(THIRDS.max_cost(&prices), MaxCost { cost: 3.5, threshold: 2.0 });
        assert_eq!(THIRDS.max_cost_with_others(&prices, 5.0), MaxCost { cost: 4.5, threshold: 5.0 });
        assert_eq!(THIRDS.max_cost_with_others(&[8.0], 2.0).cost, 3.0);
    }

    #[test]
    fn a_row_with_a_count_costs_what_its_copies_do() {
        let counted = CappedSimplex::new(1.0, 0.2).with_copies(vec![3.0, 1.0, 2.0]);
        for others in [0.0, 3.0, 5.0] {
            let one_by_one = CappedSimplex::new(1.0, 0.2).max_cost_with_others(&[1.0, 1.0, 1.0, 8.0, 4.0, 4.0], others);
            let together = counted.max_cost_with_others(&[1.0, 8.0, 4.0], others);
            assert_close(together.cost, one_by_one.cost, 1e-15);
            assert_eq!(together.threshold, one_by_one.threshold);
        }
    }

    #[test]
    fn projected_weights_are_allowed_and_cost_no_more_than_the_most() {
        for seed in 0..50 {
            let mut weights: Vec<f64> = random_weights(6, seed).iter().map(|weight| weight.powi(6)).collect();
            THIRDS.project(&mut weights, 0..6);
            assert!(THIRDS.contains(&weights));
            let prices = random_weights(6, seed + 100);
            assert!(crate::design::linalg::dot(&prices, &weights) <= THIRDS.max_cost(&prices).cost + 1e-15);
        }
    }

    #[test]
    fn a_step_moves_weight_to_the_higher_prices_within_the_bounds() {
        let capped = CappedSimplex::new(1.0, 0.4);
        let moved = capped.step_along(&[0.25; 4], &[1.0, 0.1, 0.1, 1.0], &[9.0, 5.0, 4.0, 0.0]);
        for (weight, expected) in moved.into_iter().zip([0.4, 0.35, 0.25, 0.0]) {
            assert!((weight - expected).abs() < 1e-12, "{weight}");
        }
    }

    #[test]
    fn allowed_weights_are_left_as_they_are() {
        let mut weights = [0.25, 0.1, 0.25, 0.15, 0.0];
        THIRDS.project(&mut weights, 0..5);
        assert_eq!([weights[0], weights[2], weights[4]], [0.25, 0.25, 0.0]);
        assert_close(weights[1], 0.1, 1e-15);
    }
}
