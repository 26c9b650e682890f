//! The tabu search's inner loop: τᵢⱼ = yᵢᵀG⁻¹yⱼ for each picked row i and each row j of the pool.
//!
//! One sweep in single precision applies the last swap to the table and finds the best next one.
//! The table only proposes: each swap's gain is worked out again in double precision.

use crate::geometry::linalg::{self, Matrix, wide};
use crate::geometry::space::{Point, Space};
use crate::geometry::walker::{Cross, Pair, Trio, Walker};

const LANES: usize = 16;
/// Runs whose sums stay in registers together.
const TILE: usize = 4;
/// In place of 1 + τⱼⱼ, this makes every ratio in the column negative.
const BARRED: f32 = -1e30;
/// A swap that shrinks the determinant further would cost the table its digits.
const LEAST_RATIO: f32 = 1e-3;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Run([f32; LANES]);

impl Run {
    #[inline(always)]
    fn largest(mut self) -> f32 {
        for half in [8, 4, 2, 1] {
            (0..half).for_each(|lane| self.0[lane] = larger(self.0[lane], self.0[lane + half]));
        }
        self.0[0]
    }
}

/// A value for each row of the pool.
#[derive(Clone, Default)]
struct Line(Vec<Run>);

impl Line {
    fn of(values: &[f64]) -> Self {
        let mut runs = vec![Run::default(); values.len().div_ceil(LANES).next_multiple_of(TILE)];
        for (run, some) in runs.iter_mut().zip(values.chunks(LANES)) {
            run.0.iter_mut().zip(some).for_each(|(single, &x)| *single = x as f32);
        }
        Self(runs)
    }

    fn columns(matrix: &Matrix) -> Vec<Self> {
        (0..matrix.ncols()).map(|j| Self::of(linalg::column(matrix, j))).collect()
    }

    #[inline(always)]
    fn at(&self, row: usize) -> f32 {
        self.0[row / LANES].0[row % LANES]
    }

    #[inline(always)]
    fn replace(&mut self, row: usize, value: f32) -> f32 {
        std::mem::replace(&mut self.0[row / LANES].0[row % LANES], value)
    }
}

#[inline(always)]
fn each(value: impl Fn(usize) -> f32) -> Run {
    let mut run = Run::default();
    for lane in 0..LANES {
        run.0[lane] = value(lane);
    }
    run
}

#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The pool's coordinates: for each tile of rows, each term.
struct Terms(Vec<[Run; TILE]>);

impl Terms {
    fn of(rows: &Matrix) -> Self {
        let lines = Line::columns(rows);
        let tiles = 0..rows.nrows().div_ceil(LANES * TILE);
        Self(tiles.flat_map(|tile| lines.iter().map(move |line| line.0.as_chunks::<TILE>().0[tile])).collect())
    }
}

/// The products of rows under one matrix: G⁻¹, or for A and I also G⁻¹LG⁻¹.
#[derive(Default)]
struct Products {
    /// Of the row in each slot with all rows, but for the pending swap.
    slots: Vec<Line>,
    /// Of each row with itself.
    own: Line,
    /// Of the two rows of the pending swap with all rows.
    gaining: Line,
    losing: Line,
}

impl Products {
    fn new(rows: &Matrix, images: &Matrix, own: &[f64]) -> Self {
        let none = Line::of(&vec![0.0; own.len()]);
        Self {
            slots: Line::columns(&linalg::mapped(rows, images)),
            own: Line::of(own),
            gaining: none.clone(),
            losing: none,
        }
    }

