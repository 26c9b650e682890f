//! The form in which each column goes into design.parquet, so that other tools read back what went in.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::IntervalMonthDayNanoType;
use arrow_array::{Array, ArrayRef, FixedSizeBinaryArray, RecordBatch, StringArray, new_null_array};
use arrow_schema::{ArrowError, DataType, Field, Schema, TimeUnit};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::basic::ConvertedType;
use parquet::errors::ParquetError;
use parquet::schema::types::SchemaDescriptor;

use crate::io::arrays::extension_name;
use crate::io::arrays::foreign::PARQUET_INTERVAL;
use crate::io::cells::texts;
use crate::io::file::quietly;
use crate::io::parquet::types::{INTERVAL_BYTES, annotate_intervals, interval_bytes, map_leaves};

/// `field` in a type that Parquet has, or else as text.
pub fn field(field: &Field) -> Field {
    if extension_name(field) == PARQUET_INTERVAL {
        return field.clone().with_data_type(DataType::FixedSizeBinary(INTERVAL_BYTES));
    }
    let data_type = map_leaves(field.data_type(), &with_parquet_unit);
    if data_type.is_numeric() || can_be_written(&data_type) {
        field.clone().with_data_type(data_type)
    } else {
        Field::new(field.name(), DataType::Utf8, field.is_nullable())
    }
}

/// Parquet has no seconds, and counts dates in days. The crate would write the others as plain integers.
fn with_parquet_unit(leaf: &DataType) -> DataType {
    match leaf {
        DataType::Timestamp(TimeUnit::Second, zone) => DataType::Timestamp(TimeUnit::Millisecond, zone.clone()),
        DataType::Time32(TimeUnit::Second) => DataType::Time32(TimeUnit::Millisecond),
        DataType::Date64 => DataType::Date32,
        other => other.clone(),
    }
}

fn can_be_written(data_type: &DataType) -> bool {
    // The crate would panic at a union. Of intervals it would lose a part, or fail at the first that is not null.
    let is_refused = |leaf: &DataType| matches!(leaf, DataType::Union(..) | DataType::Interval(_));
    let without_refused = map_leaves(data_type, &|leaf| if is_refused(leaf) { DataType::Null } else { leaf.clone() });
    let trial = || {
        let batch = RecordBatch::try_from_iter([("trial", new_null_array(data_type, 1))]).ok()?;
        ArrowWriter::try_new(Vec::new(), batch.schema(), None).ok()?.write(&batch).ok()
    };
    without_refused == *data_type && (!data_type.is_nested() || quietly(trial).flatten().is_some())
}

/// Parquet's own schema for fields that [`field`] has given.
pub fn parquet_schema(schema: &Schema) -> Result<SchemaDescriptor, ParquetError> {
    let is_interval = |at: usize| extension_name(schema.field(at)) == PARQUET_INTERVAL;
    annotate_intervals(&ArrowSchemaConverter::new().convert(schema)?, ConvertedType::INTERVAL, is_interval)
}

/// `array`, which is of the field `own`, in the type that [`field`] has given for that.
pub fn convert(array: &ArrayRef, own: &Field, stored_type: &DataType) -> Result<ArrayRef, ArrowError> {
    if array.data_type() == stored_type {
        return Ok(array.clone());
    }
    match (array.as_primitive_opt::<IntervalMonthDayNanoType>(), stored_type) {
        (_, DataType::Utf8) => {
            let nulls = array.logical_nulls();
            let is_value = |row: usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            let cells = texts(own, array).into_iter().enumerate().map(|(row, text)| is_value(row).then_some(text));
            Ok(Arc::new(cells.collect::<StringArray>()))
        }
        (Some(intervals), _) => {
            let cells = intervals.iter().map(|interval| interval.map(interval_bytes));
            Ok(Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(cells, INTERVAL_BYTES)?))
        }
        (None, _) => arrow_cast::cast(array, stored_type),
    }
}
