//! A design within some of many rows, held in the quickest table.

use super::neighbourhood::{Neighbourhood, Swap};
use super::swap_table::SwapTable;
use super::tableau::Tableau;
use crate::design::design_problem::DesignProblem;
use crate::design::feasible::FeasibleSet;
use crate::design::linalg;

/// Some of many rows, and the swaps among them. The table counts rows within the window.
pub struct Window {
    /// Ascending.
    pub rows: Vec<usize>,
    pub table: Box<dyn Neighbourhood>,
    /// How many more slots each may fill.
    room: Vec<f64>,
}

impl Window {
    /// `problem` and `feasible` are those on the `rows`, and the `slots` hold some of them. A swap is charged `per_cost`
    /// for what it spends. `None` if the design is singular.
    pub fn new(
        rows: Vec<usize>,
        problem: &DesignProblem,
        feasible: &FeasibleSet,
        slots: &[usize],
        per_cost: f64,
    ) -> Option<Self> {
        let slots: Vec<usize> = slots.iter().map(|row| rows.partition_point(|other| other < row)).collect();
        let counts = problem.counts_of(&slots);
        let room = counts.iter().enumerate().map(|(row, count)| feasible.cap_of(row) - count).collect();
        let slack = feasible.slack(&counts);
        // A tableau cannot charge for costs.
        let table: Box<dyn Neighbourhood> =
            match (per_cost == 0.0).then(|| Tableau::new(problem, &slots, &slack)).flatten() {
                Some(tableau) => Box::new(tableau),
                None => Box::new(SwapTable::new(problem, &slots, slack, per_cost)?),
            };
        Some(Self { rows, table, room })
    }

    /// The rows of the design that cannot be picked again, counted within the window.
    pub fn used_up(&self) -> Vec<usize> {
        self.table.slots().iter().copied().filter(|&row| self.room[row] < 1.0).collect()
    }

    /// See [`Neighbourhood::make`].
    pub fn make(&mut self, swap: Swap) -> Option<f64> {
        let leaving = self.table.slots()[swap.slot];
        let rise = self.table.make(swap)?;
        self.room[leaving] += 1.0;
        self.room[swap.row] -= 1.0;
        Some(rise)
    }

    /// The row in each slot, counted among all rows.
    pub fn design(&self) -> Vec<usize> {
        linalg::select(&self.rows, self.table.slots())
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_pcg::Pcg64;

    use super::*;
    use crate::design::feasible::Slack;
    use crate::design::search::neighbourhood::Noise;
    use crate::design::testing::{assert_close, d_problem, problems};

    const START: [usize; 8] = [0, 1, 2, 3, 4, 5, 6, 7];

    fn value_after(problem: &DesignProblem, slots: &[usize], swap: Swap) -> f64 {
        let mut swapped = slots.to_vec();
        swapped[swap.slot] = swap.row;
        problem.evaluate_picks(&swapped).map_or(f64::NEG_INFINITY, |evaluation| evaluation.value)
    }

    fn best_value_of_any_swap(problem: &DesignProblem, slots: &[usize], barred: &[usize]) -> f64 {
        let mut best = f64::NEG_INFINITY;
        for slot in 0..slots.len() {
            for row in (0..problem.len()).filter(|row| !barred.contains(row) && *row != slots[slot]) {
                best = best.max(value_after(problem, slots, Swap { slot, row }));
            }
        }
        best
    }

    fn best_swap(table: &mut dyn Neighbourhood, barred: &[usize]) -> Option<Swap> {
        table.best_swap(barred, &mut Noise { most: 0.0, random: &mut Pcg64::seed_from_u64(0) })
    }

    /// Walks 200 steps, and compares the table with designs that are factored afresh in double precision.
    fn assert_swaps_are_the_best(problem: &DesignProblem, table: &mut dyn Neighbourhood) {
        let mut barred = vec![9];
        for step in 0..200 {
            let swap = best_swap(table, &barred).unwrap();
            assert!(!barred.contains(&swap.row));
            let value = value_after(problem, table.slots(), swap);
            if step % 20 == 0 {
                assert!(value > best_value_of_any_swap(problem, table.slots(), &barred) - 1e-3, "step {step}");
            }
            barred.insert(0, table.slots()[swap.slot]);
            barred.truncate(6);
            table.make(swap).unwrap();
            assert_close(table.value(), value, table.drift());
        }
    }

    #[test]
    fn the_proposed_swap_is_the_best_even_after_many_swaps() {
        // Seed 0 has light tails. 70 rows end in the middle of a tile.
        for problem in problems(70, 5, 0).into_iter().chain(problems(64, 3, 3)) {
            assert_swaps_are_the_best(&problem, &mut SwapTable::new(&problem, &START, Slack::default(), 0.0).unwrap());
        }
        for (rows, n) in [(70, 5), (64, 8), (33, 1)] {
            let problem = d_problem(rows, n, 0);
            assert_swaps_are_the_best(&problem, &mut Tableau::new(&problem, &START[..n], &Slack::default()).unwrap());
        }
    }

    #[test]
    fn only_a_saturated_design_has_a_tableau() {
        assert!(Tableau::new(&d_problem(20, 4, 0), &START[..5], &Slack::default()).is_none());
    }

    #[test]
    fn a_swap_that_would_be_singular_is_refused() {
        for problem in [d_problem(20, 4, 0), problems(20, 4, 0).swap_remove(1)] {
            let window = |slots| Window::new((0..20).collect(), &problem, &FeasibleSet::new(4.0, 4.0), slots, 0.0);
            let mut table = window(&START[..4]).unwrap().table;
            best_swap(&mut *table, &[]);
            assert_eq!(table.make(Swap { slot: 0, row: 1 }), None);
            assert_eq!(table.slots(), &START[..4]);
            assert!(window(&[0, 1, 2, 2]).is_none());
        }
    }
}
