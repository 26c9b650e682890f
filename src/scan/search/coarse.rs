//! A first tournament among rows that are unlike each other, for a D design where most rows have near twins.
//!
//! Twins fill the pool with few directions, and a walk among them mostly swaps one twin for another. So it is first
//! given only the highest-priced row of each group, from much further down the prices.

use super::by_merit::{self, Stage};
use super::pool::Pool;
use super::tournament::WalkCache;
use crate::design::objective::Family;
use crate::design::points::Points;
use crate::design::rows::Rows;
use crate::design::tuning::has_many_terms;
use crate::design::tuning::search::{COARSE_DEPTH, FEW_PICKS_PER_TERM, TWIN_SQUARED_COSINE};
use crate::design::twins::Likeness;
use crate::runtime::error::Result;
use crate::scan::candidates::Pricer;

const LIKENESS: Likeness = Likeness(TWIN_SQUARED_COSINE);

/// Whether a coarse search helps a pool that is about to take in the `highest_priced` rows.
pub fn is_due(pool: &Pool<'_>, highest_priced: &Rows) -> bool {
    let n = pool.rank();
    let has_few_picks = pool.size() <= FEW_PICKS_PER_TERM * n;
    let is_for_it = pool.whitened.family() == Family::LogDet && has_few_picks && !has_many_terms(n);
    is_for_it && !highest_priced.is_empty() && LIKENESS.is_common(&points_of(highest_priced, pool))
}

pub fn search(pool: &mut Pool<'_>, pricer: &mut Pricer<'_>, cache: &mut WalkCache<'_>) -> Result<()> {
    let wanted = pool.usual_rows();
    let rows = pool.highest_priced(pricer, COARSE_DEPTH * wanted)?.rows;
    if rows.is_empty() {
        return Ok(());
    }
    let groups = LIKENESS.groups(&points_of(&rows, pool), &Vec::from_iter(0..rows.len()), |leaders| leaders >= wanted);
    pool.add_lasting(rows.select(&groups.leaders))?;
    by_merit::search(pool, Stage::COARSE, cache)?;
    // Each pick may now be swapped for the best of its twins.
    pool.add_temporary(rows, &[])?;
    pool.polish();
    pool.drop_temporary();
    Ok(())
}

/// `rows` in the coordinates in which the relaxation's information is the identity.
fn points_of(rows: &Rows, pool: &Pool<'_>) -> Points<f32> {
    let sensitivity = &pool.relaxation.solution.sensitivity;
    Points::mapped(&sensitivity.whitening.apply_to_rows(rows), &sensitivity.factor)
}
