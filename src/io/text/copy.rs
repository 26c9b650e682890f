//! Writes and recovers the binary copy of a text file.
//!
//! A copy is a preface, and then one frame for each chunk of the text. A frame is a note and a
//! body, each with a checksum. Frames are only ever appended, so whatever stops a parse, the frames
//! before that point can be kept.

use std::cell::Cell;
use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;

use super::body::BodyShape;
use super::chunks::{Chunk, Position};
use super::dialect::Dialect;
use super::{CopyKey, Opener, inference, note, parse, sniff};
use crate::io::identity::Identity;
use crate::io::store::read_at;
use crate::io::stream::Stream;
use crate::runtime::error::{Error, Result};
use crate::runtime::fingerprint::Fingerprint;
use crate::runtime::framing::{self, HEADER_BYTES};
use crate::runtime::options::Options;
use crate::runtime::{folder, pool};
use crate::stored::{self, FrameNote, Record, Tally};

/// Where a body is in the copy.
#[derive(Clone, Copy)]
pub struct Frame {
    pub offset: u64,
    pub len: usize,
    pub shape: BodyShape,
}

/// A frame in the file, whose body has not been checked.
struct StoredFrame {
    note: FrameNote,
    body_offset: u64,
}

impl StoredFrame {
    fn read(file: &File, offset: u64) -> Option<Self> {
        let (content, body_offset) = note::read(file, offset)?;
        Some(Self { note: postcard::from_bytes(&content).ok()?, body_offset })
    }

    fn end(&self) -> u64 {
        self.body_offset + self.note.body_bytes as u64
    }

    fn has_sound_body(&self, file: &File, buffer: &mut Vec<u8>) -> bool {
        buffer.resize(self.note.body_bytes, 0);
        file.read_exact_at(buffer, self.body_offset).is_ok() && crc32fast::hash(buffer) == self.note.crc32
    }
}

/// What a copy says of the text that it was made from.
struct Preface {
    version: u32,
    key: CopyKey,
    dialect: Dialect,
    /// The offset of the first frame.
    end: u64,
}

impl Preface {
    /// Reads the preface of a copy of any version.
    fn read(file: &File) -> Option<Self> {
        let header = read_at(file, 0, HEADER_BYTES).ok()?;
        let (version, _) = framing::split_header(&header)?;
        let (content, end) = note::read(file, HEADER_BYTES as u64)?;
        let record = stored::TextPreface::decode(version, &content)?;
        let key = CopyKey {
            fingerprint: Fingerprint::from_record(&record.fingerprint),
            label: record.label,
            identity: record.identity.into(),
        };
        Some(Self { version, key, dialect: record.dialect.into(), end })
    }

    /// The bytes with which a new copy starts.
    fn encode(key: &CopyKey, dialect: &Dialect) -> io::Result<Vec<u8>> {
        let record = stored::TextPreface {
            fingerprint: key.fingerprint.to_record(),
            label: key.label.clone(),
            identity: key.identity.into(),
            dialect: dialect.into(),
        };
        Ok([framing::header(), note::encode(&record)?].concat())
    }

    /// Whether `file`, the copy with this preface, was made from the text in `stream`, whose key is `key`.
    fn is_copy_of(&self, file: &File, key: &CopyKey, stream: &mut Stream<'_>) -> Result<bool> {
        if !self.key.matches(key) {
            return Ok(false);
        }
        // Version 1 knew a large file only by its times, and a small one by a CRC-32. That tells
        // plain text apart but not gzip, so in the other cases the first chunk is compared too.
        let has_telling_crc = matches!(self.key.identity, Identity::Content { .. }) && stream.is_plain_file();
        if self.key.identity.is_complete() || has_telling_crc {
            return Ok(true);
        }
        match StoredFrame::read(file, self.end) {
            Some(first) => starts_as_copied(stream, &self.dialect, &first.note),
            None => Ok(false),
        }
    }
}

/// Whether the text that `stream` starts with parses to the frame whose note is `first`.
fn starts_as_copied(stream: &mut Stream<'_>, dialect: &Dialect, first: &FrameNote) -> Result<bool> {
    let span = dialect.start.offset as usize..first.end.offset as usize;
    stream.fill(span.end)?;
    let Some(text) = stream.ahead.get(span) else { return Ok(false) };
    let chunk = Chunk {
        text: text.to_vec(),
        first_line: dialect.start.line,
        max_rows: first.stride.saturating_sub(1),
        end: (&first.end).into(),
        is_last: first.last,
    };
    // If the text is another, it may not fit the dialect or have too many rows. Both are errors.
    let parsed = parse::parse(&stream.name, dialect, &Options::default().parsing, &chunk);
    Ok(parsed.is_ok_and(|(note, _)| note.crc32 == first.crc32))
}

/// A copy that is being checked or written, with the totals of its frames.
pub struct TextCopy {
    file: File,
    /// The length of the part that is known to be sound.
    len: u64,
    pub dialect: Dialect,
    pub frames: Vec<Frame>,
    pub tallies: Vec<Tally>,
    /// Where in the text the parse goes on. `None` once the copy is complete.
    pub resume_at: Option<Position>,
    /// Formats 1 and 2 kept bytes that are not UTF-8, as Windows-1252. Such a copy is parsed again.
    has_foreign_bytes: bool,
    pub warnings: Vec<String>,
}

