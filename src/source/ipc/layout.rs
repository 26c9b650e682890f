//! Finds the messages of an Arrow IPC file or stream, and checks every size that they claim.
//!
//! A *message* is a length, that many bytes of metadata, and a body of buffers. The first message of
//! a stream is the schema. Each later one holds a record batch or a dictionary.

use std::sync::Arc;

use arrow_ipc::{Block, MetadataVersion};
use arrow_schema::{Schema, SchemaRef};
use bytes::Bytes;

use super::body::PREFIX_BYTES;
use super::dictionaries::Dictionaries;
use super::{FILE_MAGIC, parts};
use crate::runtime::error::{Cause, Result};
use crate::source::arrays::foreign;
use crate::source::file::{Handle, Unsupported};
use crate::source::partition::saturating_sum;

/// Since Arrow 0.15, this precedes the length of each message.
const CONTINUATION_MARKER: &[u8] = &[0xFF; 4];
/// A file ends with the length of its footer and the magic number.
const TRAILER_BYTES: usize = size_of::<u32>() + FILE_MAGIC.len();
/// Far above what the metadata of the most columns takes.
const MAX_METADATA_BYTES: usize = 16 << 20;
/// No codec of the format expands its input by more than this factor.
const MAX_EXPANSION: u64 = 1 << 16;
/// A row takes at least one bit, unless every column has the null type. This many rows are
/// allowed beyond that, in units of eight.
const SPARE_ROW_BYTES: u64 = 1 << 20;

/// A record batch or a dictionary.
pub struct Message {
    /// Where it is in the file.
    pub block: Block,
    pub rows: u64,
    /// The size of its buffers once they are decompressed. `None` if they are not compressed.
    pub expanded_bytes: Option<u64>,
}

impl Message {
    pub fn body_start(&self) -> u64 {
        self.block.offset() as u64 + self.block.metaDataLength() as u64
    }

    pub fn body_bytes(&self) -> u64 {
        self.block.bodyLength() as u64
    }

    /// The memory that it takes to hold the whole body, both as stored and decompressed.
    pub fn decoded_bytes(&self) -> u64 {
        self.body_bytes().saturating_add(self.expanded_bytes.unwrap_or(0))
    }
}

pub struct Layout {
    /// Whether this is the file format, which has a footer, rather than the stream format.
    pub is_file: bool,
    pub schema: SchemaRef,
    pub dictionaries: Dictionaries,
    pub batches: Vec<Message>,
    /// For each column, the most memory that all of it takes in one batch, both as stored and decompressed.
    pub column_bytes: Vec<u64>,
}

impl Layout {
    /// Lists the messages from the footer of a file, or by walking through a stream.
    pub fn read(handle: &Handle) -> Result<Self, Cause> {
        let is_file = handle.peek(0, FILE_MAGIC.len())? == FILE_MAGIC;
        if is_file { Self::from_footer(handle) } else { Self::from_stream(handle) }
    }

    fn from_footer(handle: &Handle) -> Result<Self, Cause> {
        let footer_end = handle.bytes.checked_sub(TRAILER_BYTES as u64).ok_or("it has no footer")?;
        let trailer = handle.window(footer_end, TRAILER_BYTES)?;
        let len = arrow_ipc::reader::read_footer_length(trailer[..].try_into()?)?;
        if len > MAX_METADATA_BYTES || len as u64 > footer_end {
            return Err("its footer claims an absurd size".into());
        }
        let bytes = handle.window(footer_end - len as u64, len)?;
        let footer = arrow_ipc::root_as_footer(&bytes).map_err(|cause| cause.to_string())?;

        let mut layout = Self { is_file: true, ..Self::empty(footer.schema())? };
        for block in footer.dictionaries().iter().chain(&footer.recordBatches()).flatten() {
            let offset = u64::try_from(block.offset())?;
            layout.add_message(handle, offset, &Metadata::read(handle, offset)?)?;
        }
        Ok(layout)
    }

    fn from_stream(handle: &Handle) -> Result<Self, Cause> {
        let first = Metadata::read(handle, 0)?;
        let mut layout = Self::empty(first.parse()?.header_as_schema())?;
        let mut offset = first.end;
        // Where streams were joined, the end of one is followed by the schema of the next.
        while offset < handle.bytes {
            let metadata = Metadata::read(handle, offset)?;
            offset = if metadata.bytes.is_empty() {
                after_padding(handle, metadata.end)?
            } else if let Some(schema) = metadata.parse()?.header_as_schema() {
                layout.require_same_columns(schema)?;
                metadata.end
            } else {
                layout.add_message(handle, offset, &metadata)?
            };
        }
        Ok(layout)
    }

    fn require_same_columns(&self, later: arrow_ipc::Schema<'_>) -> Result<(), Cause> {
        let later = foreign::schema_of(later)?;
        let ids = |schema: &Schema| {
            schema.fields().iter().flat_map(|field| parts::dictionary_ids(field)).collect::<Vec<i64>>()
        };
        if later.fields() == self.schema.fields() && ids(&later) == ids(&self.schema) {
            return Ok(());
        }
        Err(Unsupported("holds several Arrow streams with different columns; give each as a file".to_owned()).into())
    }

