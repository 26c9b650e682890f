//! The one-read method: read the blocks in shuffled waves with a loose solve after each, keep the
//! dear rows, converge on those, and read again only the blocks whose bound then fails.

use super::{Pass, Progress, Strategy};
use crate::base::error::Result;
use crate::base::tune;
use crate::candidates::{Keep, Pricer, Reach};
use crate::geometry::space::harman_pronzato;
use crate::master::{Problem, Solution, Solver};

pub struct OneRead<'a> {
    problem: &'a Problem,
    /// Whether the last pass brought rows that broke a relation.
    unsettled: bool,
    shapes: Vec<(f64, f64, crate::geometry::metric::Shape)>,
}

pub fn entering_rows(rank: usize) -> usize {
    512 + tune("ENT", 30.0) as usize * rank
}

impl<'a> OneRead<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        Self { problem, unsettled: false, shapes: Vec::new() }
    }

    fn quota(&self, rank: usize, seen: f64) -> usize {
        if self.problem.distinct { self.problem.limits(rank, seen).quota() } else { 0 }
    }
}

impl Strategy for OneRead<'_> {
    fn pass(&mut self, progress: &Progress, solution: &Solution, pricer: &Pricer<'_>) -> Result<Pass> {
        let (seen, rank) = (progress.share_seen(), progress.rank);
        if tune("DBG", 0.0) > 0.0 && rank > 0 {
            self.shapes.push((seen, solution.threshold, solution.metric.shape()));
            let all: Vec<String> = self
                .shapes
                .iter()
                .map(|(s, t, shape)| {
                    format!("{s:.3}:{:.3}", solution.threshold / solution.metric.stretch(shape).bound(*t))
                })
                .collect();
            eprintln!("safe theta {}", all.join(" "));
        }
        self.unsettled = progress.found.is_infinite() && rank > 0;
        let (advance, reach) = match () {
            () if self.unsettled => (0.0, Reach::Live),
            () if seen < 1.0 => {
                let growth = if seen < 0.05 { tune("GROW", 3.0) } else { tune("GROW2", 2.0) };
                ((growth * seen + f64::MIN_POSITIVE).min(0.5 + 0.9 * seen), Reach::Nothing)
            }
            () if progress.found < progress.tolerance || solution.is_short() => (1.0, Reach::Everything),
            () => (1.0, Reach::Candidates),
        };
        let theta = tune("TH", 0.75) + tune("SL", 0.03) * seen.max(1e-3).log2();
        let hp = if self.problem.is_plain() && seen == 1.0 { harman_pronzato(progress.found, rank) } else { 0.0 };
        let keep = Keep::From((theta * solution.threshold).max(if reach == Reach::Everything { 0.0 } else { hp }));
        let (quota, next) = (self.quota(rank, seen), self.quota(rank, advance.clamp(seen, 1.0)));
        let count = entering_rows(pricer.data.width())
            + (next + next / 4).saturating_sub(if solution.is_short() { 0 } else { quota });
        Ok(Pass { advance, reach, keep, entering: (count, tune("LEAST", 0.8)) })
    }

    fn solver(&self, progress: &Progress) -> (Solver, usize) {
        let (seen, rank) = (progress.share_seen(), progress.rank);
        let (quota, loose) = (self.quota(rank, seen), tune("LOOSE", 0.02) * rank as f64);
        let solver = match () {
            () if self.problem.is_large(rank) && seen < 1.0 => Solver::Pairwise(progress.tolerance.max(0.03 * loose)),
            () if self.problem.is_large(rank) => Solver::Pairwise(0.25 * progress.tolerance),
            () if progress.found.is_infinite() => Solver::Pairwise(5.0 * loose),
            () if seen < 1.0 || progress.found > tune("TIGHT", 0.5) * rank as f64 => {
                Solver::Pairwise(if self.problem.distinct { 0.1 * loose } else { loose })
            }
            () => Solver::Tight(0.1 * progress.tolerance),
        };
        (solver, entering_rows(rank) + quota + quota / 4)
    }
}
