//! How precise the weighted fit to a sample is, if the model is true.

use crate::design::design_problem::DesignProblem;
use crate::design::linalg::{self, Matrix};
use crate::design::objective::Objective;
use crate::design::rows::Rows;
use crate::design::whitening::Whitening;

/// Sums of x xᵀ over the rows of a sample, in the coordinates of a whitening.
pub struct Information<'a> {
    whitening: &'a Whitening,
    rows: usize,
    /// Without the weights w, with w, and with w².
    plain: Matrix,
    weighted: Matrix,
    twice_weighted: Matrix,
}

impl<'a> Information<'a> {
    /// Each sum starts with the rows of `prior`, which have a weight of 1.
    pub fn new(whitening: &'a Whitening, prior: &Rows) -> Self {
        let start = linalg::gram(&whitening.apply_to_rows(prior));
        Self { whitening, rows: 0, plain: start.clone(), weighted: start.clone(), twice_weighted: start }
    }

    /// Takes in `rows`, and returns their positions from the farthest out to the most central.
    pub fn add(&mut self, rows: &Rows, weights: &[f64]) -> Vec<usize> {
        let whitened = DesignProblem::new(self.whitening, rows, &Objective::LogDet);
        let squares: Vec<f64> = weights.iter().map(|weight| weight * weight).collect();
        self.rows += rows.len();
        self.plain += whitened.information(&vec![1.0; rows.len()]);
        self.weighted += whitened.information(weights);
        self.twice_weighted += whitened.information(&squares);
        linalg::descending(&linalg::row_squares(&whitened.rows))
    }

    /// ln det(G/N) in the user's units, unless the rows are singular.
    pub fn log_det(&self) -> Option<f64> {
        Some(Objective::LogDet.evaluate(&self.plain / self.rows as f64)?.log_det + self.whitening.log_det_offset())
    }

    /// The square roots of the diagonal of (XᵀWX)⁻¹·XᵀW²X·(XᵀWX)⁻¹.
    pub fn standard_errors(&self) -> Option<Vec<f64>> {
        let inverse = linalg::gram(&Objective::LogDet.evaluate(self.weighted.clone())?.inverse_root);
        let middle_root = linalg::cholesky(self.twice_weighted.clone())?.transpose();
        Some(self.whitening.standard_errors(&linalg::multiply(&middle_root, &inverse)))
    }
}
