//! Lowers the bound in stages until it meets the design.
//!
//! Each stage is a whole branch and bound for designs above a cut-off, over just the rows whose price lets
//! them be in one. So the proof covers all rows, and a stop leaves the bound of the last finished stage.
//!
//! Values here are φ of G, not of G/N, in the coordinates of the relaxation.

use super::design::{Bound, BoundKind, Design, Picks};
use super::tree::{Node, Tree};
use crate::candidates::{Pricer, Reach, Request};
use crate::geometry::design_problem::DesignProblem;
use crate::geometry::equivalence::duality_gap;
use crate::geometry::is_wide;
use crate::geometry::rows::Rows;
use crate::pricing::top_k::{PricedRows, TopKQuery};
use crate::problem::Job;
use crate::relaxation::Relaxation;
use crate::runtime::error::Result;
use crate::runtime::setting::PROVE;
use crate::runtime::words::grouped;
use crate::tuning::proof::{FIRST_STAGE, NODE_GROWTH};

/// The most rows that a proof can branch on.
const MAX_ROWS: usize = 5000;

struct Proof<'a> {
    job: Job<'a>,
    relaxation: &'a Relaxation,
    rank: usize,
    size: usize,
    is_saturated: bool,
}

/// The rows that could be in a better design.
struct Contenders {
    listed: PricedRows,
    /// A bound on the designs that hold any other row.
    others_bound: f64,
}

/// Returns `design` with a tighter bound, or a better design that was found on the way.
pub fn prove(design: Design, job: Job<'_>, pricer: &mut Pricer<'_>, relaxation: &Relaxation) -> Result<Design> {
    let Job { problem, context, .. } = job;
    let whitening = relaxation.solution.whitening();
    let proof = Proof::new(job, relaxation);
    let mut tree = Tree {
        allows_repeats: problem.constraint.allows_repeats(),
        is_saturated: proof.is_saturated,
        best_value: problem.family().phi(design.value, whitening) + proof.scale(),
        best_rows: None,
        margin: 0.5 * proof.rank as f64 * context.options.solver.tol,
        monitor: context.monitor,
    };
    let contenders = proof.contenders(pricer, tree.best_value + tree.margin)?;
    let rows = &contenders.listed.rows;
    // Each pick on the way down the tree leaves a copy of the rows.
    let copies = problem.free(proof.rank) as u64 + 4;
    match context.budget.require(&PROVE.to_string(), copies * Rows::bytes(rows.len() as u64, proof.rank + 2)) {
        // A wide model is seldom within reach of a proof, and its design took long to find.
        Err(shortage) if is_wide(proof.rank) => {
            context.monitor.warn(format!("nothing more is proved, since {shortage}"));
            return Ok(design);
        }
        fits => fits?,
    }

    let bound = proof.run_stages(&mut tree, &contenders);
    if contenders.others_bound > tree.best_value + 2.0 * tree.margin && !context.monitor.stopping() {
        let limit = grouped(MAX_ROWS as u64);
        context.monitor.warn(format!("{PROVE} stopped short: more than {limit} rows could be in a better design"));
    }
    let proved = bound.or(design.proved);
    let better = tree.best_rows.and_then(|picked| {
        let picked = rows.select(picked);
        Design::new(Picks::of(&problem.forced).and(&picked), &whitening.kept, problem, &relaxation.objective)
    });
    let mut best = better.unwrap_or(design);
    best.proved = proved;
    Ok(best)
}

impl<'a> Proof<'a> {
    fn new(job: Job<'a>, relaxation: &'a Relaxation) -> Self {
        let rank = relaxation.solution.rank();
        let size = job.problem.size(rank);
        let is_saturated = job.problem.is_saturated(rank);
        Self { job, relaxation, rank, size, is_saturated }
    }

    /// φ of G less φ of G/N.
    fn scale(&self) -> f64 {
        self.rank as f64 * (self.size as f64).ln()
    }

