//! A first-order solver for many terms, in which all weights move at once. Its work is two matrix products a step.
//!
//! With many terms, rows are nearly orthogonal under M⁻¹, so the Hessian is nearly diagonal. Each weight takes the
//! step that would be best if it moved alone, and the result is projected on the allowed weights. All steps are scaled by
//! the curvature that the last one met, as Barzilai and Borwein do, and the line search lets φ fall for a while.
//!
//! Rows with near [`twins`](super::twins) break that pattern, and then take two kinds of steps in turn.

use super::twins::{LIKENESS, Moves, Twins};
use crate::design::design_problem::{DesignProblem, PricedWeights};
use crate::design::feasible::FeasibleSet;
use crate::design::linalg::{self, Matrix, Real, dot};
use crate::design::objective::{Evaluation, Family, Objective};
use crate::design::points::Points;
use crate::design::tuning::gradient::{FINEST_IN_SINGLE, REMEMBERED_VALUES};
use crate::runtime::monitor::Monitor;

/// The share of the rise that the prices promise which a step must bring.
const SUFFICIENT_RISE: f64 = 1e-4;
/// A step that fails is shortened by this factor, up to so many times.
const SHORTENING: f64 = 0.3;
const MAX_SHORTENINGS: usize = 20;
/// A lower price than this share of the threshold would give a step that is not to be trusted.
const LEAST_PRICE_SHARE: f64 = 1e-3;
/// The limits of the common scale of the steps.
const LEAST_SCALE: f64 = 1e-6;
const MOST_SCALE: f64 = 1e6;
/// Once the violation has fallen by this factor, the weights are handed back to be priced in double precision.
const FALL_IN_SINGLE: f64 = 1e-6;

/// When the steps end, and whether they group twins.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The violation to reach.
    pub goal: f64,
    /// The solver gives up if so many steps do not halve the violation.
    pub patience: usize,
    pub grouping: Grouping,
}

/// Whether twins are grouped.
#[derive(Clone, Copy)]
pub enum Grouping {
    IfCommon,
    Always,
    Never,
}

/// What a call has achieved.
pub struct Moved {
    pub weights: Vec<f64>,
    pub gave_up: bool,
}

/// Improves `weights`, which are priced at `start`.
pub fn improve(
    problem: &DesignProblem,
    feasible: &FeasibleSet,
    weights: &[f64],
    start: &PricedWeights,
    effort: Effort,
    monitor: &Monitor,
) -> Moved {
    let finest_in_single = FINEST_IN_SINGLE * problem.rank() as f64;
    if start.violation > 4.0 * finest_in_single {
        let goal = effort.goal.max(finest_in_single).max(FALL_IN_SINGLE * start.violation);
        Climb::<f32>::new(problem, feasible, weights, start).run(Effort { goal, ..effort }, monitor)
    } else {
        Climb::<f64>::new(problem, feasible, weights, start).run(effort, monitor)
    }
}

/// The problem in coordinates where M was the identity at the start, and the weights so far.
struct Climb<T> {
    rows: Points<T>,
    objective: Objective,
    feasible: FeasibleSet,
    /// For a trace, each row's yᵀM⁻¹y over the root of its price, at the start. That ratio changes little.
    leverage_ratios: Option<Vec<f64>>,
    weights: Vec<f64>,
    information: Matrix,
    /// The rows that may still move, ascending, and their prices.
    live: Vec<usize>,
    prices: Vec<f64>,
    /// φ at the last few steps.
    values: Vec<f64>,
}

/// The multiple of its steps that a kind of step takes next.
#[derive(Clone, Copy)]
struct Scale {
    value: f64,
    /// There is a long and a short estimate of it. Taking them in turn works better than either.
    is_long: bool,
}

