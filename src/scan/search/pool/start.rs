//! The first pool and its design, from the relaxation's weights.

use super::Pool;
use crate::design::linalg::{self, Matrix};
use crate::design::points::Points;
use crate::design::rows::Rows;
use crate::design::search::allotting::Allotting;
use crate::design::search::exchange::{self, Rule};
use crate::design::search::rounding::Rounding;
use crate::design::search::starts::Starts;
use crate::design::tuning::search::UNSETTLED_ROWS;
use crate::design::tuning::{greedy, has_many_terms};
use crate::runtime::error::Result;
use crate::runtime::settings::Search;
use crate::scan::candidates::Pricer;
use crate::scan::problem::Setup;
use crate::scan::relaxation::Relaxation;

/// Rounded weights count as all but singular if the root of G⁻¹ has such an entry on its diagonal.
const MAX_INVERSE_ROOT: f64 = 1e3;
/// The starts are held together.
const MOST_STARTS: f64 = 200.0;

impl<'a> Pool<'a> {
    /// The relaxation's support, with a design of full rank that no swap within it improves.
    pub fn of_support(setup: Setup<'a>, relaxation: &'a Relaxation, pricer: &mut Pricer<'_>) -> Result<Self> {
        let master = &relaxation.master;
        let (settled, support) = settle(setup, relaxation);
        let weights = linalg::select(&master.weights, &support);
        // The pool sorts the weights along with their rows.
        let mut pool = Self::new(setup, relaxation, settled, master.rows.select(&support), &weights)?;
        let weights = std::mem::take(&mut pool.counts);

        if pool.groups.is_some() {
            return pool.within_quotas(weights, pricer);
        }
        if has_many_terms(pool.rank())
            && let Some(counts) = pool.best_start(&weights)
        {
            pool.counts = counts;
            return Ok(pool);
        }
        pool.counts = pool.round(&weights).ok_or_else(|| setup.problem.singular())?;
        if has_many_terms(pool.rank()) {
            pool.polish();
        } else {
            pool.exchange();
        }
        Ok(pool)
    }

    fn exchange(&mut self) {
        let context = self.setup.context;
        let rule = if context.options.solver.search == Search::First { Rule::First } else { Rule::Best };
        let leeway = self.leeway(&self.counts);
        exchange::improve(&self.whitened, &mut self.counts, &self.limits, leeway, rule, context.monitor);
    }

    /// The pool with a first design that meets the quotas.
    fn within_quotas(mut self, weights: Vec<f64>, pricer: &mut Pricer<'_>) -> Result<Self> {
        let problem = self.setup.problem;
        let mut counts = self.allot(&weights);
        if counts.is_none() {
            // Weights can share a group's one pick among rows, so the support may hold no design of full rank.
            let relaxation = self.relaxation;
            self.counts = vec![0.0; self.rows.len()];
            let mut rows = self.highest_priced(pricer, self.usual_rows())?.rows;
            for more in [&relaxation.master.witnesses, &relaxation.stats.sample] {
                rows.append(problem.without_used_up(more).into());
            }
            self.counts = weights;
            self.add_residents(rows)?;
            counts = self.allot(&self.counts);
        }
        self.counts = counts.ok_or_else(|| problem.singular())?;
        let is_too_large_to_exchange = problem.is_large(self.rank()) || has_many_terms(self.rank());
        if self.setup.context.options.solver.search == Search::Auto || is_too_large_to_exchange {
            self.polish();
        } else {
            self.exchange();
        }
        Ok(self)
    }

