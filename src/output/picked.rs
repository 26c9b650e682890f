//! design.csv and design.parquet: the picked rows with all their original columns.

use std::error::Error;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::file::properties::WriterProperties;

use super::cells::{escape_formula, texts};
use super::staging::Staging;
use crate::runtime::budget::Budget;
use crate::runtime::error::Result;
use crate::search::design::Design;
use crate::source::Source;

const CSV: &str = "design.csv";
const PARQUET: &str = "design.parquet";
/// The columns that come before the input's.
pub const OWN_COLUMNS: [&str; 4] = ["dopt_row", "dopt_count", "dopt_shard", "dopt_shard_row"];
const ROW_GROUP_BYTES: usize = 8 << 20;
const LISTED_ROWS: usize = 200;

/// The first picked rows as text, for the page.
pub struct Listing {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

struct Writers {
    schema: Arc<Schema>,
    csv: BufWriter<File>,
    parquet: ArrowWriter<BufWriter<File>>,
    listing: Listing,
}

/// Writes both files. `observe` sees the rows as they are fetched.
pub fn write(
    design: &Design,
    source: &Source,
    staging: &mut Staging<'_>,
    budget: &Budget,
    mut observe: impl FnMut(&RecordBatch),
) -> Result<Listing> {
    let (schema, csv, parquet) = (schema(&source.schema()), staging.create(CSV)?, staging.create(PARQUET)?);
    let fault = |cause: Box<dyn Error + Send + Sync>| staging.fault("design.*", cause);
    let (mut writers, mut done) = (Writers::new(schema, csv, parquet).map_err(fault)?, 0);
    source.fetch(&design.rows.ids, budget, &mut |fetched| {
        let (ids, counts) =
            (&design.rows.ids[done..][..fetched.num_rows()], &design.counts[done..][..fetched.num_rows()]);
        done += ids.len();
        observe(&fetched);
        let places = || ids.iter().map(|&row| source.locate(row));
        let own: [ArrayRef; 4] = [
            Arc::new(ids.iter().map(|&row| row as i64).collect::<Int64Array>()),
            Arc::new(counts.iter().map(|&count| count as i64).collect::<Int64Array>()),
            Arc::new(StringArray::from_iter_values(places().map(|(shard, _)| &source.shards[shard].label))),
            Arc::new(places().map(|(_, row)| row as i64).collect::<Int64Array>()),
        ];
        writers.append([&own, fetched.columns()].concat()).map_err(fault)
    })?;
    staging.close(CSV, writers.csv)?;
    staging.close(PARQUET, writers.parquet.into_inner().map_err(|cause| staging.fault(PARQUET, cause))?)?;
    Ok(writers.listing)
}

/// What an input column is called in the results. One from an earlier design must not hide ours.
pub fn column_name(name: &str) -> String {
    let clashes = OWN_COLUMNS.contains(&name.trim_end_matches('_'));
    if clashes { format!("{name}_") } else { name.to_owned() }
}

/// The text of each cell, column by column.
pub fn cells(columns: &[ArrayRef]) -> Vec<Vec<String>> {
    columns.iter().map(texts).collect()
}

pub fn csv_header(schema: &Schema) -> io::Result<Vec<u8>> {
    let names: Vec<Vec<String>> = schema.fields().iter().map(|field| vec![field.name().clone()]).collect();
    csv_lines(&names)
}

/// The lines of design.csv for `cells`, which come column by column.
pub fn csv_lines(cells: &[Vec<String>]) -> io::Result<Vec<u8>> {
    let mut lines = csv::Writer::from_writer(Vec::new());
    for row in 0..cells.first().map_or(0, Vec::len) {
        lines.write_record(cells.iter().map(|column| escape_formula(column[row].clone())))?;
    }
    lines.into_inner().map_err(|cause| cause.into_error())
}

fn schema(input: &Schema) -> Arc<Schema> {
    let own = OWN_COLUMNS
        .map(|name| Field::new(name, if name == "dopt_shard" { DataType::Utf8 } else { DataType::Int64 }, false));
    let field = |field: &Arc<Field>| {
        let odd = matches!(field.data_type(), DataType::Union(..) | DataType::Interval(_));
        let storable = !odd && ArrowSchemaConverter::new().convert(&Schema::new([field.clone()])).is_ok();
        Field::new(column_name(field.name()), if storable { field.data_type().clone() } else { DataType::Utf8 }, true)
    };
    Arc::new(Schema::new(own.into_iter().chain(input.fields().iter().map(field)).collect::<Vec<_>>()))
}

impl Writers {
    fn new(
        schema: Arc<Schema>,
        mut csv: BufWriter<File>,
        parquet: BufWriter<File>,
    ) -> Result<Self, Box<dyn Error + Send + Sync>> {
        let header = schema.fields().iter().map(|field| field.name().clone()).collect();
        csv.write_all(&csv_header(&schema)?)?;
        let properties = WriterProperties::builder().set_dictionary_enabled(false).build();
        let parquet = ArrowWriter::try_new(parquet, schema.clone(), Some(properties))?;
        Ok(Self { schema, csv, parquet, listing: Listing { header, rows: Vec::new() } })
    }

    fn append(&mut self, mut columns: Vec<ArrayRef>) -> Result<(), Box<dyn Error + Send + Sync>> {
        let cells = cells(&columns);
        for ((column, field), cells) in columns.iter_mut().zip(self.schema.fields()).zip(&cells) {
            if column.data_type() != field.data_type() {
                *column = Arc::new(StringArray::from_iter_values(cells));
            }
        }
        for row in (0..columns[0].len()).take(LISTED_ROWS - self.listing.rows.len()) {
            self.listing.rows.push(cells.iter().map(|column| column[row].clone()).collect());
        }
        self.csv.write_all(&csv_lines(&cells)?)?;
        self.parquet.write(&RecordBatch::try_new(self.schema.clone(), columns)?)?;
        if self.parquet.memory_size() > ROW_GROUP_BYTES {
            self.parquet.flush()?;
        }
        Ok(())
    }
}
