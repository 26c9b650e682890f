//! Lists of rows that the user hands back: numbers, or a design.csv that may have been edited since.

mod compare;
mod file;

use std::collections::HashMap;

use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::RowList;
use crate::source::Source;

pub const ROW: &str = "dopt_row";
pub const COUNT: &str = "dopt_count";
pub const SHARD: &str = "dopt_shard";
pub const SHARD_ROW: &str = "dopt_shard_row";
/// The columns of design.csv that come before the input's.
pub const OWN_COLUMNS: [&str; 4] = [ROW, COUNT, SHARD, SHARD_ROW];
/// A sample has this one too.
pub const WEIGHT: &str = "dopt_weight";

/// What an input column is called in design.csv. One from an earlier design must not hide ours.
pub fn column_name(name: &str, is_sample: bool) -> String {
    let stem = name.trim_end_matches('_');
    let clashes = OWN_COLUMNS.contains(&stem) || (is_sample && stem == WEIGHT);
    if clashes { format!("{name}_") } else { name.to_owned() }
}

#[derive(Clone, Copy)]
pub struct ListedRow {
    /// In the whole input.
    pub row: u64,
    pub count: usize,
    /// Its weight, if it comes from a sample.
    pub weight: Option<f64>,
    /// The line that names it, if it comes from a file.
    pub line: Option<u64>,
}

#[derive(Default)]
pub struct Listed {
    /// Ascending. A row may be listed more than once.
    pub rows: Vec<ListedRow>,
    pub additions: Additions,
}

/// What the user has written into a design.csv, and the input lacks.
#[derive(Default)]
pub struct Additions {
    pub columns: Vec<AddedColumn>,
    /// A warning, if some cells have one value in the file and another in the input.
    pub conflict: Option<String>,
}

/// A column that the input lacks, or the cells of one that are empty in the input.
pub struct AddedColumn {
    pub name: String,
    /// By row number. None of them is empty.
    pub cells: HashMap<u64, String>,
}

/// Reads `list`. The cells that a design.csv has of the `term_columns` must be the input's.
pub fn read(list: &RowList, source: &Source, term_columns: &[String], context: &Context<'_>) -> Result<Listed> {
    match list {
        RowList::File(path) => {
            let file = file::RowFile::read(path, source, term_columns, context)?;
            let additions = compare::with_input(&file, source, term_columns, context)?;
            Ok(Listed { rows: file.rows, additions })
        }
        RowList::Numbers { rows, weights } => {
            let mut listed = Listed::default();
            for (at, &row) in rows.iter().enumerate() {
                if row >= source.rows() {
                    return Err(Error::input(list, past_the_end(row, source.rows())));
                }
                listed.rows.push(ListedRow { row, count: 1, weight: weights.get(at).copied(), line: None });
            }
            listed.rows.sort_by_key(|listed| listed.row);
            Ok(listed)
        }
    }
}

impl Listed {
    /// The different rows, ascending.
    pub fn row_numbers(&self) -> Vec<u64> {
        let mut rows: Vec<u64> = self.rows.iter().map(|listed| listed.row).collect();
        rows.dedup();
        rows
    }
}

fn past_the_end(row: u64, rows: u64) -> String {
    format!("row {row} is past the end: there are {rows} rows, counted from 0")
}
