//! How a text file is written: its delimiter, its width, its header, and where its data begins.

use super::chunks::Position;
use super::syntax::Syntax;
use crate::stored;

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
    /// The dialect of a text that has nothing but rows from `start` on.
    pub fn plain(syntax: Syntax, width: usize, start: Position) -> Self {
        Self { syntax, width, header: None, index_columns: 0, heading_lines: Vec::new(), start, warnings: Vec::new() }
    }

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

impl From<&Dialect> for stored::Dialect {
    fn from(dialect: &Dialect) -> Self {
        let Dialect { syntax, width, header, index_columns, heading_lines, start, warnings } = dialect.clone();
        let Syntax { delimiter, backslash_escapes: backslash } = syntax;
        Self { delimiter, backslash, width, header, index_columns, heading_lines, start: start.into(), warnings }
    }
}

impl From<stored::Dialect> for Dialect {
    fn from(record: stored::Dialect) -> Self {
        let stored::Dialect { delimiter, backslash, width, header, index_columns, heading_lines, start, warnings } =
            record;
        let syntax = Syntax { delimiter, backslash_escapes: backslash };
        Self { syntax, width, header, index_columns, heading_lines, start: (&start).into(), warnings }
    }
}
