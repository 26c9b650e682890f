//! What a pass asks of each group under quotas. None of it bears on the bound.

use crate::design::linalg;
use crate::design::master::Solution;
use crate::design::quota::Quota;
use crate::design::tuning::groups::{KNOWN_SHARE, SMALL_SHARE, spare_rows};
use crate::design::tuning::one_read::entering_rows;
use crate::scan::master::Master;
use crate::scan::problem::Setup;

/// The most rows of each group that may enter `master` in one round. It is empty if there is no such limit.
pub fn most_entering(setup: Setup<'_>, master: &Master, solution: &Solution) -> Vec<usize> {
    let Setup { data, problem, .. } = setup;
    let rank = solution.rank();
    let (Some(quotas), 1..) = (&problem.quotas, rank) else {
        return Vec::new();
    };
    let free = problem.free(rank);
    let quotas = quotas.of_picks(free);
    let rows_for = |picks: f64| problem.constraint.rows_needed(picks as usize);
    let most_of_group = |(quota, held): (&Quota, f64)| {
        let lacks_its_minimum = quota.least > 0.0 && held < rows_for(quota.least).max(1) as f64;
        let picks = if lacks_its_minimum { quota.least } else { quota.most };
        let share = (picks / free.max(1) as f64).max((quotas.len() as f64).recip());
        rows_for(picks) + spare_rows(share, entering_rows(data.width()))
    };
    quotas.iter().zip(solution.feasible.sums(master.rows.counts())).map(most_of_group).collect()
}

/// The groups' `thresholds` as they are likely to end, if so many of the `rows` of each have been `seen`.
///
/// In a sorted input, little is known of a group until its blocks are read. Its own threshold would then keep nearly
/// all its rows, so it borrows that of the others. `fallback` is for when none has any.
pub fn foretold_thresholds(thresholds: &[f64], rows: &[u64], seen: &[u64], fallback: f64) -> Vec<f64> {
    let groups = || 0..rows.len();
    let all_rows = rows.iter().sum::<u64>() as f64;
    let share_seen = seen.iter().sum::<u64>() as f64 / all_rows;
    let is_known =
        |group: usize| thresholds[group] > 0.0 && seen[group] as f64 >= KNOWN_SHARE * share_seen * rows[group] as f64;
    let is_small = |group: usize| (rows[group] * rows.len() as u64) as f64 <= SMALL_SHARE * all_rows;
    let known: Vec<f64> = groups().filter(|&group| is_known(group)).map(|group| thresholds[group]).collect();
    let usual = if known.is_empty() { fallback } else { linalg::median(known) };
    let foretold = |group: usize| {
        if is_known(group) || is_small(group) { thresholds[group] } else { thresholds[group].max(usual) }
    };
    groups().map(foretold).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_large_group_that_is_hardly_seen_borrows_a_threshold() {
        let rows = [9000, 9000, 9000, 10];
        let seen = [9000, 4000, 20, 0];
        assert_eq!(foretold_thresholds(&[7.0, 7.0, 1.0, 0.0], &rows, &seen, 3.0), [7.0, 7.0, 7.0, 0.0]);
        assert_eq!(foretold_thresholds(&[0.0; 4], &rows, &seen, 3.0), [3.0, 3.0, 3.0, 0.0]);
    }
}
