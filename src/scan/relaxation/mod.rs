//! The loop that drives pricing and the master to a proved optimum, and its two strategies.

mod colgen;
mod grouped;
mod one_read;
mod rounds;
mod saved;
mod stall;
mod strategy;
mod waves;

use serde::{Deserialize, Serialize};

pub use self::colgen::Colgen;
pub use self::one_read::OneRead;
use self::rounds::{Rounds, Step};
pub use self::saved::{STEM, held_rows};
pub use self::strategy::{Pass, Progress, Strategy};
use super::candidates::Pricer;
use super::master::Master;
use super::problem::{Problem, Setup};
use crate::design::equivalence::duality_gap;
use crate::design::master::Solution;
use crate::design::objective::Objective;
use crate::design::tuning;
use crate::model::stats::ScanStats;
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;

/// Solves the relaxation, from `start` if given, or else from saved state or from nothing.
pub fn solve(
    setup: Setup<'_>,
    pricer: &mut Pricer<'_>,
    strategy: &mut dyn Strategy,
    start: Option<Master>,
) -> Result<Relaxation> {
    let mut rounds = Rounds::begin(setup, pricer, start)?;
    if rounds.progress.rows_seen == 0
        && let Some(rows) = strategy.first_rows(rounds.pricer)?
    {
        rounds.admit(setup.problem.without_used_up(&rows).into())?;
        rounds.solve_master(strategy.solve_plan(&rounds.progress))?;
    }
    loop {
        let pass = strategy.next_pass(&rounds.progress, &rounds.solution, rounds.pricer)?;
        let (entering, proved) = rounds.price(&pass)?;
        match rounds.next_step(proved)? {
            Step::Solve => {
                rounds.admit(entering)?;
                rounds.solve_master(strategy.solve_plan(&rounds.progress))?;
            }
            Step::PriceAgain => {}
            Step::Finish(status) => return rounds.finish(status),
        }
    }
}

/// The most rows that enter the master in one round, for planning memory.
pub fn most_entering_rows(problem: &Problem, width: usize) -> usize {
    spare_rows(problem, width) + problem.rows_needed(width)
}

/// The rows that enter the master of so many `terms` in a round, beside those that the constraint needs.
fn spare_rows(problem: &Problem, terms: usize) -> usize {
    tuning::one_read::entering_rows(terms) + tuning::groups::ROWS_PER_GROUP * problem.groups_to_serve()
}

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
    /// The rows are a weighted sample, which has no bound.
    Sampled,
}

impl Status {
    /// Why the job is winding down, if it is.
    pub(crate) fn of_stop(monitor: &Monitor) -> Option<Self> {
        if monitor.cancelled() {
            Some(Self::Interrupted)
        } else if monitor.stopping() {
            Some(Self::TimeLimit)
        } else {
            None
        }
    }
}

/// Weights, and what is proved of them over all rows.
pub struct Relaxation {
    pub status: Status,
    pub master: Master,
    pub solution: Solution,
    pub violation: f64,
    /// No row has a higher price.
    pub top_price: f64,
    pub rounds: usize,
    pub stats: ScanStats,
    /// In the user's terms.
    pub objective: Objective,
}

impl Relaxation {
    /// No design has a larger φ, in the coordinates of the solution.
    pub fn bound(&self) -> f64 {
        self.solution.value + duality_gap(self.violation, self.solution.rank())
    }
}
