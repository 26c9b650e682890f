//! The steps of a round, and the rules for stopping.

use super::saved::{self, Checkpoint, Counters};
use super::stall::StallWatch;
use super::{Pass, Progress, Relaxation, Status, grouped};
use crate::design::copies::CountedRows;
use crate::design::feasible::Thresholds;
use crate::design::linalg;
use crate::design::master::Solution;
use crate::design::objective::Objective;
use crate::model::stats::ScanStats;
use crate::runtime::error::{Error, Result};
use crate::runtime::folder::Pacer;
use crate::runtime::monitor::Round;
use crate::scan::candidates::{Keep, Pricer, Reach, Request};
use crate::scan::master::{Master, SolvePlan};
use crate::scan::pricing::top_k::TopKQuery;
use crate::scan::problem::Setup;

pub struct Rounds<'r, 'a> {
    pub pricer: &'r mut Pricer<'a>,
    pub solution: Solution,
    pub progress: Progress,
    setup: Setup<'r>,
    master: Master,
    counters: Counters,
    stall: StallWatch,
    pacer: Pacer,
    /// The weights with the lowest proved violation so far. They are the result, however the rounds end.
    best: Option<ProvedWeights>,
}

/// What follows a pass.
pub enum Step {
    /// Rows enter, and the master is solved.
    Solve,
    /// No priced row is violated, but the bound on the others is too high.
    PriceAgain,
    Finish(Status),
}

/// What a pass has shown of all rows, under the current solution.
#[derive(Clone, Copy)]
pub struct Proved {
    violation: f64,
    top_price: f64,
}

struct ProvedWeights {
    master: Master,
    solution: Solution,
    proved: Proved,
}

impl<'r, 'a> Rounds<'r, 'a> {
    pub fn begin(setup: Setup<'r>, pricer: &'r mut Pricer<'a>, start: Option<Master>) -> Result<Self> {
        let saved = if pricer.is_resumed() && start.is_none() { saved::load(setup) } else { None };
        // A saved solution has no thresholds or scales for groups and costs.
        let must_be_priced = saved.is_some() && setup.problem.has_limits();
        let Checkpoint { master, solution, counters } = match saved {
            Some(checkpoint) => checkpoint,
            None => first_checkpoint(setup, start)?,
        };
        let rank = solution.rank();
        let progress = Progress {
            rank,
            rows: setup.data.source.rows(),
            rows_seen: pricer.stats()?.rows(),
            violation_found: f64::INFINITY,
            tolerance: setup.problem.tolerance(rank),
        };
        let pacer = Pacer::new(setup.context.monitor);
        let mut rounds =
            Self { pricer, solution, progress, setup, master, counters, stall: StallWatch::new(), pacer, best: None };
        if must_be_priced {
            rounds.solution = rounds.solved(SolvePlan { rows_to_keep: usize::MAX, ..SolvePlan::PRICE_ONLY })?;
            rounds.counters.rows_seen_at_solve = rounds.progress.rows_seen;
        }
        if rank > 0 {
            rounds.progress.violation_found = rounds.solution.own_violation();
        }
        Ok(rounds)
    }

    /// Runs `pass` under the current solution. Returns the rows that are to enter, and what the pass has proved.
    pub fn price(&mut self, pass: &Pass) -> Result<(CountedRows, Proved)> {
        let monitor = self.setup.context.monitor;
        let request = self.request_for(pass);
        let summary = monitor.timed("pricing", || self.pricer.pass(&request))?;
        let unlisted_bound = summary.unlisted_bound(&request.query);
        let cutoff = summary.top.cutoff(&request.query);
        let listed = summary.top.finish();

        let had_seen_all = self.progress.has_seen_all() && self.counters.rows_seen_at_solve > 0;
        self.progress.rows_seen = summary.rows_seen;
        self.progress.violation_found = self.solution.violation(&listed, cutoff);
        let proved = Proved {
            violation: self.solution.violation(&listed, unlisted_bound),
            top_price: self.solution.top_price(&listed, unlisted_bound),
        };
        debug_assert!(!proved.violation.is_finite() || self.progress.has_seen_all(), "a bound misses unseen rows");

        if self.counters.solves > 0 && !summary.was_cut_short {
            monitor.round(Round {
                number: self.counters.solves,
                rows_read: self.pricer.executor.reading.rows,
                candidates: summary.rows_live,
                support: self.master.weighted_copies(&self.solution).count(),
                log_det: self.solution.log_det,
                violation: self.progress.violation_found,
                seconds: monitor.seconds(),
            });
        }
        if self.progress.has_seen_all() && (!had_seen_all || self.solution.lacks_rows()) {
            let stats = self.pricer.stats()?;
            self.require_rows(&stats)?;
        }
        Ok((listed.rows, proved))
    }

