//! design.csv and design.parquet, which are written together a piece at a time.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

use super::cells::{escape_formula, texts};
use super::staging::Staging;
use crate::runtime::error::{Cause, Error, Result};
use crate::runtime::setting::OUTPUT;

pub const CSV: &str = "design.csv";
pub const PARQUET: &str = "design.parquet";
/// A row group is written once it takes this much memory.
pub const ROW_GROUP_BYTES: usize = 8 << 20;
const LISTED_ROWS: usize = 200;

/// The first picked rows as text, for the page.
pub struct Listing {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

pub struct DesignFiles {
    /// The columns as Parquet can store them.
    schema: SchemaRef,
    csv: BufWriter<File>,
    parquet: ParquetWriter,
    listing: Listing,
    /// What an error calls the two files.
    name: PathBuf,
}

impl DesignFiles {
    pub fn create(schema: &Schema, staging: &mut Staging<'_>) -> Result<Self> {
        let schema = Arc::new(Schema::new(schema.fields().iter().map(storable).collect::<Vec<Field>>()));
        let mut csv = staging.create(CSV)?;
        csv_header(&schema).and_then(|header| csv.write_all(&header)).map_err(|cause| staging.fault(CSV, cause))?;
        let parquet = ParquetWriter::new(staging.create(PARQUET)?, schema.clone());
        let parquet = parquet.map_err(|cause| staging.fault(PARQUET, cause))?;
        let header = schema.fields().iter().map(|field| field.name().clone()).collect();
        Ok(Self { schema, csv, parquet, listing: Listing { header, rows: Vec::new() }, name: staging.path("design.*") })
    }

    pub fn append(&mut self, piece: &RecordBatch) -> Result<()> {
        self.write(piece).map_err(|cause| Error::disk(&self.name, OUTPUT, cause))
    }

    pub fn close(self, staging: &Staging<'_>) -> Result<Listing> {
        staging.close(CSV, self.csv)?;
        staging.close(PARQUET, self.parquet.finish().map_err(|cause| staging.fault(PARQUET, cause))?)?;
        Ok(self.listing)
    }

    fn write(&mut self, piece: &RecordBatch) -> Result<(), Cause> {
        let cells = cells(piece);
        self.csv.write_all(&csv_lines(&cells)?)?;
        for row in (0..piece.num_rows()).take(LISTED_ROWS - self.listing.rows.len()) {
            self.listing.rows.push(cells.iter().map(|column| column[row].clone()).collect());
        }
        let mut columns = piece.columns().to_vec();
        for ((column, field), cells) in columns.iter_mut().zip(self.schema.fields()).zip(&cells) {
            if column.data_type() != field.data_type() {
                *column = Arc::new(StringArray::from_iter_values(cells));
            }
        }
        Ok(self.parquet.append(columns)?)
    }
}

/// `field`, or text in its place if Parquet cannot hold its type.
fn storable(field: &FieldRef) -> Field {
    let is_unsupported = matches!(field.data_type(), DataType::Union(..) | DataType::Interval(_))
        || ArrowSchemaConverter::new().convert(&Schema::new([field.clone()])).is_err();
    let field = field.as_ref().clone();
    if is_unsupported { field.with_data_type(DataType::Utf8) } else { field }
}

/// The text of each cell, column by column.
pub fn cells(batch: &RecordBatch) -> Vec<Vec<String>> {
    batch.columns().iter().map(texts).collect()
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

/// Writes Parquet in bounded memory.
pub struct ParquetWriter {
    writer: ArrowWriter<BufWriter<File>>,
    schema: SchemaRef,
}

impl ParquetWriter {
    pub fn new(out: BufWriter<File>, schema: SchemaRef) -> Result<Self, ParquetError> {
        let properties = WriterProperties::builder().set_dictionary_enabled(false).build();
        Ok(Self { writer: ArrowWriter::try_new(out, schema.clone(), Some(properties))?, schema })
    }

    pub fn append(&mut self, columns: Vec<ArrayRef>) -> Result<(), ParquetError> {
        self.writer.write(&RecordBatch::try_new(self.schema.clone(), columns)?)?;
        if self.writer.memory_size() > ROW_GROUP_BYTES {
            self.writer.flush()?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<BufWriter<File>, ParquetError> {
        self.writer.into_inner()
    }
}
