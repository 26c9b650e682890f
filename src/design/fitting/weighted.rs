//! The fit to all rows as a sample estimates it. Its errors come from the draw, and hold whatever the true model is.

use super::Estimate;
use super::regression::{Fitted, Noise, Observations, Regression};
use crate::design::linalg::{self, Matrix, times};

/// The rows that are handled at a time.
const CHUNK_ROWS: usize = 2048;
/// The penalty on each whitened coefficient of the chance of getting a label.
const RESPONSE_PENALTY: f64 = 4.0;
/// A row with a higher leverage is all but fitted by a term of its own, so its residual tells nothing.
pub const MAX_LEVERAGE: f64 = 1.0 - 1e-6;

/// Labelled rows, and the weighted fit to them.
#[derive(Clone, Copy)]
pub struct Labelled<'a> {
    pub model: &'a Regression,
    pub rows: &'a Observations,
    pub responses: &'a [f64],
    pub fit: &'a Fitted,
}

/// What a working model says of the labelled rows and of a larger sample, the pool.
pub struct Predictions {
    pub of_labelled: Vec<f64>,
    /// The residual of each labelled row, had the working model not seen it.
    pub left_out: Vec<f64>,
    pub of_pool: Vec<f64>,
}

/// A sandwich: the sum of each row's squared influence on the coefficients.
struct Sandwich {
    covariance: Matrix,
    /// For each coefficient, the variance of its estimated variance, in units of its one of `scales`.
    doubts: Vec<f64>,
    scales: Vec<f64>,
}

impl Labelled<'_> {
    pub fn plain(self) -> Estimate {
        let leverages = self.leverages();
        let left_out = |row: usize| match leverages[row] {
            ..MAX_LEVERAGE => (self.responses[row] - self.fit.means[row]) / (1.0 - leverages[row]),
            _ => 0.0,
        };
        let left_out: Vec<f64> = (0..self.rows.len()).map(left_out).collect();
        self.sandwich(&left_out).into_estimate(times(&self.model.to_terms, &self.fit.coefficients), self.rows.len())
    }

    /// The weighted fit, less the error that the same rows make in a fit to the predictions. `None` unless that beats
    /// the `plain` one.
    pub fn assisted(self, pool: &Observations, predictions: &Predictions, plain: &Estimate) -> Option<Estimate> {
        let on_labelled = self.model.fit(self.rows, &predictions.of_labelled).ok()?;
        let on_pool = self.model.fit(pool, &predictions.of_pool).ok()?;
        let mut coefficients = self.fit.coefficients.clone();
        linalg::add_scaled(&mut coefficients, 1.0, &on_pool.coefficients);
        linalg::add_scaled(&mut coefficients, -1.0, &on_labelled.coefficients);

        let mut sandwich = self.sandwich(&predictions.left_out);
        let residuals: Vec<f64> =
            predictions.of_pool.iter().zip(&on_pool.means).map(|(own, mean)| own - mean).collect();
        sandwich.add(self.model, pool, &on_pool, &residuals);
        let assisted = sandwich.into_estimate(times(&self.model.to_terms, &coefficients), self.rows.len());

        let ratio = |term: usize| Some((assisted.standard_error(term)? / plain.standard_error(term)?).powi(2));
        let ratios: Vec<f64> = (0..coefficients.len()).filter_map(ratio).filter(|ratio| ratio.is_finite()).collect();
        (ratios.iter().sum::<f64>() < ratios.len() as f64).then_some(assisted)
    }

    fn leverages(self) -> Vec<f64> {
        let squares = linalg::mapped_row_squares(&self.rows.terms, &self.fit.inverse_root);
        let information = |row: usize| self.rows.weight(row) * self.model.noise.variance(self.fit.means[row]);
        squares.into_iter().enumerate().map(|(row, square)| square * information(row)).collect()
    }

    /// A row's residual counts as at least its leverage's share of the usual one. Otherwise a term that rests on a few
    /// rows would seem precise whenever those happen to agree.
    fn sandwich(self, left_out: &[f64]) -> Sandwich {
        let Self { model, rows, fit, .. } = self;
        let all = 0..rows.len();
        let variances: Vec<f64> = fit.means.iter().map(|&mean| model.noise.variance(mean)).collect();
        let seen: f64 = all.clone().map(|row| rows.weight(row) * left_out[row].powi(2)).sum();
        let dispersion = seen / all.clone().map(|row| variances[row] / rows.chances[row]).sum::<f64>();
        let leverages = self.leverages();
        let least = |row: usize| (leverages[row] * dispersion * variances[row] / rows.precisions[row]).sqrt();
        let residuals: Vec<f64> = all.map(|row| left_out[row].abs().max(least(row)).copysign(left_out[row])).collect();

        let terms = fit.coefficients.len();
        let unit_errors = linalg::row_lengths(&linalg::map_rows(&model.to_terms, &fit.inverse_root));
        let scales = unit_errors.iter().map(|error| error * dispersion.sqrt()).collect();
        let mut sandwich = Sandwich { covariance: Matrix::zeros(terms, terms), doubts: vec![0.0; terms], scales };
        sandwich.add(model, rows, fit, &residuals);
        sandwich
    }
}