    fn request_for(&self, pass: &Pass) -> Request {
        let problem = self.setup.problem;
        // A master that lacks rows can use any.
        let floor = if self.solution.lacks_rows() { 0.0 } else { self.solution.threshold };
        // Under limits, a group with too few rows has a threshold near 0, so its rows are listed first in any case.
        let listed_from = if problem.has_limits() { self.solution.threshold } else { floor };
        let mut except = problem.constraint.used_up(&problem.forced);
        except.extend(self.master.rows.all_numbers());
        except.sort_unstable();
        Request {
            sensitivity: self.solution.sensitivity.clone(),
            share_to_see: pass.share_to_see,
            reach: if self.stall.wants_all_rows() { Reach::Everything } else { pass.reach },
            floor,
            keep: pass.keep,
            query: TopKQuery {
                except,
                columns: problem.sides.clone(),
                group_counts: grouped::most_entering(self.setup, &self.master, &self.solution),
                ..TopKQuery::new(pass.entering, pass.entering_from * listed_from)
                    .with_copies(problem.useful_copies(self.solution.rank()))
            },
            worth: None,
        }
    }

    /// Decides how to go on after a pass that has `proved` so much.
    pub fn next_step(&mut self, proved: Proved) -> Result<Step> {
        if proved.violation.is_finite() && !self.is_provisional() {
            self.keep_if_best(proved);
            if proved.violation < self.progress.tolerance {
                return Ok(Step::Finish(Status::Converged));
            }
        }
        let onward =
            if self.progress.found_no_violation() && !self.is_provisional() { Step::PriceAgain } else { Step::Solve };
        match Status::of_stop(self.setup.context.monitor) {
            Some(status) => self.wind_down(status, onward),
            None => self.unless_stalled(onward),
        }
    }

    fn unless_stalled(&mut self, onward: Step) -> Result<Step> {
        if matches!(onward, Step::PriceAgain) && self.progress.has_seen_all() {
            self.stall.record_idle_pass();
        }
        if self.stall.has_stalled()
            && let Some(best) = self.best.take()
        {
            return self.prove_again(best).map(Step::Finish);
        }
        if self.stall.is_hopeless() { Err(self.setup.problem.singular()) } else { Ok(onward) }
    }

    fn wind_down(&mut self, status: Status, onward: Step) -> Result<Step> {
        if self.best.is_some() {
            return Ok(Step::Finish(status));
        }
        if self.progress.has_seen_all() && self.has_seen_more_since_solve() {
            // One more solve returns at once, and gives weights for the whole input.
            return Ok(onward);
        }
        self.save()?;
        Err(Error::Stopped)
    }

    /// Whether the solution is one of a problem other than the final one, and so proves nothing.
    fn is_provisional(&self) -> bool {
        let is_outdated = self.setup.problem.depends_on_rows_seen() && self.has_seen_more_since_solve();
        // If all rows are forced, none enters, and only a solve takes them in.
        let lacks_forced_rows = self.counters.solves == 0 && !self.setup.problem.forced.is_empty();
        self.solution.lacks_rows() || lacks_forced_rows || (is_outdated && self.solution.rank() > 0)
    }

    fn has_seen_more_since_solve(&self) -> bool {
        self.counters.rows_seen_at_solve < self.progress.rows_seen
    }

    fn keep_if_best(&mut self, proved: Proved) {
        let is_best = self.best.as_ref().is_none_or(|best| proved.violation < best.proved.violation);
        if is_best && self.solution.rank() > 0 {
            // The old copy goes first, so that there are never three masters in memory.
            self.best = None;
            let (master, solution) = self.master.on_support(&self.solution);
            self.best = Some(ProvedWeights { master, solution, proved });
        }
    }

    /// Ends a stall by pricing all rows under the `best` weights. Their violation so far may rest on
    /// bounds from earlier weights, which can be far above the prices.
    fn prove_again(&mut self, mut best: ProvedWeights) -> Result<Status> {
        self.master = best.master.clone();
        self.solution = best.solution.clone();
        let entering = best.solution.feasible.min_support();
        let pass =
            Pass { share_to_see: 1.0, reach: Reach::Everything, keep: Keep::Unchanged, entering, entering_from: 1.0 };
        let (_, proved) = self.price(&pass)?;
        if proved.violation < best.proved.violation {
            best.proved = proved;
        }
        let status = if best.proved.violation < self.progress.tolerance { Status::Converged } else { Status::Stalled };
        self.best = Some(best);
        Ok(status)
    }

