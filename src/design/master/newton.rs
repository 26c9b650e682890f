//! The Newton matrix of the interior-point method, and solves with it.

use crate::design::design_problem::DesignProblem;
use crate::design::hessian::Hessian;
use crate::design::linalg::{self, Matrix, add_scaled, dot};
use crate::design::objective::Evaluation;
use crate::design::quota::sums_by_group;

/// Copies of a row, and rows on a grid, make the Hessian singular. Its diagonal is raised by the first
/// of these shares with which it can be factored.
const REGULARISATIONS: [f64; 3] = [1e-13, 1e-10, 1e-7];
/// With more groups, one inverse is quicker than a solve for each.
const MOST_SINGLE_SOLVES: usize = 12;

/// The negated Hessian plus the diagonal of the barrier.
pub struct NewtonMatrix {
    hessian: Hessian,
    /// The matrix and then its Cholesky factor, in the lower triangle.
    lower: Matrix,
    /// The group of each row.
    groups: Vec<usize>,
    /// For each group, the solution for a column of ones on its rows: how the weights respond to its λ.
    responses: Matrix,
    /// A C with CᵀC = S⁻¹, where S says how the groups' sums respond.
    inverse_root_of_sums: Matrix,
}

impl NewtonMatrix {
    /// The rows of `problem` are in these of so many groups.
    pub fn new(problem: &DesignProblem, groups: Vec<usize>, group_count: usize) -> Self {
        Self {
            hessian: Hessian::new(problem.family()),
            lower: Matrix::zeros(problem.len(), problem.len()),
            groups,
            responses: Matrix::zeros(problem.len(), group_count),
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
        let (rows, group_count) = self.responses.shape();
        if group_count <= MOST_SINGLE_SOLVES {
            for group in 0..group_count {
                let response = self.solve(self.groups.iter().map(|&own| f64::from(own == group)).collect());
                self.responses.column_mut(group).copy_from_slice(&response);
            }
        } else {
            self.lower.fill_upper_triangle(0.0, 1);
            let inverse = linalg::lower_inverse(&self.lower)?;
            let mut halfway = Matrix::zeros(rows, group_count);
            for (row, &group) in self.groups.iter().enumerate() {
                add_scaled(&mut halfway.as_mut_slice()[group * rows..][..rows], 1.0, linalg::column(&inverse, row));
            }
            self.responses = linalg::product(linalg::view(&inverse).transpose(), linalg::view(&halfway));
        }
        let sums = (0..group_count).flat_map(|group| self.sums(linalg::column(&self.responses, group)));
        let root = linalg::cholesky(Matrix::from_iterator(group_count, group_count, sums))?;
        self.inverse_root_of_sums = linalg::lower_inverse(&root)?;
        Some(())
    }

    /// The sum of `values` in each group.
    pub fn sums(&self, values: &[f64]) -> Vec<f64> {
        sums_by_group(self.responses.ncols(), &self.groups, values.iter().copied())
    }

    /// The change of the weights for this `residual`, and that of each λ, which moves by as much as gives its group's
    /// sum what it is `lacking`.
    pub fn step(&self, residual: Vec<f64>, lacking: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut weights = self.solve(residual);
        let mut excess = self.sums(&weights);
        add_scaled(&mut excess, -1.0, lacking);
        let root = &self.inverse_root_of_sums;
        let mut halfway = vec![0.0; excess.len()];
        linalg::multiply_vector(root, &excess, &mut halfway);
        let thresholds: Vec<f64> = (0..excess.len()).map(|group| dot(linalg::column(root, group), &halfway)).collect();
        for (group, change) in thresholds.iter().enumerate() {
            add_scaled(&mut weights, -change, linalg::column(&self.responses, group));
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
