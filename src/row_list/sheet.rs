//! CSV files that people edit, as they, pandas, R or a spreadsheet have saved them.

use std::borrow::Cow;

use csv::StringRecord;
use encoding_rs::{UTF_8, WINDOWS_1252};

use crate::source::line_ends;

/// A spreadsheet may have put a title or some settings above the header, so that is looked for in so many lines.
const MAX_TITLE_LINES: usize = 20;

pub struct Sheet<'a> {
    text: Cow<'a, str>,
}

pub struct Record {
    /// Where it starts, counted from 1.
    pub line: u64,
    pub cells: StringRecord,
}

impl Record {
    /// Spreadsheets may leave out the empty cells at the end of a line.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default()
    }

    /// The column that this record, as a header, calls `name`.
    pub fn position(&self, name: &str) -> Option<usize> {
        self.cells.iter().position(|cell| cell.trim().eq_ignore_ascii_case(name))
    }

    /// The number of its cells, up to the last that is not blank.
    pub fn width(&self) -> usize {
        (0..self.cells.len()).rfind(|&column| !self.cell(column).trim().is_empty()).map_or(0, |last| last + 1)
    }
}

impl<'a> Sheet<'a> {
    /// Text that is no UTF-8 and has no byte-order mark most likely comes from Excel on Windows.
    pub fn decode(bytes: &'a [u8]) -> Self {
        let encoding = if std::str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 };
        Self { text: encoding.decode(bytes).0 }
    }

    /// Each line with its end.
    pub fn lines(&self) -> impl Iterator<Item = &str> {
        let ends = line_ends(self.text.as_bytes()).chain([self.text.len()]);
        ends.scan(0, |start, end| Some(&self.text[std::mem::replace(start, end)..end]))
    }

    /// The lines among which a header may be, in lower case.
    pub fn first_lines(&self) -> impl Iterator<Item = String> {
        self.lines().take(MAX_TITLE_LINES).map(str::to_lowercase)
    }

    /// The records that are not blank.
    pub fn records(&self, delimiter: u8) -> impl Iterator<Item = csv::Result<Record>> {
        let text = self.text.as_bytes();
        let mut ends = line_ends(text).peekable();
        let mut line = 1;
        // The reader counts no line that ends in a bare carriage return, and puts a record where the last one ended.
        let mut with_line = move |cells: StringRecord| {
            let after_last = cells.position().map_or(0, |position| position.byte() as usize);
            let start = after_last + text[after_last..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
            while ends.next_if(|&end| end <= start).is_some() {
                line += 1;
            }
            Record { line, cells }
        };
        let reader = csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text);
        let is_blank = |cells: &StringRecord| cells.iter().all(|cell| cell.trim().is_empty());
        let filled = reader.into_records().filter(move |record| !record.as_ref().is_ok_and(is_blank));
        filled.map(move |record| record.map(&mut with_line))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_has_the_line_that_an_editor_shows() {
        for end in ["\n", "\r\n", "\r"] {
            let text = ["", "a,b", "", "", "\"c", "d\",e", " , ", "f"].join(end);
            let sheet = Sheet::decode(text.as_bytes());
            let lines: Vec<u64> = sheet.records(b',').map(|record| record.unwrap().line).collect();
            assert_eq!(lines, [2, 5, 8], "{end:?}");
            assert_eq!(sheet.lines().count(), 8);
        }
    }
}
