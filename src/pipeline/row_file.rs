//! A file that names rows: one number a line, or a design.csv, whose cells are compared with the input.

use std::collections::HashMap;
use std::fs::File;
use std::path::Path;

use arrow_array::RecordBatch;
use csv::StringRecord;

use crate::output::cells::{escape_formula, texts};
use crate::output::picked::{COUNT, OWN_COLUMNS, ROW, SHARD, SHARD_ROW, column_name};
use crate::runtime::budget::Budget;
use crate::runtime::error::{Error, ErrorKind, Place, Result};
use crate::runtime::options::MAX_SIZE;
use crate::source::{Shard, Source};

/// Doubles hold every whole number below this.
const MAX_EXACT_WHOLE: f64 = 9e15;

#[derive(Clone, Copy)]
pub struct ListedRow {
    /// In the whole input.
    pub row: u64,
    pub count: usize,
    /// The line that names it, if it comes from a file.
    pub line: Option<u64>,
}

struct Line {
    listed: ListedRow,
    /// Empty unless the file has a header.
    cells: StringRecord,
}

struct RowFile<'a> {
    path: &'a Path,
    source: &'a Source,
    /// Each shard by its label as design.csv has it.
    shards: HashMap<String, &'a Shard>,
    /// The position of each column, if the file has a header.
    columns: HashMap<String, usize>,
}

/// The rows that the file at `path` names, ascending.
pub fn read(path: &Path, source: &Source, budget: &Budget) -> Result<Vec<ListedRow>> {
    let shards = source.shards.iter().map(|shard| (escape_formula(shard.label.clone()), shard)).collect();
    let mut file = RowFile { path, source, shards, columns: HashMap::new() };
    let mut lines = file.parse()?;
    lines.sort_by_key(|line| line.listed.row);
    if file.columns.keys().any(|name| !OWN_COLUMNS.contains(&name.as_str())) {
        file.require_unchanged(&lines, budget)?;
    }
    Ok(lines.into_iter().map(|line| line.listed).collect())
}

pub fn past_the_end(row: u64, rows: u64) -> String {
    format!("row {row} is past the end: there are {rows} rows, counted from 0")
}

impl RowFile<'_> {
    fn parse(&mut self) -> Result<Vec<Line>> {
        let name = self.path.display();
        let file = File::open(self.path).map_err(|cause| Error::read(&name, cause))?;
        let decoded = encoding_rs_io::DecodeReaderBytes::new(file);
        let mut lines = Vec::new();
        for (at, record) in csv::ReaderBuilder::new().has_headers(false).from_reader(decoded).records().enumerate() {
            let cells = record.map_err(|cause| {
                let problem = format!("is neither a list of row numbers nor a design.csv: {cause}");
                Error::input(&name, problem).with_source(cause)
            })?;
            if at == 0 && cells.iter().any(|cell| cell.trim() == ROW) {
                self.columns = cells.iter().map(|cell| cell.trim().to_owned()).zip(0..).collect();
            } else if cells.iter().any(|cell| !cell.trim().is_empty()) {
                let line = cells.position().map_or(0, csv::Position::line);
                let listed =
                    self.listed_row(&cells, line).map_err(|problem| Place::file(&name).line(line).error(problem))?;
                lines.push(Line { listed, cells: if self.columns.is_empty() { StringRecord::new() } else { cells } });
            }
        }
        Ok(lines)
    }

    fn listed_row(&self, cells: &StringRecord, line: u64) -> Result<ListedRow, String> {
        if self.columns.is_empty() && cells.len() > 1 {
            return Err("has several values; give one row number a line, or a design.csv".to_owned());
        }
        let cell = |column: &str| self.columns.get(column).map(|&at| &cells[at]);
        // A row's place in its shard stays when shards are added, and its number in the whole input may not.
        let row = match cell(SHARD).zip(cell(SHARD_ROW)) {
            Some((label, row)) => {
                let shard = self.shards.get(label).ok_or_else(|| format!("the input has no shard {label:?}"))?;
                shard.first_row + row_number(row, shard.rows)?
            }
            None => row_number(cell(ROW).unwrap_or(&cells[0]), self.source.rows())?,
        };
        let count = cell(COUNT).map_or(Ok(1), whole_number)?;
        Ok(ListedRow { row, count: count.min(MAX_SIZE as u64 + 1) as usize, line: Some(line) })
    }

    /// Fails if a cell of `lines`, which ascend, is not what the input has there now.
    fn require_unchanged(&self, lines: &[Line], budget: &Budget) -> Result<()> {
        let by_row: Vec<&[Line]> = lines.chunk_by(|a, b| a.listed.row == b.listed.row).collect();
        let rows: Vec<u64> = by_row.iter().map(|lines| lines[0].listed.row).collect();
        let mut compared = 0;
        self.source.fetch(&rows, budget, &mut |fetched| {
            self.compare(&by_row[compared..], &fetched)?;
            compared += fetched.num_rows();
            Ok(())
        })
    }

    /// Compares each row of `fetched` with the lines that name it.
    fn compare(&self, by_row: &[&[Line]], fetched: &RecordBatch) -> Result<()> {
        for (field, array) in fetched.schema_ref().fields().iter().zip(fetched.columns()) {
            let Some(&at) = self.columns.get(escape_formula(column_name(field.name())).trim()) else { continue };
            for (now, lines) in texts(array).into_iter().map(escape_formula).zip(by_row) {
                let Some(Line { listed, cells }) = lines.iter().find(|line| !is_same_cell(&line.cells[at], &now))
                else {
                    continue;
                };
                let place = Place { line: listed.line, ..Place::file(self.path.display()).column(field.name()) };
                let problem = format!("row {} has changed: it was {:?} and is now {now:?}", listed.row, &cells[at]);
                return Err(place.error(problem).with_kind(ErrorKind::Changed));
            }
        }
        Ok(())
    }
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

/// Whether two cells are equal, but for the digits and spellings that saving again may change.
fn is_same_cell(then: &str, now: &str) -> bool {
    let is_missing = |text: &str| ["", "NA", "NaN"].contains(&text);
    let is_same_number = match (then.trim().parse::<f64>(), now.parse::<f64>()) {
        (Ok(then), Ok(now)) => (then - now).abs() <= 1e-14 * now.abs(),
        _ => false,
    };
    let is_same_boolean = now.parse::<bool>().is_ok() && then.eq_ignore_ascii_case(now);
    then == now || is_same_number || is_same_boolean || (is_missing(then) && is_missing(now))
}
