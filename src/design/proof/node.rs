//! One node of branch and bound: its relaxation, its bound, and the row to branch on.
//!
//! Weights are counts here. A node's bound is that of its own relaxation, which holds however loosely
//! that is solved. In a *saturated* D design, which has as many rows as terms, a picked row is projected
//! out instead of added, and Hadamard's inequality on what remains gives a stronger bound.

use fixedbitset::FixedBitSet;

use crate::design::design_problem::{DesignProblem, PricedWeights};
use crate::design::equivalence::duality_gap;
use crate::design::feasible::FeasibleSet;
use crate::design::linalg::{self, Matrix};
use crate::design::master::first_order;
use crate::design::master::pairwise::{self, Progress};
use crate::design::objective::Evaluation;
use crate::design::tuning::proof::{BRANCHING_VIOLATION, CLOSING_VIOLATION, WORKING_SETS, working_rows};
use crate::runtime::monitor::Monitor;

pub struct Tree {
    pub problem: DesignProblem,
    /// In picks.
    pub feasible: FeasibleSet,
    /// Whether the criterion is D and the design has as many rows as terms, none of them forced.
    pub is_saturated: bool,
    /// A node that cannot beat the best design by this much is closed.
    pub margin: f64,
}

/// The designs that have some picks, and take their others from the `live` rows.
#[derive(Clone)]
pub struct Branch {
    pub live: FixedBitSet,
    pub picked: Vec<u32>,
    /// A warm start for the relaxation, on some live rows.
    pub weights: Vec<(u32, f64)>,
}

/// A branch, worked out.
pub struct Node {
    /// The rows that may still be picked. The picks so far are its fixed information, or are projected out.
    problem: DesignProblem,
    /// Which of the tree's rows each of those is.
    origins: Vec<usize>,
    weights: Vec<f64>,
    feasible: FeasibleSet,
    /// The part of φ that belongs to the rows that were projected out.
    projected_value: f64,
    is_saturated: bool,
}

/// What a node's relaxation shows.
pub struct Verdict {
    /// The rows that could be in a design above the cut-off, ascending and with their weights.
    pub kept: Vec<(usize, f64)>,
    /// One of them to branch on, if there is any.
    pub branching_row: Option<usize>,
    /// A bound on the designs that hold any other row.
    pub dropped_bound: f64,
}

impl Node {
    /// `None` if the picks of a saturated design are dependent.
    pub fn new(tree: &Tree, branch: &Branch) -> Option<Self> {
        let whole = &tree.problem;
        let picked: Vec<usize> = branch.picked.iter().map(|&row| row as usize).collect();
        let left = tree.feasible.less(&whole.counts_of(&picked));
        let allotment = left.allotment();
        // As no other row is ever picked, no design that is reached exceeds a limit.
        let origins: Vec<usize> = branch.live.ones().filter(|&row| left.admits(row, &allotment)).collect();
        let position = |row: u32| origins.binary_search(&(row as usize)).ok();
        let mut weights = vec![0.0; origins.len()];
        for (at, weight) in branch.weights.iter().filter_map(|&(row, weight)| Some((position(row)?, weight))) {
            weights[at] = weight;
        }
        let feasible = left.select(&origins).tightened(origins.len());

        let picks = whole.rows.select_rows(&picked);
        let (problem, projected_value) = if tree.is_saturated {
            let (complement, value) = complement_of(&picks)?;
            let mut problem = whole.on_rows(&origins, Matrix::zeros(complement.ncols(), complement.ncols()));
            problem.rows = linalg::multiply(&problem.rows, &complement);
            (problem, value)
        } else {
            (whole.on_rows(&origins, &whole.fixed_information + picks.tr_mul(&picks)), 0.0)
        };
        Some(Self { problem, origins, weights, feasible, projected_value, is_saturated: tree.is_saturated })
    }

    /// Whether a further pick can be made.
    pub fn is_open(&self) -> bool {
        self.feasible.total > 0.0 && !self.origins.is_empty()
    }

