//! The paper's local searches: swap one picked row for another while that improves the design.

use crate::design::design_problem::DesignProblem;
use crate::design::feasible::FeasibleSet;
use crate::design::linalg;
use crate::design::updater::{RankTwoUpdater, RowImages, ScaledPrices};
use crate::runtime::monitor::Monitor;

/// A smaller relative gain may be rounding.
const LEAST_GAIN: f64 = 1e-10;

/// Which of the swaps that help is made.
#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    /// The one that gains most, as in Algorithm 4.
    Best,
    /// The first that is found, as in Algorithm 3.
    First,
}

#[derive(Clone, Copy)]
struct Swap {
    gaining: usize,
    losing: usize,
}

/// Swaps rows in `counts` until no allowed swap helps.
pub fn improve(problem: &DesignProblem, feasible: &FeasibleSet, counts: &mut Vec<f64>, rule: Rule, monitor: &Monitor) {
    let Some(mut current) = problem.evaluate(counts) else { return };
    while !monitor.stopping() {
        let Some(swap) = find_swap(&RankTwoUpdater::new(problem, &current), feasible, counts, rule) else {
            break;
        };
        let mut swapped = counts.clone();
        swapped[swap.gaining] += 1.0;
        swapped[swap.losing] -= 1.0;
        // The gain is confirmed by factoring afresh, so that rounding cannot lead in a circle.
        match problem.evaluate(&swapped) {
            Some(next) if next.value > current.value => current = next,
            _ => break,
        }
        *counts = swapped;
    }
}

fn find_swap(updater: &RankTwoUpdater, feasible: &FeasibleSet, counts: &[f64], rule: Rule) -> Option<Swap> {
    let slack = feasible.slack(counts);
    let ScaledPrices { values: prices, scale } = updater.prices();
    let available: Vec<usize> = (0..counts.len()).filter(|&row| counts[row] < feasible.cap_of(row)).collect();
    let top_price = available.iter().map(|&row| prices[row]).fold(0.0, f64::max);
    let mut picked: Vec<usize> = (0..counts.len()).filter(|&row| counts[row] > 0.0).collect();
    if rule == Rule::Best {
        // The lowest-priced picks usually gain most, and a high gain found early rules out most other pairs.
        let cheapness: Vec<f64> = picked.iter().map(|&row| -prices[row]).collect();
        picked = linalg::select(&picked, &linalg::descending(&cheapness));
    }

    let mut best = None;
    let mut gain_to_beat = LEAST_GAIN;
    let mut images = RowImages::default();
    for losing in picked {
        // φ is concave, so no swap gains more than the difference in price.
        let most_gain = |price: f64| (price - prices[losing]) * scale;
        if most_gain(top_price) <= gain_to_beat {
            continue;
        }
        updater.find_products(losing, &mut images);
        for &gaining in &available {
            if most_gain(prices[gaining]) <= gain_to_beat || !slack.allows_swap(gaining, losing) {
                continue;
            }
            let gain = updater.exchange(gaining, losing, &images).gain(1.0);
            if gain > gain_to_beat {
                best = Some(Swap { gaining, losing });
                if rule == Rule::First {
                    return best;
                }
                // Of two gains that differ only by rounding, the earlier wins.
                gain_to_beat = gain * (1.0 + 1e-9) + 1e-12;
            }
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{assert_no_swap_helps, problems};

    #[test]
    fn both_rules_end_where_no_allowed_swap_helps() {
        for problem in (0..3).flat_map(|seed| problems(40, 4, seed)) {
            for limit in [f64::INFINITY, 2.0, 1.0] {
                for rule in [Rule::Best, Rule::First] {
                    let mut counts = problem.counts_of(&[0, 1, 2, 3, 4, 5, 6, 7, 8]);
                    improve(&problem, &FeasibleSet::new(9.0, limit), &mut counts, rule, &Monitor::default());
                    assert_eq!(counts.iter().sum::<f64>(), 9.0);
                    assert_no_swap_helps(&problem, &counts, limit);
                }
            }
        }
    }
}
