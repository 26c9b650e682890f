//! Reads a flat number column from any row on.
//!
//! A plain page without nulls goes straight from the window into the batch. Any other page goes
//! through a [`PageDecoder`].

use std::sync::Arc;

use arrow_schema::DataType;
use bytes::{Buf, Bytes};
use parquet::basic::{Encoding, Type};
use parquet::column::page::{Page, PageReader};
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescriptor;

use super::decoder::{DEFINED, PageDecoder, too_few_values};
use super::malformed;
use super::pages::{self, PageStart};
use super::windows::SlidingWindow;
use crate::source::batch::BATCH_ROWS;

/// Whether a column's stored values are its numbers, with no scale, sign or nesting to undo.
pub fn can_read(column: &ColumnDescriptor, data_type: &DataType) -> bool {
    let physical_type = match data_type {
        DataType::Float64 => Type::DOUBLE,
        DataType::Float32 => Type::FLOAT,
        DataType::Int64 => Type::INT64,
        DataType::Int32 | DataType::Int16 | DataType::Int8 | DataType::UInt16 | DataType::UInt8 => Type::INT32,
        DataType::Boolean => Type::BOOLEAN,
        _ => return false,
    };
    column.physical_type() == physical_type && column.max_rep_level() == 0 && column.max_def_level() <= DEFINED.into()
}

pub struct Cursor<'a> {
    chunk: &'a ColumnChunkMetaData,
    window: Arc<SlidingWindow>,
    pages: SerializedPageReader<SlidingWindow>,
    /// The unread values of the current page, if it is plain and has no nulls.
    plain: Option<Bytes>,
    /// The number of unread rows in the current page.
    unread_rows: usize,
    /// It is made for the first page that needs it.
    decoder: Option<PageDecoder>,
    has_dictionary: bool,
}

impl<'a> Cursor<'a> {
    /// A cursor at `row` of the chunk. That row must be in `page` or in a later one.
    pub fn new(window: SlidingWindow, chunk: &'a ColumnChunkMetaData, page: PageStart, row: u64) -> Result<Self> {
        let window = Arc::new(window);
        let pages = pages::reader_from(window.clone(), chunk, page.offset)?;
        let mut cursor =
            Self { chunk, window, pages, plain: None, unread_rows: 0, decoder: None, has_dictionary: false };
        cursor.skip((row - page.row) as usize)?;
        Ok(cursor)
    }

    fn skip(&mut self, mut rows: usize) -> Result<()> {
        let value_bytes = self.value_bytes();
        while rows > 0 {
            self.ensure_unread_rows()?;
            let count = rows.min(self.unread_rows);
            match &mut self.plain {
                Some(bytes) => bytes.advance(count * value_bytes),
                None => self.decoder().skip(count)?,
            }
            self.unread_rows -= count;
            rows -= count;
        }
        Ok(())
    }

    /// Fills `out` with the next values, with NaN for a null.
    pub fn read(&mut self, mut out: &mut [f64]) -> Result<()> {
        while !out.is_empty() {
            self.ensure_unread_rows()?;
            let count = out.len().min(self.unread_rows);
            let (from_this_page, rest) = out.split_at_mut(count);
            match &mut self.plain {
                Some(bytes) => read_plain(bytes, self.chunk.column_type(), from_this_page),
                None => self.decoder().read(from_this_page)?,
            }
            self.unread_rows -= count;
            out = rest;
        }
        Ok(())
    }

    /// The bytes of the next batch, as far as they are plain and in the current page.
    pub fn upcoming(&self) -> &[u8] {
        match &self.plain {
            Some(bytes) => &bytes[..bytes.len().min(BATCH_ROWS * self.value_bytes())],
            None => &[],
        }
    }

    /// The size of a plain value. Booleans are never read as plain.
    fn value_bytes(&self) -> usize {
        match self.chunk.column_type() {
            Type::DOUBLE | Type::INT64 => size_of::<u64>(),
            _ => size_of::<u32>(),
        }
    }

    fn decoder(&mut self) -> &mut PageDecoder {
        self.decoder.get_or_insert_with(|| PageDecoder::new(self.chunk.column_descr_ptr()))
    }

