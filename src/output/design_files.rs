//! design.csv, design.parquet and new.csv, which are written together a piece at a time.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

use super::staging::Staging;
use crate::row_list::cells::{escape_formula, texts};
use crate::runtime::error::{Cause, Error, Result};
use crate::runtime::setting::OUTPUT;

pub const CSV: &str = "design.csv";
pub const PARQUET: &str = "design.parquet";
pub const NEW_CSV: &str = "new.csv";
/// A row group is written once it takes this much memory.
pub const ROW_GROUP_BYTES: usize = 8 << 20;
const LISTED_ROWS: usize = 200;
/// Where `dopt_row` and `dopt_count` are among the columns.
const ROW_COLUMN: usize = 0;
const COUNT_COLUMN: usize = 1;

/// Some of the picked rows as text, for the page.
pub struct Listing {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

pub struct DesignFiles<'a> {
    /// The columns as Parquet can store them.
    schema: SchemaRef,
    csv: BufWriter<File>,
    parquet: ParquetWriter,
    new_rows: Option<NewRows<'a>>,
    listing: Listing,
    /// The place in the listing of each row that has one.
    places: HashMap<u64, usize>,
    /// What an error calls the files.
    name: PathBuf,
}

/// The lines of design.csv that were not forced. A forced row that is picked again has a line for the further picks.
struct NewRows<'a> {
    csv: BufWriter<File>,
    /// Ascending, with repeats.
    included: &'a [u64],
}

impl<'a> DesignFiles<'a> {
    /// With `included` rows there is a new.csv. The first rows of `to_list` make the listing, in that order.
    pub fn create(
        schema: &Schema,
        included: Option<&'a [u64]>,
        to_list: &[u64],
        staging: &mut Staging<'_>,
    ) -> Result<Self> {
        let schema = Arc::new(Schema::new(schema.fields().iter().map(storable).collect::<Vec<Field>>()));
        let mut create_csv = |name: &str| {
            let mut csv = staging.create(name)?;
            csv_header(&schema)
                .and_then(|header| csv.write_all(&header))
                .map_err(|cause| staging.fault(name, cause))?;
            Ok(csv)
        };
        let csv = create_csv(CSV)?;
        let new_rows = included.map(|included| create_csv(NEW_CSV).map(|csv| NewRows { csv, included })).transpose()?;
        let parquet = ParquetWriter::new(staging.create(PARQUET)?, schema.clone());
        let parquet = parquet.map_err(|cause| staging.fault(PARQUET, cause))?;

        let places: HashMap<u64, usize> = to_list.iter().copied().zip(0..LISTED_ROWS).collect();
        let header = schema.fields().iter().map(|field| field.name().clone()).collect();
        let listing = Listing { header, rows: vec![Vec::new(); places.len()] };
        Ok(Self { schema, csv, parquet, new_rows, listing, places, name: staging.path("design.*") })
    }

    pub fn append(&mut self, piece: &RecordBatch) -> Result<()> {
        self.write(piece).map_err(|cause| Error::disk(&self.name, OUTPUT, cause))
    }

    pub fn close(self, staging: &Staging<'_>) -> Result<Listing> {
        staging.close(CSV, self.csv)?;
        if let Some(new_rows) = self.new_rows {
            staging.close(NEW_CSV, new_rows.csv)?;
        }
        staging.close(PARQUET, self.parquet.finish().map_err(|cause| staging.fault(PARQUET, cause))?)?;
        Ok(self.listing)
    }

    fn write(&mut self, piece: &RecordBatch) -> Result<(), Cause> {
        let cells = cells(piece);
        self.csv.write_all(&csv_lines(&cells)?)?;
        let line = |at: usize| cells.iter().map(|column| column[at].clone()).collect::<Vec<String>>();
        let rows = piece.column(ROW_COLUMN).as_primitive::<Int64Type>().values();
        let counts = piece.column(COUNT_COLUMN).as_primitive::<Int64Type>().values();
        let mut new_lines = csv::Writer::from_writer(Vec::new());
        for (at, (&row, &count)) in rows.iter().zip(counts).enumerate() {
            if let Some(&place) = self.places.get(&(row as u64)) {
                self.listing.rows[place] = line(at);
            }
            let new_picks =
                self.new_rows.as_ref().map_or(0, |new_rows| count as usize - new_rows.times_included(row as u64));
            if new_picks > 0 {
                let mut line = line(at);
                line[COUNT_COLUMN] = new_picks.to_string();
                new_lines.write_record(line.into_iter().map(escape_formula))?;
            }
        }
        if let Some(new_rows) = &mut self.new_rows {
            new_rows.csv.write_all(&new_lines.into_inner().map_err(|cause| cause.into_error())?)?;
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

impl NewRows<'_> {
    fn times_included(&self, row: u64) -> usize {
        self.included.partition_point(|&other| other <= row) - self.included.partition_point(|&other| other < row)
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
