//! Arrow IPC files and streams, which is also what Feather is since its version 2.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_buffer::Buffer;
use arrow_ipc::reader::FileDecoder;
use arrow_ipc::{Block, MetadataVersion};
use arrow_schema::{DataType, SchemaRef};

use super::arrays::{self, Filler};
use super::batch::Batch;
use super::file::{Handle, ShardFile};
use super::table::{Column, Opened, Pick, Sink, Table, block_rows, cuts_among, overlaps, scatter, starts_of};
use crate::runtime::budget::Budget;
use crate::runtime::error::{Error, Result};

pub const FILE_MAGIC: &[u8] = b"ARROW1";
const STREAM_MAGIC: &[u8] = &[0xFF; 4];
const MAX_METADATA_BYTES: usize = 16 << 20;
/// No codec of the format expands further than this.
const MAX_EXPANSION: u64 = 1 << 16;
/// What one touched column may keep resident beyond its own rows: the system maps whole folios.
const FOLIO_BYTES: u64 = 2 << 20;

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

/// One message that has a body.
struct Message {
    block: Block,
    rows: u64,
    /// The size of its buffers once expanded, if they are compressed.
    expanded: Option<u64>,
}

struct Layout {
    schema: SchemaRef,
    version: MetadataVersion,
    dictionaries: Vec<Message>,
    batches: Vec<Message>,
}

struct Ipc {
    file: ShardFile,
    layout: Layout,
    starts: Vec<u64>,
    columns: Vec<Column>,
}

pub fn open(file: ShardFile, budget: &Budget) -> Result<Opened> {
    let layout = file.with(|handle| Layout::read(handle).map_err(|cause| file.damaged(cause)))?;
    let starts = starts_of(layout.batches.iter().map(|batch| batch.rows));
    let mut ipc = Ipc { file, layout, starts, columns: Vec::new() };
    let first_len = |j: usize| {
        budget.require("reading a record batch", ipc.reader_bytes(&[j]))?;
        ipc.file.with(|handle| {
            let mut lens = (0..ipc.layout.batches.len())
                .map(|part| Ok(arrays::first_len(ipc.decode(handle, part, Some(vec![j]))?.column(0))));
            lens.find_map(Result::transpose).transpose()
        })
    };
    ipc.columns = arrays::columns_of(ipc.file.name(), &ipc.layout.schema, first_len)?;
    Ok(Opened::new(ipc.columns.clone(), ipc))
}

impl Layout {
    /// Lists the messages from the footer of a file, or by walking a stream.
    fn read(handle: &Handle) -> Fallible<Self> {
        if handle.peek(0, FILE_MAGIC.len())? == FILE_MAGIC {
            Self::from_footer(handle)
        } else {
            Self::from_stream(handle)
        }
    }

    fn from_footer(handle: &Handle) -> Fallible<Self> {
        let end = handle.bytes.checked_sub(10).ok_or("it has no footer")?;
        let len = arrow_ipc::reader::read_footer_length(handle.window(end, 10)?[..].try_into()?)?;
        let start = end
            .checked_sub(len as u64)
            .filter(|_| len <= MAX_METADATA_BYTES)
            .ok_or("its footer claims an absurd size")?;
        let bytes = handle.window(start, len)?;
        let footer = arrow_ipc::root_as_footer(&bytes).map_err(|cause| cause.to_string())?;
        let mut layout = Self::new(footer.schema(), footer.version())?;
        for block in footer.dictionaries().iter().chain(&footer.recordBatches()).flatten() {
            layout.add(handle, u64::try_from(block.offset())?)?.ok_or("a listed batch is missing")?;
        }
        Ok(layout)
    }

