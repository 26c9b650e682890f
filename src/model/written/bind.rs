//! Finds the columns that a formula names, and compiles its calculations.

use std::collections::HashSet;

use super::{Calculated, Origin, Scales, Shape, Written};
use crate::expression::{Abbreviations, DOT, Fault, Form, ModelFormula, Predictor, constant_named};
use crate::model::calculation::{self, Column, Content, Lookup};
use crate::model::columns::{InputColumns, only_in_another_case};
use crate::model::variable::Variable;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::Terms;
use crate::runtime::setting::{EXCLUDE, FORMULA};

/// A formula, and the variables that it reads. The levels of its factors are still to be found.
pub struct Bound {
    pub written: Written,
    pub variables: Vec<Variable>,
}

/// Binds `formula` to the input's `columns`. Its `.` stands for the variables in `dot`.
pub fn for_input(
    formula: &ModelFormula,
    columns: &InputColumns<'_>,
    dot: &[Variable],
    options: &Terms,
) -> Result<Bound> {
    let mut abbreviations = Abbreviations::new();
    for Predictor { name, .. } in formula.predictors().into_iter().filter(|own| matches!(own.form, Form::Column)) {
        let respelled = || columns.spelling_of(name).filter(|own| own != name).map(|own| vec![own]);
        let members = if name == DOT {
            Some(dot.iter().map(Variable::name).collect())
        } else {
            columns.members_of(name).or_else(respelled)
        };
        abbreviations.extend(members.map(|members| (name.to_owned(), members)));
    }
    let lookup = |name: &str| {
        let mut column = Column::find(columns, name)?;
        let is_among = |names: &[String]| column.variable.is_among(names);
        if is_among(&options.response) {
            return Err(format!("{name} is a response, and so cannot be in a term"));
        }
        if is_among(&options.exclude) {
            return Err(format!("{name} is left out by {EXCLUDE}"));
        }
        if is_among(&options.categorical) {
            column.content = Content::Text;
            column.is_factor = true;
        } else if column.content == Content::Singles {
            // As in R, a calculation sees the double that the value becomes.
            column.content = Content::Doubles;
        }
        Ok(column)
    };
    let refusal = |fault: Fault| Error::setting(FORMULA, fault.describe(&formula.text));
    let bound = bind(formula, abbreviations, &lookup).map_err(refusal)?;
    let expansion = &bound.written.expansion;
    // A mistyped name may be one that is only removed, and would leave the column that was meant among the terms.
    for Predictor { name, at, .. } in expansion.predictors.iter().filter(|own| matches!(own.form, Form::Column)) {
        columns.require(name).map_err(|problem| refusal(Fault::new(*at, problem)))?;
    }
    if let Some(lost) = expansion.lost_powers.iter().find(|lost| bound.is_number(lost.predictor)) {
        let name = &expansion.predictors[lost.predictor].name;
        let problem =
            format!("in a formula, {name} times itself is just {name}; write the power as I({name}^{})", lost.exponent);
        return Err(refusal(Fault::new(lost.at, problem)));
    }
    Ok(bound)
}

impl Bound {
    fn is_number(&self, predictor: usize) -> bool {
        match self.written.origins[predictor] {
            Some(Origin::Variable(at)) => self.variables[at].is_number(),
            Some(Origin::Calculated { predictor, .. }) => !self.written.calculated[predictor].calculation.is_condition,
            None => false,
        }
    }
}

/// Binds the formula of an earlier run again, unless it does not give the `variables` that it gave then.
pub fn for_variables(
    formula: &ModelFormula,
    abbreviations: Abbreviations,
    scales: &Scales,
    variables: &[Variable],
) -> Option<Written> {
    let names: Vec<String> = variables.iter().map(Variable::name).chain(scales.keys().cloned()).collect();
    let is_made_a_factor = |name: &str| {
        formula.predictors().iter().any(|own| matches!(&own.form, Form::Factor(column, _) if column == name))
    };
    let lookup = |typed: &str| {
        if constant_named(typed).is_some() && !names.iter().any(|name| name.eq_ignore_ascii_case(typed)) {
            return Err(String::new());
        }
        let respelled = || only_in_another_case(typed, names.iter().map(String::as_str));
        let name = if names.iter().any(|name| name == typed) { typed } else { respelled().unwrap_or(typed) };
        let named = || variables.iter().filter(|variable| variable.name() == name);
        let variable = named().next().map_or_else(|| Variable::number(name), Variable::as_number);
        let content = if variable.boolean { Content::Booleans } else { Content::Either };
        // A column may be both a number and a factor, as in x + factor(x).
        let is_factor =
            named().all(Variable::is_factor) || (named().any(Variable::is_factor) && !is_made_a_factor(typed));
        Ok(Column { variable, content, scale: scales.get(name).cloned().unwrap_or_default(), is_factor })
    };
    let bound = bind(formula, abbreviations, &lookup).ok()?;
    let without_levels =
        |variable: &Variable| if variable.is_factor() { variable.as_factor() } else { variable.clone() };
    bound.variables.into_iter().eq(variables.iter().map(without_levels)).then_some(bound.written)
}

fn bind(formula: &ModelFormula, abbreviations: Abbreviations, lookup: Lookup<'_>) -> Result<Bound, Fault> {
    let expansion = formula.expand(&abbreviations)?;
    let used: HashSet<usize> = expansion.interactions.iter().flatten().copied().collect();
    let mut binder = Binder { lookup, variables: Vec::new(), calculated: Vec::new() };
    let mut origins = Vec::new();
    for (at, predictor) in expansion.predictors.iter().enumerate() {
        origins.push(if used.contains(&at) { Some(binder.origin_of(predictor)?) } else { None });
    }
    let first_offset = binder.calculated.len();
    for offset in &formula.offsets {
        binder.origin_of(offset)?;
    }
    let Binder { variables, calculated, .. } = binder;
    let text = formula.text.clone();
    let written = Written { text, abbreviations, calculated, first_offset, expansion: expansion.into(), origins };
    if variables.is_empty() && written.tests().next().is_none() {
        return Err(Fault::new(0, "no term uses a column"));
    }
    Ok(Bound { written, variables })
}

struct Binder<'a> {
    lookup: Lookup<'a>,
    variables: Vec<Variable>,
    calculated: Vec<Calculated>,
}

impl Binder<'_> {
    fn origin_of(&mut self, predictor: &Predictor) -> Result<Origin, Fault> {
        let find = |name: &str| (self.lookup)(name).map_err(|problem| Fault::new(predictor.at, problem));
        let variable = match &predictor.form {
            Form::Column => {
                let Column { variable, is_factor, .. } = find(&predictor.name)?;
                if is_factor { variable.as_factor() } else { variable }
            }
            Form::Factor(name, _) => find(name)?.variable.as_factor(),
            Form::Calculation(nodes, transform) => {
                let calculation = calculation::compile_number(nodes, self.lookup)?;
                for number in calculation.inputs.iter().filter(|input| !input.variable.is_factor()) {
                    self.add(number.variable.clone());
                }
                let name = predictor.name.clone();
                self.calculated.push(Calculated { name, calculation, shape: Shape::of(transform) });
                return Ok(Origin::Calculated { predictor: self.calculated.len() - 1, column: 0 });
            }
        };
        Ok(Origin::Variable(self.add(variable)))
    }

    /// Adds `variable` unless it is known, and returns its position.
    fn add(&mut self, variable: Variable) -> usize {
        self.variables.iter().position(|known| *known == variable).unwrap_or_else(|| {
            self.variables.push(variable);
            self.variables.len() - 1
        })
    }
}
