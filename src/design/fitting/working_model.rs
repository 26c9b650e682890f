//! Predicts the response from the labelled rows, more closely than the user's model can.
//!
//! It is that model's fit, plus a Gaussian process for its residuals. The process is a ridge regression on a trend and on
//! the kernel at a limited number of centres, so its time grows only in step with the labels. Nothing is assumed of it:
//! where it is wrong, the labels correct it.

use super::kernel::{self, Tuning};
use super::ranks::RankScale;
use super::regression::Observations;
use super::weighted::{Labelled, MAX_LEVERAGE, Predictions};
use crate::design::linalg::{self, Matrix, solve, times, transposed_times};
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;

/// With fewer labels for each term, the working model gains nothing.
const LEAST_LABELS_PER_TERM: usize = 4;
const MAX_CENTRES: usize = 1000;
/// The kernel is tuned on so many rows, or on the least that the terms need.
const TUNING_ROWS: usize = 400;
/// The spread of a coefficient of the trend, where that of the kernel is 1. So the trend is all but free.
const TREND_SPREAD: f64 = 30.0;
/// Added to the kernel's diagonal, so that centres that are alike do not make it singular.
const JITTER: f64 = 1e-6;
/// Residuals are scaled by their deviation, whose square is raised by this share of its mean.
const VARIANCE_FLOOR: f64 = 0.1;
const CHUNK_ROWS: usize = 512;

/// Rows, with what else is known of them.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub rows: &'a Observations,
    /// The values of a row that the kernel may use, as the user has them. The last is any proxy.
    pub values: &'a (dyn Fn(usize, usize) -> f64 + Sync),
    pub width: usize,
    pub has_proxy: bool,
}

/// Whether a working model can help a fit of so many `terms`. If the centres are too few for them, it needs a proxy.
pub fn can_help(labels: usize, terms: usize, has_proxy: bool) -> bool {
    labels >= LEAST_LABELS_PER_TERM * (terms + usize::from(has_proxy)) && (has_proxy || has_kernel(terms))
}

fn has_kernel(terms: usize) -> bool {
    LEAST_LABELS_PER_TERM * terms <= MAX_CENTRES
}

/// The memory of a working model, beside the rows.
pub fn bytes(labels: usize, terms: usize) -> u64 {
    const SQUARE_MATRICES: usize = 4;
    const CHUNKS: usize = 4;
    let order = labels.min(MAX_CENTRES) + terms;
    (size_of::<f64>() * order * (SQUARE_MATRICES * order + CHUNKS * CHUNK_ROWS)) as u64
}

/// How a row becomes the columns of the ridge regression.
struct Basis<'a> {
    labelled: Labelled<'a>,
    usual_variance: f64,
    /// The range of the labelled rows' proxies. A value beyond it counts as its end.
    proxies: Option<[f64; 2]>,
    /// What gives each column of the trend its size.
    trend_scales: Vec<f64>,
    /// Each value that varies, and its ranks.
    ranks: Vec<(usize, RankScale)>,
    tuning: Tuning,
    centres: Matrix,
    /// It maps the kernel at the centres to independent columns.
    whitening: Matrix,
}

/// The user's model at some rows.
struct Baseline {
    means: Vec<f64>,
    deviations: Vec<f64>,
}

