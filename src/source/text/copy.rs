//! The binary copy of a text file: a preface, then a checksummed frame for each chunk.
//!
//! Frames are only ever appended, so whatever stops a parse, the sound ones can be kept.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Job;
use super::body::Shape;
use super::chunks::Position;
use super::dialect::Dialect;
use super::tally::Tally;
use crate::base::error::{Error, Result};
use crate::base::folder::{self, HEADER_BYTES};
use crate::base::pool;
use crate::source::file::read_at;

/// Above what the most columns with the longest samples need.
const MAX_NOTE_BYTES: usize = 16 << 20;

/// What precedes the body of a frame.
#[derive(Serialize, Deserialize)]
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

/// The sound note at `offset`, and where it ends.
fn read_note<T: DeserializeOwned>(file: &File, offset: u64) -> Option<(T, u64)> {
    let prefix = read_at(file, offset, 8).ok()?;
    let [len, checksum] = [0, 1].map(|word| u32::from_le_bytes(prefix.as_chunks().0[word]));
    let bytes = read_at(file, offset + 8, Some(len as usize).filter(|&len| len <= MAX_NOTE_BYTES)?).ok()?;
    let value = (crc32fast::hash(&bytes) == checksum).then(|| postcard::from_bytes(&bytes).ok())??;
    Some((value, offset + 8 + u64::from(len)))
}

impl Copy {
    fn new(file: File, len: u64, dialect: Dialect) -> Self {
        let (tallies, next) = (vec![Tally::default(); dialect.width], Some(dialect.start));
        Self { file, len, dialect, frames: Vec::new(), tallies, next, foreign_line: None, warnings: Vec::new() }
    }

    /// Starts a copy without frames.
    pub fn create(job: &Job<'_>, dialect: Dialect) -> Result<Self> {
        let create = || -> io::Result<(File, u64)> {
            let start = [folder::header(), note(&(&job.key.bytes, &dialect))?].concat();
            let file = File::create(job.path())?;
            folder::crash_point();
            file.write_all_at(&start, 0)?;
            Ok((file, start.len() as u64))
        };
        let (file, len) = create().map_err(|cause| job.fault(cause))?;
        Ok(Self::new(file, len, dialect))
    }

    /// The copy that an earlier run left, cut back to its last sound frame.
    pub fn recover(job: &Job<'_>) -> Result<Option<Self>> {
        let Ok(file) = OpenOptions::new().read(true).write(true).open(job.path()) else { return Ok(None) };
        let stored = file.metadata().map_err(|cause| job.fault(cause))?.len();
        let report_damage = || job.context.folder.report_damage(&job.key.stem(), job.context.monitor);
        let ours = read_at(&file, 0, HEADER_BYTES).is_ok_and(|start| start == folder::header());
        let Some(((key, dialect), len)) = read_note::<(Vec<u8>, Dialect)>(&file, HEADER_BYTES as u64).filter(|_| ours)
        else {
            if stored > 0 {
                report_damage();
            }
            return Ok(None);
        };
        if key != job.key.bytes {
            return Ok(None);
        }
        let reader = file.try_clone().map_err(|cause| job.fault(cause))?;
        let mut copy = Self::new(file, len, dialect);
        copy.admit_sound_frames(&reader, job)?;
        if copy.len != stored {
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
            let (summary, offset) = read_note::<Summary>(reader, next).filter(|_| sound.get())?;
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
        let note = note(&summary)?;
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
