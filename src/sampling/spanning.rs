//! Draws the rows that give a sample its full rank, with known chances.
//!
//! Let the rows of Y be the pool's, scaled so that the columns are orthonormal. Volume sampling draws n of them with a
//! chance in proportion to their squared determinant. They are never singular, and row y is among them with the chance
//! ‖y‖², which is never above the chance that the whole sample is to give it. Rows that are in the sample for certain
//! are projected out first, so that only the directions which they lack are drawn.

use rand::RngExt;
use rand_pcg::Pcg64;

use crate::geometry::linalg::{self, Matrix, Vector, dot};

/// The certain rows span a direction if they have more than this of the squared length of their own unit vectors in it.
const SPANNED: f64 = 1e-9;
/// A row is no use for the rank if less than this share of its square lies outside the span so far.
const LEAST_RESIDUAL_SHARE: f64 = 1e-12;

/// The directions that the certain rows lack.
pub struct Complement<'a> {
    /// Each row's chance of being drawn for the rank. They sum to the number of directions.
    pub chances: Vec<f64>,
    whitened: &'a Matrix,
    /// An orthonormal basis of the directions, as rows.
    directions: Matrix,
}

impl<'a> Complement<'a> {
    /// The rows of `whitened`, each with its weight in `shares`, must have the identity as their moments, but for what
    /// lies in the span of `certain`.
    pub fn of(certain: &Matrix, whitened: &'a Matrix, shares: &[f64]) -> Self {
        let n = whitened.ncols();
        let lengths = linalg::row_squares(certain).into_iter().map(|square| square.sqrt().max(f64::MIN_POSITIVE));
        let lengths: Vec<f64> = lengths.collect();
        let unit_rows = Matrix::from_fn(certain.nrows(), n, |i, j| certain[(i, j)] / lengths[i]);
        let eigen = linalg::gram(&unit_rows).symmetric_eigen();
        let lacking: Vec<usize> = (0..n).filter(|&j| eigen.eigenvalues[j] <= SPANNED).collect();
        let directions = eigen.eigenvectors.select_columns(&lacking).transpose();

        let squares = linalg::mapped_row_squares(whitened, &directions);
        let chances = squares.iter().zip(shares).map(|(square, share)| (square * share).min(1.0)).collect();
        Self { chances, whitened, directions }
    }

    pub fn rank(&self) -> usize {
        self.directions.nrows()
    }

    /// One row for each direction, unless rounding has left some direction without any.
    ///
    /// Each next row is due with a chance in proportion to its square outside the span of those before it. It is
    /// found by proposing rows by their whole squares, and accepting with the share that is outside.
    pub fn draw(&self, random: &mut Pcg64) -> Option<Vec<usize>> {
        let mut total = 0.0;
        let add_up = |chance: &f64| {
            total += chance;
            total
        };
        let cumulative: Vec<f64> = self.chances.iter().map(add_up).collect();
        let mut span: Vec<Vector> = Vec::new();
        let mut drawn = Vec::new();
        // The last row takes the most proposals: on average as many as there are directions.
        for _ in 0..1000 * self.rank().pow(2) {
            if drawn.len() == self.rank() {
                break;
            }
            let point = random.random::<f64>() * total;
            let row = cumulative.partition_point(|&sum| sum <= point).min(cumulative.len().checked_sub(1)?);
            let mut residual = (&self.directions * self.whitened.row(row).transpose()).normalize();
            for unit in &span {
                residual -= unit * dot(unit.as_slice(), residual.as_slice());
            }
            if residual.norm_squared() > random.random::<f64>().max(LEAST_RESIDUAL_SHARE) {
                span.push(residual.normalize());
                drawn.push(row);
            }
        }
        (drawn.len() == self.rank()).then_some(drawn)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::geometry::testing::{assert_close, d_problem};

    #[test]
    fn the_rows_complete_the_rank_and_are_drawn_as_often_as_their_chances_say() {
        const DRAWS: usize = 20_000;
        let problem = d_problem(12, 4, 1);
        let shares = [1.0; 12];
        let whitened = linalg::map_rows(&problem.rows, &problem.evaluate(&shares).unwrap().inverse_root);
        let complement = Complement::of(&whitened.select_rows(&[5]), &whitened, &shares);
        assert_close(complement.chances.iter().sum(), 3.0, 1e-9);

        let mut random = Pcg64::seed_from_u64(0);
        let mut frequencies = [0.0; 12];
        for _ in 0..DRAWS {
            let drawn = complement.draw(&mut random).unwrap();
            assert!(problem.evaluate_picks(&[&drawn[..], &[5]].concat()).is_some());
            for row in drawn {
                frequencies[row] += 1.0 / DRAWS as f64;
            }
        }
        for (frequency, &chance) in frequencies.into_iter().zip(&complement.chances) {
            assert!((frequency - chance).abs() < 0.012, "{frequency} for {chance}");
        }
    }
}
