//! One input file, which is open only while it is read and is checked for changes around every read.
//!
//! The decoders of other crates may panic on a damaged file. Such a panic is caught here and reported
//! as damage. Each thread records whether it is inside a decoder, so that a panic in our own code
//! is still reported as a bug.

use std::cell::Cell;
use std::error::Error as StdError;
use std::fmt::{self, Display};
use std::fs::File;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow_schema::ArrowError;
use bytes::Bytes;
use parquet::errors::ParquetError;

use super::buffers::Buffers;
use super::identity::Identity;
use super::mapping::{self, Reservation};
use super::store::{Contents, Entry, Local, Store, changed};
use crate::runtime::error::{Cause, Error, ErrorKind, Place, Result, catching_panics, panic_message};
use crate::runtime::machine;
use crate::runtime::settings::Io;

/// A smaller window is read instead, because mapping and unmapping it would cost more than copying it.
pub const MIN_MAPPED_BYTES: usize = 32 << 10;

thread_local! {
    static IN_DECODER: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread will be reported as a damaged file, so that the panic hook need not print it.
pub fn panic_is_handled() -> bool {
    IN_DECODER.get()
}

/// Runs `work` and catches its panic. Meanwhile, [`panic_is_handled`] answers `in_decoder`.
fn catch_panic<T>(in_decoder: bool, work: impl FnOnce() -> T) -> std::thread::Result<T> {
    let was_in_decoder = IN_DECODER.replace(in_decoder);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IN_DECODER.set(was_in_decoder);
    outcome
}

/// Runs a decoder on a file that may hold anything. Returns `None` if the decoder panics.
pub fn quietly<T>(decode: impl FnOnce() -> T) -> Option<T> {
    catch_panic(true, decode).ok()
}

/// Runs our own code from within [`ShardFile::with`]. A panic in it is our bug, not damage to the file.
pub fn outside_decoder<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catching_panics(|| catch_panic(false, work).unwrap_or_else(|panic| resume_unwind(panic)))
}

/// Why a sound file cannot be read, and what to do about it. It is a sentence about the file, as in "is encrypted".
#[derive(Debug)]
pub struct Unsupported(pub String);

