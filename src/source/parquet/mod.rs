//! Parquet shards, read page by page, so that the size of a row group does not matter.
//!
//! A file is a series of *row groups*. Each has one *column chunk* for each *leaf* of the schema, and
//! a chunk is a series of *pages*. A *flat* column is a single leaf, and a nested one may have several.
//!
//! Flat number columns are read by our own [`Cursor`]. All others, and whole rows, are read by the
//! parquet crate's Arrow reader.

mod cursor;
mod decoder;
mod footer;
mod pages;
mod thrift;
mod windows;

use std::ops::Range;
use std::slice;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{ArrowError, DataType};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder, RowSelection, RowSelectionPolicy,
};
use parquet::errors::ParquetError;

use self::cursor::Cursor;
use self::footer::Footer;
use self::windows::SlidingWindow;
use super::arrays::{self, BatchFiller};
use super::batch::{BATCH_ROWS, Batch};
use super::file::{Handle, ShardFile};
use super::partition::{PartRange, PartRows, saturating_sum, split_range, split_rows};
use super::table::{Column, Opened, Pick, Sink, Table};
use crate::runtime::budget::Budget;
use crate::runtime::error::{Error, ErrorKind, Place, Result};

/// The windows of all the columns that one thread reads share about this much.
const ALL_WINDOWS_BYTES: usize = 16 << 20;
/// A smaller window would have to be mapped again too often.
const MIN_WINDOW_BYTES: usize = 64 << 10;
/// This is the usual size of a page, so a larger window would only keep more resident.
const MAX_WINDOW_BYTES: usize = 1 << 20;
/// In a reservation, each window is rounded out by up to 64 KiB at either end.
const WINDOW_PADDING_BYTES: usize = 128 << 10;
/// A smaller footer fits in the memory that is allowed for opening any shard.
const LARGE_FOOTER_BYTES: u64 = 1 << 20;
/// A parsed footer is about this many times its stored size.
const FOOTER_EXPANSION: u64 = 12;
/// Among many shards, one with fewer rows than this parses its footer for each read and does not keep it.
const KEPT_FOOTER_ROWS: u64 = 500_000;
/// Whole rows are fetched this many columns at a time, because each column holds a page in memory.
const FETCHED_COLUMNS: usize = 8;

struct ParquetTable {
    file: ShardFile,
    kept_footer: Option<Arc<Footer>>,
    columns: Vec<Column>,
    cuts: Vec<u64>,
    /// The memory that reading each column takes.
    column_bytes: Vec<u64>,
    types: Vec<DataType>,
    row_bytes: u64,
}

/// Opens a Parquet shard. `among_many` says that there are too many shards to keep every footer.
pub fn open(file: ShardFile, budget: &Budget, among_many: bool) -> Result<Opened> {
    file.with(|handle| {
        let damaged = |cause| file.damaged(cause);
        let footer_bytes = Footer::stored_bytes(handle).map_err(damaged)?;
        if footer_bytes > LARGE_FOOTER_BYTES {
            budget.require(&format!("the footer of {}", file.name()), footer_bytes * FOOTER_EXPANSION)?;
        }
        let footer = Footer::read(handle).map_err(damaged)?;
        let cuts = footer.cuts(handle).map_err(damaged)?;
        let column_bytes = footer.column_bytes(handle).map_err(damaged)?;
        let reader = Reader { file: &file, handle, footer: &footer };
        let columns = arrays::columns_of(file.name(), footer.arrow.schema(), |column| reader.first_list_len(column))?;
        let keeps_footer = !among_many || footer.rows() >= KEPT_FOOTER_ROWS;
        let table = ParquetTable {
            file: file.clone(),
            columns: columns.clone(),
            cuts,
            column_bytes,
            types: arrays::owned_types(footer.arrow.schema()),
            row_bytes: footer.row_bytes(),
            kept_footer: keeps_footer.then(|| Arc::new(footer)),
        };
        Ok(Opened::new(columns, table))
    })
}

/// A fault that our own checks found, as an error of the parquet crate.
fn malformed(problem: &str) -> ParquetError {
    ParquetError::General(problem.to_owned())
}

/// The size of each window when this many columns are read together.
fn window_bytes(columns: usize) -> usize {
    (ALL_WINDOWS_BYTES / columns.max(1)).clamp(MIN_WINDOW_BYTES, MAX_WINDOW_BYTES)
}

