//! From the relaxation's weights to a design: start, propose rows, walk, certify, and if asked, prove.
//!
//! The `pool` holds the rows and the design. Each of `by_merit`, `restarts` and `neighbours` plans walks for the one
//! `tournament`, and `closing` shows that no row of the input is left that a swap would gain by.

mod by_merit;
mod closing;
mod coarse;
pub mod design;
mod neighbours;
mod pool;
mod proof;
mod restarts;
mod tournament;

use self::by_merit::Stage;
use self::design::Design;
use self::pool::{HighestPriced, Pool};
pub use self::proof::STEM as PROOF_STEM;
use self::tournament::WalkCache;
use super::candidates::{Pricer, Reach};
use super::problem::Setup;
use super::relaxation::{Relaxation, Status};
use crate::design::is_wide;
use crate::design::objective::Family;
use crate::design::rows::Rows;
use crate::design::search::field::most_slots;
use crate::design::search::swap_table::SwapTable;
use crate::design::tuning::closing::TRIED_ROWS;
use crate::design::tuning::has_many_terms;
use crate::design::tuning::one_read::PILOT_FROM_ROWS;
use crate::design::tuning::search::{COARSE_DEPTH, FEW_PICKS_PER_TERM, WIDENINGS, window_rows};
use crate::runtime::error::Result;
use crate::runtime::setting::{PROVE, TOL};
use crate::runtime::settings::Search;

/// The design that the settings ask for, with the best bound that is proved.
pub fn find(setup: Setup<'_>, pricer: &mut Pricer<'_>, relaxation: &Relaxation) -> Result<Design> {
    let options = &setup.context.options.solver;
    let monitor = setup.context.monitor;
    let mut pool = monitor.timed("search", || Pool::of_support(setup, relaxation, pricer))?;
    let mut design = monitor.timed("search", || design_after(search, &mut pool, pricer))?;
    design.bound_by(relaxation, setup.problem);
    if !options.prove || relaxation.status != Status::Converged || design.is_proven(options.tol) {
        return Ok(design);
    }

    let choice = pool.choice();
    drop(pool);
    let proved = monitor.timed("proof", || proof::prove(choice, &design, setup, pricer, relaxation))?;
    let bound = proved.bound.or(design.proved);
    if let Some(better) = proved.better {
        let mut pool = Pool::of_choice(setup, relaxation, better)?;
        design = monitor.timed("search", || design_after(close, &mut pool, pricer))?;
    }
    design.proved = bound;
    if proved.is_finished && !design.is_proven(options.tol) {
        let cause = "the design is so nearly singular that rounding hides whether another is better";
        monitor.warn(format!("{PROVE} did not reach {TOL}, since {cause}; more rows or fewer terms would help"));
    }
    Ok(design)
}

/// A way to improve the design of a pool. It returns whether no swap with any row of the input improves the result.
type Improvement = fn(&mut Pool<'_>, &mut Pricer<'_>) -> Result<bool>;

/// The design of `pool` after the `improvement`, which the paper's own searches go without.
fn design_after(improvement: Improvement, pool: &mut Pool<'_>, pricer: &mut Pricer<'_>) -> Result<Design> {
    let context = pool.setup.context;
    let is_wanted = context.options.solver.search == Search::Auto && !context.monitor.stopping();
    let no_swap_improves = is_wanted && improvement(pool, pricer)?;
    let mut design = pool.design()?;
    design.no_swap_improves = no_swap_improves;
    Ok(design)
}

fn close(pool: &mut Pool<'_>, pricer: &mut Pricer<'_>) -> Result<bool> {
    Ok(closing::close(pool, pricer, Reach::Candidates)?.is_shown || close_by_reading(pool, pricer)?)
}

/// Whether swaps with all rows would take far longer than they are worth. For a trace or with many terms, most rows of a large
/// input must be tried against each pick, and with many picks none gains much.
fn is_not_worth_closing(pool: &Pool<'_>) -> bool {
    let Setup { data, context, .. } = pool.setup;
    let has_many_picks = pool.free_picks() > FEW_PICKS_PER_TERM * pool.rank();
    let is_large = data.source.rows() >= PILOT_FROM_ROWS;
    let prices_tell_little = pool.whitened.family() == Family::Trace || has_many_terms(pool.rank());
    prices_tell_little && has_many_picks && is_large && context.options.solver.effort <= 1.0
}

