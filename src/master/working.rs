//! The master's rows and weights between rounds: rows enter, the basis grows, and rows leave.

use std::collections::HashSet;

use super::band::{self, Solver};
use super::problem::Problem;
use crate::geometry::basis::Basis;
use crate::geometry::frame::Frame;
use crate::geometry::linalg::{self, Matrix};
use crate::geometry::metric::Metric;
use crate::geometry::rows::Rows;
use crate::geometry::space::{Limits, Space};
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;

/// The most rows that become witnesses in one round, beside some for each term.
const WITNESSES: usize = 512;
/// For A and I, how much the screen's ridge may add to the price of a row in the master.
const RIDGE: f64 = 0.01;
/// A frame is fitted on about so many of the master's rows, and on the witnesses.
const FRAME_ROWS: usize = 4096;

#[derive(Clone, Debug)]
pub struct Master {
    pub basis: Basis,
    /// The rows that settle the basis.
    pub witnesses: Rows,
    pub rows: Rows,
    pub weights: Vec<f64>,
    /// Whether the weights are known to have the rank of the basis.
    pub(super) started: bool,
}

/// The master's weights as the other stages see them.
#[derive(Clone, Debug)]
pub struct Solution {
    pub metric: Metric,
    pub limits: Limits,
    /// φ in the metric's frame.
    pub value: f64,
    /// ln det M in the user's units.
    pub log_det: f64,
    /// The prices of the master's rows, and of the forced ones.
    pub prices: Vec<f64>,
    pub forced_prices: Vec<f64>,
    /// A row outside the master matters only if it costs more than this.
    pub threshold: f64,
    pub(super) forced_cost: f64,
}

impl Solution {
    pub fn rank(&self) -> usize {
        self.metric.basis.rank()
    }

    /// Whether the master had too few rows to fill the design with distinct ones.
    pub fn is_short(&self) -> bool {
        self.limits.share > 0.0 && self.rank() > 0 && self.prices.len() < self.limits.quota()
    }

    /// The violation, given the prices of some `others` and a bound on the `rest`.
    pub fn violation(&self, others: &[f64], rest: f64) -> f64 {
        if rest.is_infinite() || others.iter().any(|price| price.is_infinite()) {
            return f64::INFINITY;
        }
        let most = self.limits.dearest(&[&self.prices, others].concat(), rest).0;
        (self.forced_cost + most - self.rank() as f64).max(0.0)
    }
}

impl Master {
    /// A master that knows the forced rows only.
    pub fn new(problem: &Problem, rounding: &[f64]) -> Self {
        let none = Rows::new(rounding.len());
        let basis = Basis::fit(&none, rounding, &[]);
        Self { basis, witnesses: none, rows: Rows::new(problem.forced.width), weights: Vec::new(), started: false }
    }

    /// A master with given rows and weights, which have the rank of `basis`.
    pub fn with_weights(basis: Basis, witnesses: Rows, rows: Rows, weights: Vec<f64>) -> Self {
        Self { basis, witnesses, rows, weights, started: true }
    }

    pub fn support(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(|&i| self.weights[i] > 0.0)
    }

    /// Adds `entering`, which come from the dearest down.
    pub fn admit(&mut self, entering: &Rows, problem: &Problem, rounding: &[f64]) -> Result<()> {
        loop {
            let unexplained = entering.iter().zip(&entering.ids).chain(problem.forced.iter().zip(&problem.forced.ids));
            let breaking =
                unexplained.filter(|(row, _)| self.basis.is_broken_by(row)).take(WITNESSES + 4 * rounding.len());
            let known = self.witnesses.len();
            breaking.for_each(|(row, &id)| self.witnesses.push(id, row.iter().copied()));
            if self.witnesses.len() == known {
                break;
            }
            let refitted = self.basis.refit(&self.witnesses, rounding).ok_or_else(|| problem.singular())?;
            self.started &= refitted.kept == self.basis.kept;
            self.basis = refitted;
        }
        problem.require_size(self.basis.rank())?;
        let mut present: HashSet<u64> =
            self.rows.ids.iter().chain(problem.forced.ids.iter().filter(|_| problem.distinct)).copied().collect();
        let mut prints: HashSet<u64> = HashSet::new();
        if !problem.distinct {
            prints.extend(self.rows.iter().map(|row| self.basis.fingerprint(row)));
        }
        let witnesses = self.witnesses.iter().zip(&self.witnesses.ids).filter(|_| !self.started);
        self.rows.reserve(entering.len());
        for (row, &id) in entering.iter().zip(&entering.ids).chain(witnesses) {
            if present.insert(id) && (problem.distinct || prints.insert(self.basis.fingerprint(row))) {
                self.rows.push(id, row.iter().copied());
            }
        }
        self.weights.resize(self.rows.len(), 0.0);
        Ok(())
    }

