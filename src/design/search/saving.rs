//! Brings rounded weights within the budget.
//!
//! Each step swaps a pick for a cheaper row, or drops it, where that loses least for what it saves. Sets of full rank
//! make a matroid. So without quotas, if no such swap is left, no design on these rows costs less.

use crate::design::design_problem::DesignProblem;
use crate::design::feasible::FeasibleSet;
use crate::design::linalg;
use crate::design::updater::{RankTwoUpdater, RowImages};

/// Once one swap is known, no more picks than this are tried for a better one.
const TRIED_PICKS: usize = 64;

/// Makes such swaps in `counts` until they keep to the budget. Returns whether they then do, and have full rank.
pub fn until_affordable(problem: &DesignProblem, feasible: &FeasibleSet, counts: &mut [f64]) -> bool {
    while let Some(evaluation) = problem.evaluate(counts) {
        let slack = feasible.slack(counts);
        if slack.unspent >= 0.0 {
            return true;
        }
        let updater = RankTwoUpdater::new(problem, &evaluation);
        let cost = |row: usize| slack.side(row).cost;
        let mut picks: Vec<usize> = (0..counts.len()).filter(|&row| counts[row] > 0.0 && cost(row) > 0.0).collect();
        let dearness: Vec<f64> = picks.iter().map(|&row| cost(row) / updater.prices().values[row]).collect();
        picks = linalg::select(&picks, &linalg::descending(&dearness));

        let mut images = RowImages::default();
        let mut best = None;
        let mut best_rate = f64::NEG_INFINITY;
        for (tried, losing) in picks.into_iter().enumerate() {
            if tried >= TRIED_PICKS && best.is_some() {
                break;
            }
            updater.find_products(losing, &mut images);
            let saves = |&row: &usize| cost(row) < cost(losing) && counts[row] < feasible.cap_of(row);
            for gaining in (0..counts.len()).filter(saves).filter(|&row| slack.allows_swap(row, losing)) {
                let gain = updater.exchange(gaining, losing, &images).gain(1.0).min(0.99);
                let rate =
                    problem.family().rise(gain, problem.rank()) / (cost(losing) - cost(gaining)).min(-slack.unspent);
                if rate > best_rate {
                    (best, best_rate) = (Some((gaining, losing)), rate);
                }
            }
        }
        let Some((gaining, losing)) = best else { break };
        counts[gaining] += 1.0;
        counts[losing] -= 1.0;
    }
    false
}
