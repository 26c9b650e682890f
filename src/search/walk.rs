//! One tabu walk: always make the best swap, even a losing one, and keep a row that left out for a while.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::neighbourhood::{self, Neighbourhood, Noise, Swap};
use super::window::Windows;
use crate::geometry::linalg;
use crate::runtime::monitor::Monitor;
use crate::tuning::search::{FINAL_NOISE_SHARE, RANDOM_SWAP_RATIO, TEMPERS};

/// A design, as the row in each slot, and its φ.
#[derive(Clone)]
pub struct Candidate {
    pub value: f64,
    pub slots: Vec<usize>,
    /// That of the walk which found it.
    pub temper: usize,
}

pub struct Walk<'a> {
    pub windows: &'a Windows<'a>,
    /// An index into [`TEMPERS`].
    pub temper: usize,
    /// The steps in each window.
    pub window_steps: usize,
    pub allows_repeats: bool,
    /// The walk ends at this φ.
    pub target: f64,
    /// The most that is added at random to the rise of a swap, so that the walk does not cycle. It falls on the way.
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

/// A row of the pool that has left the design.
struct TabuRow {
    row: usize,
    /// The first step at which it may return.
    until: usize,
}

/// Some rows of the pool, ascending, and the swaps among them. The table counts rows within the window.
struct Window {
    rows: Vec<usize>,
    table: Box<dyn Neighbourhood>,
}

impl Window {
    fn slots_in_pool(&self) -> Vec<usize> {
        linalg::select(&self.rows, self.table.slots())
    }
}

impl Walk<'_> {
    /// The best design on the walk from `start`.
    pub fn run(&self, start: Candidate, is_needless: &dyn Fn() -> bool) -> Candidate {
        let mut state = State { step: 0, random: Pcg64::seed_from_u64(self.seed), tabu: Vec::new() };
        let mut best = start.clone();
        let mut slots = start.slots.clone();
        while state.step < self.steps && best.value < self.target && !is_needless() && !self.monitor.stopping() {
            let opened = self.open(&slots, &mut state).or_else(|| self.open(&best.slots, &mut state));
            let Some(mut window) = opened else { break };
            let last_step = self.steps.min(state.step + self.window_steps);
            while state.step < last_step && !self.monitor.stopping() {
                if self.step(&mut window, &mut state) && window.table.value() > best.value + window.table.drift() {
                    best =
                        Candidate { value: window.table.value(), slots: window.slots_in_pool(), temper: self.temper };
                }
            }
            slots = window.slots_in_pool();
        }
        // The table's running value has drifted a little.
        match self.windows.problem.evaluate_picks(&best.slots) {
            Some(evaluation) => Candidate { value: evaluation.value, ..best },
            None => start,
        }
    }

    /// The window around the design in `slots`, unless that is singular.
    fn open(&self, slots: &[usize], state: &mut State) -> Option<Window> {
        let pool = self.windows.problem;
        let rows = self.windows.around(slots, self.temper, &mut state.random)?;
        let slots: Vec<usize> = slots.iter().map(|row| rows.partition_point(|other| other < row)).collect();
        let table = neighbourhood::of(&pool.on_rows(&rows, pool.fixed_information.clone()), &slots)?;
        Some(Window { rows, table })
    }

    /// Returns whether there was a swap to try.
    fn step(&self, window: &mut Window, state: &mut State) -> bool {
        state.step += 1;
        state.tabu.retain(|tabu| tabu.until > state.step);
        let Some(swap) = self.choose_swap(window, state) else { return false };
        let tenure = TEMPERS[self.temper].tenure.min(window.rows.len() / 4).max(1);
        let until = state.step + 1 + tenure / 2 + state.random.random_range(1..=tenure);
        state.tabu.push(TabuRow { row: window.rows[window.table.slots()[swap.slot]], until });
        window.table.make(swap);
        true
    }

    fn choose_swap(&self, window: &mut Window, state: &mut State) -> Option<Swap> {
        let Window { rows, table } = window;
        let mut barred: Vec<usize> = state.tabu.iter().filter_map(|tabu| rows.binary_search(&tabu.row).ok()).collect();
        if !self.allows_repeats {
            barred.extend(table.slots());
        }
        let progress = state.step as f32 / self.steps as f32;
        let most = self.noise * (1.0 - (1.0 - FINAL_NOISE_SHARE) * progress);
        // This also brings the table up to date, so a random step needs it too.
        let best = table.best_swap(&barred, &mut Noise { most, random: &mut state.random });
        if state.step > self.random_steps {
            return best;
        }
        let slot = state.step % table.slots().len();
        table.tolerable_swap(slot, state.random.random_range(0..rows.len()), RANDOM_SWAP_RATIO)
    }
}
