//! The input's columns as the user names them: across all shards, and with help for a mistyped name.

use std::collections::HashMap;
use std::sync::Arc;

use super::calculation::{self, Content, DATE_ADVICE, Scale, Time};
use super::first_values;
use super::variable::{MAX_TERMS, Variable};
use crate::io::table::{Categories, Column, Kind, rounding};
use crate::io::{Source, is_date};
use crate::runtime::error::{Error, Result, require};
use crate::runtime::setting::{COLUMNS, Setting};
use crate::runtime::words::{closest, composed, listed};

/// The elements of a list that can be named. A longer list is far past the limit on terms.
pub const MAX_ELEMENTS: usize = 10 * MAX_TERMS;

const TEXT_AS_NUMBERS: &Kind = &Kind::Number(rounding::TEXT);

/// What its values have shown of a column, which its type did not tell.
#[derive(Clone, Debug, PartialEq)]
pub enum Finding {
    /// It is text that holds numbers.
    Numbers,
    /// It makes no term unless it is named, for this reason.
    NoTerm(String),
}

pub type Findings = HashMap<String, Finding>;

/// A column of the input, which may be of a different kind in each shard.
pub struct InputColumn<'a> {
    pub name: &'a str,
    pub kinds: Vec<&'a Kind>,
    /// The struct that it is a member of.
    pub parent: Option<&'a str>,
    /// What the first shard that calls it categorical says.
    pub categories: Option<Categories>,
    pub finding: Option<Finding>,
}

impl<'a> InputColumn<'a> {
    pub fn new(column: &'a Column, parent: Option<&'a str>) -> Self {
        Self { name: &column.name, kinds: vec![&column.kind], parent, categories: column.categories, finding: None }
    }

    /// The kind that decides the column's use. Numbers in one shard are never ignored for text in another.
    pub fn leading_kind(&self) -> &Kind {
        if self.finding == Some(Finding::Numbers) {
            return TEXT_AS_NUMBERS;
        }
        let precedence = |kind: &&Kind| match kind {
            Kind::OnRequest(..) => 0,
            Kind::Number(_) | Kind::Boolean | Kind::MixedNumeric(_) | Kind::Vector { .. } => 1,
            Kind::Label(_) | Kind::Struct(_) | Kind::Nested => 2,
            Kind::Empty => 3,
        };
        self.kinds.iter().copied().min_by_key(precedence).unwrap_or(&Kind::Empty)
    }

    /// Whether it is a struct of nothing but numbers, and so a vector with names.
    pub fn is_struct_of_numbers(&self) -> bool {
        let Kind::Struct(members) = self.leading_kind() else { return false };
        !members.is_empty() && members.iter().all(|member| matches!(member.kind, Kind::Number(_) | Kind::Boolean))
    }
}

pub struct InputColumns<'a> {
    /// Each column of any shard that has rows, in the order in which they first occur. A struct is followed by its members.
    pub all: Vec<InputColumn<'a>>,
    positions: HashMap<&'a str, usize>,
    pub source: &'a Source,
}

impl<'a> InputColumns<'a> {
    pub fn of(source: &'a Source) -> Self {
        let mut columns = Self { all: Vec::new(), positions: HashMap::new(), source };
        let mut previous: Option<&Arc<[Column]>> = None;
        for shard in source.shards.iter().filter(|shard| shard.rows > 0) {
            if previous.is_some_and(|previous| Arc::ptr_eq(previous, &shard.columns)) {
                continue;
            }
            previous = Some(&shard.columns);
            for column in shard.columns.iter() {
                columns.add(column, None);
                let is_free = |member: &Column| shard.columns.iter().all(|other| other.name != member.name);
                for (_, member) in column.kind.members().filter(|(_, member)| is_free(member)) {
                    columns.add(member, Some(&column.name));
                }
            }
        }
        columns
    }

    fn add(&mut self, column: &'a Column, parent: Option<&'a str>) {
        let position = *self.positions.entry(&column.name).or_insert(self.all.len());
        match self.all.get_mut(position) {
            Some(known) => {
                known.kinds.push(&column.kind);
                known.categories = known.categories.or(column.categories);
            }
            None => self.all.push(InputColumn::new(column, parent)),
        }
    }

