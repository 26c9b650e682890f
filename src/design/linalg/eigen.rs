//! Eigenvalues and singular values, by nalgebra, at any scale. All errors are small beside the largest value.

use super::{Matrix, NARROW, descending, gram, select};

/// The most by which `matrix` lengthens a vector, rounded up.
pub fn spectral_norm(matrix: &Matrix) -> f64 {
    let margin = if matrix.ncols() <= NARROW { 1e-12 } else { 1e-10 };
    (largest_eigenvalue(gram(matrix)) * (1.0 + margin)).sqrt()
}

/// It is infinite if an entry is not finite, where nalgebra's iteration might not end, and 0 without entries.
pub fn largest_eigenvalue(symmetric: Matrix) -> f64 {
    if symmetric.is_empty() {
        0.0
    } else if symmetric.iter().all(|entry| entry.is_finite()) {
        symmetric.symmetric_eigenvalues().max()
    } else {
        f64::INFINITY
    }
}

/// The `count` largest eigenvalues of a finite matrix, descending, and an orthonormal column for each.
pub fn leading_eigenvectors(symmetric: Matrix, count: usize) -> (Vec<f64>, Matrix) {
    let all = symmetric.symmetric_eigen();
    let leading = &descending(all.eigenvalues.as_slice())[..count];
    (select(all.eigenvalues.as_slice(), leading), all.eigenvectors.select_columns(leading))
}

/// From the largest down. Only the larger ones are accurate, and all are NaN if the decomposition does not converge.
pub fn singular_values(matrix: &Matrix) -> Vec<f64> {
    let n = matrix.ncols();
    let scale = matrix.amax();
    let scaled = matrix / scale;
    let values = if n > NARROW && scaled.iter().all(|entry| entry.is_finite()) {
        Some(gram(&scaled).symmetric_eigenvalues().map(|square| square.max(0.0).sqrt()))
    } else {
        scaled.try_svd(false, false, f64::EPSILON, 100_000).map(|svd| svd.singular_values)
    };
    let Some(values) = values else { return vec![f64::NAN; n] };
    descending(values.as_slice()).into_iter().map(|at| values[at] * scale).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::linalg::Vector;
    use crate::design::testing::{assert_close, random_matrix};

    /// A symmetric matrix with these eigenvalues.
    fn with_spectrum(eigenvalues: &[f64]) -> Matrix {
        let rotation = random_matrix(eigenvalues.len(), eigenvalues.len(), 0).qr().q();
        &rotation * Matrix::from_diagonal(&Vector::from_column_slice(eigenvalues)) * rotation.transpose()
    }

    fn assert_decomposes(matrix: &Matrix, expected: &[f64]) {
        let n = expected.len();
        let (values, vectors) = leading_eigenvectors(matrix.clone(), n);
        let values = Vector::from_vec(values);
        assert!((&values - Vector::from_column_slice(expected)).amax() <= 1e-13 * expected[0], "{values}");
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
        assert_eq!(spectral_norm(&Matrix::zeros(3, 0)), 0.0);
        for n in [5, NARROW + 1, 150] {
            let matrix = random_matrix(n, n, 1);
            let expected = matrix.singular_values();
            assert!(spectral_norm(&matrix) >= expected[0]);
            assert_close(spectral_norm(&matrix), expected[0], 1e-9);
            assert_close(singular_values(&matrix)[n / 2], expected[n / 2], 1e-9);
        }
    }
}
