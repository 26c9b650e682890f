//! R's columns as Arrow's, and back. Numbers are read where they lie.

use std::ptr::NonNull;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, BooleanArray, Date32Array, Float64Array, Int32Array, Int32DictionaryArray, Int64Array,
    LargeStringArray, RecordBatch, StringArray, TimestampMicrosecondArray,
};
use arrow_buffer::{ArrowNativeType, BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use arrow_cast::cast;
use arrow_schema::{ArrowError, DataType, Field, Schema, TimeUnit};
use savvy::{NotAvailableValue, TypedSexp};
use serde_json::json;

use super::objects::{Fields, Object};
use crate::io::adapter::unreadable;
use crate::io::cells;
use crate::runtime::error::Result;

const MICROSECONDS: f64 = 1e6;

/// `columns` are as `R/tables.R` describes them. The batch must not be read after the call from R has ended.
pub fn batch_of(columns: &Fields, name: &str) -> Result<RecordBatch> {
    let of_column = |(name, column): (String, Fields)| {
        let array = array_of(&column)?;
        Ok((Field::new(name, array.data_type().clone(), true).with_dict_is_ordered(column.has("is_ordered")), array))
    };
    let batch = columns.lists().map(of_column).collect::<Result<(Vec<Field>, Vec<ArrayRef>), ArrowError>>();
    let batch = batch.and_then(|(fields, arrays)| RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays));
    batch.map_err(|cause| unreadable(name, cause))
}

fn array_of(column: &Fields) -> Result<ArrayRef, ArrowError> {
    // The values of a matrix are those of all its columns.
    let &[start, end] = &column.doubles("range")[..] else {
        return Err(ArrowError::InvalidArgumentError("a column has no length".to_owned()));
    };
    let range = start as usize..end as usize;
    let kind = column.texts("kind").concat();
    Ok(match (column.get("values"), kind.as_str()) {
        (Some(TypedSexp::Real(values)), "time") => {
            let as_micros = |seconds: &f64| seconds.is_finite().then(|| (seconds * MICROSECONDS).round() as i64);
            let times: TimestampMicrosecondArray = values.as_slice()[range].iter().map(as_micros).collect();
            Arc::new(times.with_timezone(column.texts("zone").concat()))
        }
        (Some(TypedSexp::Real(values)), "integer64") => {
            let (values, nulls) = borrowed(bytemuck::cast_slice(&values.as_slice()[range]), |x: i64| x != i64::MIN);
            Arc::new(Int64Array::new(values, nulls))
        }
        (Some(TypedSexp::Real(values)), _) => {
            let (values, nulls) = borrowed(&values.as_slice()[range], |x| !x.is_nan());
            Arc::new(Float64Array::new(values, nulls))
        }
        (Some(TypedSexp::Integer(codes)), "factor") => {
            let keys = codes.as_slice()[range].iter().map(|&code| (!code.is_na()).then(|| code - 1)).collect();
            Arc::new(Int32DictionaryArray::try_new(keys, Arc::new(StringArray::from(column.texts("levels"))))?)
        }
        (Some(TypedSexp::Integer(values)), _) => {
            let (values, nulls) = borrowed(&values.as_slice()[range], |x| !x.is_na());
            match kind.as_str() {
                "date" => Arc::new(Date32Array::new(values, nulls)),
                _ => Arc::new(Int32Array::new(values, nulls)),
            }
        }
        (Some(TypedSexp::Logical(truths)), _) => Arc::new(
            truths.as_slice_raw()[range].iter().map(|&x| (!x.is_na()).then_some(x != 0)).collect::<BooleanArray>(),
        ),
        (Some(TypedSexp::String(texts)), _) => {
            let texts = texts.iter().take(range.end).skip(range.start);
            Arc::new(texts.map(|text| (!text.is_na()).then_some(text)).collect::<LargeStringArray>())
        }
        _ => return Err(ArrowError::InvalidArgumentError("a column is no vector of numbers or text".to_owned())),
    })
}

fn borrowed<T: ArrowNativeType>(values: &[T], is_known: impl Fn(T) -> bool) -> (ScalarBuffer<T>, Option<NullBuffer>) {
    // SAFETY: R never moves a vector, and copies one that is referred to before it changes it. `run_job` in `R/job.R`
    // refers to this one until it has dropped the `Running`, which waits for the job's thread.
    let buffer =
        unsafe { Buffer::from_custom_allocation(NonNull::from(values).cast(), size_of_val(values), Arc::new(())) };
    let nulls = NullBuffer::new(BooleanBuffer::collect_bool(values.len(), |at| is_known(values[at])));
    (buffer.into(), Some(nulls).filter(|nulls| nulls.null_count() > 0))
}

/// Each column of `batch` as its `values` and their `kind`. What R has no type for comes as text.
pub fn columns_of(batch: &RecordBatch) -> Result<Object, ArrowError> {
    let columns = batch.schema_ref().fields().iter().zip(batch.columns());
    let columns = columns.map(|(field, array)| Ok((field.name().clone(), column_of(field, array)?)));
    Ok(Object::Record(columns.collect::<Result<_, ArrowError>>()?))
}

fn column_of(field: &Field, array: &ArrayRef) -> Result<Object, ArrowError> {
    let doubles = |array: &dyn Array| {
        cast(array, &DataType::Float64).map(|own| Object::Doubles(own.as_primitive::<Float64Type>().iter().collect()))
    };
    let is_exact = |own: ArrayRef| {
        let are_small = own.as_primitive::<Int64Type>().iter().flatten().all(|x| x.unsigned_abs() <= 1 << 53);
        are_small && own.null_count() == array.null_count()
    };
    let (kind, values, zone) = match array.data_type() {
        DataType::Boolean => ("plain", Object::Truths(array.as_boolean().iter().collect()), None),
        DataType::Date32 | DataType::Date64 => {
            ("date", doubles(&cast(&cast(array, &DataType::Date32)?, &DataType::Int32)?)?, None)
        }
        DataType::Timestamp(_, zone) => {
            let micros = cast(array, &DataType::Timestamp(TimeUnit::Microsecond, zone.clone()))?;
            ("time", doubles(&cast(&micros, &DataType::Int64)?)?, zone.as_deref())
        }
        own if own.is_numeric() && (!own.is_integer() || is_exact(cast(array, &DataType::Int64)?)) => {
            ("plain", doubles(array)?, None)
        }
        _ => {
            let nulls = array.logical_nulls();
            let is_known = |row: usize| nulls.as_ref().is_none_or(|own| own.is_valid(row));
            let texts = cells::texts(field, array).into_iter().enumerate();
            ("plain", Object::Texts(texts.map(|(row, text)| is_known(row).then_some(text)).collect()), None)
        }
    };
    Ok(Object::record([("kind", json!(kind).into()), ("values", values), ("zone", json!(zone).into())]))
}
