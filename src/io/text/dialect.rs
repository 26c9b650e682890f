//! How a text file is written: its delimiter, its width, its header, and where its data begins.

use super::chunks::{self, MAX_RECORD_BYTES, Position};
use super::header;
use super::sample::{Cell, DELIMITERS, Head, Record, Sample};
use super::syntax::{Syntax, line_ends};
use crate::io::stream::Stream;
use crate::io::table::MAX_COLUMNS;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::Parsing;

/// Enough for the longest header and a row below it.
const SAMPLE_BYTES: usize = 2 * MAX_RECORD_BYTES;
/// A spreadsheet may put a title above the header of a table of settings, so that is looked for in so many lines.
const MAX_TITLE_LINES: usize = 20;

#[derive(Clone, Debug)]
pub struct Dialect {
    pub syntax: Syntax,
    /// The number of fields in a record.
    pub width: usize,
    /// One name for each field. A name is empty where the header has none.
    pub header: Option<Vec<String>>,
    /// How many of the first columns label the rows.
    pub index_columns: usize,
    /// Lines above the data, without their ends, that are left out wherever they come again.
    pub heading_lines: Vec<Vec<u8>>,
    /// Where the data begins.
    pub start: Position,
    pub warnings: Vec<String>,
}

impl Dialect {
    /// The length of the line that `text` starts with, if that repeats a line above the data.
    #[inline]
    pub fn repeated_heading(&self, text: &[u8]) -> Option<usize> {
        // Each of the files that were joined may have had a byte order mark.
        let unmarked = text.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(text);
        let rest = self.heading_lines.iter().find_map(|line| match after_line_like(line, unmarked)? {
            [b'\r', b'\n', rest @ ..] | [b'\r' | b'\n', rest @ ..] | rest @ [] => Some(rest),
            _ => None,
        })?;
        let line = &text[..text.len() - rest.len()];
        memchr::memchr_iter(b'"', line).count().is_multiple_of(2).then_some(line.len())
    }

    /// Whether both give the same names to the same rows.
    pub fn reads_like(&self, other: &Self) -> bool {
        self.syntax == other.syntax
            && self.width == other.width
            && self.header == other.header
            && self.start.offset == other.start.offset
    }
}

/// What follows if `text` starts with `line`. Capitals, quotes and spaces may differ, as they do between writers.
#[inline]
fn after_line_like<'t>(line: &[u8], mut text: &'t [u8]) -> Option<&'t [u8]> {
    let is_filler = |byte: &&u8| matches!(byte, b' ' | b'"');
    let without_filler = |text: &'t [u8]| &text[text.iter().take_while(is_filler).count()..];
    for expected in line.iter().filter(|byte| !is_filler(byte)) {
        text = without_filler(text).split_first().filter(|(byte, _)| byte.eq_ignore_ascii_case(expected))?.1;
    }
    Some(without_filler(text))
}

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
    let mut preamble = if parsing.known_names.is_empty() {
        header::find(&head, &sample, parsing)?
    } else {
        header::Preamble::default()
    };
    if declared.is_some() {
        preamble.lines.push(header::without_line_end(&stream.ahead[..first_line_len]).to_vec());
    }
    Ok(Some(Dialect {
        syntax: sample.syntax,
        width: sample.width,
        header: preamble.names,
        index_columns: preamble.index_columns,
        heading_lines: preamble.lines,
        start: head.position_at(preamble.end),
        warnings: preamble.warnings,
    }))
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
    Some(Dialect {
        syntax,
        width: header.cells.len(),
        index_columns: 0,
        heading_lines: vec![header::without_line_end(&head.text[header.span.clone()]).to_vec()],
        start: head.position_at(header.span.end),
        header: Some(header.cells.into_iter().map(|cell| cell.text).collect()),
        warnings: Vec::new(),
    })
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