    /// Works out the lines of both rows from their images. The losing row's is in the table, but
    /// taking it from there would feed the table's rounding errors back into it, and they would grow.
    #[inline(always)]
    fn begin_swap(&mut self, slot: usize, terms: &Terms, images: [&[f64]; 2]) {
        let factors: Vec<[f32; 2]> = images[0].iter().zip(images[1]).map(|(&a, &b)| [a as f32, b as f32]).collect();
        let outputs = self.gaining.0.as_chunks_mut::<TILE>().0.iter_mut().zip(self.losing.0.as_chunks_mut::<TILE>().0);
        for ((gaining, losing), tiles) in outputs.zip(terms.0.chunks(factors.len())) {
            let mut sums = [[Run::default(); TILE]; 2];
            for (tile, factors) in tiles.iter().zip(&factors) {
                for (sums, factor) in sums.iter_mut().zip(factors) {
                    for (sum, run) in sums.iter_mut().zip(tile) {
                        *sum = each(|i| factor.mul_add(run.0[i], sum.0[i]));
                    }
                }
            }
            [*gaining, *losing] = sums;
        }
        self.slots[slot].0.copy_from_slice(&self.gaining.0);
    }

    #[inline(always)]
    fn of_swap(&self, row: usize) -> (f64, f64) {
        (self.gaining.at(row).into(), self.losing.at(row).into())
    }
}

pub struct Table {
    walker: Walker,
    /// The row in each slot of the design.
    pub slots: Vec<usize>,
    terms: Terms,
    plain: Products,
    loss: Option<Products>,
    /// 1 + τⱼⱼ, or BARRED.
    entering: Line,
    /// The best score of each slot.
    scores: Vec<f32>,
    /// The S of the pending swap, and the products of its two rows under the loss.
    pending: (Trio, Trio),
    crosses: [Cross; 2],
}

impl Table {
    pub fn new(space: &Space, point: &Point, slots: Vec<usize>) -> Self {
        let (walker, mut cross) = (Walker::new(space, point), Cross::default());
        let plain = Products::new(&walker.rows, &walker.rows.select_rows(&slots), &walker.leverages);
        let loss = walker.loss.as_ref().map(|loss| {
            let mut images = Matrix::zeros(slots.len(), space.rank());
            for (slot, &row) in slots.iter().enumerate() {
                walker.image(row, &mut cross);
                images.row_mut(slot).copy_from_slice(&cross.loss_image);
            }
            Products::new(&walker.rows, &images, &loss.slopes)
        });
        let (terms, entering) = (Terms::of(&walker.rows), plain.own.clone());
        Self {
            walker,
            scores: vec![0.0; slots.len()],
            slots,
            terms,
            plain,
            loss,
            entering,
            pending: Default::default(),
            crosses: Default::default(),
        }
    }

    /// The memory of a table.
    pub fn bytes(rows: usize, rank: usize, slots: usize, with_loss: bool) -> u64 {
        let tables = if with_loss { 16 * slots + 20 * rank } else { 12 * slots + 12 * rank };
        (rows as u64).saturating_mul(tables as u64 + 64)
    }

    /// The swap, as a slot and a row that is not `barred`, whose rise of φ is highest once `noise`
    /// is added. Its draws are from 0 to `most_noise`. It must be called once between swaps.
    pub fn best(
        &mut self,
        barred: impl Iterator<Item = usize>,
        most_noise: f32,
        mut noise: impl FnMut() -> f32,
    ) -> Option<(usize, usize)> {
        wide(
            #[inline(always)]
            || {
                for (entering, own) in self.entering.0.iter_mut().zip(&self.plain.own.0) {
                    *entering = each(|i| 1.0 + own.0[i]);
                }
                for row in barred.chain(self.walker.rows.nrows()..self.entering.0.len() * LANES) {
                    self.entering.replace(row, BARRED);
                }
                for slot in 0..self.slots.len() {
                    // Swapping a row for itself is no move.
                    let own = self.entering.replace(self.slots[slot], BARRED);
                    self.scores[slot] = if self.loss.is_some() { self.sweep_with_loss(slot) } else { self.sweep(slot) };
                    self.entering.replace(self.slots[slot], own);
                }
                self.pending = Default::default();
                let top = self.scores.iter().copied().fold(f32::MIN, larger);
                // What a unit of φ is in scores.
                let unit =
                    self.walker.loss.as_ref().map_or(top, |loss| loss.trace as f32 / self.walker.rows.ncols() as f32);
                let mut found = (top.next_down(), None);
                for slot in (0..self.slots.len()).filter(|_| unit > 0.0 && top > f32::MIN) {
                    self.consider(slot, &mut found, most_noise * unit, &mut || noise() * unit);
                }
                found.1
            },
        )
    }

