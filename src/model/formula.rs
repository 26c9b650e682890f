//! The terms of a model, their order and their names.

use std::ops::Range;
use std::sync::Arc;

use super::components::Components;
use super::glm::GlmWeights;
use super::variable::{MAX_TERMS, Variable};
use super::written::{Origin, Piece, Product, Written};
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::{COLUMNS, COMPONENTS, EXCLUDE, FORMULA};
use crate::runtime::settings::Model;

pub const INTERCEPT_NAME: &str = "(intercept)";

/// All that is needed to make the same terms from another table.
#[derive(Clone, Default)]
pub struct Formula {
    pub intercept: bool,
    pub kind: Model,
    pub variables: Vec<Variable>,
    pub weight_column: Option<String>,
    /// In place of a column of weights, a weight for each row of this very input.
    pub row_weights: Option<Arc<[f64]>>,
    /// What takes the place of the number variables.
    pub components: Option<Components>,
    /// What makes the terms in place of `kind`.
    pub written: Option<Written>,
    pub glm: Option<GlmWeights>,
    /// The factors whose levels make the groups, and the column of costs. They make no term, and another table need
    /// not have them.
    pub group: Vec<Variable>,
    pub cost: Option<Variable>,
    /// If several factors make the groups, the level of each factor in each group.
    pub combinations: Vec<Vec<usize>>,
    /// If the rows are for a fit, they are not scaled by any weight, and end in [`FIT_COLUMNS`].
    pub for_fit: Option<ForFit>,
}

/// The columns that follow a row's terms and sides in a fit: its offset, its weight and its proxy.
pub const FIT_COLUMNS: usize = 3;

/// The proxy, if there is one, as a column or as a value for each row.
#[derive(Clone, Default)]
pub struct ForFit {
    pub proxy: Option<Variable>,
    pub proxy_values: Option<Arc<[f64]>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Intercept,
    Value {
        variable: usize,
    },
    /// A principal component, counted from 0.
    Component(usize),
    /// 1 where a factor has this level, and otherwise 0.
    Level {
        variable: usize,
        level: usize,
    },
    /// The product of two earlier terms, which are the same in a square.
    Product(usize, usize),
    /// Any other term of a written formula.
    Written {
        name: String,
        pieces: Vec<Piece>,
    },
}

impl Term {
    fn of_product(Product { name, pieces }: Product, variables: &[Variable]) -> Self {
        match pieces[..] {
            // Such a term is decoded straight into its place.
            [Piece { origin: Origin::Variable(variable), level: None }] => Self::Value { variable },
            [Piece { origin: Origin::Variable(variable), level: Some(level) }] if variables[variable].is_factor() => {
                Self::Level { variable, level }
            }
            _ => Self::Written { name, pieces },
        }
    }

    /// Whether it is a column of numbers or booleans as it stands.
    pub fn is_column(&self) -> bool {
        matches!(self, Self::Value { .. })
    }

    pub fn is_product(&self) -> bool {
        matches!(self, Self::Product(..)) || matches!(self, Self::Written { pieces, .. } if pieces.len() > 1)
    }

    /// Whether it is a number column, or is calculated from number columns in one call.
    pub fn is_measurement(&self) -> bool {
        match self {
            Self::Value { .. } | Self::Component(_) => true,
            Self::Written { pieces, .. } => {
                matches!(pieces[..], [Piece { origin: Origin::Calculated { column: 0, .. }, level: None }])
            }
            Self::Intercept | Self::Level { .. } | Self::Product(..) => false,
        }
    }
}

/// A term that comes from one variable alone, or is a principal component.
#[derive(Clone, Copy)]
struct MainEffect {
    term: usize,
    variable: usize,
    is_number: bool,
}

impl Formula {
    /// The terms in order. Past the limit, some may be left out.
    pub fn terms(&self) -> Vec<Term> {
        let mut terms = Vec::new();
        if self.intercept {
            terms.push(Term::Intercept);
        }
        if let Some(written) = &self.written {
            let products = written.terms(&self.variables, self.intercept);
            terms.extend(products.into_iter().map(|product| Term::of_product(product, &self.variables)));
            return terms;
        }
        let main_effects = self.add_main_effects(&mut terms);
        if self.kind == Model::Linear || terms.len() > MAX_TERMS + 1 {
            return terms;
        }
        for (at, first) in main_effects.iter().enumerate() {
            // No row has two levels of one factor, so their product would be 0.
            let partners =
                main_effects[at + 1..].iter().filter(|second| first.is_number || second.variable != first.variable);
            terms.extend(partners.map(|second| Term::Product(first.term, second.term)));
            if terms.len() > MAX_TERMS + 1 {
                return terms;
            }
        }
        if self.kind == Model::Quadratic {
            // A term that is 0 or 1 is its own square.
            let numbers = main_effects.iter().filter(|effect| effect.is_number);
            terms.extend(numbers.map(|effect| Term::Product(effect.term, effect.term)));
        }
        terms
    }

