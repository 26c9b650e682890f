//! A dense primal-dual interior-point method, with Mehrotra's predictor and corrector.
//!
//! With prices q(u), the conditions are q − λ + z − w = 0, u·z = μ, (cap − u)·w = μ and Σu = share.
//! For D the Hessian is K∘K with K = Y M⁻¹ Yᵀ. For A and I it is 2·K∘P, with P the like matrix of
//! the prices.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Par};

use crate::geometry::linalg::{self, Matrix, add_scaled, dot};
use crate::geometry::space::{Limits, Point, Space};
use crate::runtime::monitor::Monitor;

/// The duality gap at which a solve ends.
const GAP: f64 = 1e-9;
const MAX_ITERATIONS: usize = 80;
/// How much of the way to the boundary a step may go.
const BOLDNESS: f64 = 0.995;
/// Under a loss, the largest share of the information in any direction that one step may remove.
const MAX_SHRINK: f64 = 0.5;

/// A primal-dual point, or a direction.
#[derive(Clone)]
struct Iterate {
    weights: Vec<f64>,
    /// The multipliers of u ≥ 0 and of u ≤ cap.
    lower: Vec<f64>,
    upper: Vec<f64>,
    level: f64,
}

/// The optimal weights from the warm start `weights`, first as they are and then with those that
/// vanish in the limit set to their bounds.
pub fn solve(space: &Space, limits: Limits, weights: &[f64], monitor: &Monitor) -> Option<[Vec<f64>; 2]> {
    let (k, even) = (space.len(), limits.share / space.len() as f64);
    if even >= limits.cap * (1.0 - 1e-9) {
        return None;
    }
    let mut newton = Newton::new(k, limits);
    let (mut at, mut best) = (newton.start(space, weights)?, None::<(f64, Iterate)>);
    let mut idle = 0;
    let mut last_gap = f64::INFINITY;
    for _ in 0..MAX_ITERATIONS {
        let Some(point) = space.at(&at.weights) else { break };
        let prices = space.prices(&point);
        let gap = limits.dearest(&prices, 0.0).0 - dot(&prices, &at.weights);
        idle += 1;
        if best.as_ref().is_none_or(|best| gap < best.0) {
            (best, idle) = (Some((gap, at.clone())), 0);
        }
        // The gap can lag behind the complementarity, and then falls fast.
        let recovering = gap < 0.5 * last_gap;
        last_gap = gap;
        let exhausted = idle >= 3 && !recovering && newton.complementarity(&at) < GAP;
        if gap <= GAP || exhausted || monitor.stopping() || !newton.factor(space, &point, &at) {
            break;
        }
        // Under a loss, a row of tiny weight can be far too dear, which only the gap shows.
        let least_error = if space.loss.is_some() { gap } else { 0.0 };
        let step = newton.step(&at, &prices, least_error);
        at = newton.advance(&at, &step, BOLDNESS, trusted_length(space, &point, &step.weights));
    }
    let Iterate { weights, lower, upper, level } = best?.1;
    // Under a loss, a tiny weight may be all the information in some direction. Its leverage shows that.
    let leverages = match space.loss {
        Some(_) => linalg::row_squares(&linalg::mapped(&space.rows, &space.at(&weights)?.whiten)),
        None => vec![0.0; k],
    };
    let settle = |i: usize| match weights[i] {
        weight if weight * level.max(leverages[i]) < lower[i] * even => 0.0,
        weight if (limits.cap - weight) * level < upper[i] * even => limits.cap,
        weight => weight,
    };
    let mut settled: Vec<f64> = (0..k).map(settle).collect();
    let support: Vec<usize> = linalg::descending(&weights);
    limits.impose(&mut settled, support);
    Some([weights, settled])
}

/// The longest part of the step `change` over which the linear model of the prices can be trusted.
///
/// Under a loss, a price grows with the inverse square of the information in its direction, while a
/// direction that hardly adds to the trace has almost no curvature. A full step would empty it.
fn trusted_length(space: &Space, point: &Point, change: &[f64]) -> f64 {
    if space.loss.is_none() {
        return 1.0;
    }
    let whitened = linalg::mapped(&space.rows, &point.whiten);
    let scaled = Matrix::from_fn(space.len(), space.rank(), |i, j| change[i] * whitened[(i, j)]);
    let relative_change = linalg::product(linalg::view(&whitened).transpose(), linalg::view(&scaled));
    if !relative_change.norm().is_finite() {
        return 0.0;
    }
    let shrink = -relative_change.symmetric_eigenvalues().min();
    if shrink > MAX_SHRINK { MAX_SHRINK / shrink } else { 1.0 }
}

