//! A sample that is too large to be drawn from the survey's pool.
//!
//! The survey has given the leverages, and its pool gives a tree. A second read fills a much larger pool, in which a
//! row is only its number, its leverage and its leaf. Such a sample has dozens of rows for each term, and every
//! direction has its share of them, so it needs no rows drawn for the rank.

use rand::RngExt;
use rand_pcg::Pcg64;

use super::pass::{Harvest, Reader, Request};
use super::reservoir::{Kept, Reservoir};
use super::round::Round;
use super::saved::Checkpoint;
use super::survey::{self, Survey};
use super::{Drawn, draw};
use crate::design::linalg;
use crate::design::rows::Rows;
use crate::design::sampling::chances::{Pool, Rounds, scale_for_size, scaled_to_total};
use crate::design::sampling::pivotal;
use crate::design::sampling::precision::Information;
use crate::design::sampling::tree::Tree;
use crate::design::tuning::sample::{POOL_PER_PICK, ROWS_PER_LEAF, large_pool_rows};
use crate::model::Dataset;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::scan::problem::Setup;

/// The terms of so many rows are read at a time, or of fewer if they have more values than this.
const PIECE_ROWS: usize = 1 << 15;
const PIECE_VALUES: usize = 1 << 21;
/// The results show the terms of so many of the most extreme rows, and of as many from all over the sample.
const SHOWN_ROWS: usize = 1000;

/// The memory of a large sample at its peak. The survey's pool is gone by then.
pub fn bytes(setup: Setup<'_>) -> u64 {
    let input_rows = setup.data.source.rows();
    let picks = setup.problem.size(0);
    let survey_rows = survey::capacity(setup);
    if setup.problem.has_limits() || input_rows <= survey_rows as u64 || 2 * picks * POOL_PER_PICK <= survey_rows {
        return 0;
    }
    // Putting the reservoir's rows in order takes four more words for each.
    let capacity = input_rows.min(large_pool_rows(picks) as u64);
    Reservoir::bytes(capacity as usize, 1) + Rows::bytes(capacity, 3)
}

/// Empties the pool of `survey`, to make room.
pub fn draw(
    setup: Setup<'_>,
    survey: &mut Survey,
    round: &Round<'_>,
    reader: &mut Reader<'_>,
    random: &mut Pcg64,
) -> Result<Vec<Drawn>> {
    let Setup { data, problem, .. } = setup;
    let capacity = large_pool_rows(round.picks_to_supply(setup)).min(survey.stats.usable as usize);
    // The survey foretells to about 1% how many rows pass a threshold, and the capacity is well above the picks.
    let rows_let_through = 1.1 * capacity as f64;
    let takes_most_rows = 1.2 * rows_let_through > survey.stats.usable as f64;
    let tree = tree_of(survey, reader.threads)?;
    let held = if round.earlier.may_drop { round.earlier.rows } else { &Rows::new(data.width()) };
    let leaves_of_held = tree.positions_of(&survey.focused(&survey.whiten(held.iter())));
    let request = Request {
        guide: Some(survey.sensitivity.clone()),
        tree: Some(tree),
        capacity,
        reserves: Vec::new(),
        threshold: if takes_most_rows { 0.0 } else { scale_for_size(&survey.pool, &[], rows_let_through).recip() },
        except: round.earlier.rows.ids.clone(),
        seed: random.random(),
    };
    survey.release_pool();
    let harvest = second_read(setup, round, &request, reader)?;
    if harvest.breaking.threshold > 0.0 || !harvest.breaking.is_empty() {
        // The survey found that no row breaks a relation, so only rounding can have made one do so.
        return Err(problem.singular());
    }
    let Kept { mut rows, sizes, chances } = harvest.main.finish();
    let pool = Pool { leverages: sizes, chances };
    let earlier = round.on_pool(&rows.ids, survey);
    let rounds = Rounds::new(&pool, &earlier);
    let picks = problem.free(0);
    let chances = rounds.fit(rounds.plan(round.sampled_size(setup)), picks as f64);
    for (&id, leaf) in held.ids.iter().zip(leaves_of_held) {
        rows.push(id, [leaf as f64]);
    }

    // Within a leaf the rows keep their order, which spreads the sample along the input too.
    let mut order: Vec<usize> = (0..rows.len()).filter(|&row| chances.of_rows[row] > 0.0).collect();
    order.sort_unstable_by_key(|&row| (rows.row(row)[0] as usize, row));
    let mut drawn = draw::forced_rows(setup, &chances);
    drawn.reserve_exact(picks);
    for row in pivotal::draw(&order, &chances.of_rows, picks, random) {
        drawn.push(Drawn { id: rows.ids[row], weight: chances.weight_shares[row] / chances.of_rows[row] });
    }
    Ok(drawn)
}

