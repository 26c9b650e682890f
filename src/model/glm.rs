//! The row weights of a generalised linear model, at coefficients that the user gives.
//!
//! With the canonical link, a row carries the information v·x xᵀ, where v is the variance of its response.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::design::fitting::regression::Noise;
use crate::design::linalg::add_scaled;
use crate::io::batch::Batch;
use crate::runtime::settings::Glm;

/// It is a part of `ellipsoid.json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GlmWeights {
    pub family: Glm,
    /// One for each term.
    pub coefficients: Vec<f64>,
}

impl Glm {
    pub(crate) fn noise(self) -> Noise {
        match self {
            Self::Logistic => Noise::Bernoulli,
            Self::Poisson => Noise::Poisson,
        }
    }
}

impl GlmWeights {
    /// The standard deviation of the response in each row of `batch`, whose first slots are the terms.
    pub fn deviations(&self, batch: &Batch, offset_slots: Range<usize>) -> Vec<f64> {
        let mut predictors = vec![0.0; batch.len()];
        for (term, &coefficient) in self.coefficients.iter().enumerate() {
            add_scaled(&mut predictors, coefficient, batch.column(term));
        }
        for slot in offset_slots {
            add_scaled(&mut predictors, 1.0, batch.column(slot));
        }
        predictors.into_iter().map(|predictor| deviation(self.family, predictor)).collect()
    }
}

fn deviation(family: Glm, predictor: f64) -> f64 {
    match family {
        Glm::Logistic => {
            // This is √(p·(1 − p)) in a form that keeps its digits where p is all but 1.
            let root_of_odds = (-0.5 * predictor.abs()).exp();
            root_of_odds / (1.0 + root_of_odds * root_of_odds)
        }
        Glm::Poisson => (0.5 * predictor).exp(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_deviation_is_the_root_of_the_variance_also_far_out() {
        let p = 1.0 / (1.0 + (-0.7f64).exp());
        assert!((deviation(Glm::Logistic, 0.7).powi(2) - p * (1.0 - p)).abs() < 1e-16);
        assert!((deviation(Glm::Logistic, 100.0).ln() + 50.0).abs() < 1e-12);
        assert!((deviation(Glm::Poisson, 3f64.ln()).powi(2) - 3.0).abs() < 1e-14);
    }
}
