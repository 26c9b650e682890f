//! A column's values as their ranks in the table, so that skew and wild values do not distort distances.

use crate::design::linalg;

/// A rising function, with a mean of 0 and a variance of 1 over the table.
pub struct RankScale {
    /// Ascending values and their scores. It is linear between them, and level beyond.
    values: Vec<f64>,
    scores: Vec<f64>,
}

impl RankScale {
    /// From `values` that each stand for so many rows as its one of `weights`. `None` if they are all the same.
    pub fn of(values: &[f64], weights: &[f64]) -> Option<Self> {
        let total: f64 = weights.iter().sum();
        let mut order = linalg::descending(values);
        order.reverse();
        let mut scale = Self { values: Vec::new(), scores: Vec::new() };
        let (mut below, mut variance) = (0.0, 0.0);
        for ties in order.chunk_by(|&a, &b| values[a] == values[b]) {
            let share = ties.iter().map(|&at| weights[at]).sum::<f64>() / total;
            let centred_rank = below + 0.5 * share - 0.5;
            scale.values.push(values[ties[0]]);
            scale.scores.push(centred_rank);
            variance += share * centred_rank * centred_rank;
            below += share;
        }
        scale.scores.iter_mut().for_each(|score| *score /= variance.sqrt());
        (scale.values.len() > 1).then_some(scale)
    }

    pub fn score(&self, value: f64) -> f64 {
        let above = self.values.partition_point(|&own| own <= value).clamp(1, self.values.len() - 1);
        let (low, high) = (self.values[above - 1], self.values[above]);
        let share = ((value - low) / (high - low)).clamp(0.0, 1.0);
        self.scores[above - 1] + share * (self.scores[above] - self.scores[above - 1])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::assert_close;

    #[test]
    fn an_indicator_is_standardised_and_a_wild_value_counts_as_the_last() {
        let scale = RankScale::of(&[1.0, 0.0, 0.0], &[2.0, 5.0, 3.0]).unwrap();
        for (value, score) in [(0.0, -0.5), (1.0, 2.0), (0.2, 0.0), (1e9, 2.0), (-1e9, -0.5)] {
            assert_close(scale.score(value) + 1.0, score + 1.0, 1e-12);
        }
        assert!(RankScale::of(&[3.0, 3.0], &[1.0, 1.0]).is_none());
    }
}
