//! What can be told about the records of a sample: which are rows, titles, names or units.
//!
//! The main evidence is in the *value columns*, which hold mostly numbers or booleans. A word there
//! suggests a header, and a value suggests data.

use std::ops::Range;

use crate::io::text::sample::{Cell, Head, Record, Sample};
use crate::runtime::options::Parsing;

/// This many words above the first value of a column do not count against it: a name and a unit.
const MAX_HEADING_WORDS: usize = 2;
/// In a table at least this wide, a line with only a word and a value is a caption, such as `Rows,12,,`.
const MIN_CAPTIONED_WIDTH: usize = 4;

/// The records that name the columns.
pub struct Heading {
    pub records: Range<usize>,
    /// How many indexes its last record names, if it names nothing else.
    pub named_indexes: usize,
    /// Whether it might be data, so that the user should be told.
    pub has_numbers: bool,
}

impl Heading {
    pub fn of_words(at: usize) -> Self {
        Self { records: at..at + 1, named_indexes: 0, has_numbers: false }
    }

    pub fn of_numbers(at: usize) -> Self {
        Self { has_numbers: true, ..Self::of_words(at) }
    }
}

pub struct Lines<'a> {
    pub head: &'a Head<'a>,
    pub sample: &'a Sample,
    pub parsing: &'a Parsing,
    is_value_column: Vec<bool>,
    /// The first record that has the table's width and is no comment.
    pub first_regular: usize,
    /// The first such record that has a value. In a table of words, it is the second.
    pub first_data: usize,
}

impl<'a> Lines<'a> {
    pub fn new(head: &'a Head<'a>, sample: &'a Sample, parsing: &'a Parsing) -> Self {
        let is_value_column = (0..sample.width).map(|column| has_mostly_values(sample, column)).collect();
        let mut lines = Self { head, sample, parsing, is_value_column, first_regular: 0, first_data: 0 };
        let records = &sample.records;
        lines.first_regular = records.iter().position(|record| lines.is_table_line(record)).unwrap_or(0);
        lines.first_data = records.iter().position(|record| lines.is_data(record)).unwrap_or(lines.first_regular + 1);
        lines
    }

    pub fn width(&self) -> usize {
        self.sample.width
    }

