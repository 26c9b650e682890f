//! Dense algebra: nalgebra holds the matrices, and faer or vectorised loops do the long products.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;

/// The unit roundoff of a double.
pub const ROUNDOFF: f64 = f64::EPSILON / 2.0;

/// Runs `work` compiled for the widest vectors of this processor. Mark it `#[inline(always)]`.
#[inline(always)]
pub fn wide<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_runs, a_tail), (b_runs, b_tail)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let mut sums = [0.0; 16];
    for (a, b) in a_runs.iter().zip(b_runs) {
        (0..16).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum::<f64>() + a_tail.iter().zip(b_tail).map(|(a, b)| a * b).sum::<f64>()
}

/// `target += factor * source`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(x, y)| *x += factor * y);
}

pub fn column(matrix: &Matrix, j: usize) -> &[f64] {
    &matrix.as_slice()[j * matrix.nrows()..][..matrix.nrows()]
}

/// `out = matrix * vector`.
pub fn apply(matrix: &Matrix, vector: &[f64], out: &mut [f64]) {
    const RUN: usize = 32;
    let (rows, values) = (matrix.nrows(), matrix.as_slice());
    wide(
        #[inline(always)]
        || {
            let (runs, tail) = out.as_chunks_mut::<RUN>();
            for (at, run) in runs.iter_mut().enumerate() {
                let mut sums = [0.0; RUN];
                for (j, &factor) in vector.iter().enumerate() {
                    add_scaled(&mut sums, factor, &values[j * rows + at * RUN..][..RUN]);
                }
                *run = sums;
            }
            tail.fill(0.0);
            for (j, &factor) in vector.iter().enumerate() {
                add_scaled(tail, factor, &values[j * rows + runs.len() * RUN..]);
            }
        },
    );
}

pub fn view(matrix: &Matrix) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

pub fn view_mut(matrix: &mut Matrix) -> MatMut<'_, f64> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

pub fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Matrix {
    let mut out = Matrix::zeros(left.nrows(), right.ncols());
    matmul(view_mut(&mut out), Accum::Replace, left, right, 1.0, Par::Seq);
    out
}

/// Each row of `rows` sent through `map`.
pub fn mapped(rows: &Matrix, map: &Matrix) -> Matrix {
    product(view(rows), view(map).transpose())
}

/// Σ x xᵀ over the rows.
pub fn gram(rows: &Matrix) -> Matrix {
    product(view(rows).transpose(), view(rows))
}

/// The squared length of each row.
pub fn row_squares(rows: &Matrix) -> Vec<f64> {
    let mut squares = vec![0.0; rows.nrows()];
    for j in 0..rows.ncols() {
        squares.iter_mut().zip(column(rows, j)).for_each(|(sum, x)| *sum += x * x);
    }
    squares
}

/// The largest absolute value, or 0 if there is none.
pub fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |most: f64, x| most.max(x.abs()))
}

/// The length of a vector whose squares might overflow or vanish.
pub fn length(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = largest(values.clone());
    if largest == 0.0 { 0.0 } else { largest * values.map(|x| (x / largest).powi(2)).sum::<f64>().sqrt() }
}

/// The upper triangular R of a QR factorisation, by modified Gram–Schmidt. Any rank will do.
pub fn triangle(mut rows: Matrix) -> Matrix {
    let (height, n) = rows.shape();
    let mut upper = Matrix::zeros(n, n);
    if height == 0 {
        return upper;
    }
    wide(
        #[inline(always)]
        || {
            let mut scales = Vec::with_capacity(n);
            for column in rows.as_mut_slice().chunks_mut(height) {
                let largest = f64::from_bits(column.iter().fold(0, |most, x| most.max(x.abs().to_bits())));
                // A power of two, so that scaling rounds nothing.
                let scale = largest.log2().floor().clamp(-1000.0, 1000.0).exp2();
                column.iter_mut().for_each(|x| *x *= scale.recip());
                scales.push(scale);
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

/// The lower triangular C with CᵀC = Σ x xᵀ over the rows.
pub fn lower_root(rows: &Matrix) -> Matrix {
    let (height, n) = rows.shape();
    let upper = triangle(Matrix::from_fn(height, n, |i, j| rows[(i, n - 1 - j)]));
    Matrix::from_fn(n, n, |i, j| upper[(n - 1 - i, n - 1 - j)])
}

/// The inverse of a lower triangular matrix, if it has one.
pub fn lower_inverse(lower: &Matrix) -> Option<Matrix> {
    let inverse = lower.solve_lower_triangular(&Matrix::identity(lower.nrows(), lower.nrows()))?;
    inverse.iter().all(|x| x.is_finite()).then_some(inverse)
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
        _ => f64::INFINITY,
    }
}

/// Up to `count` rows, each the farthest from the span of those before it: the start of Kumar and
/// Yıldırım. The span begins as that of `given`.
pub fn spanning_rows(rows: &Matrix, given: &Matrix, count: usize) -> Vec<usize> {
    let mut rest = stacked(given, rows);
    let lengths = row_squares(&rest);
    let (mut picked, mut along, mut squares) = (Vec::new(), vec![0.0; rest.nrows()], lengths.clone());
    for _ in 0..rows.ncols() {
        let farthest = |range: std::ops::Range<usize>| {
            let apart = range.rev().filter(|&i| squares[i] > 1e-18 * lengths[i] && squares[i] > 1e-24);
            apart.max_by(|&a, &b| squares[a].total_cmp(&squares[b]))
        };
        let own = || farthest(given.nrows()..rest.nrows()).filter(|_| picked.len() < count);
        let Some(next) = farthest(0..given.nrows()).or_else(own) else { break };
        picked.extend(next.checked_sub(given.nrows()));
        let direction: Vec<f64> = rest.row(next).iter().map(|x| x / squares[next].sqrt()).collect();
        apply(&rest, &direction, &mut along);
        for (column, share) in rest.as_mut_slice().chunks_mut(along.len()).zip(direction) {
            add_scaled(column, -share, &along);
        }
        squares = row_squares(&rest);
    }
    picked
}

/// The indices of `values` from the largest value down, equal ones in their own order.
pub fn descending(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<(f64, usize)> = values.iter().copied().zip(0..).collect();
    order.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
    order.into_iter().map(|(_, i)| i).collect()
}

/// The middle of `values`, or 0 if there are none.
pub fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f64::total_cmp).1 }
}
