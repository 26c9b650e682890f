//! Bytes that are read from start to end: files, pipes, and what gzip and zstd hold.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use super::discover;
use super::format::{self, Format, HEAD_BYTES};

use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::settings::Settings;

const PIECE_BYTES: usize = 128 << 10;
/// The zstd window of every level up to 19, for which [`super::text::THREAD_BYTES`] has room.
const USUAL_WINDOW_LOG: u32 = 23;

pub struct Stream<'a> {
    pub name: String,
    /// Bytes that were read and not yet consumed.
    pub ahead: Vec<u8>,
    /// Whether `ahead` holds all that is left.
    pub ended: bool,
    /// The memory that the decoder will come to hold, where that is more than usual.
    pub decoder_bytes: u64,
    reader: Box<dyn Read + 'a>,
    /// The file under `reader`, unless a decoder stands between them.
    seekable: Option<&'a File>,
    monitor: &'a Monitor,
}

impl<'a> Stream<'a> {
    pub fn of_file(name: &str, file: &'a File, monitor: &'a Monitor) -> Self {
        Self {
            name: name.to_owned(),
            ahead: Vec::new(),
            ended: false,
            decoder_bytes: 0,
            reader: Box::new(file),
            seekable: Some(file),
            monitor,
        }
    }

    /// Reads a pipe, a device or standard input.
    pub fn of_pipe(path: &Path, monitor: &'a Monitor) -> Result<Self> {
        let (name, path) = (discover::name_of(path), path.to_owned());
        let (sender, pieces) = bounded(4);
        let pump = move || pump(path, &sender).or_else(|cause| sender.send(Err(cause)));
        std::thread::Builder::new().spawn(pump).map_err(|cause| {
            Error::resource(
                crate::runtime::error::ErrorKind::System,
                format!("cannot start a thread: {cause}; try fewer --threads"),
            )
        })?;
        let reader = Box::new(Pipe { pieces, piece: Cursor::default(), monitor });
        Ok(Self { name, ahead: Vec::new(), ended: false, decoder_bytes: 0, reader, seekable: None, monitor })
    }

    /// Whether these are the bytes of a file as they lie on the disk.
    pub fn is_plain(&self) -> bool {
        self.seekable.is_some()
    }

    /// Reads until `len` bytes are ahead, or there are no more.
    pub fn fill(&mut self, len: usize) -> Result<()> {
        let wanted = len.saturating_sub(self.ahead.len());
        if self.ended || wanted == 0 {
            return Ok(());
        }
        self.ahead.reserve_exact(wanted);
        let read = self.reader.by_ref().take(wanted as u64).read_to_end(&mut self.ahead);
        self.ended = read.map_err(|cause| self.fault(cause))? < wanted;
        Ok(())
    }

    /// Consumes and returns the first `len` of the bytes ahead.
    pub fn take(&mut self, len: usize) -> Vec<u8> {
        let rest = self.ahead.split_off(len);
        std::mem::replace(&mut self.ahead, rest)
    }

    /// Consumes `len` bytes. It ignores the time limit, so that every resumed run gets further.
    pub fn skip(&mut self, mut len: u64) -> Result<()> {
        loop {
            len -= self.ahead.drain(..len.min(self.ahead.len() as u64) as usize).len() as u64;
            if len == 0 || self.ended {
                return Ok(());
            }
            if let Some(mut file) = self.seekable {
                return file.seek_relative(len as i64).map_err(|cause| self.fault(cause));
            }
            if self.monitor.cancelled() {
                return Err(Error::Stopped);
            }
            self.fill(PIECE_BYTES)?;
        }
    }

    /// The stream of what `decoder` makes of this one.
    pub fn through<R: Read + 'a>(self, decoder: impl FnOnce(Box<dyn Read + 'a>) -> io::Result<R>) -> Result<Self> {
        let reader = decoder(Box::new(Cursor::new(self.ahead).chain(self.reader)));
        let reader = Box::new(reader.map_err(|cause| Error::read(&self.name, cause))?);
        Ok(Self { ahead: Vec::new(), ended: false, reader, seekable: None, ..self })
    }

    /// Takes off the compression, if any, and tells the format within: `None` for text.
    pub fn unpack(mut self, settings: &Settings) -> Result<(Self, Option<format::Binary>)> {
        // A download is sometimes compressed a second time on its way.
        for _ in 0..3 {
            self.fill(HEAD_BYTES)?;
            self = match format::recognise(&self.name, &self.ahead, settings)? {
                Format::Text => return Ok((self, None)),
                Format::Binary(binary) => return Ok((self, Some(binary))),
                Format::Gzip => self.through(|packed| Ok(flate2::read::MultiGzDecoder::new(packed)))?,
                Format::Zstd => {
                    let log = window_log(&self.ahead).clamp(USUAL_WINDOW_LOG, 31);
                    if log > USUAL_WINDOW_LOG {
                        self.decoder_bytes += 1 << log;
                    }
                    self.through(|packed| {
                        let mut decoder = zstd::Decoder::new(packed)?;
                        decoder.window_log_max(log).map(|()| decoder)
                    })?
                }
            };
        }
        Err(Error::input(self.name, "is compressed more than twice over; unpack it"))
    }

    fn fault(&self, cause: io::Error) -> Error {
        match cause.raw_os_error() {
            Some(_) => Error::read(&self.name, cause),
            None if self.monitor.stopping() => Error::Stopped,
            None => Error::input(&self.name, format!("is damaged or cut short: {cause}")),
        }
    }
}

/// The binary logarithm, rounded up, of the window that the first zstd frame in `head` needs.
fn window_log(head: &[u8]) -> u32 {
    match *head {
        [0x28, _, _, _, flags, window, ..] if flags & 0x20 == 0 => {
            10 + u32::from(window >> 3) + u32::from(window & 7 != 0)
        }
        // A frame of one segment needs the size of its content, here in four bytes.
        [0x28, _, _, _, flags, a, b, c, d, ..] if flags & 0xE3 == 0xA0 => {
            u32::from_le_bytes([a, b, c, d]).max(1).ilog2() + 1
        }
        _ => USUAL_WINDOW_LOG,
    }
}

/// Opening or reading a pipe can block for ever, so another thread does it while this one watches
/// for a signal or the time limit.
struct Pipe<'a> {
    pieces: Receiver<io::Result<Vec<u8>>>,
    piece: Cursor<Vec<u8>>,
    monitor: &'a Monitor,
}

fn pump(path: PathBuf, sender: &Sender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut pipe: Box<dyn Read> =
        if discover::is_stdin(&path) { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    loop {
        let mut piece = Vec::with_capacity(PIECE_BYTES);
        if pipe.by_ref().take(PIECE_BYTES as u64).read_to_end(&mut piece)? == 0 || sender.send(Ok(piece)).is_err() {
            return Ok(());
        }
    }
}

impl Read for Pipe<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.piece.position() == self.piece.get_ref().len() as u64 {
            match self.pieces.recv_timeout(Duration::from_millis(100)) {
                Ok(piece) => self.piece = Cursor::new(piece?),
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
                Err(RecvTimeoutError::Timeout) => self.monitor.check().map_err(io::Error::other)?,
            }
        }
        self.piece.read(out)
    }
}
