//! What the user should hear about the terms, once all rows have been seen.

use super::Dataset;
use super::census::Census;
use super::formula::Term;
use crate::geometry::basis::{Basis, Part, Relation};
use crate::geometry::rows::Rows;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::settings::Dependent;
use crate::runtime::words::{counted, grouped, listed};

impl Dataset {
    /// Each dropped term and the reason. The square of a 0/1 column never was a term.
    pub fn dropped(&self, basis: &Basis) -> Vec<(String, String)> {
        let repeats_root = |relation: &Relation| {
            let Term::Product(a, b) = self.terms[relation.term] else { return false };
            let same = |part: &Part| {
                !part.matters || part.term == relation.term || (part.term == a && (part.coefficient - 1.0).abs() < 1e-6)
            };
            a == b && relation.parts.iter().all(same)
        };
        let describe = |relation: &Relation| {
            let causes: Vec<&String> = relation.causes().map(|term| &self.names[term]).collect();
            let reason = if causes.is_empty() {
                "is 0 in every row".to_owned()
            } else {
                format!("follows from {}", listed(&causes))
            };
            (self.names[relation.term].clone(), reason)
        };
        basis.relations.iter().filter(|relation| !repeats_root(relation)).map(describe).collect()
    }

    /// Warns of skipped rows and of doubtful terms, or refuses them where the settings say so.
    /// `extremes` are rows that tell the terms apart, such as the support.
    pub fn remark(&self, basis: &Basis, census: &Census, extremes: &Rows, context: &Context<'_>) -> Result<()> {
        let (monitor, dropped) = (context.monitor, self.dropped(basis));
        if !dropped.is_empty() && basis.rank() as u64 == census.usable {
            let (rows, terms) = (counted(census.usable, "usable row"), basis.rank() + dropped.len());
            return Err(Error::input(&self.source.name, format!("{rows} cannot determine {terms} terms")));
        }
        if let (Some((name, reason)), Dependent::Error) = (dropped.first(), context.settings.dependent) {
            return Err(Place::file(&self.source.name)
                .column(name)
                .error(format!("{reason}; --dependent drop would leave it out")));
        }
        if census.gaps.rows > 0 {
            let skipped = counted(census.gaps.rows, "row");
            monitor.warn(format!("skipped {skipped} with a missing value: {}", self.gaps_by_column(census)));
        }
        for (name, reason) in &dropped {
            monitor.warn(format!("the term {name} {reason}, and is dropped"));
        }
        let doubtful = |rows: &Rows| Basis::fit(rows, &self.rounding, &basis.kept).close;
        // The witnesses may have been too few to set a term apart.
        let close = if basis.close.is_empty() { Vec::new() } else { doubtful(extremes) };
        for &term in close.iter().filter(|term| basis.close.contains(term)) {
            let name = &self.names[term];
            monitor.warn(format!(
                "the term {name} all but follows from earlier ones, so the design may rest on its rounding errors"
            ));
        }
        let unasked =
            |&&term: &&usize| context.settings.columns.is_empty() && matches!(self.terms[term], Term::Value { .. });
        for &term in basis.kept.iter().filter(unasked) {
            let (name, values) =
                (&self.names[term], census.sample.order().into_iter().map(|i| census.sample.row(i)[term]));
            if let Some(what) = resemblance(name, values.collect()) {
                monitor.warn(format!("the column {name} looks like {what}; if it is, leave it out with --exclude"));
            }
        }
        Ok(())
    }

    pub fn gaps_by_column(&self, census: &Census) -> String {
        let inputs = self.formula.inputs();
        let lacking = inputs.iter().zip(&census.gaps.by_input).filter(|(_, count)| **count > 0);
        listed(&lacking.map(|(input, &count)| format!("{} in {}", grouped(count), input.name())).collect::<Vec<_>>())
    }
}

/// What a column may be other than data, by its name and a sample of its `values` in row order.
fn resemblance(name: &str, mut values: Vec<f64>) -> Option<&'static str> {
    if values.is_empty() || values.iter().any(|value| value.fract() != 0.0) {
        return None;
    }
    let last_word = name.rsplit(['_', ' ', '.', '-']).next().unwrap_or_default().to_lowercase();
    // A spreadsheet counts days from 1900. These are the years 1970 to 2100.
    if (last_word.ends_with("date") || last_word == "day")
        && values.iter().all(|value| (25_569.0..73_051.0).contains(value))
    {
        return Some("a date that a spreadsheet saved as a number");
    }
    let rising = values.len() >= 20 && values.is_sorted();
    let named = ["id", "key", "row", "index", "rownum", "rowid", "nr", "no"].contains(&last_word.as_str())
        || name.ends_with("Id")
        || name.ends_with("ID");
    values.sort_by(f64::total_cmp);
    ((rising || named) && values.windows(2).all(|pair| pair[0] < pair[1])).then_some("a row number or an ID")
}
