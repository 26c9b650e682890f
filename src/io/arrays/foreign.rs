//! Types that other libraries write and Arrow's own reader does not know.

use std::sync::Arc;

use arrow_ipc::Type;
use arrow_schema::{DECIMAL128_MAX_PRECISION, DataType, Field, Metadata, Schema};

use crate::io::file::{Unsupported, quietly};
use crate::runtime::error::Cause;

/// The names of extension types. The last is our own, for intervals that came from Parquet and can go back there.
pub const PANDAS_PERIOD: &str = "pandas.period";
pub const UUID: &str = "arrow.uuid";
pub const PARQUET_INTERVAL: &str = "dopt.parquet_interval";

/// A signed integer of 128 bits has the layout of this decimal.
pub const LONG_INTEGER: DataType = DataType::Decimal128(DECIMAL128_MAX_PRECISION, 0);
const LONG_INTEGER_BITS: i32 = 128;

/// The schema that `stored` describes. The integers of 128 bits that polars writes become decimals, or else bytes.
pub fn schema_of(stored: arrow_ipc::Schema<'_>) -> Result<Schema, Cause> {
    let refusal = match arrow_ipc::convert::try_fb_to_schema(stored) {
        Ok(schema) => return Ok(schema),
        Err(refusal) => refusal,
    };
    let stored_fields = || stored.fields().into_iter().flatten();
    if !stored_fields().any(has_long_integers) {
        return Err(refusal.into());
    }
    let fields = stored_fields().map(field_of).collect::<Result<Vec<Field>, Cause>>()?;
    let pairs = stored.custom_metadata().into_iter().flatten();
    let metadata: Metadata =
        pairs.filter_map(|pair| Some((pair.key()?.to_owned(), pair.value()?.to_owned()))).collect();
    Ok(Schema::new_with_metadata(fields, metadata))
}

fn has_long_integers(field: arrow_ipc::Field<'_>) -> bool {
    field.type_as_int().is_some_and(|integer| integer.bitWidth() == LONG_INTEGER_BITS)
        || field.children().into_iter().flatten().any(has_long_integers)
}

fn field_of(stored: arrow_ipc::Field<'_>) -> Result<Field, Cause> {
    let name = stored.name().unwrap_or_default();
    let unknown = || Unsupported(format!("has a type that cannot be read here, in its column {name:?}")).into();
    if !has_long_integers(stored) {
        return quietly(|| Field::from(stored)).ok_or_else(unknown);
    }
    let children: Vec<Field> = stored.children().into_iter().flatten().map(field_of).collect::<Result<_, Cause>>()?;
    let item = children.first().cloned().map(Arc::new);
    let data_type = match (stored.type_type(), item) {
        _ if stored.dictionary().is_some() => None,
        (Type::Int, _) if stored.type_as_int().is_some_and(|integer| integer.is_signed()) => Some(LONG_INTEGER),
        (Type::Int, _) => Some(DataType::FixedSizeBinary(LONG_INTEGER_BITS / 8)),
        (Type::List, Some(item)) => Some(DataType::List(item)),
        (Type::LargeList, Some(item)) => Some(DataType::LargeList(item)),
        (Type::FixedSizeList, Some(item)) => {
            stored.type_as_fixed_size_list().map(|list| DataType::FixedSizeList(item, list.listSize()))
        }
        (Type::Struct_, _) => Some(DataType::Struct(children.into())),
        _ => None,
    };
    Ok(Field::new(name, data_type.ok_or_else(unknown)?, stored.nullable()))
}
