//! The bytes of a page once it is decompressed, and the plain values among them.

use std::collections::VecDeque;

use arrow_array::ArrowPrimitiveType;
use arrow_array::types::Float16Type;
use bytes::{Buf, Bytes};
use parquet::basic::Type;
use parquet::errors::Result;

use super::malformed;
use crate::io::buffers::Buffers;

/// The unread bytes of a page. They are in several pieces if they still lie among the tags of a Snappy stream.
#[derive(Clone, Default)]
pub struct Content {
    /// None of them is empty.
    pieces: VecDeque<Bytes>,
    len: usize,
}

impl Content {
    pub fn push(&mut self, piece: Bytes) {
        if !piece.is_empty() {
            self.len += piece.len();
            self.pieces.push_back(piece);
        }
    }

    /// Fails unless at least `len` bytes are left.
    pub fn require(&self, len: usize) -> Result<()> {
        if len > self.len { Err(malformed("a page ends early")) } else { Ok(()) }
    }

    pub fn skip(&mut self, len: usize) -> Result<()> {
        self.require(len)?;
        self.advance(len);
        Ok(())
    }

    /// Consumes `len` bytes, and returns them in one piece. They are copied only if they were not in one.
    pub fn take_bytes(&mut self, len: usize, buffers: &Buffers) -> Result<Bytes> {
        self.require(len)?;
        if let Some(first) = self.pieces.front()
            && first.len() >= len
        {
            let taken = first.slice(..len);
            self.advance(len);
            return Ok(taken);
        }
        buffers.fill(len, |joined| {
            self.copy_to_slice(joined);
            Ok(())
        })
    }

    /// All that is left, in one piece.
    pub fn into_bytes(mut self, buffers: &Buffers) -> Result<Bytes> {
        self.take_bytes(self.len, buffers)
    }

    /// Consumes one plain number of `physical_type` for each value of `out`.
    pub fn read_plain(&mut self, physical_type: Type, out: &mut [f64]) -> Result<()> {
        self.require(out.len() * plain_bytes(physical_type))?;
        match physical_type {
            Type::DOUBLE => self.copy_to_slice(bytemuck::cast_slice_mut(out)),
            Type::FLOAT => self.convert(out, |stored| f32::from_le_bytes(stored).into()),
            Type::FIXED_LEN_BYTE_ARRAY => self.convert(out, half_to_double),
            Type::INT64 => self.convert(out, |stored| i64::from_le_bytes(stored) as f64),
            _ => self.convert(out, |stored| i32::from_le_bytes(stored).into()),
        }
        Ok(())
    }

    fn convert<const N: usize>(&mut self, out: &mut [f64], to_double: impl Fn([u8; N]) -> f64) {
        let mut done = 0;
        while done < out.len() {
            let whole_values = self.chunk().as_chunks::<N>().0;
            let count = whole_values.len().min(out.len() - done);
            for (value, stored) in out[done..].iter_mut().zip(whole_values) {
                *value = to_double(*stored);
            }
            self.advance(count * N);
            done += count;
            if count == 0 {
                // This value starts in one piece and ends in another.
                let mut stored = [0; N];
                self.copy_to_slice(&mut stored);
                out[done] = to_double(stored);
                done += 1;
            }
        }
    }
}

/// The size of a plain number.
pub fn plain_bytes(physical_type: Type) -> usize {
    match physical_type {
        Type::DOUBLE | Type::INT64 => size_of::<u64>(),
        Type::FIXED_LEN_BYTE_ARRAY => size_of::<u16>(),
        _ => size_of::<u32>(),
    }
}

/// The only arrays of bytes that a cursor reads are numbers in half precision.
pub fn half_to_double(stored: [u8; 2]) -> f64 {
    <Float16Type as ArrowPrimitiveType>::Native::from_le_bytes(stored).to_f64_const()
}

impl Buf for Content {
    fn remaining(&self) -> usize {
        self.len
    }

    fn chunk(&self) -> &[u8] {
        self.pieces.front().map_or(&[], |piece| piece)
    }

    fn advance(&mut self, mut len: usize) {
        self.len -= len;
        while len > 0 {
            let first = &mut self.pieces[0];
            if len < first.len() {
                return first.advance(len);
            }
            len -= first.len();
            self.pieces.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_pieces(bytes: &[u8], piece_bytes: usize) -> Content {
        let mut content = Content::default();
        for piece in bytes.chunks(piece_bytes) {
            content.push(Bytes::copy_from_slice(piece));
        }
        content
    }

    #[test]
    fn values_may_straddle_pieces() {
        let expected: Vec<f64> = (-20..20).map(f64::from).collect();
        let stored: [(Type, Vec<u8>); 4] = [
            (Type::DOUBLE, expected.iter().flat_map(|&value| value.to_le_bytes()).collect()),
            (Type::FLOAT, expected.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect()),
            (Type::INT64, expected.iter().flat_map(|&value| (value as i64).to_le_bytes()).collect()),
            (Type::INT32, expected.iter().flat_map(|&value| (value as i32).to_le_bytes()).collect()),
        ];
        for (physical_type, bytes) in stored {
            for piece_bytes in [1, 3, 8, 21, 1000] {
                let mut content = in_pieces(&bytes, piece_bytes);
                let mut values = vec![0.0; expected.len()];
                for some in values.chunks_mut(7) {
                    content.read_plain(physical_type, some).unwrap();
                }
                assert_eq!(values, expected);
                assert!(content.read_plain(physical_type, &mut [0.0]).is_err());
            }
        }
    }

    #[test]
    fn bytes_are_joined_across_pieces() {
        let mut content = in_pieces(b"abcdefgh", 3);
        let buffers = Buffers::default();
        assert_eq!(content.take_bytes(2, &buffers).unwrap(), b"ab"[..]);
        assert!(content.take_bytes(7, &buffers).is_err());
        assert_eq!(content.into_bytes(&buffers).unwrap(), b"cdefgh"[..]);
    }
}
