//! What a term is made from.

use serde::{Deserialize, Serialize};

use crate::io::table::MAX_EXACT_WHOLE;

/// The most terms that a model may have beside its intercept, before any is dropped. A solve takes a time of about their cube.
pub const MAX_TERMS: usize = 2048;

/// A column, or one element of a list column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    pub column: String,
    pub element: Option<usize>,
    pub boolean: bool,
    /// The levels of a factor, in order.
    pub levels: Option<Vec<String>>,
}

impl Variable {
    /// A column of single numbers.
    pub fn number(column: &str) -> Self {
        Self { column: column.to_owned(), element: None, boolean: false, levels: None }
    }

    pub fn name(&self) -> String {
        match self.element {
            Some(element) => format!("{}[{element}]", self.column),
            None => self.column.clone(),
        }
    }

    /// The same column as a factor, whose levels are still to be found.
    pub fn as_factor(&self) -> Self {
        Self { levels: Some(Vec::new()), ..self.as_number() }
    }

    pub fn as_number(&self) -> Self {
        Self { column: self.column.clone(), element: self.element, boolean: self.boolean, levels: None }
    }

    /// Whether `names` has it, by its own name or by that of its column.
    pub fn is_among(&self, names: &[String]) -> bool {
        let own_name = self.name();
        names.iter().any(|name| *name == self.column || *name == own_name)
    }

    pub fn is_factor(&self) -> bool {
        self.levels.is_some()
    }

    /// Whether some level is a number that a double could not tell from its neighbours.
    pub fn has_long_levels(&self) -> bool {
        self.levels.iter().flatten().any(|level| is_long_number(level))
    }

    /// Whether it is neither a factor nor a boolean.
    pub fn is_number(&self) -> bool {
        !self.is_factor() && !self.boolean
    }
}

pub fn is_long_number(label: &str) -> bool {
    label.parse::<f64>().is_ok_and(|value| value.is_finite() && value.abs() >= MAX_EXACT_WHOLE)
}
