//! Eigenvalues and leading eigenvectors of a symmetric matrix, for orders at which nalgebra's take minutes.
//!
//! Householder reflections make the matrix tridiagonal. Bisection then finds its eigenvalues, and inverse iteration
//! its eigenvectors. All errors are small beside the largest eigenvalue.

use super::{Matrix, NARROW, ROUNDOFF, add_scaled, column, dot, for_each, gram, simd_dispatch};
use crate::geometry::rows::scramble;

/// Enough to narrow an interval to the last bit of its ends.
const BISECTIONS: usize = 56;
const INVERSE_ITERATIONS: usize = 3;
/// The eigenvectors that share one pass over the reflections.
const REFLECTED_TOGETHER: usize = 8;

/// The most by which `matrix` lengthens a vector, rounded up.
pub fn spectral_norm(matrix: &Matrix) -> f64 {
    let square = gram(matrix);
    match square.trace() {
        0.0 => 0.0,
        trace if trace < 1e150 && square.nrows() <= NARROW => {
            (square.symmetric_eigenvalues().max() * (1.0 + 1e-12)).sqrt()
        }
        trace if trace < 1e150 => (Tridiagonal::of(square).eigenvalues(1)[0] * (1.0 + 1e-10)).sqrt(),
        // The eigenvalue routine would overflow, and might not end.
        _ => f64::INFINITY,
    }
}

/// From the largest down. Only the larger ones are accurate, and all are NaN if the decomposition does not converge.
pub fn singular_values(matrix: &Matrix) -> Vec<f64> {
    let n = matrix.ncols();
    let scale = matrix.amax();
    let scaled = matrix / scale;
    if n > NARROW {
        let squares = Tridiagonal::of(gram(&scaled)).eigenvalues(n);
        return squares.into_iter().map(|square| square.max(0.0).sqrt() * scale).collect();
    }
    match scaled.try_svd(false, false, f64::EPSILON, 100_000) {
        Some(svd) => svd.singular_values.iter().map(|value| value * scale).collect(),
        None => vec![f64::NAN; n],
    }
}

/// A symmetric matrix as `scale`·Q·T·Qᵀ, where T is tridiagonal with eigenvalues from −1 to 1.
pub struct Tridiagonal {
    scale: f64,
    diagonal: Vec<f64>,
    /// Entry i lies between entries i − 1 and i of the diagonal. The first is 0.
    beside: Vec<f64>,
    /// Q is the product of the reflections in these unit vectors, each of which lies below the diagonal.
    normals: Matrix,
}

impl Tridiagonal {
    /// `matrix` must be whole, and not only a triangle.
    pub fn of(mut matrix: Matrix) -> Self {
        let n = matrix.nrows();
        let absolute_sums = (0..n).map(|j| column(&matrix, j).iter().map(|x| x.abs()).sum());
        let scale = absolute_sums.fold(f64::MIN_POSITIVE, f64::max);
        matrix /= scale;
        let mut diagonal = vec![0.0; n];
        let mut beside = vec![0.0; n];
        // Each reflection is applied while the next is prepared, so that the matrix passes through the cache only once.
        let mut pending = Reflection::none(n);
        for k in 0..n {
            let (own, later) = matrix.as_mut_slice()[k * n..].split_at_mut(n);
            pending.apply_to_column(k, own);
            diagonal[k] = own[k];
            if k + 1 < n {
                beside[k + 1] = turn_into_normal(&mut own[k + 1..]);
                pending = pending.followed_by(&own[k + 1..], later);
            }
        }
        Self { scale, diagonal, beside, normals: matrix }
    }

    /// The `count` largest, descending.
    pub fn eigenvalues(&self, count: usize) -> Vec<f64> {
        let n = self.diagonal.len();
        let mut middles = vec![0.0; count];
        let mut step = 1.0;
        for _ in 0..BISECTIONS {
            step /= 2.0;
            let counts = self.counts_below(&middles);
            for (place, (middle, below)) in middles.iter_mut().zip(counts).enumerate() {
                *middle += if n - below > place { step } else { -step };
            }
        }
        middles.into_iter().map(|value| value * self.scale).collect()
    }