    /// 1 − τᵢᵢ, kept above zero so that BARRED has its effect.
    #[inline(always)]
    fn leaving(&self, slot: usize) -> f32 {
        larger(1.0 - self.plain.own.at(self.slots[slot]), 1e-12)
    }

    /// Brings one slot's line up to date, and returns its best ratio of determinants.
    #[inline(always)]
    fn sweep(&mut self, slot: usize) -> f32 {
        let ((a, b), leaving) = (self.plain.of_swap(self.slots[slot]), self.leaving(slot));
        let (first, second) = self.pending.0.times(-a, -b);
        let (first, second, mut best) = (first as f32, second as f32, Run([f32::MIN; LANES]));
        let Products { slots, gaining, losing, .. } = &mut self.plain;
        for (((tau, a), b), entering) in slots[slot].0.iter_mut().zip(&gaining.0).zip(&losing.0).zip(&self.entering.0) {
            let next = each(|i| first.mul_add(a.0[i], second.mul_add(b.0[i], tau.0[i])));
            best = each(|i| larger(ratio(leaving, entering.0[i], next.0[i]), best.0[i]));
            *tau = next;
        }
        best.largest()
    }

    /// Likewise for A and I, returning the best fall of the trace.
    #[inline(always)]
    fn sweep_with_loss(&mut self, slot: usize) -> f32 {
        self.sweep(slot);
        let (row, leaving, (update, between)) = (self.slots[slot], self.leaving(slot), self.pending);
        let (plain, Some(loss)) = (&self.plain, &mut self.loss) else { return f32::MIN };
        let ((a, b), (c, d)) = (plain.of_swap(row), loss.of_swap(row));
        let (first, second) = update.times(-a, -b);
        let (e, f) = between.times(first, second);
        let (third, fourth) = update.times(-c - e, -d - f);
        let [p, q, r, s] = [first, second, third, fourth].map(|factor| factor as f32);
        let (own, mut best) = (loss.own.at(row), Run([f32::MIN; LANES]));
        for (at, pi) in loss.slots[slot].0.iter_mut().enumerate() {
            let (a, b, c, d) = (loss.gaining.0[at], loss.losing.0[at], plain.gaining.0[at], plain.losing.0[at]);
            let next = each(|i| p.mul_add(a.0[i], q.mul_add(b.0[i], r.mul_add(c.0[i], s.mul_add(d.0[i], pi.0[i])))));
            let (entering, tau, slopes) = (self.entering.0[at], plain.slots[slot].0[at], loss.own.0[at]);
            best = each(|i| larger(fall([leaving, entering.0[i], tau.0[i]], [own, slopes.0[i], next.0[i]]), best.0[i]));
            *pi = next;
        }
        best.largest()
    }

    /// Makes `found` the best swap for `slot`, if one is better than it with its noise.
    #[inline(always)]
    fn consider(
        &self,
        slot: usize,
        found: &mut (f32, Option<(usize, usize)>),
        most_noise: f32,
        noise: &mut impl FnMut() -> f32,
    ) {
        if self.scores[slot] + most_noise <= found.0 {
            return;
        }
        let (own, leaving) = (self.slots[slot], self.leaving(slot));
        for (at, (entering, tau)) in self.entering.0.iter().zip(&self.plain.slots[slot].0).enumerate() {
            let scores = match &self.loss {
                None => each(|i| ratio(leaving, entering.0[i], tau.0[i])),
                Some(loss) => {
                    let (own, slopes, pi) = (loss.own.at(own), loss.own.0[at], loss.slots[slot].0[at]);
                    each(|i| fall([leaving, entering.0[i], tau.0[i]], [own, slopes.0[i], pi.0[i]]))
                }
            };
            let least = found.0 - most_noise;
            if scores.0.iter().fold(false, |any, &score| any | (score >= least)) {
                for (row, &score) in (at * LANES..).zip(&scores.0).filter(|&(row, &score)| score >= least && row != own)
                {
                    let key = score + noise();
                    if key > found.0 {
                        *found = (key, Some((slot, row)));
                    }
                }
            }
        }
    }

