//! Coordinates in which some rows are white, so that units and offsets cost no digits.

use serde::{Deserialize, Serialize};

use super::linalg::{self, Matrix, add_scaled};
use super::rows::Rows;

/// Above this loss to cancellation, products are summed in twice the working precision.
const CAREFUL_CONDITION: f64 = 1e5;
/// Enough rows to tell the shape of a larger set.
const FITTED_ROWS: usize = 4096;

/// The map y = T·(x − shift·x₀) on the kept terms, with T lower triangular.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Frame {
    pub kept: Vec<usize>,
    /// Zero unless the first kept term is the intercept, and then it changes no determinant.
    pub shift: Vec<f64>,
    pub lower: Matrix,
    pub(super) careful: bool,
}

impl Frame {
    /// The frame in which `rows` have the identity as their second moment, if they have full rank.
    pub fn fit<'a>(rows: impl Iterator<Item = &'a [f64]>, kept: &[usize], intercept: bool) -> Option<Self> {
        let rows: Vec<&[f64]> = rows.collect();
        let centre = |term: usize| {
            let spaced = rows.iter().step_by(rows.len() / 64 + 1).filter(|row| row[0] != 0.0);
            let shifted = intercept && term > 0 && kept[0] == 0;
            if shifted { linalg::median(spaced.map(|row| row[term] / row[0]).collect()) } else { 0.0 }
        };
        let shift: Vec<f64> = kept.iter().map(|&term| centre(term)).collect();
        let mut upper = Matrix::zeros(0, kept.len());
        for some in rows.chunks(FITTED_ROWS) {
            let shifted = Matrix::from_fn(some.len(), kept.len(), |i, j| some[i][kept[j]] - shift[j] * some[i][0]);
            upper = linalg::triangle(if upper.is_empty() { shifted } else { linalg::stacked(&upper, &shifted) });
        }
        let root = if rows.is_empty() { Matrix::zeros(kept.len(), kept.len()) } else { upper.transpose() };
        let root = root / (rows.len() as f64).sqrt();
        let lower = linalg::lower_inverse(&root)?;
        let careful = condition(&lower, &root) > CAREFUL_CONDITION;
        Some(Self { kept: kept.to_vec(), shift, lower, careful })
    }

    pub fn rank(&self) -> usize {
        self.kept.len()
    }

    /// What to add to a log determinant in this frame to get it in the user's units.
    pub fn log_det_offset(&self) -> f64 {
        -2.0 * self.lower.diagonal().iter().map(|x| x.ln()).sum::<f64>()
    }

    /// Writes the coordinates of `row` to `out`.
    #[inline(always)]
    pub fn place(&self, row: &[f64], out: &mut [f64]) {
        if self.careful {
            return self.place_carefully(row, out);
        }
        out.fill(0.0);
        for (j, (&term, shift)) in self.kept.iter().zip(&self.shift).enumerate() {
            add_scaled(out, row[term] - shift * row[0], linalg::column(&self.lower, j));
        }
    }

    /// Carries the rounding error of every sum and product along.
    fn place_carefully(&self, row: &[f64], out: &mut [f64]) {
        let add = |a: f64, b: f64| {
            let (sum, taken) = (a + b, (a + b) - a);
            (sum, (a - (sum - taken)) + (b - taken))
        };
        for (i, y) in out.iter_mut().enumerate() {
            let (mut sum, mut lost) = (0.0, 0.0);
            for j in 0..=i {
                let (factor, (x, low)) = (self.lower[(i, j)], add(row[self.kept[j]], -self.shift[j] * row[0]));
                let (next, error) = add(sum, factor * x);
                (sum, lost) = (next, lost + error + factor.mul_add(x, -factor * x) + factor * low);
            }
            *y = sum + lost;
        }
    }

    /// The coordinates of all `rows`.
    pub fn placed(&self, rows: &Rows) -> Matrix {
        let (mut all, mut one) = (Matrix::zeros(rows.len(), self.rank()), vec![0.0; self.rank()]);
        linalg::wide(
            #[inline(always)]
            || {
                for (i, row) in rows.iter().enumerate() {
                    self.place(row, &mut one);
                    one.iter().enumerate().for_each(|(j, &y)| all[(i, j)] = y);
                }
            },
        );
        all
    }

    /// `map`, which acts on this frame's coordinates, as a map on the user's kept terms.
    pub fn unfold(&self, map: &Matrix) -> Matrix {
        let mut whole = map * &self.lower;
        for i in 0..whole.nrows() {
            whole[(i, 0)] -= whole.row(i).iter().zip(&self.shift).map(|(w, shift)| w * shift).sum::<f64>();
        }
        whole
    }
}

/// How far cancellation can magnify relative errors in `map`·z, given the inverse of `map`.
pub fn condition(map: &Matrix, inverse: &Matrix) -> f64 {
    (map.abs() * reaches(inverse)).norm()
}

/// The largest size of each coordinate on the image of the unit ball under `shape`.
pub fn reaches(shape: &Matrix) -> linalg::Vector {
    linalg::Vector::from_fn(shape.nrows(), |i, _| linalg::length(shape.row(i).iter().copied()))
}
