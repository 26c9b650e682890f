//! A design problem on a few rows in one frame, and the criterion at given weights.
//!
//! All three criteria are written as a φ to maximise: ln det M for D, and −n·ln trace(L·M⁻¹) for A
//! and I. Each is concave and grows by n·ln s when M is scaled by s, so with the prices ∂φ/∂u one
//! bound serves them all: no weights beat φ + n·ln(t/n), where t is the most that weights can cost.

use super::frame::Frame;
use super::linalg::{self, Matrix};
use super::rows::Rows;

/// Rows handled at a time where a second copy of all would be too much.
const RUN_ROWS: usize = 2048;
/// M counts as singular if its variance inflation factors Mⱼⱼ·(M⁻¹)ⱼⱼ add up to this.
const SINGULAR_INFLATION: f64 = 1e14;

#[derive(Clone, Debug)]
pub struct Space {
    /// The coordinates of the rows whose weights are free.
    pub rows: Matrix,
    /// The information that does not depend on those weights.
    pub base: Matrix,
    /// For A and I, rows c with L = Σ c cᵀ.
    pub loss: Option<Matrix>,
}

/// The criterion at one information matrix M.
#[derive(Clone, Debug)]
pub struct Point {
    /// The lower triangular C with CᵀC = M⁻¹.
    pub whiten: Matrix,
    /// The price of a row y is ‖gauge·y‖².
    pub gauge: Matrix,
    /// φ in the frame.
    pub value: f64,
    /// ln det M in the frame.
    pub log_det: f64,
}

impl Space {
    /// Each of the `fixed` rows has the weight `each`.
    pub fn new(frame: &Frame, rows: &Rows, fixed: &Rows, each: f64, loss: Option<&Rows>) -> Self {
        let loss = loss.map(|loss| frame.placed(loss));
        let square = loss.map(|loss| if loss.nrows() == frame.rank() { loss } else { linalg::triangle(loss) });
        Self { rows: frame.placed(rows), base: linalg::gram(&frame.placed(fixed)) * each, loss: square }
    }

    pub fn len(&self) -> usize {
        self.rows.nrows()
    }

    pub fn rank(&self) -> usize {
        self.rows.ncols()
    }

    /// The problem on the `chosen` rows, with the others held at their `weights`.
    pub fn part(&self, chosen: &[usize], weights: &[f64]) -> Self {
        let mut held = weights.to_vec();
        chosen.iter().for_each(|&i| held[i] = 0.0);
        Self { rows: self.rows.select_rows(chosen), base: self.information(&held), loss: self.loss.clone() }
    }

    pub fn information(&self, weights: &[f64]) -> Matrix {
        let support: Vec<(usize, f64)> =
            (0..self.len()).filter(|&i| weights[i] > 0.0).map(|i| (i, weights[i].sqrt())).collect();
        let scaled =
            |run: &[(usize, f64)]| Matrix::from_fn(run.len(), self.rank(), |i, j| self.rows[(run[i].0, j)] * run[i].1);
        support.chunks(RUN_ROWS).fold(self.base.clone(), |sum, run| sum + linalg::gram(&scaled(run)))
    }

    /// The criterion at `weights`, unless they are singular.
    pub fn at(&self, weights: &[f64]) -> Option<Point> {
        let information = self.information(weights);
        let diagonal = information.diagonal();
        let lower = information.cholesky()?.unpack();
        let log_det = 2.0 * lower.diagonal().iter().map(|x| x.ln()).sum::<f64>();
        let whiten = linalg::lower_inverse(&lower)?;
        // The pivots would not do: rounding can leave all of them large in a singular matrix.
        let inflation = |j: usize| diagonal[j] * whiten.column(j).norm_squared();
        if (0..self.rank()).map(inflation).sum::<f64>() >= SINGULAR_INFLATION {
            return None;
        }
        let Some(loss) = &self.loss else {
            return Some(Point { gauge: whiten.clone(), whiten, value: log_det, log_det });
        };
        let (half, n) = (linalg::mapped(loss, &whiten), self.rank() as f64);
        let root = linalg::length(half.iter().copied());
        Some(Point { gauge: half / root * &whiten * n.sqrt(), whiten, value: -2.0 * n * root.ln(), log_det })
    }

