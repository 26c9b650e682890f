//! Which terms the names of a focus stand for.

use super::Dataset;
use super::formula::INTERCEPT_NAME;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::FOCUS;
use crate::runtime::words::{closest, composed, listed};

impl Dataset {
    /// The terms that `names` stand for, ascending. Spaces do not matter.
    pub fn focus_terms(&self, names: &[String]) -> Result<Vec<usize>> {
        let plain = |name: &str| {
            composed(name).replace([' ', '`'], "").replace(':', "*").replace("(Intercept)", INTERCEPT_NAME)
        };
        let terms: Vec<String> = self.plan.names.iter().map(|name| plain(name)).collect();
        let terms_of = |name: &str| -> Vec<usize> {
            // The terms of a factor, a list or a spline have its name and then a level or a number. No product does.
            let is_part =
                |rest: &str| rest.starts_with(['=', '[']) || (name.ends_with(')') && rest.parse::<u32>().is_ok());
            let is_meant = |&term: &usize| {
                let is_product = self.plan.terms[term].is_product();
                terms[term].strip_prefix(name).is_some_and(|rest| rest.is_empty() || (is_part(rest) && !is_product))
            };
            (0..terms.len()).filter(is_meant).collect()
        };
        let mut focus = Vec::new();
        // The command line has cut a name such as poly(x, 2) at its comma.
        let mut pending = Vec::new();
        for name in names {
            pending.push(name.as_str());
            let found = terms_of(&plain(&pending.join(",")));
            if !found.is_empty() {
                pending.clear();
            }
            focus.extend(found);
        }
        if let Some(unknown) = pending.first() {
            let names: Vec<&str> = self.plan.names.iter().map(String::as_str).collect();
            let hint = closest(unknown, &names)
                .map_or_else(|| format!("the terms are {}", listed(&names)), |meant| format!("is it {meant:?}?"));
            return Err(Error::setting(FOCUS, format!("{unknown:?} is no term of the model; {hint}")));
        }
        focus.sort_unstable();
        focus.dedup();
        Ok(focus)
    }
}
