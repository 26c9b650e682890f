//! A first-order solver for many terms, in which all weights move at once. Its work is two matrix products a step.
//!
//! With many terms, rows are nearly orthogonal under M⁻¹, so the Hessian is nearly diagonal. Each weight takes the
//! Newton step of its own diagonal entry, and the result is projected on the allowed weights. All steps are scaled by
//! the curvature that the last one met, as Barzilai and Borwein do, and the line search lets φ fall for a while.

use super::active_set::PricedWeights;
use crate::geometry::design_problem::DesignProblem;
use crate::geometry::linalg::{self, Matrix, Real, dot};
use crate::geometry::objective::{Evaluation, Family, Objective};
use crate::geometry::points::Points;
use crate::geometry::simplex::CappedSimplex;
use crate::runtime::monitor::Monitor;
use crate::tuning::gradient::{FINEST_IN_SINGLE, PATIENCE, REMEMBERED_VALUES};

/// The share of the rise that the prices promise which a step must bring.
const SUFFICIENT_RISE: f64 = 1e-4;
/// A step that fails is shortened by this factor, up to so many times.
const SHORTENING: f64 = 0.3;
const MAX_SHORTENINGS: usize = 20;
/// The limits of the common scale of the steps.
const LEAST_SCALE: f64 = 1e-6;
const MOST_SCALE: f64 = 1e4;
/// Once the violation has fallen by this factor, the weights are handed back to be priced in double precision.
const FALL_IN_SINGLE: f64 = 1e-6;

/// What a call has achieved.
pub struct Moved {
    pub weights: Vec<f64>,
    /// Whether it stopped for lack of progress. Rows that are near twins of each other cause that.
    pub is_slow: bool,
}

/// Improves `weights`, which are priced at `start`, towards the violation `goal`.
pub fn improve(
    problem: &DesignProblem,
    feasible: CappedSimplex,
    weights: &[f64],
    start: &PricedWeights,
    goal: f64,
    monitor: &Monitor,
) -> Moved {
    let finest_in_single = FINEST_IN_SINGLE * problem.rank() as f64;
    if start.violation > 4.0 * finest_in_single {
        let aim = goal.max(finest_in_single).max(FALL_IN_SINGLE * start.violation);
        Climb::<f32>::new(problem, feasible, weights, start).run(aim, monitor)
    } else {
        Climb::<f64>::new(problem, feasible, weights, start).run(goal, monitor)
    }
}

/// The problem in coordinates where M was the identity at the start, and the weights so far.
struct Climb<T> {
    rows: Points<T>,
    objective: Objective,
    feasible: CappedSimplex,
    /// For a trace, each row's yᵀM⁻¹y at the start.
    leverages: Option<Vec<f64>>,
    weights: Vec<f64>,
    information: Matrix,
    /// The rows that may still move, ascending, and their prices.
    live: Vec<usize>,
    prices: Vec<f64>,
    /// φ at the last few steps.
    values: Vec<f64>,
    scale: f64,
}

/// A change of the live rows' weights, and the objective after it.
struct Step {
    change: Vec<f64>,
    evaluation: Evaluation,
}

impl<T: Real> Climb<T> {
    fn new(problem: &DesignProblem, feasible: CappedSimplex, weights: &[f64], start: &PricedWeights) -> Self {
        let n = problem.rank();
        let evaluation = &start.evaluation;
        let rows = Points::<T>::mapped(&problem.rows, &evaluation.inverse_root);
        let square = |i: usize| rows.row(i).iter().map(|&y| y.into().powi(2)).sum();
        let (leverages, value) = match problem.family() {
            Family::LogDet => (None, 0.0),
            Family::Trace => (Some((0..rows.len()).map(square).collect()), evaluation.value),
        };
        Self {
            objective: problem.objective.mapped(&evaluation.inverse_root),
            feasible,
            leverages,
            weights: weights.to_vec(),
            information: Matrix::identity(n, n),
            live: (0..rows.len()).collect(),
            prices: start.prices.clone(),
            values: vec![value],
            scale: 1.0,
            rows,
        }
    }