    fn from_stream(handle: &Handle) -> Fallible<Self> {
        let (bytes, prefix) = metadata(handle, 0)?;
        let first = arrow_ipc::root_as_message(&bytes).map_err(|cause| cause.to_string())?;
        let mut layout = Self::new(first.header_as_schema(), first.version())?;
        let mut next = Some((prefix + bytes.len()) as u64);
        while let Some(offset) = next.filter(|&offset| offset < handle.bytes) {
            next = layout.add(handle, offset)?;
        }
        Ok(layout)
    }

    fn new(schema: Option<arrow_ipc::Schema<'_>>, version: MetadataVersion) -> Fallible<Self> {
        let schema = schema.ok_or("it has no schema")?;
        if !schema.endianness().equals_to_target_endianness() {
            return Err("its byte order is not this machine's".into());
        }
        let schema = Arc::new(arrow_ipc::convert::try_fb_to_schema(schema)?);
        Ok(Self { schema, version, dictionaries: Vec::new(), batches: Vec::new() })
    }

    /// Notes the message at `offset`, with every size checked, and says where the next one is.
    fn add(&mut self, handle: &Handle, offset: u64) -> Fallible<Option<u64>> {
        let (bytes, prefix) = metadata(handle, offset)?;
        if bytes.is_empty() {
            return Ok(None);
        }
        let message = arrow_ipc::root_as_message(&bytes).map_err(|cause| cause.to_string())?;
        let (body, body_len) = (offset + (prefix + bytes.len()) as u64, u64::try_from(message.bodyLength())?);
        let dictionary = message.header_as_dictionary_batch();
        let batch =
            dictionary.map_or(message.header_as_record_batch(), |found| found.data()).ok_or("a message is no batch")?;
        let mut expanded = batch.compression().map(|_| 0u64);
        for buffer in batch.buffers().into_iter().flatten().filter(|buffer| buffer.length() >= 8) {
            let Some(total) = &mut expanded else { break };
            let claimed = handle.window(body.saturating_add(buffer.offset() as u64), 8)?;
            let claimed = i64::from_le_bytes(claimed[..].try_into()?).max(0) as u64;
            if claimed / MAX_EXPANSION > body_len.min(buffer.length() as u64) {
                return Err("a buffer claims an absurd size".into());
            }
            *total = total.saturating_add(claimed);
        }
        let rows = u64::try_from(batch.length())?;
        if body_len > handle.bytes - body || rows / 8 > body_len.max(expanded.unwrap_or(0)) + (1 << 20) {
            return Err("a batch claims more than the file holds".into());
        }
        let block = Block::new(offset as i64, (prefix + bytes.len()) as i32, message.bodyLength());
        let list = if dictionary.is_some() { &mut self.dictionaries } else { &mut self.batches };
        list.push(Message { block, rows, expanded });
        Ok(Some(body + body_len))
    }
}

/// The metadata of the message at `offset`, and the length of what precedes it.
fn metadata(handle: &Handle, offset: u64) -> Fallible<(bytes::Bytes, usize)> {
    let prefix = if handle.window(offset, 4)? == STREAM_MAGIC { 8 } else { 4 };
    let len = u32::from_le_bytes(handle.window(offset + prefix - 4, 4)?[..].try_into()?) as usize;
    if len > MAX_METADATA_BYTES {
        return Err("a message claims an absurd size".into());
    }
    Ok((handle.window(offset + prefix, len)?, prefix as usize))
}

impl Ipc {
    /// One record batch. Unless compressed, its arrays point into the window.
    fn decode(&self, handle: &Handle, part: usize, projection: Option<Vec<usize>>) -> Result<RecordBatch> {
        let window = |block: &Block| {
            let len = block.metaDataLength() as usize + block.bodyLength() as usize;
            handle
                .window(block.offset() as u64, len)
                .map(Buffer::from)
                .map_err(|cause| Error::read(self.file.name(), cause))
        };
        let mut decoder = FileDecoder::new(self.layout.schema.clone(), self.layout.version);
        if let Some(columns) = projection {
            decoder = decoder.with_projection(columns);
        }
        let Message { block, .. } = &self.layout.batches[part];
        // In a stream a later dictionary may replace an earlier one. In a file all of them hold.
        let is_file = handle.peek(0, FILE_MAGIC.len()).is_ok_and(|start| start == FILE_MAGIC);
        for dictionary in
            self.layout.dictionaries.iter().filter(|found| is_file || found.block.offset() < block.offset())
        {
            decoder
                .read_dictionary(&dictionary.block, &window(&dictionary.block)?)
                .map_err(|cause| self.file.damaged(cause))?;
        }
        let batch = decoder.read_record_batch(block, &window(block)?).map_err(|cause| self.file.damaged(cause))?;
        batch.ok_or_else(|| self.file.damaged("a batch is missing"))
    }