/// The working model's predictions. `None` if rounding leaves it singular.
pub fn predict(
    labelled: Labelled<'_>,
    own: Known<'_>,
    pool: Known<'_>,
    monitor: &Monitor,
) -> Result<Option<Predictions>> {
    let (mut basis, baseline) = Basis::of_trend(labelled, own);
    let residual = |row: usize| (labelled.responses[row] - baseline.means[row]) / baseline.deviations[row];
    let residuals: Vec<f64> = (0..own.rows.len()).map(residual).collect();
    if has_kernel(own.rows.terms.ncols()) && basis.add_kernel(own, &baseline, &residuals).is_none() {
        return Ok(None);
    }

    let trends = basis.trend_scales.len();
    let order = trends + basis.centres.nrows();
    let mut information = Matrix::identity(order, order) * basis.tuning.noise;
    let mut sums = vec![0.0; order];
    for rows in chunks(residuals.len()) {
        monitor.check()?;
        let columns = basis.columns(own, &baseline, &rows);
        information += linalg::gram(&columns);
        linalg::add_scaled(&mut sums, 1.0, &transposed_times(&columns, &linalg::select(&residuals, &rows)));
    }
    let Some(inverse_root) = linalg::inverse_root(information) else { return Ok(None) };
    let coefficients = solve(&inverse_root, &sums);

    let clamp = |mean: f64| labelled.model.noise.clamp(mean);
    let mut predictions = Predictions { of_labelled: Vec::new(), left_out: Vec::new(), of_pool: Vec::new() };
    for rows in chunks(residuals.len()) {
        monitor.check()?;
        let columns = basis.columns(own, &baseline, &rows);
        let leverages = linalg::mapped_row_squares(&columns, &inverse_root);
        for ((row, fitted), leverage) in rows.into_iter().zip(times(&columns, &coefficients)).zip(leverages) {
            let (response, deviation) = (labelled.responses[row], baseline.deviations[row]);
            let miss = deviation * (residuals[row] - fitted) / (1.0 - leverage.min(MAX_LEVERAGE));
            predictions.of_labelled.push(clamp(baseline.means[row] + deviation * fitted));
            predictions.left_out.push(response - clamp(response - miss));
        }
    }

    let baseline = basis.baseline(pool.rows);
    let of_centres = transposed_times(&basis.whitening, &coefficients[trends..]);
    for rows in chunks(pool.rows.len()) {
        monitor.check()?;
        monitor.progress("predicting", rows[0] as u64, pool.rows.len() as u64);
        let of_trend = times(&basis.trend(pool, &baseline, &rows), &coefficients[..trends]);
        let of_kernel = times(&basis.kernel(pool, &rows), &of_centres);
        let mean = |(at, &row): (usize, &usize)| {
            baseline.means[row] + baseline.deviations[row] * (of_trend[at] + of_kernel[at])
        };
        predictions.of_pool.extend(rows.iter().enumerate().map(mean).map(clamp));
    }
    Ok(Some(predictions))
}

fn chunks(len: usize) -> impl Iterator<Item = Vec<usize>> {
    (0..len).step_by(CHUNK_ROWS).map(move |first| (first..len.min(first + CHUNK_ROWS)).collect())
}

/// Up to `count` of so many rows, from all over them.
fn spread(len: usize, count: usize) -> Vec<usize> {
    let count = count.min(len);
    (0..count).map(|at| at * len / count).collect()
}

impl<'a> Basis<'a> {
    /// The basis of the trend alone, and the user's model at the labelled rows.
    fn of_trend(labelled: Labelled<'a>, own: Known<'_>) -> (Self, Baseline) {
        let all = 0..own.rows.len();
        let variances = labelled.fit.means.iter().map(|&mean| labelled.model.noise.variance(mean));
        let proxies = all.clone().map(|row| (own.values)(row, own.width - 1));
        let range = proxies.fold([f64::MAX, f64::MIN], |[least, most], proxy| [least.min(proxy), most.max(proxy)]);
        let mut basis = Self {
            labelled,
            usual_variance: variances.sum::<f64>() / all.len() as f64,
            proxies: own.has_proxy.then_some(range),
            trend_scales: vec![1.0; own.rows.terms.ncols() + if own.has_proxy { 3 } else { 0 }],
            ranks: Vec::new(),
            tuning: Tuning { scales: Vec::new(), noise: 1.0 },
            centres: Matrix::zeros(0, 0),
            whitening: Matrix::zeros(0, 0),
        };
        let baseline = basis.baseline(own.rows);
        let trend = basis.trend(own, &baseline, &all.clone().collect::<Vec<_>>());
        let size = |j: usize| linalg::length(linalg::column(&trend, j).iter()) / (all.len() as f64).sqrt();
        basis.trend_scales = (0..trend.ncols()).map(|j| TREND_SPREAD / size(j).max(f64::MIN_POSITIVE.sqrt())).collect();
        (basis, baseline)
    }

