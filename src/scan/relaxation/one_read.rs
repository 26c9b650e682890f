//! The one-read method: read the blocks in shuffled waves with a loose solve after each, keep the
//! high-priced rows, converge on those, and read again only the blocks whose bound then fails.

use super::waves::Waves;
use super::{Pass, Progress, Strategy, spare_rows};
use crate::design::equivalence::harman_pronzato;
use crate::design::is_wide;
use crate::design::master::{Solution, Solver};
use crate::design::objective::Family;
use crate::design::rows::Rows;
use crate::design::tuning::has_many_terms;
use crate::design::tuning::one_read::{
    LATE_CUTOFF, LOOSE_VIOLATION, PILOT_FROM_ROWS, ROUGH_SHARE_OF_TOLERANCE, ROUGH_SHARE_OF_VIOLATION,
    TIGHT_FROM_VIOLATION, entering_from, entering_rows, kept_share, most_written, usual_cutoff,
};
use crate::runtime::error::Result;
use crate::scan::candidates::{Keep, Pricer, Reach};
use crate::scan::master::SolvePlan;
use crate::scan::problem::Setup;

pub struct OneRead<'a> {
    setup: Setup<'a>,
    waves: Waves,
    /// The weight for which the master lacked rows at the last pass.
    last_shortage: f64,
    /// Whether the violation has been low enough for a tight solve since all rows were seen.
    has_been_near: bool,
}

#[derive(Clone, Copy)]
enum Phase {
    /// The basis has grown, or there is a ledger but no master. The rows that were kept are priced first.
    Regrouping,
    /// Some blocks have never been read.
    FirstReading,
    /// The candidate file may still hold violated rows.
    Converging,
    /// The candidate file holds no violated row, so the rows left behind must be bounded or read again.
    Proving,
}

impl<'a> OneRead<'a> {
    pub fn new(setup: Setup<'a>) -> Self {
        Self { setup, waves: Waves::default(), last_shortage: 0.0, has_been_near: false }
    }

    fn next_phase(&mut self, progress: &Progress, solution: &Solution) -> Phase {
        let shortage = solution.shortage();
        let candidates_are_spent =
            if shortage > 0.0 { (shortage - self.last_shortage).abs() < 1e-9 } else { progress.found_no_violation() };
        self.last_shortage = shortage;
        if progress.violation_found.is_infinite() && progress.rows_seen > 0 {
            Phase::Regrouping
        } else if !progress.has_seen_all() {
            Phase::FirstReading
        } else if candidates_are_spent {
            Phase::Proving
        } else {
            Phase::Converging
        }
    }

    /// The rows that the constraint needs in the master when the share `seen` of the input is known.
    fn rows_needed(&self, rank: usize, seen: f64) -> usize {
        let problem = self.setup.problem;
        problem.constraint.rows_needed(problem.feasible_set(rank, seen).min_support()).max(problem.groups_to_serve())
    }

    /// The rows that must enter for the constraint's sake, once `share_to_see` of the input is known.
    fn rows_lacking(&self, progress: &Progress, solution: &Solution, share_to_see: f64) -> usize {
        let seen = progress.share_seen();
        let needed = self.rows_needed(progress.rank, share_to_see.clamp(seen, 1.0));
        let held = self.rows_needed(progress.rank, seen).min(solution.rows_held());
        let lacking = with_spares(needed).saturating_sub(held);
        // Far from the optimum, most of the rows that the master holds will be replaced.
        let is_far = progress.violation_found > 0.1 * progress.rank as f64;
        if is_far { lacking.max(3 * needed / 4) } else { lacking }
    }

    /// With many terms, and often for a trace, prices differ so little that a cut-off may keep most rows of a pass over
    /// this `share` of the input. Reading them again is quicker than writing so much.
    fn within_size(&self, keep: Keep, progress: &Progress, solution: &Solution, share: f64) -> Keep {
        let width = self.setup.data.width();
        let Some(exact) = keep.cutoff() else { return keep };
        let cutoff = keep.sketch_cutoff().unwrap_or(exact);
        let listed = entering_rows(width) + self.setup.problem.rows_needed(width);
        let kept = kept_share(listed, progress.rows);
        if has_many_terms(width) {
            return kept.map_or(Keep::Whole, |share| Keep::AtMost { cutoff, share });
        }
        let is_too_much =
            |kept: &f64| share * self.waves.share_reaching(exact, solution) > most_written(*kept, progress.rows);
        kept.filter(is_too_much).map_or(keep, |share| Keep::AtMost { cutoff, share })
    }

