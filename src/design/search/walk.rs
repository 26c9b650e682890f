//! One tabu walk: always make the best swap, even a losing one, and keep a row that left out for a while.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::neighbourhood::{LEAST_RISE, Noise, Swap};
use super::window::Window;
use crate::design::design_problem::DesignProblem;
use crate::design::feasible::FeasibleSet;
use crate::design::linalg;
use crate::design::rows::scramble;
use crate::design::tuning::search::FINAL_NOISE_SHARE;

/// The rows that walks move among.
pub trait Field: Sync {
    /// What proposes rows to one walk, in the way that it asks for if there is a choice.
    fn proposer(&self, proposal: Proposal) -> Proposer<'_>;

    /// The problem on these `rows`. The picks that have no slot are its fixed information.
    fn problem_on(&self, rows: &[usize]) -> DesignProblem;

    /// The picks of these `rows` that may fill the slots.
    fn feasible_on(&self, rows: &[usize]) -> FeasibleSet;
}

/// Gives the rows to look at next, beside those in the slots of a design. `None` if that is singular.
pub type Proposer<'a> = Box<dyn FnMut(&[usize], &mut Pcg64) -> Option<Vec<usize>> + 'a>;

#[derive(Clone, Copy)]
pub struct Proposal {
    /// Rows are proposed by the gain of their best swap, their price under the design, and this power of their price
    /// in the relaxation. Without it, they are the best few for each slot.
    pub price_power: Option<i32>,
    /// What a swap's rise of φ is lowered by for each unit that it spends.
    pub per_cost: f64,
}

/// A design, as the row in each slot, and its φ.
#[derive(Clone)]
pub struct Candidate {
    pub value: f64,
    pub slots: Vec<usize>,
}

impl Candidate {
    /// `None` if the design is singular.
    pub fn on(field: &dyn Field, slots: Vec<usize>) -> Option<Self> {
        Some(Self { value: field.problem_on(&slots).evaluate(&vec![1.0; slots.len()])?.value, slots })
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
    pub proposal: Proposal,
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
    /// A hash of this walk on the field that has `field_hash`.
    pub fn key(&self, field_hash: u64) -> u64 {
        let plan = [self.tenure, self.steps, self.window_steps, self.random_steps];
        let numbers = self.start.slots.iter().chain(&plan).map(|&number| number as u64);
        numbers.chain([self.noise.to_bits().into(), self.seed]).fold(field_hash, |hash, number| scramble(hash ^ number))
    }

    /// The best design on the walk, which ends early at the φ of `target`, or once it `is_called_off`.
    pub fn run(&self, field: &dyn Field, target: f64, is_called_off: &dyn Fn() -> bool) -> Candidate {
        let mut state = State { step: 0, random: Pcg64::seed_from_u64(self.seed), tabu: Vec::new() };
        let mut propose = field.proposer(self.proposal);
        let mut open = |slots: &[usize], state: &mut State| {
            let mut rows = propose(slots, &mut state.random)?;
            rows.extend(slots);
            linalg::sort_distinct(&mut rows);
            let (problem, feasible) = (field.problem_on(&rows), field.feasible_on(&rows));
            Window::new(rows, &problem, &feasible, slots, self.proposal.per_cost)
        };
        let mut best = self.start.clone();
        let mut slots = best.slots.clone();
        while state.step < self.steps && best.value < target && !is_called_off() {
            let opened = open(&slots, &mut state).or_else(|| open(&best.slots, &mut state));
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
        Candidate::on(field, best.slots).unwrap_or_else(|| self.start.clone())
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
        table.tolerable_swap(slot, state.random.random_range(0..rows.len()))
    }
}
