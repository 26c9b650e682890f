//! Decodes booleans, and numbers in the rarer encodings, with the parquet crate.
//!
//! The crate offers only a reader of whole columns. It is therefore shown the values of one page as a
//! column of their own, without levels.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Encoding, Repetition, Type};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{BoolType, DataType, DoubleType, FixedLenByteArrayType, FloatType, Int32Type, Int64Type};
use parquet::errors::Result;
use parquet::schema::types::{self, ColumnDescriptor, ColumnPath};

use super::content::{half_to_double, plain_bytes};
use super::too_few_values;
use crate::io::batch::BATCH_ROWS;

/// Hides the physical type of a [`TypedDecoder`].
pub trait Decoder {
    fn read(&mut self, out: &mut [f64]) -> Result<()>;
    fn skip(&mut self, count: usize) -> Result<()>;
}

/// A decoder of the `count` values in `bytes`.
pub fn new(physical_type: Type, encoding: Encoding, bytes: Bytes, count: usize) -> Result<Box<dyn Decoder>> {
    let page = Page::DataPage {
        buf: bytes,
        num_values: count as u32,
        encoding,
        def_level_encoding: Encoding::RLE,
        rep_level_encoding: Encoding::RLE,
        statistics: None,
    };
    match physical_type {
        Type::DOUBLE => typed::<DoubleType>(page, |&value| value),
        Type::FLOAT => typed::<FloatType>(page, |&value| value.into()),
        Type::FIXED_LEN_BYTE_ARRAY => {
            typed::<FixedLenByteArrayType>(page, |value| value.data().try_into().map_or(f64::NAN, half_to_double))
        }
        Type::INT64 => typed::<Int64Type>(page, |&value| value as f64),
        Type::INT32 => typed::<Int32Type>(page, |&value| value.into()),
        _ => typed::<BoolType>(page, |&value| u8::from(value).into()),
    }
}

struct TypedDecoder<T: DataType, F> {
    reader: ColumnReaderImpl<T>,
    /// The values of the last read.
    values: Vec<T::T>,
    to_double: F,
}

fn typed<T: DataType>(page: Page, to_double: impl Fn(&T::T) -> f64 + 'static) -> Result<Box<dyn Decoder>> {
    let leaf = types::Type::primitive_type_builder("", T::get_physical_type());
    let leaf =
        leaf.with_length(plain_bytes(T::get_physical_type()) as i32).with_repetition(Repetition::REQUIRED).build()?;
    let column = ColumnDescriptor::new(Arc::new(leaf), 0, 0, ColumnPath::new(Vec::new()));
    let reader = ColumnReaderImpl::<T>::new(Arc::new(column), Box::new(OnePage(Some(page))));
    Ok(Box::new(TypedDecoder { reader, values: Vec::new(), to_double }))
}

impl<T: DataType, F> TypedDecoder<T, F> {
    fn decode(&mut self, count: usize) -> Result<()> {
        self.values.clear();
        self.reader.read_records(count, None, None, &mut self.values)?;
        if self.values.len() == count { Ok(()) } else { Err(too_few_values()) }
    }
}

impl<T: DataType, F: Fn(&T::T) -> f64> Decoder for TypedDecoder<T, F> {
    fn read(&mut self, out: &mut [f64]) -> Result<()> {
        self.decode(out.len())?;
        for (value, decoded) in out.iter_mut().zip(&self.values) {
            *value = (self.to_double)(decoded);
        }
        Ok(())
    }

    fn skip(&mut self, count: usize) -> Result<()> {
        (0..count).step_by(BATCH_ROWS).try_for_each(|done| self.decode(BATCH_ROWS.min(count - done)))
    }
}

struct OnePage(Option<Page>);

impl Iterator for OnePage {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageReader for OnePage {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        self.next().transpose()
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        Ok(None)
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.get_next_page().map(drop)
    }
}
