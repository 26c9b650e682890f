//! A weighted sample for a model that cannot be trusted: N distinct rows, drawn by leverage and spread over the data.
//!
//! 1. `survey` reads the input once, and keeps a *pool* of rows that stands for all of it.
//! 2. `chances` gives each row of the pool its chance and its weight.
//! 3. `spanning` draws a few of them so that the sample has full rank.
//! 4. `tree` puts the others in an order in which neighbours are alike, and `pivotal` draws along that order.
//!
//! A sample that is too large for that pool takes a second read: see `large`. One under quotas, and an update,
//! have steps 2 to 4 in `stratified` and `lottery`. `population` and `round` say what an earlier sample has done.
//! docs/internals/method.md has the mathematics.

mod affordable;
mod draw;
mod dues;
mod large;
mod lottery;
pub mod pass;
mod population;
mod reservoir;
mod round;
mod saved;
mod stratified;
mod survey;
#[cfg(test)]
mod tests;

use rand::SeedableRng;
use rand_pcg::Pcg64;

use self::pass::Reader;
pub use self::population::{POPULATION_FILE, PopulationRecord, population_of};
use self::round::Round;
use self::survey::Survey;
use super::executor::Reading;
use super::problem::Setup;
use crate::design::basis::Basis;
use crate::design::rows::{Rows, scramble};
use crate::design::sampling::precision::Information;
use crate::model::row_list::{Listed, WEIGHT};
use crate::model::stats::ScanStats;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::{INCLUDE, SIZE, UPDATE};

pub struct Sample {
    /// Ascending.
    pub ids: Vec<u64>,
    /// One over each row's chance of being drawn.
    pub weights: Vec<f64>,
    /// The terms of all rows, or in a large sample those of the most extreme and of some others.
    pub rows: Rows,
    /// ln det(G/N), without the weights.
    pub log_det: f64,
    /// Those of the weighted fit, per unit of noise and if the model is true.
    pub standard_errors: Vec<f64>,
    pub population: PopulationRecord,
}

/// The rows that a sample goes on from.
#[derive(Clone, Copy)]
pub struct Earlier<'a> {
    /// Those that count, ascending.
    pub rows: &'a Rows,
    /// The weight of each, if it comes from a sample.
    pub weights: &'a [Option<f64>],
    pub listed: &'a Listed,
    /// Whether this is an update, which may drop them. If not, they are the problem's forced rows.
    pub may_drop: bool,
}

/// A sample, and what was learnt of the input on the way.
pub struct Sampled {
    pub sample: Sample,
    pub basis: Basis,
    pub stats: ScanStats,
    pub pool_rows: usize,
    pub reading: Reading,
    pub threads: usize,
}

/// A row of the sample.
#[derive(Clone, Copy)]
struct Drawn {
    id: u64,
    weight: f64,
}

