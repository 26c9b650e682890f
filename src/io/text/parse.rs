//! Parses one chunk of text into a frame of the copy.

use super::body::{Body, BodyBuilder, BodyShape};
use super::chunks::{self, Chunk, MAX_RECORD_BYTES};
use super::dialect::Dialect;
use super::form::{Class, Form};
use super::sample::is_comment;
use super::syntax::{UnclosedQuote, line_ends, trim};
use super::{cell, excerpt, gaps};
use crate::io::table::Stray;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::options::Parsing;
use crate::runtime::setting::DELIMITER;
use crate::runtime::words::counted;
use crate::stored::{FrameNote, Tally};

/// What spreadsheets call a row of sums.
const TOTALS: [&str; 9] = ["total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totale", "totaal"];
/// A sum needs at least this many rows above it.
const MIN_SUMMED_ROWS: usize = 2;
/// Enough bytes for an excerpt, whatever its characters are.
const EXCERPT_BYTES: usize = 200;

/// Parses `chunk`, which may hold any bytes, into the note and the body of a frame.
///
/// More rows than it allows for are an error.
pub fn parse(file: &str, dialect: &Dialect, parsing: &Parsing, chunk: &Chunk) -> Result<(FrameNote, Vec<u8>)> {
    let mut parser = Parser {
        file,
        dialect,
        na: &parsing.na,
        is_side_table: !parsing.known_names.is_empty(),
        text: &chunk.text,
        line: chunk.first_line,
        builder: BodyBuilder::new(dialect.width, chunk.max_rows),
        pushed_texts: Vec::new(),
        has_repeated_heading: false,
    };
    let mut offset = 0;
    while offset < chunk.text.len() {
        offset = parser.parse_record(offset)?;
    }

    let (shape, bytes) = parser.builder.finish();
    let mut body = Body { shape, bytes: &bytes };
    let mut warnings = Vec::new();
    if parser.has_repeated_heading {
        warnings.push(
            "the header comes again further down, as in files that were joined, and is left out there".to_owned(),
        );
    }
    if chunk.is_last && parsing.known_names.is_empty() {
        drop_footer(&mut body, &mut warnings);
    }
    let BodyShape { width, rows, stride } = body.shape;
    let note = FrameNote {
        width,
        rows,
        stride,
        body_bytes: bytes.len(),
        crc32: crc32fast::hash(&bytes),
        end: chunk.end.into(),
        last: chunk.is_last,
        foreign_line: None,
        warnings,
        tallies: (0..width).map(|column| Tally::of(body, column)).collect(),
    };
    Ok((note, bytes))
}

struct Parser<'a> {
    file: &'a str,
    dialect: &'a Dialect,
    na: &'a [String],
    is_side_table: bool,
    text: &'a [u8],
    /// The line that is being parsed.
    line: u64,
    builder: BodyBuilder,
    /// The verbatim texts of the current record, which are taken back if it turns out to be no row.
    pushed_texts: Vec<PushedText>,
    has_repeated_heading: bool,
}

struct PushedText {
    column: usize,
    len: usize,
}

struct ParsedField {
    /// The offset of its delimiter or line end.
    end: usize,
    /// Whether it has any text, or at least quotes.
    has_content: bool,
}

struct ParsedRecord {
    /// The offset of the next record.
    end: usize,
    fields: usize,
    /// How many of them there are up to the last that has content.
    filled_fields: usize,
}

