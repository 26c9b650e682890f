//! From an Arrow schema to the kinds of its columns.

use std::fmt::Display;

use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use arrow_schema::{DataType, Field, Metadata, Schema};
use serde::Deserialize;
use serde_json::Value;

use super::vectors::{item_type, spark_value_type};
use crate::io::table::{Categories, Column, Kind, Role, limit_columns, rounding};
use crate::runtime::error::{ErrorKind, Place, Result};

/// How deep lists, structs and maps may nest in a column. Arrow's readers and writers recurse, so
/// there has to be a limit.
const MAX_NESTING: usize = 32;

/// The columns of `schema`.
///
/// A schema does not say how long the lists in a column are. `first_list_len` is therefore asked for
/// the length of the first one, and gives `None` if all are null.
pub fn columns_of(
    file: impl Display,
    schema: &Schema,
    first_list_len: impl Fn(usize) -> Result<Option<usize>>,
) -> Result<Vec<Column>> {
    limit_columns(&file, schema.fields().len())?;
    let pandas = PandasMetadata::of(schema);
    let mut columns = Vec::new();
    for (position, field) in schema.fields().iter().enumerate() {
        let name = field.name();
        if nesting(field.data_type()) > MAX_NESTING {
            return Err(Place::file(file).column(name).error(format!("nests deeper than the limit of {MAX_NESTING}")));
        }
        let is_index = is_unnamed_index(name) || pandas.index_columns.iter().any(|index| index == name.as_str());
        let kind = match kind_of_field(field) {
            kind if is_index => Kind::OnRequest(Role::Index, Box::new(kind)),
            Kind::Vector { rounding, .. } => match first_list_len(position) {
                Ok(Some(len)) => Kind::Vector { len, rounding },
                Ok(None) => Kind::Empty,
                // The fault will show again if the column is read, and must not stop a run that does without it.
                Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Unsuitable) => {
                    Kind::Vector { len: 1, rounding }
                }
                Err(error) => return Err(error),
            },
            kind => kind,
        };
        let holds_single_values = matches!(kind, Kind::Number(_) | Kind::Boolean | Kind::Label(_));
        let categories = categories_of(field, &pandas).filter(|_| holds_single_values);
        columns.push(Column { name: name.clone(), kind, categories });
    }
    Ok(columns)
}

/// What pandas recorded of its data frame.
#[derive(Default, Deserialize)]
#[serde(default)]
struct PandasMetadata {
    index_columns: Vec<Value>,
    columns: Vec<Value>,
}

impl PandasMetadata {
    fn of(schema: &Schema) -> Self {
        let json = schema.metadata().get("pandas");
        let mut metadata: Self = json.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        metadata.columns.retain(|column| column["pandas_type"] == "categorical");
        metadata
    }
}

fn categories_of(field: &Field, pandas: &PandasMetadata) -> Option<Categories> {
    let of_pandas = pandas.columns.iter().find(|column| column["field_name"] == field.name().as_str());
    let has_key = |start: &str| field.metadata().keys().any(|key| key.starts_with(start));
    if of_pandas.is_none() && !matches!(field.data_type(), DataType::Dictionary(..)) {
        None
    } else if has_key("_PL_CATEGORICAL") {
        Some(Categories::Unlisted)
    } else if field.dict_is_ordered() == Some(true)
        || has_key("_PL_ENUM")
        || of_pandas.is_some_and(|column| column["metadata"]["ordered"] == true)
    {
        Some(Categories::Ordered)
    } else {
        Some(Categories::Listed)
    }
}

/// Whether this is what pandas or Dask calls an index that has no name.
fn is_unnamed_index(name: &str) -> bool {
    name.starts_with("__index_level_") || name == "__null_dask_index__"
}

/// What marks `field` as a type that is built on its own. It is empty for a plain type.
pub fn extension_of(field: &Field) -> Metadata {
    let is_extension = |key: &str| [EXTENSION_TYPE_NAME_KEY, EXTENSION_TYPE_METADATA_KEY].contains(&key);
    field
        .metadata()
        .iter()
        .filter(|(key, _)| is_extension(key))
        .map(|(key, value)| (key.clone(), value.clone()))
        .collect()
}

pub fn extension_name(field: &Field) -> &str {
    field.extension_type_name().unwrap_or_default()
}

fn kind_of_field(field: &Field) -> Kind {
    match field.data_type() {
        // Its numbers count days, months or quarters.
        _ if extension_name(field) == super::foreign::PANDAS_PERIOD => Kind::PERIODS,
        DataType::Struct(members) if spark_value_type(members).is_none() && extension_name(field).is_empty() => {
            let column_of = |member: &Field| {
                let kind = match kind_of_field(member) {
                    Kind::Vector { .. } | Kind::Struct(_) => Kind::Nested,
                    kind => kind,
                };
                Column::new(format!("{}.{}", field.name(), member.name()), kind)
            };
            Kind::Struct(members.iter().map(|member| column_of(member)).collect())
        }
        data_type => kind_of(data_type),
    }
}

/// The length of a vector is left at 0.
fn kind_of(data_type: &DataType) -> Kind {
    match data_type {
        DataType::Null => Kind::Empty,
        DataType::Boolean => Kind::Boolean,
        DataType::Float16 => Kind::Number(rounding::HALF),
        DataType::Float32 => Kind::Number(rounding::SINGLE),
        _ if data_type.is_integer() => Kind::Number(rounding::EXACT),
        _ if data_type.is_numeric() => Kind::Number(rounding::DOUBLE),
        DataType::Duration(_) | DataType::Interval(_) => Kind::PERIODS,
        _ if data_type.is_temporal() => Kind::DATES,
        DataType::Dictionary(_, values) => kind_of_encoded(values),
        DataType::RunEndEncoded(_, values) => kind_of_encoded(values.data_type()),
        DataType::Struct(members) => spark_value_type(members).map_or(Kind::Nested, kind_of_vectors),
        _ if data_type.is_nested() => item_type(data_type).map_or(Kind::Nested, kind_of_vectors),
        _ if data_type.is_binary() => Kind::Label("bytes"),
        _ => Kind::TEXT,
    }
}

fn kind_of_encoded(values: &DataType) -> Kind {
    if values.is_nested() { Kind::Nested } else { kind_of(values) }
}

fn kind_of_vectors(item: &DataType) -> Kind {
    match kind_of(item) {
        Kind::Number(rounding) => Kind::Vector { len: 0, rounding },
        Kind::Boolean => Kind::Vector { len: 0, rounding: rounding::EXACT },
        _ => Kind::Nested,
    }
}

/// How many lists, structs and maps lie within one another in `data_type`.
fn nesting(data_type: &DataType) -> usize {
    match data_type {
        DataType::Map(entries, _) => 1 + nesting(entries.data_type()),
        DataType::Struct(fields) => 1 + fields.iter().map(|field| nesting(field.data_type())).max().unwrap_or(0),
        _ => item_type(data_type).map_or(0, |item| 1 + nesting(item)),
    }
}
