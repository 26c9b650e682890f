//! What the formats that decode to Arrow arrays share: Parquet, Arrow IPC and record batches in memory.
//!
//! `schema` tells what kind each column is, `fill` moves its values into a batch, and this file
//! copies whole rows.

mod fill;
pub mod foreign;
mod schema;
mod values;
mod vectors;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, LargeStringArray, UInt64Array};
use arrow_schema::{ArrowError, DataType, Schema};

pub use self::fill::{BatchFiller, decode};
pub use self::schema::{columns_of, extension_name, extension_of};
pub use self::values::dictionary_labels;
pub use self::vectors::first_list_len;

/// `array` with its bytes as text. Older writers store strings as bytes.
pub fn readable(array: &ArrayRef) -> ArrayRef {
    let texts = |values: &mut dyn Iterator<Item = Option<&[u8]>>| -> ArrayRef {
        Arc::new(values.map(|bytes| bytes.map(values::text_of_bytes)).collect::<LargeStringArray>())
    };
    match array.data_type() {
        DataType::Binary => texts(&mut array.as_binary::<i32>().iter()),
        DataType::LargeBinary => texts(&mut array.as_binary::<i64>().iter()),
        DataType::BinaryView => texts(&mut array.as_binary_view().iter()),
        _ => array.clone(),
    }
}

/// The type that holds the same values without referring to a dictionary or a shared buffer.
fn owned_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Dictionary(_, values) => owned_type(values),
        DataType::RunEndEncoded(_, values) => owned_type(values.data_type()),
        DataType::Utf8View => DataType::Utf8,
        DataType::BinaryView => DataType::Binary,
        DataType::ListView(item) => DataType::List(item.clone()),
        DataType::LargeListView(item) => DataType::LargeList(item.clone()),
        _ => data_type.clone(),
    }
}

/// The types that [`take`] gives for the columns of `schema`.
pub fn owned_types(schema: &Schema) -> Vec<DataType> {
    schema.fields().iter().map(|field| owned_type(field.data_type())).collect()
}

/// A copy of `rows` of `array` that shares no buffer with it, so that no window stays mapped.
pub fn take(array: &dyn Array, rows: &[u64]) -> Result<ArrayRef, ArrowError> {
    let taken = arrow_select::take::take(array, &UInt64Array::from(rows.to_vec()), None)?;
    arrow_cast::cast(&taken, &owned_type(taken.data_type()))
}

/// Joins `pieces` of the same columns, column by column. There must be at least one piece.
pub fn concat(pieces: &[Vec<ArrayRef>]) -> Result<Vec<ArrayRef>, ArrowError> {
    let first = pieces.first().ok_or_else(|| ArrowError::InvalidArgumentError("no rows".to_owned()))?;
    let pieces_of = |column: usize| pieces.iter().map(|piece| piece[column].as_ref()).collect::<Vec<_>>();
    (0..first.len()).map(|column| arrow_select::concat::concat(&pieces_of(column))).collect()
}