    fn run(mut self, aim: f64, monitor: &Monitor) -> Moved {
        let mut best = Moved { weights: self.weights.clone(), is_slow: true };
        let mut least_violation = f64::INFINITY;
        // The violation that is to be halved next, and the steps that are left for that.
        let mut to_halve = f64::INFINITY;
        let mut steps_left = PATIENCE;
        for number in 0.. {
            let Some(evaluation) = self.step(number) else { break };
            let mut violation = self.violation();
            if violation <= aim && self.live.len() < self.rows.len() {
                self.live = (0..self.rows.len()).collect();
                self.prices = self.rows.mapped_squares(&self.live, &evaluation.factor);
                violation = self.violation();
                (least_violation, to_halve) = (f64::INFINITY, f64::INFINITY);
            }
            if violation < least_violation {
                least_violation = violation;
                best = Moved { weights: self.weights.clone(), is_slow: violation > aim };
            }
            if violation < 0.5 * to_halve {
                (to_halve, steps_left) = (violation, PATIENCE);
            }
            steps_left -= 1;
            if violation <= aim || steps_left == 0 || monitor.stopping() {
                break;
            }
            self.retire_rows();
        }
        best
    }

    /// The weights of the live rows, and what they may become.
    fn live_weights(&self) -> (Vec<f64>, CappedSimplex) {
        let weights = linalg::select(&self.weights, &self.live);
        let feasible = CappedSimplex { total: weights.iter().sum(), ..self.feasible };
        (weights, feasible)
    }

    /// The violation among the live rows.
    fn violation(&self) -> f64 {
        let (weights, feasible) = self.live_weights();
        feasible.max_cost(&self.prices).cost - dot(&self.prices, &weights)
    }

    /// Moves the weights and prices the live rows again, unless no step helps.
    fn step(&mut self, number: usize) -> Option<Evaluation> {
        let (weights, feasible) = self.live_weights();
        let newton_steps = self.newton_steps();
        let steps: Vec<f64> = newton_steps.iter().map(|step| self.scale * step).collect();
        let target = feasible.step_along(&weights, &steps, &self.prices);
        let Step { change, evaluation } = self.move_towards(&weights, &target)?;

        let prices = self.rows.mapped_squares(&self.live, &evaluation.factor);
        let fall: Vec<f64> = self.prices.iter().zip(&prices).map(|(before, now)| before - now).collect();
        self.prices = prices;
        self.scale = next_scale(&change, &fall, &newton_steps, number.is_multiple_of(2)).unwrap_or(1.0);
        Some(evaluation)
    }

    /// One over the diagonal of the negated Hessian. That of a row of very low price is not to be trusted.
    fn newton_steps(&self) -> Vec<f64> {
        let least_price = 1e-3 * self.feasible.max_cost(&self.prices).cost.min(self.information.nrows() as f64);
        let step = |(&row, price): (&usize, &f64)| {
            let price = price.max(least_price).max(f64::EPSILON);
            let leverage = self.leverages.as_ref().map_or(price, |leverages| 2.0 * leverages[row].max(least_price));
            (price * leverage).recip()
        };
        self.live.iter().zip(&self.prices).map(step).collect()
    }

    /// Goes from `weights` to `target`, or as much of the way as raises φ enough above its lowest recent value.
    fn move_towards(&mut self, weights: &[f64], target: &[f64]) -> Option<Step> {
        let mut change: Vec<f64> = target.iter().zip(weights).map(|(to, from)| to - from).collect();
        let moving: Vec<usize> = (0..change.len()).filter(|&at| change[at] != 0.0).collect();
        let added = self.rows.weighted_gram(&linalg::select(&self.live, &moving), &linalg::select(&change, &moving));
        let promised = dot(&change, &self.prices);
        // Near the optimum, a rise is lost in the rounding of φ.
        let rounding = 1e-13 * (self.information.nrows() as f64 + self.values[0].abs());
        let reference = self.values.iter().copied().fold(f64::INFINITY, f64::min) - rounding;

        let mut length = 1.0;
        for _ in 0..MAX_SHORTENINGS {
            let information = &self.information + &added * length;
            let is_enough = |found: &Evaluation| found.value >= reference + SUFFICIENT_RISE * length * promised;
            let Some(evaluation) = self.objective.evaluate(information.clone()).filter(is_enough) else {
                length *= SHORTENING;
                continue;
            };
            for ((&row, change), &target) in self.live.iter().zip(&mut change).zip(target) {
                *change *= length;
                // A sum could miss a bound by a rounding error, and the weight would then count as fractional.
                self.weights[row] = if length == 1.0 { target } else { self.weights[row] + *change };
            }
            self.information = information;
            self.values.insert(0, evaluation.value);
            self.values.truncate(REMEMBERED_VALUES);
            return Some(Step { change, evaluation });
        }
        None
    }

