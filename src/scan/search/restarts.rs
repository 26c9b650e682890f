//! Short walks from random designs, among far more rows than the pool has.
//!
//! With few picks, a trace has many local optima that lie far apart. The best are often made of rows that the relaxation
//! prices low, and that are of no use to any other design. So neither prices nor worths lead to them.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::pool::Pool;
use super::tournament::{Entrant, Tournament, WalkCache};
use crate::design::objective::Family;
use crate::design::rows::{Rows, scramble};
use crate::design::search::field::most_slots;
use crate::design::search::swap_table::SwapTable;
use crate::design::search::walk::{Proposal, Walk};
use crate::design::tuning::has_many_terms;
use crate::design::tuning::restarts::{
    self, PARENTS, REDRAWN_SHARE, STRETCHES, TENURE, WINDOW_STEPS_PER_SLOT, WINDOWS,
};
use crate::design::tuning::search::{FEW_PICKS_PER_TERM, PROFILES, ROUNDS};
use crate::runtime::error::Result;
use crate::scan::problem::Setup;

pub fn are_due(pool: &Pool<'_>) -> bool {
    let n = pool.rank();
    let most_picks = most_slots(n).min(FEW_PICKS_PER_TERM * n);
    pool.whitened.family() == Family::Trace && !has_many_terms(n) && (1..=most_picks).contains(&pool.free_picks())
}

/// The rows of the input that the restarts draw on beside the pool's.
pub fn row_count(setup: Setup<'_>) -> u64 {
    setup.data.source.rows().min(restarts::rows(setup.data.width(), setup.context.options.solver.effort))
}

/// Leaves `pool` with the best design that is found, and with the rows of all others. Returns whether that is a
/// new one.
///
/// The walks of the first round start with random rows in every slot, and the later ones in a few slots of the best
/// designs so far.
pub fn search(pool: &mut Pool<'_>, cache: &mut WalkCache<'_>) -> Result<bool> {
    pool.drop_temporary();
    pool.add_temporary(ordinary_rows(pool.setup)?.into(), &[])?;
    let Some(field) = pool.field() else { return Ok(false) };
    let options = &pool.setup.context.options.solver;
    let n = pool.rank();
    let slots = field.start.slots.len();
    let mut random = Pcg64::seed_from_u64(scramble(options.seed));
    let plan = |round: usize, ranked: &[Entrant]| {
        let redrawn = if round == 0 { slots } else { (slots as f64 * REDRAWN_SHARE).ceil() as usize };
        let walk = |number: usize| Walk {
            start: field.redraw(&ranked[number % ranked.len().min(PARENTS)].design, redrawn, &mut random),
            proposal: Proposal {
                price_power: None,
                per_cost: PROFILES[number % PROFILES.len()].charged_share * pool.per_cost(),
            },
            tenure: TENURE,
            noise: 0.0,
            steps: WINDOWS * WINDOW_STEPS_PER_SLOT * slots,
            window_steps: WINDOW_STEPS_PER_SLOT * slots,
            random_steps: 0,
            seed: random.random(),
        };
        (0..restarts::walks(pool.rows.len(), n, slots, options.effort)).map(walk).zip(0..).collect()
    };
    let bytes = SwapTable::bytes(slots * (1 + restarts::rows_per_slot(slots)), n, slots, Family::Trace);
    let tournament = Tournament { field: &field, hash: pool.hash(), target: pool.target(), rounds: ROUNDS, bytes };
    let ends = tournament.run(field.start.clone(), cache, plan)?;
    let counts = field.counts_with(&ends[0].design.slots);
    let is_new = pool.adopt_if_better(counts);
    pool.drop_temporary_but(ends.into_iter().flat_map(|end| end.design.slots));
    Ok(is_new)
}

/// Rows from all over the input, or all of a small one.
fn ordinary_rows(setup: Setup<'_>) -> Result<Rows> {
    let Setup { data, problem, context } = setup;
    let wanted = row_count(setup);
    let starts: Vec<u64> = (0..=STRETCHES).map(|stretch| data.source.rows() * stretch / STRETCHES).collect();
    let stretches = starts.windows(2).map(|ends| ends[0]..ends[1].min(ends[0] + wanted.div_ceil(STRETCHES)));
    let threads = context.memory.threads_for("the search", Rows::bytes(wanted, data.width()), data.reader_bytes())?;
    Ok(problem.without_used_up(&data.rows_in(stretches, threads)?))
}
