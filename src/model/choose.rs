//! Which columns the settings and the shards' types make into variables, and why the others are not.

use std::collections::{BTreeMap, HashSet};

use super::calculation;
use super::columns::{InputColumn, InputColumns, MAX_ELEMENTS};
use super::components::Components;
use super::formula::{Formula, Variable};
use super::written;
use crate::expression::ModelFormula;
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::options::{Options, RowList, Terms};
use crate::runtime::setting::{CATEGORICAL, COLUMNS, EXCLUDE, FORMULA, GROUP, RESPONSE, ROW_WEIGHT, Setting};
use crate::runtime::words::listed;
use crate::source::Source;
use crate::source::table::{Column, Kind, Role};

/// Each unused column or dropped term, and the reason.
pub type Ignored = BTreeMap<String, String>;

pub struct Choice {
    /// The levels of its factors are still to be found.
    pub formula: Formula,
    pub ignored: Ignored,
}

pub fn choose(source: &Source, options: &Options, monitor: &Monitor) -> Result<Choice> {
    let columns = InputColumns::of(source);
    if columns.all.is_empty() {
        let problem = if source.rows() == 0 { "has no rows" } else { "has no columns" };
        return Err(Error::input(&source.name, problem));
    }
    let options = with_names_resolved(options, &columns, monitor)?;
    let mut choice = match &options.formula {
        Some(formula) => choose_by(formula, &columns, &options)?,
        None => choose_by_flags(source, &columns, options.clone())?,
    };
    if let Some(name) = &options.group {
        let group = calculation::Column::find(&columns, name).map_err(|problem| Error::setting(GROUP, problem))?;
        choice.formula.group = Some(group.variable.as_factor());
    }
    Ok(choice)
}

fn choose_by_flags(source: &Source, columns: &InputColumns<'_>, mut options: Terms) -> Result<Choice> {
    let mut choice = choose_among(columns, &options);
    if choice.formula.variables.is_empty() && options.columns.is_empty() {
        // Beside other numbers a struct may be anything. Where there are none, it is what the table is about.
        let structs = columns.all.iter().filter(|column| column.is_struct_of_numbers());
        options.columns = structs.map(|column| column.name.to_owned()).collect();
        let of_structs = choose_among(columns, &options);
        if !of_structs.formula.variables.is_empty() {
            choice = of_structs;
        }
    }
    if choice.formula.variables.is_empty() {
        let reasons: Vec<String> = choice.ignored.iter().map(|(name, reason)| format!("{name:?} ({reason})")).collect();
        return Err(Error::input(&source.name, format!("has no usable column: {}", listed(&reasons))));
    }
    Ok(choice)
}

fn choose_by(formula: &ModelFormula, columns: &InputColumns<'_>, options: &Terms) -> Result<Choice> {
    // The dot stands for the columns that would be used without a formula, and for those of text.
    let mut with_text = options.clone();
    for column in columns.all.iter().filter(|column| column.parent.is_none()) {
        let is_text = matches!(column.leading_kind(), Kind::Label(_)) && *column.leading_kind() != Kind::DATES;
        let is_wanted = options.columns.is_empty() && options.group.as_deref() != Some(column.name);
        if is_text && (is_wanted || options.columns.iter().any(|name| name == column.name)) {
            with_text.categorical.push(column.name.to_owned());
        }
    }
    let Choice { formula: dot, mut ignored } = choose_among(columns, &with_text);
    let bound = written::for_input(formula, columns, &dot.variables, options)?;
    let formula = Formula { written: Some(bound.written), ..formula_of(bound.variables, options) };

    let inputs = formula.inputs();
    let used: HashSet<&str> = inputs.iter().map(|input| input.column.as_str()).collect();
    for unused in dot.variables.iter().filter(|variable| !used.contains(variable.column.as_str())) {
        ignored.insert(unused.column.clone(), format!("not in {FORMULA}"));
    }
    for variable in &formula.variables {
        ignored.remove(&variable.column);
        ignored.remove(&variable.name());
    }
    Ok(Choice { formula, ignored })
}

fn choose_among(columns: &InputColumns<'_>, options: &Terms) -> Choice {
    let mut variables = Vec::new();
    let mut ignored = Ignored::new();
    for column in &columns.all {
        let used_before = variables.len();
        let mut unused = Vec::new();
        for variable in column.variables(options) {
            match column.reason_to_ignore(&variable, options) {
                Some(reason) => unused.push((variable.name(), reason)),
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
    Choice { formula: formula_of(variables, options), ignored }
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
    for Column { name, kind } in columns {
        let column = InputColumn { name, kinds: vec![kind], parent: None };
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
            let mut variable = Variable { element, boolean, ..Variable::number(self.name) };
            if variable.is_among(&options.categorical) {
                variable.levels = Some(Vec::new());
            }
            variable
        };
        elements.into_iter().map(variable).collect()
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
        if variable.is_among(options.group.as_slice()) {
            return Some("the group".to_owned());
        }
        if (!options.columns.is_empty() || self.parent.is_some()) && !is_named_in(&options.columns) {
            return Some(format!("not in {COLUMNS}"));
        }
        match self.leading_kind() {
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
        if columns.find(name).is_none() && columns.find(name.trim()).is_some() {
            *name = name.trim().to_owned();
        }
        if columns.find(name).is_some() { Ok(()) } else { Err(columns.unknown(name, setting)) }
    };
    let mut terms = options.terms.clone();
    let lists = [
        (COLUMNS, terms.columns.as_mut_slice()),
        (EXCLUDE, terms.exclude.as_mut_slice()),
        (CATEGORICAL, terms.categorical.as_mut_slice()),
        (ROW_WEIGHT, terms.row_weight.as_mut_slice()),
        (GROUP, terms.group.as_mut_slice()),
    ];
    for (setting, names) in lists {
        for name in names {
            resolve(name, setting)?;
        }
    }
    // A response may be a column that the user has added to an included file, which is read later.
    let may_be_added = matches!(options.design.include, Some(RowList::File(_)));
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
        terms.response.extend(formula.responses.iter().cloned());
    }
    terms.validate()?;
    Ok(terms)
}