impl<T: Real> Climb<T> {
    fn new(problem: &DesignProblem, feasible: &FeasibleSet, weights: &[f64], start: &PricedWeights) -> Self {
        let n = problem.rank();
        let evaluation = &start.evaluation;
        let rows = Points::<T>::mapped(&problem.rows, &evaluation.inverse_root);
        let ratio = |i: usize| {
            let leverage: f64 = rows.row(i).iter().map(|&y| y.into().powi(2)).sum();
            (leverage / start.prices[i].sqrt()).max(f64::EPSILON).min(f64::EPSILON.recip())
        };
        let (leverage_ratios, value) = match problem.family() {
            Family::LogDet => (None, 0.0),
            Family::Trace => (Some((0..rows.len()).map(ratio).collect()), evaluation.value),
        };
        Self {
            objective: problem.objective.mapped(&evaluation.inverse_root),
            feasible: feasible.clone(),
            leverage_ratios,
            weights: weights.to_vec(),
            information: Matrix::identity(n, n),
            live: (0..rows.len()).collect(),
            prices: start.prices.clone(),
            values: vec![value],
            rows,
        }
    }

    fn run(mut self, Effort { goal, patience, grouping }: Effort, monitor: &Monitor) -> Moved {
        let groups_twins = match grouping {
            Grouping::IfCommon => LIKENESS.is_common(&self.rows),
            Grouping::Always => true,
            Grouping::Never => false,
        };
        // A group of twins keeps its total in a step, which a budget would not let it shift to its cheaper rows.
        let twins = (groups_twins && !self.feasible.has_budget())
            .then(|| Twins::among(&self.rows, &self.prices, monitor))
            .flatten();
        let mut scales = [Scale { value: 1.0, is_long: true }; 2];
        let mut best = (self.values[0], self.weights.clone());
        // The violation that is to be halved next, and the steps that are left for that.
        let mut to_halve = f64::INFINITY;
        let mut steps_left = patience;
        for number in 0.. {
            self.retire_rows(twins.as_ref());
            let steps = self.lone_steps();
            let (kind, moves) = match &twins {
                None => (0, Moves { sets: vec![(0..steps.len()).collect()], steps }),
                Some(twins) if number % 2 == 1 => (1, twins.moves_within(&self.live, steps)),
                Some(twins) => {
                    let (weights, feasible) = self.live_weights();
                    (0, twins.moves_between(&self.live, &weights, &self.prices, &feasible, steps))
                }
            };
            let Some(evaluation) = self.step(&moves, &mut scales[kind]) else { break };
            if self.violation() <= goal && self.live.len() < self.rows.len() {
                self.live = (0..self.rows.len()).collect();
                self.prices = self.rows.mapped_squares(&self.live, evaluation.factor());
                to_halve = f64::INFINITY;
            }
            let violation = self.violation();
            if violation <= goal {
                return Moved { weights: self.weights, gave_up: false };
            }
            if evaluation.value > best.0 {
                best = (evaluation.value, self.weights.clone());
            }
            if violation < 0.5 * to_halve {
                (to_halve, steps_left) = (violation, patience);
            }
            steps_left -= 1;
            if steps_left == 0 || monitor.stopping() {
                break;
            }
        }
        Moved { weights: best.1, gave_up: true }
    }

    /// The weights of the live rows, and what they may become.
    fn live_weights(&self) -> (Vec<f64>, FeasibleSet) {
        (linalg::select(&self.weights, &self.live), self.feasible.on_rows(&self.live, &self.weights))
    }

    /// The violation among the live rows.
    fn violation(&self) -> f64 {
        let (weights, feasible) = self.live_weights();
        feasible.violation(&self.prices, &weights)
    }

    /// Moves the weights and prices the live rows again, unless no step helps.
    fn step(&mut self, moves: &Moves, scale: &mut Scale) -> Option<Evaluation> {
        let (weights, of_live) = self.live_weights();
        let mut target = weights.clone();
        for set in &moves.sets {
            let own_weights = linalg::select(&weights, set);
            let steps: Vec<f64> = set.iter().map(|&at| scale.value * moves.steps[at]).collect();
            let feasible = of_live.on_rows(set, &weights);
            if feasible.total > 0.0 {
                let moved = feasible.step_along(&own_weights, &steps, &linalg::select(&self.prices, set));
                for (&at, weight) in set.iter().zip(moved) {
                    target[at] = weight;
                }
            }
        }
        let (change, evaluation) = self.move_towards(&weights, &target)?;

        let prices = self.rows.mapped_squares(&self.live, evaluation.factor());
        let fall: Vec<f64> = self.prices.iter().zip(&prices).map(|(before, now)| before - now).collect();
        self.prices = prices;
        *scale = scale.after(moves, &change, &fall);
        Some(evaluation)
    }