    /// How many eigenvalues of T are below each of `shifts`. That is the number of negative pivots of T − shift.
    fn counts_below(&self, shifts: &[f64]) -> Vec<usize> {
        let mut pivots = vec![1.0; shifts.len()];
        let mut counts = vec![0; shifts.len()];
        simd_dispatch(
            #[inline(always)]
            || {
                for (diagonal, beside) in self.diagonal.iter().zip(&self.beside) {
                    // After a pivot of 0 comes an infinite one, which does no harm. But 0/0 would.
                    let square = (beside * beside).max(f64::MIN_POSITIVE);
                    for ((pivot, count), shift) in pivots.iter_mut().zip(&mut counts).zip(shifts) {
                        *pivot = diagonal - shift - square / *pivot;
                        *count += usize::from(pivot.is_sign_negative());
                    }
                }
            },
        );
        counts
    }

    /// An orthonormal column for each of `eigenvalues`, which are the largest and descend.
    pub fn eigenvectors(&self, eigenvalues: &[f64]) -> Matrix {
        let n = self.diagonal.len();
        let arbitrary = |i: usize, j: usize| scramble((j * n + i) as u64) as f64 / u64::MAX as f64 - 0.5;
        let mut vectors = Matrix::from_fn(n, eigenvalues.len(), arbitrary);
        for (j, eigenvalue) in eigenvalues.iter().enumerate() {
            let (earlier, rest) = vectors.as_mut_slice().split_at_mut(j * n);
            for _ in 0..INVERSE_ITERATIONS {
                self.solve_shifted(eigenvalue / self.scale, &mut rest[..n]);
                // Close eigenvalues would otherwise give the same vector.
                orthonormalise(&mut rest[..n], earlier);
            }
        }
        for_each(vectors.as_mut_slice().chunks_mut(REFLECTED_TOGETHER * n), |vectors| self.reflect_back(vectors));
        vectors
    }

    /// Replaces `x` by (T − `shift`)⁻¹·x, by elimination with row exchanges. A pivot that vanishes is made tiny.
    fn solve_shifted(&self, shift: f64, x: &mut [f64]) {
        let n = x.len();
        let not_zero = |pivot: f64| if pivot.abs() < ROUNDOFF { ROUNDOFF.copysign(pivot) } else { pivot };
        let beside = |i: usize| self.beside.get(i).copied().unwrap_or(0.0);
        // The three entries of each row from the diagonal on.
        let mut upper: Vec<[f64; 3]> = Vec::with_capacity(n);
        let mut row = [self.diagonal[0] - shift, beside(1), 0.0];
        for i in 1..n {
            let mut next = [beside(i), self.diagonal[i] - shift, beside(i + 1)];
            if next[0].abs() > row[0].abs() {
                std::mem::swap(&mut row, &mut next);
                x.swap(i - 1, i);
            }
            let multiple = next[0] / not_zero(row[0]);
            x[i] -= multiple * x[i - 1];
            upper.push(row);
            row = [next[1] - multiple * row[1], next[2] - multiple * row[2], 0.0];
        }
        upper.push(row);
        for (i, [pivot, later @ ..]) in upper.into_iter().enumerate().rev() {
            x[i] = (x[i] - dot(&later, &x[i + 1..n.min(i + 3)])) / not_zero(pivot);
        }
    }

    /// Multiplies each of `vectors` by Q.
    fn reflect_back(&self, vectors: &mut [f64]) {
        let n = self.diagonal.len();
        simd_dispatch(
            #[inline(always)]
            || {
                for k in (0..n).rev() {
                    let normal = &column(&self.normals, k)[k + 1..];
                    for vector in vectors.chunks_mut(n) {
                        let along = dot(normal, &vector[k + 1..]);
                        add_scaled(&mut vector[k + 1..], -2.0 * along, normal);
                    }
                }
            },
        );
    }
}

/// Reflecting a symmetric matrix on both sides takes normal·changeᵀ + change·normalᵀ off it.
struct Reflection {
    normal: Vec<f64>,
    change: Vec<f64>,
}

impl Reflection {
    fn none(order: usize) -> Self {
        Self { normal: vec![0.0; order], change: vec![0.0; order] }
    }

    /// Changes column `j` from the diagonal down.
    #[inline(always)]
    fn apply_to_column(&self, j: usize, column: &mut [f64]) {
        for ((entry, normal), change) in column[j..].iter_mut().zip(&self.normal[j..]).zip(&self.change[j..]) {
            *entry -= normal * self.change[j] + change * self.normal[j];
        }
    }

