//! Writes a range of rows as one Parquet, npy or CSV file.

use std::fmt::Write as _;
use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Float64Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression as Codec;
use parquet::file::properties::WriterProperties;

use super::population::Population;
use super::{Compression, Format, Recipe};
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::pool;
use crate::runtime::settings::Float;

/// The values that one task draws and encodes.
const PIECE_VALUES: usize = 1 << 17;

pub struct Writer<'a> {
    pub recipe: &'a Recipe,
    pub format: Format,
    pub population: Population<'a>,
    pub threads: usize,
    pub monitor: &'a Monitor,
}

impl Writer<'_> {
    pub fn write(&self, path: &Path, rows: Range<u64>) -> Result<()> {
        let mut file = File::create(path).map_err(|cause| self.full(cause))?;
        let mut put = |bytes: Vec<u8>| file.write_all(&bytes).map_err(|cause| self.full(cause));
        match self.format {
            Format::Npy => {
                put(self.npy_header(rows.end - rows.start))?;
                self.stream(rows, |values| Ok(self.npy_cells(values)), put)
            }
            Format::Csv => {
                put((self.names().collect::<Vec<_>>().join(",") + "\n").into_bytes())?;
                self.stream(rows, |values| Ok(self.csv_lines(values)), put)
            }
            Format::Parquet => self.write_parquet(file, rows),
        }
    }

    /// Draws and encodes pieces of `rows` in parallel, and hands them to `put` in order.
    fn stream<T: Send>(
        &self,
        rows: Range<u64>,
        encode: impl Fn(&[f64]) -> Result<T> + Sync,
        mut put: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let step = PIECE_VALUES / self.recipe.cols;
        let pieces = rows.clone().step_by(step).map(|first| first..rows.end.min(first + step as u64));
        let draw = |(): &mut (), piece: Range<u64>| Ok((piece.end, encode(&self.population.draw(piece)?)?));
        pool::ordered(
            self.threads,
            pieces,
            || (),
            draw,
            |(done, encoded)| {
                self.monitor.check()?;
                self.monitor.progress("generating", done, self.recipe.rows);
                put(encoded)
            },
        )
    }

    fn write_parquet(&self, file: File, rows: Range<u64>) -> Result<()> {
        let Recipe { cols, float, compression, row_group_rows, .. } = *self.recipe;
        let data = if float == Float::F32 { DataType::Float32 } else { DataType::Float64 };
        let schema =
            Arc::new(Schema::new(self.names().map(|name| Field::new(name, data.clone(), false)).collect::<Vec<_>>()));
        let codec = match compression {
            Compression::None => Codec::UNCOMPRESSED,
            Compression::Snappy => Codec::SNAPPY,
            Compression::Zstd => Codec::ZSTD(Default::default()),
        };
        let properties = WriterProperties::builder()
            .set_compression(codec)
            .set_dictionary_enabled(false)
            .set_max_row_group_row_count(Some(row_group_rows))
            .build();
        let mut writer =
            ArrowWriter::try_new(file, schema.clone(), Some(properties)).map_err(|cause| self.full(cause))?;
        let encode = |values: &[f64]| {
            let column = |j: usize| -> ArrayRef {
                let cells = values.chunks_exact(cols).map(|row| row[j]);
                match float {
                    Float::F32 => Arc::new(Float32Array::from_iter_values(cells.map(|x| x as f32))),
                    Float::F64 => Arc::new(Float64Array::from_iter_values(cells)),
                }
            };
            RecordBatch::try_new(schema.clone(), (0..cols).map(column).collect()).map_err(|cause| self.full(cause))
        };
        self.stream(rows, encode, |batch| writer.write(&batch).map_err(|cause| self.full(cause)))?;
        writer.close().map(drop).map_err(|cause| self.full(cause))
    }

    /// Version 1.0 of the header, padded as NumPy pads it so that the values are aligned.
    fn npy_header(&self, rows: u64) -> Vec<u8> {
        const TEXT_BYTES: u16 = 118;
        let bytes = if self.recipe.float == Float::F32 { 4 } else { 8 };
        let fields =
            format!("{{'descr': '<f{bytes}', 'fortran_order': False, 'shape': ({rows}, {}), }}", self.recipe.cols);
        let text = format!("{fields:<width$}\n", width = usize::from(TEXT_BYTES) - 1);
        [b"\x93NUMPY\x01\x00", &TEXT_BYTES.to_le_bytes()[..], text.as_bytes()].concat()
    }

    fn npy_cells(&self, values: &[f64]) -> Vec<u8> {
        match self.recipe.float {
            Float::F32 => values.iter().flat_map(|&x| (x as f32).to_le_bytes()).collect(),
            Float::F64 => values.iter().flat_map(|x| x.to_le_bytes()).collect(),
        }
    }

    /// Singles are printed as doubles, since text is read as doubles and must give the same values.
    fn csv_lines(&self, values: &[f64]) -> Vec<u8> {
        let mut text = String::with_capacity(values.len() * 20);
        for (at, x) in values.iter().enumerate() {
            // Writing to a string cannot fail.
            let _ = write!(text, "{x:?}");
            text.push(if (at + 1).is_multiple_of(self.recipe.cols) { '\n' } else { ',' });
        }
        text.into_bytes()
    }

    fn names(&self) -> impl Iterator<Item = String> {
        (0..self.recipe.cols).map(|j| format!("x{j}"))
    }

    fn full(&self, cause: impl Into<crate::runtime::error::Cause>) -> Error {
        Error::disk(&self.recipe.output, crate::runtime::setting::OUTPUT, cause)
    }
}
