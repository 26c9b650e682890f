//! The input's columns as the user names them: across all shards, and with help for a mistyped name.

use std::collections::HashMap;
use std::sync::Arc;

use super::formula::MAX_TERMS;
use crate::runtime::error::Error;
use crate::runtime::setting::Setting;
use crate::runtime::words::{closest, listed};
use crate::source::Source;
use crate::source::table::{Column, Kind};

/// The elements of a list that can be named. A longer list is far past the limit on terms.
pub const MAX_ELEMENTS: usize = 10 * MAX_TERMS;

/// A column of the input, which may be of a different kind in each shard.
pub struct InputColumn<'a> {
    pub name: &'a str,
    pub kinds: Vec<&'a Kind>,
    /// The struct that it is a member of.
    pub parent: Option<&'a str>,
}

impl InputColumn<'_> {
    /// The kind that decides the column's use. Numbers in one shard are never ignored for text in another.
    pub fn leading_kind(&self) -> &Kind {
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
    input_name: &'a str,
}

impl<'a> InputColumns<'a> {
    pub fn of(source: &'a Source) -> Self {
        let mut columns = Self { all: Vec::new(), positions: HashMap::new(), input_name: &source.name };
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

    fn add(&mut self, Column { name, kind }: &'a Column, parent: Option<&'a str>) {
        let position = *self.positions.entry(name).or_insert(self.all.len());
        if position == self.all.len() {
            self.all.push(InputColumn { name, kinds: Vec::new(), parent });
        }
        self.all[position].kinds.push(kind);
    }

    /// The column that `name` stands for, and the element if it is one of a list, as in `embedding[3]`.
    pub fn find(&self, name: &str) -> Option<(&InputColumn<'a>, Option<usize>)> {
        if let Some(&position) = self.positions.get(name) {
            return Some((&self.all[position], None));
        }
        let (list_name, digits) = name.strip_suffix(']')?.rsplit_once('[')?;
        let element: usize = digits.parse().ok()?;
        let column = &self.all[*self.positions.get(list_name)?];
        let has_element = matches!(*column.leading_kind(), Kind::Vector { len, .. } if element < len);
        (has_element && element.to_string() == digits).then_some((column, Some(element)))
    }

    /// The names of the elements of the list `name`, or of the members of that struct.
    pub fn members_of(&self, name: &str) -> Option<Vec<String>> {
        let (column, None) = self.find(name)? else { return None };
        match column.leading_kind().content() {
            Kind::Vector { len, .. } => Some((0..*len.min(&MAX_ELEMENTS)).map(|at| format!("{name}[{at}]")).collect()),
            Kind::Struct(members) => Some(members.iter().map(|member| member.name.clone()).collect()),
            _ => None,
        }
    }

    /// What to tell a user who has typed `name`, which is no column.
    pub fn hint(&self, name: &str) -> String {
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
        Error::input(self.input_name, format!("has no column {name:?}, which {setting} names; {}", self.hint(name)))
    }
}
