//! Dense algebra: nalgebra holds the matrices, and `kernel.rs` or vectorised loops do the long products.

mod cholesky;
mod kernel;
mod threads;

use std::ops::Range;

pub use self::cholesky::cholesky_in_place;
pub use self::kernel::View;
use self::kernel::{Part, Product, Real, Update};
pub use self::threads::with_threads;

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;

/// The unit roundoff of a double.
pub const ROUNDOFF: f64 = f64::EPSILON / 2.0;

/// Runs `work` compiled for the widest vectors of this processor.
///
/// Only what is inlined into `work` is compiled that way, so mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn simd_dispatch<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    // The compiler may not reorder one long sum, so it is given several that it can keep in vectors.
    const LANES: usize = 16;
    let (a_runs, a_tail) = a.as_chunks::<LANES>();
    let (b_runs, b_tail) = b.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (a, b) in a_runs.iter().zip(b_runs) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let tail: f64 = a_tail.iter().zip(b_tail).map(|(a, b)| a * b).sum();
    sums.iter().sum::<f64>() + tail
}

/// `target += factor * source`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (x, y) in target.iter_mut().zip(source) {
        *x += factor * y;
    }
}

pub fn column(matrix: &Matrix, j: usize) -> &[f64] {
    &matrix.as_slice()[j * matrix.nrows()..][..matrix.nrows()]
}

/// `out = matrix * vector`.
pub fn multiply_vector(matrix: &Matrix, vector: &[f64], out: &mut [f64]) {
    /// The rows whose sums stay in registers together.
    const RUN: usize = 32;
    let height = matrix.nrows();
    let values = matrix.as_slice();
    simd_dispatch(
        #[inline(always)]
        || {
            let (runs, tail) = out.as_chunks_mut::<RUN>();
            for (at, run) in runs.iter_mut().enumerate() {
                let mut sums = [0.0; RUN];
                for (j, &factor) in vector.iter().enumerate() {
                    add_scaled(&mut sums, factor, &values[j * height + at * RUN..][..RUN]);
                }
                *run = sums;
            }
            tail.fill(0.0);
            for (j, &factor) in vector.iter().enumerate() {
                add_scaled(tail, factor, &values[j * height + runs.len() * RUN..]);
            }
        },
    );
}

pub fn view<T: Real>(matrix: &nalgebra::DMatrix<T>) -> View<'_, T> {
    View::of_columns(matrix.as_slice(), matrix.nrows(), matrix.ncols(), matrix.nrows())
}

pub fn product(left: View<'_>, right: View<'_>) -> Matrix {
    let mut out = Matrix::zeros(left.nrows(), right.ncols());
    write_product(left, right, out.as_mut_slice(), left.nrows());
    out
}

/// Writes `left`·`right` to the columns that start at every `step`-th entry of `out`.
pub fn write_product<T: Real>(left: View<'_, T>, right: View<'_, T>, out: &mut [T], step: usize) {
    Product { scale: T::from(1), left, right, part: Part::Whole }.write(out, step, Update::Replace);
}

/// Writes the lower triangle of `scale`·rows·rowsᵀ to `out`. What lies above it may be overwritten.
pub fn lower_products(out: &mut Matrix, rows: &Matrix, scale: f64) {
    assert_eq!(out.shape(), (rows.nrows(), rows.nrows()));
    let product = Product { scale, left: view(rows), right: view(rows).transpose(), part: Part::Lower };
    product.write(out.as_mut_slice(), rows.nrows(), Update::Replace);
}

/// Writes the lower triangle of Σ x xᵀ over the rows to `out`. What lies above it may be overwritten.
pub fn lower_gram(out: &mut Matrix, rows: View<'_>) {
    assert_eq!(out.shape(), (rows.ncols(), rows.ncols()));
    let product = Product { scale: 1.0, left: rows.transpose(), right: rows, part: Part::Lower };
    product.write(out.as_mut_slice(), rows.ncols(), Update::Replace);
}

/// Each row y of `rows` replaced by `map`·y.
pub fn map_rows(rows: &Matrix, map: &Matrix) -> Matrix {
    product(view(rows), view(map).transpose())
}

/// The rows that are mapped at a time, where a second copy of all would take too much memory.
const MAPPED_ROWS: usize = 2048;

/// [`map_rows`] for a square `map`, without a second copy.
pub fn map_rows_in_place(rows: &mut Matrix, map: &Matrix) {
    for first in (0..rows.nrows()).step_by(MAPPED_ROWS) {
        let mut some = rows.rows_mut(first, MAPPED_ROWS.min(rows.nrows() - first));
        some.copy_from(&map_rows(&some.clone_owned(), map));
    }
}

