//! Weighted maximum likelihood for a generalised linear model with its canonical link, by Newton's method.

use crate::design::linalg::{self, Matrix, dot, solve, times, transposed_times};

/// Where the likelihood has a maximum, far fewer steps reach it. Where it has none, each step moves the linear predictor
/// by about 1, and these are too few to carry a variance below the rounding error.
const MAX_STEPS: usize = 30;
const MAX_HALVINGS: usize = 30;
/// The fit is done once no linear predictor moves by more than this share of its scale.
const TOLERANCE: f64 = 1e-8;

/// The distribution of the response.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Noise {
    Normal,
    Bernoulli,
    Poisson,
}

impl Noise {
    pub fn mean(self, predictor: f64) -> f64 {
        match self {
            Self::Normal => predictor,
            Self::Bernoulli => (1.0 + (-predictor).exp()).recip(),
            Self::Poisson => predictor.exp(),
        }
    }

    fn link(self, mean: f64) -> f64 {
        match self {
            Self::Normal => mean,
            Self::Bernoulli => (mean / (1.0 - mean)).ln(),
            Self::Poisson => mean.ln(),
        }
    }

    /// The variance at this `mean`, but for a common factor.
    pub fn variance(self, mean: f64) -> f64 {
        match self {
            Self::Normal => 1.0,
            Self::Bernoulli => mean * (1.0 - mean),
            Self::Poisson => mean,
        }
    }

    /// The nearest value that a mean can have.
    pub fn clamp(self, mean: f64) -> f64 {
        match self {
            Self::Normal => mean,
            Self::Bernoulli => mean.clamp(0.0, 1.0),
            Self::Poisson => mean.max(0.0),
        }
    }

    /// The negative log likelihood, but for a constant.
    fn loss(self, response: f64, predictor: f64) -> f64 {
        match self {
            Self::Normal => 0.5 * (response - predictor).powi(2),
            Self::Bernoulli => predictor.max(0.0) + (-predictor.abs()).exp().ln_1p() - response * predictor,
            Self::Poisson => predictor.exp() - response * predictor,
        }
    }
}

/// Rows in whitened coordinates.
pub struct Observations {
    pub terms: Matrix,
    pub offsets: Vec<f64>,
    /// The inverse variance of each row's response, but for a common factor.
    pub precisions: Vec<f64>,
    /// The chance that each row had of being here.
    pub chances: Vec<f64>,
    pub groups: Vec<usize>,
}

impl Observations {
    pub fn len(&self) -> usize {
        self.offsets.len()
    }

    pub fn weight(&self, row: usize) -> f64 {
        self.precisions[row] / self.chances[row]
    }

    pub fn predictors(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut predictors = times(&self.terms, coefficients);
        linalg::add_scaled(&mut predictors, 1.0, &self.offsets);
        predictors
    }

    /// Σ weight·value·x over the rows.
    fn weighted_sum(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let weighted: Vec<f64> = values.enumerate().map(|(row, value)| self.weight(row) * value).collect();
        transposed_times(&self.terms, &weighted)
    }
}

pub struct Regression {
    pub noise: Noise,
    /// The P of a penalty ½·βᵀPβ.
    pub penalty: Matrix,
    /// A row of it turns whitened coefficients into that of one of the user's terms.
    pub to_terms: Matrix,
}

/// The maximum of a likelihood.
pub struct Fitted {
    pub coefficients: Vec<f64>,
    pub means: Vec<f64>,
    /// The C with CᵀC = (Σ weight·variance·x xᵀ + P)⁻¹.
    pub inverse_root: Matrix,
}

/// The likelihood has no maximum, and rises for ever in this direction of the user's coefficients.
#[derive(Debug)]
pub struct Separation(pub Vec<f64>);

impl Regression {
    pub fn fit(&self, rows: &Observations, responses: &[f64]) -> Result<Fitted, Separation> {
        let mut step = vec![0.0; rows.terms.ncols()];
        let mut coefficients = self.start(rows, responses).ok_or_else(|| Separation(step.clone()))?;
        let least_scale = if self.noise == Noise::Normal { linalg::largest(responses.iter().copied()) } else { 1.0 };
        for _ in 0..MAX_STEPS {
            let predictors = rows.predictors(&coefficients);
            let means: Vec<f64> = predictors.iter().map(|&predictor| self.noise.mean(predictor)).collect();
            let Some(inverse_root) = self.inverse_root(rows, &means) else { break };
            let mut gradient = rows.weighted_sum(responses.iter().zip(&means).map(|(response, mean)| response - mean));
            linalg::add_scaled(&mut gradient, -1.0, &times(&self.penalty, &coefficients));
            step = solve(&inverse_root, &gradient);

            let is_small = |(change, now): (&f64, &f64)| change.abs() <= TOLERANCE * (least_scale + now.abs());
            if times(&rows.terms, &step).iter().zip(&predictors).all(is_small) {
                linalg::add_scaled(&mut coefficients, 1.0, &step);
                let means = self.means(rows, &coefficients);
                return Ok(Fitted { coefficients, means, inverse_root });
            }
            let Some(better) = self.descend(rows, responses, &coefficients, &step) else { break };
            coefficients = better;
        }
        Err(Separation(times(&self.to_terms, &step)))
    }

