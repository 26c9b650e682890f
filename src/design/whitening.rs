//! Coordinates in which some rows have the identity as their second moment, so that units and
//! offsets cost no digits.

use serde::{Deserialize, Serialize};

use super::linalg::{self, Matrix, NARROW};
use super::rows::Rows;

/// Where cancellation can magnify errors by more than this, sums carry their rounding errors along.
const COMPENSATED_FROM: f64 = 1e5;
/// The rows that are factored at a time.
const FACTORED_ROWS: usize = 4096;
/// The rows that are mapped at a time, and those of one thread if sums are compensated.
const MAPPED_ROWS: usize = 2048;
const COMPENSATED_ROWS: usize = 32;
/// About so many rows give the centre.
const CENTRING_ROWS: usize = 64;

/// The map y = T·(x − shift·x₀) on the kept terms, with T lower triangular.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Whitening {
    pub kept: Vec<usize>,
    /// Zero unless x₀ is the intercept. Taking a multiple of it off other terms changes no determinant.
    pub shift: Vec<f64>,
    /// T.
    pub lower: Matrix,
    pub(super) compensated: bool,
}

impl Whitening {
    /// The whitening of `rows`, if they have full rank in the terms `kept`.
    pub fn fit<'a>(rows: impl Iterator<Item = &'a [f64]>, kept: &[usize], intercept: bool) -> Option<Self> {
        let rows: Vec<&[f64]> = rows.collect();
        let n = kept.len();
        let is_centred = |term: usize| intercept && kept[0] == 0 && term > 0;
        let shift: Vec<f64> =
            kept.iter().map(|&term| if is_centred(term) { centre(&rows, term) } else { 0.0 }).collect();

        let mut upper = Matrix::zeros(0, n);
        for some in rows.chunks(FACTORED_ROWS) {
            let shifted = shifted_columns(some, kept, &shift).transpose();
            upper = linalg::qr_upper(if upper.is_empty() { shifted } else { linalg::stacked(&upper, &shifted) });
        }
        let root_of_sum = if rows.is_empty() { Matrix::zeros(n, n) } else { upper.transpose() };
        let root_of_mean = root_of_sum / (rows.len() as f64).sqrt();
        let lower = linalg::lower_inverse(&root_of_mean)?;
        // The condition supposes that all errors add up. Those of many terms mostly cancel.
        let cancellation = if n > NARROW { n as f64 } else { 1.0 };
        let compensated = linalg::componentwise_condition(&lower, &root_of_mean) > COMPENSATED_FROM * cancellation;
        Some(Self { kept: kept.to_vec(), shift, lower, compensated })
    }

    pub fn rank(&self) -> usize {
        self.kept.len()
    }

    /// What to add to a log determinant in these coordinates to get it in the user's units.
    pub fn log_det_offset(&self) -> f64 {
        -2.0 * linalg::triangular_log_det(&self.lower)
    }

    /// The coordinates of all `rows`.
    pub fn apply_to_rows(&self, rows: &Rows) -> Matrix {
        self.apply(&rows.iter().collect::<Vec<_>>())
    }

    pub fn apply(&self, rows: &[&[f64]]) -> Matrix {
        let mut all = Matrix::zeros(rows.len(), self.rank());
        if self.rank() == 0 {
            return all;
        }
        for (first, some) in (0..).step_by(MAPPED_ROWS).zip(rows.chunks(MAPPED_ROWS)) {
            if self.compensated {
                all.rows_mut(first, some.len()).tr_copy_from(&self.compensated_columns(some));
                continue;
            }
            let shifted = shifted_columns(some, &self.kept, &self.shift);
            if self.rank() <= NARROW {
                all.rows_mut(first, some.len()).tr_copy_from(&linalg::multiply(&self.lower, &shifted));
            } else {
                let out = &mut all.as_mut_slice()[first..];
                linalg::write_mapped(linalg::view(&shifted).transpose(), &self.lower, out, rows.len());
            }
        }
        all
    }

    /// The coordinates of each of `rows`, as a column.
    fn compensated_columns(&self, rows: &[&[f64]]) -> Matrix {
        let n = self.rank();
        let mut columns = Matrix::zeros(n, rows.len());
        let tasks = rows.chunks(COMPENSATED_ROWS).zip(columns.as_mut_slice().chunks_mut(COMPENSATED_ROWS * n));
        linalg::for_each(tasks, |(rows, columns)| {
            for (row, column) in rows.iter().zip(columns.chunks_mut(n)) {
                linalg::simd_dispatch(
                    #[inline(always)]
                    || self.add_compensated(row, column),
                );
            }
        });
        columns
    }

    /// Carries the rounding error of every sum and product along, which doubles the precision.
    #[inline(always)]
    fn add_compensated(&self, row: &[f64], sums: &mut [f64]) {
        let mut losses = vec![0.0; sums.len()];
        for (j, (&term, shift)) in self.kept.iter().zip(&self.shift).enumerate() {
            let shifted = TwoSum::of(row[term], -shift * row[0]);
            let factors = &linalg::column(&self.lower, j)[j..];
            for ((sum, lost), &factor) in sums[j..].iter_mut().zip(&mut losses[j..]).zip(factors) {
                let product_error = factor.mul_add(shifted.sum, -factor * shifted.sum);
                let next = TwoSum::of(*sum, factor * shifted.sum);
                *sum = next.sum;
                *lost = *lost + next.error + product_error + factor * shifted.error;
            }
        }
        linalg::add_scaled(sums, 1.0, &losses);
    }

    /// `map`, which acts on these coordinates, as a map on the user's kept terms.
    pub fn map_on_terms(&self, map: &Matrix) -> Matrix {
        let mut whole = linalg::multiply(map, &self.lower);
        for i in 0..whole.nrows() {
            let shifted_by: f64 = whole.row(i).iter().zip(&self.shift).map(|(entry, shift)| entry * shift).sum();
            whole[(i, 0)] -= shifted_by;
        }
        whole
    }

    /// The standard error of each kept term's coefficient, from a C with CᵀC = G⁻¹ in these coordinates.
    pub fn standard_errors(&self, inverse_root: &Matrix) -> Vec<f64> {
        let on_terms = self.map_on_terms(inverse_root);
        (0..self.rank()).map(|j| linalg::length(linalg::column(&on_terms, j).iter())).collect()
    }
}

