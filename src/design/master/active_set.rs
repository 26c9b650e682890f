//! Solves the master by working on an *active set* of its rows at a time: those with a fractional
//! weight, and those whose price is on the wrong side of the threshold or close to it.

use super::gradient::{self, Effort, Grouping};
use super::interior;
use super::pairwise::{self, Progress};
use crate::design::design_problem::{DesignProblem, PricedWeights};
use crate::design::hessian::Hessian;
use crate::design::is_wide;
use crate::design::linalg::{self};
use crate::design::objective::Family;
use crate::design::simplex::CappedSimplex;
use crate::design::tuning::gradient::{PATIENCE as GRADIENT_PATIENCE, last_patience};
use crate::design::tuning::has_many_terms;
use crate::design::tuning::master::{NEWTON_FROM_VIOLATION, max_newton_order, newton_margin, pairwise_margin};
use crate::runtime::monitor::Monitor;

/// A solve gives up after so many active sets that improve neither the violation nor the value.
const PATIENCE: usize = 3;
/// In a wide model, an interior-point solve ends at this share of the goal. By then it shows which weights vanish.
const WIDE_GAP_SHARE: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solver {
    /// Pairwise or gradient steps, down to this violation.
    FirstOrder(f64),
    /// The same, but interior-point solves on the active set finish what those would be slow at.
    ActiveSetIpm(f64),
    /// One interior-point solve on all rows.
    FullIpm,
}

impl Solver {
    /// The violation that is to be reached.
    pub(super) fn goal(self) -> f64 {
        match self {
            Self::FirstOrder(goal) | Self::ActiveSetIpm(goal) => goal,
            Self::FullIpm => 0.0,
        }
    }

    pub(super) fn with_half_the_goal(self) -> Self {
        match self {
            Self::FirstOrder(goal) => Self::FirstOrder(0.5 * goal),
            Self::ActiveSetIpm(goal) => Self::ActiveSetIpm(0.5 * goal),
            Self::FullIpm => Self::FullIpm,
        }
    }
}

/// The largest Newton matrix that a master of `rank` terms is given.
///
/// An optimal support needs at most n(n + 1)/2 rows. This allows for twice that, and for the margins.
pub fn newton_order_limit(rank: usize) -> usize {
    (rank * (rank + 1) + 20 * rank + 400).min(max_newton_order(rank))
}

/// The memory of the interior-point method on so many rows.
pub fn newton_bytes(rows: u64, family: Family) -> u64 {
    rows.saturating_mul(rows).saturating_mul(size_of::<f64>() as u64 * Hessian::square_matrices(family))
}

/// Improves `weights` for `problem` as it is, one active set after another.
pub(super) fn ascend(
    problem: &DesignProblem,
    feasible: &CappedSimplex,
    weights: &mut Vec<f64>,
    solver: Solver,
    monitor: &Monitor,
) -> Option<PricedWeights> {
    let mut current = PricedWeights::new(problem, feasible, weights)?;
    if solver == Solver::FullIpm {
        solve_by_interior_point(problem, feasible, weights, 0.0, monitor);
        return PricedWeights::new(problem, feasible, weights);
    }
    let least_rise = 1e-10 * problem.rank() as f64;
    let ascent = Ascent { problem, feasible, solver, monitor };
    let mut least_violation = current.violation;
    let mut idle_sets = 0;
    // With many terms, each way gets its turn before the solve gives up.
    let patience = if has_many_terms(problem.rank()) { 2 * PATIENCE } else { PATIENCE };
    let mut turn = Turn::FirstGradient;
    while current.violation > solver.goal() && idle_sets < patience && !monitor.stopping() {
        let is_stuck = idle_sets > 0;
        let moved = if feasible.groups().is_some() {
            ascent.take_grouped_turn(&mut turn, weights, &current, is_stuck)
        } else if has_many_terms(problem.rank()) {
            ascent.take_turn(&mut turn, weights, &current)
        } else {
            ascent.solve_active_set(weights, &current, is_stuck)
        };
        idle_sets += 1;
        let Some(next) = PricedWeights::new(problem, feasible, &moved) else { continue };
        let rise = next.evaluation.value - current.evaluation.value;
        if next.violation < 0.9 * least_violation || rise > least_rise {
            least_violation = least_violation.min(next.violation);
            idle_sets = 0;
        }
        if rise > 0.0 || next.violation < current.violation {
            current = next;
            *weights = moved;
        }
    }
    Some(current)
}

