//! A dense primal-dual interior-point method, with Mehrotra's predictor and corrector.
//!
//! With weights u and prices q(u), it follows the central path on which, for a falling μ,
//!
//! ```text
//! q − A·λ + z − w = 0,    u·z = μ,    (cap − u)·w = μ,    Aᵀu = b.
//! ```
//!
//! z and w are the multipliers of u ≥ 0 and u ≤ cap, and A·λ tends to the rows' thresholds. The equalities are those of
//! a face of the feasible set.

use super::newton::NewtonMatrix;
use crate::design::design_problem::{DesignProblem, PricedWeights};
use crate::design::feasible::FeasibleSet;
use crate::design::linalg::{self, Matrix, add_scaled, dot};
use crate::design::objective::{Evaluation, Family};
use crate::design::tuning::master::FRACTION_TO_BOUNDARY;
use crate::design::tuning::trace::MAX_SHRINK;
use crate::runtime::monitor::Monitor;

/// The violation at which a solve ends.
const GAP: f64 = 1e-9;
const MAX_ITERATIONS: usize = 80;
/// Once the complementarity is spent, a solve ends after so many steps without a better gap.
const PATIENCE: usize = 3;

/// The optimal weights.
pub struct Optimum {
    /// As the method leaves them, strictly between their bounds.
    pub inside: Vec<f64>,
    /// With those that tend to a bound set to it.
    pub purified: Vec<f64>,
}

/// A primal-dual point, or a direction.
#[derive(Clone)]
struct Iterate {
    /// u.
    weights: Vec<f64>,
    /// z and w.
    lower: Vec<f64>,
    upper: Vec<f64>,
    /// A·λ.
    thresholds: Vec<f64>,
}

/// Solves from the warm start `weights`, until the violation is [`GAP`] or small `enough`.
///
/// `None` if they are singular, or the only feasible ones.
pub fn solve(
    problem: &DesignProblem,
    feasible: &FeasibleSet,
    weights: &[f64],
    enough: f64,
    monitor: &Monitor,
) -> Option<Optimum> {
    let even_weight = weights.iter().sum::<f64>() / feasible.all_copies(problem.len()) as f64;
    if even_weight >= feasible.cap * (1.0 - 1e-9) {
        return None;
    }
    let mut path = CentralPath::new(problem, feasible);
    let mut point = path.start(weights)?;
    let mut best = None;
    let mut best_gap = f64::INFINITY;
    let mut last_gap = f64::INFINITY;
    let mut idle_steps = 0;
    for _ in 0..MAX_ITERATIONS {
        let Some(priced) = PricedWeights::new(problem, feasible, &point.weights) else { break };
        let gap = priced.violation.abs().max(problem.rank() as f64 * path.infeasibility(&point.weights));
        idle_steps += 1;
        if best.is_none() || gap < best_gap {
            best = Some(point.clone());
            best_gap = gap;
            idle_steps = 0;
        }
        // The gap can lag behind the complementarity, and then falls fast.
        let is_catching_up = gap < 0.5 * last_gap;
        last_gap = gap;
        let is_exhausted = idle_steps >= PATIENCE && !is_catching_up && path.complementarity(&point) < GAP;
        if gap <= GAP.max(enough) || is_exhausted || monitor.stopping() || !path.linearise(&point, &priced.evaluation) {
            break;
        }
        let direction = path.corrected_direction(&point, &priced);
        let longest = trusted_length(problem, &priced.evaluation, &direction.weights);
        point = path.advance(&point, &direction, FRACTION_TO_BOUNDARY, longest);
    }
    let best = best?;
    Some(Optimum { purified: purify(problem, feasible, &best)?, inside: best.weights })
}

/// Sets each weight to its bound if it is nearer to that than its multiplier is to 0.
fn purify(problem: &DesignProblem, feasible: &FeasibleSet, point: &Iterate) -> Option<Vec<f64>> {
    let even_weight = point.weights.iter().sum::<f64>() / problem.len() as f64;
    // For a trace, a tiny weight may be all the information in some direction. Its leverage shows that.
    let leverages = match problem.family() {
        Family::LogDet => vec![0.0; problem.len()],
        Family::Trace => {
            let inverse_root = problem.evaluate(&point.weights)?.inverse_root;
            linalg::row_squares(&linalg::map_rows(&problem.rows, &inverse_root))
        }
    };
    let mut purified = point.weights.clone();
    for (i, weight) in purified.iter_mut().enumerate() {
        // A row that only serves a minimum may have a threshold below 0, but no price is.
        let threshold = point.thresholds[i] + (point.upper[i] - point.lower[i]).max(0.0);
        if *weight * threshold.max(leverages[i]) < point.lower[i] * even_weight {
            *weight = 0.0;
        } else if (feasible.cap_of(i) - *weight) * threshold < point.upper[i] * even_weight {
            *weight = feasible.cap_of(i);
        }
    }
    feasible.project(&mut purified, || linalg::descending(&point.weights));
    Some(purified)
}

