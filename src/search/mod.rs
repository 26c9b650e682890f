//! From the relaxation's weights to N rows: round, exchange, search, and if asked, prove.

mod descent;
pub mod design;
mod exchange;
mod gains;
mod greedy;
mod lanes;
pub mod neighbourhood;
mod pool;
mod prove;
mod rounding;
mod starts;
pub mod swap_table;
mod tableau;
mod tabu;
mod tree;
mod walk;
mod window;

use self::design::Design;
use self::exchange::Rule;
use self::pool::Pool;
use self::swap_table::SwapTable;
use crate::candidates::Pricer;
use crate::geometry::is_wide;
use crate::geometry::rows::Rows;
use crate::problem::Job;
use crate::relaxation::{Relaxation, Status};
use crate::runtime::error::Result;
use crate::runtime::settings::Search;
use crate::tuning::search::{OUTSIDERS, WIDENINGS, window_rows};

/// The design that the settings ask for, with the best bound that is proved.
pub fn find(job: Job<'_>, pricer: &mut Pricer<'_>, relaxation: &Relaxation) -> Result<Design> {
    let options = &job.context.options.solver;
    let monitor = job.context.monitor;
    let mut design = monitor.timed("search", || search(job, pricer, relaxation))?;
    design.bound_by(relaxation);
    if options.prove && relaxation.status == Status::Converged && !design.is_proven(options.tol) {
        return monitor.timed("proof", || prove::prove(design, job, pricer, relaxation));
    }
    Ok(design)
}

fn search(job: Job<'_>, pricer: &mut Pricer<'_>, relaxation: &Relaxation) -> Result<Design> {
    let search = job.context.options.solver.search;
    let monitor = job.context.monitor;
    let mut pool = Pool::of_support(job, relaxation)?;
    if search != Search::Auto || monitor.stopping() || pool.meets_bound() {
        return pool.design();
    }
    if is_wide(pool.rank()) {
        // The few steps that a walk could afford would find nothing.
        pool.try_outsiders(pricer)?;
        return pool.design();
    }
    pool.add_highest_priced(pricer)?;
    for widening in 0..WIDENINGS {
        tabu::search(&mut pool, widening)?;
        pool.exchange(Rule::Best);
        if pool.meets_bound() || monitor.stopping() || !pool.try_outsiders(pricer)? {
            break;
        }
    }
    pool.design()
}

/// The memory that the search needs on one thread, with the list of the design's rows, unless the model is wide.
pub fn bytes(job: Job<'_>) -> u64 {
    /// A wider pool is made while the old one is held, and each has its rows as given and whitened.
    const COPIES_OF_POOL: u64 = 5;
    let width = job.data.width();
    let input_rows = job.data.source.rows();
    let size = job.problem.size(width);
    let pool_rows = input_rows.min(pool::most_rows(job.context.options.solver.effort) as u64);
    let slots = size.min(tabu::most_slots(width));
    let window_rows = pool_rows.min(2 * window_rows(width, slots) as u64);
    let table = SwapTable::bytes(window_rows as usize, width, slots, job.problem.family());
    let widened_pool = Rows::bytes(input_rows.min(pool_rows + OUTSIDERS as u64), width);
    table + COPIES_OF_POOL * widened_pool + (size * size_of::<u64>()) as u64
}
