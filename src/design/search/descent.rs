//! A walk without noise for many terms, where it would take too long to factor G after each.
//!
//! One matrix product finds the rows whose best swap gains most. A small table then makes the best swap among those
//! until none helps, and the result is confirmed in double precision. That is repeated until no row gains.

use rand::SeedableRng;
use rand_pcg::Pcg64;

use super::admission::Admission;
use super::field::{most_slots, take_slots};
use super::gains::SwapGains;
use super::neighbourhood::Noise;
use super::window::Window;
use crate::design::design_problem::DesignProblem;
use crate::design::feasible::FeasibleSet;
use crate::design::linalg;
use crate::design::objective::Evaluation;
use crate::design::points::Points;
use crate::design::tuning::greedy::{entering_rows, tables};
use crate::runtime::monitor::Monitor;

/// A smaller rise of φ may be the rounding of single precision.
const LEAST_RISE: f64 = 1e-4;

pub struct Descent<'a> {
    pub problem: &'a DesignProblem,
    /// The rows of the problem.
    pub rows: &'a Points<f32>,
    pub feasible: &'a FeasibleSet,
    pub monitor: &'a Monitor,
}

impl Descent<'_> {
    /// Swaps rows in `counts` until no swap helps. Returns the objective then, unless the design is singular.
    pub fn improve(&self, counts: &mut Vec<f64>) -> Option<Evaluation> {
        let swap = |counts: &[f64], current: &Evaluation| self.after_swaps(counts, current);
        self.problem.swap_while_better(counts, tables(self.problem.rank()), self.monitor, swap)
    }

    /// `counts` after the swaps that one table finds. `None` if no row gains.
    fn after_swaps(&self, counts: &[f64], evaluation: &Evaluation) -> Option<Vec<f64>> {
        let mut unmoved = counts.to_vec();
        let mut slots =
            take_slots(&mut unmoved, &self.prices_of_picks(counts, evaluation), most_slots(self.problem.rank()));
        let mut window = self.gaining_rows(SwapGains::at(self.problem, &slots, evaluation), counts, &slots)?;
        window.extend(&slots);
        linalg::sort_distinct(&mut window);

        let on_window = self.problem.on_rows(&window, self.problem.information(&unmoved));
        let feasible = self.feasible.less(&unmoved).select(&window);
        let mut window = Window::new(window, &on_window, &feasible, &slots, 0.0)?;
        let mut no_noise = Noise { most: 0.0, random: &mut Pcg64::seed_from_u64(0) };
        for _ in (0..window.rows.len()).take_while(|_| !self.monitor.stopping()) {
            let Some(swap) = window.table.best_swap(&window.used_up(), &mut no_noise) else { break };
            if window.make(swap).is_none_or(|rise| rise < LEAST_RISE) {
                break;
            }
            slots[swap.slot] = window.rows[swap.row];
        }
        for row in slots {
            unmoved[row] += 1.0;
        }
        Some(unmoved)
    }

    /// The price of each row that is picked, and 0 for the others.
    fn prices_of_picks(&self, counts: &[f64], evaluation: &Evaluation) -> Vec<f64> {
        let picked = linalg::support(counts);
        let mut prices = vec![0.0; counts.len()];
        for (&row, price) in picked.iter().zip(self.rows.mapped_squares(&picked, evaluation.factor())) {
            prices[row] = price;
        }
        prices
    }

    /// The rows whose best swaps gain most, unless none gains at all.
    fn gaining_rows(&self, swaps: SwapGains, counts: &[f64], slots: &[usize]) -> Option<Vec<usize>> {
        let available: Vec<usize> = (0..counts.len()).filter(|&row| counts[row] < self.feasible.cap_of(row)).collect();
        let mut gains = vec![0.0; available.len()];
        let slack = self.feasible.slack(counts);
        self.rows.for_chunks(&available, &mut gains, |chosen, rows, gains| {
            let admission = Admission::new(&slack, chosen.iter().copied(), slots, 0.0);
            for (gain, offer) in gains.iter_mut().zip(swaps.offers(rows, admission.as_ref())) {
                *gain = offer.gain.into();
            }
        });
        let mut best_first = linalg::descending(&gains);
        best_first.truncate(entering_rows(self.problem.rank()));
        (gains[*best_first.first()?] > LEAST_RISE).then(|| linalg::select(&available, &best_first))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::search::exchange::{self, Rule};
    use crate::design::testing::problems;

    #[test]
    fn exchanges_in_double_precision_find_nothing_more() {
        let monitor = Monitor::default();
        for problem in problems(1500, 12, 1) {
            for (size, limit) in [(12, 12.0), (30, 30.0), (30, 1.0)] {
                let feasible = &FeasibleSet::new(size as f64, limit);
                let mut counts = problem.counts_of(&(0..size).collect::<Vec<usize>>());
                let rows = Points::of(&problem.rows);
                let descent = Descent { problem: &problem, rows: &rows, feasible, monitor: &monitor };
                let value = descent.improve(&mut counts).unwrap().value;
                assert_eq!(counts.iter().sum::<f64>(), size as f64);
                assert!(counts.iter().all(|&count| count <= limit));

                exchange::improve(&problem, feasible, &mut counts, Rule::Best, &monitor);
                assert!(problem.evaluate(&counts).unwrap().value < value + 1e-3, "{size}");
            }
        }
    }
}