struct Newton {
    limits: Limits,
    capped: bool,
    /// The Newton matrix, then its Cholesky factor, in the lower triangle.
    matrix: Matrix,
    second: Matrix,
    /// The Newton matrix solved for a column of ones.
    ones: Vec<f64>,
}

impl Newton {
    fn new(k: usize, limits: Limits) -> Self {
        Self {
            limits,
            capped: limits.quota() > 1,
            matrix: Matrix::zeros(k, k),
            second: Matrix::zeros(0, 0),
            ones: Vec::new(),
        }
    }

    /// A centred point near `weights`, as far inside as their gap suggests.
    fn start(&self, space: &Space, weights: &[f64]) -> Option<Iterate> {
        let (limits, k) = (self.limits, weights.len() as f64);
        let gap_at = |weights: &[f64]| {
            let prices = space.prices(&space.at(weights)?);
            let (most, level) = limits.dearest(&prices, 0.0);
            Some(((most - dot(&prices, weights)).max(GAP), level, prices))
        };
        let blend = (gap_at(weights)?.0 / space.rank() as f64 * 5.0).clamp(0.01, 0.9);
        let weights: Vec<f64> =
            weights.iter().map(|weight| weight * (1.0 - blend) + blend * limits.share / k).collect();
        let (gap, level, prices) = gap_at(&weights)?;
        let target = 0.3 * gap / k;
        let lower = weights.iter().zip(&prices).map(|(weight, price)| (target / weight).max(level - price)).collect();
        let upper = |(weight, price): (&f64, &f64)| {
            if self.capped { (target / self.room(*weight)).max(price - level) } else { 0.0 }
        };
        Some(Iterate { upper: weights.iter().zip(&prices).map(upper).collect(), weights, lower, level })
    }

    fn room(&self, weight: f64) -> f64 {
        if self.capped { (self.limits.cap - weight).max(1e-17 * self.limits.cap) } else { 1.0 }
    }

    fn complementarity(&self, at: &Iterate) -> f64 {
        dot(&at.weights, &at.lower)
            + at.weights.iter().zip(&at.upper).map(|(&weight, upper)| self.room(weight) * upper).sum::<f64>()
    }

    /// Factors the Newton matrix, with as little regularisation as duplicates and grids allow.
    fn factor(&mut self, space: &Space, point: &Point, at: &Iterate) -> bool {
        let (k, whitened) = (space.len(), linalg::mapped(&space.rows, &point.whiten));
        let outer = |out: &mut Matrix, rows: &Matrix, scale: f64| {
            let (rows, whole) = (linalg::view(rows), BlockStructure::Rectangular);
            matmul(
                linalg::view_mut(out),
                BlockStructure::TriangularLower,
                Accum::Replace,
                rows,
                whole,
                rows.transpose(),
                whole,
                scale,
                Par::Seq,
            );
        };
        if space.loss.is_some() {
            self.second.resize_mut(k, k, 0.0);
            outer(&mut self.second, &linalg::mapped(&space.rows, &point.gauge), 2.0);
        }
        let mut buffer = MemBuffer::new(llt::factor::cholesky_in_place_scratch::<f64>(k, Par::Seq, Default::default()));
        let barrier: Vec<f64> =
            (0..k).map(|j| at.lower[j] / at.weights[j] + at.upper[j] / self.room(at.weights[j])).collect();
        for ridge in [1e-13, 1e-10, 1e-7] {
            outer(&mut self.matrix, &whitened, 1.0);
            for (j, column) in self.matrix.as_mut_slice().chunks_mut(k).enumerate() {
                if space.loss.is_some() {
                    column[j..].iter_mut().zip(&linalg::column(&self.second, j)[j..]).for_each(|(x, y)| *x *= y);
                } else {
                    column[j..].iter_mut().for_each(|x| *x *= *x);
                }
                column[j] = column[j] * (1.0 + ridge) + barrier[j];
            }
            let (matrix, stack) = (linalg::view_mut(&mut self.matrix), MemStack::new(&mut buffer));
            if llt::factor::cholesky_in_place(matrix, Default::default(), Par::Seq, stack, Default::default()).is_ok() {
                self.ones = self.solved(vec![1.0; k]);
                return true;
            }
        }
        false
    }

