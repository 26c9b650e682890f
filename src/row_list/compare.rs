//! Holds a design.csv against the input. The columns that make terms must agree, and what the user has
//! written into the others is gathered.

use std::collections::HashMap;

use super::cells::{escape_formula, is_missing, is_same_cell, texts};
use super::file::{Line, RowFile};
use super::{AddedColumn, Additions, OWN_COLUMNS, WEIGHT};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Place, Result};
use crate::runtime::setting::RESPONSE;
use crate::runtime::words::counted;
use crate::source::{Source, Unreadable};

/// A column of the input that the file has too.
struct SharedColumn {
    in_input: usize,
    in_file: usize,
    makes_terms: bool,
    /// Its cells that are filled in the file alone.
    filled: AddedColumn,
}

struct Comparer<'a> {
    file: &'a RowFile<'a>,
    source: &'a Source,
    conflicts: u64,
    first_conflict: Option<String>,
}

pub fn with_input(
    file: &RowFile<'_>,
    source: &Source,
    term_columns: &[String],
    context: &Context<'_>,
) -> Result<Additions> {
    let mut shared = Vec::new();
    for (in_input, field) in source.schema().fields().iter().enumerate() {
        if let Some(in_file) = file.position_of_input(field.name()) {
            let filled = AddedColumn { name: field.name().clone(), cells: HashMap::new() };
            shared.push(SharedColumn { in_input, in_file, makes_terms: term_columns.contains(field.name()), filled });
        }
    }
    let mut comparer = Comparer { file, source, conflicts: 0, first_conflict: None };
    if !shared.is_empty() {
        comparer.compare_all(&mut shared, term_columns, context)?;
    }

    let is_new = |&at: &usize| is_users_column(&file.header[at]) && shared.iter().all(|column| column.in_file != at);
    let new_columns: Vec<AddedColumn> = (0..file.header.len()).filter(is_new).map(|at| new_column(file, at)).collect();
    let filled = shared.into_iter().map(|column| column.filled).filter(|filled| !filled.cells.is_empty());
    Ok(Additions { columns: filled.chain(new_columns).collect(), conflict: comparer.warning() })
}

/// pandas and R put their own row numbers in a column without a name, and give it one on reading it back.
fn is_users_column(name: &str) -> bool {
    let is_index = name.is_empty() || name.starts_with("Unnamed: ");
    let is_ours = OWN_COLUMNS.iter().chain([&WEIGHT]).any(|own| own.eq_ignore_ascii_case(name));
    !is_index && !is_ours
}

fn new_column(file: &RowFile<'_>, at: usize) -> AddedColumn {
    let mut cells = HashMap::new();
    for line in file.lines.iter().filter(|line| !line.cell(at).trim().is_empty()) {
        cells.insert(line.listed.row, file.with_decimal_point(line.cell(at)));
    }
    AddedColumn { name: file.header[at].clone(), cells }
}

impl Comparer<'_> {
    fn compare_all(&mut self, shared: &mut [SharedColumn], used: &[String], context: &Context<'_>) -> Result<()> {
        let by_row: Vec<&[Line]> = self.file.lines.chunk_by(|a, b| a.listed.row == b.listed.row).collect();
        let rows: Vec<u64> = by_row.iter().map(|lines| lines[0].listed.row).collect();
        let mut compared = 0;
        let schema = self.source.schema();
        let unreadable = Unreadable::LeaveEmpty { used, monitor: context.monitor };
        self.source.fetch_columns(&rows, &schema, unreadable, context.budget, &mut |fetched| {
            for column in shared.iter_mut() {
                let cells = texts(schema.field(column.in_input), fetched.column(column.in_input));
                for (now, lines) in cells.into_iter().zip(&by_row[compared..]) {
                    let now = escape_formula(now);
                    for line in *lines {
                        self.compare(column, line, &now)?;
                    }
                }
            }
            compared += fetched.num_rows();
            Ok(())
        })
    }

    /// Compares the cell of `line` with what the input has `now`.
    fn compare(&mut self, column: &mut SharedColumn, line: &Line, now: &str) -> Result<()> {
        let as_written = line.cell(column.in_file);
        if as_written == now {
            return Ok(());
        }
        let then = self.file.with_decimal_point(as_written);
        let row = line.listed.row;
        let name = &column.filled.name;
        if is_same_cell(&then, now) {
            Ok(())
        } else if column.makes_terms {
            Err(self.changed(line, name, &then, now))
        } else {
            if is_missing(now) || self.source.missing_codes.has_text(now) {
                column.filled.cells.insert(row, then);
            } else if !is_missing(&then) {
                self.conflicts += 1;
                self.first_conflict.get_or_insert_with(|| format!("row {row}, column {name:?}: {then:?} and {now:?}"));
            }
            Ok(())
        }
    }

    fn changed(&self, line: &Line, column: &str, then: &str, now: &str) -> Error {
        let place = Place { line: line.listed.line, ..Place::file(self.file.path.display()).column(column) };
        let change = format!("row {} has changed: it was {then:?} and is now {now:?}", line.listed.row);
        let problem = format!("{change}; if the column holds labels, name it in {RESPONSE}");
        place.error(problem).with_kind(ErrorKind::Changed)
    }

    fn warning(&self) -> Option<String> {
        let first = self.first_conflict.as_ref()?;
        let path = self.file.path.display();
        let cells = counted(self.conflicts, "cell");
        Some(format!("{path} and the input disagree in {cells}, first in {first}. The results have the input's values"))
    }
}
