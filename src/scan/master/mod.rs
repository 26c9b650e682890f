//! The master's rows and weights between rounds: rows enter, the basis grows, and rows leave.

mod records;

use std::sync::Arc;

use super::problem::Problem;
use crate::design::basis::{Basis, new_witnesses};
use crate::design::copies::CountedRows;
use crate::design::design_problem::{DesignProblem, PricedWeights};
use crate::design::feasible::{FeasibleSet, Thresholds};
use crate::design::linalg::{self, Matrix};
use crate::design::master::{Solution, Solver, ridge};
use crate::design::objective::{Family, Objective};
use crate::design::rows::Rows;
use crate::design::sensitivity::SensitivityFunction;
use crate::design::whitening::Whitening;
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;

/// For a trace, the share of the threshold that the screen's ridge may add to a price in the master.
const SCREEN_RIDGE_SHARE: f64 = 0.01;
/// The whitening is fitted on about so many of the master's rows.
const WHITENING_ROWS: usize = 4096;
/// Of each row, the master keeps twice the copies that its weight fills, and so many more.
const SPARE_COPIES: usize = 16;

#[derive(Clone, Debug)]
pub struct Master {
    pub basis: Basis,
    /// The rows that settle the basis.
    pub witnesses: Rows,
    pub rows: CountedRows,
    /// Each is that of all copies of its row together.
    pub weights: Vec<f64>,
    /// Whether the weights are known to have the rank of the basis.
    pub(super) has_full_rank: bool,
}

/// One copy of the master's `row`-th row, and its part of that row's weight.
pub(super) struct Share {
    pub row: usize,
    pub id: u64,
    pub weight: f64,
}

/// How the master is to be solved.
#[derive(Clone, Copy, Debug)]
pub struct SolvePlan {
    pub solver: Solver,
    /// Afterwards the master keeps its support, and so many of its highest-priced rows.
    pub rows_to_keep: usize,
}

impl SolvePlan {
    /// Makes the weights feasible and prices them, without improving them.
    pub const PRICE_ONLY: Self = Self { solver: Solver::FirstOrder(f64::INFINITY), rows_to_keep: 0 };
}

impl Master {
    /// A master that has seen no row. `rounding` is the relative error with which each term was stored.
    pub fn empty(width: usize, rounding: &[f64]) -> Self {
        let no_rows = Rows::new(width);
        let basis = Basis::fit(&no_rows, rounding, &[]);
        Self { basis, witnesses: no_rows.clone(), rows: no_rows.into(), weights: Vec::new(), has_full_rank: false }
    }

    /// A master with given rows and weights, which have the rank of `basis`.
    pub fn with_weights(basis: Basis, witnesses: Rows, rows: Rows, weights: Vec<f64>) -> Self {
        Self { basis, witnesses, rows: rows.into(), weights, has_full_rank: true }
    }

    /// The positions of the rows that have weight.
    pub fn support(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(|&i| self.weights[i] > 0.0)
    }

    /// The first rows that have weight, up to so `many`.
    pub fn support_rows(&self, many: usize) -> Rows {
        Rows::select(&self.rows, self.support().take(many))
    }

    /// The number and the weight of each row of the input that has some.
    pub fn weighted_copies(&self, solution: &Solution) -> impl Iterator<Item = (u64, f64)> {
        let counts = |share: &Share| share.weight > 0.0 && !solution.feasible.is_token(share.row);
        self.shares(solution).filter(counts).map(|share| (share.id, share.weight))
    }

    /// Each row's weight, shared out among as few of its copies as the cap allows, and at least one.
    pub(super) fn shares(&self, solution: &Solution) -> impl Iterator<Item = Share> {
        let cap = solution.feasible.cap;
        self.weights.iter().enumerate().flat_map(move |(row, &whole)| {
            let used = FeasibleSet::new(whole, cap).min_support().min(self.rows.count(row));
            let of_each = whole / used as f64;
            self.rows.numbers(row).take(used).map(move |id| Share { row, id, weight: of_each })
        })
    }

    /// A copy of this master and its `solution` without the rows that have no weight.
    pub fn on_support(&self, solution: &Solution) -> (Self, Solution) {
        let support: Vec<usize> = self.support().collect();
        let master = Self {
            basis: self.basis.clone(),
            witnesses: self.witnesses.clone(),
            rows: self.rows.select(&support),
            weights: linalg::select(&self.weights, &support),
            has_full_rank: self.has_full_rank,
        };
        let feasible = solution.feasible.select(&support);
        (master, Solution { feasible, prices: linalg::select(&solution.prices, &support), ..solution.clone() })
    }

