//! Reads and fetches the rows of one row group, each column by a [`Cursor`] or else by the Arrow reader.

use std::ops::Range;
use std::slice;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Float64Array, RecordBatch};
use arrow_schema::{ArrowError, DataType};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder, RowSelection, RowSelectionPolicy,
};
use parquet::basic::Compression;
use parquet::errors::ParquetError;

use super::cursor::Cursor;
use super::footer::{ChunkId, Footer};
use super::pages::is_flat;
use super::sizes::{reservation_bytes, window_bytes};
use super::windows::SlidingWindow;
use super::{FETCHED_COLUMNS, vectors};
use crate::io::arrays::{self, BatchFiller};
use crate::io::batch::{BATCH_ROWS, Batch};
use crate::io::file::{Handle, MIN_MAPPED_BYTES, ShardFile, undecodable};
use crate::io::partition::split_range;
use crate::io::table::{Column, Kind, Pick, Sink};
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::setting::EXCLUDE;

/// An open file with its footer.
pub struct Reader<'a> {
    pub file: &'a ShardFile,
    pub handle: &'a Handle,
    pub footer: &'a Footer,
    /// Empty while the file is being opened.
    pub columns: &'a [Column],
}

/// A column that a cursor reads, with the picks that it serves.
struct CursorColumn<'a> {
    column: usize,
    chunk: ChunkId,
    cursor: Cursor<'a>,
    picks: Vec<Pick<'a>>,
}

impl<'a> Reader<'a> {
    /// The length of the first list in `column` that is not null.
    pub fn first_list_len(&self, column: usize) -> Result<Option<usize>> {
        self.first_found(column, |decoded| arrays::first_list_len(decoded))
    }

    pub fn dictionary(&self, column: usize) -> Result<Vec<String>> {
        // The parquet crate makes a dictionary of its own, in the order of the rows.
        let writer = self.footer.arrow.metadata().file_metadata().created_by().unwrap_or_default();
        if writer.starts_with("parquet-rs") {
            return Ok(Vec::new());
        }
        let labels =
            |decoded: &ArrayRef| (decoded.null_count() < decoded.len()).then(|| arrays::dictionary_labels(decoded));
        let found = self.first_found(column, labels)?.transpose();
        Ok(found.map_err(|cause| self.file.damaged(cause))?.unwrap_or_default())
    }

