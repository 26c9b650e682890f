//! Rows in memory as a field for walks, and the two ways of proposing some of them.
//!
//! A step takes as long as its window has rows, and few rows have any chance of entering a given design. So a narrow
//! window that follows the design gives both quick steps and the choice of a wide pool.

use nalgebra::DMatrix;
use rand::RngExt;
use rand_pcg::Pcg64;

use super::admission::Admission;
use super::gains::{Offer, SwapGains};
use super::walk::{Candidate, Field, Proposal, Proposer};
use crate::design::design_problem::DesignProblem;
use crate::design::feasible::FeasibleSet;
use crate::design::linalg::{self, Matrix};
use crate::design::tuning::restarts::rows_per_slot;
use crate::design::tuning::search::{WINDOW_ONE_IN_BY_GAIN, idle_slots, window_rows};

/// Merits within this ratio are ordered at random.
const TIE_RATIO: f32 = 1e-3;
/// Keeps merits within the range of single precision.
const LEAST_PROMISE: f64 = 1e-25;
const MOST_DIVISOR_RATIO: f64 = 1e3;
/// A random swap must leave this much of the criterion, or the design would be all but singular.
const LEAST_SHARE: f64 = 1e-3;
/// So many rows are drawn for a slot before it keeps its own.
const DRAWS: usize = 20;

/// What the relaxation says of one row.
#[derive(Clone, Copy)]
pub struct Standing {
    /// Its price as a share of its threshold. Good designs are made of rows where that is high.
    pub share: f64,
    /// What its price is divided by to put all rows on one scale.
    pub divisor: f64,
}

pub struct RowField<'a> {
    /// The design that walks start from.
    pub start: Candidate,
    /// The rows of a window that is chosen by merit.
    pub width: usize,
    problem: &'a DesignProblem,
    /// The picks that have no slot, and G of those.
    unmoved: Vec<f64>,
    fixed_information: Matrix,
    feasible: FeasibleSet,
    idle: Option<usize>,
    /// The rows that may fill a slot, and their values in single precision.
    available: Vec<usize>,
    singles: DMatrix<f32>,
    standings: Vec<Standing>,
}

impl<'a> RowField<'a> {
    /// The field around the design that has these `counts`. `None` if that is singular, or has no pick to move.
    pub fn new(
        problem: &'a DesignProblem,
        feasible: &FeasibleSet,
        counts: &[f64],
        idle: Option<usize>,
        standings: &[Standing],
    ) -> Option<Self> {
        let evaluation = problem.evaluate(counts)?;
        let prices: Vec<f64> =
            problem.prices(&evaluation).iter().zip(standings).map(|(price, own)| price / own.divisor).collect();
        let mut unmoved = counts.to_vec();
        let idle_picks = idle.map_or(0.0, |row| std::mem::take(&mut unmoved[row]));
        let mut slots = take_slots(&mut unmoved, &prices, most_slots(problem.rank()));
        if let Some(row) = idle {
            let taken = idle_picks.min(idle_slots(slots.len()) as f64);
            slots.extend(std::iter::repeat_n(row, taken as usize));
            unmoved[row] = idle_picks - taken;
        }

        let feasible = feasible.less(&unmoved);
        let available: Vec<usize> = (0..counts.len()).filter(|&row| feasible.cap_of(row) > 0.0).collect();
        let wanted = window_rows(problem.rank(), slots.len());
        (!slots.is_empty()).then(|| Self {
            start: Candidate { value: evaluation.value, slots },
            // Choosing is not worth its time if it would leave most rows in.
            width: if 2 * available.len() <= 3 * wanted { available.len() } else { wanted },
            fixed_information: problem.information(&unmoved),
            singles: DMatrix::from_fn(available.len(), problem.rank(), |i, j| problem.rows[(available[i], j)] as f32),
            standings: linalg::select(standings, &available),
            problem,
            unmoved,
            feasible,
            idle,
            available,
        })
    }

    /// The rows that a window is chosen from by merit, or 0 if it has them all.
    pub fn rows_to_rank(&self) -> usize {
        if self.width < self.available.len() { self.available.len() } else { 0 }
    }

    /// How often each row is picked, if the slots hold these.
    pub fn counts_with(&self, slots: &[usize]) -> Vec<f64> {
        self.problem.counts_of(slots).iter().zip(&self.unmoved).map(|(moved, unmoved)| moved + unmoved).collect()
    }

    /// `design` with random rows in `count` of its slots.
    pub fn redraw(&self, design: &Candidate, count: usize, random: &mut Pcg64) -> Candidate {
        let mut design = design.clone();
        let least_value = design.value + self.problem.rank() as f64 * LEAST_SHARE.ln();
        for slot in rand::seq::index::sample(random, design.slots.len(), count) {
            let with_row = |row: usize| {
                let mut slots = design.slots.clone();
                slots[slot] = row;
                let picks = slots.iter().filter(|&&other| other == row).count() as f64;
                let feasible = self.feasible_on(&slots);
                let ones = vec![1.0; slots.len()];
                let is_allowed = feasible.contains(&ones) && feasible.slack(&ones).unspent >= 0.0;
                let drawn = (is_allowed && picks <= self.feasible.cap_of(row)).then(|| Candidate::on(self, slots))?;
                drawn.filter(|other| other.value > least_value)
            };
            let drawn = (0..DRAWS).map(|_| random.random_range(0..self.problem.len())).find_map(with_row);
            design = drawn.unwrap_or(design);
        }
        design
    }

