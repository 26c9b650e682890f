//! Matrices of one number type: .npy files in either memory order, and raw files.

mod cell;
mod npy;

use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_schema::DataType;
use bytes::Bytes;

use self::cell::{CellType, NumberKind};
use super::batch::{BATCH_ROWS, Batch, STRIDE};
use super::file::{Handle, ShardFile};
use super::partition::even_cuts;
use super::table::{Column, Opened, Pick, Sink, Table, default_name, limit_columns};
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::{RAW_COLUMNS, RAW_TYPE};
use crate::runtime::settings::Float;

/// About how much of the file one thread has mapped at a time.
const WINDOW_BYTES: usize = 4 << 20;
/// How many rows are transposed at a time, so that each cache line is used up before it is evicted.
const TILE_ROWS: usize = 16;

struct DenseTable {
    file: ShardFile,
    /// Where in the file the first cell is.
    offset: u64,
    rows: u64,
    columns: usize,
    cell: CellType,
    column_major: bool,
}

pub fn open_raw(file: ShardFile, columns: usize, float: Float) -> Result<Opened> {
    let cell_bytes = if float == Float::F32 { size_of::<f32>() } else { size_of::<f64>() };
    let row_bytes = (columns * cell_bytes) as u64;
    let file_bytes = file.bytes();
    if !file_bytes.is_multiple_of(row_bytes) {
        let problem = format!(
            "its {file_bytes} bytes are no whole number of rows of {columns} {float} values; \
             check {RAW_COLUMNS} and {RAW_TYPE}"
        );
        return Err(Error::input(file.name(), problem));
    }
    let cell = CellType { kind: NumberKind::Float, bytes: cell_bytes, big_endian: false };
    DenseTable { file, offset: 0, rows: file_bytes / row_bytes, columns, cell, column_major: false }.open()
}

pub fn open_npy(file: ShardFile) -> Result<Opened> {
    let head = file.with(|handle| handle.peek(0, npy::MAX_HEADER_BYTES).map_err(|cause| file.unreadable(cause)))?;
    let npy::Header { cell, column_major, shape, end } = npy::Header::parse(&file.name().to_string(), &head)?;
    let (rows, columns) = match shape[..] {
        [rows] => (rows, 1),
        [rows, columns @ (1..)] => (rows, columns as usize),
        _ => return Err(Error::input(file.name(), format!("has shape {shape:?}, which is no matrix"))),
    };
    DenseTable { file, offset: end, rows, columns, cell, column_major }.open()
}

impl DenseTable {
    /// Checks the shape against the file.
    fn open(self) -> Result<Opened> {
        limit_columns(self.file.name(), self.columns)?;
        let needed = u128::from(self.rows) * self.stored_row_bytes() as u128 + u128::from(self.offset);
        if needed != u128::from(self.file.bytes()) {
            return Err(self.file.damaged(format!("its shape needs {needed} bytes and it has {}", self.file.bytes())));
        }
        let columns =
            (0..self.columns).map(|column| Column { name: default_name(column), kind: self.cell.column_kind() });
        Ok(Opened::new(columns.collect(), self))
    }

    fn stored_row_bytes(&self) -> usize {
        self.columns * self.cell.bytes
    }

    /// The rows in a window, which are a whole number of batches.
    fn window_rows(&self) -> usize {
        (WINDOW_BYTES / self.stored_row_bytes()).next_multiple_of(BATCH_ROWS).max(BATCH_ROWS)
    }

    /// `count` cells in the order of the file, starting with the one in `row` and `column`.
    fn cells(&self, handle: &Handle, row: u64, column: usize, count: usize) -> Result<Bytes> {
        let column = column as u64;
        let index = if self.column_major { column * self.rows + row } else { row * self.columns as u64 + column };
        let window = handle.window(self.offset + index * self.cell.bytes as u64, count * self.cell.bytes);
        window.map_err(|cause| self.file.unreadable(cause))
    }

