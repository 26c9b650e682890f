//! Matrices of one number type: .npy files in either memory order, and raw files.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, UInt64Array};
use arrow_schema::DataType;
use bytes::Bytes;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::batch::{BATCH_ROWS, Batch, STRIDE};
use super::file::{Handle, ShardFile};
use super::table::{Column, Kind, Opened, Pick, Sink, Table, even_cuts, limit_columns, rounding};
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::Float;

/// About how much of the file is in hand at once.
const WINDOW_BYTES: usize = 4 << 20;
const MAX_HEADER_BYTES: usize = 4096;

#[derive(Clone, Copy)]
struct Element {
    kind: TypeChar,
    bytes: usize,
    big_endian: bool,
}

impl Element {
    fn column_kind(self) -> Option<Kind> {
        match (self.kind, self.bytes) {
            (TypeChar::Float, 8) => Some(Kind::Number(rounding::DOUBLE)),
            (TypeChar::Float, 4) => Some(Kind::Number(rounding::SINGLE)),
            (TypeChar::Float, 2) => Some(Kind::Number(rounding::HALF)),
            (TypeChar::Int | TypeChar::Uint, 1 | 2 | 4 | 8) => Some(Kind::Number(rounding::EXACT)),
            (TypeChar::Bool, 1) => Some(Kind::Boolean),
            _ => None,
        }
    }

    fn bits(self, cell: &[u8]) -> u64 {
        let (cell, push) = (cell[..self.bytes].iter(), |bits: u64, &byte: &u8| bits << 8 | u64::from(byte));
        if self.big_endian { cell.fold(0, push) } else { cell.rev().fold(0, push) }
    }

    fn signed(self, bits: u64) -> i64 {
        let spare = 64 - 8 * self.bytes;
        (bits << spare) as i64 >> spare
    }

    fn value(self, bits: u64) -> f64 {
        type Half = <arrow_array::types::Float16Type as arrow_array::ArrowPrimitiveType>::Native;
        match (self.kind, self.bytes) {
            (TypeChar::Float, 8) => f64::from_bits(bits),
            (TypeChar::Float, 4) => f32::from_bits(bits as u32).into(),
            (TypeChar::Float, _) => Half::from_bits(bits as u16).into(),
            (TypeChar::Int, _) => self.signed(bits) as f64,
            _ => bits as f64,
        }
    }

    /// Fills `out` from the cells that are `step` cells apart in `cells`.
    #[inline]
    fn decode(self, cells: &[u8], step: usize, out: &mut [f64]) {
        fn copy<const N: usize>(cells: &[u8], step: usize, out: &mut [f64], value: impl Fn([u8; N]) -> f64) {
            let cells = cells.as_chunks::<N>().0;
            if step == 1 {
                out.iter_mut().zip(cells).for_each(|(x, cell)| *x = value(*cell));
            } else {
                out.iter_mut().enumerate().for_each(|(i, x)| *x = value(cells[i * step]));
            }
        }
        match (self.kind, self.bytes, self.big_endian) {
            (TypeChar::Float, 8, false) => copy(cells, step, out, f64::from_le_bytes),
            (TypeChar::Float, 4, false) => copy(cells, step, out, |cell| f32::from_le_bytes(cell).into()),
            _ => out
                .iter_mut()
                .zip(cells.chunks(step * self.bytes))
                .for_each(|(x, cell)| *x = self.value(self.bits(cell))),
        }
    }

    fn array(self, bits: impl Iterator<Item = u64>) -> ArrayRef {
        match self.kind {
            TypeChar::Bool => Arc::new(bits.map(|bits| Some(bits != 0)).collect::<BooleanArray>()),
            TypeChar::Int => Arc::new(bits.map(|bits| self.signed(bits)).collect::<Int64Array>()),
            TypeChar::Uint => Arc::new(bits.collect::<UInt64Array>()),
            _ => Arc::new(bits.map(|bits| self.value(bits)).collect::<Float64Array>()),
        }
    }
}

struct Dense {
    file: ShardFile,
    offset: u64,
    rows: u64,
    columns: usize,
    element: Element,
    by_column: bool,
}

pub fn open_raw(file: ShardFile, columns: usize, float: Float) -> Result<Opened> {
    let bytes = if float == Float::F32 { 4 } else { 8 };
    let row_bytes = (columns * bytes) as u64;
    if !file.bytes().is_multiple_of(row_bytes) {
        return Err(Error::input(
            file.name(),
            format!(
                "its {} bytes are no whole number of rows of {columns} {float} values; check --raw-columns and --raw-type",
                file.bytes()
            ),
        ));
    }
    let element = Element { kind: TypeChar::Float, bytes, big_endian: false };
    Dense { rows: file.bytes() / row_bytes, file, offset: 0, columns, element, by_column: false }.opened()
}

