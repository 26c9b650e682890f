//! What the user should hear about the terms, once all rows have been seen.

use super::Dataset;
use super::census::Census;
use super::formula::Term;
use crate::base::context::Context;
use crate::base::error::{Error, Place, Result};
use crate::base::settings::Dependent;
use crate::base::words::{counted, grouped, listed};
use crate::geometry::basis::{Basis, Relation};

impl Dataset {
    /// Each dropped term and the reason. The square of a 0/1 column never was a term.
    pub fn dropped(&self, basis: &Basis) -> Vec<(String, String)> {
        let repeats_root = |relation: &Relation| {
            let Term::Product(a, b) = self.terms[relation.term] else { return false };
            let same = |part: &crate::geometry::basis::Part| {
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
    pub fn remark(&self, basis: &Basis, census: &Census, context: &Context<'_>) -> Result<()> {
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
        // The witnesses of a term that only rare rows set apart say little, so the sample is asked too.
        let sampled = Basis::fit(&census.sample, &self.rounding, &[]);
        for &term in basis.close.iter().filter(|term| sampled.close.contains(term) || !sampled.kept.contains(term)) {
            let name = &self.names[term];
            monitor.warn(format!(
                "the term {name} all but follows from earlier ones, so the design may rest on its rounding errors"
            ));
        }
        for &term in
            basis.kept.iter().filter(|&&term| context.settings.columns.is_empty() && self.looks_like_id(term, census))
        {
            monitor.warn(format!(
                "the column {} looks like a row number or an ID; if it is, leave it out with --exclude",
                self.names[term]
            ));
        }
        Ok(())
    }

    pub fn gaps_by_column(&self, census: &Census) -> String {
        let inputs = self.formula.inputs();
        let lacking = inputs.iter().zip(&census.gaps.by_input).filter(|(_, count)| **count > 0);
        listed(&lacking.map(|(input, &count)| format!("{} in {}", grouped(count), input.name())).collect::<Vec<_>>())
    }

    /// Whole numbers that never repeat, and that either rise with the row or have an ID's name.
    fn looks_like_id(&self, term: usize, census: &Census) -> bool {
        let mut values: Vec<f64> = census.sample.order().into_iter().map(|i| census.sample.row(i)[term]).collect();
        let (name, rising) = (&self.names[term], values.len() >= 20 && values.is_sorted());
        let last_word = name.rsplit(['_', ' ', '.', '-']).next().unwrap_or_default().to_lowercase();
        let named = ["id", "key", "row", "index", "rownum", "rowid", "nr", "no"].contains(&last_word.as_str())
            || name.ends_with("Id")
            || name.ends_with("ID");
        values.sort_by(f64::total_cmp);
        let whole = matches!(self.terms[term], Term::Value { .. }) && values.iter().all(|value| value.fract() == 0.0);
        whole && (rising || named) && values.windows(2).all(|pair| pair[0] < pair[1])
    }
}