    /// What `find` gives for the first batch of `column` in which it finds anything.
    fn first_found<T>(&self, column: usize, find: impl Fn(&ArrayRef) -> Option<T>) -> Result<Option<T>> {
        for (group, _) in split_range(&self.footer.starts, 0..self.footer.rows()) {
            for decoded in self.whole_column(group, column)? {
                if let Some(found) = find(&decoded?) {
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    /// Sends consecutive rows of one row group through `batch` to `sink`.
    pub fn read(
        &self,
        group: usize,
        rows: Range<u64>,
        picks: &[Pick<'_>],
        batch: &mut Batch,
        sink: Sink<'_>,
    ) -> Result<()> {
        let columns = picks.chunk_by(|a, b| a.column == b.column).count();
        let window_bytes = window_bytes(columns);
        let largest_chunk = self.footer.chunks(group).iter().map(|chunk| chunk.compressed_size()).max().unwrap_or(0);
        let is_worth_mapping = largest_chunk >= MIN_MAPPED_BYTES as i64;
        let handle = if is_worth_mapping {
            self.handle.with_reservation(reservation_bytes(columns))
        } else {
            self.handle.clone()
        };
        let mut cursor_columns: Vec<CursorColumn<'_>> = Vec::new();
        let mut arrow_picks = Vec::new();
        for &pick in picks {
            let column = pick.column;
            if pick.coder.is_some() {
                arrow_picks.push(pick);
            } else if let Some(known) = cursor_columns.iter_mut().find(|known| known.column == column) {
                known.picks.push(pick);
            } else if let Some(chunk) = self.cursor_chunk(group, column) {
                let cursor = self.cursor(&handle, chunk, column, rows.clone(), window_bytes);
                let cursor = cursor.map_err(|cause| self.fault(chunk, column, cause))?;
                cursor_columns.push(CursorColumn { column, chunk, cursor, picks: vec![pick] });
            } else {
                arrow_picks.push(pick);
            }
        }
        let filler = BatchFiller::new(self.file.name(), self.columns, &arrow_picks);
        let open_arrow_reader = || {
            let types = self.footer.with_dictionaries();
            self.arrow_reader(types, group, filler.projection(), slice::from_ref(&rows), batch.capacity())
        };
        let mut arrow_reader = (!arrow_picks.is_empty()).then(open_arrow_reader).transpose()?;

        let mut scratch = Vec::new();
        for start in rows.clone().step_by(batch.capacity()) {
            batch.begin(self.footer.starts[group] + start, batch.capacity().min((rows.end - start) as usize));
            for read in &mut cursor_columns {
                self.fill(read, &mut scratch, batch).map_err(|cause| self.fault(read.chunk, read.column, cause))?;
            }
            if let Some(arrow_reader) = &mut arrow_reader {
                let decoded = self.next_batch(arrow_reader, batch.len())?;
                filler.fill(&self.recoded(filler.projection(), decoded.columns()), batch)?;
            }
            sink(batch)?;
        }
        Ok(())
    }

    /// These `columns` of `rows` of one row group.
    pub fn fetch(&self, group: usize, rows: &[u64], columns: &[usize]) -> Result<Vec<ArrayRef>> {
        let mut fetched = Vec::new();
        for &column in columns {
            fetched.push(self.fetch_floats(group, rows, column).map_err(|cause| self.damaged_column(column, cause))?);
        }
        let ranges: Vec<Range<u64>> = rows.iter().map(|&row| row..row + 1).collect();
        let remaining: Vec<usize> = (0..columns.len()).filter(|&at| fetched[at].is_none()).collect();
        for places in remaining.chunks(FETCHED_COLUMNS) {
            let together: Vec<usize> = places.iter().map(|&at| columns[at]).collect();
            let arrow_reader = self.arrow_reader(&self.footer.arrow, group, &together, &ranges, BATCH_ROWS)?;
            let decoded = copy_all(arrow_reader).map_err(|cause| self.file.damaged(cause))?;
            if decoded.first().is_none_or(|array| array.len() != rows.len()) {
                return Err(self.ends_early());
            }
            for (&at, array) in places.iter().zip(self.recoded(&together, &decoded)) {
                fetched[at] = Some(array);
            }
        }
        Ok(fetched.into_iter().flatten().collect())
    }

    /// The arrays of these `columns`, from what the Arrow reader has `decoded` of them.
    fn recoded(&self, columns: &[usize], decoded: &[ArrayRef]) -> Vec<ArrayRef> {
        let recode = |(&column, array): (&usize, &ArrayRef)| match self.footer.recodings[column] {
            Some(recoding) => recoding.apply(array),
            None => array.clone(),
        };
        columns.iter().zip(decoded).map(recode).collect()
    }

    /// `rows` of a column of floats, which a cursor finds without decoding the rows between them.
    ///
    /// Returns `None` for any other column, and where a cursor's NaN could be a null or a NaN.
    fn fetch_floats(&self, group: usize, rows: &[u64], column: usize) -> Result<Option<ArrayRef>, ParquetError> {
        let data_type = self.footer.arrow.schema().field(column).data_type();
        let (DataType::Float64 | DataType::Float32, Some(chunk)) = (data_type, self.cursor_chunk(group, column)) else {
            return Ok(None);
        };
        let mut values = vec![0.0; rows.len()];
        let mut cursor = self.cursor(self.handle, chunk, column, rows[0]..rows[rows.len() - 1] + 1, 0)?;
        for (&row, value) in rows.iter().zip(&mut values) {
            if !cursor.is_in_page(row) {
                cursor.jump_to(self.footer.page_of(self.handle, chunk, 1, row)?)?;
            }
            cursor.advance_to(row)?;
            cursor.read(slice::from_mut(value))?;
            if value.is_nan() {
                return Ok(None);
            }
        }
        Ok(Some(match data_type {
            DataType::Float64 => Arc::new(Float64Array::from(values)),
            _ => Arc::new(Float32Array::from_iter_values(values.iter().map(|&value| value as f32))),
        }))
    }

    /// The number of entries that each row of `column` should have.
    fn row_entries(&self, column: usize) -> usize {
        match self.columns[column].kind {
            Kind::Vector { len, .. } => len,
            _ => 1,
        }
    }

    /// The chunk of `column`, if a cursor can read it.
    fn cursor_chunk(&self, group: usize, column: usize) -> Option<ChunkId> {
        let leaf = self.footer.number_leaves[column]?;
        let is_vector = matches!(self.columns[column].kind, Kind::Vector { len: 1.., .. });
        let chunk = &self.footer.chunks(group)[leaf];
        ((is_vector || is_flat(chunk)) && chunk.compression() != Compression::LZO).then_some(ChunkId { group, leaf })
    }

    /// A cursor for `rows` of one chunk, whose window is at least `window_bytes` long.
    fn cursor(
        &self,
        handle: &Handle,
        id: ChunkId,
        column: usize,
        rows: Range<u64>,
        window_bytes: usize,
    ) -> Result<Cursor<'a>, ParquetError> {
        let chunk = &self.footer.chunks(id.group)[id.leaf];
        let page = self.footer.page_of(handle, id, self.row_entries(column), rows.start)?;
        let window = SlidingWindow::new(handle, window_bytes, slice::from_ref(chunk));
        let mut cursor = Cursor::new(window, chunk, self.row_entries(column), page, rows.end)?;
        cursor.advance_to(rows.start)?;
        Ok(cursor)
    }

    /// Fills the slots that one cursor serves.
    fn fill(&self, read: &mut CursorColumn<'_>, scratch: &mut Vec<f64>, batch: &mut Batch) -> Result<(), ParquetError> {
        let row_entries = self.row_entries(read.column);
        match read.picks[..] {
            [only] if row_entries == 1 => read.cursor.read(batch.column_mut(only.slot))?,
            _ => vectors::read(&mut read.cursor, row_entries, &read.picks, scratch, batch)?,
        }
        batch.prefetch_next(read.cursor.upcoming(batch.capacity() * row_entries));
        Ok(())
    }

    /// The error for a cursor that failed. The usual cause is a list of another length, which the Arrow reader finds.
    fn fault(&self, chunk: ChunkId, column: usize, cause: ParquetError) -> Error {
        let ChunkId { group, leaf } = chunk;
        let picks = [Pick { column, element: Some(0), slot: 0, coder: None, sees_missing_codes: false }];
        let filler = BatchFiller::new(self.file.name(), self.columns, &picks);
        let mut first_row = self.footer.starts[group];
        let mut check_lists = || {
            let mut batch = Batch::new(1, BATCH_ROWS);
            for decoded in self.whole_column(group, column)? {
                let decoded = decoded?;
                batch.begin(first_row, decoded.len());
                first_row += decoded.len() as u64;
                filler.fill(&[decoded], &mut batch)?;
            }
            Ok(())
        };
        let ragged = if is_flat(&self.footer.chunks(group)[leaf]) { None } else { check_lists().err() };
        ragged.unwrap_or_else(|| self.damaged_column(column, cause))
    }

    /// All rows of `column` in one row group, a batch at a time.
    fn whole_column(&self, group: usize, column: usize) -> Result<impl Iterator<Item = Result<ArrayRef>>> {
        let rows = 0..self.footer.starts[group + 1] - self.footer.starts[group];
        let reader = self.arrow_reader(&self.footer.arrow, group, &[column], slice::from_ref(&rows), BATCH_ROWS)?;
        Ok(reader.map(|decoded| Ok(decoded.map_err(|cause| self.file.damaged(cause))?.column(0).clone())))
    }

    /// The parquet crate's reader of `columns` in `rows` of one row group, with the `types` of one view of the footer.
    fn arrow_reader(
        &self,
        types: &ArrowReaderMetadata,
        group: usize,
        columns: &[usize],
        rows: &[Range<u64>],
        batch_rows: usize,
    ) -> Result<ParquetRecordBatchReader> {
        if let Some(&column) = columns.iter().find(|&&column| self.footer.is_in_lzo(group, column)) {
            let problem = format!("is compressed with LZO, so a run must do without it, as with {EXCLUDE}");
            return Err(self.place_of(column).error(problem));
        }
        let window = SlidingWindow::new(self.handle, 0, self.footer.chunks(group));
        let ranges = rows.iter().map(|rows| rows.start as usize..rows.end as usize);
        let end = rows.last().map_or(0, |rows| rows.end as usize);
        ParquetRecordBatchReaderBuilder::new_with_metadata(window, types.clone())
            .with_row_groups(vec![group])
            .with_projection(ProjectionMask::roots(self.footer.arrow.parquet_schema(), columns.iter().copied()))
            .with_row_selection(RowSelection::from_consecutive_ranges(ranges, end))
            .with_row_selection_policy(RowSelectionPolicy::Selectors)
            .with_batch_size(batch_rows)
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

    fn ends_early(&self) -> Error {
        self.file.damaged("a column ends early")
    }

    fn damaged_column(&self, column: usize, cause: ParquetError) -> Error {
        undecodable(self.place_of(column), cause.into())
    }

    fn place_of(&self, column: usize) -> Place {
        Place::file(self.file.name()).column(self.footer.schema.field(column).name())
    }
}

/// All that `reader` gives, as one array for each column that keeps no page in memory.
fn copy_all(reader: ParquetRecordBatchReader) -> Result<Vec<ArrayRef>, ArrowError> {
    let mut pieces = Vec::new();
    for decoded in reader {
        let decoded = decoded?;
        let all_rows: Vec<u64> = (0..decoded.num_rows() as u64).collect();
        pieces.push(decoded.columns().iter().map(|array| arrays::take(array, &all_rows)).collect::<Result<_, _>>()?);
    }
    arrays::concat(&pieces)
}
