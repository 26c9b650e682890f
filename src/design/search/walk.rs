//! One tabu walk: always make the best swap, even a losing one, and keep a row that left out for a while.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::held::Window;
use super::neighbourhood::{LEAST_RISE, Noise, Swap};
use crate::design::design_problem::DesignProblem;
use crate::design::quota::Leeway;
use crate::design::rows::scramble;
use crate::design::tuning::search::{FINAL_NOISE_SHARE, RANDOM_SWAP_RATIO};

/// The rows that a walk moves among. It looks at a few of them at a time.
pub trait Ground {
    /// The rows to look at from the design in `slots`, ascending and with its own. `None` if that is singular.
    fn around(&mut self, slots: &[usize], random: &mut Pcg64) -> Option<Vec<usize>>;

    /// The problem on these `rows`. The picks that have no slot are its fixed information.
    fn problem_on(&self, rows: &[usize]) -> DesignProblem;

    /// How many slots `row` may fill.
    fn room(&self, row: usize) -> f64;

    /// The swaps that any quotas allow from the design in `slots`.
    fn leeway(&self, _slots: &[usize]) -> Leeway {
        Leeway::default()
    }
}

/// A design, as the row in each slot, and its φ.
#[derive(Clone)]
pub struct Candidate {
    pub value: f64,
    pub slots: Vec<usize>,
}

impl Candidate {
    /// `None` if the design is singular.
    pub fn on(ground: &dyn Ground, slots: Vec<usize>) -> Option<Self> {
        Some(Self { value: ground.problem_on(&slots).evaluate(&vec![1.0; slots.len()])?.value, slots })
    }

    /// Sorts `designs` from the best down, and keeps one of each value. Values that differ only by rounding are equal,
    /// and then the earlier design stays.
    pub fn rank<T>(designs: &mut Vec<T>, value: impl Fn(&T) -> f64) {
        let origin = designs.first().map_or(0.0, &value);
        designs.sort_by_key(|design| -((value(design) - origin) / LEAST_RISE).round() as i64);
        designs.dedup_by(|a, b| (value(a) - value(b)).abs() < LEAST_RISE);
    }
}

pub struct Walk {
    pub start: Candidate,
    /// About how many steps a row that left the design stays out.
    pub tenure: usize,
    /// The most that is added at random to the rise of a swap, so that the walk does not cycle. It falls on the way.
    pub noise: f32,
    pub steps: usize,
    /// The steps in each window.
    pub window_steps: usize,
    /// So many of the first steps are random, which scatters the start.
    pub random_steps: usize,
    pub seed: u64,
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

impl Walk {
    /// The same for equal walks on the ground that has `ground_hash`, and otherwise as good as random.
    pub fn key(&self, ground_hash: u64) -> u64 {
        let plan = [self.tenure, self.steps, self.window_steps, self.random_steps];
        let numbers = self.start.slots.iter().chain(&plan).map(|&number| number as u64);
        numbers
            .chain([self.noise.to_bits().into(), self.seed])
            .fold(ground_hash, |hash, number| scramble(hash ^ number))
    }

    /// The best design on the walk, which ends early at the φ of `target`, or once it `is_called_off`.
    pub fn run(&self, ground: &mut dyn Ground, target: f64, is_called_off: &dyn Fn() -> bool) -> Candidate {
        let mut state = State { step: 0, random: Pcg64::seed_from_u64(self.seed), tabu: Vec::new() };
        let mut best = self.start.clone();
        let mut slots = best.slots.clone();
        while state.step < self.steps && best.value < target && !is_called_off() {
            let opened = open(ground, &slots, &mut state).or_else(|| open(ground, &best.slots, &mut state));
            let Some(mut window) = opened else { break };
            let last_step = self.steps.min(state.step + self.window_steps);
            while state.step < last_step && !is_called_off() {
                if self.step(&mut window, &mut state) && window.table.value() > best.value + window.table.drift() {
                    best = Candidate { value: window.table.value(), slots: window.design() };
                }
            }
            slots = window.design();
        }
        // The table's running value has drifted a little.
        Candidate::on(ground, best.slots).unwrap_or_else(|| self.start.clone())
    }

    /// Returns whether there was a swap to try.
    fn step(&self, window: &mut Window, state: &mut State) -> bool {
        state.step += 1;
        state.tabu.retain(|tabu| tabu.until > state.step);
        let Some(swap) = self.choose_swap(window, state) else { return false };
        let tenure = self.tenure.min(window.rows.len() / 4).max(1);
        let until = state.step + 1 + tenure / 2 + state.random.random_range(1..=tenure);
        state.tabu.push(TabuRow { row: window.rows[window.table.slots()[swap.slot]], until });
        window.make(swap);
        true
    }

    fn choose_swap(&self, window: &mut Window, state: &mut State) -> Option<Swap> {
        let mut barred = window.used_up();
        let Window { rows, table, .. } = window;
        barred.extend(state.tabu.iter().filter_map(|tabu| rows.binary_search(&tabu.row).ok()));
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

/// The window around the design in `slots`, unless that is singular.
fn open(ground: &mut dyn Ground, slots: &[usize], state: &mut State) -> Option<Window> {
    let rows = ground.around(slots, &mut state.random)?;
    let room = rows.iter().map(|&row| ground.room(row)).collect();
    let problem = ground.problem_on(&rows);
    let leeway = ground.leeway(slots).on_rows(&rows);
    Window::new(rows, room, &problem, slots, leeway)
}
