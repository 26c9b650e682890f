//! The values of one page that are not null, read as doubles whatever their encoding.

use bytes::{Buf, Bytes};
use parquet::basic::{Encoding, Type};
use parquet::errors::Result;

use super::content::{Content, plain_bytes};
use super::decoder::{self, Decoder};
use super::malformed;
use super::runs::Runs;
use crate::source::buffers::Buffers;

/// The distinct values of a chunk, as doubles that may lie at any address.
#[derive(Clone)]
pub struct Dictionary(Bytes);

impl Dictionary {
    /// Reads the `count` values of a dictionary page.
    pub fn new(physical_type: Type, mut content: Content, count: usize, buffers: &Buffers) -> Result<Self> {
        let len = count * size_of::<f64>();
        if physical_type == Type::DOUBLE {
            return content.take_bytes(len, buffers).map(Self);
        }
        // The count is checked before memory is taken for it.
        let is_boolean = physical_type == Type::BOOLEAN;
        content.require(if is_boolean { count.div_ceil(8) } else { count * plain_bytes(physical_type) })?;
        let mut values = Values::new(physical_type, Encoding::PLAIN, content, count, buffers)?;
        buffers.fill(len, |doubles| values.read(bytemuck::cast_slice_mut(doubles))).map(Self)
    }
}

pub enum Values {
    Plain(Type, Content),
    Indexed(Dictionary, Runs),
    Other(Box<dyn Decoder>),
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
            Self::Indexed(dictionary, indices) => {
                let doubles = dictionary.0.as_chunks().0;
                indices.read(out, |index| doubles.get(index as usize).copied().map(f64::from_le_bytes))
            }
            Self::Other(decoder) => decoder.read(out),
        }
    }

    pub fn skip(&mut self, count: usize) -> Result<()> {
        match self {
            Self::Plain(physical_type, content) => content.skip(count * plain_bytes(*physical_type)),
            Self::Indexed(_, indices) => indices.skip(count),
            Self::Other(decoder) => decoder.skip(count),
        }
    }

    /// The bytes of the next `count` values, as far as they are plain and in one piece.
    pub fn upcoming(&self, count: usize) -> &[u8] {
        let Self::Plain(physical_type, content) = self else { return &[] };
        let piece = content.chunk();
        &piece[..piece.len().min(count * plain_bytes(*physical_type))]
    }
}
