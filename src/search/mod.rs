//! From the relaxation's weights to N rows: round, exchange, search, and if asked, prove.

pub mod design;
mod exchange;
mod pool;
mod prove;
pub mod table;
mod tabu;
mod tree;

use self::design::Design;
use self::pool::Pool;
use self::table::Table;
use crate::candidates::Pricer;
use crate::geometry::rows::Rows;
use crate::master::Problem;
use crate::relaxation::{Relaxation, Status};
use crate::runtime::error::Result;
use crate::runtime::settings::{Criterion, Search};

/// How often the search goes on after rows from outside its pool have improved the design.
const WIDENINGS: usize = 3;

/// The design that the settings ask for, with the best bound that is proved.
pub fn find(pricer: &mut Pricer<'_>, problem: &Problem, relaxation: &Relaxation) -> Result<Design> {
    let context = pricer.context;
    let (settings, monitor) = (context.settings, context.monitor);
    let mut design = monitor.timed("search", || {
        let mut pool = Pool::of_support(problem, relaxation)?;
        exchange::descend(&pool.space, &mut pool.counts, problem.distinct, settings.search == Search::First, monitor);
        if settings.search == Search::Auto && !monitor.stopping() {
            improve(&mut pool, pricer, relaxation)?;
        }
        pool.design()
    })?;
    design.bound_by(problem, relaxation);
    if settings.prove && relaxation.status == Status::Converged && !design.is_proven(settings.tol) {
        design = monitor.timed("proof", || prove::prove(design, pricer, problem, relaxation))?;
    }
    Ok(design)
}

fn improve(pool: &mut Pool<'_>, pricer: &mut Pricer<'_>, relaxation: &Relaxation) -> Result<()> {
    let context = pricer.context;
    let distinct = pool.problem.distinct;
    if pool.meets_bound(relaxation) {
        return Ok(());
    }
    pool.add_dearest(pricer, relaxation)?;
    for round in 0..WIDENINGS {
        tabu::search(pool, relaxation, round, &context)?;
        exchange::descend(&pool.space, &mut pool.counts, distinct, false, context.monitor);
        if pool.meets_bound(relaxation) || context.monitor.stopping() || !pool.try_outsiders(pricer)? {
            break;
        }
    }
    Ok(())
}

/// The memory that the search needs on one thread, and the list of the design's rows.
pub fn bytes(problem: &Problem, width: usize, rows: u64, effort: f64) -> u64 {
    let (pooled, size) = (rows.min(pool::most_rows(effort) as u64), problem.size(width));
    let table =
        Table::bytes(pooled as usize, width, size.min(tabu::most_slots(width)), problem.criterion != Criterion::D);
    table + 5 * Rows::bytes(rows.min(pooled + pool::OUTSIDERS as u64), width) + 8 * size as u64
}
