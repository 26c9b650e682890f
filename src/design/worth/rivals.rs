//! Worth under quotas, where a row can take the place only of its *rivals*: the picks of its own group and, if that has
//! room, those of groups with a surplus.

use serde::{Deserialize, Serialize};

use super::{LEAST_EXCESS, Worth};
use crate::design::linalg::{self, Matrix, dot};
use crate::design::quota::Leeway;
use crate::design::scales::GroupScales;

/// Below this share of par, a bound on a worth will do in its place.
const EXACT_FROM_SHARE: f64 = 0.5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Rivals {
    /// It counts rows among the picks.
    leeway: Leeway,
    /// The picks of each group, and of all groups with a surplus, from the lowest price up.
    of_groups: Vec<Vec<usize>>,
    in_surplus: Vec<usize>,
    /// The picks' images under the form of the prices and under any of the leverages, as columns.
    price_images: Matrix,
    leverage_images: Option<Matrix>,
}

impl Worth {
    /// The same worth, but only for the swaps that `leeway` allows. `picked` are the rows that it was made with.
    #[must_use]
    pub fn within(mut self, leeway: &Leeway, picked: &[usize]) -> Self {
        if !leeway.has_groups() {
            return self;
        }
        let leeway = leeway.on_rows(picked);
        let mut of_groups = vec![Vec::new(); leeway.room.len()];
        let mut in_surplus = Vec::new();
        let prices: Vec<f64> = self.picks.iter().map(|pick| pick.price).collect();
        for pick in linalg::descending(&prices).into_iter().rev() {
            let group = leeway.group_of(pick);
            of_groups[group].push(pick);
            if leeway.surplus[group] > 0.0 {
                in_surplus.push(pick);
            }
        }
        let price_images = std::mem::take(&mut self.price.images).transpose();
        let leverage_images = self.leverage.as_mut().map(|form| std::mem::take(&mut form.images).transpose());
        Self { rivals: Some(Rivals { leeway, of_groups, in_surplus, price_images, leverage_images }), ..self }
    }

    pub fn has_rivals(&self) -> bool {
        self.rivals.is_some()
    }

    /// Scales under which no row's price is below its worth.
    pub fn scales(&self) -> GroupScales {
        let Some(rivals) = &self.rivals else { return GroupScales::default() };
        let picks = self.picks.iter().map(|pick| pick.price + LEAST_EXCESS).enumerate();
        GroupScales::carrying(&rivals.leeway.cheapest_donors(picks), self.par)
    }
}

impl Rivals {
    /// The worth of each of `rows`, whose groups are `group_of` them.
    pub(super) fn worths(&self, worth: &Worth, rows: &Matrix, group_of: impl Fn(usize) -> usize) -> Vec<f64> {
        let prices = linalg::mapped_row_squares(rows, &worth.price.root);
        let leverages = worth.leverage.as_ref().map(|form| linalg::mapped_row_squares(rows, &form.root));
        let by_row = rows.transpose();
        let worth_of = |row: usize| {
            let values = linalg::column(&by_row, row);
            let group = group_of(row);
            let others = if self.leeway.room[group] > 0.0 { &self.in_surplus[..] } else { &[] };
            let mut highest: f64 = 0.0;
            for cheapest_first in [&self.of_groups[group][..], others] {
                for &at in cheapest_first {
                    let pick = &worth.picks[at];
                    // No Q is above the row's price, and the later picks have lower scales.
                    let most = pick.scale * prices[row];
                    if most <= highest.max(EXACT_FROM_SHARE * worth.par) {
                        highest = highest.max(most);
                        break;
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
    use crate::design::quota::{GroupQuotas, Quota};
    use crate::design::testing::problems;

    #[test]
    fn a_row_is_above_par_exactly_if_some_allowed_swap_helps_and_is_never_above_its_scaled_price() {
        // The picks leave the first group no choice, the second only room, and the third only a surplus.
        let picks = [0, 1, 2, 3, 4, 5];
        let quotas = vec![Quota::exactly(2.0), Quota { least: 2.0, most: 4.0 }, Quota { least: 0.0, most: 2.0 }];
        let groups = GroupQuotas { of_rows: (0..150).map(|row| row % 3).collect(), quotas };
        for problem in (0..3).flat_map(|seed| problems(150, 4, seed)) {
            let evaluation = problem.evaluate_picks(&picks).unwrap();
            let leeway = Leeway::new(&groups, &problem.counts_of(&picks));
            let worth = Worth::new(&problem, &picks, &evaluation, f64::INFINITY).within(&leeway, &picks);
            let mut prices = problem.prices(&evaluation);
            worth.scales().apply(&mut prices, groups.of_rows.iter().map(|&group| group as f64));
            for (row, of_row) in worth.of(&problem.rows, |row| row % 3).into_iter().enumerate() {
                let helps = |slot: usize| {
                    let mut swapped = picks;
                    swapped[slot] = row;
                    problem.evaluate_picks(&swapped).is_some_and(|after| after.value > evaluation.value + 1e-9)
                };
                let can_help = (0..picks.len()).any(|slot| leeway.allows(row, picks[slot]) && helps(slot));
                assert_eq!(of_row > worth.par, can_help, "{row}");
                assert!(of_row <= prices[row] * (1.0 + 1e-9));
            }
        }
    }
}
