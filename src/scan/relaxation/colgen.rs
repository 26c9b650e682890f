//! Algorithm 2 of the paper: each round prices all rows that Harman and Pronzato's rule has not
//! eliminated, adds the 5n most violated, and keeps the support.

use super::{Pass, Progress, Strategy};
use crate::design::equivalence::harman_pronzato;
use crate::design::master::{Solution, Solver};
use crate::design::objective::Family;
use crate::design::tuning::one_read::entering_rows;
use crate::runtime::error::Result;
use crate::scan::candidates::{Keep, Pricer, Reach};
use crate::scan::master::SolvePlan;
use crate::scan::problem::Problem;

/// An input of fewer rows goes to the candidate file even while little is eliminated.
const SMALL_INPUT_ROWS: u64 = 100_000;
/// The rows of the first block from which the Kumar–Yıldırım start is taken.
const START_ROWS: usize = 1024;
/// With more terms, the support can outgrow the largest Newton matrix.
const MAX_RANK_FOR_FULL_IPM: usize = 100;

pub struct Colgen<'a>(pub &'a Problem);

impl Colgen<'_> {
    /// A pass over the live rows that eliminates none. Up to `count` violated ones enter.
    pub fn pass_without_elimination(count: usize, progress: &Progress, solution: &Solution) -> Pass {
        let basis_has_grown = progress.violation_found.is_infinite();
        if solution.rank() == 0 {
            // Twice the rows are seen each time, until one of them is not all zeros.
            return Pass {
                share_to_see: 2.0 * progress.share_seen() + f64::MIN_POSITIVE,
                reach: if progress.has_seen_all() && !basis_has_grown { Reach::Everything } else { Reach::Live },
                keep: Keep::Whole,
                entering: START_ROWS,
                entering_from: 0.0,
            };
        }
        let live_rows_are_spent = progress.found_no_violation() || solution.lacks_rows();
        Pass {
            share_to_see: 1.0,
            reach: if live_rows_are_spent { Reach::Everything } else { Reach::Live },
            keep: Keep::Whole,
            entering: if basis_has_grown { count.max(progress.rank) } else { count },
            entering_from: 1.0,
        }
    }

    /// What a pass keeps if it eliminates rows whenever that saves more reading than it costs writing.
    pub fn elimination(progress: &Progress, solution: &Solution, pricer: &mut Pricer<'_>) -> Result<Keep> {
        if solution.rank() == 0 || !progress.has_seen_all() {
            return Ok(Keep::Whole);
        }
        // The violation under the last weights is known, and that under these is not yet. If it turns out
        // larger, the closing pass brings back what was eliminated too soon.
        let cutoff = harman_pronzato(progress.violation_found, progress.rank);
        if progress.rows < SMALL_INPUT_ROWS {
            return Ok(Keep::From(cutoff));
        }
        let prices = solution.sensitivity.prices(pricer.stats()?.sample.iter());
        let survivors = prices.iter().filter(|&&price| price >= cutoff).count();
        Ok(if 2 * survivors < prices.len() { Keep::From(cutoff) } else { Keep::Whole })
    }
}

impl Strategy for Colgen<'_> {
    fn next_pass(&mut self, progress: &Progress, solution: &Solution, pricer: &mut Pricer<'_>) -> Result<Pass> {
        let count = 5 * progress.rank + self.0.rows_needed(progress.rank);
        let mut pass = Self::pass_without_elimination(count, progress, solution);
        if self.0.is_plain(progress.rank) {
            pass.keep = Self::elimination(progress, solution, pricer)?;
        }
        Ok(pass)
    }

    fn solve_plan(&self, progress: &Progress) -> SolvePlan {
        let problem = self.0;
        let solver = if progress.violation_found.is_infinite() {
            SolvePlan::PRICE_ONLY.solver
        } else if problem.is_large(progress.rank) {
            Solver::FirstOrder(0.25 * progress.tolerance)
        } else if problem.is_plain(progress.rank) && progress.rank <= MAX_RANK_FOR_FULL_IPM {
            Solver::FullIpm
        } else {
            Solver::ActiveSetIpm(0.1 * progress.tolerance)
        };
        let rows_to_keep = match problem.family() {
            Family::LogDet => 0,
            // A row without weight can be what holds the prices of others down. Such rows would leave and
            // enter in turn.
            Family::Trace => entering_rows(progress.rank),
        };
        SolvePlan { solver, rows_to_keep }
    }
}
