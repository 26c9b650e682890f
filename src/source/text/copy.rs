//! The binary copy of a text file: a preface, then a checksummed frame for each chunk.
//!
//! Frames are only ever appended, so whatever stops a parse, the sound ones can be kept.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;

use serde::Serialize;

use super::body::Shape;
use super::chunks::{Chunk, Position};
use super::dialect::Dialect;
use super::tally::Tally;
use super::{Job, Key, parse};
use crate::runtime::error::{Error, Result};
use crate::runtime::fingerprint::Fingerprint;
use crate::runtime::folder::{self, HEADER_BYTES};
use crate::runtime::pool;
use crate::source::file::read_at;
use crate::source::identity::Identity;
use crate::source::stream::Stream;
use crate::stored::{self, Record};

/// Above what the most columns with the longest samples need.
const MAX_NOTE_BYTES: usize = 16 << 20;

/// What precedes the body of a frame.
pub struct Summary {
    pub shape: Shape,
    pub body_bytes: usize,
    pub checksum: u32,
    /// Where the chunk ends in the text.
    pub end: Position,
    pub last: bool,
    /// The first line that is not UTF-8.
    pub foreign_line: Option<u64>,
    pub warnings: Vec<String>,
    pub tallies: Vec<Tally>,
}

/// Where a body is in the copy.
#[derive(Clone, Copy)]
pub struct Frame {
    pub offset: u64,
    pub len: usize,
    pub shape: Shape,
}

/// A copy that is being checked or written, and the sum of its frames.
pub struct Copy {
    file: File,
    /// The length of the sound part.
    len: u64,
    pub dialect: Dialect,
    pub frames: Vec<Frame>,
    pub tallies: Vec<Tally>,
    /// Where in the text the parse goes on. `None` once the copy is complete.
    pub next: Option<Position>,
    pub foreign_line: Option<u64>,
    pub warnings: Vec<String>,
}

/// `value` after its length and checksum.
fn note<T: Serialize>(value: &T) -> io::Result<Vec<u8>> {
    let bytes = postcard::to_stdvec(value).map_err(io::Error::other)?;
    Ok([&(bytes.len() as u32).to_le_bytes()[..], &crc32fast::hash(&bytes).to_le_bytes(), &bytes].concat())
}

/// The content of the sound note at `offset`, and where it ends.
fn read_note(file: &File, offset: u64) -> Option<(Vec<u8>, u64)> {
    let prefix = read_at(file, offset, 8).ok()?;
    let [len, checksum] = [0, 1].map(|word| u32::from_le_bytes(prefix.as_chunks().0[word]));
    if len as usize > MAX_NOTE_BYTES {
        return None;
    }
    let bytes = read_at(file, offset + 8, len as usize).ok()?;
    (crc32fast::hash(&bytes) == checksum).then_some((bytes, offset + 8 + u64::from(len)))
}

/// The preface of a copy of any version, and where it ends.
fn read_preface(file: &File) -> Option<(stored::TextPreface, u64)> {
    let (version, _) = folder::split_header(&read_at(file, 0, HEADER_BYTES).ok()?)?;
    let (bytes, end) = read_note(file, HEADER_BYTES as u64)?;
    Some((Record::decode(version, &bytes)?, end))
}

/// The summary of the frame at `offset`, and where its body starts.
fn read_summary(file: &File, offset: u64) -> Option<(Summary, u64)> {
    let (bytes, end) = read_note(file, offset)?;
    Some((postcard::from_bytes::<stored::FrameNote>(&bytes).ok()?.into(), end))
}

/// Whether the text that `stream` starts with gives the frame that has the summary `first`.
fn starts_as_copied(stream: &mut Stream<'_>, dialect: &Dialect, first: &Summary) -> Result<bool> {
    let span = dialect.start.offset as usize..first.end.offset as usize;
    stream.fill(span.end)?;
    let Some(text) = stream.ahead.get(span) else { return Ok(false) };
    let chunk = Chunk {
        text: text.to_vec(),
        first_line: dialect.start.line,
        capacity: first.shape.stride - 1,
        end: first.end,
        last: first.last,
    };
    // Other text may have more records than the chunk has room for, which the parser never expects.
    let parsed = crate::source::file::quietly(|| parse::parse(&stream.name, dialect, &chunk));
    Ok(matches!(parsed, Some(Ok((summary, _))) if summary.checksum == first.checksum))
}

impl Copy {
    fn new(file: File, len: u64, dialect: Dialect) -> Self {
        let (tallies, next) = (vec![Tally::default(); dialect.width], Some(dialect.start));
        Self { file, len, dialect, frames: Vec::new(), tallies, next, foreign_line: None, warnings: Vec::new() }
    }

