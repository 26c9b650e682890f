//! The master's one schedule: first-order steps until they are slow or near the optimum, and then Newton's.
//!
//! Newton's method works on an *active set* of the rows: those with a fractional weight, and those whose price is on the
//! wrong side of the threshold or close to it. So do the first-order steps, unless there are many terms.

use super::gradient::{self, Effort, Grouping};
use super::interior;
use super::pairwise::{self, Progress};
use crate::design::design_problem::{DesignProblem, PricedWeights};
use crate::design::feasible::FeasibleSet;
use crate::design::is_wide;
use crate::design::linalg;
use crate::design::objective::Family;
use crate::design::tuning::gradient::{PATIENCE as GRADIENT_PATIENCE, last_patience};
use crate::design::tuning::has_many_terms;
use crate::design::tuning::master::{NEWTON_FROM_VIOLATION, first_order_margin, max_newton_order, newton_margin};
use crate::runtime::monitor::Monitor;

/// A solve gives up after so many active sets that improve neither the violation nor the value.
const PATIENCE: usize = 3;
/// In a wide model, an interior-point solve ends at this share of the goal. By then it shows which weights vanish.
const WIDE_GAP_SHARE: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solver {
    /// Pairwise or gradient steps, down to this violation.
    FirstOrder(f64),
    /// First-order steps, and then interior-point solves on the active set where the steps would be slow.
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

    fn ends_with_newton(self) -> bool {
        matches!(self, Self::ActiveSetIpm(_))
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
    // Beside the Newton matrix, a trace has the products of its prices.
    let square_matrices = if family == Family::Trace { 2 } else { 1 };
    rows.saturating_mul(rows).saturating_mul(size_of::<f64>() as u64 * square_matrices)
}

/// Improves `weights` for `problem` as it is, one active set after another.
pub(super) fn ascend(
    problem: &DesignProblem,
    feasible: &FeasibleSet,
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
    let mut turn = if has_many_terms(problem.rank()) { Turn::FirstGradient } else { Turn::ActiveSet };
    while current.violation > solver.goal() && idle_sets < patience && !monitor.stopping() {
        let moved = ascent.take_turn(&mut turn, weights, &current, idle_sets > 0);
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
struct Ascent<'a> {
    problem: &'a DesignProblem,
    feasible: &'a FeasibleSet,
    solver: Solver,
    monitor: &'a Monitor,
}

/// The ways of improving the weights. Each goes on until it is slow, and then the next takes over. With few terms there
/// is only the last.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Turn {
    FirstGradient,
    GroupedTwins,
    Gradient,
    ActiveSet,
}

impl Ascent<'_> {
    /// `weights` as this `turn` improves them. It moves `turn` on. `is_stuck` says that the last turn brought nothing.
    fn take_turn(&self, turn: &mut Turn, weights: &[f64], current: &PricedWeights, is_stuck: bool) -> Vec<f64> {
        let n = self.problem.rank();
        if *turn == Turn::ActiveSet {
            let is_near = current.violation < NEWTON_FROM_VIOLATION * n as f64;
            // Below 200 terms, a solve that need not be exact goes on with gradient steps until they are stuck.
            let goes_on = has_many_terms(n) && !is_wide(n) && !self.solver.ends_with_newton();
            let wants_newton =
                (has_many_terms(n) && !goes_on) || is_stuck || (is_near && self.solver.ends_with_newton());
            let newton_margin = wants_newton.then(|| self.newton_margin(weights)).flatten();
            if has_many_terms(n) {
                *turn = if newton_margin.is_some() { Turn::FirstGradient } else { Turn::GroupedTwins };
            }
            if newton_margin.is_some() || !(is_wide(n) || goes_on) {
                return self.solve_active_set(weights, current, newton_margin, is_stuck);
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

    /// The rows at each bound that join the active set for Newton's method, unless its matrix has no room for enough.
    fn newton_margin(&self, weights: &[f64]) -> Option<usize> {
        let n = self.problem.rank();
        let in_balance = self.feasible.which_are_in_balance(weights).into_iter().filter(|&is_so| is_so).count();
        let room = newton_order_limit(n).saturating_sub(in_balance);
        let margin = newton_margin(n).min(if self.feasible.min_support() > 1 { room / 2 } else { room });
        (margin > n / 4).then_some(margin)
    }

    /// `weights` with those of one active set improved, by Newton's method if there is a `newton_margin`.
    fn solve_active_set(
        &self,
        weights: &[f64],
        current: &PricedWeights,
        newton_margin: Option<usize>,
        is_stuck: bool,
    ) -> Vec<f64> {
        let n = self.problem.rank();
        let margin = newton_margin.unwrap_or_else(|| first_order_margin(n, weights.len()));
        let active = self.feasible.active_rows(&current.prices, weights, margin, is_stuck);
        let mut moved = weights.to_vec();
        if active.is_empty() {
            return moved;
        }
        let part = self.problem.restricted(&active, weights);
        let feasible = self.feasible.on_rows(&active, weights);
        let mut own_weights = linalg::select(weights, &active);
        let prices = linalg::select(&current.prices, &active);

        // Under limits, first-order steps also show Newton's method which of those bind.
        if newton_margin.is_none() || feasible.has_limits() {
            let violation = feasible.violation(&prices, &own_weights);
            let hands_over = self.solver.ends_with_newton() && newton_margin.is_none();
            let goal = self.solver.goal().max(if hands_over { NEWTON_FROM_VIOLATION * n as f64 } else { 0.0 });
            // The set may hold only a small part of the violation.
            let aim = violation * (0.5 * goal / current.violation).clamp(0.1, 0.5);
            let steps = if newton_margin.is_some() { active.len() / 4 + 20 } else { 2 * active.len() + 100 };
            let start = PricedWeights { evaluation: current.evaluation.clone(), prices: prices.clone(), violation };
            first_order(&part, &feasible, &mut own_weights, &start, (aim, steps), self.monitor);
        }
        if newton_margin.is_some() {
            self.solve_on_face(&part, &feasible, &mut own_weights, &prices);
        }
        for (row, weight) in active.into_iter().zip(own_weights) {
            moved[row] = weight;
        }
        moved
    }

    /// One interior-point solve on the face of `weights`, unless that has too many rows.
    fn solve_on_face(&self, problem: &DesignProblem, feasible: &FeasibleSet, weights: &mut [f64], prices: &[f64]) {
        let n = problem.rank();
        let face = feasible.face(weights, prices);
        if face.rows.is_empty() || face.rows.len() > newton_order_limit(n) {
            return;
        }
        let on_face = (face.rows.len() < problem.len()).then(|| problem.restricted(&face.rows, weights));
        let mut solved = linalg::select(weights, &face.rows);
        let gap = if is_wide(n) { WIDE_GAP_SHARE * self.solver.goal() } else { 0.0 };
        solve_by_interior_point(on_face.as_ref().unwrap_or(problem), &face.feasible, &mut solved, gap, self.monitor);

        let mut goal = weights.to_vec();
        for (row, weight) in face.rows.into_iter().zip(solved) {
            goal[row] = weight;
        }
        feasible.move_towards(weights, &goal);
    }
}

/// Improves `weights`, which are priced at `start`, to the violation `aim` or for about so many `steps` between pairs.
///
/// A move between two rows cannot keep both a sum and a cost, so a budget takes gradient steps.
pub fn first_order(
    problem: &DesignProblem,
    feasible: &FeasibleSet,
    weights: &mut Vec<f64>,
    start: &PricedWeights,
    (aim, steps): (f64, usize),
    monitor: &Monitor,
) {
    if feasible.has_budget() {
        let effort = Effort { goal: aim, patience: GRADIENT_PATIENCE, grouping: Grouping::Never };
        *weights = gradient::improve(problem, feasible, weights, start, effort, monitor).weights;
    } else {
        let is_enough = |progress: Progress| progress.violation <= aim || monitor.stopping();
        pairwise::improve(problem, &start.evaluation, feasible, weights, steps, is_enough);
    }
}

/// One interior-point solve, down to the violation `gap` or as far as it can go. Vanishing weights are removed, unless
/// that spoils the solution.
fn solve_by_interior_point(
    problem: &DesignProblem,
    feasible: &FeasibleSet,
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
        && let Some(start) = PricedWeights::new(problem, feasible, &purified)
    {
        first_order(problem, feasible, &mut purified, &start, (0.5 * allowed, 2 * problem.len() + 100), monitor);
    }
    *weights = if violation_of(&purified) <= 30.0 * allowed { purified } else { inside };
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::equivalence::{duality_gap, harman_pronzato};
    use crate::design::linalg::Matrix;
    use crate::design::master::ridge::solve;
    use crate::design::objective::Objective;
    use crate::design::quota::Quota;
    use crate::design::sides::Side;
    use crate::design::testing::{d_problem, problems};

    const CAPPED: FeasibleSet = FeasibleSet::new(1.0, 0.05);

    fn solved(problem: &DesignProblem, feasible: &FeasibleSet, solver: Solver) -> (PricedWeights, Vec<f64>) {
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
            let (_, optimal) = solved(&problem, &FeasibleSet::UNIT, Solver::FullIpm);
            for goal in [100.0, 1.0, 0.1, 1e-3, 1e-7] {
                let (priced, _) = solved(&problem, &FeasibleSet::UNIT, Solver::FirstOrder(goal));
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
            for feasible in &[FeasibleSet::UNIT, CAPPED] {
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
            let counted = CAPPED.with_rows(copies.clone(), Vec::new);
            for solver in [Solver::FullIpm, Solver::ActiveSetIpm(1e-7), Solver::FirstOrder(1e-6)] {
                let (found, weights) = solved(&problem, &counted, solver);
                assert!(counted.contains(&weights));
                assert!((found.evaluation.value - expected.evaluation.value).abs() < 2e-6, "{solver:?}");
            }
        }
    }

    #[test]
    fn both_solvers_reach_their_goal_within_quotas_and_a_budget() {
        // Three groups have a solve each in the Newton step, and twenty share an inverse.
        for (groups, least, most) in [(1, 0.0, 1.0), (3, 1.0, 1.0), (3, 0.5, 1.2), (20, 1.0, 1.0), (20, 0.5, 1.5)] {
            let quotas = vec![Quota { least: least / groups as f64, most: most / groups as f64 }; groups];
            let cases = [(1.0, None), (0.02, None), (1.0, Some(2.5)), (0.02, Some(2.8)), (0.02, Some(9.0))];
            for ((cap, budget), mut problem) in
                cases.into_iter().cycle().zip((0..5).flat_map(|seed| problems(160, 5, seed)))
            {
                let side =
                    |row: usize| Side { group: row % groups, cost: budget.map_or(0.0, |_| 1.0 + (row % 7) as f64) };
                let limited = FeasibleSet::new(1.0, cap).with_limits(quotas.clone(), budget);
                let feasible = limited.with_rows(Vec::new(), || (0..160).map(side).collect());
                for solver in [Solver::FirstOrder(1e-3), Solver::ActiveSetIpm(1e-6)] {
                    let mut weights = feasible.even_weights(160);
                    feasible.project(&mut weights, Vec::new);
                    let violation =
                        solve(&mut problem, &feasible, &mut weights, solver, &Monitor::default()).unwrap().violation;
                    assert!(
                        violation <= 2.0 * solver.goal(),
                        "{groups} groups, {cap}, {budget:?}, {solver:?}: {violation}"
                    );
                    assert!(feasible.contains(&weights));
                }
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
                let (priced, weights) = solved(&problem, &FeasibleSet::UNIT, solver);
                assert!(priced.violation <= goal, "seed {seed}, {solver:?}: {}", priced.violation);
                assert!(weights[longest] > 0.9);
                assert!(priced.evaluation.inverse_root.norm_squared() < 1e11, "seed {seed}, {solver:?}");
            }
        }
    }

    #[test]
    fn the_interior_point_method_reaches_its_gap_with_caps_a_loss_and_fixed_information() {
        for (case, problem) in (0..6).flat_map(|seed| problems(120, 6, seed)).enumerate() {
            for feasible in &[FeasibleSet::UNIT, CAPPED] {
                let (priced, weights) = solved(&problem, feasible, Solver::FullIpm);
                assert!(priced.violation < 2e-8, "case {case}, {feasible:?}: {}", priced.violation);
                assert!(feasible.contains(&weights));
                assert!(weights.iter().filter(|&&weight| weight > 0.0).count() < 50);
            }
        }
    }
}
