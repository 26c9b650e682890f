//! The terms of a formula that the user has written. They are the columns of R's `model.matrix`.
//!
//! `bind` finds the columns that it names. Each term is then a product of *pieces*, one from each predictor of an
//! interaction. `knots` finds what depends on the rows, and `workings` fills a batch.

mod bind;
pub mod knots;
pub mod polynomial;
mod quantiles;
mod spline;
mod workings;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use self::bind::{for_input, for_variables};
use self::polynomial::Recurrence;
use self::spline::Spline;
pub use self::workings::Workings;
use super::calculation::{self, Calculation, Scale};
use super::variable::{MAX_TERMS, Variable};
use crate::expression::{Abbreviations, Expansion, Form, Reference, Rules, Transform};

/// The scale of each column that a formula compares with quoted text.
pub type Scales = BTreeMap<String, Scale>;

#[derive(Clone)]
pub struct Written {
    pub text: String,
    pub abbreviations: Abbreviations,
    pub calculated: Vec<Calculated>,
    /// The calculated predictors from this one on are offsets.
    pub first_offset: usize,

    expansion: Arc<Expansion>,
    /// The first column of each predictor of the expansion, unless it was removed.
    origins: Vec<Option<Origin>>,
}

/// A predictor that is worked out from columns.
#[derive(Clone)]
pub struct Calculated {
    pub name: String,
    pub calculation: Calculation,

    pub shape: Shape,
}

/// What is made of the result of a calculation.
#[derive(Clone)]
pub enum Shape {
    Itself,
    Powers {
        degree: usize,
    },
    Orthogonal(Recurrence),
    /// What the formula does not give is `None` until it is found.
    Scaled {
        center: Option<f64>,
        spread: Option<f64>,
    },
    Spline(Spline),
}

