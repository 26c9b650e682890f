//! The loop that drives pricing and the master to a proved optimum, and its two strategies.

mod colgen;
mod one_read;
mod rounds;
mod saved;

use serde::{Deserialize, Serialize};

pub use self::colgen::Colgen;
pub use self::one_read::OneRead;
use self::rounds::Rounds;
pub use self::saved::{STEM, held_rows};
use crate::candidates::{Keep, Pricer, Reach};
use crate::geometry::rows::Rows;
use crate::geometry::space::headroom;
use crate::master::{Master, Problem, Solution, Solver};
use crate::model::census::Census;
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;

/// How a job ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The relaxation is proved to the tolerance, and the search ran its course.
    Converged,
    /// The time limit cut the relaxation or the search short.
    TimeLimit,
    /// The job was cancelled.
    Interrupted,
    /// Rounding keeps the violation above the tolerance.
    Stalled,
    /// The method proves nothing.
    Heuristic,
}

impl Status {
    /// Why the job is winding down, if it is.
    pub(crate) fn of_stop(monitor: &Monitor) -> Option<Self> {
        monitor.stopping().then(|| if monitor.cancelled() { Self::Interrupted } else { Self::TimeLimit })
    }
}

/// Weights, and what is proved of them over all rows.
pub struct Relaxation {
    pub status: Status,
    pub master: Master,
    pub solution: Solution,
    pub violation: f64,
    /// No row costs more.
    pub top_price: f64,
    pub rounds: usize,
    pub census: Census,
    /// For A and I, rows c with L = Σ c cᵀ.
    pub loss: Option<Rows>,
}

impl Relaxation {
    /// No design has a larger φ in the frame of the solution.
    pub fn bound(&self) -> f64 {
        self.solution.value + headroom(self.violation, self.solution.rank())
    }
}

/// What a strategy knows when it decides the next step.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub rank: usize,
    /// The rows of the input, and how many of them have been seen.
    pub rows: u64,
    pub seen: u64,
    /// The violation among the rows that the last pass priced.
    pub found: f64,
    pub tolerance: f64,
}

impl Progress {
    pub fn share_seen(&self) -> f64 {
        self.seen as f64 / self.rows as f64
    }
}

/// What a strategy wants of a pass.
pub struct Pass {
    pub advance: f64,
    pub reach: Reach,
    pub keep: Keep,
    /// How many rows enter the master, and their lowest price as a share of the threshold.
    pub entering: (usize, f64),
}

/// How a method prices and solves.
pub trait Strategy {
    /// Rows for the master before the first pass, in a run that starts from nothing.
    fn opening(&mut self, _pricer: &Pricer<'_>) -> Result<Option<Rows>> {
        Ok(None)
    }

    fn pass(&mut self, progress: &Progress, solution: &Solution, pricer: &Pricer<'_>) -> Result<Pass>;

    /// The solver, and how many of the dearest rows stay in the master beside its support.
    fn solver(&self, progress: &Progress) -> (Solver, usize);
}

/// Solves the relaxation, from `start` if given, or else from saved state or from nothing.
pub fn solve(
    pricer: &mut Pricer<'_>,
    problem: &Problem,
    strategy: &mut dyn Strategy,
    start: Option<Master>,
) -> Result<Relaxation> {
    let mut rounds = Rounds::begin(pricer, problem, start)?;
    if rounds.progress.seen == 0
        && let Some(rows) = strategy.opening(rounds.pricer)?
    {
        rounds.admit(rows)?;
        rounds.solve(strategy.solver(&rounds.progress))?;
    }
    let status = loop {
        let pass = strategy.pass(&rounds.progress, &rounds.solution, rounds.pricer)?;
        let entering = rounds.price(&pass)?;
        if let Some(status) = rounds.verdict()? {
            break status;
        }
        if rounds.needs_solving() {
            rounds.admit(entering)?;
            rounds.solve(strategy.solver(&rounds.progress))?;
        }
    };
    rounds.finish(status)
}

/// The most rows that enter the master in one round, for planning memory.
pub fn listed_rows(problem: &Problem, width: usize) -> usize {
    one_read::entering_rows(width) + if problem.distinct { problem.free(width) } else { 0 }
}
