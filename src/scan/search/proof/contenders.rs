//! The rows whose price in the relaxation lets them be in a design above some value.

use crate::design::copies::PricedRows;
use crate::design::equivalence::duality_gap;
use crate::design::master::Solution;
use crate::runtime::error::Result;
use crate::scan::candidates::{Pricer, Reach, Request};
use crate::scan::pricing::top_k::TopKQuery;
use crate::scan::problem::Setup;
use crate::scan::relaxation::Relaxation;

/// What the relaxation's prices prove of the designs of one size.
pub struct PriceBound<'a> {
    pub setup: Setup<'a>,
    pub relaxation: &'a Relaxation,
    pub rank: usize,
    pub size: usize,
    pub is_saturated: bool,
    /// The threshold of the prices. Under quotas, it is the lowest of any group that may have a pick. Under a budget
    /// it is 0, since a cheap row may be worth its place at any price.
    threshold: f64,
}

pub struct Contenders {
    pub listed: PricedRows,
    /// The most rows that were asked for.
    pub count: usize,
    /// A bound on the designs that hold any other row.
    pub others_bound: f64,
}

impl<'a> PriceBound<'a> {
    pub fn new(setup: Setup<'a>, relaxation: &'a Relaxation) -> Self {
        let rank = relaxation.solution.rank();
        let Solution { feasible, thresholds, .. } = &relaxation.solution;
        let open = thresholds.of_groups.iter().enumerate().filter(|(group, _)| !feasible.is_closed(*group));
        let lowest = open.map(|(_, &threshold)| threshold).reduce(f64::min);
        let threshold = lowest.filter(|_| !feasible.has_budget()).unwrap_or(0.0);
        let (size, is_saturated) = (setup.problem.size(rank), setup.problem.is_saturated(rank));
        Self { setup, relaxation, rank, size, is_saturated, threshold }
    }

    /// φ of G less φ of G/N.
    pub fn scale(&self) -> f64 {
        self.rank as f64 * (self.size as f64).ln()
    }

    /// φ of G less φ as it is reported.
    pub fn reported_scale(&self) -> f64 {
        self.scale() - self.setup.problem.reported_rise(self.rank)
    }

    /// A bound on the designs that hold a row whose scaled price in the relaxation is `price`.
    pub fn bound_with_row_at(&self, price: f64) -> f64 {
        let solution = &self.relaxation.solution;
        let n = self.rank as f64;
        let price =
            if price < solution.threshold { price * (self.threshold / solution.threshold) } else { self.threshold };
        // The largest sum of the prices of the other N − 1 picks.
        let others = (n + self.relaxation.violation) * self.size as f64 - self.threshold;
        let rise = if !self.is_saturated {
            duality_gap((others + price) / self.size as f64 - n, self.rank)
        } else if self.rank == 1 {
            price.ln()
        } else {
            // By Hadamard's inequality, the product of the prices bounds the determinant. That of the
            // other picks is largest if they are equal.
            (price / n).ln() + (n - 1.0) * (others / (n * (n - 1.0))).ln()
        };
        self.scale() + solution.value + rise
    }

    /// A price just below that of any row in a design above `value`, by bisection.
    fn least_useful_price(&self, value: f64) -> f64 {
        let mut least = 0.0;
        for halving in 1..40 {
            let trial = least + self.relaxation.solution.threshold / 2f64.powi(halving);
            if self.bound_with_row_at(trial) <= value {
                least = trial;
            }
        }
        least
    }

    /// Up to `count` rows of the whole input that could be in a design above `value`.
    pub fn contenders(&self, pricer: &mut Pricer<'_>, value: f64, count: usize) -> Result<Contenders> {
        let problem = self.setup.problem;
        let query = TopKQuery {
            copies: problem.useful_copies(self.rank),
            most_numbers: usize::MAX,
            except: problem.constraint.used_up(&problem.forced),
            ..TopKQuery::new(count, self.least_useful_price(value))
        };
        let request = Request::listing(self.relaxation.solution.sensitivity.clone(), Reach::Everything, query);
        let (listed, others_price) = pricer.list(&request)?;

        let all_are_listed = others_price <= 0.0 && listed.rows.len() < count;
        let others_bound = if all_are_listed { f64::NEG_INFINITY } else { self.bound_with_row_at(others_price) };
        Ok(Contenders { listed, count, others_bound })
    }
}
