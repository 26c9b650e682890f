//! Runs seeded tabu walks as a tournament: many short ones from scattered designs, then fewer and longer ones
//! from the best of those.
//!
//! The best designs often lie in a narrow basin, which a walk enters early or never. The budget is counted in
//! steps and the number of walks is fixed, so threads and load change nothing.

use super::logbook::{Logbook, Outing};
use super::pool::Pool;
use super::window::{TemperedWindows, Windows};
use crate::design::design_problem::DesignProblem;
use crate::design::objective::{Evaluation, Family};
use crate::design::rows::scramble;
use crate::design::search::descent::{most_slots, take_slots};
use crate::design::search::neighbourhood::LEAST_RISE;
use crate::design::search::swap_table::SwapTable;
use crate::design::search::tableau::Tableau;
use crate::design::search::walk::{Candidate, Ground, Walk};
use crate::design::tuning::has_many_terms;
use crate::design::tuning::search::{
    FEWEST_WALKS, FIRST_WALKS, FRESH_TABLE_STEPS, ROUNDS, STEPS_PER_SLOT, TEMPERS, WIDENINGS, table_updates,
    window_steps,
};
use crate::runtime::error::Result;

/// One of the tournaments of a search.
#[derive(Clone, Copy)]
pub struct Heat {
    /// No two have the same.
    number: usize,
    /// Its share of the budget.
    share: f64,
}

impl Heat {
    pub const ONLY: Self = Self { number: 0, share: 1.0 };
    /// These two take its place where rows have twins.
    pub const COARSE: Self = Self { number: WIDENINGS + 1, share: 0.6 };
    pub const FINE: Self = Self { number: 0, share: 0.4 };

    /// The one after the pool has been widened so many `times`.
    pub fn after_widening(times: usize) -> Self {
        Self { number: times, share: 0.125 }
    }
}

/// Improves the design in `pool` until it meets the bound or the budget ends. Returns whether it found a better one.
pub fn search(pool: &mut Pool<'_>, heat: Heat, logbook: &mut Logbook<'_>) -> Result<bool> {
    let Some(start) = pool.whitened.evaluate(&pool.counts) else { return Ok(false) };
    let mut unmoved = pool.counts.clone();
    let slots = take_slots(&mut unmoved, &scaled_prices(pool, &start), most_slots(pool.rank()));
    if slots.is_empty() {
        return Ok(false);
    }
    let movable = DesignProblem { fixed_information: pool.whitened.information(&unmoved), ..pool.whitened.clone() };
    let room = pool.limits.iter().zip(&unmoved).map(|(limit, count)| limit - count).collect();
    let windows = Windows::new(&movable, room, &pool.relaxed_prices(), slots.len()).within_quotas(pool, &unmoved);
    let tournament = Tournament { pool, windows, slots: slots.len(), target: pool.target(), heat };
    let best = tournament.run(Candidate { value: start.value, slots }, logbook)?;

    let mut counts = unmoved;
    for row in best.slots {
        counts[row] += 1.0;
    }
    let is_better = pool.whitened.evaluate(&counts).is_some_and(|found| found.value > start.value + LEAST_RISE);
    if is_better {
        pool.counts = counts;
    }
    Ok(is_better)
}

/// The prices of the pool's rows under a design, on the relaxation's scale for each group.
fn scaled_prices(pool: &Pool<'_>, design: &Evaluation) -> Vec<f64> {
    let mut prices = pool.whitened.prices(design);
    if let Some(groups) = &pool.groups {
        let scales = &pool.relaxation.solution.sensitivity.scales;
        scales.apply(&mut prices, groups.of_rows.iter().map(|&group| group as f64));
    }
    prices
}

struct Tournament<'a> {
    pool: &'a Pool<'a>,
    windows: Windows<'a>,
    slots: usize,
    target: f64,
    heat: Heat,
}

/// A design, and the temper of the walk that found it.
struct Entrant {
    design: Candidate,
    temper: usize,
}

#[derive(Clone, Copy)]
struct Round {
    number: usize,
    walks: usize,
    /// Of all its walks together.
    steps: usize,
}

