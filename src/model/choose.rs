//! Which columns the settings and the shards' types make into variables, and why the others are not.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::formula::{Formula, MAX_TERMS, Variable};
use crate::runtime::error::{Error, Result};
use crate::runtime::options::Terms;
use crate::runtime::setting::{CATEGORICAL, COLUMNS, EXCLUDE, ROW_WEIGHT};
use crate::runtime::words::listed;
use crate::source::Source;
use crate::source::table::{Column, Kind};

/// The elements of a list that can be named. A longer list is far past the limit on terms.
const MAX_ELEMENTS: usize = 100 * MAX_TERMS;

/// Each unused column or dropped term, and the reason.
pub type Ignored = BTreeMap<String, String>;

pub struct Choice {
    /// The levels of its factors are still to be found.
    pub formula: Formula,
    pub ignored: Ignored,
}

/// A column of the input, which may be of a different kind in each shard.
struct InputColumn<'a> {
    name: &'a str,
    kinds: Vec<&'a Kind>,
}

pub fn choose(source: &Source, options: &Terms) -> Result<Choice> {
    let columns = input_columns(source);
    if columns.is_empty() {
        let problem = if source.rows() == 0 { "has no rows" } else { "has no columns" };
        return Err(Error::input(&source.name, problem));
    }
    require_known_names(source, &columns, options)?;

    let mut variables = Vec::new();
    let mut ignored = Ignored::new();
    for column in &columns {
        let used_before = variables.len();
        let mut unused = Vec::new();
        for variable in column.variables(options) {
            match column.reason_to_ignore(&variable, options) {
                Some(reason) => unused.push((variable.name(), reason)),
                None => variables.push(variable),
            }
        }
        if variables.len() > used_before {
            ignored.extend(unused);
        } else if let Some((_, reason)) = unused.into_iter().next() {
            // A list that is unused as a whole is mentioned once.
            ignored.insert(column.name.to_owned(), reason);
        }
    }
    if variables.is_empty() {
        let reasons: Vec<String> = ignored.iter().map(|(name, reason)| format!("{name:?} ({reason})")).collect();
        return Err(Error::input(&source.name, format!("has no usable column: {}", listed(&reasons))));
    }
    let weight_column = options.row_weight.clone();
    let formula = Formula { intercept: options.intercept, kind: options.model, variables, weight_column };
    Ok(Choice { formula, ignored })
}

/// Whether `names` has the variable, by its own name or by that of its column.
fn is_among(variable: &Variable, names: &[String]) -> bool {
    let own_name = variable.name();
    names.iter().any(|name| *name == variable.column || *name == own_name)
}

impl InputColumn<'_> {
    /// The kind that decides the column's use. Numbers in one shard are never ignored for text in another.
    fn leading_kind(&self) -> &Kind {
        let precedence = |kind: &&Kind| match kind {
            Kind::Index(_) => 0,
            Kind::Number(_) | Kind::Boolean | Kind::MixedNumeric(_) | Kind::Vector { .. } => 1,
            Kind::Label(_) | Kind::Nested => 2,
            Kind::Empty => 3,
        };
        self.kinds.iter().copied().min_by_key(precedence).unwrap_or(&Kind::Empty)
    }

    /// The variables that the column could give: itself, or each element of its lists.
    fn variables(&self, options: &Terms) -> Vec<Variable> {
        let is_excluded = options.exclude.iter().any(|name| name == self.name);
        let elements = match *self.leading_kind() {
            Kind::Vector { len, .. } if len > 0 && !is_excluded => (0..len.min(MAX_ELEMENTS)).map(Some).collect(),
            _ => vec![None],
        };
        let boolean = self.kinds.iter().all(|kind| matches!(kind, Kind::Boolean | Kind::Empty));
        let variable = |element: Option<usize>| {
            let mut variable = Variable { element, boolean, ..Variable::number(self.name) };
            if is_among(&variable, &options.categorical) {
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
        if is_among(variable, &options.exclude) {
            return Some(format!("left out by {EXCLUDE}"));
        }
        if is_among(variable, &options.columns) || variable.is_factor() {
            return None;
        }
        if !options.columns.is_empty() {
            return Some(format!("not in {COLUMNS}"));
        }
        match self.leading_kind() {
            Kind::Label(what) => Some(format!("{what}; {CATEGORICAL} would make it a factor")),
            Kind::Index(_) => Some("the table's index".to_owned()),
            Kind::Empty | Kind::Vector { len: 0, .. } => Some("no values".to_owned()),
            Kind::Nested => Some("nested values".to_owned()),
            _ => None,
        }
    }
}

/// Each column of any shard that has rows, in the order in which they first occur.
fn input_columns(source: &Source) -> Vec<InputColumn<'_>> {
    let mut columns: Vec<InputColumn<'_>> = Vec::new();
    let mut positions = HashMap::new();
    let mut previous: Option<&Arc<[Column]>> = None;
    for shard in source.shards.iter().filter(|shard| shard.rows > 0) {
        if previous.is_some_and(|previous| Arc::ptr_eq(previous, &shard.columns)) {
            continue;
        }
        previous = Some(&shard.columns);
        for Column { name, kind } in shard.columns.iter() {
            let position = *positions.entry(name.as_str()).or_insert(columns.len());
            if position == columns.len() {
                columns.push(InputColumn { name, kinds: Vec::new() });
            }
            columns[position].kinds.push(kind);
        }
    }
    columns
}

/// Refuses a setting that names something which is neither a column nor an element of one.
fn require_known_names(source: &Source, columns: &[InputColumn<'_>], options: &Terms) -> Result<()> {
    let mut known = HashSet::new();
    for column in columns {
        known.insert(column.name.to_owned());
        known.extend(column.variables(options).iter().map(Variable::name));
    }
    let lists = [
        (COLUMNS, options.columns.as_slice()),
        (EXCLUDE, options.exclude.as_slice()),
        (CATEGORICAL, options.categorical.as_slice()),
        (ROW_WEIGHT, options.row_weight.as_slice()),
    ];
    for (setting, names) in lists {
        if let Some(unknown) = names.iter().find(|name| !known.contains(*name)) {
            let present: Vec<&str> = columns.iter().map(|column| column.name).collect();
            let present = listed(&present);
            let problem = format!("has no column {unknown:?}, which {setting} names; its columns are {present}");
            return Err(Error::input(&source.name, problem));
        }
    }
    Ok(())
}