    /// For each live row, the weight that would bring its price to the threshold if it moved alone, for each unit
    /// of the difference.
    fn lone_steps(&self) -> Vec<f64> {
        let (weights, feasible) = self.live_weights();
        // At the optimum, the threshold is the price of every row that is between its bounds.
        let room = |(at, weight): (usize, &f64)| weight.min(feasible.cap_of(at) - weight) + 1e-9 * weight;
        let groups = (0..weights.len()).map(|at| feasible.side(at).group + 1).max().unwrap_or(0);
        let mut sums = vec![(0.0, 0.0); groups];
        for (at, (room, price)) in weights.iter().enumerate().map(room).zip(&self.prices).enumerate() {
            let (of_prices, of_rooms) = &mut sums[feasible.side(at).group];
            *of_prices += room * price;
            *of_rooms += room;
        }
        // A group without weight has no threshold of its own.
        let usual = dot(&weights, &self.prices) / feasible.total;
        let step = |(at, (&row, price)): (usize, (&usize, &f64))| {
            let (of_prices, of_rooms) = sums[feasible.side(at).group];
            let threshold = if of_rooms > 0.0 { of_prices / of_rooms } else { usual }.max(f64::EPSILON);
            let price = price.max(LEAST_PRICE_SHARE * threshold);
            // Under a budget, each row has a threshold of its own. Those that matter are near it.
            let threshold = if feasible.has_budget() { price } else { threshold };
            match &self.leverage_ratios {
                None => (price * threshold).recip(),
                Some(ratios) => (ratios[row] * (price * threshold).sqrt() * (price.sqrt() + threshold.sqrt())).recip(),
            }
        };
        self.live.iter().zip(&self.prices).enumerate().map(step).collect()
    }

    /// Goes from `weights` to `target`, or as much of the way as raises φ enough above its lowest recent value.
    /// Returns the change of the live rows' weights, and the objective after it.
    fn move_towards(&mut self, weights: &[f64], target: &[f64]) -> Option<(Vec<f64>, Evaluation)> {
        let mut change: Vec<f64> = target.iter().zip(weights).map(|(to, from)| to - from).collect();
        let moving: Vec<usize> = (0..change.len()).filter(|&at| change[at] != 0.0).collect();
        let added = self.rows.weighted_gram(&linalg::select(&self.live, &moving), &linalg::select(&change, &moving));
        let promised = dot(&change, &self.prices);
        // Near the optimum, a rise is lost in the rounding of φ.
        let rounding = 1e-13 * (self.information.nrows() as f64 + self.values[0].abs());
        let reference = self.values.iter().copied().fold(f64::INFINITY, f64::min) - rounding;

        let mut length = 1.0;
        for _ in 0..MAX_SHORTENINGS {
            let information_at = |length: f64| self.information.zip_map(&added, |now, added| now + length * added);
            let is_enough = |found: &Evaluation| found.value >= reference + SUFFICIENT_RISE * length * promised;
            let Some(evaluation) = self.objective.evaluate(information_at(length)).filter(is_enough) else {
                length *= SHORTENING;
                continue;
            };
            for ((&row, change), &target) in self.live.iter().zip(&mut change).zip(target) {
                *change *= length;
                // A sum could miss a bound by a rounding error, and the weight would then count as fractional.
                self.weights[row] = if length == 1.0 { target } else { self.weights[row] + *change };
            }
            linalg::add_scaled(self.information.as_mut_slice(), length, added.as_slice());
            self.values.insert(0, evaluation.value);
            self.values.truncate(REMEMBERED_VALUES);
            return Some((change, evaluation));
        }
        None
    }