/// The longest part of the step `change` over which the linear model of the prices can be trusted.
///
/// For a trace, a price grows with the inverse square of the information in its direction, while a
/// direction that hardly adds to the trace has almost no curvature. A full step would empty it.
fn trusted_length(problem: &DesignProblem, evaluation: &Evaluation, change: &[f64]) -> f64 {
    if problem.family() == Family::LogDet {
        return 1.0;
    }
    let whitened = linalg::map_rows(&problem.rows, &evaluation.inverse_root);
    let scaled = Matrix::from_fn(problem.len(), problem.rank(), |i, j| change[i] * whitened[(i, j)]);
    let relative_change = linalg::product(linalg::view(&whitened).transpose(), linalg::view(&scaled));
    if !relative_change.norm().is_finite() {
        return 0.0;
    }
    let shrink = -relative_change.symmetric_eigenvalues().min();
    if shrink > MAX_SHRINK { MAX_SHRINK / shrink } else { 1.0 }
}

struct CentralPath<'a> {
    problem: &'a DesignProblem,
    feasible: &'a FeasibleSet,
    /// If no weight can reach the cap, w stays 0.
    is_capped: bool,
    newton: NewtonMatrix,
    /// b.
    goals: Vec<f64>,
}

impl<'a> CentralPath<'a> {
    fn new(problem: &'a DesignProblem, feasible: &'a FeasibleSet) -> Self {
        let is_capped = feasible.min_support() > 1;
        let (equalities, goals) = feasible.equalities(problem.len());
        Self { problem, feasible, is_capped, newton: NewtonMatrix::new(problem, equalities), goals }
    }

    /// b − Aᵀu.
    fn lacking(&self, weights: &[f64]) -> Vec<f64> {
        self.goals.iter().zip(self.newton.sums(weights)).map(|(goal, sum)| goal - sum).collect()
    }

    /// The largest share by which `weights` miss an equality. Only a start under a budget misses any.
    fn infeasibility(&self, weights: &[f64]) -> f64 {
        linalg::largest(self.lacking(weights).iter().zip(&self.goals).map(|(lacking, goal)| (lacking / goal).abs()))
    }

    /// A centred point near `weights`, as far inside as their gap suggests.
    fn start(&self, weights: &[f64]) -> Option<Iterate> {
        let count = weights.len() as f64;
        let given_gap = PricedWeights::new(self.problem, self.feasible, weights)?.violation.max(GAP);
        let blend = (given_gap / self.problem.rank() as f64 * 5.0).clamp(0.01, 0.9);
        let weights = self.feasible.towards_centre(weights, blend);

        let PricedWeights { prices, violation, .. } = PricedWeights::new(self.problem, self.feasible, &weights)?;
        let of_sides = self.feasible.dearest(&prices).thresholds;
        let thresholds = self.for_each_row(|i| of_sides.of(self.feasible.side(i)));
        let excess = |i: usize| prices[i] - thresholds[i];
        let mu = 0.3 * violation.max(GAP) / count;
        let lower = self.for_each_row(|i| (mu / weights[i]).max(-excess(i)));
        let upper = self.for_each_capped_row(|i| (mu / self.room(i, &weights)).max(excess(i)));
        Some(Iterate { weights, lower, upper, thresholds })
    }

    fn for_each_row(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        (0..self.problem.len()).map(value).collect()
    }

    /// The `value` of each row if there is a cap, and otherwise zeros.
    fn for_each_capped_row(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        if self.is_capped { self.for_each_row(value) } else { vec![0.0; self.problem.len()] }
    }

    /// cap − u, kept above 0.
    fn room(&self, row: usize, weights: &[f64]) -> f64 {
        let cap = self.feasible.cap_of(row);
        if self.is_capped { (cap - weights[row]).max(1e-17 * cap) } else { 1.0 }
    }

