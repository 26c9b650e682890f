//! Arrow arrays as columns: what kind each is, and how its values reach a batch.

use std::fmt::{Display, Write};

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, RecordBatch, UInt64Array};
use arrow_cast::cast;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{ArrowError, DataType, Schema};

use super::batch::{BATCH_ROWS, Batch};
use super::table::{Coder, Column, Kind, Pick, Sink, limit_columns, rounding};
use crate::runtime::error::{Error, Place, Result};

/// How deep lists, structs and maps may nest in a column.
const MAX_NESTING: usize = 32;

fn kind_of(data: &DataType) -> Kind {
    use DataType as T;
    match data {
        T::Null => Kind::Empty,
        T::Boolean => Kind::Boolean,
        T::Float16 => Kind::Number(rounding::HALF),
        T::Float32 => Kind::Number(rounding::SINGLE),
        _ if data.is_integer() => Kind::Number(rounding::EXACT),
        _ if data.is_numeric() => Kind::Number(rounding::DOUBLE),
        _ if data.is_temporal() => Kind::Label("dates or times"),
        T::Dictionary(_, values) => kind_of(values),
        T::RunEndEncoded(_, values) => kind_of(values.data_type()),
        T::List(item) | T::LargeList(item) | T::FixedSizeList(item, _) => match kind_of(item.data_type()) {
            Kind::Number(rounding) => Kind::Vector { len: 0, rounding },
            Kind::Boolean => Kind::Vector { len: 0, rounding: rounding::EXACT },
            _ => Kind::Nested,
        },
        _ if data.is_nested() => Kind::Nested,
        _ => Kind::Label("text"),
    }
}

fn nesting(data: &DataType) -> usize {
    use DataType as T;
    match data {
        T::List(item) | T::LargeList(item) | T::FixedSizeList(item, _) | T::Map(item, _) => {
            1 + nesting(item.data_type())
        }
        T::Struct(fields) => 1 + fields.iter().map(|field| nesting(field.data_type())).max().unwrap_or(0),
        _ => 0,
    }
}

/// The columns of `schema`. `first_len` finds the length of the first list in a column.
pub fn columns_of(
    file: impl Display,
    schema: &Schema,
    first_len: impl Fn(usize) -> Result<Option<usize>>,
) -> Result<Vec<Column>> {
    limit_columns(&file, schema.fields().len())?;
    let pandas: serde_json::Value =
        schema.metadata().get("pandas").and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    let is_index = |name: &str| {
        name.starts_with("__index_level_")
            || name == "__null_dask_index__"
            || pandas["index_columns"].as_array().is_some_and(|names| names.iter().any(|index| index == name))
    };
    let mut columns = Vec::new();
    for (j, field) in schema.fields().iter().enumerate() {
        if nesting(field.data_type()) > MAX_NESTING {
            return Err(Place::file(file)
                .column(field.name())
                .error(format!("nests deeper than the limit of {MAX_NESTING}")));
        }
        let kind = match kind_of(field.data_type()) {
            kind if is_index(field.name()) => Kind::Index(Box::new(kind)),
            Kind::Vector { rounding, .. } => first_len(j)?.map_or(Kind::Empty, |len| Kind::Vector { len, rounding }),
            kind => kind,
        };
        columns.push(Column { name: field.name().clone(), kind });
    }
    Ok(columns)
}

/// Where the list of a row starts, which is where that of the row before ends.
type Offsets<'a> = Box<dyn Fn(usize) -> usize + 'a>;

/// The values and offsets of a list array of any flavour.
fn lists(array: &dyn Array) -> Option<(&ArrayRef, Offsets<'_>)> {
    if let Some(list) = array.as_list_opt::<i32>() {
        Some((list.values(), Box::new(|row| list.value_offsets()[row] as usize)))
    } else if let Some(list) = array.as_list_opt::<i64>() {
        Some((list.values(), Box::new(|row| list.value_offsets()[row] as usize)))
    } else {
        let list = array.as_fixed_size_list_opt()?;
        Some((list.values(), Box::new(|row| row * list.value_length() as usize)))
    }
}

/// The length of the first list in `array` that is not null.
pub fn first_len(array: &dyn Array) -> Option<usize> {
    let (_, offset) = lists(array)?;
    (0..array.len()).find(|&row| array.is_valid(row)).map(|row| offset(row + 1) - offset(row))
}

fn numbers(array: &dyn Array, out: &mut [f64]) -> Result<(), ArrowError> {
    let doubles = cast(array, &DataType::Float64)?;
    let doubles = doubles.as_primitive::<Float64Type>();
    out.copy_from_slice(doubles.values());
    if let Some(nulls) = doubles.nulls() {
        out.iter_mut().zip(nulls).filter(|(_, valid)| !valid).for_each(|(x, _)| *x = f64::NAN);
    }
    Ok(())
}

/// `array` with bytes as text where they are text, which is how older writers store strings.
pub fn readable(array: &ArrayRef) -> ArrayRef {
    let strict = arrow_cast::CastOptions { safe: false, ..Default::default() };
    match array.data_type() {
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView => {
            arrow_cast::cast_with_options(array, &DataType::Utf8, &strict).unwrap_or_else(|_| array.clone())
        }
        _ => array.clone(),
    }
}