    /// Whether only the rows that are read become resident. Text and lists are validated from end to end.
    fn in_place(&self, message: &Message, mut columns: impl Iterator<Item = usize>) -> bool {
        let plain = |data: &DataType| data.is_primitive() || *data == DataType::Boolean;
        self.file.mapped
            && message.expanded.is_none()
            && columns.all(|j| plain(self.layout.schema.field(j).data_type()))
    }

    fn rows(&self) -> u64 {
        self.starts[self.layout.batches.len()]
    }
}

impl Table for Ipc {
    fn cuts(&self) -> Vec<u64> {
        let starts = self.layout.batches.iter().zip(&self.starts).flat_map(|(batch, &start)| {
            // A compressed batch is expanded whole, so it is not split.
            let step = if batch.expanded.is_some() { batch.rows.max(1) } else { block_rows(self.rows()) };
            (start..start + batch.rows).step_by(step as usize)
        });
        cuts_among(starts, self.rows())
    }

    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        let filler = Filler { file: &self.file.name(), columns: &self.columns, picks };
        self.file.with(|handle| {
            overlaps(&self.starts, rows).try_for_each(|(part, within)| {
                let decoded = self.decode(handle, part, Some(filler.projection()))?;
                filler.stream(decoded.columns(), self.starts[part], within, batch, sink)
            })
        })
    }

    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        self.file.with(|handle| {
            let mut parts = Vec::new();
            for (part, rows) in scatter(&self.starts, rows) {
                // Mapping afresh for each block releases the pages that scattered rows have touched.
                let in_place = self.in_place(&self.layout.batches[part], 0..self.columns.len());
                let span = if in_place { block_rows(self.rows()) } else { u64::MAX };
                for near in rows.chunk_by(|a, b| a / span == b / span) {
                    parts.push(
                        arrays::take(&self.decode(handle, part, None)?, near)
                            .map_err(|cause| self.file.damaged(cause))?,
                    );
                }
            }
            arrays::concat(&parts).map_err(|cause| self.file.damaged(cause))
        })
    }

    fn types(&self) -> Vec<DataType> {
        arrays::owned_types(&self.layout.schema)
    }

    fn row_bytes(&self) -> u64 {
        let bytes = |batch: &Message| batch.expanded.unwrap_or(0).max(batch.block.bodyLength() as u64);
        self.layout.batches.iter().map(bytes).fold(0, u64::saturating_add) / self.rows().max(1)
    }

    fn reader_bytes(&self, columns: &[usize]) -> u64 {
        let whole =
            |message: &Message| (message.block.bodyLength() as u64).saturating_add(message.expanded.unwrap_or(0));
        let resident = |message: &Message| {
            let in_place = self.in_place(message, columns.iter().copied());
            whole(message).min(if in_place { columns.len() as u64 * (2 * FOLIO_BYTES) } else { u64::MAX })
        };
        let dictionaries = self.layout.dictionaries.iter().map(whole).fold(0, u64::saturating_add);
        self.layout.batches.iter().map(resident).max().unwrap_or(0).saturating_add(dictionaries)
    }

    fn fetch_bytes(&self) -> u64 {
        self.reader_bytes(&(0..self.columns.len()).collect::<Vec<_>>())
    }
}
