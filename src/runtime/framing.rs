//! What surrounds the content of a state file: a header with the version, and a checksum.

use std::io::{self, BufWriter, Write};

use crate::stored::{Record, VERSION};

pub const MAGIC: &[u8; 8] = b"DOPTSTAT";
/// The length of the magic and the version, with which every state file starts.
pub const HEADER_BYTES: usize = 12;

pub fn header() -> Vec<u8> {
    [&MAGIC[..], &VERSION.to_le_bytes()].concat()
}

/// The version in the header that `bytes` start with, and the bytes after it.
pub fn split_header(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (version, rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
    Some((u32::from_le_bytes(*version), rest))
}

/// Writes a whole file: the header, `record`, and a CRC-32 of both.
pub fn write_record(record: &impl Record, out: &mut impl Write) -> io::Result<()> {
    let mut content = BufWriter::with_capacity(1 << 16, Summing { out, sum: crc32fast::Hasher::new(), fault: None });
    content.write_all(&header())?;
    // This flushes the buffer at its end.
    let encoded = postcard::to_io(record, &mut content).map(drop);
    let (Summing { out, sum, fault }, _) = content.into_parts();
    encoded.map_err(|cause| fault.unwrap_or_else(|| io::Error::other(cause)))?;
    out.write_all(&sum.finalize().to_le_bytes())
}

/// Sums up what passes through it.
struct Summing<W> {
    out: W,
    sum: crc32fast::Hasher,
    /// Why a write failed. postcard does not pass that on.
    fault: Option<io::Error>,
}

impl<W: Write> Write for Summing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.sum.update(bytes);
        if let Err(cause) = self.out.write_all(bytes) {
            let kind = cause.kind();
            self.fault = Some(cause);
            return Err(kind.into());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// The record in a whole file of any version up to ours, unless the file is damaged.
pub fn decode<T: Record>(file: &[u8]) -> Option<T> {
    let (content, checksum) = file.split_last_chunk()?;
    if crc32fast::hash(content) != u32::from_le_bytes(*checksum) {
        return None;
    }
    let (version, body) = split_header(content)?;
    T::decode(version, body)
}