impl Tournament<'_> {
    fn run(&self, start: Candidate, logbook: &mut Logbook<'_>) -> Result<Candidate> {
        let context = self.pool.setup.context;
        let problem = self.windows.problem;
        let table_bytes = SwapTable::bytes(self.windows.width(), problem.rank(), self.slots, problem.family());
        let threads = context.budget.threads_for("the search", 0, table_bytes)?;

        // More effort buys both longer walks and more fresh starts.
        let steps = self.steps() / ROUNDS;
        let most_walks = (FIRST_WALKS as f64 * context.options.solver.effort.sqrt()) as usize;
        let mut walks = (steps / (STEPS_PER_SLOT * self.slots)).min(most_walks);
        let mut ranked = vec![Entrant { design: start, temper: 0 }];
        let pool_hash = self.pool.hash();
        for number in 0..ROUNDS {
            let round = Round { number, walks: walks.max(FEWEST_WALKS).next_multiple_of(2), steps };
            // The first round tries every temper, and the later ones keep those that did well.
            let entrants = ranked.iter().cycle().take(round.walks).enumerate();
            let temper_of =
                |(walk, entrant): (usize, &Entrant)| if number == 0 { walk % TEMPERS.len() } else { entrant.temper };
            let tempers: Vec<usize> = entrants.clone().map(temper_of).collect();
            let ground = |walk: usize| -> Box<dyn Ground> {
                Box::new(TemperedWindows { windows: &self.windows, temper: tempers[walk] })
            };
            let found = logbook.run(&Outing {
                walks: entrants.map(|(walk, entrant)| self.plan(round, walk, &entrant.design, tempers[walk])).collect(),
                target: self.target,
                ground_hash: pool_hash,
                ground: &ground,
                threads,
            })?;
            ranked.extend(found.into_iter().zip(&tempers).map(|(design, &temper)| Entrant { design, temper }));
            Candidate::rank(&mut ranked, |entrant| entrant.design.value);
            context.monitor.progress("searching", number as u64 + 1, ROUNDS as u64);
            if ranked[0].design.value >= self.target || context.monitor.stopping() {
                break;
            }
            walks /= 3;
        }
        Ok(ranked.swap_remove(0).design)
    }

    fn plan(&self, round: Round, walk: usize, start: &Candidate, temper: usize) -> Walk {
        let setup = self.pool.setup;
        let n = self.pool.rank();
        // With many terms, a walk is too short to find its way back to as good a design as the greedy one.
        let scatters = round.number == 0 && walk > 0 && !has_many_terms(n);
        let number = ((self.heat.number * ROUNDS + round.number) as u64) << 32 | walk as u64;
        Walk {
            start: start.clone(),
            tenure: TEMPERS[temper].tenure,
            window_steps: self.window_steps(),
            // A swap changes a larger design less.
            noise: (TEMPERS[temper].noise * (n as f64 / setup.problem.size(n) as f64).powi(2)) as f32,
            steps: round.steps / round.walks + 1,
            random_steps: if scatters { 2 * self.slots } else { 0 },
            seed: scramble(setup.context.options.solver.seed) ^ number,
        }
    }

    fn window_steps(&self) -> usize {
        if self.windows.rows_to_rank() == 0 { FRESH_TABLE_STEPS } else { window_steps(self.pool.rank()) }
    }

    /// The steps of all walks. A search has a fixed amount of arithmetic, or less if the problem is so small that
    /// further steps would only repeat themselves.
    fn steps(&self) -> usize {
        let rank = self.pool.rank();
        let family = self.windows.problem.family();
        let is_saturated =
            family == Family::LogDet && self.pool.setup.problem.size(rank) == rank && self.pool.groups.is_none();
        let updates_per_swap = |rows: usize| match is_saturated {
            true => Tableau::updates_per_swap(rows, rank),
            false => SwapTable::updates_per_swap(rows, rank, self.slots, family),
        };
        // Ranking a row takes about as long as updating it in half as many steps as there are terms.
        let ranking = updates_per_swap(self.windows.rows_to_rank()) * rank / 2;
        let updates_per_step = updates_per_swap(self.windows.width()) + ranking / self.window_steps();
        let useful_steps = (self.slots * self.slots * self.windows.width().min(500)) as f64 + 2000.0;
        let whole_search = (table_updates(rank) / updates_per_step as f64).min(useful_steps);
        (self.pool.setup.context.options.solver.effort * self.heat.share * whole_search) as usize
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
