//! Finds the fewest rows that give no standard error above a limit.
//!
//! Each size that is tried gets a relaxation and a search of its own. They share one candidate file, so the input is
//! read again only where a larger size needs rows that were left behind.

use super::relax::{self, Relaxed};
use crate::design::moments::MomentSum;
use crate::design::rows::Rows;
use crate::io::batch::Batch;
use crate::job::output::{Findings, Picked};
use crate::model::scan::Stage;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::options::MAX_SIZE;
use crate::runtime::setting::{REPEATS, SE, SIGMA};
use crate::runtime::words::{counted, figure, shortest};
use crate::scan::candidates::Pricer;
use crate::scan::problem::{Problem, Setup};
use crate::scan::relaxation::{Relaxation, Status};
use crate::scan::search;
use crate::scan::search::design::{Design, Picks};

/// The search ends once the size is known to within this share.
const PRECISION: f64 = 1e-3;
/// Before a design of more than this share of the rows is tried, one read shows whether all of them would do.
const LARGE_SHARE: f64 = 0.05;
/// Until a size will do, each is at least so many times the last.
const LEAST_GROWTH: f64 = 1.02;
/// After so many sizes, every second one halves the range.
const LINEAR_TRIALS: usize = 6;

struct Trial {
    relaxation: Relaxation,
    design: Design,
    /// See [`precision_of`].
    precision: f64,
}

pub fn smallest_design(setup: Setup<'_>) -> Result<Findings> {
    let Setup { data, problem, context } = setup;
    let mut pricer = Pricer::open(setup, relax::memory_needs(setup))?;
    // No size below `least` will do, and none from `most` on need be tried.
    let mut least = problem.size(1);
    let mut most = most_rows(setup, &[data.source.rows()]);
    let mut size = problem.size(data.plan.terms.len()).min(most);
    let mut best: Option<Trial> = None;
    // The last size that was too small, with its precision.
    let mut too_few = (0.0, 0.0);
    let mut has_tried_all_rows = problem.constraint.allows_repeats();
    for number in 0.. {
        let trial = match try_size(setup, &mut pricer, size) {
            Err(error) if error.kind() == ErrorKind::Singular && (best.is_some() || (size < most && number < 8)) => {
                None
            }
            Err(Error::Stopped) if best.is_some() => break,
            trial => Some(trial?),
        };
        let precision = trial.as_ref().map_or(0.0, |trial| trial.precision);
        let earlier = too_few;
        least = least.max(trial.as_ref().map_or(0, |trial| problem.least_size(trial.relaxation.solution.rank())));
        if precision >= 1.0 {
            (best, most) = (trial, size);
        } else {
            (too_few, least) = ((size as f64, precision), size + 1);
            if let Some(Trial { relaxation, .. }) = trial.as_ref().filter(|_| best.is_none()) {
                let stats = &relaxation.stats;
                let usable = if data.groups.is_some() { &stats.usable_by_group[..] } else { &[stats.usable] };
                most = most_rows(setup, usable);
                if size >= most {
                    let largest = format!("the largest design, of {},", counted(size as u64, "row"));
                    return Err(unreachable(setup, &largest, precision));
                }
                if !has_tried_all_rows && size as f64 / precision > LARGE_SHARE * stats.usable as f64 {
                    has_tried_all_rows = true;
                    require_all_rows_to_do(setup, relaxation)?;
                }
            }
        }
        if best.is_some() && (least as f64 >= (1.0 - PRECISION) * most as f64 || context.monitor.stopping()) {
            break;
        }
        context.monitor.check()?;
        // The precision is about linear in the size. Halving the range now and then guards against where it is not.
        let on_line = |(a, of_a): (f64, f64), (b, of_b): (f64, f64)| a + (b - a) * (1.0 - of_a) / (of_b - of_a);
        let next = match &best {
            Some(_) if number >= LINEAR_TRIALS && number % 2 == 0 => (least + most) as f64 / 2.0,
            Some(best) => on_line(too_few, (most as f64, best.precision)),
            None if precision > earlier.1 => on_line(earlier, too_few).max(LEAST_GROWTH * size as f64),
            None => 2.0 * size as f64,
        };
        size = (next.ceil() as usize).clamp(least, most - usize::from(best.is_some()));
    }

    let Trial { relaxation, design, .. } = best.ok_or(Error::Stopped)?;
    let relaxed = Relaxed { relaxation, pricer, setup };
    relaxed.check_model()?;
    let findings = relaxed.into_findings()?;
    let status = Status::of_stop(context.monitor).unwrap_or(findings.status);
    Ok(Findings { status, size: design.size(), picked: Picked::Design(design), ..findings })
}