    pub fn means(&self, rows: &Observations, coefficients: &[f64]) -> Vec<f64> {
        rows.predictors(coefficients).into_iter().map(|predictor| self.noise.mean(predictor)).collect()
    }

    /// Least squares on the scale of the link, with each response taken halfway to their mean.
    fn start(&self, rows: &Observations, responses: &[f64]) -> Option<Vec<f64>> {
        let centre = responses.iter().sum::<f64>() / responses.len() as f64;
        let means: Vec<f64> = responses.iter().map(|response| 0.5 * (response + centre)).collect();
        let target = |(&mean, offset): (&f64, &f64)| self.noise.variance(mean) * (self.noise.link(mean) - offset);
        let sum = rows.weighted_sum(means.iter().zip(&rows.offsets).map(target));
        Some(solve(&self.inverse_root(rows, &means)?, &sum))
    }

    fn inverse_root(&self, rows: &Observations, means: &[f64]) -> Option<Matrix> {
        let weights: Vec<f64> = (0..rows.len()).map(|row| rows.weight(row) * self.noise.variance(means[row])).collect();
        let mut information = self.penalty.clone();
        linalg::add_weighted_gram(&mut information, &rows.terms, &weights);
        linalg::inverse_root(information)
    }

    /// Goes as much of the `step` as does not raise the loss by more than its rounding.
    fn descend(&self, rows: &Observations, responses: &[f64], from: &[f64], step: &[f64]) -> Option<Vec<f64>> {
        let loss_at = |coefficients: &[f64]| {
            let of_row = |(row, predictor)| rows.weight(row) * self.noise.loss(responses[row], predictor);
            let of_rows: f64 = rows.predictors(coefficients).into_iter().enumerate().map(of_row).sum();
            of_rows + 0.5 * dot(coefficients, &times(&self.penalty, coefficients))
        };
        let before = loss_at(from);
        let shortened = |halvings: usize| {
            let mut moved = from.to_vec();
            linalg::add_scaled(&mut moved, 0.5f64.powi(halvings as i32), step);
            moved
        };
        (0..MAX_HALVINGS).map(shortened).find(|moved| loss_at(moved) <= before + 1e-9 * before.abs())
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::design::testing::assert_close;

    /// An intercept and these `values`, in rows that were sure to be drawn.
    pub fn line(noise: Noise, values: &[f64]) -> (Regression, Observations) {
        let len = values.len();
        let terms = Matrix::from_fn(len, 2, |row, term| values[row].powi(term as i32));
        let (precisions, chances) = (vec![1.0; len], vec![1.0; len]);
        (
            Regression { noise, penalty: Matrix::zeros(2, 2), to_terms: Matrix::identity(2, 2) },
            Observations { terms, offsets: vec![0.0; len], precisions, chances, groups: vec![0; len] },
        )
    }

    #[test]
    fn two_arms_give_their_log_odds_ratio_and_their_log_rate_ratio() {
        let arms = [0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0];
        let responses = [1.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0];
        let (logistic, rows) = line(Noise::Bernoulli, &arms);
        assert_close(logistic.fit(&rows, &responses).unwrap().coefficients[1], 6f64.ln(), 1e-12);

        let (poisson, mut rows) = line(Noise::Poisson, &arms);
        rows.offsets[4..].fill(30.0);
        rows.chances[0] = 0.5;
        let ratio: f64 = (2.0 / 3.0) / (2.0 / 5.0);
        assert_close(poisson.fit(&rows, &responses).unwrap().coefficients[1], ratio.ln() - 30.0, 1e-12);
    }

    #[test]
    fn an_arm_without_events_is_separated_and_a_penalty_mends_that() {
        for noise in [Noise::Bernoulli, Noise::Poisson] {
            let (mut model, rows) = line(noise, &[0.0, 0.0, 0.0, 1.0, 1.0]);
            let responses = [1.0, 0.0, 1.0, 0.0, 0.0];
            let Separation(direction) = model.fit(&rows, &responses).err().unwrap();
            assert!(direction[0].abs() < 1e-6 && direction[1] < -0.9, "{direction:?}");
            model.penalty[(1, 1)] = 1.0;
            assert!(model.fit(&rows, &responses).is_ok());
        }
    }
}
