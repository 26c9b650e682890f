//! Algorithm 2 of the paper: each round prices all rows that HP has not eliminated, adds the 5n
//! most violated, and keeps the support.

use super::one_read::entering_rows;
use super::{Pass, Progress, Strategy};
use crate::candidates::{Keep, Pricer, Reach};
use crate::geometry::space::harman_pronzato;
use crate::master::{Problem, Solution, Solver};
use crate::runtime::error::Result;
use crate::runtime::settings::Criterion;

/// An input of fewer rows goes to the candidate file even while little is eliminated.
const SMALL_ROWS: u64 = 100_000;
/// The rows of the first block from which the Kumar–Yıldırım start is taken.
const START_ROWS: usize = 1024;

/// With more terms, the support can outgrow the largest Newton matrix.
const DENSE_RANK: usize = 100;

pub struct Colgen<'a>(pub &'a Problem);

impl Colgen<'_> {
    /// A pass over the live rows, of which up to `count` violated ones enter.
    pub fn round(
        &self,
        count: usize,
        eliminate: bool,
        progress: &Progress,
        solution: &Solution,
        pricer: &Pricer<'_>,
    ) -> Result<Pass> {
        if solution.rank() == 0 {
            let advance = 2.0 * progress.share_seen() + f64::MIN_POSITIVE;
            let reach = if progress.seen < progress.rows || progress.found.is_infinite() {
                Reach::Live
            } else {
                Reach::Everything
            };
            return Ok(Pass { advance, reach, keep: Keep::Whole, entering: (START_ROWS, 0.0) });
        }
        // The violation under the last weights is known, and that under these is not yet. Should
        // it be larger, the closing pass brings back what was eliminated too soon.
        let limit = harman_pronzato(progress.found, progress.rank);
        let halves = || -> Result<bool> {
            let (sample, mut scratch) = (pricer.census()?.sample, vec![0.0; 2 * progress.rank]);
            Ok(2 * sample.iter().filter(|row| solution.metric.price(row, &mut scratch) >= limit).count() < sample.len())
        };
        let pays = eliminate && progress.seen == progress.rows && (progress.rows < SMALL_ROWS || halves()?);
        let reach =
            if progress.found < progress.tolerance || solution.is_short() { Reach::Everything } else { Reach::Live };
        let count = if progress.found.is_infinite() { count.max(progress.rank) } else { count };
        Ok(Pass {
            advance: 1.0,
            reach,
            keep: if pays { Keep::From(limit) } else { Keep::Whole },
            entering: (count, 1.0),
        })
    }
}

impl Strategy for Colgen<'_> {
    fn pass(&mut self, progress: &Progress, solution: &Solution, pricer: &Pricer<'_>) -> Result<Pass> {
        let distinct = if self.0.distinct { self.0.free(progress.rank) } else { 0 };
        self.round(5 * progress.rank + distinct, self.0.is_plain(), progress, solution, pricer)
    }

    fn solver(&self, progress: &Progress) -> (Solver, usize) {
        let solver = match progress.found {
            f64::INFINITY => Solver::Pairwise(f64::INFINITY),
            _ if self.0.is_large(progress.rank) => Solver::Pairwise(0.25 * progress.tolerance),
            _ if self.0.is_plain() && progress.rank <= DENSE_RANK => Solver::Whole,
            _ => Solver::Tight(0.1 * progress.tolerance),
        };
        // For A and I, rows without weight can be what holds the prices of others down, and would
        // leave and enter in turn.
        let kept = if self.0.criterion == Criterion::D { 0 } else { entering_rows(progress.rank) };
        (solver, kept)
    }
}