/// What stays the same from one active set to the next.
pub(super) struct Ascent<'a> {
    pub problem: &'a DesignProblem,
    pub feasible: &'a CappedSimplex,
    pub solver: Solver,
    pub monitor: &'a Monitor,
}

/// With many terms, the ways of improving the weights. Each goes on until it is slow, and then the next takes over.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Turn {
    FirstGradient,
    GroupedTwins,
    Gradient,
    ActiveSet,
}

impl Ascent<'_> {
    /// `weights` as this `turn` improves them. It is set to the next one.
    fn take_turn(&self, turn: &mut Turn, weights: &[f64], current: &PricedWeights) -> Vec<f64> {
        let n = self.problem.rank();
        if *turn == Turn::ActiveSet {
            let fractional =
                (0..weights.len()).filter(|&i| weights[i] > 0.0 && weights[i] < self.feasible.cap_of(i)).count();
            let room = newton_order_limit(n).saturating_sub(fractional);
            let margin = newton_margin(n).min(if self.feasible.min_support() > 1 { room / 2 } else { room });
            if margin >= n / 4 {
                *turn = Turn::FirstGradient;
                let active = active_rows(&current.prices, weights, self.feasible, margin);
                let gap = if is_wide(n) { WIDE_GAP_SHARE * self.solver.goal() } else { 0.0 };
                return self.on_active_set(&active, weights, |part, feasible, weights| {
                    solve_by_interior_point(part, feasible, weights, gap, self.monitor);
                });
            }
            *turn = Turn::GroupedTwins;
            if !is_wide(n) {
                return self.solve_active_set(weights, current, false);
            }
        }
        let (patience, grouping, next) = match *turn {
            Turn::FirstGradient => (GRADIENT_PATIENCE, Grouping::IfCommon, Turn::GroupedTwins),
            Turn::GroupedTwins => (GRADIENT_PATIENCE, Grouping::Always, Turn::Gradient),
            Turn::Gradient | Turn::ActiveSet => (last_patience(n), Grouping::Never, Turn::ActiveSet),
        };
        let effort = Effort { goal: 0.8 * self.solver.goal(), patience, grouping };
        let moved = gradient::improve(self.problem, self.feasible, weights, current, effort, self.monitor);
        if moved.gave_up {
            *turn = next;
        }
        moved.weights
    }

    /// `weights` with those of one active set improved. `is_stuck` says that the last set brought nothing.
    fn solve_active_set(&self, weights: &[f64], current: &PricedWeights, is_stuck: bool) -> Vec<f64> {
        let n = self.problem.rank();
        let newton_from = NEWTON_FROM_VIOLATION * n as f64;
        let may_use_newton = matches!(self.solver, Solver::ActiveSetIpm(_));
        let wants_newton = may_use_newton && (current.violation < newton_from || is_stuck);
        let margin = if wants_newton { newton_margin(n) } else { pairwise_margin(n, self.feasible.min_support()) };
        let active = active_rows(&current.prices, weights, self.feasible, margin);

        self.on_active_set(&active, weights, |part, part_feasible, part_weights| {
            if wants_newton && active.len() <= newton_order_limit(n) {
                return solve_by_interior_point(part, part_feasible, part_weights, 0.0, self.monitor);
            }
            let hands_over_to_newton = may_use_newton && !wants_newton;
            let goal = if hands_over_to_newton { self.solver.goal().max(newton_from) } else { self.solver.goal() };
            let mut aim = (0.1 * current.violation).max(0.5 * goal).min(0.5 * current.violation);
            let mut steps = 4 * active.len() + 100;
            if part_feasible.all_copies(active.len()) < self.feasible.min_support() {
                // Most of the weight is at the cap outside the set. So the set holds only a small part of
                // the violation, and is used up once each of its rows has changed sides.
                aim *= 0.02;
                steps = active.len();
            }
            let is_enough = |progress: Progress| progress.violation <= aim || self.monitor.stopping();
            pairwise::improve(part, &current.evaluation, part_feasible, part_weights, steps, is_enough);
        })
    }

    /// `weights` with those of the `active` rows as `solve` leaves them.
    pub fn on_active_set(
        &self,
        active: &[usize],
        weights: &[f64],
        solve: impl FnOnce(&DesignProblem, &CappedSimplex, &mut Vec<f64>),
    ) -> Vec<f64> {
        if active.is_empty() {
            return weights.to_vec();
        }
        let mut part_weights = linalg::select(weights, active);
        let part_feasible = self.feasible.on_rows(active, weights);
        solve(&self.problem.restricted(active, weights), &part_feasible, &mut part_weights);

        let mut moved = weights.to_vec();
        for (&i, weight) in active.iter().zip(part_weights) {
            moved[i] = weight;
        }
        moved
    }
}

