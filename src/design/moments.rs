//! Σ x xᵀ over many rows, as a triangular root that keeps its digits however the terms are scaled or related.
//!
//! A QR factorisation always does, but is slow. A plain sum of products is one matrix product, and loses digits with
//! the square of the condition number. So rows go to the plain sum only where that loss is known to be small.

use super::is_wide;
use super::linalg::{self, Matrix, View, add_scaled};
use super::rows::Rows;

/// The most by which the plain sum may magnify the roundoff, relative to the moments that are known already.
const MAX_MAGNIFICATION: f64 = 1e6;

pub struct MomentSum {
    /// An upper triangular root of the moments of the rows that were factored.
    factored: Matrix,
    /// The plain sum starts once the factored rows have full rank.
    plain: Option<PlainSum>,
    /// Wide rows come in batches of fewer than there are terms. They wait in the first rows of this.
    waiting: Matrix,
    rows_waiting: usize,
}

/// A sum over z = x − shift·x₀, which takes the centre off the other terms if x₀ is an intercept.
struct PlainSum {
    shift: Vec<f64>,
    /// How far an error of 1 in each term reaches, in coordinates where the first rows are white.
    reaches: Vec<f64>,
    /// In its lower triangle.
    sum: Matrix,
    shifted: Matrix,
    products: Matrix,
}

impl MomentSum {
    pub fn new(width: usize) -> Self {
        let waiting_rows = if is_wide(width) { 2 * width } else { 0 };
        Self {
            factored: Matrix::zeros(width, width),
            plain: None,
            waiting: Matrix::zeros(waiting_rows, width),
            rows_waiting: 0,
        }
    }

    /// The memory of a sum at its peak.
    pub fn bytes(width: usize) -> u64 {
        Rows::bytes(12 * width as u64 + 2048, width)
    }

    pub fn add(&mut self, rows: View<'_>) {
        if rows.nrows() >= self.waiting.nrows() {
            return self.add_now(rows);
        }
        if self.rows_waiting + rows.nrows() > self.waiting.nrows() {
            self.add_waiting();
        }
        let room = self.waiting.nrows();
        for (j, column) in self.waiting.as_mut_slice().chunks_mut(room).enumerate() {
            column[self.rows_waiting..][..rows.nrows()].copy_from_slice(rows.column(j));
        }
        self.rows_waiting += rows.nrows();
    }

    fn add_waiting(&mut self) {
        let waiting = std::mem::take(&mut self.waiting);
        let count = std::mem::take(&mut self.rows_waiting);
        self.add_now(linalg::view(&waiting).subrows(0, count));
        self.waiting = waiting;
    }

    fn add_now(&mut self, rows: View<'_>) {
        if rows.nrows() == 0 || self.plain.as_mut().is_some_and(|plain| plain.try_add(rows)) {
            return;
        }
        self.factored = linalg::qr_upper(linalg::stacked(&self.factored, &rows.to_matrix()));
        if self.plain.is_none() {
            self.plain = PlainSum::starting_from(&self.factored);
            if self.plain.is_some() {
                self.factored.fill(0.0);
            }
        }
    }

    /// An upper triangular R with RᵀR = Σ x xᵀ.
    pub fn root(mut self) -> Matrix {
        self.add_waiting();
        match self.plain {
            Some(plain) => linalg::qr_upper(linalg::stacked(&self.factored, &plain.root())),
            None => self.factored,
        }
    }
}