    /// Applies this reflection to the last `columns` of the matrix, and returns their reflection in `normal`.
    fn followed_by(&self, normal: &[f64], columns: &mut [f64]) -> Self {
        let n = self.normal.len();
        let first = n - normal.len();
        let mut next = Self::none(n);
        next.normal[first..].copy_from_slice(normal);
        let mut image = vec![0.0; n];
        simd_dispatch(
            #[inline(always)]
            || {
                for (j, column) in (first..).zip(columns.chunks_mut(n)) {
                    self.apply_to_column(j, column);
                    image[j] += dot(&column[j..], &next.normal[j..]);
                    add_scaled(&mut image[j + 1..], next.normal[j], &column[j + 1..]);
                }
            },
        );
        add_scaled(&mut next.change, 2.0, &image);
        add_scaled(&mut next.change, -2.0 * dot(&image, &next.normal), &next.normal);
        next
    }
}

/// Replaces `x` by the unit normal of the reflection that takes it to the first axis. Returns where on that it lands.
fn turn_into_normal(x: &mut [f64]) -> f64 {
    let length = dot(x, x).sqrt();
    if length < ROUNDOFF * ROUNDOFF {
        x.fill(0.0);
        return 0.0;
    }
    let image = -length.copysign(x[0]);
    x[0] -= image;
    orthonormalise(x, &[]);
    image
}

/// Makes `x` a unit vector that is orthogonal to `others`, which are orthonormal and lie one after another.
fn orthonormalise(x: &mut [f64], others: &[f64]) {
    simd_dispatch(
        #[inline(always)]
        || {
            // Twice, since most of the vector may cancel the first time.
            for other in others.chunks(x.len()).chain(others.chunks(x.len())) {
                add_scaled(x, -dot(other, x), other);
            }
            let length = dot(x, x).sqrt();
            for entry in x {
                *entry /= length;
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::linalg::Vector;
    use crate::geometry::testing::{assert_close, random_matrix};

    /// A symmetric matrix with these eigenvalues.
    fn with_spectrum(eigenvalues: &[f64]) -> Matrix {
        let rotation = random_matrix(eigenvalues.len(), eigenvalues.len(), 0).qr().q();
        &rotation * Matrix::from_diagonal(&Vector::from_column_slice(eigenvalues)) * rotation.transpose()
    }

    fn assert_decomposes(matrix: &Matrix, expected: &[f64]) {
        let n = expected.len();
        let tridiagonal = Tridiagonal::of(matrix.clone());
        let values = Vector::from_vec(tridiagonal.eigenvalues(n));
        assert!((&values - Vector::from_column_slice(expected)).amax() <= 1e-13 * expected[0], "{values}");
        let vectors = tridiagonal.eigenvectors(values.as_slice());
        assert!((gram(&vectors) - Matrix::identity(n, n)).amax() < 1e-12);
        assert!((matrix * &vectors - &vectors * Matrix::from_diagonal(&values)).amax() <= 1e-11 * expected[0]);
    }

    #[test]
    fn spectra_that_are_graded_repeated_or_partly_zero_are_found_with_their_vectors() {
        let spectra: [fn(usize) -> f64; 4] =
            [|i| 1e30 * 0.7f64.powi(i as i32), |i| 5.0 - (i / 30) as f64, |i| f64::from(i < 3), |i| 50.0 - i as f64];
        for n in [1, 2, 3, 17, 100] {
            for spectrum in spectra {
                let eigenvalues: Vec<f64> = (0..n).map(spectrum).collect();
                assert_decomposes(&with_spectrum(&eigenvalues), &eigenvalues);
                assert_decomposes(&Matrix::from_diagonal(&Vector::from_vec(eigenvalues.clone())), &eigenvalues);
            }
        }
    }

    #[test]
    fn the_norm_is_never_below_the_largest_singular_value() {
        for n in [5, NARROW + 1, 150] {
            let matrix = random_matrix(n, n, 1);
            let expected = matrix.singular_values();
            assert!(spectral_norm(&matrix) >= expected[0]);
            assert_close(spectral_norm(&matrix), expected[0], 1e-9);
            assert_close(singular_values(&matrix)[n / 2], expected[n / 2], 1e-9);
        }
    }
}
