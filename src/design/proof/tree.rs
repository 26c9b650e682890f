//! Branch and bound on rows in memory: a node either picks one more of a row, or never picks it again.
//!
//! The open branches are worked on in *waves*. A wave takes the deepest few, and goes down each for a fixed amount of
//! work. Only then do they learn of each other's designs, so the number of threads changes nothing.

use fixedbitset::FixedBitSet;

use super::node::{Branch, Node, Tree, Verdict};
use crate::design::rows::Rows;
use crate::design::tuning::proof::{BRANCH_WORK, NODE_WORK, WAVE_BRANCHES, working_rows};
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;
use crate::runtime::pool;

/// A design must beat the best by this much to take its place.
pub const LEAST_RISE: f64 = 1e-9;

/// How far the search for designs above a cut-off has come.
pub struct Frontier {
    pub cutoff: f64,
    /// The deepest are the last.
    pub open: Vec<Branch>,
    /// No design that was passed over has a higher φ.
    pub highest_bound: f64,
    pub nodes: u64,
}

/// The best φ known, and its rows if they were just found.
#[derive(Clone)]
pub struct Best {
    pub value: f64,
    pub rows: Option<Vec<usize>>,
}

impl Frontier {
    fn of(open: Vec<Branch>, cutoff: f64) -> Self {
        Self { cutoff, open, highest_bound: f64::NEG_INFINITY, nodes: 0 }
    }
}

impl Tree {
    /// The frontier before any work. The rows in `order` are the most likely to be of use.
    pub fn root(&self, order: &[usize], cutoff: f64) -> Frontier {
        let mut live = FixedBitSet::with_capacity(self.problem.len());
        live.insert_range(..);
        let likely = order.iter().take(working_rows(self.problem.rank()) + self.feasible.total as usize);
        let weights = likely.map(|&row| (row as u32, 1.0)).collect();
        Frontier::of(vec![Branch { live, picked: Vec::new(), weights }], cutoff)
    }

    /// The memory of one thread, for a tree on so many `rows`.
    pub fn bytes_per_thread(rows: usize, rank: usize) -> u64 {
        3 * Rows::bytes(rows as u64, rank + 4)
    }

    /// Works on the deepest branches of `frontier`. Returns the best design then, if φ was `best_value` before.
    pub fn wave(&self, frontier: &mut Frontier, best_value: f64, threads: usize, monitor: &Monitor) -> Result<Best> {
        let branches = frontier.open.split_off(frontier.open.len().saturating_sub(WAVE_BRANCHES));
        // While there are few branches, each soon hands back its own for the idle threads.
        let work = BRANCH_WORK / WAVE_BRANCHES * branches.len();
        let cutoff = frontier.cutoff;
        let explore = |branch: Branch| {
            let mut part = Frontier::of(vec![branch], cutoff);
            let best = self.explore(&mut part, best_value, work, monitor);
            Ok((part, best))
        };
        let mut best = Best { value: best_value, rows: None };
        for (part, found) in pool::map(threads, branches.into_iter(), explore)? {
            frontier.open.extend(part.open);
            frontier.highest_bound = frontier.highest_bound.max(part.highest_bound);
            frontier.nodes += part.nodes;
            if found.value > best.value {
                best = found;
            }
        }
        Ok(best)
    }

    /// Goes down `frontier` depth first, until so much `work` is done.
    fn explore(&self, frontier: &mut Frontier, best_value: f64, mut work: usize, monitor: &Monitor) -> Best {
        let mut best = Best { value: best_value, rows: None };
        while work > 0
            && !monitor.stopping()
            && let Some(branch) = frontier.open.pop()
        {
            frontier.nodes += 1;
            work = work.saturating_sub(NODE_WORK + branch.live.count_ones(..) * self.problem.rank());
            let Some(node) = Node::new(self, &branch) else { continue };
            if let Some(value) = node.value_as_leaf().filter(|&value| value > best.value + LEAST_RISE) {
                best = Best { value, rows: Some(branch.picked.iter().map(|&row| row as usize).collect()) };
            }
            if node.is_open()
                && let Some(verdict) = node.examine(frontier.cutoff.max(best.value + self.margin), monitor)
            {
                frontier.highest_bound = frontier.highest_bound.max(verdict.dropped_bound);
                frontier.open.extend(self.children(branch, &verdict).into_iter().flatten());
            }
        }
        best
    }

