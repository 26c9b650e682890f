//! Finds the messages of an Arrow IPC file or stream, and checks every size that they claim.
//!
//! The first message of a stream is the schema. Each later one holds a record batch or a dictionary.

use std::sync::Arc;

use arrow_ipc::MetadataVersion;
use arrow_schema::{Schema, SchemaRef};

use super::dictionaries::Dictionaries;
use super::message::{MAX_METADATA_BYTES, Message, Metadata};
use super::{FILE_MAGIC, columns, large};
use crate::io::arrays::foreign;
use crate::io::file::{Handle, Unsupported};
use crate::io::partition::saturating_sum;
use crate::runtime::error::{Cause, Result};

/// A file ends with the length of its footer and the magic number.
const TRAILER_BYTES: usize = size_of::<u32>() + FILE_MAGIC.len();
/// A compressed buffer that is not empty starts with its expanded size, or with -1 if it is stored as it is.
const PREFIX_BYTES: usize = size_of::<i64>();
/// No codec of the format expands its input by more than this factor.
const MAX_EXPANSION: u64 = 1 << 16;
/// A row takes at least one bit, unless every column has the null type. This many rows are
/// allowed beyond that, in units of eight.
const SPARE_ROW_BYTES: u64 = 1 << 20;

pub struct Layout {
    /// Whether this is the file format, which has a footer, rather than the stream format.
    pub is_file: bool,
    pub schema: SchemaRef,
    pub dictionaries: Dictionaries,
    pub batches: Vec<Message>,
    /// For each column, the most memory that all of it takes in one batch, both as stored and decompressed.
    pub column_bytes: Vec<u64>,
    /// The same without the values that decoding an uncompressed column leaves untouched.
    pub checked_bytes: Vec<u64>,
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
            schema.fields().iter().flat_map(|field| columns::dictionary_ids(field)).collect::<Vec<i64>>()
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
        let checked_bytes = column_bytes.clone();
        let dictionaries = Dictionaries::default();
        Ok(Self { is_file: false, schema, dictionaries, batches: Vec::new(), column_bytes, checked_bytes })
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
        let found = Message { offset, body: body_start..body_start + body_bytes, rows, expanded_bytes };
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
        for (column, buffers) in columns::buffers_of(&self.schema, batch, version)?.into_iter().enumerate() {
            let total = |sizes: &[u64]| saturating_sum(sizes.get(buffers.clone()).into_iter().flatten().copied());
            let stored = total(&stored_sizes).min(body_bytes);
            let spares_values = large::spares_values(self.schema.field(column).data_type());
            let spared = if spares_values { stored_sizes[buffers.end - 1] } else { 0 };
            self.column_bytes[column] = self.column_bytes[column].max(stored.saturating_add(total(expanded_sizes)));
            self.checked_bytes[column] = self.checked_bytes[column].max(stored.saturating_sub(spared));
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
