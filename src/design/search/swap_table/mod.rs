//! The inner loop of the searches: τᵢⱼ = yᵢᵀG⁻¹yⱼ for each picked row i and each row j of the pool.
//!
//! Swapping i for j multiplies det G by (1 − τᵢᵢ)(1 + τⱼⱼ) + τᵢⱼ². For a trace, the table also has
//! πᵢⱼ = yᵢᵀG⁻¹LG⁻¹yⱼ. One sweep in single precision applies the last swap to the table and scores all next
//! ones. The table only proposes: the gain of each swap that is made is worked out again in double precision.

mod products;

use self::products::{Products, TiledRows};
use super::admission::Admission;
use super::lanes::{LANES, Lanes, Line, larger};
use super::neighbourhood::{LEAST_RATIO, LEAST_RISE, Neighbourhood, Noise, Swap};
use crate::design::design_problem::DesignProblem;
use crate::design::exchange::Sym2;
use crate::design::feasible::Slack;
use crate::design::linalg::{Matrix, simd_dispatch};
use crate::design::objective::Family;
use crate::design::tuning::search::RANDOM_SWAP_RATIO;
use crate::design::updater::{RankTwoUpdater, RowImages};

/// In place of 1 + τⱼⱼ, this makes the ratio of every swap for j negative.
const BARRED: f32 = -1e30;

pub struct SwapTable {
    slots: Vec<usize>,
    value: f64,
    family: Family,
    updater: RankTwoUpdater,
    rows: TiledRows,
    tau: Products,
    pi: Option<Products>,
    /// 1 + τⱼⱼ, or `BARRED`.
    entering: Line,
    /// For each slot, the score of its best swap: a ratio of determinants, or a fall of the trace.
    best_scores: Vec<f32>,
    pending: PendingSwap,
    slack: Slack,
    admission: Option<Admission>,
    gaining: RowImages,
    losing: RowImages,
}

/// The last swap, which the next sweep applies to the slots' products. It is all zeros if there is none.
#[derive(Clone, Copy, Default)]
struct PendingSwap {
    /// The S of [`Exchange::inverse_update`](crate::design::exchange::Exchange::inverse_update).
    update: Sym2,
    /// The π among its two rows.
    loss: Sym2,
}

/// The swap with the highest score so far, noise included.
struct Leader {
    score: f32,
    swap: Option<Swap>,
}

impl SwapTable {
    /// The table of the design that has these rows in its slots, unless that is singular. It offers only the swaps that
    /// `slack` allows, and charges `per_cost` for what they spend.
    pub fn new(problem: &DesignProblem, slots: &[usize], slack: Slack, per_cost: f64) -> Option<Self> {
        let evaluation = problem.evaluate_picks(slots)?;
        let updater = RankTwoUpdater::new(problem, &evaluation);
        // In the updater's coordinates G starts as the identity, so each row is its own image.
        let tau = Products::new(&updater.rows, &updater.rows.select_rows(slots), &updater.leverages);
        let pi = updater.loss.as_ref().map(|loss| {
            let mut images = RowImages::default();
            let mut loss_images = Matrix::zeros(slots.len(), problem.rank());
            for (slot, &row) in slots.iter().enumerate() {
                updater.find_images(row, &mut images);
                loss_images.row_mut(slot).copy_from_slice(&images.loss_image);
            }
            Products::new(&updater.rows, &loss_images, &loss.slopes)
        });
        Some(Self {
            slots: slots.to_vec(),
            value: evaluation.value,
            family: problem.family(),
            rows: TiledRows::of(&updater.rows),
            entering: tau.diagonal.clone(),
            best_scores: vec![0.0; slots.len()],
            pending: PendingSwap::default(),
            admission: Admission::new(&slack, 0..problem.len(), slots, per_cost),
            slack,
            gaining: RowImages::default(),
            losing: RowImages::default(),
            updater,
            tau,
            pi,
        })
    }

    /// The memory of a table, with the copies in double precision that it is made from.
    pub fn bytes(rows: usize, rank: usize, slots: usize, family: Family) -> u64 {
        let per_row = match family {
            Family::LogDet => 12 * slots + 12 * rank + 64,
            Family::Trace => 16 * slots + 20 * rank + 64,
        };
        (rows as u64).saturating_mul(per_row as u64)
    }

