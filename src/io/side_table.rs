//! A table of settings, such as quotas or a list of rows, as lines of cells. The input's own readers read it.

use serde_json::{Value, json};

use super::Source;
use super::store::{EntryKind, Local, Store};
use super::table::Naming;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::folder::WorkFolder;
use crate::runtime::input::{Input, MAX_RECORDED_CELLS};
use crate::runtime::options::{Options, Parsing};
use crate::runtime::setting::{COEFFICIENTS, QUOTA, Setting};

/// About what a cell takes in memory, beside its text.
const CELL_BYTES: u64 = 64;

pub struct SideTable {
    pub name: String,
    /// `None` if it is text without a header.
    pub header: Option<Vec<String>>,
    /// The rows that are not blank.
    pub records: Vec<Record>,
}

pub struct Record {
    /// Counted from 0.
    row: u64,
    /// The line of a text file.
    pub line: Option<u64>,
    /// As they were written, but with each number as programs write it. A null is empty.
    cells: Box<[Box<str>]>,
}

impl Record {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell)
    }

    pub fn number(&self, column: usize) -> Option<f64> {
        self.cell(column).trim().parse().ok().filter(|number: &f64| !number.is_nan())
    }

    pub fn width(&self) -> usize {
        self.cells.len()
    }
}

impl SideTable {
    /// Reads the table of `setting`. In text, a line with one of the `known_names` is the header.
    pub fn read(input: &Input, setting: Setting, known_names: &[&str], context: &Context<'_>) -> Result<Self> {
        let store = Local;
        let file = input.paths().first().filter(|path| store.is_a(EntryKind::File, path));
        let bytes = file.and_then(|path| store.entry(path).ok()).map_or(0, |entry| entry.bytes);
        context.memory.require(&format!("the rows of {}", input.name), 2 * bytes)?;
        let is_utf8 = || file.is_some_and(|path| store.read(path).is_ok_and(|bytes| str::from_utf8(&bytes).is_ok()));

        let mut options = Options { machine: context.options.machine.clone(), ..Options::default() };
        options.parsing = Parsing {
            // The design.csv that we write is UTF-8, whatever the input is.
            encoding: context.options.parsing.encoding.clone().filter(|_| !is_utf8()),
            sheet: context.options.parsing.sheet.clone(),
            decimal: context.options.parsing.decimal,
            known_names: known_names.iter().map(|&name| name.to_owned()).collect(),
            ..options.parsing
        };
        // The reader's warnings are dropped, since they advise settings that apply only to the input.
        let monitor = &context.monitor.silent();
        let folder = &WorkFolder::temporary_in(&std::env::temp_dir(), "dopt-stream-", monitor)?;
        let own_context = Context { options: &options, folder, monitor, ..*context };
        let table = Self::of(&Source::open(input, &own_context)?, &own_context)?;

        let mut journal = context.monitor.journal();
        journal.files.append(&mut monitor.journal().files);
        // A file of rows or labels is named and not copied, since it is there to be filled in.
        if [QUOTA, COEFFICIENTS].contains(&setting) || input.paths().is_empty() {
            journal.job.extend(table.as_record(known_names).map(|record| (setting.0.to_owned(), record)));
        }
        Ok(table)
    }

    /// The table as a job holds it, if it is small. Without a header, its columns are the first `known_names`.
    fn as_record(&self, known_names: &[&str]) -> Option<Value> {
        let width = self.header.as_ref().map(Vec::len).or(self.records.first().map(Record::width))?;
        let columns =
            self.header.as_ref().map(|header| json!(header)).or(known_names.get(..width).map(|own| json!(own)))?;
        let rows = || self.records.iter().map(|record| &record.cells).collect::<Vec<_>>();
        (width * self.records.len() <= MAX_RECORDED_CELLS).then(|| json!({"columns": columns, "rows": rows()}))
    }

    fn of(source: &Source, context: &Context<'_>) -> Result<Self> {
        let schema = source.schema();
        let names = match source.shards.first() {
            Some(shard) if source.rows() == 0 => shard.columns.iter().map(|column| column.name.clone()).collect(),
            _ => schema.fields().iter().map(|field| field.name().clone()).collect::<Vec<String>>(),
        };
        let cells = source.rows().saturating_mul(names.len() as u64 + 1);
        context.memory.require(&format!("the rows of {}", source.name), cells.saturating_mul(CELL_BYTES))?;
        let mut records = Vec::new();
        let rows: Vec<u64> = (0..source.rows()).collect();
        let mut done = 0;
        source.fetch(&rows, context.memory, &mut |fetched| {
            let own_rows = &rows[done..done + fetched.num_rows()];
            done += own_rows.len();
            let mut columns = source.cell_texts(own_rows, &fetched)?;
            let (shard, first) = source.locate(own_rows[0]);
            let shard_rows: Vec<u64> = (first..first + own_rows.len() as u64).collect();
            let lines = source.shards[shard].table.written(&shard_rows)?.lines;
            for (at, &row) in shard_rows.iter().enumerate() {
                let cells: Box<[Box<str>]> =
                    columns.iter_mut().map(|column| std::mem::take(&mut column[at]).into()).collect();
                if cells.iter().any(|cell| !cell.is_empty()) {
                    records.push(Record { row, line: lines.get(at).copied(), cells });
                }
            }
            Ok(())
        })?;
        let has_header = !names.is_empty() && source.shards.iter().all(|shard| shard.naming != Naming::NoHeader);
        Ok(Self { name: source.name.clone(), header: has_header.then_some(names), records })
    }

    /// The column that the header calls `name`, in any case.
    pub fn position(&self, name: &str) -> Option<usize> {
        let header = self.header.as_ref()?;
        let exactly = header.iter().position(|own| own == name);
        exactly.or_else(|| header.iter().position(|own| own.eq_ignore_ascii_case(name)))
    }

    pub fn place_of(&self, record: &Record) -> Place {
        let place = Place::file(&self.name);
        match record.line {
            Some(line) => place.line(line),
            None => place.row(record.row),
        }
    }

    pub fn fault(&self, record: &Record, problem: impl std::fmt::Display) -> Error {
        self.place_of(record).error(problem)
    }
}
