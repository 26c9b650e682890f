//! The search where more rows tie than a pool can hold, as on a factorial grid.
//!
//! Prices then say nothing of which rows go together. So the walks *roam*: all rows are held in memory, and each walk
//! looks at the nearest neighbours of its own picks, wherever those have got to.

mod atlas;
mod tree;

use self::atlas::{Atlas, Surroundings};
use super::logbook::{Logbook, Outing};
use super::pool::Pool;
use crate::design::rows::scramble;
use crate::design::search::descent::most_slots;
use crate::design::search::neighbourhood::LEAST_RISE;
use crate::design::search::swap_table::SwapTable;
use crate::design::search::walk::{Candidate, Ground, Walk};
use crate::design::tuning::has_many_terms;
use crate::design::tuning::one_read::PILOT_FROM_ROWS;
use crate::design::tuning::roam::{self, TEMPERS, VALUES};
use crate::runtime::error::Result;

/// Improves the design in `pool`, if the effort pays for holding the input.
pub fn search(pool: &mut Pool<'_>, logbook: &mut Logbook<'_>) -> Result<()> {
    let context = pool.setup.context;
    if !is_affordable(pool) {
        return Ok(());
    }
    if let Err(shortage) = context.budget.require("a search among all tied rows", Atlas::bytes(pool)) {
        context.monitor.warn(format!("the design may be poorer than it could be, since {shortage}"));
        return Ok(());
    }
    let Some(atlas) = Atlas::read(pool)? else { return Ok(()) };
    let Some(best) = best_of_walks(&atlas, pool, logbook)? else { return Ok(()) };
    let choice = atlas.choice(&best.slots)?;
    pool.adopt_if_better(choice)
}

fn is_affordable(pool: &Pool<'_>) -> bool {
    let effort = pool.setup.context.options.solver.effort;
    let n = pool.rank();
    let keeps_one_read = effort <= 1.0 && pool.setup.data.source.rows() >= PILOT_FROM_ROWS;
    let values = (pool.relaxation.stats.usable * n as u64) as f64;
    let fits = values <= effort * VALUES && pool.relaxation.stats.usable < u32::MAX.into();
    fits && !keeps_one_read && !has_many_terms(n) && (1..=most_slots(n)).contains(&pool.setup.problem.free(n))
}

/// The best design that the walks find, unless the pool's own is singular in single precision.
fn best_of_walks(atlas: &Atlas<'_>, pool: &Pool<'_>, logbook: &mut Logbook<'_>) -> Result<Option<Candidate>> {
    let context = pool.setup.context;
    let options = &context.options.solver;
    let n = pool.rank();
    let slots = atlas.start.len();
    let neighbours = roam::neighbours(n, slots);
    let Some(start) = Candidate::on(&Surroundings::new(atlas, neighbours), atlas.start.clone()) else {
        return Ok(None);
    };

    let family = pool.whitened.family();
    let updates_per_step = SwapTable::updates_per_swap(slots * neighbours, n, slots, family);
    let steps = (options.effort * roam::TABLE_UPDATES) as usize / updates_per_step;
    let count = steps.div_ceil(roam::STEPS_PER_SLOT * slots).next_multiple_of(TEMPERS.len());
    let plan = |number: usize| {
        let temper = &TEMPERS[number % TEMPERS.len()];
        Walk {
            start: start.clone(),
            tenure: temper.tenure,
            noise: (temper.noise * (n as f64 / pool.setup.problem.size(n) as f64).powi(2)) as f32,
            steps: steps / count,
            window_steps: roam::WINDOW_STEPS,
            random_steps: if number == 0 { 0 } else { 2 * slots },
            seed: scramble(options.seed) ^ number as u64,
        }
    };
    let found = logbook.run(&Outing {
        walks: (0..count).map(plan).collect(),
        target: pool.target(),
        ground_hash: atlas.hash,
        ground: &|_| -> Box<dyn Ground> { Box::new(Surroundings::new(atlas, neighbours)) },
        threads: context.budget.threads_for("the search", 0, SwapTable::bytes(slots * neighbours, n, slots, family))?,
    })?;
    Ok(found.into_iter().reduce(|best, other| if other.value > best.value + LEAST_RISE { other } else { best }))
}