    /// Adds `entering`, which come from the highest price down, with no weight yet.
    pub fn admit(&mut self, entering: CountedRows, problem: &Problem, rounding: &[f64]) -> Result<()> {
        self.grow_basis(&entering, problem, rounding)?;
        problem.require_size(self.basis.rank())?;

        self.rows.append(entering);
        if !self.has_full_rank {
            // The witnesses span the basis, so with them the weights can be given its rank.
            self.rows.append(problem.without_used_up(&self.witnesses).into());
        }
        self.weights = self.rows.merge_copies(&self.weights, problem.useful_copies(self.basis.rank()));
        Ok(())
    }

    /// Makes witnesses of the entering and the forced rows that break a relation, until none does.
    fn grow_basis(&mut self, entering: &Rows, problem: &Problem, rounding: &[f64]) -> Result<()> {
        if problem.has_ridge() && !self.basis.relations.is_empty() {
            self.basis = Basis::whole(rounding.len());
        }
        loop {
            let known = self.witnesses.len();
            let newcomers = entering.numbered().chain(problem.forced.numbered());
            let breaking = newcomers.filter(|(_, row)| self.basis.is_broken_by(row));
            for (id, row) in breaking.take(new_witnesses(rounding.len())) {
                self.witnesses.push(id, row.iter().copied());
            }
            if self.witnesses.len() == known && !problem.outgrows(&self.basis) {
                return Ok(());
            }
            let refitted = problem.refit(&self.basis, &self.witnesses, rounding)?;
            self.has_full_rank &= refitted.kept == self.basis.kept;
            self.basis = refitted;
        }
    }

    /// Finds the best weights in `feasible`, and then drops the rows that `plan` does not keep.
    pub fn solve(
        &mut self,
        problem: &Problem,
        feasible: &FeasibleSet,
        objective: &Objective,
        plan: SolvePlan,
        monitor: &Monitor,
    ) -> Result<Solution> {
        let n = self.basis.rank();
        let whitening = self.fit_whitening(problem).ok_or_else(|| problem.singular())?;
        let asked = feasible.for_rows(&self.rows, &problem.sides);
        if n == 0 {
            return self.solution_of_rank_zero(whitening, asked).ok_or_else(|| problem.singular());
        }
        let attainable = asked.attainable(self.rows.len());
        let mut restricted = problem.on_rows(&whitening, &self.rows, objective, 1.0 / problem.size(n) as f64);
        let solved = self.solve_weights(&mut restricted, &attainable, plan.solver, monitor);
        let PricedWeights { evaluation, prices, .. } = solved.ok_or_else(|| problem.singular())?;
        debug_assert!(attainable.contains(&self.weights), "the master's weights are not feasible");

        let has_limits = feasible.has_limits();
        // Under limits, a group that lacks rows is to get a threshold that lets any in.
        let thresholds = if has_limits { &asked } else { &attainable }.dearest(&prices).thresholds;
        let threshold_of = |row: usize| thresholds.of(asked.side(row)).max(f64::MIN_POSITIVE);
        let lowest_threshold = (0..prices.len()).map(threshold_of).reduce(f64::min).unwrap_or(0.0);
        let ridge = screen_ridge(&restricted, lowest_threshold);
        let forced_price_sum = restricted.fixed_price_sum(&evaluation);
        drop(restricted);
        let value = evaluation.value;
        let log_det = evaluation.log_det + whitening.log_det_offset() + problem.reported_rise(n);
        let sensitivity = SensitivityFunction::new(self.basis.clone(), whitening, evaluation.into_factor(), ridge);
        let sensitivity = Arc::new(sensitivity.ok_or_else(|| problem.singular())?);
        let forced_prices = sensitivity.prices(problem.forced.iter());

        let claims: Vec<f64> = (0..prices.len()).map(|row| prices[row] / threshold_of(row)).collect();
        let kept = self.rows_to_keep(&claims, plan.rows_to_keep);
        self.rows.retain(&kept);
        self.weights = linalg::select(&self.weights, &kept);
        for (row, weight) in self.weights.iter().enumerate() {
            self.rows.limit(row, 2 * (weight / attainable.cap).ceil() as usize + SPARE_COPIES);
        }
        let mut solution = Solution {
            sensitivity,
            feasible: feasible.for_rows(&self.rows, &problem.sides),
            value,
            log_det,
            prices: linalg::select(&prices, &kept),
            forced_prices,
            threshold: if has_limits { n as f64 } else { thresholds.of_groups[0] },
            thresholds: thresholds.clone(),
            forced_price_sum,
        };
        if has_limits {
            solution.scale_for(&thresholds, &problem.sides);
        }
        Ok(solution)
    }

