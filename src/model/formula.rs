//! The terms of a model, their order and their names.

use crate::runtime::settings::Model;

/// The most terms that a model may have, before any is dropped. The master grows with their fourth power.
pub const MAX_TERMS: usize = 200;

/// All that is needed to make the same terms from another table.
#[derive(Clone, Debug, PartialEq)]
pub struct Formula {
    pub intercept: bool,
    pub kind: Model,
    pub variables: Vec<Variable>,
    pub weight_column: Option<String>,
}

/// A column, or one element of a list column.
#[derive(Clone, Debug, PartialEq)]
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

    pub fn is_factor(&self) -> bool {
        self.levels.is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Term {
    Intercept,
    Value {
        variable: usize,
    },
    /// 1 where a factor has this level, and otherwise 0.
    Level {
        variable: usize,
        level: usize,
    },
    /// The product of two earlier terms, which are the same in a square.
    Product(usize, usize),
}

/// A term that comes from one variable alone.
#[derive(Clone, Copy)]
struct MainEffect {
    term: usize,
    variable: usize,
}

impl Formula {
    /// The terms in order. Past the limit, some may be left out.
    pub fn terms(&self) -> Vec<Term> {
        let mut terms = Vec::new();
        if self.intercept {
            terms.push(Term::Intercept);
        }
        let main_effects = self.add_main_effects(&mut terms);
        if self.kind == Model::Linear || terms.len() > MAX_TERMS {
            return terms;
        }
        for (at, first) in main_effects.iter().enumerate() {
            // No row has two levels of one factor, so their product would be 0.
            let partners = main_effects[at..].iter().filter(|second| second.variable != first.variable);
            terms.extend(partners.map(|second| Term::Product(first.term, second.term)));
        }
        if self.kind == Model::Quadratic {
            for MainEffect { term, variable } in main_effects {
                let is_own_square = self.variables[variable].boolean || self.variables[variable].is_factor();
                if !is_own_square {
                    terms.push(Term::Product(term, term));
                }
            }
        }
        terms
    }

    fn add_main_effects(&self, terms: &mut Vec<Term>) -> Vec<MainEffect> {
        let mut main_effects = Vec::new();
        // All levels of a factor add up to a constant. If the model has one already, the first is left out.
        let mut has_constant = self.intercept;
        for (variable, Variable { levels, .. }) in self.variables.iter().enumerate() {
            let first_term = terms.len();
            match levels {
                None => terms.push(Term::Value { variable }),
                Some(levels) => {
                    let first_level = usize::from(has_constant);
                    terms.extend((first_level..levels.len()).map(|level| Term::Level { variable, level }));
                    has_constant = true;
                }
            }
            main_effects.extend((first_term..terms.len()).map(|term| MainEffect { term, variable }));
        }
        main_effects
    }

    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<String> = Vec::new();
        for term in self.terms() {
            let name = match term {
                Term::Intercept => "(intercept)".to_owned(),
                Term::Value { variable } => self.variables[variable].name(),
                Term::Level { variable, level } => {
                    let factor = &self.variables[variable];
                    let label = factor.levels.as_ref().map_or("", |levels| &levels[level]);
                    format!("{}={label}", factor.name())
                }
                Term::Product(a, b) if a == b => format!("{}^2", names[a]),
                Term::Product(a, b) => format!("{}*{}", names[a], names[b]),
            };
            names.push(name);
        }
        names
    }

    /// The names of the columns that the terms are made of.
    pub fn columns(&self) -> Vec<String> {
        let mut columns: Vec<String> = self.inputs().into_iter().map(|input| input.column).collect();
        columns.dedup();
        columns
    }

    /// What is read of each row: the variables, then the weight.
    pub fn inputs(&self) -> Vec<Variable> {
        let mut inputs = self.variables.clone();
        inputs.extend(self.weight_column.as_deref().map(Variable::number));
        inputs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quadratic_model_squares_numbers_only_and_crosses_different_variables() {
        let levels = Some(["a", "b", "c"].map(str::to_owned).to_vec());
        let variables = vec![Variable::number("x"), Variable { levels, ..Variable::number("f") }];
        let mut formula = Formula { intercept: true, kind: Model::Quadratic, variables, weight_column: None };
        assert_eq!(formula.names(), ["(intercept)", "x", "f=b", "f=c", "x*f=b", "x*f=c", "x^2"]);

        formula.intercept = false;
        formula.kind = Model::Linear;
        assert_eq!(formula.names(), ["x", "f=a", "f=b", "f=c"]);
    }
}
