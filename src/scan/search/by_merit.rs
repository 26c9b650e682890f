//! The main tournament: many short walks from scattered designs, then fewer and longer ones from the best of those.
//!
//! The best designs often lie in a narrow basin, which a walk enters early or never.

use super::pool::Pool;
use super::tournament::{Entrant, Tournament, WalkCache};
use crate::design::objective::Family;
use crate::design::rows::scramble;
use crate::design::search::field::RowField;
use crate::design::search::swap_table::SwapTable;
use crate::design::search::tableau::Tableau;
use crate::design::search::walk::{Proposal, Walk};
use crate::design::tuning::has_many_terms;
use crate::design::tuning::search::{
    FEWEST_WALKS, FIRST_WALKS, FRESH_TABLE_STEPS, PROFILES, ROUNDS, SMALL_GAP, STEPS_PER_SLOT, WIDENINGS,
    table_updates, window_steps,
};
use crate::runtime::error::Result;

/// One of the times that a search holds this tournament.
#[derive(Clone, Copy)]
pub struct Stage {
    /// No two stages have the same number, so their walks have different seeds.
    number: usize,
    /// Its share of the steps.
    share: f64,
}

impl Stage {
    pub const ONLY: Self = Self { number: 0, share: 1.0 };
    /// Where rows have twins, `COARSE` and `FINE` take the place of `ONLY`.
    pub const COARSE: Self = Self { number: WIDENINGS + 1, share: 0.6 };
    pub const FINE: Self = Self { number: 0, share: 0.4 };

    /// The stage after the pool has been widened so many `times`.
    pub fn after_widening(times: usize) -> Self {
        Self { number: times, share: 0.125 }
    }
}

/// Improves the design in `pool` until it meets the bound or the steps end. Returns whether it found a better one.
pub fn search(pool: &mut Pool<'_>, stage: Stage, cache: &mut WalkCache<'_>) -> Result<bool> {
    let Some(field) = pool.field() else { return Ok(false) };
    let options = &pool.setup.context.options.solver;
    let n = pool.rank();
    let slots = field.start.slots.len();
    let window_steps = if field.rows_to_rank() == 0 { FRESH_TABLE_STEPS } else { window_steps(n) };
    // More effort buys both longer walks and more fresh starts.
    let steps = (options.effort * stage.share * usual_steps(pool, &field, window_steps)) as usize / ROUNDS;
    let first_walks = (steps / (STEPS_PER_SLOT * slots)).min((FIRST_WALKS as f64 * options.effort.sqrt()) as usize);

    let plan = |round: usize, ranked: &[Entrant]| {
        let walks = (first_walks / 3usize.pow(round as u32)).max(FEWEST_WALKS).next_multiple_of(2);
        let walk_from = |(number, entrant): (usize, &Entrant)| {
            // The first round tries every profile, and the later ones keep those that did well.
            let profile = if round == 0 { number % PROFILES.len() } else { entrant.profile };
            let own = &PROFILES[profile];
            // With many terms, a walk is too short to find its way back to as good a design as the greedy one.
            let scatters = round == 0 && number > 0 && !has_many_terms(n);
            let walk = Walk {
                start: entrant.design.clone(),
                proposal: Proposal {
                    price_power: Some(own.price_power),
                    per_cost: own.charged_share * pool.per_cost(),
                },
                tenure: own.tenure,
                noise: pool.noise(own.noise),
                steps: steps / walks + 1,
                window_steps,
                random_steps: if scatters { 2 * slots } else { 0 },
                seed: scramble(options.seed) ^ (((stage.number * ROUNDS + round) as u64) << 32 | number as u64),
            };
            (walk, profile)
        };
        ranked.iter().cycle().take(walks).enumerate().map(walk_from).collect()
    };
    let bytes = SwapTable::bytes(field.width, n, slots, pool.whitened.family());
    let tournament = Tournament { field: &field, hash: pool.hash(), target: pool.target(), rounds: ROUNDS, bytes };
    let counts = field.counts_with(&tournament.run(field.start.clone(), cache, plan)?[0].design.slots);
    Ok(pool.adopt_if_better(counts))
}

/// The steps of all walks at effort 1. A search has a fixed amount of arithmetic, or less if the problem is so small
/// that further steps would only repeat themselves.
fn usual_steps(pool: &Pool<'_>, field: &RowField<'_>, window_steps: usize) -> f64 {
    let n = pool.rank();
    let slots = field.start.slots.len();
    let family = pool.whitened.family();
    let has_tableau = family == Family::LogDet && pool.setup.problem.size(n) == n;
    let updates_per_swap = |rows: usize| match has_tableau {
        true => Tableau::updates_per_swap(rows, n),
        false => SwapTable::updates_per_swap(rows, n, slots, family),
    };
    // Ranking a row takes about as long as updating it in half as many steps as there are terms.
    let ranking = updates_per_swap(field.rows_to_rank()) * n / 2;
    let updates_per_step = updates_per_swap(field.width) + ranking / window_steps;
    let useful_steps = (slots * slots * field.width.min(500)) as f64 + 2000.0;
    let share = (pool.gap() / SMALL_GAP).clamp(0.05, 1.0);
    (share * table_updates(n) / updates_per_step as f64).min(useful_steps)
}