    /// φ of the picks so far, if they are an allowed design and not singular.
    pub fn value_as_leaf(&self) -> Option<f64> {
        if !self.feasible.contains(&vec![0.0; self.origins.len()]) {
            return None;
        }
        if self.is_saturated { Some(self.projected_value) } else { Some(self.problem.evaluate_picks(&[])?.value) }
    }

    /// Finds the rows that could be in a design above `cutoff`. `None` if the node holds no design of full rank.
    pub fn examine(mut self, cutoff: f64, monitor: &Monitor) -> Option<Verdict> {
        let (evaluation, prices) = self.relax(cutoff, monitor)?;
        let bound = RowBound::new(&self, &evaluation, &prices);
        let prices = self.feasible.reduced_prices(&prices);
        let least_price = bound.price_to_exceed(cutoff);
        let (kept, dropped): (Vec<usize>, Vec<usize>) =
            (0..prices.len()).partition(|&i| prices[i].min(0.0) > least_price);
        let highest_dropped = dropped.iter().map(|&i| prices[i]).reduce(f64::max);
        let by_weight_then_price = |&&a: &&usize, &&b: &&usize| {
            self.weights[a].total_cmp(&self.weights[b]).then(prices[a].total_cmp(&prices[b]))
        };
        Some(Verdict {
            branching_row: kept.iter().max_by(by_weight_then_price).map(|&i| self.origins[i]),
            kept: kept.iter().map(|&i| (self.origins[i], self.weights[i])).collect(),
            dropped_bound: highest_dropped.map_or(f64::NEG_INFINITY, |price| bound.with_row_at(price)),
        })
    }

    /// Solves the node's relaxation just far enough to tell which side of `cutoff` it is on, and prices all its rows.
    fn relax(&mut self, cutoff: f64, monitor: &Monitor) -> Option<(Evaluation, Vec<f64>)> {
        let mut evaluation = self.warm_start()?;
        let Self { problem, weights, feasible, .. } = self;
        let n = problem.rank();
        let is_enough = |value: f64, violation: f64| {
            let value = value + self.projected_value;
            let goal = if value > cutoff { BRANCHING_VIOLATION * n as f64 } else { CLOSING_VIOLATION };
            value + duality_gap(violation, n) < cutoff || violation < goal
        };
        let improved = |problem: &DesignProblem, start: &Evaluation, feasible: &FeasibleSet, mut weights: Vec<f64>| {
            let is_enough = |Progress { rise, violation }: Progress| is_enough(start.value + rise, violation);
            if feasible.has_budget() {
                let priced = PricedWeights::new(problem, feasible, &weights)?;
                let aim = (CLOSING_VIOLATION.max(0.1 * priced.violation), 0);
                first_order(problem, feasible, &mut weights, &priced, aim, monitor);
            } else {
                pairwise::improve(problem, start, feasible, &mut weights, 30 * n + 30, is_enough);
            }
            Some((problem.evaluate(&weights)?, weights))
        };
        if problem.len() <= 2 * working_rows(n) {
            if let Some(better) = improved(problem, &evaluation, feasible, weights.clone()) {
                (evaluation, *weights) = better;
            }
            let prices = problem.prices(&evaluation);
            return Some((evaluation, prices));
        }

        let mut prices = problem.prices(&evaluation);
        for _ in 0..WORKING_SETS {
            if is_enough(evaluation.value, feasible.violation(&prices, weights)) {
                break;
            }
            let working = working_set(weights, &feasible.reduced_prices(&prices), working_rows(n));
            let start = linalg::select(weights, &working);
            let on_working = problem.on_rows(&working, problem.fixed_information.clone());
            let Some(better) = improved(&on_working, &evaluation, &feasible.on_rows(&working, weights), start) else {
                break;
            };
            evaluation = better.0;
            for (row, weight) in working.into_iter().zip(better.1) {
                weights[row] = weight;
            }
            prices = problem.prices(&evaluation);
        }
        Some((evaluation, prices))
    }