    /// Stops pricing the rows that are at a bound, and farther from leaving it than any price is out of place.
    /// It also stops pricing the rows that their `twins` outrank.
    fn retire_rows(&mut self, twins: Option<&Twins>) {
        let (weights, feasible) = self.live_weights();
        let prices = &feasible.reduced_prices(&self.prices);
        let can_rise = |at: &usize| weights[*at] < feasible.cap_of(*at);
        let can_fall = |at: &usize| weights[*at] > 0.0;
        let highest = (0..prices.len()).filter(can_rise).map(|at| prices[at]).fold(f64::MIN, f64::max);
        let lowest = (0..prices.len()).filter(can_fall).map(|at| prices[at]).fold(f64::MAX, f64::min);
        let spread = (highest - lowest).max(0.0);
        let is_live = |at: &usize| {
            (can_fall(at) || prices[*at] >= lowest - spread) && (can_rise(at) || prices[*at] <= highest + spread)
        };
        let mut kept: Vec<usize> = (0..prices.len()).filter(is_live).collect();
        if let Some(twins) = twins {
            let outranked = twins.outranked(&self.live, &weights, prices);
            kept.retain(|&at| !outranked[at]);
        }
        if kept.iter().any(|&at| self.weights[self.live[at]] > 0.0) {
            self.live = linalg::select(&self.live, &kept);
            self.prices = linalg::select(&self.prices, &kept);
        }
    }
}

impl Scale {
    /// The scale that would have suited `moves`, which made this `change` of weights and this `fall` of prices.
    fn after(self, moves: &Moves, change: &[f64], fall: &[f64]) -> Self {
        let steps = &moves.steps;
        let curvature = dot(change, fall);
        let mut change_square = 0.0;
        let mut fall_square = 0.0;
        for set in &moves.sets {
            let moved = || set.iter().copied().filter(|&at| change[at] != 0.0);
            // A fall that all prices of a set share moves no weight.
            let shared = moved().map(|at| fall[at] * steps[at]).sum::<f64>() / moved().map(|at| steps[at]).sum::<f64>();
            fall_square += moved().map(|at| (fall[at] - shared).powi(2) * steps[at]).sum::<f64>();
            change_square += moved().map(|at| change[at].powi(2) / steps[at]).sum::<f64>();
        }
        let value = if self.is_long { change_square / curvature } else { curvature / fall_square };
        Self { value: if value > 0.0 { value.clamp(LEAST_SCALE, MOST_SCALE) } else { 1.0 }, is_long: !self.is_long }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::master::active_set::Solver;
    use crate::design::master::ridge;
    use crate::design::testing::{assert_close, d_problem, problems, random_matrix};

    #[test]
    fn it_finds_the_optimum_of_the_interior_point_method_with_caps_a_loss_and_fixed_information() {
        let monitor = Monitor::default();
        let effort = Effort { goal: 1e-7, patience: 60, grouping: Grouping::Never };
        for (case, problem) in (0..3).flat_map(|seed| problems(400, 24, seed)).enumerate() {
            for feasible in &[FeasibleSet::UNIT, FeasibleSet::new(0.8, 0.01)] {
                let mut weights = vec![feasible.total / 400.0; 400];
                let optimum =
                    ridge::solve(&mut problem.clone(), feasible, &mut weights.clone(), Solver::FullIpm, &monitor);
                let priced = |weights: &[f64]| PricedWeights::new(&problem, feasible, weights).unwrap();
                for _ in 0..3 {
                    weights = improve(&problem, feasible, &weights, &priced(&weights), effort, &monitor).weights;
                }
                assert!(feasible.contains(&weights));
                assert!(priced(&weights).violation < 2e-7, "case {case}: {}", priced(&weights).violation);
                assert_close(priced(&weights).evaluation.value, optimum.unwrap().evaluation.value, 1e-8);
            }
        }
    }

    #[test]
    fn near_twins_are_solved_once_they_are_grouped() {
        let monitor = Monitor::default();
        let mut problem = d_problem(200, 40, 0);
        problem.rows = problem.rows.select_rows(&(0..2000).map(|row| row % 200).collect::<Vec<usize>>());
        problem.rows += random_matrix(2000, 40, 3) * 0.02;
        let weights = vec![1.0 / 2000.0; 2000];
        let start = PricedWeights::new(&problem, &FeasibleSet::UNIT, &weights).unwrap();
        let gives_up = |grouping: Grouping| {
            let effort = Effort { goal: 1e-3, patience: 15, grouping };
            improve(&problem, &FeasibleSet::UNIT, &weights, &start, effort, &monitor).gave_up
        };
        assert!(gives_up(Grouping::Never) && !gives_up(Grouping::IfCommon));
    }
}
