//! A design problem on a few whitened rows: its information, objective and prices at given weights.

use super::linalg::{self, Matrix};
use super::objective::{Evaluation, Family, Objective};
use super::rows::Rows;
use super::whitening::Whitening;

/// The rows that are handled at a time, where a second copy of all would take too much memory.
const CHUNK_ROWS: usize = 2048;
/// M counts as singular if its variance inflation factors Mⱼⱼ·(M⁻¹)ⱼⱼ add up to this.
const SINGULAR_INFLATION: f64 = 1e14;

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
        self.fixed_information += linalg::gram(&whitening.apply_to_rows(rows)) * weight;
        self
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
        let support: Vec<usize> = (0..self.len()).filter(|&i| weights[i] > 0.0).collect();
        let mut information = self.fixed_information.clone();
        for chunk in support.chunks(CHUNK_ROWS) {
            let roots: Vec<f64> = chunk.iter().map(|&i| weights[i].sqrt()).collect();
            let scaled = Matrix::from_fn(chunk.len(), self.rank(), |i, j| self.rows[(chunk[i], j)] * roots[i]);
            information += linalg::gram(&scaled);
        }
        information
    }

    /// The objective at `weights`, unless they are singular.
    pub fn evaluate(&self, weights: &[f64]) -> Option<Evaluation> {
        let information = self.information(weights);
        let diagonal = information.diagonal();
        let root = information.cholesky()?.unpack();
        let inverse_root = linalg::lower_inverse(&root)?;
        // The pivots would not do as a test: rounding can leave all of them large in a singular matrix.
        let inflation: f64 = (0..self.rank()).map(|j| diagonal[j] * inverse_root.column(j).norm_squared()).sum();
        if inflation >= SINGULAR_INFLATION {
            return None;
        }
        Some(self.objective.evaluate(inverse_root, 2.0 * linalg::triangular_log_det(&root)))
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
        let factor = linalg::view(&evaluation.factor).transpose();
        let mut prices = Vec::with_capacity(self.len());
        for first in (0..self.len()).step_by(CHUNK_ROWS) {
            let chunk = linalg::view(&self.rows).subrows(first, CHUNK_ROWS.min(self.len() - first));
            prices.extend(linalg::row_squares(&linalg::product(chunk, factor)));
        }
        prices
    }

    /// What the fixed information costs at these prices. With the cost of the weights, that makes n.
    pub fn fixed_cost(&self, evaluation: &Evaluation) -> f64 {
        (&evaluation.factor * &self.fixed_information).dot(&evaluation.factor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::testing::{assert_close, d_problem, problems, random_weights};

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
            let cost = linalg::dot(&problem.prices(&evaluation), &weights) + problem.fixed_cost(&evaluation);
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
