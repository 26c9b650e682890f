//! Finds the dialect of a text from its first records.

use super::chunks::{self, MAX_RECORD_BYTES, Position};
use super::dialect::Dialect;
use super::header;
use super::sample::{Cell, DELIMITERS, Head, Record, Sample};
use super::syntax::line_ends;
use crate::io::stream::Stream;
use crate::io::table::MAX_COLUMNS;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::Parsing;

/// Enough for the longest header and a row below it.
const SAMPLE_BYTES: usize = 2 * MAX_RECORD_BYTES;
/// A spreadsheet may put a title above the header of a table of settings, so that is looked for in so many lines.
const MAX_TITLE_LINES: usize = 20;

/// The dialect of the text that `stream` starts with, or `None` if it is blank. Nothing is consumed.
pub fn sniff(stream: &mut Stream<'_>, parsing: &Parsing) -> Result<Option<Dialect>> {
    stream.fill(SAMPLE_BYTES)?;
    let first_line_len = line_ends(&stream.ahead).next().unwrap_or(0);
    let declared = declared_delimiter(&stream.ahead[..first_line_len]);
    let start = match declared {
        Some(_) => Position { offset: first_line_len as u64, line: 2 },
        None => Position { offset: 0, line: 1 },
    };
    let head = Head { file: &stream.name, text: &stream.ahead[start.offset as usize..], start };
    let is_whole_file = stream.ended;
    if !parsing.known_names.is_empty()
        && let Some(dialect) = by_known_names(&head, is_whole_file, parsing)
    {
        return Ok(Some(dialect));
    }
    let sample = match parsing.delimiter.or(declared) {
        Some(delimiter) => Sample::split(head.text, is_whole_file, delimiter, &parsing.na),
        None => Sample::with_best_delimiter(head.text, is_whole_file, parsing),
    };

    if sample.records.iter().all(|record| record.is_comment) {
        if is_whole_file {
            return Ok(None);
        }
        // The first record after the comments did not end within the sample.
        let comments_end = sample.records.last().map_or(0, |last| last.span.end);
        return Err(chunks::too_long(head.file, head.line_at(comments_end)));
    }
    if sample.width > MAX_COLUMNS {
        return Err(Error::input(head.file, format!("has more columns than the limit of {MAX_COLUMNS}")));
    }
    // A table of settings that has none of its names has nothing but rows.
    let mut dialect = if parsing.known_names.is_empty() {
        header::find(&head, &sample, parsing)?
    } else {
        Dialect::plain(sample.syntax, sample.width, start)
    };
    if declared.is_some() {
        dialect.heading_lines.push(header::without_line_end(&stream.ahead[..first_line_len]).to_vec());
    }
    Ok(Some(dialect))
}

/// The dialect of a table of settings, if some delimiter sets one of its known names apart in one of the first lines.
fn by_known_names(head: &Head<'_>, is_whole_file: bool, parsing: &Parsing) -> Option<Dialect> {
    let is_known = |text: &str| parsing.known_names.iter().any(|name| name.eq_ignore_ascii_case(text));
    let with_delimiter = |delimiter: u8| {
        let Sample { syntax, records, .. } = Sample::split(head.text, is_whole_file, delimiter, &[]);
        let known = |record: &Record| record.count(|cell| is_known(&cell.text));
        // A level may be called like a column, but then its line has no other such name, and has a number.
        let is_header = |record: &Record| known(record) > record.count(Cell::is_number).min(1);
        let header = records.into_iter().take(MAX_TITLE_LINES).find(is_header)?;
        Some((known(&header), syntax, header))
    };
    // Runs of spaces would find a name in any title.
    let candidates = DELIMITERS.into_iter().filter(|&delimiter| delimiter != b' ').filter_map(with_delimiter);
    let (_, syntax, header) = candidates.max_by_key(|(known, ..)| *known)?;
    let plain = Dialect::plain(syntax, header.cells.len(), head.position_at(header.span.end));
    let heading_lines = vec![header::without_line_end(&head.text[header.span]).to_vec()];
    Some(Dialect { header: Some(header.cells.into_iter().map(|cell| cell.text).collect()), heading_lines, ..plain })
}

/// The delimiter in a line such as `sep=;`, which is how a file declares it to Excel.
fn declared_delimiter(line: &[u8]) -> Option<u8> {
    match *line {
        [b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..]
        | [b'"', b's', b'e', b'p', b'=', delimiter, b'"', b'\r' | b'\n', ..]
            if delimiter.is_ascii() && !b"\"\r".contains(&delimiter) =>
        {
            Some(delimiter)
        }
        _ => None,
    }
}
