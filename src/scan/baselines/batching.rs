//! The baselines that are strategies for the main loop.

use crate::design::master::{Solution, Solver};
use crate::runtime::error::Result;
use crate::scan::candidates::{Keep, Pricer, Reach};
use crate::scan::master::SolvePlan;
use crate::scan::problem::Problem;
use crate::scan::relaxation::{Colgen, Pass, Progress, Strategy};

/// Algorithm 1 of the paper: the one most violated row enters, and none leaves or is eliminated.
pub struct PureColgen<'a>(pub &'a Problem);

impl Strategy for PureColgen<'_> {
    fn next_pass(&mut self, progress: &Progress, solution: &Solution, _pricer: &mut Pricer<'_>) -> Result<Pass> {
        Ok(Colgen::pass_without_elimination(1, progress, solution))
    }

    fn solve_plan(&self, progress: &Progress) -> SolvePlan {
        // Of the rows that the start was chosen from, only the start stays.
        let is_start = progress.violation_found.is_infinite();
        SolvePlan { rows_to_keep: if is_start { 0 } else { usize::MAX }, ..Colgen(self.0).solve_plan(progress) }
    }
}

/// Big Index Batching: a batch of bounded size, filled with the highest-priced rows that are not
/// eliminated, and solved by a first-order method.
pub struct Bib;

impl Strategy for Bib {
    fn next_pass(&mut self, progress: &Progress, solution: &Solution, pricer: &mut Pricer<'_>) -> Result<Pass> {
        // An optimal support needs at most n(n + 1)/2 rows.
        let batch_rows = 500 + progress.rank * (progress.rank + 1) / 2;
        let room = batch_rows.saturating_sub(solution.prices.len()).max(progress.rank);
        let mut pass = Colgen::pass_without_elimination(room, progress, solution);
        pass.keep = Colgen::elimination(progress, solution, pricer)?;
        pass.entering_from = 0.0;
        Ok(pass)
    }

    fn solve_plan(&self, progress: &Progress) -> SolvePlan {
        let goal = (0.01 * progress.violation_found).max(0.5 * progress.tolerance);
        SolvePlan { solver: Solver::FirstOrder(goal), rows_to_keep: 0 }
    }
}

/// For weights that were found in memory: one pass that proves them and gives the search its rows.
pub struct Certify;

impl Strategy for Certify {
    fn next_pass(&mut self, progress: &Progress, solution: &Solution, _pricer: &mut Pricer<'_>) -> Result<Pass> {
        Ok(Pass {
            share_to_see: 1.0,
            reach: Reach::Everything,
            keep: Keep::From(0.9 * solution.threshold),
            entering: 5 * progress.rank,
            entering_from: 1.0,
        })
    }

    fn solve_plan(&self, progress: &Progress) -> SolvePlan {
        SolvePlan { solver: Solver::ActiveSetIpm(0.1 * progress.tolerance), rows_to_keep: 0 }
    }
}
