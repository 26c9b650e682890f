//! The fit to the rows of a design, with errors that hold if the model is true, and a test of that.

use std::collections::HashMap;

use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor};

use super::Estimate;
use super::regression::{Fitted, Noise, Observations, Regression};
use crate::design::linalg::{self, Matrix, Span, dot, times};
use crate::design::rows::hash_values;

/// A test rejects at this chance.
pub const SIGNIFICANCE: f64 = 0.05;
/// A test of curvature adds at most so many squares.
const MAX_SQUARES: usize = 30;
/// With less than this share of its square outside the model, a column adds nothing to it.
const LEAST_NEW_SHARE: f64 = 1e-10;

pub struct Ordinary {
    pub estimate: Estimate,
    /// The variance of a response over what its [`Noise`] says.
    pub dispersion: Option<f64>,
    pub misfit: Option<Misfit>,
}

/// A test of the lack of fit.
pub struct Misfit {
    /// Whether the test compares with the scatter among replicates. If not, it compares with a model that has squares.
    pub uses_replicates: bool,
    pub p_value: f64,
}

/// So many coefficients are `free` of the penalty. With a penalty, the errors are those of the Bayesian posterior.
pub fn estimate(model: &Regression, rows: &Observations, responses: &[f64], fit: &Fitted, free: usize) -> Ordinary {
    let spread = |row: usize| model.noise.variance(fit.means[row]).max(f64::MIN_POSITIVE) / rows.precisions[row];
    let pearson: Vec<f64> = (0..rows.len()).map(|row| (responses[row] - fit.means[row]) / spread(row).sqrt()).collect();
    let squares = dot(&pearson, &pearson) + dot(&fit.coefficients, &times(&model.penalty, &fit.coefficients));
    let left = rows.len().saturating_sub(free) as f64;
    let is_dispersed = || ChiSquared::new(left).is_ok_and(|own| own.sf(squares) < SIGNIFICANCE);
    let is_estimated = model.noise == Noise::Normal || (model.noise == Noise::Poisson && is_dispersed());
    let dispersion = if is_estimated { (left > 0.0).then(|| squares / left) } else { Some(1.0) };

    let terms = fit.coefficients.len();
    let unit_covariance = linalg::gram(&linalg::map_rows(&fit.inverse_root, &model.to_terms));
    let estimate = Estimate {
        coefficients: times(&model.to_terms, &fit.coefficients),
        covariance: dispersion.map(|dispersion| unit_covariance * dispersion),
        freedoms: vec![if is_estimated { left } else { f64::INFINITY }; terms],
    };
    // Residuals that are mere rounding would fail any test.
    let can_test = free == terms && squares > 1e-24 * dot(responses, responses);
    let of_replicates = || against_replicates(rows, responses, squares).filter(|_| model.noise == Noise::Normal);
    let of_squares = || against_squares(model.noise, rows, fit, &pearson, is_estimated);
    Ordinary { estimate, dispersion, misfit: can_test.then(|| of_replicates().or_else(of_squares)).flatten() }
}

/// The classical F test. The model leaves the sum of squares `left`.
fn against_replicates(rows: &Observations, responses: &[f64], left: f64) -> Option<Misfit> {
    let mut by_terms: HashMap<u64, Vec<usize>> = HashMap::new();
    for row in 0..rows.len() {
        let key = hash_values(rows.terms.row(row).iter().copied().chain([rows.offsets[row]]));
        by_terms.entry(key).or_default().push(row);
    }
    let mut sets: Vec<Vec<usize>> = by_terms.into_values().collect();
    sets.sort_unstable();
    let scatter = |set: &Vec<usize>| {
        let (weights, values) = (linalg::select(&rows.precisions, set), linalg::select(responses, set));
        let mean = dot(&weights, &values) / weights.iter().sum::<f64>();
        values.iter().zip(&weights).map(|(value, weight)| weight * (value - mean).powi(2)).sum::<f64>()
    };
    let pure_error: f64 = sets.iter().map(scatter).sum();
    // A single pair of replicates says too little of the noise.
    let within = Some(rows.len() - sets.len()).filter(|&within| within > 1)?;
    let p_value = f_test((left - pure_error, sets.len().checked_sub(rows.terms.ncols())?), (pure_error, within))?;
    Some(Misfit { uses_replicates: true, p_value })
}

