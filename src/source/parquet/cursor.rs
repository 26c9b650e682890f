//! Reads a flat number column from any page on. Plain pages go straight from the window to the
//! batch; the parquet crate decodes the others.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use arrow_schema::DataType as ArrowType;
use bytes::{Buf, Bytes};
use parquet::basic::{Encoding, Type};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{BoolType, DataType, DoubleType, FloatType, Int32Type, Int64Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use super::pages::{PageStart, Windows, pages_from};
use crate::source::batch::BATCH_ROWS;

/// Whether a column's stored values are its numbers, with no scale, sign or nesting to undo.
pub fn serves(column: &ColumnDescriptor, data: &ArrowType) -> bool {
    use ArrowType as A;
    let stored = match data {
        A::Float64 => Type::DOUBLE,
        A::Float32 => Type::FLOAT,
        A::Int64 => Type::INT64,
        A::Int32 | A::Int16 | A::Int8 | A::UInt16 | A::UInt8 => Type::INT32,
        A::Boolean => Type::BOOLEAN,
        _ => return false,
    };
    column.physical_type() == stored && column.max_rep_level() == 0 && column.max_def_level() <= 1
}

fn short() -> ParquetError {
    ParquetError::General("a column has fewer values than its row group has rows".to_owned())
}

pub struct Cursor<'a> {
    chunk: &'a ColumnChunkMetaData,
    windows: Arc<Windows>,
    pages: SerializedPageReader<Windows>,
    /// The unread values of the current page, if it is plain and has no nulls.
    plain: Option<Bytes>,
    /// The rows left in the current page.
    left: usize,
    decoder: Option<(Sender<Page>, Box<dyn Decode>)>,
    has_dictionary: bool,
}

impl<'a> Cursor<'a> {
    /// A cursor at `row` of the chunk, which is in the page at `page` or a later one.
    pub fn new(windows: Windows, chunk: &'a ColumnChunkMetaData, page: PageStart, row: u64) -> Result<Self> {
        let windows = Arc::new(windows);
        let pages = pages_from(windows.clone(), chunk, page.offset)?;
        let mut cursor = Self { chunk, windows, pages, plain: None, left: 0, decoder: None, has_dictionary: false };
        cursor.skip((row - page.row) as usize)?;
        Ok(cursor)
    }

    fn skip(&mut self, mut rows: usize) -> Result<()> {
        while rows > 0 {
            let count = rows.min(self.available()?);
            let width = self.width();
            match (&mut self.plain, &mut self.decoder) {
                (Some(bytes), _) => bytes.advance(count * width),
                (None, Some((_, decoder))) => decoder.skip(count)?,
                (None, None) => return Err(short()),
            }
            self.left -= count;
            rows -= count;
        }
        Ok(())
    }

    /// Fills `out` with the next values.
    pub fn read(&mut self, mut out: &mut [f64]) -> Result<()> {
        fn copy<const N: usize>(bytes: &mut Bytes, out: &mut [f64], value: impl Fn([u8; N]) -> f64) {
            out.iter_mut().zip(bytes.as_chunks::<N>().0).for_each(|(x, cell)| *x = value(*cell));
            bytes.advance(out.len() * N);
        }
        while !out.is_empty() {
            let count = out.len().min(self.available()?);
            let (now, later) = out.split_at_mut(count);
            match (&mut self.plain, &mut self.decoder) {
                (Some(bytes), _) => match self.chunk.column_type() {
                    Type::DOUBLE => bytes.copy_to_slice(bytemuck::cast_slice_mut(now)),
                    Type::FLOAT => copy(bytes, now, |cell| f32::from_le_bytes(cell).into()),
                    Type::INT64 => copy(bytes, now, |cell| i64::from_le_bytes(cell) as f64),
                    _ => copy(bytes, now, |cell| i32::from_le_bytes(cell).into()),
                },
                (None, Some((_, decoder))) => decoder.read(now)?,
                (None, None) => return Err(short()),
            }
            self.left -= count;
            out = later;
        }
        Ok(())
    }

    /// The bytes of the next batch, as far as they are known and plain.
    pub fn upcoming(&self) -> &[u8] {
        self.plain.as_ref().map_or(&[], |bytes| &bytes[..bytes.len().min(BATCH_ROWS * self.width())])
    }

    fn width(&self) -> usize {
        if matches!(self.chunk.column_type(), Type::DOUBLE | Type::INT64) { 8 } else { 4 }
    }

    /// The rows left in the current page, after moving on to one that has some.
    fn available(&mut self) -> Result<usize> {
        while self.left == 0 {
            self.plain = None;
            let page = self.pages.get_next_page()?.ok_or_else(short)?;
            if page.is_dictionary_page() {
                self.queue_dictionary(page)?;
                continue;
            }
            self.left = page.num_values() as usize;
            self.plain = self.plain_values(&page);
            if self.plain.is_none() && self.left > 0 {
                if matches!(page.encoding(), Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY)
                    && !self.has_dictionary
                {
                    let mut first = pages_from(self.windows.clone(), self.chunk, self.chunk.byte_range().0)?;
                    self.queue_dictionary(first.get_next_page()?.ok_or_else(short)?)?;
                }
                self.queue(page);
            }
        }
        Ok(self.left)
    }