    /// The time of one swap, as a number of entries of τ that could be updated in it.
    pub fn updates_per_swap(rows: usize, rank: usize, slots: usize, family: Family) -> usize {
        let for_log_det = (slots + rank / 2 + 8) * (rows + 200);
        match family {
            Family::LogDet => for_log_det,
            Family::Trace => 3 * for_log_det,
        }
    }

    /// Finds the products of the swapped rows, and applies the swap to each row's product with itself.
    /// The formulas are those of [`RankTwoUpdater::move_weight`].
    #[inline(always)]
    fn update_diagonals(&mut self, slot: usize) {
        let tau = &mut self.tau;
        let PendingSwap { update, loss } = self.pending;
        tau.begin_swap(slot, &self.rows, &self.gaining.image, &self.losing.image);
        for ((diagonal, &a), &b) in tau.diagonal.0.iter_mut().zip(&tau.gaining.0).zip(&tau.losing.0) {
            let [first, second] = times(update, [a, b]);
            *diagonal = Lanes::from_fn(|i| diagonal[i] - first[i] * a[i] - second[i] * b[i]);
        }
        let Some(pi) = &mut self.pi else { return };
        pi.begin_swap(slot, &self.rows, &self.gaining.loss_image, &self.losing.loss_image);
        for (at, diagonal) in pi.diagonal.0.iter_mut().enumerate() {
            let [first, second] = times(update, [tau.gaining.0[at], tau.losing.0[at]]);
            let [e, f] = times(loss, [first, second]);
            let c = pi.gaining.0[at];
            let d = pi.losing.0[at];
            *diagonal =
                Lanes::from_fn(|i| diagonal[i] + first[i] * (e[i] - 2.0 * c[i]) + second[i] * (f[i] - 2.0 * d[i]));
        }
    }

    /// Applies the pending swap to every slot's products, and finds each slot's best score.
    #[inline(always)]
    fn sweep(&mut self, barred: &[usize]) {
        for (entering, diagonal) in self.entering.0.iter_mut().zip(&self.tau.diagonal.0) {
            *entering = Lanes::from_fn(|i| 1.0 + diagonal[i]);
        }
        let padding = self.updater.rows.nrows()..self.entering.padded_len();
        for row in barred.iter().copied().chain(padding) {
            self.entering.replace(row, BARRED);
        }
        for slot in 0..self.slots.len() {
            // Swapping a row for itself is no move.
            let own_entering = self.entering.replace(self.slots[slot], BARRED);
            let best_ratio = self.sweep_tau(slot);
            self.best_scores[slot] = self.sweep_pi(slot).unwrap_or(best_ratio);
            self.entering.replace(self.slots[slot], own_entering);
        }
        self.pending = PendingSwap::default();
    }

    /// 1 − τᵢᵢ, kept above zero so that `BARRED` has its effect.
    #[inline(always)]
    fn leaving(&self, slot: usize) -> f32 {
        larger(1.0 - self.tau.diagonal.at(self.slots[slot]), 1e-12)
    }

    /// Brings one slot's τ up to date, and returns its best ratio of determinants.
    #[inline(always)]
    fn sweep_tau(&mut self, slot: usize) -> f32 {
        let leaving = self.leaving(slot);
        let [a, b] = self.tau.with_swap(self.slots[slot]);
        // The slot's line changes by these multiples of the lines of the gaining and the losing row.
        let [p, q] = self.pending.update.times([-a, -b]).map(|factor| factor as f32);
        let Products { of_slots, gaining, losing, .. } = &mut self.tau;
        let swapped = gaining.0.iter().zip(&losing.0);
        let mut best = Lanes::LOWEST;
        for ((tau, (gaining, losing)), entering) in of_slots[slot].0.iter_mut().zip(swapped).zip(&self.entering.0) {
            let updated = Lanes::from_fn(|i| p.mul_add(gaining[i], q.mul_add(losing[i], tau[i])));
            best = Lanes::from_fn(|i| larger(determinant_ratio(leaving, entering[i], updated[i]), best[i]));
            *tau = updated;
        }
        best.largest()
    }

