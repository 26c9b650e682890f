//! A file that names rows: one number a line, or a design.csv as we, pandas, R or a spreadsheet saved it.

use std::collections::HashMap;

use super::additions::{AddedColumn, contradict};
use super::{COUNT, ListedRow, OWN_COLUMNS, ROUND, ROW, SHARD, SHARD_ROW, WEIGHT, column_name, past_the_end};
use crate::io::cells::{escape_formula, is_missing};
use crate::io::side_table::{Record, SideTable};
use crate::io::table::MAX_EXACT_WHOLE;
use crate::io::{Shard, Source};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::input::Input;
use crate::runtime::options::MAX_SIZE;
use crate::runtime::setting::{ID, Setting};

/// A line whose row has left the table, and how that shows.
type Gone = (Record, String);

pub struct RowFile {
    /// Its records are in the order of their rows.
    pub table: SideTable,
    /// One for each record.
    pub rows: Vec<ListedRow>,
    pub gone: Vec<Gone>,
    /// The header of the new.csv beside this file, and its lines whose rows have left the table.
    pub gone_from_new_csv: Option<(Vec<String>, Vec<Gone>)>,
    /// Whether it has the weights of a sample.
    pub is_sample: bool,
    /// The column of keys by which its rows were found. `None` if they were found by their numbers.
    pub id_column: Option<usize>,
}

/// Finds the row that a line names.
struct Locator<'a> {
    source: &'a Source,
    /// Each shard by its label as design.csv has it.
    shards: HashMap<String, &'a Shard>,
    /// Whether a shard that is not there may have been saved under another name.
    may_be_renamed: bool,
}

/// The number of a row, or how it shows that the table no longer has it.
type Located = Result<u64, String>;

impl RowFile {
    pub fn read(
        input: &Input,
        setting: Setting,
        source: &Source,
        term_columns: &[String],
        context: &Context<'_>,
    ) -> Result<Self> {
        let id = source.ids.as_ref().map(|ids| ids.column.as_str());
        let mut table =
            SideTable::read(input, setting, &OWN_COLUMNS.into_iter().chain(id).collect::<Vec<_>>(), context)?;
        // Someone may have made our names more readable, as in "Dopt Weight".
        for name in table.header.iter_mut().flatten() {
            let joined = name.replace(' ', "_");
            if OWN_COLUMNS.iter().any(|own| own.eq_ignore_ascii_case(&joined)) {
                *name = joined;
            }
        }
        // If the input has its own dopt_weight, only a sample renames that column, and the new name shows a sample.
        let input_has_the_name = source.schema().column_with_name(WEIGHT).is_some();
        let telling_column = if input_has_the_name { column_name(WEIGHT, true) } else { WEIGHT.to_owned() };
        let records = std::mem::take(&mut table.records);
        let is_sample = table.position(&telling_column).is_some();
        let mut file =
            Self { table, rows: Vec::new(), gone: Vec::new(), gone_from_new_csv: None, is_sample, id_column: None };
        let is_plain_list = file.table.header.is_none();
        file.id_column =
            id.and_then(|id| if is_plain_list { Some(0) } else { file.table.position(&column_name(id, is_sample)) });
        if !is_plain_list && file.id_column.is_none() && file.table.position(ROW).is_none() {
            let other_key = id.map_or(format!("; {ID} would match it by a key"), |id| format!(", and no {id:?}"));
            let problem = format!("has no column {ROW} of row numbers, counted from 0{other_key}");
            return Err(Error::input(&file.table.name, problem));
        }

        let shards: HashMap<String, &Shard> =
            source.shards.iter().map(|shard| (escape_formula(shard.label.clone()), shard)).collect();
        let mut labels = records.iter().filter_map(|record| file.cell(record, SHARD));
        // If no shard is known, the table may have been saved under another name. The cells of the terms will tell.
        let may_be_renamed = term_columns.iter().any(|column| file.position_of_input(column).is_some())
            && !labels.any(|label| shards.contains_key(&escape_formula(label.to_owned())));
        let locator = Locator { source, shards, may_be_renamed };
        let mut lines = Vec::new();
        for (at, record) in records.into_iter().enumerate() {
            let fault = |problem| file.table.fault(&record, problem);
            match file.locate(&record, at == 0, &locator).map_err(fault)? {
                Ok(row) => lines.push((file.parse(&record, row).map_err(fault)?, record)),
                Err(why) => file.gone.push((record, why)),
            }
        }
        lines.sort_by_key(|(listed, _)| listed.row);
        (file.rows, file.table.records) = lines.into_iter().unzip();
        Ok(file)
    }

