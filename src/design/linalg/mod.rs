//! Dense algebra: nalgebra holds the matrices, and `kernel.rs` or vectorised loops do the long products.

mod cholesky;
mod eigen;
mod kernel;
mod narrow;
mod qr;
mod span;
mod threads;
mod triangular;

pub use self::cholesky::{cholesky, cholesky_in_place, inverse_root};
pub use self::eigen::{largest_eigenvalue, leading_eigenvectors, singular_values, spectral_norm};
use self::kernel::{Part, Product, Update};
pub use self::kernel::{Real, View};
pub use self::qr::{lower_root, qr_upper};
pub use self::span::{Span, spanning_rows};
pub use self::threads::{for_each, with_threads};
pub use self::triangular::{lower_inverse, triangular_log_det, write_mapped};

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;

/// The unit roundoff of a double.
pub const ROUNDOFF: f64 = f64::EPSILON / 2.0;

/// Up to this many columns, loops over single rows and columns stay in the cache. Wider matrices are worked on in
/// blocks, by matrix products.
pub const NARROW: usize = 64;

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

pub fn times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; matrix.nrows()];
    multiply_vector(matrix, vector, &mut product);
    product
}

pub fn transposed_times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    (0..matrix.ncols()).map(|j| dot(column(matrix, j), vector)).collect()
}

/// A⁻¹·`vector`, given the [`inverse_root`] of A.
pub fn solve(inverse_root: &Matrix, vector: &[f64]) -> Vec<f64> {
    transposed_times(inverse_root, &times(inverse_root, vector))
}

/// `matrix` as an operand of a product.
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

/// Takes `left`·`right` off the columns that start at every `step`-th entry of `out`.
pub fn subtract_product(left: View<'_>, right: View<'_>, out: &mut [f64], step: usize) {
    Product { scale: -1.0, left, right, part: Part::Whole }.write(out, step, Update::Add);
}

/// Adds the lower triangle of `left`·`right` to `out`. What lies above it may be overwritten.
pub fn add_lower_product<T: Real>(left: View<'_, T>, right: View<'_, T>, out: &mut nalgebra::DMatrix<T>) {
    assert_eq!(out.shape(), (left.nrows(), right.ncols()));
    Product { scale: T::from(1), left, right, part: Part::Lower }.write(out.as_mut_slice(), left.nrows(), Update::Add);
}

pub fn multiply(left: &Matrix, right: &Matrix) -> Matrix {
    product(view(left), view(right))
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
    if rows.ncols() <= narrow::MOST_TERMS {
        return pulp::Arch::new().dispatch(narrow::NarrowGram { out, rows });
    }
    let product = Product { scale: 1.0, left: rows.transpose(), right: rows, part: Part::Lower };
    product.write(out.as_mut_slice(), rows.ncols(), Update::Replace);
}

/// Each row y of `rows` replaced by `map`·y.
pub fn map_rows(rows: &Matrix, map: &Matrix) -> Matrix {
    map_view(view(rows), map)
}

/// [`map_rows`] for rows that are not a matrix of their own.
pub fn map_view(rows: View<'_>, map: &Matrix) -> Matrix {
    let mut out = Matrix::zeros(rows.nrows(), map.nrows());
    write_mapped(rows, map, out.as_mut_slice(), rows.nrows());
    out
}

/// The rows that are mapped at a time, where a second copy of all would take too much memory.
const MAPPED_ROWS: usize = 2048;

/// [`map_rows`] for a square `map`, without a second copy.
pub fn map_rows_in_place(rows: &mut Matrix, map: &Matrix) {
    for first in (0..rows.nrows()).step_by(MAPPED_ROWS) {
        let count = MAPPED_ROWS.min(rows.nrows() - first);
        let mapped = map_view(view(rows).subrows(first, count), map);
        rows.rows_mut(first, count).copy_from(&mapped);
    }
}

/// The squared length of each row once it is mapped.
pub fn mapped_row_squares(rows: &Matrix, map: &Matrix) -> Vec<f64> {
    let mut squares = Vec::with_capacity(rows.nrows());
    for first in (0..rows.nrows()).step_by(MAPPED_ROWS) {
        let some = view(rows).subrows(first, MAPPED_ROWS.min(rows.nrows() - first));
        squares.extend(row_squares(&map_view(some, map)));
    }
    squares
}

/// Σ x xᵀ over the rows.
pub fn gram(rows: &Matrix) -> Matrix {
    if rows.ncols() <= NARROW {
        return product(view(rows).transpose(), view(rows));
    }
    let mut gram = Matrix::zeros(rows.ncols(), rows.ncols());
    lower_gram(&mut gram, view(rows));
    gram.fill_upper_triangle_with_lower_triangle();
    gram
}

/// Adds Σ w·x xᵀ over the rows whose weight w is above 0.
pub fn add_weighted_gram(sum: &mut Matrix, rows: &Matrix, weights: &[f64]) {
    for chunk in support(weights).chunks(MAPPED_ROWS) {
        let roots: Vec<f64> = chunk.iter().map(|&i| weights[i].sqrt()).collect();
        let mut scaled = Vec::with_capacity(chunk.len() * rows.ncols());
        for j in 0..rows.ncols() {
            let column = column(rows, j);
            scaled.extend(chunk.iter().zip(&roots).map(|(&i, root)| column[i] * root));
        }
        *sum += gram(&Matrix::from_vec(chunk.len(), rows.ncols(), scaled));
    }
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
    let by_row = matrix.transpose();
    Vector::from_fn(matrix.nrows(), |i, _| length(column(&by_row, i).iter()))
}

/// How far cancellation can magnify relative errors in `map`·z, given the inverse of `map`.
pub fn componentwise_condition(map: &Matrix, inverse: &Matrix) -> f64 {
    (map.abs() * row_lengths(inverse)).norm()
}

/// `top` above `bottom`.
pub fn stacked(top: &Matrix, bottom: &Matrix) -> Matrix {
    let mut both = Matrix::zeros(top.nrows() + bottom.nrows(), top.ncols());
    both.rows_mut(0, top.nrows()).copy_from(top);
    both.rows_mut(top.nrows(), bottom.nrows()).copy_from(bottom);
    both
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

/// Sorts `indices` upward, and keeps one of each.
pub fn sort_distinct(indices: &mut Vec<usize>) {
    sort_indices(indices);
    indices.dedup();
}

/// The positions of the `weights` that are above 0.
pub fn support(weights: &[f64]) -> Vec<usize> {
    (0..weights.len()).filter(|&i| weights[i] > 0.0).collect()
}

/// The `n`-th highest of `values`, counted from 1. `None` if they are fewer.
pub fn nth_highest(mut values: Vec<f64>, n: usize) -> Option<f64> {
    (n <= values.len()).then(|| *values.select_nth_unstable_by(n - 1, |a, b| b.total_cmp(a)).1)
}

/// The values at `indices`.
pub fn select<T: Copy>(values: &[T], indices: &[usize]) -> Vec<T> {
    indices.iter().map(|&i| values[i]).collect()
}

/// The middle of `values`, or 0 if there are none.
pub fn median(values: Vec<f64>) -> f64 {
    let from_top = values.len().div_ceil(2).max(1);
    nth_highest(values, from_top).unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_matrix;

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
}
