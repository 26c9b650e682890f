//! The names of the files of rows, and their cells as text.

use std::io;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{FieldRef, Schema};

use crate::io::cells::{as_written, escape_formula};

pub const CSV: &str = "design.csv";
pub const PARQUET: &str = "design.parquet";
pub const NEW_CSV: &str = "new.csv";
pub const DROPPED_CSV: &str = "dropped.csv";

pub fn csv_header(schema: &Schema) -> io::Result<Vec<u8>> {
    let names: Vec<Vec<String>> =
        schema.fields().iter().map(|field| vec![escape_formula(field.name().clone())]).collect();
    csv_lines(&names, [0])
}

/// The lines for these `rows` of `cells`, which come column by column.
pub fn csv_lines(cells: &[Vec<String>], rows: impl IntoIterator<Item = usize>) -> io::Result<Vec<u8>> {
    let mut lines = csv::Writer::from_writer(Vec::new());
    for row in rows {
        lines.write_record(cells.iter().map(|column| &column[row]))?;
    }
    lines.into_inner().map_err(|cause| cause.into_error())
}

/// Each cell as design.csv has it, column by column.
pub fn csv_cells(batch: &RecordBatch, written: &[&[Option<String>]]) -> Vec<Vec<String>> {
    let cells_of = |(at, (field, column)): (usize, (&FieldRef, &ArrayRef))| {
        let written = written.get(at).copied().unwrap_or_default();
        let cells = as_written(field, column, written);
        if column.data_type().is_numeric() && written.is_empty() {
            cells
        } else {
            cells.into_iter().map(escape_formula).collect()
        }
    };
    batch.schema_ref().fields().iter().zip(batch.columns()).enumerate().map(cells_of).collect()
}