    /// Starts a copy without frames.
    pub fn create(job: &Job<'_>, dialect: Dialect) -> Result<Self> {
        let create = || -> io::Result<(File, u64)> {
            let preface = stored::TextPreface {
                fingerprint: job.key.fingerprint.to_record(),
                label: job.key.label.clone(),
                identity: job.key.identity.into(),
                dialect: (&dialect).into(),
            };
            let start = [folder::header(), note(&preface)?].concat();
            let file = File::create(job.path())?;
            folder::crash_point();
            file.write_all_at(&start, 0)?;
            Ok((file, start.len() as u64))
        };
        let (file, len) = create().map_err(|cause| job.fault(cause))?;
        Ok(Self::new(file, len, dialect))
    }

    /// The copy that an earlier run left of `stream`, cut back to its last sound frame. Nothing is consumed.
    pub fn recover(job: &Job<'_>, stream: &mut Stream<'_>) -> Result<Option<Self>> {
        let Ok(file) = OpenOptions::new().read(true).write(true).open(job.path()) else { return Ok(None) };
        let file_len = file.metadata().map_err(|cause| job.fault(cause))?.len();
        let report_damage = || job.context.folder.report_damage(&job.key.stem(), job.context.monitor);
        let Some((preface, len)) = read_preface(&file) else {
            if file_len > 0 {
                report_damage();
            }
            return Ok(None);
        };
        let key = Key {
            fingerprint: Fingerprint::from_record(preface.fingerprint),
            label: preface.label,
            identity: preface.identity.into(),
        };
        if !key.matches(&job.key) {
            return Ok(None);
        }
        let dialect = Dialect::from(preface.dialect);
        // Version 1 knew a file by its times, or by a CRC-32, which tells plain text apart but not gzip.
        let is_known =
            key.identity.is_complete() || (matches!(key.identity, Identity::Content { .. }) && stream.is_plain());
        if !is_known {
            match read_summary(&file, len) {
                Some((first, _)) if starts_as_copied(stream, &dialect, &first)? => {}
                _ => return Ok(None),
            }
        }
        let reader = file.try_clone().map_err(|cause| job.fault(cause))?;
        let mut copy = Self::new(file, len, dialect);
        copy.admit_sound_frames(&reader, job)?;
        if copy.len != file_len {
            report_damage();
            copy.file.set_len(copy.len).map_err(|cause| job.fault(cause))?;
        }
        Ok(Some(copy))
    }

    /// Checks every body now, since a fault found in mid-run would be too late to mend. The time
    /// limit is ignored, so that every resumed run gets further.
    fn admit_sound_frames(&mut self, reader: &File, job: &Job<'_>) -> Result<()> {
        let (mut next, sound) = (self.len, std::cell::Cell::new(true));
        let frames = std::iter::from_fn(|| {
            let (summary, offset) = read_summary(reader, next).filter(|_| sound.get())?;
            next = offset + summary.body_bytes as u64;
            Some((summary, offset))
        });
        let check = |body: &mut Vec<u8>, (summary, offset): (Summary, u64)| {
            body.resize(summary.body_bytes, 0);
            let matches = reader.read_exact_at(body, offset).is_ok() && crc32fast::hash(body) == summary.checksum;
            Ok(matches.then_some((summary, offset)))
        };
        pool::ordered(job.threads, frames, Vec::new, check, |checked| {
            match checked.filter(|_| sound.get()) {
                Some((summary, offset)) => self.admit(summary, offset),
                None => sound.set(false),
            }
            if job.context.monitor.cancelled() { Err(Error::Stopped) } else { Ok(()) }
        })
    }

    pub fn append(&mut self, summary: Summary, body: &[u8]) -> io::Result<()> {
        let note = note(&stored::FrameNote::from(&summary))?;
        let offset = self.len + note.len() as u64;
        if let Err(cause) = self.file.write_all_at(&note, self.len).and_then(|()| self.file.write_all_at(body, offset))
        {
            // Half a frame would look like damage to the next run.
            let _ = self.file.set_len(self.len);
            return Err(cause);
        }
        folder::crash_point();
        self.admit(summary, offset);
        Ok(())
    }

    fn admit(&mut self, summary: Summary, offset: u64) {
        self.frames.push(Frame { offset, len: summary.body_bytes, shape: summary.shape });
        self.tallies.iter_mut().zip(summary.tallies).for_each(|(tally, later)| tally.add(later));
        self.len = offset + summary.body_bytes as u64;
        self.next = (!summary.last).then_some(summary.end);
        self.foreign_line = self.foreign_line.or(summary.foreign_line);
        self.warnings.extend(summary.warnings);
    }
}