    pub fn admit(&mut self, entering: CountedRows) -> Result<()> {
        let Setup { data, problem, context } = self.setup;
        context.monitor.timed("master", || self.master.admit(entering, problem, &data.rounding))?;
        self.progress.rank = self.master.basis.rank();
        self.progress.tolerance = problem.tolerance(self.progress.rank);
        Ok(())
    }

    pub fn solve_master(&mut self, plan: SolvePlan) -> Result<()> {
        let solution = self.solved(plan)?;
        let value = solution.value + self.setup.problem.family().offset(solution.whitening());
        let is_new_problem = solution.whitening().kept != self.solution.whitening().kept
            || self.counters.rows_seen_at_solve != self.progress.rows_seen
            || self.solution.lacks_rows();
        if is_new_problem {
            self.stall = StallWatch::from_value(value);
        } else {
            self.stall.record_solve(value, self.progress.violation_found);
        }
        self.solution = solution;
        self.counters.rows_seen_at_solve = self.progress.rows_seen;
        self.counters.solves += 1;
        if self.pacer.due(self.setup.context.monitor) {
            self.save_master()?;
        }
        Ok(())
    }

    /// Moves the weights of the master as `plan` says, and prices them.
    fn solved(&mut self, plan: SolvePlan) -> Result<Solution> {
        let problem = self.setup.problem;
        let monitor = self.setup.context.monitor;
        self.setup.require_room("the solver", self.master.rows.len(), self.master.rows.width)?;
        let stats_of_full_rank = || {
            let mut stats = self.pricer.stats()?;
            if !self.progress.has_seen_all() {
                // Witnesses from the pilot sample may be all that is known of some terms.
                stats.assume(&self.master.witnesses);
            }
            Ok(stats)
        };
        let objective = problem.objective(&self.master.basis, stats_of_full_rank)?;
        let feasible = problem.feasible_set(self.progress.rank, self.progress.share_seen());
        let mut solution =
            monitor.timed("master", || self.master.solve(problem, &feasible, &objective, plan, monitor))?;
        let is_early = !self.progress.has_seen_all() && solution.rank() > 0;
        if let Some(quotas) = problem.quotas.as_ref().filter(|_| is_early && problem.budget.is_none()) {
            let seen = self.pricer.stats()?.usable_by_group;
            let usual_price = linalg::median(solution.prices.clone());
            let rows = &quotas.groups.rows;
            let of_groups = grouped::foretold_thresholds(&solution.thresholds.of_groups, rows, &seen, usual_price);
            solution.scale_for(&Thresholds { of_groups, per_cost: 0.0 }, &problem.sides);
        }
        Ok(solution)
    }

    pub fn finish(mut self, status: Status) -> Result<Relaxation> {
        let problem = self.setup.problem;
        let stats = self.pricer.stats()?;
        self.require_rows(&stats)?;
        let Some(ProvedWeights { master, solution, proved }) = self.best.take() else {
            return Err(problem.all_zeros());
        };
        self.save()?;
        let objective = problem.objective(&master.basis, || Ok(stats.clone()))?;
        let Proved { violation, top_price } = proved;
        let rounds = self.counters.solves;
        Ok(Relaxation { status, master, solution, violation, top_price, rounds, stats, objective })
    }

    /// Refuses an input that, seen whole, has too few usable rows.
    fn require_rows(&self, stats: &ScanStats) -> Result<()> {
        self.setup.data.require_usable_rows(stats)?;
        self.setup.problem.require_rows(stats, self.progress.rank)
    }

    fn save_master(&self) -> Result<()> {
        saved::save(self.setup, &self.master, &self.solution, self.counters)
    }

    fn save(&mut self) -> Result<()> {
        self.setup.context.monitor.timed("saving", || {
            self.pricer.save()?;
            self.save_master()
        })
    }
}

/// The state of a run that has nothing saved to go on from.
fn first_checkpoint(setup: Setup<'_>, start: Option<Master>) -> Result<Checkpoint> {
    let mut master = start.unwrap_or_else(|| Master::empty(setup.data.width(), &setup.data.rounding));
    let feasible = setup.problem.feasible_set(master.basis.rank(), 1.0);
    // Only a method for D gives a start, and an empty master has nothing to evaluate.
    let solution =
        master.solve(setup.problem, &feasible, &Objective::LogDet, SolvePlan::PRICE_ONLY, setup.context.monitor)?;
    let counters = Counters { solves: usize::from(solution.rank() > 0), rows_seen_at_solve: 0 };
    Ok(Checkpoint { master, solution, counters })
}