pub fn open_npy(file: ShardFile) -> Result<Opened> {
    let (header, offset) = file.with(|handle| {
        let start = handle.peek(0, MAX_HEADER_BYTES).map_err(|cause| file.damaged(cause))?;
        // From version 2 the header's length has four bytes, and would be allocated on trust.
        if start.get(6) != Some(&1) && start.get(10..12) != Some(&[0, 0]) {
            return Err(file.damaged("its header claims an absurd length"));
        }
        if start.iter().take_while(|&&byte| byte != b'}').filter(|byte| b"([{".contains(byte)).count() > 8 {
            return Err(Error::input(file.name(), "holds records; save a plain array of numbers"));
        }
        let mut rest = &start[..];
        let header = NpyHeader::from_reader(&mut rest).map_err(|cause| file.damaged(cause))?;
        Ok((header, (start.len() - rest.len()) as u64))
    })?;
    let DType::Plain(kind) = header.dtype() else {
        return Err(Error::input(file.name(), "holds records; save a plain array of numbers"));
    };
    let element = Element {
        kind: kind.type_char(),
        bytes: kind.size_field() as usize,
        big_endian: kind.endianness() == Endianness::Big,
    };
    let (rows, columns) = match *header.shape() {
        [rows] => (rows, 1),
        [rows, columns @ (1..)] => (rows, columns as usize),
        ref shape => return Err(Error::input(file.name(), format!("has shape {shape:?}, which is no matrix"))),
    };
    let by_column = header.order() == Order::Fortran;
    Dense { file, offset, rows, columns, element, by_column }.opened()
}

impl Dense {
    fn opened(self) -> Result<Opened> {
        limit_columns(self.file.name(), self.columns)?;
        let kind = self.element.column_kind();
        let kind = kind.ok_or_else(|| Error::input(self.file.name(), "holds neither real numbers nor booleans"))?;
        let needed = u128::from(self.rows) * self.stored_row_bytes() as u128 + u128::from(self.offset);
        if needed != u128::from(self.file.bytes()) {
            return Err(self.file.damaged(format!("its shape needs {needed} bytes and it has {}", self.file.bytes())));
        }
        let columns = (0..self.columns).map(|j| Column { name: format!("x{j}"), kind: kind.clone() }).collect();
        Ok(Opened::new(columns, self))
    }

    fn stored_row_bytes(&self) -> usize {
        self.columns * self.element.bytes
    }

    fn window_rows(&self) -> usize {
        (WINDOW_BYTES / self.stored_row_bytes()).next_multiple_of(BATCH_ROWS).max(BATCH_ROWS)
    }

    /// `count` cells as they lie in the file, from that of `row` and `column`.
    fn cells(&self, handle: &Handle, row: u64, column: usize, count: usize) -> Result<Bytes> {
        let column = column as u64;
        let cell = if self.by_column { column * self.rows + row } else { row * self.columns as u64 + column };
        let window = handle.window(self.offset + cell * self.element.bytes as u64, count * self.element.bytes);
        window.map_err(|cause| Error::read(self.file.name(), cause))
    }

    fn transpose(&self, cells: &[u8], picks: &[Pick<'_>], batch: &mut Batch) {
        /// Rows turned at a time, so that each cache line is used up while it is at hand.
        const TILE: usize = 16;
        let (len, values) = (batch.len(), batch.values_mut());
        for first in (0..len).step_by(TILE) {
            let tile = &cells[first * self.stored_row_bytes()..];
            for pick in picks {
                let out = &mut values[pick.slot * STRIDE + first..][..TILE.min(len - first)];
                self.element.decode(&tile[pick.column * self.element.bytes..], self.columns, out);
            }
        }
    }
}

/// The bytes of the batch after the one that starts at row `at` of `window`.
fn upcoming(window: &[u8], at: usize, row_bytes: usize) -> &[u8] {
    let end = |batches: usize| window.len().min((at + batches * BATCH_ROWS) * row_bytes);
    &window[end(1)..end(2)]
}

impl Table for Dense {
    fn cuts(&self) -> Vec<u64> {
        even_cuts(self.rows)
    }

    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        self.file.with(|handle| {
            for first in rows.clone().step_by(self.window_rows()) {
                let len = self.window_rows().min((rows.end - first) as usize);
                let windows: Vec<Bytes> = if self.by_column {
                    picks.iter().map(|pick| self.cells(handle, first, pick.column, len)).collect::<Result<_>>()?
                } else {
                    vec![self.cells(handle, first, 0, len * self.columns)?]
                };
                for at in (0..len).step_by(BATCH_ROWS) {
                    batch.begin(first + at as u64, BATCH_ROWS.min(len - at));
                    if self.by_column {
                        for (pick, window) in picks.iter().zip(&windows) {
                            self.element.decode(&window[at * self.element.bytes..], 1, batch.column_mut(pick.slot));
                            batch.prefetch_next(upcoming(window, at, self.element.bytes));
                        }
                    } else {
                        self.transpose(&windows[0][at * self.stored_row_bytes()..], picks, batch);
                        batch.prefetch_next(upcoming(&windows[0], at, self.stored_row_bytes()));
                    }
                    sink(batch)?;
                }
            }
            Ok(())
        })
    }

    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        self.file.with(|handle| {
            let mut bits = Vec::with_capacity(rows.len() * self.columns);
            let run = if self.by_column { 1 } else { self.columns };
            for &row in rows {
                for column in (0..self.columns).step_by(run) {
                    let cells = self.cells(handle, row, column, run)?;
                    bits.extend(cells.chunks(self.element.bytes).map(|cell| self.element.bits(cell)));
                }
            }
            let column =
                |j: usize| (format!("x{j}"), self.element.array(bits.iter().skip(j).step_by(self.columns).copied()));
            RecordBatch::try_from_iter((0..self.columns).map(column)).map_err(|cause| self.file.damaged(cause))
        })
    }

    fn types(&self) -> Vec<DataType> {
        vec![self.element.array(std::iter::empty()).data_type().clone(); self.columns]
    }

    fn reader_bytes(&self, _columns: &[usize]) -> u64 {
        self.file.bytes().min((self.window_rows() * self.stored_row_bytes()) as u64)
    }
}
