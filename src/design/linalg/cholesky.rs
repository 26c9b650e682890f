//! The Cholesky factorisation of a large matrix, in blocks, so that nearly all its work is matrix products.

use super::kernel::{Part, Product, Update, View};
use super::{Matrix, NARROW, add_scaled, lower_inverse, simd_dispatch};

/// This many columns are factored one by one.
const STRIP: usize = 8;
/// The most columns that are eliminated by one product. More no longer stay in the cache.
const WIDEST_BLOCK: usize = 128;

/// The lower triangular L with L·Lᵀ = `matrix`, if that is positive definite. Only its lower triangle is read.
pub fn cholesky(mut matrix: Matrix) -> Option<Matrix> {
    if matrix.nrows() <= NARROW {
        return Some(matrix.cholesky()?.unpack());
    }
    let is_definite = cholesky_in_place(&mut matrix);
    matrix.fill_upper_triangle(0.0, 1);
    is_definite.then_some(matrix)
}

/// The lower triangular C with CᵀC = `matrix`⁻¹, if `matrix` is positive definite.
pub fn inverse_root(matrix: Matrix) -> Option<Matrix> {
    lower_inverse(&cholesky(matrix)?)
}

/// Replaces the lower triangle of a symmetric matrix by the L for which it is L·Lᵀ. Returns whether the
/// matrix was positive definite. What lies above the diagonal is ignored, and may be overwritten.
pub fn cholesky_in_place(matrix: &mut Matrix) -> bool {
    assert!(matrix.is_square());
    let order = matrix.nrows();
    order == 0 || factor_columns(matrix.as_mut_slice(), order, 0)
}

/// Factors whole `columns` of the matrix, from number `first` on. All earlier ones have been eliminated from them.
fn factor_columns(columns: &mut [f64], order: usize, first: usize) -> bool {
    let width = columns.len() / order;
    if width <= STRIP {
        return factor_narrow(columns, order, first);
    }
    let block = (width / 2).next_multiple_of(STRIP).min(WIDEST_BLOCK);
    let (earlier, later) = columns.split_at_mut(block * order);
    if !factor_columns(earlier, order, first) {
        return false;
    }
    let middle = first + block;
    let left = View::of_columns(&earlier[middle..], order - middle, block, order);
    let right = left.subrows(0, width - block).transpose();
    Product { scale: -1.0, left, right, part: Part::Lower }.write(&mut later[middle..], order, Update::Add);
    factor_columns(later, order, middle)
}

fn factor_narrow(columns: &mut [f64], order: usize, first: usize) -> bool {
    simd_dispatch(
        #[inline(always)]
        || {
            for j in 0..columns.len() / order {
                let diagonal = first + j;
                let (earlier, rest) = columns.split_at_mut(j * order);
                let column = &mut rest[diagonal..order];
                for other in earlier.chunks_exact(order) {
                    add_scaled(column, -other[diagonal], &other[diagonal..]);
                }
                let pivot = column[0];
                if !(pivot > 0.0 && pivot.is_finite()) {
                    return false;
                }
                let scale = pivot.sqrt().recip();
                for entry in column {
                    *entry *= scale;
                }
            }
            true
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::linalg::gram;
    use crate::design::testing::random_matrix;

    #[test]
    fn the_factor_multiplies_back_whatever_is_above_the_diagonal() {
        for order in (0..70).chain([129, 300, 1100]) {
            let matrix = gram(&random_matrix(order + 5, order, 0));
            let mut factor = matrix.clone();
            factor.fill_upper_triangle(f64::NAN, 1);
            assert!(cholesky_in_place(&mut factor));
            let error = gram(&factor.lower_triangle().transpose()) - &matrix;
            assert!(error.norm() <= 1e-14 * matrix.norm(), "{order}");
        }
    }

    #[test]
    fn a_matrix_that_is_not_positive_definite_is_refused() {
        for at in [0, 7, 8, 39] {
            for entry in [0.0, -1.0, f64::NAN, f64::INFINITY] {
                let mut matrix = Matrix::identity(40, 40);
                matrix[(at, at)] = entry;
                assert!(!cholesky_in_place(&mut matrix));
            }
        }
    }
}
