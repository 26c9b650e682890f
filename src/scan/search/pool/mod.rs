//! The rows that the search draws on, and how often the current design picks each.
//!
//! The pool is sorted by row number and has a whitening of its own. So the design depends on the data
//! alone, and not on how the relaxation got to its optimum. Only *guests* come after the others: rows that were let in
//! for what they are worth to one design, and that leave again unless they are picked.

mod entering;
mod start;

pub use self::entering::{HighestPriced, most_rows};
use super::design::{Choice, Design, Picks};
use crate::design::copies::CountedRows;
use crate::design::design_problem::{DesignProblem, working_bytes};
use crate::design::points::Points;
use crate::design::quota::{GroupQuotas, Leeway};
use crate::design::rows::{Rows, extend_hash, hash_values, scramble};
use crate::design::search::descent::Descent;
use crate::design::search::polish;
use crate::design::tuning::has_many_terms;
use crate::design::whitening::Whitening;
use crate::design::{is_wide, linalg};
use crate::model::Digest;
use crate::runtime::error::Result;
use crate::scan::problem::Setup;
use crate::scan::relaxation::Relaxation;

pub struct Pool<'a> {
    pub setup: Setup<'a>,
    pub relaxation: &'a Relaxation,
    pub rows: CountedRows,
    /// How often each is picked, and how often it may be.
    pub counts: Vec<f64>,
    pub limits: Vec<f64>,
    /// In picks, beside the forced ones.
    pub groups: Option<GroupQuotas>,
    /// The pool's rows, whitened. Its weights are counts, so its information matrix is G.
    pub whitened: DesignProblem,
    pub whitening: Whitening,
    /// Picks that the relaxation has settled, and that the search leaves alone while no row costs more.
    pub settled: Rows,
    /// Where the guests begin.
    residents: usize,
}

impl<'a> Pool<'a> {
    /// Just the rows of `choice`, and that design.
    pub fn of_choice(setup: Setup<'a>, relaxation: &'a Relaxation, choice: Choice) -> Result<Self> {
        let no_rows = Rows::new(choice.rows.width);
        let mut rows = CountedRows::from(choice.rows);
        let counts = rows.merge_copies(&choice.counts, setup.problem.useful_copies(relaxation.solution.rank()));
        Self::new(setup, relaxation, no_rows, rows, &counts)
    }

    fn new(
        setup: Setup<'a>,
        relaxation: &'a Relaxation,
        settled: Rows,
        mut rows: CountedRows,
        counts: &[f64],
    ) -> Result<Self> {
        let problem = setup.problem;
        if is_wide(rows.width) {
            setup.context.budget.require("the search", working_bytes(rows.len(), rows.width))?;
        }
        let order = rows.order();
        rows.reorder(&order);
        let all = rows.iter().chain(problem.forced.iter()).chain(settled.iter()).chain(problem.prior.iter());
        let whitening = Whitening::fit(all, &relaxation.master.basis.kept, problem.intercept);
        let whitening = whitening.ok_or_else(|| problem.singular())?;
        let mut pool = Self {
            setup,
            relaxation,
            counts: linalg::select(counts, &order),
            limits: Vec::new(),
            groups: None,
            whitened: DesignProblem::new(&whitening, &rows, &relaxation.objective),
            residents: rows.len(),
            rows,
            whitening,
            settled,
        };
        pool.update_limits();
        pool.update_fixed_information();
        Ok(pool)
    }

    fn update_limits(&mut self) {
        let constraint = &self.setup.problem.constraint;
        self.limits = self.rows.counts().into_iter().map(|copies| constraint.most_picks(copies)).collect();
        self.groups = self.setup.problem.quotas_on(&self.rows, self.rank());
    }

    /// The swaps that the quotas allow from a design with these `counts`.
    pub fn leeway(&self, counts: &[f64]) -> Leeway {
        self.groups.as_ref().map_or_else(Leeway::default, |groups| Leeway::new(groups, counts))
    }

    fn update_fixed_information(&mut self) {
        self.whitened.fixed_information.fill(0.0);
        for rows in [&self.setup.problem.forced, &self.settled, &self.setup.problem.prior] {
            self.whitened.add_fixed_rows(&self.whitening, rows, 1.0);
        }
    }

    pub fn rank(&self) -> usize {
        self.whitening.rank()
    }

    /// The positions of the rows that the design has.
    pub fn picked(&self) -> Vec<usize> {
        (0..self.counts.len()).filter(|&i| self.counts[i] > 0.0).collect()
    }

    /// Swaps rows until no swap within the pool helps. Returns whether it made any.
    pub fn polish(&mut self) -> bool {
        let mut counts = self.counts.clone();
        if has_many_terms(self.rank()) && self.groups.is_none() {
            // Single precision makes all but the smallest swaps, in half the time.
            self.descent(&Points::of(&self.whitened.rows)).improve(&mut counts);
        }
        let leeway = self.leeway(&counts);
        polish::improve(&self.whitened, &mut counts, &self.limits, leeway, self.setup.context.monitor);
        std::mem::replace(&mut self.counts, counts) != self.counts
    }

    fn descent<'s>(&'s self, rows: &'s Points<f32>) -> Descent<'s> {
        Descent { problem: &self.whitened, rows, limits: &self.limits, monitor: self.setup.context.monitor }
    }

    /// The price of each row in the relaxation, as a share of the threshold.
    pub fn relaxed_prices(&self) -> Vec<f64> {
        let solution = &self.relaxation.solution;
        let prices = solution.sensitivity.scaled_prices(self.rows.iter());
        prices.into_iter().map(|price| price / solution.threshold).collect()
    }

    /// The φ of G, in the pool's coordinates, from which a design is as good as the relaxation can prove.
    pub fn target(&self) -> f64 {
        let problem = self.setup.problem;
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

    /// The same for equal pools with equal designs, and otherwise as good as random.
    pub fn hash(&self) -> u64 {
        let problem = self.setup.problem;
        let rows = [&*self.rows, &self.settled, &problem.forced, &problem.prior];
        let of_rows = hash_values(rows.into_iter().flat_map(Rows::iter).flatten().copied());
        let criterion = f64::from(self.setup.context.options.design.criterion as u8);
        let data = self.setup.data;
        let others = data.target.iter().map(Digest::hash).chain(data.groups.iter().map(|groups| groups.quota_hash()));
        let of_problem = others.fold(of_rows, |hash, other| scramble(hash ^ other));
        self.counts.iter().chain(&self.limits).copied().chain([criterion]).fold(of_problem, extend_hash)
    }

    /// The picks, but for the forced ones.
    pub fn choice(&self) -> Choice {
        let mut choice = Choice::among(&self.rows, &self.counts);
        choice.rows.append(&self.settled);
        choice.counts.resize(choice.rows.len(), 1.0);
        choice
    }

    pub fn design(&self) -> Result<Design> {
        let problem = self.setup.problem;
        let Choice { rows, counts } = Choice::among(&self.rows, &self.counts);
        let picks = Picks::of(&problem.forced).and(&self.settled).and_counted(&rows, &counts);
        let design = Design::new(picks, &self.whitening.kept, problem, &self.relaxation.objective);
        design.ok_or_else(|| problem.singular())
    }
}
