//! Which terms of a formula are left unwritten in a pass.

use super::formula::{Formula, Term};
use super::variable::Variable;
use crate::design::indicators::{Factor, Indicators};
use crate::design::tuning::has_many_indicators;

/// The indicators among the `terms`, whose variables have these `slots`. `None` if they are few, or rows are scaled.
pub fn of(formula: &Formula, terms: &[Term], slots: &[usize], width: usize) -> Option<Indicators> {
    let blank =
        |(own, &slot): (&Variable, _)| Factor { slot, terms: vec![None; own.levels.as_ref().map_or(0, Vec::len)] };
    let mut factors: Vec<Factor> = formula.variables.iter().zip(slots).map(blank).collect();
    for (at, term) in terms.iter().enumerate() {
        if let Term::Level { variable, level } = *term {
            factors[variable].terms[level] = Some(at);
        }
    }
    // A small factor is quicker as numbers.
    factors.retain(|factor| factor.terms.iter().flatten().count() > 2);
    let count = factors.iter().flat_map(|factor| factor.terms.iter().flatten()).count();
    let pays = has_many_indicators(count, terms.len() - count + factors.len());
    (pays && !formula.has_weights()).then(|| Indicators::new(factors, width))
}
