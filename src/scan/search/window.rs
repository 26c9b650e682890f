//! The few rows of the pool that a walk looks at for a while.
//!
//! A step costs as much as the window has rows, and few rows have any chance of entering a given design. So a narrow
//! window that follows the design gives both cheap steps and the choice of a wide pool.

use nalgebra::DMatrix;
use rand::RngExt;
use rand_pcg::Pcg64;

use super::pool::Pool;
use crate::design::design_problem::DesignProblem;
use crate::design::linalg;
use crate::design::quota::{GroupQuotas, Leeway};
use crate::design::search::gains::{Offer, SwapGains};
use crate::design::search::walk::Ground;
use crate::design::tuning::search::{TEMPERS, WINDOW_ONE_IN_BY_GAIN, window_rows};

/// Merits within this ratio are ordered at random.
const TIE_RATIO: f32 = 1e-3;
/// Keeps merits within the range of single precision.
const LEAST_PROMISE: f64 = 1e-25;

pub struct Windows<'a> {
    /// The whole pool. The picks that have no slot are its fixed information.
    pub problem: &'a DesignProblem,
    /// How many slots each row may fill.
    room: Vec<f64>,
    /// The rows that may fill any, and the same in single precision.
    available: Vec<usize>,
    singles: DMatrix<f32>,
    /// For each temper, a power of each such row's price in the relaxation. Good designs are made of rows where
    /// that is high.
    promise: [Vec<f32>; TEMPERS.len()],
    width: usize,
    /// The quotas that the picks without a slot leave.
    groups: Option<GroupQuotas>,
}

impl<'a> Windows<'a> {
    /// `relaxed_prices` are those of the pool's rows, as shares of the threshold.
    pub fn new(problem: &'a DesignProblem, room: Vec<f64>, relaxed_prices: &[f64], slots: usize) -> Self {
        let available: Vec<usize> = (0..room.len()).filter(|&row| room[row] > 0.0).collect();
        let singles = DMatrix::from_fn(available.len(), problem.rank(), |i, j| problem.rows[(available[i], j)] as f32);
        let promise = TEMPERS.map(|temper| {
            let of_row = |&row: &usize| relaxed_prices[row].min(1.0).powi(temper.price_power).max(LEAST_PROMISE) as f32;
            available.iter().map(of_row).collect()
        });
        let wanted = window_rows(problem.rank(), slots);
        // Choosing is not worth its time if it would leave most rows in.
        let width = if 2 * available.len() <= 3 * wanted { available.len() } else { wanted };
        Self { problem, room, promise, available, singles, width, groups: None }
    }

    /// The same under any quotas of `pool`, of whose picks the `unmoved` have no slot.
    #[must_use]
    pub fn within_quotas(self, pool: &Pool<'_>, unmoved: &[f64]) -> Self {
        let Some(mut groups) = pool.groups.clone() else { return self };
        let held = groups.sums(unmoved.iter().copied());
        for (quota, held) in groups.quotas.iter_mut().zip(held) {
            *quota = quota.less(held);
        }
        Self { groups: Some(groups), ..self }
    }