    /// Refuses a model of the input `name` that is past the limit.
    pub fn require_few_terms(&self, name: &str) -> Result<()> {
        let count = self.terms().len();
        if count > MAX_TERMS + usize::from(self.intercept) {
            let advice = match self.written {
                Some(_) => format!("write fewer in {FORMULA}"),
                None => format!("use fewer with {COMPONENTS}, {COLUMNS} or {EXCLUDE}"),
            };
            let problem = format!("the model has {count} terms or more and the limit is {MAX_TERMS}; {advice}");
            return Err(Error::input(name, problem));
        }
        Ok(())
    }

    fn add_main_effects(&self, terms: &mut Vec<Term>) -> Vec<MainEffect> {
        let mut main_effects = Vec::new();
        // All levels of a factor add up to a constant. If the model has one already, the first is left out.
        let mut has_constant = self.intercept;
        let first_number = self.variables.iter().position(Variable::is_number);
        for (variable, own) in self.variables.iter().enumerate() {
            let first_term = terms.len();
            let is_number = own.is_number();
            match (&own.levels, self.components.as_ref().filter(|_| is_number)) {
                (None, None) => terms.push(Term::Value { variable }),
                (None, Some(components)) if first_number == Some(variable) => {
                    terms.extend((0..components.count().min(MAX_TERMS + 1)).map(Term::Component));
                }
                (None, Some(_)) => {}
                (Some(levels), _) => {
                    let first_level = usize::from(has_constant);
                    terms.extend((first_level..levels.len()).map(|level| Term::Level { variable, level }));
                    has_constant = true;
                }
            }
            main_effects.extend((first_term..terms.len()).map(|term| MainEffect { term, variable, is_number }));
        }
        main_effects
    }

    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<String> = Vec::new();
        for term in self.terms() {
            let name = match term {
                Term::Intercept => INTERCEPT_NAME.to_owned(),
                Term::Value { variable } => self.variables[variable].name(),
                Term::Component(number) => format!("pc{}", number + 1),
                Term::Level { variable, level } => {
                    let factor = &self.variables[variable];
                    let label = factor.levels.as_ref().map_or("", |levels| &levels[level]);
                    format!("{}={label}", factor.name())
                }
                Term::Product(a, b) if a == b => format!("{}^2", names[a]),
                Term::Product(a, b) => format!("{}*{}", names[a], names[b]),
                Term::Written { name, .. } => name,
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

    pub fn factors(&self) -> impl Iterator<Item = &Variable> {
        self.variables.iter().filter(|variable| variable.is_factor())
    }

    pub fn without_proxy(&self) -> Self {
        Self { for_fit: Some(ForFit::default()), ..self.clone() }
    }

    /// The formula for another table.
    pub fn without_sides(&self) -> Self {
        Self { group: Vec::new(), cost: None, combinations: Vec::new(), row_weights: None, ..self.clone() }
    }

    /// Whether each row is scaled, so that its terms are not the values that the user would recognise.
    pub fn has_weights(&self) -> bool {
        self.weight_column.is_some() || self.row_weights.is_some() || self.glm.is_some()
    }

    /// What is read of each row: the variables, the tests of a written formula, the groups, the cost, the weight and the proxy.
    pub fn inputs(&self) -> Vec<Variable> {
        let mut inputs = self.variables.clone();
        inputs.extend(self.written.iter().flat_map(Written::tests).map(|test| test.variable.clone()));
        inputs.extend(self.group.iter().chain(&self.cost).cloned());
        inputs.extend(self.weight_column.as_deref().map(Variable::number));
        inputs.extend(self.for_fit.iter().flat_map(|own| own.proxy.clone()));
        inputs
    }

    /// Which of the [inputs](Self::inputs) make the groups. Any cost comes next.
    pub fn group_inputs(&self) -> Range<usize> {
        let first = self.variables.len() + self.written.iter().flat_map(Written::tests).count();
        first..first + self.group.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quadratic_model_squares_numbers_only_and_crosses_different_variables() {
        let levels = Some(["a", "b", "c"].map(str::to_owned).to_vec());
        let variables = vec![Variable::number("x"), Variable { levels, ..Variable::number("f") }];
        let mut formula = Formula { intercept: true, kind: Model::Quadratic, variables, ..Formula::default() };
        assert_eq!(formula.names(), ["(intercept)", "x", "f=b", "f=c", "x*f=b", "x*f=c", "x^2"]);

        formula.intercept = false;
        formula.kind = Model::Linear;
        assert_eq!(formula.names(), ["x", "f=a", "f=b", "f=c"]);
    }
}
