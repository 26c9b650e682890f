//! Products with triangular matrices, and their inverses, without the work on their zeros.

use nalgebra::DMatrix;

use super::{Matrix, NARROW, Real, View, add_scaled, simd_dispatch, subtract_product, view, write_product};

/// A wide triangular map is applied in about this many strips of its rows.
const STRIPS: usize = 8;
/// The rows of a strip are a multiple of this, which fills the product kernels' tiles.
const STRIP_UNIT: usize = 24;
/// So many columns of an inverse are substituted one by one.
const SUBSTITUTED_COLUMNS: usize = 32;

/// Writes `map`·y for each row y of `rows` to the columns that start at every `step`-th entry of `out`.
///
/// That takes about half the time if `map` is lower triangular.
pub fn write_mapped<T: Real>(rows: View<'_, T>, map: &DMatrix<T>, out: &mut [T], step: usize) {
    let n = map.ncols();
    if n <= NARROW || rows.nrows() == 0 || !is_lower(map) {
        return write_product(rows, view(map).transpose(), out, step);
    }
    let strip = (n / STRIPS).next_multiple_of(STRIP_UNIT);
    for first in (0..n).step_by(strip) {
        let end = n.min(first + strip);
        let entries = view(map).subrows(first, end - first).subcolumns(0, end);
        write_product(rows.subcolumns(0, end), entries.transpose(), &mut out[first * step..], step);
    }
}

/// Whether `matrix` is square and lower triangular.
pub(super) fn is_lower<T: Real>(matrix: &DMatrix<T>) -> bool {
    // Unlike `all`, a fold does not branch on each entry.
    let is_zero = |entries: &[T]| entries.iter().fold(true, |all, entry| all & entry.is_zero());
    matrix.is_square() && (0..matrix.ncols()).rev().all(|j| is_zero(&view(matrix).column(j)[..j]))
}

/// The inverse of a lower triangular matrix, if it has one. It is as accurate as substitution makes it.
pub fn lower_inverse(lower: &Matrix) -> Option<Matrix> {
    let n = lower.nrows();
    let mut inverse = Matrix::identity(n, n);
    if n <= NARROW {
        inverse = lower.solve_lower_triangular(&inverse)?;
    } else {
        // The rows of the inverse are found as the columns of its transpose, which lie together in memory.
        substitute(inverse.as_mut_slice(), lower, 0);
        inverse.transpose_mut();
    }
    inverse.iter().all(|x| x.is_finite()).then_some(inverse)
}

/// Finishes whole `columns` of the transposed inverse, from number `first` on. All earlier ones have been
/// substituted in them.
fn substitute(columns: &mut [f64], lower: &Matrix, first: usize) {
    let n = lower.nrows();
    let count = columns.len() / n;
    if count <= SUBSTITUTED_COLUMNS {
        return substitute_one_by_one(columns, lower, first);
    }
    let half = count / 2;
    let (earlier, later) = columns.split_at_mut(half * n);
    substitute(earlier, lower, first);
    let middle = first + half;
    let entries = view(lower).subrows(middle, count - half).subcolumns(first, half);
    subtract_product(View::of_columns(earlier, middle, half, n), entries.transpose(), later, n);
    substitute(later, lower, middle);
}

fn substitute_one_by_one(columns: &mut [f64], lower: &Matrix, first: usize) {
    let n = lower.nrows();
    simd_dispatch(
        #[inline(always)]
        || {
            for j in first..first + columns.len() / n {
                let (earlier, rest) = columns.split_at_mut((j - first) * n);
                let column = &mut rest[..=j];
                for (k, other) in (first..).zip(earlier.chunks_exact(n)) {
                    add_scaled(column, -lower[(j, k)], &other[..=k]);
                }
                let pivot = lower[(j, j)];
                for entry in column {
                    *entry /= pivot;
                }
            }
        },
    );
}

/// The logarithm of the determinant of a triangular matrix with a positive diagonal.
pub fn triangular_log_det(triangular: &Matrix) -> f64 {
    triangular.diagonal().iter().map(|x| x.ln()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::linalg::{lower_root, map_rows};
    use crate::design::testing::random_matrix;

    const ORDERS: [usize; 5] = [1, NARROW, NARROW + 1, 131, 300];

    #[test]
    fn the_inverse_multiplies_back() {
        for n in ORDERS {
            let lower = lower_root(&random_matrix(2 * n, n, 0));
            let inverse = lower_inverse(&lower).unwrap();
            assert!(is_lower(&inverse));
            assert!((&lower * inverse - Matrix::identity(n, n)).amax() < 1e-13, "{n}");
        }
    }

    #[test]
    fn a_zero_on_the_diagonal_leaves_no_inverse() {
        for n in ORDERS {
            let mut lower = Matrix::identity(n, n);
            lower[(n / 2, n / 2)] = 0.0;
            assert!(lower_inverse(&lower).is_none());
        }
    }

    #[test]
    fn a_map_is_applied_whole_whether_or_not_it_is_triangular() {
        for n in ORDERS {
            let rows = random_matrix(9, n, 1);
            let mut map = random_matrix(n, n, 0).lower_triangle();
            assert!((map_rows(&rows, &map) - &rows * map.transpose()).amax() < 1e-12);
            map[(n / 2, n - 1)] = 1.0;
            assert!((map_rows(&rows, &map) - &rows * map.transpose()).amax() < 1e-12);
        }
    }
}
