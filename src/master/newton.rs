//! The Newton matrix of the interior-point method, and solves with it.

use crate::geometry::design_problem::DesignProblem;
use crate::geometry::hessian::Hessian;
use crate::geometry::linalg::{self, Matrix, add_scaled, dot};
use crate::geometry::objective::Evaluation;

/// Copies of a row, and rows on a grid, make the Hessian singular. Its diagonal is raised by the first
/// of these shares with which it can be factored.
const REGULARISATIONS: [f64; 3] = [1e-13, 1e-10, 1e-7];

/// The negated Hessian plus the diagonal of the barrier.
pub struct NewtonMatrix {
    hessian: Hessian,
    /// The matrix and then its Cholesky factor, in the lower triangle.
    lower: Matrix,
}

impl NewtonMatrix {
    pub fn new(problem: &DesignProblem) -> Self {
        Self { hessian: Hessian::new(problem.family()), lower: Matrix::zeros(problem.len(), problem.len()) }
    }

    /// Factors the matrix at `evaluation`. Returns whether that was possible.
    pub fn factor(&mut self, problem: &DesignProblem, evaluation: &Evaluation, barrier: &[f64]) -> bool {
        self.hessian.move_to(problem, evaluation);
        for regularisation in REGULARISATIONS {
            self.hessian.write_lower(&mut self.lower);
            for (j, barrier) in barrier.iter().enumerate() {
                self.lower[(j, j)] = self.lower[(j, j)] * (1.0 + regularisation) + barrier;
            }
            if linalg::cholesky_in_place(&mut self.lower) {
                return true;
            }
        }
        false
    }

    /// The solution for the right-hand side `x`, by substitution forward and back.
    pub fn solve(&self, mut x: Vec<f64>) -> Vec<f64> {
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
