//! Reads the name of a term as we, R and statsmodels write it.

use std::collections::HashMap;

use super::Product;
use crate::design::linalg;
use crate::expression::spelling_key;
use crate::io::Source;
use crate::io::table::Categories;
use crate::model::columns::{InputColumns, only_in_another_case};
use crate::model::formula::{Formula, Term};
use crate::model::written::Origin;
use crate::runtime::words::composed;

/// The calls that only say how their first argument is coded.
const WRAPPERS: [&str; 6] = ["factor(", "as.factor(", "ordered(", "relevel(", "C(", "Q("];
/// A longer name is not taken apart, since that takes a time of a power of its length.
const MAX_NAME_BYTES: usize = 400;

/// One of the predictors that a term is the product of.
pub struct Part {
    pub predictor: usize,
    /// If that is a factor, the part's value at each of its levels.
    pub factor: Option<Vec<f64>>,
}

struct Predictor {
    name: String,
    /// Empty for a number.
    levels: Vec<String>,
    is_ordered: bool,
}

/// The predictors of a model.
#[derive(Default)]
pub struct Names {
    predictors: Vec<Predictor>,
    by_key: HashMap<String, Vec<usize>>,
    /// Each of our terms as their product.
    pub terms: Vec<Product>,
}

impl Names {
    pub fn of(formula: &Formula, source: &Source) -> Self {
        let columns = InputColumns::of(source);
        let truths = || vec!["false".to_owned(), "true".to_owned()];
        let mut names = Self::default();
        for (at, variable) in formula.variables.iter().enumerate() {
            let is_relevelled = formula.written.as_ref().is_some_and(|written| written.reference_of(at).is_some());
            let is_ordered = !is_relevelled
                && columns.find(&variable.column).is_some_and(|(own, _)| own.categories == Some(Categories::Ordered));
            let levels =
                variable.levels.clone().unwrap_or_else(|| if variable.boolean { truths() } else { Vec::new() });
            names.add(Predictor { name: variable.name(), levels, is_ordered });
        }
        let calculated = formula.written.as_ref().map_or(&[][..], |written| &written.calculated);
        let mut first_of_calculated = Vec::new();
        for own in calculated {
            first_of_calculated.push(names.predictors.len());
            for column in 0..own.columns() {
                let levels = if own.is_truth() { truths() } else { Vec::new() };
                names.add(Predictor { name: own.name_of(column), levels, is_ordered: false });
            }
        }
        for term in formula.terms() {
            let mut product = match term {
                Term::Intercept => Vec::new(),
                Term::Value { variable } => vec![(variable, None)],
                Term::Level { variable, level } => vec![(variable, Some(level))],
                Term::Component(number) => vec![(names.add_number(format!("pc{}", number + 1)), None)],
                Term::Product(a, b) if a == b => {
                    let root = &names.predictors[names.terms[a][0].0].name;
                    vec![(names.add_number(format!("{root}^2")), None)]
                }
                Term::Product(a, b) => [names.terms[a].as_slice(), &names.terms[b]].concat(),
                Term::Written { pieces, .. } => {
                    let predictor_of = |origin: Origin| match origin {
                        Origin::Variable(variable) => variable,
                        Origin::Calculated { predictor, column } => first_of_calculated[predictor] + column,
                    };
                    pieces.iter().map(|piece| (predictor_of(piece.origin), piece.level)).collect()
                }
            };
            // A truth that is a term by itself is its level "true".
            for (_, level) in product.iter_mut().filter(|(own, _)| !names.predictors[*own].levels.is_empty()) {
                level.get_or_insert(1);
            }
            product.sort_unstable();
            names.terms.push(product);
        }
        names
    }

    fn add(&mut self, predictor: Predictor) -> usize {
        self.by_key.entry(key_of(&predictor.name)).or_default().push(self.predictors.len());
        self.predictors.push(predictor);
        self.predictors.len() - 1
    }

    fn add_number(&mut self, name: String) -> usize {
        self.add(Predictor { name, levels: Vec::new(), is_ordered: false })
    }

    /// The parts of the term `name`, by ascending predictor. The intercept has none.
    pub fn parse(&self, name: &str) -> Option<Vec<Part>> {
        if ["intercept", "(intercept)", "const"].contains(&name.to_lowercase().as_str()) {
            return Some(Vec::new());
        }
        let name = Some(composed(name)).filter(|name| name.len() <= MAX_NAME_BYTES)?;
        // A level that the input lacks is the last thing to suspect, since any text could be one.
        let mut parts = self.product(&name, false).or_else(|| self.product(&name, true))?;
        parts.sort_by_key(|part| part.predictor);
        Some(parts)
    }

    /// A level may have a colon or a star in it, so each of those is tried as the end of the first part.
    fn product(&self, text: &str, is_lenient: bool) -> Option<Vec<Part>> {
        let split_at = |(end, _): (usize, &str)| {
            let first = self.part(&text[..end], is_lenient)?;
            let mut parts = self.product(&text[end + 1..], is_lenient)?;
            parts.push(first);
            Some(parts)
        };
        text.match_indices([':', '*']).find_map(split_at).or_else(|| Some(vec![self.part(text, is_lenient)?]))
    }

