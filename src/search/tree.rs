//! Branch and bound on rows in memory: a node either picks one more of a row, or never again.
//!
//! Weights are counts here. A node's bound is that of its own relaxation, which holds however
//! loosely that is solved. With as many rows as terms, a picked row is projected out instead of
//! added, and Hadamard's inequality on the residuals gives a stronger bound.

use crate::geometry::linalg::{self, Matrix, Vector};
use crate::geometry::space::{Limits, Point, Space, headroom};
use crate::master::pairwise;
use crate::runtime::monitor::Monitor;

/// A node that cannot be closed is solved to this violation for each term, enough to choose a row.
const BRANCHING_GAP: f64 = 0.05;
/// One that still might is solved to this violation.
const CLOSING_GAP: f64 = 1e-4;

#[derive(Clone)]
pub struct Node {
    space: Space,
    /// Which of the root's rows each row is.
    origins: Vec<usize>,
    weights: Vec<f64>,
    picked: Vec<usize>,
    /// The rows still to pick.
    free: usize,
    /// The part of φ that belongs to the rows projected out.
    offset: f64,
}

pub struct Tree<'a> {
    pub distinct: bool,
    /// Whether the criterion is D and the design has as many rows as terms, none forced.
    pub square: bool,
    /// The best φ known, and its rows if this tree found it.
    pub best: f64,
    pub best_rows: Option<Vec<usize>>,
    /// A node that cannot beat the best by this much is closed.
    pub margin: f64,
    pub monitor: &'a Monitor,
}

impl Node {
    pub fn root(space: Space, weights: Vec<f64>, free: usize) -> Self {
        Self { origins: (0..space.len()).collect(), space, weights, picked: Vec::new(), free, offset: 0.0 }
    }

    fn retain(&mut self, kept: &[usize]) {
        self.space.rows = self.space.rows.select_rows(kept);
        self.origins = kept.iter().map(|&i| self.origins[i]).collect();
        self.weights = kept.iter().map(|&i| self.weights[i]).collect();
    }

    fn remove(&mut self, row: usize) {
        self.retain(&(0..self.space.len()).filter(|&i| i != row).collect::<Vec<_>>());
    }

    /// Goes on in the complement of `row`, by a Householder reflection that sends it to an axis.
    fn project_out(&mut self, row: &Vector) {
        let mut normal = row.clone();
        normal[0] += row.norm().copysign(row[0]);
        let (along, n) = (&self.space.rows * &normal * (2.0 / normal.norm_squared()), row.len() - 1);
        self.space.rows =
            Matrix::from_fn(along.len(), n, |i, j| self.space.rows[(i, j + 1)] - along[i] * normal[j + 1]);
        (self.space.base, self.offset) = (Matrix::zeros(n, n), self.offset + row.norm_squared().ln());
    }
}

impl Tree<'_> {
    /// Closes every node below `root` whose bound is at most `level`, or near the best design.
    /// Returns the highest bound of a closed node and the number of nodes, unless it was stopped.
    pub fn close(&mut self, root: Node, level: f64) -> Option<(f64, u64)> {
        let (mut open, mut highest, mut nodes) = (vec![root], f64::NEG_INFINITY, 0);
        while let Some(mut node) = open.pop() {
            if self.monitor.stopping() {
                return None;
            }
            nodes += 1;
            if node.free == 0 {
                self.reach_leaf(node);
            } else if let Some(row) = self.examine(&mut node, level.max(self.best + self.margin), &mut highest) {
                let child = self.pick(&node, row);
                node.remove(row);
                open.extend([node, child]);
            }
        }
        Some((highest, nodes))
    }

    fn reach_leaf(&mut self, node: Node) {
        let rest =
            if self.square { Some(0.0) } else { node.space.at(&vec![0.0; node.space.len()]).map(|point| point.value) };
        if let Some(value) = rest.map(|rest| rest + node.offset).filter(|&value| value > self.best + 1e-9) {
            (self.best, self.best_rows) = (value, Some(node.picked));
        }
    }

    fn pick(&self, node: &Node, row: usize) -> Node {
        let (mut child, y) = (node.clone(), node.space.rows.row(row).transpose());
        child.picked.push(node.origins[row]);
        (child.free, child.weights[row]) = (node.free - 1, (node.weights[row] - 1.0).max(0.0));
        if self.distinct || self.square {
            child.remove(row);
        }
        if self.square {
            child.project_out(&y);
        } else {
            child.space.base += &y * y.transpose();
        }
        child
    }

    /// The row to branch on, or `None` if no design below `node` is above `level`. Rows that
    /// cannot be in such a design leave the node. `highest` rises to the bound of what is closed.
    fn examine(&self, node: &mut Node, level: f64, highest: &mut f64) -> Option<usize> {
        let share = node.free as f64;
        let limits = Limits { share, cap: if self.distinct || self.square { 1.0 } else { share } };
        let (point, n) = (relax(node, limits, level)?, node.space.rank());
        let (prices, value) = (node.space.prices(&point), node.offset + point.value);
        let (most, threshold) = limits.dearest(&prices, 0.0);
        let cost = node.space.base_cost(&point) + most;
        let product: f64 = if self.square {
            prices.iter().filter(|&&price| price > threshold).map(|price| (price / threshold).ln()).sum()
        } else {
            0.0
        };
        // The bound on the designs that hold a row of this price.
        let with = |price: f64| match price.min(threshold) {
            price if self.square => value + product + (n - 1) as f64 * threshold.ln() + price.ln(),
            price => value + headroom((cost - threshold + price).max(0.0) - n as f64, n),
        };
        let (mut kept, mut dearest_dropped) = (Vec::new(), None::<f64>);
        let least = if self.square {
            (level - with(threshold)).exp() * threshold
        } else {
            n as f64 * ((level - value) / n as f64).exp() - cost + threshold
        };
        for (i, &price) in prices.iter().enumerate() {
            if price.min(threshold) > least {
                kept.push(i);
            } else {
                dearest_dropped = Some(dearest_dropped.map_or(price, |other| other.max(price)));
            }
        }
        if let Some(price) = dearest_dropped {
            *highest = highest.max(with(price));
            node.retain(&kept);
        }
        let order = |&a: &usize, &b: &usize| {
            node.weights[a].total_cmp(&node.weights[b]).then(prices[kept[a]].total_cmp(&prices[kept[b]]))
        };
        (0..kept.len()).max_by(order)
    }
}

/// Solves the node's relaxation just far enough to tell which side of `level` it is on. `None` if
/// the node holds no design of full rank.
fn relax(node: &mut Node, limits: Limits, level: f64) -> Option<Point> {
    let (space, weights) = (&node.space, &mut node.weights);
    if space.len() < limits.quota() {
        return None;
    }
    let order = linalg::descending(weights);
    limits.impose(weights, order);
    let point = space.at(weights).or_else(|| {
        weights.fill(limits.share / space.len() as f64);
        space.at(weights)
    })?;
    let (n, short) = (space.rank(), level - node.offset - point.value);
    let enough = |rise: f64, violation: f64| {
        rise + headroom(violation, n) < short
            || violation < if rise > short { BRANCHING_GAP * n as f64 } else { CLOSING_GAP }
    };
    let before = weights.clone();
    pairwise::improve(space, &point, limits, weights, 30 * n + 30, enough);
    space.at(weights).or_else(|| {
        *weights = before;
        Some(point)
    })
}