    fn solved(&self, mut x: Vec<f64>) -> Vec<f64> {
        linalg::wide(
            #[inline(always)]
            || {
                for j in 0..x.len() {
                    let column = linalg::column(&self.matrix, j);
                    x[j] /= column[j];
                    let share = x[j];
                    add_scaled(&mut x[j + 1..], -share, &column[j + 1..]);
                }
                for j in (0..x.len()).rev() {
                    let column = linalg::column(&self.matrix, j);
                    x[j] = (x[j] - dot(&column[j + 1..], &x[j + 1..])) / column[j];
                }
            },
        );
        x
    }

    /// Mehrotra's corrected direction. The prices count as off by at least `least_error`.
    fn step(&self, at: &Iterate, prices: &[f64], least_error: f64) -> Iterate {
        let predictor = self.direction(at, prices, 0.0, None);
        let (now, then) = (self.complementarity(at), self.complementarity(&self.advance(at, &predictor, 1.0, 1.0)));
        // The prices are not linear in the weights. Staying above their error keeps the path centred.
        let error = (0..prices.len())
            .map(|i| at.weights[i] * (prices[i] - at.level + at.lower[i] - at.upper[i]).abs())
            .sum::<f64>()
            .max(least_error);
        let goal = (now * (then / now).powi(3)).max((0.01 * error).min(0.5 * now)).max(0.01 * GAP);
        let pairs = prices.len() * (1 + usize::from(self.capped));
        self.direction(at, prices, goal / pairs as f64, Some(&predictor))
    }

    /// The Newton direction to the products `target`, with the second-order terms of `predictor`.
    fn direction(&self, at: &Iterate, prices: &[f64], target: f64, predictor: Option<&Iterate>) -> Iterate {
        let each = |value: &dyn Fn(usize) -> f64| (0..prices.len()).map(value).collect::<Vec<f64>>();
        let below = each(&|i| (target - predictor.map_or(0.0, |step| step.weights[i] * step.lower[i])) / at.weights[i]);
        let above = each(&|i| match self.capped {
            true => (target + predictor.map_or(0.0, |step| step.weights[i] * step.upper[i])) / self.room(at.weights[i]),
            false => 0.0,
        });
        let mut weights = self.solved(each(&|i| prices[i] - at.level + below[i] - above[i]));
        let lacking = self.limits.share - at.weights.iter().sum::<f64>();
        let level = (weights.iter().sum::<f64>() - lacking) / self.ones.iter().sum::<f64>();
        add_scaled(&mut weights, -level, &self.ones);
        let lower = each(&|i| below[i] - at.lower[i] * (1.0 + weights[i] / at.weights[i]));
        let upper = each(&|i| above[i] - at.upper[i] * (1.0 - weights[i] / self.room(at.weights[i])));
        Iterate { weights, lower, upper, level }
    }

    fn advance(&self, at: &Iterate, step: &Iterate, boldness: f64, longest: f64) -> Iterate {
        let mut length = longest;
        for i in 0..at.weights.len() {
            let capped = (self.room(at.weights[i]), if self.capped { -step.weights[i] } else { 0.0 });
            for (value, change) in
                [(at.weights[i], step.weights[i]), (at.lower[i], step.lower[i]), (at.upper[i], step.upper[i]), capped]
            {
                if change < 0.0 {
                    length = length.min(boldness * value / -change);
                }
            }
        }
        let moved = |values: &[f64], changes: &[f64]| {
            values.iter().zip(changes).map(|(x, change)| x + length * change).collect()
        };
        let (weights, lower, upper) =
            (moved(&at.weights, &step.weights), moved(&at.lower, &step.lower), moved(&at.upper, &step.upper));
        Iterate { weights, lower, upper, level: at.level + length * step.level }
    }
}
