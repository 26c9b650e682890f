//! The price of any row under one set of weights.

use serde::{Deserialize, Serialize};

use super::basis::Basis;
use super::linalg::{self, Matrix, ROUNDOFF, Vector, add_scaled};
use super::whitening::Whitening;

/// A row's price is ‖factor·y‖² for its whitened coordinates y, or infinite if it breaks a relation.
///
/// The *screen* is the same function as one triangular map, which the kernel applies at half the
/// cost. Its squared length is at least the price, and the ledger's bounds are bounds on it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SensitivityFunction {
    pub basis: Basis,
    pub whitening: Whitening,
    pub factor: Matrix,
    /// A lower triangular map of the shifted terms.
    pub screen: Matrix,
    pub(super) screen_inverse: Matrix,
    /// How far cancellation can magnify the rounding errors of the screen.
    pub condition: f64,
}

impl SensitivityFunction {
    /// `ridge` is added to the screen, so that the rows under a bound fill a bounded ellipsoid even
    /// where `factor` is nearly singular.
    pub fn new(basis: Basis, whitening: Whitening, factor: Matrix, ridge: f64) -> Option<Self> {
        let n = whitening.rank();
        let root = if ridge > 0.0 {
            linalg::lower_root(&linalg::stacked(&factor, &(Matrix::identity(n, n) * ridge.sqrt())))
        } else {
            linalg::lower_root(&factor)
        };
        let screen = &root * &whitening.lower;
        let screen_inverse = linalg::lower_inverse(&screen)?;
        let condition = linalg::componentwise_condition(&(root.abs() * whitening.lower.abs()), &screen_inverse);
        Some(Self { basis, whitening, factor, screen, screen_inverse, condition })
    }

    /// The exact prices of single rows.
    pub fn exact(&self) -> ExactPrices<'_> {
        let n = self.whitening.rank();
        ExactPrices { function: self, whitened: vec![0.0; n], mapped: vec![0.0; n] }
    }

    /// The largest size of each shifted term among rows whose screen is at most 1.
    pub fn reaches(&self) -> Vector {
        linalg::row_lengths(&self.screen_inverse)
    }

    /// The most by which the screen's length changes if each term is off by up to its one of `errors`.
    pub fn effect_of_errors(&self, errors: &[f64]) -> f64 {
        let Whitening { kept, shift, .. } = &self.whitening;
        let mut effects = vec![0.0; kept.len()];
        for (j, (&term, shift)) in kept.iter().zip(shift).enumerate() {
            let error = errors[term] + shift.abs() * errors[0];
            for (effect, weight) in effects.iter_mut().zip(linalg::column(&self.screen, j)).skip(j) {
                *effect += weight.abs() * error;
            }
        }
        let effect = linalg::length(effects.iter()) * (1.0 + 4.0 * self.screen_error(0.0));
        if effects.iter().all(|effect| effect.is_finite()) { effect } else { f64::INFINITY }
    }

    /// A bound on the relative error of the screen's length, in arithmetic of this unit roundoff.
    pub fn screen_error(&self, roundoff: f64) -> f64 {
        (self.whitening.rank() + 4) as f64 * (roundoff + 2.0 * ROUNDOFF) * self.condition
    }
}

/// A sensitivity function with the room that it needs to price a row.
pub struct ExactPrices<'a> {
    pub function: &'a SensitivityFunction,
    whitened: Vec<f64>,
    mapped: Vec<f64>,
}

impl ExactPrices<'_> {
    /// The price of a row that breaks no relation. An overflow gives `f64::MAX`.
    pub fn of(&mut self, row: &[f64]) -> f64 {
        let Self { function, whitened, mapped } = self;
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                function.whitening.apply(row, whitened);
                mapped.fill(0.0);
                for (j, &y) in whitened.iter().enumerate() {
                    add_scaled(mapped, y, linalg::column(&function.factor, j));
                }
                // `min` also turns the NaN of an overflow into the largest price.
                mapped.iter().map(|x| x * x).sum::<f64>().min(f64::MAX)
            },
        )
    }

    /// The vector whose squared length is the price that was last worked out.
    pub fn coordinates(&self) -> &[f64] {
        &self.mapped
    }

    pub fn of_all<'r>(&mut self, rows: impl Iterator<Item = &'r [f64]>) -> Vec<f64> {
        rows.map(|row| self.of(row)).collect()
    }
}
