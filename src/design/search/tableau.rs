//! The swaps of a *saturated* design, which has as many rows as terms, under the D criterion.
//!
//! Its rows are a basis, and τᵢⱼ is the coordinate of row j along the picked row i. Swapping i for j multiplies
//! det G by τᵢⱼ², and changes all coordinates by one pivot, as in the tableau of the simplex method. That takes a
//! third of the work of a [`SwapTable`](super::swap_table::SwapTable).

use super::lanes::{LANES, Lanes, larger};
use super::neighbourhood::{LEAST_RATIO, Neighbourhood, Noise, Swap};
use crate::design::design_problem::DesignProblem;
use crate::design::feasible::Slack;
use crate::design::linalg::{self, simd_dispatch};
use crate::design::objective::Family;
use crate::design::tuning::search::RANDOM_SWAP_RATIO;

/// The rows whose coordinates are swept together, so that their part of the pivot's line stays in registers.
const TILE_ROWS: usize = 2 * LANES;
/// A picked row is taken for part of a basis if its leverage is this close to 1.
const LEVERAGE_TOLERANCE: f64 = 1e-6;
/// The running value is a sum of logarithms of single-precision pivots, and may drift by this much.
const VALUE_DRIFT: f64 = 5e-5;

/// One coordinate of each row of a tile.
type Coordinates = [Lanes; TILE_ROWS / LANES];

pub struct Tableau {
    slots: Vec<usize>,
    value: f64,
    rows: usize,
    /// Tile by tile, and slot by slot within each. They lag by the pending pivot.
    coordinates: Vec<Coordinates>,
    pending: Pivot,
    is_barred: Vec<bool>,
    slack: Slack,
}

/// Takes `multiples[i]` times the line of `slot` off the line of each slot i.
struct Pivot {
    slot: usize,
    multiples: Vec<f32>,
}

impl Tableau {
    /// `None` unless the design that has these rows in its slots is saturated, and the criterion is D. The
    /// tableau offers only the swaps that `slack` allows.
    pub fn new(problem: &DesignProblem, slots: &[usize], slack: &Slack) -> Option<Self> {
        if problem.family() != Family::LogDet || slots.len() > problem.rank() {
            return None;
        }
        let evaluation = problem.evaluate_picks(slots)?;
        let whitened = linalg::map_rows(&problem.rows.select_rows(slots), &evaluation.inverse_root);
        let shortfall = linalg::largest(linalg::row_squares(&whitened).into_iter().map(|leverage| 1.0 - leverage));
        // Under a tiny ridge, the picks have leverages near 1 even if they lack rank. Other rows then have huge ones.
        let is_outweighed =
            || shortfall * linalg::largest(problem.prices(&evaluation).into_iter()) > f64::from(LEAST_RATIO);
        if shortfall > LEVERAGE_TOLERANCE || (slots.len() < problem.rank() && is_outweighed()) {
            return None;
        }
        let images = linalg::multiply(&whitened, &evaluation.inverse_root);
        let products = linalg::map_rows(&problem.rows, &images);

        let tiles = problem.len().div_ceil(TILE_ROWS);
        let mut coordinates = vec![Coordinates::default(); tiles * slots.len()];
        for slot in 0..slots.len() {
            for (group, values) in linalg::column(&products, slot).chunks(LANES).enumerate() {
                let tile = group * LANES / TILE_ROWS;
                coordinates[tile * slots.len() + slot][group % (TILE_ROWS / LANES)] = Lanes::of(values);
            }
        }
        Some(Self {
            slots: slots.to_vec(),
            value: evaluation.value,
            rows: problem.len(),
            coordinates,
            pending: Pivot { slot: 0, multiples: vec![0.0; slots.len()] },
            is_barred: vec![false; tiles * TILE_ROWS],
            slack: slack.clone(),
        })
    }

    /// The time of one swap, in the unit of [`SwapTable::updates_per_swap`](super::swap_table::SwapTable).
    pub fn updates_per_swap(rows: usize, rank: usize) -> usize {
        (rank + 4) * (rows + 200) / 2
    }

    fn coordinate(&self, slot: usize, row: usize) -> f32 {
        of_row(&self.coordinates[row / TILE_ROWS * self.slots.len() + slot], row)
    }

