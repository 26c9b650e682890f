//! The rows that the search draws on, and how often the current design picks each.
//!
//! The pool is sorted by row number and has a whitening of its own. So the design depends on the data
//! alone, and not on how the relaxation got to its optimum.

use std::collections::HashMap;
use std::sync::Arc;

use super::descent::Descent;
use super::design::{Design, Picks};
use super::exchange::{self, Rule};
use super::rounding::Rounding;
use super::starts::Starts;
use crate::candidates::{Pricer, Reach, Request};
use crate::geometry::design_problem::{DesignProblem, working_bytes};
use crate::geometry::is_wide;
use crate::geometry::linalg;
use crate::geometry::objective::Family;
use crate::geometry::points::Points;
use crate::geometry::rows::Rows;
use crate::geometry::sensitivity::SensitivityFunction;
use crate::geometry::whitening::Whitening;
use crate::pricing::top_k::{PricedRows, TopKQuery};
use crate::problem::Job;
use crate::relaxation::Relaxation;
use crate::runtime::error::Result;
use crate::runtime::settings::Search;
use crate::tuning::greedy;
use crate::tuning::has_many_terms;
use crate::tuning::search::{OUTSIDERS, POOL_ROWS, TIED_POOL_ROWS, UNSETTLED_ROWS};

/// Prices within this ratio are ordered as if at random.
const TIE_RATIO: f64 = 1e-4;
/// A row is tied for the top if its price is at least this share of the threshold.
const TIED_SHARE: f64 = 1.0 - 10.0 * TIE_RATIO;
/// Rounded weights count as all but singular if the root of G⁻¹ has such an entry on its diagonal.
const MAX_INVERSE_ROOT: f64 = 1e3;

/// The starts are held together.
const MOST_STARTS: f64 = 200.0;

/// The rows that a pool has if their prices are tied.
pub fn most_rows(effort: f64) -> usize {
    (TIED_POOL_ROWS * effort.clamp(1.0, 16.0)) as usize
}

pub struct Pool<'a> {
    pub job: Job<'a>,
    pub counts: Vec<f64>,
    /// The pool's rows, whitened. Its weights are counts, so its information matrix is G.
    pub whitened: DesignProblem,
    relaxation: &'a Relaxation,
    /// Picks that the search leaves alone: the forced rows, and those that the relaxation has settled.
    fixed: Arc<Rows>,
    rows: Rows,
    whitening: Whitening,
}

impl<'a> Pool<'a> {
    /// The relaxation's support, with a design of full rank that no swap within it improves.
    pub fn of_support(job: Job<'a>, relaxation: &'a Relaxation) -> Result<Self> {
        let Relaxation { master, solution, .. } = relaxation;
        // Of many rows at their cap, only the lowest-priced might be worth a swap.
        let mut to_settle = job.problem.rows_needed(solution.rank()).saturating_sub(UNSETTLED_ROWS);
        let mut fixed = job.problem.forced.clone();
        fixed.reserve(to_settle);
        let mut support = Vec::new();
        for i in linalg::descending(&solution.prices).into_iter().filter(|&i| master.weights[i] > 0.0) {
            if to_settle > 0 && master.weights[i] >= 0.999 * solution.feasible.cap {
                fixed.push_from(&master.rows, i);
                to_settle -= 1;
            } else {
                support.push(i);
            }
        }
        support.sort_by_key(|&i| master.rows.ids[i]);
        let weights = linalg::select(&master.weights, &support);
        let mut pool = Self::new(job, relaxation, fixed.into(), master.rows.select(support), Vec::new())?;
        let best_start = if has_many_terms(pool.rank()) { pool.best_start(&weights) } else { None };
        let has_exchanged = best_start.is_some();
        pool.counts = best_start.or_else(|| pool.round(&weights)).ok_or_else(|| job.problem.singular())?;
        if !has_exchanged {
            pool.exchange(if job.context.options.solver.search == Search::First { Rule::First } else { Rule::Best });
        }
        Ok(pool)
    }

    fn new(job: Job<'a>, relaxation: &'a Relaxation, fixed: Arc<Rows>, rows: Rows, counts: Vec<f64>) -> Result<Self> {
        debug_assert!(rows.ids.is_sorted());
        let kept = &relaxation.master.basis.kept;
        let prior = &job.problem.prior;
        if is_wide(rows.width) {
            job.context.budget.require("the search", working_bytes(rows.len(), rows.width))?;
        }
        let whitening =
            Whitening::fit(rows.iter().chain(fixed.iter()).chain(prior.iter()), kept, job.problem.intercept);
        let whitening = whitening.ok_or_else(|| job.problem.singular())?;
        let whitened = DesignProblem::new(&whitening, &rows, &relaxation.objective)
            .with_fixed_rows(&whitening, &fixed, 1.0)
            .with_fixed_rows(&whitening, prior, 1.0);
        Ok(Self { job, counts, whitened, relaxation, fixed, rows, whitening })
    }