    /// Under these prices, any row with a value other than 0 breaks a relation and enters.
    fn solution_of_rank_zero(&self, whitening: Whitening, feasible: FeasibleSet) -> Option<Solution> {
        Some(Solution {
            sensitivity: SensitivityFunction::new(self.basis.clone(), whitening, Matrix::zeros(0, 0), 0.0)?.into(),
            feasible,
            value: 0.0,
            log_det: 0.0,
            prices: vec![0.0; self.rows.len()],
            forced_prices: Vec::new(),
            threshold: 0.0,
            thresholds: Thresholds::default(),
            forced_price_sum: 0.0,
        })
    }

    fn fit_whitening(&self, problem: &Problem) -> Option<Whitening> {
        let own_step = self.rows.len() / WHITENING_ROWS + 1;
        let forced_step = problem.forced.len() / WHITENING_ROWS + 1;
        let mut rows: Vec<&[f64]> = self.rows.iter().step_by(own_step).collect();
        rows.extend(problem.forced.iter().step_by(forced_step));
        rows.extend(problem.prior.iter());
        if own_step > 1 || forced_step > 1 {
            // The rows that were stepped over may be needed for the rank.
            rows.extend(self.witnesses.iter());
        }
        Whitening::fit(rows.into_iter(), &self.basis.kept, problem.intercept)
    }

    fn solve_weights(
        &mut self,
        restricted: &mut DesignProblem,
        feasible: &FeasibleSet,
        solver: Solver,
        monitor: &Monitor,
    ) -> Option<PricedWeights> {
        self.warm_start(restricted, feasible);
        if let Some(solved) = ridge::solve(restricted, feasible, &mut self.weights, solver, monitor) {
            return Some(solved);
        }
        // New rows that dwarf the support in some term leave its weights singular in the new coordinates.
        self.has_full_rank = false;
        self.warm_start(restricted, feasible);
        ridge::solve(restricted, feasible, &mut self.weights, solver, monitor)
    }

    /// Makes the weights feasible and of full rank, changing them little.
    fn warm_start(&mut self, restricted: &DesignProblem, feasible: &FeasibleSet) {
        if !self.has_full_rank {
            let n = restricted.rank();
            let mut spanning = linalg::spanning_rows(&restricted.rows, &Matrix::zeros(0, n), n);
            if spanning.iter().any(|&row| feasible.is_token(row)) {
                // A direction should not rest on a token weight while another row has it.
                let open: Vec<usize> = (0..restricted.len()).filter(|&row| !feasible.is_token(row)).collect();
                let of_open = linalg::spanning_rows(&restricted.rows.select_rows(&open), &Matrix::zeros(0, n), n);
                spanning.extend(linalg::select(&open, &of_open));
            }
            for &i in &spanning {
                self.weights[i] += feasible.total / spanning.len() as f64;
            }
            self.has_full_rank = true;
        }
        // Weight that the cap cuts off goes to the highest prices, which are worked out only then.
        let unprojected = self.weights.clone();
        feasible.project(&mut self.weights, || match restricted.evaluate(&unprojected) {
            Some(evaluation) => linalg::descending(&feasible.prices_after_costs(&restricted.prices(&evaluation))),
            None => (0..restricted.len()).collect(),
        });
    }

    /// The positions of the support and of the `count` highest `prices`, ascending.
    fn rows_to_keep(&self, prices: &[f64], count: usize) -> Vec<usize> {
        let mut is_kept = vec![false; self.rows.len()];
        for i in self.support().chain(linalg::descending(prices).into_iter().take(count)) {
            is_kept[i] = true;
        }
        (0..is_kept.len()).filter(|&i| is_kept[i]).collect()
    }
}

/// The ridge that keeps the screen of a trace well conditioned, and leaves it nearly as sharp.
fn screen_ridge(restricted: &DesignProblem, threshold: f64) -> f64 {
    match restricted.family() {
        Family::LogDet => 0.0,
        Family::Trace => {
            let longest_square = linalg::row_squares(&restricted.rows).into_iter().fold(1.0, f64::max);
            let least_threshold = 0.01 * restricted.rank() as f64;
            SCREEN_RIDGE_SHARE * threshold.max(least_threshold) / longest_square
        }
    }
}
