//! What the user should hear about the terms, once all rows have been seen.

use super::formula::{INTERCEPT_NAME, Term};
use super::stats::ScanStats;
use super::{Dataset, digits, identifiers};
use crate::design::basis::{Basis, Part, Relation};
use crate::design::is_wide;
use crate::design::rows::Rows;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::setting::{COLUMNS, COMPONENTS, DEPENDENT, EXCLUDE, EXCLUDE_ROWS, FORMULA, RESPONSE, RIDGE, WHERE};
use crate::runtime::settings::Dependent;
use crate::runtime::words::{counted, grouped, listed};

/// More doubtful terms than this get one warning together.
const MOST_SINGLE_WARNINGS: usize = 10;
/// How the reason for dropping a dependent term starts.
pub const FOLLOWS_FROM: &str = "follows from";
const CONSTANT: &str = "constant, like the intercept";

pub struct DroppedTerm {
    pub name: String,
    pub reason: String,
}

impl Dataset {
    /// The terms that `basis` drops. The square of a 0/1 column is not among them: it never was a term.
    pub fn dropped_terms(&self, basis: &Basis) -> Vec<DroppedTerm> {
        let relations = basis.relations.iter().filter(|relation| !self.is_square_of_indicator(relation));
        relations.map(|relation| self.describe(relation)).collect()
    }

    fn describe(&self, relation: &Relation) -> DroppedTerm {
        let causes: Vec<&str> = relation.causes().map(|term| self.term_name(term)).collect();
        let is_column = self.plan.terms[relation.term].is_column();
        let reason = if is_column && self.formula.intercept && causes.iter().all(|&cause| cause == INTERCEPT_NAME) {
            CONSTANT.to_owned()
        } else if causes.is_empty() {
            "is 0 in every row".to_owned()
        } else {
            format!("{FOLLOWS_FROM} {}", listed(&causes))
        };
        DroppedTerm { name: self.term_name(relation.term).to_owned(), reason }
    }

    /// Whether `relation` says that x² = x.
    fn is_square_of_indicator(&self, relation: &Relation) -> bool {
        let Term::Product(root, other) = self.plan.terms[relation.term] else { return false };
        let is_the_root = |part: &Part| part.term == root && (part.coefficient - 1.0).abs() < 1e-6;
        root == other && relation.others().filter(|part| part.matters).all(is_the_root)
    }

    /// Warns of skipped rows and of doubtful terms, or refuses them where the settings say so.
    ///
    /// `picked` are rows of the input that tell the terms apart, such as the support.
    pub fn check_model(&self, basis: &Basis, stats: &ScanStats, picked: &Rows, context: &Context<'_>) -> Result<()> {
        let monitor = context.monitor;
        let options = &context.options.terms;
        let mut extremes = picked.clone();
        if let Some(measured) = &self.measured {
            extremes.append(&measured.witnesses.with_width(picked.width));
        }
        let extremes = &extremes;
        // Someone who lists the columns has thought about each.
        let takes_any_column =
            options.columns.is_empty() && options.formula.as_ref().is_none_or(|formula| formula.has_dot);
        if takes_any_column {
            self.require_mostly_filled(stats)?;
        }
        self.require_no_fill_values(picked, &stats.sample)?;
        self.require_predictable_target(basis)?;
        let mut dropped = self.dropped_terms(basis);
        if !dropped.is_empty() && basis.rank() as u64 == stats.usable && self.measured.is_none() {
            return Err(Error::input(&self.source.name, too_few_rows(stats.usable, basis.rank() + dropped.len())));
        }
        dropped.retain(|term| term.reason != CONSTANT);
        if let Some(DroppedTerm { name, reason }) = dropped.first().filter(|_| options.dependent == Dependent::Error) {
            let drop = DEPENDENT.set_to(Dependent::Drop);
            let problem = format!("{reason}; {drop} would leave it out");
            return Err(Place::file(&self.source.name).column(name).error(problem));
        }
        if !is_wide(basis.rank()) && context.options.design.ridge == 0.0 {
            self.require_no_rounded_sums(basis, &stats.sample, extremes)?;
        }

        if stats.skipped.missing > 0 {
            let skipped = counted(stats.skipped.missing, "row");
            monitor.warn(format!("skipped {skipped} with a missing value: {}", self.missing_by_column(stats)));
        }
        warn_of_dropped_terms(&dropped, basis.rank(), stats.usable, monitor);
        self.warn_of_nearly_dependent_terms(basis, extremes, monitor);
        if takes_any_column && self.formula.variables.len() > 1 {
            self.warn_of_row_numbers(basis, &stats.sample, monitor);
        }
        Ok(())
    }

    /// Refuses a target with a row that breaks the relation by which a term was dropped.
    fn require_predictable_target(&self, basis: &Basis) -> Result<()> {
        let Some(target) = &self.target else { return Ok(()) };
        for (row, values) in target.witnesses.numbered() {
            if let Some(relation) = basis.relation_broken_by(values) {
                let DroppedTerm { name, reason } = self.describe(relation);
                let problem = format!("no design can predict the row, since in the input the term {name} {reason}");
                return Err(Place::file(&target.name).row(row).error(problem));
            }
        }
        Ok(())
    }