/// The squared length of each row once it is mapped.
pub fn mapped_row_squares(rows: &Matrix, map: &Matrix) -> Vec<f64> {
    let mut squares = Vec::with_capacity(rows.nrows());
    for first in (0..rows.nrows()).step_by(MAPPED_ROWS) {
        let some = rows.rows(first, MAPPED_ROWS.min(rows.nrows() - first)).into_owned();
        squares.extend(row_squares(&map_rows(&some, map)));
    }
    squares
}

/// Σ x xᵀ over the rows.
pub fn gram(rows: &Matrix) -> Matrix {
    product(view(rows).transpose(), view(rows))
}

/// The squared length of each row.
pub fn row_squares(rows: &Matrix) -> Vec<f64> {
    let mut squares = vec![0.0; rows.nrows()];
    for j in 0..rows.ncols() {
        for (sum, x) in squares.iter_mut().zip(column(rows, j)) {
            *sum += x * x;
        }
    }
    squares
}

/// The largest absolute value, or 0 if there is none.
pub fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |most: f64, x| most.max(x.abs()))
}

/// The length of a vector whose squares might overflow or vanish.
pub fn length<'a>(values: impl Iterator<Item = &'a f64> + Clone) -> f64 {
    let largest = largest(values.clone().copied());
    if largest == 0.0 {
        return 0.0;
    }
    largest * values.map(|x| (x / largest).powi(2)).sum::<f64>().sqrt()
}

/// The length of each row. For a map, that is how far each coordinate reaches on the image of the unit ball.
pub fn row_lengths(matrix: &Matrix) -> Vector {
    Vector::from_fn(matrix.nrows(), |i, _| length(matrix.row(i).iter()))
}

/// How far cancellation can magnify relative errors in `map`·z, given the inverse of `map`.
pub fn componentwise_condition(map: &Matrix, inverse: &Matrix) -> f64 {
    (map.abs() * row_lengths(inverse)).norm()
}

