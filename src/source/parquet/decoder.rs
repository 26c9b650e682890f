//! Decodes the pages of a flat number column that are not plain, or that have nulls.
//!
//! The parquet crate's column reader does the work. It expects to pull all pages of a chunk itself,
//! so it is given a queue that holds only the pages that the cursor passes on.

use std::sync::mpsc::{Receiver, Sender, channel};

use parquet::basic::Type;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{BoolType, DataType, DoubleType, FloatType, Int32Type, Int64Type};
use parquet::errors::{ParquetError, Result};
use parquet::schema::types::ColumnDescPtr;

use super::malformed;
use crate::source::batch::BATCH_ROWS;

/// The definition level of a value that is not null, in a column that is not nested.
pub const DEFINED: u8 = 1;

pub fn too_few_values() -> ParquetError {
    malformed("a column has fewer values than its row group has rows")
}

pub struct PageDecoder {
    queue: Sender<Page>,
    reader: Box<dyn ReadDoubles>,
}

impl PageDecoder {
    pub fn new(column: ColumnDescPtr) -> Self {
        let (queue, receiver) = channel();
        let pages = PageQueue(receiver);
        let reader = match column.physical_type() {
            Type::DOUBLE => typed_reader::<DoubleType>(column, pages, |&value| value),
            Type::FLOAT => typed_reader::<FloatType>(column, pages, |&value| value.into()),
            Type::INT64 => typed_reader::<Int64Type>(column, pages, |&value| value as f64),
            Type::INT32 => typed_reader::<Int32Type>(column, pages, |&value| value.into()),
            _ => typed_reader::<BoolType>(column, pages, |&value| u8::from(value).into()),
        };
        Self { queue, reader }
    }

    /// Adds a page of data, or the dictionary that later pages refer to.
    pub fn push(&mut self, page: Page) {
        // This cannot fail, because `self.reader` holds the receiver.
        let _ = self.queue.send(page);
    }

    /// Fills `out` with the next values, with NaN for a null.
    pub fn read(&mut self, out: &mut [f64]) -> Result<()> {
        self.reader.read(out)
    }

    pub fn skip(&mut self, rows: usize) -> Result<()> {
        let mut discarded = [0.0; BATCH_ROWS];
        for done in (0..rows).step_by(BATCH_ROWS) {
            self.read(&mut discarded[..BATCH_ROWS.min(rows - done)])?;
        }
        Ok(())
    }
}

/// Hides the physical type of a [`TypedReader`].
trait ReadDoubles {
    fn read(&mut self, out: &mut [f64]) -> Result<()>;
}

struct TypedReader<T: DataType, F> {
    reader: ColumnReaderImpl<T>,
    /// The definition level of each row of the last read.
    levels: Vec<i16>,
    /// The values of the last read that are not null.
    values: Vec<T::T>,
    to_double: F,
}

fn typed_reader<T: DataType>(
    column: ColumnDescPtr,
    pages: PageQueue,
    to_double: impl Fn(&T::T) -> f64 + 'static,
) -> Box<dyn ReadDoubles> {
    let reader = ColumnReaderImpl::<T>::new(column, Box::new(pages));
    Box::new(TypedReader { reader, levels: Vec::new(), values: Vec::new(), to_double })
}

impl<T: DataType, F: Fn(&T::T) -> f64> ReadDoubles for TypedReader<T, F> {
    fn read(&mut self, out: &mut [f64]) -> Result<()> {
        self.levels.clear();
        self.values.clear();
        let (rows, defined, _) = self.reader.read_records(out.len(), Some(&mut self.levels), None, &mut self.values)?;
        if rows != out.len() {
            return Err(too_few_values());
        }
        let mut doubles = self.values.iter().map(&self.to_double);
        if defined == rows {
            for (value, double) in out.iter_mut().zip(doubles) {
                *value = double;
            }
        } else {
            for (value, &level) in out.iter_mut().zip(&self.levels) {
                let is_defined = level == i16::from(DEFINED);
                *value = if is_defined { doubles.next().ok_or_else(too_few_values)? } else { f64::NAN };
            }
        }
        Ok(())
    }
}

/// The receiving end of [`PageDecoder::push`].
struct PageQueue(Receiver<Page>);

impl Iterator for PageQueue {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.try_recv().ok().map(Ok)
    }
}

impl PageReader for PageQueue {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        self.next().transpose()
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        Ok(None)
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.get_next_page().map(drop)
    }
}
