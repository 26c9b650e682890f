//! Arrow IPC files and streams. Feather has been the same format since its version 2.

mod dictionaries;
mod layout;

use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_buffer::Buffer;
use arrow_ipc::reader::FileDecoder;
use arrow_schema::DataType;

use self::layout::{Layout, Message};
use super::arrays::{self, BatchFiller};
use super::batch::Batch;
use super::file::{Handle, ShardFile};
use super::partition::{
    PartRange, PartRows, block_rows, cuts_among, saturating_sum, split_range, split_rows, starts_of,
};
use super::table::{Column, Opened, Pick, Sink, Table};
use crate::runtime::budget::Budget;
use crate::runtime::error::Result;

pub const FILE_MAGIC: &[u8] = b"ARROW1";
/// The system may map a file in pieces (folios) of up to this size, however little of each is read.
const FOLIO_BYTES: u64 = 2 << 20;
/// The rows of one block of a column may straddle two folios.
const RESIDENT_COLUMN_BYTES: u64 = 2 * FOLIO_BYTES;

struct IpcTable {
    file: ShardFile,
    layout: Layout,
    /// The first row of each record batch, then the number of rows.
    starts: Vec<u64>,
    columns: Vec<Column>,
}

pub fn open(file: ShardFile, budget: &Budget) -> Result<Opened> {
    let layout = file.with(|handle| Layout::read(handle).map_err(|cause| file.damaged(cause)))?;
    let starts = starts_of(layout.batches.iter().map(|batch| batch.rows));
    let mut table = IpcTable { file, layout, starts, columns: Vec::new() };
    let first_list_len = |column| table.first_list_len(column, budget);
    table.columns = arrays::columns_of(table.file.name(), &table.layout.schema, first_list_len)?;
    Ok(Opened::new(table.columns.clone(), table))
}

impl IpcTable {
    fn rows(&self) -> u64 {
        self.starts[self.layout.batches.len()]
    }

    /// The length of the first list in `column` that is not null.
    fn first_list_len(&self, column: usize, budget: &Budget) -> Result<Option<usize>> {
        budget.require("reading a record batch", self.reader_bytes(&[column]))?;
        self.file.with(|handle| {
            for message in &self.layout.batches {
                let decoded = self.decode(handle, message, Some(&[column]))?;
                if let Some(len) = arrays::first_list_len(decoded.column(0)) {
                    return Ok(Some(len));
                }
            }
            Ok(None)
        })
    }

    /// Decodes the columns in `projection`, or all. Unless they are compressed, the arrays point into the file.
    fn decode(&self, handle: &Handle, message: &Message, projection: Option<&[usize]>) -> Result<RecordBatch> {
        let mut decoder = FileDecoder::new(self.layout.schema.clone(), self.layout.version);
        if let Some(columns) = projection {
            decoder = decoder.with_projection(columns.to_vec());
        }
        let offset = if self.layout.is_file { i64::MAX } else { message.block.offset() };
        for dictionary in self.layout.dictionaries.in_force_at(offset) {
            let bytes = self.bytes_of(handle, dictionary)?;
            decoder.read_dictionary(&dictionary.block, &bytes).map_err(|cause| self.file.damaged(cause))?;
        }
        let bytes = self.bytes_of(handle, message)?;
        let batch = decoder.read_record_batch(&message.block, &bytes).map_err(|cause| self.file.damaged(cause))?;
        batch.ok_or_else(|| self.file.damaged("a batch is missing"))
    }

    fn bytes_of(&self, handle: &Handle, message: &Message) -> Result<Buffer> {
        let len = message.block.metaDataLength() as usize + message.body_bytes() as usize;
        let window = handle.window(message.block.offset() as u64, len);
        window.map(Buffer::from).map_err(|cause| self.file.unreadable(cause))
    }

    /// Whether reading some rows of `columns` brings only those rows into memory.
    ///
    /// That is not so for text and lists, which Arrow validates from end to end.
    fn is_read_in_place(&self, message: &Message, mut columns: impl Iterator<Item = usize>) -> bool {
        let has_fixed_width = |column: usize| {
            let data_type = self.layout.schema.field(column).data_type();
            data_type.is_primitive() || *data_type == DataType::Boolean
        };
        self.file.mapped && message.expanded_bytes.is_none() && columns.all(has_fixed_width)
    }

    /// The memory that reading one block of `columns` from `message` takes.
    fn resident_bytes(&self, message: &Message, columns: &[usize]) -> u64 {
        if self.is_read_in_place(message, columns.iter().copied()) {
            message.decoded_bytes().min(columns.len() as u64 * RESIDENT_COLUMN_BYTES)
        } else {
            message.decoded_bytes()
        }
    }
}

impl Table for IpcTable {
    fn cuts(&self) -> Vec<u64> {
        let candidates = self.layout.batches.iter().zip(&self.starts).flat_map(|(batch, &start)| {
            // A compressed batch can only be decompressed as a whole, so it is not split.
            let step = if batch.expanded_bytes.is_some() { batch.rows.max(1) } else { block_rows(self.rows()) };
            (start..start + batch.rows).step_by(step as usize)
        });
        cuts_among(candidates, self.rows())
    }

    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        let name = self.file.name();
        let filler = BatchFiller::new(&name, &self.columns, picks);
        self.file.with(|handle| {
            for PartRange { part, rows } in split_range(&self.starts, rows) {
                let decoded = self.decode(handle, &self.layout.batches[part], Some(filler.projection()))?;
                filler.stream(decoded.columns(), self.starts[part], rows, batch, sink)?;
            }
            Ok(())
        })
    }

    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        self.file.with(|handle| {
            let mut pieces = Vec::new();
            for PartRows { part, rows } in split_rows(&self.starts, rows) {
                let message = &self.layout.batches[part];
                // Mapping the batch afresh for each block releases the pages that earlier rows touched.
                let in_place = self.is_read_in_place(message, 0..self.columns.len());
                let rows_per_map = if in_place { block_rows(self.rows()) } else { u64::MAX };
                for near_rows in rows.chunk_by(|a, b| a / rows_per_map == b / rows_per_map) {
                    let decoded = self.decode(handle, message, None)?;
                    pieces.push(arrays::take(&decoded, near_rows).map_err(|cause| self.file.damaged(cause))?);
                }
            }
            arrays::concat(&pieces).map_err(|cause| self.file.damaged(cause))
        })
    }

    fn types(&self) -> Vec<DataType> {
        arrays::owned_types(&self.layout.schema)
    }

    fn row_bytes(&self) -> u64 {
        let sizes = self.layout.batches.iter().map(|batch| batch.body_bytes().max(batch.expanded_bytes.unwrap_or(0)));
        saturating_sum(sizes) / self.rows().max(1)
    }

    fn reader_bytes(&self, columns: &[usize]) -> u64 {
        let largest_batch = self.layout.batches.iter().map(|batch| self.resident_bytes(batch, columns)).max();
        largest_batch.unwrap_or(0).saturating_add(self.layout.dictionaries.most_bytes())
    }

    fn fetch_bytes(&self) -> u64 {
        let all_columns: Vec<usize> = (0..self.columns.len()).collect();
        self.reader_bytes(&all_columns)
    }
}
