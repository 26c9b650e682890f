//! One active set under quotas.
//!
//! Pairwise steps find out which groups end at a limit. The interior-point method then holds the sums of those fixed,
//! and lets weight flow freely among the others.

use super::active_set::{lowest, solve_by_interior_point};
use crate::geometry::design_problem::DesignProblem;
use crate::geometry::linalg;
use crate::geometry::quota::{GroupQuotas, Leeway, Quota};
use crate::geometry::simplex::CappedSimplex;
use crate::runtime::monitor::Monitor;

/// The rows among which weight is likely to move, ascending: up to `margin` that promise to gain most, the cheapest
/// that may give to those, and the rows whose weights are in balance with another's.
///
/// A closed group has so little weight to move that its rows would only stand in the way. They join if the solve `is_stuck`.
pub fn active_rows(
    prices: &[f64],
    weights: &[f64],
    feasible: &CappedSimplex,
    margin: usize,
    is_stuck: bool,
) -> Vec<usize> {
    let leeway = feasible.leeway(weights);
    let group_of = |row: usize| leeway.group_of(row);
    let with_weight = || (0..weights.len()).filter(|&row| weights[row] > 0.0);
    let donor_prices = leeway.cheapest_donors(with_weight().map(|row| (row, prices[row])));
    let is_fractional = |row: usize| weights[row] > 0.0 && weights[row] < feasible.cap_of(row);
    let mut fractional_rows = vec![0; leeway.room.len()];
    for row in with_weight().filter(|&row| is_fractional(row)) {
        fractional_rows[group_of(row)] += 1;
    }
    let is_between_limits = |group: usize| leeway.room[group] > 0.0 && leeway.surplus[group] > 0.0;
    let is_in_balance =
        |row: usize| is_fractional(row) && (fractional_rows[group_of(row)] > 1 || is_between_limits(group_of(row)));
    let mut active: Vec<usize> = with_weight().filter(|&row| is_in_balance(row)).collect();

    // A row that is its own cheapest donor, as the only row of a group with weight is, has nothing to gain.
    let excess = |row: usize| prices[row] - donor_prices[group_of(row)];
    let can_gain = |&row: &usize| {
        weights[row] < feasible.cap_of(row) && !is_in_balance(row) && (weights[row] == 0.0 || excess(row) > 0.0)
    };
    let gaining = lowest((0..weights.len()).filter(can_gain).collect(), margin, |row| -excess(row));
    let mut donors_wanted = vec![0; leeway.room.len()];
    for &row in gaining.iter().chain(&active) {
        donors_wanted[group_of(row)] += 1;
    }
    let mut surplus_donors_wanted = margin;
    for row in linalg::descending(prices).into_iter().rev().filter(|&row| weights[row] > 0.0 && !is_in_balance(row)) {
        let group = group_of(row);
        if donors_wanted[group] > 0 {
            donors_wanted[group] -= 1;
            active.push(row);
        } else if leeway.surplus[group] > 0.0 && surplus_donors_wanted > 0 {
            surplus_donors_wanted -= 1;
            active.push(row);
        }
    }
    active.extend(gaining);
    active.retain(|&row| is_stuck || !feasible.is_token(row));
    linalg::sort_indices(&mut active);
    active.dedup();
    active
}

/// Improves `weights` by one interior-point solve on up to `most_rows` rows, if no more can move.
pub fn finish_by_interior_point(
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
    let sum_of = |&group: &usize| if leeway.room[group] > 0.0 && leeway.surplus[group] > 0.0 { shared } else { group };
    let mut sums = GroupQuotas {
        of_rows: groups.of_rows.iter().map(sum_of).collect(),
        quotas: vec![Quota::exactly(0.0); shared + 1],
    };
    sums.quotas = sums.sums(weights.iter().copied()).into_iter().map(Quota::exactly).collect();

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
    let by_group = changes.iter().zip(leeway.room.iter().zip(&leeway.surplus));
    let between_limits = by_group.filter(|(_, (room, surplus))| **room > 0.0 && **surplus > 0.0);
    let length = |(&change, (room, surplus)): (&f64, (&f64, &f64))| {
        if change > 0.0 { room / change } else { surplus / change.abs() }
    };
    between_limits.map(length).fold(1.0, f64::min)
}
