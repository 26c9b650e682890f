//! Delimited text, which is parsed once into a binary *copy* in the work folder and read from there.
//!
//! 1. `encoding` turns the bytes into UTF-8.
//! 2. `sniff` looks at a `sample` of the first records to find the `dialect`: the delimiter and the `header`.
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
mod gaps;
mod header;
mod inference;
mod key;
mod names;
mod note;
mod parse;
mod reader;
mod sample;
mod sniff;
mod syntax;
mod tally;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use encoding_rs::Encoding;

pub use self::cell::{is_date, is_like_number};
use self::chunks::{Chunk, Chunks};
use self::copy::TextCopy;
use self::encoding::Transcoded;
pub use self::gaps::is_gap;
use self::inference::{ColumnType, DecimalMark};
pub use self::key::{CopyKey, remove_other_copies};
pub use self::names::pass_on_header;
use self::reader::TextTable;
use super::file::{Meter, ShardFile};
use super::memory;
use super::stream::Stream;
use super::table::{Naming, Opened, Vet};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::memory_cap::MB;
use crate::runtime::pool;
use crate::runtime::setting::ENCODING;
use crate::stored::{FrameNote, Tally};

/// The memory that one thread needs to parse: a decompressor, and a few chunks both as text and as cells.
pub const THREAD_BYTES: u64 = 24 * MB;
/// The most characters of a cell that a message quotes.
const EXCERPT_CHARS: usize = 40;
/// pandas calls a column without a name by this and its position. It writes that if the table is saved again.
const UNNAMED: &str = "Unnamed: ";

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
    pub fn open(mut self, stream: Stream<'_>) -> Result<Opened> {
        let parsing = &self.context.options.parsing;
        let name = stream.name.clone();
        let Transcoded { mut stream, encoding, is_guessed } = encoding::transcode(stream, parsing)?;
        if is_guessed {
            self.key.fingerprint = self.key.fingerprint.with("encoding", encoding.name());
        }
        let mut copy = match TextCopy::recover(&self, &mut stream)? {
            Some(copy) => copy,
            None => match sniff::sniff(&mut stream, parsing)? {
                Some(dialect) => {
                    encoding::require_text(&stream.ahead[..dialect.start.offset as usize], encoding, &name, 1)?;
                    TextCopy::create(&self, dialect)?
                }
                None => return memory::open(&name, &[RecordBatch::new_empty(Arc::new(Schema::empty()))]),
            },
        };
        self.complete(&mut copy, stream, encoding)?;
        if is_guessed {
            copy.warnings.push(format!("is not UTF-8, and is read as {}; {ENCODING} names another", encoding.name()));
        }
        self.open_copy(&name, copy)
    }

    /// Parses what `copy` still lacks of `stream`, and appends it.
    fn complete(&self, copy: &mut TextCopy, mut stream: Stream<'_>, encoding: &'static Encoding) -> Result<()> {
        let Some(start) = copy.resume_at else { return Ok(()) };
        stream.skip(start.offset)?;
        let name = stream.name.clone();
        if !copy.frames.is_empty() {
            self.vet_columns(&name, copy)?;
        }
        let dialect = copy.dialect.clone();
        let parsing = &self.context.options.parsing;
        let chunks = Chunks::new(stream, dialect.syntax, dialect.width, start);
        let parse = |(): &mut (), chunk: Result<Chunk>| {
            let chunk = chunk?;
            encoding::require_text(&chunk.text, encoding, &name, chunk.first_line)?;
            parse::parse(&name, &dialect, parsing, &chunk)
        };
        let append = |(note, body): (FrameNote, Vec<u8>)| {
            copy.append(note, &body).map_err(|cause| self.unwritable(cause))?;
            if copy.frames.len() == 1 {
                self.vet_columns(&name, copy)?;
            }
            (self.report_progress)();
            self.context.monitor.check()
        };
        pool::ordered(self.threads, chunks, || (), parse, append)
    }

    /// Has the columns vetted as the frames so far show them. The decimal mark does not decide whether a column is used.
    fn vet_columns(&self, file: &str, copy: &TextCopy) -> Result<()> {
        let options = self.context.options;
        let names = names::of_columns(&copy.dialect, copy.tallies.len());
        let kinds = copy.tallies.iter().map(|tally| ColumnType::infer(tally, DecimalMark::Point).kind);
        (self.vet)(file, &names::with_indexes(names, kinds, &copy.dialect, &options.parsing), options)
    }

    /// Decides what each column of a complete copy is, and opens the copy as a table.
    fn open_copy(&self, file: &str, copy: TextCopy) -> Result<Opened> {
        let options = self.context.options;
        let TextCopy { mut dialect, frames, mut tallies, warnings: frame_warnings, .. } = copy;
        if let Some(header) = &mut dialect.header {
            drop_trailing_empty_columns(header, &mut tallies);
        }
        let names = names::of_columns(&dialect, tallies.len());
        let mark = inference::decimal_mark(file, &names, &tallies, dialect.syntax.delimiter, &options.parsing)?;
        let types: Vec<ColumnType> = tallies.iter().map(|tally| ColumnType::infer(tally, mark)).collect();
        let kinds = types.iter().map(|inferred| inferred.kind.clone());
        let columns = names::with_indexes(names, kinds, &dialect, &options.parsing);
        let naming = if dialect.header.is_some() { Naming::Header } else { Naming::NoHeader };

        let mut warnings = std::mem::take(&mut dialect.warnings);
        warnings.extend(names::warning_of_unnamed(&columns, &dialect));
        warnings.extend(frame_warnings);
        let table = TextTable::new(ShardFile::local(&self.copy_path(), options.machine.io, self.meter)?, frames, types);
        // Earlier versions took a quoted "NA" among words for missing, so their state must not pass for this shard's.
        let salt = tallies.iter().any(inference::has_placeholders_among_words).into();
        Ok(Opened { warnings, naming, salt, ..Opened::new(columns, table.cuts(), table) })
    }

    fn copy_path(&self) -> PathBuf {
        self.context.folder.path(&self.key.stem())
    }

    fn unwritable(&self, cause: io::Error) -> Error {
        self.context.folder.fault(&self.key.stem(), cause)
    }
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

/// The start of `text`, for a message.
fn excerpt(text: &str) -> String {
    match text.char_indices().nth(EXCERPT_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
