//! Solves the master by working on the undecided rows only: those with a fractional weight, and
//! those whose price is on the wrong side of the threshold or close to it.

use super::{interior, pairwise};
use crate::base::monitor::Monitor;
use crate::geometry::linalg::{self, dot};
use crate::geometry::space::{Limits, Point, Space};

/// The largest order of a Newton matrix. A wider band is left to the pairwise solver.
const MAX_ORDER: usize = 3000;
/// The relative violation from which a tight solve turns to the interior-point method.
const NEWTON_FROM: f64 = 0.004;
/// Rounds without a better violation or value before a solve gives up.
const PATIENCE: usize = 3;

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
pub fn solve(
    space: &Space,
    limits: Limits,
    weights: &mut Vec<f64>,
    solver: Solver,
    monitor: &Monitor,
) -> Option<State> {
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
        (solve(space, limits, &mut weights, solver, &Monitor::default()).unwrap(), weights)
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
