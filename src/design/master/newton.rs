//! The Newton matrix of the interior-point method, and solves with it.

use super::hessian::Hessian;
use crate::design::design_problem::DesignProblem;
use crate::design::linalg::{self, Matrix, add_scaled, dot};
use crate::design::objective::Evaluation;

/// Copies of a row, and rows on a grid, make the Hessian singular. Its diagonal is raised by the first
/// of these shares with which it can be factored.
const REGULARISATIONS: [f64; 3] = [1e-13, 1e-10, 1e-7];
/// With more equalities, one inverse is quicker than a solve for each.
const MOST_SINGLE_SOLVES: usize = 12;

/// The negated Hessian plus the diagonal of the barrier.
pub struct NewtonMatrix {
    hessian: Hessian,
    /// The matrix and then its Cholesky factor, in the lower triangle.
    lower: Matrix,
    /// A, with a column for each equality.
    equalities: Matrix,
    /// The solution for each of those columns: how the weights respond to its λ.
    responses: Matrix,
    /// A C with CᵀC = S⁻¹, where S says how Aᵀu responds.
    inverse_root_of_sums: Matrix,
}

impl NewtonMatrix {
    pub fn new(problem: &DesignProblem, equalities: Matrix) -> Self {
        Self {
            hessian: Hessian::new(problem.family()),
            lower: Matrix::zeros(problem.len(), problem.len()),
            responses: equalities.clone(),
            equalities,
            inverse_root_of_sums: Matrix::zeros(0, 0),
        }
    }

    /// Factors the matrix at `evaluation`. Returns whether that was possible.
    pub fn factor(&mut self, problem: &DesignProblem, evaluation: &Evaluation, barrier: &[f64]) -> bool {
        self.hessian.move_to(problem, evaluation);
        for regularisation in REGULARISATIONS {
            self.hessian.write_lower(&mut self.lower);
            for (j, barrier) in barrier.iter().enumerate() {
                self.lower[(j, j)] = self.lower[(j, j)] * (1.0 + regularisation) + barrier;
            }
            if linalg::cholesky_in_place(&mut self.lower) && self.find_responses().is_some() {
                return true;
            }
        }
        false
    }

    fn find_responses(&mut self) -> Option<()> {
        let count = self.equalities.ncols();
        if count <= MOST_SINGLE_SOLVES {
            for at in 0..count {
                let response = self.solve(linalg::column(&self.equalities, at).to_vec());
                self.responses.column_mut(at).copy_from_slice(&response);
            }
        } else {
            self.lower.fill_upper_triangle(0.0, 1);
            let inverse = linalg::lower_inverse(&self.lower)?;
            let halfway = linalg::multiply(&inverse, &self.equalities);
            self.responses = linalg::product(linalg::view(&inverse).transpose(), linalg::view(&halfway));
        }
        let of_sums = linalg::product(linalg::view(&self.equalities).transpose(), linalg::view(&self.responses));
        self.inverse_root_of_sums = linalg::inverse_root(of_sums)?;
        Some(())
    }

    /// Aᵀ·`values`.
    pub fn sums(&self, values: &[f64]) -> Vec<f64> {
        linalg::transposed_times(&self.equalities, values)
    }

    /// The change of the weights for this `residual`, and that of A·λ, which gives each equality what it is `lacking`.
    pub fn step(&self, residual: Vec<f64>, lacking: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut weights = self.solve(residual);
        let mut excess = self.sums(&weights);
        add_scaled(&mut excess, -1.0, lacking);
        let mut thresholds = vec![0.0; weights.len()];
        for (at, change) in linalg::solve(&self.inverse_root_of_sums, &excess).into_iter().enumerate() {
            add_scaled(&mut weights, -change, linalg::column(&self.responses, at));
            add_scaled(&mut thresholds, change, linalg::column(&self.equalities, at));
        }
        (weights, thresholds)
    }

    /// The solution for the right-hand side `x`, by substitution forward and back.
    fn solve(&self, mut x: Vec<f64>) -> Vec<f64> {
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                for j in 0..x.len() {
                    let column = linalg::column(&self.lower, j);
                    x[j] /= column[j];
                    let solved = x[j];
                    add_scaled(&mut x[j + 1..], -solved, &column[j + 1..]);
                }
                for j in (0..x.len()).rev() {
                    let column = linalg::column(&self.lower, j);
                    x[j] = (x[j] - dot(&column[j + 1..], &x[j + 1..])) / column[j];
                }
            },
        );
        x
    }
}
