//! The steps of a round, and the rules for stopping.

use super::saved::{self, Saved};
use super::{Pass, Progress, Relaxation, Status};
use crate::candidates::{Keep, Pricer, Reach, Request};
use crate::geometry::rows::Rows;
use crate::master::{Master, Problem, Solution, Solver};
use crate::model::census::Census;
use crate::pricing::shortlist::Wanted;
use crate::runtime::error::{Error, Result};
use crate::runtime::folder::Pacer;
use crate::runtime::monitor::Round;
use crate::runtime::settings::Criterion;
use crate::runtime::words::counted;

/// Solves in a row that improve nothing, after which the relaxation has stalled.
const PATIENCE: usize = 6;
/// After so many of them, passes cover all rows, since those that the master lacks may be in the input.
const WIDEN_AFTER: usize = 3;

pub struct Rounds<'r, 'a> {
    pub pricer: &'r mut Pricer<'a>,
    problem: &'r Problem,
    master: Master,
    pub solution: Solution,
    pub progress: Progress,
    /// The rows that had been seen at the last solve.
    solved_at: u64,
    count: usize,
    /// The violation and the highest price over all rows, as of the last pass.
    proved: f64,
    top_price: f64,
    /// The lowest violation and the highest φ so far, and the solves since either improved.
    record: f64,
    record_value: f64,
    idle: usize,
    pacer: Pacer,
    /// The weights with the lowest proved violation so far, for a stop that cuts the next pass short.
    best: Option<Proof>,
}

struct Proof {
    master: Master,
    solution: Solution,
    violation: f64,
    top_price: f64,
}

impl<'r, 'a> Rounds<'r, 'a> {
    pub fn begin(pricer: &'r mut Pricer<'a>, problem: &'r Problem, start: Option<Master>) -> Result<Self> {
        let (data, context) = (pricer.data, pricer.context);
        let saved = (pricer.resumed() && start.is_none()).then(|| saved::load(data, problem, &context)).flatten();
        let Saved { master, solution, solved_at, count } = match saved {
            Some(saved) => saved,
            None => {
                let mut master = start.unwrap_or_else(|| Master::new(problem, &data.rounding));
                let (limits, unchanged) =
                    (problem.limits(master.basis.rank(), 1.0), (Solver::Pairwise(f64::INFINITY), 0));
                let solution = master.solve(problem, limits, None, unchanged, context.monitor)?;
                Saved { count: solution.rank().min(1), master, solution, solved_at: 0 }
            }
        };
        let (rank, seen) = (solution.rank(), pricer.census()?.rows());
        let found = if rank == 0 { f64::INFINITY } else { solution.violation(&[], 0.0) };
        let progress = Progress { rank, rows: data.source.rows(), seen, found, tolerance: problem.tolerance(rank) };
        let (unknown, pacer) = (f64::INFINITY, Pacer::new(context.monitor));
        Ok(Self {
            pricer,
            problem,
            master,
            solution,
            progress,
            solved_at,
            count,
            proved: unknown,
            top_price: unknown,
            record: unknown,
            record_value: f64::NEG_INFINITY,
            idle: 0,
            pacer,
            best: None,
        })
    }

    /// Runs `pass` under the current solution. Returns the rows that are to enter the master.
    pub fn price(&mut self, pass: &Pass) -> Result<Rows> {
        let (solution, monitor) = (&self.solution, self.pricer.context.monitor);
        let floor = if solution.is_short() { 0.0 } else { solution.threshold };
        let mut except = self.master.rows.ids.clone();
        except.extend(self.problem.forced.ids.iter().filter(|_| self.problem.distinct));
        except.sort_unstable();
        let (count, copies) = (pass.entering.0, self.problem.copies(solution.rank()));
        let wanted = Wanted { count, least: pass.entering.1 * floor, copies, blur: 0.0, except };
        let request = Request {
            metric: solution.metric.clone(),
            advance: pass.advance,
            reach: if self.idle >= WIDEN_AFTER { Reach::Everything } else { pass.reach },
            floor,
            keep: pass.keep,
            wanted,
        };
        let summary = monitor.timed("pricing", || self.pricer.pass(&request))?;

        let cutoff = summary.shortlist.cutoff(&request.wanted);
        let ((entering, prices), rest) = (summary.shortlist.finish(), cutoff.max(summary.unread));
        let first_sight =
            summary.seen == self.progress.rows && (self.progress.seen < summary.seen || self.solved_at == 0);
        (self.progress.seen, self.progress.found) = (summary.seen, solution.violation(&prices, cutoff));
        self.proved = solution.violation(&prices, rest);
        self.top_price =
            prices.iter().chain(&solution.prices).chain(&solution.forced_prices).copied().fold(rest, f64::max);
        if self.count > 0 && !summary.cut {
            let (support, log_det, violation) = (self.master.support().count(), solution.log_det, self.progress.found);
            let (rows_read, candidates, seconds) = (summary.decoded, summary.live, monitor.seconds());
            monitor.round(Round { number: self.count, rows_read, candidates, support, log_det, violation, seconds });
        }
        if first_sight {
            self.require_rows(&self.pricer.census()?)?;
        }
        Ok(entering)
    }

    /// Whether the solution is one of a problem other than the final one, and so proves nothing.
    fn is_provisional(&self) -> bool {
        let depends = self.problem.distinct || self.problem.criterion == Criterion::I;
        self.solution.is_short() || (depends && self.solved_at < self.progress.seen && self.solution.rank() > 0)
    }

