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

/// Decodes so many more values, and stores as many of them as fit in the slice. An empty slice skips them.
pub type Decoder = Box<dyn FnMut(usize, &mut [f64]) -> Result<()>>;

/// A decoder of the `count` values in `bytes`.
pub fn new(physical_type: Type, encoding: Encoding, bytes: Bytes, count: usize) -> Result<Decoder> {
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

fn typed<T: DataType>(page: Page, to_double: impl Fn(&T::T) -> f64 + 'static) -> Result<Decoder> {
    let leaf = types::Type::primitive_type_builder("", T::get_physical_type());
    let leaf =
        leaf.with_length(plain_bytes(T::get_physical_type()) as i32).with_repetition(Repetition::REQUIRED).build()?;
    let column = ColumnDescriptor::new(Arc::new(leaf), 0, 0, ColumnPath::new(Vec::new()));
    let mut reader = ColumnReaderImpl::<T>::new(Arc::new(column), Box::new(OnePage(Some(page))));
    let mut values = Vec::new();
    Ok(Box::new(move |count, out| {
        values.clear();
        reader.read_records(count, None, None, &mut values)?;
        for (value, decoded) in out.iter_mut().zip(&values) {
            *value = to_double(decoded);
        }
        if values.len() == count { Ok(()) } else { Err(too_few_values()) }
    }))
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
