//! Delimited text, which is parsed once into a binary *copy* in the work folder and read from there.
//!
//! 1. `encoding` turns the bytes into UTF-8.
//! 2. `dialect` looks at a `sample` of the first records to find the delimiter and the `header`.
//! 3. `chunks` cuts the rest into pieces, which `parse` turns into the *frames* of the `copy` in parallel.
//!    A frame's `body` holds the value and the `form` of each `cell`, and its `tally` counts them.
//! 4. Once all are counted, `inference` decides the decimal mark and the type of each column.
//! 5. `reader` serves the copy as a table.

mod body;
mod cell;
mod chunks;
mod copy;
mod dialect;
mod encoding;
mod form;
mod header;
mod inference;
mod key;
mod note;
mod parse;
mod reader;
mod records;
mod sample;
mod syntax;
mod tally;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::Schema;

use self::chunks::{Chunk, Chunks};
use self::copy::TextCopy;
use self::inference::{ColumnType, DecimalMark};
pub use self::key::{CopyKey, remove_other_copies};
use self::parse::ParsedChunk;
use self::reader::TextTable;
use self::tally::Tally;
use super::file::{Meter, ShardFile};
use super::memory;
use super::stream::Stream;
use super::table::{Column, Kind, Opened, Vet, default_name};
use crate::runtime::budget::MB;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::pool;

/// The memory that one thread needs to parse: a decompressor, and a few chunks both as text and as cells.
pub const THREAD_BYTES: u64 = 24 * MB;
/// The most characters of a cell that a message quotes.
const EXCERPT_CHARS: usize = 40;
/// What pandas calls a first column without a name. It writes that name if the table is saved again.
const INDEX_NAME: &str = "Unnamed: 0";

/// Opens one text shard.
pub struct Opener<'a> {
    pub context: Context<'a>,
    pub key: CopyKey,
    pub threads: usize,
    pub meter: &'a Meter,
    pub vet: Vet,
    /// Called after each chunk.
    pub report_progress: &'a dyn Fn(),
}

impl Opener<'_> {
    /// Opens the text in `stream`. Only the part that an earlier run has not copied is parsed.
    pub fn open(&self, stream: Stream<'_>) -> Result<Opened> {
        let parsing = &self.context.options.parsing;
        let name = stream.name.clone();
        let mut stream = encoding::transcode(stream, parsing)?;
        let mut copy = match TextCopy::recover(self, &mut stream)? {
            Some(copy) => copy,
            None => match dialect::sniff(&mut stream, parsing)? {
                Some(dialect) => TextCopy::create(self, dialect)?,
                None => return memory::open(memory::NAME, &[RecordBatch::new_empty(Arc::new(Schema::empty()))]),
            },
        };
        self.complete(&mut copy, stream)?;
        self.open_copy(&name, copy)
    }

    /// Parses what `copy` still lacks of `stream`, and appends it.
    fn complete(&self, copy: &mut TextCopy, mut stream: Stream<'_>) -> Result<()> {
        let Some(start) = copy.resume_at else { return Ok(()) };
        stream.skip(start.offset)?;
        let name = stream.name.clone();
        if !copy.frames.is_empty() {
            (self.vet)(&name, &first_look(copy), self.context.options)?;
        }
        let dialect = copy.dialect.clone();
        let chunks = Chunks::new(stream, dialect.syntax, dialect.width, start);
        let parse = |(): &mut (), chunk: Result<Chunk>| parse::parse(&name, &dialect, &chunk?);
        let append = |parsed: ParsedChunk| {
            copy.append(parsed.summary, &parsed.body).map_err(|cause| self.unwritable(cause))?;
            if copy.frames.len() == 1 {
                (self.vet)(&name, &first_look(copy), self.context.options)?;
            }
            (self.report_progress)();
            self.context.monitor.check()
        };
        pool::ordered(self.threads, chunks, || (), parse, append)
    }

    /// Decides what each column of a complete copy is, and opens the copy as a table.
    fn open_copy(&self, file: &str, copy: TextCopy) -> Result<Opened> {
        let options = self.context.options;
        let TextCopy { mut dialect, frames, mut tallies, non_utf8_line, warnings: frame_warnings, .. } = copy;
        if let Some(header) = &mut dialect.header {
            drop_trailing_empty_columns(header, &mut tallies);
        }
        let names = column_names(dialect.header.as_deref(), tallies.len());
        let mark = inference::decimal_mark(file, &names, &tallies, dialect.syntax.delimiter, options.parsing.decimal)?;
        let types: Vec<ColumnType> = tallies.iter().map(|tally| ColumnType::infer(tally, mark)).collect();
        let columns = names.into_iter().zip(&types).map(|(name, inferred)| column(name, &inferred.kind)).collect();

        let mut warnings = dialect.warnings;
        warnings.extend(non_utf8_line.map(encoding::non_utf8_warning));
        warnings.extend(frame_warnings);
        let table = TextTable::new(ShardFile::open(&self.copy_path(), options.machine.io, self.meter)?, frames, types);
        Ok(Opened { warnings, ..Opened::new(columns, table) })
    }

    fn copy_path(&self) -> PathBuf {
        self.context.folder.path(&self.key.stem())
    }

    fn unwritable(&self, cause: io::Error) -> Error {
        self.context.folder.fault(&self.key.stem(), cause)
    }
}

/// The columns as the frames so far show them. The decimal mark does not decide whether a column is used.
fn first_look(copy: &TextCopy) -> Vec<Column> {
    let names = column_names(copy.dialect.header.as_deref(), copy.tallies.len());
    let kinds = copy.tallies.iter().map(|tally| ColumnType::infer(tally, DecimalMark::Point).kind);
    names.into_iter().zip(kinds).map(|(name, kind)| column(name, &kind)).collect()
}

/// Drops the last columns while they have neither a name nor a value. They come from a delimiter at
/// the end of every line.
fn drop_trailing_empty_columns(header: &mut Vec<String>, tallies: &mut Vec<Tally>) {
    while tallies.len() > 1
        && tallies.last().is_some_and(Tally::is_empty)
        && header.last().is_some_and(String::is_empty)
    {
        header.pop();
        tallies.pop();
    }
}

/// The names in `header`, with one made up for each column that has none.
fn column_names(header: Option<&[String]>, width: usize) -> Vec<String> {
    let name_of = |column: usize| match header {
        Some(names) if !names[column].is_empty() => names[column].clone(),
        Some(_) if column == 0 => INDEX_NAME.to_owned(),
        Some(names) if names.contains(&default_name(column)) => format!("Unnamed: {column}"),
        _ => default_name(column),
    };
    (0..width).map(name_of).collect()
}

/// A column of this name and kind, unless the name shows it to be an index.
fn column(name: String, kind: &Kind) -> Column {
    // Each time that pandas reads and saves a table, it adds an index: "Unnamed: 0.1", and so on.
    let is_index = name.strip_prefix(INDEX_NAME).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
    let kind = match kind {
        Kind::MixedNumeric(_) if is_index => Kind::Index(Box::new(Kind::Label("text"))),
        _ if is_index => Kind::Index(Box::new(kind.clone())),
        _ => kind.clone(),
    };
    Column { name, kind }
}

/// The start of `text`, for a message.
fn excerpt(text: &str) -> String {
    match text.char_indices().nth(EXCERPT_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
