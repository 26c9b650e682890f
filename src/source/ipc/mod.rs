//! Arrow IPC files and streams. Feather has been the same format since its version 2.
//!
//! A record batch may be as large as the table, so it is never taken as a whole. `layout` finds the batches, `parts`
//! the buffers of a column, and `slices` makes arrays of the wanted rows from the bytes that `body` reads.

mod body;
mod dictionaries;
mod layout;
mod parts;
mod reader;
mod slices;

use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Metadata};

use self::body::SMALL_BODY_BYTES;
use self::layout::Layout;
pub use self::layout::is_legacy_stream;
use self::reader::{FETCHED_SLICE_BYTES, OpenBatch, Reader, dictionary_ids};
use super::arrays::{self, BatchFiller};
use super::batch::{BATCH_ROWS, Batch};
use super::file::ShardFile;
use super::partition::{
    PartRange, PartRows, block_rows, cuts_among, even_cuts, saturating_sum, split_range, split_rows, starts_of,
};
use super::table::{Column, Kind, Opened, Pick, Sink, Table};
use crate::runtime::budget::Budget;
use crate::runtime::error::{Cause, Result};

pub const FILE_MAGIC: &[u8] = b"ARROW1";
/// About how much of the file one thread has in hand at a time.
const SLICE_BYTES: u64 = 8 << 20;

struct IpcTable {
    file: ShardFile,
    layout: Layout,
    /// The first row of each record batch, then the number of rows.
    starts: Vec<u64>,
    most_batch_rows: u64,
    columns: Vec<Column>,
    is_compressed: bool,
    /// Whether blocks start wherever they would in memory, and not where record batches do.
    has_even_cuts: bool,
}

pub fn open(file: ShardFile, budget: &Budget) -> Result<Opened> {
    open_with_cuts(file, budget, false)
}

/// Opens record batches that did not fit in memory. They give the same results as if they had.
pub fn open_spool(file: ShardFile, budget: &Budget) -> Result<Opened> {
    open_with_cuts(file, budget, true)
}

fn open_with_cuts(file: ShardFile, budget: &Budget, has_even_cuts: bool) -> Result<Opened> {
    let layout = file.with(|handle| Layout::read(handle).map_err(|cause| file.damaged(cause)))?;
    let starts = starts_of(layout.batches.iter().map(|batch| batch.rows));
    let is_compressed = layout.batches.iter().any(|batch| batch.expanded_bytes.is_some());
    let most_batch_rows = layout.batches.iter().map(|batch| batch.rows).max().unwrap_or(0);
    let mut table =
        IpcTable { file, layout, starts, most_batch_rows, columns: Vec::new(), is_compressed, has_even_cuts };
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
        budget.require("reading a record batch", self.whole_bytes(column))?;
        let first_in_batch = |open: &OpenBatch<'_>, rows: u64| -> Result<Option<usize>, Cause> {
            // The first row is nearly always the one, and may be very long.
            let later = (1..rows).step_by(BATCH_ROWS).map(|first| first..rows.min(first + BATCH_ROWS as u64));
            for rows in std::iter::once(0..rows.min(1)).chain(later) {
                if let Some(len) = arrays::first_list_len(&open.slice(rows)?[0]) {
                    return Ok(Some(len));
                }
            }
            Ok(None)
        };
        self.file.with(|handle| {
            let columns = [column];
            let mut reader = Reader::new(handle, &self.layout, &columns);
            for message in &self.layout.batches {
                let found = reader.with_batch(message, 1, |open| first_in_batch(open, message.rows));
                if let Some(len) = found.flatten().map_err(|cause| self.file.damaged(cause))? {
                    return Ok(Some(len));
                }
            }
            Ok(None)
        })
    }

    /// The size of one row of these `columns`, if each number is a double.
    fn decoded_bytes(&self, columns: &[usize]) -> u64 {
        let double = size_of::<f64>() as u64;
        let cell = |&column: &usize| match self.columns[column].kind {
            Kind::Vector { len, .. } => double.saturating_mul(len as u64),
            Kind::TEXT => double.max(self.cell_bytes(column)),
            _ => double,
        };
        saturating_sum(columns.iter().map(cell))
    }

    /// The rows of these `columns` that are sliced at a time, which are a whole number of batches.
    fn slice_rows(&self, columns: &[usize]) -> u64 {
        let batches = SLICE_BYTES / BATCH_ROWS as u64 / self.decoded_bytes(columns).max(1);
        (batches.max(1) * BATCH_ROWS as u64).min(block_rows(self.rows()))
    }

    /// The memory for what even one row of `column` needs in full.
    fn whole_bytes(&self, column: usize) -> u64 {
        let data_type = self.layout.schema.field(column).data_type();
        if self.is_compressed || parts::has_unsliceable_part(data_type) { self.layout.column_bytes[column] } else { 0 }
    }

    fn dictionary_bytes(&self, columns: &[usize]) -> u64 {
        self.layout.dictionaries.most_bytes(&dictionary_ids(&self.layout, columns))
    }
}

