//! Solves the master by working on the undecided rows only: those with a fractional weight, and
//! those whose price is on the wrong side of the threshold or close to it.

use super::{interior, pairwise};
use crate::geometry::linalg::{self, Matrix, dot};
use crate::geometry::space::{Limits, Point, Space};
use crate::runtime::monitor::Monitor;

/// The largest order of a Newton matrix. A wider band is left to the pairwise solver.
const MAX_ORDER: usize = 3000;
/// The relative violation from which a tight solve turns to the interior-point method.
const NEWTON_FROM: f64 = 0.004;
/// Rounds without a better violation or value before a solve gives up.
const PATIENCE: usize = 3;
/// The least share of the trace that the ridge of a loss may cost. The smallest weights are of this
/// order, and prices have a relative error of the roundoff over the smallest weight.
const LEAST_RIDGE_COST: f64 = 1e-9;
/// The largest share, beyond which the weights would be those of another criterion.
const MOST_RIDGE_COST: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solver {
    /// Pairwise steps, down to this violation.
    Pairwise(f64),
    /// Pairwise steps to find the band, then interior-point solves on it, down to this violation.
    Tight(f64),
    /// One interior-point solve on all rows.
    Whole,
}

/// The largest order that the master of `rank` terms and `rows` rows can have.
pub fn order_limit(rank: usize, rows: u64) -> usize {
    (rank * (rank + 1) + 20 * rank + 400).min(MAX_ORDER).min(rows.min(1 << 20) as usize)
}

/// The memory of the interior-point method at this order.
pub fn solver_bytes(order: usize, with_loss: bool) -> u64 {
    (order as u64).pow(2).saturating_mul(if with_loss { 16 } else { 8 })
}

/// The state of a problem at some weights.
pub struct State {
    pub point: Point,
    pub prices: Vec<f64>,
    pub violation: f64,
}

impl State {
    fn at(space: &Space, limits: Limits, weights: &[f64]) -> Option<Self> {
        let point = space.at(weights)?;
        let prices = space.prices(&point);
        Some(Self { violation: limits.dearest(&prices, 0.0).0 - dot(&prices, weights), point, prices })
    }
}

/// Improves `weights`, and returns the state at them. `None` if they were singular to begin with.
/// `space` is left as it was.
pub fn solve(
    space: &mut Space,
    limits: Limits,
    weights: &mut Vec<f64>,
    solver: Solver,
    monitor: &Monitor,
) -> Option<State> {
    let goal = match solver {
        Solver::Pairwise(goal) | Solver::Tight(goal) if space.loss.is_some() => goal,
        _ => return ascend(space, limits, weights, solver, monitor),
    };
    let mut state = State::at(space, limits, weights)?;
    let n = space.rank() as f64;
    while state.violation > goal && !monitor.stopping() {
        // Pairwise steps only have to find the band, and are surer with the larger ridge of that goal.
        let finds_band = goal < NEWTON_FROM * n && state.violation > NEWTON_FROM * n;
        if finds_band {
            ascend_with_ridge(space, limits, weights, Solver::Pairwise(NEWTON_FROM * n), monitor)?;
        }
        let before = state.point.value;
        ascend_with_ridge(space, limits, weights, solver, monitor)?;
        state = State::at(space, limits, weights)?;
        // The ridge was in proportion to the trace, so it was too large if that has fallen much.
        if state.point.value - before < 0.1 * n {
            break;
        }
    }
    Some(state)
}

/// Improves `weights` for the loss L + ρ·I, with ρ so small that they also meet the goal for L.
///
/// If the terms differ in size, L is all but singular in the frame, and so is the optimal M: its
/// weights go down to 1e-13, where neither prices nor steps can be computed. The ridge holds them
/// up. The frame's rows have trace(M⁻¹) = n at equal weights, so with ρ = c²·trace(L·M⁻¹)/n it adds
/// about the share c to the trace at most, and so c·n to the violation. That gets a third of the goal.
fn ascend_with_ridge(
    space: &mut Space,
    limits: Limits,
    weights: &mut Vec<f64>,
    solver: Solver,
    monitor: &Monitor,
) -> Option<()> {
    let (goal, halved) = match solver {
        Solver::Pairwise(goal) => (goal, Solver::Pairwise(0.5 * goal)),
        Solver::Tight(goal) => (goal, Solver::Tight(0.5 * goal)),
        Solver::Whole => (0.0, solver),
    };
    let n = space.rank();
    let cost = (goal / 3.0 / n as f64).clamp(LEAST_RIDGE_COST, MOST_RIDGE_COST);
    let root_trace = (-0.5 * space.at(weights)?.value / n as f64).exp();
    let ridge = Matrix::identity(n, n) * (cost * root_trace / (n as f64).sqrt());
    let ridged = linalg::triangle(linalg::stacked(space.loss.as_ref()?, &ridge));
    let loss = space.loss.replace(ridged);
    let state = ascend(space, limits, weights, halved, monitor);
    space.loss = loss;
    state.map(drop)
}

