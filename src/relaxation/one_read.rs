//! The one-read method: read the blocks in shuffled waves with a loose solve after each, keep the
//! dear rows, converge on those, and read again only the blocks whose bound then fails.
//!
//! Nothing here can make a result wrong. These choices decide only how much is kept and read.

use super::{Pass, Progress, Strategy};
use crate::candidates::{Keep, Pricer, Reach};
use crate::geometry::linalg;
use crate::geometry::metric::Shape;
use crate::geometry::rows::Rows;
use crate::geometry::space::harman_pronzato;
use crate::master::{Problem, Solution, Solver};
use crate::runtime::error::Result;
use crate::runtime::settings::Criterion;

/// A smaller input gets no glimpse, and goes to the candidate file whole in one wave.
const GLIMPSE_FROM: u64 = 100_000;
/// The rows of the first wave, and how many times the rows seen grow with each further one.
const FIRST_WAVE: f64 = 200_000.0;
const GROWTH: f64 = 4.0;
/// The next wave allows for a little more growth than the last one saw.
const CAUTION: f64 = 0.92;
/// At least this share of the rows is kept. Under heavy tails that lowers the threshold a long way.
const LEAST_KEPT: f64 = 0.01;
/// Writing more than this share of a wave costs as much as reading it again, so less caution pays.
const DEAR_KEPT: f64 = 0.2;
const BOLDNESS: f64 = 0.98;
/// Rows enter the master from this share of the threshold.
const ENTERING_FROM: f64 = 0.8;
/// The violation of a loose solve, and that below which a tight one pays, for each term.
const LOOSE: f64 = 0.02;
const TIGHT_FROM: f64 = 0.7;

pub struct OneRead<'a> {
    problem: &'a Problem,
    glimpse: Rows,
    /// The shape and the threshold under which the last wave was read.
    last_wave: Option<(Shape, f64)>,
    /// The rows of the master at the last pass, if they were too few.
    last_short: Option<usize>,
    /// Whether the violation has been low enough for a tight solve since all rows were seen.
    was_near: bool,
}

pub fn entering_rows(rank: usize) -> usize {
    512 + 30 * rank
}

impl<'a> OneRead<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        Self { problem, glimpse: Rows::default(), last_wave: None, last_short: None, was_near: false }
    }

    fn quota(&self, rank: usize, seen: f64) -> usize {
        if self.problem.distinct { self.problem.limits(rank, seen).quota() } else { 0 }
    }

    /// The rows that the master needs to pick distinct ones, with some to spare, after a pass.
    fn lacking(&self, progress: &Progress, solution: &Solution, advance: f64) -> usize {
        let (seen, rank) = (progress.share_seen(), progress.rank);
        let (quota, held) =
            (self.quota(rank, advance.clamp(seen, 1.0)), self.quota(rank, seen).min(solution.prices.len()));
        let replaced = if progress.found > 0.1 * rank as f64 { 3 * quota / 4 } else { 0 };
        (quota + quota / 4).saturating_sub(held).max(replaced)
    }

    /// The price from which rows of a new wave are kept. The rows below it stay proved if no price
    /// grows by more than the threshold over it, and the growth since the last wave foretells that.
    /// One wave is a noisy guide, so unless prices have settled it counts only for half.
    fn wave_threshold(&mut self, solution: &Solution) -> f64 {
        let (metric, threshold) = (&solution.metric, solution.threshold);
        let last = self.last_wave.replace((metric.shape(), threshold));
        let held = last.map(|(shape, then)| threshold / metric.stretch(&shape).bound(then)).filter(|&held| held > 0.0);
        let usual = usual_share(solution.rank());
        let share = held.map_or(usual, |held| (0.5 * (usual + CAUTION * held)).max(held - 0.12).min(0.9));
        let mut scratch = vec![0.0; 2 * solution.rank()];
        let prices: Vec<f64> = self.glimpse.iter().step_by(2).map(|row| metric.price(row, &mut scratch)).collect();
        let rare = linalg::descending(&prices)
            .get((LEAST_KEPT * prices.len() as f64) as usize)
            .map_or(threshold, |&i| prices[i]);
        let kept = prices.iter().filter(|&&price| price >= share * threshold).count();
        let bold = held
            .filter(|_| kept as f64 > DEAR_KEPT * prices.len() as f64)
            .map_or(0.0, |held| (BOLDNESS * held).min(0.9));
        rare.min(share.max(bold) * threshold)
    }
}

