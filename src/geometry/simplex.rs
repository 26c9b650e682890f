//! The weights that a relaxation allows.

/// A weight within this relative distance of its cap counts as at the cap.
const AT_CAP: f64 = 1e-11;

/// The weights that sum to `total`, with none above `cap`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CappedSimplex {
    pub total: f64,
    pub cap: f64,
}

/// The most that allowed weights can cost at some prices.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MaxCost {
    pub cost: f64,
    /// The lowest price that such weights pay. A row below it cannot raise the cost.
    pub threshold: f64,
}

impl CappedSimplex {
    /// Any weights that sum to 1.
    pub const UNIT: Self = Self { total: 1.0, cap: 1.0 };

    /// The fewest rows that can hold the whole total.
    pub fn min_support(self) -> usize {
        // The ratio is a whole number but for rounding.
        ((self.total / self.cap - 1e-6).ceil() as usize).max(1)
    }

    /// The cost of filling the highest `prices` to the cap.
    pub fn max_cost(self, prices: &[f64]) -> MaxCost {
        self.max_cost_with_others(prices, 0.0)
    }

    /// The same if there are also any number of other rows at the price `others`.
    pub fn max_cost_with_others(self, prices: &[f64], others: f64) -> MaxCost {
        let filled = self.min_support();
        let mut offers: Vec<f64> = prices.iter().map(|price| price.max(others)).collect();
        offers.resize(offers.len().max(filled), others);
        let (higher, &mut threshold, _) = offers.select_nth_unstable_by(filled - 1, |a, b| b.total_cmp(a));
        let cost = if self.total == 0.0 {
            0.0
        } else if threshold.is_infinite() {
            threshold
        } else {
            self.total * threshold + higher.iter().map(|price| (price - threshold) * self.cap).sum::<f64>()
        };
        MaxCost { cost, threshold }
    }

    /// Scales and clips `weights` to fit. What is then lacking goes to the rows in `order`.
    pub fn project(self, weights: &mut [f64], order: impl IntoIterator<Item = usize>) {
        // A full weight must be exactly full, or the solvers would take it for a fractional one.
        let clipped = |weight: f64| if weight > self.cap * (1.0 - AT_CAP) { self.cap } else { weight };
        let sum: f64 = weights.iter().sum();
        let scale = if sum > 0.0 { self.total / sum } else { 0.0 };
        for weight in weights.iter_mut() {
            *weight = clipped(*weight * scale);
        }
        let mut lacking = self.total - weights.iter().sum::<f64>();
        for i in order {
            if lacking <= AT_CAP * self.total {
                break;
            }
            let added = lacking.min(self.cap - weights[i]);
            weights[i] = clipped(weights[i] + added);
            lacking -= added;
        }
    }

    /// The allowed weights that are nearest to `weights` + `steps`·`prices`, where a row's distance is divided by its step.
    ///
    /// Each is its weight + step·(price − λ), clipped to its bounds, for the λ that gives the total.
    pub fn step_along(self, weights: &[f64], steps: &[f64], prices: &[f64]) -> Vec<f64> {
        /// Newton's method needs a few. Bisection, which guards it, needs no more than this.
        const MAX_ITERATIONS: usize = 200;
        let rows = || weights.iter().zip(steps).zip(prices).map(|((&weight, &step), &price)| (weight, step, price));
        let mut low = rows().map(|(weight, step, price)| price - (self.cap - weight) / step).fold(f64::MAX, f64::min);
        let mut high = rows().map(|(weight, step, price)| price + weight / step).fold(f64::MIN, f64::max);
        let mut threshold = rows().map(|(weight, _, price)| weight * price).sum::<f64>() / self.total;
        for _ in 0..MAX_ITERATIONS {
            let mut excess = -self.total;
            let mut slope = 0.0;
            for (weight, step, price) in rows() {
                let moved = weight + step * (price - threshold);
                excess += moved.clamp(0.0, self.cap);
                slope += if moved > 0.0 && moved < self.cap { step } else { 0.0 };
            }
            if excess.abs() <= 1e-13 * self.total {
                break;
            }
            *(if excess > 0.0 { &mut low } else { &mut high }) = threshold;
            let newton = threshold + excess / slope;
            threshold = if newton > low && newton < high { newton } else { 0.5 * (low + high) };
        }
        rows().map(|(weight, step, price)| (weight + step * (price - threshold)).clamp(0.0, self.cap)).collect()
    }

    /// Whether `weights` fall short of the total by more than [`CappedSimplex::project`] leaves.
    pub fn is_underfilled_by(self, weights: &[f64]) -> bool {
        weights.iter().sum::<f64>() < self.total * (1.0 - AT_CAP)
    }

    /// Whether `weights` are allowed, but for rounding.
    pub fn contains(self, weights: &[f64]) -> bool {
        let is_in_range = |&weight: &f64| weight >= 0.0 && weight <= self.cap * (1.0 + 1e-9);
        weights.iter().all(is_in_range)
            && (weights.iter().sum::<f64>() - self.total).abs() <= 1e-8 * self.total.max(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::testing::{assert_close, random_weights};

    const THIRDS: CappedSimplex = CappedSimplex { total: 0.75, cap: 0.25 };

    #[test]
    fn the_most_costly_weights_fill_the_highest_prices() {
        let prices = [1.0, 8.0, 2.0, 4.0];
        assert_eq!(CappedSimplex::UNIT.max_cost(&prices), MaxCost { cost: 8.0, threshold: 8.0 });
        assert_eq!(THIRDS.max_cost(&prices), MaxCost { cost: 3.5, threshold: 2.0 });
        assert_eq!(THIRDS.max_cost_with_others(&prices, 5.0), MaxCost { cost: 4.5, threshold: 5.0 });
        assert_eq!(THIRDS.max_cost_with_others(&[8.0], 2.0).cost, 3.0);
    }

    #[test]
    fn projected_weights_are_allowed_and_cost_no_more_than_the_most() {
        for seed in 0..50 {
            let mut weights: Vec<f64> = random_weights(6, seed).iter().map(|weight| weight.powi(6)).collect();
            THIRDS.project(&mut weights, 0..6);
            assert!(THIRDS.contains(&weights));
            let prices = random_weights(6, seed + 100);
            assert!(crate::geometry::linalg::dot(&prices, &weights) <= THIRDS.max_cost(&prices).cost + 1e-15);
        }
    }

    #[test]
    fn a_step_moves_weight_to_the_higher_prices_within_the_bounds() {
        let capped = CappedSimplex { total: 1.0, cap: 0.4 };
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
