//! Writes a range of rows as one Parquet, npy or CSV file.

use std::fmt::Write as _;
use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Float64Array, RecordBatch};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression as Codec;
use parquet::file::properties::WriterProperties;

use super::population::Population;
use super::{Compression, Format, Recipe};
use crate::runtime::error::{Cause, Error, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::pool;
use crate::runtime::setting::OUTPUT;
use crate::runtime::settings::Float;

/// How many values one task draws and encodes.
const BLOCK_VALUES: usize = 1 << 17;

/// The magic string of an npy file, and version 1.0 of the format.
const NPY_MAGIC: &[u8] = b"\x93NUMPY\x01\x00";
/// The length of the header's text. It makes the whole header 128 bytes, so that the values are aligned.
const NPY_TEXT_BYTES: u16 = 118;

pub struct Writer<'a> {
    pub recipe: &'a Recipe,
    pub format: Format,
    pub population: Population<'a>,
    pub threads: usize,
    pub monitor: &'a Monitor,
}

impl Writer<'_> {
    pub fn write(&self, path: &Path, rows: Range<u64>) -> Result<()> {
        let mut file = File::create(path).map_err(|cause| self.write_error(cause))?;
        let mut write_bytes = |bytes: Vec<u8>| file.write_all(&bytes).map_err(|cause| self.write_error(cause));
        match self.format {
            Format::Npy => {
                write_bytes(self.npy_header(rows.end - rows.start))?;
                self.stream(rows, |values| Ok(self.npy_values(values)), write_bytes)
            }
            Format::Csv => {
                write_bytes(self.csv_header())?;
                self.stream(rows, |values| Ok(self.csv_lines(values)), write_bytes)
            }
            Format::Parquet => self.write_parquet(file, rows),
        }
    }

    /// Draws and encodes blocks of `rows` in parallel, and hands them to `write` in order.
    fn stream<T: Send>(
        &self,
        rows: Range<u64>,
        encode: impl Fn(&[f64]) -> Result<T> + Sync,
        mut write: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let block_rows = BLOCK_VALUES / self.recipe.cols;
        let ranges = rows.clone().step_by(block_rows).map(|first| first..rows.end.min(first + block_rows as u64));
        let draw_block = |(): &mut (), range: Range<u64>| Ok((range.end, encode(&self.population.draw(range)?)?));
        let write_block = |(end_row, encoded): (u64, T)| {
            self.monitor.check()?;
            self.monitor.progress("generating", end_row, self.recipe.rows);
            write(encoded)
        };
        pool::ordered(self.threads, ranges, || (), draw_block, write_block)
    }

    fn write_parquet(&self, file: File, rows: Range<u64>) -> Result<()> {
        let encode = |values: &[f64]| {
            let columns =
                self.column_names().enumerate().map(|(at, name)| (name, self.arrow_column(values, at), false));
            RecordBatch::try_from_iter_with_nullable(columns).map_err(|cause| self.write_error(cause))
        };
        let mut writer = ArrowWriter::try_new(file, encode(&[])?.schema(), Some(self.parquet_properties()))
            .map_err(|cause| self.write_error(cause))?;
        self.stream(rows, encode, |batch| writer.write(&batch).map_err(|cause| self.write_error(cause)))?;
        writer.close().map_err(|cause| self.write_error(cause))?;
        Ok(())
    }

    fn parquet_properties(&self) -> WriterProperties {
        let codec = match self.recipe.compression {
            Compression::None => Codec::UNCOMPRESSED,
            Compression::Snappy => Codec::SNAPPY,
            Compression::Zstd => Codec::ZSTD(Default::default()),
        };
        WriterProperties::builder()
            .set_compression(codec)
            .set_dictionary_enabled(false)
            .set_max_row_group_row_count(Some(self.recipe.row_group_rows))
            .build()
    }

    fn arrow_column(&self, values: &[f64], column: usize) -> ArrayRef {
        let cells = values.chunks_exact(self.recipe.cols).map(|row| row[column]);
        match self.recipe.float {
            Float::F32 => Arc::new(Float32Array::from_iter_values(cells.map(|value| value as f32))),
            Float::F64 => Arc::new(Float64Array::from_iter_values(cells)),
        }
    }

    fn npy_header(&self, rows: u64) -> Vec<u8> {
        let dtype = match self.recipe.float {
            Float::F32 => "<f4",
            Float::F64 => "<f8",
        };
        let columns = self.recipe.cols;
        let fields = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({rows}, {columns}), }}");
        let text = format!("{fields:<width$}\n", width = usize::from(NPY_TEXT_BYTES) - 1);
        [NPY_MAGIC, &NPY_TEXT_BYTES.to_le_bytes(), text.as_bytes()].concat()
    }

    fn npy_values(&self, values: &[f64]) -> Vec<u8> {
        match self.recipe.float {
            Float::F32 => values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect(),
            Float::F64 => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
        }
    }

    fn csv_header(&self) -> Vec<u8> {
        let names: Vec<String> = self.column_names().collect();
        (names.join(",") + "\n").into_bytes()
    }

    /// Even `f32` values are printed as doubles, because text is read as doubles and must give the same values.
    fn csv_lines(&self, values: &[f64]) -> Vec<u8> {
        const USUAL_CELL_BYTES: usize = 20;
        let mut text = String::with_capacity(values.len() * USUAL_CELL_BYTES);
        for (index, value) in values.iter().enumerate() {
            // Writing to a string cannot fail.
            let _ = write!(text, "{value:?}");
            let ends_row = (index + 1).is_multiple_of(self.recipe.cols);
            text.push(if ends_row { '\n' } else { ',' });
        }
        text.into_bytes()
    }

    fn column_names(&self) -> impl Iterator<Item = String> {
        (0..self.recipe.cols).map(|column| format!("x{column}"))
    }

    /// The error names the output, because the user does not know the temporary file.
    fn write_error(&self, cause: impl Into<Cause>) -> Error {
        Error::disk(&self.recipe.output, OUTPUT, cause)
    }
}
