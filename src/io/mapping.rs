//! Memory-mapped windows, and how a run survives a file that is truncated while it is mapped.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use memmap2::{Mmap, MmapOptions, MmapRaw, UncheckedAdvice};

/// A multiple of every usual page size.
const MAP_ALIGNMENT: usize = 64 << 10;

thread_local! {
    static FAULTED: Cell<bool> = const { Cell::new(false) };
}

/// The page size is looked up beforehand, because a signal handler may not call `sysconf`.
static PAGE_BYTES: AtomicUsize = AtomicUsize::new(0);

/// Maps `len` bytes of `file` from `offset`. The window is released with the last of its slices.
pub fn window(file: &File, offset: u64, len: usize) -> io::Result<Bytes> {
    // SAFETY: the map is read-only and is only ever read as plain bytes. Another process may
    // change the file beneath it; `ShardFile::with` then sees a new stamp or a fault, and discards
    // all that was read.
    let map = unsafe { MmapOptions::new().offset(offset).len(len).map(file)? };
    Ok(Bytes::from_owner(map))
}

/// A map that is kept for a whole run, and whose pages are given back as soon as they have been read.
#[derive(Clone)]
pub struct LastingMap(Arc<Mmap>);

impl LastingMap {
    pub fn new(file: &File, offset: u64, len: usize) -> io::Result<Self> {
        // SAFETY: as in `window`.
        let map = unsafe { MmapOptions::new().offset(offset).len(len).map(file)? };
        // Otherwise one byte that is read may make megabytes resident. A system that refuses has no such pages.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::NoHugePage);
        Ok(Self(Arc::new(map)))
    }

    pub fn release_pages(&self) {
        // SAFETY: the map is shared and read-only, so a page that is read again has the same bytes. If the system
        // refuses, the pages only stay resident.
        let _ = unsafe { self.0.unchecked_advise(UncheckedAdvice::DontNeed) };
    }
}

impl AsRef<[u8]> for LastingMap {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// A range of addresses in which windows are mapped side by side, to be unmapped together.
///
/// Unmapping interrupts every processor that runs one of our threads. Doing it once for all the
/// columns of a block therefore costs far less than doing it for each column.
pub struct Reservation {
    addresses: MmapRaw,
    /// How many bytes from the start have been handed out.
    used: AtomicUsize,
}

/// A window that keeps its reservation mapped.
struct ReservedWindow {
    reservation: Arc<Reservation>,
    /// Counted from the start of the reservation.
    range: Range<usize>,
}

impl Reservation {
    /// Returns `None` if the system has no such range to give. Windows are then mapped one by one.
    pub fn new(bytes: usize) -> Option<Arc<Self>> {
        let addresses = MmapOptions::new().len(bytes).map_anon().ok()?;
        Some(Arc::new(Self { addresses: addresses.into(), used: AtomicUsize::new(0) }))
    }

    /// Like [`window`], but returns `None` if the reservation is full or the system refuses.
    pub fn window(self: &Arc<Self>, file: &File, offset: u64, len: usize) -> Option<Bytes> {
        // A map must start at a page boundary, so it takes in some bytes before `offset`.
        let padding = offset as usize % MAP_ALIGNMENT;
        let map_offset = (offset - padding as u64) as libc::off_t;
        let map_len = (padding + len).next_multiple_of(MAP_ALIGNMENT);
        let map_start = self.used.fetch_add(map_len, Ordering::Relaxed);
        if map_start + map_len > self.addresses.len() {
            return None;
        }
        let flags = libc::MAP_SHARED | libc::MAP_FIXED;
        // SAFETY: the addresses were just checked to be inside our own reservation, and `used`
        // hands them out only once, so the map replaces nothing that anyone refers to.
        let mapped = unsafe {
            let address = self.addresses.as_mut_ptr().add(map_start);
            libc::mmap(address.cast(), map_len, libc::PROT_READ, flags, file.as_raw_fd(), map_offset)
        };
        if mapped == libc::MAP_FAILED {
            return None;
        }
        let start = map_start + padding;
        Some(Bytes::from_owner(ReservedWindow { reservation: self.clone(), range: start..start + len }))
    }
}

impl AsRef<[u8]> for ReservedWindow {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: `Reservation::window` mapped this range, and it stays mapped while `reservation`
        // lives. A change of the file beneath it is dealt with as in `window`.
        unsafe {
            let start = self.reservation.addresses.as_ptr().add(self.range.start);
            std::slice::from_raw_parts(start, self.range.len())
        }
    }
}

/// Whether this thread has read a mapped page that no longer exists. Asking clears the answer.
pub fn take_fault() -> bool {
    FAULTED.replace(false)
}

/// Makes a mapped page that no longer exists read as zeros, where SIGBUS would otherwise end the
/// process. [`take_fault`] then reports that it happened.
///
/// This installs a signal handler, so it is for the command line and not for the library.
pub fn survive_lost_pages() {
    // SAFETY: an all-zero `sigaction` is valid, and `replace_lost_page` has the signature of SA_SIGINFO.
    unsafe {
        PAGE_BYTES.store(libc::sysconf(libc::_SC_PAGESIZE) as usize, Ordering::Relaxed);
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = replace_lost_page as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO;
        libc::sigaction(libc::SIGBUS, &action, std::ptr::null_mut());
    }
}

/// The handler of SIGBUS. If the signal has any other cause, it ends the process as usual.
extern "C" fn replace_lost_page(signal: libc::c_int, info: *mut libc::siginfo_t, _context: *mut libc::c_void) {
    let page_bytes = PAGE_BYTES.load(Ordering::Relaxed);
    // SAFETY: the kernel passes a valid `info`. With BUS_ADRERR its address is in a file mapping
    // whose page no longer exists, so replacing that one page destroys nothing. The calls are
    // plain system calls, and the thread-local has no lazy initialiser.
    unsafe {
        let start = (*info).si_addr().map_addr(|address| address / page_bytes * page_bytes);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
        if (*info).si_code == libc::BUS_ADRERR
            && libc::mmap(start, page_bytes, libc::PROT_READ, flags, -1, 0) != libc::MAP_FAILED
        {
            FAULTED.set(true);
        } else {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
}