    /// Makes the parent's weights feasible and of full rank, if the rows allow that.
    fn warm_start(&mut self) -> Option<Evaluation> {
        let Self { problem, weights, feasible, .. } = self;
        if feasible.shortage(problem.len()) > 0.0 {
            return None;
        }
        let order = linalg::support(weights).into_iter().chain(0..weights.len());
        feasible.project(weights, || order.collect());
        problem.evaluate(weights).or_else(|| {
            *weights = feasible.even_weights(problem.len());
            problem.evaluate(weights)
        })
    }
}

/// The rows that have weight, and so many `others` of the highest price.
fn working_set(weights: &[f64], prices: &[f64], others: usize) -> Vec<usize> {
    let (mut working, mut idle): (Vec<usize>, Vec<usize>) = (0..weights.len()).partition(|&row| weights[row] > 0.0);
    if idle.len() > others {
        idle.select_nth_unstable_by(others, |&a, &b| prices[b].total_cmp(&prices[a]));
        idle.truncate(others);
    }
    working.extend(idle);
    working
}

/// Orthonormal columns that span what is orthogonal to the `picks`, and ln of the picks' squared volume.
fn complement_of(picks: &Matrix) -> Option<(Matrix, f64)> {
    let mut complement = Matrix::identity(picks.ncols(), picks.ncols());
    let mut value = 0.0;
    for pick in picks.row_iter() {
        // A Householder reflection sends what is left of the pick to the first axis, which is then dropped.
        let mut normal = (pick * &complement).transpose();
        value += normal.norm_squared().ln();
        normal[0] += normal.norm().copysign(normal[0]);
        let along_normal = &complement * &normal;
        complement.ger(-2.0 / normal.norm_squared(), &along_normal, &normal, 1.0);
        complement = complement.remove_column(0);
    }
    value.is_finite().then_some((complement, value))
}

/// A bound on the designs below a node that hold some row, as a function of how far that row's price is
/// above its threshold.
///
/// The highest-priced picks end at the threshold. A row below it must take the place of one at it.
struct RowBound {
    /// φ at the node's weights.
    value: f64,
    rank: usize,
    threshold: f64,
    form: BoundForm,
}

enum BoundForm {
    /// The equivalence theorem, from the largest sum of the prices of all picks.
    Duality { price_sum: f64 },
    /// Hadamard's inequality, from the sum of ln(price / threshold) over the prices above the threshold.
    Hadamard { log_excess: f64 },
}

impl RowBound {
    fn new(node: &Node, evaluation: &Evaluation, prices: &[f64]) -> Self {
        let dearest = node.feasible.dearest(prices);
        // Only the saturated form uses the threshold, and a saturated design has one threshold for all rows.
        let threshold = dearest.thresholds.of_groups[0];
        let form = if node.is_saturated {
            let above = prices.iter().filter(|&&price| price > threshold);
            BoundForm::Hadamard { log_excess: above.map(|price| (price / threshold).ln()).sum() }
        } else {
            BoundForm::Duality { price_sum: node.problem.fixed_price_sum(evaluation) + dearest.price_sum }
        };
        Self { value: node.projected_value + evaluation.value, rank: node.problem.rank(), threshold, form }
    }

    fn with_row_at(&self, reduced_price: f64) -> f64 {
        let Self { value, rank, threshold, .. } = *self;
        let shortfall = reduced_price.min(0.0);
        match self.form {
            BoundForm::Hadamard { log_excess } => {
                value + log_excess + (rank - 1) as f64 * threshold.ln() + (threshold + shortfall).max(0.0).ln()
            }
            BoundForm::Duality { price_sum } => {
                value + duality_gap((price_sum + shortfall).max(0.0) - rank as f64, rank)
            }
        }
    }

    /// The inverse of [`RowBound::with_row_at`].
    fn price_to_exceed(&self, cutoff: f64) -> f64 {
        let n = self.rank as f64;
        match self.form {
            BoundForm::Hadamard { .. } => (cutoff - self.with_row_at(0.0)).exp_m1() * self.threshold,
            BoundForm::Duality { price_sum } => n * ((cutoff - self.value) / n).exp() - price_sum,
        }
    }
}
