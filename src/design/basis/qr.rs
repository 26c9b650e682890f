//! Least squares on columns that are added one at a time.

use crate::design::linalg::{self, Matrix, View, add_scaled, dot};

/// If the latest columns take all but this share of a projected column's square, the earlier ones are taken off again.
const REPROJECTED_BELOW: f64 = 1e-6;

/// A QR factorisation that grows by one column at a time.
#[derive(Default)]
pub struct Qr {
    /// The columns of Q, one after another.
    orthonormal: Vec<f64>,
    /// The columns of R, down to the diagonal.
    upper: Vec<Vec<f64>>,
}

/// A column as its shares of the first columns of Q, and the rest.
pub struct Projection {
    shares: Vec<f64>,
    pub rest: Vec<f64>,
}

impl Qr {
    pub fn project(&self, column: Vec<f64>) -> Projection {
        self.complete(Projection { shares: Vec::new(), rest: column })
    }

    /// Projects all `columns` by matrix products.
    pub fn project_together(&self, mut columns: Matrix) -> Vec<Projection> {
        let height = columns.nrows();
        let orthonormal = View::of_columns(&self.orthonormal, height, self.upper.len(), height);
        let mut shares = Matrix::zeros(self.upper.len(), columns.ncols());
        for _ in 0..2 {
            let more = linalg::product(orthonormal.transpose(), linalg::view(&columns));
            linalg::subtract_product(orthonormal, linalg::view(&more), columns.as_mut_slice(), height);
            shares += more;
        }
        let projection =
            |j| Projection { shares: linalg::column(&shares, j).to_vec(), rest: linalg::column(&columns, j).to_vec() };
        (0..columns.ncols()).map(projection).collect()
    }

    /// Takes the columns that were added since `projection` was made off it too.
    pub fn complete(&self, mut projection: Projection) -> Projection {
        let first = projection.shares.len();
        let square = dot(&projection.rest, &projection.rest);
        projection.shares.resize(self.upper.len(), 0.0);
        self.take_off(first, &mut projection);
        if first > 0 && dot(&projection.rest, &projection.rest) < REPROJECTED_BELOW * square {
            self.take_off(0, &mut projection);
        }
        projection
    }

    /// Moves what the rest has of the columns from number `first` on to the shares.
    fn take_off(&self, first: usize, Projection { shares, rest }: &mut Projection) {
        let columns = self.orthonormal.chunks(rest.len().max(1));
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                // Twice, since once loses orthogonality on nearly dependent terms.
                for _ in 0..2 {
                    for (column, total) in columns.clone().zip(&mut *shares).skip(first) {
                        let share = dot(column, rest);
                        add_scaled(rest, -share, column);
                        *total += share;
                    }
                }
            },
        );
    }

    /// The least-squares coefficients of the projected column.
    pub fn slopes(&self, projection: &Projection) -> Vec<f64> {
        let mut slopes = projection.shares.clone();
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                for (j, upper) in self.upper.iter().enumerate().rev() {
                    slopes[j] /= upper[j];
                    let slope = slopes[j];
                    add_scaled(&mut slopes[..j], -slope, upper);
                }
            },
        );
        slopes
    }

    pub fn extend(&mut self, Projection { mut shares, rest }: Projection) {
        let length = dot(&rest, &rest).sqrt();
        shares.push(length);
        self.orthonormal.extend(rest.iter().map(|x| x / length));
        self.upper.push(shares);
    }
}
