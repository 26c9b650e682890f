//! Least squares on columns that are added one at a time.

use crate::geometry::linalg::{self, add_scaled, dot};

/// A QR factorisation that grows by one column at a time.
#[derive(Default)]
pub struct Qr {
    /// The columns of Q.
    orthonormal: Vec<Vec<f64>>,
    /// The columns of R, down to the diagonal.
    upper: Vec<Vec<f64>>,
}

/// A column as its shares of the columns of Q, and the rest.
pub struct Projection {
    shares: Vec<f64>,
    pub rest: Vec<f64>,
}

impl Qr {
    pub fn project(&self, column: Vec<f64>) -> Projection {
        let mut rest = column;
        let mut shares = vec![0.0; self.orthonormal.len()];
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                // Twice, since once loses orthogonality on nearly dependent terms.
                for _ in 0..2 {
                    for (column, total) in self.orthonormal.iter().zip(&mut shares) {
                        let share = dot(column, &rest);
                        add_scaled(&mut rest, -share, column);
                        *total += share;
                    }
                }
            },
        );
        Projection { shares, rest }
    }

    /// The least-squares coefficients of the projected column.
    pub fn slopes(&self, projection: &Projection) -> Vec<f64> {
        let mut slopes = projection.shares.clone();
        for (j, upper) in self.upper.iter().enumerate().rev() {
            slopes[j] /= upper[j];
            let slope = slopes[j];
            add_scaled(&mut slopes[..j], -slope, upper);
        }
        slopes
    }

    pub fn extend(&mut self, Projection { mut shares, rest }: Projection) {
        let length = dot(&rest, &rest).sqrt();
        shares.push(length);
        self.orthonormal.push(rest.iter().map(|x| x / length).collect());
        self.upper.push(shares);
    }
}
