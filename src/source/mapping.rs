//! Memory-mapped windows, and surviving a file that is cut while it is mapped.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use memmap2::{MmapOptions, MmapRaw};

thread_local! {
    static FAULTED: Cell<bool> = const { Cell::new(false) };
}
static PAGE_BYTES: AtomicUsize = AtomicUsize::new(0);

/// Maps `len` bytes of `file` from `offset`. The window is released with the last of its slices.
pub fn window(file: &File, offset: u64, len: usize) -> io::Result<Bytes> {
    // SAFETY: the map is read-only and is only ever read as plain bytes. Another process may
    // change the file beneath it; `ShardFile::with` then sees a new stamp or a fault, and discards
    // all that was read.
    let map = unsafe { MmapOptions::new().offset(offset).len(len).map(file)? };
    Ok(Bytes::from_owner(map))
}

/// A range of addresses in which windows lie side by side and are released together.
///
/// Each release interrupts every processor that runs one of our threads, so one for all the columns
/// of a block costs far less than one for each.
pub struct Strip {
    addresses: MmapRaw,
    used: AtomicUsize,
}

struct StripWindow {
    strip: Arc<Strip>,
    range: Range<usize>,
}

impl Strip {
    pub fn new(bytes: usize) -> Option<Arc<Self>> {
        Some(Arc::new(Self { addresses: MmapOptions::new().len(bytes).map_anon().ok()?.into(), used: 0.into() }))
    }

    /// Like [`window`], unless the strip is full.
    pub fn window(self: &Arc<Self>, file: &File, offset: u64, len: usize) -> Option<Bytes> {
        /// A multiple of every usual page size.
        const ALIGN: usize = 64 << 10;
        let lead = offset as usize % ALIGN;
        let size = (lead + len).next_multiple_of(ALIGN);
        let start = self.used.fetch_add(size, Ordering::Relaxed);
        if start + size > self.addresses.len() {
            return None;
        }
        let (flags, from) = (libc::MAP_SHARED | libc::MAP_FIXED, (offset - lead as u64) as libc::off_t);
        // SAFETY: the addresses were just checked to be inside our own reservation, and `used`
        // hands them out only once, so the map replaces nothing that anyone refers to.
        let mapped = unsafe {
            libc::mmap(
                self.addresses.as_mut_ptr().add(start).cast(),
                size,
                libc::PROT_READ,
                flags,
                file.as_raw_fd(),
                from,
            )
        };
        (mapped != libc::MAP_FAILED)
            .then(|| Bytes::from_owner(StripWindow { strip: self.clone(), range: start + lead..start + lead + len }))
    }
}

impl AsRef<[u8]> for StripWindow {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: `Strip::window` mapped this range, and it stays mapped while `strip` lives. A
        // change of the file beneath it is dealt with as in `window`.
        unsafe { std::slice::from_raw_parts(self.strip.addresses.as_ptr().add(self.range.start), self.range.len()) }
    }
}

/// Whether this thread has read a mapped page that was gone, since it last asked.
pub fn take_fault() -> bool {
    FAULTED.replace(false)
}

/// Turns SIGBUS on a mapped page into a page of zeros and a mark for [`take_fault`].
///
/// This installs a signal handler, so it is for the command line and not for the library.
pub fn survive_lost_pages() {
    // SAFETY: an all-zero `sigaction` is valid, and `patch` has the signature of SA_SIGINFO.
    unsafe {
        PAGE_BYTES.store(libc::sysconf(libc::_SC_PAGESIZE) as usize, Ordering::Relaxed);
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = patch as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO;
        libc::sigaction(libc::SIGBUS, &action, std::ptr::null_mut());
    }
}

extern "C" fn patch(signal: libc::c_int, info: *mut libc::siginfo_t, _context: *mut libc::c_void) {
    let page = PAGE_BYTES.load(Ordering::Relaxed);
    // SAFETY: the kernel passes a valid `info`. With BUS_ADRERR its address is in a file mapping
    // whose page no longer exists, so replacing that one page destroys nothing. The calls are
    // plain system calls, and the thread-local has no lazy initialiser.
    unsafe {
        let start = (*info).si_addr().map_addr(|address| address / page * page);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
        if (*info).si_code == libc::BUS_ADRERR
            && libc::mmap(start, page, libc::PROT_READ, flags, -1, 0) != libc::MAP_FAILED
        {
            FAULTED.set(true);
        } else {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
}
