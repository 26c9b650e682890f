//! A file that names rows: one number a line, or a design.csv as we, pandas, R or a spreadsheet saved it.

use std::collections::HashMap;
use std::path::Path;

use super::{COUNT, ListedRow, OWN_COLUMNS, ROW, SHARD, SHARD_ROW, WEIGHT, column_name, past_the_end};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::MAX_SIZE;
use crate::source::cells::{escape_formula, is_missing};
use crate::source::side_table::{Record, SideTable};
use crate::source::table::MAX_EXACT_WHOLE;
use crate::source::{Shard, Source};

pub struct RowFile {
    /// Its records are in the order of their rows.
    pub table: SideTable,
    /// One for each record.
    pub rows: Vec<ListedRow>,
    /// Whether it has the weights of a sample.
    pub is_sample: bool,
}

/// Finds the row that a line names.
struct Locator<'a> {
    source: &'a Source,
    /// Each shard by its label as design.csv has it.
    shards: HashMap<String, &'a Shard>,
    /// Whether the file has cells that will show if a row is the wrong one.
    can_be_checked: bool,
}

impl RowFile {
    pub fn read(path: &Path, source: &Source, term_columns: &[String], context: &Context<'_>) -> Result<Self> {
        let mut table = SideTable::read(path, &OWN_COLUMNS, context)?;
        if table.header.is_some() && table.position(ROW).is_none() {
            return Err(Error::input(&table.name, format!("has no column {ROW} of row numbers, counted from 0")));
        }
        // If the input has a column of this name, a sample has it under another beside its own.
        let input_has_the_name = source.schema().column_with_name(WEIGHT).is_some();
        let telling_column = if input_has_the_name { column_name(WEIGHT, true) } else { WEIGHT.to_owned() };
        let records = std::mem::take(&mut table.records);
        let mut file = Self { is_sample: table.position(&telling_column).is_some(), table, rows: Vec::new() };

        let shards = source.shards.iter().map(|shard| (escape_formula(shard.label.clone()), shard)).collect();
        let can_be_checked = term_columns.iter().any(|column| file.position_of_input(column).is_some());
        let locator = Locator { source, shards, can_be_checked };
        let mut lines = Vec::new();
        for record in records {
            let listed = file
                .parse(&record, lines.is_empty(), &locator)
                .map_err(|problem| file.table.fault(&record, problem))?;
            lines.push((listed, record));
        }
        lines.sort_by_key(|(listed, _)| listed.row);
        (file.rows, file.table.records) = lines.into_iter().unzip();
        Ok(file)
    }

    /// Empty if the file is a plain list.
    pub fn header(&self) -> &[String] {
        self.table.header.as_deref().unwrap_or_default()
    }

    /// Where the file has the input's column `name`.
    pub fn position_of_input(&self, name: &str) -> Option<usize> {
        let written = escape_formula(column_name(name, self.is_sample));
        // An earlier version may have escaped less of the name.
        let exactly = self.header().iter().position(|own| escape_formula(own.clone()) == written.trim());
        let is_in_capitals = !self.header().iter().any(|own| own == ROW);
        exactly.or_else(|| self.table.position(written.trim()).filter(|_| is_in_capitals))
    }

    fn parse(&self, record: &Record, is_first: bool, locator: &Locator<'_>) -> Result<ListedRow, String> {
        let line = record.line;
        if self.table.header.is_none() {
            return Ok(ListedRow {
                row: plain_row_number(record, is_first, locator.source.rows())?,
                count: 1,
                weight: None,
                line,
            });
        }
        let cell = |column: &str| self.table.position(column).map(|at| record.cell(at));
        let row = locator.locate(cell(ROW).unwrap_or_default(), cell(SHARD).zip(cell(SHARD_ROW)))?;
        let count = cell(COUNT).map_or(Ok(1), whole_number)?.min(MAX_SIZE as u64 + 1) as usize;
        // A line that the user has added has no weight.
        let weight = cell(WEIGHT).filter(|text| self.is_sample && !is_missing(text)).map(weight_in).transpose()?;
        Ok(ListedRow { row, count, weight, line })
    }
}

impl Locator<'_> {
    /// A row's place in its shard stays when shards are added, so that counts if the shard is still there.
    /// If the table has been saved under another name, the row's number in the whole input does.
    fn locate(&self, row: &str, shard_and_row: Option<(&str, &str)>) -> Result<u64, String> {
        if let Some((label, shard_row)) = shard_and_row {
            match self.shards.get(&escape_formula(label.to_owned())) {
                Some(shard) => return Ok(shard.first_row + row_number(shard_row, shard.rows)?),
                None if self.can_be_checked || label.is_empty() => {}
                None => return Err(format!("the input has no shard {label:?}")),
            }
        }
        row_number(row, self.source.rows())
    }
}

fn weight_in(text: &str) -> Result<f64, String> {
    let weight = text.parse().ok().filter(|weight: &f64| *weight > 0.0 && weight.is_finite());
    weight.ok_or_else(|| format!("{text:?} is no {WEIGHT}, which must be a number above 0"))
}

fn plain_row_number(record: &Record, is_first: bool, rows: u64) -> Result<u64, String> {
    let columns = 0..record.width();
    if is_first && columns.clone().any(|at| record.number(at).is_none()) {
        // It is not just skipped, because a column of IDs would then pass for row numbers.
        let header = columns.map(|at| record.cell(at)).collect::<Vec<_>>().join(",");
        let advice = format!("remove it, or name the column {ROW} if it holds row numbers, counted from 0");
        return Err(format!("{header:?} is no row number, and looks like a header; {advice}"));
    }
    if record.width() > 1 {
        return Err("has several values; give one row number a line, or a design.csv".to_owned());
    }
    row_number(record.cell(0), rows)
}

/// One of so many `rows`.
fn row_number(text: &str, rows: u64) -> Result<u64, String> {
    let row = whole_number(text)?;
    if row < rows { Ok(row) } else { Err(past_the_end(row, rows)) }
}

fn whole_number(text: &str) -> Result<u64, String> {
    // numpy writes whole numbers as floats unless it is told otherwise.
    match text.parse::<f64>() {
        Ok(value) if value.fract() == 0.0 && (0.0..MAX_EXACT_WHOLE).contains(&value) => Ok(value as u64),
        _ => Err(format!("{text:?} is no row number; give one a line, counted from 0, or a design.csv")),
    }
}
