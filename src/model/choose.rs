//! Which columns the settings and the shards' types make into variables, and why the others are not.

use std::collections::{BTreeMap, HashSet};

use super::columns::{Finding, Findings, InputColumn, InputColumns, MAX_ELEMENTS, unless_named};
use super::components::Components;
use super::formula::Formula;
use super::text_columns::{FREE_TEXT, Need, is_known_to_be_long};
use super::variable::Variable;
use super::{calculation, identifiers, written};
use crate::expression::{Form, ModelFormula};
use crate::io::Source;
use crate::io::table::{Column, Kind, Role};
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::options::{Options, RowList, Terms};
use crate::runtime::setting::{CATEGORICAL, COLUMNS, COST, EXCLUDE, FORMULA, GROUP, ID, RESPONSE, ROW_WEIGHT, Setting};
use crate::runtime::words::listed;

/// The names of the columns that our own results add start with this.
const OWN_PREFIX: &str = "dopt_";

/// Each unused column or dropped term, and the reason.
pub type Ignored = BTreeMap<String, String>;

pub struct Choice {
    /// The levels of its factors are still to be found.
    pub formula: Formula,
    pub ignored: Ignored,
    /// One for each factor among the formula's variables.
    pub needs: Vec<Need>,
}

/// The `findings` are what the search for levels has learnt about the columns of an earlier choice.
pub fn choose(source: &Source, options: &Options, findings: &Findings, monitor: &Monitor) -> Result<Choice> {
    let mut columns = InputColumns::of(source);
    for column in &mut columns.all {
        column.finding = findings.get(column.name).cloned();
    }
    if columns.all.is_empty() {
        let problem = if source.rows() == 0 { "has no rows" } else { "has no columns" };
        return Err(Error::input(&source.name, problem));
    }
    let options = with_names_resolved(options, &columns, monitor)?;
    let (mut formula, ignored) = match &options.formula {
        Some(formula) => choose_by(formula, &columns, &options)?,
        None => choose_by_flags(&mut columns, options.clone())?,
    };
    for name in &options.group {
        let column = calculation::Column::find(&columns, name).map_err(|problem| Error::setting(GROUP, problem))?;
        formula.group.push(column.variable.as_factor());
    }
    formula.cost = options.cost.as_ref().map(|name| columns.numbers_for(COST, name)).transpose()?;
    let needs = formula.factors().map(|factor| need_for(factor, &columns, &options)).collect();
    Ok(Choice { formula, ignored, needs })
}

fn need_for(factor: &Variable, columns: &InputColumns<'_>, options: &Terms) -> Need {
    let is_this = |name: &str| columns.spelling_of(name) == Some(factor.name());
    let mut predictors = options.formula.iter().flat_map(ModelFormula::predictors);
    let is_asked_for = factor.is_among(&options.categorical)
        || predictors.any(|own| matches!(&own.form, Form::Factor(name, _) if is_this(name)));
    let is_declared = columns.find(&factor.column).is_some_and(|(column, _)| column.categories.is_some());
    Need {
        is_optional: !is_asked_for && options.formula.is_none() && options.columns.is_empty(),
        is_plain_text: !is_asked_for && !is_declared,
    }
}

fn choose_by_flags(columns: &mut InputColumns<'_>, mut options: Terms) -> Result<(Formula, Ignored)> {
    if options.columns.is_empty() && !options.takes_coordinates {
        let source = columns.source;
        for column in &mut columns.all {
            let reason = match *column.leading_kind() {
                Kind::Number(_) => identifiers::by_values(source, column.name).map(unless_named),
                Kind::TEXT => is_known_to_be_long(source, column.name).then(|| FREE_TEXT.to_owned()),
                _ => None,
            };
            column.finding = reason.map(Finding::NoTerm).or(column.finding.take());
        }
    }
    let (mut variables, mut ignored) = choose_among(columns, &options);
    if variables.iter().all(Variable::is_factor) && options.columns.is_empty() {
        // Beside other numbers a struct may be anything. Where there are none, it is what the table is about.
        let structs = columns.all.iter().filter(|column| column.is_struct_of_numbers());
        options.columns = structs.map(|column| column.name.to_owned()).collect();
        let of_structs = choose_among(columns, &options);
        if of_structs.0.iter().any(|member| !member.is_factor()) {
            (variables, ignored) = of_structs;
        }
    }
    if variables.is_empty() {
        let reasons: Vec<String> = ignored.iter().map(|(name, reason)| format!("{name:?} ({reason})")).collect();
        return Err(Error::input(&columns.source.name, format!("has no usable column: {}", listed(&reasons))));
    }
    Ok((formula_of(variables, &options), ignored))
}

