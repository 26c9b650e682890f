//! The first pool and its design, from the relaxation's weights.

use super::Pool;
use crate::design::linalg;
use crate::design::objective::Family;
use crate::design::points::Points;
use crate::design::rows::Rows;
use crate::design::search::exchange::{self, Rule};
use crate::design::search::saving;
use crate::design::search::starts::Starts;
use crate::design::tuning::search::UNFIXED_ROWS;
use crate::design::tuning::{greedy, has_many_terms};
use crate::runtime::error::{Error, Result};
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
        let Setup { problem, context, .. } = setup;
        let master = &relaxation.master;
        let (fixed, support) = fix_sure_picks(setup, relaxation);
        let size = problem.size(relaxation.solution.rank()) as f64;
        let shares = support.iter().map(|&row| master.weights[row] * size).collect();
        // Until there is a design, the counts are the rows' shares of the picks.
        let mut pool = Self::new(setup, relaxation, fixed, master.rows.select(&support), shares)?;
        pool.fill_idle();
        if let Some(counts) = pool.best_greedy_start() {
            pool.counts = counts;
            return Ok(pool);
        }

        pool.counts = match pool.rounded() {
            // Weights can share one pick of a group, or its cost, among several rows.
            Err(_) if problem.has_limits() => pool.widened(pricer)?.rounded()?,
            rounded => rounded?,
        };
        if has_many_terms(pool.rank()) || pool.picked().len() > 2 * UNFIXED_ROWS {
            pool.polish();
        } else {
            let rule = if context.options.solver.search == Search::First { Rule::First } else { Rule::Best };
            exchange::improve(&pool.whitened, &pool.feasible, &mut pool.counts, rule, context.monitor);
        }
        Ok(pool)
    }

    /// Adds the rows that are most likely to complete a design: high-priced, spanning and cheap ones.
    fn widened(&mut self, pricer: &mut Pricer<'_>) -> Result<&Self> {
        let Setup { data, problem, context } = self.setup;
        let shares = std::mem::replace(&mut self.counts, vec![0.0; self.rows.len()]);
        let mut rows = self.highest_priced(pricer, self.usual_rows())?.rows;
        let cheapest = data.rows(data.costs.as_ref().map_or(&[], |costs| &costs.cheapest_rows), &context)?;
        for more in [&self.relaxation.master.witnesses, &self.relaxation.stats.sample, &cheapest] {
            rows.append(problem.without_used_up(more).into());
        }
        self.counts = shares;
        self.add_lasting(rows)?;
        Ok(self)
    }

    /// Allowed picks of full rank near the shares. Where the largest of those lack rank, rows that span go first.
    fn rounded(&self) -> Result<Vec<f64>, Error> {
        let problem = self.setup.problem;
        let mut counts = self.feasible.round(&self.counts, &[]).ok_or_else(|| problem.singular())?;
        let evaluation = self.whitened.evaluate(&counts);
        if evaluation.is_none_or(|evaluation| evaluation.inverse_root.diagonal().max() >= MAX_INVERSE_ROOT) {
            let given = problem.with_measured(&problem.forced);
            let fixed = self.whitening.apply(&given.iter().chain(self.fixed.iter()).collect::<Vec<_>>());
            let spanning = self.feasible.spanning_rows(&self.whitened.rows, &fixed, &counts);
            let with_spanning = spanning.and_then(|spanning| self.feasible.round(&self.counts, &spanning));
            let mut both = with_spanning.into_iter().chain([counts]);
            counts = both.find(|counts| self.whitened.evaluate(counts).is_some()).ok_or_else(|| problem.singular())?;
        }
        if self.feasible.has_budget() && !saving::until_affordable(&self.whitened, &self.feasible, &mut counts) {
            return Err(problem.unaffordable(self.feasible.cost_of(&counts), self.rank()));
        }
        Ok(counts)
    }

    /// For many terms, the best of several starts once each has made its exchanges. A greedy start knows no costs.
    fn best_greedy_start(&self) -> Option<Vec<f64>> {
        let Setup { problem, context, .. } = self.setup;
        let n = self.rank();
        if !has_many_terms(n) || self.feasible.has_budget() {
            return None;
        }
        let options = &context.options.solver;
        let size = problem.size(n);
        let has_tableau = problem.family() == Family::LogDet && size == n && !problem.has_fixed_information();
        let tries = match options.search {
            Search::Auto => (greedy::starts(self.rows.len(), n, has_tableau) as f64 * options.effort).ceil(),
            _ => 1.0,
        };
        let rows = Points::of(&self.whitened.rows);
        let starts = Starts { descent: self.descent(&rows), shares: &self.counts, size, seed: options.seed };
        starts.best_of(tries.min(MOST_STARTS) as usize, self.feasible.round(&self.counts, &[]))
    }
}

/// Parts the support into the fixed picks, and the positions of the other rows in the master.
///
/// Of many rows at their cap, only the lowest-priced might be worth a swap. Under limits none is fixed.
fn fix_sure_picks(setup: Setup<'_>, relaxation: &Relaxation) -> (Rows, Vec<usize>) {
    let Relaxation { master, solution, .. } = relaxation;
    let mut rows_to_fix = master.support().count().saturating_sub(UNFIXED_ROWS);
    let picks_at_cap = if setup.problem.has_limits() { 0 } else { setup.problem.rows_needed(solution.rank()) };
    let picks_to_fix = picks_at_cap.saturating_sub(UNFIXED_ROWS);
    let mut fixed = Rows::new(master.rows.width);
    fixed.reserve(if rows_to_fix > 0 { picks_to_fix } else { 0 });
    let mut others = Vec::new();
    for i in linalg::descending(&solution.prices).into_iter().filter(|&i| master.weights[i] > 0.0) {
        let copies = master.rows.count(i);
        let is_at_cap = master.weights[i] >= (copies as f64 - 0.001) * solution.feasible.cap;
        if is_at_cap && rows_to_fix > 0 && fixed.len() + copies <= picks_to_fix {
            for id in master.rows.numbers(i) {
                fixed.push(id, master.rows.row(i).iter().copied());
            }
            rows_to_fix -= 1;
        } else {
            others.push(i);
        }
    }
    (fixed, others)
}
