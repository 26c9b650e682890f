//! A *message* of an Arrow file or stream: a length, that many bytes of metadata, and a body of buffers.

use std::ops::Range;

use bytes::Bytes;

use crate::io::file::Handle;
use crate::runtime::error::Cause;

/// Since Arrow 0.15, this precedes the length of each message.
const CONTINUATION_MARKER: &[u8] = &[0xFF; 4];
/// Far above what the metadata of the most columns takes.
pub const MAX_METADATA_BYTES: usize = 16 << 20;

/// A record batch or a dictionary.
pub struct Message {
    /// Where it starts in the file.
    pub offset: u64,
    /// Where its body is in the file.
    pub body: Range<u64>,
    pub rows: u64,
    /// The size of its buffers once they are decompressed. `None` if they are not compressed.
    pub expanded_bytes: Option<u64>,
}

impl Message {
    pub fn body_bytes(&self) -> u64 {
        self.body.end - self.body.start
    }

    /// The memory that it takes to hold the whole body, both as stored and decompressed.
    pub fn decoded_bytes(&self) -> u64 {
        self.body_bytes().saturating_add(self.expanded_bytes.unwrap_or(0))
    }
}

/// The metadata of one message.
pub struct Metadata {
    pub bytes: Bytes,
    /// Where it ends in the file, and the body starts.
    pub end: u64,
}

impl Metadata {
    pub fn read(handle: &Handle, mut offset: u64) -> Result<Self, Cause> {
        if handle.window(offset, CONTINUATION_MARKER.len())? == CONTINUATION_MARKER {
            offset += CONTINUATION_MARKER.len() as u64;
        }
        let len = u32::from_le_bytes(handle.window(offset, size_of::<u32>())?[..].try_into()?) as usize;
        if len > MAX_METADATA_BYTES {
            return Err("a message claims an absurd size".into());
        }
        let start = offset + size_of::<u32>() as u64;
        Ok(Self { bytes: handle.window(start, len)?, end: start + len as u64 })
    }

    pub fn parse(&self) -> Result<arrow_ipc::Message<'_>, Cause> {
        arrow_ipc::root_as_message(&self.bytes).map_err(|cause| cause.to_string().into())
    }
}
