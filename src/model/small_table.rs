//! Reads a small CSV file of settings, such as quotas, as a person, pandas, R or a spreadsheet saved it.

use std::fs;
use std::path::Path;

use unicode_normalization::UnicodeNormalization;

use crate::row_list::encoding_of;
use crate::runtime::error::{Error, Place, Result};

/// Such a file has a line for each term or each group. A larger one is something else.
const MAX_BYTES: u64 = 16 << 20;
const MAX_TITLE_LINES: usize = 20;

pub struct SmallTable {
    pub name: String,
    /// Those that are not blank. The first may be a header.
    pub lines: Vec<Line>,
    has_decimal_commas: bool,
}

pub struct Line {
    /// Counted from 1.
    pub number: u64,
    cells: Vec<String>,
}

impl Line {
    /// Spreadsheets may leave out the empty cells at the end of a line.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The column that this line, as a header, calls `name`.
    pub fn position(&self, name: &str) -> Option<usize> {
        self.cells.iter().position(|cell| cell.trim().eq_ignore_ascii_case(name))
    }

    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// The number of its cells, up to the last that is not blank.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1)
    }
}

impl SmallTable {
    /// `layout` is the header that messages tell the user to write.
    pub fn read(path: &Path, layout: &str) -> Result<Self> {
        let name = path.display().to_string();
        let misfit = |problem: &str| Error::input(&name, format!("{problem}; it should be a CSV file of {layout}"));
        if fs::metadata(path).map_err(|cause| Error::read(&name, cause))?.len() > MAX_BYTES {
            return Err(misfit("is too large"));
        }
        let bytes = fs::read(path).map_err(|cause| Error::read(&name, cause))?;
        let (text, ..) = encoding_of(&bytes).decode(&bytes);
        // The reader would count no line that ends in a bare carriage return.
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        // A spreadsheet may have put a title or a line of settings above the header.
        let is_header = |line: &str| layout.split(',').all(|word| line.to_lowercase().contains(word));
        let title_lines = text.lines().take(MAX_TITLE_LINES).position(is_header).unwrap_or(0);
        let delimiter =
            delimiter_of(text.lines().skip(title_lines).find(|line| !line.trim().is_empty()).unwrap_or_default());

        let mut reader = csv::ReaderBuilder::new();
        reader.has_headers(false).flexible(true).delimiter(delimiter);
        let mut lines = Vec::new();
        for record in reader.from_reader(text.as_bytes()).into_records() {
            let record = record.map_err(|cause| misfit(&format!("cannot be parsed: {cause}")))?;
            let start = record.position().map_or((1, 0), |position| (position.line(), position.byte() as usize));
            // A record's position is that of the empty lines before it.
            let empty_lines = text.as_bytes()[start.1..].iter().take_while(|&&byte| byte == b'\n').count();
            lines
                .push(Line { number: start.0 + empty_lines as u64, cells: record.iter().map(str::to_owned).collect() });
        }
        lines.retain(|line| line.number > title_lines as u64 && line.width() > 0);
        if lines.is_empty() {
            return Err(misfit("is empty"));
        }
        Ok(Self { name, lines, has_decimal_commas: delimiter != b',' })
    }

    /// The finite number in a `cell`, if there is one.
    pub fn number(&self, cell: &str) -> Option<f64> {
        let with_point = if self.has_decimal_commas { cell.replacen(',', ".", 1) } else { cell.to_owned() };
        let in_ascii = with_point.nfkc().collect::<String>().replace('−', "-");
        in_ascii.trim().parse().ok().filter(|number: &f64| number.is_finite())
    }

    pub fn fault(&self, line: &Line, problem: impl std::fmt::Display) -> Error {
        Place::file(&self.name).line(line.number).error(problem)
    }
}

/// A tab or a semicolon if `line` has one outside quotes, and otherwise a comma.
fn delimiter_of(line: &str) -> u8 {
    let unquoted: String = line.split('"').step_by(2).collect();
    [b'\t', b';'].into_iter().find(|&delimiter| unquoted.contains(char::from(delimiter))).unwrap_or(b',')
}
