//! The price of any row under one set of weights.

use serde::{Deserialize, Serialize};

use super::basis::Basis;
use super::linalg::{self, Matrix, NARROW, ROUNDOFF, Vector};
use super::scales::PriceScales;
use super::whitening::Whitening;

/// Exact prices are worked out for this many rows at a time. With products of one shape, a row's price does not depend
/// on the rows beside it, down to its last bit.
pub const PRICED_TOGETHER: usize = 96;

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
    /// Under quotas or a budget, a pass lists and bounds prices that are scaled by these.
    pub scales: PriceScales,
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
        let screen = linalg::multiply(&root, &whitening.lower);
        let screen_inverse = linalg::lower_inverse(&screen)?;
        let condition = (root.abs() * (whitening.lower.abs() * linalg::row_lengths(&screen_inverse))).norm();
        Some(Self { basis, whitening, factor, screen, screen_inverse, condition, scales: PriceScales::default() })
    }

    /// The exact prices of `rows` that break no relation. An overflow gives `f64::MAX`.
    pub fn prices<'r>(&self, rows: impl Iterator<Item = &'r [f64]>) -> Vec<f64> {
        let rows: Vec<&[f64]> = rows.collect();
        let mut prices = vec![0.0; rows.len()];
        linalg::for_each(rows.chunks(PRICED_TOGETHER).zip(prices.chunks_mut(PRICED_TOGETHER)), |(rows, prices)| {
            prices.copy_from_slice(&prices_of(&self.coordinates(rows)));
        });
        prices
    }

    /// The prices of `rows` on the scale that a pass lists them on.
    pub fn scaled_prices<'r>(&self, rows: impl Iterator<Item = &'r [f64]> + Clone) -> Vec<f64> {
        let mut prices = self.prices(rows.clone());
        self.scales.apply(&mut prices, rows.map(|row| self.scales.columns.of(row)));
        prices
    }

    /// For each of up to [`PRICED_TOGETHER`] `rows`, a row whose squared length is its price.
    pub fn coordinates(&self, rows: &[&[f64]]) -> Matrix {
        let whitened = whiten_together(&self.whitening, rows);
        let mapped = match whitened.ncols() {
            ..=NARROW => linalg::multiply(&whitened, &self.factor.transpose()),
            _ => linalg::map_rows(&whitened, &self.factor),
        };
        if rows.len() == PRICED_TOGETHER { mapped } else { mapped.rows(0, rows.len()).into_owned() }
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

/// The coordinates of some `rows`, which are repeated until there are [`PRICED_TOGETHER`].
pub(super) fn whiten_together(whitening: &Whitening, rows: &[&[f64]]) -> Matrix {
    whitening.apply(&rows.iter().copied().cycle().take(PRICED_TOGETHER).collect::<Vec<_>>())
}

/// The prices of rows that have these `coordinates`.
pub fn prices_of(coordinates: &Matrix) -> Vec<f64> {
    // `min` also turns the NaN of an overflow into the largest price.
    linalg::row_squares(coordinates).into_iter().map(|square| square.min(f64::MAX)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::rows::Rows;
    use crate::design::testing::{random_matrix, sensitivity_of};

    #[test]
    fn a_price_does_not_depend_on_the_rows_beside_it() {
        for n in [1, 2, 3, 5, 8, 29, 64, 65, 130, 300] {
            let rows = Rows::from_matrix(&random_matrix(2 * n + PRICED_TOGETHER, n, 0));
            let function = SensitivityFunction { factor: random_matrix(n, n, 1), ..sensitivity_of(&rows, false) };
            let together = function.prices(rows.iter());
            let from_the_second = linalg::with_threads(3, || function.prices(rows.iter().skip(1)));
            assert_eq!(from_the_second, together[1..], "{n}");
            assert_eq!(function.prices(rows.iter().skip(50).take(1)), together[50..=50], "{n}");
        }
    }
}
