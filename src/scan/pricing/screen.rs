//! An upper bound on the price of each row of a batch, with the kernel's rounding allowed for.

use std::sync::OnceLock;

use super::factors::FactorScreen;
use super::kernel::{Isa, Precision, Triangle};
use super::lanes::{Coordinate, Margin};
use super::panels;
use crate::design::basis::{ALLOWANCE, Relation};
use crate::design::indicators::Indicators;
use crate::design::linalg::{self, Matrix, ROUNDOFF, Vector};
use crate::design::sensitivity::SensitivityFunction;
use crate::design::sides::Side;
use crate::io::batch::{BATCH_ROWS, Batch};
use crate::model::scan::Stage;

const SINGLE_ROUNDOFF: f64 = f32::EPSILON as f64 / 2.0;
/// Single precision is used while its relative error in a row's length is below this.
const MAX_SINGLE_ERROR: f64 = 0.003;
/// The bound on the error is of the first order. This factor covers the higher ones.
const ERROR_SAFETY: f64 = 1.5;

pub struct Screen<'a> {
    function: &'a SensitivityFunction,
    isa: Isa,
    /// The kernel for rows with the codes of their factors, and that for written terms, which is packed once it is needed.
    of_factors: Option<FactorScreen>,
    of_terms: OnceLock<(Triangle, Margin)>,
}

impl<'a> Screen<'a> {
    pub fn new(function: &'a SensitivityFunction, isa: Isa, indicators: Option<&Indicators>) -> Self {
        let of_factors = indicators.and_then(|indicators| FactorScreen::new(function, indicators));
        Self { function, isa, of_factors, of_terms: OnceLock::new() }
    }

    /// How far the batches that it is given must be taken.
    pub fn stage(&self) -> Stage {
        if self.of_factors.is_some() { Stage::Coded } else { Stage::Terms }
    }

    fn squares(&self, batch: &Batch, out: &mut [f64; BATCH_ROWS]) {
        if let Some(of_factors) = self.of_factors.as_ref().filter(|_| batch.unwritten.is_some()) {
            return of_factors.squares(batch, out);
        }
        let (triangle, margin) = self.of_terms.get_or_init(|| self.packed());
        triangle.squares(batch, *margin, out);
    }

    fn packed(&self) -> (Triangle, Margin) {
        let Self { function, isa, .. } = *self;
        let whitening = &function.whitening;
        let n = whitening.rank();
        // Each term is divided by its reach, which keeps it far from overflow in single precision.
        let reaches = function.reaches();
        let coordinate =
            |j: usize| Coordinate { slot: whitening.kept[j], shift: whitening.shift[j], scale: reaches[j].recip() };
        let lower = Matrix::from_fn(n, n, |i, j| function.screen[(i, j)] * reaches[j]);

        let amplification = Triangle::has_panels(isa, n).then(|| absolute_norm(&lower));
        let errors_with = |roundoff: f64| Errors::of(function, amplification, roundoff);
        let single_will_do = isa.has_single_precision() && errors_with(SINGLE_ROUNDOFF).usual() < MAX_SINGLE_ERROR;
        let (precision, roundoff) =
            if single_will_do { (Precision::Single, SINGLE_ROUNDOFF) } else { (Precision::Double, ROUNDOFF) };
        let triangle = Triangle::new(isa, precision, (0..n).map(coordinate).collect(), lower);
        (triangle, errors_with(roundoff).margin())
    }

    /// A bound on each row's scaled price. It is infinite for those that break a relation, and only for those.
    pub fn bounds<'o>(&self, batch: &Batch, out: &'o mut [f64; BATCH_ROWS]) -> &'o [f64] {
        self.squares(batch, out);
        mark_broken(&self.function.basis.relations, batch, out);
        self.scale(batch, 0.0, out);
        &out[..batch.len()]
    }

    /// [`Self::bounds`] for rounded rows, which break no relation and whose terms may be off by these `errors`.
    pub fn bounds_of_sketch<'o>(&self, batch: &Batch, errors: &[f64], out: &'o mut [f64; BATCH_ROWS]) -> &'o [f64] {
        self.squares(batch, out);
        let effect = self.function.effect_of_errors(errors);
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                for bound in &mut out[..batch.len()] {
                    *bound = (bound.sqrt() + effect).powi(2);
                }
            },
        );
        self.scale(batch, self.function.scales.columns.cost.map_or(0.0, |slot| errors[slot]), out);
        &out[..batch.len()]
    }

    /// The costs in `batch` may be too high by `cost_error`.
    fn scale(&self, batch: &Batch, cost_error: f64, bounds: &mut [f64]) {
        let scales = &self.function.scales;
        let side = |at: usize| scales.columns.read(|slot| batch.column(slot)[at]);
        scales.apply(bounds, (0..batch.len()).map(side).map(|side| Side { cost: side.cost - cost_error, ..side }));
    }
}

/// The kernel's ‖W·z‖ is off by at most `of_image`·‖W·z‖ + `of_row`·‖z‖.
struct Errors {
    of_image: f64,
    of_row: f64,
}

impl Errors {
    /// If the kernel measures each row, `amplification` is a bound on ‖|W|·|z|‖/‖z‖. Otherwise the error is that of a
    /// row which has every term at its reach, and with many terms that is far too much.
    fn of(function: &SensitivityFunction, amplification: Option<f64>, roundoff: f64) -> Self {
        let Some(amplification) = amplification else {
            return Self { of_image: function.screen_error(roundoff), of_row: 0.0 };
        };
        let n = function.whitening.rank();
        Self {
            of_image: function.screen_error(0.0) + n as f64 * roundoff,
            of_row: panels::roundings(n) as f64 * roundoff * amplification,
        }
    }