pub fn sample(setup: Setup<'_>, earlier: Earlier<'_>) -> Result<Sampled> {
    let Setup { data, problem, context } = setup;
    let size = problem.size(0);
    if size <= problem.forced.len() {
        let forced = format!("the {} rows of {INCLUDE}, which count in it", problem.forced.len());
        if problem.budget.is_some() {
            return Err(problem.error(format!("{} pays for no row beyond {forced}", problem.asked_budget())));
        }
        return Err(problem.error(format!("{} must be above {forced}; {UPDATE} keeps the size", SIZE.set_to(size))));
    }
    if earlier.may_drop && earlier.listed.rows.iter().all(|listed| listed.weight.is_none()) {
        return Err(Error::setting(UPDATE, format!("needs a sample with its {WEIGHT}; {INCLUDE} takes any rows")));
    }
    let mut reader = open_reader(setup)?;
    let (mut survey, mut round, mut random) =
        surveyed(setup, earlier, earlier.may_drop && problem.budget.is_none(), &mut reader)?;
    if survey.is_reused && !round.draws_only_added_rows() {
        drop(survey);
        (survey, round, random) = surveyed(setup, earlier, false, &mut reader)?;
    }

    problem.require_focus(&survey.sensitivity.basis, data)?;
    let affordable = problem.budget.map(|_| affordable::problem(setup, &survey, &mut round)).transpose()?;
    let problem = affordable.as_ref().unwrap_or(problem);
    let (setup, size) = (Setup { problem, ..setup }, problem.size(0));

    let is_large = !problem.has_limits() && !survey.can_supply(round.picks_to_supply(setup));
    let (mut drawn, dues) = if is_large {
        (large::draw(setup, &mut survey, &round, &mut reader, &mut random)?, Vec::new())
    } else if problem.has_limits() || earlier.may_drop {
        context.monitor.timed("search", || stratified::draw(setup, &survey, &round, &mut random))?
    } else {
        let earlier = round.on_pool(&survey.rows.ids, &survey);
        (context.monitor.timed("search", || draw::from_survey(setup, &survey, &earlier, &mut random))?, Vec::new())
    };
    reader.executor.dismiss()?;
    drawn.sort_unstable_by_key(|row| row.id);
    if drawn.len() != size || drawn.windows(2).any(|pair| pair[0].id == pair[1].id) {
        return Err(Error::internal(format!("the sample does not have {size} distinct rows")));
    }

    let ids: Vec<u64> = drawn.iter().map(|row| row.id).collect();
    // Rounding can leave the weight of a certain row a hair from 1.
    let weights: Vec<f64> =
        drawn.into_iter().map(|row| if (row.weight - 1.0).abs() < 1e-9 { 1.0 } else { row.weight }).collect();
    let mut information = Information::new(&survey.sensitivity.whitening, &problem.prior);
    let rows = if is_large {
        large::read_terms(&ids, &weights, &mut information, data, &context)?
    } else {
        let rows = survey.terms_of(&ids, earlier.rows);
        information.add(&rows, &weights);
        rows
    };
    if let Some(breach) = problem.breach(&rows, std::iter::repeat(1.0)) {
        return Err(Error::internal(format!("the sample {breach}")));
    }
    let (log_det, standard_errors) =
        information.log_det().zip(information.standard_errors()).ok_or_else(|| problem.singular())?;
    let population = PopulationRecord::new(setup, &survey.holes, &dues)?;
    Ok(Sampled {
        sample: Sample { ids, weights, rows, log_det, standard_errors, population },
        pool_rows: survey.pool.chances.len(),
        basis: survey.sensitivity.basis,
        stats: survey.stats,
        reading: reader.executor.reading,
        threads: reader.threads,
    })
}

/// What every rank but the leader does.
pub fn serve(setup: Setup<'_>) -> Result<()> {
    open_reader(setup)?.serve()
}

/// Refuses a cap that is too low for any stage of the sample.
fn open_reader(setup: Setup<'_>) -> Result<Reader<'_>> {
    Reader::open(setup, survey::bytes(setup).max(large::bytes(setup)))
}

/// With `may_reuse`, the pool may be the one that the earlier sample was drawn from.
fn surveyed<'a>(
    setup: Setup<'_>,
    earlier: Earlier<'a>,
    may_reuse: bool,
    reader: &mut Reader<'_>,
) -> Result<(Survey, Round<'a>, Pcg64)> {
    let seed = seed_of(setup, earlier);
    let mut random = Pcg64::seed_from_u64(seed);
    let mut survey = Survey::take(setup, reader, seed, may_reuse, &mut random)?;
    if earlier.may_drop {
        survey.set_apart(earlier.rows);
    }
    let round = Round::new(setup, earlier, &survey)?;
    Ok((survey, round, random))
}

/// A later round must not depend on the luck of an earlier one, even if the user gives both the same seed. An update
/// may have kept every row, so there the size of the table counts too.
fn seed_of(setup: Setup<'_>, earlier: Earlier<'_>) -> u64 {
    let table_rows = earlier.may_drop.then(|| setup.data.source.rows());
    let deciding = earlier.rows.ids.iter().copied().chain(table_rows);
    deciding.fold(scramble(setup.context.options.solver.seed), |seed, number| scramble(seed ^ number))
}