    /// The column that `name` stands for, and the element if it is one of a list, as in `embedding[3]`.
    pub fn find(&self, name: &str) -> Option<(&InputColumn<'a>, Option<usize>)> {
        if let Some(column) = self.named(name) {
            return Some((column, None));
        }
        let (list_name, digits) = name.strip_suffix(']')?.rsplit_once('[')?;
        let element: usize = digits.parse().ok()?;
        let column = self.named(list_name)?;
        let has_element = matches!(*column.leading_kind(), Kind::Vector { len, .. } if element < len);
        (has_element && element.to_string() == digits).then_some((column, Some(element)))
    }

    /// As [`Self::find`], with a message if there is no such column.
    pub fn require(&self, name: &str) -> Result<(&InputColumn<'a>, Option<usize>), String> {
        self.find(name).ok_or_else(|| format!("the input has no column {name:?}; {}", self.hint(name)))
    }

    /// The column `name` of a `setting` that needs numbers.
    pub fn numbers_for(&self, setting: Setting, name: &str) -> Result<Variable> {
        let column = calculation::Column::find(self, name).map_err(|problem| Error::setting(setting, problem))?;
        require(column.content != Content::Text, setting, format!("{name:?} holds text, and must hold numbers"))?;
        Ok(column.variable.as_number())
    }

    fn named(&self, name: &str) -> Option<&InputColumn<'a>> {
        let in_any_case = || self.positions.get(only_in_another_case(name, self.all.iter().map(|column| column.name))?);
        Some(&self.all[*self.positions.get(name).or_else(in_any_case)?])
    }

    /// `name` as the input spells it.
    pub fn spelling_of(&self, name: &str) -> Option<String> {
        let (column, element) = self.find(name)?;
        Some(Variable { element, ..Variable::number(column.name) }.name())
    }

    /// A `column` of labels, as conditions and formulas see it. Its first label tells words from times and numbers.
    pub fn of_labels(&self, column: &InputColumn<'_>) -> calculation::Column {
        let kind = column.leading_kind().content();
        let first = first_values::label(self.source, column.name);
        let first = first.as_deref();
        let declared = declared_order(self.source, column.name).unwrap_or_default();
        let unordered = |reason: &str| (Content::Text, Scale::Unordered(reason.to_owned()));
        let (content, scale) = if column.categories == Some(Categories::Ordered) && !declared.is_empty() {
            (Content::Text, Scale::Ordered(declared))
        } else if column.categories == Some(Categories::Ordered) {
            unordered("has ordered categories, but its files do not all give one order")
        } else if *kind == Kind::PERIODS {
            unordered("holds durations or periods, which cannot be compared; store them as numbers or dates")
        } else if first.map_or(*kind == Kind::DATES, |first| Time::parse(first).is_some()) {
            (if *kind == Kind::DATES { Content::Times } else { Content::Text }, Scale::Time)
        } else if let Some(date) = first.filter(|first| is_date(first) && !starts_with_year(first)) {
            unordered(&format!("holds dates such as {date:?}, whose day and month are in doubt; {DATE_ADVICE}"))
        } else if !declared.is_sorted() {
            unordered(
                "has categories that are not declared to be ordered; list those that count, as in x in ('a', 'b')",
            )
        } else {
            let starts_with_number = first.is_some_and(|first| first.parse::<f64>().is_ok());
            (if starts_with_number { Content::Either } else { Content::Text }, Scale::Bytes)
        };
        let is_factor = content != Content::Times || column.categories.is_some();
        calculation::Column { variable: Variable::number(column.name), content, scale, is_factor }
    }

    /// The names of the elements of the list `name`, or of the members of that struct.
    pub fn members_of(&self, name: &str) -> Option<Vec<String>> {
        let (column, None) = self.find(name)? else { return None };
        match column.leading_kind().content() {
            Kind::Vector { len, .. } => {
                Some((0..*len.min(&MAX_ELEMENTS)).map(|at| format!("{}[{at}]", column.name)).collect())
            }
            Kind::Struct(members) => Some(members.iter().map(|member| member.name.clone()).collect()),
            _ => None,
        }
    }

    /// What to tell a user who has typed `name`, which is no column.
    fn hint(&self, name: &str) -> String {
        let names: Vec<&str> = self.all.iter().map(|column| column.name).collect();
        let words: Vec<&str> = name.split([' ', ';']).filter(|word| !word.is_empty()).collect();
        if words.len() > 1 && words.iter().all(|word| self.find(word).is_some()) {
            return format!("did you mean {}? Names are separated by commas", words.join(","));
        }
        match closest(name, &names) {
            Some(meant) => format!("did you mean {meant:?}? Its columns are {}", listed(&names)),
            None => format!("its columns are {}", listed(&names)),
        }
    }

    /// The error for a `setting` that has `name`, which is no column.
    pub fn unknown(&self, name: &str, setting: Setting) -> Error {
        Error::input(&self.source.name, format!("has no column {name:?}, which {setting} names; {}", self.hint(name)))
    }
}

