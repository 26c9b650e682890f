//! Runs seeded tabu walks in generations, by turns from scattered designs and from the best so far.
//!
//! A narrow choice of rows makes steps cheap, and a wide one has better designs in it. Which matters more
//! depends on the data, so the walks differ in how many of the highest-priced rows they see. Their budget
//! is counted in steps and their number is fixed, so threads and load change nothing.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::neighbourhood::LEAST_RISE;
use super::pool::{Pool, Ranking};
use super::swap_table::SwapTable;
use super::walk::{Candidate, Walk};
use crate::geometry::linalg::{self, Matrix};
use crate::geometry::rows::scramble;
use crate::runtime::error::Result;
use crate::runtime::pool;
use crate::tuning::search::{ELITE, NARROWEST_WALK, SWAP_NOISE, TABLE_UPDATES, WALK_WIDTHS, WALKS};

/// A search after a widening of the pool has the budget of the first divided by this.
const LATER_BUDGET_DIVISOR: usize = 8;

/// A design is held in *slots*, one for each pick that may move. A larger design has only so many.
pub fn most_slots(rank: usize) -> usize {
    128.max(2 * rank)
}

/// Improves the design in `pool` until it meets the bound or the budget ends. `widening` counts the
/// searches on this pool before.
pub fn search(pool: &mut Pool<'_>, widening: usize) -> Result<()> {
    let Some(start) = pool.whitened.evaluate(&pool.counts) else { return Ok(()) };
    let mut unmoved = pool.counts.clone();
    let slots = take_slots(&mut unmoved, &pool.whitened.prices(&start), most_slots(pool.rank()));
    if slots.is_empty() {
        return Ok(());
    }
    let search = TabuSearch::new(pool, &unmoved, slots.len(), widening);
    let best = search.run(Candidate { value: start.value, slots })?;

    let mut counts = unmoved;
    for row in best.slots {
        counts[row] += 1.0;
    }
    if pool.whitened.evaluate(&counts).is_some_and(|found| found.value > start.value + LEAST_RISE) {
        pool.counts = counts;
    }
    Ok(())
}

/// Takes up to `most` picks out of `counts`: one of each row from the lowest price up, then a second.
fn take_slots(counts: &mut [f64], prices: &[f64], most: usize) -> Vec<usize> {
    let highest_first = linalg::descending(prices);
    let mut slots = Vec::new();
    while slots.len() < most && counts.iter().any(|&count| count > 0.0) {
        for &row in highest_first.iter().rev() {
            if counts[row] > 0.0 && slots.len() < most {
                counts[row] -= 1.0;
                slots.push(row);
            }
        }
    }
    linalg::sort_indices(&mut slots);
    slots
}

struct TabuSearch<'a> {
    pool: &'a Pool<'a>,
    /// The information of the picks that have no slot.
    fixed_information: Matrix,
    /// The rows that may fill a slot.
    ranking: Ranking,
    slots: usize,
    target: f64,
    generations: usize,
    widening: usize,
}

impl<'a> TabuSearch<'a> {
    fn new(pool: &'a Pool<'a>, unmoved: &[f64], slots: usize, widening: usize) -> Self {
        let mut ranking = pool.ranking();
        ranking.highest_first.retain(|&row| pool.job.problem.constraint.allows_another(unmoved[row]));
        // More effort buys both longer walks and more fresh starts, since a walk can stay in one basin.
        let effort = pool.job.context.options.solver.effort;
        let generations = 2 * effort.sqrt().round().max(1.0) as usize;
        let fixed_information = pool.whitened.information(unmoved);
        Self { pool, fixed_information, ranking, slots, target: pool.target(), generations, widening }
    }

    fn run(&self, start: Candidate) -> Result<Candidate> {
        let context = self.pool.job.context;
        let whitened = &self.pool.whitened;
        let table_bytes = SwapTable::bytes(whitened.len(), whitened.rank(), self.slots, whitened.family());
        let threads = context.budget.threads_for("the search", 0, table_bytes)?;

        let start_value = start.value;
        let mut elite = vec![start];
        for generation in 0..self.generations {
            let found = self.run_generation(generation, &elite, threads)?;
            elite.extend(found);
            // Values that differ only by rounding are equal, and then the earlier design stays ahead.
            elite.sort_by_key(|candidate| -((candidate.value - start_value) / LEAST_RISE).round() as i64);
            elite.dedup_by(|a, b| (a.value - b.value).abs() < LEAST_RISE);
            elite.truncate(ELITE);
            context.monitor.progress("searching", generation as u64 + 1, self.generations as u64);
            if elite[0].value >= self.target || context.monitor.stopping() {
                break;
            }
        }
        Ok(elite.swap_remove(0))
    }

