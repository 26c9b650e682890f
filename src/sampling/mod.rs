//! A weighted sample for a model that cannot be trusted: N distinct rows, drawn by leverage and spread over the data.
//!
//! 1. `survey` reads the input once, and keeps a *pool* of rows that stands for all of it.
//! 2. `chances` gives each row of the pool its chance and its weight.
//! 3. `spanning` draws a few of them so that the sample has full rank.
//! 4. `tree` puts the others in an order in which neighbours are alike, and `pivotal` draws along that order.
//!
//! A sample that is too large for that pool takes a second read: see `large`. One under quotas has steps 2 to 4
//! in `stratified`. docs/method.md has the mathematics.

mod chances;
mod draw;
mod large;
mod pass;
mod pivotal;
mod precision;
mod reservoir;
mod spanning;
mod stratified;
mod survey;
#[cfg(test)]
mod tests;
mod tree;

use rand::SeedableRng;
use rand_pcg::Pcg64;

use self::pass::Reader;
use self::precision::Information;
use self::survey::Survey;
use crate::geometry::basis::Basis;
use crate::geometry::rows::{Rows, scramble};
use crate::model::stats::ScanStats;
use crate::problem::Job;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::{INCLUDE, SIZE};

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
}

/// A sample, and what was learnt of the input on the way.
pub struct Sampled {
    pub sample: Sample,
    pub basis: Basis,
    pub stats: ScanStats,
    pub pool_rows: usize,
    pub rows_read: u64,
    pub bytes_of_others: u64,
    pub threads: usize,
}

/// A row of the sample.
#[derive(Clone, Copy)]
struct Drawn {
    id: u64,
    weight: f64,
}

/// Draws the sample. `earlier_weights` has the weight of each forced row, if that comes from an earlier sample.
pub fn sample(job: Job<'_>, earlier_weights: &[Option<f64>]) -> Result<Sampled> {
    let Job { data, problem, context } = job;
    let size = problem.size(0);
    if size <= problem.forced.len() {
        let earlier = format!("the {} rows of {INCLUDE}, which count in it", problem.forced.len());
        return Err(problem.error(format!("{} must be above {earlier}", SIZE.set_to(size))));
    }
    let mut reader = Reader::open(job)?;
    let mut random = Pcg64::seed_from_u64(seed_of(job));
    let mut survey = Survey::take(job, &mut reader, &mut random)?;
    let earlier = survey.earlier_round(earlier_weights, context.monitor);

    let is_large = problem.quotas.is_none() && !survey.can_supply(problem.free(0));
    let mut drawn = if let Some(quotas) = &problem.quotas {
        context.monitor.timed("search", || stratified::draw(job, quotas, &survey, &earlier, &mut random))?
    } else if is_large {
        large::draw(job, &mut survey, &earlier, &mut reader, &mut random)?
    } else {
        context.monitor.timed("search", || draw::from_survey(job, &survey, &earlier, &mut random))?
    };
    reader.dismiss()?;
    drawn.sort_unstable_by_key(|row| row.id);
    if drawn.len() != size || drawn.windows(2).any(|pair| pair[0].id == pair[1].id) {
        return Err(Error::internal(format!("the sample does not have {size} distinct rows")));
    }

    let ids: Vec<u64> = drawn.iter().map(|row| row.id).collect();
    // Rounding can leave the weight of a certain row a hair below 1.
    let weights: Vec<f64> = drawn.into_iter().map(|row| row.weight.max(1.0)).collect();
    let mut information = Information::new(&survey.sensitivity.whitening, &problem.prior);
    let rows = if is_large {
        large::read_terms(&ids, &weights, &mut information, data, &context)?
    } else {
        let rows = survey.terms_of(&ids, &problem.forced);
        information.add(&rows, &weights);
        rows
    };
    if let Some(breach) = problem.quotas.as_ref().and_then(|quotas| quotas.breach(&rows, std::iter::repeat(1.0))) {
        return Err(Error::internal(format!("the sample {breach}")));
    }
    let (log_det, standard_errors) =
        information.log_det().zip(information.standard_errors()).ok_or_else(|| problem.singular())?;
    Ok(Sampled {
        sample: Sample { ids, weights, rows, log_det, standard_errors },
        pool_rows: survey.pool.chances.len(),
        basis: survey.sensitivity.basis,
        stats: survey.stats,
        rows_read: reader.rows_read,
        bytes_of_others: reader.bytes_of_others,
        threads: reader.threads,
    })
}

/// What every rank but the leader does.
pub fn serve(job: Job<'_>) -> Result<()> {
    Reader::open(job)?.serve()
}

/// A later round must not depend on the luck of an earlier one, even if the user gives both the same seed.
fn seed_of(job: Job<'_>) -> u64 {
    job.problem.forced.ids.iter().fold(scramble(job.context.options.solver.seed), |seed, &row| scramble(seed ^ row))
}