    fn empty(schema: Option<arrow_ipc::Schema<'_>>) -> Result<Self, Cause> {
        let schema = schema.ok_or("it has no schema")?;
        if !schema.endianness().equals_to_target_endianness() {
            return Err(
                Unsupported("has big-endian numbers; save it again on a machine like this one".to_owned()).into()
            );
        }
        let schema = Arc::new(foreign::schema_of(schema)?);
        let column_bytes = vec![0; schema.fields().len()];
        let dictionaries = Dictionaries::default();
        Ok(Self { is_file: false, schema, dictionaries, batches: Vec::new(), column_bytes })
    }

    /// Adds the message at `offset`, and returns where it ends.
    fn add_message(&mut self, handle: &Handle, offset: u64, metadata: &Metadata) -> Result<u64, Cause> {
        let message = metadata.parse()?;
        let body_start = metadata.end;
        let body_bytes = u64::try_from(message.bodyLength())?;
        let dictionary = message.header_as_dictionary_batch();
        let batch = match dictionary {
            Some(dictionary) => dictionary.data(),
            None => message.header_as_record_batch(),
        };
        let batch = batch.ok_or("a message is no batch")?;

        let expanded_sizes = expanded_sizes(handle, batch, body_start, body_bytes)?;
        let expanded_bytes = expanded_sizes.as_ref().map(|sizes| saturating_sum(sizes.iter().copied()));
        let rows = u64::try_from(batch.length())?;
        let data_bytes = body_bytes.max(expanded_bytes.unwrap_or(0));
        if body_bytes > handle.bytes - body_start || rows / 8 > data_bytes.saturating_add(SPARE_ROW_BYTES) {
            return Err("a batch claims more than the file holds".into());
        }
        let block = Block::new(offset as i64, (body_start - offset) as i32, message.bodyLength());
        let found = Message { block, rows, expanded_bytes };
        match dictionary {
            Some(dictionary) => self.dictionaries.add(dictionary.id(), dictionary.isDelta(), found),
            None => {
                self.batches.push(found);
                self.measure_columns(batch, message.version(), &expanded_sizes.unwrap_or_default(), body_bytes)?;
            }
        }
        Ok(body_start + body_bytes)
    }

    fn measure_columns(
        &mut self,
        batch: arrow_ipc::RecordBatch<'_>,
        version: MetadataVersion,
        expanded_sizes: &[u64],
        body_bytes: u64,
    ) -> Result<(), Cause> {
        let stored_sizes: Vec<u64> = batch.buffers().iter().flatten().map(|buffer| buffer.length() as u64).collect();
        for (most, part) in self.column_bytes.iter_mut().zip(parts::of_columns(&self.schema, batch, version)?) {
            let total = |sizes: &[u64]| saturating_sum(sizes.get(part.all_buffers()).into_iter().flatten().copied());
            *most = total(&stored_sizes).min(body_bytes).saturating_add(total(expanded_sizes)).max(*most);
        }
        Ok(())
    }
}

/// Whether `head` starts a stream from before Arrow 0.15, which has no marker before the length of its schema.
///
/// A schema that is longer than `head` cannot be checked, so the file must then be `named_as_arrow`.
pub fn is_legacy_stream(head: &[u8], named_as_arrow: bool) -> bool {
    let Some((len, rest)) = head.split_first_chunk() else { return false };
    let len = u32::from_le_bytes(*len) as usize;
    match rest.get(..len) {
        Some(metadata) => arrow_ipc::root_as_message(metadata).is_ok_and(|first| first.header_as_schema().is_some()),
        None => named_as_arrow && len <= MAX_METADATA_BYTES && len.is_multiple_of(4),
    }
}

/// Where the next stream starts, after any words of zeros from `offset` on.
fn after_padding(handle: &Handle, mut offset: u64) -> Result<u64, Cause> {
    const WORD_BYTES: usize = 4;
    loop {
        let ahead = handle.peek(offset, 4 << 10)?;
        match ahead.iter().position(|&byte| byte != 0) {
            Some(at) => return Ok(offset + (at - at % WORD_BYTES) as u64),
            None if ahead.is_empty() => return Ok(offset),
            None => offset += ahead.len() as u64,
        }
    }
}

/// The size of each buffer of `batch` once it is decompressed, if they are compressed.
fn expanded_sizes(
    handle: &Handle,
    batch: arrow_ipc::RecordBatch<'_>,
    body_start: u64,
    body_bytes: u64,
) -> Result<Option<Vec<u64>>, Cause> {
    let expanded_size = |buffer: &arrow_ipc::Buffer| {
        if buffer.length() < PREFIX_BYTES as i64 {
            return Ok(0);
        }
        let prefix = handle.window(body_start.saturating_add(buffer.offset() as u64), PREFIX_BYTES)?;
        let claimed = i64::from_le_bytes(prefix[..].try_into()?).max(0) as u64;
        if claimed / MAX_EXPANSION > body_bytes.min(buffer.length() as u64) {
            return Err("a buffer claims an absurd size".into());
        }
        Ok(claimed)
    };
    batch.compression().map(|_| batch.buffers().iter().flatten().map(expanded_size).collect()).transpose()
}

/// The metadata of one message.
pub struct Metadata {
    bytes: Bytes,
    /// Where it ends in the file, and the body starts.
    end: u64,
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
