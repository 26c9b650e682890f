//! Groups of rows that point nearly the same way, such as near copies, or the rows of one level of a large factor.
//!
//! Twins that all take the step of a lone row overshoot by their number. Yet moving weight among them hardly changes
//! their prices, and needs far longer steps. So a group moves as one row, and in every other step only within itself.

use crate::design::feasible::FeasibleSet;
use crate::design::linalg::{self, Real};
use crate::design::points::Points;
use crate::design::quota::by_group;
use crate::design::tuning::gradient::{MOST_GROUPED_PER_TERM, SPARE_TWINS, TWIN_SQUARED_COSINE};
use crate::design::twins::Likeness;
use crate::runtime::monitor::Monitor;

/// A kind of step: some sets of the live rows, by their positions, each of which keeps its total weight.
pub struct Moves {
    pub sets: Vec<Vec<usize>>,
    /// The weight that each row would gain for each unit by which its price is too high.
    pub steps: Vec<f64>,
}

pub const LIKENESS: Likeness = Likeness(TWIN_SQUARED_COSINE);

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
        let groups = LIKENESS.groups(rows, &linalg::descending(prices), |_| monitor.stopping());
        (!monitor.stopping()).then_some(Self { groups: groups.of_rows, count: groups.leaders.len() })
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
        by_group(self.count, live.iter().map(|&row| self.groups[row]).zip(0..))
    }

    /// Each group of the `live` rows keeps its total. `steps` are those of lone rows.
    pub fn moves_within(&self, live: &[usize], steps: Vec<f64>) -> Moves {
        Moves { sets: self.members(live).into_iter().filter(|members| members.len() > 1).collect(), steps }
    }

    /// The members of a group share the step of a lone row by their `weights`. If none is between 0 and
    /// its cap, the highest-priced one without weight takes a step too, so that the group can gain.
    pub fn moves_between(
        &self,
        live: &[usize],
        weights: &[f64],
        prices: &[f64],
        feasible: &FeasibleSet,
        mut steps: Vec<f64>,
    ) -> Moves {
        let mut moving = Vec::new();
        for members in self.members(live) {
            let total: f64 = members.iter().map(|&at| weights[at]).sum();
            for &at in members.iter().filter(|&&at| weights[at] > 0.0) {
                steps[at] *= weights[at] / total;
                moving.push(at);
            }
            if members.iter().all(|&at| weights[at] == 0.0 || weights[at] >= feasible.cap_of(at)) {
                let empty = members.into_iter().filter(|&at| weights[at] == 0.0);
                moving.extend(empty.max_by(|&a, &b| prices[a].total_cmp(&prices[b])));
            }
        }
        Moves { sets: vec![moving], steps }
    }
}
