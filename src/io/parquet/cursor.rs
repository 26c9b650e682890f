//! Reads the entries of a chunk of numbers from any of them on, as doubles with NaN for a null.

use arrow_schema::DataType;
use bytes::Buf;
use parquet::basic::{Encoding, Type};
use parquet::column::page::Page;
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;

use super::content::Content;
use super::levels::Levels;
use super::null_lists::StoredLists;
use super::pages::{PageStart, Pages};
use super::runs::Runs;
use super::values::{Dictionary, Values};
use super::windows::{SlidingWindow, first_offset};
use super::{malformed, too_few_values, uneven_lists};
use crate::io::buffers::Buffers;

/// Whether values of `physical_type` are the numbers of `data_type` as they stand, with no scale or sign to undo.
pub fn can_read(physical_type: Type, data_type: &DataType) -> bool {
    let own_type = match data_type {
        DataType::Float64 => Type::DOUBLE,
        DataType::Float32 => Type::FLOAT,
        DataType::Float16 => Type::FIXED_LEN_BYTE_ARRAY,
        DataType::Int64 => Type::INT64,
        DataType::Int32 | DataType::Int16 | DataType::Int8 | DataType::UInt16 | DataType::UInt8 => Type::INT32,
        DataType::Boolean => Type::BOOLEAN,
        _ => return false,
    };
    physical_type == own_type
}

pub struct Cursor<'a> {
    chunk: &'a ColumnChunkMetaData,
    pages: Pages,
    buffers: Buffers,
    dictionary: Option<Dictionary>,
    page: OpenPage,
    /// The number of entries in each row.
    row_entries: usize,
    /// The number in the chunk of the next entry.
    position: u64,
    /// No entry from this one on will be read.
    end: u64,
    /// For each entry of the last read, whether it is a value. Only pages with nulls need it.
    are_values: Vec<bool>,
}

/// What is unread of a page.
struct OpenPage {
    entries: usize,
    /// `None` if the page has no nulls.
    definitions: Option<Runs>,
    values: Values,
}

impl OpenPage {
    fn empty() -> Self {
        Self { entries: 0, definitions: None, values: Values::Plain(Type::DOUBLE, Content::default()) }
    }
}

impl<'a> Cursor<'a> {
    /// A cursor at the start of `page` of `chunk`, for rows before `end_row`.
    pub fn new(
        window: SlidingWindow,
        chunk: &'a ColumnChunkMetaData,
        row_entries: usize,
        page: PageStart,
        end_row: u64,
    ) -> Result<Self> {
        Ok(Self {
            chunk,
            buffers: window.buffers().clone(),
            pages: Pages::new(window.into(), chunk, page.offset)?,
            dictionary: None,
            page: OpenPage::empty(),
            row_entries,
            position: page.entry,
            end: end_row * row_entries as u64,
            are_values: Vec::new(),
        })
    }

    /// Whether `row` starts in the page that is open.
    pub fn is_in_page(&self, row: u64) -> bool {
        row * (self.row_entries as u64) < self.position + self.page.entries as u64
    }

    /// Moves on to the start of `page` without reading the pages before it, unless the cursor is there already.
    pub fn jump_to(&mut self, page: PageStart) -> Result<()> {
        if page.entry > self.position {
            self.pages = Pages::new(self.pages.window(), self.chunk, page.offset)?;
            self.page = OpenPage::empty();
            self.position = page.entry;
        }
        Ok(())
    }

    /// Moves on to the first entry of `row`.
    pub fn advance_to(&mut self, row: u64) -> Result<()> {
        let target = row * self.row_entries as u64;
        while self.position < target {
            let count = self.take_entries((target - self.position) as usize)?;
            let defined = self.defined_level();
            let values = match &mut self.page.definitions {
                Some(definitions) => definitions.count_equal(count, defined)?,
                None => count,
            };
            self.page.values.skip(values)?;
        }
        Ok(())
    }

    /// Fills `out` with the next entries.
    pub fn read(&mut self, mut out: &mut [f64]) -> Result<()> {
        while !out.is_empty() {
            let count = self.take_entries(out.len())?;
            let (from_this_page, rest) = out.split_at_mut(count);
            self.read_from_page(from_this_page)?;
            out = rest;
        }
        Ok(())
    }

