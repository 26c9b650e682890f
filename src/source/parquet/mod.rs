//! Parquet shards, read page by page, so that the size of a row group does not matter.

mod cursor;
mod footer;
mod pages;
mod thrift;

use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::DataType;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder, RowSelection, RowSelectionPolicy,
};

use self::cursor::Cursor;
use self::footer::Footer;
use self::pages::Windows;
use super::arrays::{self, Filler};
use super::batch::{BATCH_ROWS, Batch};
use super::file::{Handle, ShardFile};
use super::table::{Column, Opened, Pick, Sink, Table, overlaps, scatter};
use crate::runtime::budget::Budget;
use crate::runtime::error::{Error, Place, Result};

/// The windows of one reader's columns share about this much.
const WINDOWS_BYTES: usize = 16 << 20;
/// A parsed footer is about this many times its stored size.
const FOOTER_EXPANSION: u64 = 12;
/// Among many shards, those with fewer rows parse their footer again rather than hold it.
const HELD_FOOTER_ROWS: u64 = 500_000;
const FETCHED_COLUMNS: usize = 8;

struct Parquet {
    file: ShardFile,
    held: Option<Arc<Footer>>,
    columns: Arc<[Column]>,
    cuts: Vec<u64>,
    column_bytes: Vec<u64>,
    types: Vec<DataType>,
    row_bytes: u64,
}

pub fn open(file: ShardFile, budget: &Budget, among_many: bool) -> Result<Opened> {
    let mut shard = Parquet {
        file,
        held: None,
        columns: Arc::new([]),
        cuts: Vec::new(),
        column_bytes: Vec::new(),
        types: Vec::new(),
        row_bytes: 0,
    };
    let (footer, cuts, column_bytes, columns) = shard.file.with(|handle| {
        let length = Footer::length(handle).map_err(|cause| shard.damaged(cause))?;
        if length > 1 << 20 {
            budget.require(&format!("the footer of {}", shard.file.name()), length * FOOTER_EXPANSION)?;
        }
        let footer = shard.footer(handle)?;
        let cuts = footer.cuts(handle).map_err(|cause| shard.damaged(cause))?;
        let column_bytes = footer.column_bytes(handle).map_err(|cause| shard.damaged(cause))?;
        let columns =
            arrays::columns_of(shard.file.name(), footer.arrow.schema(), |j| shard.first_len(handle, &footer, j))?;
        Ok((footer, cuts, column_bytes, columns))
    })?;
    (shard.types, shard.row_bytes) = (arrays::owned_types(footer.arrow.schema()), footer.row_bytes());
    shard.held = (!among_many || footer.rows() >= HELD_FOOTER_ROWS).then_some(footer);
    (shard.cuts, shard.column_bytes, shard.columns) = (cuts, column_bytes, columns.clone().into());
    Ok(Opened::new(columns, shard))
}

fn span(columns: usize) -> usize {
    (WINDOWS_BYTES / columns.max(1)).clamp(64 << 10, 1 << 20)
}

impl Parquet {
    /// Room for the first window of each column, which is all that most blocks need.
    fn strip_bytes(&self, columns: usize) -> usize {
        (columns * (span(columns) + (128 << 10))).min(2 * WINDOWS_BYTES)
    }

    fn damaged(&self, cause: impl Display) -> Error {
        self.file.damaged(cause)
    }

    fn damaged_in(&self, column: usize, cause: impl Display) -> Error {
        Place::file(self.file.name()).column(&self.columns[column].name).error(format!("is damaged: {cause}"))
    }

    fn footer(&self, handle: &Handle) -> Result<Arc<Footer>> {
        match &self.held {
            Some(footer) => Ok(footer.clone()),
            None => Footer::read(handle).map(Arc::new).map_err(|cause| self.damaged(cause)),
        }
    }

    /// The parquet crate's own reader of `columns` in `rows` of one row group. It knows every type.
    fn general_reader(
        &self,
        handle: &Handle,
        footer: &Footer,
        group: usize,
        columns: &[usize],
        rows: &[Range<u64>],
    ) -> Result<ParquetRecordBatchReader> {
        let limit = footer.chunks(group).iter().map(pages::page_limit).max().unwrap_or(0);
        let ranges = rows.iter().map(|rows| rows.start as usize..rows.end as usize);
        let end = rows.last().map_or(0, |rows| rows.end as usize);
        ParquetRecordBatchReaderBuilder::new_with_metadata(Windows::new(handle, 0, limit), footer.arrow.clone())
            .with_row_groups(vec![group])
            .with_projection(ProjectionMask::roots(footer.arrow.parquet_schema(), columns.iter().copied()))
            .with_row_selection(RowSelection::from_consecutive_ranges(ranges, end))
            .with_row_selection_policy(RowSelectionPolicy::Selectors)
            .with_batch_size(BATCH_ROWS)
            .build()
            .map_err(|cause| self.damaged(cause))
    }