    /// A bound on the designs that hold a row which the relaxation prices at `price`.
    fn bound_with_row_at(&self, price: f64) -> f64 {
        let solution = &self.relaxation.solution;
        let n = self.rank as f64;
        let price = price.min(solution.threshold);
        // The most that the other N − 1 picks can cost together.
        let others = (n + self.relaxation.violation) * self.size as f64 - solution.threshold;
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

    /// The rows of the whole input that could be in a design above `value`, as many as a proof can take.
    fn contenders(&self, pricer: &mut Pricer<'_>, value: f64) -> Result<Contenders> {
        let problem = self.job.problem;
        let query = TopKQuery {
            count: MAX_ROWS,
            least_price: self.least_useful_price(value),
            copies: problem.useful_copies(self.rank),
            tie_ratio: 0.0,
            except: problem.constraint.used_up(&problem.forced),
        };
        let request = Request::listing(self.relaxation.solution.sensitivity.clone(), Reach::Everything, query);
        let summary = pricer.pass(&request)?;
        let others_price = summary.unlisted_bound(&request.query);
        let listed = summary.top.finish();

        let all_are_known = (listed.rows.len() + request.query.except.len()) as u64 == self.relaxation.stats.usable;
        let others_are_copies = others_price <= 0.0 && listed.rows.len() < MAX_ROWS;
        let others_bound =
            if all_are_known || others_are_copies { f64::NEG_INFINITY } else { self.bound_with_row_at(others_price) };
        Ok(Contenders { listed, others_bound })
    }

    /// The bound of the last stage that was finished, if any was.
    fn run_stages(&self, tree: &mut Tree<'_>, contenders: &Contenders) -> Option<Bound> {
        let Contenders { listed, others_bound } = contenders;
        let lowest_cutoff = |tree: &Tree<'_>| (tree.best_value + tree.margin).max(*others_bound);
        let mut proved = None;
        let mut bound = self.relaxation.bound() + self.scale();
        let mut stride = FIRST_STAGE * (bound - tree.best_value);
        let mut last_nodes = 1;
        while bound > lowest_cutoff(tree) + 1e-12 {
            let cutoff = (bound - stride).max(lowest_cutoff(tree));
            let count = listed.prices.iter().take_while(|&&price| self.bound_with_row_at(price) > cutoff).count();
            let Some(closed) = tree.close(self.root(&listed.rows.select(0..count)), cutoff) else { break };

            let outside_tree = listed.prices.get(count).map_or(*others_bound, |&price| self.bound_with_row_at(price));
            let passed_over = outside_tree.max(closed.highest_bound).min(cutoff.max(tree.best_value + tree.margin));
            bound = passed_over.max(tree.best_value);
            let value = self.job.problem.family().criterion(bound - self.scale(), self.relaxation.solution.whitening());
            proved = Some(Bound { value, kind: BoundKind::BranchAndBound });

            let efficiency = ((tree.best_value - bound) / self.rank as f64).exp();
            let work = format!("{} nodes on {} rows", grouped(closed.nodes), grouped(count as u64));
            tree.monitor.note(format!("proof: efficiency {efficiency:.5} after {work}"));
            // The nodes grow about exponentially as the cut-off falls.
            let growth = (closed.nodes as f64 / last_nodes as f64).max(1.1);
            stride *= (NODE_GROWTH.ln() / growth.ln()).clamp(0.5, 2.0);
            last_nodes = closed.nodes;
        }
        proved
    }

    fn root(&self, rows: &Rows) -> Node {
        let whitening = self.relaxation.solution.whitening();
        let on_rows = DesignProblem::new(whitening, rows, &self.relaxation.objective);
        let with_forced = on_rows.with_fixed_rows(whitening, &self.job.problem.forced, 1.0);
        Node::root(
            with_forced.with_fixed_rows(whitening, &self.job.problem.prior, 1.0),
            self.job.problem.free(self.rank),
        )
    }
}
