//! The triangular factor of a QR factorisation, by modified Gram–Schmidt.
//!
//! A wide matrix is factored in blocks. The shares that a block takes off the later columns are those that its columns
//! would take one after another, so the factor is as accurate as without blocks (Barlow, 2019).

use super::triangular::is_lower;
use super::{Matrix, NARROW, View, add_scaled, dot, lower_gram, product, simd_dispatch, subtract_product, view};

/// So many columns of a wide matrix are factored one by one.
const STRIP: usize = 16;
/// The most columns that are taken off the later ones by one product.
const WIDEST_BLOCK: usize = 128;

/// The upper triangular R with RᵀR = Σ x xᵀ over the rows. Any rank will do.
pub fn qr_upper(mut rows: Matrix) -> Matrix {
    let (height, n) = rows.shape();
    if height == 0 {
        return Matrix::zeros(n, n);
    }
    let scales = simd_dispatch(
        #[inline(always)]
        || {
            let mut scales = Vec::with_capacity(n);
            for column in rows.as_mut_slice().chunks_mut(height) {
                scales.push(scale_near_one(column));
            }
            scales
        },
    );
    let mut factors = Factors { height, shares: Matrix::identity(n, n), squares: vec![0.0; n] };
    if n <= NARROW {
        factors.orthogonalise_one_by_one(rows.as_mut_slice(), 0);
    } else {
        factors.orthogonalise(rows.as_mut_slice(), 0);
    }
    let lengths: Vec<f64> = factors.squares.iter().map(|square| square.sqrt()).collect();
    let entry =
        |i: usize, j: usize| if lengths[i] > 0.0 { factors.shares[(i, j)] * lengths[i] * scales[j] } else { 0.0 };
    Matrix::from_fn(n, n, entry)
}

/// The lower triangular C with CᵀC = Σ x xᵀ over the rows.
pub fn lower_root(rows: &Matrix) -> Matrix {
    if is_lower(rows) && rows.diagonal().iter().all(|&pivot| pivot > 0.0) {
        return rows.clone();
    }
    let (height, n) = rows.shape();
    let reversed = Matrix::from_fn(height, n, |i, j| rows[(i, n - 1 - j)]);
    let upper = qr_upper(reversed);
    Matrix::from_fn(n, n, |i, j| upper[(n - 1 - i, n - 1 - j)])
}

/// Divides `values` by about the largest of them, so that no square overflows, and returns the divisor.
#[inline(always)]
fn scale_near_one(values: &mut [f64]) -> f64 {
    // Numbers that are not negative have the order of their bits, and integers compare in vectors.
    let largest = f64::from_bits(values.iter().fold(0, |most, x| most.max(x.abs().to_bits())));
    // Dividing by a power of two rounds nothing.
    let scale = largest.log2().floor().clamp(-1000.0, 1000.0).exp2();
    for x in values {
        *x *= scale.recip();
    }
    scale
}

/// Each column as a combination of orthogonal ones.
struct Factors {
    height: usize,
    /// Entry (i, j) is the multiple of orthogonal column i in column j.
    shares: Matrix,
    /// The squared length of each orthogonal column.
    squares: Vec<f64>,
}

impl Factors {
    /// Makes whole `columns`, from number `first` on, orthogonal. All earlier ones have been taken off them.
    fn orthogonalise(&mut self, columns: &mut [f64], first: usize) {
        let height = self.height;
        let count = columns.len() / height;
        if count <= STRIP {
            return self.orthogonalise_one_by_one(columns, first);
        }
        let block = (count / 2).next_multiple_of(STRIP).min(WIDEST_BLOCK);
        let (earlier, later) = columns.split_at_mut(block * height);
        self.orthogonalise(earlier, first);
        let earlier = View::of_columns(earlier, height, block, height);
        let shares = shares_of(earlier, View::of_columns(later, height, count - block, height));
        subtract_product(earlier, view(&shares), later, height);
        self.shares.view_mut((first, first + block), shares.shape()).copy_from(&shares);
        self.orthogonalise(later, first + block);
    }

    fn orthogonalise_one_by_one(&mut self, columns: &mut [f64], first: usize) {
        let height = self.height;
        simd_dispatch(
            #[inline(always)]
            || {
                for i in first..first + columns.len() / height {
                    let (pivot, later) = columns[(i - first) * height..].split_at_mut(height);
                    let square = dot(pivot, pivot);
                    self.squares[i] = square;
                    if square > 0.0 {
                        for (j, column) in (i + 1..).zip(later.chunks_mut(height)) {
                            let share = dot(pivot, column) / square;
                            add_scaled(column, -share, pivot);
                            self.shares[(i, j)] = share;
                        }
                    }
                }
            },
        );
    }
}

/// The multiples of the columns of `block` that would be taken off those of `later`, one column after another.
fn shares_of(block: View<'_>, later: View<'_>) -> Matrix {
    // Rounding has left the block's columns not quite orthogonal, so each one changes the shares of those after it.
    let mut overlaps = Matrix::zeros(block.ncols(), block.ncols());
    lower_gram(&mut overlaps, block);
    let mut shares = product(block.transpose(), later);
    for shares in shares.as_mut_slice().chunks_mut(block.ncols()) {
        for i in 0..shares.len() {
            let overlaps = &view(&overlaps).column(i)[i..];
            let share = if overlaps[0] > 0.0 { shares[i] / overlaps[0] } else { 0.0 };
            shares[i] = share;
            add_scaled(&mut shares[i + 1..], -share, &overlaps[1..]);
        }
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::linalg::{gram, lower_inverse, map_rows};
    use crate::design::testing::{assert_close, random_matrix};

    #[test]
    fn triangular_roots_multiply_back() {
        for (height, n) in [(1, 1), (3, 5), (40, 7), (30, 90), (400, 65), (500, 300)] {
            let mut rows = random_matrix(height, n, n as u64);
            rows.column_mut(n / 3).fill(0.0);
            let upper = qr_upper(rows.clone());
            let lower = lower_root(&rows);
            assert!(upper == upper.upper_triangle() && lower == lower.lower_triangle());
            assert!((gram(&upper) - gram(&rows)).amax() < 1e-12, "{height} by {n}");
            assert!((gram(&lower) - gram(&rows)).amax() < 1e-12, "{height} by {n}");
        }
    }

    #[test]
    fn columns_at_the_ends_of_the_doubles_factor_without_overflow() {
        let upper = qr_upper(Matrix::from_row_slice(2, 2, &[3e200, 0.0, 4e200, 5e-200]));
        assert_close(upper[(0, 0)] / 1e200, 5.0, 1e-14);
        assert_close(upper[(1, 1)] / 1e-200, 3.0, 1e-14);
    }

    #[test]
    fn blocks_lose_no_more_digits_than_nearly_equal_columns_must() {
        let noise = random_matrix(400, 150, 0);
        let rows = Matrix::from_fn(400, 150, |i, j| noise[(i, 0)] + 1e-10 * noise[(i, j)]);
        let whitening = lower_inverse(&qr_upper(rows.clone()).transpose()).unwrap();
        assert!((gram(&map_rows(&rows, &whitening)) - Matrix::identity(150, 150)).amax() < 1e-4);
    }
}
