//! The table in single precision against designs that are factored afresh in double precision.

use super::{Swap, SwapTable};
use crate::geometry::design_problem::DesignProblem;
use crate::geometry::testing::{assert_close, problems};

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

#[test]
fn the_proposed_swap_is_the_best_even_after_many_swaps() {
    // Seed 0 has light tails. 70 rows end in the middle of a tile.
    for problem in problems(70, 5, 0).into_iter().chain(problems(64, 3, 3)) {
        let mut table = SwapTable::new(&problem, &START).unwrap();
        let mut barred = vec![9];
        for step in 0..200 {
            let swap = table.best_swap(&barred, 0.0, || 0.0).unwrap();
            assert!(!barred.contains(&swap.row));
            let value = value_after(&problem, &table.slots, swap);
            if step % 20 == 0 {
                assert!(value > best_value_of_any_swap(&problem, &table.slots, &barred) - 1e-3, "step {step}");
            }
            barred.insert(0, table.slots[swap.slot]);
            barred.truncate(6);
            table.make(swap).unwrap();
            assert_close(table.value, value, 1e-8);
        }
    }
}

#[test]
fn a_swap_that_would_be_singular_is_refused() {
    let problem = problems(20, 4, 0).swap_remove(1);
    let mut table = SwapTable::new(&problem, &START[..4]).unwrap();
    table.best_swap(&[], 0.0, || 0.0);
    assert_eq!(table.make(Swap { slot: 0, row: 1 }), None);
    assert_eq!(table.slots, START[..4]);
    assert!(SwapTable::new(&problem, &[0, 1, 2, 2]).is_none());
}
