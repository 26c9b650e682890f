//! What the best swap into a design would gain, for many rows at once.
//!
//! All the products that a swap depends on are linear in the entering row. So one matrix product in single precision
//! gives them for a whole chunk of rows. The results only choose the rows that are looked at more closely.

use nalgebra::DMatrix;

use super::admission::Admission;
use super::lanes::larger;
use super::neighbourhood::LEAST_RATIO;
use crate::design::design_problem::DesignProblem;
use crate::design::linalg::{self, Matrix, View, simd_dispatch};
use crate::design::objective::Evaluation;

/// The rows whose products stay in the cache together.
const CHUNK_ROWS: usize = 192;
/// A picked row whose leverage is this close to 1 is the only one to span some direction.
const LEVERAGE_TOLERANCE: f64 = 1e-6;

/// One value for each row of a chunk.
type Chunk = [f32; CHUNK_ROWS];

pub struct SwapGains {
    /// A row times this gives its τ with each pick, and coordinates whose squares add up to its leverage.
    tau: Form,
    /// For a trace, the form that gives π, which is scaled to a trace of 1.
    pi: Option<Form>,
    rank: usize,
}

/// A quadratic form yᵀAy′, prepared for products of many rows with the picks and with themselves.
struct Form {
    /// A·y for each pick, and then a root of A unless those serve as one.
    columns: DMatrix<f32>,
    /// The product of each pick with itself.
    of_picks: Vec<f32>,
    /// Where the root starts among the columns.
    first_of_root: usize,
}

/// What one row offers a design.
#[derive(Clone, Copy)]
pub struct Offer {
    /// The gain of its best swap, as the rise of φ to the first order. Below −1, a gain counts as −1.
    pub gain: f32,
    /// Its price under the design, up to a factor that all rows share.
    pub price: f32,
}

impl Form {
    /// The form ‖root·y‖².
    fn new(root: &Matrix, picks: &Matrix, may_be_basis: bool) -> Self {
        let mapped = linalg::map_rows(picks, root);
        let of_picks = linalg::row_squares(&mapped);
        let images = linalg::multiply(&mapped, root);
        let is_basis = may_be_basis && of_picks.iter().all(|leverage| 1.0 - leverage < LEVERAGE_TOLERANCE);
        let lines = if is_basis { images } else { linalg::stacked(&images, root) };
        Self {
            columns: lines.transpose().map(|entry| entry as f32),
            of_picks: of_picks.iter().map(|&product| product as f32).collect(),
            first_of_root: if is_basis { 0 } else { picks.nrows() },
        }
    }

    /// Fills `products` with a chunk for each column, and returns the product of each row with itself.
    #[inline(always)]
    fn apply(&self, rows: View<'_, f32>, products: &mut Vec<Chunk>) -> Chunk {
        products.resize(self.columns.ncols(), [0.0; CHUNK_ROWS]);
        linalg::write_product(rows, linalg::view(&self.columns), products.as_flattened_mut(), CHUNK_ROWS);
        let mut squares = [0.0; CHUNK_ROWS];
        for coordinates in &products[self.first_of_root..] {
            for (square, coordinate) in squares.iter_mut().zip(coordinates) {
                *square = coordinate.mul_add(*coordinate, *square);
            }
        }
        squares
    }
}

impl SwapGains {
    /// The gains for a design that has these rows of `problem` in its slots, and this `evaluation`.
    pub fn at(problem: &DesignProblem, slots: &[usize], evaluation: &Evaluation) -> Self {
        let rank = problem.rank();
        let picks = problem.rows.select_rows(slots);
        let loss_root = problem.objective.loss().map(|_| evaluation.factor() / (rank as f64).sqrt());
        Self {
            tau: Form::new(&evaluation.inverse_root, &picks, slots.len() == rank),
            pi: loss_root.map(|root| Form::new(&root, &picks, false)),
            rank,
        }
    }

    /// The offer of each of `rows`, which are in the coordinates of the problem.
    pub fn offers(&self, rows: View<'_, f32>, admission: Option<&Admission>) -> Vec<Offer> {
        let mut offers = Vec::with_capacity(rows.nrows());
        let mut products = [Vec::new(), Vec::new()];
        for (first, chunk) in chunks_of(rows) {
            let mut best = [-1.0; CHUNK_ROWS];
            let prices = self.for_each_slot(
                chunk,
                admission.zip(Some(first)),
                &mut products,
                #[inline(always)]
                |_, gains| {
                    for (best, &gain) in best.iter_mut().zip(gains) {
                        *best = larger(gain, *best);
                    }
                },
            );
            offers.extend((0..chunk.nrows()).map(|row| Offer { gain: best[row], price: prices[row] }));
        }
        offers
    }

    /// For each slot in turn, the positions of the `count` of `rows` whose swaps into it gain most.
    pub fn best_for_each_slot(&self, rows: View<'_, f32>, admission: Option<&Admission>, count: usize) -> Vec<usize> {
        let mut leaders = vec![Leaders { count, least: f32::MIN, rows: Vec::new() }; self.tau.of_picks.len()];
        let mut products = [Vec::new(), Vec::new()];
        for (first, chunk) in chunks_of(rows) {
            self.for_each_slot(
                chunk,
                admission.zip(Some(first)),
                &mut products,
                #[inline(always)]
                |slot, gains| leaders[slot].offer(first, &gains[..chunk.nrows()]),
            );
        }
        leaders.iter_mut().for_each(Leaders::trim);
        leaders.into_iter().flat_map(|of_slot| of_slot.rows).map(|(_, row)| row).collect()
    }