    /// The first row from `from` on, round the end, that can take `slot` and leave at least the ratio
    /// `least` of the determinant. Only valid after `best`.
    pub fn passable(&self, slot: usize, from: usize, least: f32) -> Option<usize> {
        let (leaving, line, rows) = (self.leaving(slot), &self.plain.slots[slot], self.walker.rows.nrows());
        let passes =
            |&row: &usize| leaving * self.entering.at(row) + line.at(row).powi(2) > least && row != self.slots[slot];
        (from..rows).chain(0..from).find(passes)
    }

    /// Puts `row` in `slot`, and returns the rise of φ. `None` if that is too close to singular.
    pub fn swap(&mut self, slot: usize, row: usize) -> Option<f64> {
        let [gaining, losing] = &mut self.crosses;
        self.walker.image(row, gaining);
        self.walker.image(self.slots[slot], losing);
        let pair = self.walker.pair_of_images(gaining, losing);
        let (gain, trace) = (pair.gain(1.0), self.walker.loss.as_ref().map_or(0.0, |loss| loss.trace));
        if 1.0 + (Pair { loss: None, ..pair }).gain(1.0) < 0.5 * f64::from(LEAST_RATIO) || !gain.is_finite() {
            return None;
        }
        let Trio { gaining: a, losing: b, both } = pair.loss.unwrap_or_default();
        self.pending = (pair.update(1.0), Trio { gaining: a * trace, losing: b * trace, both: both * trace });
        self.walker.move_inverse(pair, 1.0, gaining, losing);
        self.slots[slot] = row;
        wide(
            #[inline(always)]
            || self.begin_swap(slot),
        );
        Some(if self.loss.is_some() { -(self.walker.rows.ncols() as f64) * (-gain).ln_1p() } else { gain.ln_1p() })
    }

    /// Finds the lines of the swapped rows, and brings each row's products with itself up to date.
    #[inline(always)]
    fn begin_swap(&mut self, slot: usize) {
        let single = |trio: Trio| [trio.gaining as f32, trio.both as f32, trio.losing as f32];
        let times = |[p, q, r]: [f32; 3], a: Run, b: Run| {
            (each(|i| p * a.0[i] + q * b.0[i]), each(|i| q * a.0[i] + r * b.0[i]))
        };
        let (update, between, plain) = (single(self.pending.0), single(self.pending.1), &mut self.plain);
        plain.begin_swap(slot, &self.terms, [&self.crosses[0].image, &self.crosses[1].image]);
        for ((own, &a), &b) in plain.own.0.iter_mut().zip(&plain.gaining.0).zip(&plain.losing.0) {
            let (first, second) = times(update, a, b);
            *own = each(|i| own.0[i] - first.0[i] * a.0[i] - second.0[i] * b.0[i]);
        }
        let Some(loss) = &mut self.loss else { return };
        loss.begin_swap(slot, &self.terms, [&self.crosses[0].loss_image, &self.crosses[1].loss_image]);
        for (at, own) in loss.own.0.iter_mut().enumerate() {
            let (first, second) = times(update, plain.gaining.0[at], plain.losing.0[at]);
            let ((e, f), c, d) = (times(between, first, second), loss.gaining.0[at], loss.losing.0[at]);
            *own = each(|i| own.0[i] + first.0[i] * (e.0[i] - 2.0 * c.0[i]) + second.0[i] * (f.0[i] - 2.0 * d.0[i]));
        }
    }
}

/// What a swap multiplies det G by.
#[inline(always)]
fn ratio(leaving: f32, entering: f32, tau: f32) -> f32 {
    tau.mul_add(tau, leaving * entering)
}

/// What a swap takes off the trace, from the arguments of `ratio` and their likes under the loss.
#[inline(always)]
fn fall([leaving, entering, tau]: [f32; 3], [losing, gaining, both]: [f32; 3]) -> f32 {
    let ratio = ratio(leaving, entering, tau);
    let fall = (gaining * leaving - losing * entering + 2.0 * tau * both) / ratio;
    if ratio > LEAST_RATIO { fall } else { f32::MIN }
}