    fn first_len(&self, handle: &Handle, footer: &Footer, column: usize) -> Result<Option<usize>> {
        for (group, rows) in overlaps(&footer.starts, 0..footer.rows()) {
            for decoded in self.general_reader(handle, footer, group, &[column], &[rows])? {
                if let Some(len) = arrays::first_len(decoded.map_err(|cause| self.damaged(cause))?.column(0)) {
                    return Ok(Some(len));
                }
            }
        }
        Ok(None)
    }

    fn read_group(
        &self,
        handle: &Handle,
        footer: &Footer,
        (group, rows): (usize, Range<u64>),
        picks: &[Pick<'_>],
        batch: &mut Batch,
        sink: Sink<'_>,
    ) -> Result<()> {
        let (mut cursors, mut others, striped) =
            (Vec::new(), Vec::new(), handle.with_strip(self.strip_bytes(picks.len())));
        for pick in picks {
            let Some(leaf) = footer.flat[pick.column] else {
                others.push(*pick);
                continue;
            };
            let chunk = &footer.chunks(group)[leaf];
            let windows = Windows::of_chunk(&striped, span(picks.len()), chunk);
            let cursor = footer
                .page_of(handle, group, leaf, rows.start)
                .and_then(|page| Cursor::new(windows, chunk, page, rows.start));
            cursors.push((pick, cursor.map_err(|cause| self.damaged_in(pick.column, cause))?));
        }
        let filler = Filler { file: &self.file.name(), columns: &self.columns, picks: &others };
        let general = || self.general_reader(handle, footer, group, &filler.projection(), std::slice::from_ref(&rows));
        let mut general = (!others.is_empty()).then(general).transpose()?;

        for at in rows.clone().step_by(BATCH_ROWS) {
            batch.begin(footer.starts[group] + at, BATCH_ROWS.min((rows.end - at) as usize));
            for (pick, cursor) in &mut cursors {
                cursor.read(batch.column_mut(pick.slot)).map_err(|cause| self.damaged_in(pick.column, cause))?;
                batch.prefetch_next(cursor.upcoming());
            }
            if let Some(reader) = &mut general {
                let decoded = reader.next().transpose().map_err(|cause| self.damaged(cause))?;
                let decoded = decoded.filter(|decoded| decoded.num_rows() == batch.len());
                filler.fill(decoded.ok_or_else(|| self.damaged("a column ends early"))?.columns(), batch)?;
            }
            sink(batch)?;
        }
        Ok(())
    }

    /// Every column of some rows of one row group, a few columns at a time to bound the memory.
    fn fetch_group(&self, handle: &Handle, footer: &Footer, group: usize, rows: &[u64]) -> Result<RecordBatch> {
        let ranges: Vec<Range<u64>> = rows.iter().map(|&row| row..row + 1).collect();
        let mut fetched = Vec::new();
        for columns in (0..self.columns.len()).collect::<Vec<_>>().chunks(FETCHED_COLUMNS) {
            let reader = self.general_reader(handle, footer, group, columns, &ranges)?;
            let own =
                |decoded: RecordBatch| arrays::take(&decoded, &(0..decoded.num_rows() as u64).collect::<Vec<_>>());
            let parts = reader.map(|decoded| own(decoded?)).collect::<Result<Vec<_>, _>>();
            let part = parts.and_then(|parts| arrays::concat(&parts)).map_err(|cause| self.damaged(cause))?;
            if part.num_rows() != rows.len() {
                return Err(self.damaged("a column ends early"));
            }
            fetched.extend(
                columns.iter().zip(part.columns()).map(|(&j, array)| (&self.columns[j].name, array.clone(), true)),
            );
        }
        RecordBatch::try_from_iter_with_nullable(fetched).map_err(|cause| self.damaged(cause))
    }
}

impl Table for Parquet {
    fn cuts(&self) -> Vec<u64> {
        self.cuts.clone()
    }

    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        self.file.with(|handle| {
            let footer = self.footer(handle)?;
            overlaps(&footer.starts, rows)
                .try_for_each(|part| self.read_group(handle, &footer, part, picks, batch, sink))
        })
    }

    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        self.file.with(|handle| {
            let footer = self.footer(handle)?;
            let parts = scatter(&footer.starts, rows)
                .into_iter()
                .map(|(group, rows)| self.fetch_group(handle, &footer, group, &rows));
            arrays::concat(&parts.collect::<Result<Vec<_>>>()?).map_err(|cause| self.damaged(cause))
        })
    }

    fn types(&self) -> Vec<DataType> {
        self.types.clone()
    }

    fn row_bytes(&self) -> u64 {
        self.row_bytes
    }

    fn reader_bytes(&self, columns: &[usize]) -> u64 {
        let windows =
            (2 * self.file.bytes()).min((columns.len() * span(columns.len()) + self.strip_bytes(columns.len())) as u64);
        columns.iter().map(|&j| self.column_bytes[j]).fold(windows, u64::saturating_add)
    }

    fn fetch_bytes(&self) -> u64 {
        let sums =
            self.column_bytes.chunks(FETCHED_COLUMNS).map(|some| some.iter().copied().fold(0, u64::saturating_add));
        sums.max().unwrap_or(0).saturating_mul(2)
    }
}