/// Room for the first window of each column, which is all that most blocks need.
fn reservation_bytes(columns: usize) -> usize {
    (columns * (window_bytes(columns) + WINDOW_PADDING_BYTES)).min(2 * ALL_WINDOWS_BYTES)
}

/// An open file with its footer.
struct Reader<'a> {
    file: &'a ShardFile,
    handle: &'a Handle,
    footer: &'a Footer,
}

impl<'a> Reader<'a> {
    /// A cursor at `row` of one chunk, whose window is at least `window_bytes` long.
    fn cursor(&self, group: usize, leaf: usize, row: u64, window_bytes: usize) -> Result<Cursor<'a>, ParquetError> {
        let chunk = &self.footer.chunks(group)[leaf];
        let page = self.footer.page_of(self.handle, group, leaf, row)?;
        let window = SlidingWindow::new(self.handle, window_bytes, slice::from_ref(chunk));
        Cursor::new(window, chunk, page, row)
    }

    /// The parquet crate's reader of `columns` in `rows` of one row group. It knows every type.
    fn arrow_reader(&self, group: usize, columns: &[usize], rows: &[Range<u64>]) -> Result<ParquetRecordBatchReader> {
        let window = SlidingWindow::new(self.handle, 0, self.footer.chunks(group));
        let ranges = rows.iter().map(|rows| rows.start as usize..rows.end as usize);
        let end = rows.last().map_or(0, |rows| rows.end as usize);
        ParquetRecordBatchReaderBuilder::new_with_metadata(window, self.footer.arrow.clone())
            .with_row_groups(vec![group])
            .with_projection(ProjectionMask::roots(self.footer.arrow.parquet_schema(), columns.iter().copied()))
            .with_row_selection(RowSelection::from_consecutive_ranges(ranges, end))
            .with_row_selection_policy(RowSelectionPolicy::Selectors)
            .with_batch_size(BATCH_ROWS)
            .build()
            .map_err(|cause| self.file.damaged(cause))
    }

    /// The next record batch of `reader`, which must have `rows` rows.
    fn next_batch(&self, reader: &mut ParquetRecordBatchReader, rows: usize) -> Result<RecordBatch> {
        match reader.next() {
            Some(Ok(decoded)) if decoded.num_rows() == rows => Ok(decoded),
            Some(Err(cause)) => Err(self.file.damaged(cause)),
            _ => Err(self.ends_early()),
        }
    }

    /// The length of the first list in `column` that is not null.
    fn first_list_len(&self, column: usize) -> Result<Option<usize>> {
        for PartRange { part, rows } in split_range(&self.footer.starts, 0..self.footer.rows()) {
            for decoded in self.arrow_reader(part, &[column], &[rows])? {
                let decoded = decoded.map_err(|cause| self.file.damaged(cause))?;
                if let Some(len) = arrays::first_list_len(decoded.column(0)) {
                    return Ok(Some(len));
                }
            }
        }
        Ok(None)
    }

    fn ends_early(&self) -> Error {
        self.file.damaged("a column ends early")
    }
}