    /// A pool of other rows, with the same fixed picks.
    fn with_rows(&self, rows: Rows, counts: Vec<f64>) -> Result<Self> {
        Self::new(self.job, self.relaxation, self.fixed.clone(), rows, counts)
    }

    pub fn rank(&self) -> usize {
        self.whitening.rank()
    }

    /// For many terms, the best of several starts once each has made its exchanges.
    fn best_start(&self, weights: &[f64]) -> Option<Vec<f64>> {
        let Job { problem, context, .. } = self.job;
        let options = &context.options.solver;
        let size = problem.size(self.rank());
        let shares: Vec<f64> = weights.iter().map(|weight| weight * size as f64).collect();
        let usual_tries = greedy::starts(self.rows.len(), self.rank(), problem.is_saturated(self.rank()));
        let tries = match options.search {
            Search::Auto => (usual_tries as f64 * options.effort).ceil().min(MOST_STARTS) as usize,
            _ => 1,
        };
        let rows = Points::of(&self.whitened.rows);
        let descent = self.descent(&rows);
        let picks = size - self.fixed.len();
        let rounded = Rounding::new(weights, size, picks, &*problem.constraint).counts(&[]);
        Starts { descent, shares: &shares, picks, size, seed: options.seed }.best_of(tries, rounded)
    }

    fn descent<'s>(&'s self, rows: &'s Points<f32>) -> Descent<'s> {
        let Job { problem, context, .. } = self.job;
        Descent { problem: &self.whitened, rows, constraint: &*problem.constraint, monitor: context.monitor }
    }

    /// Picks the largest weights, as the paper does. Where those lack rank, rows that span go first.
    fn round(&self, weights: &[f64]) -> Option<Vec<f64>> {
        let size = self.job.problem.size(self.rank());
        let picks = size - self.fixed.len();
        let rounding = Rounding::new(weights, size, picks, &*self.job.problem.constraint);
        let counts = rounding.counts(&[]);
        let evaluation = self.whitened.evaluate(&counts);
        if evaluation.is_some_and(|evaluation| evaluation.inverse_root.diagonal().max() < MAX_INVERSE_ROOT) {
            return Some(counts);
        }
        let spanning = linalg::spanning_rows(&self.whitened.rows, &self.whitening.apply_to_rows(&self.fixed), picks);
        let counts = rounding.counts(&spanning);
        self.whitened.evaluate(&counts).is_some().then_some(counts)
    }

    /// Swaps rows until no swap within the pool helps. Returns whether it made any.
    pub fn exchange(&mut self, rule: Rule) -> bool {
        if has_many_terms(self.rank()) {
            let mut counts = self.counts.clone();
            self.descent(&Points::of(&self.whitened.rows)).improve(&mut counts);
            return std::mem::replace(&mut self.counts, counts) != self.counts;
        }
        let Job { problem, context, .. } = self.job;
        exchange::improve(&self.whitened, &mut self.counts, &*problem.constraint, rule, context.monitor)
    }

    /// Adds the candidates that the relaxation prices highest.
    pub fn add_highest_priced(&mut self, pricer: &mut Pricer<'_>) -> Result<()> {
        let solution = &self.relaxation.solution;
        let effort = self.job.context.options.solver.effort;
        let usual_rows = ((POOL_ROWS * effort.clamp(1.0, 64.0).cbrt()) as usize).max(2 * self.rows.len());
        // In a large input, rows far below the threshold are of no use, and their tiers need not be read.
        let is_small = self.relaxation.stats.usable <= 4 * usual_rows as u64;
        let least_price = if is_small { 0.0 } else { 0.5 * solution.threshold };
        let count = most_rows(effort).max(usual_rows);
        let PricedRows { mut rows, prices } =
            self.candidates(pricer, solution.sensitivity.clone(), count, least_price)?;
        rows.truncate(self.count_tied(&prices).max(usual_rows));
        *self = self.widened_by(rows)?;
        Ok(())
    }

