//! Delimited text, parsed once into a binary copy in the work folder and read from there.

mod body;
mod cell;
mod chunks;
mod copy;
mod dialect;
mod encoding;
mod parse;
mod reader;
mod records;
mod sample;
mod syntax;
mod tally;

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::Schema;

use self::chunks::{Chunk, Chunks};
use self::copy::Copy;
use self::reader::Text;
use super::file::ShardFile;
use super::identity::Identity;
use super::memory;
use super::stream::Stream;
use super::table::{Column, Kind, Opened};
use crate::runtime::budget::MB;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::fingerprint::{Fingerprint, Scope};
use crate::runtime::folder::WorkFolder;
use crate::runtime::options::Options;
use crate::runtime::pool;

/// What a thread needs to parse: a decoder, and a few chunks as text and as cells.
pub const THREAD_BYTES: u64 = 24 * MB;
const STEM_PREFIX: &str = "text-";
/// The most characters of a cell that a message quotes.
const EXCERPT_CHARS: usize = 40;

/// All that a copy depends on. The decimal mark is not part of it, since that is settled on reading.
pub struct Key {
    fingerprint: Fingerprint,
    label: String,
    identity: Identity,
}

impl Key {
    pub fn new(label: &str, identity: Identity, options: &Options) -> Self {
        Self { fingerprint: Fingerprint::new(options, Scope::Cells), label: label.to_owned(), identity }
    }

    /// Whether a copy that was saved under this key serves for `current`.
    fn matches(&self, current: &Self) -> bool {
        self.label == current.label
            && self.identity.matches(current.identity)
            && current.fingerprint.changed_since(&self.fingerprint).is_none()
    }

    /// Tells the copies of one input apart, and stays when a shard changes.
    fn stem(&self) -> String {
        // FNV-1a, which unlike the standard library's hash is the same in every release.
        let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
        format!("{STEM_PREFIX}{:016x}", self.label.bytes().fold(0xCBF2_9CE4_8422_2325, mix))
    }
}

/// Frees the space of every copy but those with these keys.
pub fn remove_other_copies(keys: impl Iterator<Item = Key>, folder: &WorkFolder) {
    let stems: HashSet<String> = keys.map(|key| key.stem()).collect();
    folder.remove_unless(STEM_PREFIX, |stem| stems.contains(stem));
}

fn excerpt(text: &str) -> String {
    match text.char_indices().nth(EXCERPT_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

fn foreign_warning(line: u64) -> String {
    format!("line {line} is not UTF-8, so such bytes are read as Windows-1252; for another code page give --encoding")
}

/// The opening of one text shard.
pub struct Job<'a> {
    pub context: Context<'a>,
    pub key: Key,
    pub threads: usize,
    /// Called after each chunk.
    pub progress: &'a dyn Fn(),
}

impl Job<'_> {
    /// Opens the text in `stream`, of which only what the copy lacks is parsed.
    pub fn open(&self, stream: Stream<'_>) -> Result<Opened> {
        let name = stream.name.clone();
        let mut stream = encoding::transcode(stream, self.context.settings)?;
        let mut copy = match Copy::recover(self, &mut stream)? {
            Some(copy) => copy,
            None => match dialect::sniff(&mut stream, self.context.settings)? {
                Some(dialect) => Copy::create(self, dialect)?,
                None => return memory::open(&[RecordBatch::new_empty(Arc::new(Schema::empty()))]),
            },
        };
        self.complete(&mut copy, stream)?;
        self.table(&name, copy)
    }

    fn complete(&self, copy: &mut Copy, mut stream: Stream<'_>) -> Result<()> {
        let Some(start) = copy.next else { return Ok(()) };
        stream.skip(start.offset)?;
        let (name, dialect) = (stream.name.clone(), copy.dialect.clone());
        let chunks = Chunks::new(stream, dialect.syntax, dialect.width, start);
        let parse = |(): &mut (), chunk: Result<Chunk>| parse::parse(&name, &dialect, &chunk?);
        pool::ordered(
            self.threads,
            chunks,
            || (),
            parse,
            |(summary, body)| {
                copy.append(summary, &body).map_err(|cause| self.fault(cause))?;
                (self.progress)();
                self.context.monitor.check()
            },
        )
    }

    fn table(&self, name: &str, copy: Copy) -> Result<Opened> {
        let Copy { dialect, frames, mut tallies, foreign_line, warnings, .. } = copy;
        let mut header = dialect.header;
        // A delimiter at the end of every line makes no column.
        while tallies.len() > 1
            && tallies.last().is_some_and(tally::Tally::is_empty)
            && header.as_mut().is_some_and(|names| names.pop_if(|last| last.is_empty()).is_some())
        {
            tallies.pop();
        }
        let names = names(header.as_deref(), tallies.len());
        let comma =
            tally::decimal_comma(name, &names, &tallies, dialect.syntax.delimiter, self.context.settings.decimal)?;
        let verdicts: Vec<_> = tallies.iter().map(|tally| tally.verdict(comma)).collect();
        let column = |(name, verdict): (String, &tally::Verdict)| {
            let kind = match (is_index(&name), verdict.kind.clone()) {
                (true, Kind::MixedNumeric(_)) => Kind::Index(Box::new(Kind::Label("text"))),
                (true, kind) => Kind::Index(Box::new(kind)),
                (false, kind) => kind,
            };
            Column { name, kind }
        };
        let columns = names.into_iter().zip(&verdicts).map(column).collect();

        let warnings = dialect.warnings.into_iter().chain(foreign_line.map(foreign_warning)).chain(warnings).collect();
        let (file, _) = ShardFile::open(&self.path(), self.context.settings.io)?;
        Ok(Opened { warnings, ..Opened::new(columns, Text::new(file, frames, &verdicts)) })
    }

    fn path(&self) -> PathBuf {
        self.context.folder.path(&self.key.stem())
    }

    fn fault(&self, cause: std::io::Error) -> Error {
        self.context.folder.fault(&self.key.stem(), cause)
    }
}

/// What pandas calls a first column without a name, and writes if the table is saved again.
const INDEX_NAME: &str = "Unnamed: 0";

fn is_index(name: &str) -> bool {
    name.strip_prefix(INDEX_NAME).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn names(header: Option<&[String]>, width: usize) -> Vec<String> {
    let name = |j: usize| match header {
        Some(names) if !names[j].is_empty() => names[j].clone(),
        Some(_) if j == 0 => INDEX_NAME.to_owned(),
        Some(names) if names.contains(&format!("x{j}")) => format!("Unnamed: {j}"),
        _ => format!("x{j}"),
    };
    (0..width).map(name).collect()
}
