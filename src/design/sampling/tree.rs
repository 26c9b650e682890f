//! Puts rows in an order in which neighbours are alike, by halving their chance again and again along the
//! first principal component.
//!
//! It works in single precision. The order decides only how well a sample is spread, and no chance depends on it.

use serde::{Deserialize, Serialize};

use crate::design::linalg::{Matrix, simd_dispatch};
use crate::design::points::Points;
use crate::design::tuning::sample::{COMPONENT_ROWS, POWER_STEPS};
use crate::runtime::error::Result;
use crate::runtime::pool;

const LANES: usize = 8;
/// Fewer rows than this are not worth a thread.
const LEAST_SHARED_ROWS: usize = 4096;

/// The cuts that made the order, so that other rows can be placed in it.
#[derive(Clone, Serialize, Deserialize)]
pub enum Tree {
    /// Where its rows start in the order.
    Leaf(usize),
    Split {
        direction: Vec<f32>,
        /// Rows that reach this far along the direction go to the second of the two branches.
        cut: f32,
        branches: Vec<Tree>,
    },
}

impl Tree {
    /// Reorders `rows`, which are positions in `points`. Each leaf has a total chance of at most 1, or one row.
    pub fn fit(points: &Matrix, chances: &[f64], rows: &mut [usize], threads: usize) -> Result<Self> {
        Builder { points: singles_of(points), chances }.grow(rows, 0, threads)
    }

    /// Where in the order the leaf of each of `points` starts.
    pub fn positions_of(&self, points: &Matrix) -> Vec<usize> {
        let singles = singles_of(points);
        (0..points.nrows()).map(|row| self.position_of(singles.row(row))).collect()
    }

    fn position_of(&self, point: &[f32]) -> usize {
        let mut tree = self;
        loop {
            match tree {
                Self::Leaf(position) => return *position,
                Self::Split { direction, cut, branches } => {
                    tree = &branches[usize::from(dot(direction, point) >= *cut)]
                }
            }
        }
    }
}

/// The rows of `matrix`, each padded to whole vectors.
fn singles_of(matrix: &Matrix) -> Points<f32> {
    Points::padded(matrix, matrix.ncols().next_multiple_of(LANES))
}

struct Builder<'a> {
    points: Points<f32>,
    chances: &'a [f64],
}

impl Builder<'_> {
    /// `rows` start at `position` in the order.
    fn grow(&self, rows: &mut [usize], position: usize, threads: usize) -> Result<Tree> {
        let total: f64 = rows.iter().map(|&row| self.chances[row]).sum();
        if rows.len() < 2 || total <= 1.0 {
            return Ok(Tree::Leaf(position));
        }
        let direction = simd_dispatch(
            #[inline(always)]
            || self.principal_component(rows),
        );
        self.sort_along(&direction, rows);
        let mut reached = 0.0;
        let is_in_first_half = |&&row: &&usize| {
            reached += self.chances[row];
            reached <= total / 2.0
        };
        let middle = rows.iter().take_while(is_in_first_half).count().clamp(1, rows.len() - 1);
        let reach = |at: usize| dot(&direction, self.points.row(rows[at]));
        let cut = (reach(middle - 1) + reach(middle)) / 2.0;

        let threads = if rows.len() < LEAST_SHARED_ROWS { 1 } else { threads };
        let (first, second) = rows.split_at_mut(middle);
        let halves = [(first, position), (second, position + middle)];
        let branches =
            pool::map(threads, halves.into_iter(), |(rows, position)| self.grow(rows, position, threads / 2))?;
        Ok(Tree::Split { direction, cut, branches })
    }

    fn sort_along(&self, direction: &[f32], rows: &mut [usize]) {
        let mut keyed: Vec<(f32, usize)> =
            rows.iter().map(|&row| (dot(direction, self.points.row(row)), row)).collect();
        keyed.sort_unstable_by(|(a, _), (b, _)| a.total_cmp(b));
        for (row, (_, sorted)) in rows.iter_mut().zip(keyed) {
            *row = sorted;
        }
    }

    /// The direction in which some of `rows`, weighted by their chances, vary most. A few steps of the power method
    /// find it well enough.
    #[inline(always)]
    fn principal_component(&self, rows: &[usize]) -> Vec<f32> {
        let width = self.points.row(0).len();
        let some: Vec<usize> = rows.iter().copied().step_by(rows.len().div_ceil(COMPONENT_ROWS)).collect();
        let total: f64 = some.iter().map(|&row| self.chances[row]).sum();
        let mut mean = vec![0.0; width];
        for &row in &some {
            add_scaled(&mut mean, (self.chances[row] / total) as f32, self.points.row(row));
        }
        let mut centred = Vec::with_capacity(some.len() * width);
        for &row in &some {
            let scale = (self.chances[row] / total).sqrt() as f32;
            centred.extend(self.points.row(row).iter().zip(&mean).map(|(x, mean)| scale * (x - mean)));
        }

        // The start is the row that adds most to the variance.
        let mut direction = vec![0.0; width];
        let mut longest = 0.0;
        for row in centred.chunks(width) {
            let square = dot(row, row);
            if square > longest {
                longest = square;
                direction.copy_from_slice(row);
            }
        }
        for _ in 0..POWER_STEPS {
            let scale = dot(&direction, &direction).sqrt().max(f32::MIN_POSITIVE).recip();
            let mut next = vec![0.0; width];
            for row in centred.chunks(width) {
                add_scaled(&mut next, dot(row, &direction) * scale, row);
            }
            direction = next;
        }
        direction
    }
}

/// Both have whole vectors.
#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]))
}

/// `target += factor * source`. Both have whole vectors.
#[inline(always)]
fn add_scaled(target: &mut [f32], factor: f32, source: &[f32]) {
    for (target, source) in target.as_chunks_mut::<LANES>().0.iter_mut().zip(source.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            target[lane] += factor * source[lane];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_matrix;

    #[test]
    fn clusters_stay_together_and_a_row_is_placed_in_its_own_leaf() {
        let cluster_of = |row: usize| row % 4;
        let noise = random_matrix(400, 3, 0);
        let centre = |row: usize, j: usize| {
            [[0.0, 0.0, 0.0], [0.0, 20.0, 0.0], [90.0, 0.0, 0.0], [90.0, 0.0, 20.0]][cluster_of(row)][j]
        };
        let points = Matrix::from_fn(400, 3, |i, j| centre(i, j) + noise[(i, j)]);
        let mut order: Vec<usize> = (0..400).collect();
        let tree = Tree::fit(&points, &[0.125; 400], &mut order, 2).unwrap();

        assert_eq!(order.chunk_by(|&a, &b| cluster_of(a) == cluster_of(b)).count(), 4);
        for (position, &row) in order.iter().enumerate() {
            let leaf = tree.positions_of(&points.select_rows(&[row]))[0];
            assert!((leaf..leaf + 8).contains(&position));
        }
    }
}