impl TextCopy {
    fn without_frames(file: File, len: u64, dialect: Dialect) -> Self {
        Self {
            file,
            len,
            frames: Vec::new(),
            tallies: (0..dialect.width).map(|_| Tally::of_no_cells()).collect(),
            resume_at: Some(dialect.start),
            has_foreign_bytes: false,
            warnings: Vec::new(),
            dialect,
        }
    }

    /// Starts a new copy, in place of any earlier one.
    pub fn create(opener: &Opener<'_>, dialect: Dialect) -> Result<Self> {
        let unwritable = |cause| opener.unwritable(cause);
        let preface = Preface::encode(&opener.key, &dialect).map_err(unwritable)?;
        let file = File::create(opener.copy_path()).map_err(unwritable)?;
        folder::crash_point();
        file.write_all_at(&preface, 0).map_err(unwritable)?;
        Ok(Self::without_frames(file, preface.len() as u64, dialect))
    }

    /// The copy that an earlier run left of `stream`, cut back to its last sound frame. Nothing is consumed.
    pub fn recover(opener: &Opener<'_>, stream: &mut Stream<'_>) -> Result<Option<Self>> {
        let unwritable = |cause| opener.unwritable(cause);
        let report_damage = || opener.context.folder.report_damage(&opener.key.stem(), opener.context.monitor);
        let Ok(file) = OpenOptions::new().read(true).write(true).open(opener.copy_path()) else { return Ok(None) };
        let file_len = file.metadata().map_err(unwritable)?.len();
        let Some(mut preface) = Preface::read(&file) else {
            // An empty file is left by a run that was killed just after creating it.
            if file_len > 0 {
                report_damage();
            }
            return Ok(None);
        };
        if !preface.is_copy_of(&file, &opener.key, stream)? {
            return Ok(None);
        }
        // Version 1 knew fewer kinds of header and of missing value, so its reading is checked.
        let is_old = preface.version == 1;
        if is_old {
            match sniff::sniff(stream, &opener.context.options.parsing)? {
                Some(dialect) if dialect.reads_like(&preface.dialect) => preface.dialect = dialect,
                _ => return Ok(None),
            }
        }
        let mut copy = Self::without_frames(file.try_clone().map_err(unwritable)?, preface.end, preface.dialect);
        copy.admit_sound_frames(&file, opener)?;
        if copy.has_foreign_bytes || (is_old && copy.tallies.iter().any(inference::has_doubtful_words)) {
            return Ok(None);
        }
        // Before version 3, a copy did not tell a quoted "NA" from a bare one.
        if preface.version < 3 && copy.tallies.iter().any(inference::has_gaps_among_words) {
            return Ok(None);
        }
        if copy.len != file_len {
            report_damage();
            file.set_len(copy.len).map_err(unwritable)?;
        }
        Ok(Some(copy))
    }

    /// Admits the frames of `file` up to the first that is damaged.
    ///
    /// Every body is checked now, because damage that is found in the middle of a run could no longer
    /// be repaired. The time limit is ignored, so that every resumed run gets further.
    fn admit_sound_frames(&mut self, file: &File, opener: &Opener<'_>) -> Result<()> {
        let found_damage = Cell::new(false);
        let mut offset = self.len;
        let frames = std::iter::from_fn(|| {
            if found_damage.get() {
                return None;
            }
            let frame = StoredFrame::read(file, offset)?;
            offset = frame.end();
            Some(frame)
        });
        let check = |buffer: &mut Vec<u8>, frame: StoredFrame| Ok(frame.has_sound_body(file, buffer).then_some(frame));
        pool::ordered(opener.threads, frames, Vec::new, check, |sound_frame| {
            match sound_frame {
                Some(frame) if !found_damage.get() => self.admit(frame),
                _ => found_damage.set(true),
            }
            if opener.context.monitor.cancelled() { Err(Error::Stopped) } else { Ok(()) }
        })
    }

    pub fn append(&mut self, note: FrameNote, body: &[u8]) -> io::Result<()> {
        let encoded = note::encode(&note)?;
        let body_offset = self.len + encoded.len() as u64;
        let written =
            self.file.write_all_at(&encoded, self.len).and_then(|()| self.file.write_all_at(body, body_offset));
        if let Err(cause) = written {
            // Half a frame would look like damage to the next run.
            let _ = self.file.set_len(self.len);
            return Err(cause);
        }
        folder::crash_point();
        self.admit(StoredFrame { note, body_offset });
        Ok(())
    }

    /// Adds a sound frame to the totals.
    fn admit(&mut self, frame: StoredFrame) {
        self.len = frame.end();
        let StoredFrame { note, body_offset } = frame;
        let shape = BodyShape { width: note.width, rows: note.rows, stride: note.stride };
        self.frames.push(Frame { offset: body_offset, len: note.body_bytes, shape });
        for (tally, later) in self.tallies.iter_mut().zip(note.tallies) {
            tally.add(later);
        }
        self.resume_at = if note.last { None } else { Some((&note.end).into()) };
        self.has_foreign_bytes |= note.foreign_line.is_some();
        self.warnings.extend(note.warnings);
        self.warnings.dedup();
    }
}