    /// The relative error for most rows. They are about as long as their images, since each term is divided by its reach.
    fn usual(&self) -> f64 {
        self.of_image + self.of_row
    }

    fn margin(&self) -> Margin {
        let error = ERROR_SAFETY * self.of_image;
        let on_image = if error < 0.5 { (1.0 - error).recip() } else { f64::INFINITY };
        Margin { on_image, on_row: ERROR_SAFETY * self.of_row * on_image }
    }
}

/// A bound on the spectral norm of |`matrix`|, by Collatz and Wielandt: no eigenvalue of a matrix A without negative
/// entries is above the largest (A·v)ᵢ/vᵢ, for any positive v.
fn absolute_norm(matrix: &Matrix) -> f64 {
    /// Steps of the power method, which bring the bound close to the norm.
    const STEPS: usize = 3;
    let absolute = matrix.abs();
    let mut vector = Vector::repeat(matrix.ncols(), 1.0);
    let mut square = f64::INFINITY;
    for _ in 0..STEPS {
        let image = absolute.tr_mul(&(&absolute * &vector));
        let ratios = image.component_div(&vector);
        if ratios.iter().all(|ratio| ratio.is_finite()) {
            square = square.min(ratios.max());
        }
        vector = image.normalize();
    }
    square.sqrt()
}

/// Sets `out` to infinity for each row that breaks one of the `relations`.
pub fn mark_broken(relations: &[Relation], batch: &Batch, out: &mut [f64]) {
    if relations.is_empty() {
        return;
    }
    let mut residuals = vec![0.0; batch.len()];
    let mut tolerances = vec![0.0; batch.len()];
    for relation in relations {
        residuals.fill(0.0);
        tolerances.fill(relation.tolerance);
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                for part in &relation.parts {
                    let sums = residuals.iter_mut().zip(&mut tolerances);
                    for ((residual, tolerance), x) in sums.zip(&*batch.term(part.term)) {
                        *residual += part.coefficient * x;
                        *tolerance += part.tolerance * x.abs();
                    }
                }
                for ((bound, residual), tolerance) in out.iter_mut().zip(&residuals).zip(&tolerances) {
                    *bound = if residual.abs() > ALLOWANCE * tolerance { f64::INFINITY } else { *bound };
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::design::basis::Basis;
    use crate::design::rows::Rows;
    use crate::design::whitening::Whitening;

    /// An intercept, a timestamp and terms of wildly different sizes. The last term is within the ratio
    /// `closeness` of the one before it.
    fn awkward_rows(n: usize, closeness: f64) -> Rows {
        let mut random = rand_pcg::Pcg64::seed_from_u64(n as u64);
        let mut rows = Rows::new(n);
        for id in 0..BATCH_ROWS as u64 {
            let unit = |j: usize| 1e9f64.powi(j as i32 % 7 - 3);
            let mut row: Vec<f64> = (0..n).map(|j| random.random_range(-1.0..1.0) * unit(j)).collect();
            row[0] = 1.0;
            if n > 2 {
                row[1] = 1.7e9 + row[1] * 1e18;
            }
            if n > 3 {
                row[n - 1] = row[n - 2] * (1.0 + closeness * random.random::<f64>());
            }
            rows.push(id, row);
        }
        rows
    }

    fn uneven_prices(rows: &Rows) -> SensitivityFunction {
        let n = rows.width;
        let basis = Basis::fit(rows, &vec![0.0; n], &[]);
        assert_eq!(basis.rank(), n);
        let whitening = Whitening::fit(rows.iter(), &basis.kept, true).unwrap();
        let mut random = rand_pcg::Pcg64::seed_from_u64(0);
        let factor = Matrix::from_fn(n, n, |i, j| f64::from(i == j) + random.random_range(-0.05..0.05));
        SensitivityFunction::new(basis, whitening, factor, 0.0).unwrap()
    }

    /// The first `len` of `rows`, with NaN after them.
    fn batch_of(rows: &Rows, len: usize) -> Batch {
        let mut batch = Batch::new(rows.width, BATCH_ROWS);
        batch.values_mut().fill(f64::NAN);
        batch.begin(0, len);
        for term in 0..rows.width {
            for (slot, value) in batch.column_mut(term).iter_mut().zip(rows.column(term)) {
                *slot = value;
            }
        }
        batch
    }

    fn assert_bounds_are_close(rows: &Rows, isa: Isa) {
        let function = uneven_prices(rows);
        let prices = function.prices(rows.iter());
        let screen = Screen::new(&function, isa, None);
        let lengths: Vec<usize> = if rows.width <= 50 { (0..=65).collect() } else { vec![0, 1, 65] };
        for len in lengths.into_iter().chain([BATCH_ROWS]) {
            let bounds = screen.bounds(&batch_of(rows, len), &mut [0.0; BATCH_ROWS]).to_vec();
            assert_eq!(bounds.len(), len);
            for (bound, price) in bounds.iter().zip(&prices) {
                assert!(bound >= price && *bound <= price * 1.02, "{isa:?}, n = {}: {bound} for {price}", rows.width);
            }
        }
    }

    #[test]
    fn every_kernel_bounds_the_exact_price_closely_at_every_length() {
        for isa in Isa::available() {
            println!("this processor runs {}", isa.name);
            for n in [1, 2, 3, 4, 5, 27, 28, 29, 30, 50, 65, 96, 97, 203] {
                assert_bounds_are_close(&awkward_rows(n, 1.0), isa);
                assert_bounds_are_close(&awkward_rows(n, 1e-7), isa);
            }
        }
    }
}