fn choose_by(formula: &ModelFormula, columns: &InputColumns<'_>, options: &Terms) -> Result<(Formula, Ignored)> {
    let (dot, mut ignored) = choose_among(columns, options);
    let bound = written::for_input(formula, columns, &dot, options)?;
    let formula = Formula { written: Some(bound.written), ..formula_of(bound.variables, options) };

    let inputs = formula.inputs();
    let used: HashSet<&str> = inputs.iter().map(|input| input.column.as_str()).collect();
    for unused in dot.iter().filter(|variable| !used.contains(variable.column.as_str())) {
        ignored.insert(unused.column.clone(), format!("not in {FORMULA}"));
    }
    for variable in &formula.variables {
        ignored.remove(&variable.column);
        ignored.remove(&variable.name());
    }
    Ok((formula, ignored))
}

/// The variables of a run without a formula, or those that the dot of a formula stands for.
fn choose_among(columns: &InputColumns<'_>, options: &Terms) -> (Vec<Variable>, Ignored) {
    let mut variables = Vec::new();
    let mut ignored = Ignored::new();
    for column in &columns.all {
        let used_before = variables.len();
        let mut unused = Vec::new();
        for variable in column.variables(options) {
            match column.reason_to_ignore(&variable, options) {
                Some(reason) => unused.push((variable.name(), reason)),
                None if column.is_factor(columns, options) => variables.push(variable.as_factor()),
                None => variables.push(variable),
            }
        }
        let is_used = variables.len() > used_before;
        // A list or a struct that is unused as a whole is mentioned once.
        match column.parent {
            Some(parent) if is_used => drop(ignored.remove(parent)),
            Some(parent) if !options.columns.iter().any(|name| name == parent) => {}
            _ if is_used => ignored.extend(unused),
            _ => ignored.extend(unused.into_iter().next().map(|(_, reason)| (column.name.to_owned(), reason))),
        }
    }
    (variables, ignored)
}

/// Refuses the shard `name` if these of its `columns` alone would give too many terms.
pub fn require_few_columns(name: &str, columns: &[Column], options: &Options) -> Result<()> {
    if options.terms.formula.is_some() {
        return Ok(());
    }
    let mut terms = options.terms.clone();
    for names in [&mut terms.exclude, &mut terms.response, &mut terms.categorical] {
        names.extend(names.clone().iter().map(|name| name.trim().to_owned()));
    }
    let mut variables = Vec::new();
    for column in columns.iter().filter(|column| !matches!(column.kind, Kind::Label(_))) {
        let column = InputColumn::new(column, None);
        let is_used = |variable: &Variable| column.reason_to_ignore(variable, &terms).is_none();
        variables.extend(column.variables(&terms).into_iter().filter(is_used));
    }
    formula_of(variables, &terms).require_few_terms(name)
}

fn formula_of(variables: Vec<Variable>, options: &Terms) -> Formula {
    Formula {
        intercept: options.intercept,
        kind: options.model,
        variables,
        weight_column: options.row_weight.clone(),
        row_weights: options.row_weights.clone(),
        components: options.components.map(Components::unknown),
        ..Formula::default()
    }
}

