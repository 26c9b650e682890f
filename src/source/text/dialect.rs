//! How a text file is written: its delimiter, its width, its header, and where its data begins.

use super::chunks::{self, MAX_RECORD_BYTES, Position};
use super::header::HeaderFinder;
use super::sample::Sample;
use super::syntax::{Syntax, line_ends};
use crate::runtime::error::{Error, Result};
use crate::runtime::options::Parsing;
use crate::source::stream::Stream;
use crate::source::table::MAX_COLUMNS;

/// Enough for the longest header and a row below it.
const SAMPLE_BYTES: usize = 2 * MAX_RECORD_BYTES;

#[derive(Clone, Debug)]
pub struct Dialect {
    pub syntax: Syntax,
    /// The number of fields in a record.
    pub width: usize,
    /// One name for each field. A name is empty where the header has none.
    pub header: Option<Vec<String>>,
    /// Where the data begins.
    pub start: Position,
    pub warnings: Vec<String>,
}

/// The start of a file, after Excel's `sep=` line if it has one.
pub struct Head<'a> {
    /// What messages call the file.
    pub file: &'a str,
    pub text: &'a [u8],
    /// Where `text` starts in the file.
    start: Position,
}

impl Head<'_> {
    /// The line of the file that holds byte `offset` of `text`.
    pub fn line_at(&self, offset: usize) -> u64 {
        self.start.line + line_ends(&self.text[..offset]).count() as u64
    }

    fn position_at(&self, offset: usize) -> Position {
        Position { offset: self.start.offset + offset as u64, line: self.line_at(offset) }
    }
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
    let sample = match parsing.delimiter.or(declared) {
        Some(delimiter) => Sample::split(head.text, is_whole_file, delimiter),
        None => Sample::with_best_delimiter(head.text, is_whole_file, parsing.decimal),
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
    let preamble = HeaderFinder::new(&head, &sample).find(parsing.header)?;
    Ok(Some(Dialect {
        syntax: sample.syntax,
        width: sample.width,
        header: preamble.names,
        start: head.position_at(preamble.end),
        warnings: preamble.warnings,
    }))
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
