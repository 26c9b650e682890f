//! The Matérn kernel (1 + d)·e⁻ᵈ, and the choice of its length scales by the marginal likelihood.

use crate::design::linalg::{self, Matrix, dot, times};

const STEPS: usize = 20;
/// The logarithms that a scale and the noise may have.
const SCALE_RANGE: [f64; 2] = [-6.0, 2.0];
const NOISE_RANGE: [f64; 2] = [-7.0, 5.0];
/// The columns of a kernel matrix that one thread fills at a time.
const COLUMNS_OF_TASK: usize = 32;

pub struct Tuning {
    /// What each feature is multiplied by.
    pub scales: Vec<f64>,
    /// The variance of the noise, where that of the kernel is 1.
    pub noise: f64,
}

/// The kernel between each of `points` and each of `centres`.
pub fn matern(points: &Matrix, centres: &Matrix) -> Matrix {
    of_distances(points, centres, |distance| (1.0 + distance) * (-distance).exp())
}

fn of_distances(points: &Matrix, centres: &Matrix, function: impl Fn(f64) -> f64 + Sync) -> Matrix {
    let (of_points, of_centres) = (linalg::row_squares(points), linalg::row_squares(centres));
    let mut entries = linalg::product(linalg::view(points), linalg::view(centres).transpose());
    let len = points.nrows();
    let tasks = entries.as_mut_slice().chunks_mut(COLUMNS_OF_TASK * len).zip(of_centres.chunks(COLUMNS_OF_TASK));
    linalg::for_each(tasks, |(columns, of_centres)| {
        for (column, of_centre) in columns.chunks_mut(len).zip(of_centres) {
            for (entry, of_point) in column.iter_mut().zip(&of_points) {
                *entry = function((of_point + of_centre - 2.0 * *entry).abs().sqrt());
            }
        }
    });
    entries
}

pub fn scaled(mut features: Matrix, scales: &[f64]) -> Matrix {
    for (mut column, &scale) in features.column_iter_mut().zip(scales) {
        column *= scale;
    }
    features
}

/// For responses that are a process over the `features`, plus the columns of `trend` with coefficients of variance 1.
///
/// Only the signs of the slopes are used. A step grows while its sign stays, and shrinks when that turns.
pub fn tune(features: &Matrix, trend: &Matrix, responses: &[f64]) -> Tuning {
    let width = features.ncols();
    let of_trend = linalg::gram(&trend.transpose());
    let tuning_at =
        |logs: &[f64]| Tuning { scales: logs[..width].iter().map(|log| log.exp()).collect(), noise: logs[width].exp() };
    let mut logs = vec![-0.5 * (width as f64).ln(); width];
    logs.push(0.1f64.ln());
    let (mut steps, mut last) = (vec![0.4; width + 1], vec![0.0; width + 1]);
    for _ in 0..STEPS {
        let Some(mut slopes) = slopes(&tuning_at(&logs), features, &of_trend, trend.ncols(), responses) else { break };
        // A normal prior draws the scales towards each other.
        let mean = logs[..width].iter().sum::<f64>() / width as f64;
        (0..width).for_each(|at| slopes[at] -= logs[at] - mean);
        for (at, log) in logs.iter_mut().enumerate() {
            let agreement = slopes[at] * last[at];
            steps[at] *= if agreement < 0.0 { 0.5 } else { 1.0 + 0.2 * f64::from(agreement > 0.0) };
            let [least, most] = if at < width { SCALE_RANGE } else { NOISE_RANGE };
            *log = (*log + f64::min(steps[at], 1.0).copysign(slopes[at])).clamp(least, most);
        }
        last = slopes;
    }
    tuning_at(&logs)
}

/// The slopes of the log likelihood by the logarithm of each scale, and then by that of the noise.
fn slopes(tuning: &Tuning, features: &Matrix, of_trend: &Matrix, trends: usize, responses: &[f64]) -> Option<Vec<f64>> {
    let len = responses.len();
    let points = scaled(features.clone(), &tuning.scales);
    let covariance = matern(&points, &points) + of_trend + Matrix::identity(len, len) * tuning.noise;
    let precision = linalg::gram(&linalg::inverse_root(covariance)?);
    let solved = times(&precision, responses);
    // The common factor of the covariance is taken at its best value.
    let factor = Some(dot(responses, &solved) / len.checked_sub(trends)? as f64).filter(|factor| factor.is_normal())?;
    let by_entry = |a: usize, b: usize| 0.5 * (solved[a] * solved[b] / factor - precision[(a, b)]);

    // An entry's slope by the logarithm of a scale is −e⁻ᵈ times the squared difference in that coordinate.
    let decays = of_distances(&points, &points, |distance| (-distance).exp());
    let pulls = Matrix::from_fn(len, len, |a, b| by_entry(a, b) * decays[(a, b)]);
    let (pulled, totals) = (linalg::multiply(&pulls, &points), pulls.column_sum());
    let by_scale =
        |j: usize| (0..len).map(|a| 2.0 * points[(a, j)] * (pulled[(a, j)] - totals[a] * points[(a, j)])).sum::<f64>();
    let by_noise = tuning.noise * (0..len).map(|a| by_entry(a, a)).sum::<f64>();
    Some((0..points.ncols()).map(by_scale).chain([by_noise]).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_matrix;

    #[test]
    fn the_feature_that_matters_gets_the_larger_scale_and_pure_noise_is_seen_as_such() {
        let features = random_matrix(150, 3, 0);
        let trend = Matrix::from_element(150, 1, 30.0);
        let smooth: Vec<f64> = features.column(1).iter().map(|x| (3.0 * x).sin()).collect();
        let Tuning { scales, noise } = tune(&features, &trend, &smooth);
        assert!(scales[1] > 5.0 * scales[0].max(scales[2]) && noise < 0.01, "{scales:?} {noise}");
        assert!(tune(&features, &trend, random_matrix(150, 1, 1).as_slice()).noise > 1.0);
    }
}