impl InputColumn<'_> {
    /// The variables that the column could give: itself, or each element of its lists.
    fn variables(&self, options: &Terms) -> Vec<Variable> {
        let is_excluded = options.exclude.iter().chain(&options.response).any(|name| name == self.name);
        let elements = match *self.leading_kind() {
            Kind::Vector { len, .. } if len > 0 && !is_excluded => (0..len.min(MAX_ELEMENTS)).map(Some).collect(),
            _ => vec![None],
        };
        let boolean = self.kinds.iter().all(|kind| matches!(kind, Kind::Boolean | Kind::Empty));
        let variable = |element: Option<usize>| {
            let variable = Variable { element, boolean, ..Variable::number(self.name) };
            if variable.is_among(&options.categorical) { variable.as_factor() } else { variable }
        };
        elements.into_iter().map(variable).collect()
    }

    /// Whether its type makes it a factor, if it is used.
    fn is_factor(&self, columns: &InputColumns<'_>, options: &Terms) -> bool {
        match self.leading_kind().content() {
            &Kind::DATES => columns.of_labels(self).is_factor,
            Kind::Label(_) => true,
            _ => self.categories.is_some() && !options.takes_coordinates,
        }
    }

    fn reason_to_ignore(&self, variable: &Variable, options: &Terms) -> Option<String> {
        if options.row_weight.as_deref() == Some(self.name) {
            return Some("the row weight".to_owned());
        }
        let is_named_in =
            |names: &[String]| variable.is_among(names) || names.iter().any(|name| Some(name.as_str()) == self.parent);
        if is_named_in(&options.response) {
            return Some("a response".to_owned());
        }
        if is_named_in(&options.exclude) {
            return Some(format!("left out by {EXCLUDE}"));
        }
        let is_struct = matches!(self.leading_kind(), Kind::Struct(_));
        if (variable.is_among(&options.columns) && !is_struct) || variable.is_factor() {
            return None;
        }
        if variable.is_among(&options.group) {
            return Some("the group".to_owned());
        }
        if variable.is_among(options.cost.as_slice()) {
            return Some("the cost".to_owned());
        }
        if variable.is_among(options.id.as_slice()) {
            return Some(format!("the key of {ID}"));
        }
        if (!options.columns.is_empty() || self.parent.is_some()) && !is_named_in(&options.columns) {
            return Some(format!("not in {COLUMNS}"));
        }
        if let Some(Finding::NoTerm(reason)) = &self.finding {
            return Some(reason.clone());
        }
        // As in R, the dot of a formula stands for identifiers too.
        let is_default_model = options.formula.is_none() && !options.takes_coordinates;
        let takes_labels = self.parent.is_none() && (is_default_model || options.formula.is_some());
        match self.leading_kind() {
            _ if self.name.starts_with(OWN_PREFIX) && !options.takes_coordinates => {
                Some(unless_named("a column of our results"))
            }
            Kind::Number(_) | Kind::MixedNumeric(_) | Kind::Label(_)
                if is_default_model && self.parent.is_none() && identifiers::is_named_as_identifier(self.name) =>
            {
                Some(unless_named(identifiers::IDENTIFIER))
            }
            &Kind::TEXT if takes_labels => None,
            Kind::Label(_) if takes_labels && self.categories.is_some() => None,
            &Kind::DATES => Some(unless_named("dates or times")),
            Kind::Label(what) => Some(format!("{what}; {CATEGORICAL} would make it a factor")),
            Kind::OnRequest(Role::Index, _) => Some("the table's index".to_owned()),
            Kind::OnRequest(Role::Partition, _) => {
                Some(format!("a partition key; {COLUMNS} or {CATEGORICAL} would use it"))
            }
            Kind::Empty | Kind::Vector { len: 0, .. } => Some("no values".to_owned()),
            Kind::Struct(_) if self.is_struct_of_numbers() => Some(format!("nested values; {COLUMNS} would use them")),
            Kind::Struct(_) | Kind::Nested => Some("nested values".to_owned()),
            _ => None,
        }
    }
}

/// The options for terms, with each name as the input spells it. A name that the input lacks is refused.
fn with_names_resolved(options: &Options, columns: &InputColumns<'_>, monitor: &Monitor) -> Result<Terms> {
    let resolve = |name: &mut String, setting: Setting| {
        // A space after a comma is no part of a name, unless a column really starts with one.
        let spelling = columns.spelling_of(name).or_else(|| columns.spelling_of(name.trim()));
        *name = spelling.ok_or_else(|| columns.unknown(name, setting))?;
        Ok(())
    };
    let mut terms = options.terms.clone();
    terms.group = group_columns(&terms, columns);
    let lists = [
        (COLUMNS, terms.columns.as_mut_slice()),
        (EXCLUDE, terms.exclude.as_mut_slice()),
        (CATEGORICAL, terms.categorical.as_mut_slice()),
        (ROW_WEIGHT, terms.row_weight.as_mut_slice()),
        (GROUP, terms.group.as_mut_slice()),
        (COST, terms.cost.as_mut_slice()),
        (ID, terms.id.as_mut_slice()),
    ];
    for (setting, names) in lists {
        for name in names {
            resolve(name, setting)?;
        }
    }
    // A response may be a column of an earlier round or of the labels, which are read later.
    let has_earlier_file = matches!(options.design.earlier_rows(), Some((RowList::Table(_), _)));
    let may_be_added = has_earlier_file || options.results.labels.is_some();
    for name in &mut terms.response {
        let resolved = resolve(name, RESPONSE);
        if !may_be_added {
            resolved?;
        }
    }
    if let Some(formula) = &options.terms.formula {
        for name in formula.responses.iter().filter(|name| columns.find(name).is_none() && !may_be_added) {
            // A pool of rows to label may well lack the response. But a dot would make a term of a mistyped one.
            if formula.has_dot {
                return Err(columns.unknown(name, FORMULA));
            }
            monitor.warn(format!("the input has no column {name:?}, which {FORMULA} names as a response"));
        }
        terms.response.extend(formula.responses.iter().map(|name| columns.spelling_of(name).unwrap_or(name.clone())));
    }
    terms.validate()?;
    Ok(terms)
}

/// The columns of the groups. A list such as `a,b` is one name if the input has a column of that name.
pub fn group_columns(terms: &Terms, columns: &InputColumns<'_>) -> Vec<String> {
    let whole = columns.spelling_of(&terms.group.join(",")).filter(|_| terms.group.len() > 1);
    whole.map_or_else(|| terms.group.clone(), |name| vec![name])
}
