//! The active sets of the master under quotas.
//!
//! Pairwise steps find out which groups end at a limit. The interior-point method then holds the sums of those fixed,
//! and lets weight flow freely among the others.

use super::active_set::{Ascent, Solver, Turn, lowest, newton_order_limit, solve_by_interior_point};
use super::gradient::{self, Effort, Grouping};
use super::pairwise::{self, Progress};
use crate::design::design_problem::{DesignProblem, PricedWeights};
use crate::design::linalg::{self, dot};
use crate::design::quota::{GroupQuotas, Leeway, Quota, sums_by_group};
use crate::design::simplex::CappedSimplex;
use crate::design::tuning::gradient::last_patience;
use crate::design::tuning::has_many_terms;
use crate::design::tuning::master::{NEWTON_FROM_VIOLATION, newton_margin, pairwise_margin};
use crate::runtime::monitor::Monitor;

impl Ascent<'_> {
    /// `weights` as this `turn` improves them under quotas. Twins are not grouped, as they may be in different groups.
    pub fn take_grouped_turn(
        &self,
        turn: &mut Turn,
        weights: &[f64],
        current: &PricedWeights,
        is_stuck: bool,
    ) -> Vec<f64> {
        let n = self.problem.rank();
        let is_turn_of_set = !has_many_terms(n) || *turn == Turn::ActiveSet;
        *turn = Turn::Gradient;
        if is_turn_of_set {
            return self.solve_grouped_set(weights, current, is_stuck);
        }
        let effort = Effort { goal: 0.8 * self.solver.goal(), patience: last_patience(n), grouping: Grouping::Never };
        let moved = gradient::improve(self.problem, self.feasible, weights, current, effort, self.monitor);
        if moved.gave_up {
            *turn = Turn::ActiveSet;
        }
        moved.weights
    }

    /// `weights` with those of one active set improved, under quotas.
    fn solve_grouped_set(&self, weights: &[f64], current: &PricedWeights, is_stuck: bool) -> Vec<f64> {
        let n = self.problem.rank();
        let is_near = current.violation < NEWTON_FROM_VIOLATION * n as f64;
        let wants_newton = matches!(self.solver, Solver::ActiveSetIpm(_)) && (is_near || is_stuck);
        let margin = if wants_newton { newton_margin(n) } else { pairwise_margin(n, weights.len()) };
        let active = active_rows(&current.prices, weights, self.feasible, margin, is_stuck);
        let prices = linalg::select(&current.prices, &active);
        self.on_active_set(&active, weights, |part, feasible, weights| {
            // The set may hold only a small part of the violation.
            let aim = 0.1 * (feasible.max_cost(&prices).cost - dot(&prices, weights));
            let is_enough = |progress: Progress| progress.violation <= aim || self.monitor.stopping();
            let steps = if wants_newton { active.len() / 4 + 20 } else { 2 * active.len() + 100 };
            pairwise::improve(part, &current.evaluation, feasible, weights, steps, is_enough);
            if wants_newton {
                finish_by_interior_point(part, feasible, weights, newton_order_limit(n), self.monitor);
            }
        })
    }
}

/// The rows among which weight is likely to move, ascending: those that are in balance, up to `margin` that promise to
/// gain most, and the cheapest that may give to any of these.
///
/// The rows of a closed group have so little weight that they would only be in the way. They join if it `is_stuck`.
fn active_rows(prices: &[f64], weights: &[f64], feasible: &CappedSimplex, margin: usize, is_stuck: bool) -> Vec<usize> {
    let rows = || 0..weights.len();
    let leeway = feasible.leeway(weights);
    let in_balance = which_are_in_balance(weights, feasible, &leeway);
    let mut active: Vec<usize> = rows().filter(|&row| in_balance[row]).collect();

    let donor_prices = leeway.cheapest_donors(rows().filter(|&row| weights[row] > 0.0).map(|row| (row, prices[row])));
    let excess = |row: usize| prices[row] - donor_prices[leeway.group_of(row)];
    // A row that is its own cheapest donor, as the only row of a group with weight is, has nothing to gain.
    let can_gain = |&row: &usize| {
        weights[row] < feasible.cap_of(row) && !in_balance[row] && (weights[row] == 0.0 || excess(row) > 0.0)
    };
    // Those of closed groups often promise most, and must not use up the margin.
    let (of_closed, of_open) = rows().filter(can_gain).partition(|&row| feasible.is_token(row));
    for gaining in [of_open, of_closed] {
        active.extend(lowest(gaining, margin, |row| -excess(row)));
    }

    let cheapest_first = linalg::descending(prices).into_iter().rev();
    let donors = cheapest_first.filter(|&row| weights[row] > 0.0 && !in_balance[row]);
    active.extend(donors_for(&active, donors, margin, &leeway));
    active.retain(|&row| is_stuck || !feasible.is_token(row));
    linalg::sort_indices(&mut active);
    active.dedup();
    active
}