    fn run_generation(&self, generation: usize, elite: &[Candidate], threads: usize) -> Result<Vec<Candidate>> {
        let first_at_target = AtomicUsize::new(usize::MAX);
        let run_walk = |walk: usize| {
            let is_needless = || first_at_target.load(Ordering::Relaxed) < walk;
            let found = self.run_walk(generation, walk, elite, &is_needless);
            if found.value >= self.target {
                first_at_target.fetch_min(walk, Ordering::Relaxed);
            }
            Ok(found)
        };
        let mut found = pool::map(threads, 0..WALKS, run_walk)?;
        // The walks after the first to meet the bound ran for however long the threads let them.
        found.truncate(first_at_target.into_inner().saturating_add(1));
        Ok(found)
    }

    fn run_walk(
        &self,
        generation: usize,
        walk: usize,
        elite: &[Candidate],
        is_needless: &dyn Fn() -> bool,
    ) -> Candidate {
        let job = self.pool.job;
        let mut rows: Vec<usize> = self.ranking.highest_first.iter().copied().take(self.width(walk)).collect();
        rows.extend(elite.iter().flat_map(|candidate| &candidate.slots));
        linalg::sort_indices(&mut rows);
        rows.dedup();

        let n = self.pool.rank();
        let scatters = generation.is_multiple_of(2) && walk > 0;
        let number = (self.widening * self.generations + generation) * WALKS + walk;
        let plan = Walk {
            problem: self.pool.whitened.on_rows(&rows, self.fixed_information.clone()),
            allows_repeats: job.problem.constraint.allows_repeats(),
            target: self.target,
            // A swap changes a larger design less.
            noise: (SWAP_NOISE * (n as f64 / job.problem.size(n) as f64).powi(2)) as f32,
            steps: self.steps(rows.len()),
            random_steps: if scatters { 2 * self.slots } else { 0 },
            seed: scramble(job.context.options.solver.seed) ^ number as u64,
            monitor: job.context.monitor,
        };

        // The walk counts rows within its own part of the pool.
        let parent = &elite[walk % elite.len()];
        let slots = parent.slots.iter().map(|row| rows.partition_point(|other| other < row)).collect();
        let found = plan.run(Candidate { value: parent.value, slots }, is_needless);
        Candidate { value: found.value, slots: linalg::select(&rows, &found.slots) }
    }

    /// How many of the highest-priced rows a walk sees. The widths rise in equal ratios to the whole pool.
    fn width(&self, walk: usize) -> usize {
        let Ranking { highest_first, tied } = &self.ranking;
        let narrowest = NARROWEST_WALK.max(tied + tied / 2).max(2 * self.slots).min(highest_first.len()) as f64;
        let widest = highest_first.len() as f64;
        let exponent = (walk % WALK_WIDTHS) as f64 / (WALK_WIDTHS - 1) as f64;
        (narrowest * (widest / narrowest).powf(exponent)).round() as usize
    }

    /// The steps of one walk over so many `rows`. A whole search has a fixed amount of arithmetic, or less
    /// if the problem is so small that further steps would only repeat themselves.
    fn steps(&self, rows: usize) -> usize {
        let updates_per_step =
            SwapTable::updates_per_swap(rows, self.pool.rank(), self.slots, self.pool.whitened.family());
        let useful_steps = (self.slots * self.slots * rows.min(500)) as f64 + 2000.0;
        let whole_search = (TABLE_UPDATES / updates_per_step as f64).min(useful_steps);
        let divisor = if self.widening == 0 { 1 } else { LATER_BUDGET_DIVISOR };
        let share = self.pool.job.context.options.solver.effort / (WALKS * self.generations * divisor) as f64;
        (share * whole_search) as usize + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cheapest_rows_get_slots_first_and_one_at_a_time() {
        let mut counts = [3.0, 0.0, 1.0, 2.0];
        assert_eq!(take_slots(&mut counts, &[4.0, 1.0, 3.0, 2.0], 4), [0, 2, 3, 3]);
        assert_eq!(counts, [2.0, 0.0, 0.0, 0.0]);
    }
}