impl Table for IpcTable {
    fn cuts(&self) -> Vec<u64> {
        if self.has_even_cuts {
            return even_cuts(self.rows());
        }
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
        let slice_rows = self.slice_rows(filler.projection());
        let damaged = |cause| self.file.damaged(cause);
        self.file.with(|handle| {
            let handle = handle.with_buffers(&batch.buffers);
            let mut reader = Reader::new(&handle, &self.layout, filler.projection());
            for PartRange { part, rows } in split_range(&self.starts, rows) {
                let stream = |open: &OpenBatch<'_>| {
                    for first in rows.clone().step_by(slice_rows as usize) {
                        let len = slice_rows.min(rows.end - first);
                        let arrays = open.slice(first..first + len).map_err(damaged)?;
                        filler.stream(&arrays, self.starts[part] + first, 0..len, batch, sink)?;
                    }
                    Ok(())
                };
                reader.with_batch(&self.layout.batches[part], rows.end - rows.start, stream).map_err(damaged)??;
            }
            Ok(())
        })
    }

    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        self.fetch_columns(rows, &(0..self.columns.len()).collect::<Vec<usize>>())
    }

    fn fetch_columns(&self, rows: &[u64], columns: &[usize]) -> Result<RecordBatch> {
        self.file.with(|handle| {
            let mut reader = Reader::new(handle, &self.layout, columns);
            let mut pieces = vec![Vec::new(); columns.len()];
            for PartRows { part, rows } in split_rows(&self.starts, rows) {
                let fetch = |open: &OpenBatch<'_>| open.fetch(&rows, &mut pieces);
                let fetched = reader.with_batch(&self.layout.batches[part], rows.len() as u64, fetch);
                fetched.flatten().map_err(|cause| self.file.damaged(cause))?;
            }
            let names = columns.iter().map(|&column| self.columns[column].name.clone());
            arrays::join_columns(names.zip(pieces)).map_err(|cause| self.file.damaged(cause))
        })
    }

    fn types(&self) -> Vec<DataType> {
        arrays::owned_types(&self.layout.schema)
    }

    fn extension(&self, column: usize) -> Metadata {
        arrays::extension_of(self.layout.schema.field(column))
    }

    fn dictionary(&self, column: usize) -> Result<Vec<String>> {
        let Some(first) = self.layout.batches.iter().find(|batch| batch.rows > 0) else { return Ok(Vec::new()) };
        let labels = |open: &OpenBatch<'_>| Ok(arrays::dictionary_labels(&open.slice(0..1)?[0])?);
        self.file.with(|handle| {
            let found = Reader::new(handle, &self.layout, &[column]).with_batch(first, 1, labels);
            found.flatten().map_err(|cause| self.file.damaged(cause))
        })
    }

    fn row_bytes(&self) -> u64 {
        let sizes = self.layout.batches.iter().map(|batch| batch.body_bytes().max(batch.expanded_bytes.unwrap_or(0)));
        saturating_sum(sizes) / self.rows().max(1)
    }

    fn cell_bytes(&self, column: usize) -> u64 {
        self.layout.column_bytes[column] / self.most_batch_rows.max(1)
    }

    fn reader_bytes(&self, columns: &[usize]) -> u64 {
        let mut columns = columns.to_vec();
        columns.sort_unstable();
        columns.dedup();
        let slice_rows = self.slice_rows(&columns);
        let bytes_of = |&column: &usize| {
            let all_rows = self.layout.column_bytes[column];
            let has_even_rows =
                matches!(self.columns[column].kind, Kind::Number(_) | Kind::Boolean | Kind::Vector { .. } | Kind::TEXT);
            // A decimal is larger than a double, and may have to be copied to align it.
            let data_type = self.layout.schema.field(column).data_type();
            let doubles = if data_type.is_decimal() { 8 } else { 1 };
            let slice = self.decoded_bytes(&[column]).saturating_mul(doubles * slice_rows);
            self.whole_bytes(column).max(if has_even_rows { slice.min(2 * all_rows) } else { all_rows })
        };
        saturating_sum(columns.iter().map(bytes_of).chain([SMALL_BODY_BYTES, self.dictionary_bytes(&columns)]))
    }

    fn fetch_bytes(&self) -> u64 {
        let columns: Vec<usize> = (0..self.columns.len()).collect();
        let largest = columns.iter().map(|&column| self.whole_bytes(column)).max().unwrap_or(0);
        saturating_sum([largest, self.dictionary_bytes(&columns), 2 * FETCHED_SLICE_BYTES as u64].into_iter())
    }
}