    /// The criterion with a weight of 1 for each time that a row is among `picks`.
    pub fn at_picks(&self, picks: &[usize]) -> Option<Point> {
        let mut counts = vec![0.0; self.len()];
        picks.iter().for_each(|&row| counts[row] += 1.0);
        self.at(&counts)
    }

    pub fn prices(&self, point: &Point) -> Vec<f64> {
        let (rows, gauge) = (linalg::view(&self.rows), linalg::view(&point.gauge).transpose());
        let run =
            |at: usize| linalg::row_squares(&linalg::product(rows.subrows(at, RUN_ROWS.min(self.len() - at)), gauge));
        (0..self.len()).step_by(RUN_ROWS).flat_map(run).collect()
    }

    /// What the base costs at the prices of `point`.
    pub fn base_cost(&self, point: &Point) -> f64 {
        (&point.gauge * &self.base).dot(&point.gauge)
    }
}

/// What the free weights must satisfy: they sum to `share`, and none is above `cap`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    pub share: f64,
    pub cap: f64,
}

impl Limits {
    /// The fewest rows that can hold the whole share.
    pub fn quota(self) -> usize {
        ((self.share / self.cap - 1e-6).ceil() as usize).max(1)
    }

    /// The most that such weights can cost, and the lowest price that they then pay. Beside the
    /// rows with `prices` there are any number of others at `rest`.
    pub fn dearest(self, prices: &[f64], rest: f64) -> (f64, f64) {
        let quota = self.quota();
        let mut top: Vec<f64> = prices.iter().map(|price| price.max(rest)).collect();
        top.resize(top.len().max(quota), rest);
        let (dearer, &mut threshold, _) = top.select_nth_unstable_by(quota - 1, |a, b| b.total_cmp(a));
        match self.share {
            0.0 => (0.0, threshold),
            _ if threshold.is_infinite() => (threshold, threshold),
            share => {
                (share * threshold + dearer.iter().map(|price| (price - threshold) * self.cap).sum::<f64>(), threshold)
            }
        }
    }

    /// Scales and clips `weights` to fit. What is then lacking goes to the rows in `order`.
    pub fn impose(self, weights: &mut [f64], order: impl IntoIterator<Item = usize>) {
        let total: f64 = weights.iter().sum();
        let scale = if total > 0.0 { self.share / total } else { 0.0 };
        // A full weight must stay exactly full, or it would count as undecided.
        let fitted = |weight: f64| if weight > self.cap * (1.0 - 1e-11) { self.cap } else { weight };
        weights.iter_mut().for_each(|weight| *weight = fitted(*weight * scale));
        let mut lacking = self.share - weights.iter().sum::<f64>();
        for i in order {
            if lacking <= 1e-11 * self.share {
                break;
            }
            let added = lacking.min(self.cap - weights[i]);
            (weights[i], lacking) = (fitted(weights[i] + added), lacking - added);
        }
    }
}

/// The most by which φ can rise, when the dearest weights cost `violation` more than n.
pub fn headroom(violation: f64, n: usize) -> f64 {
    n as f64 * (violation / n as f64).ln_1p()
}

/// The price below which Harman and Pronzato show a row to be in no D-optimal support.
pub fn harman_pronzato(violation: f64, n: usize) -> f64 {
    let (excess, n) = (violation.max(0.0), n as f64);
    let exact = (n + excess) / (1.0 + excess / 2.0 + (excess * (4.0 + excess - 4.0 / n)).sqrt() / 2.0);
    // The margin is for the rounding of the prices and of the violation, whose root enters.
    if exact.is_finite() { exact * (1.0 - 1e-5) } else { 0.0 }
}
