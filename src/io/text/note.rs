//! Notes, the small records in a text copy. A note is a length, a CRC-32, and that many bytes of postcard.

use std::fs::File;
use std::io;

use serde::Serialize;

use crate::io::store::read_at;

/// The length and the checksum.
const PREFIX_BYTES: usize = 2 * size_of::<u32>();
/// More than the tallies of the most columns take, so a larger length can only be damage.
const MAX_NOTE_BYTES: usize = 16 << 20;

pub fn encode(record: &impl Serialize) -> io::Result<Vec<u8>> {
    let content = postcard::to_stdvec(record).map_err(io::Error::other)?;
    let len = content.len() as u32;
    let checksum = crc32fast::hash(&content);
    Ok([&len.to_le_bytes()[..], &checksum.to_le_bytes(), &content].concat())
}

/// The content of the note at `offset`, and the offset at which it ends. `None` if it is missing or damaged.
pub fn read(file: &File, offset: u64) -> Option<(Vec<u8>, u64)> {
    let prefix = read_at(file, offset, PREFIX_BYTES).ok()?;
    let words = prefix.as_chunks().0;
    let len = u32::from_le_bytes(words[0]) as usize;
    let checksum = u32::from_le_bytes(words[1]);
    if len > MAX_NOTE_BYTES {
        return None;
    }
    let start = offset + PREFIX_BYTES as u64;
    let content = read_at(file, start, len).ok()?;
    (crc32fast::hash(&content) == checksum).then_some((content, start + len as u64))
}