    /// Refuses an input that, seen whole, has no usable row.
    pub fn require_usable_rows(&self, stats: &ScanStats) -> Result<()> {
        if stats.usable > 0 {
            return Ok(());
        }
        let missing = self.missing_by_column(stats);
        let problem = match (stats.skipped.filtered, stats.skipped.missing) {
            (0, _) => format!("has no rows left, since each has a missing value: {missing}"),
            (_, 0) => format!("has no rows left, since {WHERE} and {EXCLUDE_ROWS} let none count"),
            _ => format!("has no rows left, since each that counts has a missing value: {missing}"),
        };
        Err(Error::input(&self.source.name, problem))
    }

    /// How many values each column lacks, as a list for a message.
    fn missing_by_column(&self, stats: &ScanStats) -> String {
        let mut parts = Vec::new();
        for (input, &count) in self.formula.inputs().iter().zip(&stats.skipped.missing_by_input) {
            if count > 0 {
                parts.push(format!("{} in {}", grouped(count), input.name()));
            }
        }
        listed(&parts)
    }

    fn warn_of_nearly_dependent_terms(&self, basis: &Basis, extremes: &Rows, monitor: &Monitor) {
        if basis.close.is_empty() {
            return;
        }
        // The witnesses may have been too few to set a term apart, so the extremes must agree.
        let close_on_extremes = Basis::fit(extremes, &self.rounding, &basis.kept).close;
        let close = close_on_extremes.into_iter().filter(|term| basis.close.contains(term));
        let names: Vec<&str> = close.map(|term| self.term_name(term)).collect();
        if names.len() > MOST_SINGLE_WARNINGS {
            return monitor.warn(format!(
                "the terms {} all but follow from earlier ones, so the design may rest on their rounding errors; {}",
                listed(&names),
                remedies()
            ));
        }
        for name in names {
            monitor.warn(format!(
                "the term {name} all but follows from earlier ones, so the design may rest on its rounding errors"
            ));
        }
    }

    /// Refuses a column that adds only its rounding to earlier ones. A design would be made of that noise.
    fn require_no_rounded_sums(&self, basis: &Basis, sample: &Rows, extremes: &Rows) -> Result<()> {
        let is_column = |term: usize| self.plan.terms[term].is_column();
        let terms = digits::rounded_dependents(&sample.select(sample.order()), extremes, &basis.kept, is_column);
        let names: Vec<&str> =
            terms.into_iter().filter(|&term| is_column(term)).map(|term| self.term_name(term)).collect();
        let Some(first) = names.first() else { return Ok(()) };
        let finding = "follows from earlier terms to the digits written, so the rows would be picked for its rounding";
        let advice = if names.len() > MOST_SINGLE_WARNINGS {
            format!("so do {} more columns; {}", names.len() - 1, remedies())
        } else {
            let exclude = EXCLUDE.set_to(names.join(","));
            format!("leave it out, as with {exclude}, or write I({first}) in {FORMULA} if its last digits count")
        };
        Err(Place::file(&self.source.name).column(first).error(format!("{finding}; {advice}")))
    }

    /// Refuses a column that nobody has named, if it makes most rows unusable. It is likely to be a response.
    fn require_mostly_filled(&self, stats: &ScanStats) -> Result<()> {
        let rows = stats.usable + stats.skipped.missing;
        let mut inputs = self.formula.variables.iter().zip(&stats.skipped.missing_by_input);
        let mostly_empty = inputs.find(|&(own, &count)| !own.is_factor() && 2 * count > rows);
        let Some((variable, &count)) = mostly_empty else { return Ok(()) };
        let finding = format!("has no value in {} of {}", grouped(count), counted(rows, "row"));
        let advice =
            format!("name it in {RESPONSE} or {EXCLUDE}, or in {COLUMNS} to pick among the rows that have one");
        Err(Place::file(&self.source.name).column(&variable.name()).error(format!("{finding}; {advice}")))
    }

    /// A column of rising whole numbers may as well be a dose or a time, so it is only warned of.
    fn warn_of_row_numbers(&self, basis: &Basis, sample: &Rows, monitor: &Monitor) {
        let sample = sample.select(sample.order());
        for &term in basis.kept.iter().filter(|&&term| self.plan.terms[term].is_column()) {
            if identifiers::are_rising(&sample.column(term).collect::<Vec<f64>>()) {
                let name = self.term_name(term);
                monitor.warn(format!(
                    "the column {name} looks like a row number or an ID; if it is, leave it out with {EXCLUDE}"
                ));
            }
        }
    }
}

/// What can be done about many terms that the rows do not tell apart.
fn remedies() -> String {
    format!("{COMPONENTS} would use the main directions of the columns, and {RIDGE} would keep every term")
}

pub(super) fn too_few_rows(usable: u64, terms: usize) -> String {
    format!("{} cannot determine {terms} terms; {}", counted(usable, "usable row"), remedies())
}

fn warn_of_dropped_terms(dropped: &[DroppedTerm], rank: usize, usable: u64, monitor: &Monitor) {
    if dropped.len() <= MOST_SINGLE_WARNINGS {
        for DroppedTerm { name, reason } in dropped {
            monitor.warn(format!("the term {name} {reason}, and is dropped"));
        }
        return;
    }
    let terms = rank + dropped.len();
    let names: Vec<&str> = dropped.iter().map(|term| term.name.as_str()).collect();
    let finding =
        format!("{} of the {terms} terms follow from earlier ones, and are dropped: {}", names.len(), listed(&names));
    let advice = if usable < terms as u64 { too_few_rows(usable, terms) } else { remedies() };
    monitor.warn(format!("{finding}. {advice}"));
}
