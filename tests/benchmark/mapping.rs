//! A whole file, memory-mapped.

use bytes::Bytes;

pub fn map(path: &str) -> Bytes {
    // SAFETY: nothing writes to the benchmark's inputs while they are read.
    Bytes::from_owner(unsafe { memmap2::Mmap::map(&std::fs::File::open(path).unwrap()) }.unwrap())
}