    /// The branch that never picks the verdict's row again, and the one that picks it once more.
    fn children(&self, mut parent: Branch, verdict: &Verdict) -> Option<[Branch; 2]> {
        let row = verdict.branching_row?;
        parent.live.clear();
        parent.live.extend(verdict.kept.iter().map(|&(row, _)| row).filter(|&other| other != row));
        let others = verdict.kept.iter().filter(|&&(other, weight)| other != row && weight > 0.0);
        parent.weights = others.map(|&(row, weight)| (row as u32, weight)).collect();

        let mut with_row = parent.clone();
        with_row.picked.push(row as u32);
        let count = with_row.picked.iter().filter(|&&other| other as usize == row).count();
        // A saturated design with a repeat is singular.
        if (count as f64) < self.feasible.cap_of(row) && !self.is_saturated {
            let weight = verdict.kept[verdict.kept.partition_point(|&(other, _)| other < row)].1;
            with_row.live.insert(row);
            with_row.weights.push((row as u32, (weight - 1.0).max(0.0)));
        }
        Some([parent, with_row])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::design_problem::DesignProblem;
    use crate::design::feasible::FeasibleSet;
    use crate::design::testing::{assert_close, d_problem, problems};

    /// The best φ of `picks` with so many `more` from its last row on.
    fn exhaustive(problem: &DesignProblem, picks: &[usize], more: usize, limit: f64) -> f64 {
        if more == 0 {
            return problem.evaluate_picks(picks).map_or(f64::NEG_INFINITY, |evaluation| evaluation.value);
        }
        let counts = problem.counts_of(picks);
        let rows = (picks.last().copied().unwrap_or(0)..problem.len()).filter(|&row| counts[row] < limit);
        rows.map(|row| exhaustive(problem, &[picks, &[row]].concat(), more - 1, limit))
            .fold(f64::NEG_INFINITY, f64::max)
    }

    /// The best design, and the nodes that it took.
    fn close(tree: &Tree, threads: usize) -> (Best, u64) {
        let mut frontier = tree.root(&Vec::from_iter(0..tree.problem.len()), f64::NEG_INFINITY);
        let mut best = Best { value: -1e3, rows: None };
        while !frontier.open.is_empty() {
            let found = tree.wave(&mut frontier, best.value, threads, &Monitor::default()).unwrap();
            best = if found.rows.is_some() { found } else { best };
        }
        assert!(frontier.highest_bound <= best.value + 1e-6);
        (best, frontier.nodes)
    }

    fn assert_finds_optimum(problem: &DesignProblem, picks: usize, limit: f64, is_saturated: bool) {
        let tree = Tree {
            problem: problem.clone(),
            feasible: FeasibleSet::new(picks as f64, 1.0).with_rows(vec![limit; problem.len()], Vec::new),
            is_saturated,
            margin: 1e-7,
        };
        let (best, nodes) = close(&tree, 1);
        let optimum = exhaustive(problem, &[], picks, limit);
        assert_close(best.value, optimum, 1e-6);
        assert_close(problem.evaluate_picks(best.rows.as_ref().unwrap()).unwrap().value, optimum, 1e-6);
        let (on_threads, nodes_on_threads) = close(&tree, 3);
        assert_eq!((on_threads.rows, nodes_on_threads), (best.rows, nodes));
    }

    #[test]
    fn the_tree_finds_what_exhaustive_search_finds_on_any_number_of_threads() {
        for seed in 0..3 {
            assert_finds_optimum(&d_problem(12, 4, seed), 4, 1.0, true);
            for problem in problems(10, 3, seed) {
                for limit in [f64::INFINITY, 2.0, 1.0] {
                    assert_finds_optimum(&problem, 5, limit, false);
                }
            }
        }
    }

    #[test]
    fn nodes_that_work_on_some_of_their_rows_lose_no_design() {
        assert_finds_optimum(&d_problem(250, 2, 0), 2, 1.0, true);
        for problem in problems(250, 2, 0) {
            assert_finds_optimum(&problem, 2, 1.0, false);
        }
    }
}