    /// Hands `take` each slot with the gains of its swaps for `rows`, and returns the prices of those. Any `admission`
    /// comes with the position of the first of them.
    ///
    /// The formulas are those of the [`SwapTable`](super::swap_table::SwapTable).
    #[inline(always)]
    fn for_each_slot(
        &self,
        rows: View<'_, f32>,
        admission: Option<(&Admission, usize)>,
        [taus, pis]: &mut [Vec<Chunk>; 2],
        mut take: impl FnMut(usize, &Chunk),
    ) -> Chunk {
        simd_dispatch(
            #[inline(always)]
            || {
                let leverages = self.tau.apply(rows, taus);
                let mut gains = [0.0; CHUNK_ROWS];
                let mut take = inlined(
                    #[inline(always)]
                    |slot: usize, gains: &mut Chunk| {
                        if let Some((admission, first)) = admission {
                            admission.judge(slot, first, [1.0, f32::MIN], gains);
                        }
                        take(slot, gains);
                    },
                );
                let picks =
                    self.tau.of_picks.iter().map(|leverage| larger(1.0 - leverage, 0.0)).zip(&*taus).enumerate();
                let Some(pi_form) = &self.pi else {
                    for (slot, (leaving, tau)) in picks {
                        for row in 0..CHUNK_ROWS {
                            gains[row] = tau[row].mul_add(tau[row], leaving * (1.0 + leverages[row])) - 1.0;
                        }
                        take(slot, &mut gains);
                    }
                    return leverages;
                };
                let slopes = pi_form.apply(rows, pis);
                for ((slot, (leaving, tau)), (leaving_slope, pi)) in picks.zip(pi_form.of_picks.iter().zip(&*pis)) {
                    for row in 0..CHUNK_ROWS {
                        let entering = 1.0 + leverages[row];
                        let ratio = tau[row].mul_add(tau[row], leaving * entering);
                        let fall =
                            (slopes[row] * leaving - leaving_slope * entering + 2.0 * tau[row] * pi[row]) / ratio;
                        gains[row] = if ratio > LEAST_RATIO { self.rank as f32 * fall } else { f32::MIN };
                    }
                    take(slot, &mut gains);
                }
                slopes
            },
        )
    }
}

/// A closure can be given an attribute only where it is an argument.
#[inline(always)]
fn inlined<F: FnMut(usize, &mut Chunk)>(closure: F) -> F {
    closure
}

/// The chunks of `rows`, each with the position of its first row.
fn chunks_of(rows: View<'_, f32>) -> impl Iterator<Item = (usize, View<'_, f32>)> {
    let firsts = (0..rows.nrows()).step_by(CHUNK_ROWS);
    firsts.map(move |first| (first, rows.subrows(first, CHUNK_ROWS.min(rows.nrows() - first))))
}

/// The rows of the highest gains so far: `count` of them, and until the next trimming some more.
#[derive(Clone)]
struct Leaders {
    count: usize,
    least: f32,
    rows: Vec<(f32, usize)>,
}

impl Leaders {
    /// Considers the `gains` of the rows from `first` on.
    #[inline(always)]
    fn offer(&mut self, first: usize, gains: &[f32]) {
        // Unlike `any`, a fold does not branch on each gain.
        if gains.iter().fold(false, |any, &gain| any | (gain > self.least)) {
            self.rows.extend(gains.iter().copied().zip(first..).filter(|&(gain, _)| gain > self.least));
            if self.rows.len() >= 2 * self.count {
                self.trim();
            }
        }
    }

    fn trim(&mut self) {
        if self.rows.len() > self.count {
            self.least = self.rows.select_nth_unstable_by(self.count, |(a, _), (b, _)| b.total_cmp(a)).1.0;
            self.rows.truncate(self.count);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::objective::Family;
    use crate::design::testing::{assert_close, problems};

    #[test]
    fn the_gains_are_those_of_designs_that_are_factored_afresh() {
        for problem in problems(300, 4, 0) {
            for slots in [vec![0, 1, 2, 3], vec![0, 1, 2, 3, 4, 4, 9]] {
                let value = problem.evaluate_picks(&slots).unwrap().value;
                let gain_of = |slot: usize, row: usize| {
                    let mut swapped = slots.clone();
                    swapped[slot] = row;
                    let rise = problem.evaluate_picks(&swapped).map_or(f64::MIN, |after| after.value - value);
                    match problem.family() {
                        Family::LogDet => rise.exp_m1(),
                        Family::Trace => -4.0 * (-rise / 4.0).exp_m1(),
                    }
                };
                let singles = problem.rows.map(|entry| entry as f32);
                let offers = SwapGains::at(&problem, &slots, &problem.evaluate_picks(&slots).unwrap())
                    .offers(linalg::view(&singles), None);
                for (row, offer) in offers.iter().enumerate() {
                    let best = (0..slots.len()).map(|slot| gain_of(slot, row)).fold(-1.0, f64::max);
                    assert_close(offer.gain.into(), best, 0.01 * (1.0 + best.abs()));
                }
                let leaders = SwapGains::at(&problem, &slots, &problem.evaluate_picks(&slots).unwrap())
                    .best_for_each_slot(linalg::view(&singles), None, 5);
                for (slot, rows) in leaders.chunks(5).enumerate() {
                    let best = linalg::descending(&(0..300).map(|row| gain_of(slot, row)).collect::<Vec<f64>>())[0];
                    assert!(rows.contains(&best));
                }
            }
        }
    }
}
