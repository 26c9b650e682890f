//! The search where more rows tie than a pool can hold, as on a factorial grid.
//!
//! Prices then say nothing of which rows go together. So all rows are held in memory, and each walk looks at the nearest
//! neighbours of its own picks, wherever those have got to.

mod field;
mod tree;

use self::field::AllRows;
use super::pool::Pool;
use super::tournament::{Tournament, WalkCache};
use crate::design::rows::scramble;
use crate::design::search::field::most_slots;
use crate::design::search::swap_table::SwapTable;
use crate::design::search::walk::{Candidate, Proposal, Walk};
use crate::design::tuning::has_many_terms;
use crate::design::tuning::neighbours::{PROFILES, STEPS_PER_SLOT, TABLE_UPDATES, VALUES, WINDOW_STEPS, neighbours};
use crate::design::tuning::one_read::PILOT_FROM_ROWS;
use crate::runtime::error::Result;

/// Improves the design in `pool`, if the effort pays for holding the input.
pub fn search(pool: &mut Pool<'_>, cache: &mut WalkCache<'_>) -> Result<()> {
    let context = pool.setup.context;
    if !is_worthwhile(pool) {
        return Ok(());
    }
    if let Err(shortage) = context.memory.require("a search among all tied rows", AllRows::bytes(pool)) {
        context.monitor.warn(format!("the design may be poorer than it could be, since {shortage}"));
        return Ok(());
    }
    let Some(field) = AllRows::read(pool)? else { return Ok(()) };
    // The pool's own design may be singular in single precision.
    let Some(start) = Candidate::on(&field, field.start.clone()) else { return Ok(()) };

    let options = &context.options.solver;
    let (n, slots, family) = (pool.rank(), start.slots.len(), pool.whitened.family());
    let window_rows = slots * neighbours(n, slots);
    let steps = (options.effort * TABLE_UPDATES) as usize / SwapTable::updates_per_swap(window_rows, n, slots, family);
    let walks = steps.div_ceil(STEPS_PER_SLOT * slots).next_multiple_of(PROFILES.len());
    let walk = |number: usize| {
        let (noise, tenure) = PROFILES[number % PROFILES.len()];
        Walk {
            start: start.clone(),
            proposal: Proposal { price_power: None, per_cost: 0.0 },
            tenure,
            noise: pool.noise(noise),
            steps: steps / walks,
            window_steps: WINDOW_STEPS,
            random_steps: if number == 0 { 0 } else { 2 * slots },
            seed: scramble(options.seed) ^ number as u64,
        }
    };
    let bytes = SwapTable::bytes(window_rows, n, slots, family);
    let tournament = Tournament { field: &field, hash: field.hash, target: pool.target(), rounds: 1, bytes };
    let ends = tournament.run(start.clone(), cache, |_, _| (0..walks).map(walk).zip(0..).collect())?;
    let choice = field.choice(&ends[0].design.slots)?;
    pool.try_choice(choice)
}

fn is_worthwhile(pool: &Pool<'_>) -> bool {
    let effort = pool.setup.context.options.solver.effort;
    let n = pool.rank();
    let keeps_one_read = effort <= 1.0 && pool.setup.data.source.rows() >= PILOT_FROM_ROWS;
    let values = (pool.relaxation.stats.usable * n as u64) as f64;
    let fits = values <= effort * VALUES && pool.relaxation.stats.usable < u32::MAX.into();
    let is_here = pool.setup.data.source.away.is_none();
    fits && is_here && !keeps_one_read && !has_many_terms(n) && (1..=most_slots(n)).contains(&pool.free_picks())
}
