//! The Newton matrix of the interior-point method, and solves with it.

use faer::Par;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};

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
        let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(problem.len(), Par::Seq, Default::default()));
        for regularisation in REGULARISATIONS {
            self.hessian.write_lower(&mut self.lower);
            for (j, barrier) in barrier.iter().enumerate() {
                self.lower[(j, j)] = self.lower[(j, j)] * (1.0 + regularisation) + barrier;
            }
            let matrix = linalg::view_mut(&mut self.lower);
            let stack = MemStack::new(&mut scratch);
            if cholesky_in_place(matrix, Default::default(), Par::Seq, stack, Default::default()).is_ok() {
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