/// The pass is saved only until it is complete, since another seed or a grown table could not use its state.
fn second_read(setup: Setup<'_>, round: &Round<'_>, request: &Request, reader: &mut Reader<'_>) -> Result<Harvest> {
    let source = &setup.data.source;
    let purpose = crc32fast::hash(&postcard::to_stdvec(request).map_err(Error::internal)?);
    let checkpoint = Checkpoint::new(setup, "large", purpose);
    let saved = checkpoint.load().filter(|saved| !saved.has_grown);
    let start = saved.and_then(|saved| Harvest::resumed(saved.record, request, setup)).unwrap_or_else(|| {
        let mut start = Harvest::empty(request, setup);
        let others_before = |row: u64| row.checked_sub(1).map_or(0, |last| round.covered.others.rank(last));
        for rows in source.blocks.iter().map(|block| source.rows_of(block)).filter(|_| round.draws_only_added_rows()) {
            if others_before(rows.end) == others_before(rows.start) {
                start.blocks.push((rows.start, rows.end - rows.start));
            }
        }
        start
    });
    let harvest = reader.pass(request, start, &|harvest| checkpoint.save(harvest, None))?;
    checkpoint.discard()?;
    Ok(harvest)
}

/// A tree whose leaves have equal shares of all rows' leverage.
fn tree_of(survey: &Survey, threads: usize) -> Result<Tree> {
    let Pool { leverages, chances } = &survey.pool;
    let sizes: Vec<f64> = leverages.iter().zip(chances).map(|(leverage, chance)| leverage / chance).collect();
    let shares = scaled_to_total(&sizes, &vec![1.0; sizes.len()], (sizes.len() / ROWS_PER_LEAF) as f64);
    Tree::fit(&survey.focused(&survey.whitened), &shares, &mut (0..sizes.len()).collect::<Vec<usize>>(), threads)
}

/// Reads the terms of the sample a piece at a time into `information`, and returns those that the results show.
pub fn read_terms(
    ids: &[u64],
    weights: &[f64],
    information: &mut Information<'_>,
    data: &Dataset,
    context: &Context<'_>,
) -> Result<Rows> {
    let mut shown = Rows::new(data.width());
    let piece_rows = PIECE_ROWS.min(PIECE_VALUES / data.width());
    let pieces = ids.len().div_ceil(piece_rows);
    for (ids, weights) in ids.chunks(piece_rows).zip(weights.chunks(piece_rows)) {
        let rows = data.rows(ids, context)?;
        if rows.ids != ids {
            return Err(Error::internal("a sampled row cannot be read again"));
        }
        let highest_first = information.add(&rows, weights);
        let from_each = SHOWN_ROWS.div_ceil(pieces);
        let mut kept: Vec<usize> = (0..rows.len()).step_by(rows.len().div_ceil(from_each)).collect();
        kept.extend(highest_first.into_iter().take(from_each));
        linalg::sort_distinct(&mut kept);
        shown.append(&rows.select(kept));
    }
    Ok(shown)
}