/// A share of the threshold that is safe on most data. With more terms, some direction grows more.
fn usual_share(rank: usize) -> f64 {
    0.78 - 0.045 * (rank.max(1) as f64).ln()
}

impl Strategy for OneRead<'_> {
    fn opening(&mut self, pricer: &Pricer<'_>) -> Result<Option<Rows>> {
        if pricer.data.source.rows() < GLIMPSE_FROM {
            return Ok(None);
        }
        self.glimpse = pricer.context.monitor.timed("pricing", || pricer.data.glimpse(pricer.threads()))?;
        Ok(Some(self.glimpse.clone()))
    }

    fn pass(&mut self, progress: &Progress, solution: &Solution, pricer: &Pricer<'_>) -> Result<Pass> {
        let (seen, rank, short) =
            (progress.share_seen(), progress.rank, solution.is_short().then_some(solution.prices.len()));
        self.was_near |= seen >= 1.0 && progress.found <= TIGHT_FROM * rank as f64;
        let same_as_before = std::mem::replace(&mut self.last_short, short) == short;
        // Whether the candidate file has nothing more to give.
        let exhausted = if short.is_some() { same_as_before } else { progress.found < progress.tolerance };
        let usual = usual_share(rank) * solution.threshold;
        let (advance, reach, keep) = if progress.found.is_infinite() && seen > 0.0 {
            // The basis has grown, or there is a ledger but no master. The rows that were kept come first.
            (0.0, Reach::Live, usual)
        } else if seen < 1.0 {
            let first = match rank {
                _ if progress.rows < GLIMPSE_FROM => 1.0,
                0 => f64::MIN_POSITIVE,
                _ => (FIRST_WAVE / progress.rows as f64).min(0.15),
            };
            let next = (GROWTH * seen).max(first);
            (if next > 0.7 { 1.0 } else { next }, Reach::Nothing, self.wave_threshold(solution))
        } else if exhausted {
            (1.0, Reach::Everything, usual)
        } else {
            let eliminated = if self.problem.is_plain() { harman_pronzato(progress.found, rank) } else { 0.0 };
            (1.0, Reach::Candidates, eliminated.max(usual.max(0.75 * solution.threshold)))
        };
        let entering = (entering_rows(pricer.data.width()) + self.lacking(progress, solution, advance), ENTERING_FROM);
        Ok(Pass { advance, reach, keep: Keep::From(keep), entering })
    }

    fn solver(&self, progress: &Progress) -> (Solver, usize) {
        let (seen, rank) = (progress.share_seen(), progress.rank);
        let (quota, loose) = (self.quota(rank, seen), LOOSE * rank as f64);
        // For A and I, a loose solve has a larger ridge, and would undo the small weights of a tight one.
        let stays_tight = self.was_near && self.problem.criterion != Criterion::D;
        let solver = if self.problem.is_large(rank) {
            // Rows that are still missing would undo a solve much finer than their violation.
            let missing = 0.01 * progress.found.min(rank as f64).powi(2) / rank as f64;
            Solver::Pairwise(missing.max(if seen < 1.0 { 0.03 * loose } else { 0.25 * progress.tolerance }))
        } else if seen < 1.0 || (progress.found > TIGHT_FROM * rank as f64 && !stays_tight) {
            Solver::Pairwise(if self.problem.distinct { 0.1 * loose } else { loose })
        } else {
            Solver::Tight(0.1 * progress.tolerance)
        };
        (solver, entering_rows(rank) + quota + quota / 4)
    }
}