    /// R writes a level right after its factor, so the longest start of `text` that is a predictor counts.
    fn part(&self, text: &str, is_lenient: bool) -> Option<Part> {
        let text = text.trim();
        (1..=text.len()).rev().filter(|&end| text.is_char_boundary(end)).find_map(|end| {
            let (head, tail) = text.split_at(end);
            let key = key_of(head);
            let respelled = || self.by_key.get(only_in_another_case(&key, self.by_key.keys().map(String::as_str))?);
            let candidates = self.by_key.get(&key).or_else(|| respelled().filter(|_| is_lenient))?;
            candidates.iter().find_map(|&predictor| {
                let own = &self.predictors[predictor];
                let factor = if own.levels.is_empty() {
                    tail.is_empty().then_some(None)?
                } else {
                    Some(own.coded(tail, is_lenient)?)
                };
                Some(Part { predictor, factor })
            })
        })
    }
}

impl Predictor {
    /// The function of the level that `tail`, which follows the factor's name, stands for.
    fn coded(&self, tail: &str, is_lenient: bool) -> Option<Vec<f64>> {
        let in_brackets = tail.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        let marked =
            in_brackets.and_then(|inner| inner.strip_prefix("T.")).or(in_brackets).or(tail.strip_prefix(['=', '_']));
        let position_of = |label: &str| {
            let is_truth = |level: &str| {
                level.parse::<bool>().is_ok()
                    && (level.eq_ignore_ascii_case(label) || (label.is_empty() && level == "true"))
            };
            let is_alike =
                |level: &String| is_truth(level) || level.parse::<f64>().is_ok_and(|value| label.parse() == Ok(value));
            self.levels.iter().position(|level| level == label).or_else(|| self.levels.iter().position(is_alike))
        };
        let level = position_of(tail).or_else(|| position_of(marked?));
        if let (None, Some(degree)) = (level, polynomial_degree(tail)) {
            return (self.is_ordered && degree < self.levels.len())
                .then(|| polynomial_contrast(degree, self.levels.len()));
        }
        // Sums and differences of levels are other contrasts of statsmodels, which are not known here.
        let is_contrast =
            in_brackets.is_some_and(|inner| ["S.", "H.", "D."].iter().any(|mark| inner.starts_with(mark)));
        let is_absent_level = is_lenient && !tail.is_empty() && !is_contrast;
        let values = (0..self.levels.len()).map(|own| f64::from(Some(own) == level)).collect();
        (level.is_some() || is_absent_level).then_some(values)
    }
}

/// The degree that R marks so in the terms of an ordered factor.
fn polynomial_degree(tail: &str) -> Option<usize> {
    let named = [".L", ".Q", ".C"].iter().position(|mark| *mark == tail);
    named.map(|at| at + 1).or_else(|| tail.strip_prefix('^')?.parse().ok())
}

/// The column of R's `contr.poly`: a polynomial of the level's rank, of length 1 and orthogonal to all lower ones.
fn polynomial_contrast(degree: usize, levels: usize) -> Vec<f64> {
    let mut columns = vec![vec![(levels as f64).sqrt().recip(); levels]];
    for lower in 0..degree {
        let mut next: Vec<f64> = columns[lower].iter().enumerate().map(|(rank, value)| rank as f64 * value).collect();
        for earlier in &columns {
            let along = linalg::dot(&next, earlier);
            linalg::add_scaled(&mut next, -along, earlier);
        }
        let length = linalg::length(next.iter());
        columns.push(next.into_iter().map(|value| value / length).collect());
    }
    columns.swap_remove(degree)
}

/// What to add to the message that `name` is no term.
pub fn hint(name: &str) -> &'static str {
    let is_polynomial = name.split(':').any(|part| part.ends_with(".L"));
    if is_polynomial { ", since the table declares no order for that factor; fit it as an unordered one" } else { "" }
}

/// The same for all spellings of one predictor.
fn key_of(name: &str) -> String {
    let name = name.trim();
    let inside = |function: &str| name.strip_prefix(function)?.strip_suffix(')');
    if let Some(arguments) = WRAPPERS.into_iter().find_map(inside) {
        return key_of(first_argument(arguments).trim_matches(['"', '\'']));
    }
    let plain = inside("I(").unwrap_or(name).trim_matches('`');
    let plain = plain.replace("np.", "").replace("degree = ", "").replace("degree=", "").replace("TRUE", "T");
    spelling_key(&plain).unwrap_or(plain)
}

fn first_argument(arguments: &str) -> &str {
    let mut depth = 0;
    let is_its_end = |character: char| {
        depth += i32::from(character == '(') - i32::from(character == ')');
        character == ',' && depth == 0
    };
    arguments.split(is_its_end).next().unwrap_or_default().trim()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spellings_of_one_predictor_have_one_key() {
        let alike = [
            ("log(x)", "np.log( x )"),
            ("I(w^.5)", "I(w ** 0.5)"),
            ("I(a=='p')", "I(a == \"p\")"),
            ("x^2", "I(x^2)"),
            ("arm", "C(arm, Treatment(reference='low'))"),
            ("arm", "relevel(factor(arm), ref = \"low\")"),
            ("unit price", "Q('unit price')"),
            ("dose (mg)", "`dose (mg)`"),
            ("poly(x,2,raw=T)1", "poly(x, degree = 2, raw = TRUE)1"),
        ];
        for (a, b) in alike {
            assert_eq!(key_of(a), key_of(b), "{a} and {b}");
        }
        assert_ne!(key_of("log(x)"), key_of("log2(x)"));
    }

    #[test]
    fn polynomial_contrasts_are_the_classical_ones() {
        for (degree, wholes) in [(1, [-3.0, -1.0, 1.0, 3.0]), (2, [1.0, -1.0, -1.0, 1.0]), (3, [-1.0, 3.0, -3.0, 1.0])]
        {
            let length = linalg::length(wholes.iter());
            let values = polynomial_contrast(degree, 4);
            assert!(values.iter().zip(wholes).all(|(value, whole)| (value - whole / length).abs() < 1e-14));
        }
    }
}
