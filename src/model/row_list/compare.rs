//! Compares a design.csv with the input. The columns that make terms must agree, and what the user has
//! written into the others is gathered.

use std::collections::HashMap;

use super::file::RowFile;
use super::{AddedColumn, Additions, OWN_COLUMNS};
use crate::io::cells::{escape_formula, is_missing, is_same_cell};
use crate::io::side_table::Record;
use crate::io::{Source, Unreadable, is_gap};
use crate::runtime::context::Context;
use crate::runtime::error::{ErrorKind, Result};
use crate::runtime::setting::{ID, RESPONSE};
use crate::runtime::words::counted;

/// A column of the input that the file has too.
struct SharedColumn {
    in_input: usize,
    in_file: usize,
    makes_terms: bool,
    /// Its cells that are filled in the file alone.
    filled: AddedColumn,
}

struct Comparer<'a> {
    file: &'a RowFile,
    source: &'a Source,
    conflicts: u64,
    first_conflict: Option<String>,
    /// How many of the columns that make terms the file has.
    terms: usize,
    /// By row, how many of those columns differ from the input.
    changed_terms: HashMap<u64, usize>,
}

pub fn with_input(
    file: &RowFile,
    source: &Source,
    term_columns: &[String],
    context: &Context<'_>,
) -> Result<Additions> {
    let mut shared = Vec::new();
    for (in_input, field) in source.schema().fields().iter().enumerate() {
        if let Some(in_file) = file.position_of_input(field.name()).filter(|&at| Some(at) != file.id_column) {
            let filled = AddedColumn { name: field.name().clone(), ..AddedColumn::default() };
            shared.push(SharedColumn { in_input, in_file, makes_terms: term_columns.contains(field.name()), filled });
        }
    }
    let terms = shared.iter().filter(|column| column.makes_terms).count();
    let mut comparer =
        Comparer { file, source, conflicts: 0, first_conflict: None, terms, changed_terms: HashMap::new() };
    if !shared.is_empty() {
        comparer.compare_all(&mut shared, term_columns, context)?;
    }

    let is_shared = |at: usize| file.id_column == Some(at) || shared.iter().any(|column| column.in_file == at);
    let is_new = |&at: &usize| is_users_column(&file.header()[at]) && !is_shared(at);
    let new_columns: Vec<AddedColumn> =
        (0..file.header().len()).filter(is_new).map(|at| new_column(file, at)).collect();
    let filled = shared.into_iter().map(|column| column.filled).filter(|filled| !filled.cells.is_empty());
    Ok(Additions { columns: filled.chain(new_columns).collect(), conflicts: comparer.warning().into_iter().collect() })
}

/// pandas and R put their own row numbers in a column without a name, and give it one on reading it back.
fn is_users_column(name: &str) -> bool {
    let is_index = name.is_empty() || name.starts_with("Unnamed: ");
    let is_ours = OWN_COLUMNS.iter().any(|own| own.eq_ignore_ascii_case(name));
    !is_index && !is_ours
}

fn new_column(file: &RowFile, at: usize) -> AddedColumn {
    let mut cells = HashMap::new();
    for (row, record) in file.lines() {
        let cell = record.cell(at);
        let would_hide_a_value = is_missing(cell) && cells.contains_key(&row);
        if !cell.is_empty() && !would_hide_a_value {
            cells.insert(row, cell.to_owned());
        }
    }
    AddedColumn { name: file.header()[at].clone(), cells, ..AddedColumn::default() }
}

impl Comparer<'_> {
    fn compare_all(&mut self, shared: &mut [SharedColumn], used: &[String], context: &Context<'_>) -> Result<()> {
        let lines: Vec<(u64, &Record)> = self.file.lines().collect();
        let by_row: Vec<_> = lines.chunk_by(|a, b| a.0 == b.0).collect();
        let rows: Vec<u64> = by_row.iter().map(|lines| lines[0].0).collect();
        let mut compared = 0;
        let source = self.source;
        let unreadable = Unreadable::LeaveEmpty { used, monitor: context.monitor };
        source.fetch_columns(&rows, &source.schema(), unreadable, context.memory, &mut |fetched| {
            let cells = source.cell_texts(&rows[compared..compared + fetched.num_rows()], &fetched)?;
            for column in shared.iter_mut() {
                for (now, lines) in cells[column.in_input].iter().zip(&by_row[compared..]) {
                    let now = escape_formula(now.clone());
                    for &(row, record) in *lines {
                        self.compare(column, row, record, &now)?;
                    }
                }
            }
            compared += fetched.num_rows();
            Ok(())
        })
    }

    /// Compares the cell of `record` with what the input has `now` in `row`.
    fn compare(&mut self, column: &mut SharedColumn, row: u64, record: &Record, now: &str) -> Result<()> {
        let then = record.cell(column.in_file);
        let name = &column.filled.name;
        if is_same_cell(then, now) {
            return Ok(());
        }
        if column.makes_terms && self.shows_another_row(row) {
            let advice = match self.file.id_column {
                Some(_) => format!(", and so have its other terms. The key of {ID} must stay with its row"),
                None => format!("; if rows have moved, name a key in {ID}, and if these are labels, use {RESPONSE}"),
            };
            let problem = format!("row {row} has changed: it was {then:?} and is now {now:?}{advice}");
            return Err(self.file.table.place_of(record).column(name).error(problem).with_kind(ErrorKind::Changed));
        }
        if !column.makes_terms && (is_gap(now) || self.source.missing_codes.has_text(now)) {
            column.filled.cells.insert(row, then.to_owned());
        } else if !is_missing(then) {
            self.conflicts += 1;
            self.first_conflict.get_or_insert_with(|| format!("row {row}, column {name:?}: {then:?} and {now:?}"));
        }
        Ok(())
    }

    /// Notes that a term of `row` differs. A row with a key may have been corrected, but hardly in all of its terms.
    fn shows_another_row(&mut self, row: u64) -> bool {
        let changed = self.changed_terms.entry(row).or_default();
        *changed += 1;
        self.file.id_column.is_none() || *changed >= self.terms.max(2)
    }

    fn warning(&self) -> Option<String> {
        let first = self.first_conflict.as_ref()?;
        let path = &self.file.table.name;
        let cells = counted(self.conflicts, "cell");
        Some(format!("{path} and the input disagree in {cells}, first in {first}. The results have the input's values"))
    }
}
