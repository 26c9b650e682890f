//! Branch and bound on rows in memory: a node either picks one more of a row, or never picks it again.
//!
//! Weights are counts here. A node's bound is that of its own relaxation, which holds however loosely
//! that is solved. In a *saturated* D design, which has as many rows as terms, a picked row is projected
//! out instead of added, and Hadamard's inequality on what remains gives a stronger bound.

use crate::geometry::design_problem::DesignProblem;
use crate::geometry::equivalence::duality_gap;
use crate::geometry::linalg::{self, Matrix, Vector};
use crate::geometry::objective::Evaluation;
use crate::geometry::simplex::{CappedSimplex, MaxCost};
use crate::master::pairwise::{self, Progress};
use crate::runtime::monitor::Monitor;
use crate::tuning::proof::{BRANCHING_VIOLATION, CLOSING_VIOLATION};

#[derive(Clone)]
pub struct Node {
    /// The rows that may still be picked. The picks so far are its fixed information.
    problem: DesignProblem,
    /// Which of the root's rows each of those is.
    origins: Vec<usize>,
    /// A warm start for the relaxation.
    weights: Vec<f64>,
    picked: Vec<usize>,
    picks_left: usize,
    /// The part of φ that belongs to the rows that were projected out.
    projected_value: f64,
}

pub struct Tree<'a> {
    pub allows_repeats: bool,
    /// Whether the criterion is D and the design has as many rows as terms, none of them forced.
    pub is_saturated: bool,
    /// The best φ known, and its rows if this tree found it.
    pub best_value: f64,
    pub best_rows: Option<Vec<usize>>,
    /// A node that cannot beat the best by this much is closed.
    pub margin: f64,
    pub monitor: &'a Monitor,
}

/// What a finished search has shown.
pub struct Closed {
    /// No design that was passed over has a higher φ.
    pub highest_bound: f64,
    pub nodes: u64,
}

impl Node {
    pub fn root(problem: DesignProblem, picks: usize) -> Self {
        Self {
            origins: (0..problem.len()).collect(),
            weights: vec![1.0; problem.len()],
            problem,
            picked: Vec::new(),
            picks_left: picks,
            projected_value: 0.0,
        }
    }

    fn retain(&mut self, kept: &[usize]) {
        self.problem.rows = self.problem.rows.select_rows(kept);
        self.origins = linalg::select(&self.origins, kept);
        self.weights = linalg::select(&self.weights, kept);
    }

    fn remove(&mut self, row: usize) {
        let others: Vec<usize> = (0..self.problem.len()).filter(|&i| i != row).collect();
        self.retain(&others);
    }

    /// Goes on in the complement of `row`, by a Householder reflection that sends it to the first axis.
    fn project_out(&mut self, row: &Vector) {
        let mut normal = row.clone();
        normal[0] += row.norm().copysign(row[0]);
        let rows = &self.problem.rows;
        let along_normal = rows * &normal * (2.0 / normal.norm_squared());
        let rank = row.len() - 1;
        self.problem.rows =
            Matrix::from_fn(rows.nrows(), rank, |i, j| rows[(i, j + 1)] - along_normal[i] * normal[j + 1]);
        self.problem.fixed_information = Matrix::zeros(rank, rank);
        self.projected_value += row.norm_squared().ln();
    }

