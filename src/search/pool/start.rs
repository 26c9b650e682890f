//! The first pool and its design, from the relaxation's weights.

use super::Pool;
use crate::geometry::linalg;
use crate::geometry::points::Points;
use crate::geometry::rows::Rows;
use crate::problem::Job;
use crate::relaxation::Relaxation;
use crate::runtime::error::Result;
use crate::runtime::settings::Search;
use crate::search::exchange::{self, Rule};
use crate::search::rounding::Rounding;
use crate::search::starts::Starts;
use crate::tuning::search::UNSETTLED_ROWS;
use crate::tuning::{greedy, has_many_terms};

/// Rounded weights count as all but singular if the root of G⁻¹ has such an entry on its diagonal.
const MAX_INVERSE_ROOT: f64 = 1e3;
/// The starts are held together.
const MOST_STARTS: f64 = 200.0;

impl<'a> Pool<'a> {
    /// The relaxation's support, with a design of full rank that no swap within it improves.
    pub fn of_support(job: Job<'a>, relaxation: &'a Relaxation) -> Result<Self> {
        let master = &relaxation.master;
        let (settled, support) = settle(job, relaxation);
        let weights = linalg::select(&master.weights, &support);
        // The pool sorts the weights along with their rows.
        let mut pool = Self::new(job, relaxation, settled, master.rows.select(&support), &weights)?;
        let weights = std::mem::take(&mut pool.counts);

        if has_many_terms(pool.rank())
            && let Some(counts) = pool.best_start(&weights)
        {
            pool.counts = counts;
            return Ok(pool);
        }
        pool.counts = pool.round(&weights).ok_or_else(|| job.problem.singular())?;
        if has_many_terms(pool.rank()) {
            pool.polish();
        } else {
            let rule = if job.context.options.solver.search == Search::First { Rule::First } else { Rule::Best };
            exchange::improve(&pool.whitened, &mut pool.counts, &pool.limits, rule, job.context.monitor);
        }
        Ok(pool)
    }

    /// The picks that the pool's rows must supply.
    fn open_picks(&self) -> usize {
        self.job.problem.free(self.rank()) - self.settled.len()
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
        let picks = self.open_picks();
        let rounded = Rounding::new(weights, size, picks, &self.limits).counts(&[]);
        Starts { descent, shares: &shares, picks, size, seed: options.seed }.best_of(tries, rounded)
    }

    /// Picks the largest weights, as the paper does. Where those lack rank, rows that span go first.
    fn round(&self, weights: &[f64]) -> Option<Vec<f64>> {
        let problem = self.job.problem;
        let picks = self.open_picks();
        let rounding = Rounding::new(weights, problem.size(self.rank()), picks, &self.limits);
        let counts = rounding.counts(&[]);
        let evaluation = self.whitened.evaluate(&counts);
        if evaluation.is_some_and(|evaluation| evaluation.inverse_root.diagonal().max() < MAX_INVERSE_ROOT) {
            return Some(counts);
        }
        let fixed = self.whitening.apply(&problem.forced.iter().chain(self.settled.iter()).collect::<Vec<_>>());
        let counts = rounding.counts(&linalg::spanning_rows(&self.whitened.rows, &fixed, picks));
        self.whitened.evaluate(&counts).is_some().then_some(counts)
    }
}

/// Parts the support into the settled picks, and the positions of the other rows in the master.
///
/// Of many rows at their cap, only the lowest-priced might be worth a swap.
fn settle(job: Job<'_>, relaxation: &Relaxation) -> (Rows, Vec<usize>) {
    let Relaxation { master, solution, .. } = relaxation;
    let mut rows_to_settle = master.support().count().saturating_sub(UNSETTLED_ROWS);
    let picks_to_settle = job.problem.rows_needed(solution.rank()).saturating_sub(UNSETTLED_ROWS);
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