    /// For a trace, brings one slot's π up to date after its τ, and returns its best fall of the trace.
    #[inline(always)]
    fn sweep_pi(&mut self, slot: usize) -> Option<f32> {
        let leaving = self.leaving(slot);
        let row = self.slots[slot];
        let tau = &self.tau;
        let pi = self.pi.as_mut()?;
        let PendingSwap { update, loss } = self.pending;
        let [a, b] = tau.with_swap(row);
        let [c, d] = pi.with_swap(row);
        // The slot's line changes by multiples p and q of the swapped rows' π, and r and s of their τ.
        let on_pi = update.times([-a, -b]);
        let [e, f] = loss.times(on_pi);
        let [p, q] = on_pi.map(|factor| factor as f32);
        let [r, s] = update.times([-c - e, -d - f]).map(|factor| factor as f32);

        let leaving = Leaving { factor: leaving, pi: pi.diagonal.at(row) };
        let mut best = Lanes::LOWEST;
        for (at, line) in pi.of_slots[slot].0.iter_mut().enumerate() {
            let gaining_tau = tau.gaining.0[at];
            let losing_tau = tau.losing.0[at];
            let gaining_pi = pi.gaining.0[at];
            let losing_pi = pi.losing.0[at];
            let halfway = Lanes::from_fn(|i| r.mul_add(gaining_tau[i], s.mul_add(losing_tau[i], line[i])));
            let updated = Lanes::from_fn(|i| p.mul_add(gaining_pi[i], q.mul_add(losing_pi[i], halfway[i])));
            let falls = trace_falls(leaving, self.entering.0[at], pi.diagonal.0[at], tau.of_slots[slot].0[at], updated);
            best = Lanes::from_fn(|i| larger(falls[i], best[i]));
            *line = updated;
        }
        Some(best.largest())
    }

    #[inline(always)]
    fn may_swap(&self, slot: usize, row: usize) -> bool {
        row != self.slots[slot] && self.slack.allows_swap(row, self.slots[slot])
    }

    /// The scores of swapping `slot` for the `at`-th group of rows.
    #[inline(always)]
    fn scores(&self, slot: usize, leaving: f32, at: usize) -> Lanes {
        let entering = self.entering.0[at];
        let tau = self.tau.of_slots[slot].0[at];
        match &self.pi {
            None => Lanes::from_fn(|i| determinant_ratio(leaving, entering[i], tau[i])),
            Some(pi) => {
                let leaving = Leaving { factor: leaving, pi: pi.diagonal.at(self.slots[slot]) };
                trace_falls(leaving, entering, pi.diagonal.0[at], tau, pi.of_slots[slot].0[at])
            }
        }
    }

    /// Makes a swap of `slot` the leader if it scores higher with its noise. Noise is drawn only for the
    /// swaps that it could carry that far.
    #[inline(always)]
    fn challenge(&self, leader: &mut Leader, slot: usize, unit: f32, noise: &mut Noise<'_>) {
        let may_save = self.admission.as_ref().is_some_and(|admission| admission.per_cost > 0.0);
        if self.best_scores[slot] + noise.most <= leader.score && !may_save {
            return;
        }
        let leaving = self.leaving(slot);
        let least = if self.pi.is_some() { f32::MIN } else { LEAST_RATIO };
        for at in 0..self.entering.0.len() {
            let mut scores = self.scores(slot, leaving, at);
            if let Some(admission) = &self.admission {
                admission.judge(slot, at * LANES, [unit, least], &mut scores.0);
            }
            let needed = leader.score - noise.most;
            if !scores.reaches(needed) {
                continue;
            }
            let mut lanes = scores.reaching(needed);
            while lanes != 0 {
                let lane = lanes.trailing_zeros() as usize;
                lanes &= lanes - 1;
                let row = at * LANES + lane;
                if self.may_swap(slot, row) {
                    let with_noise = scores[lane] + noise.draw();
                    if with_noise > leader.score {
                        *leader = Leader { score: with_noise, swap: Some(Swap { slot, row }) };
                    }
                }
            }
        }
    }
}

impl Neighbourhood for SwapTable {
    fn slots(&self) -> &[usize] {
        &self.slots
    }

    fn value(&self) -> f64 {
        self.value
    }

    fn drift(&self) -> f64 {
        LEAST_RISE
    }