    fn add_kernel(&mut self, own: Known<'_>, baseline: &Baseline, residuals: &[f64]) -> Option<()> {
        let centres = spread(residuals.len(), MAX_CENTRES);
        let weights: Vec<f64> = centres.iter().map(|&row| own.rows.chances[row].recip()).collect();
        let values = |column: usize| centres.iter().map(|&row| (own.values)(row, column)).collect::<Vec<f64>>();
        self.ranks = (0..own.width).filter_map(|at| Some((at, RankScale::of(&values(at), &weights)?))).collect();
        self.ranks.first()?;

        let some = spread(residuals.len(), TUNING_ROWS.max(LEAST_LABELS_PER_TERM * self.trend_scales.len()));
        let trend = self.trend(own, baseline, &some);
        self.tuning = kernel::tune(&self.features(own, &some), &trend, &linalg::select(residuals, &some));
        self.centres = kernel::scaled(self.features(own, &centres), &self.tuning.scales);
        let among_centres = self.kernel(own, &centres) + Matrix::identity(centres.len(), centres.len()) * JITTER;
        self.whitening = linalg::inverse_root(among_centres)?;
        Some(())
    }

    fn baseline(&self, rows: &Observations) -> Baseline {
        let Labelled { model, fit, .. } = self.labelled;
        let means = model.means(rows, &fit.coefficients);
        let deviation = |&mean: &f64| (model.noise.variance(mean) + VARIANCE_FLOOR * self.usual_variance).sqrt();
        Baseline { deviations: means.iter().map(deviation).collect(), means }
    }

    /// The ways in which the user's model can change. With a proxy, three more columns can put that in its place.
    fn trend(&self, known: Known<'_>, baseline: &Baseline, rows: &[usize]) -> Matrix {
        let terms = known.rows.terms.ncols();
        let [least, most] = self.proxies.unwrap_or_default();
        Matrix::from_fn(rows.len(), self.trend_scales.len(), |at, column| {
            let (row, deviation) = (rows[at], baseline.deviations[rows[at]]);
            let value = match column.checked_sub(terms) {
                None => known.rows.terms[(row, column)] * deviation,
                Some(0) => ((known.values)(row, known.width - 1).clamp(least, most) - least) / deviation,
                Some(1) => baseline.means[row] / deviation,
                Some(_) => deviation.recip(),
            };
            self.trend_scales[column] * value
        })
    }

    fn features(&self, known: Known<'_>, rows: &[usize]) -> Matrix {
        Matrix::from_fn(rows.len(), self.ranks.len(), |at, feature| {
            let (column, ranks) = &self.ranks[feature];
            ranks.score((known.values)(rows[at], *column))
        })
    }

    fn kernel(&self, known: Known<'_>, rows: &[usize]) -> Matrix {
        if self.ranks.is_empty() {
            return Matrix::zeros(rows.len(), 0);
        }
        kernel::matern(&kernel::scaled(self.features(known, rows), &self.tuning.scales), &self.centres)
    }

    fn columns(&self, known: Known<'_>, baseline: &Baseline, rows: &[usize]) -> Matrix {
        let mut columns: Vec<f64> = self.trend(known, baseline, rows).data.into();
        if !self.ranks.is_empty() {
            columns.extend_from_slice(linalg::map_rows(&self.kernel(known, rows), &self.whitening).as_slice());
        }
        Matrix::from_vec(rows.len(), columns.len() / rows.len(), columns)
    }
}

#[cfg(test)]
mod tests {
    use super::super::regression::Noise;
    use super::super::regression::tests::line;
    use super::*;

    #[test]
    fn a_curve_is_learnt_from_few_labels_and_from_more_than_there_are_centres() {
        let grid = |len: usize| (0..len).map(|at| 6.0 * at as f64 / (len - 1) as f64).collect::<Vec<f64>>();
        for labels in [60, 1500] {
            let (at_labels, at_pool) = (grid(labels), grid(701));
            let (model, rows) = line(Noise::Normal, &at_labels);
            let responses: Vec<f64> = at_labels.iter().map(|x| x.sin()).collect();
            let fit = model.fit(&rows, &responses).unwrap();
            let labelled = Labelled { model: &model, rows: &rows, responses: &responses, fit: &fit };
            let own = Known { rows: &rows, values: &|row, _| at_labels[row], width: 1, has_proxy: false };
            let pool = Known { rows: &line(Noise::Normal, &at_pool).1, values: &|row, _| at_pool[row], ..own };
            let found = predict(labelled, own, pool, &Monitor::default()).unwrap().unwrap();
            let misses = found.of_pool.iter().zip(&at_pool).map(|(found, x)| found - x.sin());
            assert!(linalg::largest(misses) < 0.02 && linalg::largest(found.left_out.into_iter()) < 0.03);
        }
    }
}
