//! The rows that the search draws on, and how often the current design picks each.
//!
//! The pool is sorted by row number and has a whitening of its own. So the design depends on the data alone, and not
//! on how the relaxation got to its optimum. Only *temporary* rows come after the others. They were let in for what
//! they are worth to one design, and leave again unless they are picked.

mod entering;
mod start;

pub use self::entering::{HighestPriced, most_rows};
use super::design::{Choice, Design, Picks};
use crate::design::copies::CountedRows;
use crate::design::design_problem::DesignProblem;
use crate::design::feasible::FeasibleSet;
use crate::design::linalg;
use crate::design::master::Solution;
use crate::design::points::Points;
use crate::design::rows::{Rows, extend_hash, hash_values, scramble};
use crate::design::search::descent::Descent;
use crate::design::search::field::{RowField, Standing};
use crate::design::search::neighbourhood::LEAST_RISE;
use crate::design::search::polish;
use crate::design::tuning::has_many_terms;
use crate::design::whitening::Whitening;
use crate::model::Digest;
use crate::runtime::error::Result;
use crate::scan::problem::{IDLE_ROW, Setup};
use crate::scan::relaxation::Relaxation;

pub struct Pool<'a> {
    pub setup: Setup<'a>,
    pub relaxation: &'a Relaxation,
    pub rows: CountedRows,
    /// How often each is picked, and the picks that are allowed beside the forced and the fixed ones.
    pub counts: Vec<f64>,
    pub feasible: FeasibleSet,
    /// The pool's rows, whitened. Its weights are counts, so its information matrix is G.
    pub whitened: DesignProblem,
    pub whitening: Whitening,
    /// Picks that the relaxation is sure of. The search leaves them alone while no other row has a higher price.
    pub fixed: Rows,
    /// Where the temporary rows begin.
    lasting: usize,
}

impl<'a> Pool<'a> {
    /// Just the rows of `choice`, and that design.
    pub fn of_choice(setup: Setup<'a>, relaxation: &'a Relaxation, choice: Choice) -> Result<Self> {
        let no_rows = Rows::new(choice.rows.width);
        let mut rows = CountedRows::from(choice.rows);
        let counts = rows.merge_copies(&choice.counts, setup.problem.useful_copies(relaxation.solution.rank()));
        let mut pool = Self::new(setup, relaxation, no_rows, rows, counts)?;
        pool.fill_idle();
        Ok(pool)
    }

    fn new(
        setup: Setup<'a>,
        relaxation: &'a Relaxation,
        fixed: Rows,
        mut rows: CountedRows,
        mut counts: Vec<f64>,
    ) -> Result<Self> {
        let problem = setup.problem;
        setup.require_room("the search", rows.len(), rows.width)?;
        if problem.budget.is_some() && !rows.ids.contains(&IDLE_ROW) {
            rows.append(problem.idle_row().into());
            counts.push(0.0);
        }
        let order = rows.order();
        rows.reorder(&order);
        let all = rows.iter().chain(problem.forced.iter()).chain(fixed.iter()).chain(problem.prior.iter());
        let whitening = Whitening::fit(all, &relaxation.master.basis.kept, problem.intercept);
        let whitening = whitening.ok_or_else(|| problem.singular())?;
        let mut pool = Self {
            setup,
            relaxation,
            counts: linalg::select(&counts, &order),
            feasible: FeasibleSet::UNIT,
            whitened: DesignProblem::new(&whitening, &rows, &relaxation.objective),
            lasting: rows.len(),
            rows,
            whitening,
            fixed,
        };
        pool.update_limits();
        pool.update_fixed_information();
        Ok(pool)
    }

    fn update_limits(&mut self) {
        self.feasible = self.setup.problem.feasible_picks(&self.rows, self.rank());
        self.feasible.total -= self.fixed.len() as f64;
    }

    /// Under a budget, the position of the row that holds the picks which are not made.
    pub fn idle(&self) -> Option<usize> {
        self.feasible.has_budget().then(|| self.rows.ids.iter().position(|&id| id == IDLE_ROW))?
    }

    /// Gives the idle row the picks that the other rows leave of the total.
    fn fill_idle(&mut self) {
        if let Some(idle) = self.idle() {
            self.counts[idle] += self.feasible.total - self.counts.iter().sum::<f64>();
        }
    }

    /// The rows of the design, but for the forced ones.
    pub fn free_picks(&self) -> usize {
        self.setup.problem.free(self.rank()) - self.idle().map_or(0, |idle| self.counts[idle] as usize)
    }

    /// N.
    pub fn size(&self) -> usize {
        self.free_picks() + self.setup.problem.forced.len()
    }