fn labels(array: &ArrayRef, coder: Coder<'_>, out: &mut [f64]) -> Result<(), ArrowError> {
    let array = readable(array);
    let (formatter, nulls) = (ArrayFormatter::try_new(&array, &FormatOptions::new())?, array.logical_nulls());
    let mut label = String::new();
    for (row, x) in out.iter_mut().enumerate() {
        label.clear();
        *x = if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            f64::NAN
        } else {
            formatter.value(row).write(&mut label as &mut dyn Write)?;
            coder(&label)
        };
    }
    Ok(())
}

/// Copies Arrow arrays of one shard into batches.
pub struct Filler<'a> {
    pub file: &'a dyn Display,
    pub columns: &'a [Column],
    pub picks: &'a [Pick<'a>],
}

impl Filler<'_> {
    /// The picked columns, ascending and once each: the order in which `arrays` come below.
    pub fn projection(&self) -> Vec<usize> {
        let mut columns: Vec<usize> = self.picks.iter().map(|pick| pick.column).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// Sends `rows` of `arrays`, whose first row has the number `first`, through `batch`.
    pub fn stream(
        &self,
        arrays: &[ArrayRef],
        first: u64,
        rows: std::ops::Range<u64>,
        batch: &mut Batch,
        sink: Sink<'_>,
    ) -> Result<()> {
        for at in rows.clone().step_by(BATCH_ROWS) {
            let len = BATCH_ROWS.min((rows.end - at) as usize);
            batch.begin(first + at, len);
            self.fill(&arrays.iter().map(|array| array.slice(at as usize, len)).collect::<Vec<_>>(), batch)?;
            sink(batch)?;
        }
        Ok(())
    }

    /// Fills the slots of `batch` from `arrays`, which are as long as it.
    pub fn fill(&self, arrays: &[ArrayRef], batch: &mut Batch) -> Result<()> {
        for (column, array) in self.projection().into_iter().zip(arrays) {
            let Column { name, kind } = &self.columns[column];
            let picks = self.picks.iter().filter(|pick| pick.column == column);
            if let Kind::Vector { len, .. } = *kind {
                self.fill_vector(array, name, len, picks, batch)?;
                continue;
            }
            for pick in picks {
                let out = batch.column_mut(pick.slot);
                let filled = match pick.coder {
                    Some(coder) => labels(array, coder, out),
                    None => numbers(array, out),
                };
                filled.map_err(|cause| self.unreadable(name, cause))?;
            }
        }
        Ok(())
    }

    fn fill_vector<'p>(
        &self,
        array: &ArrayRef,
        name: &str,
        len: usize,
        picks: impl Iterator<Item = &'p Pick<'p>>,
        batch: &mut Batch,
    ) -> Result<()> {
        let (values, offset) = lists(array).ok_or_else(|| self.unreadable(name, "it is no list"))?;
        let (first, end) = (offset(0), offset(array.len()));
        let mut starts = Vec::with_capacity(array.len());
        for row in 0..array.len() {
            let found = offset(row + 1) - offset(row);
            if array.is_valid(row) && found != len {
                let place = Place::file(self.file).row(batch.ids[row]).column(name);
                return Err(place.error(format!(
                    "this list has {found} values where the first has {len}; leave a ragged column out with --exclude"
                )));
            }
            starts.push(array.is_valid(row).then(|| offset(row) - first));
        }
        let mut flat = vec![0.0; end - first];
        numbers(&values.slice(first, end - first), &mut flat).map_err(|cause| self.unreadable(name, cause))?;
        for pick in picks {
            let element = pick.element.unwrap_or(0);
            for (x, start) in batch.column_mut(pick.slot).iter_mut().zip(&starts) {
                *x = start.map_or(f64::NAN, |start| flat[start + element]);
            }
        }
        Ok(())
    }

    fn unreadable(&self, column: &str, cause: impl Display) -> Error {
        Place::file(self.file).column(column).error(format!("cannot be read: {cause}"))
    }
}

/// The type that holds the same values without referring to a dictionary or a shared buffer.
fn owned_type(data: &DataType) -> DataType {
    match data {
        DataType::Dictionary(_, values) => owned_type(values),
        DataType::RunEndEncoded(_, values) => owned_type(values.data_type()),
        DataType::Utf8View => DataType::Utf8,
        DataType::BinaryView => DataType::Binary,
        _ => data.clone(),
    }
}

/// The types that [`take`] gives for the columns of `schema`.
pub fn owned_types(schema: &Schema) -> Vec<DataType> {
    schema.fields().iter().map(|field| owned_type(field.data_type())).collect()
}

/// A copy of `rows` of `batch` that shares no buffer with it, so that no window stays mapped.
pub fn take(batch: &RecordBatch, rows: &[u64]) -> Result<RecordBatch, ArrowError> {
    let indices = UInt64Array::from(rows.to_vec());
    let mut columns = Vec::new();
    for (field, array) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        let taken = arrow_select::take::take(array, &indices, None)?;
        let own = cast(&taken, &owned_type(taken.data_type()))?;
        columns.push((field.name().clone(), own, true));
    }
    RecordBatch::try_from_iter_with_nullable(columns)
}

/// `parts`, which share a schema and are at least one, as one batch.
pub fn concat(parts: &[RecordBatch]) -> Result<RecordBatch, ArrowError> {
    let first = parts.first().ok_or_else(|| ArrowError::InvalidArgumentError("no rows".to_owned()))?;
    arrow_select::concat::concat_batches(first.schema_ref(), parts)
}
