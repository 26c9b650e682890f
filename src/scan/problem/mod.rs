//! The question that the user asks: the criterion, the size, and which rows may or must be used.
//!
//! What differs between modes is here and nowhere else. The later stages ask a [`Problem`], its
//! [`Optimality`] and its [`Constraint`], and never look at the settings that chose them.

mod budget;
pub mod constraints;
mod criteria;
mod quotas;

use std::borrow::Cow;
use std::fmt;

use self::constraints::Constraint;
use self::criteria::Optimality;
use self::quotas::Quotas;
use crate::design::basis::Basis;
use crate::design::copies::CountedRows;
use crate::design::design_problem::{DesignProblem, working_bytes};
use crate::design::feasible::{FeasibleSet, TOKEN_WEIGHT};
use crate::design::is_wide;
use crate::design::objective::{Family, Objective};
use crate::design::quota::Quota;
use crate::design::rows::Rows;
use crate::design::sides::SideColumns;
use crate::design::tuning::groups::EARLY_PICKS_PER_GROUP;
use crate::design::whitening::Whitening;
use crate::model::Dataset;
use crate::model::stats::ScanStats;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::options::{MAX_SIZE, Options};
use crate::runtime::setting::{COMPONENTS, EXCLUDE, FOCUS, INCLUDE, MEASURED, RIDGE, SIZE};
use crate::runtime::words::counted;

pub use self::budget::IDLE_ROW;

/// A design that needs this many different rows is solved to an efficiency, and not to a violation.
const LARGE_SIZE: usize = 1000;
/// That efficiency is 1 less this many times the tolerance.
const LARGE_MARGIN: f64 = 10.0;
/// For a wide model, the efficiency is 1 less this many times the tolerance.
const WIDE_MARGIN: f64 = 100.0;

/// A problem with its data and its surroundings, which is what every stage of a solve needs.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub data: &'a Dataset,
    pub problem: &'a Problem,
    pub context: Context<'a>,
}

impl Setup<'_> {
    /// Refuses a `task` on so many `rows` of a wide model if memory is short. Its rows can outgrow what was planned for.
    pub fn require_room(&self, task: &str, rows: usize, width: usize) -> Result<()> {
        if is_wide(width) { self.context.memory.require(task, working_bytes(rows, width)) } else { Ok(()) }
    }
}

pub struct Problem {
    pub optimality: Optimality,
    pub constraint: Constraint,
    pub quotas: Option<Quotas>,
    /// What the free picks may cost. The size is then only the most picks that there can be.
    pub budget: Option<f64>,
    pub sides: SideColumns,
    /// The terms whose coefficients matter, if not all do.
    pub focus: Vec<usize>,
    /// The rows that the design must hold, ascending and with repeats.
    pub forced: Rows,
    /// Made-up rows whose information is in every G, and which do not count in N. They stand for the ridge
    /// and for the measured rows.
    pub prior: Rows,
    pub intercept: bool,
    has_ridge: bool,
    has_formula: bool,
    /// Measured rows that span all of them, and their rank.
    measured_witnesses: Rows,
    measured_rank: usize,
    /// The input, as messages name it.
    input: String,
    asked_size: Option<usize>,
    /// Whether other sizes are going to be tried on the same candidates.
    tries_sizes: bool,
    tol: f64,
}

impl Problem {
    /// Refuses quotas that cannot be met, as far as that shows before the terms are read.
    pub fn new(data: &Dataset, options: &Options, forced: Rows) -> Result<Self> {
        let width = data.width();
        let mut problem = Self::of_limits(data, options, forced)?;
        problem.prior = ridge_rows(options.design.ridge, 0..data.plan.terms.len(), width, problem.intercept);
        if let Some(measured) = &data.measured {
            problem.prior.append(&measured.root.with_width(width));
            problem.measured_witnesses = measured.witnesses.with_width(width);
            problem.measured_rank = measured.rank;
        }
        if let Some(target) = &data.target {
            problem.optimality = Optimality::for_target(target);
        }
        problem.focus = data.focus_terms(&options.design.focus)?;
        if !problem.focus.is_empty() {
            problem.optimality = Optimality::Focus(problem.focus.clone());
        }
        if let Some(groups) = &data.groups {
            problem.require_quotas(0)?;
            problem.require_group_rows(&groups.rows, "row", 0)?;
        }
        Ok(problem)
    }

    /// The problem with its quotas and its budget, but without a prior, a target or a focus.
    pub fn of_limits(data: &Dataset, options: &Options, forced: Rows) -> Result<Self> {
        let mut problem = Self { sides: data.side_columns(), ..Self::of_rows(&data.source.name, options, forced) };
        problem.budget = options.design.budget.map(|budget| problem.left_of(budget)).transpose()?;
        problem.quotas = data.groups.clone().map(|groups| Quotas::new(groups, &problem.sides, &problem.forced));
        Ok(problem)
    }