    /// The gains of the swaps of the design in `slots`, and which of them are allowed.
    fn swaps(&self, slots: &[usize], per_cost: f64) -> Option<(SwapGains, Option<Admission>)> {
        let evaluation = self.problem_on(slots).evaluate(&vec![1.0; slots.len()])?;
        let slack = self.feasible.has_limits().then(|| self.feasible.slack(&self.problem.counts_of(slots)));
        let admission = slack.and_then(|slack| Admission::new(&slack, self.available.iter().copied(), slots, per_cost));
        Some((SwapGains::at(self.problem, slots, &evaluation), admission))
    }

    /// Some rows are chosen for what they would gain now. The others must also `promise` to be of use later.
    fn by_merit(&self, offers: &[Offer], promise: &[f32], random: &mut Pcg64) -> Vec<usize> {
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

impl Field for RowField<'_> {
    fn proposer(&self, Proposal { price_power, per_cost }: Proposal) -> Proposer<'_> {
        let promise = price_power.map(|power| {
            let of_row = |own: &Standing| {
                own.share.min(1.0).powi(power).max(LEAST_PROMISE) / own.divisor.max(MOST_DIVISOR_RATIO.recip())
            };
            self.standings.iter().map(|own| of_row(own) as f32).collect::<Vec<f32>>()
        });
        Box::new(move |slots, random| {
            if promise.is_some() && self.rows_to_rank() == 0 {
                return Some(self.available.clone());
            }
            let (gains, admission) = self.swaps(slots, per_cost)?;
            let rows = linalg::view(&self.singles);
            let chosen = match &promise {
                Some(promise) => self.by_merit(&gains.offers(rows, admission.as_ref()), promise, random),
                None => gains.best_for_each_slot(rows, admission.as_ref(), rows_per_slot(slots.len())),
            };
            Some(chosen.into_iter().map(|at| self.available[at]).chain(self.idle).collect())
        })
    }

    fn problem_on(&self, rows: &[usize]) -> DesignProblem {
        self.problem.on_rows(rows, self.fixed_information.clone())
    }

    fn feasible_on(&self, rows: &[usize]) -> FeasibleSet {
        self.feasible.select(rows)
    }
}

/// A larger design has only so many slots, and its other picks stay.
pub fn most_slots(rank: usize) -> usize {
    128.max(2 * rank)
}

/// Takes up to `most` picks out of `counts`: one of each row from the lowest price up, then a second.
pub fn take_slots(counts: &mut [f64], prices: &[f64], most: usize) -> Vec<usize> {
    let highest_first = linalg::descending(prices);
    let mut slots = Vec::new();
    while slots.len() < most && counts.iter().any(|&count| count > 0.0) {
        for &row in highest_first.iter().rev() {
            if counts[row] > 0.0 && slots.len() < most {
                counts[row] -= 1.0;
                slots.push(row);
            }
        }
    }
    linalg::sort_indices(&mut slots);
    slots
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
    fn the_lowest_priced_rows_get_slots_first_and_one_at_a_time() {
        let mut counts = [3.0, 0.0, 1.0, 2.0];
        assert_eq!(take_slots(&mut counts, &[4.0, 1.0, 3.0, 2.0], 4), [0, 2, 3, 3]);
        assert_eq!(counts, [2.0, 0.0, 0.0, 0.0]);
    }

    #[test]
    fn the_row_of_the_best_swap_is_proposed_however_low_its_relaxed_price() {
        for problem in problems(2000, 4, 0) {
            let slots = [0, 1, 2, 3, 4];
            let value_with = |row: usize| {
                let swapped = |slot: usize| slots.map(|other| if other == slot { row } else { other });
                let values = slots.iter().filter_map(|&slot| problem.evaluate_picks(&swapped(slot)));
                values.map(|evaluation| evaluation.value).fold(f64::MIN, f64::max)
            };
            let best = linalg::descending(&(0..2000).map(value_with).collect::<Vec<f64>>())[0];
            let mut standings = vec![Standing { share: 1.0, divisor: 1.0 }; 2000];
            standings[best].share = 0.0;
            let field =
                RowField::new(&problem, &FeasibleSet::new(5.0, 1.0), &problem.counts_of(&slots), None, &standings)
                    .unwrap();
            for price_power in [Some(15), None] {
                let rows =
                    field.proposer(Proposal { price_power, per_cost: 0.0 })(&slots, &mut Pcg64::seed_from_u64(0))
                        .unwrap();
                assert!(rows.len() < 600 && rows.contains(&best));
            }
        }
    }
}
