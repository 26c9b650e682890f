//! Every original column of chosen rows, under one schema for all shards.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, RecordBatch, StringArray, new_null_array};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};

use super::{Shard, Source, arrays};
use crate::runtime::budget::Budget;
use crate::runtime::error::{Error, Result};
use crate::runtime::pool;

/// About the size of a piece.
const PIECE_BYTES: u64 = 1 << 20;
/// No piece spans more rows than this, so that a few scattered rows still keep threads busy.
const SPAN_ROWS: u64 = 1 << 20;

impl Source {
    /// Calls `sink` with every column of `rows`, which ascend, in order and in pieces of bounded size.
    ///
    /// The schema is the union of the shards' columns as first seen, all nullable. A column whose
    /// type differs between shards becomes numbers if all are numbers, and otherwise text.
    pub fn fetch(&self, rows: &[u64], budget: &Budget, sink: &mut dyn FnMut(RecordBatch) -> Result<()>) -> Result<()> {
        if let Some(row) = rows.last().filter(|&&row| row >= self.rows()) {
            return Err(Error::input(&self.name, format!("has no row {row}")));
        }
        let schema = self.schema();
        let (mut pieces, mut each) = (Vec::new(), 0);
        let place = |row: u64| (self.locate(row).0, row / SPAN_ROWS);
        for run in rows.chunk_by(|&a, &b| place(a) == place(b)) {
            let shard = &self.shards[self.locate(run[0]).0];
            let row_bytes = shard.table.row_bytes().max(8 * schema.fields().len() as u64).max(1);
            let len = (PIECE_BYTES / row_bytes).clamp(1, run.len() as u64);
            // A piece is copied as it is gathered and joined, and some wait for their turn.
            each = shard
                .table
                .fetch_bytes()
                .saturating_add((pool::DEPTH as u64 + 3).saturating_mul(len * row_bytes))
                .max(each);
            pieces.extend(run.chunks(len as usize).map(|piece| (shard, piece)));
        }
        let threads = budget.threads_for("fetching the picked rows", 0, each)?;
        let fetch = |(): &mut (), (shard, piece): (&Shard, &[u64])| {
            let fetched = shard.table.fetch(&piece.iter().map(|row| row - shard.first_row).collect::<Vec<_>>())?;
            conform(&fetched, shard, &schema)
                .map_err(|cause| Error::input(&shard.name, format!("cannot be read: {cause}")))
        };
        pool::ordered(threads, pieces.into_iter(), || (), fetch, sink)
    }

    /// The schema of what [`Source::fetch`] gives. Shards without rows have no say in it.
    pub fn schema(&self) -> SchemaRef {
        let (mut fields, mut places) = (Vec::<(&str, DataType)>::new(), HashMap::new());
        for shard in self.shards.iter().filter(|shard| shard.rows > 0) {
            for (column, data) in shard.columns.iter().zip(shard.table.types()) {
                let place = *places.entry(&column.name).or_insert(fields.len());
                match fields.get_mut(place) {
                    Some((_, known)) => *known = unify(known, &data),
                    None => fields.push((&column.name, data)),
                }
            }
        }
        Arc::new(Schema::new(fields.into_iter().map(|(name, data)| Field::new(name, data, true)).collect::<Vec<_>>()))
    }
}

fn unify(a: &DataType, b: &DataType) -> DataType {
    use DataType as T;
    let number = |data: &DataType| data.is_numeric() || *data == T::Boolean;
    let vector = |data: &DataType| matches!(data, T::List(item) | T::LargeList(item) | T::FixedSizeList(item, _) if number(item.data_type()));
    match (a, b) {
        _ if a == b => a.clone(),
        (T::Null, other) | (other, T::Null) => other.clone(),
        // Doubles would round long identifiers.
        _ if [a, b].iter().all(|data| data.is_integer() && **data != T::UInt64) => T::Int64,
        _ if number(a) && number(b) => T::Float64,
        _ if vector(a) && vector(b) => T::new_list(T::Float64, true),
        _ => T::Utf8,
    }
}

/// `fetched`, which has the columns of `shard`, with those of `schema`.
fn conform(fetched: &RecordBatch, shard: &Shard, schema: &SchemaRef) -> Result<RecordBatch, ArrowError> {
    let own: HashMap<&String, &ArrayRef> =
        shard.columns.iter().map(|column| &column.name).zip(fetched.columns()).collect();
    let column = |field: &Arc<Field>| match (own.get(field.name()), field.data_type()) {
        (Some(&array), data) if array.data_type() == data => Ok(array.clone()),
        (Some(array), DataType::Utf8) => as_text(&arrays::readable(array)),
        (Some(array), data) => arrow_cast::cast(array, data),
        (None, data) => Ok(new_null_array(data, fetched.num_rows())),
    };
    RecordBatch::try_new(schema.clone(), schema.fields().iter().map(column).collect::<Result<_, _>>()?)
}

/// A cast cannot make text of structs and maps, but the formatter can.
fn as_text(array: &dyn Array) -> Result<ArrayRef, ArrowError> {
    let (formatter, nulls) = (ArrayFormatter::try_new(array, &FormatOptions::new())?, array.logical_nulls());
    let text = |row: usize| {
        nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| formatter.value(row).try_to_string()).transpose()
    };
    Ok(Arc::new((0..array.len()).map(text).collect::<Result<StringArray, _>>()?))
}