    pub fn needs_solving(&self) -> bool {
        self.progress.found >= self.progress.tolerance || self.is_provisional()
    }

    /// How the relaxation has ended, if it has.
    pub fn verdict(&mut self) -> Result<Option<Status>> {
        let monitor = self.pricer.context.monitor;
        let holds = self.proved.is_finite() && !self.is_provisional();
        if holds && self.solution.rank() > 0 && self.best.as_ref().is_none_or(|best| self.proved < best.violation) {
            self.best = None;
            let (master, solution) = (self.master.clone(), self.solution.clone());
            self.best = Some(Proof { master, solution, violation: self.proved, top_price: self.top_price });
        }
        if holds && self.proved < self.progress.tolerance {
            return Ok(Some(Status::Converged));
        }
        if !monitor.stopping() {
            self.idle += usize::from(!self.needs_solving() && self.progress.seen == self.progress.rows);
            return match self.idle >= PATIENCE {
                true if self.best.is_some() => self.prove_best().map(Some),
                true if self.idle > 2 * PATIENCE => Err(self.problem.singular()),
                _ => Ok(None),
            };
        }
        if self.best.is_some() {
            return Ok(Status::of_stop(monitor));
        }
        if self.progress.seen == self.progress.rows && self.solved_at < self.progress.seen {
            // One more solve returns at once, and gives weights for the whole input.
            return Ok(None);
        }
        self.save()?;
        Err(Error::Stopped)
    }

    /// Ends a stall by pricing all rows under the best weights. Their violation so far may rest on
    /// bounds from earlier weights, which can be far above the prices.
    fn prove_best(&mut self) -> Result<Status> {
        let Some(mut best) = self.best.take() else { return Ok(Status::Stalled) };
        self.master = best.master.clone();
        self.solution = best.solution.clone();
        let entering = (best.solution.limits.quota(), 1.0);
        self.price(&Pass { advance: 1.0, reach: Reach::Everything, keep: Keep::Unchanged, entering })?;
        if self.proved < best.violation {
            best.violation = self.proved;
            best.top_price = self.top_price;
        }
        let status = if best.violation < self.progress.tolerance { Status::Converged } else { Status::Stalled };
        self.best = Some(best);
        Ok(status)
    }

    pub fn admit(&mut self, entering: Rows) -> Result<()> {
        let (data, monitor) = (self.pricer.data, self.pricer.context.monitor);
        monitor.timed("master", || self.master.admit(&entering, self.problem, &data.rounding))?;
        self.progress.rank = self.master.basis.rank();
        self.progress.tolerance = self.problem.tolerance(self.progress.rank);
        Ok(())
    }

    pub fn solve(&mut self, how: (Solver, usize)) -> Result<()> {
        let (problem, monitor) = (self.problem, self.pricer.context.monitor);
        let census = || {
            let mut census = self.pricer.census()?;
            if self.progress.seen < self.progress.rows {
                // The witnesses may be all that is known of some terms, and L must have the full rank.
                census.assume(&self.master.witnesses);
            }
            Ok(census)
        };
        let loss = problem.loss(&self.master.basis, census)?;
        let limits = problem.limits(self.progress.rank, self.progress.share_seen());
        let solution = monitor.timed("master", || self.master.solve(problem, limits, loss.as_ref(), how, monitor))?;
        let value = solution.value + if loss.is_some() { 0.0 } else { solution.metric.frame.log_det_offset() };
        let changed = solution.metric.basis.kept != self.solution.metric.basis.kept
            || self.solved_at != self.progress.seen
            || self.solution.is_short();
        let rose = value - self.record_value > 1e-11 * (1.0 + value.abs());
        self.idle = if changed || rose || self.progress.found < 0.9 * self.record { 0 } else { self.idle + 1 };
        self.record = if changed { f64::INFINITY } else { self.record.min(self.progress.found) };
        self.record_value = if changed { value } else { self.record_value.max(value) };
        (self.solution, self.solved_at, self.count) = (solution, self.progress.seen, self.count + 1);
        if self.pacer.due(monitor) {
            self.save_master()?;
        }
        Ok(())
    }

    pub fn finish(mut self, status: Status) -> Result<Relaxation> {
        let census = self.pricer.census()?;
        self.require_rows(&census)?;
        let Some(Proof { master, solution, violation, top_price }) = self.best.take() else {
            return Err(self.problem.error("every value in the used columns is 0"));
        };
        self.save()?;
        let loss = self.problem.loss(&master.basis, || Ok(census.clone()))?;
        Ok(Relaxation { status, master, solution, violation, top_price, rounds: self.count, census, loss })
    }

    /// Refuses an input that, seen whole, has too few usable rows.
    fn require_rows(&self, census: &Census) -> Result<()> {
        let size = self.problem.size(self.progress.rank);
        if census.usable == 0 {
            let gaps = self.pricer.data.gaps_by_column(census);
            return Err(self.problem.error(format!("has no rows left, since each has a missing value: {gaps}")));
        } else if self.problem.distinct && census.usable < size as u64 {
            return Err(self.problem.error(format!(
                "has only {}, too few for --distinct with --size {size}",
                counted(census.usable, "usable row")
            )));
        }
        Ok(())
    }

    fn save_master(&self) -> Result<()> {
        let state =
            Saved { master: &self.master, solution: &self.solution, solved_at: self.solved_at, count: self.count };
        saved::save(state, self.pricer.data, self.problem, &self.pricer.context)
    }

    fn save(&mut self) -> Result<()> {
        self.pricer.context.monitor.timed("saving", || self.pricer.save().and_then(|()| self.save_master()))
    }
}
