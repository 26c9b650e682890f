//! Rounds the relaxation's weights to whole picks, by the largest remainders.

use crate::design::linalg;

/// Shares are rounded to one part in this many first, so that weights that differ only by the solver's
/// error are equal.
const SHARE_RESOLUTION: f64 = 1e4;

pub struct Rounding<'a> {
    /// For each row, its weight times N.
    shares: Vec<f64>,
    /// The picks to hand out.
    picks: usize,
    /// How often each row may be picked.
    limits: &'a [f64],
}

impl<'a> Rounding<'a> {
    /// For handing out so many `picks` of a design of `size`, in which the rows have these `weights`.
    pub fn new(weights: &[f64], size: usize, picks: usize, limits: &'a [f64]) -> Self {
        let share = |weight: &f64| (weight * size as f64 * SHARE_RESOLUTION).round() / SHARE_RESOLUTION;
        Self { shares: weights.iter().map(share).collect(), picks, limits }
    }

    /// How often each row is picked. Each of the `required` rows is picked at least once.
    pub fn counts(&self, required: &[usize]) -> Vec<f64> {
        let mut counts = self.whole_parts();
        for &row in required {
            counts[row] = counts[row].max(1.0);
        }
        while counts.iter().sum::<f64>() > self.picks as f64 {
            let most_picked = linalg::descending(&counts)[0];
            counts[most_picked] -= 1.0;
        }

        let mut lacking = self.picks - counts.iter().sum::<f64>() as usize;
        let remainders: Vec<f64> = self.shares.iter().zip(&counts).map(|(share, count)| share - count).collect();
        let mut queue = linalg::descending(&remainders);
        while lacking > 0 && !queue.is_empty() {
            queue.retain(|&row| counts[row] < self.limits[row]);
            for &row in queue.iter().take(lacking) {
                counts[row] += 1.0;
            }
            lacking = lacking.saturating_sub(queue.len());
        }
        counts
    }

    /// The picks that each row gets before the remainders are looked at. While rows that may repeat are
    /// enough, that is none: the paper picks the largest weights once each.
    fn whole_parts(&self) -> Vec<f64> {
        if self.picks <= self.shares.len() && self.limits.iter().all(|limit| limit.is_infinite()) {
            return vec![0.0; self.shares.len()];
        }
        // A whole share leaves a remainder of 1, so that the whole parts cannot add up to too much.
        self.shares.iter().map(|share| (share - 1e-3).floor().max(0.0)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_weights;

    const ANY: f64 = f64::INFINITY;

    #[test]
    fn few_picks_go_to_the_largest_weights_and_to_required_rows() {
        let weights = [0.13, 0.33, 0.08, 0.3, 0.16];
        for limits in [[ANY; 5], [1.0; 5]] {
            let rounding = Rounding::new(&weights, 3, 3, &limits);
            assert_eq!(rounding.counts(&[]), [0.0, 1.0, 0.0, 1.0, 1.0]);
            assert_eq!(rounding.counts(&[2]), [0.0, 1.0, 1.0, 1.0, 0.0]);
        }
    }

    #[test]
    fn many_picks_are_each_within_one_of_their_share() {
        for seed in 0..20 {
            let weights = random_weights(12, seed);
            let size = 13 + 37 * seed as usize;
            let counts = Rounding::new(&weights, size, size, &[ANY; 12]).counts(&[]);
            assert_eq!(counts.iter().sum::<f64>(), size as f64);
            assert!(counts.iter().zip(&weights).all(|(count, weight)| (count - weight * size as f64).abs() < 1.001));
        }
    }

    #[test]
    fn whole_shares_are_kept_despite_the_solvers_error() {
        let weights = [0.5 - 1e-9, 0.25 + 2e-9, 0.25 - 1e-9];
        assert_eq!(Rounding::new(&weights, 8, 8, &[ANY; 3]).counts(&[]), [4.0, 2.0, 2.0]);
        assert_eq!(Rounding::new(&weights, 8, 8, &[4.0, 2.0, 9.0]).counts(&[]), [4.0, 2.0, 2.0]);
    }
}