    /// The noise for a walk that would have so much at N = n. A swap changes a larger design less.
    pub fn noise(&self, at_least_size: f64) -> f32 {
        (at_least_size * (self.rank() as f64 / self.size().max(1) as f64).powi(2)) as f32
    }

    /// The rise of φ for a further unit of the budget, by the relaxation.
    pub fn per_cost(&self) -> f64 {
        self.relaxation.solution.thresholds.per_cost / self.setup.problem.size(self.rank()) as f64
    }

    fn update_fixed_information(&mut self) {
        self.whitened.fixed_information.fill(0.0);
        for rows in [&self.setup.problem.forced, &self.fixed, &self.setup.problem.prior] {
            self.whitened.add_fixed_rows(&self.whitening, rows, 1.0);
        }
    }

    pub fn rank(&self) -> usize {
        self.whitening.rank()
    }

    /// The positions of the rows that the design has.
    pub fn picked(&self) -> Vec<usize> {
        linalg::support(&self.counts)
    }

    /// Swaps rows until no swap within the pool helps. Returns whether it made any.
    pub fn polish(&mut self) -> bool {
        let mut counts = self.counts.clone();
        if has_many_terms(self.rank()) {
            // Single precision makes all but the smallest swaps, in half the time.
            self.descent(&Points::of(&self.whitened.rows)).improve(&mut counts);
        }
        polish::improve(&self.whitened, &self.feasible, &mut counts, self.setup.context.monitor);
        std::mem::replace(&mut self.counts, counts) != self.counts
    }

    fn descent<'s>(&'s self, rows: &'s Points<f32>) -> Descent<'s> {
        Descent { problem: &self.whitened, rows, feasible: &self.feasible, monitor: self.setup.context.monitor }
    }

    /// The pool's rows as a field for walks from its design.
    pub fn field(&self) -> Option<RowField<'_>> {
        let Solution { sensitivity, threshold, .. } = &self.relaxation.solution;
        let standing = |(row, price): (usize, f64)| Standing {
            share: price / threshold,
            divisor: sensitivity.scales.divisor(self.feasible.side(row)),
        };
        let standings: Vec<Standing> =
            sensitivity.scaled_prices(self.rows.iter()).into_iter().enumerate().map(standing).collect();
        RowField::new(&self.whitened, &self.feasible, &self.counts, self.idle(), &standings)
    }

    /// Takes the design that has these `counts` if it is better, and returns whether it is.
    pub fn adopt_if_better(&mut self, counts: Vec<f64>) -> bool {
        let is_better = self.value_of(&counts) > self.value_of(&self.counts) + LEAST_RISE;
        if is_better {
            self.counts = counts;
        }
        is_better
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

    /// By about what share the design's efficiency falls short of the target.
    pub fn gap(&self) -> f64 {
        (self.target() - self.value_of(&self.counts)) / self.rank() as f64
    }

    fn value_of(&self, counts: &[f64]) -> f64 {
        self.whitened.evaluate(counts).map_or(f64::NEG_INFINITY, |evaluation| evaluation.value)
    }

    pub fn meets_bound(&self) -> bool {
        self.gap() <= 0.0
    }

    /// A hash of the pool and its design.
    pub fn hash(&self) -> u64 {
        let problem = self.setup.problem;
        let rows = [&*self.rows, &self.fixed, &problem.forced, &problem.prior];
        let of_rows = hash_values(rows.into_iter().flat_map(Rows::iter).flatten().copied());
        let criterion = f64::from(self.setup.context.options.design.criterion as u8);
        let data = self.setup.data;
        let others = data.target.iter().map(Digest::hash).chain(data.groups.iter().map(|groups| groups.quota_hash()));
        let of_problem = others.fold(of_rows, |hash, other| scramble(hash ^ other));
        let caps = (0..self.counts.len()).map(|row| self.feasible.cap_of(row));
        let focus = problem.focus.iter().map(|&term| term as f64);
        let of_design = self.counts.iter().copied().chain(caps);
        of_design.chain([criterion]).chain(problem.budget).chain(focus).fold(of_problem, extend_hash)
    }

    /// The picks, but for the forced ones.
    pub fn choice(&self) -> Choice {
        let mut choice = Choice::among(&self.rows, &self.counts);
        choice.rows.append(&self.fixed);
        choice.counts.resize(choice.rows.len(), 1.0);
        choice
    }

    pub fn design(&self) -> Result<Design> {
        let problem = self.setup.problem;
        let Choice { rows, counts } = Choice::among(&self.rows, &self.counts);
        let picks = Picks::of(&problem.forced).and(&self.fixed).and_counted(&rows, &counts);
        let design = Design::new(picks, &self.whitening.kept, problem, &self.relaxation.objective);
        design.ok_or_else(|| problem.singular())
    }
}