    fn best_swap(&mut self, barred: &[usize], noise: &mut Noise<'_>) -> Option<Swap> {
        simd_dispatch(
            #[inline(always)]
            || {
                self.sweep(barred);
                let top = self.best_scores.iter().copied().fold(f32::MIN, larger);
                let has_limits = self.admission.is_some();
                // What a rise of φ by 1 adds to a score.
                let unit = match &self.updater.loss {
                    None if has_limits => top.min(1.0),
                    None => top,
                    Some(loss) => loss.trace as f32 / self.updater.rows.ncols() as f32,
                };
                // Under limits the best swap may not be allowed, so any other can lead.
                let mut leader =
                    Leader { score: if has_limits { 0.5 * f32::MIN } else { top.next_down() }, swap: None };
                let mut noise = Noise { most: noise.most * unit, random: noise.random };
                if unit > 0.0 && top > f32::MIN {
                    for slot in 0..self.slots.len() {
                        self.challenge(&mut leader, slot, unit, &mut noise);
                    }
                }
                leader.swap
            },
        )
    }

    fn tolerable_swap(&self, slot: usize, first_row: usize) -> Option<Swap> {
        let leaving = self.leaving(slot);
        let tau = &self.tau.of_slots[slot];
        let is_tolerable = |&row: &usize| {
            leaving * self.entering.at(row) + tau.at(row).powi(2) > RANDOM_SWAP_RATIO && self.may_swap(slot, row)
        };
        let row = (first_row..self.updater.rows.nrows()).chain(0..first_row).find(is_tolerable)?;
        Some(Swap { slot, row })
    }

    fn make(&mut self, swap: Swap) -> Option<f64> {
        self.updater.find_images(swap.row, &mut self.gaining);
        self.updater.find_images(self.slots[swap.slot], &mut self.losing);
        let exchange = self.updater.exchange_of_images(&self.gaining, &self.losing);
        let gain = exchange.gain(1.0);
        if exchange.determinant_ratio(1.0) < 0.5 * f64::from(LEAST_RATIO) || !gain.is_finite() {
            return None;
        }
        let trace = self.updater.loss.as_ref().map_or(0.0, |loss| loss.trace);
        let loss = exchange.loss.unwrap_or_default().scaled(trace);
        self.pending = PendingSwap { update: exchange.inverse_update(1.0), loss };
        self.updater.update_inverse(exchange, 1.0, &self.gaining, &self.losing);
        self.slack.record_move(swap.row, self.slots[swap.slot], 1.0);
        self.slots[swap.slot] = swap.row;
        if let Some(admission) = &mut self.admission {
            admission.follow(&self.slack, &self.slots);
        }
        simd_dispatch(
            #[inline(always)]
            || self.update_diagonals(swap.slot),
        );
        let rise = self.family.rise(gain, self.updater.rows.ncols());
        self.value += rise;
        Some(rise)
    }
}

/// The row that leaves in a swap: its 1 − τᵢᵢ and its πᵢᵢ.
#[derive(Clone, Copy)]
struct Leaving {
    factor: f32,
    pi: f32,
}

/// [`Sym2::times`] for each lane.
#[inline(always)]
fn times(matrix: Sym2, [a, b]: [Lanes; 2]) -> [Lanes; 2] {
    let gaining = matrix.gaining as f32;
    let losing = matrix.losing as f32;
    let cross = matrix.cross as f32;
    [Lanes::from_fn(|i| gaining * a[i] + cross * b[i]), Lanes::from_fn(|i| cross * a[i] + losing * b[i])]
}

/// What a swap multiplies det G by, from 1 − τᵢᵢ, 1 + τⱼⱼ and τᵢⱼ.
#[inline(always)]
fn determinant_ratio(leaving: f32, entering: f32, tau: f32) -> f32 {
    tau.mul_add(tau, leaving * entering)
}

/// What swapping one row for each of a group takes off the trace, from their 1 + τⱼⱼ, πⱼⱼ, τᵢⱼ and πᵢⱼ.
#[inline(always)]
fn trace_falls(leaving: Leaving, entering: Lanes, entering_pi: Lanes, tau: Lanes, pi: Lanes) -> Lanes {
    Lanes::from_fn(|i| {
        let ratio = determinant_ratio(leaving.factor, entering[i], tau[i]);
        let fall = (entering_pi[i] * leaving.factor - leaving.pi * entering[i] + 2.0 * tau[i] * pi[i]) / ratio;
        if ratio > LEAST_RATIO { fall } else { f32::MIN }
    })
}
