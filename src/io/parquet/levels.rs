//! The levels at the start of a page, which have one integer for each of its entries.
//!
//! An *entry* is a value or a null. Its *definition level* is the column's highest if it is a value. In
//! a column of lists, its *repetition level* is 0 if it starts a row.

use bytes::Buf;
use parquet::basic::Encoding;
use parquet::column::page::Page;
use parquet::errors::Result;
use parquet::schema::types::ColumnDescriptor;

use super::content::Content;
use super::malformed;
use super::runs::Runs;
use crate::io::buffers::Buffers;

/// A kind of level is `None` if the column has no use for it.
pub struct Levels {
    pub repetitions: Option<Runs>,
    pub definitions: Option<Runs>,
}

/// How a page stores one kind of level.
enum Layout {
    /// Runs that take this many bytes, as the header of a page of version 2 says.
    Sized(u32),
    /// Runs after four bytes that give their size.
    Prefixed,
    /// So many integers packed without runs, which only the oldest writers do.
    Packed(u32),
}

impl Levels {
    /// Consumes the levels of `page`, a page of data, from its `content`.
    pub fn take(page: &Page, column: &ColumnDescriptor, content: &mut Content, buffers: &Buffers) -> Result<Self> {
        let layout_of = |encoding| match encoding {
            Encoding::RLE => Layout::Prefixed,
            _ => Layout::Packed(page.num_values()),
        };
        let (repetitions, definitions) = match *page {
            Page::DataPage { rep_level_encoding, def_level_encoding, .. } => {
                (layout_of(rep_level_encoding), layout_of(def_level_encoding))
            }
            Page::DataPageV2 { rep_levels_byte_len, def_levels_byte_len, .. } => {
                (Layout::Sized(rep_levels_byte_len), Layout::Sized(def_levels_byte_len))
            }
            Page::DictionaryPage { .. } => return Err(malformed("a dictionary has no levels")),
        };
        Ok(Self {
            repetitions: repetitions.take(column.max_rep_level(), content, buffers)?,
            definitions: definitions.take(column.max_def_level(), content, buffers)?,
        })
    }
}

impl Layout {
    fn take(self, max_level: i16, content: &mut Content, buffers: &Buffers) -> Result<Option<Runs>> {
        let bits = (i16::BITS - max_level.leading_zeros()) as usize;
        let runs = match self {
            Self::Sized(len) => Runs::new(content.take_bytes(len as usize, buffers)?, bits)?,
            _ if max_level == 0 => return Ok(None),
            Self::Prefixed => {
                content.require(size_of::<u32>())?;
                let len = content.get_u32_le() as usize;
                Runs::new(content.take_bytes(len, buffers)?, bits)?
            }
            Self::Packed(count) => {
                let len = (count as usize * bits).div_ceil(8);
                Runs::packed(content.take_bytes(len, buffers)?, bits, count as usize)
            }
        };
        Ok((max_level > 0).then_some(runs))
    }
}