    fn complementarity(&self, point: &Iterate) -> f64 {
        let at_cap: f64 = point.upper.iter().enumerate().map(|(i, w)| self.room(i, &point.weights) * w).sum();
        dot(&point.weights, &point.lower) + at_cap
    }

    /// Prepares the directions from `point`. Returns whether that was possible.
    fn linearise(&mut self, point: &Iterate, evaluation: &Evaluation) -> bool {
        let Iterate { weights, lower, upper, .. } = point;
        let barrier = self.for_each_row(|i| lower[i] / weights[i] + upper[i] / self.room(i, weights));
        self.newton.factor(self.problem, evaluation, &barrier)
    }

    /// Mehrotra's direction: a predictor to μ = 0 shows how far μ can fall, and what it left out.
    fn corrected_direction(&self, point: &Iterate, priced: &PricedWeights) -> Iterate {
        let prices = &priced.prices;
        let predictor = self.direction(point, prices, 0.0, None);
        let now = self.complementarity(point);
        let predicted = self.complementarity(&self.advance(point, &predictor, 1.0, 1.0));

        // The prices are not linear in the weights. Staying above their error keeps the path centred.
        let dual_residual = |i: usize| prices[i] - point.thresholds[i] + point.lower[i] - point.upper[i];
        let mut error: f64 = (0..prices.len()).map(|i| point.weights[i] * dual_residual(i).abs()).sum();
        if self.problem.family() == Family::Trace {
            // A row of tiny weight can have far too high a price, which only the violation shows.
            error = error.max(priced.violation);
        }
        let mehrotra = now * (predicted / now).powi(3);
        let goal = mehrotra.max((0.01 * error).min(0.5 * now)).max(0.01 * GAP);
        let products = if self.is_capped { 2 * prices.len() } else { prices.len() };
        self.direction(point, prices, goal / products as f64, Some(&predictor))
    }

    /// The Newton direction to the point of the path at `mu`, with the second-order terms of `predictor`.
    fn direction(&self, point: &Iterate, prices: &[f64], mu: f64, predictor: Option<&Iterate>) -> Iterate {
        let lower_correction = |i: usize| predictor.map_or(0.0, |step| step.weights[i] * step.lower[i]);
        let upper_correction = |i: usize| predictor.map_or(0.0, |step| step.weights[i] * step.upper[i]);
        let room = |i: usize| self.room(i, &point.weights);
        // What z and w would have to be if the weights stayed.
        let lower_goal = self.for_each_row(|i| (mu - lower_correction(i)) / point.weights[i]);
        let upper_goal = self.for_each_capped_row(|i| (mu + upper_correction(i)) / room(i));

        let residual = self.for_each_row(|i| prices[i] - point.thresholds[i] + lower_goal[i] - upper_goal[i]);
        let (weights, thresholds) = self.newton.step(residual, &self.lacking(&point.weights));

        let lower = self.for_each_row(|i| lower_goal[i] - point.lower[i] * (1.0 + weights[i] / point.weights[i]));
        let upper = self.for_each_row(|i| upper_goal[i] - point.upper[i] * (1.0 - weights[i] / room(i)));
        Iterate { weights, lower, upper, thresholds }
    }

    /// Goes along `direction` for the length `longest`, or for `fraction` of the way to a bound if that is less.
    fn advance(&self, point: &Iterate, direction: &Iterate, fraction: f64, longest: f64) -> Iterate {
        let mut length = longest;
        let mut stay_positive = |value: f64, change: f64| {
            if change < 0.0 {
                length = length.min(fraction * value / -change);
            }
        };
        for i in 0..point.weights.len() {
            stay_positive(point.weights[i], direction.weights[i]);
            stay_positive(point.lower[i], direction.lower[i]);
            stay_positive(point.upper[i], direction.upper[i]);
            if self.is_capped {
                stay_positive(self.room(i, &point.weights), -direction.weights[i]);
            }
        }
        let mut next = point.clone();
        add_scaled(&mut next.weights, length, &direction.weights);
        add_scaled(&mut next.lower, length, &direction.lower);
        add_scaled(&mut next.upper, length, &direction.upper);
        add_scaled(&mut next.thresholds, length, &direction.thresholds);
        next
    }
}
