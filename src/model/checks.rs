//! What the user should hear about the terms, once all rows have been seen.

use std::ops::Range;

use super::formula::Term;
use super::stats::ScanStats;
use super::{Dataset, digits};
use crate::geometry::basis::{Basis, Part, Relation};
use crate::geometry::is_wide;
use crate::geometry::rows::Rows;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::setting::{COMPONENTS, DEPENDENT, EXCLUDE, EXCLUDE_ROWS, RIDGE, WHERE};
use crate::runtime::settings::Dependent;
use crate::runtime::words::{counted, grouped, listed};

/// The years 1970 to 2100 as a spreadsheet stores them, in days since 1900.
const SPREADSHEET_DATES: Range<f64> = 25_569.0..73_051.0;
/// Fewer whole numbers than this may rise by chance.
const LEAST_RISING_ROWS: usize = 20;
/// More doubtful terms than this get one warning together.
const MOST_SINGLE_WARNINGS: usize = 10;
/// How the reason for dropping a dependent term starts.
pub const FOLLOWS_FROM: &str = "follows from";
const ID_WORDS: [&str; 8] = ["id", "key", "row", "index", "rownum", "rowid", "nr", "no"];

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
        let reason = if causes.is_empty() {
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
    /// `extremes` are rows that tell the terms apart, such as the support.
    pub fn check_model(&self, basis: &Basis, stats: &ScanStats, extremes: &Rows, context: &Context<'_>) -> Result<()> {
        let monitor = context.monitor;
        let options = &context.options.terms;
        let dropped = self.dropped_terms(basis);
        self.require_predictable_target(basis)?;
        if let Some(DroppedTerm { name, reason }) = dropped.first() {
            if basis.rank() as u64 == stats.usable && self.measured.is_none() {
                return Err(Error::input(&self.source.name, too_few_rows(stats.usable, basis.rank() + dropped.len())));
            }
            if options.dependent == Dependent::Error {
                let drop = DEPENDENT.set_to(Dependent::Drop);
                let place = Place::file(&self.source.name).column(name);
                return Err(place.error(format!("{reason}; {drop} would leave it out")));
            }
        }

        if stats.skipped.missing > 0 {
            let skipped = counted(stats.skipped.missing, "row");
            monitor.warn(format!("skipped {skipped} with a missing value: {}", self.missing_by_column(stats)));
        }
        warn_of_dropped_terms(&dropped, basis.rank(), stats.usable, monitor);
        self.warn_of_nearly_dependent_terms(basis, extremes, monitor);
        self.warn_of_rounded_dependents(basis, &stats.sample, extremes, monitor);
        // Someone who lists the columns has thought about each.
        if options.columns.is_empty() && options.formula.as_ref().is_none_or(|formula| formula.has_dot) {
            self.warn_of_ids_and_dates(basis, &stats.sample, monitor);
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

    fn warn_of_rounded_dependents(&self, basis: &Basis, sample: &Rows, extremes: &Rows, monitor: &Monitor) {
        if is_wide(basis.rank()) {
            return;
        }
        let is_column = |term: usize| matches!(self.plan.terms[term], Term::Value { .. });
        let terms = digits::rounded_dependents(&sample.select(sample.order()), extremes, &basis.kept, is_column);
        let is_unsaid = |term: &usize| is_column(*term) && !basis.close.contains(term);
        let names: Vec<&str> = terms.into_iter().filter(is_unsaid).map(|term| self.term_name(term)).collect();
        let (subject, its) = match names[..] {
            [] => return,
            [name] => (format!("the term {name} follows"), "its"),
            _ => (format!("the terms {} follow", listed(&names)), "their"),
        };
        monitor.warn(format!(
            "{subject} from earlier ones to the digits written, so the design may rest on {its} rounding; see {EXCLUDE}"
        ));
    }

    fn warn_of_ids_and_dates(&self, basis: &Basis, sample: &Rows, monitor: &Monitor) {
        let sample = sample.select(sample.order());
        for &term in basis.kept.iter().filter(|&&term| matches!(self.plan.terms[term], Term::Value { .. })) {
            let name = self.term_name(term);
            if let Some(what) = resemblance(name, sample.column(term).collect()) {
                monitor.warn(format!("the column {name} looks like {what}; if it is, leave it out with {EXCLUDE}"));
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

/// What a column may be other than a measurement, by its name and a sample of its `values` in row order.
fn resemblance(name: &str, mut values: Vec<f64>) -> Option<&'static str> {
    if values.is_empty() || values.iter().any(|value| value.fract() != 0.0) {
        return None;
    }
    let last_word = name.rsplit(['_', ' ', '.', '-']).next().unwrap_or_default().to_lowercase();
    let is_named_as_date = last_word.ends_with("date") || last_word == "day";
    if is_named_as_date && values.iter().all(|value| SPREADSHEET_DATES.contains(value)) {
        return Some("a date that a spreadsheet saved as a number");
    }
    let is_named_as_id = ID_WORDS.contains(&last_word.as_str()) || name.ends_with("Id") || name.ends_with("ID");
    let is_rising = values.len() >= LEAST_RISING_ROWS && values.is_sorted();
    values.sort_by(f64::total_cmp);
    let all_differ = values.windows(2).all(|pair| pair[0] < pair[1]);
    if all_differ && (is_rising || is_named_as_id) { Some("a row number or an ID") } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_and_dates_are_told_from_measurements() {
        let rising: Vec<f64> = (0..30).map(f64::from).collect();
        assert!(resemblance("n", rising).is_some());
        assert!(resemblance("user_id", vec![7.0, 3.0, 9.0]).is_some());
        assert!(resemblance("start date", vec![45_000.0, 45_000.0]).is_some());
        assert_eq!(resemblance("user_id", vec![7.0, 3.0, 7.0]), None);
        assert_eq!(resemblance("rooms", vec![1.0, 2.0, 3.0]), None);
    }
}
