//! Cuts the text into chunks of whole records.
//!
//! The cuts depend on the text alone, so a copy is the same whatever the number of threads, and
//! however often its parse was stopped.

use super::syntax::{Syntax, line_ends};
use crate::io::stream::Stream;
use crate::runtime::error::{Error, Place, Result};
use crate::stored;

/// The longest record. Without a limit, one unclosed quote would draw the whole file into memory.
pub const MAX_RECORD_BYTES: usize = 1 << 20;
/// A chunk ends with the first record that takes it to this size, or to [`CHUNK_CELLS`].
const CHUNK_BYTES: usize = 2 << 20;
/// Short cells take more room in a frame than in the text. This keeps a frame near [`CHUNK_BYTES`] too.
const CHUNK_CELLS: usize = 250_000;
/// The last chunk is never shorter than this, so that a row of totals is parsed with some rows above it.
const MIN_LAST_CHUNK_BYTES: usize = 4 << 10;
/// How far the stream is read at first. What lies beyond the cut has to be copied, so this is kept short.
const USUAL_LOOKAHEAD_BYTES: usize = CHUNK_BYTES + 16 * MIN_LAST_CHUNK_BYTES;
/// How far it is read if that shows no cut. This is enough for the longest record.
const MAX_LOOKAHEAD_BYTES: usize = CHUNK_BYTES + MAX_RECORD_BYTES + MIN_LAST_CHUNK_BYTES;

/// A place between two records of the decoded text.
#[derive(Clone, Copy, Debug)]
pub struct Position {
    pub offset: u64,
    /// The line that starts here, counted from 1.
    pub line: u64,
}

impl From<Position> for stored::Position {
    fn from(position: Position) -> Self {
        Self { offset: position.offset, line: position.line }
    }
}

impl From<&stored::Position> for Position {
    fn from(record: &stored::Position) -> Self {
        Self { offset: record.offset, line: record.line }
    }
}

pub struct Chunk {
    pub text: Vec<u8>,
    pub first_line: u64,
    /// The parser makes room for this many rows, and fails if it finds more.
    pub max_rows: usize,
    pub end: Position,
    pub is_last: bool,
}

/// How much of the text a chunk takes.
struct Extent {
    bytes: usize,
    lines: usize,
    max_rows: usize,
}

pub struct Chunks<'a> {
    stream: Stream<'a>,
    syntax: Syntax,
    width: usize,
    /// `None` after the last chunk or an error.
    next_start: Option<Position>,
}

pub fn too_long(file: &str, line: u64) -> Error {
    let limit = MAX_RECORD_BYTES >> 20;
    let problem = format!("this line is longer than the limit of {limit} MiB, or has a quote that is never closed");
    Place::file(file).line(line).error(problem)
}

impl<'a> Chunks<'a> {
    /// The chunks of `stream`, which is at `start`, for records of `width` fields.
    pub fn new(stream: Stream<'a>, syntax: Syntax, width: usize, start: Position) -> Self {
        Self { stream, syntax, width, next_start: Some(start) }
    }

    fn read_chunk(&mut self, start: Position) -> Result<Chunk> {
        self.stream.fill(USUAL_LOOKAHEAD_BYTES)?;
        let mut cut = self.extent_to_cut();
        if cut.is_none() && !self.stream.ended {
            self.stream.fill(MAX_LOOKAHEAD_BYTES)?;
            cut = self.extent_to_cut();
        }
        // Without a cut, either the file ends here or a record is too long, which the parser will report.
        let is_last = cut.is_none();
        let extent = cut.unwrap_or_else(|| self.extent_of_rest());
        let end = Position { offset: start.offset + extent.bytes as u64, line: start.line + extent.lines as u64 };
        if !is_last {
            self.next_start = Some(end);
        }
        let text = self.stream.take(extent.bytes);
        Ok(Chunk { text, first_line: start.line, max_rows: extent.max_rows, end, is_last })
    }

    /// The extent of a full chunk, if the text that was read ahead holds one and enough after it.
    fn extent_to_cut(&self) -> Option<Extent> {
        let text = &self.stream.ahead[..];
        let max_lines = CHUNK_CELLS / self.width;
        let (line_end, lines) =
            line_ends(text).zip(1..).find(|&(end, lines)| end >= CHUNK_BYTES || lines >= max_lines)?;
        // That line may end inside quotes, and its record then goes on.
        let bytes = self.syntax.record_end(text, line_end)?;
        if bytes + MIN_LAST_CHUNK_BYTES > text.len() {
            return None;
        }
        let further_lines = line_ends(&text[line_end..bytes]).count();
        Some(Extent { bytes, lines: lines + further_lines, max_rows: lines })
    }

    /// The extent of all the text that was read ahead.
    fn extent_of_rest(&self) -> Extent {
        let text = &self.stream.ahead;
        let lines = line_ends(text).count();
        // With more rows than this, a cut would have been found. Each cell takes at least one byte.
        let max_uncut_rows = (CHUNK_CELLS + MIN_LAST_CHUNK_BYTES) / self.width + 1;
        // The last row may have no line end.
        Extent { bytes: text.len(), lines, max_rows: lines.min(max_uncut_rows) + 1 }
    }
}

impl Iterator for Chunks<'_> {
    type Item = Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        let start = self.next_start.take()?;
        Some(self.read_chunk(start))
    }
}
