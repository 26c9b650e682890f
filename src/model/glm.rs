//! The row weights of a generalised linear model, at coefficients that the user gives.
//!
//! With the canonical link, a row carries the information v·x xᵀ, where v is the variance of its response.

use std::collections::HashMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::formula::INTERCEPT_NAME;
use super::small_table::SmallTable;
use crate::geometry::linalg::add_scaled;
use crate::row_list::sheet::Record;
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::Glm;
use crate::runtime::words::listed;
use crate::source::batch::Batch;

const LAYOUT: &str = "term,coefficient";

/// It is a part of `ellipsoid.json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GlmWeights {
    pub family: Glm,
    /// One for each term.
    pub coefficients: Vec<f64>,
}

impl GlmWeights {
    /// Reads a coefficient for each of the `terms` from the file at `path`.
    pub fn read(family: Glm, path: &Path, terms: &[String]) -> Result<Self> {
        let table = SmallTable::read(path, LAYOUT)?;
        let Layout { lines, term_column, value_column } = Layout::of(&table)?;
        let finder = TermFinder::new(terms);
        let mut coefficients = vec![None; terms.len()];
        for line in lines {
            let name = line.cell(term_column);
            let unknown = || format!("the model has no term {name:?}; its terms are {}", listed(terms));
            let term = finder.find(name).ok_or_else(|| table.fault(line, unknown()))?;
            let cell = line.cell(value_column);
            // R gives NA for a term that follows from others. A NaN is more likely from a fit that failed.
            let is_aliased = cell.trim() == "NA";
            let value = table.number(cell).or(is_aliased.then_some(0.0));
            let value = value.ok_or_else(|| table.fault(line, format!("{cell:?} is no finite number")))?;
            if coefficients[term].replace(value).is_some() {
                return Err(table.fault(line, format!("the term {} has a coefficient already", terms[term])));
            }
        }
        let lacking: Vec<&String> =
            (0..terms.len()).filter(|&at| coefficients[at].is_none()).map(|at| &terms[at]).collect();
        if !lacking.is_empty() {
            let problem = format!("has no coefficient for {}; give 0 for a term that has no effect", listed(&lacking));
            return Err(Error::input(&table.name, problem));
        }
        Ok(Self { family, coefficients: coefficients.into_iter().flatten().collect() })
    }

    /// The standard deviation of the response in each row of `batch`, whose first slots are the terms.
    pub fn deviations(&self, batch: &Batch) -> Vec<f64> {
        let mut predictors = vec![0.0; batch.len()];
        for (term, &coefficient) in self.coefficients.iter().enumerate() {
            add_scaled(&mut predictors, coefficient, batch.column(term));
        }
        predictors.into_iter().map(|predictor| deviation(self.family, predictor)).collect()
    }
}

fn deviation(family: Glm, predictor: f64) -> f64 {
    match family {
        Glm::Logistic => {
            // This is √(p·(1 − p)) in a form that keeps its digits where p is all but 1.
            let root_of_odds = (-0.5 * predictor.abs()).exp();
            root_of_odds / (1.0 + root_of_odds * root_of_odds)
        }
        Glm::Poisson => (0.5 * predictor).exp(),
    }
}

/// Where a file has its coefficients.
struct Layout<'a> {
    lines: &'a [Record],
    term_column: usize,
    value_column: usize,
}

impl<'a> Layout<'a> {
    fn of(table: &'a SmallTable) -> Result<Self> {
        let first = &table.lines[0];
        let named_value = first.position("coefficient").or_else(|| first.position("estimate"));
        if let Some((term_column, value_column)) = first.position("term").zip(named_value) {
            let width = first.width();
            return Self { lines: &table.lines[1..], term_column, value_column }.no_wider_than(width, table);
        }
        // pandas and R save a vector of coefficients under a header whose first cell is empty.
        let has_header = first.cell(0).trim().is_empty() && first.width() == 2;
        Self { lines: &table.lines[usize::from(has_header)..], term_column: 0, value_column: 1 }.no_wider_than(2, table)
    }

    fn no_wider_than(self, width: usize, table: &SmallTable) -> Result<Self> {
        match self.lines.iter().find(|line| line.width() > width) {
            Some(line) => Err(table.fault(line, format!("expected {LAYOUT}; a term with a comma needs \"quotes\""))),
            None => Ok(self),
        }
    }
}

/// Finds a term by our name for it, or by that of R or statsmodels.
struct TermFinder<'a> {
    exact: HashMap<&'a str, usize>,
    /// `None` for a key that several terms have.
    by_key: HashMap<Vec<String>, Option<usize>>,
}

impl<'a> TermFinder<'a> {
    fn new(terms: &'a [String]) -> Self {
        let mut by_key = HashMap::new();
        for (term, name) in terms.iter().enumerate() {
            by_key.entry(spelling_key(name)).and_modify(|known| *known = None).or_insert(Some(term));
        }
        Self { exact: terms.iter().map(String::as_str).zip(0..).collect(), by_key }
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.exact.get(name).copied().or_else(|| *self.by_key.get(&spelling_key(name))?)
    }
}

/// The parts of the product `name`, sorted, and without what differs from tool to tool.
fn spelling_key(name: &str) -> Vec<String> {
    if ["intercept", "(intercept)", "const"].contains(&name.trim().to_lowercase().as_str()) {
        return vec![INTERCEPT_NAME.to_owned()];
    }
    let plain = |part: &str| {
        let part = part.trim();
        let unwrapped = ["as.factor(", "factor(", "C(", "np."].iter().find_map(|prefix| part.strip_prefix(prefix));
        let mut part = unwrapped.unwrap_or(part).replace("[T.", "");
        part.retain(|character| !character.is_whitespace() && !"`=[]()".contains(character));
        // A term that is a truth has no level in our name for it.
        ["TRUE", "True", "true"].iter().find_map(|truth| part.strip_suffix(truth)).unwrap_or(&part).to_owned()
    };
    let mut parts: Vec<String> = name.replace("**", "^").split(['*', ':']).map(plain).collect();
    parts.sort();
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_deviation_is_the_root_of_the_variance_also_far_out() {
        let p = 1.0 / (1.0 + (-0.7f64).exp());
        assert!((deviation(Glm::Logistic, 0.7).powi(2) - p * (1.0 - p)).abs() < 1e-16);
        assert!((deviation(Glm::Logistic, 100.0).ln() + 50.0).abs() < 1e-12);
        assert!((deviation(Glm::Poisson, 3f64.ln()).powi(2) - 3.0).abs() < 1e-14);
    }

    #[test]
    fn terms_are_found_by_the_names_of_r_and_statsmodels() {
        let terms = ["(intercept)", "cut=Very Good", "x*year=2001", "flag", "log(x)", "a=1", "a1"].map(str::to_owned);
        let finder = TermFinder::new(&terms);
        let names = ["(Intercept)", "cutVery Good", "factor(year)2001:x", "flagTRUE", "log( x )"];
        assert_eq!(names.map(|name| finder.find(name)), [0, 1, 2, 3, 4].map(Some));
        let names = ["Intercept", "cut[T.Very Good]", "x:C(year)[T.2001]", "flag[T.True]", "np.log(x)"];
        assert_eq!(names.map(|name| finder.find(name)), [0, 1, 2, 3, 4].map(Some));
        assert_eq!(["a1", "a[T.1]", "y"].map(|name| finder.find(name)), [Some(6), None, None]);
    }
}
