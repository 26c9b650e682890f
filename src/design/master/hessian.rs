//! The curvature of the objective in the weights, for Newton's method.
//!
//! With K = Y·M⁻¹·Yᵀ, the Hessian of ln det M is −K∘K. That of a trace is −2·K∘P, where P is the like
//! matrix whose diagonal is the prices, plus a term of rank one that is left out: it is the product
//! of the prices with themselves, and so has no effect on the active rows' differences at the optimum.

use crate::design::design_problem::DesignProblem;
use crate::design::linalg::{self, Matrix, lower_products};
use crate::design::objective::{Evaluation, Family};

/// The negated Hessian at one point. It keeps its room from one point to the next.
pub struct Hessian {
    family: Family,
    /// The rows in coordinates where M is the identity.
    whitened_rows: Matrix,
    /// For a trace, the lower triangle of 2·P.
    price_products: Matrix,
}

impl Hessian {
    pub fn new(family: Family) -> Self {
        Self { family, whitened_rows: Matrix::zeros(0, 0), price_products: Matrix::zeros(0, 0) }
    }

    pub fn move_to(&mut self, problem: &DesignProblem, evaluation: &Evaluation) {
        self.whitened_rows = linalg::map_rows(&problem.rows, &evaluation.inverse_root);
        if self.family == Family::Trace {
            self.price_products.resize_mut(problem.len(), problem.len(), 0.0);
            lower_products(&mut self.price_products, &linalg::map_rows(&problem.rows, evaluation.factor()), 2.0);
        }
    }

    /// Writes the lower triangle to `out`.
    pub fn write_lower(&self, out: &mut Matrix) {
        lower_products(out, &self.whitened_rows, 1.0);
        let order = out.nrows();
        for (j, column) in out.as_mut_slice().chunks_mut(order).enumerate() {
            match self.family {
                Family::LogDet => {
                    for entry in &mut column[j..] {
                        *entry *= *entry;
                    }
                }
                Family::Trace => {
                    for (entry, other) in column[j..].iter_mut().zip(&linalg::column(&self.price_products, j)[j..]) {
                        *entry *= other;
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{assert_close, problems, random_weights};

    #[test]
    fn the_hessian_is_the_derivative_of_the_prices() {
        const STEP: f64 = 1e-6;
        for problem in (0..3).flat_map(|seed| problems(9, 3, seed)) {
            let weights = random_weights(9, 0);
            let prices_at = |row: usize, change: f64| {
                let mut moved = weights.clone();
                moved[row] += change;
                problem.prices(&problem.evaluate(&moved).unwrap())
            };
            let prices = prices_at(0, 0.0);
            let mut hessian = Hessian::new(problem.family());
            let mut lower = Matrix::zeros(9, 9);
            hessian.move_to(&problem, &problem.evaluate(&weights).unwrap());
            hessian.write_lower(&mut lower);
            for j in 0..9 {
                for i in j..9 {
                    let slope = (prices_at(j, STEP)[i] - prices_at(j, -STEP)[i]) / (2.0 * STEP);
                    let left_out = if problem.family() == Family::Trace { prices[i] * prices[j] / 3.0 } else { 0.0 };
                    assert_close(left_out - lower[(i, j)], slope, 1e-5);
                }
            }
        }
    }
}