/// A row is *in balance* if its weight is fractional, and no quota fixes it.
fn which_are_in_balance(weights: &[f64], feasible: &CappedSimplex, leeway: &Leeway) -> Vec<bool> {
    let is_fractional = |row: usize| weights[row] > 0.0 && weights[row] < feasible.cap_of(row);
    let mut fractional_rows = vec![0; leeway.room.len()];
    for row in (0..weights.len()).filter(|&row| is_fractional(row)) {
        fractional_rows[leeway.group_of(row)] += 1;
    }
    let has_play = |group: usize| fractional_rows[group] > 1 || leeway.is_between_limits(group);
    (0..weights.len()).map(|row| is_fractional(row) && has_play(leeway.group_of(row))).collect()
}

/// The first of `donors` in each group, one for each of its `receivers`, and `margin` more from groups with a surplus.
fn donors_for(receivers: &[usize], donors: impl Iterator<Item = usize>, margin: usize, leeway: &Leeway) -> Vec<usize> {
    let mut wanted = vec![0; leeway.room.len()];
    for &row in receivers {
        wanted[leeway.group_of(row)] += 1;
    }
    let mut wanted_from_surplus = margin;
    let mut chosen = Vec::new();
    for row in donors {
        let group = leeway.group_of(row);
        if wanted[group] > 0 {
            wanted[group] -= 1;
            chosen.push(row);
        } else if leeway.surplus[group] > 0.0 && wanted_from_surplus > 0 {
            wanted_from_surplus -= 1;
            chosen.push(row);
        }
    }
    chosen
}

/// Improves `weights` by one interior-point solve on up to `most_rows` rows, if no more can move.
fn finish_by_interior_point(
    problem: &DesignProblem,
    feasible: &CappedSimplex,
    weights: &mut [f64],
    most_rows: usize,
    monitor: &Monitor,
) {
    let Some(groups) = feasible.groups() else { return };
    let leeway = feasible.leeway(weights);
    // The groups that are between their limits share one sum, which has the last number.
    let shared = groups.quotas.len();
    let sum_of = |&group: &usize| if leeway.is_between_limits(group) { shared } else { group };
    let of_rows: Vec<usize> = groups.of_rows.iter().map(sum_of).collect();
    let totals = sums_by_group(shared + 1, &of_rows, weights.iter().copied());
    let sums = GroupQuotas { of_rows, quotas: totals.into_iter().map(Quota::exactly).collect() };

    // The method needs weights strictly between their bounds.
    let capacities = sums.sums((0..weights.len()).map(|row| feasible.cap_of(row)));
    let row_counts = sums.sums(std::iter::repeat(1.0));
    let has_inside = |sum: usize| {
        row_counts[sum] > 1.0 && !sums.is_closed(sum) && sums.quotas[sum].most < (1.0 - 1e-9) * capacities[sum]
    };
    let moving: Vec<usize> = (0..weights.len()).filter(|&row| has_inside(sums.of_rows[row])).collect();
    if moving.is_empty() || moving.len() > most_rows {
        return;
    }
    let with_fixed_sums = feasible.with_quotas(sums.quotas.clone()).with_groups(|| sums.of_rows.clone());
    let mut solved = linalg::select(weights, &moving);
    let part = problem.restricted(&moving, weights);
    solve_by_interior_point(&part, &with_fixed_sums.on_rows(&moving, weights), &mut solved, 0.0, monitor);

    let mut goal = weights.to_vec();
    for (&row, weight) in moving.iter().zip(solved) {
        goal[row] = weight;
    }
    let changes = groups.sums(goal.iter().zip(&*weights).map(|(goal, weight)| goal - weight));
    let length = allowed_length(&leeway, &changes);
    for (weight, goal) in weights.iter_mut().zip(goal) {
        *weight = if length < 1.0 { *weight + length * (goal - *weight) } else { goal };
    }
}

/// The share of these `changes` of the groups' sums that keeps those which are between their limits there.
fn allowed_length(leeway: &Leeway, changes: &[f64]) -> f64 {
    let length = |group: usize| {
        let distance = if changes[group] > 0.0 { leeway.room[group] } else { leeway.surplus[group] };
        distance / changes[group].abs()
    };
    (0..changes.len()).filter(|&group| leeway.is_between_limits(group)).map(length).fold(1.0, f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::master::ridge;
    use crate::design::testing::problems;

    #[test]
    fn both_solvers_reach_their_goal_within_fixed_and_loose_quotas() {
        // Three groups have a solve each in the Newton step, and twenty share an inverse.
        for (groups, least, most) in [(3, 1.0, 1.0), (3, 0.5, 1.2), (20, 1.0, 1.0), (20, 0.5, 1.5)] {
            let quota = Quota { least: least / groups as f64, most: most / groups as f64 };
            for (cap, mut problem) in
                [1.0, 0.02].into_iter().cycle().zip((0..2).flat_map(|seed| problems(160, 5, seed)))
            {
                let of_rows = || (0..160).map(|row| row % groups).collect();
                let feasible = CappedSimplex::new(1.0, cap).with_quotas(vec![quota; groups]).with_groups(of_rows);
                for solver in [Solver::FirstOrder(1e-3), Solver::ActiveSetIpm(1e-6)] {
                    let mut weights = feasible.even_weights(160);
                    let priced = ridge::solve(&mut problem, &feasible, &mut weights, solver, &Monitor::default());
                    assert!(priced.unwrap().violation <= 2.0 * solver.goal(), "{groups} groups, {solver:?}");
                    assert!(feasible.contains(&weights));
                }
            }
        }
    }
}
