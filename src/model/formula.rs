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
    pub fn name(&self) -> String {
        self.element.map_or_else(|| self.column.clone(), |element| format!("{}[{element}]", self.column))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Term {
    Intercept,
    Value {
        variable: usize,
    },
    Level {
        variable: usize,
        level: usize,
    },
    /// Of two earlier terms, which are the same in a square.
    Product(usize, usize),
}

impl Formula {
    /// The terms in order. Past the limit, some may be left out.
    pub fn terms(&self) -> Vec<Term> {
        let mut terms: Vec<Term> = self.intercept.then_some(Term::Intercept).into_iter().collect();
        let (mut has_constant, mut mains) = (self.intercept, Vec::new());
        for (variable, Variable { levels, .. }) in self.variables.iter().enumerate() {
            let first = terms.len();
            match levels {
                None => terms.push(Term::Value { variable }),
                Some(levels) => {
                    terms
                        .extend((usize::from(has_constant)..levels.len()).map(|level| Term::Level { variable, level }));
                    has_constant = true;
                }
            }
            mains.extend((first..terms.len()).map(|term| (term, variable)));
        }
        if self.kind != Model::Linear && terms.len() <= MAX_TERMS {
            for (at, &(a, variable)) in mains.iter().enumerate() {
                // Two levels of one factor never meet.
                terms.extend(mains[at..].iter().filter(|other| other.1 != variable).map(|&(b, _)| Term::Product(a, b)));
            }
            let squared =
                |variable: &Variable| self.kind == Model::Quadratic && !variable.boolean && variable.levels.is_none();
            terms.extend(
                mains.iter().filter(|main| squared(&self.variables[main.1])).map(|&(a, _)| Term::Product(a, a)),
            );
        }
        terms
    }

    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<String> = Vec::new();
        for term in self.terms() {
            names.push(match term {
                Term::Intercept => "(intercept)".to_owned(),
                Term::Value { variable } => self.variables[variable].name(),
                Term::Level { variable, level } => {
                    let variable = &self.variables[variable];
                    format!("{}={}", variable.name(), variable.levels.as_ref().map_or("", |levels| &levels[level]))
                }
                Term::Product(a, b) if a == b => format!("{}^2", names[a]),
                Term::Product(a, b) => format!("{}*{}", names[a], names[b]),
            });
        }
        names
    }

    /// The variables, then the weight: what is read of each row.
    pub fn inputs(&self) -> Vec<Variable> {
        let weight = |column: &String| Variable { column: column.clone(), element: None, boolean: false, levels: None };
        self.variables.iter().cloned().chain(self.weight_column.iter().map(weight)).collect()
    }
}