fn starts_with_year(date: &str) -> bool {
    date.bytes().take_while(u8::is_ascii_digit).count() == 4
}

/// The one of `names` that is `name` but for its case and its form of Unicode, unless there are several.
pub fn only_in_another_case<'n>(name: &str, names: impl Iterator<Item = &'n str>) -> Option<&'n str> {
    let wanted = composed(name).to_lowercase();
    let mut alike = names.filter(|other| composed(other).to_lowercase() == wanted);
    alike.next().filter(|first| alike.all(|other| other == *first))
}

/// The categories of `column` in the order that the table declares. It is empty if the shards declare none, or disagree.
pub fn declared_order(source: &Source, column: &str) -> Result<Vec<String>> {
    let mut lists: Vec<Vec<String>> = Vec::new();
    for shard in source.shards.iter().filter(|shard| shard.rows > 0) {
        let is_listed = |own: &Column| matches!(own.categories, Some(Categories::Listed | Categories::Ordered));
        if let Some(at) = shard.columns.iter().position(|own| own.name == column && is_listed(own)) {
            lists.push(shard.table.dictionary(at)?.iter().map(|label| composed(label).into_owned()).collect());
            lists.dedup();
        }
    }
    let longest = lists.iter().max_by_key(|list| list.len()).cloned().unwrap_or_default();
    let is_part_of_longest = |list: &Vec<String>| {
        let mut rest = longest.iter();
        list.iter().all(|label| rest.any(|other| other == label))
    };
    Ok(if lists.iter().all(is_part_of_longest) { longest } else { Vec::new() })
}

impl calculation::Column {
    pub fn find(columns: &InputColumns<'_>, name: &str) -> Result<Self, String> {
        let (column, element) = columns.require(name)?;
        let numbers =
            |stored_with: f64| if stored_with == rounding::SINGLE { Content::Singles } else { Content::Doubles };
        let content = match *column.leading_kind().content() {
            Kind::Number(rounding) => numbers(rounding),
            Kind::Vector { rounding, .. } if element.is_some() => numbers(rounding),
            Kind::Boolean => Content::Booleans,
            Kind::Label(_) => return Ok(columns.of_labels(column)),
            Kind::MixedNumeric(_) | Kind::Empty => Content::Either,
            Kind::Vector { .. } => return Err(format!("{name} holds lists; name one element, as in {name}[0]")),
            Kind::Struct(_) | Kind::Nested | Kind::OnRequest(..) => return Err(format!("{name} holds nested values")),
        };
        let variable = Variable { element, boolean: content == Content::Booleans, ..Variable::number(column.name) };
        Ok(Self { is_factor: column.categories.is_some(), ..Self::new(variable, content) })
    }
}

/// The reason for leaving out a column that is `what`.
pub fn unless_named(what: &str) -> String {
    format!("{what}; {COLUMNS} would use it")
}