    /// Solves under `limits`, then keeps the support and the `kept` dearest rows.
    pub fn solve(
        &mut self,
        problem: &Problem,
        limits: Limits,
        loss: Option<&Rows>,
        (solver, kept): (Solver, usize),
        monitor: &Monitor,
    ) -> Result<Solution> {
        let n = self.basis.rank();
        let frame = self.frame(problem).ok_or_else(|| problem.singular())?;
        if n == 0 {
            let metric =
                Metric::new(self.basis.clone(), frame, Matrix::zeros(0, 0), 0.0).ok_or_else(|| problem.singular())?;
            let (prices, forced_prices) = (vec![0.0; self.rows.len()], Vec::new());
            return Ok(Solution {
                metric,
                limits,
                value: 0.0,
                log_det: 0.0,
                prices,
                forced_prices,
                threshold: 0.0,
                forced_cost: 0.0,
            });
        }
        // While the master has too few rows for the cap, they all get the same weight.
        let feasible = Limits { cap: limits.cap.max(limits.share / self.rows.len().max(1) as f64), ..limits };
        let mut space = Space::new(&frame, &self.rows, &problem.forced, 1.0 / problem.size(n) as f64, loss);
        self.start(&space, feasible);
        let mut state = band::solve(&mut space, feasible, &mut self.weights, solver, monitor);
        if state.is_none() {
            // Rows that dwarf the support in some term leave its weights singular in the new frame.
            self.started = false;
            self.start(&space, feasible);
            state = band::solve(&mut space, feasible, &mut self.weights, solver, monitor);
        }
        let state = state.ok_or_else(|| problem.singular())?;

        let longest = || linalg::row_squares(&space.rows).into_iter().fold(1.0, f64::max);
        let threshold = feasible.dearest(&state.prices, 0.0).1;
        let ridge = if loss.is_some() { RIDGE * threshold.max(0.01 * n as f64) / longest() } else { 0.0 };
        let (forced_cost, log_det) = (space.base_cost(&state.point), state.point.log_det + frame.log_det_offset());
        drop(space);
        let metric =
            Metric::new(self.basis.clone(), frame, state.point.gauge, ridge).ok_or_else(|| problem.singular())?;
        let mut scratch = vec![0.0; 2 * n];
        let forced_prices = problem.forced.iter().map(|row| metric.price(row, &mut scratch)).collect();

        let kept = band::worth_keeping(&state.prices, &self.weights, kept);
        self.rows.retain(&kept);
        self.weights = kept.iter().map(|&i| self.weights[i]).collect();
        let prices = kept.iter().map(|&i| state.prices[i]).collect();
        Ok(Solution {
            metric,
            limits,
            value: state.point.value,
            log_det,
            prices,
            forced_prices,
            threshold,
            forced_cost,
        })
    }

    fn frame(&self, problem: &Problem) -> Option<Frame> {
        let spaced = |rows: &'_ Rows| rows.len() / FRAME_ROWS + 1;
        let some =
            self.rows.iter().step_by(spaced(&self.rows)).chain(problem.forced.iter().step_by(spaced(&problem.forced)));
        let witnesses = self.witnesses.iter().filter(|_| spaced(&self.rows) + spaced(&problem.forced) > 2);
        Frame::fit(some.chain(witnesses), &self.basis.kept, problem.intercept)
    }

    /// Makes the weights feasible and of full rank, changing them little.
    fn start(&mut self, space: &Space, limits: Limits) {
        if !self.started {
            let spanning = linalg::spanning_rows(&space.rows, &Matrix::zeros(0, space.rank()), space.rank());
            spanning.iter().for_each(|&i| self.weights[i] += limits.share / spanning.len() as f64);
            self.started = true;
        }
        let mut trial = self.weights.clone();
        limits.impose(&mut trial, []);
        let lacking = trial.iter().sum::<f64>() < limits.share * (1.0 - 1e-11);
        let prices = lacking.then(|| space.at(&self.weights)).flatten().map(|point| space.prices(&point));
        let order = prices.map_or_else(|| (0..space.len()).collect(), |prices| linalg::descending(&prices));
        limits.impose(&mut self.weights, order);
    }
}