    fn leeway(&self, slots: &[usize]) -> Leeway {
        self.groups.as_ref().map_or_else(Leeway::default, |groups| Leeway::new(groups, &self.problem.counts_of(slots)))
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The rows that a window is chosen from, or 0 if it has them all.
    pub fn rows_to_rank(&self) -> usize {
        if self.width < self.available.len() { self.available.len() } else { 0 }
    }

    /// The window for the design in `slots`, ascending and with the design's own rows. `None` if that is singular.
    fn around(&self, slots: &[usize], temper: usize, random: &mut Pcg64) -> Option<Vec<usize>> {
        let mut rows = if self.rows_to_rank() == 0 {
            self.available.clone()
        } else {
            let mut offers = SwapGains::new(self.problem, slots)?.offers(linalg::view(&self.singles));
            if self.groups.is_some() {
                self.judge_by_rivals(&mut offers, slots);
            }
            linalg::select(&self.available, &self.choose(&offers, &self.promise[temper], random))
        };
        rows.extend(slots);
        linalg::sort_indices(&mut rows);
        rows.dedup();
        Some(rows)
    }

    /// An offer's gain may be that of a swap which the quotas bar. So it is judged by its price over that of the
    /// cheapest pick whose place it may take.
    fn judge_by_rivals(&self, offers: &mut [Offer], slots: &[usize]) {
        let leeway = self.leeway(slots);
        let price_of = |row: usize| self.available.binary_search(&row).map_or(0.0, |at| f64::from(offers[at].price));
        let cheapest = leeway.cheapest_donors(slots.iter().map(|&row| (row, price_of(row))));
        for (offer, &row) in offers.iter_mut().zip(&self.available) {
            offer.price = (f64::from(offer.price) / cheapest[leeway.group_of(row)].max(1e-9)) as f32;
            offer.gain = offer.price - 1.0;
        }
    }

    /// Some rows are chosen for what they would gain now. The others must also promise to be of use later.
    fn choose(&self, offers: &[Offer], promise: &[f32], random: &mut Pcg64) -> Vec<usize> {
        let mut luck = || 1.0 + TIE_RATIO * random.random::<f32>();
        let ratios: Vec<f32> = offers.iter().map(|offer| (1.0 + offer.gain) * luck()).collect();
        let merit = |row: usize| ratios[row] * offers[row].price * promise[row];
        let mut merits: Vec<f32> = (0..offers.len()).map(merit).collect();
        for row in highest(&ratios, self.width / WINDOW_ONE_IN_BY_GAIN) {
            merits[row] = f32::MAX;
        }
        highest(&merits, self.width)
    }
}

/// The pool as a walk of one of the [`TEMPERS`] sees it.
pub struct TemperedWindows<'a> {
    pub windows: &'a Windows<'a>,
    pub temper: usize,
}

impl Ground for TemperedWindows<'_> {
    fn around(&mut self, slots: &[usize], random: &mut Pcg64) -> Option<Vec<usize>> {
        self.windows.around(slots, self.temper, random)
    }

    fn problem_on(&self, rows: &[usize]) -> DesignProblem {
        let pool = self.windows.problem;
        pool.on_rows(rows, pool.fixed_information.clone())
    }

    fn room(&self, row: usize) -> f64 {
        self.windows.room[row]
    }

    fn leeway(&self, slots: &[usize]) -> Leeway {
        self.windows.leeway(slots)
    }
}

/// The positions of the `count` highest of `values`, which are more than that and not negative.
fn highest(values: &[f32], count: usize) -> Vec<usize> {
    // Such numbers have the order of their bits, and integers compare faster.
    let mut keys: Vec<u64> = values.iter().zip(0..).map(|(value, at)| u64::from(!value.to_bits()) << 32 | at).collect();
    keys.select_nth_unstable_by(count, u64::cmp);
    keys[..count].iter().map(|&key| key as u32 as usize).collect()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::design::testing::problems;

    #[test]
    fn a_window_has_the_row_of_the_best_swap_however_low_its_relaxed_price() {
        for problem in problems(2000, 4, 0) {
            let slots = [0, 1, 2, 3, 4];
            let value_with = |row: usize| {
                let swapped = |slot: usize| slots.map(|other| if other == slot { row } else { other });
                let values = slots.iter().filter_map(|&slot| problem.evaluate_picks(&swapped(slot)));
                values.map(|evaluation| evaluation.value).fold(f64::MIN, f64::max)
            };
            let best = linalg::descending(&(0..2000).map(value_with).collect::<Vec<f64>>())[0];
            let mut prices = vec![1.0; 2000];
            prices[best] = 0.0;
            let windows = Windows::new(&problem, vec![1.0; 2000], &prices, slots.len());
            let window = windows.around(&slots, 0, &mut Pcg64::seed_from_u64(0)).unwrap();
            assert!(window.len() < 600 && window.contains(&best) && window.starts_with(&slots));
        }
    }
}
