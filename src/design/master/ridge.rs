//! Solves for a trace by way of the loss L + ρ·I, with ρ so small that the goal is also met for L.
//!
//! If the terms differ in size, L is all but singular in the whitened coordinates, and so is the
//! optimal M. Its weights go down to 1e-13, where neither prices nor steps can be computed. The ridge
//! holds them up.
//!
//! The whitened rows have trace(M⁻¹) = n at equal weights. So with ρ = c²·trace(L·M⁻¹)/n, the ridge
//! adds about the share c to the trace at most, and c·n to the violation. That gets a third of the goal.

use super::active_set::{self, Solver};
use crate::design::design_problem::{DesignProblem, PricedWeights};
use crate::design::feasible::FeasibleSet;
use crate::design::linalg::{self, Matrix};
use crate::design::objective::{Family, Objective};
use crate::design::tuning::master::NEWTON_FROM_VIOLATION;
use crate::design::tuning::trace::{LEAST_RIDGE_SHARE, MOST_RIDGE_SHARE};
use crate::runtime::monitor::Monitor;

/// The ridge is in proportion to the trace. If φ rose by this much for each term, the trace fell so
/// far that the ridge was too large, and the solve is repeated.
const RISE_THAT_OUTDATES_RIDGE: f64 = 0.1;

/// Improves `weights`, unless they are singular. `problem` is left as it was.
pub fn solve(
    problem: &mut DesignProblem,
    feasible: &FeasibleSet,
    weights: &mut Vec<f64>,
    solver: Solver,
    monitor: &Monitor,
) -> Option<PricedWeights> {
    if problem.family() == Family::LogDet || solver == Solver::FullIpm {
        return active_set::ascend(problem, feasible, weights, solver, monitor);
    }
    let n = problem.rank() as f64;
    let newton_from = NEWTON_FROM_VIOLATION * n;
    let mut priced = PricedWeights::new(problem, feasible, weights)?;
    while priced.violation > solver.goal() && !monitor.stopping() {
        if solver.goal() < newton_from && priced.violation > newton_from {
            // First-order steps only have to find the active set, and are surer with the larger ridge of that goal.
            ascend_with_ridge(problem, feasible, weights, Solver::FirstOrder(newton_from), monitor)?;
        }
        ascend_with_ridge(problem, feasible, weights, solver, monitor)?;
        let value_before = priced.evaluation.value;
        priced = PricedWeights::new(problem, feasible, weights)?;
        if priced.evaluation.value - value_before < RISE_THAT_OUTDATES_RIDGE * n {
            break;
        }
    }
    Some(priced)
}

fn ascend_with_ridge(
    problem: &mut DesignProblem,
    feasible: &FeasibleSet,
    weights: &mut Vec<f64>,
    solver: Solver,
    monitor: &Monitor,
) -> Option<()> {
    let n = problem.rank();
    let cost = (solver.goal() / 3.0 / n as f64).clamp(LEAST_RIDGE_SHARE, MOST_RIDGE_SHARE);
    let root_of_trace = (-0.5 * problem.evaluate(weights)?.value / n as f64).exp();
    let root_of_ridge = Matrix::identity(n, n) * (cost * root_of_trace / (n as f64).sqrt());
    let ridged_loss = linalg::qr_upper(linalg::stacked(problem.objective.loss()?, &root_of_ridge));

    let objective = std::mem::replace(&mut problem.objective, Objective::Trace(ridged_loss));
    let priced = active_set::ascend(problem, feasible, weights, solver.with_half_the_goal(), monitor);
    problem.objective = objective;
    priced.map(drop)
}
