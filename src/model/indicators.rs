//! Which terms of a formula are left unwritten in a pass.

use super::formula::{Formula, Term};
use crate::design::indicators::{Factor, Indicators};
use crate::design::tuning::has_many_indicators;

/// The indicators among the `terms`, whose variables have these `slots`. `None` if they are few, or rows are scaled.
pub fn of(formula: &Formula, terms: &[Term], slots: &[usize], width: usize) -> Option<Indicators> {
    let mut factors = Vec::new();
    for (at, variable) in formula.variables.iter().enumerate() {
        let mut of_levels = vec![None; variable.levels.as_ref().map_or(0, Vec::len)];
        for (term, (_, level)) in
            terms.iter().enumerate().filter_map(|(term, own)| Some((term, own.level().filter(|own| own.0 == at)?)))
        {
            if let Some(known) = of_levels.get_mut(level) {
                *known = Some(term);
            }
        }
        // A small factor is quicker as numbers.
        if of_levels.iter().flatten().count() > 2 {
            factors.push(Factor { slot: slots[at], terms: of_levels });
        }
    }
    let count = factors.iter().flat_map(|factor| factor.terms.iter().flatten()).count();
    let pays = has_many_indicators(count, terms.len() - count + factors.len());
    (pays && !formula.has_weights()).then(|| Indicators::new(factors, width))
}
