//! Excel's xlsx, by calamine. A sheet is written out as CSV, so that titles, headers and gaps follow the rules for text.

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek, Write};
use std::path::Path;

use calamine::{DataRef, Reader, Sheet, SheetType, SheetVisible, Xlsx, XlsxError};

use super::file::{damaged, quietly};
use super::stream::Stream;
use super::table::{Opened, limit_columns};
use super::text::Opener;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::{SHEET, WORK_DIR};
use crate::runtime::settings::Decimal;
use crate::runtime::words::listed;

/// A workbook's texts are held in memory, where they may take so many times its size.
const EXPANSION: u64 = 10;

struct Workbook<'a> {
    file: Xlsx<BufReader<File>>,
    name: &'a str,
    context: Context<'a>,
}

/// Where the cells of a sheet are.
struct Extent {
    sheet: String,
    /// The first and the last row that has a value, and the same for the columns.
    rows: [u32; 2],
    columns: [u32; 2],
    /// Whether a cell has one of the names that a table of settings is known by.
    has_known_name: bool,
}

/// The table in the workbook at `path`, which messages call `name`.
pub fn open(path: &Path, name: &str, opener: Opener<'_>) -> Result<Opened> {
    let context = opener.context;
    context.memory.require(name, EXPANSION * path.metadata().map_or(0, |own| own.len()))?;
    let as_text = || {
        let file = calamine::open_workbook(path).map_err(|cause: XlsxError| damaged(name, cause))?;
        let mut workbook = Workbook { file, name, context };
        let extent = workbook.choose_sheet()?;
        workbook.write(&extent)
    };
    let text = quietly(as_text).unwrap_or_else(|| Err(damaged(name, "it cannot be decoded")))?;

    let mut options = context.options.clone();
    (options.parsing.delimiter, options.parsing.decimal) = (Some(b','), Decimal::Point);
    options.parsing.encoding = Some("utf-8".to_owned());
    let opener = Opener { context: Context { options: &options, ..context }, ..opener };
    opener.open(Stream::new(name.to_owned(), text, context.monitor))
}

impl Workbook<'_> {
    /// Gives `visit` the row, the column and the text of each cell that has a value, row by row.
    fn cells(&mut self, sheet: &str, mut visit: impl FnMut(u32, u32, String) -> Result<()>) -> Result<()> {
        let mut cells = self.file.worksheet_cells_reader(sheet).map_err(|cause| damaged(self.name, cause))?;
        while let Some(cell) = cells.next_cell().map_err(|cause| damaged(self.name, cause))? {
            self.context.monitor.check()?;
            let ((row, column), text) = (cell.get_position(), text_of(cell.get_value()));
            if !text.is_empty() {
                visit(row, column, text)?;
            }
        }
        Ok(())
    }

    fn extent_of(&mut self, sheet: String) -> Result<Extent> {
        let known_names = &self.context.options.parsing.known_names;
        let (mut rows, mut columns, mut has_known_name) = ([u32::MAX, 0], [u32::MAX, 0], false);
        self.cells(&sheet, |row, column, text| {
            rows = [rows[0].min(row), rows[1].max(row)];
            columns = [columns[0].min(column), columns[1].max(column)];
            has_known_name |= known_names.iter().any(|name| name.eq_ignore_ascii_case(text.trim()));
            Ok(())
        })?;
        Ok(Extent { sheet, rows, columns, has_known_name })
    }

    /// The sheet that is asked for, or else the only visible one with several rows.
    ///
    /// For a table of settings, a sheet that has one of its known names comes first.
    fn choose_sheet(&mut self) -> Result<Extent> {
        let parsing = &self.context.options.parsing;
        let sheets = self.file.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        let sheets: Vec<Sheet> = sheets.cloned().collect();
        let is_asked_for =
            |name: &String| parsing.sheet.as_ref().is_some_and(|own| own.to_lowercase() == name.to_lowercase());
        let is_input = parsing.known_names.is_empty();
        let mut tables = Vec::new();
        for Sheet { name, visible, .. } in &sheets {
            if is_asked_for(name) || (*visible == SheetVisible::Visible && (parsing.sheet.is_none() || !is_input)) {
                tables.push(self.extent_of(name.clone())?);
            }
        }
        let preferences: [&dyn Fn(&Extent) -> bool; 3] =
            [&|own| own.rows[0] < own.rows[1], &|own| own.has_known_name, &|own| is_asked_for(&own.sheet)];
        for is_preferred in preferences {
            if tables.iter().any(is_preferred) {
                tables.retain(is_preferred);
            }
        }
        tables.retain(|table| table.rows[0] <= table.rows[1]);
        let problem = match (tables.len(), &parsing.sheet) {
            (1, _) => return Ok(tables.remove(0)),
            (0, Some(name)) if is_input => {
                let names = listed(&sheets.iter().map(|sheet| &sheet.name).collect::<Vec<_>>());
                format!("has no table in a sheet {name:?}; its sheets are {names}")
            }
            (0, _) => "has no table in any sheet".to_owned(),
            _ => {
                let names = listed(&tables.iter().map(|table| &table.sheet).collect::<Vec<_>>());
                let advice = if is_input { format!("name one in {SHEET}") } else { "keep only one".to_owned() };
                format!("has tables in the sheets {names}; {advice}")
            }
        };
        Err(Error::input(self.name, problem))
    }

    /// A nameless file in which each row of the sheet is the line of the same number.
    fn write(&mut self, Extent { sheet, rows, columns: [first, last], .. }: &Extent) -> Result<File> {
        let width = (last - first) as usize + 1;
        limit_columns(self.name, width)?;
        let (name, folder) = (self.name, self.context.folder.root());
        let unwritable = |cause: std::io::Error| Error::disk(folder, WORK_DIR, cause);
        let mut file = BufWriter::new(tempfile::tempfile_in(folder).map_err(unwritable)?);
        file.write_all("\n".repeat(rows[0] as usize).as_bytes()).map_err(unwritable)?;
        let mut lines = csv::Writer::from_writer(&mut file);
        let (mut current, mut cells) = (rows[0], vec![String::new(); width]);
        self.cells(sheet, |row, column, text| {
            if row < current {
                return Err(damaged(name, "its rows are out of order"));
            }
            for _ in current..row {
                lines.write_record(cells.iter_mut().map(std::mem::take)).map_err(|cause| unwritable(cause.into()))?;
            }
            (current, cells[(column - first) as usize]) = (row, text);
            Ok(())
        })?;
        lines.write_record(&cells).map_err(|cause| unwritable(cause.into()))?;
        lines.flush().map_err(unwritable)?;
        drop(lines);
        let mut file = file.into_inner().map_err(|cause| unwritable(cause.into_error()))?;
        file.rewind().map_err(unwritable)?;
        Ok(file)
    }
}

/// A number has all its digits, however the sheet shows it.
fn text_of(value: &DataRef<'_>) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(whole) => whole.to_string(),
        DataRef::Float(number) => format!("{number:?}").trim_end_matches(".0").to_owned(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(days) if days.is_duration() => days.as_f64().to_string(),
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            let clock = format!("{hour:02}:{minute:02}:{second:02}.{milli:03}");
            let clock = clock.trim_end_matches(".000");
            match (time.as_f64() < 1.0, clock) {
                (true, _) => clock.to_owned(),
                (false, "00:00:00") => format!("{year:04}-{month:02}-{day:02}"),
                (false, _) => format!("{year:04}-{month:02}-{day:02} {clock}"),
            }
        }
    }
}