    /// The problem without limits, a prior, a target or a focus.
    pub fn of_rows(input: &str, options: &Options, forced: Rows) -> Self {
        debug_assert!(forced.ids.is_sorted());
        Self {
            optimality: Optimality::of(options.design.criterion),
            constraint: constraints::of(&options.design),
            quotas: None,
            budget: None,
            sides: SideColumns::default(),
            focus: Vec::new(),
            prior: Rows::new(forced.width),
            has_ridge: options.design.ridge > 0.0,
            has_formula: options.terms.formula.is_some(),
            measured_witnesses: Rows::new(forced.width),
            measured_rank: 0,
            forced,
            intercept: options.terms.intercept,
            input: input.to_owned(),
            asked_size: options.design.size,
            tries_sizes: options.design.se.is_some(),
            tol: options.solver.tol,
        }
    }

    pub fn family(&self) -> Family {
        self.optimality.family()
    }

    /// Whether there is a ridge. It determines every term, whatever the rows.
    pub fn has_ridge(&self) -> bool {
        self.has_ridge
    }

    /// `basis`, grown to suit `witnesses` of the input and all measured rows, unless rounding leaves one unexplained.
    pub fn refit(&self, basis: &Basis, witnesses: &Rows, rounding: &[f64]) -> Result<Basis> {
        basis.refit(&self.with_measured(witnesses), rounding).ok_or_else(|| self.singular())
    }