    /// Solves the node's relaxation just far enough to tell which side of `cutoff` it is on. `None` if
    /// the node holds no design of full rank.
    fn relax(&mut self, feasible: CappedSimplex, cutoff: f64) -> Option<Evaluation> {
        let Self { problem, weights, .. } = self;
        if problem.len() < feasible.min_support() {
            return None;
        }
        let order = linalg::descending(weights);
        feasible.project(weights, order);
        let start = problem.evaluate(weights).or_else(|| {
            weights.fill(feasible.total / problem.len() as f64);
            problem.evaluate(weights)
        })?;

        let n = problem.rank();
        let rise_to_cutoff = cutoff - self.projected_value - start.value;
        let is_enough = |Progress { rise, violation }: Progress| {
            let is_closed = rise + duality_gap(violation, n) < rise_to_cutoff;
            let must_branch = rise > rise_to_cutoff;
            let goal = if must_branch { BRANCHING_VIOLATION * n as f64 } else { CLOSING_VIOLATION };
            is_closed || violation < goal
        };
        let mut improved = weights.clone();
        pairwise::improve(problem, &start, feasible, &mut improved, 30 * n + 30, is_enough);
        let Some(evaluation) = problem.evaluate(&improved) else { return Some(start) };
        *weights = improved;
        Some(evaluation)
    }
}

impl Tree<'_> {
    /// Searches below `root` for designs above `cutoff` and above the best. `None` if it was stopped.
    pub fn close(&mut self, root: Node, cutoff: f64) -> Option<Closed> {
        let mut closed = Closed { highest_bound: f64::NEG_INFINITY, nodes: 0 };
        let mut open = vec![root];
        while let Some(mut node) = open.pop() {
            if self.monitor.stopping() {
                return None;
            }
            closed.nodes += 1;
            if node.picks_left == 0 {
                self.reach_leaf(node);
            } else if let Some(row) = self.examine(&mut node, cutoff.max(self.best_value + self.margin), &mut closed) {
                let with_row = self.pick(&node, row);
                node.remove(row);
                open.push(node);
                open.push(with_row);
            }
        }
        Some(closed)
    }

    fn may_repeat(&self) -> bool {
        // A saturated design with a repeat is singular.
        self.allows_repeats && !self.is_saturated
    }

    fn reach_leaf(&mut self, node: Node) {
        let mut value = node.projected_value;
        if !self.is_saturated {
            let Some(evaluation) = node.problem.evaluate_picks(&[]) else { return };
            value += evaluation.value;
        }
        if value > self.best_value + 1e-9 {
            self.best_value = value;
            self.best_rows = Some(node.picked);
        }
    }

    fn pick(&self, node: &Node, row: usize) -> Node {
        let values = node.problem.rows.row(row).transpose();
        let mut child = node.clone();
        child.picked.push(node.origins[row]);
        child.picks_left -= 1;
        child.weights[row] = (node.weights[row] - 1.0).max(0.0);
        if !self.may_repeat() {
            child.remove(row);
        }
        if self.is_saturated {
            child.project_out(&values);
        } else {
            child.problem.fixed_information += &values * values.transpose();
        }
        child
    }

    /// The row to branch on, or `None` if no design below `node` is above `cutoff`. Rows that cannot be in
    /// such a design leave the node, and `closed` takes in their bound.
    fn examine(&self, node: &mut Node, cutoff: f64, closed: &mut Closed) -> Option<usize> {
        let total = node.picks_left as f64;
        let feasible = CappedSimplex { total, cap: if self.may_repeat() { total } else { 1.0 } };
        let evaluation = node.relax(feasible, cutoff)?;
        let prices = node.problem.prices(&evaluation);
        let bound = RowBound::new(node, &evaluation, &prices, feasible, self.is_saturated);

        let least_price = bound.price_to_exceed(cutoff);
        let (kept, dropped): (Vec<usize>, Vec<usize>) =
            (0..prices.len()).partition(|&i| prices[i].min(bound.threshold) > least_price);
        if let Some(highest_dropped) = dropped.iter().map(|&i| prices[i]).reduce(f64::max) {
            closed.highest_bound = closed.highest_bound.max(bound.with_row_at(highest_dropped));
            node.retain(&kept);
        }
        let by_weight_then_price = |&a: &usize, &b: &usize| {
            node.weights[a].total_cmp(&node.weights[b]).then(prices[kept[a]].total_cmp(&prices[kept[b]]))
        };
        (0..kept.len()).max_by(by_weight_then_price)
    }
}

