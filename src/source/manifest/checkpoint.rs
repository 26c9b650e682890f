//! Reads the actions of a Delta checkpoint that is in Parquet. Each row becomes the JSON that a commit would have.

use std::path::Path;

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, Int64Type};
use arrow_schema::DataType;
use serde_json::{Map, Value};

use super::delta_log::Action;
use crate::runtime::budget::Budget;
use crate::runtime::error::Result;
use crate::runtime::settings::Io;
use crate::source::file::{Meter, ShardFile};
use crate::source::parquet;

const ACTIONS: [&str; 4] = ["add", "metaData", "protocol", "sidecar"];
/// Each row has the statistics of a file, which may take kilobytes.
const ROWS_AT_A_TIME: usize = 4096;

pub fn read(path: &Path, budget: &Budget, apply: &mut dyn FnMut(Action)) -> Result<()> {
    let file = ShardFile::open(path, Io::Read, &Meter::default())?;
    let opened = parquet::open(file.clone(), budget, 1)?;
    let columns: Vec<usize> =
        (0..opened.columns.len()).filter(|&at| ACTIONS.contains(&opened.columns[at].name.as_str())).collect();
    if columns.is_empty() {
        return Err(file.damaged("it holds no action"));
    }
    let rows = opened.table.cuts().last().copied().unwrap_or(0);
    for first in (0..rows).step_by(ROWS_AT_A_TIME) {
        let wanted: Vec<u64> = (first..rows).take(ROWS_AT_A_TIME).collect();
        let actions = arrow_array::StructArray::from(opened.table.fetch_columns(&wanted, &columns)?);
        for row in 0..actions.len() {
            apply(serde_json::from_value(json_of(&actions, row)).map_err(|cause| file.damaged(cause))?);
        }
    }
    Ok(())
}

/// A value of a type that no action needs is null.
fn json_of(array: &dyn Array, row: usize) -> Value {
    if array.is_null(row) {
        return Value::Null;
    }
    let elements = |list: &dyn Array| (0..list.len()).map(|at| json_of(list, at)).collect::<Vec<Value>>();
    match array.data_type() {
        DataType::Utf8 => array.as_string::<i32>().value(row).into(),
        DataType::LargeUtf8 => array.as_string::<i64>().value(row).into(),
        DataType::Utf8View => array.as_string_view().value(row).into(),
        DataType::Int32 => array.as_primitive::<Int32Type>().value(row).into(),
        DataType::Int64 => array.as_primitive::<Int64Type>().value(row).into(),
        DataType::List(_) => elements(&array.as_list::<i32>().value(row)).into(),
        DataType::LargeList(_) => elements(&array.as_list::<i64>().value(row)).into(),
        DataType::Map(..) => {
            let entries = array.as_map().value(row);
            let keys = elements(entries.column(0)).into_iter().map(|key| key.as_str().unwrap_or_default().to_owned());
            keys.zip(elements(entries.column(1))).collect::<Map<String, Value>>().into()
        }
        DataType::Struct(fields) => {
            let members =
                fields.iter().zip(array.as_struct().columns()).filter(|(field, _)| !field.name().starts_with("stats"));
            members
                .map(|(field, member)| (field.name().clone(), json_of(member, row)))
                .collect::<Map<String, Value>>()
                .into()
        }
        _ => Value::Null,
    }
}