impl Sandwich {
    /// Adds the variance of drawing `rows`. One that was sure to be drawn adds none. Each group has a fixed number of
    /// rows, so only the scatter within it counts.
    fn add(&mut self, model: &Regression, rows: &Observations, fit: &Fitted, residuals: &[f64]) {
        let terms = fit.coefficients.len();
        let score = |row: usize, term: usize| rows.weight(row) * residuals[row] * rows.terms[(row, term)];
        let groups = rows.groups.iter().max().map_or(0, |last| last + 1);
        let (mut counts, mut misses) = (vec![0.0; groups], vec![0.0; groups]);
        let mut sums = Matrix::zeros(terms, groups);
        for (row, &group) in rows.groups.iter().enumerate().filter(|&(row, _)| rows.chances[row] < 1.0) {
            let miss = 1.0 - rows.chances[row];
            counts[group] += 1.0;
            misses[group] += miss;
            (0..terms).for_each(|term| sums[(term, group)] += miss * score(row, term));
        }
        let scatter = |row: usize, term: usize| {
            let (group, miss) = (rows.groups[row], (1.0 - rows.chances[row]).max(0.0));
            let count: f64 = counts[group];
            if count < 2.0 {
                return miss.sqrt() * score(row, term);
            }
            (miss * count / (count - 1.0)).sqrt() * (score(row, term) - sums[(term, group)] / misses[group])
        };
        let to_influence = linalg::multiply(&model.to_terms, &linalg::gram(&fit.inverse_root));
        let mut powers = vec![[0.0; 2]; terms];
        for first in (0..rows.len()).step_by(CHUNK_ROWS) {
            let scatters = Matrix::from_fn(CHUNK_ROWS.min(rows.len() - first), terms, |at, j| scatter(first + at, j));
            let influences = linalg::map_rows(&scatters, &to_influence);
            self.covariance += linalg::gram(&influences);
            for (term, [second, fourth]) in powers.iter_mut().enumerate() {
                for (influence, chance) in linalg::column(&influences, term).iter().zip(&rows.chances[first..]) {
                    let square = (influence / self.scales[term]).powi(2);
                    *second += (1.0 - chance) * square;
                    *fourth += (1.0 - chance) * square * square;
                }
            }
        }
        // The variance is itself a sum over the sample, so the same rule gives its own.
        let all_misses = misses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        for (doubt, [second, fourth]) in self.doubts.iter_mut().zip(powers) {
            *doubt += fourth - second * second / all_misses;
        }
    }

    /// By Satterthwaite's rule, an interval is the wider the fewer rows decide its variance.
    fn into_estimate(self, coefficients: Vec<f64>, labels: usize) -> Estimate {
        let most = labels.saturating_sub(coefficients.len()).max(1) as f64;
        let freedom = |term: usize| {
            let variance = self.covariance[(term, term)] / self.scales[term].powi(2);
            (2.0 * variance * variance / self.doubts[term].max(0.0)).max(2.0).min(most)
        };
        Estimate {
            freedoms: (0..coefficients.len()).map(freedom).collect(),
            coefficients,
            covariance: Some(self.covariance),
        }
    }
}