impl Shape {
    fn of(transform: &Transform) -> Self {
        match *transform {
            Transform::None | Transform::Offset => Self::Itself,
            Transform::Polynomial { degree, is_raw: true } => Self::Powers { degree },
            Transform::Polynomial { degree, is_raw: false } => Self::Orthogonal(Recurrence::unknown(degree)),
            Transform::Scale { center, spread } => Self::Scaled { center, spread },
            Transform::Spline(ref call) => Self::Spline(Spline::unknown(call.clone())),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Piece {
    pub origin: Origin,
    /// If set, the piece is 1 where its origin has this code, and otherwise 0.
    pub level: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Variable(usize),
    /// One of the columns that a calculated predictor has.
    Calculated {
        predictor: usize,
        column: usize,
    },
}

/// A term, or one piece of it.
#[derive(Clone, Default)]
pub struct Product {
    pub name: String,
    pub pieces: Vec<Piece>,
}

impl Calculated {
    pub fn name_of(&self, column: usize) -> String {
        if self.columns() == 1 { self.name.clone() } else { format!("{}{}", self.name, column + 1) }
    }

    pub fn is_truth(&self) -> bool {
        self.calculation.is_condition && matches!(self.shape, Shape::Itself)
    }

    pub fn columns(&self) -> usize {
        match &self.shape {
            Shape::Itself | Shape::Scaled { .. } => 1,
            Shape::Spline(spline) => spline.columns(),
            Shape::Powers { degree } => *degree,
            Shape::Orthogonal(recurrence) => recurrence.degree(),
        }
    }
}

impl Written {
    /// The terms but for the intercept, in order. Past the limit, some may be left out.
    pub fn terms(&self, variables: &[Variable], has_intercept: bool) -> Vec<Product> {
        let mut terms = Vec::new();
        let mut has_constant = has_intercept;
        for (at, interaction) in self.expansion.interactions.iter().enumerate() {
            let mut products = vec![Product::default()];
            for &predictor in interaction {
                let (mut pieces, are_levels) = self.columns_of(predictor, variables);
                let has_margin = are_levels && self.expansion.has_margin(at, predictor);
                // Without an intercept, the first factor keeps all its levels and so stands for one.
                if has_margin && has_constant && !pieces.is_empty() {
                    pieces.remove(0);
                }
                has_constant |= if self.expansion.rules == Rules::OfR { are_levels } else { has_margin };
                let all_pairs = pieces.iter().flat_map(|piece| products.iter().map(|product| product.times(piece)));
                products = all_pairs.take(MAX_TERMS + 1).collect();
            }
            terms.extend(products);
            if terms.len() > MAX_TERMS {
                break;
            }
        }
        terms
    }

    /// The columns of a `predictor`, and whether they are levels, which add up to 1 in every row.
    fn columns_of(&self, predictor: usize, variables: &[Variable]) -> (Vec<Product>, bool) {
        let name = &self.expansion.predictors[predictor].name;
        let (origin, is_truth) = match self.origins[predictor] {
            None => return (Vec::new(), false),
            Some(origin @ Origin::Variable(at)) => {
                let variable = &variables[at];
                if let Some(levels) = &variable.levels {
                    let piece =
                        |(level, label)| Product::of(format!("{}={label}", variable.name()), origin, Some(level));
                    return (levels.iter().enumerate().map(piece).collect(), true);
                }
                (origin, variable.boolean)
            }
            Some(Origin::Calculated { predictor: at, .. }) => {
                let calculated = &self.calculated[at];
                let origin = |column: usize| Origin::Calculated { predictor: at, column };
                if calculated.columns() != 1 {
                    let piece = |column: usize| Product::of(calculated.name_of(column), origin(column), None);
                    return ((0..calculated.columns()).map(piece).collect(), false);
                }
                (origin(0), calculated.is_truth())
            }
        };
        // A truth is a factor with two levels.
        let falsehood = is_truth.then(|| Product::of(format!("{name}=false"), origin, Some(0)));
        (falsehood.into_iter().chain([Product::of(name.clone(), origin, None)]).collect(), is_truth)
    }

    /// The level that the formula wants first in its `variable`-th.
    pub fn reference_of(&self, variable: usize) -> Option<&Reference> {
        self.expansion.predictors.iter().zip(&self.origins).find_map(|(own, origin)| match &own.form {
            Form::Factor(_, reference) if *origin == Some(Origin::Variable(variable)) => reference.as_ref(),
            _ => None,
        })
    }

    pub fn offsets(&self) -> &[Calculated] {
        &self.calculated[self.first_offset..]
    }

    /// The columns of text that calculations compare with something, in order.
    pub fn tests(&self) -> impl Iterator<Item = &calculation::Input> {
        self.calculated.iter().flat_map(|own| &own.calculation.inputs).filter(|input| input.variable.is_factor())
    }

    pub fn scales(&self) -> Scales {
        self.tests().map(|test| (test.variable.name(), test.scale.clone())).collect()
    }

    /// The orthogonal polynomials, in the order in which they are written.
    pub fn recurrences(&self) -> impl Iterator<Item = &Recurrence> {
        self.calculated.iter().filter_map(|calculated| match &calculated.shape {
            Shape::Orthogonal(recurrence) => Some(recurrence),
            _ => None,
        })
    }

    pub fn recurrences_mut(&mut self) -> impl Iterator<Item = &mut Recurrence> {
        self.calculated.iter_mut().filter_map(|calculated| match &mut calculated.shape {
            Shape::Orthogonal(recurrence) => Some(recurrence),
            _ => None,
        })
    }
}

impl Product {
    fn of(name: String, origin: Origin, level: Option<usize>) -> Self {
        Self { name, pieces: vec![Piece { origin, level }] }
    }

    fn times(&self, other: &Self) -> Self {
        let name = if self.pieces.is_empty() { other.name.clone() } else { format!("{}*{}", self.name, other.name) };
        Self { name, pieces: [self.pieces.as_slice(), &other.pieces].concat() }
    }
}
