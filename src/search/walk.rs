//! One tabu walk: always make the best swap, even a losing one, and keep a row that left out for a while.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::neighbourhood::{self, Neighbourhood, Noise, Swap};
use crate::geometry::design_problem::DesignProblem;
use crate::runtime::monitor::Monitor;
use crate::tuning::search::{FRESH_TABLE_STEPS, RANDOM_SWAP_RATIO, TABU_TENURE};

/// A design, as the row in each slot, and its φ.
#[derive(Clone)]
pub struct Candidate {
    pub value: f64,
    pub slots: Vec<usize>,
}

pub struct Walk<'a> {
    /// The rows that the walk sees. The picks that have no slot are its fixed information.
    pub problem: DesignProblem,
    pub allows_repeats: bool,
    /// The walk ends at this φ.
    pub target: f64,
    /// The most that is added at random to the rise of a swap, so that the walk does not cycle.
    pub noise: f32,
    pub steps: usize,
    /// So many of the first steps are random, which scatters the start.
    pub random_steps: usize,
    pub seed: u64,
    pub monitor: &'a Monitor,
}

/// What changes from step to step, beside the design.
struct State {
    step: usize,
    random: Pcg64,
    tabu: Vec<TabuRow>,
}

/// A row that has left the design.
struct TabuRow {
    row: usize,
    /// The first step at which it may return.
    until: usize,
}

impl Walk<'_> {
    /// The best design on the walk from `start`.
    pub fn run(&self, start: Candidate, is_needless: &dyn Fn() -> bool) -> Candidate {
        let mut state = State { step: 0, random: Pcg64::seed_from_u64(self.seed), tabu: Vec::new() };
        let mut best = start.clone();
        let mut slots = start.slots.clone();
        while state.step < self.steps && best.value < self.target && !is_needless() && !self.monitor.stopping() {
            let fresh_table = |slots: &[usize]| neighbourhood::of(&self.problem, slots);
            let Some(mut table) = fresh_table(&slots).or_else(|| fresh_table(&best.slots)) else { break };
            let last_step = self.steps.min(state.step + FRESH_TABLE_STEPS);
            while state.step < last_step && !self.monitor.stopping() {
                if self.step(&mut *table, &mut state) && table.value() > best.value + table.drift() {
                    best = Candidate { value: table.value(), slots: table.slots().to_vec() };
                }
            }
            slots = table.slots().to_vec();
        }
        // The table's running value has drifted a little.
        match self.problem.evaluate_picks(&best.slots) {
            Some(evaluation) => Candidate { value: evaluation.value, slots: best.slots },
            None => start,
        }
    }

    /// Returns whether there was a swap to try.
    fn step(&self, table: &mut dyn Neighbourhood, state: &mut State) -> bool {
        state.step += 1;
        state.tabu.retain(|tabu| tabu.until > state.step);
        let Some(swap) = self.choose_swap(table, state) else { return false };
        let tenure = TABU_TENURE.min(self.problem.len() / 4).max(1);
        let until = state.step + 1 + tenure / 2 + state.random.random_range(1..=tenure);
        state.tabu.push(TabuRow { row: table.slots()[swap.slot], until });
        table.make(swap);
        true
    }

    fn choose_swap(&self, table: &mut dyn Neighbourhood, state: &mut State) -> Option<Swap> {
        let mut barred: Vec<usize> = state.tabu.iter().map(|tabu| tabu.row).collect();
        if !self.allows_repeats {
            barred.extend(table.slots());
        }
        // This also brings the table up to date, so a random step needs it too.
        let best = table.best_swap(&barred, &mut Noise { most: self.noise, random: &mut state.random });
        if state.step > self.random_steps {
            return best;
        }
        let slot = state.step % table.slots().len();
        table.tolerable_swap(slot, state.random.random_range(0..self.problem.len()), RANDOM_SWAP_RATIO)
    }
}
