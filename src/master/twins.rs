//! Groups of rows that point nearly the same way, such as near copies, or the rows of one level of a large factor.
//!
//! Twins that all take the step of a lone row overshoot by their number. Yet moving weight among them hardly changes
//! their prices, and needs far longer steps. So a group moves as one row, and in every other step only within itself.

use super::gradient::Moves;
use crate::geometry::linalg::{self, Real, View, dot};
use crate::geometry::points::Points;
use crate::runtime::monitor::Monitor;
use crate::tuning::gradient::{MOST_GROUPED_PER_TERM, SPARE_TWINS, TWIN_SQUARED_COSINE};

/// The rows that are compared with the groups' leaders by one product.
const COMPARED_ROWS: usize = 384;
/// So many rows are asked whether they have a twin.
const PROBED_ROWS: usize = 32;

pub struct Twins {
    /// The group of each row.
    groups: Vec<usize>,
    count: usize,
}

impl Twins {
    /// From the highest of `prices` down, each row joins the leader that is closest to it, or else leads a new group.
    ///
    /// `None` if the rows are so many that comparing them would take longer than it can save, or the job is stopping.
    pub fn among<T: Real>(rows: &Points<T>, prices: &[f64], monitor: &Monitor) -> Option<Self> {
        let n = rows.row(0).len();
        if rows.len() > MOST_GROUPED_PER_TERM * n {
            return None;
        }
        let mut twins = Self { groups: vec![0; rows.len()], count: 0 };
        let mut leaders: Vec<f32> = Vec::new();
        for some in linalg::descending(prices).chunks(COMPARED_ROWS) {
            if monitor.stopping() {
                return None;
            }
            let units = units_of(rows, some);
            let known = twins.count;
            let with_leaders = cosines(&leaders, &units, n);
            let with_each_other = cosines(&units, &units, n);
            let mut new_leaders: Vec<usize> = Vec::new();
            for (at, &row) in some.iter().enumerate() {
                let of_new = new_leaders.iter().map(|&leader| &with_each_other[at * some.len() + leader]);
                let closest = closest(with_leaders[at * known..][..known].iter().chain(of_new));
                twins.groups[row] = closest.unwrap_or(twins.count);
                if closest.is_none() {
                    twins.count += 1;
                    new_leaders.push(at);
                    leaders.extend(&units[at * n..][..n]);
                }
            }
        }
        Some(twins)
    }

    /// Whether many of `rows` have a twin, as far as a few of them show.
    pub fn are_common<T: Real>(rows: &Points<T>) -> bool {
        let n = rows.row(0).len();
        let all: Vec<usize> = (0..rows.len()).collect();
        let probes: Vec<usize> = all.iter().copied().step_by(rows.len().div_ceil(PROBED_ROWS)).collect();
        let probes = units_of(rows, &probes);
        let mut matches = vec![0; probes.len() / n];
        for some in all.chunks(COMPARED_ROWS) {
            for (count, cosines) in
                matches.iter_mut().zip(cosines(&units_of(rows, some), &probes, n).chunks(some.len()))
            {
                *count += cosines.iter().filter(|&cosine| cosine * cosine > TWIN_SQUARED_COSINE).count();
            }
        }
        // Each row also matches itself.
        2 * matches.iter().filter(|&&count| count > 1).count() > matches.len()
    }

    /// For each of the `live` rows, whether it has no weight and so many of its twins have a better claim to some
    /// that it need not be priced for now.
    pub fn outranked(&self, live: &[usize], weights: &[f64], prices: &[f64]) -> Vec<bool> {
        let mut outranked = vec![false; live.len()];
        for members in self.members(live) {
            let (mut empty, weighted): (Vec<usize>, Vec<usize>) =
                members.into_iter().partition(|&at| weights[at] == 0.0);
            empty.sort_by(|&a, &b| prices[b].total_cmp(&prices[a]));
            for at in empty.into_iter().skip(weighted.len() + SPARE_TWINS) {
                outranked[at] = true;
            }
        }
        outranked
    }

    /// The positions among the `live` rows of each group's members.
    fn members(&self, live: &[usize]) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.count];
        for (at, &row) in live.iter().enumerate() {
            members[self.groups[row]].push(at);
        }
        members
    }

    /// Each group of the `live` rows keeps its total. `steps` are those of lone rows.
    pub fn moves_within(&self, live: &[usize], steps: Vec<f64>) -> Moves {
        Moves { sets: self.members(live).into_iter().filter(|members| members.len() > 1).collect(), steps }
    }

    /// The members of a group share the step of a lone row by their `weights`. If none is between 0 and
    /// the `cap`, the highest-priced one without weight takes a step too, so that the group can gain.
    pub fn moves_between(
        &self,
        live: &[usize],
        weights: &[f64],
        prices: &[f64],
        cap: f64,
        mut steps: Vec<f64>,
    ) -> Moves {
        let mut moving = Vec::new();
        for members in self.members(live) {
            let total: f64 = members.iter().map(|&at| weights[at]).sum();
            for &at in members.iter().filter(|&&at| weights[at] > 0.0) {
                steps[at] *= weights[at] / total;
                moving.push(at);
            }
            if members.iter().all(|&at| weights[at] == 0.0 || weights[at] >= cap) {
                let empty = members.into_iter().filter(|&at| weights[at] == 0.0);
                moving.extend(empty.max_by(|&a, &b| prices[a].total_cmp(&prices[b])));
            }
        }
        Moves { sets: vec![moving], steps }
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

/// The position of the largest of `cosines` in size, if that makes a twin.
fn closest<'a>(cosines: impl Iterator<Item = &'a f32>) -> Option<usize> {
    let of_twins =
        cosines.map(|cosine| cosine * cosine).enumerate().filter(|&(_, square)| square > TWIN_SQUARED_COSINE);
    of_twins.max_by(|(_, a), (_, b)| a.total_cmp(b)).map(|(at, _)| at)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::linalg::Matrix;
    use crate::geometry::testing::{random_matrix, random_weights};

    #[test]
    fn rows_that_point_the_same_way_or_the_opposite_way_are_one_group() {
        let directions = random_matrix(500, 80, 0);
        let rows = Matrix::from_fn(1500, 80, |i, j| directions[(i % 500, j)] * [1.0, 3.0, -0.5][i / 500]);
        let rows = Points::<f32>::of(&(rows + random_matrix(1500, 80, 3) * 0.05));
        let twins = Twins::among(&rows, &random_weights(1500, 0), &Monitor::default()).unwrap();
        assert_eq!(twins.count, 500);
        assert!(Twins::are_common(&rows) && !Twins::are_common(&Points::<f32>::of(&directions)));
        assert!((0..1500).all(|row| twins.groups[row] == twins.groups[row % 500]));
    }
}
