//! Worth under limits. A row can take the place only of a pick of its own group or, if that has room, of a group with a
//! surplus. The swap must also keep to any budget.

use serde::{Deserialize, Serialize};

use super::{LEAST_EXCESS, Worth};
use crate::design::feasible::{Slack, Thresholds};
use crate::design::linalg::{self, Matrix, dot};
use crate::design::scales::PriceScales;
use crate::design::sides::{Side, SideColumns};

/// Below this share of the break-even, a bound on a worth will do in its place.
const EXACT_FROM_SHARE: f64 = 0.5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct AllowedPicks {
    /// It counts rows among the picks.
    slack: Slack,
    /// The picks of each group, and of all groups with a surplus.
    of_groups: Vec<Donors>,
    in_surplus: Donors,
    /// The picks' images under the form of the prices and under any of the leverages, as columns.
    price_images: Matrix,
    leverage_images: Option<Matrix>,
}

/// Picks from the lowest price up, each with the highest cost so far.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Donors(Vec<(usize, f64)>);

impl Donors {
    fn push(&mut self, pick: usize, cost: f64) {
        self.0.push((pick, self.0.last().map_or(cost, |last| last.1.max(cost))));
    }

    /// The picks from the first that costs at least `cost` on.
    fn costing(&self, cost: f64) -> &[(usize, f64)] {
        &self.0[self.0.partition_point(|donor| donor.1 < cost)..]
    }
}

impl Worth {
    /// This worth for only the swaps that `slack` allows. `picked` must be the rows that it was made with.
    #[must_use]
    pub fn within(mut self, slack: &Slack, picked: &[usize]) -> Self {
        if !slack.has_limits() {
            return self;
        }
        let slack = slack.on_rows(picked);
        let mut of_groups = vec![Donors::default(); slack.room.len()];
        let mut in_surplus = Donors::default();
        let prices: Vec<f64> = self.picks.iter().map(|pick| pick.price).collect();
        for pick in linalg::descending(&prices).into_iter().rev() {
            let Side { group, cost } = slack.side(pick);
            of_groups[group].push(pick, cost);
            if slack.surplus[group] > 0.0 {
                in_surplus.push(pick, cost);
            }
        }
        let price_images = std::mem::take(&mut self.price.images).transpose();
        let leverage_images = self.leverage.as_mut().map(|form| std::mem::take(&mut form.images).transpose());
        Self { allowed: Some(AllowedPicks { slack, of_groups, in_surplus, price_images, leverage_images }), ..self }
    }

    pub fn has_limits(&self) -> bool {
        self.allowed.is_some()
    }

    /// Scales under which no row's price is below its worth.
    pub fn scales(&self, columns: &SideColumns) -> PriceScales {
        let Some(allowed) = &self.allowed else { return PriceScales::default() };
        let picks = self.picks.iter().map(|pick| pick.price + LEAST_EXCESS).enumerate();
        let thresholds = Thresholds { of_groups: allowed.slack.lowest_donors(picks), per_cost: 0.0 };
        PriceScales::carrying(&thresholds, self.break_even, columns)
    }
}

impl AllowedPicks {
    /// The worth of each of `rows`, which have the `side_of` them.
    pub(super) fn worths(&self, worth: &Worth, rows: &Matrix, side_of: impl Fn(usize) -> Side) -> Vec<f64> {
        let prices = linalg::mapped_row_squares(rows, &worth.price.root);
        let leverages = worth.leverage.as_ref().map(|form| linalg::mapped_row_squares(rows, &form.root));
        let by_row = rows.transpose();
        let worth_of = |row: usize| {
            let values = linalg::column(&by_row, row);
            let side = side_of(row);
            let group = side.group;
            // Rounding must not pass over a pick that leaves exactly enough.
            let least_cost = side.cost * (1.0 - 1e-12) - self.slack.unspent;
            let others = if self.slack.room[group] > 0.0 { self.in_surplus.costing(least_cost) } else { &[] };
            let mut highest: f64 = 0.0;
            for cheapest_first in [self.of_groups[group].costing(least_cost), others] {
                for &(at, _) in cheapest_first {
                    let pick = &worth.picks[at];
                    // No Q is above the row's price, and the later picks have lower scales.
                    let most = pick.scale * prices[row];
                    if most <= highest.max(EXACT_FROM_SHARE * worth.break_even) {
                        highest = highest.max(most);
                        break;
                    }
                    if self.slack.most_moved_between(side, self.slack.side(at)) < 1.0 {
                        continue;
                    }
                    let pi = dot(values, linalg::column(&self.price_images, at));
                    let cross = match self.leverage_images.as_ref().zip(leverages.as_ref()) {
                        None => pi * pi,
                        Some((images, leverages)) => {
                            2.0 * dot(values, linalg::column(images, at)) * pi - pick.price * leverages[row]
                        }
                    };
                    highest = highest.max(pick.scale * (pick.slack * prices[row] + cross));
                }
            }
            highest
        };
        (0..rows.nrows()).map(worth_of).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::feasible::FeasibleSet;
    use crate::design::quota::Quota;
    use crate::design::testing::problems;

    #[test]
    fn a_row_is_improving_exactly_if_some_allowed_swap_helps_and_is_never_above_its_scaled_price() {
        // The picks leave the first group no choice, the second only room, and the third only a surplus.
        let picks = [0, 1, 2, 3, 4, 5];
        let quotas = vec![Quota::exactly(2.0), Quota { least: 2.0, most: 4.0 }, Quota { least: 0.0, most: 2.0 }];
        let side = |row: usize| Side { group: row % 3, cost: (row % 5) as f64 };
        let limited = FeasibleSet::new(6.0, 1.0).with_limits(quotas, Some(11.0));
        let feasible = limited.with_rows(Vec::new(), || (0..150).map(side).collect());
        for problem in (0..3).flat_map(|seed| problems(150, 4, seed)) {
            let evaluation = problem.evaluate_picks(&picks).unwrap();
            let slack = feasible.slack(&problem.counts_of(&picks));
            let worth = Worth::new(&problem, &picks, &evaluation, f64::INFINITY).within(&slack, &picks);
            let mut prices = problem.prices(&evaluation);
            worth.scales(&SideColumns::default()).apply(&mut prices, (0..150).map(side));
            for (row, of_row) in worth.of(&problem.rows, side).into_iter().enumerate() {
                let helps = |slot: usize| {
                    let mut swapped = picks;
                    swapped[slot] = row;
                    problem.evaluate_picks(&swapped).is_some_and(|after| after.value > evaluation.value + 1e-9)
                };
                let can_help = (0..picks.len()).any(|slot| slack.allows_swap(row, picks[slot]) && helps(slot));
                assert_eq!(of_row > worth.break_even, can_help, "{row}");
                assert!(of_row <= prices[row] * (1.0 + 1e-9));
            }
        }
    }
}