/// x − shift·x₀ on the `kept` terms, as a column for each of `rows`.
fn shifted_columns(rows: &[&[f64]], kept: &[usize], shift: &[f64]) -> Matrix {
    let mut values = Vec::with_capacity(rows.len() * kept.len());
    for row in rows {
        if row.len() == kept.len() {
            // Without the look-up, the loop is vectorised.
            values.extend(row.iter().zip(shift).map(|(x, shift)| x - shift * row[0]));
        } else {
            values.extend(kept.iter().zip(shift).map(|(&term, shift)| row[term] - shift * row[0]));
        }
    }
    Matrix::from_vec(kept.len(), rows.len(), values)
}

/// A middle value of `term`. A row weight scales the intercept with the other terms, so it is divided out.
fn centre(rows: &[&[f64]], term: usize) -> f64 {
    let spaced = rows.iter().step_by(rows.len() / CENTRING_ROWS + 1);
    linalg::median(spaced.filter(|row| row[0] != 0.0).map(|row| row[term] / row[0]).collect())
}

/// A rounded sum and its exact rounding error, by Knuth's method.
struct TwoSum {
    sum: f64,
    error: f64,
}

impl TwoSum {
    #[inline(always)]
    fn of(a: f64, b: f64) -> Self {
        let sum = a + b;
        let from_b = sum - a;
        Self { sum, error: (a - (sum - from_b)) + (b - from_b) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{assert_close, random_matrix};

    /// An intercept, a time stamp, a tiny column, and one that is `apart` from a multiple of that.
    fn awkward_rows(apart: f64) -> Rows {
        let noise = random_matrix(200, 3, 0);
        Rows::from_matrix(&Matrix::from_fn(200, 4, |i, j| match j {
            0 => 1.0,
            1 => 1.7e9 + noise[(i, 0)],
            2 => 1e-30 * noise[(i, 1)],
            _ => noise[(i, 1)] + apart * noise[(i, 2)],
        }))
    }

    #[test]
    fn the_fitted_rows_become_white() {
        for (apart, tolerance) in [(1.0, 1e-12), (1e-9, 1e-5)] {
            let rows = awkward_rows(apart);
            let whitening = Whitening::fit(rows.iter(), &[0, 1, 2, 3], true).unwrap();
            assert_eq!(whitening.compensated, apart < 1.0);
            let second_moment = linalg::gram(&whitening.apply_to_rows(&rows)) / 200.0;
            assert!((second_moment - Matrix::identity(4, 4)).amax() < tolerance);
        }
    }

    #[test]
    fn determinants_and_maps_carry_over_to_the_users_terms() {
        let mut matrix = random_matrix(30, 3, 0).add_scalar(2.0);
        matrix.column_mut(0).fill(1.0);
        let rows = Rows::from_matrix(&matrix);
        let whitening = Whitening::fit(rows.iter(), &[0, 1, 2], true).unwrap();
        assert_close(whitening.log_det_offset(), (linalg::gram(&matrix) / 30.0).determinant().ln(), 1e-10);
        let on_terms = whitening.map_on_terms(&Matrix::identity(3, 3));
        assert!((linalg::map_rows(&matrix, &on_terms) - whitening.apply_to_rows(&rows)).amax() < 1e-12);
    }
}