/// The most rows of a design, if each group has so many `rows`. One number may stand for all groups.
fn most_rows(setup: Setup<'_>, rows: &[u64]) -> usize {
    let most_picks = |rows: u64| setup.problem.constraint.most_picks(rows as f64);
    let of_groups = setup.data.groups.as_ref().map_or(f64::MAX, |groups| {
        groups.quotas.iter().zip(rows.iter().cycle()).map(|(quota, &rows)| quota.most.min(most_picks(rows))).sum()
    });
    (of_groups.min(most_picks(rows.iter().sum())) as usize).min(MAX_SIZE)
}

fn try_size(setup: Setup<'_>, pricer: &mut Pricer<'_>, size: usize) -> Result<Trial> {
    let mut options = setup.context.options.clone();
    options.design.size = Some(size);
    let problem = Problem::new(setup.data, &options, setup.problem.forced.clone())?;
    let setup = Setup { problem: &problem, context: Context { options: &options, ..setup.context }, ..setup };
    let rows = counted(size as u64, "row");
    setup.context.memory.require(&format!("a design of {rows}"), relax::memory_needs(setup).other_bytes)?;

    let relaxation = relax::solve(setup, pricer)?;
    problem.require_focus(&relaxation.master.basis, setup.data)?;
    let design = search::find(setup, pricer, &relaxation)?;
    let precision = precision_of(&design, &relaxation, setup);
    setup.context.monitor.note(format!("{rows} would give a standard error of {}", figure(error_at(precision, setup))));
    Ok(Trial { relaxation, design, precision })
}

/// The square of the limit over the largest standard error that matters. A design will do from 1 up.
fn precision_of(design: &Design, relaxation: &Relaxation, setup: Setup<'_>) -> f64 {
    let focus = &setup.problem.focus;
    let of_terms = relaxation.master.basis.kept.iter().zip(&design.standard_errors);
    let errors = of_terms.filter(|(term, _)| focus.is_empty() || focus.contains(term)).map(|(_, &error)| error);
    let options = &setup.context.options.design;
    (options.se.unwrap_or(0.0) / (options.sigma.unwrap_or(1.0) * errors.fold(0.0, f64::max))).powi(2)
}

fn error_at(precision: f64, setup: Setup<'_>) -> f64 {
    setup.context.options.design.se.unwrap_or(0.0) / precision.sqrt()
}

fn require_all_rows_to_do(setup: Setup<'_>, relaxation: &Relaxation) -> Result<()> {
    let Setup { data, problem, context } = setup;
    let add = |sum: &mut MomentSum, batch: &Batch| sum.add(batch.view(0..data.width()));
    let root = Rows::from_matrix(&data.scan_moments(Stage::Terms, data.width(), add, &context)?.root);
    let all = Design::new(Picks::of(&root), &relaxation.master.basis.kept, problem, &relaxation.objective);
    match all.map(|all| precision_of(&all, relaxation, setup)) {
        Some(precision) if precision < 1.0 => {
            Err(unreachable(setup, &format!("a design of all {}", counted(relaxation.stats.usable, "row")), precision))
        }
        _ => Ok(()),
    }
}

/// The error for a limit that even `design` misses, with this `precision`.
fn unreachable(setup: Setup<'_>, design: &str, precision: f64) -> Error {
    let options = &setup.context.options.design;
    let asked = SE.set_to(shortest(options.se.unwrap_or(0.0)));
    let noise = options.sigma.map_or(String::new(), |sigma| format!(" at {}", SIGMA.set_to(shortest(sigma))));
    let remedy = if options.distinct { format!("; {REPEATS} allows more rows") } else { String::new() };
    let error = figure(error_at(precision, setup));
    setup.problem.error(format!("{asked} cannot be reached{noise}: {design} has a standard error of {error}{remedy}"))
}
