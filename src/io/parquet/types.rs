//! Types that the parquet crate cannot give as they are. They are read as plain bytes, and then *recoded*.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Decimal128Array, IntervalMonthDayNanoArray};
use arrow_buffer::IntervalMonthDayNano;
use arrow_schema::extension::EXTENSION_TYPE_NAME_KEY;
use arrow_schema::{DataType, Field, FieldRef, Fields, IntervalUnit};
use parquet::basic::{ConvertedType, Type as PhysicalType};
use parquet::errors::Result;
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};

use crate::io::arrays::foreign::{LONG_INTEGER, PARQUET_INTERVAL};

/// An interval is its months, days and milliseconds, in four bytes each.
pub const INTERVAL_BYTES: i32 = 12;
const NANOS_PER_MILLI: i64 = 1_000_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Recoding {
    /// polars stores an integer of 128 bits as 16 bytes, from the lowest.
    LongInteger,
    /// The crate would drop its months.
    Interval,
}

impl Recoding {
    /// The recoding of a column which the file declares as `stored`, and which the crate reads as `decoded`.
    pub fn of(stored: &Type, hint: &Field, decoded: &Field) -> Option<Self> {
        match decoded.data_type() {
            DataType::FixedSizeBinary(16) if *hint.data_type() == LONG_INTEGER => Some(Self::LongInteger),
            DataType::FixedSizeBinary(INTERVAL_BYTES) if is_interval(stored) => Some(Self::Interval),
            _ => None,
        }
    }

    pub fn field(self, decoded: &Field) -> Field {
        let field = |data_type| Field::new(decoded.name(), data_type, decoded.is_nullable());
        match self {
            Self::LongInteger => field(LONG_INTEGER),
            Self::Interval => field(DataType::Interval(IntervalUnit::MonthDayNano))
                .with_metadata([(EXTENSION_TYPE_NAME_KEY, PARQUET_INTERVAL)]),
        }
    }

    pub fn apply(self, decoded: &ArrayRef) -> ArrayRef {
        let cells = decoded.as_fixed_size_binary().iter();
        match self {
            Self::LongInteger => {
                let wholes = cells.map(|cell| cell?.first_chunk().map(|&bytes| i128::from_le_bytes(bytes)));
                Arc::new(wholes.collect::<Decimal128Array>().with_data_type(LONG_INTEGER))
            }
            Self::Interval => Arc::new(cells.map(|cell| cell.map(interval_of)).collect::<IntervalMonthDayNanoArray>()),
        }
    }
}

fn interval_of(bytes: &[u8]) -> IntervalMonthDayNano {
    let part = |at: usize| u32::from_le_bytes(bytes.as_chunks().0[at]);
    IntervalMonthDayNano::new(part(0) as i32, part(1) as i32, i64::from(part(2)) * NANOS_PER_MILLI)
}

/// The bytes that `interval` was read from.
pub fn interval_bytes(interval: IntervalMonthDayNano) -> Vec<u8> {
    let millis = (interval.nanoseconds / NANOS_PER_MILLI) as u32;
    [interval.months.to_le_bytes(), interval.days.to_le_bytes(), millis.to_le_bytes()].concat()
}

fn is_interval(stored: &Type) -> bool {
    stored.is_primitive() && stored.get_basic_info().converted_type() == ConvertedType::INTERVAL
}

/// `schema` with plain bytes in place of each column of intervals, if it has any.
pub fn without_intervals(schema: &SchemaDescriptor) -> Result<Option<SchemaDescriptor>> {
    let columns = schema.root_schema().get_fields();
    if !columns.iter().any(|column| is_interval(column)) {
        return Ok(None);
    }
    annotate_intervals(schema, ConvertedType::NONE, |at| is_interval(&columns[at])).map(Some)
}

/// `schema`, in which the columns that are `chosen` have the bytes of an interval and this `annotation`.
pub fn annotate_intervals(
    schema: &SchemaDescriptor,
    annotation: ConvertedType,
    chosen: impl Fn(usize) -> bool,
) -> Result<SchemaDescriptor> {
    let mut columns: Vec<TypePtr> = schema.root_schema().get_fields().to_vec();
    for (_, column) in columns.iter_mut().enumerate().filter(|&(at, _)| chosen(at)) {
        let bytes = Type::primitive_type_builder(column.name(), PhysicalType::FIXED_LEN_BYTE_ARRAY)
            .with_length(INTERVAL_BYTES)
            .with_repetition(column.get_basic_info().repetition())
            .with_converted_type(annotation);
        *column = bytes.build()?.into();
    }
    Ok(SchemaDescriptor::new(Type::group_type_builder(schema.name()).with_fields(columns).build()?.into()))
}

/// `data_type` with `map` applied to each type within it that is no list, struct or map.
pub fn map_leaves(data_type: &DataType, map: &dyn Fn(&DataType) -> DataType) -> DataType {
    let inner = |field: &FieldRef| Arc::new(field.as_ref().clone().with_data_type(map_leaves(field.data_type(), map)));
    match data_type {
        DataType::List(item) => DataType::List(inner(item)),
        DataType::LargeList(item) => DataType::LargeList(inner(item)),
        DataType::FixedSizeList(item, len) => DataType::FixedSizeList(inner(item), *len),
        DataType::Map(entries, is_sorted) => DataType::Map(inner(entries), *is_sorted),
        DataType::Struct(members) => DataType::Struct(map_leaves_of(members, map)),
        leaf => map(leaf),
    }
}

pub fn map_leaves_of(fields: &Fields, map: &dyn Fn(&DataType) -> DataType) -> Fields {
    fields.iter().map(|field| field.as_ref().clone().with_data_type(map_leaves(field.data_type(), map))).collect()
}
