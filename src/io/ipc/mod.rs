//! Arrow IPC files and streams. Feather has been the same format since its version 2.
//!
//! arrow-ipc decodes the record batches. `layout` finds them, so that they can be read in any order, and `large` sees
//! to those that may be as large as the table.

mod columns;
mod dictionaries;
mod large;
mod layout;
mod message;
mod reader;

use std::ops::Range;
use std::slice;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Metadata};

use self::layout::Layout;
pub use self::layout::is_legacy_stream;
use self::reader::{Batches, DecodedColumn, MOST_SMALL_ROWS, Reader};
use super::arrays::{self, BatchFiller};
use super::batch::{BATCH_ROWS, Batch};
use super::file::ShardFile;
use super::partition::{block_rows, cuts_among, even_cuts, saturating_sum, split_range, split_rows, starts_of};
use super::table::{Column, Opened, Pick, Sink, Table};
use crate::runtime::context::Context;
use crate::runtime::error::{Cause, Result};

pub const FILE_MAGIC: &[u8] = b"ARROW1";
/// About how much of a large batch one thread has in hand at a time.
const SLICE_BYTES: u64 = 8 << 20;
/// So many rows of a large batch are fetched at a time, since the system maps the pages around each.
const FETCHED_ROWS: usize = 32;
/// A batch is taken whole only if so many of its size fit in the share of the memory that the input may have.
const SMALL_BATCHES_IN_MEMORY: u64 = 4;

struct IpcTable {
    file: ShardFile,
    batches: Batches,
    /// The first row of each record batch, then the number of rows.
    starts: Vec<u64>,
    columns: Vec<Column>,
    most_batch_rows: u64,
    has_large_batches: bool,
    /// The most memory that a batch takes which is not large.
    small_batch_bytes: u64,
}

pub fn open(file: ShardFile, context: &Context<'_>) -> Result<Opened> {
    let table = IpcTable::new(file, context)?;
    let rows = table.rows();
    let batches = &table.batches.layout.batches;
    let candidates = batches.iter().zip(&table.starts).flat_map(|(batch, &start)| {
        // A compressed batch can only be decompressed as a whole, so it is not split.
        let step = if batch.expanded_bytes.is_some() { batch.rows.max(1) } else { block_rows(rows) };
        (start..start + batch.rows).step_by(step as usize)
    });
    let cuts = cuts_among(candidates, rows);
    let splits_a_small_batch =
        |cut: &u64| table.starts.binary_search(cut).is_err_and(|next| batches[next - 1].rows <= MOST_SMALL_ROWS);
    let costly_cuts = cuts.iter().copied().filter(splits_a_small_batch).collect();
    Ok(Opened { costly_cuts, ..Opened::new(table.columns.clone(), cuts, table) })
}

/// Opens record batches that did not fit in memory. They are cut into the same blocks as batches in memory.
pub fn open_spool(file: ShardFile, context: &Context<'_>) -> Result<Opened> {
    let table = IpcTable::new(file, context)?;
    Ok(Opened::new(table.columns.clone(), even_cuts(table.rows()), table))
}

impl IpcTable {
    fn new(file: ShardFile, context: &Context<'_>) -> Result<Self> {
        let layout = file.decoding(Layout::read)?;
        let most_small_bytes = context.memory.share_for_input() / SMALL_BATCHES_IN_MEMORY;
        let batches = Batches::new(layout, most_small_bytes, context.folder.root().to_owned());
        let all = &batches.layout.batches;
        let small_sizes = all.iter().filter(|batch| !batches.is_large(batch)).map(|batch| batch.decoded_bytes());
        let mut table = Self {
            starts: starts_of(all.iter().map(|batch| batch.rows)),
            most_batch_rows: all.iter().map(|batch| batch.rows).max().unwrap_or(0),
            has_large_batches: all.iter().any(|batch| batches.is_large(batch)),
            small_batch_bytes: small_sizes.max().unwrap_or(0),
            columns: Vec::new(),
            file,
            batches,
        };
        let first_list_len = |column: usize| {
            context.memory.require("reading a record batch", table.reader_bytes(&[column]))?;
            table.first_found(column, |array| arrays::first_list_len(array))
        };
        table.columns = arrays::columns_of(table.file.name(), &table.batches.layout.schema, first_list_len)?;
        Ok(table)
    }

    fn rows(&self) -> u64 {
        self.starts[self.starts.len() - 1]
    }

    /// What `find` gives for the first record batch with rows in whose `column` it finds anything.
    fn first_found<T>(&self, column: usize, find: impl Fn(&ArrayRef) -> Option<T>) -> Result<Option<T>> {
        self.file.decoding(|handle| {
            let mut reader = Reader::new(&self.batches, handle, slice::from_ref(&column));
            for (part, _) in split_range(&self.starts, 0..self.rows()) {
                if let Some(found) = find(&reader.decode(part)?[0].array) {
                    return Ok(Some(found));
                }
            }
            Ok(None)
        })
    }

