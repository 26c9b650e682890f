//! The picked rows as Arrow: our own columns, then all of the input's.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use arrow_select::concat::concat_batches;

use crate::runtime::budget::Budget;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::search::design::Design;
use crate::source::Source;

pub const ROW: &str = "dopt_row";
pub const COUNT: &str = "dopt_count";
pub const SHARD: &str = "dopt_shard";
pub const SHARD_ROW: &str = "dopt_shard_row";
/// The columns that come before the input's.
pub const OWN_COLUMNS: [&str; 4] = [ROW, COUNT, SHARD, SHARD_ROW];

/// What an input column is called in the results. One from an earlier design must not hide ours.
pub fn column_name(name: &str) -> String {
    let clashes = OWN_COLUMNS.contains(&name.trim_end_matches('_'));
    if clashes { format!("{name}_") } else { name.to_owned() }
}

pub fn schema(source: &Source) -> SchemaRef {
    let own_field = |name: &str| Field::new(name, if name == SHARD { DataType::Utf8 } else { DataType::Int64 }, false);
    let mut fields = OWN_COLUMNS.map(own_field).to_vec();
    for field in source.schema().fields() {
        fields.push(Field::new(column_name(field.name()), field.data_type().clone(), true));
    }
    Arc::new(Schema::new(fields))
}

/// `fetched`, which are the design's rows from the `first`-th on, with our columns before theirs.
pub fn with_own_columns(
    fetched: &RecordBatch,
    schema: &SchemaRef,
    design: &Design,
    first: usize,
    source: &Source,
) -> Result<RecordBatch> {
    let ids = &design.rows.ids[first..][..fetched.num_rows()];
    let counts = &design.counts[first..][..fetched.num_rows()];
    let (shards, shard_rows): (Vec<usize>, Vec<u64>) = ids.iter().map(|&row| source.locate(row)).unzip();
    let mut columns: Vec<ArrayRef> = vec![
        Arc::new(Int64Array::from_iter_values(ids.iter().map(|&row| row as i64))),
        Arc::new(Int64Array::from_iter_values(counts.iter().map(|&count| count as i64))),
        Arc::new(StringArray::from_iter_values(shards.iter().map(|&shard| &source.shards[shard].label))),
        Arc::new(Int64Array::from_iter_values(shard_rows.iter().map(|&row| row as i64))),
    ];
    columns.extend_from_slice(fetched.columns());
    RecordBatch::try_new(schema.clone(), columns).map_err(Error::internal)
}

/// Joins pieces of fetched rows into one batch, within the memory cap.
pub struct Collector {
    schema: SchemaRef,
    pieces: Vec<RecordBatch>,
    bytes: u64,
}

impl Collector {
    pub fn new(schema: SchemaRef) -> Self {
        Self { schema, pieces: Vec::new(), bytes: 0 }
    }

    pub fn push(&mut self, piece: RecordBatch, budget: &Budget) -> Result<()> {
        self.bytes += piece.get_array_memory_size() as u64;
        self.pieces.push(piece);
        // The pieces are resident already, and joining them takes as much again.
        budget.require("the fetched rows", self.bytes)
    }

    pub fn finish(self) -> Result<RecordBatch> {
        concat_batches(&self.schema, &self.pieces).map_err(|cause| {
            let problem = format!("the fetched rows do not fit in one record batch: {cause}");
            Error::resource(ErrorKind::OutOfMemory, problem).with_source(cause)
        })
    }
}
