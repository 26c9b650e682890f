//! Matrices of one number type: .npy files in either memory order, raw and fvecs files, and a host program's arrays.

mod cell;
mod npy;
pub mod vecs;

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use bytes::Bytes;

use self::cell::{CellType, NumberKind};
use super::batch::{BATCH_ROWS, Batch};
use super::buffers::Buffers;
use super::file::{Meter, ShardFile};
use super::partition::even_cuts;
use super::table::{Column, Opened, Pick, Sink, Table, default_name, limit_columns};
use crate::runtime::error::{Error, Result};
use crate::runtime::input::{Array, Backing, Shape};
use crate::runtime::setting::{RAW_COLUMNS, RAW_TYPE};
use crate::runtime::settings::{Float, Io};

/// About how much of the file one thread has mapped at a time.
const WINDOW_BYTES: usize = 4 << 20;
/// How many rows are transposed at a time, so that each cache line is used up before it is evicted.
const TILE_ROWS: usize = 16;

struct DenseTable {
    storage: Storage,
    shape: Shape,
    cell: CellType,
    /// So many cells at the start of each row only give its length. They count in `shape`, and are no columns.
    length_cells: usize,
}

enum Storage {
    /// The first cell is at `offset`.
    File {
        file: ShardFile,
        offset: u64,
    },
    Memory(Bytes),
}

/// Gives so many bytes, from so many after the start of the first cell.
type Fetcher<'a> = &'a dyn Fn(u64, usize) -> Result<Bytes>;

/// Opens a host program's array, which messages call `name`. It is read where it lies.
pub fn open_array(array: &Array, name: &str, meter: &Meter) -> Result<Opened> {
    let Array { backing, shape, type_string } = array.clone();
    limit_columns(name, shape.columns)?;
    let cell = type_string.parse().ok().and_then(|parsed| npy::cell_type(&parsed));
    let cell = cell.ok_or_else(|| Error::input(name, "holds neither real numbers nor booleans"))?;
    let storage = match backing {
        Backing::Memory(cells) => Storage::Memory(cells),
        Backing::File { path, offset } => {
            let file = ShardFile::local(&path, Io::Read, meter)?;
            let needed = u128::from(offset) + shape.span() * cell.bytes as u128;
            if needed > u128::from(file.bytes()) {
                return Err(file.damaged(format!("the array needs {needed} bytes and it has {}", file.bytes())));
            }
            Storage::File { file, offset }
        }
    };
    Ok(DenseTable { storage, shape, cell, length_cells: 0 }.open())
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
    limit_columns(file.name(), columns)?;
    let shape = Shape::packed(file_bytes / row_bytes, columns, false);
    Ok(DenseTable { storage: Storage::File { file, offset: 0 }, shape, cell, length_cells: 0 }.open())
}

pub fn open_npy(file: ShardFile) -> Result<Opened> {
    let head = file.peek(0, npy::MAX_HEADER_BYTES)?;
    let npy::Header { cell, column_major, shape, end } = npy::Header::parse(file.name(), &head)?;
    let (rows, columns) = match shape[..] {
        [rows] => (rows, 1),
        [rows, columns @ (1..)] => (rows, columns as usize),
        _ => return Err(Error::input(file.name(), format!("has shape {shape:?}, which is no matrix"))),
    };
    limit_columns(file.name(), columns)?;
    let shape = Shape::packed(rows, columns, column_major);
    let needed = u128::from(end) + shape.span() * cell.bytes as u128;
    let misfit = || file.damaged(format!("its shape needs {needed} bytes and it has {}", file.bytes()));
    if needed > u128::from(file.bytes()) {
        return Err(misfit());
    }
    let rest = file.peek(needed as u64, npy::MAX_HEADER_BYTES)?;
    if rest.starts_with(npy::MAGIC) {
        return Err(Error::input(
            file.name(),
            "holds more than one array; join them, or save each to a file of its own",
        ));
    } else if needed + rest.len() as u128 != u128::from(file.bytes()) || rest.iter().any(|&byte| byte != 0) {
        // These may be rows that the header does not count. Only some padding is harmless.
        return Err(misfit());
    }
    let table = DenseTable { storage: Storage::File { file, offset: end }, shape, cell, length_cells: 0 };
    Ok(table.open())
}

impl Storage {
    /// Runs `read` with access to the cells. Windows that have to be copied go to `buffers`.
    fn with<T>(&self, buffers: Buffers, read: impl FnOnce(Fetcher<'_>) -> Result<T>) -> Result<T> {
        match self {
            Self::File { file, offset } => file.with(|handle| {
                let handle = handle.with_buffers(&buffers);
                read(&|start, len| handle.window(offset + start, len).map_err(|cause| file.unreadable(cause)))
            }),
            Self::Memory(cells) => read(&|start, len| Ok(cells.slice(start as usize..start as usize + len))),
        }
    }
}

impl DenseTable {
    fn open(self) -> Opened {
        let column = |column| Column::new(default_name(column), self.cell.column_kind());
        Opened::new((0..self.columns()).map(column).collect(), even_cuts(self.shape.rows), self)
    }

    fn columns(&self) -> usize {
        self.shape.columns - self.length_cells
    }

    fn row_step_bytes(&self) -> usize {
        self.shape.row_step * self.cell.bytes
    }

    /// What each row adds to the windows of all columns together.
    fn window_row_bytes(&self) -> usize {
        self.row_step_bytes() * if self.shape.is_row_major() { 1 } else { self.shape.columns }
    }

