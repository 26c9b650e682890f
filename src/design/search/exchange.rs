//! The paper's local searches: swap one picked row for another while that improves the design.

use crate::design::design_problem::DesignProblem;
use crate::design::feasible::FeasibleSet;
use crate::design::linalg;
use crate::design::updater::{RankTwoUpdater, RelativePrices, RowImages};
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

/// Swaps rows in `counts` until no allowed swap helps.
pub fn improve(problem: &DesignProblem, feasible: &FeasibleSet, counts: &mut Vec<f64>, rule: Rule, monitor: &Monitor) {
    problem.swap_while_better(counts, usize::MAX, monitor, |counts, current| {
        let (gaining, losing) = find_swap(&RankTwoUpdater::new(problem, current), feasible, counts, rule)?;
        let mut swapped = counts.to_vec();
        swapped[gaining] += 1.0;
        swapped[losing] -= 1.0;
        Some(swapped)
    });
}

/// The row that gains a pick, and the row that loses it.
fn find_swap(updater: &RankTwoUpdater, feasible: &FeasibleSet, counts: &[f64], rule: Rule) -> Option<(usize, usize)> {
    let slack = feasible.slack(counts);
    let RelativePrices { values: prices, scale } = updater.prices();
    let available: Vec<usize> = (0..counts.len()).filter(|&row| counts[row] < feasible.cap_of(row)).collect();
    let top_price = available.iter().map(|&row| prices[row]).fold(0.0, f64::max);
    let mut picked = linalg::support(counts);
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
                best = Some((gaining, losing));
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
