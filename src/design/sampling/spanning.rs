//! Draws the rows that give a sample its full rank, with known chances.
//!
//! Let the rows of Y be the pool's, scaled so that the columns are orthonormal. Volume sampling draws n of them with a
//! chance in proportion to their squared determinant. They are never singular, and row y is among them with the chance
//! ‖y‖², which is never above the chance that the whole sample is to give it. Rows that are in the sample for certain
//! are projected out first, so that only the directions which they lack are drawn.

use rand::RngExt;
use rand_pcg::Pcg64;

use crate::design::linalg::{self, Matrix, Span, add_scaled, dot};

/// A certain row adds to the span of the others if more than this share of its square lies outside that.
const SPANNED: f64 = 1e-9;
/// A row is no use for the rank if less than this share of its square lies outside the span so far.
const LEAST_RESIDUAL_SHARE: f64 = 1e-12;
/// So many rows are proposed at a time.
const PROPOSALS: usize = 64;

/// The directions that the certain rows lack.
pub struct Complement<'a> {
    /// Each row's chance of being drawn for the rank. They sum to the number of directions.
    pub chances: Vec<f64>,
    whitened: &'a Matrix,
    /// An orthonormal basis of the directions, as rows. `None` if all are lacking.
    directions: Option<Matrix>,
}

impl<'a> Complement<'a> {
    /// The rows of `whitened`, each with its weight in `shares`, must have the identity as their moments, but for what
    /// lies in the span of `certain`.
    pub fn of(certain: &Matrix, whitened: &'a Matrix, shares: &[f64]) -> Self {
        let n = whitened.ncols();
        let directions = (certain.nrows() > 0).then(|| {
            let mut span = Span::empty(n);
            span.extend(certain.clone(), |square| SPANNED * square, n);
            let spanned = span.rank();
            span.extend(Matrix::identity(n, n), |_| 0.0, n);
            span.directions_from(spanned).to_matrix()
        });
        let squares = match &directions {
            Some(directions) => linalg::mapped_row_squares(whitened, directions),
            None => linalg::row_squares(whitened),
        };
        let chances = squares.iter().zip(shares).map(|(square, share)| (square * share).min(1.0)).collect();
        Self { chances, whitened, directions }
    }

    pub fn rank(&self) -> usize {
        self.directions.as_ref().map_or(self.whitened.ncols(), Matrix::nrows)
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
        let mut span = Span::empty(self.rank());
        let mut drawn = Vec::new();
        // The last row takes the most proposals: on average as many as there are directions.
        for _ in 0..1000 * self.rank() {
            let last = cumulative.len().checked_sub(1)?;
            let mut propose = || {
                let point = random.random::<f64>() * total;
                cumulative.partition_point(|&sum| sum <= point).min(last)
            };
            let proposed: Vec<usize> = (0..PROPOSALS.min(self.rank())).map(|_| propose()).collect();
            drawn.extend(linalg::select(&proposed, &self.accept(&proposed, &mut span, random)));
            if drawn.len() == self.rank() {
                break;
            }
        }
        (drawn.len() == self.rank()).then_some(drawn)
    }

    /// Considers one of the `proposed` rows after another. Returns the positions of those that it adds to `span`.
    fn accept(&self, proposed: &[usize], span: &mut Span, random: &mut Pcg64) -> Vec<usize> {
        let mut rows = self.whitened.select_rows(proposed);
        if let Some(directions) = &self.directions {
            rows = linalg::map_rows(&rows, directions);
        }
        let whole_squares = linalg::row_squares(&rows);
        span.project_out(0, &mut rows);
        let mut residuals = rows.transpose();
        let mut accepted = Vec::new();
        for (at, whole_square) in whole_squares.into_iter().enumerate() {
            let (residual, later) = residuals.as_mut_slice()[at * self.rank()..].split_at_mut(self.rank());
            let square = dot(residual, residual);
            if span.rank() < self.rank() && square > whole_square * random.random::<f64>().max(LEAST_RESIDUAL_SHARE) {
                let direction = span.push(residual.iter().copied(), square);
                for other in later.chunks_mut(direction.len()) {
                    add_scaled(other, -dot(direction, other), direction);
                }
                accepted.push(at);
            }
        }
        accepted
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::design::testing::{assert_close, d_problem};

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
