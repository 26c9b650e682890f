//! Cuts the text into chunks of whole records, at places that depend on the text alone.

use super::syntax::{Syntax, line_ends};
use crate::runtime::error::{Error, Place, Result};
use crate::source::stream::Stream;

/// The longest record.
pub const MAX_RECORD_BYTES: usize = 1 << 20;
/// A chunk ends with the first record that reaches this size, or this number of cells.
const CHUNK_BYTES: usize = 2 << 20;
const CHUNK_CELLS: usize = 250_000;
/// The last chunk is never shorter than this, so that a totals row is parsed with rows above it.
const TAIL_BYTES: usize = 4 << 10;

/// A place between two records of the decoded text.
#[derive(Clone, Copy, Debug)]
pub struct Position {
    pub offset: u64,
    pub line: u64,
}

pub struct Chunk {
    pub text: Vec<u8>,
    pub first_line: u64,
    /// It has no more records than this.
    pub capacity: usize,
    pub end: Position,
    pub last: bool,
}

pub struct Chunks<'a> {
    stream: Stream<'a>,
    syntax: Syntax,
    width: usize,
    /// `None` after the last chunk or an error.
    next: Option<Position>,
}

pub fn too_long(file: &str, line: u64) -> Error {
    let limit = MAX_RECORD_BYTES >> 20;
    Place::file(file)
        .line(line)
        .error(format!("this line is longer than the limit of {limit} MiB, or has a quote that is never closed"))
}

impl<'a> Chunks<'a> {
    /// The chunks of `stream`, which is at `start`, for records of `width` fields.
    pub fn new(stream: Stream<'a>, syntax: Syntax, width: usize, start: Position) -> Self {
        Self { stream, syntax, width, next: Some(start) }
    }

    fn cut(&mut self, start: Position) -> Result<Chunk> {
        // Reading far ahead only for long records spares the others a copy.
        let mut found = None;
        for reach in [CHUNK_BYTES + 16 * TAIL_BYTES, CHUNK_BYTES + MAX_RECORD_BYTES + TAIL_BYTES] {
            self.stream.fill(reach)?;
            found = self.first_cut();
            if found.is_some() || self.stream.ended {
                break;
            }
        }
        let text = &self.stream.ahead;
        let (len, capacity, lines) = found.unwrap_or_else(|| {
            // Without a cut, the parser either ends the file or names the record that is too long.
            let lines = line_ends(text).count();
            (text.len(), lines.min((CHUNK_CELLS + TAIL_BYTES) / self.width + 1) + 1, lines)
        });
        let end = Position { offset: start.offset + len as u64, line: start.line + lines as u64 };
        self.next = found.map(|_| end);
        Ok(Chunk { text: self.stream.take(len), first_line: start.line, capacity, end, last: found.is_none() })
    }

    /// The length of the next chunk, the most records in it and its lines, unless it is the last.
    fn first_cut(&self) -> Option<(usize, usize, usize)> {
        let (text, most_lines) = (&self.stream.ahead[..], CHUNK_CELLS / self.width);
        let (end, lines) = line_ends(text).zip(1..).find(|&(end, lines)| end >= CHUNK_BYTES || lines >= most_lines)?;
        let len = self.syntax.record_end(text, end).filter(|len| len + TAIL_BYTES <= text.len())?;
        Some((len, lines, lines + line_ends(&text[end..len]).count()))
    }
}

impl Iterator for Chunks<'_> {
    type Item = Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        let start = self.next.take()?;
        Some(self.cut(start))
    }
}
