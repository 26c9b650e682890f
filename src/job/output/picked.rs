//! The picked rows as Arrow: our own columns, then all of the input's, then those that the user has added.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Metadata, Schema, SchemaRef};
use arrow_select::concat::concat_batches;

use super::carried;
use super::selection::Selection;
use crate::io::table::WrittenColumn;
use crate::model::Dataset;
use crate::model::row_list::{AddedColumn, History, OWN_COLUMNS, POPULATION, SHARD, WEIGHT, column_name};
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::memory_cap::MemoryCap;

/// Where `dopt_row` and `dopt_count` are among the columns.
pub const ROW_COLUMN: usize = 0;
pub const COUNT_COLUMN: usize = 1;

pub struct PickedRows<'a> {
    pub schema: SchemaRef,
    /// The columns of the input that must be fetched.
    pub fetched_schema: SchemaRef,
    selection: Selection<'a>,
    data: &'a Dataset,
    history: &'a History,
    /// For each column after our own.
    origins: Vec<Origin<'a>>,
    input_names: Vec<String>,
}

/// Where the values of a column come from.
enum Origin<'a> {
    /// This one of the fetched columns.
    Fetched(usize),
    /// This term of the selection.
    Term(usize),
    /// The included file, where the fetched column is empty or there is none.
    Added(&'a AddedColumn, Option<usize>),
}

impl<'a> PickedRows<'a> {
    /// With `uses_terms`, a column that is a term is taken from the selection. That spares reading it again.
    pub fn new(selection: Selection<'a>, data: &'a Dataset, history: &'a History, uses_terms: bool) -> Self {
        let is_sample = selection.is_sample();
        let own_field = |name: &str| match name {
            SHARD => Some(Field::new(name, DataType::Utf8, false)),
            WEIGHT => is_sample.then(|| Field::new(name, DataType::Float64, false)),
            POPULATION => is_sample.then(|| Field::new(name, DataType::Utf8, true)),
            _ => Some(Field::new(name, DataType::Int64, false)),
        };
        let mut fields: Vec<Field> = OWN_COLUMNS.into_iter().filter_map(own_field).collect();
        let added = &history.added_columns;
        let has_terms = uses_terms && selection.rows.len() == selection.ids.len();

        let input_schema = data.source.schema();
        let mut fetched = Vec::new();
        let mut origins = Vec::new();
        for field in input_schema.fields() {
            let mut data_type = field.data_type().clone();
            let is_float = matches!(data_type, DataType::Float32 | DataType::Float64);
            let term = if has_terms && is_float { data.plan.term_of_column(field.name()) } else { None };
            origins.push(match (term, added.iter().find(|column| column.name == *field.name())) {
                (Some(term), _) => Origin::Term(term),
                (None, None) => Origin::Fetched(fetched.len()),
                (None, Some(column)) => {
                    data_type = carried::data_type(column, &data_type);
                    Origin::Added(column, Some(fetched.len()))
                }
            });
            if term.is_none() {
                fetched.push(field.clone());
            }
            let extension =
                if data_type == *field.data_type() { field.metadata().clone() } else { Metadata::default() };
            fields.push(Field::new(column_name(field.name(), is_sample), data_type, true).with_metadata(extension));
        }
        for column in added.iter().filter(|column| input_schema.column_with_name(&column.name).is_none()) {
            fields.push(Field::new(&column.name, carried::data_type(column, &DataType::Null), true));
            origins.push(Origin::Added(column, None));
        }
        Self {
            schema: Arc::new(Schema::new(fields)),
            fetched_schema: Arc::new(Schema::new(fetched)),
            selection,
            data,
            history,
            origins,
            input_names: input_schema.fields().iter().map(|field| field.name().clone()).collect(),
        }
    }

    /// For each column, how the cells of `rows` were written in text files, where that is known.
    pub fn written_cells(&self, rows: &[u64]) -> Result<Vec<WrittenColumn>> {
        let mut by_name = self.data.source.written_cells(rows)?;
        let mut columns = vec![Vec::new(); self.schema.fields().len() - self.origins.len()];
        for (origin, name) in self.origins.iter().zip(&self.input_names) {
            columns.push(
                by_name.remove(name.as_str()).filter(|_| !matches!(origin, Origin::Added(..))).unwrap_or_default(),
            );
        }
        columns.resize(self.schema.fields().len(), Vec::new());
        Ok(columns)
    }

    /// The whole of the rows that were `fetched`, which are those of the selection from the `first`-th on.
    pub fn assemble(&self, fetched: &RecordBatch, first: usize) -> Result<RecordBatch> {
        let positions = first..first + fetched.num_rows();
        let ids = &self.selection.ids[positions.clone()];
        let source = &self.data.source;
        let (shards, shard_rows): (Vec<usize>, Vec<u64>) = ids.iter().map(|&row| source.locate(row)).unzip();
        let mut columns: Vec<ArrayRef> = vec![
            Arc::new(Int64Array::from_iter_values(ids.iter().map(|&row| row as i64))),
            Arc::new(Int64Array::from_iter_values(positions.clone().map(|at| self.selection.count(at) as i64))),
            Arc::new(StringArray::from_iter_values(shards.iter().map(|&shard| &source.shards[shard].label))),
            Arc::new(Int64Array::from_iter_values(shard_rows.iter().map(|&row| row as i64))),
        ];
        if let Some(weights) = self.selection.weights {
            columns.push(Arc::new(Float64Array::from(weights[positions.clone()].to_vec())));
        }
        columns.push(Arc::new(Int64Array::from_iter_values(ids.iter().map(|&row| self.history.round_of(row).into()))));
        if let Some(population) = self.selection.population {
            columns.push(Arc::new(positions.clone().map(|at| population.cell(at)).collect::<StringArray>()));
        }
        for origin in &self.origins {
            let data_type = self.schema.field(columns.len()).data_type();
            columns.push(match *origin {
                Origin::Fetched(at) => fetched.column(at).clone(),
                Origin::Added(column, at) => {
                    let in_input = at.map(|at| (self.fetched_schema.field(at), fetched.column(at)));
                    carried::fill(column, ids, in_input, data_type)
                }
                Origin::Term(term) => floats(positions.clone().map(|at| self.selection.rows.row(at)[term]), data_type),
            });
        }
        RecordBatch::try_new(self.schema.clone(), columns).map_err(Error::internal)
    }
}

fn floats(values: impl Iterator<Item = f64>, data_type: &DataType) -> ArrayRef {
    match data_type {
        DataType::Float32 => Arc::new(Float32Array::from_iter_values(values.map(|value| value as f32))),
        _ => Arc::new(Float64Array::from_iter_values(values)),
    }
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

    pub fn push(&mut self, piece: RecordBatch, memory: &MemoryCap) -> Result<()> {
        self.bytes += piece.get_array_memory_size() as u64;
        self.pieces.push(piece);
        // The pieces are resident already, and joining them takes as much again.
        memory.require("the fetched rows", self.bytes)
    }

    pub fn finish(self) -> Result<RecordBatch> {
        concat_batches(&self.schema, &self.pieces).map_err(|cause| {
            let problem = format!("the fetched rows do not fit in one record batch: {cause}");
            Error::resource(ErrorKind::OutOfMemory, problem).with_source(cause)
        })
    }
}
