//! The buffers of one record batch, of which only the bytes that are asked for are read.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io::{self, Read};
use std::ops::Range;

use arrow_ipc::CompressionType;
use bytes::Bytes;

use super::layout::Message;
use crate::runtime::error::Cause;
use crate::source::file::Handle;

/// A body of up to this size is read in one go, if most of it is wanted.
pub const SMALL_BODY_BYTES: u64 = 1 << 20;
/// A compressed buffer that is not empty starts with its expanded size, or with -1 if it is stored as it is.
pub const PREFIX_BYTES: usize = size_of::<i64>();

pub struct Body<'a> {
    handle: &'a Handle,
    message: &'a Message,
    batch: arrow_ipc::RecordBatch<'a>,
    whole: Option<Bytes>,
    /// A compressed buffer can only be expanded as a whole, so it is kept for the rows that are asked for next.
    expanded: RefCell<HashMap<usize, Bytes>>,
}

impl<'a> Body<'a> {
    pub fn new(handle: &'a Handle, message: &'a Message, batch: arrow_ipc::RecordBatch<'a>) -> Self {
        Self { handle, message, batch, whole: None, expanded: RefCell::default() }
    }

    /// Reads a small body at once, if `wanted_bytes` are most of it. That spares a call to the system for each buffer.
    pub fn read_ahead(&mut self, wanted_bytes: u64) -> io::Result<()> {
        let body_bytes = self.message.body_bytes();
        if body_bytes <= SMALL_BODY_BYTES.min(wanted_bytes.saturating_mul(2)) {
            self.whole = Some(self.handle.window(self.message.body_start(), body_bytes as usize)?);
        }
        Ok(())
    }

    /// Releases the buffers that were expanded.
    pub fn forget(&self) {
        self.expanded.borrow_mut().clear();
    }

    /// The size of `buffers` in the file.
    pub fn stored_bytes(&self, buffers: Range<usize>) -> u64 {
        buffers.filter_map(|buffer| self.place(buffer).ok()).map(|place| place.len() as u64).sum()
    }

    /// `range` of the content of a buffer.
    pub fn bytes(&self, buffer: usize, range: Range<usize>) -> Result<Bytes, Cause> {
        let too_short = || "a buffer is too short for its rows".into();
        if let Some(compression) = self.batch.compression() {
            let content = self.expanded(buffer, compression.codec())?;
            return if range.end <= content.len() { Ok(content.slice(range)) } else { Err(too_short()) };
        }
        let place = self.place(buffer)?;
        if range.end > place.len() {
            return Err(too_short());
        }
        Ok(self.stored(place.start + range.start..place.start + range.end)?)
    }

    /// Where in the body a buffer is.
    fn place(&self, buffer: usize) -> Result<Range<usize>, Cause> {
        let listed = self.batch.buffers().ok_or("a batch has no buffers")?.get(buffer);
        let start = usize::try_from(listed.offset())?;
        let end = start + usize::try_from(listed.length())?;
        if end as u64 > self.message.body_bytes() {
            return Err("a buffer lies outside its batch".into());
        }
        Ok(start..end)
    }

    fn stored(&self, range: Range<usize>) -> io::Result<Bytes> {
        match &self.whole {
            Some(whole) => Ok(whole.slice(range)),
            None => self.handle.window(self.message.body_start() + range.start as u64, range.len()),
        }
    }

    fn expanded(&self, buffer: usize, codec: CompressionType) -> Result<Bytes, Cause> {
        if let Some(known) = self.expanded.borrow().get(&buffer) {
            return Ok(known.clone());
        }
        let stored = self.stored(self.place(buffer)?)?;
        let content = match stored.split_first_chunk::<PREFIX_BYTES>() {
            None => Bytes::new(),
            Some((prefix, compressed)) => match i64::from_le_bytes(*prefix) {
                0 => Bytes::new(),
                -1 => stored.slice(PREFIX_BYTES..),
                len => self.handle.buffers.fill(usize::try_from(len)?, |out| decompress(codec, compressed, out))?,
            },
        };
        self.expanded.borrow_mut().insert(buffer, content.clone());
        Ok(content)
    }
}

fn decompress(codec: CompressionType, compressed: &[u8], out: &mut [u8]) -> Result<(), Cause> {
    let has_stated_size = match codec {
        CompressionType::ZSTD => zstd::bulk::decompress_to_buffer(compressed, out)? == out.len(),
        CompressionType::LZ4_FRAME => {
            let mut decoder = lz4_flex::frame::FrameDecoder::new(compressed);
            decoder.read_exact(out)?;
            decoder.read(&mut [0])? == 0
        }
        _ => return Err("a batch has an unknown codec".into()),
    };
    if has_stated_size { Ok(()) } else { Err("a buffer does not have the size that it claims".into()) }
}
