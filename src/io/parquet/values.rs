//! The values of one page that are not null, read as doubles whatever their encoding.

use bytes::{Buf, Bytes};
use parquet::basic::{Encoding, Type};
use parquet::errors::Result;

use super::content::{Content, half_to_double, plain_bytes};
use super::decoder::{self, Decoder};
use super::malformed;
use super::runs::Runs;
use crate::io::batch::BATCH_ROWS;
use crate::io::buffers::Buffers;

/// The distinct values of a chunk, as plain numbers.
#[derive(Clone)]
pub struct Dictionary {
    physical_type: Type,
    plain: Bytes,
}

impl Dictionary {
    /// Takes the `count` values of a dictionary page.
    pub fn new(physical_type: Type, mut content: Content, count: usize, buffers: &Buffers) -> Result<Self> {
        if physical_type == Type::BOOLEAN {
            // There are at most two, in the lowest bits of the first byte.
            let bits = content.try_get_u8().unwrap_or(0);
            let plain = (0..count.min(2)).flat_map(|bit| i32::from(bits >> bit & 1).to_le_bytes()).collect();
            return Ok(Self { physical_type: Type::INT32, plain });
        }
        Ok(Self { physical_type, plain: content.take_bytes(count * plain_bytes(physical_type), buffers)? })
    }

    /// Fills `out` with the values at the next `indices`.
    fn gather(&self, indices: &mut Runs, out: &mut [f64]) -> Result<()> {
        match self.physical_type {
            Type::DOUBLE => self.gather_as(indices, out, f64::from_le_bytes),
            Type::FLOAT => self.gather_as(indices, out, |stored| f32::from_le_bytes(stored).into()),
            Type::FIXED_LEN_BYTE_ARRAY => self.gather_as(indices, out, half_to_double),
            Type::INT64 => self.gather_as(indices, out, |stored| i64::from_le_bytes(stored) as f64),
            _ => self.gather_as(indices, out, |stored| i32::from_le_bytes(stored).into()),
        }
    }

    fn gather_as<const N: usize>(
        &self,
        indices: &mut Runs,
        out: &mut [f64],
        to_double: impl Fn([u8; N]) -> f64 + Copy,
    ) -> Result<()> {
        let values = self.plain.as_chunks().0;
        indices.read(out, move |index| values.get(index as usize).map(|&stored| to_double(stored)))
    }
}

pub enum Values {
    Plain(Type, Content),
    Indexed(Dictionary, Runs),
    Other(Decoder),
}

impl Values {
    /// The `count` values in `content`, in an encoding that needs no dictionary.
    pub fn new(
        physical_type: Type,
        encoding: Encoding,
        content: Content,
        count: usize,
        buffers: &Buffers,
    ) -> Result<Self> {
        if encoding == Encoding::PLAIN && physical_type != Type::BOOLEAN {
            return Ok(Self::Plain(physical_type, content));
        }
        decoder::new(physical_type, encoding, content.into_bytes(buffers)?, count).map(Self::Other)
    }

    /// The values that `content` picks from `dictionary`. Its first byte is the width of an index.
    pub fn indexed(dictionary: Dictionary, mut content: Content, buffers: &Buffers) -> Result<Self> {
        let bits = content.try_get_u8().map_err(|_| malformed("a page has no indices"))?;
        Ok(Self::Indexed(dictionary, Runs::new(content.into_bytes(buffers)?, bits.into())?))
    }

    pub fn read(&mut self, out: &mut [f64]) -> Result<()> {
        match self {
            Self::Plain(physical_type, content) => content.read_plain(*physical_type, out),
            Self::Indexed(dictionary, indices) => dictionary.gather(indices, out),
            Self::Other(decode) => decode(out.len(), out),
        }
    }

    pub fn skip(&mut self, count: usize) -> Result<()> {
        match self {
            Self::Plain(physical_type, content) => content.skip(count * plain_bytes(*physical_type)),
            Self::Indexed(_, indices) => indices.skip(count),
            Self::Other(decode) => {
                (0..count).step_by(BATCH_ROWS).try_for_each(|done| decode(BATCH_ROWS.min(count - done), &mut []))
            }
        }
    }

    /// The bytes of the next `count` values, as far as they are plain and in one piece.
    pub fn upcoming(&self, count: usize) -> &[u8] {
        let Self::Plain(physical_type, content) = self else { return &[] };
        let piece = content.chunk();
        &piece[..piece.len().min(count * plain_bytes(*physical_type))]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn booleans_may_have_a_dictionary() {
        let content_of = |bytes: &'static [u8]| {
            let mut content = Content::default();
            content.push(Bytes::from_static(bytes));
            content
        };
        let buffers = Buffers::default();
        let true_then_false = Dictionary::new(Type::BOOLEAN, content_of(&[0b01]), 2, &buffers).unwrap();
        // Indices of one bit, in one packed run.
        let mut values = Values::indexed(true_then_false, content_of(&[1, 1 << 1 | 1, 0b0110]), &buffers).unwrap();
        let mut out = [f64::NAN; 4];
        values.read(&mut out).unwrap();
        assert_eq!(out, [1.0, 0.0, 0.0, 1.0]);
    }
}
