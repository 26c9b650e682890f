//! Parses a file that names rows: one number a line, or a design.csv as we, pandas, R or a spreadsheet saved it.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

use csv::StringRecord;

use super::cells::escape_formula;
use super::sheet::{Record, Sheet};
use super::{COUNT, ListedRow, ROW, SHARD, SHARD_ROW, WEIGHT, column_name, past_the_end};
use crate::runtime::budget::Budget;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::options::MAX_SIZE;
use crate::source::{Shard, Source};

/// Doubles hold every whole number below this.
const MAX_EXACT_WHOLE: f64 = 9e15;

pub struct RowFile<'a> {
    pub path: &'a Path,
    /// Empty if the file is a plain list.
    pub header: Vec<String>,
    /// In the order of their rows.
    pub lines: Vec<Line>,
    /// Whether it has the weights of a sample.
    pub is_sample: bool,
    delimiter: u8,
}

pub struct Line {
    pub listed: ListedRow,
    /// `None` in a plain list.
    cells: Option<StringRecord>,
}

impl Line {
    /// Spreadsheets may leave out the empty cells at the end of a line.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.as_ref().and_then(|cells| cells.get(column)).unwrap_or_default()
    }
}

/// Finds the row that a line names.
struct Locator<'a> {
    source: &'a Source,
    /// Each shard by its label as design.csv has it.
    shards: HashMap<String, &'a Shard>,
    /// Whether the file has cells that will show if a row is the wrong one.
    can_be_checked: bool,
}

impl<'a> RowFile<'a> {
    pub fn read(path: &'a Path, source: &Source, term_columns: &[String], budget: &Budget) -> Result<Self> {
        let name = path.display();
        let size = fs::metadata(path).map_err(|cause| Error::read(&name, cause))?.len();
        budget.require(&format!("the rows of {name}"), 3 * size)?;
        let bytes = fs::read(path).map_err(|cause| Error::read(&name, cause))?;
        let sheet = Sheet::decode(&bytes);

        let header_line = sheet.first_lines().find(|line| line.contains(ROW));
        let delimiter = header_line.as_deref().map_or(b',', delimiter_of);
        let mut file = Self { path, header: Vec::new(), lines: Vec::new(), is_sample: false, delimiter };
        let shards = source.shards.iter().map(|shard| (escape_formula(shard.label.clone()), shard)).collect();
        let mut locator = Locator { source, shards, can_be_checked: false };
        for record in sheet.records(delimiter) {
            let Record { line, cells } = record.map_err(|cause| {
                let problem = format!("is neither a list of row numbers nor a design.csv: {cause}");
                Error::input(&name, problem).with_source(cause)
            })?;
            if header_line.is_some() && file.header.is_empty() {
                if !cells.iter().any(|cell| cell.trim().eq_ignore_ascii_case(ROW)) {
                    continue;
                }
                file.take_header(&cells, source);
                locator.can_be_checked = term_columns.iter().any(|column| file.position_of_input(column).is_some());
            } else {
                let listed = file.parse_line(&cells, line, &locator);
                let listed = listed.map_err(|problem| Place::file(&name).line(line).error(problem))?;
                file.lines.push(Line { listed, cells: (!file.header.is_empty()).then_some(cells) });
            }
        }
        if header_line.is_some() && file.header.is_empty() {
            return Err(Error::input(&name, format!("has no column {ROW} between commas, semicolons or tabs")));
        }
        file.lines.sort_by_key(|line| line.listed.row);
        Ok(file)
    }

    fn take_header(&mut self, cells: &StringRecord, source: &Source) {
        self.header = cells.iter().map(|cell| cell.trim().to_owned()).collect();
        // If the input has a column of this name, a sample has it under another beside its own.
        let input_has_the_name = source.schema().column_with_name(WEIGHT).is_some();
        let telling_column = if input_has_the_name { column_name(WEIGHT, true) } else { WEIGHT.to_owned() };
        self.is_sample = self.position(&telling_column).is_some();
    }

    fn position(&self, name: &str) -> Option<usize> {
        let exactly = self.header.iter().position(|own| own == name);
        if exactly.is_some() || !self.has_capitals() {
            return exactly;
        }
        self.header.iter().position(|own| own.eq_ignore_ascii_case(name))
    }

    /// Whether the header has been put in capitals since we wrote it.
    fn has_capitals(&self) -> bool {
        !self.header.iter().any(|name| name == ROW)
    }