    /// The rows in a window, which are a whole number of batches.
    fn window_rows(&self) -> usize {
        (WINDOW_BYTES / self.window_row_bytes()).next_multiple_of(BATCH_ROWS).max(BATCH_ROWS)
    }

    /// The bytes from the first to the last cell of these `rows` and `columns`.
    fn window(&self, fetch: Fetcher<'_>, rows: Range<u64>, columns: Range<usize>) -> Result<Bytes> {
        let first_cell = rows.start * self.shape.row_step as u64 + columns.start as u64 * self.shape.column_step;
        let cells = Shape { rows: rows.end - rows.start, columns: columns.len(), ..self.shape }.span();
        fetch(first_cell * self.cell.bytes as u64, cells as usize * self.cell.bytes)
    }

    /// The windows that hold `rows`: one for all picks if the matrix is row-major, and otherwise one for each.
    fn windows(&self, fetch: Fetcher<'_>, rows: Range<u64>, picks: &[Pick<'_>]) -> Result<Vec<Bytes>> {
        if self.shape.is_row_major() {
            Ok(vec![self.window(fetch, rows, 0..self.shape.columns)?])
        } else {
            picks.iter().map(|pick| self.window(fetch, rows.clone(), pick.column..pick.column + 1)).collect()
        }
    }

    /// Fills `batch` from row `start` of `windows` on.
    fn fill(&self, windows: &[Bytes], start: usize, picks: &[Pick<'_>], batch: &mut Batch) {
        let offset = start * self.row_step_bytes();
        if self.shape.is_row_major() {
            self.transpose(&windows[0][offset..], picks, batch);
        } else {
            for (pick, window) in picks.iter().zip(windows) {
                self.decode(&window[offset..], pick, batch.column_mut(pick.slot));
            }
        }
        for window in windows {
            batch.prefetch_next(next_batch(window, start, batch.capacity(), self.row_step_bytes()));
        }
    }

    /// Fills `batch` from row-major `cells`.
    fn transpose(&self, cells: &[u8], picks: &[Pick<'_>], batch: &mut Batch) {
        let len = batch.len();
        let stride = batch.stride();
        let values = batch.values_mut();
        for first in (0..len).step_by(TILE_ROWS) {
            let tile = &cells[first * self.row_step_bytes()..];
            for pick in picks {
                let out = &mut values[pick.slot * stride + first..][..TILE_ROWS.min(len - first)];
                self.decode(&tile[self.offset_in_row(pick.column)..], pick, out);
            }
        }
    }

    /// Fills `out` from the column whose first cell `cells` start with.
    #[inline]
    fn decode(&self, cells: &[u8], pick: &Pick<'_>, out: &mut [f64]) {
        match pick.coder {
            Some(coder) => self.cell.code_labels(cells, self.shape.row_step, coder, out),
            None => self.cell.decode(cells, self.shape.row_step, out),
        }
    }

    fn offset_in_row(&self, column: usize) -> usize {
        (self.length_cells + column) * self.shape.column_step as usize * self.cell.bytes
    }

    /// The bits of each cell of `row`.
    fn bits_of_row(&self, fetch: Fetcher<'_>, row: u64) -> Result<Vec<u64>> {
        let columns = 0..self.columns();
        if self.shape.is_row_major() {
            let window = self.window(fetch, row..row + 1, 0..self.shape.columns)?;
            Ok(columns.map(|column| self.cell.bits(&window[self.offset_in_row(column)..])).collect())
        } else {
            columns.map(|column| Ok(self.cell.bits(&self.window(fetch, row..row + 1, column..column + 1)?))).collect()
        }
    }
}

/// The bytes of the batch after the one that starts at row `start` of `window`.
fn next_batch(window: &[u8], start: usize, batch_rows: usize, row_bytes: usize) -> &[u8] {
    let offset_after = |batches: usize| window.len().min((start + batches * batch_rows) * row_bytes);
    &window[offset_after(1)..offset_after(2)]
}

impl Table for DenseTable {
    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        self.storage.with(batch.buffers.clone(), |fetch| {
            for first in rows.clone().step_by(self.window_rows()) {
                let len = self.window_rows().min((rows.end - first) as usize);
                let windows = self.windows(fetch, first..first + len as u64, picks)?;
                if self.length_cells > 0 {
                    self.require_even_lengths(&windows[0], first)?;
                }
                for start in (0..len).step_by(batch.capacity()) {
                    batch.begin(first + start as u64, batch.capacity().min(len - start));
                    self.fill(&windows, start, picks, batch);
                    sink(batch)?;
                }
            }
            Ok(())
        })
    }

    fn fetch(&self, rows: &[u64], columns: &[usize]) -> Result<Vec<ArrayRef>> {
        let bits_of_rows = |fetch: Fetcher<'_>| rows.iter().map(|&row| self.bits_of_row(fetch, row)).collect();
        let bits: Vec<Vec<u64>> = self.storage.with(Buffers::default(), bits_of_rows)?;
        Ok(columns.iter().map(|&column| self.cell.array(bits.iter().map(|row| row[column]))).collect())
    }

    fn types(&self) -> Vec<DataType> {
        let empty = self.cell.array(std::iter::empty());
        vec![empty.data_type().clone(); self.columns()]
    }

    fn reader_bytes(&self, _columns: &[usize]) -> u64 {
        match self.storage {
            Storage::File { .. } => self.shape.rows.min(self.window_rows() as u64) * self.window_row_bytes() as u64,
            Storage::Memory(_) => 0,
        }
    }
}
