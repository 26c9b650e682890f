//! Rounds weights to whole picks, by the largest remainders.

use super::FeasibleSet;
use crate::design::linalg;

/// Shares are rounded to one part in this many first, so that those which differ only by the solver's error are equal.
const RESOLUTION: f64 = 1e4;

impl FeasibleSet {
    /// How often each row is picked, if it is due its one of `shares`. The `required` rows, which the quotas must allow,
    /// are picked at least once. The picks may exceed a budget. `None` if the rows are too few.
    pub fn round(&self, shares: &[f64], required: &[usize]) -> Option<Vec<f64>> {
        let shares: Vec<f64> = shares.iter().map(|share| (share * RESOLUTION).round() / RESOLUTION).collect();
        let mut allotment = self.allotment();
        let mut counts = vec![0.0; shares.len()];
        let mut give = |counts: &mut [f64], row: usize, wanted: f64| {
            let group = self.side(row).group;
            let given = wanted.min(self.cap_of(row) - counts[row]).min(allotment.room(group)).max(0.0);
            allotment.give(group, given);
            counts[row] += given;
            given
        };
        for &row in required {
            give(&mut counts, row, 1.0);
        }
        // While rows that may repeat are enough, the paper picks the largest weights once each.
        let is_once_each = self.total <= shares.len() as f64
            && !self.has_budget()
            && (0..shares.len()).all(|row| self.cap_of(row).is_infinite());
        for row in linalg::descending(&shares).into_iter().filter(|_| !is_once_each) {
            // A whole share leaves a remainder of 1.
            let whole_part = (shares[row] - 1e-3).floor() - counts[row];
            give(&mut counts, row, whole_part);
        }
        let remainders: Vec<f64> = shares.iter().zip(&counts).map(|(share, count)| share - count).collect();
        let mut queue = linalg::descending(&remainders);
        while !queue.is_empty() {
            queue.retain(|&row| give(&mut counts, row, 1.0) > 0.0);
        }
        (counts.iter().sum::<f64>() == self.total).then_some(counts)
    }
}
