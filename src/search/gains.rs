//! What the best swap into a design would gain, for many rows at once.
//!
//! All the products that a swap depends on are linear in the entering row. So one matrix product in single precision
//! gives them for a whole chunk of rows. The results only choose the rows that are looked at more closely.

use nalgebra::DMatrix;

use super::lanes::larger;
use super::neighbourhood::LEAST_RATIO;
use crate::geometry::design_problem::DesignProblem;
use crate::geometry::linalg::{self, Matrix, View, simd_dispatch};
use crate::geometry::objective::Evaluation;

/// The rows whose products stay in the cache together.
const CHUNK_ROWS: usize = 192;
/// A picked row whose leverage is this close to 1 is the only one to span some direction.
const LEVERAGE_TOLERANCE: f64 = 1e-6;

/// One value for each row of a chunk.
type Chunk = [f32; CHUNK_ROWS];

pub struct SwapGains {
    /// A row times this gives its τ with each pick, and coordinates whose squares add up to its leverage.
    tau: Form,
    /// The same for π, which is scaled to a trace of 1.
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
        let images = linalg::product(linalg::view(&mapped), linalg::view(root));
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
    /// The gains for the design that has these rows of `problem` in its slots, unless that is singular.
    pub fn new(problem: &DesignProblem, slots: &[usize]) -> Option<Self> {
        Some(Self::at(problem, slots, &problem.evaluate_picks(slots)?))
    }

    /// The same for a design that may have other picks too, and has this `evaluation`.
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
    pub fn offers(&self, rows: View<'_, f32>) -> Vec<Offer> {
        let mut offers = Vec::with_capacity(rows.nrows());
        let mut products = [Vec::new(), Vec::new()];
        for first in (0..rows.nrows()).step_by(CHUNK_ROWS) {
            let chunk = rows.subrows(first, CHUNK_ROWS.min(rows.nrows() - first));
            let (gains, prices) = simd_dispatch(
                #[inline(always)]
                || self.gains_and_prices(chunk, &mut products),
            );
            offers.extend((0..chunk.nrows()).map(|row| Offer { gain: gains[row], price: prices[row] }));
        }
        offers
    }

    /// The formulas are those of the [`SwapTable`](super::swap_table::SwapTable).
    #[inline(always)]
    fn gains_and_prices(&self, rows: View<'_, f32>, [taus, pis]: &mut [Vec<Chunk>; 2]) -> (Chunk, Chunk) {
        let leverages = self.tau.apply(rows, taus);
        let mut gains = [-1.0; CHUNK_ROWS];
        let picks = self.tau.of_picks.iter().map(|leverage| larger(1.0 - leverage, 0.0)).zip(&*taus);
        let Some(pi_form) = &self.pi else {
            for (leaving, tau) in picks {
                for row in 0..CHUNK_ROWS {
                    let ratio = tau[row].mul_add(tau[row], leaving * (1.0 + leverages[row]));
                    gains[row] = larger(ratio - 1.0, gains[row]);
                }
            }
            return (gains, leverages);
        };
        let slopes = pi_form.apply(rows, pis);
        for ((leaving, tau), (leaving_slope, pi)) in picks.zip(pi_form.of_picks.iter().zip(&*pis)) {
            for row in 0..CHUNK_ROWS {
                let entering = 1.0 + leverages[row];
                let ratio = tau[row].mul_add(tau[row], leaving * entering);
                let fall = (slopes[row] * leaving - leaving_slope * entering + 2.0 * tau[row] * pi[row]) / ratio;
                let gain = if ratio > LEAST_RATIO { self.rank as f32 * fall } else { -1.0 };
                gains[row] = larger(gain, gains[row]);
            }
        }
        (gains, slopes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::objective::Family;
    use crate::geometry::testing::{assert_close, problems};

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
                let offers = SwapGains::new(&problem, &slots).unwrap().offers(linalg::view(&singles));
                for (row, offer) in offers.iter().enumerate() {
                    let best = (0..slots.len()).map(|slot| gain_of(slot, row)).fold(-1.0, f64::max);
                    assert_close(offer.gain.into(), best, 0.01 * (1.0 + best.abs()));
                }
            }
        }
    }
}