impl PlainSum {
    /// The sum that holds the moments RᵀR, if they are fit for one.
    fn starting_from(root: &Matrix) -> Option<Self> {
        let width = root.ncols();
        let shift: Vec<f64> = (0..width).map(|j| if j == 0 { 0.0 } else { root[(0, j)] / root[(0, 0)] }).collect();
        let mut shifted_root = root.clone();
        shifted_root.view_mut((0, 1), (1, width - 1)).fill(0.0);
        let reaches = linalg::row_lengths(&linalg::lower_inverse(&shifted_root.transpose())?.transpose());
        let plain = Self {
            shift,
            reaches: reaches.as_slice().to_vec(),
            sum: linalg::gram(&shifted_root),
            shifted: Matrix::zeros(0, width),
            products: Matrix::zeros(width, width),
        };
        // Beyond these sizes, squares would vanish or their sum could overflow.
        let is_in_range = plain.reaches.iter().all(|reach| (1e-100..1e100).contains(reach));
        (is_in_range && plain.shift.iter().all(|shift| shift.is_finite()) && plain.is_accurate(&plain.sum))
            .then_some(plain)
    }

    /// The error of entry (i, j) of `products` is about the roundoff times the roots of entries (i, i) and (j, j).
    fn is_accurate(&self, products: &Matrix) -> bool {
        let magnification: f64 =
            self.reaches.iter().enumerate().map(|(j, reach)| products[(j, j)] * reach * reach).sum();
        magnification <= MAX_MAGNIFICATION
    }

    /// Adds `rows`, unless they are so much larger than the first that those would drown in their rounding.
    fn try_add(&mut self, rows: View<'_>) -> bool {
        if self.shifted.nrows() != rows.nrows() {
            self.shifted = Matrix::zeros(rows.nrows(), rows.ncols());
        }
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                for (j, column) in self.shifted.as_mut_slice().chunks_mut(rows.nrows()).enumerate() {
                    let shift = self.shift[j];
                    for ((z, x), first) in column.iter_mut().zip(rows.column(j)).zip(rows.column(0)) {
                        *z = x - shift * first;
                    }
                }
            },
        );
        linalg::lower_gram(&mut self.products, linalg::view(&self.shifted));
        let is_accurate = self.is_accurate(&self.products);
        if is_accurate {
            add_scaled(self.sum.as_mut_slice(), 1.0, self.products.as_slice());
        }
        is_accurate
    }

    fn root(mut self) -> Matrix {
        let is_definite = linalg::cholesky_in_place(&mut self.sum);
        debug_assert!(is_definite, "the rounding of the sum is far below its first rows");
        let mut root = self.sum.lower_triangle().transpose();
        for j in 1..root.ncols() {
            root[(0, j)] += self.shift[j] * root[(0, 0)];
        }
        root
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_matrix;

    /// Sums `rows` a hundred at a time, and checks the root in the coordinates in which they are white.
    fn summed(rows: &Matrix, tolerance: f64) -> bool {
        let mut sum = MomentSum::new(rows.ncols());
        for first in (0..rows.nrows()).step_by(100) {
            sum.add(linalg::view(rows).subrows(first, 100));
        }
        let was_plain = sum.plain.is_some();
        let whitening = linalg::lower_inverse(&linalg::qr_upper(rows.clone()).transpose()).unwrap();
        let white = linalg::gram(&linalg::map_rows(&sum.root(), &whitening));
        assert!((white - Matrix::identity(4, 4)).amax() < tolerance);
        was_plain
    }

    #[test]
    fn offsets_outliers_and_near_copies_cost_no_digits() {
        let noise = random_matrix(1000, 4, 0);
        let with_offsets = Matrix::from_fn(1000, 4, |i, j| if j == 0 { 1.0 } else { 1e5 + noise[(i, j)] });
        assert!(summed(&with_offsets, 1e-9));

        let mut with_outlier = noise.clone();
        with_outlier.row_mut(555).fill(1e7);
        assert!(summed(&with_outlier, 1e-7));

        let near_copy = Matrix::from_fn(1000, 4, |i, j| noise[(i, j.min(2))] + 1e-7 * noise[(i, j)]);
        assert!(!summed(&near_copy, 1e-7));

        let late_term = Matrix::from_fn(1000, 4, |i, j| if j == 0 && i < 350 { 0.0 } else { noise[(i, j)] });
        assert!(summed(&late_term, 1e-12));
    }
}
