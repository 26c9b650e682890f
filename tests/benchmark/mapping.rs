//! A whole file, memory-mapped.

use std::fs::File;

use bytes::Bytes;
use memmap2::Mmap;

pub fn map(path: &str) -> Bytes {
    let file = File::open(path).unwrap();
    // SAFETY: nothing writes to the benchmark's inputs while they are read.
    let mapped = unsafe { Mmap::map(&file) };
    Bytes::from_owner(mapped.unwrap())
}
