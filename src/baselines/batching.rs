//! The baselines that are strategies for the main loop.

use crate::candidates::{Keep, Pricer, Reach};
use crate::master::{Problem, Solution, Solver};
use crate::relaxation::{Colgen, Pass, Progress, Strategy};
use crate::runtime::error::Result;

/// Algorithm 1 of the paper: the one most violated row enters, and none leaves or is eliminated.
pub struct PureColgen<'a>(pub &'a Problem);

impl Strategy for PureColgen<'_> {
    fn pass(&mut self, progress: &Progress, solution: &Solution, pricer: &Pricer<'_>) -> Result<Pass> {
        Colgen(self.0).round(1, false, progress, solution, pricer)
    }

    fn solver(&self, progress: &Progress) -> (Solver, usize) {
        (Colgen(self.0).solver(progress).0, if progress.found.is_infinite() { 0 } else { usize::MAX })
    }
}

/// Big Index Batching: a batch of bounded size, filled with the dearest rows that HP has not
/// eliminated, and solved by a first-order method.
pub struct Bib<'a>(pub &'a Problem);

impl Strategy for Bib<'_> {
    fn pass(&mut self, progress: &Progress, solution: &Solution, pricer: &Pricer<'_>) -> Result<Pass> {
        // An optimal support needs at most n(n + 1)/2 rows.
        let batch = 500 + progress.rank * (progress.rank + 1) / 2;
        let pass = Colgen(self.0).round(
            batch.saturating_sub(solution.prices.len()).max(progress.rank),
            true,
            progress,
            solution,
            pricer,
        )?;
        Ok(Pass { entering: (pass.entering.0, 0.0), ..pass })
    }

    fn solver(&self, progress: &Progress) -> (Solver, usize) {
        (Solver::Pairwise((0.01 * progress.found).max(0.5 * progress.tolerance)), 0)
    }
}

/// For weights that were found in memory: one pass that proves them and gives the search its rows.
pub struct Certify;

impl Strategy for Certify {
    fn pass(&mut self, progress: &Progress, solution: &Solution, _pricer: &Pricer<'_>) -> Result<Pass> {
        Ok(Pass {
            advance: 1.0,
            reach: Reach::Everything,
            keep: Keep::From(0.9 * solution.threshold),
            entering: (5 * progress.rank, 1.0),
        })
    }

    fn solver(&self, progress: &Progress) -> (Solver, usize) {
        (Solver::Tight(0.1 * progress.tolerance), 0)
    }
}
