//! Memory-mapped windows, and surviving a file that is cut while it is mapped.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use memmap2::MmapOptions;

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
