//! Short walks from random designs, among far more rows than the pool has.
//!
//! With few picks, a trace has many local optima that lie far apart. The best are often made of rows that the relaxation
//! prices low, and that are of no use to any other design. So neither prices nor worths lead to them.

use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::logbook::{Logbook, Outing};
use super::pool::Pool;
use crate::design::design_problem::DesignProblem;
use crate::design::linalg;
use crate::design::objective::Family;
use crate::design::rows::{Rows, scramble};
use crate::design::search::descent::most_slots;
use crate::design::search::gains::SwapGains;
use crate::design::search::swap_table::SwapTable;
use crate::design::search::walk::{Candidate, Ground, Walk};
use crate::design::tuning::has_many_terms;
use crate::design::tuning::restarts::{
    self, PARENTS, REDRAWN_SHARE, ROUNDS, STRETCHES, TENURE, WINDOW_STEPS_PER_SLOT, WINDOWS,
};
use crate::design::tuning::search::FEW_PICKS_PER_TERM;
use crate::runtime::error::Result;
use crate::scan::problem::Setup;

/// A random swap must leave this much of the trace's reciprocal, or the start would be all but singular.
const LEAST_SHARE: f64 = 1e-3;
/// So many rows are drawn for a slot before it keeps its own.
const DRAWS: usize = 20;

/// Whether the job has restarts, if its terms have this `rank`.
pub fn are_due(setup: Setup<'_>, rank: usize) -> bool {
    let most_picks = most_slots(rank).min(FEW_PICKS_PER_TERM * rank);
    setup.problem.family() == Family::Trace
        && !has_many_terms(rank)
        && (1..=most_picks).contains(&setup.problem.free(rank))
}

/// The rows of the input that the restarts draw on beside the pool's.
pub fn row_count(setup: Setup<'_>) -> u64 {
    setup.data.source.rows().min(restarts::rows(setup.data.width(), setup.context.options.solver.effort))
}

/// Leaves `pool` with the best design that is found, and with the rows of all others. Returns whether that is a
/// new one.
pub fn search(pool: &mut Pool<'_>, logbook: &mut Logbook<'_>) -> Result<bool> {
    pool.dismiss_guests();
    pool.add_guests(ordinary_rows(pool.setup)?.into(), &[])?;
    let ends = Field::of(pool).run_rounds(logbook)?;
    let best = ends.first().map(|best| pool.whitened.counts_of(&best.slots)).filter(|best| *best != pool.counts);
    let is_new = best.map(|best| pool.counts = best).is_some();
    pool.dismiss_guests_but(ends.into_iter().flat_map(|end| end.slots));
    Ok(is_new)
}

/// Rows from all over the input, or all of a small one.
fn ordinary_rows(setup: Setup<'_>) -> Result<Rows> {
    let Setup { data, problem, context } = setup;
    let wanted = row_count(setup);
    let starts: Vec<u64> = (0..=STRETCHES).map(|stretch| data.source.rows() * stretch / STRETCHES).collect();
    let stretches = starts.windows(2).map(|ends| ends[0]..ends[1].min(ends[0] + wanted.div_ceil(STRETCHES)));
    let threads = context.budget.threads_for("the search", Rows::bytes(wanted, data.width()), data.reader_bytes())?;
    Ok(problem.without_used_up(&data.rows_in(stretches, threads)?))
}

/// The pool with its many guests.
struct Field<'a> {
    pool: &'a Pool<'a>,
    singles: DMatrix<f32>,
}

impl<'a> Field<'a> {
    fn of(pool: &'a Pool<'a>) -> Self {
        Self { pool, singles: pool.whitened.rows.map(|entry| entry as f32) }
    }

    /// The different designs that the walks end at, and the pool's own, from the best down.
    ///
    /// The walks of the first round start with random rows in every slot, and the later ones in a few slots of the best
    /// designs so far.
    fn run_rounds(&self, logbook: &mut Logbook<'_>) -> Result<Vec<Candidate>> {
        let Pool { setup: Setup { context, .. }, counts, .. } = self.pool;
        let options = &context.options.solver;
        let n = self.pool.rank();
        let slots: Vec<usize> =
            (0..counts.len()).flat_map(|row| std::iter::repeat_n(row, counts[row] as usize)).collect();
        let picks = slots.len();
        let Some(own) = Candidate::on(&self, slots) else { return Ok(Vec::new()) };
        let table_bytes = SwapTable::bytes(picks * (1 + restarts::rows_per_slot(picks)), n, picks, Family::Trace);
        let threads = context.budget.threads_for("the search", 0, table_bytes)?;
        let walks = restarts::walks(self.singles.nrows(), n, picks, options.effort);
        let ground_hash = self.pool.hash();

        let mut random = Pcg64::seed_from_u64(scramble(options.seed));
        let mut ranked = vec![own];
        for round in 0..ROUNDS {
            let plan = |walk: usize| {
                let parent = &ranked[walk % ranked.len().min(PARENTS)];
                let redrawn = if round == 0 { picks } else { (picks as f64 * REDRAWN_SHARE).ceil() as usize };
                Walk {
                    start: self.redraw(parent, redrawn, &mut random),
                    tenure: TENURE,
                    noise: 0.0,
                    steps: WINDOWS * WINDOW_STEPS_PER_SLOT * picks,
                    window_steps: WINDOW_STEPS_PER_SLOT * picks,
                    random_steps: 0,
                    seed: random.random(),
                }
            };
            let walks = (0..walks).map(plan).collect();
            let ground = |_| -> Box<dyn Ground> { Box::new(self) };
            ranked.extend(logbook.run(&Outing {
                walks,
                target: self.pool.target(),
                ground_hash,
                ground: &ground,
                threads,
            })?);
            Candidate::rank(&mut ranked, |candidate| candidate.value);
            if ranked[0].value >= self.pool.target() || context.monitor.stopping() {
                break;
            }
        }
        Ok(ranked)
    }

    /// `design` with random rows in `count` of its slots.
    fn redraw(&self, design: &Candidate, count: usize, random: &mut Pcg64) -> Candidate {
        let mut design = design.clone();
        let least_value = design.value + self.pool.rank() as f64 * LEAST_SHARE.ln();
        for slot in rand::seq::index::sample(random, design.slots.len(), count) {
            let with_row = |row: usize| {
                let picks = design.slots.iter().filter(|&&other| other == row).count();
                let mut slots = design.slots.clone();
                slots[slot] = row;
                Candidate::on(&self, slots).filter(|other| other.value > least_value && (picks as f64) < self.room(row))
            };
            let drawn = (0..DRAWS).map(|_| random.random_range(0..self.singles.nrows())).find_map(with_row);
            design = drawn.unwrap_or(design);
        }
        design
    }
}

impl Ground for &Field<'_> {
    fn around(&mut self, slots: &[usize], _random: &mut Pcg64) -> Option<Vec<usize>> {
        let picks = self.problem_on(slots);
        let gains = SwapGains::new(&picks, &Vec::from_iter(0..slots.len()))?;
        let mut rows = gains.best_for_each_slot(linalg::view(&self.singles), restarts::rows_per_slot(slots.len()));
        rows.extend(slots);
        linalg::sort_indices(&mut rows);
        rows.dedup();
        Some(rows)
    }

    fn problem_on(&self, rows: &[usize]) -> DesignProblem {
        self.pool.whitened.on_rows(rows, self.pool.whitened.fixed_information.clone())
    }

    fn room(&self, row: usize) -> f64 {
        self.pool.limits[row]
    }
}