impl Parser<'_> {
    /// Parses the record at `start`, keeps it if it is a row, and returns where the next one starts.
    fn parse_record(&mut self, start: usize) -> Result<usize> {
        if let Some(len) = self.dialect.repeated_heading(&self.text[start..]) {
            self.line += line_ends(&self.text[start..start + len]).count() as u64;
            self.has_repeated_heading = true;
            return Ok(start + len);
        }
        let first_line = self.line;
        let record = self.parse_fields(start)?;
        self.line += 1;
        if record.end - start > MAX_RECORD_BYTES {
            return Err(chunks::too_long(self.file, first_line));
        }

        let width = self.dialect.width;
        // People type a table of settings, and may give too few or too many empty cells at the end of a line.
        let may_be_ragged = self.is_side_table && self.dialect.header.is_some();
        let fits = record.fields == width || (may_be_ragged && record.filled_fields <= width);
        // A line with just the right number of delimiters is a row, even if it has nothing else or
        // starts like a comment. pandas reads it in the same way.
        let has_all_delimiters = record.fields == width && width > 1;
        if !has_all_delimiters && (record.filled_fields == 0 || is_comment(&self.text[start..record.end])) {
            for text in &self.pushed_texts {
                self.builder.pop_text(text.column, text.len);
            }
        } else if !fits {
            return Err(self.wrong_width(first_line, record.fields));
        } else if self.builder.is_full() {
            // A chunk has more rows than were counted only if a record without an end kept it from being cut.
            return Err(chunks::too_long(self.file, first_line));
        } else {
            for column in record.fields..width {
                self.builder.set(column, cell::read(""));
            }
            self.builder.end_row(first_line);
        }
        Ok(record.end)
    }

    /// Sets the cells of the builder's current row from the record at `offset`.
    #[inline(always)]
    fn parse_fields(&mut self, mut offset: usize) -> Result<ParsedRecord> {
        let text = self.text;
        let syntax = self.dialect.syntax;
        let width = self.dialect.width;
        // With a delimiter such as a point or a minus, what looks like one number may be two fields.
        let trusts_numbers = !syntax.delimiter_occurs_in_numbers();
        let mut fields = 0;
        let mut filled_fields = 0;
        self.pushed_texts.clear();
        loop {
            let start = syntax.skip_padding(text, offset);
            let field = match cell::read_ordinary(&text[start..]) {
                Some((reading, len)) if fields < width && syntax.ends_field(text, start + len) && trusts_numbers => {
                    self.builder.set(fields, reading);
                    ParsedField { end: start + len, has_content: true }
                }
                _ => self.parse_other_field(start, fields).map_err(|UnclosedQuote| self.unclosed_quote(start))?,
            };
            fields += 1;
            if field.has_content {
                filled_fields = fields;
            }
            let boundary = syntax.boundary(text, field.end);
            offset = boundary.next;
            if boundary.ends_record {
                return Ok(ParsedRecord { end: offset, fields, filled_fields });
            }
        }
    }

    /// Parses a field that is no ordinary number. One beyond the table's width is only skipped.
    fn parse_other_field(&mut self, start: usize, column: usize) -> Result<ParsedField, UnclosedQuote> {
        let syntax = self.dialect.syntax;
        let field = syntax.field(self.text, start)?;
        let content = syntax.content(&field);
        let decoded = String::from_utf8_lossy(&content);
        if let Some(quoted) = field.quoted {
            self.line += line_ends(quoted).count() as u64;
        }
        let text = trim(&decoded);
        if column < self.dialect.width {
            let reading = cell::read_beside(text, field.quoted.is_some(), self.na);
            self.builder.set(column, reading);
            if reading.form.is_verbatim() {
                self.builder.push_text(column, text);
                self.pushed_texts.push(PushedText { column, len: text.len() });
            }
        }
        Ok(ParsedField { end: field.end, has_content: !text.is_empty() || field.quoted.is_some() })
    }

    fn wrong_width(&self, line: u64, fields: usize) -> Error {
        let delimiter = self.dialect.syntax.describe_delimiter();
        let advice = if self.is_side_table {
            format!("a cell with {delimiter} in it needs \"quotes\"")
        } else {
            format!("mend the line, or if the delimiter is not {delimiter}, give {DELIMITER}")
        };
        let fields = counted(fields as u64, "field");
        Place::file(self.file)
            .line(line)
            .error(format!("has {fields} where the table has {}; {advice}", self.dialect.width))
    }

    fn unclosed_quote(&self, field_start: usize) -> Error {
        let end = self.text.len().min(field_start + EXCERPT_BYTES);
        let text = excerpt(&String::from_utf8_lossy(&self.text[field_start..end]));
        let first_line = text.lines().next().unwrap_or_default();
        let problem = format!("the quote in {first_line} is not closed at the end of a field");
        Place::file(self.file).line(self.line).error(problem)
    }
}