    /// The bytes of the next `entries`, as far as they are plain and in one piece.
    pub fn upcoming(&self, entries: usize) -> &[u8] {
        self.page.values.upcoming(entries)
    }

    fn defined_level(&self) -> u32 {
        self.chunk.column_descr().max_def_level() as u32
    }

    /// Counts up to `wanted` entries of one page as read, and returns how many.
    fn take_entries(&mut self, wanted: usize) -> Result<usize> {
        while self.page.entries == 0 {
            // The old page is released before the next one is read.
            self.page = OpenPage::empty();
            match self.pages.next(self.end.saturating_sub(self.position))?.ok_or_else(too_few_values)? {
                (page @ Page::DictionaryPage { .. }, content) => self.set_dictionary(&page, content)?,
                (page, content) => self.page = self.open(&page, content)?,
            }
        }
        let count = wanted.min(self.page.entries);
        self.page.entries -= count;
        self.position += count as u64;
        Ok(count)
    }

    fn read_from_page(&mut self, out: &mut [f64]) -> Result<()> {
        let defined = self.defined_level();
        let Some(definitions) = &mut self.page.definitions else { return self.page.values.read(out) };
        self.are_values.resize(out.len(), false);
        definitions.read(&mut self.are_values, |level| Some(level == defined))?;
        let mut values = self.are_values.iter().filter(|&&is_value| is_value).count();
        self.page.values.read(&mut out[..values])?;
        if values == out.len() {
            return Ok(());
        }
        // The values move to their places from the last on, so that none is overwritten before it has moved.
        for (entry, &is_value) in self.are_values.iter().enumerate().rev() {
            values -= usize::from(is_value);
            out[entry] = if is_value { out[values] } else { f64::NAN };
        }
        Ok(())
    }

    fn open(&mut self, page: &Page, mut content: Content) -> Result<OpenPage> {
        let entries = page.num_values() as usize;
        if entries == 0 {
            return Ok(OpenPage::empty());
        }
        let levels = Levels::take(page, self.chunk.column_descr(), &mut content, &self.buffers)?;
        let count = match levels.definitions.clone() {
            Some(mut definitions) => definitions.count_equal(entries, self.defined_level())?,
            None => entries,
        };
        let (entries, definitions) = match (levels.repetitions, levels.definitions.filter(|_| count < entries)) {
            (None, definitions) => (entries, definitions),
            (Some(mut repetitions), None) => {
                let first_start = self.position.next_multiple_of(self.row_entries as u64) - self.position;
                if !repetitions.has_zeros_only_at(first_start as usize, self.row_entries, entries)? {
                    return Err(uneven_lists());
                }
                (entries, None)
            }
            (Some(repetitions), Some(definitions)) => {
                let stored = StoredLists { column: self.chunk.column_descr(), repetitions, definitions, entries };
                let (entries, definitions) = stored.pad(self.row_entries, self.position)?;
                (entries, Some(definitions))
            }
        };
        let values = match page.encoding() {
            _ if count == 0 && !content.has_remaining() => OpenPage::empty().values,
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY => {
                Values::indexed(self.dictionary()?, content, &self.buffers)?
            }
            encoding => {
                // Once a writer has given up its dictionary, it does not return to it.
                self.dictionary = None;
                Values::new(self.chunk.column_type(), encoding, content, count, &self.buffers)?
            }
        };
        Ok(OpenPage { entries, definitions, values })
    }

    fn dictionary(&mut self) -> Result<Dictionary> {
        if self.dictionary.is_none() {
            // The cursor started after the dictionary, which is the first page of the chunk.
            let mut from_start = Pages::new(self.pages.window(), self.chunk, first_offset(self.chunk))?;
            if let Some((page @ Page::DictionaryPage { .. }, content)) = from_start.next(u64::MAX)? {
                self.set_dictionary(&page, content)?;
            }
        }
        self.dictionary.clone().ok_or_else(|| malformed("a dictionary is missing"))
    }

    fn set_dictionary(&mut self, page: &Page, content: Content) -> Result<()> {
        let count = page.num_values() as usize;
        self.dictionary = Some(Dictionary::new(self.chunk.column_type(), content, count, &self.buffers)?);
        Ok(())
    }
}