    /// The windows that hold `len` rows from `first`: one for each pick if the file is column-major,
    /// and otherwise one for all.
    fn windows(&self, handle: &Handle, first: u64, len: usize, picks: &[Pick<'_>]) -> Result<Vec<Bytes>> {
        if self.column_major {
            picks.iter().map(|pick| self.cells(handle, first, pick.column, len)).collect()
        } else {
            Ok(vec![self.cells(handle, first, 0, len * self.columns)?])
        }
    }

    /// Fills `batch` from row `start` of `windows` on.
    fn fill(&self, windows: &[Bytes], start: usize, picks: &[Pick<'_>], batch: &mut Batch) {
        if self.column_major {
            for (pick, window) in picks.iter().zip(windows) {
                self.cell.decode(&window[start * self.cell.bytes..], 1, batch.column_mut(pick.slot));
                batch.prefetch_next(next_batch(window, start, self.cell.bytes));
            }
        } else {
            let window = &windows[0];
            self.transpose(&window[start * self.stored_row_bytes()..], picks, batch);
            batch.prefetch_next(next_batch(window, start, self.stored_row_bytes()));
        }
    }

    /// Fills `batch` from row-major `cells`.
    fn transpose(&self, cells: &[u8], picks: &[Pick<'_>], batch: &mut Batch) {
        let len = batch.len();
        let values = batch.values_mut();
        for first in (0..len).step_by(TILE_ROWS) {
            let tile = &cells[first * self.stored_row_bytes()..];
            for pick in picks {
                let out = &mut values[pick.slot * STRIDE + first..][..TILE_ROWS.min(len - first)];
                self.cell.decode(&tile[pick.column * self.cell.bytes..], self.columns, out);
            }
        }
    }
}

/// The bytes of the batch after the one that starts at row `start` of `window`.
fn next_batch(window: &[u8], start: usize, row_bytes: usize) -> &[u8] {
    let offset_after = |batches: usize| window.len().min((start + batches * BATCH_ROWS) * row_bytes);
    &window[offset_after(1)..offset_after(2)]
}

impl Table for DenseTable {
    fn cuts(&self) -> Vec<u64> {
        even_cuts(self.rows)
    }

    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        self.file.with(|handle| {
            for first in rows.clone().step_by(self.window_rows()) {
                let len = self.window_rows().min((rows.end - first) as usize);
                let windows = self.windows(handle, first, len, picks)?;
                for start in (0..len).step_by(BATCH_ROWS) {
                    batch.begin(first + start as u64, BATCH_ROWS.min(len - start));
                    self.fill(&windows, start, picks, batch);
                    sink(batch)?;
                }
            }
            Ok(())
        })
    }

    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        self.file.with(|handle| {
            let adjacent_cells = if self.column_major { 1 } else { self.columns };
            let mut row_major_bits = Vec::with_capacity(rows.len() * self.columns);
            for &row in rows {
                for column in (0..self.columns).step_by(adjacent_cells) {
                    let cells = self.cells(handle, row, column, adjacent_cells)?;
                    row_major_bits.extend(cells.chunks(self.cell.bytes).map(|cell| self.cell.bits(cell)));
                }
            }
            let mut arrays = Vec::new();
            for column in 0..self.columns {
                let cells = row_major_bits.iter().skip(column).step_by(self.columns).copied();
                arrays.push((default_name(column), self.cell.array(cells)));
            }
            RecordBatch::try_from_iter(arrays).map_err(|cause| self.file.damaged(cause))
        })
    }

    fn types(&self) -> Vec<DataType> {
        let empty = self.cell.array(std::iter::empty());
        vec![empty.data_type().clone(); self.columns]
    }

    fn reader_bytes(&self, _columns: &[usize]) -> u64 {
        self.file.bytes().min((self.window_rows() * self.stored_row_bytes()) as u64)
    }
}
