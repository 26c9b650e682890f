//! What saved state depends on. State is used again only under the fingerprint that it was made with.

use std::collections::BTreeMap;

use super::options::{Design, Filter, Options, Parsing, Solver, Terms};
use crate::stored;

/// The kinds of saved state. Each depends on all that the kinds before it depend on.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Scope {
    /// The cells of a text file, in its binary copy.
    Cells,
    /// The values of columns, such as the levels of a factor.
    Values,
    /// The rows of terms in the candidate file, and the ledger's bounds on all others.
    Candidates,
    /// The master's weights.
    Weights,
}

/// The settings that decide one kind of state and differ from those of the paper's problem, by name.
///
/// The others are left out so that state from before a setting existed still matches. So what is left out must never
/// change, even if a default does. A value of `None` was not recorded by the version that saved it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fingerprint(BTreeMap<String, Option<String>>);

impl Fingerprint {
    pub fn new(options: &Options, scope: Scope) -> Self {
        let mut papers = Options::default();
        papers.design.distinct = false;
        let mut fingerprint = Self::default();
        for ((first_scope, name, value), (.., of_paper)) in entries(options).into_iter().zip(entries(&papers)) {
            if first_scope <= scope && value != of_paper {
                fingerprint = fingerprint.with(name, value);
            }
        }
        fingerprint
    }

    /// Adds something that is worked out from the settings and the input, such as the terms.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.0.insert(name.to_owned(), Some(value.to_string()));
        self
    }

    /// The name of a setting that had another value when `saved` was made.
    pub fn changed_since<'a>(&'a self, saved: &'a Self) -> Option<&'a str> {
        let differs = |name: &&String| match saved.0.get(*name) {
            Some(None) => false,
            recorded => recorded != self.0.get(*name),
        };
        self.0.keys().chain(saved.0.keys()).find(differs).map(String::as_str)
    }

    /// Whether every setting was recorded. If not, a match proves nothing until rows are compared.
    pub fn is_complete(&self) -> bool {
        self.0.values().all(Option::is_some)
    }

    pub fn to_record(&self) -> Vec<stored::Setting> {
        self.0.iter().map(|(name, value)| stored::Setting { name: name.clone(), value: value.clone() }).collect()
    }

    pub fn from_record(record: &[stored::Setting]) -> Self {
        Self(record.iter().map(|setting| (setting.name.clone(), setting.value.clone())).collect())
    }
}

/// Every setting that decides saved state: the first kind of state that it decides, its name and its value.
/// The names and values are stored, so they must not change.
fn entries(options: &Options) -> Vec<(Scope, &'static str, String)> {
    // There is no `..` here, so a new setting does not compile until it is given its place. The
    // suite's test of changed settings then checks that the place is right.
    let Options { parsing, filter, terms, design, solver, results: _, machine: _ } = options;
    // The split acts through the shards, and a table of settings has no saved state.
    let Parsing {
        sheet,
        na,
        header,
        index_columns,
        delimiter,
        encoding,
        decimal,
        raw_columns,
        raw_type,
        split: _,
        known_names: _,
    } = parsing;
    // The rows that are listed or trimmed are added by `RowFilter::add_to` as they turned out.
    let Filter { condition, exclude: _, trim: _ } = filter;
    let Terms {
        missing,
        sinh_arcsinh,
        glm,
        cost,
        // These act only through the terms, which `Dataset::fingerprint` adds as they turned out.
        group: _,
        formula: _,
        coefficients: _,
        knots: _,
        columns: _,
        exclude: _,
        response: _,
        id: _,
        intercept: _,
        categorical: _,
        components: _,
        model: _,
        row_weight: _,
        row_weights: _,
        takes_coordinates: _,
        // This acts after the relaxation.
        dependent: _,
    } = terms;
    // The forced rows are compared one by one, since their numbers move when shards are added. Other tables and
    // quotas are added by `Dataset::fingerprint` as they turned out.
    let Design {
        criterion,
        distinct: _,
        size,
        size_share: _,
        include,
        update: _,
        ridge,
        measured: _,
        target,
        per_group: _,
        quota: _,
        budget,
        focus,
        // These only choose among sizes.
        se: _,
        sigma: _,
    } = design;
    // The others act after the relaxation, or only say when it ends.
    let Solver { method, seed, search: _, effort: _, prove: _, tol: _, time_limit: _ } = solver;

    // Without a cap on the weights, forced rows, a prior or quotas, the relaxation is the same for every N.
    let distinct = design.caps_weights();
    let depends_on_size =
        distinct || include.is_some() || design.has_prior() || design.has_quotas() || budget.is_some();
    vec![
        (Scope::Cells, "header", header.to_string()),
        (Scope::Cells, "index-columns", optional(*index_columns)),
        (Scope::Cells, "na", stored::as_setting(na)),
        (Scope::Cells, "delimiter", optional(delimiter.map(char::from))),
        (Scope::Cells, "encoding", optional(encoding.as_ref())),
        (Scope::Cells, "sheet", optional(sheet.as_ref())),
        (Scope::Values, "decimal", decimal.to_string()),
        (Scope::Values, "raw-columns", optional(*raw_columns)),
        (Scope::Values, "raw-type", raw_type.to_string()),
        (Scope::Values, "where", optional(condition.as_ref().map(|condition| &condition.text))),
        (Scope::Candidates, "missing", missing.to_string()),
        (Scope::Candidates, "sinh-arcsinh", optional(*sinh_arcsinh)),
        (Scope::Candidates, "criterion", criterion.to_string()),
        (Scope::Candidates, "glm", optional(*glm)),
        (Scope::Candidates, "target", target.is_some().to_string()),
        (Scope::Candidates, "method", method.to_string()),
        (Scope::Candidates, "seed", seed.to_string()),
        (Scope::Candidates, "cost", optional(cost.as_ref())),
        (Scope::Weights, "budget", optional(*budget)),
        (Scope::Weights, "focus", stored::as_setting(focus)),
        (Scope::Weights, "distinct", distinct.to_string()),
        (Scope::Weights, "ridge", ridge.to_string()),
        (Scope::Weights, "size", optional(size.filter(|_| depends_on_size))),
    ]
}

fn optional(value: Option<impl ToString>) -> String {
    value.map_or_else(String::new, |value| value.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::settings::Decimal;

    #[test]
    fn a_setting_counts_from_its_own_scope_on() {
        let mut comma = Options::default();
        comma.parsing.decimal = Decimal::Comma;
        for (scope, changed) in
            [(Scope::Cells, None), (Scope::Values, Some("decimal")), (Scope::Weights, Some("decimal"))]
        {
            let before = Fingerprint::new(&Options::default(), scope);
            let after = Fingerprint::new(&comma, scope);
            assert_eq!(after.changed_since(&before), changed);
            assert_eq!(before.changed_since(&after), changed);
        }
    }

    #[test]
    fn a_setting_that_was_not_recorded_matches_but_is_not_complete() {
        let saved = Fingerprint::from_record(&[stored::Setting { name: "decimal".to_owned(), value: None }]);
        assert_eq!(Fingerprint::default().with("decimal", "comma").changed_since(&saved), None);
        assert_eq!(Fingerprint::default().with("seed", 1).changed_since(&saved), Some("seed"));
        assert!(!saved.is_complete());
    }
}
