//! From labelled rows to coefficients and their errors. docs/internals/method.md has the mathematics.
//!
//! After a design the fit is the `ordinary` one, whose errors rest on the model. After a sample it is `weighted`, and
//! its errors rest on the draw. A `working_model` then predicts the rows without a label, which takes out the part of the
//! error that the model's misfit causes.

mod kernel;
pub mod ordinary;
mod ranks;
pub mod regression;
pub mod weighted;
pub mod working_model;

use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

use super::linalg::Matrix;

/// Coefficients of the user's terms.
pub struct Estimate {
    pub coefficients: Vec<f64>,
    /// `None` if no row is left to estimate the noise from.
    pub covariance: Option<Matrix>,
    /// For each coefficient, the degrees of freedom of its variance. They are infinite if the dispersion is known.
    pub freedoms: Vec<f64>,
}

impl Estimate {
    pub fn standard_error(&self, term: usize) -> Option<f64> {
        Some(self.covariance.as_ref()?[(term, term)].sqrt())
    }

    /// Half the width of the interval that holds with the chance `level`.
    pub fn margin(&self, term: usize, level: f64) -> Option<f64> {
        /// From here on, Student's distribution is the normal one to five digits.
        const MANY: f64 = 1e6;
        let (freedom, share) = (self.freedoms[term], 0.5 + 0.5 * level);
        let student = StudentsT::new(0.0, 1.0, freedom).ok().filter(|_| freedom < MANY);
        let quantile = student.map_or_else(|| Normal::standard().inverse_cdf(share), |own| own.inverse_cdf(share));
        Some(quantile * self.standard_error(term)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::assert_close;

    #[test]
    fn margins_are_those_of_the_tables() {
        let freedoms = vec![1.0, 10.0, 99_000.0, f64::INFINITY];
        let estimate =
            Estimate { coefficients: vec![0.0; 4], covariance: Some(Matrix::identity(4, 4) * 4.0), freedoms };
        for (term, quantile) in [12.706205, 2.228139, 1.959988, 1.959964].into_iter().enumerate() {
            assert_close(estimate.margin(term, 0.95).unwrap(), 2.0 * quantile, 1e-5);
        }
    }
}
