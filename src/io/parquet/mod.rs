//! Parquet shards, read page by page, so that the size of a row group does not matter.
//!
//! A file is a series of *row groups*. Each has one *column chunk* for each *leaf* of the schema, and
//! a chunk is a series of *pages*. A *flat* column is a single leaf, and a nested one may have several.
//!
//! Numbers and lists of numbers are read by our own [`cursor::Cursor`]. All other columns are read by
//! the parquet crate's Arrow reader.

mod ahead;
mod blocks;
mod codec;
mod content;
mod cursor;
mod decoder;
mod dremio;
mod footer;
mod hints;
mod levels;
mod nesting;
mod null_lists;
mod pages;
mod reader;
mod runs;
mod sizes;
mod snappy;
mod statistics;
pub mod types;
mod values;
mod varint;
mod vectors;
mod windows;

use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Metadata};
use parquet::errors::ParquetError;

use self::footer::Footer;
use self::reader::Reader;
use self::sizes::ColumnSizes;
use super::arrays;
use super::batch::Batch;
use super::buffers::Buffers;
use super::file::{ShardFile, Unsupported};
use super::partition::{saturating_sum, split_range, split_rows};
use super::table::{Column, Extremes, Opened, Pick, Sink, Table};
use crate::runtime::error::Result;
use crate::runtime::memory_cap::MemoryCap;

/// A smaller footer fits in the memory that is allowed for opening any shard.
const LARGE_FOOTER_BYTES: u64 = 256 << 10;
/// A parsed footer is about this many times its stored size.
const FOOTER_EXPANSION: u64 = 12;
/// The footers of up to so many shards are kept, if together they take about this much once they are parsed.
const KEPT_FOOTERS: u64 = 64;
const KEPT_FOOTERS_BYTES: u64 = 16 << 20;
/// A shard of so many rows keeps its footer in any case, because it has too many blocks to parse it for each.
const KEPT_FOOTER_ROWS: u64 = 500_000;
/// Whole rows are fetched this many columns at a time, because each column holds a page in memory.
const FETCHED_COLUMNS: usize = 8;

struct ParquetTable {
    file: ShardFile,
    kept_footer: Option<Arc<Footer>>,
    /// The memory that each read takes to parse a footer that is not kept.
    footer_bytes: u64,
    columns: Vec<Column>,
    column_sizes: Vec<ColumnSizes>,
    types: Vec<DataType>,
    extensions: Vec<Metadata>,
}

/// Opens a Parquet file that is one of so many `shards`.
pub fn open(file: ShardFile, memory: &MemoryCap, shards: u64) -> Result<Opened> {
    file.with(|handle| {
        let damaged = |cause| file.damaged(cause);
        let footer_bytes = Footer::stored_bytes(handle).map_err(damaged)?;
        let parsed_bytes = footer_bytes * FOOTER_EXPANSION;
        if footer_bytes > LARGE_FOOTER_BYTES {
            memory.require(&format!("the footer of {}", file.name()), parsed_bytes)?;
        }
        let footer = Footer::read(handle).map_err(damaged)?;
        let cuts = blocks::cuts(&footer, handle);
        let column_sizes = ColumnSizes::of_all(&footer, handle);
        let reader = Reader { file: &file, handle, footer: &footer, columns: &[] };
        let columns = arrays::columns_of(file.name(), &footer.schema, |column| reader.first_list_len(column))?;
        let costly_cuts = blocks::costly_cuts(&footer, &cuts);
        let all_fit = shards <= KEPT_FOOTERS && parsed_bytes * shards <= KEPT_FOOTERS_BYTES;
        let keeps_footer = all_fit || shards == 1 || footer.rows() >= KEPT_FOOTER_ROWS;
        let table = ParquetTable {
            file: file.clone(),
            columns: columns.clone(),
            column_sizes,
            types: arrays::owned_types(&footer.schema),
            extensions: footer.schema.fields().iter().map(|field| arrays::extension_of(field)).collect(),
            footer_bytes: if keeps_footer { 0 } else { parsed_bytes },
            kept_footer: keeps_footer.then(|| Arc::new(footer)),
        };
        Ok(Opened { costly_cuts, ..Opened::new(columns, cuts, table) })
    })
}