/// The upper triangular R of a QR factorisation, by modified Gram–Schmidt. Any rank will do.
pub fn qr_upper(mut rows: Matrix) -> Matrix {
    let (height, n) = rows.shape();
    let mut upper = Matrix::zeros(n, n);
    if height == 0 {
        return upper;
    }
    simd_dispatch(
        #[inline(always)]
        || {
            let mut scales = Vec::with_capacity(n);
            for column in rows.as_mut_slice().chunks_mut(height) {
                scales.push(scale_near_one(column));
            }
            for i in 0..n {
                let (pivot, later) = rows.as_mut_slice()[i * height..].split_at_mut(height);
                let square = dot(pivot, pivot);
                if square > 0.0 {
                    upper[(i, i)] = square.sqrt() * scales[i];
                    for (j, column) in (i + 1..).zip(later.chunks_mut(height)) {
                        let share = dot(pivot, column) / square;
                        add_scaled(column, -share, pivot);
                        upper[(i, j)] = share * square.sqrt() * scales[j];
                    }
                }
            }
        },
    );
    upper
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

/// The lower triangular C with CᵀC = Σ x xᵀ over the rows.
pub fn lower_root(rows: &Matrix) -> Matrix {
    let (height, n) = rows.shape();
    let reversed = Matrix::from_fn(height, n, |i, j| rows[(i, n - 1 - j)]);
    let upper = qr_upper(reversed);
    Matrix::from_fn(n, n, |i, j| upper[(n - 1 - i, n - 1 - j)])
}

/// The inverse of a lower triangular matrix, if it has one.
pub fn lower_inverse(lower: &Matrix) -> Option<Matrix> {
    let inverse = lower.solve_lower_triangular(&Matrix::identity(lower.nrows(), lower.nrows()))?;
    inverse.iter().all(|x| x.is_finite()).then_some(inverse)
}

/// The logarithm of the determinant of a triangular matrix with a positive diagonal.
pub fn triangular_log_det(triangular: &Matrix) -> f64 {
    triangular.diagonal().iter().map(|x| x.ln()).sum()
}

/// `top` above `bottom`.
pub fn stacked(top: &Matrix, bottom: &Matrix) -> Matrix {
    let mut both = Matrix::zeros(top.nrows() + bottom.nrows(), top.ncols());
    both.rows_mut(0, top.nrows()).copy_from(top);
    both.rows_mut(top.nrows(), bottom.nrows()).copy_from(bottom);
    both
}

/// The most by which `matrix` lengthens a vector, rounded up.
pub fn spectral_norm(matrix: &Matrix) -> f64 {
    let square = gram(matrix);
    match square.trace() {
        0.0 => 0.0,
        trace if trace < 1e150 => (square.symmetric_eigenvalues().max() * (1.0 + 1e-12)).sqrt(),
        // The eigenvalue routine would overflow, and might not end.
        _ => f64::INFINITY,
    }
}

/// Up to `count` of `rows`, each the farthest from the span of those before it: the start of Kumar
/// and Yıldırım. The span begins as that of `given`.
pub fn spanning_rows(rows: &Matrix, given: &Matrix, count: usize) -> Vec<usize> {
    let mut residuals = stacked(given, rows);
    let first_squares = row_squares(&residuals);
    let mut squares = first_squares.clone();
    let mut components = vec![0.0; residuals.nrows()];
    let mut picked = Vec::new();
    for _ in 0..rows.ncols() {
        // Of equally far rows this takes the first. A residual that is only rounding does not count.
        let farthest = |among: Range<usize>| {
            let outside_span = among.rev().filter(|&i| squares[i] > 1e-18 * first_squares[i] && squares[i] > 1e-24);
            outside_span.max_by(|&a, &b| squares[a].total_cmp(&squares[b]))
        };
        let mut next = farthest(0..given.nrows());
        if next.is_none() && picked.len() < count {
            next = farthest(given.nrows()..residuals.nrows());
            picked.extend(next.map(|row| row - given.nrows()));
        }
        let Some(next) = next else { break };

        let direction: Vec<f64> = residuals.row(next).iter().map(|x| x / squares[next].sqrt()).collect();
        multiply_vector(&residuals, &direction, &mut components);
        for (column, share) in residuals.as_mut_slice().chunks_mut(components.len()).zip(direction) {
            add_scaled(column, -share, &components);
        }
        squares = row_squares(&residuals);
    }
    picked
}

/// The indices of `values` from the largest value down, equal ones in their own order.
pub fn descending(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<(f64, usize)> = values.iter().copied().zip(0..).collect();
    order.sort_unstable_by(|(a, i), (b, j)| b.total_cmp(a).then(i.cmp(j)));
    order.into_iter().map(|(_, i)| i).collect()
}

/// Sorts `indices` upward. Use it where time matters: for `sort_unstable` on this type, the compiler
/// reuses the copy in arrow-select, which is built without optimisation.
pub fn sort_indices(indices: &mut [usize]) {
    indices.sort_unstable_by(usize::cmp);
}

/// The values at `indices`.
pub fn select<T: Copy>(values: &[T], indices: &[usize]) -> Vec<T> {
    indices.iter().map(|&i| values[i]).collect()
}

/// The middle of `values`, or 0 if there are none.
pub fn median(mut values: Vec<f64>) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let middle = values.len() / 2;
    let (_, median, _) = values.select_nth_unstable_by(middle, f64::total_cmp);
    *median
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::testing::{assert_close, random_matrix};

    #[test]
    fn triangular_roots_multiply_back() {
        for (height, n) in [(1, 1), (3, 5), (40, 7)] {
            let rows = random_matrix(height, n, n as u64);
            let upper = qr_upper(rows.clone());
            let lower = lower_root(&rows);
            assert!(upper == upper.upper_triangle() && lower == lower.lower_triangle());
            assert!((gram(&upper) - gram(&rows)).amax() < 1e-12);
            assert!((gram(&lower) - gram(&rows)).amax() < 1e-12);
        }
    }

    #[test]
    fn columns_at_the_ends_of_the_doubles_factor_without_overflow() {
        let upper = qr_upper(Matrix::from_row_slice(2, 2, &[3e200, 0.0, 4e200, 5e-200]));
        assert_close(upper[(0, 0)] / 1e200, 5.0, 1e-14);
        assert_close(upper[(1, 1)] / 1e-200, 3.0, 1e-14);
    }

    #[test]
    fn a_product_with_a_vector_is_right_at_every_height() {
        for height in 1..70 {
            let matrix = random_matrix(height, 3, 0);
            let mut product = vec![f64::NAN; height];
            multiply_vector(&matrix, &[1.0, -2.0, 0.5], &mut product);
            let expected = &matrix * Vector::from_vec(vec![1.0, -2.0, 0.5]);
            assert!((Vector::from_vec(product) - expected).amax() < 1e-14);
        }
    }

    #[test]
    fn spanning_rows_complete_the_span_of_the_given_ones() {
        let rows = Matrix::from_row_slice(4, 3, &[9.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 2.0, 0.0, 1.0, 1.0, 0.5]);
        let given = Matrix::from_row_slice(1, 3, &[1.0, 0.0, 0.0]);
        assert_eq!(spanning_rows(&rows, &given, 3), [2, 3]);
        assert_eq!(spanning_rows(&rows, &given, 1), [2]);
    }
}