    /// Tries the candidates that the current design prices highest. Returns whether any improved it,
    /// and then those have joined the pool.
    pub fn try_outsiders(&mut self, pricer: &mut Pricer<'_>) -> Result<bool> {
        let Some(evaluation) = self.whitened.evaluate(&self.counts) else { return Ok(false) };
        // A row that costs less than every pick cannot gain by a swap.
        let prices = self.whitened.prices(&evaluation);
        let least_price = self.picked().map(|i| prices[i]).fold(f64::MAX, f64::min);
        let ridge = match self.whitened.family() {
            Family::LogDet => 0.0,
            Family::Trace => 1e-3 * least_price / self.rank() as f64,
        };
        let basis = self.relaxation.master.basis.clone();
        let Some(sensitivity) =
            SensitivityFunction::new(basis, self.whitening.clone(), evaluation.into_factor(), ridge)
        else {
            return Ok(false);
        };
        if is_wide(self.rank()) {
            // There is no room for a second pool of this size, and any row can return as an outsider.
            self.keep_only(&self.picked().collect::<Vec<usize>>());
        }
        let outsiders = self.candidates(pricer, sensitivity.into(), OUTSIDERS, least_price)?.rows;
        let mut wider = self.widened_by(outsiders)?;
        if !wider.exchange(Rule::Best) {
            return Ok(false);
        }
        let stays = |&i: &usize| wider.counts[i] > 0.0 || self.rows.ids.binary_search(&wider.rows.ids[i]).is_ok();
        let staying: Vec<usize> = (0..wider.rows.len()).filter(stays).collect();
        wider.keep_only(&staying);
        *self = wider;
        Ok(true)
    }

    /// Drops all but these of the pool's rows, which ascend. The coordinates stay.
    fn keep_only(&mut self, kept: &[usize]) {
        self.rows.retain(kept);
        self.rows.shrink();
        self.whitened.rows = self.whitened.rows.select_rows(kept);
        self.counts = linalg::select(&self.counts, kept);
    }

    fn picked(&self) -> impl Iterator<Item = usize> {
        (0..self.counts.len()).filter(|&i| self.counts[i] > 0.0)
    }

    /// Up to `count` of the highest-priced rows in the candidate file.
    fn candidates(
        &self,
        pricer: &mut Pricer<'_>,
        sensitivity: Arc<SensitivityFunction>,
        count: usize,
        least_price: f64,
    ) -> Result<PricedRows> {
        let problem = self.job.problem;
        let query = TopKQuery {
            count,
            least_price,
            copies: problem.useful_copies(self.rank()).min(UNSETTLED_ROWS),
            tie_ratio: TIE_RATIO,
            except: problem.constraint.used_up(&self.fixed),
        };
        Ok(pricer.pass(&Request::listing(sensitivity, Reach::Candidates, query))?.top.finish())
    }

    /// This pool with `more` rows. A row of the pool that one of them can stand in for is replaced by it.
    fn widened_by(&self, more: Rows) -> Result<Self> {
        let key = |id: u64, row: &[f64]| self.job.problem.constraint.row_key(id, row, &self.relaxation.master.basis);
        let positions: HashMap<u64, usize> = more.numbered().map(|(id, row)| key(id, row)).zip(0..).collect();
        let mut counts = vec![0.0; more.len()];
        let mut rows = more;
        rows.reserve(self.rows.len());
        for ((id, row), &count) in self.rows.numbered().zip(&self.counts) {
            if let Some(&position) = positions.get(&key(id, row)) {
                counts[position] += count;
            } else {
                rows.push(id, row.iter().copied());
                counts.push(count);
            }
        }
        let order = rows.order();
        let counts = linalg::select(&counts, &order);
        rows.reorder(&order);
        self.with_rows(rows, counts)
    }

    /// The price of each row in the relaxation, as a share of the threshold.
    pub fn relaxed_prices(&self) -> Vec<f64> {
        let solution = &self.relaxation.solution;
        solution.sensitivity.prices(self.rows.iter()).into_iter().map(|price| price / solution.threshold).collect()
    }

    fn count_tied(&self, prices: &[f64]) -> usize {
        prices.iter().filter(|&&price| price >= self.relaxation.solution.threshold * TIED_SHARE).count()
    }

    /// The φ of G, in the pool's coordinates, from which a design is as good as the relaxation can prove.
    pub fn target(&self) -> f64 {
        let problem = self.job.problem;
        let family = problem.family();
        let n = self.rank();
        let change_of_coordinates =
            family.offset(self.relaxation.solution.whitening()) - family.offset(&self.whitening);
        let bound = self.relaxation.bound() + change_of_coordinates;
        let inefficiency = problem.allowed_inefficiency(n).unwrap_or(0.9 * problem.tolerance(n));
        bound + n as f64 * ((problem.size(n) as f64).ln() - inefficiency)
    }

    pub fn meets_bound(&self) -> bool {
        self.whitened.evaluate(&self.counts).is_some_and(|evaluation| evaluation.value >= self.target())
    }

    pub fn design(&self) -> Result<Design> {
        let problem = self.job.problem;
        let picks = Picks::of(&self.fixed).and_counted(&self.rows, &self.counts);
        let design = Design::new(picks, &self.whitening.kept, problem, &self.relaxation.objective);
        design.ok_or_else(|| problem.singular())
    }
}