    /// Whole picks for these `weights`, unless the pool has no design of full rank within the quotas.
    fn allot(&self, weights: &[f64]) -> Option<Vec<f64>> {
        let size = self.setup.problem.size(self.rank()) as f64;
        let shares: Vec<f64> = weights.iter().map(|weight| weight * size).collect();
        let allotting = Allotting {
            groups: self.groups.as_ref()?,
            shares: &shares,
            limits: &self.limits,
            picks: self.open_picks(),
        };
        let counts = allotting.counts(&[])?;
        if self.is_well_conditioned(&counts) {
            return Some(counts);
        }
        let spanning = allotting.spanning_rows(&self.whitened.rows, &self.whitened_fixed_rows(), &counts);
        let with_spanning = spanning.and_then(|spanning| allotting.counts(&spanning));
        with_spanning.into_iter().chain([counts]).find(|counts| self.whitened.evaluate(counts).is_some())
    }

    fn is_well_conditioned(&self, counts: &[f64]) -> bool {
        let evaluation = self.whitened.evaluate(counts);
        evaluation.is_some_and(|evaluation| evaluation.inverse_root.diagonal().max() < MAX_INVERSE_ROOT)
    }

    /// The rows that every design has, be they forced, measured or settled.
    fn whitened_fixed_rows(&self) -> Matrix {
        let problem = self.setup.problem;
        let given = problem.with_measured(&problem.forced);
        self.whitening.apply(&given.iter().chain(self.settled.iter()).collect::<Vec<_>>())
    }

    /// The picks that the pool's rows must supply.
    fn open_picks(&self) -> usize {
        self.setup.problem.free(self.rank()) - self.settled.len()
    }

    /// For many terms, the best of several starts once each has made its exchanges.
    fn best_start(&self, weights: &[f64]) -> Option<Vec<f64>> {
        let Setup { problem, context, .. } = self.setup;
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
        let picks = self.open_picks();
        let rounded = Rounding::new(weights, size, picks, &self.limits).counts(&[]);
        Starts { descent, shares: &shares, picks, size, seed: options.seed }.best_of(tries, rounded)
    }

    /// Picks the largest weights, as the paper does. Where those lack rank, rows that span go first.
    fn round(&self, weights: &[f64]) -> Option<Vec<f64>> {
        let problem = self.setup.problem;
        let picks = self.open_picks();
        let rounding = Rounding::new(weights, problem.size(self.rank()), picks, &self.limits);
        let counts = rounding.counts(&[]);
        if self.is_well_conditioned(&counts) {
            return Some(counts);
        }
        let fixed = self.whitened_fixed_rows();
        let counts = rounding.counts(&linalg::spanning_rows(&self.whitened.rows, &fixed, picks));
        self.whitened.evaluate(&counts).is_some().then_some(counts)
    }
}

/// Parts the support into the settled picks, and the positions of the other rows in the master.
///
/// Of many rows at their cap, only the lowest-priced might be worth a swap. Under quotas none is settled.
fn settle(setup: Setup<'_>, relaxation: &Relaxation) -> (Rows, Vec<usize>) {
    let Relaxation { master, solution, .. } = relaxation;
    let mut rows_to_settle = master.support().count().saturating_sub(UNSETTLED_ROWS);
    let picks_at_cap = if setup.problem.quotas.is_some() { 0 } else { setup.problem.rows_needed(solution.rank()) };
    let picks_to_settle = picks_at_cap.saturating_sub(UNSETTLED_ROWS);
    let mut settled = Rows::new(master.rows.width);
    settled.reserve(if rows_to_settle > 0 { picks_to_settle } else { 0 });
    let mut others = Vec::new();
    for i in linalg::descending(&solution.prices).into_iter().filter(|&i| master.weights[i] > 0.0) {
        let copies = master.rows.count(i);
        let is_at_cap = master.weights[i] >= (copies as f64 - 0.001) * solution.feasible.cap;
        if is_at_cap && rows_to_settle > 0 && settled.len() + copies <= picks_to_settle {
            for id in master.rows.numbers(i) {
                settled.push(id, master.rows.row(i).iter().copied());
            }
            rows_to_settle -= 1;
        } else {
            others.push(i);
        }
    }
    (settled, others)
}
