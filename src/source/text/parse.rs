//! Parses one chunk of text into a frame of the copy.

use std::borrow::Cow;

use super::body::{Body, Builder, Shape};
use super::cell::{self, Class};
use super::chunks::{self, Chunk, MAX_RECORD_BYTES};
use super::copy::Summary;
use super::dialect::Dialect;
use super::sample::is_remark;
use super::syntax::{OpenQuote, line_ends};
use super::tally::Tally;
use super::{encoding, excerpt};
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::words::counted;
use crate::source::table::Stray;

/// What spreadsheets call a row of sums.
const TOTALS: [&str; 9] = ["total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totale", "totaal"];

struct Parser<'a> {
    file: &'a str,
    dialect: &'a Dialect,
    text: &'a [u8],
    line: u64,
    builder: Builder,
    /// The column and length of each text that the record in hand has kept.
    kept: Vec<(usize, usize)>,
    foreign_line: Option<u64>,
}

pub fn parse(file: &str, dialect: &Dialect, chunk: &Chunk) -> Result<(Summary, Vec<u8>)> {
    // The spare row takes a line that turns out to be no row.
    let builder = Builder::new(dialect.width, chunk.capacity + 1);
    let mut parser = Parser {
        file,
        dialect,
        text: &chunk.text,
        line: chunk.first_line,
        builder,
        kept: Vec::new(),
        foreign_line: None,
    };
    let mut at = 0;
    while at < chunk.text.len() {
        at = parser.record(at)?;
    }
    let (mut shape, bytes) = parser.builder.finish();
    let mut warnings = Vec::new();
    if chunk.last {
        shape.rows = rows_above_footer(Body { shape, bytes: &bytes }, &mut warnings);
    }
    let tallies = (0..shape.width).map(|column| Tally::of(Body { shape, bytes: &bytes }, column)).collect();
    let (body_bytes, checksum) = (bytes.len(), crc32fast::hash(&bytes));
    let summary = Summary {
        shape,
        body_bytes,
        checksum,
        end: chunk.end,
        last: chunk.last,
        foreign_line: parser.foreign_line,
        warnings,
        tallies,
    };
    Ok((summary, bytes))
}

impl Parser<'_> {
    /// Parses the record at `start`, and says where the next one starts.
    fn record(&mut self, start: usize) -> Result<usize> {
        let (text, syntax, width, line) = (self.text, self.dialect.syntax, self.dialect.width, self.line);
        let (mut at, mut fields, mut filled) = (start, 0, false);
        self.kept.clear();
        loop {
            at = syntax.skip_padding(text, at);
            let end = match cell::ordinary(&text[at..]) {
                // With a delimiter such as a point or a minus, the number may reach past its field.
                Some((value, form, len))
                    if fields < width && syntax.ends_field(text, at + len) && syntax.spares_numbers() =>
                {
                    self.builder.set(fields, value, form);
                    filled = true;
                    at + len
                }
                _ => self.other_field(at, fields, &mut filled).map_err(|OpenQuote| self.open_quote(at))?,
            };
            let last;
            (at, last) = syntax.step(text, end);
            fields += 1;
            if last {
                break;
            }
        }
        self.line += 1;
        if at - start > MAX_RECORD_BYTES {
            return Err(chunks::too_long(self.file, line));
        }
        // Bare delimiters are a row of missing values, as they are to pandas.
        let (blank, remark) = (!filled && (fields == 1 || fields != width), is_remark(&text[start..at]));
        if blank || (remark && (fields != width || width == 1)) {
            self.kept.iter().for_each(|&(column, len)| self.builder.drop_text(column, len));
        } else if fields != width {
            return Err(Place::file(self.file).line(line).error(format!(
                "has {} where the table has {width}; mend the line, or if the delimiter is not {}, give --delimiter",
                counted(fields as u64, "field"),
                syntax.describe()
            )));
        } else if self.builder.shape.rows + 1 == self.builder.shape.stride {
            // Only a record without end can have left the chunk with more rows than were counted.
            return Err(chunks::too_long(self.file, line));
        } else {
            self.builder.end_row(line);
        }
        Ok(at)
    }

    /// Parses a field that is no ordinary number, and says where it ends.
    fn other_field(&mut self, start: usize, column: usize, filled: &mut bool) -> Result<usize, OpenQuote> {
        let syntax = self.dialect.syntax;
        let field = syntax.field(self.text, start)?;
        let content = syntax.unquote(&field);
        let decoded = encoding::decode(&content);
        if matches!(decoded, Cow::Owned(_)) {
            self.foreign_line.get_or_insert(self.line);
        }
        let text = encoding::trim(&decoded);
        *filled |= !text.is_empty() || field.quoted.is_some();
        self.line += field.quoted.map_or(0, |inner| line_ends(inner).count() as u64);
        if column < self.dialect.width {
            let (value, form) = cell::classify(text);
            self.builder.set(column, value, form);
            if form.is_verbatim() {
                self.builder.keep_text(column, text);
                self.kept.push((column, text.len()));
            }
        }
        Ok(field.end)
    }

    fn open_quote(&self, at: usize) -> Error {
        let start = excerpt(&encoding::decode(&self.text[at..self.text.len().min(at + 200)]));
        let start = start.lines().next().unwrap_or_default();
        Place::file(self.file)
            .line(self.line)
            .error(format!("the quote in {start} is not closed at the end of a field"))
    }
}

/// The rows that are left without what a spreadsheet puts below a table.
fn rows_above_footer(mut body: Body<'_>, warnings: &mut Vec<String>) -> usize {
    let Shape { rows, width, .. } = body.shape;
    let is_bare = |&row: &usize| width > 1 && (0..width).all(|column| cell::Form(body.forms(column)[row]).is_blank());
    if let Some(first) = (0..rows).rev().take_while(is_bare).last() {
        warnings.push(format!(
            "from line {} on there are only delimiters, which do not count as rows",
            body.line_of(first)
        ));
        body.shape.rows = first;
    }
    if let Some(Stray { line, text }) = totals_row(body) {
        warnings.push(format!("line {line}, the last, says {text:?}; it is taken for a row of sums and left out"));
        body.shape.rows -= 1;
    }
    body.shape.rows
}

/// The last row, if its only word calls it a total and no row above it has that word there.
fn totals_row(body: Body<'_>) -> Option<Stray> {
    let last = body.shape.rows.checked_sub(1).filter(|&above| above >= 2)?;
    let mut words = (0..body.shape.width).filter(|&column| cell::Form(body.forms(column)[last]).class() == Class::Word);
    let column = words.next().filter(|_| words.next().is_none())?;
    let text = body.cells(column).nth(last)?.text().into_owned();
    let is_total = TOTALS.iter().any(|word| word.eq_ignore_ascii_case(text.trim_end_matches(':')));
    (is_total && body.cells(column).take(last).all(|cell| cell.text() != text))
        .then(|| Stray { line: body.line_of(last), text })
}