/// Improves `weights` for `space` as it is, band after band.
fn ascend(space: &Space, limits: Limits, weights: &mut Vec<f64>, solver: Solver, monitor: &Monitor) -> Option<State> {
    let (mut state, n) = (State::at(space, limits, weights)?, space.rank());
    let goal = match solver {
        Solver::Pairwise(goal) | Solver::Tight(goal) => goal,
        Solver::Whole => {
            newton(space, limits, weights, monitor);
            return State::at(space, limits, weights);
        }
    };
    let (mut least, mut idle) = (state.violation, 0);
    while state.violation > goal && idle < PATIENCE && !monitor.stopping() {
        let tight = matches!(solver, Solver::Tight(_));
        let near = tight && (state.violation < NEWTON_FROM * n as f64 || idle > 0);
        let band = undecided(
            &state.prices,
            weights,
            limits,
            if near { 2 * n + 16 } else { 10 * n + 64 + limits.quota() / 64 },
        );
        let (part, mut own) = (space.part(&band, weights), band.iter().map(|&i| weights[i]).collect::<Vec<f64>>());
        let own_limits = Limits { share: own.iter().sum(), ..limits };
        if near && band.len() <= order_limit(n, u64::MAX) {
            newton(&part, own_limits, &mut own, monitor);
        } else {
            let least_goal = if tight && !near { goal.max(NEWTON_FROM * n as f64) } else { goal };
            let aim = (0.1 * state.violation).max(0.5 * least_goal).min(state.violation * 0.5);
            // A band of many distinct rows holds only a small part of the violation, and is used up
            // once each of its rows has changed sides.
            let (aim, steps) =
                if band.len() < limits.quota() { (0.02 * aim, band.len()) } else { (aim, 4 * band.len() + 100) };
            let enough = |_, violation: f64| violation <= aim || monitor.stopping();
            pairwise::improve(&part, &state.point, own_limits, &mut own, steps, enough);
        }
        let mut moved = weights.clone();
        band.iter().zip(own).for_each(|(&i, weight)| moved[i] = weight);
        idle += 1;
        if let Some(next) = State::at(space, limits, &moved) {
            let rise = next.point.value - state.point.value;
            if next.violation < 0.9 * least || rise > 1e-10 * n as f64 {
                (least, idle) = (least.min(next.violation), 0);
            }
            if rise > 0.0 || next.violation < state.violation {
                (state, *weights) = (next, moved);
            }
        }
    }
    Some(state)
}

/// One interior-point solve. Vanishing weights are removed unless that spoils the solution.
fn newton(space: &Space, limits: Limits, weights: &mut Vec<f64>, monitor: &Monitor) {
    let Some([inside, mut settled]) = interior::solve(space, limits, weights, monitor) else { return };
    let violation = |weights: &[f64]| State::at(space, limits, weights).map_or(f64::INFINITY, |state| state.violation);
    let allowed = (10.0 * violation(&inside)).max(1e-8);
    if violation(&settled) > allowed
        && let Some(point) = space.at(&settled)
    {
        pairwise::improve(space, &point, limits, &mut settled, 2 * space.len() + 100, |_, violation| {
            violation <= 0.5 * allowed || monitor.stopping()
        });
    }
    *weights = if violation(&settled) <= 30.0 * allowed { settled } else { inside };
}

/// The rows with a fractional weight, the `side` dearest without any, and the `side` cheapest full ones.
fn undecided(prices: &[f64], weights: &[f64], limits: Limits, side: usize) -> Vec<usize> {
    let rows =
        |wanted: &dyn Fn(f64) -> bool| (0..weights.len()).filter(|&i| wanted(weights[i])).collect::<Vec<usize>>();
    let mut band = rows(&|weight| weight > 0.0 && weight < limits.cap);
    for (mut bounded, sign) in [(rows(&|weight| weight <= 0.0), -1.0), (rows(&|weight| weight >= limits.cap), 1.0)] {
        if bounded.len() > side {
            bounded.select_nth_unstable_by(side, |&a, &b| {
                (sign * prices[a]).total_cmp(&(sign * prices[b])).then(a.cmp(&b))
            });
        }
        band.extend(bounded.into_iter().take(side));
    }
    band.sort_unstable();
    band
}

