//! Lists of rows that the user hands back: numbers, or a design.csv that may have been edited since.

mod additions;
mod compare;
mod file;
mod history;

pub use self::additions::{AddedColumn, Additions};
use self::file::RowFile;
pub use self::history::History;
use crate::io::Source;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::input::Input;
use crate::runtime::options::RowList;
use crate::runtime::setting::Setting;
use crate::runtime::words::counted;

pub const ROW: &str = "dopt_row";
pub const COUNT: &str = "dopt_count";
pub const SHARD: &str = "dopt_shard";
pub const SHARD_ROW: &str = "dopt_shard_row";
pub const ROUND: &str = "dopt_round";
/// Only a sample has these two.
pub const WEIGHT: &str = "dopt_weight";
pub const POPULATION: &str = "dopt_population";
/// The columns of design.csv that come before the input's.
pub const OWN_COLUMNS: [&str; 7] = [ROW, COUNT, SHARD, SHARD_ROW, WEIGHT, ROUND, POPULATION];

/// What an input column is called in design.csv. One from an earlier design must not hide ours.
pub fn column_name(name: &str, is_sample: bool) -> String {
    let stem = name.trim_end_matches('_');
    let clashes = OWN_COLUMNS.contains(&stem) && (is_sample || stem != WEIGHT);
    if clashes { format!("{name}_") } else { name.to_owned() }
}

#[derive(Clone, Copy)]
pub struct ListedRow {
    /// In the whole input.
    pub row: u64,
    /// Its number when the list was made.
    pub earlier_row: u64,
    pub count: usize,
    /// Its weight, if it comes from a sample.
    pub weight: Option<f64>,
    pub round: u32,
    /// The line that names it, if it comes from a file.
    pub line: Option<u64>,
}

impl ListedRow {
    fn once(row: u64, line: Option<u64>) -> Self {
        Self { row, earlier_row: row, count: 1, weight: None, round: 1, line }
    }
}

#[derive(Default)]
pub struct Listed {
    /// Ascending. A row may be listed more than once.
    pub rows: Vec<ListedRow>,
    pub additions: Additions,
    file: Option<RowFile>,
}

/// Reads the `list` of `setting`. The cells that a design.csv has of the `term_columns` must be the input's.
pub fn read(
    list: &RowList,
    setting: Setting,
    source: &Source,
    term_columns: &[String],
    context: &Context<'_>,
) -> Result<Listed> {
    match list {
        RowList::Table(table) => read_table(table, setting, source, term_columns, context),
        RowList::Numbers { rows, weights } => {
            let mut listed = Listed::default();
            for (at, &row) in rows.iter().enumerate() {
                if row >= source.rows() {
                    return Err(Error::input(list, past_the_end(row, source.rows())));
                }
                listed.rows.push(ListedRow { weight: weights.get(at).copied(), ..ListedRow::once(row, None) });
            }
            listed.rows.sort_by_key(|listed| listed.row);
            Ok(listed)
        }
    }
}

fn read_table(
    table: &Input,
    setting: Setting,
    source: &Source,
    term_columns: &[String],
    context: &Context<'_>,
) -> Result<Listed> {
    let file = RowFile::read(table, setting, source, term_columns, context)?;
    let mut additions = compare::with_input(&file, source, term_columns, context)?;
    additions.columns.iter_mut().for_each(|column| column.repeats = file.repeats_in(&column.name));
    Ok(Listed { rows: file.rows.clone(), additions, file: Some(file) })
}

impl Listed {
    /// The different rows, ascending.
    pub fn row_numbers(&self) -> Vec<u64> {
        let mut rows: Vec<u64> = self.rows.iter().map(|listed| listed.row).collect();
        rows.dedup();
        rows
    }

    /// The number of lines whose rows have left the table.
    pub fn lines_gone(&self) -> usize {
        self.file.as_ref().map_or(0, |file| file.gone.len())
    }

    /// Refuses a list with a line whose row has left the table. The `advice` ends the message.
    pub fn require_all_rows(&self, advice: &str) -> Result<()> {
        let Some(file) = &self.file else { return Ok(()) };
        file.gone.first().map_or(Ok(()), |(record, why)| Err(file.table.fault(record, format!("{why}{advice}"))))
    }

    /// Warns of lines whose rows have left the table. A list with no other lines is for another table, and is refused.
    pub fn warn_of_rows_gone(&self, context: &Context<'_>) -> Result<()> {
        match self.require_all_rows("") {
            Err(first) if !self.rows.is_empty() => {
                let lines = counted(self.lines_gone() as u64, "line");
                context.monitor.warn(format!("the table has no row for {lines}, the first being {first}"));
                Ok(())
            }
            verdict => verdict,
        }
    }

    /// What the lines have in the column that says what a sample stands for.
    pub fn population_cells(&self) -> Vec<&str> {
        let Some(file) = &self.file else { return Vec::new() };
        let Some(at) = file.table.position(POPULATION) else { return Vec::new() };
        let records = file.table.records.iter().chain(file.gone.iter().map(|(record, _)| record));
        records.map(|record| record.cell(at).trim()).filter(|cell| cell.contains('-')).collect()
    }
}

fn past_the_end(row: u64, rows: u64) -> String {
    format!("row {row} is past the end: there are {rows} rows, counted from 0")
}