    /// Where the file has the input's column `name`.
    pub fn position_of_input(&self, name: &str) -> Option<usize> {
        let written = escape_formula(column_name(name, self.is_sample));
        // An earlier version may have escaped less of the name.
        self.position(written.trim())
            .or_else(|| self.header.iter().position(|own| escape_formula(own.clone()) == written))
    }

    /// `cell` with a point for its decimal mark, if it is a number that a spreadsheet wrote with a comma.
    pub fn with_decimal_point(&self, cell: &str) -> String {
        let with_point = cell.replacen(',', ".", 1);
        let is_number = self.delimiter != b',' && with_point.trim().parse::<f64>().is_ok();
        if is_number { with_point } else { cell.to_owned() }
    }

    fn parse_line(&self, cells: &StringRecord, line: u64, locator: &Locator<'_>) -> Result<ListedRow, String> {
        if self.header.is_empty() {
            let row = plain_row_number(cells, self.lines.is_empty(), locator.source.rows())?;
            return Ok(ListedRow { row, count: 1, weight: None, line: Some(line) });
        }
        if cells.iter().skip(self.header.len()).any(|cell| !cell.trim().is_empty()) {
            return Err(format!("has {} cells, and the header names only {}", cells.len(), self.header.len()));
        }
        let cell = |column: &str| self.position(column).map(|at| cells.get(at).unwrap_or_default());
        let row = locator.locate(cell(ROW).unwrap_or_default(), cell(SHARD).zip(cell(SHARD_ROW)))?;
        let count = cell(COUNT).map_or(Ok(1), whole_number)?.min(MAX_SIZE as u64 + 1) as usize;
        let weight = match cell(WEIGHT) {
            Some(text) if self.is_sample => self.weight(text)?,
            _ => None,
        };
        Ok(ListedRow { row, count, weight, line: Some(line) })
    }

    /// A line that the user has added has no weight.
    fn weight(&self, text: &str) -> Result<Option<f64>, String> {
        match self.with_decimal_point(text).trim().parse::<f64>() {
            Ok(weight) if weight > 0.0 && weight.is_finite() => Ok(Some(weight)),
            _ if super::cells::is_missing(text) => Ok(None),
            _ => Err(format!("{text:?} is no {WEIGHT}, which must be a number above 0")),
        }
    }
}

impl Locator<'_> {
    /// A row's place in its shard stays when shards are added, so that counts if the shard is still there.
    /// If the table has been saved under another name, the row's number in the whole input does.
    fn locate(&self, row: &str, shard_and_row: Option<(&str, &str)>) -> Result<u64, String> {
        if let Some((label, shard_row)) = shard_and_row {
            match self.shards.get(label) {
                Some(shard) => return Ok(shard.first_row + row_number(shard_row, shard.rows)?),
                None if self.can_be_checked || label.is_empty() => {}
                None => return Err(format!("the input has no shard {label:?}")),
            }
        }
        row_number(row, self.source.rows())
    }
}

/// What follows `dopt_row` in the header, if that is a delimiter which spreadsheets use.
fn delimiter_of(header: &str) -> u8 {
    let after_name = header.split_once(ROW).map_or("", |(_, rest)| rest.trim_start_matches('"'));
    after_name.bytes().next().filter(|byte| b";\t".contains(byte)).unwrap_or(b',')
}

fn plain_row_number(cells: &StringRecord, is_first: bool, rows: u64) -> Result<u64, String> {
    let has_a_word = cells.iter().any(|cell| cell.trim().parse::<f64>().is_err());
    if is_first && has_a_word {
        // It is not just skipped, because a column of IDs would then pass for row numbers.
        let header = cells.iter().collect::<Vec<_>>().join(",");
        let advice = format!("remove it, or name the column {ROW} if it holds row numbers, counted from 0");
        return Err(format!("{header:?} is no row number, and looks like a header; {advice}"));
    }
    if cells.len() > 1 {
        return Err("has several values; give one row number a line, or a design.csv".to_owned());
    }
    row_number(&cells[0], rows)
}

/// One of so many `rows`.
fn row_number(text: &str, rows: u64) -> Result<u64, String> {
    let row = whole_number(text)?;
    if row < rows { Ok(row) } else { Err(past_the_end(row, rows)) }
}

fn whole_number(text: &str) -> Result<u64, String> {
    // numpy writes whole numbers as floats unless it is told otherwise.
    match text.trim().parse::<f64>() {
        Ok(value) if value.fract() == 0.0 && (0.0..MAX_EXACT_WHOLE).contains(&value) => Ok(value as u64),
        _ => Err(format!("{text:?} is no row number; give one a line, counted from 0, or a design.csv")),
    }
}