/// The `count` dearest rows and all with weight, ascending.
pub fn worth_keeping(prices: &[f64], weights: &[f64], count: usize) -> Vec<usize> {
    let mut kept: Vec<bool> = weights.iter().map(|&weight| weight > 0.0).collect();
    linalg::descending(prices).into_iter().take(count).for_each(|i| kept[i] = true);
    (0..kept.len()).filter(|&i| kept[i]).collect()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::geometry::linalg::Matrix;
    use crate::geometry::space::harman_pronzato;

    const PLAIN: Limits = Limits { share: 1.0, cap: 1.0 };

    fn cloud(rows: usize, n: usize, seed: u64) -> Space {
        let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
        let rows = Matrix::from_fn(rows, n, |_, _| random.random_range(-1.0..1.0f64).powi(1 + 2 * (seed % 3) as i32));
        Space { rows, base: Matrix::zeros(n, n), loss: None }
    }

    fn solved(space: &Space, limits: Limits, solver: Solver) -> (State, Vec<f64>) {
        let mut weights = vec![1.0 / space.len() as f64; space.len()];
        (solve(&mut space.clone(), limits, &mut weights, solver, &Monitor::default()).unwrap(), weights)
    }

    #[test]
    fn elimination_never_removes_a_row_of_the_optimal_support() {
        let mut removed = 0;
        for seed in 0..24 {
            let (n, space) = (1 + seed as usize % 8, cloud(150, 1 + seed as usize % 8, seed));
            let (_, optimal) = solved(&space, PLAIN, Solver::Whole);
            for goal in [100.0, 1.0, 0.1, 1e-3, 1e-7] {
                let (state, _) = solved(&space, PLAIN, Solver::Pairwise(goal));
                for (&price, &weight) in state.prices.iter().zip(&optimal) {
                    let eliminated = price < harman_pronzato(state.violation, n);
                    assert!(!eliminated || weight == 0.0, "seed {seed}, goal {goal}");
                    removed += usize::from(eliminated);
                }
            }
        }
        assert!(removed > 5000);
    }

    #[test]
    fn a_nearly_singular_loss_is_solved_without_vanishing_weights() {
        for seed in 0..12 {
            // One row alone gives the best estimate of all that the loss cares about.
            let mut space = cloud(120, 6, seed);
            let longest = linalg::descending(&linalg::row_squares(&space.rows))[0];
            let mut loss = Matrix::identity(6, 6) * 1e-14;
            loss.set_row(0, &space.rows.row(longest));
            space.loss = Some(loss);
            for solver in [Solver::Pairwise(0.1), Solver::Tight(1e-6)] {
                let (state, weights) = solved(&space, PLAIN, solver);
                let goal = if solver == Solver::Pairwise(0.1) { 0.1 } else { 2e-6 };
                assert!(state.violation <= goal, "seed {seed}, {solver:?}: {}", state.violation);
                assert!(weights[longest] > 0.9);
                assert!(state.point.whiten.norm_squared() < 1e11, "seed {seed}, {solver:?}");
            }
        }
    }

    #[test]
    fn the_interior_point_method_reaches_its_gap_with_caps_and_a_loss() {
        for (seed, cap, with_loss) in
            (0..6).flat_map(|seed| [(seed, 1.0, false), (seed, 0.05, false), (seed, 1.0, true), (seed, 0.05, true)])
        {
            let space = Space { loss: with_loss.then(|| Matrix::identity(6, 6)), ..cloud(120, 6, seed) };
            let (state, weights) = solved(&space, Limits { cap, ..PLAIN }, Solver::Whole);
            assert!(state.violation < 2e-8, "seed {seed}, cap {cap}, loss {with_loss}: {}", state.violation);
            assert!((weights.iter().sum::<f64>() - 1.0).abs() < 1e-10 && weights.iter().all(|&weight| weight <= cap));
            assert!(weights.iter().filter(|&&weight| weight > 0.0).count() < 50);
        }
    }
}