    pub fn record(&self, at: usize) -> &'a Record {
        &self.sample.records[at]
    }

    /// The record at `at`, if there is one and it has the table's width.
    pub fn table_line(&self, at: usize) -> Option<&'a Record> {
        self.sample.records.get(at).filter(|record| self.is_table_line(record))
    }

    /// The first record of the table's width that has more than a first cell, which a padded title does not.
    pub fn first_below_titles(&self) -> usize {
        let has_more = |record: &Record| record.cells[1..].iter().any(|cell| !cell.text.is_empty());
        self.sample.records.iter().position(|record| self.is_table_line(record) && has_more(record)).unwrap_or(0)
    }

    /// The lines of the table below the record `at`, but for any that repeat it.
    pub fn rows_below(&self, at: usize) -> Vec<&'a Record> {
        let is_row = |row: &&Record| self.sample.is_regular(row) && !row.has_texts_of(self.record(at));
        self.sample.records[at + 1..].iter().filter(is_row).collect()
    }

    pub fn bytes_of(&self, at: usize) -> &'a [u8] {
        &self.head.text[self.record(at).span.clone()]
    }

    pub fn line_of(&self, at: usize) -> u64 {
        self.head.line_at(self.record(at).span.start)
    }

    pub fn has_value_columns(&self) -> bool {
        self.is_value_column.contains(&true)
    }

    pub fn value_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.width()).filter(|&column| self.is_value_column[column])
    }

    /// The words that `record` has in the value columns.
    pub fn misplaced_words<'r>(&self, record: &'r Record) -> Vec<&'r Cell> {
        self.in_value_columns(record).filter(|cell| cell.is_word()).collect()
    }

    /// The values that `record` has in the value columns.
    pub fn values_of(&self, record: &Record) -> Vec<f64> {
        self.in_value_columns(record).filter(|cell| cell.is_value()).map(|cell| cell.value).collect()
    }

    fn in_value_columns<'r>(&self, record: &'r Record) -> impl Iterator<Item = &'r Cell> {
        let cells = record.cells.iter().zip(&self.is_value_column);
        cells.filter_map(|(cell, &is_value_column)| is_value_column.then_some(cell))
    }

    fn is_table_line(&self, record: &Record) -> bool {
        self.sample.is_regular(record) && !record.is_comment
    }

    pub fn is_data(&self, record: &Record) -> bool {
        let is_caption = self.width() >= MIN_CAPTIONED_WIDTH && record.filled() <= 2 && record.cells[0].is_word();
        self.is_table_line(record) && !is_caption && !self.values_of(record).is_empty()
    }

    pub fn could_be_names(&self, record: &Record) -> bool {
        if !self.is_table_line(record) || self.is_padded_title(record) {
            return false;
        }
        if self.has_value_columns() {
            return !self.misplaced_words(record).is_empty() && self.values_of(record).is_empty();
        }
        // In a table of nothing but words, the first line is data only if each of its cells recurs below.
        let recurs = |(column, cell): (usize, &Cell)| {
            !cell.text.is_empty() && self.sample.regular().skip(1).any(|row| row.cells[column].text == cell.text)
        };
        !record.cells.iter().enumerate().all(recurs)
    }

    /// How many records from `first` on give units or descriptions, and have the data right below them.
    ///
    /// A single word may just be a bad cell, so it counts only in brackets or beside other such lines.
    pub fn count_units_from(&self, first: usize) -> usize {
        let has_only_words = |record: &Record| self.has_value_columns() && self.could_be_names(record);
        let count = (first..).take_while(|&at| self.table_line(at).is_some_and(has_only_words)).count();
        let words: Vec<&Cell> = (first..first + count).flat_map(|at| self.misplaced_words(self.record(at))).collect();
        let has_brackets = words.iter().any(|word| word.text.starts_with(['(', '[']));
        // Rows that have one and the same word for each of their values are rows with gaps.
        let are_gaps = count > 1 && words.iter().all(|word| word.text == words[0].text);
        let has_data_below = self.table_line(first + count).is_some_and(|record| self.is_data(record));
        if has_data_below && !are_gaps && (words.len() > 1 || has_brackets) { count } else { 0 }
    }

    /// How many records above a table without a header are no part of it.
    ///
    /// Any other line that does not fit is left for the parser to refuse.
    pub fn count_titles(&self) -> usize {
        let limit = self.first_data.min(self.sample.records.len() - 1);
        // A line of bare delimiters is skipped below a title. At the very start it is a row.
        let is_skipped = |&at: &usize| self.is_title(self.record(at)) || (at > 0 && self.record(at).filled() == 0);
        (0..limit).take_while(is_skipped).count()
    }

    fn is_title(&self, record: &Record) -> bool {
        let values = record.count(Cell::is_value);
        let is_prose = if self.sample.syntax.is_space_delimited() {
            record.count(Cell::is_word) > values
        } else {
            record.filled() <= 1 && values == 0
        };
        record.is_comment || self.is_padded_title(record) || (is_prose && !self.sample.is_regular(record))
    }

    /// Whether `record` is a title that a spreadsheet has padded with delimiters to the table's width.
    fn is_padded_title(&self, record: &Record) -> bool {
        let is_one_word = record.filled() == 1 && record.cells[0].is_word();
        is_one_word && self.is_value_column[0] && self.is_value_column[1..].contains(&true)
    }

    pub fn last_column_is_empty(&self) -> bool {
        self.sample.regular().all(|record| record.cells[self.width() - 1].text.is_empty())
    }
}

fn has_mostly_values(sample: &Sample, column: usize) -> bool {
    let cells = || sample.regular().map(|record| &record.cells[column]);
    let values = cells().filter(|cell| cell.is_value()).count();
    let words = cells().filter(|cell| cell.is_word()).count();
    let words_above_values = cells().take_while(|cell| !cell.is_value()).filter(|cell| cell.is_word()).count();
    values > 0 && values >= words - words_above_values.min(MAX_HEADING_WORDS)
}
