//! Rows that point nearly the same way, or nearly the opposite way. They are *twins*.

use super::linalg::{self, Real, View, dot};
use super::points::Points;

/// The rows that are compared with the groups' leaders by one product.
const COMPARED_ROWS: usize = 384;
/// So many rows are asked whether they have a twin.
const PROBED_ROWS: usize = 32;

/// Two rows are twins if the square of their cosine is above this.
#[derive(Clone, Copy)]
pub struct Likeness(pub f32);

pub struct Groups {
    /// The group of each row.
    pub of_rows: Vec<usize>,
    /// The first row of each group.
    pub leaders: Vec<usize>,
}

impl Likeness {
    /// Each of `rows` in `order` joins the leader that is closest to it, or else leads a new group. That ends early once
    /// the leaders so far are `enough`, and the rows that are left then have no group of their own.
    pub fn groups<T: Real>(self, rows: &Points<T>, order: &[usize], enough: impl Fn(usize) -> bool) -> Groups {
        let n = rows.row(0).len();
        let mut groups = Groups { of_rows: vec![0; rows.len()], leaders: Vec::new() };
        let mut leaders: Vec<f32> = Vec::new();
        for some in order.chunks(COMPARED_ROWS) {
            let known = groups.leaders.len();
            if enough(known) {
                break;
            }
            let units = units_of(rows, some);
            let with_leaders = cosines(&leaders, &units, n);
            let with_each_other = cosines(&units, &units, n);
            let mut new_leaders: Vec<usize> = Vec::new();
            let mut of_row = Vec::new();
            for (at, &row) in some.iter().enumerate() {
                of_row.clear();
                of_row.extend(&with_leaders[at * known..][..known]);
                of_row.extend(new_leaders.iter().map(|&leader| with_each_other[at * some.len() + leader]));
                let closest = self.closest(&of_row);
                groups.of_rows[row] = closest.unwrap_or(groups.leaders.len());
                if closest.is_none() {
                    groups.leaders.push(row);
                    new_leaders.push(at);
                    leaders.extend(&units[at * n..][..n]);
                }
            }
        }
        groups
    }

    /// Whether many of `rows` have a twin, as far as a few of them show.
    pub fn is_common<T: Real>(self, rows: &Points<T>) -> bool {
        let n = rows.row(0).len();
        let all: Vec<usize> = (0..rows.len()).collect();
        let probes: Vec<usize> = all.iter().copied().step_by(rows.len().div_ceil(PROBED_ROWS)).collect();
        let probes = units_of(rows, &probes);
        let mut matches = vec![0; probes.len() / n];
        for some in all.chunks(COMPARED_ROWS) {
            for (count, cosines) in
                matches.iter_mut().zip(cosines(&units_of(rows, some), &probes, n).chunks(some.len()))
            {
                *count += cosines.iter().filter(|&cosine| cosine * cosine > self.0).count();
            }
        }
        // Each row also matches itself.
        2 * matches.iter().filter(|&&count| count > 1).count() > matches.len()
    }

    /// The position of the largest of `cosines` in size, if that makes a twin.
    fn closest(self, cosines: &[f32]) -> Option<usize> {
        // The bits of such numbers have their order, and the largest integer is found by vector instructions.
        let bits = |cosine: &f32| cosine.abs().to_bits();
        let largest = linalg::simd_dispatch(
            #[inline(always)]
            || cosines.iter().map(bits).max(),
        )?;
        if f32::from_bits(largest).powi(2) > self.0 {
            cosines.iter().rposition(|cosine| bits(cosine) == largest)
        } else {
            None
        }
    }
}

/// The `chosen` rows at a length of 1, one after another.
fn units_of<T: Real>(rows: &Points<T>, chosen: &[usize]) -> Vec<f32> {
    let mut units = Vec::new();
    for &row in chosen {
        let values: Vec<f64> = rows.row(row).iter().map(|&y| y.into()).collect();
        let scale = dot(&values, &values).sqrt().max(f64::MIN_POSITIVE).recip();
        units.extend(values.iter().map(|y| (y * scale) as f32));
    }
    units
}

/// For each of `others`, its products with all of `units`. Both are vectors of `n` entries, one after another.
fn cosines(units: &[f32], others: &[f32], n: usize) -> Vec<f32> {
    let [units, others] = [units, others].map(|vectors| View::of_columns(vectors, n, vectors.len() / n, n));
    let mut cosines = vec![0.0; units.ncols() * others.ncols()];
    linalg::write_product(units.transpose(), others, &mut cosines, units.ncols());
    cosines
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::linalg::Matrix;
    use crate::design::testing::{random_matrix, random_weights};

    #[test]
    fn rows_that_point_the_same_way_or_the_opposite_way_are_one_group() {
        let directions = random_matrix(500, 80, 0);
        let rows = Matrix::from_fn(1500, 80, |i, j| directions[(i % 500, j)] * [1.0, 3.0, -0.5][i / 500]);
        let rows = Points::<f32>::of(&(rows + random_matrix(1500, 80, 3) * 0.05));
        let likeness = Likeness(0.6);
        let groups = likeness.groups(&rows, &linalg::descending(&random_weights(1500, 0)), |_| false);
        assert_eq!(groups.leaders.len(), 500);
        assert!(likeness.is_common(&rows) && !likeness.is_common(&Points::<f32>::of(&directions)));
        assert!((0..1500).all(|row| groups.of_rows[row] == groups.of_rows[row % 500]));
    }
}