    /// Stops pricing the rows that are at a bound, and farther from leaving it than any price is out of place.
    fn retire_rows(&mut self) {
        let cap = self.feasible.cap;
        let live = || self.live.iter().map(|&row| self.weights[row]).zip(self.prices.iter().copied());
        let highest = live().filter(|&(weight, _)| weight < cap).map(|(_, price)| price).fold(0.0, f64::max);
        let lowest = live().filter(|&(weight, _)| weight > 0.0).map(|(_, price)| price).fold(f64::MAX, f64::min);
        let spread = (highest - lowest).max(0.0);
        let is_live = |(weight, price): (f64, f64)| {
            (weight > 0.0 || price >= lowest - spread) && (weight < cap || price <= highest + spread)
        };
        let kept: Vec<usize> = live().enumerate().filter(|&(_, row)| is_live(row)).map(|(at, _)| at).collect();
        if kept.iter().any(|&at| self.weights[self.live[at]] > 0.0) {
            self.live = linalg::select(&self.live, &kept);
            self.prices = linalg::select(&self.prices, &kept);
        }
    }
}

/// The multiple of the `newton_steps` that would have suited a `change` of weights, at which prices had this `fall`.
///
/// There is a long and a short estimate of it. Taking them in turn works better than either.
fn next_scale(change: &[f64], fall: &[f64], newton_steps: &[f64], is_long: bool) -> Option<f64> {
    let moved = || (0..change.len()).filter(|&at| change[at] != 0.0);
    let curvature = dot(change, fall);
    let scale = if is_long {
        moved().map(|at| change[at].powi(2) / newton_steps[at]).sum::<f64>() / curvature
    } else {
        // A fall that all prices share moves no weight.
        let total_step: f64 = moved().map(|at| newton_steps[at]).sum();
        let shared = moved().map(|at| fall[at] * newton_steps[at]).sum::<f64>() / total_step;
        curvature / moved().map(|at| (fall[at] - shared).powi(2) * newton_steps[at]).sum::<f64>()
    };
    (scale > 0.0).then(|| scale.clamp(LEAST_SCALE, MOST_SCALE))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::testing::{assert_close, problems};
    use crate::master::active_set::{self, Solver};

    #[test]
    fn it_finds_the_optimum_of_the_interior_point_method_with_caps_a_loss_and_fixed_information() {
        let monitor = Monitor::default();
        for (case, problem) in (0..3).flat_map(|seed| problems(400, 24, seed)).enumerate() {
            for feasible in [CappedSimplex::UNIT, CappedSimplex { total: 0.8, cap: 0.01 }] {
                let mut weights = vec![feasible.total / 400.0; 400];
                let optimum =
                    active_set::solve(&mut problem.clone(), feasible, &mut weights.clone(), Solver::FullIpm, &monitor);
                let priced = |weights: &[f64]| PricedWeights::new(&problem, feasible, weights).unwrap();
                for _ in 0..3 {
                    weights = improve(&problem, feasible, &weights, &priced(&weights), 1e-7, &monitor).weights;
                }
                assert!(feasible.contains(&weights));
                assert!(priced(&weights).violation < 2e-7, "case {case}: {}", priced(&weights).violation);
                assert_close(priced(&weights).evaluation.value, optimum.unwrap().evaluation.value, 1e-8);
            }
        }
    }
}
