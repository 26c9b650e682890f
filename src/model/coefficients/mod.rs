//! Reads the coefficients of a fit, and turns them into those of our terms.
//!
//! The fit may code its factors in another way. Each of its terms is a product of numbers and of functions of a
//! factor's level, and such a function is a constant plus a multiple of each of our 0/1 terms.

mod names;

use std::collections::{HashMap, HashSet};

use self::names::{Names, Part};
use super::formula::{Formula, INTERCEPT_NAME};
use crate::io::Source;
use crate::io::cells::escape_formula;
use crate::io::side_table::SideTable;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::input::Input;
use crate::runtime::setting::COEFFICIENTS;
use crate::runtime::words::listed;

const LAYOUT: &str = "term,coefficient";
/// What we, R and statsmodels call the column of the values. The last is that of a bare vector of R's.
const VALUE_COLUMNS: [&str; 6] = ["coefficient", "estimate", "coef", "coef.", "params", "x"];

/// A product of predictors, ascending. Each is a number, or one level of a factor.
type Product = Vec<(usize, Option<usize>)>;

/// One coefficient for each term of `formula`, which was chosen for `source`.
pub fn read(input: &Input, formula: &Formula, source: &Source, context: &Context<'_>) -> Result<Vec<f64>> {
    let table = SideTable::read(input, COEFFICIENTS, &[&["term"][..], &VALUE_COLUMNS].concat(), context)?;
    let (term_column, value_column) = layout_of(&table)?;
    let names = Names::of(formula, source);
    let terms = formula.names();
    let positions: HashMap<&Product, usize> = names.terms.iter().zip(0..).collect();

    let mut coefficients = vec![None; terms.len()];
    let mut seen = HashSet::new();
    // pandas saves a vector under a header whose first cell is empty.
    for line in table.records.iter().skip_while(|line| line.cell(term_column).is_empty()) {
        let name = line.cell(term_column);
        let no_term =
            || format!("the model has no term {name:?}{}; its terms are {}", names::hint(name), listed(&terms));
        let cell = line.cell(value_column);
        // R gives NA for a term that follows from others. A NaN is more likely from a fit that failed.
        let value = line.number(value_column).filter(|value| value.is_finite()).or((cell == "NA").then_some(0.0));
        let value = value.ok_or_else(|| table.fault(line, format!("{cell:?} is no finite number")))?;
        let shares = match terms.iter().position(|term| term == name || escape_formula(term.clone()) == name) {
            Some(term) => vec![(term, 1.0)],
            None => {
                let shares = names.parse(name).and_then(|parts| in_our_terms(&parts, &mut Product::new(), &positions));
                shares.ok_or_else(|| table.fault(line, no_term()))?
            }
        };
        // A level that no row has gives no term here.
        let key: Vec<(usize, u64)> = shares.iter().map(|&(term, share)| (term, share.to_bits())).collect();
        if !key.is_empty() && !seen.insert(key) {
            return Err(table.fault(line, format!("the term {name} has a coefficient already")));
        }
        for (term, share) in shares {
            *coefficients[term].get_or_insert(0.0) += share * value;
        }
    }

    // statsmodels' own constant column takes the place of the intercept.
    let takes_intercept = |term: usize| terms[term] == INTERCEPT_NAME && terms.iter().any(|other| other == "const");
    let needed: Vec<usize> = (0..terms.len()).filter(|&term| !takes_intercept(term)).collect();
    let lacking: Vec<&String> =
        needed.iter().filter(|&&term| coefficients[term].is_none()).map(|&term| &terms[term]).collect();
    let problem = if !lacking.is_empty() {
        format!("has no coefficient for {}", listed(&lacking))
    } else if seen.len() < needed.len() {
        format!("has {} coefficients for the {} terms {}", seen.len(), terms.len(), listed(&terms))
    } else {
        return Ok(coefficients.into_iter().map(Option::unwrap_or_default).collect());
    };
    Err(Error::input(&table.name, format!("{problem}; give 0 for a term that has no effect")))
}

/// The columns of the terms and of their values.
fn layout_of(table: &SideTable) -> Result<(usize, usize)> {
    let misfit = format!("expected {LAYOUT}; a term with a comma needs \"quotes\"");
    let Some(first) = table.records.first() else {
        return Err(Error::input(&table.name, format!("is empty; {misfit}")));
    };
    match VALUE_COLUMNS.iter().find_map(|name| table.position(name)) {
        Some(values) => Ok((table.position("term").unwrap_or(0), values)),
        None if first.width() == 2 => Ok((0, 1)),
        None => Err(table.fault(first, misfit)),
    }
}

/// The product of `so_far` and `parts` as a sum of our terms, each with its share, if it is one.
fn in_our_terms(
    parts: &[Part],
    so_far: &mut Product,
    positions: &HashMap<&Product, usize>,
) -> Option<Vec<(usize, f64)>> {
    let Some((part, rest)) = parts.split_first() else { return Some(vec![(*positions.get(so_far)?, 1.0)]) };
    let mut times = |level: Option<usize>| {
        so_far.push((part.predictor, level));
        let shares = in_our_terms(rest, so_far, positions);
        so_far.pop();
        shares
    };
    let Some(values) = &part.factor else { return times(None) };
    // If we have no term for the first level, its indicator is 1 less the sum of the others.
    let first = values.first().copied().filter(|&value| value != 0.0 && times(Some(0)).is_none()).unwrap_or(0.0);
    let mut sum = Vec::new();
    for (level, value) in values.iter().enumerate().filter(|&(_, &value)| value != first) {
        sum.extend(times(Some(level))?.into_iter().map(|(term, share)| (term, share * (value - first))));
    }
    if first != 0.0 {
        sum.extend(in_our_terms(rest, so_far, positions)?.into_iter().map(|(term, share)| (term, share * first)));
    }
    Some(sum)
}