    /// Applies the pending pivot, and finds the best swap on the way. Each row is tried only in the best slot that it may take.
    #[inline(always)]
    fn sweep(&mut self, noise: &mut Noise<'_>) -> Option<Swap> {
        let mut best_score = LEAST_RATIO;
        let mut best_row = None;
        let mut needed = 0.0;
        for (first_row, tile) in (0..).step_by(TILE_ROWS).zip(self.coordinates.chunks_mut(self.slots.len())) {
            let largest = self.pending.apply(tile);
            let mut contenders = largest[0].reaching(needed) | largest[1].reaching(needed) << LANES;
            while contenders != 0 {
                let row = first_row + contenders.trailing_zeros() as usize;
                // This clears the lowest bit that is set.
                contenders &= contenders - 1;
                if of_row(&largest, row) >= needed && !self.is_barred[row] {
                    let size = match self.slack.has_limits() {
                        true => best_slot(tile, row, &self.slots, &self.slack).1,
                        false => of_row(&largest, row),
                    };
                    let score = size.powi(2) * (1.0 + noise.draw());
                    if score > best_score {
                        best_score = score;
                        best_row = Some(row);
                        needed = (score / (1.0 + noise.most)).sqrt();
                    }
                }
            }
        }
        let row = best_row?;
        let tile = &self.coordinates[row / TILE_ROWS * self.slots.len()..];
        Some(Swap { slot: best_slot(tile, row, &self.slots, &self.slack).0, row })
    }
}

/// Of the `slots` that `row` may take, the one along which it reaches farthest, and how far. It is a row of `tile`.
#[inline(always)]
fn best_slot(tile: &[Coordinates], row: usize, slots: &[usize], slack: &Slack) -> (usize, f32) {
    let mut best = (0, 0.0);
    for (slot, (coordinates, &holder)) in tile.iter().zip(slots).enumerate() {
        let size = of_row(coordinates, row).abs();
        if size >= best.1 && slack.allows_swap(row, holder) {
            best = (slot, size);
        }
    }
    best
}

#[inline(always)]
fn of_row(coordinates: &Coordinates, row: usize) -> f32 {
    coordinates[row % TILE_ROWS / LANES][row % LANES]
}

impl Pivot {
    /// Updates one tile, and returns the largest size of a coordinate for each of its rows.
    #[inline(always)]
    fn apply(&self, tile: &mut [Coordinates]) -> Coordinates {
        let line = tile[self.slot];
        let mut largest = Coordinates::default();
        for (coordinates, &multiple) in tile.iter_mut().zip(&self.multiples) {
            for ((coordinates, line), largest) in coordinates.iter_mut().zip(&line).zip(&mut largest) {
                let updated = Lanes::from_fn(|i| (-multiple).mul_add(line[i], coordinates[i]));
                *largest = Lanes::from_fn(|i| larger(largest[i], updated[i].abs()));
                *coordinates = updated;
            }
        }
        largest
    }
}

impl Neighbourhood for Tableau {
    fn slots(&self) -> &[usize] {
        &self.slots
    }

    fn value(&self) -> f64 {
        self.value
    }

    fn drift(&self) -> f64 {
        VALUE_DRIFT
    }

    fn best_swap(&mut self, barred: &[usize], noise: &mut Noise<'_>) -> Option<Swap> {
        self.is_barred.fill(false);
        // A second pick of a row would leave the design singular.
        for &row in barred.iter().chain(&self.slots) {
            self.is_barred[row] = true;
        }
        let best = simd_dispatch(
            #[inline(always)]
            || self.sweep(noise),
        );
        self.pending.multiples.fill(0.0);
        best
    }

    fn tolerable_swap(&self, slot: usize, first_row: usize) -> Option<Swap> {
        let is_tolerable = |&row: &usize| {
            let is_allowed = !self.is_barred[row] && self.slack.allows_swap(row, self.slots[slot]);
            is_allowed && self.coordinate(slot, row).powi(2) > RANDOM_SWAP_RATIO
        };
        let row = (first_row..self.rows).chain(0..first_row).find(is_tolerable)?;
        Some(Swap { slot, row })
    }

    fn make(&mut self, swap: Swap) -> Option<f64> {
        let pivot = self.coordinate(swap.slot, swap.row);
        if pivot.powi(2) < 0.5 * LEAST_RATIO || !pivot.is_finite() {
            return None;
        }
        // The row that enters must come to have the coordinate 1 in its own slot, and 0 in all others.
        for slot in 0..self.slots.len() {
            let wanted = f32::from(slot == swap.slot);
            self.pending.multiples[slot] = (self.coordinate(slot, swap.row) - wanted) / pivot;
        }
        self.pending.slot = swap.slot;
        self.slack.record_move(swap.row, self.slots[swap.slot], 1.0);
        self.slots[swap.slot] = swap.row;
        let rise = 2.0 * f64::from(pivot.abs()).ln();
        self.value += rise;
        Some(rise)
    }
}