/// For each of `rows`, its chance of getting a label once it is drawn: a logistic model of its terms, its chance of being
/// drawn and its group.
pub fn chances_of_label(rows: &Observations, has_label: &[bool]) -> Vec<f64> {
    /// The value of the constant term, so large that its coefficient is all but free of the penalty.
    const CONSTANT: f64 = 100.0;
    /// More groups get no terms of their own.
    const MAX_GROUPS: usize = 200;
    let (len, terms) = rows.terms.shape();
    let groups = rows.groups.iter().max().map(|last| last + 1).filter(|&count| count <= MAX_GROUPS).unwrap_or(0);
    let width = terms + 2 + groups;
    let value = |row: usize, column: usize| match column.checked_sub(terms) {
        None => rows.terms[(row, column)],
        Some(0) => CONSTANT,
        Some(1) => rows.chances[row].ln(),
        Some(later) => RESPONSE_PENALTY * f64::from(rows.groups[row] == later - 2),
    };
    let (offsets, precisions, chances) = (vec![0.0; len], vec![1.0; len], vec![1.0; len]);
    let drawn =
        Observations { terms: Matrix::from_fn(len, width, value), offsets, precisions, chances, groups: vec![] };
    let unit = Matrix::identity(width, width);
    let model = Regression { noise: Noise::Bernoulli, penalty: &unit * RESPONSE_PENALTY, to_terms: unit };
    let outcomes: Vec<f64> = has_label.iter().map(|&has| f64::from(has)).collect();
    let share = outcomes.iter().sum::<f64>() / len as f64;
    model.fit(&drawn, &outcomes).map_or_else(|_| vec![share; len], |fit| fit.means)
}

#[cfg(test)]
mod tests {
    use super::super::regression::tests::line;
    use super::*;
    use crate::design::testing::assert_close;

    #[test]
    fn the_variance_of_a_mean_is_the_stratified_one_and_certain_rows_add_none() {
        // The first arm has two groups of two rows, each drawn with the chance 1/4. The second was taken whole.
        let (model, mut rows) = line(Noise::Normal, &[0.0, 0.0, 0.0, 0.0, 1.0, 1.0]);
        rows.chances[..4].fill(0.25);
        rows.groups = vec![0, 0, 1, 1, 2, 2];
        let responses = [-6.0, -4.0, 4.0, 6.0, 0.0, 9.0];
        let fit = model.fit(&rows, &responses).unwrap();
        let labelled = Labelled { model: &model, rows: &rows, responses: &responses, fit: &fit };
        let estimate = labelled.sandwich(&[-6.0, -4.0, 4.0, 6.0, -4.5, 4.5]).into_estimate(vec![0.0; 2], 6);
        // Each group has half of the weight, a variance of 2 and two rows.
        let variance = 2.0 * 0.25 * (1.0 - 0.25) * 2.0 / 2.0;
        assert_close(estimate.standard_error(0).unwrap().powi(2), variance, 1e-12);
        assert_close(estimate.standard_error(1).unwrap().powi(2), variance, 1e-12);
        assert_close(estimate.freedoms[0], 4.0, 1e-9);
    }

    #[test]
    fn exact_predictions_give_the_fit_to_the_pool() {
        let all: Vec<f64> = (0..50).map(f64::from).collect();
        let squares = |values: &[f64]| values.iter().map(|x| x * x).collect::<Vec<f64>>();
        let (model, pool) = line(Noise::Normal, &all);
        let (_, mut rows) = line(Noise::Normal, &all[..10]);
        rows.chances.fill(0.2);
        let responses = squares(&all[..10]);
        let fit = model.fit(&rows, &responses).unwrap();
        let labelled = Labelled { model: &model, rows: &rows, responses: &responses, fit: &fit };
        let exact = Predictions { of_labelled: responses.clone(), left_out: vec![0.0; 10], of_pool: squares(&all) };
        assert_close(labelled.assisted(&pool, &exact, &labelled.plain()).unwrap().coefficients[1], 49.0, 1e-10);
        let useless = Predictions { left_out: responses.clone(), ..exact };
        assert!(labelled.assisted(&pool, &useless, &labelled.plain()).is_none());
    }
}