    /// Each record with its row, ascending.
    pub fn lines(&self) -> impl Iterator<Item = (u64, &Record)> {
        self.rows.iter().map(|listed| listed.row).zip(&self.table.records)
    }

    /// Refuses two lines that give one row different values in one of `columns`, unless it `is_repeated`.
    pub fn require_one_value_a_cell(&self, columns: &[AddedColumn], is_repeated: &dyn Fn(u64) -> bool) -> Result<()> {
        for column in columns {
            let Some(at) = self.position_of_input(&column.name) else { continue };
            for (row, record) in self.lines().filter(|&(row, _)| !is_repeated(row)) {
                if let Some(other) = column.cells.get(&row).filter(|other| contradict(record.cell(at), other)) {
                    let problem = format!("has {:?}, and another line has {other:?} for the same row", record.cell(at));
                    return Err(self.table.place_of(record).column(&column.name).error(problem));
                }
            }
        }
        Ok(())
    }

    /// The values in `column` of each row that has several lines.
    pub fn repeats_in(&self, column: &str) -> HashMap<u64, Vec<String>> {
        let Some(at) = self.position_of_input(column) else { return HashMap::new() };
        let cells = self.lines().map(|(row, record)| (row, record.cell(at)));
        let cells: Vec<(u64, &str)> = cells.filter(|(_, cell)| !is_missing(cell)).collect();
        let several = cells.chunk_by(|a, b| a.0 == b.0).filter(|lines| lines.len() > 1);
        several.map(|lines| (lines[0].0, lines.iter().map(|(_, cell)| (*cell).to_owned()).collect())).collect()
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

    fn cell<'r>(&self, record: &'r Record, column: &str) -> Option<&'r str> {
        self.table.position(column).map(|at| record.cell(at))
    }

    /// The outer error is a fault of the line.
    fn locate(&self, record: &Record, is_first: bool, locator: &Locator<'_>) -> Result<Located, String> {
        if self.table.header.is_none() && record.width() > 1 && self.id_column.is_some() {
            return Err(format!("has several values, and no header with {ROW} or the column of {ID}"));
        }
        if let Some((at, ids)) = self.id_column.zip(locator.source.ids.as_ref()) {
            let (key, column) = (record.cell(at), &ids.column);
            if key.is_empty() {
                return Err(format!("has no {column:?}"));
            }
            return Ok(ids.find(key).ok_or_else(|| format!("no row of the input has {key:?} as its {column:?}")));
        }
        if self.table.header.is_none() {
            return plain_row_number(record, is_first, locator.source.rows()).map(Ok);
        }
        // A row's place in its shard stays when shards are added, so the place counts if the shard is still there.
        if let Some((label, shard_row)) = self.cell(record, SHARD).zip(self.cell(record, SHARD_ROW)) {
            match locator.shards.get(&escape_formula(label.to_owned())) {
                Some(shard) => return Ok(Ok(shard.first_row + row_number(shard_row, shard.rows)?)),
                None if locator.may_be_renamed || label.is_empty() => {}
                None => return Ok(Err(format!("the input has no shard {label:?}"))),
            }
        }
        row_number(self.cell(record, ROW).unwrap_or_default(), locator.source.rows()).map(Ok)
    }

    fn parse(&self, record: &Record, row: u64) -> Result<ListedRow, String> {
        // A line that the user has added has none of these.
        let filled = |column: &str| self.cell(record, column).filter(|text| !is_missing(text));
        Ok(ListedRow {
            earlier_row: filled(ROW).and_then(|text| whole_number(text).ok()).unwrap_or(row),
            count: filled(COUNT).map_or(Ok(1), whole_number)?.min(MAX_SIZE as u64 + 1) as usize,
            weight: filled(WEIGHT).filter(|_| self.is_sample).map(weight_in).transpose()?,
            round: filled(ROUND).map_or(Ok(1), whole_number)?.clamp(1, u32::MAX.into()) as u32,
            ..ListedRow::once(row, record.line)
        })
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
    if row < rows {
        Ok(row)
    } else {
        Err(format!("{}; if rows have moved, name a key in {ID}", past_the_end(row, rows)))
    }
}

fn whole_number(text: &str) -> Result<u64, String> {
    // numpy writes whole numbers as floats unless it is told otherwise.
    match text.parse::<f64>() {
        Ok(value) if value.fract() == 0.0 && (0.0..MAX_EXACT_WHOLE).contains(&value) => Ok(value as u64),
        _ => Err(format!("{text:?} is no row number; give one a line, counted from 0, or a design.csv")),
    }
}