/// Leaves out what a spreadsheet puts below a table: a row of sums, and lines of bare delimiters.
fn drop_footer(body: &mut Body<'_>, warnings: &mut Vec<String>) {
    let width = body.shape.width;
    let is_blank = |&row: &usize| width > 1 && (0..width).all(|column| body.form(column, row) == Form::BLANK);
    if let Some(first_blank) = (0..body.shape.rows).rev().take_while(is_blank).last() {
        let line = body.line_of(first_blank);
        warnings.push(format!("from line {line} on there are only delimiters, which do not count as rows"));
        body.shape.rows = first_blank;
    }
    if let Some(Stray { line, text }) = totals_label(*body) {
        warnings.push(format!("line {line}, the last, says {text:?}; it is taken for a row of sums and left out"));
        body.shape.rows -= 1;
    }
}

/// The only word in the last row, if it calls that row a total and occurs nowhere above in its column.
fn totals_label(body: Body<'_>) -> Option<Stray> {
    if body.shape.rows <= MIN_SUMMED_ROWS {
        return None;
    }
    let last_row = body.shape.rows - 1;
    let has_word = |&column: &usize| body.form(column, last_row).class() == Class::Word;
    let word_columns: Vec<usize> = (0..body.shape.width).filter(has_word).collect();
    let [column] = word_columns[..] else { return None };
    let text = body.cells(column).nth(last_row)?.text().into_owned();
    if !gaps::is_among(text.trim_end_matches(':'), &TOTALS) {
        return None;
    }
    let occurs_above = body.cells(column).take(last_row).any(|cell| cell.text() == text);
    if occurs_above { None } else { Some(Stray { line: body.line_of(last_row), text }) }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64Mcg;

    use super::*;
    use crate::io::text::chunks::Position;
    use crate::io::text::syntax::Syntax;

    fn parse_rows(text: &str, width: usize, max_rows: usize) -> Result<usize> {
        let start = Position { offset: 0, line: 1 };
        let syntax = Syntax { delimiter: b',', backslash_escapes: true };
        let dialect = Dialect { heading_lines: vec![b"a,a".to_vec()], ..Dialect::plain(syntax, width, start) };
        let chunk = Chunk { text: text.into(), first_line: 1, max_rows, end: start, is_last: true };
        Ok(parse("a.csv", &dialect, &crate::runtime::options::Options::default().parsing, &chunk)?.0.rows)
    }

    #[test]
    fn more_rows_than_a_chunk_allows_for_are_an_error() {
        assert_eq!(parse_rows("1,2\n3,4\n# end\n", 2, 2).unwrap(), 2);
        assert!(parse_rows("1,2\n3,4\n5,6\n", 2, 2).is_err());
        assert!(parse_rows("1,2\n", 2, 0).is_err());
    }

    /// A copy of version 1 is checked by parsing what may be another file with its dialect and its row count.
    #[test]
    fn text_that_does_not_fit_the_dialect_never_panics() {
        let pieces = ["1", "-2.5", "a", "Total", ",", ",", " ", "\n", "\n", "\r", "\"", "\\", "# ", "é"];
        let mut random = Pcg64Mcg::seed_from_u64(0);
        for _ in 0..20_000 {
            let len = random.random_range(0..16);
            let text: String = (0..len).map(|_| pieces[random.random_range(0..pieces.len())]).collect();
            let max_rows = random.random_range(0..5);
            if let Ok(rows) = parse_rows(&text, random.random_range(1..4), max_rows) {
                assert!(rows <= max_rows, "{text:?}");
            }
        }
    }
}