/// The score test for adding the squares of the linear predictor and of the whitened terms.
fn against_squares(
    noise: Noise,
    rows: &Observations,
    fit: &Fitted,
    pearson: &[f64],
    is_scaled: bool,
) -> Option<Misfit> {
    let (len, terms) = rows.terms.shape();
    let predictors = times(&rows.terms, &fit.coefficients);
    let roots: Vec<f64> = (0..len).map(|row| (rows.precisions[row] * noise.variance(fit.means[row])).sqrt()).collect();
    let mut span = Span::empty(len);
    let mut extend = |count: usize, most: usize, value: &dyn Fn(usize, usize) -> f64| {
        let columns = Matrix::from_fn(count, len, |column, row| roots[row] * value(row, column));
        span.extend(columns, |square| LEAST_NEW_SHARE * square, most).len()
    };
    let own = extend(terms, terms, &|row, term| rows.terms[(row, term)]);
    let most = MAX_SQUARES.min((len - terms) / 2);
    let mut added = extend(1, most.min(1), &|row, _| predictors[row].powi(2));
    added += extend(terms, most - added, &|row, term| rows.terms[(row, term)].powi(2));

    let components = times(&span.directions_from(own).to_matrix(), pearson);
    let explained = dot(&components, &components);
    let p_value = if is_scaled {
        f_test((explained, added), (dot(pearson, pearson) - explained, len - terms - added))?
    } else {
        ChiSquared::new(added as f64).ok()?.sf(explained)
    };
    Some(Misfit { uses_replicates: false, p_value })
}

/// Each argument is a sum of squares and its degrees of freedom.
fn f_test(between: (f64, usize), within: (f64, usize)) -> Option<f64> {
    let distribution = FisherSnedecor::new(between.1 as f64, within.1 as f64).ok()?;
    let ratio = (between.0.max(0.0) / between.1 as f64) / (within.0.max(0.0) / within.1 as f64);
    (!ratio.is_nan()).then(|| distribution.sf(ratio.min(1e100)))
}

#[cfg(test)]
mod tests {
    use super::super::regression::tests::line;
    use super::*;
    use crate::design::testing::assert_close;

    fn fit_of(noise: Noise, values: &[f64], responses: &[f64]) -> Ordinary {
        let (model, rows) = line(noise, values);
        estimate(&model, &rows, responses, &model.fit(&rows, responses).unwrap(), 2)
    }

    #[test]
    fn replicates_give_the_classical_test_and_single_rows_that_of_a_square() {
        // The pure error is 6 on 3 degrees of freedom and the misfit 12 on 1, so F is 6.
        let fit = fit_of(Noise::Normal, &[-1.0, -1.0, 0.0, 0.0, 1.0, 1.0], &[2.0, 4.0, -1.0, 1.0, 2.0, 4.0]);
        assert_close(fit.dispersion.unwrap(), 18.0 / 4.0, 1e-12);
        assert_close(fit.estimate.standard_error(1).unwrap(), (4.5f64 / 4.0).sqrt(), 1e-12);
        assert!(fit.misfit.as_ref().unwrap().uses_replicates);
        assert_close(fit.misfit.unwrap().p_value, 0.091721, 1e-5);

        // The square explains 14 of 24, so F is 2.8 on 1 and 2 degrees of freedom.
        let fit = fit_of(Noise::Normal, &[-2.0, -1.0, 0.0, 1.0, 2.0], &[1.0, 1.0, -2.0, -3.0, 3.0]);
        assert_close(fit.misfit.unwrap().p_value, 1.0 - (2.8f64 / 4.8).sqrt(), 1e-9);
    }

    #[test]
    fn as_many_rows_as_terms_leave_no_error_and_scattered_counts_widen_theirs() {
        let saturated = fit_of(Noise::Normal, &[0.0, 2.0], &[1.0, 5.0]);
        assert_close(saturated.estimate.coefficients[1], 2.0, 1e-12);
        assert!(saturated.estimate.covariance.is_none() && saturated.misfit.is_none());

        let arms = [0.0, 0.0, 1.0, 1.0];
        assert_eq!(fit_of(Noise::Poisson, &arms, &[9.0, 11.0, 19.0, 21.0]).dispersion, Some(1.0));
        assert_close(fit_of(Noise::Poisson, &arms, &[0.0, 20.0, 0.0, 40.0]).dispersion.unwrap(), 30.0, 1e-9);
    }
}