/// A bound on the designs below a node that hold some row, as a function of that row's price.
///
/// The most expensive picks pay the threshold for their last row. A cheaper row must take that place.
struct RowBound {
    /// φ at the node's weights.
    value: f64,
    rank: usize,
    threshold: f64,
    form: BoundForm,
}

enum BoundForm {
    /// The equivalence theorem, from the most that all picks can cost.
    Duality { max_cost: f64 },
    /// Hadamard's inequality, from the sum of ln(price / threshold) over the prices above the threshold.
    Hadamard { log_excess: f64 },
}

impl RowBound {
    fn new(node: &Node, evaluation: &Evaluation, prices: &[f64], feasible: CappedSimplex, is_saturated: bool) -> Self {
        let MaxCost { cost, threshold } = feasible.max_cost(prices);
        let form = if is_saturated {
            let above = prices.iter().filter(|&&price| price > threshold);
            BoundForm::Hadamard { log_excess: above.map(|price| (price / threshold).ln()).sum() }
        } else {
            BoundForm::Duality { max_cost: node.problem.fixed_cost(evaluation) + cost }
        };
        Self { value: node.projected_value + evaluation.value, rank: node.problem.rank(), threshold, form }
    }

    fn with_row_at(&self, price: f64) -> f64 {
        let Self { value, rank, threshold, .. } = *self;
        let price = price.min(threshold);
        match self.form {
            BoundForm::Hadamard { log_excess } => value + log_excess + (rank - 1) as f64 * threshold.ln() + price.ln(),
            BoundForm::Duality { max_cost } => {
                value + duality_gap((max_cost - threshold + price).max(0.0) - rank as f64, rank)
            }
        }
    }

    /// The inverse of [`RowBound::with_row_at`].
    fn price_to_exceed(&self, cutoff: f64) -> f64 {
        let n = self.rank as f64;
        match self.form {
            BoundForm::Hadamard { .. } => (cutoff - self.with_row_at(self.threshold)).exp() * self.threshold,
            BoundForm::Duality { max_cost } => n * ((cutoff - self.value) / n).exp() - max_cost + self.threshold,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::testing::{assert_close, d_problem, problems};

    /// The best φ of `picks` with so many `more` from the rows after its last.
    fn exhaustive(problem: &DesignProblem, picks: &[usize], more: usize, allows_repeats: bool) -> f64 {
        if more == 0 {
            return problem.evaluate_picks(picks).map_or(f64::NEG_INFINITY, |evaluation| evaluation.value);
        }
        let first = picks.last().map_or(0, |last| last + usize::from(!allows_repeats));
        let with_row = |row: usize| exhaustive(problem, &[picks, &[row]].concat(), more - 1, allows_repeats);
        (first..problem.len()).map(with_row).fold(f64::NEG_INFINITY, f64::max)
    }

    fn assert_finds_optimum(problem: &DesignProblem, picks: usize, allows_repeats: bool, is_saturated: bool) {
        let monitor = &Monitor::default();
        let mut tree = Tree { allows_repeats, is_saturated, best_value: -1e3, best_rows: None, margin: 1e-7, monitor };
        let closed = tree.close(Node::root(problem.clone(), picks), f64::NEG_INFINITY).unwrap();
        let optimum = exhaustive(problem, &[], picks, allows_repeats);
        assert_close(tree.best_value, optimum, 1e-6);
        assert_close(problem.evaluate_picks(&tree.best_rows.unwrap()).unwrap().value, optimum, 1e-6);
        assert!(closed.highest_bound <= optimum + 1e-6);
    }

    #[test]
    fn the_tree_finds_what_exhaustive_search_finds() {
        for seed in 0..3 {
            assert_finds_optimum(&d_problem(12, 4, seed), 4, true, true);
            for problem in problems(10, 3, seed) {
                assert_finds_optimum(&problem, 5, true, false);
                assert_finds_optimum(&problem, 5, false, false);
            }
        }
    }
}