    fn solver(&self, progress: &Progress) -> Solver {
        let problem = self.setup.problem;
        let n = progress.rank as f64;
        let loose_goal = LOOSE_VIOLATION * n;
        let is_far =
            !progress.has_seen_all() || progress.violation_found > loose_goal || problem.is_large(progress.rank);
        if is_far && has_many_terms(progress.rank) && !is_wide(progress.rank) {
            let worthwhile = ROUGH_SHARE_OF_VIOLATION * progress.violation_found.min(n);
            let finest = if problem.is_large(progress.rank) { progress.tolerance } else { 0.05 * loose_goal };
            return Solver::FirstOrder(worthwhile.max(ROUGH_SHARE_OF_TOLERANCE * finest));
        }
        if problem.is_large(progress.rank) {
            // Rows that have yet to enter would undo a solve much finer than their violation.
            let worthwhile = 0.01 * progress.violation_found.min(n).powi(2) / n;
            let finest = if progress.has_seen_all() { 0.25 * progress.tolerance } else { 0.03 * loose_goal };
            return Solver::FirstOrder(worthwhile.max(finest));
        }
        // For a trace, a loose solve has a larger ridge, and would undo the small weights of a tight one.
        let stays_tight = self.has_been_near && problem.family() == Family::Trace;
        if is_near(progress) && is_wide(progress.rank) {
            Solver::FirstOrder(0.5 * progress.tolerance)
        } else if is_near(progress) || stays_tight {
            Solver::ActiveSetIpm(0.1 * progress.tolerance)
        } else if problem.constraint.allows_repeats() && !problem.has_limits() {
            Solver::FirstOrder(loose_goal)
        } else {
            // Under a cap or limits the violation is a mean over many rows, so a price can be far off while it is small.
            Solver::FirstOrder(0.1 * loose_goal)
        }
    }
}

fn is_near(progress: &Progress) -> bool {
    progress.has_seen_all() && progress.violation_found <= TIGHT_FROM_VIOLATION * progress.rank as f64
}

fn with_spares(rows: usize) -> usize {
    rows + rows / 4
}

impl Strategy for OneRead<'_> {
    fn first_rows(&mut self, pricer: &mut Pricer<'_>) -> Result<Option<Rows>> {
        let Setup { data, context, .. } = self.setup;
        let blocks = data.source.joined(&data.source.blocks);
        if data.source.rows() < PILOT_FROM_ROWS || blocks.len() == 1 {
            return Ok(None);
        }
        let stretches: Vec<_> = blocks.iter().map(|block| data.source.rows_of(block)).collect();
        self.waves.pilot_sample =
            context.monitor.timed("pricing", || data.pilot_sample(&stretches, pricer.threads()))?;
        Ok(Some(self.waves.pilot_sample.clone()))
    }

    fn next_pass(&mut self, progress: &Progress, solution: &Solution, _pricer: &mut Pricer<'_>) -> Result<Pass> {
        self.has_been_near |= is_near(progress);
        let usual = usual_cutoff(progress.rank) * solution.threshold;
        let late = usual.max(LATE_CUTOFF * solution.threshold);
        let (share_to_see, reach, keep) = match self.next_phase(progress, solution) {
            Phase::Regrouping => (0.0, Reach::Live, Keep::From(usual)),
            Phase::FirstReading => {
                let share = Waves::next_share(progress);
                (share, Reach::Nothing, self.waves.next_keep(solution, share - progress.share_seen()))
            }
            Phase::Converging if self.setup.problem.is_plain(progress.rank) => {
                (1.0, Reach::Candidates, Keep::From(harman_pronzato(progress.violation_found, progress.rank).max(late)))
            }
            Phase::Converging => (1.0, Reach::Candidates, Keep::From(late)),
            Phase::Proving => (1.0, Reach::Everything, Keep::From(usual)),
        };
        let new_share = if progress.has_seen_all() { 1.0 } else { share_to_see - progress.share_seen() };
        let keep = self.within_size(keep, progress, solution, new_share);
        let entering = spare_rows(self.setup.problem, self.setup.data.width())
            + self.rows_lacking(progress, solution, share_to_see);
        Ok(Pass { share_to_see, reach, keep, entering, entering_from: entering_from(progress.rank) })
    }

    fn solve_plan(&self, progress: &Progress) -> SolvePlan {
        let needed = self.rows_needed(progress.rank, progress.share_seen());
        SolvePlan {
            solver: self.solver(progress),
            rows_to_keep: spare_rows(self.setup.problem, progress.rank) + with_spares(needed),
        }
    }
}
