//! Rows that span, each the farthest from the span of those before it: a QR factorisation with pivoting.

use super::{
    Matrix, NARROW, View, add_scaled, descending, multiply_vector, product, row_squares, select, subtract_product, view,
};

/// Of wide rows, so many of the farthest and up to as many others compete for the next picks. The rest are brought up
/// to date after those.
const CONTENDERS: usize = 96;
/// A contender is picked while its squared distance is at least this share of what any other row's was.
const LEAST_SHARE: f64 = 0.5;

/// A subspace, by an orthonormal basis.
pub struct Span {
    width: usize,
    /// One after another.
    directions: Vec<f64>,
}

/// Up to `count` of `rows`, each the farthest from the span of those before it: the start of Kumar
/// and Yıldırım. The span begins as that of `given`.
pub fn spanning_rows(rows: &Matrix, given: &Matrix, count: usize) -> Vec<usize> {
    // A residual that is only rounding does not count.
    let least = |square: f64| (1e-18 * square).max(1e-24);
    let mut span = Span::empty(rows.ncols());
    span.extend(given.clone(), least, usize::MAX);
    span.extend(rows.clone(), least, count)
}

impl Span {
    pub fn empty(width: usize) -> Self {
        Self { width, directions: Vec::new() }
    }

    pub fn rank(&self) -> usize {
        self.directions.len() / self.width.max(1)
    }

    /// The directions from number `first` on, as rows.
    pub fn directions_from(&self, first: usize) -> View<'_> {
        View::of_columns(&self.directions[first * self.width..], self.width, self.rank() - first, self.width)
            .transpose()
    }

    /// Adds the direction of `residual`, which is orthogonal to the span and has this squared length.
    pub fn push(&mut self, residual: impl Iterator<Item = f64>, square: f64) -> &[f64] {
        let start = self.directions.len();
        self.directions.extend(residual.map(|x| x / square.sqrt()));
        &self.directions[start..]
    }

    /// Takes the directions from number `first` on out of `rows`.
    pub fn project_out(&self, first: usize, rows: &mut Matrix) {
        let directions = self.directions_from(first);
        if directions.nrows() > 0 {
            let components = product(view(rows), directions.transpose());
            subtract_product(view(&components), directions, rows.as_mut_slice(), components.nrows());
        }
    }

    /// Adds up to `count` of `rows`, and returns their positions. A row counts as within the span unless its squared
    /// distance from it is above `least` of its squared length.
    pub fn extend(&mut self, mut rows: Matrix, least: impl Fn(f64) -> f64, count: usize) -> Vec<usize> {
        let least: Vec<f64> = row_squares(&rows).into_iter().map(least).collect();
        let count = count.min(self.width - self.rank());
        // Twice, since once leaves too much of a row that is nearly within the span.
        self.project_out(0, &mut rows);
        self.project_out(0, &mut rows);
        if self.width <= NARROW {
            return self.extend_one_by_one(rows, &least, count);
        }
        let mut picked = Vec::new();
        while picked.len() < count {
            let squares = row_squares(&rows);
            let mut contenders = descending(&squares);
            contenders.retain(|&row| squares[row] > least[row]);
            let needed = contenders.get(CONTENDERS).map_or(0.0, |&row| LEAST_SHARE * squares[row]);
            let others = contenders.split_off(CONTENDERS.min(contenders.len()));
            // The farthest rows may all be alike, and then only one of them would be picked.
            let far_enough = others.partition_point(|&row| squares[row] > needed);
            contenders.extend(others[..far_enough].iter().step_by(far_enough / CONTENDERS + 1));

            let least: Vec<f64> = contenders.iter().map(|&row| least[row].max(needed)).collect();
            let first = self.rank();
            let winners = self.extend_one_by_one(rows.select_rows(&contenders), &least, count - picked.len());
            if winners.is_empty() {
                break;
            }
            picked.extend(select(&contenders, &winners));
            self.project_out(first, &mut rows);
        }
        picked
    }

    fn extend_one_by_one(&mut self, mut residuals: Matrix, least: &[f64], count: usize) -> Vec<usize> {
        let mut components = vec![0.0; residuals.nrows()];
        let mut picked = Vec::new();
        while picked.len() < count {
            let squares = row_squares(&residuals);
            // Of equally far rows this takes the first.
            let outside = (0..squares.len()).rev().filter(|&row| squares[row] > least[row]);
            let Some(next) = outside.max_by(|&a, &b| squares[a].total_cmp(&squares[b])) else { break };
            picked.push(next);

            let direction = self.push(residuals.row(next).iter().copied(), squares[next]);
            multiply_vector(&residuals, direction, &mut components);
            for (column, share) in residuals.as_mut_slice().chunks_mut(components.len()).zip(direction) {
                add_scaled(column, -share, &components);
            }
        }
        picked
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::linalg::{qr_upper, stacked};
    use crate::design::testing::random_matrix;

    #[test]
    fn spanning_rows_complete_the_span_of_the_given_ones() {
        let rows = Matrix::from_row_slice(4, 3, &[9.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 2.0, 0.0, 1.0, 1.0, 0.5]);
        let given = Matrix::from_row_slice(1, 3, &[1.0, 0.0, 0.0]);
        assert_eq!(spanning_rows(&rows, &given, 3), [2, 3]);
        assert_eq!(spanning_rows(&rows, &given, 1), [2]);
    }

    #[test]
    fn wide_rows_span_with_the_one_short_row_that_has_the_last_direction() {
        let n = 150;
        let mut rows = random_matrix(900, n, 0);
        rows.column_mut(7).fill(0.0);
        rows.row_mut(500).fill(1e-4);
        let given = rows.rows(0, 20).into_owned();
        let picked = spanning_rows(&rows, &given, n);
        assert_eq!((picked.len(), picked.last()), (n - 20, Some(&500)));
        assert!(qr_upper(stacked(&given, &rows.select_rows(&picked))).diagonal().min() > 1e-6);
    }
}