/// A fault that our own checks found, as an error of the parquet crate.
fn malformed(problem: &str) -> ParquetError {
    ParquetError::General(problem.to_owned())
}

/// What keeps a sound file from being read, as an error of the parquet crate.
fn unsupported(problem: &str) -> ParquetError {
    ParquetError::External(Box::new(Unsupported(problem.to_owned())))
}

fn too_few_values() -> ParquetError {
    malformed("a column has fewer values than its row group has rows")
}

fn uneven_lists() -> ParquetError {
    malformed("the pages of a column of lists do not add up")
}

impl ParquetTable {
    fn with_reader<T>(&self, buffers: &Buffers, read: impl FnOnce(&Reader<'_>) -> Result<T>) -> Result<T> {
        self.file.with(|handle| {
            let footer = match &self.kept_footer {
                Some(footer) => footer.clone(),
                None => Arc::new(Footer::read(handle).map_err(|cause| self.file.damaged(cause))?),
            };
            let handle = &handle.with_buffers(buffers);
            read(&Reader { file: &self.file, handle, footer: &footer, columns: &self.columns })
        })
    }
}

impl Table for ParquetTable {
    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        self.with_reader(&batch.buffers.clone(), |reader| {
            for (group, rows) in split_range(&reader.footer.starts, rows) {
                let columns: Vec<usize> = picks.iter().map(|pick| pick.column).collect();
                reader.fetch_ahead(group, std::slice::from_ref(&rows), &columns);
                reader.read(group, rows, picks, batch, sink)?;
            }
            Ok(())
        })
    }

    fn fetch(&self, rows: &[u64], columns: &[usize]) -> Result<Vec<ArrayRef>> {
        self.with_reader(&Buffers::default(), |reader| {
            let mut pieces = Vec::new();
            for (part, rows) in split_rows(&reader.footer.starts, rows) {
                reader.fetch_ahead(part, &rows.iter().map(|&row| row..row + 1).collect::<Vec<_>>(), columns);
                pieces.push(reader.fetch(part, &rows, columns)?);
            }
            arrays::concat(&pieces).map_err(|cause| self.file.damaged(cause))
        })
    }

    fn will_read(&self, rows: Range<u64>, columns: &[usize]) {
        let queue = |reader: &Reader<'_>| {
            split_range(&reader.footer.starts, rows).iter().for_each(|&(group, _)| reader.queue(group, columns));
            Ok(())
        };
        // The read itself reports any fault.
        let _ = self.file.is_remote().then(|| self.with_reader(&Buffers::default(), queue));
    }

    fn extremes(&self, column: usize) -> Result<Option<Extremes>> {
        self.with_reader(&Buffers::default(), |reader| Ok(statistics::extremes(reader.handle, reader.footer, column)))
    }

    fn types(&self) -> Vec<DataType> {
        self.types.clone()
    }

    fn extension(&self, column: usize) -> Metadata {
        self.extensions[column].clone()
    }

    fn dictionary(&self, column: usize) -> Result<Vec<String>> {
        self.with_reader(&Buffers::default(), |reader| reader.dictionary(column))
    }

    fn row_bytes(&self) -> u64 {
        saturating_sum(self.column_sizes.iter().map(|sizes| sizes.cell))
    }

    fn cell_bytes(&self, column: usize) -> u64 {
        self.column_sizes[column].cell
    }

    fn reader_bytes(&self, columns: &[usize]) -> u64 {
        let sizes: Vec<ColumnSizes> = columns.iter().map(|&column| self.column_sizes[column]).collect();
        sizes::reading_bytes(&sizes).saturating_add(self.footer_bytes)
    }

    fn fetch_bytes(&self) -> u64 {
        let read_together = self.column_sizes.chunks(FETCHED_COLUMNS);
        let largest = read_together.map(|sizes| saturating_sum(sizes.iter().map(|column| column.page_bytes()))).max();
        // The Arrow reader also holds what it has decoded from each page.
        largest.unwrap_or(0).saturating_mul(2).saturating_add(self.footer_bytes)
    }
}
