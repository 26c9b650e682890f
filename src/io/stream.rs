//! Bytes that are read from start to end: files, pipes, and what gzip and zstd hold.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use super::compression::{self, GzipMembers, ZstdFrames};
use super::file::{self, Handle};
use super::format::{self, Format, HEAD_BYTES};
use crate::runtime::error::{Error, Result};
use crate::runtime::input::{is_stdin, name_of};
use crate::runtime::memory_cap::MemoryCap;
use crate::runtime::monitor::Monitor;
use crate::runtime::options::Parsing;

/// How much is read at a time from a pipe, or while skipping.
const PIECE_BYTES: usize = 128 << 10;
/// How many pieces the thread that reads a pipe may be ahead.
const QUEUED_PIECES: usize = 4;
/// How often a wait for a pipe is interrupted to check for a signal or the time limit.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// A compressed download is sometimes compressed a second time on its way.
const MAX_COMPRESSIONS: usize = 2;

/// A reader that can look ahead.
pub struct Stream<'a> {
    /// What messages call it.
    pub name: String,
    /// Bytes that were read and not yet consumed.
    pub ahead: Vec<u8>,
    /// Whether `ahead` holds all that is left.
    pub ended: bool,
    reader: Box<dyn Read + 'a>,
    /// The position of `reader` in its file, unless a decoder stands between them.
    seekable: Option<&'a Cell<u64>>,
    monitor: &'a Monitor,
}

/// The content of a stream that may have been compressed.
pub struct Decompressed<'a> {
    /// The first [`HEAD_BYTES`] have been read ahead.
    pub stream: Stream<'a>,
    /// The format of the content.
    pub format: Format,
    /// The memory that the decoders will need for zstd windows that are larger than usual.
    pub window_bytes: u64,
}

impl<'a> Stream<'a> {
    pub fn new(name: String, reader: impl Read + 'a, monitor: &'a Monitor) -> Self {
        Self { name, ahead: Vec::new(), ended: false, reader: Box::new(reader), seekable: None, monitor }
    }

    /// Reads a file, and keeps `position` at the next byte.
    pub fn of_file(name: &str, handle: &'a Handle, position: &'a Cell<u64>, monitor: &'a Monitor) -> Self {
        Self { seekable: Some(position), ..Self::new(name.to_owned(), FileReader { handle, position }, monitor) }
    }

    /// Reads a pipe, a device or standard input.
    pub fn of_pipe(path: &Path, monitor: &'a Monitor) -> Result<Self> {
        let pipe = Pipe::open(path, monitor)?;
        Ok(Self::new(name_of(path), pipe, monitor))
    }

    /// Whether these are the bytes of a file as they lie on the disk.
    pub fn is_plain_file(&self) -> bool {
        self.seekable.is_some()
    }

    /// Reads until `len` bytes are ahead, or there are no more.
    pub fn fill(&mut self, len: usize) -> Result<()> {
        let wanted = len.saturating_sub(self.ahead.len());
        if self.ended || wanted == 0 {
            return Ok(());
        }
        self.ahead.reserve_exact(wanted);
        let outcome = self.reader.by_ref().take(wanted as u64).read_to_end(&mut self.ahead);
        let received = outcome.map_err(|cause| self.read_error(cause))?;
        self.ended = received < wanted;
        Ok(())
    }

    /// Consumes and returns the first `len` of the bytes ahead.
    pub fn take(&mut self, len: usize) -> Vec<u8> {
        let rest = self.ahead.split_off(len);
        std::mem::replace(&mut self.ahead, rest)
    }

    /// Consumes `len` bytes.
    ///
    /// A resumed run skips what it has already parsed. If the time limit could stop that, a run with
    /// a short limit would never get further, so only a signal is heeded here.
    pub fn skip(&mut self, len: u64) -> Result<()> {
        let mut remaining = len;
        loop {
            let buffered = remaining.min(self.ahead.len() as u64);
            self.ahead.drain(..buffered as usize);
            remaining -= buffered;
            if remaining == 0 || self.ended {
                return Ok(());
            }
            if let Some(position) = self.seekable {
                position.set(position.get() + remaining);
                return Ok(());
            }
            if self.monitor.cancelled() {
                return Err(Error::Stopped);
            }
            self.fill(PIECE_BYTES)?;
        }
    }

