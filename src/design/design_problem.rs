//! A design problem on a few whitened rows: its information, objective and prices at given weights.

use super::feasible::FeasibleSet;
use super::linalg::{self, Matrix};
use super::objective::{Evaluation, Family, Objective};
use super::rows::Rows;
use super::whitening::Whitening;
use crate::runtime::monitor::Monitor;

/// What a problem on so many wide `rows` takes beside them: a whitened copy, one in single precision, and the square
/// matrices of a step.
pub fn working_bytes(rows: usize, width: usize) -> u64 {
    const SQUARE_MATRICES: usize = 12;
    Rows::bytes((rows + rows / 2 + SQUARE_MATRICES * width) as u64, width)
}

/// Maximise φ(fixed information + Σ uᵢyᵢyᵢᵀ) over the weights u.
#[derive(Clone, Debug)]
pub struct DesignProblem {
    /// The rows y whose weights are free.
    pub rows: Matrix,
    pub fixed_information: Matrix,
    pub objective: Objective,
}

impl DesignProblem {
    /// The problem on `rows` and `objective`, which are in the user's terms.
    pub fn new(whitening: &Whitening, rows: &Rows, objective: &Objective) -> Self {
        Self {
            rows: whitening.apply_to_rows(rows),
            fixed_information: Matrix::zeros(whitening.rank(), whitening.rank()),
            objective: objective.whitened(whitening),
        }
    }

    /// Adds the information of `rows`, each at a fixed `weight`.
    #[must_use]
    pub fn with_fixed_rows(mut self, whitening: &Whitening, rows: &Rows, weight: f64) -> Self {
        self.add_fixed_rows(whitening, rows, weight);
        self
    }

    pub fn add_fixed_rows(&mut self, whitening: &Whitening, rows: &Rows, weight: f64) {
        if !rows.is_empty() {
            self.fixed_information += linalg::gram(&whitening.apply_to_rows(rows)) * weight;
        }
    }

    /// The number of free rows.
    pub fn len(&self) -> usize {
        self.rows.nrows()
    }

    pub fn rank(&self) -> usize {
        self.rows.ncols()
    }

    pub fn family(&self) -> Family {
        self.objective.family()
    }

    /// The problem on the `chosen` rows, with the others fixed at their `weights`.
    pub fn restricted(&self, chosen: &[usize], weights: &[f64]) -> Self {
        let mut fixed_weights = weights.to_vec();
        for &i in chosen {
            fixed_weights[i] = 0.0;
        }
        self.on_rows(chosen, self.information(&fixed_weights))
    }

    /// The problem on the `chosen` rows, with this fixed information.
    pub fn on_rows(&self, chosen: &[usize], fixed_information: Matrix) -> Self {
        Self { rows: self.rows.select_rows(chosen), fixed_information, objective: self.objective.clone() }
    }

    /// M.
    pub fn information(&self, weights: &[f64]) -> Matrix {
        debug_assert_eq!(weights.len(), self.len());
        let mut information = self.fixed_information.clone();
        linalg::add_weighted_gram(&mut information, &self.rows, weights);
        information
    }

    /// The objective at `weights`, unless they are singular.
    pub fn evaluate(&self, weights: &[f64]) -> Option<Evaluation> {
        self.objective.evaluate(self.information(weights))
    }

    /// Replaces `counts` by what `swap` makes of them, for as long as that raises φ and up to so many `times`. Returns the
    /// objective then, unless the design is singular.
    ///
    /// Each rise is confirmed by factoring afresh, so that rounding cannot lead in a circle.
    pub fn swap_while_better(
        &self,
        counts: &mut Vec<f64>,
        times: usize,
        monitor: &Monitor,
        mut swap: impl FnMut(&[f64], &Evaluation) -> Option<Vec<f64>>,
    ) -> Option<Evaluation> {
        let mut current = self.evaluate(counts)?;
        for _ in (0..times).take_while(|_| !monitor.stopping()) {
            let Some(swapped) = swap(counts, &current) else { break };
            let Some(next) = self.evaluate(&swapped).filter(|next| next.value > current.value) else { break };
            (*counts, current) = (swapped, next);
        }
        Some(current)
    }

    /// The objective with a weight of 1 for each time that a row is among `picks`.
    pub fn evaluate_picks(&self, picks: &[usize]) -> Option<Evaluation> {
        self.evaluate(&self.counts_of(picks))
    }

    /// How often each row is among `picks`.
    pub fn counts_of(&self, picks: &[usize]) -> Vec<f64> {
        let mut counts = vec![0.0; self.len()];
        for &row in picks {
            counts[row] += 1.0;
        }
        counts
    }

    /// The price of each free row.
    pub fn prices(&self, evaluation: &Evaluation) -> Vec<f64> {
        linalg::mapped_row_squares(&self.rows, evaluation.factor())
    }

    /// The sum of the prices of the fixed information. With that of the weights, it makes n.
    pub fn fixed_price_sum(&self, evaluation: &Evaluation) -> f64 {
        if self.fixed_information.iter().all(|&entry| entry == 0.0) {
            return 0.0;
        }
        linalg::multiply(evaluation.factor(), &self.fixed_information).dot(evaluation.factor())
    }
}

/// What is known of some weights once their rows are priced.
pub struct PricedWeights {
    pub evaluation: Evaluation,
    pub prices: Vec<f64>,
    pub violation: f64,
}

impl PricedWeights {
    /// `None` if the weights are singular.
    pub fn new(problem: &DesignProblem, feasible: &FeasibleSet, weights: &[f64]) -> Option<Self> {
        let evaluation = problem.evaluate(weights)?;
        let prices = problem.prices(&evaluation);
        let violation = feasible.violation(&prices, weights);
        Some(Self { evaluation, prices, violation })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{assert_close, d_problem, problems, random_weights};

    #[test]
    fn prices_are_the_gradient_of_the_objective() {
        const STEP: f64 = 1e-6;
        for problem in (0..6).flat_map(|seed| problems(12, 4, seed)) {
            let weights = random_weights(12, 0);
            let prices = problem.prices(&problem.evaluate(&weights).unwrap());
            for (row, &price) in prices.iter().enumerate() {
                let value_at = |change: f64| {
                    let mut moved = weights.clone();
                    moved[row] += change;
                    problem.evaluate(&moved).unwrap().value
                };
                assert_close(price, (value_at(STEP) - value_at(-STEP)) / (2.0 * STEP), 1e-6);
            }
        }
    }

    #[test]
    fn the_weights_and_the_fixed_information_cost_n_together() {
        for problem in problems(12, 4, 1) {
            let weights = random_weights(12, 1);
            let evaluation = problem.evaluate(&weights).unwrap();
            let cost = linalg::dot(&problem.prices(&evaluation), &weights) + problem.fixed_price_sum(&evaluation);
            assert_close(cost, 4.0, 1e-10);
        }
    }

    #[test]
    fn restricting_the_problem_keeps_its_value() {
        for problem in problems(12, 4, 2) {
            let weights = random_weights(12, 2);
            let part = problem.restricted(&[1, 5], &weights).evaluate(&[weights[1], weights[5]]);
            assert_close(part.unwrap().value, problem.evaluate(&weights).unwrap().value, 1e-10);
        }
    }

    #[test]
    fn fewer_rows_than_terms_are_singular() {
        for seed in 0..50 {
            assert!(d_problem(12, 4, seed).evaluate_picks(&[0, 1, 2, 2]).is_none());
        }
    }
}
