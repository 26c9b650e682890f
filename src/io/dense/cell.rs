//! How each cell of a matrix is stored, and how it becomes a double.

use std::sync::Arc;

use arrow_array::types::Float16Type;
use arrow_array::{ArrayRef, ArrowPrimitiveType, BooleanArray, Float64Array, Int64Array, UInt64Array};

use crate::io::table::{Coder, Kind, number_label, rounding};

type Half = <Float16Type as ArrowPrimitiveType>::Native;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NumberKind {
    Float,
    Signed,
    Unsigned,
    Boolean,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CellType {
    pub kind: NumberKind,
    /// 1, 2, 4 or 8. A float has at least 2.
    pub bytes: usize,
    pub big_endian: bool,
}

impl CellType {
    pub fn column_kind(self) -> Kind {
        match (self.kind, self.bytes) {
            (NumberKind::Float, 8) => Kind::Number(rounding::DOUBLE),
            (NumberKind::Float, 4) => Kind::Number(rounding::SINGLE),
            (NumberKind::Float, _) => Kind::Number(rounding::HALF),
            (NumberKind::Signed | NumberKind::Unsigned, _) => Kind::Number(rounding::EXACT),
            (NumberKind::Boolean, _) => Kind::Boolean,
        }
    }

    /// The bits of the cell that `bytes` start with, padded with zeros.
    #[inline]
    pub fn bits(self, bytes: &[u8]) -> u64 {
        let cell = bytes[..self.bytes].iter();
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.big_endian { cell.fold(0, append) } else { cell.rev().fold(0, append) }
    }

    #[inline]
    fn sign_extend(self, bits: u64) -> i64 {
        let unused_bits = 64 - 8 * self.bytes;
        (bits << unused_bits) as i64 >> unused_bits
    }

    #[inline]
    fn value(self, bits: u64) -> f64 {
        match (self.kind, self.bytes) {
            (NumberKind::Float, 8) => f64::from_bits(bits),
            (NumberKind::Float, 4) => f32::from_bits(bits as u32).into(),
            (NumberKind::Float, _) => Half::from_bits(bits as u16).into(),
            (NumberKind::Signed, _) => self.sign_extend(bits) as f64,
            (NumberKind::Unsigned, _) => bits as f64,
            (NumberKind::Boolean, _) => f64::from(bits != 0),
        }
    }

    /// Fills `out` from every `step`-th cell of `cells`.
    #[inline]
    pub fn decode(self, cells: &[u8], step: usize, out: &mut [f64]) {
        match (self.kind, self.bytes, self.big_endian) {
            (NumberKind::Float, 8, false) => decode_sized(cells, step, out, f64::from_le_bytes),
            (NumberKind::Float, 4, false) => decode_sized(cells, step, out, |cell| f32::from_le_bytes(cell).into()),
            _ => {
                for (value, cell) in out.iter_mut().zip(cells.chunks(step * self.bytes)) {
                    *value = self.value(self.bits(cell));
                }
            }
        }
    }

    /// The same for labels, which keep all digits of a long integer.
    pub fn code_labels(self, cells: &[u8], step: usize, coder: Coder<'_>, out: &mut [f64]) {
        for (code, cell) in out.iter_mut().zip(cells.chunks(step * self.bytes)) {
            let bits = self.bits(cell);
            *code = match self.kind {
                NumberKind::Signed => coder(&self.sign_extend(bits).to_string()),
                NumberKind::Unsigned => coder(&bits.to_string()),
                _ if self.value(bits).is_nan() => f64::NAN,
                _ => coder(&number_label(self.value(bits))),
            };
        }
    }

    /// The cells with these bits, as the widest Arrow type of their kind.
    pub fn array(self, cells: impl Iterator<Item = u64>) -> ArrayRef {
        match self.kind {
            NumberKind::Boolean => Arc::new(cells.map(|bits| Some(bits != 0)).collect::<BooleanArray>()),
            NumberKind::Signed => Arc::new(cells.map(|bits| self.sign_extend(bits)).collect::<Int64Array>()),
            NumberKind::Unsigned => Arc::new(cells.collect::<UInt64Array>()),
            NumberKind::Float => Arc::new(cells.map(|bits| self.value(bits)).collect::<Float64Array>()),
        }
    }
}

/// The fast path of [`CellType::decode`], for cells whose size is known to the compiler.
fn decode_sized<const N: usize>(cells: &[u8], step: usize, out: &mut [f64], convert: impl Fn([u8; N]) -> f64) {
    let cells = cells.as_chunks::<N>().0;
    if step == 1 {
        // This loop has no bounds check, so it is vectorised.
        for (value, cell) in out.iter_mut().zip(cells) {
            *value = convert(*cell);
        }
    } else {
        for (row, value) in out.iter_mut().enumerate() {
            *value = convert(cells[row * step]);
        }
    }
}
