//! design.csv, design.parquet and new.csv, which are written together a piece at a time.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

use super::csv_text::{CSV, NEW_CSV, PARQUET, csv_cells, csv_header, csv_lines};
use super::picked::{COUNT_COLUMN, ROW_COLUMN};
use super::staging::Staging;
use super::storable;
use super::to_measure::ToMeasure;
use crate::io::cells::escape_formula;
use crate::io::table::WrittenColumn;
use crate::runtime::error::{Cause, Error, Result};
use crate::runtime::pool;
use crate::runtime::setting::OUTPUT;

/// A row group is written once it takes this much memory.
pub const ROW_GROUP_BYTES: usize = 8 << 20;
/// The rows that one thread turns into text at a time.
const FORMATTED_ROWS: usize = 256;

pub struct DesignFiles<'a> {
    /// The columns as Parquet can store them.
    schema: SchemaRef,
    csv: BufWriter<File>,
    parquet: ParquetWriter,
    new_csv: BufWriter<File>,
    to_measure: &'a ToMeasure<'a>,
    /// What an error calls the files.
    name: PathBuf,
}

impl<'a> DesignFiles<'a> {
    pub fn create(schema: &Schema, to_measure: &'a ToMeasure<'a>, staging: &mut Staging<'_>) -> Result<Self> {
        let schema =
            Arc::new(Schema::new(schema.fields().iter().map(|field| storable::field(field)).collect::<Vec<Field>>()));
        let mut create_csv = |name: &str| {
            let mut csv = staging.create(name)?;
            csv_header(&schema)
                .and_then(|header| csv.write_all(&header))
                .map_err(|cause| staging.fault(name, cause))?;
            Ok(csv)
        };
        let csv = create_csv(CSV)?;
        let new_csv = create_csv(NEW_CSV)?;
        let parquet = ParquetWriter::new(staging.create(PARQUET)?, schema.clone());
        let parquet = parquet.map_err(|cause| staging.fault(PARQUET, cause))?;
        Ok(Self { schema, csv, parquet, new_csv, to_measure, name: staging.path("design.*") })
    }

    /// Up to `threads` turn the piece into text.
    pub fn append(&mut self, piece: &RecordBatch, written: &[WrittenColumn], threads: usize) -> Result<()> {
        let starts = (0..piece.num_rows()).step_by(FORMATTED_ROWS);
        let format = |first: usize| {
            let rows = first..piece.num_rows().min(first + FORMATTED_ROWS);
            let written: Vec<_> = written.iter().map(|cells| cells.get(rows.clone()).unwrap_or_default()).collect();
            Lines::of(&piece.slice(first, rows.len()), &written, self.to_measure).map_err(Error::internal)
        };
        let lines = pool::map(threads, starts, format)?;
        self.write(piece, lines).map_err(|cause| Error::disk(&self.name, OUTPUT, cause))
    }

    pub fn close(self, staging: &Staging<'_>) -> Result<()> {
        staging.close(CSV, self.csv)?;
        staging.close(NEW_CSV, self.new_csv)?;
        staging.close(PARQUET, self.parquet.finish().map_err(|cause| staging.fault(PARQUET, cause))?)
    }

    fn write(&mut self, piece: &RecordBatch, lines: Vec<Lines>) -> Result<(), Cause> {
        for Lines { all, new } in lines {
            self.csv.write_all(&all)?;
            self.new_csv.write_all(&new)?;
        }
        let mut columns = Vec::new();
        for ((column, own), stored) in piece.columns().iter().zip(piece.schema_ref().fields()).zip(self.schema.fields())
        {
            columns.push(storable::convert(column, own, stored.data_type())?);
        }
        Ok(self.parquet.append(columns)?)
    }
}

/// Some rows as text.
struct Lines {
    /// Their part of design.csv, and of new.csv.
    all: Vec<u8>,
    new: Vec<u8>,
}

impl Lines {
    fn of(batch: &RecordBatch, written: &[&[Option<String>]], to_measure: &ToMeasure<'_>) -> io::Result<Self> {
        let mut cells = csv_cells(batch, written);
        let all = csv_lines(&cells, 0..batch.num_rows())?;
        let rows = batch.column(ROW_COLUMN).as_primitive::<Int64Type>().values();
        let counts = batch.column(COUNT_COLUMN).as_primitive::<Int64Type>().values();
        let mut new_rows = Vec::new();
        for (at, (&row, &count)) in rows.iter().zip(counts).enumerate() {
            let new_picks = to_measure.picks(row as u64, count as usize, |column| &cells[column][at]);
            if new_picks > 0 {
                cells[COUNT_COLUMN][at] = new_picks.to_string();
                new_rows.push(at);
            }
        }
        let is_all_new = new_rows.len() == rows.len() && counts.iter().all(|&count| count == 1);
        Ok(Self { new: if is_all_new { all.clone() } else { csv_lines(&cells, new_rows)? }, all })
    }
}

pub fn write_dropped(out: &mut impl Write, lines: &[Vec<String>]) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    for line in lines {
        writer.write_record(line.iter().cloned().map(escape_formula))?;
    }
    writer.flush()
}

/// Writes Parquet in bounded memory.
pub struct ParquetWriter {
    writer: ArrowWriter<BufWriter<File>>,
    schema: SchemaRef,
}

impl ParquetWriter {
    pub fn new(out: BufWriter<File>, schema: SchemaRef) -> Result<Self, ParquetError> {
        let properties = WriterProperties::builder().set_dictionary_enabled(false).build();
        let options = ArrowWriterOptions::new()
            .with_properties(properties)
            .with_parquet_schema(storable::parquet_schema(&schema)?);
        Ok(Self { writer: ArrowWriter::try_new_with_options(out, schema.clone(), options)?, schema })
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