impl ParquetTable {
    fn with_reader<T>(&self, read: impl FnOnce(&Reader<'_>) -> Result<T>) -> Result<T> {
        self.file.with(|handle| {
            let footer = match &self.kept_footer {
                Some(footer) => footer.clone(),
                None => Arc::new(Footer::read(handle).map_err(|cause| self.file.damaged(cause))?),
            };
            read(&Reader { file: &self.file, handle, footer: &footer })
        })
    }

    fn damaged_column(&self, column: usize, cause: ParquetError) -> Error {
        let place = Place::file(self.file.name()).column(&self.columns[column].name);
        place.error(format!("is damaged: {cause}")).with_kind(ErrorKind::Damaged).with_source(cause)
    }

    /// Sends consecutive rows of one row group through `batch` to `sink`.
    fn read_group(
        &self,
        reader: &Reader<'_>,
        range: PartRange,
        picks: &[Pick<'_>],
        batch: &mut Batch,
        sink: Sink<'_>,
    ) -> Result<()> {
        let PartRange { part: group, rows } = range;
        let reserving_handle = reader.handle.with_reservation(reservation_bytes(picks.len()));
        let reserving_reader = Reader { handle: &reserving_handle, ..*reader };
        let mut cursors = Vec::new();
        let mut arrow_picks = Vec::new();
        for pick in picks {
            match reader.footer.cursor_leaves[pick.column] {
                Some(leaf) => {
                    let cursor = reserving_reader.cursor(group, leaf, rows.start, window_bytes(picks.len()));
                    cursors.push((pick, cursor.map_err(|cause| self.damaged_column(pick.column, cause))?));
                }
                None => arrow_picks.push(*pick),
            }
        }
        let name = self.file.name();
        let filler = BatchFiller::new(&name, &self.columns, &arrow_picks);
        let mut arrow_reader = None;
        if !arrow_picks.is_empty() {
            arrow_reader = Some(reader.arrow_reader(group, filler.projection(), slice::from_ref(&rows))?);
        }

        for start in rows.clone().step_by(BATCH_ROWS) {
            batch.begin(reader.footer.starts[group] + start, BATCH_ROWS.min((rows.end - start) as usize));
            for (pick, cursor) in &mut cursors {
                cursor.read(batch.column_mut(pick.slot)).map_err(|cause| self.damaged_column(pick.column, cause))?;
                batch.prefetch_next(cursor.upcoming());
            }
            if let Some(arrow_reader) = &mut arrow_reader {
                let decoded = reader.next_batch(arrow_reader, batch.len())?;
                filler.fill(decoded.columns(), batch)?;
            }
            sink(batch)?;
        }
        Ok(())
    }

    /// Every column of `rows` of one row group.
    fn fetch_group(
        &self,
        reader: &Reader<'_>,
        group: usize,
        rows: &[u64],
        all_columns: &[usize],
    ) -> Result<RecordBatch> {
        let ranges: Vec<Range<u64>> = rows.iter().map(|&row| row..row + 1).collect();
        let mut fetched = Vec::new();
        for columns in all_columns.chunks(FETCHED_COLUMNS) {
            let arrow_reader = reader.arrow_reader(group, columns, &ranges)?;
            let decoded = copy_all(arrow_reader).map_err(|cause| self.file.damaged(cause))?;
            if decoded.num_rows() != rows.len() {
                return Err(reader.ends_early());
            }
            for (&column, array) in columns.iter().zip(decoded.columns()) {
                fetched.push((self.columns[column].name.clone(), array.clone()));
            }
        }
        arrays::nullable_batch(fetched).map_err(|cause| self.file.damaged(cause))
    }
}

/// All that `reader` gives, as one record batch that keeps no page in memory.
fn copy_all(reader: ParquetRecordBatchReader) -> Result<RecordBatch, ArrowError> {
    let mut pieces = Vec::new();
    for decoded in reader {
        let decoded = decoded?;
        let all_rows: Vec<u64> = (0..decoded.num_rows() as u64).collect();
        pieces.push(arrays::take(&decoded, &all_rows)?);
    }
    arrays::concat(&pieces)
}

impl Table for ParquetTable {
    fn cuts(&self) -> Vec<u64> {
        self.cuts.clone()
    }

    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        self.with_reader(|reader| {
            for range in split_range(&reader.footer.starts, rows) {
                self.read_group(reader, range, picks, batch, sink)?;
            }
            Ok(())
        })
    }

    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        self.fetch_columns(rows, &(0..self.columns.len()).collect::<Vec<usize>>())
    }

    fn fetch_columns(&self, rows: &[u64], columns: &[usize]) -> Result<RecordBatch> {
        self.with_reader(|reader| {
            let mut pieces = Vec::new();
            for PartRows { part, rows } in split_rows(&reader.footer.starts, rows) {
                pieces.push(self.fetch_group(reader, part, &rows, columns)?);
            }
            arrays::concat(&pieces).map_err(|cause| self.file.damaged(cause))
        })
    }

    fn types(&self) -> Vec<DataType> {
        self.types.clone()
    }

    fn row_bytes(&self) -> u64 {
        self.row_bytes
    }

    fn reader_bytes(&self, columns: &[usize]) -> u64 {
        // The reservation keeps the first window of each column mapped beside its current one. In a
        // small file, each of the two sets of windows is at most the whole file.
        let windows = columns.len() * window_bytes(columns.len()) + reservation_bytes(columns.len());
        let mapped_bytes = (windows as u64).min(2 * self.file.bytes());
        saturating_sum(columns.iter().map(|&column| self.column_bytes[column])).saturating_add(mapped_bytes)
    }

    fn fetch_bytes(&self) -> u64 {
        let read_together = self.column_bytes.chunks(FETCHED_COLUMNS);
        let largest = read_together.map(|sizes| saturating_sum(sizes.iter().copied())).max();
        // The Arrow reader also holds what it has decoded from each page.
        largest.unwrap_or(0).saturating_mul(2)
    }
}