/// One interior-point solve, down to the violation `gap` or as far as it can go. Vanishing weights are removed, unless
/// that spoils the solution.
pub(super) fn solve_by_interior_point(
    problem: &DesignProblem,
    feasible: &CappedSimplex,
    weights: &mut Vec<f64>,
    gap: f64,
    monitor: &Monitor,
) {
    let Some(interior::Optimum { inside, mut purified }) = interior::solve(problem, feasible, weights, gap, monitor)
    else {
        return;
    };
    let violation_of = |weights: &[f64]| {
        PricedWeights::new(problem, feasible, weights).map_or(f64::INFINITY, |priced| priced.violation)
    };
    let allowed = (10.0 * violation_of(&inside)).max(1e-8).max(gap / WIDE_GAP_SHARE);
    if violation_of(&purified) > allowed
        && let Some(evaluation) = problem.evaluate(&purified)
    {
        let is_enough = |progress: Progress| progress.violation <= 0.5 * allowed || monitor.stopping();
        pairwise::improve(problem, &evaluation, feasible, &mut purified, 2 * problem.len() + 100, is_enough);
    }
    *weights = if violation_of(&purified) <= 30.0 * allowed { purified } else { inside };
}

/// The rows with a fractional weight, the `margin` highest-priced ones without any, and the `margin`
/// lowest-priced ones at the cap, ascending.
fn active_rows(prices: &[f64], weights: &[f64], feasible: &CappedSimplex, margin: usize) -> Vec<usize> {
    let mut active = Vec::new();
    let mut empty = Vec::new();
    let mut full = Vec::new();
    for (i, &weight) in weights.iter().enumerate() {
        if weight <= 0.0 {
            empty.push(i);
        } else if weight >= feasible.cap_of(i) {
            full.push(i);
        } else {
            active.push(i);
        }
    }
    active.extend(lowest(empty, margin, |i| -prices[i]));
    active.extend(lowest(full, margin, |i| prices[i]));
    linalg::sort_indices(&mut active);
    active
}