impl Display for Unsupported {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl StdError for Unsupported {}

/// The error for a file that cannot be decoded. `cause` is a decoder's error, or our own sentence.
pub fn damaged(file: impl Display, cause: impl Into<Cause>) -> Error {
    undecodable(Place::file(file), cause.into())
}

/// The same at any place. The file is called damaged unless `cause` says that it is the decoder that falls short.
pub fn undecodable(place: Place, cause: Cause) -> Error {
    let mut causes = std::iter::successors(Some(&*cause as &(dyn StdError + 'static)), |&cause| cause.source());
    let error = match causes.find_map(shortcoming) {
        Some(problem) => place.error(problem),
        None => place.error(format!("is damaged or cut short: {cause}")).with_kind(ErrorKind::Damaged),
    };
    error.with_source(cause)
}

fn shortcoming(cause: &(dyn StdError + 'static)) -> Option<String> {
    match (cause.downcast_ref(), cause.downcast_ref()) {
        (Some(ParquetError::NYI(what)), _) | (_, Some(ArrowError::NotYetImplemented(what))) => {
            Some(format!("uses a feature that cannot be read here: {what}"))
        }
        _ => cause.downcast_ref::<Unsupported>().map(ToString::to_string),
    }
}

/// Counts the bytes that are read from the files of one input. Its clones count together.
#[derive(Clone, Debug, Default)]
pub struct Meter(Arc<AtomicU64>);

impl Meter {
    pub fn add(&self, bytes: u64) {
        self.0.fetch_add(bytes, Ordering::Relaxed);
    }

    pub fn bytes(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn reset(&self) {
        self.0.store(0, Ordering::Relaxed);
    }
}

/// A file as it was when the run first opened it.
///
/// It holds no file descriptor, because an input may have more shards than a process may have descriptors.
#[derive(Clone)]
pub struct ShardFile {
    store: Arc<dyn Store>,
    path: PathBuf,
    /// What messages call it.
    name: String,
    entry: Entry,
    identity: Identity,
    /// Whether large windows are mapped rather than read.
    mapped: bool,
    is_remote: bool,
    meter: Meter,
}

impl ShardFile {
    pub fn open(store: Arc<dyn Store>, path: &Path, io: Io, meter: &Meter) -> Result<Self> {
        let unreadable = |cause| Error::read(path.display(), cause);
        let entry = store.entry(path).map_err(unreadable)?;
        let contents = store.open(path).map_err(unreadable)?;
        let identity = contents.identity().map_err(unreadable)?;
        let is_to_be_mapped = |file: &File| io == Io::Mmap || (io == Io::Auto && !machine::is_remote(file));
        let mapped = contents.as_file().is_some_and(is_to_be_mapped);
        Ok(Self {
            store,
            path: path.to_owned(),
            name: path.display().to_string(),
            entry,
            identity,
            mapped,
            is_remote: contents.is_remote(),
            meter: meter.clone(),
        })
    }

    /// Opens a file of this machine, such as one in the work folder.
    pub fn local(path: &Path, io: Io, meter: &Meter) -> Result<Self> {
        Self::open(Arc::new(Local), path, io, meter)
    }

    /// Makes messages use `name`.
    pub fn called(self, name: &str) -> Self {
        Self { name: name.to_owned(), ..self }
    }

    /// What messages call the file.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn bytes(&self) -> u64 {
        self.entry.bytes
    }

    pub fn identity(&self) -> Identity {
        self.identity
    }

    pub fn is_remote(&self) -> bool {
        self.is_remote
    }

    /// See [`damaged`].
    pub fn damaged(&self, cause: impl Into<Cause>) -> Error {
        damaged(self.name(), cause)
    }

    /// The error for a read that the system failed.
    pub fn unreadable(&self, cause: io::Error) -> Error {
        Error::read(self.name(), cause)
    }

    /// Fails if the file is no longer the one that was opened.
    pub fn verify(&self) -> Result<()> {
        let entry = self.store.entry(&self.path).map_err(|cause| changed(&self.name).with_source(cause))?;
        if entry == self.entry { Ok(()) } else { Err(changed(&self.name)) }
    }

    /// Up to `len` bytes from `offset`, or fewer if the file ends before.
    pub fn peek(&self, offset: u64, len: usize) -> Result<Bytes> {
        self.with(|handle| handle.peek(offset, len).map_err(|cause| self.unreadable(cause)))
    }

    /// [`Self::with`] for a `read` whose errors all mean that the file is damaged.
    pub fn decoding<T>(&self, read: impl FnOnce(&Handle) -> Result<T, Cause>) -> Result<T> {
        self.with(|handle| read(handle).map_err(|cause| self.damaged(cause)))
    }

    /// Runs `read` on the open file. A panic in a decoder becomes an error that names the file.
    pub fn with<T>(&self, read: impl FnOnce(&Handle) -> Result<T>) -> Result<T> {
        self.verify()?;
        let handle = Handle {
            contents: self.store.open(&self.path).map_err(|cause| self.unreadable(cause))?,
            bytes: self.bytes(),
            mapped: self.mapped,
            reservation: None,
            buffers: Buffers::default(),
            meter: self.meter.clone(),
        };
        let outcome = catch_panic(true, || read(&handle));

        // If the file changed or a page was lost, `read` saw wrong bytes. Whatever it made of them,
        // even an error or a panic, is then beside the point.
        let lost_page = mapping::take_fault();
        if let Some(fault) = handle.contents.fault() {
            return Err(fault);
        }
        self.verify()?;
        if lost_page {
            return Err(self.damaged("the system could not read a mapped page"));
        }
        outcome.unwrap_or_else(|panic| Err(self.damaged(panic_message(&*panic))))
    }
}

/// An open [`ShardFile`]. Its bytes are taken in *windows*, which are ranges that are mapped or read.
#[derive(Clone)]
pub struct Handle {
    pub contents: Arc<dyn Contents>,
    /// The size of the file.
    pub bytes: u64,
    /// Whether large windows are mapped rather than read.
    pub mapped: bool,
    reservation: Option<Arc<Reservation>>,
    /// Where windows that are read and pages that are decompressed go.
    pub(super) buffers: Buffers,
    pub(super) meter: Meter,
}

impl Handle {
    /// A handle whose windows are mapped into one [`Reservation`] of `bytes`, for as long as they fit.
    pub fn with_reservation(&self, bytes: usize) -> Self {
        let reservation = if self.mapped { Reservation::new(bytes) } else { None };
        Self { reservation, ..self.clone() }
    }

    /// A handle that reuses `buffers`, which outlive it.
    pub(super) fn with_buffers(&self, buffers: &Buffers) -> Self {
        Self { buffers: buffers.clone(), ..self.clone() }
    }

    /// Exactly `len` bytes from `offset`.
    ///
    /// Both numbers may come from a damaged file, so they are checked before anything is allocated.
    pub fn window(&self, offset: u64, len: usize) -> io::Result<Bytes> {
        let window = self.unmetered_window(offset, len)?;
        self.meter.add(len as u64);
        Ok(window)
    }

    /// The same for a caller that maps more than it needs, and tells the meter what it uses.
    pub(super) fn unmetered_window(&self, offset: u64, len: usize) -> io::Result<Bytes> {
        if offset.checked_add(len as u64).is_none_or(|end| end > self.bytes) {
            return Err(io::Error::other("it refers to bytes past its end"));
        }
        let Some(file) = self.contents.as_file().filter(|_| self.mapped && len >= MIN_MAPPED_BYTES) else {
            return self.buffers.fill(len, |window| self.contents.read_at(window, offset));
        };
        if let Some(reservation) = &self.reservation
            && let Some(window) = reservation.window(file, offset, len)
        {
            return Ok(window);
        }
        mapping::window(file, offset, len)
    }

    /// Up to `len` bytes from `offset`, or fewer if the file ends before.
    pub fn peek(&self, offset: u64, len: usize) -> io::Result<Bytes> {
        let available = self.bytes.saturating_sub(offset) as usize;
        self.window(offset, len.min(available))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_is_damage_in_a_decoder_and_our_bug_outside_it() {
        let shard = tempfile::NamedTempFile::new().unwrap();
        let file = ShardFile::local(shard.path(), Io::Read, &Meter::default()).unwrap();
        let in_decoder = file.with::<()>(|_| panic!("bad page")).unwrap_err();
        assert!(matches!(in_decoder, Error::Input { .. }));
        assert_eq!(in_decoder.kind(), ErrorKind::Damaged);
        assert!(in_decoder.to_string().contains("damaged"));
        let outside = file.with::<()>(|_| outside_decoder(|| panic!("bad price"))).unwrap_err();
        assert!(matches!(outside, Error::Internal { .. }));
        assert!(outside.to_string().contains("bad price"));
    }

    #[test]
    fn a_file_cut_under_its_map_is_an_error_that_names_it() {
        mapping::survive_lost_pages();
        let shard = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(shard.path(), vec![1u8; 1 << 18]).unwrap();
        let file = ShardFile::local(shard.path(), Io::Mmap, &Meter::default()).unwrap();
        let read = file.with(|handle| {
            let window = handle.window(0, 1 << 18).unwrap();
            shard.as_file().set_len(10).unwrap();
            Ok(window.iter().map(|&byte| u64::from(byte)).sum::<u64>())
        });
        let error = read.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Changed);
        let message = error.to_string();
        assert!(message.contains("during the run"));
        assert!(message.contains(shard.path().to_str().unwrap()));
    }
}