    /// `rows`, and rows that span the measured ones.
    pub fn with_measured<'r>(&self, rows: &'r Rows) -> Cow<'r, Rows> {
        let mut all = Cow::Borrowed(rows);
        if !self.measured_witnesses.is_empty() {
            all.to_mut().append(&self.measured_witnesses);
        }
        all
    }

    /// Whether a measured row breaks a relation of `basis`.
    pub fn outgrows(&self, basis: &Basis) -> bool {
        self.measured_witnesses.iter().any(|row| basis.is_broken_by(row))
    }

    /// Whether this is a D design of as many rows as terms, which nothing else adds to or limits.
    pub fn is_saturated(&self, rank: usize) -> bool {
        self.family() == Family::LogDet
            && self.size(rank) == rank
            && !self.has_fixed_information()
            && !self.has_limits()
    }

    /// Whether there are quotas or a budget.
    pub fn has_limits(&self) -> bool {
        self.quotas.is_some() || self.budget.is_some()
    }

    pub fn has_fixed_information(&self) -> bool {
        !self.forced.is_empty() || !self.prior.is_empty()
    }

    /// The objective on the terms of `basis`. `stats` is called only if the criterion needs them.
    pub fn objective(&self, basis: &Basis, stats: impl FnOnce() -> Result<ScanStats>) -> Result<Objective> {
        let moments = if self.optimality.needs_moments() { stats()?.root_of_mean_moments() } else { None };
        let objective = self.optimality.objective(basis, moments);
        objective.ok_or_else(|| Error::internal("the moments of the rows were not gathered"))
    }

    /// The design problem on `rows`, with each forced row and each row of the prior at `fixed_weight`.
    pub fn on_rows(
        &self,
        whitening: &Whitening,
        rows: &Rows,
        objective: &Objective,
        fixed_weight: f64,
    ) -> DesignProblem {
        DesignProblem::new(whitening, rows, objective)
            .with_fixed_rows(whitening, &self.forced, fixed_weight)
            .with_fixed_rows(whitening, &self.prior, fixed_weight)
    }

    /// N, for a basis of `rank` terms.
    pub fn size(&self, rank: usize) -> usize {
        let least_size = self.quotas.as_ref().map_or(self.forced.len(), |quotas| quotas.least_size);
        self.asked_size.unwrap_or(rank.max(least_size))
    }

    /// The fewest rows that can meet the quotas and give `rank` terms their full rank.
    pub fn least_size(&self, rank: usize) -> usize {
        let for_rank = if self.has_ridge { 1 } else { rank.saturating_sub(self.measured_rank).max(1) };
        self.quotas.as_ref().map_or(self.forced.len(), |quotas| quotas.least_size).max(for_rank)
    }

    /// The picks that a design must have.
    fn needed_size(&self, rank: usize) -> usize {
        if self.budget.is_some() { 0 } else { self.size(rank) }
    }

    /// The picks that are left to choose.
    pub fn free(&self, rank: usize) -> usize {
        self.size(rank).saturating_sub(self.forced.len())
    }

    /// Whether the relaxation is the paper's, the only one for which Harman–Pronzato elimination holds.
    ///
    /// No optimal weight of that is above 1/n, so at N = n the cap of distinct rows does not bind.
    pub fn is_plain(&self, rank: usize) -> bool {
        let is_unconstrained = (self.constraint.allows_repeats() || self.size(rank) <= rank) && !self.has_limits();
        self.family() == Family::LogDet && is_unconstrained && !self.has_fixed_information()
    }

    /// Whether the relaxation changes as more of the input is seen, even if none of those rows enters.
    pub fn depends_on_rows_seen(&self) -> bool {
        self.optimality.needs_moments() || !self.constraint.allows_repeats() || self.has_limits()
    }

    pub fn is_large(&self, rank: usize) -> bool {
        self.constraint.rows_needed(self.size(rank)).max(self.groups_to_serve()) >= LARGE_SIZE
    }

    /// The violation below which the relaxation is solved.
    pub fn tolerance(&self, rank: usize) -> f64 {
        self.allowed_inefficiency(rank).map_or(self.tol, |share| share * rank as f64)
    }

    /// By how much the relaxation's efficiency may fall short of 1, if that decides when it is solved.
    pub fn allowed_inefficiency(&self, rank: usize) -> Option<f64> {
        let margin = if is_wide(rank) { Some(WIDE_MARGIN) } else { self.is_large(rank).then_some(LARGE_MARGIN) };
        margin.map(|margin| (margin * self.tol).min(0.5))
    }

    /// The different rows that the constraint and the quotas need for the free picks.
    pub fn rows_needed(&self, rank: usize) -> usize {
        self.constraint.rows_needed(self.free(rank)).max(self.groups_to_serve())
    }

    /// The groups that must get one of the free picks.
    pub fn groups_to_serve(&self) -> usize {
        self.quotas.as_ref().map_or(0, |quotas| quotas.groups_to_serve)
    }

    /// The free picks of `rows` that are allowed.
    pub fn feasible_picks(&self, rows: &CountedRows, rank: usize) -> FeasibleSet {
        let free = self.free(rank);
        let mut quotas = self.quotas.as_ref().map_or(Vec::new(), |quotas| quotas.of_picks(free));
        // The idle row has a group of its own.
        quotas.extend(self.quotas.as_ref().and(self.budget).map(|_| Quota { least: 0.0, most: free as f64 }));
        let most_picks = |row: usize| match rows.ids[row] {
            IDLE_ROW => f64::INFINITY,
            _ => self.constraint.most_picks(rows.count(row) as f64),
        };
        let limited = FeasibleSet::new(free as f64, 1.0).with_limits(quotas, self.budget);
        limited.with_rows((0..rows.len()).map(most_picks).collect(), || self.sides.of_rows(rows))
    }

    /// How many rows with the same values can be of use.
    pub fn useful_copies(&self, rank: usize) -> usize {
        self.constraint.rows_needed(self.free(rank)).max(1)
    }

    /// A bound on [`Self::useful_copies`] for any rank of so many terms, with the copies that may be forced.
    pub fn most_useful_copies(&self, width: usize) -> u64 {
        self.constraint.rows_needed(if self.tries_sizes { MAX_SIZE } else { self.size(width) }).max(1) as u64
    }

    /// Those of `rows` that the forced rows have not used up.
    pub fn without_used_up(&self, rows: &Rows) -> Rows {
        let used_up = self.constraint.used_up(&self.forced);
        rows.select((0..rows.len()).filter(|&i| used_up.binary_search(&rows.ids[i]).is_err()))
    }

    /// The weights that the free rows may have, when the share `seen` of the input is known.
    ///
    /// Until all is seen, a like share of the picks is made. That foretells the final solution best.
    pub fn feasible_set(&self, rank: usize, seen: f64) -> FeasibleSet {
        let free = self.free(rank) as f64;
        let size = self.size(rank).max(1) as f64;
        let groups = self.quotas.as_ref().map_or(0, |quotas| quotas.groups.len());
        let enough_to_tell = (4 * rank).max(EARLY_PICKS_PER_GROUP * groups) as f64;
        let picks = (free * seen).ceil().max(enough_to_tell).min(free).max(1.0);
        let mut feasible = self.constraint.feasible_set(free / size, picks);
        let mut budget = self.budget.map(|budget| budget / size);
        let mut quotas = self.quotas.as_ref().map_or(Vec::new(), |quotas| quotas.of_picks(self.free(rank)));
        for (group, quota) in quotas.iter_mut().enumerate() {
            *quota = Quota { least: quota.least / size, most: quota.most / size };
            if quota.most == 0.0 {
                *quota = Quota::exactly(TOKEN_WEIGHT);
                feasible.total += TOKEN_WEIGHT;
                budget = budget.map(|budget| budget + TOKEN_WEIGHT * self.sides.cost_range(group)[1]);
            }
        }
        feasible.with_limits(quotas, budget)
    }

    /// Refuses a size that cannot serve `rank` terms.
    pub fn require_size(&self, rank: usize) -> Result<()> {
        let size = self.size(rank);
        self.require_quotas(rank)?;
        let asked = match &self.quotas {
            _ if self.budget.is_some() => {
                format!("the most that {} allows, {},", self.asked_budget(), counted(size as u64, "row"))
            }
            Some(quotas) if quotas.least_size == size => format!("the size of {size} for {}", quotas.groups.asked_by),
            _ => SIZE.set_to(size),
        };
        if size + self.measured_rank < rank && !self.has_ridge {
            let remedy = if self.has_formula {
                format!("{RIDGE} allows fewer rows")
            } else {
                format!("{RIDGE} allows fewer rows, and {COMPONENTS} makes fewer terms")
            };
            let terms = match self.measured_rank {
                0 => format!("{rank} terms"),
                known => format!("{} of the {rank} terms that {MEASURED} leaves open", rank - known),
            };
            return Err(
                self.error(format!("{asked} is below the {terms}, so every design would be singular; {remedy}"))
            );
        }
        if size < self.forced.len() {
            return Err(self.error(format!("{asked} is below the {} rows of {INCLUDE}", self.forced.len())));
        }
        Ok(())
    }

    /// Refuses a focus on a term that `basis` has dropped.
    pub fn require_focus(&self, basis: &Basis, data: &Dataset) -> Result<()> {
        let Some(&term) = self.focus.iter().find(|term| !basis.kept.contains(term)) else { return Ok(()) };
        let problem = format!(
            "the term {} of {FOCUS} follows from the others, so no rows can tell its coefficient",
            data.term_name(term)
        );
        Err(self.error(problem).with_kind(ErrorKind::Singular))
    }

    fn require_quotas(&self, rank: usize) -> Result<()> {
        let conflict = self.quotas.as_ref().and_then(|quotas| quotas.conflict(self.size(rank), self.needed_size(rank)));
        conflict.map_or(Ok(()), |conflict| Err(self.error(conflict)))
    }

    /// Refuses an input whose usable rows are too few for the constraint or for a quota.
    pub fn require_rows(&self, stats: &ScanStats, rank: usize) -> Result<()> {
        self.require_group_rows(&stats.usable_by_group, "usable row", rank)?;
        match self.constraint.shortage(stats.usable, self.needed_size(rank)) {
            Some(shortage) => Err(self.error(format!("has only {}, {shortage}", counted(stats.usable, "usable row")))),
            None => Ok(()),
        }
    }

    fn require_group_rows(&self, rows: &[u64], kind: &str, rank: usize) -> Result<()> {
        let Some(quotas) = &self.quotas else { return Ok(()) };
        let shortage = quotas.shortage(rows, kind, self.needed_size(rank), self.constraint);
        shortage.map_or(Ok(()), |shortage| Err(self.error(shortage)))
    }

    pub fn error(&self, problem: impl fmt::Display) -> Error {
        Error::input(&self.input, problem)
    }

    pub fn all_zeros(&self) -> Error {
        self.error("every value in the used columns is 0").with_kind(ErrorKind::Singular)
    }

    /// The error for a set of rows that should have full rank and has not.
    pub fn singular(&self) -> Error {
        let problem = if self.has_ridge {
            format!("{RIDGE} is too small beside its values for double precision; raise it, or rescale the columns")
        } else if self.budget.is_some() {
            format!("no design of full rank was found within {}; raise it, or use fewer terms", self.asked_budget())
        } else if let Some(quotas) = &self.quotas {
            format!(
                "no design of full rank was found within {}; allow more rows, or use fewer terms",
                quotas.groups.asked_by
            )
        } else if self.forced.is_empty() {
            format!(
                "its terms are too nearly dependent for double precision; leave one out with {EXCLUDE}, or centre them"
            )
        } else {
            format!("the rows of {INCLUDE} leave too few to choose for a design of full rank; raise {SIZE}")
        };
        self.error(problem).with_kind(ErrorKind::Singular)
    }
}

/// Rows of this `width` whose Σ x xᵀ is `ridge` on the diagonal, for each of `terms` but an intercept.
pub fn ridge_rows(ridge: f64, terms: impl Iterator<Item = usize>, width: usize, intercept: bool) -> Rows {
    let mut rows = Rows::new(width);
    for term in terms.filter(|&term| ridge > 0.0 && (term > 0 || !intercept)) {
        rows.push(0, (0..width).map(|other| if other == term { ridge.sqrt() } else { 0.0 }));
    }
    rows
}