    fn queue_dictionary(&mut self, page: Page) -> Result<()> {
        if !page.is_dictionary_page() || page.num_values() as usize > page.buffer().len() * 8 {
            return Err(ParquetError::General("a dictionary is missing or claims an absurd size".to_owned()));
        }
        self.has_dictionary = true;
        self.queue(page);
        Ok(())
    }

    fn queue(&mut self, page: Page) {
        let (sender, _) = self.decoder.get_or_insert_with(|| decoder(self.chunk.column_descr_ptr()));
        // The decoder beside the sender holds the receiver.
        let _ = sender.send(page);
    }

    /// The bytes of the page's values, if they are plain and one for each row.
    fn plain_values(&self, page: &Page) -> Option<Bytes> {
        if page.encoding() != Encoding::PLAIN || self.chunk.column_type() == Type::BOOLEAN {
            return None;
        }
        let (bytes, rows) = (page.buffer(), page.num_values());
        let start = match *page {
            Page::DataPageV2 { num_nulls: 0, def_levels_byte_len, rep_levels_byte_len: 0, .. } => {
                def_levels_byte_len as usize
            }
            Page::DataPage { .. } if self.chunk.column_descr().max_def_level() == 0 => 0,
            Page::DataPage { def_level_encoding: Encoding::RLE, .. } => {
                let levels = all_defined(rows);
                bytes.starts_with(&levels).then_some(levels.len())?
            }
            _ => return None,
        };
        (bytes.len() == start + rows as usize * self.width()).then(|| bytes.slice(start..))
    }
}

/// The definition levels of a page without nulls, as writers encode them: a length, then one run.
fn all_defined(rows: u32) -> Vec<u8> {
    let (mut levels, mut run) = (vec![0; 4], u64::from(rows) << 1);
    while run >= 0x80 {
        levels.push(run as u8 | 0x80);
        run >>= 7;
    }
    levels.extend([run as u8, 1]);
    levels[0] = levels.len() as u8 - 4;
    levels
}

trait Decode {
    fn read(&mut self, out: &mut [f64]) -> Result<()>;

    fn skip(&mut self, rows: usize) -> Result<()> {
        let mut bin = [0.0; BATCH_ROWS];
        (0..rows).step_by(BATCH_ROWS).try_for_each(|done| self.read(&mut bin[..BATCH_ROWS.min(rows - done)]))
    }
}

fn decoder(column: ColumnDescPtr) -> (Sender<Page>, Box<dyn Decode>) {
    fn typed<T: DataType>(
        column: ColumnDescPtr,
        queue: Queue,
        value: impl Fn(&T::T) -> f64 + 'static,
    ) -> Box<dyn Decode> {
        Box::new(Typed {
            reader: ColumnReaderImpl::<T>::new(column, Box::new(queue)),
            levels: Vec::new(),
            values: Vec::new(),
            value,
        })
    }
    let (sender, receiver) = channel();
    let queue = Queue(receiver);
    let decoder = match column.physical_type() {
        Type::DOUBLE => typed::<DoubleType>(column, queue, |&x| x),
        Type::FLOAT => typed::<FloatType>(column, queue, |&x| x.into()),
        Type::INT64 => typed::<Int64Type>(column, queue, |&x| x as f64),
        Type::INT32 => typed::<Int32Type>(column, queue, |&x| x.into()),
        _ => typed::<BoolType>(column, queue, |&x| u8::from(x).into()),
    };
    (sender, decoder)
}

struct Typed<T: DataType, F> {
    reader: ColumnReaderImpl<T>,
    levels: Vec<i16>,
    values: Vec<T::T>,
    value: F,
}

impl<T: DataType, F: Fn(&T::T) -> f64> Decode for Typed<T, F> {
    fn read(&mut self, out: &mut [f64]) -> Result<()> {
        self.levels.clear();
        self.values.clear();
        let (rows, defined, _) = self.reader.read_records(out.len(), Some(&mut self.levels), None, &mut self.values)?;
        if rows != out.len() {
            return Err(short());
        }
        let mut values = self.values.iter().map(&self.value);
        if defined == rows {
            out.iter_mut().zip(values).for_each(|(x, value)| *x = value);
        } else {
            for (x, &level) in out.iter_mut().zip(&self.levels) {
                *x = if level == 1 { values.next().ok_or_else(short)? } else { f64::NAN };
            }
        }
        Ok(())
    }
}

/// Feeds a column reader just the pages that the cursor passes on.
struct Queue(Receiver<Page>);

impl Iterator for Queue {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.try_recv().ok().map(Ok)
    }
}

impl PageReader for Queue {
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