    /// If the current page is used up, moves on to the next one that has rows.
    fn ensure_unread_rows(&mut self) -> Result<()> {
        while self.unread_rows == 0 {
            // The old page is released before the next one is read.
            self.plain = None;
            let page = self.pages.get_next_page()?.ok_or_else(too_few_values)?;
            if page.is_dictionary_page() {
                self.push_dictionary(page)?;
                continue;
            }
            self.unread_rows = page.num_values() as usize;
            self.plain = self.plain_values(&page);
            if self.plain.is_none() && self.unread_rows > 0 {
                self.push_data(page)?;
            }
        }
        Ok(())
    }

    fn push_data(&mut self, page: Page) -> Result<()> {
        let needs_dictionary = matches!(page.encoding(), Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY);
        if needs_dictionary && !self.has_dictionary {
            // The cursor started after the dictionary, which is the first page of the chunk.
            let mut from_start = pages::reader_from(self.window.clone(), self.chunk, pages::first_offset(self.chunk))?;
            let dictionary = from_start.get_next_page()?.ok_or_else(too_few_values)?;
            self.push_dictionary(dictionary)?;
        }
        self.decoder().push(page);
        Ok(())
    }

    fn push_dictionary(&mut self, page: Page) -> Result<()> {
        // The crate allocates room for as many values as the page claims. Each takes at least one bit.
        let max_values = page.buffer().len() * 8;
        if !page.is_dictionary_page() || page.num_values() as usize > max_values {
            return Err(malformed("a dictionary is missing or claims an absurd size"));
        }
        self.has_dictionary = true;
        self.decoder().push(page);
        Ok(())
    }

    /// The bytes of the page's values, if they are plain and there is one for each row.
    fn plain_values(&self, page: &Page) -> Option<Bytes> {
        if page.encoding() != Encoding::PLAIN || self.chunk.column_type() == Type::BOOLEAN {
            return None;
        }
        let bytes = page.buffer();
        let rows = page.num_values();
        let level_bytes = match *page {
            Page::DataPageV2 { num_nulls: 0, def_levels_byte_len, rep_levels_byte_len: 0, .. } => {
                def_levels_byte_len as usize
            }
            Page::DataPage { .. } if self.chunk.column_descr().max_def_level() == 0 => 0,
            Page::DataPage { def_level_encoding: Encoding::RLE, .. } => {
                let levels = levels_without_nulls(rows);
                if !bytes.starts_with(&levels) {
                    return None;
                }
                levels.len()
            }
            _ => return None,
        };
        let is_complete = bytes.len() == level_bytes + rows as usize * self.value_bytes();
        is_complete.then(|| bytes.slice(level_bytes..))
    }
}

/// Fills `out` from the plain values in `bytes`, and consumes them.
fn read_plain(bytes: &mut Bytes, physical_type: Type, out: &mut [f64]) {
    match physical_type {
        Type::DOUBLE => bytes.copy_to_slice(bytemuck::cast_slice_mut(out)),
        Type::FLOAT => convert(bytes, out, |stored| f32::from_le_bytes(stored).into()),
        Type::INT64 => convert(bytes, out, |stored| i64::from_le_bytes(stored) as f64),
        _ => convert(bytes, out, |stored| i32::from_le_bytes(stored).into()),
    }
}

fn convert<const N: usize>(bytes: &mut Bytes, out: &mut [f64], to_double: impl Fn([u8; N]) -> f64) {
    for (value, stored) in out.iter_mut().zip(bytes.as_chunks::<N>().0) {
        *value = to_double(*stored);
    }
    bytes.advance(out.len() * N);
}

/// The definition levels of a page without nulls, as writers encode them: their length, then one run.
fn levels_without_nulls(rows: u32) -> Vec<u8> {
    // A run starts with a varint of twice its length, and ends with the level that it repeats.
    let mut run = Vec::new();
    let mut header = u64::from(rows) << 1;
    while header >= 0x80 {
        run.push(header as u8 | 0x80);
        header >>= 7;
    }
    run.push(header as u8);
    run.push(DEFINED);
    [&(run.len() as u32).to_le_bytes()[..], &run].concat()
}