/// The `count` of `rows` with the lowest `key`, in no order.
pub(super) fn lowest(mut rows: Vec<usize>, count: usize, key: impl Fn(usize) -> f64) -> Vec<usize> {
    if rows.len() > count {
        rows.select_nth_unstable_by(count, |&a, &b| key(a).total_cmp(&key(b)).then(a.cmp(&b)));
        rows.truncate(count);
    }
    rows
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::equivalence::{duality_gap, harman_pronzato};
    use crate::design::linalg::Matrix;
    use crate::design::master::ridge::solve;
    use crate::design::objective::Objective;
    use crate::design::testing::{d_problem, problems};

    const CAPPED: CappedSimplex = CappedSimplex::new(1.0, 0.05);

    fn solved(problem: &DesignProblem, feasible: &CappedSimplex, solver: Solver) -> (PricedWeights, Vec<f64>) {
        let mut weights = vec![1.0 / problem.len() as f64; problem.len()];
        let priced = solve(&mut problem.clone(), feasible, &mut weights, solver, &Monitor::default()).unwrap();
        (priced, weights)
    }

    #[test]
    fn elimination_never_removes_a_row_of_the_optimal_support() {
        let mut removed = 0;
        for seed in 0..24 {
            let n = 1 + seed as usize % 8;
            let problem = d_problem(150, n, seed);
            let (_, optimal) = solved(&problem, &CappedSimplex::UNIT, Solver::FullIpm);
            for goal in [100.0, 1.0, 0.1, 1e-3, 1e-7] {
                let (priced, _) = solved(&problem, &CappedSimplex::UNIT, Solver::FirstOrder(goal));
                for (&price, &weight) in priced.prices.iter().zip(&optimal) {
                    let is_eliminated = price < harman_pronzato(priced.violation, n);
                    assert!(!is_eliminated || weight == 0.0, "seed {seed}, goal {goal}");
                    removed += usize::from(is_eliminated);
                }
            }
        }
        assert!(removed > 5000);
    }

    #[test]
    fn the_bound_of_any_weights_is_above_the_optimum() {
        for problem in (0..3).flat_map(|seed| problems(100, 5, seed)) {
            for feasible in &[CappedSimplex::UNIT, CAPPED] {
                let (optimum, _) = solved(&problem, feasible, Solver::FullIpm);
                for goal in [f64::INFINITY, 1.0, 1e-2] {
                    let (loose, _) = solved(&problem, feasible, Solver::FirstOrder(goal));
                    assert!(loose.violation <= goal);
                    let bound = loose.evaluation.value + duality_gap(loose.violation, 5);
                    assert!(bound >= optimum.evaluation.value - 1e-12);
                }
            }
        }
    }

    #[test]
    fn rows_with_counts_have_the_optimum_of_their_copies() {
        let copies: Vec<f64> = (0..40).map(|row| f64::from(1 + row % 4)).collect();
        let each_copy: Vec<usize> = (0..40).flat_map(|row| vec![row; copies[row] as usize]).collect();
        for problem in (0..3).flat_map(|seed| problems(40, 5, seed)) {
            let one_by_one = problem.on_rows(&each_copy, problem.fixed_information.clone());
            let (expected, _) = solved(&one_by_one, &CAPPED, Solver::FullIpm);
            let counted = CAPPED.with_copies(copies.clone());
            for solver in [Solver::FullIpm, Solver::ActiveSetIpm(1e-7), Solver::FirstOrder(1e-6)] {
                let (found, weights) = solved(&problem, &counted, solver);
                assert!(counted.contains(&weights));
                assert!((found.evaluation.value - expected.evaluation.value).abs() < 2e-6, "{solver:?}");
            }
        }
    }

    #[test]
    fn a_nearly_singular_loss_is_solved_without_vanishing_weights() {
        for seed in 0..12 {
            // One row alone gives the best estimate of all that the loss cares about.
            let mut problem = d_problem(120, 6, seed);
            let longest = linalg::descending(&linalg::row_squares(&problem.rows))[0];
            let mut loss = Matrix::identity(6, 6) * 1e-14;
            loss.set_row(0, &problem.rows.row(longest));
            problem.objective = Objective::Trace(loss);
            for (solver, goal) in [(Solver::FirstOrder(0.1), 0.1), (Solver::ActiveSetIpm(1e-6), 2e-6)] {
                let (priced, weights) = solved(&problem, &CappedSimplex::UNIT, solver);
                assert!(priced.violation <= goal, "seed {seed}, {solver:?}: {}", priced.violation);
                assert!(weights[longest] > 0.9);
                assert!(priced.evaluation.inverse_root.norm_squared() < 1e11, "seed {seed}, {solver:?}");
            }
        }
    }

    #[test]
    fn the_interior_point_method_reaches_its_gap_with_caps_a_loss_and_fixed_information() {
        for (case, problem) in (0..6).flat_map(|seed| problems(120, 6, seed)).enumerate() {
            for feasible in &[CappedSimplex::UNIT, CAPPED] {
                let (priced, weights) = solved(&problem, feasible, Solver::FullIpm);
                assert!(priced.violation < 2e-8, "case {case}, {feasible:?}: {}", priced.violation);
                assert!(feasible.contains(&weights));
                assert!(weights.iter().filter(|&&weight| weight > 0.0).count() < 50);
            }
        }
    }
}
