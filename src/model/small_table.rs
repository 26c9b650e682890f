//! Reads a small CSV file of settings, such as quotas, as a person, pandas, R or a spreadsheet saved it.

use std::fs;
use std::path::Path;

use unicode_normalization::UnicodeNormalization;

use crate::row_list::sheet::{Record, Sheet};
use crate::runtime::error::{Error, Place, Result};

/// Such a file has a line for each term or each group. A larger one is something else.
const MAX_BYTES: u64 = 16 << 20;

pub struct SmallTable {
    pub name: String,
    /// Those that are not blank. The first may be a header.
    pub lines: Vec<Record>,
    has_decimal_commas: bool,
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
        let sheet = Sheet::decode(&bytes);
        let is_header = |line: String| layout.split(',').all(|word| line.contains(word));
        let title_lines = sheet.first_lines().position(is_header).unwrap_or(0);
        let first_line = sheet.lines().skip(title_lines).find(|line| !line.trim().is_empty());
        let delimiter = delimiter_of(first_line.unwrap_or_default());

        let mut lines = Vec::new();
        for record in sheet.records(delimiter) {
            let record = record.map_err(|cause| misfit(&format!("cannot be parsed: {cause}")))?;
            if record.line > title_lines as u64 {
                lines.push(record);
            }
        }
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

    pub fn fault(&self, record: &Record, problem: impl std::fmt::Display) -> Error {
        Place::file(&self.name).line(record.line).error(problem)
    }
}

/// A tab or a semicolon if `line` has one outside quotes, and otherwise a comma.
fn delimiter_of(line: &str) -> u8 {
    let unquoted: String = line.split('"').step_by(2).collect();
    [b'\t', b';'].into_iter().find(|&delimiter| unquoted.contains(char::from(delimiter))).unwrap_or(b',')
}