    fn restored(&self, column: usize, part: ArrayRef) -> Result<ArrayRef, Cause> {
        Ok(large::restored(part, self.batches.layout.schema.field(column).data_type())?)
    }

    /// The rows of these `columns` that are sliced at a time, which are a whole number of batches.
    fn slice_rows(&self, columns: &[usize]) -> u64 {
        let row_bytes = saturating_sum(columns.iter().map(|&column| self.cell_bytes(column)));
        (SLICE_BYTES / BATCH_ROWS as u64 / row_bytes.max(1)).max(1) * BATCH_ROWS as u64
    }
}

impl Table for IpcTable {
    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        let filler = BatchFiller::new(self.file.name(), &self.columns, picks);
        let slice_rows = self.slice_rows(filler.projection());
        let damaged = |cause| self.file.damaged(cause);
        self.file.with(|handle| {
            let handle = handle.with_buffers(&batch.buffers);
            let mut reader = Reader::new(&self.batches, &handle, filler.projection());
            for (part, rows) in split_range(&self.starts, rows) {
                let decoded = reader.decode(part).map_err(damaged)?;
                for first in rows.clone().step_by(slice_rows as usize) {
                    let len = slice_rows.min(rows.end - first);
                    let slice = |(whole, &column): (&DecodedColumn, &usize)| {
                        self.restored(column, whole.array.slice(first as usize, len as usize))
                    };
                    let arrays: Result<Vec<ArrayRef>, _> = decoded.iter().zip(filler.projection()).map(slice).collect();
                    filler.stream(&arrays.map_err(damaged)?, self.starts[part] + first, 0..len, batch, sink)?;
                    decoded.iter().for_each(|whole| whole.done_with(len, &handle));
                }
            }
            Ok(())
        })
    }

    fn fetch(&self, rows: &[u64], columns: &[usize]) -> Result<Vec<ArrayRef>> {
        let parts = split_rows(&self.starts, rows);
        self.file.decoding(|handle| {
            let mut fetched = Vec::new();
            // One column at a time, since each may have to be decompressed whole.
            for column in columns {
                let mut reader = Reader::new(&self.batches, handle, slice::from_ref(column));
                let mut pieces = Vec::new();
                for (part, rows) in &parts {
                    let whole = reader.decode(*part)?.remove(0);
                    for some in rows.chunks(if self.has_large_batches { FETCHED_ROWS } else { rows.len() }) {
                        pieces.push(vec![self.restored(*column, arrays::take(&whole.array, some)?)?]);
                        whole.done_with(some.len() as u64, handle);
                    }
                }
                fetched.extend(arrays::concat(&pieces)?);
            }
            Ok(fetched)
        })
    }

    fn types(&self) -> Vec<DataType> {
        arrays::owned_types(&self.batches.layout.schema)
    }

    fn extension(&self, column: usize) -> Metadata {
        arrays::extension_of(self.batches.layout.schema.field(column))
    }

    fn dictionary(&self, column: usize) -> Result<Vec<String>> {
        let labels = self.first_found(column, |array| Some(arrays::dictionary_labels(&array.slice(0, 1))))?;
        labels.unwrap_or(Ok(Vec::new())).map_err(|cause| self.file.damaged(cause))
    }

    fn row_bytes(&self) -> u64 {
        let batches = self.batches.layout.batches.iter();
        let sizes = batches.map(|batch| batch.body_bytes().max(batch.expanded_bytes.unwrap_or(0)));
        saturating_sum(sizes) / self.rows().max(1)
    }

    fn cell_bytes(&self, column: usize) -> u64 {
        self.batches.layout.column_bytes[column] / self.most_batch_rows.max(1)
    }

    fn reader_bytes(&self, columns: &[usize]) -> u64 {
        let Layout { column_bytes, checked_bytes, dictionaries, .. } = &self.batches.layout;
        let used_bytes = saturating_sum(columns.iter().map(|&column| column_bytes[column]));
        // A body is read whole if half of it is used.
        let of_small = used_bytes.saturating_mul(2).min(self.small_batch_bytes);
        let most_checked = columns.iter().map(|&column| checked_bytes[column]).max().unwrap_or(0);
        let of_large = if self.has_large_batches { most_checked.max(used_bytes.min(2 * SLICE_BYTES)) } else { 0 };
        of_small.max(of_large).saturating_add(dictionaries.most_bytes(&self.batches.dictionary_ids(columns)))
    }

    fn fetch_bytes(&self) -> u64 {
        (0..self.columns.len()).map(|column| self.reader_bytes(&[column])).max().unwrap_or(0)
    }
}