/// A D design at the usual effort never takes a further read, and nor does one of many sizes that are tried.
fn close_by_reading(pool: &mut Pool<'_>, pricer: &mut Pricer<'_>) -> Result<bool> {
    let options = pool.setup.context.options;
    let may_read =
        (pool.whitened.family() == Family::Trace || options.solver.effort > 1.0) && options.design.se.is_none();
    Ok(may_read && closing::close(pool, pricer, Reach::Everything)?.is_shown)
}

fn search(pool: &mut Pool<'_>, pricer: &mut Pricer<'_>) -> Result<bool> {
    // In a wide model, the few steps that a walk could afford would find nothing.
    if pool.meets_bound() || is_wide(pool.rank()) {
        return Ok(!is_not_worth_closing(pool) && close(pool, pricer)?);
    }
    let context = pool.setup.context;
    let is_over = |pool: &Pool<'_>| pool.meets_bound() || context.monitor.stopping();
    let mut cache = WalkCache::open(context);
    let HighestPriced { mut rows, ties_overflow } = pool.highest_priced(pricer, pool.usual_rows())?;
    let mut stage = Stage::ONLY;
    if !ties_overflow && coarse::is_due(pool, &rows) {
        coarse::search(pool, pricer, &mut cache)?;
        stage = Stage::FINE;
    }
    if pool.whitened.family() == Family::Trace && pool.fixed.is_empty() {
        // With few picks, a low trace also needs ordinary rows, whatever the relaxation pays for them.
        rows.append(pool.setup.problem.without_used_up(&pool.relaxation.stats.sample).into());
    }
    pool.add_lasting(rows)?;
    by_merit::search(pool, stage, &mut cache)?;
    pool.polish();
    if is_not_worth_closing(pool) {
        return cache.close().map(|()| false);
    }
    if ties_overflow && !is_over(pool) {
        neighbours::search(pool, &mut cache)?;
    }
    let has_restarted = restarts::are_due(pool) && !is_over(pool) && restarts::search(pool, &mut cache)?;

    let mut closed = closing::close(pool, pricer, Reach::Candidates)?;
    closed.has_swapped |= has_restarted;
    for widening in 1..=WIDENINGS {
        if !closed.has_swapped || is_over(pool) || !by_merit::search(pool, Stage::after_widening(widening), &mut cache)?
        {
            break;
        }
        pool.polish();
        closed = closing::close(pool, pricer, Reach::Candidates)?;
    }
    cache.close()?;
    Ok(closed.is_shown || close_by_reading(pool, pricer)?)
}

/// The memory that the search needs on one thread, with the list of the design's rows, unless the model is wide.
pub fn bytes(setup: Setup<'_>) -> u64 {
    /// A wider pool is made while the old one is held, and each has its rows as given and whitened.
    const COPIES_OF_POOL: u64 = 5;
    /// The temporary rows of the coarse search and of the restarts are held as given, and twice while they are whitened.
    const COPIES_OF_TEMPORARY: u64 = 3;
    let width = setup.data.width();
    let input_rows = setup.data.source.rows();
    let size = setup.problem.size(width);
    // Under limits no pick is fixed, so the pool holds them all.
    let unfixed = if setup.problem.has_limits() { 3 * setup.problem.rows_needed(width) } else { 0 };
    let pool_rows = input_rows.min(pool::most_rows(setup.context.options.solver.effort).max(unfixed) as u64);
    let slots = size.min(most_slots(width));
    let window_rows = pool_rows.min(2 * window_rows(width, slots) as u64);
    let table = SwapTable::bytes(window_rows as usize, width, slots, setup.problem.family());
    let widened_pool = COPIES_OF_POOL * Rows::bytes(input_rows.min(pool_rows + TRIED_ROWS as u64), width);
    let temporary = match setup.problem.family() {
        _ if has_many_terms(width) => 0,
        Family::LogDet => input_rows.min(COARSE_DEPTH as u64 * pool_rows),
        Family::Trace => restarts::row_count(setup),
    };
    let with_temporary = COPIES_OF_TEMPORARY * Rows::bytes(temporary, width + 4);
    table + widened_pool.max(with_temporary) + (size * size_of::<u64>()) as u64
}