    /// Passes the unconsumed bytes through the decoder that `new_decoder` makes.
    pub fn through<R: Read + 'a>(self, new_decoder: impl FnOnce(Box<dyn Read + 'a>) -> io::Result<R>) -> Result<Self> {
        let unconsumed = Cursor::new(self.ahead).chain(self.reader);
        let decoder = new_decoder(Box::new(unconsumed)).map_err(|cause| Error::read(&self.name, cause))?;
        Ok(Self::new(self.name, decoder, self.monitor))
    }

    /// Undoes the compression, if there is any, and recognises the format within.
    pub fn decompress(self, parsing: &Parsing, memory: &'a MemoryCap) -> Result<Decompressed<'a>> {
        let mut stream = self;
        let mut window_bytes = 0;
        for _ in 0..=MAX_COMPRESSIONS {
            stream.fill(HEAD_BYTES)?;
            stream = match format::recognise(&stream.name, &stream.ahead, parsing)? {
                Format::Gzip => stream.through(|compressed| Ok(GzipMembers::new(compressed)))?,
                Format::Zstd => {
                    let first_window = compression::first_window_bytes(&stream.ahead);
                    window_bytes += compression::unusual_bytes(first_window);
                    let task = format!("the zstd window of {}", stream.name);
                    // Files that are read side by side were probably compressed in the same way.
                    let allow = move |bytes: u64| memory.require(&task, bytes * memory.threads as u64);
                    stream.through(|compressed| ZstdFrames::new(compressed, first_window, allow))?
                }
                format => return Ok(Decompressed { stream, format, window_bytes }),
            };
        }
        Err(Error::input(stream.name, "is compressed more than twice over; unpack it"))
    }

    /// A failed read comes from the system, from a decoder, or from us: a stop, or the refusal of a zstd window.
    fn read_error(&self, cause: io::Error) -> Error {
        if cause.raw_os_error().is_some() || cause.get_ref().is_some_and(|inner| inner.is::<Error>()) {
            Error::read(&self.name, cause)
        } else if self.monitor.stopping() {
            Error::Stopped
        } else {
            file::damaged(&self.name, cause)
        }
    }
}

struct FileReader<'a> {
    handle: &'a Handle,
    position: &'a Cell<u64>,
}

impl Read for FileReader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let position = self.position.get();
        let len = self.handle.bytes.saturating_sub(position).min(out.len() as u64);
        self.handle.contents.read_at(&mut out[..len as usize], position)?;
        self.handle.meter.add(len);
        self.position.set(position + len);
        Ok(len as usize)
    }
}

/// A reader of a pipe that can be interrupted.
///
/// Opening or reading a pipe can block for ever. Another thread therefore does both, while this one
/// watches for a signal or the time limit.
struct Pipe<'a> {
    pieces: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
    monitor: &'a Monitor,
}

impl<'a> Pipe<'a> {
    fn open(path: &Path, monitor: &'a Monitor) -> Result<Self> {
        let path = path.to_owned();
        let (sender, pieces) = bounded(QUEUED_PIECES);
        let read_pipe = move || {
            if let Err(cause) = send_pieces(&path, &sender) {
                // If the receiver is gone, nobody is left to tell.
                let _ = sender.send(Err(cause));
            }
        };
        std::thread::Builder::new().spawn(read_pipe).map_err(Error::no_thread)?;
        Ok(Self { pieces, current: Cursor::default(), monitor })
    }
}

/// Sends the content of the pipe at `path`, until it ends or the receiver is dropped.
fn send_pieces(path: &Path, sender: &Sender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut pipe: Box<dyn Read> = if is_stdin(path) { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    loop {
        let mut piece = Vec::with_capacity(PIECE_BYTES);
        pipe.by_ref().take(PIECE_BYTES as u64).read_to_end(&mut piece)?;
        if piece.is_empty() || sender.send(Ok(piece)).is_err() {
            return Ok(());
        }
    }
}

impl Read for Pipe<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            match self.pieces.recv_timeout(POLL_INTERVAL) {
                Ok(piece) => self.current = Cursor::new(piece?),
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
                Err(RecvTimeoutError::Timeout) => self.monitor.check().map_err(io::Error::other)?,
            }
        }
        self.current.read(out)
    }
}
