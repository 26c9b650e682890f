//! Tells the data from what stands above it: titles, comments, the header and a row of units.
//!
//! The main evidence is in the *value columns*, which hold mostly numbers or booleans. A word there
//! suggests a header, and a value suggests data. Records are referred to by their index in the sample.

use std::ops::Range;

use super::dialect::Head;
use super::sample::{Cell, Record, Sample, distinct_texts};
use super::{encoding, excerpt};
use crate::runtime::error::{Place, Result};
use crate::runtime::setting::HEADER;
use crate::runtime::settings::Header;

/// This many words above the first value of a column do not count against it: a name and a unit.
const MAX_HEADING_WORDS: usize = 2;
/// In a table at least this wide, a line with only a word and a value is a caption, such as `Rows,12,,`.
const MIN_CAPTIONED_WIDTH: usize = 4;
/// Evenly rising whole numbers are names if they are all in this range, and at most a decade apart.
const YEARS: Range<f64> = 1800.0..2200.0;
const MAX_YEAR_STEP: f64 = 10.0;
/// This many evenly rising whole numbers are names, such as wavelengths, without any other evidence.
const LONG_PROGRESSION: usize = 8;
/// This many are names if something else speaks for it too.
const SHORT_PROGRESSION: usize = 3;

/// All that stands above the data.
pub struct Preamble {
    /// One for each column, if there is a header.
    pub names: Option<Vec<String>>,
    /// The offset at which the data begins.
    pub end: usize,
    pub warnings: Vec<String>,
}

pub struct HeaderFinder<'a> {
    head: &'a Head<'a>,
    /// It has at least one record that is no comment.
    sample: &'a Sample,
    is_value_column: Vec<bool>,
    warnings: Vec<String>,
}

impl<'a> HeaderFinder<'a> {
    pub fn new(head: &'a Head<'a>, sample: &'a Sample) -> Self {
        let is_value_column = (0..sample.width).map(|column| has_mostly_values(sample, column)).collect();
        Self { head, sample, is_value_column, warnings: Vec::new() }
    }

    pub fn find(mut self, setting: Header) -> Result<Preamble> {
        let records = &self.sample.records;
        let first_regular = records.iter().position(|record| self.is_table_line(record)).unwrap_or(0);
        let first_data = records.iter().position(|record| self.is_data(record)).unwrap_or(first_regular + 1);

        let Some(header) = self.find_header(setting, first_regular, first_data)? else {
            let first_row = self.count_titles(first_data);
            self.warn_of_titles_above(first_row);
            return Ok(Preamble { names: None, end: records[first_row].span.start, warnings: self.warnings });
        };
        if std::str::from_utf8(self.bytes_of(&records[header])).is_err() {
            self.warnings.push(encoding::non_utf8_warning(self.line_of(header)));
        }
        self.warn_of_titles_above(header);

        let mut end = records[header].span.end;
        let below = header + 1;
        if below + 1 == first_data && records.get(below).is_some_and(|record| self.is_units(record)) {
            self.warnings.push(format!("line {} is taken for a row of units and left out", self.line_of(below)));
            end = records[below].span.end;
        }
        Ok(Preamble { names: Some(self.names_in(&records[header])), end, warnings: self.warnings })
    }

    /// Tries each kind of header, from the most common to the least.
    fn find_header(&mut self, setting: Header, first_regular: usize, first_data: usize) -> Result<Option<usize>> {
        if setting == Header::No {
            return Ok(None);
        }
        if let Some(header) = self.header_of_words(first_data).or_else(|| self.header_of_other_width(first_regular)) {
            return Ok(Some(header));
        }
        if setting == Header::Yes {
            return Ok(Some(first_regular));
        }
        if self.is_header_of_numbers(first_data)? {
            return Ok(Some(first_data));
        }
        Ok(self.header_in_comment(first_regular))
    }

    /// Of the lines of words above the data, the first that has the most different names.
    fn header_of_words(&self, first_data: usize) -> Option<usize> {
        let records = &self.sample.records;
        // The first cell is not counted, because a header may leave an index without a name.
        let distinct_names = |&index: &usize| distinct_texts(records[index].cells[1..].iter());
        (0..first_data).rev().filter(|&index| self.could_be_names(&records[index])).max_by_key(distinct_names)
    }

    fn could_be_names(&self, record: &Record) -> bool {
        if !self.is_table_line(record) || self.is_padded_title(record) {
            return false;
        }
        if self.is_value_column.contains(&true) {
            return !self.misplaced_words(record).is_empty() && self.values_of(record).is_empty();
        }
        // In a table of nothing but words, the first line is data only if each of its cells recurs below.
        let recurs = |(column, cell): (usize, &Cell)| {
            !cell.text.is_empty() && self.sample.regular().skip(1).any(|row| row.cells[column].text == cell.text)
        };
        !record.cells.iter().enumerate().all(recurs)
    }

    /// A line of words just above the first regular record, whose width differs for a known reason.
    ///
    /// Either it or the rows may end in a spare delimiter, and R gives its row names no name.
    fn header_of_other_width(&self, first_regular: usize) -> Option<usize> {
        let index = first_regular.checked_sub(1)?;
        let record = &self.sample.records[index];
        let width = self.sample.width;
        let fits = if record.cells.len() > width {
            record.cells[width..].iter().all(|cell| cell.text.is_empty()) && record.filled() > 1
        } else {
            record.cells.len() + 1 == width && (self.has_row_names() || self.last_column_is_empty())
        };
        let has_mostly_words = record.count(Cell::is_word) > record.count(Cell::is_value);
        (fits && has_mostly_words && !record.is_comment).then_some(index)
    }

    fn has_row_names(&self) -> bool {
        let first_cells = || self.sample.regular().map(|row| &row.cells[0]);
        let all_differ = distinct_texts(first_cells()) == first_cells().count();
        // One word above two columns is more often a title, unless the rows are numbered.
        all_differ && (self.sample.width > 2 || self.sample.has_row_numbers())
    }

    /// A comment with one word for each column, which is how NumPy's `savetxt` writes a header.
    fn header_in_comment(&self, first_regular: usize) -> Option<usize> {
        let index = first_regular.checked_sub(1)?;
        let record = &self.sample.records[index];
        // With spaces as the delimiter, the comment sign is a field of its own.
        let expected_fields = self.sample.width + usize::from(self.sample.syntax.is_space_delimited());
        let fits = record.cells.len() == expected_fields && self.sample.width > 1;
        (fits && record.is_comment && record.cells.iter().all(Cell::is_word)).then_some(index)
    }

    /// Whether the first record with a value is a header all the same: one of years, of wavelengths,
    /// or of the numbers by which pandas names columns. Fails if it is neither clearly that nor data.
    fn is_header_of_numbers(&mut self, index: usize) -> Result<bool> {
        let Some(record) = self.sample.records.get(index) else { return Ok(false) };
        if !self.sample.is_regular(record) {
            return Ok(false);
        }
        let numbers = self.values_of(record);
        let words = self.misplaced_words(record);
        let rows: Vec<&Record> = self.sample.regular().filter(|row| row.span.start > record.span.start).collect();

        // A progression means nothing if the next row is one too.
        let rises_evenly =
            is_progression(&numbers) && rows.first().is_some_and(|row| !is_progression(&self.values_of(row)));
        let is_counting = counts_from_zero(numbers.iter().copied()) && record.count(Cell::is_word) == 0;
        let is_fraction = |cell: &Cell| cell.is_number() && cell.value.fract() != 0.0;
        let has_fractions_below = rows.iter().any(|row| row.count(is_fraction) >= numbers.len());
        let has_pandas_index =
            record.cells[0].text.is_empty() && counts_from_zero(rows.iter().map(|row| row.cells[0].value));

        let names_all_but_index = !numbers.is_empty() && numbers.len() + 1 == self.sample.width;
        let is_pandas_default = is_counting && has_pandas_index && names_all_but_index;
        let is_years = rises_evenly
            && numbers[1] - numbers[0] <= MAX_YEAR_STEP
            && numbers.iter().all(|number| YEARS.contains(number));
        let has_other_evidence = !words.is_empty() || (is_counting && has_fractions_below);
        let min_progression = if has_other_evidence { SHORT_PROGRESSION } else { LONG_PROGRESSION };
        let is_scale = rises_evenly && numbers.len() >= min_progression;
        let is_mostly_names = words.len() > numbers.len() && are_whole(&numbers);

        let line = self.line_of(index);
        let yes = HEADER.set_to("yes");
        let no = HEADER.set_to("no");
        if is_pandas_default || is_years || is_scale || is_mostly_names {
            self.warnings
                .push(format!("line {line} is taken for the header, though it has numbers; if it is data, give {no}"));
            return Ok(true);
        }
        if let Some(word) = words.first() {
            return Err(Place::file(self.head.file).line(line).error(format!(
                "has both numbers and the word {:?} above columns of numbers; \
                 say whether it is the header with {yes} or {no}",
                excerpt(&word.text)
            )));
        }
        if is_counting && rises_evenly {
            self.warnings.push(format!("line {line} is taken for data; if its numbers name the columns, give {yes}"));
        }
        Ok(false)
    }

    /// The name of each column, from the record that is the header.
    fn names_in(&self, header: &Record) -> Vec<String> {
        let width = self.sample.width;
        let mut names: Vec<String> = header.cells.iter().map(|cell| cell.text.clone()).collect();
        if header.is_comment && names.len() > width {
            // The comment sign is a field of its own.
            names.remove(0);
        } else if header.is_comment {
            names[0] = names[0].trim_start_matches(['#', ' ']).to_owned();
        } else if names.len() < width && !self.last_column_is_empty() {
            // The column without a name holds the row names.
            names.insert(0, String::new());
        }
        names.resize(width, String::new());
        names
    }

    /// How many records above a table without a header are no part of it.
    ///
    /// Any other line that does not fit is left for the parser to refuse.
    fn count_titles(&self, first_data: usize) -> usize {
        let records = &self.sample.records;
        let limit = first_data.min(records.len() - 1);
        // A line of bare delimiters is skipped below a title. At the very start it is a row.
        let is_skipped = |&index: &usize| self.is_title(&records[index]) || (index > 0 && records[index].filled() == 0);
        (0..limit).take_while(is_skipped).count()
    }

    /// Warns that the records above `first_kept` are left out, unless they are all comments or empty.
    fn warn_of_titles_above(&mut self, first_kept: usize) {
        let above = &self.sample.records[..first_kept];
        if let Some(title) = above.iter().find(|record| !record.is_comment && record.filled() > 0) {
            let text = excerpt(encoding::trim(&encoding::decode(self.bytes_of(title))));
            let line = self.line_of(first_kept);
            self.warnings
                .push(format!("the table starts on line {line}; what is above it, from {text:?}, is left out"));
        }
    }

    fn is_table_line(&self, record: &Record) -> bool {
        self.sample.is_regular(record) && !record.is_comment
    }

    fn is_data(&self, record: &Record) -> bool {
        let is_caption = self.sample.width >= MIN_CAPTIONED_WIDTH && record.filled() <= 2 && record.cells[0].is_word();
        self.is_table_line(record) && !is_caption && !self.values_of(record).is_empty()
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

    /// Whether `record` gives units. A single word may just be a bad cell, so it counts only in brackets.
    fn is_units(&self, record: &Record) -> bool {
        let words = self.misplaced_words(record);
        let has_brackets = words.iter().any(|word| word.text.starts_with(['(', '[']));
        self.sample.is_regular(record) && (words.len() > 1 || has_brackets)
    }

    fn last_column_is_empty(&self) -> bool {
        self.sample.regular().all(|record| record.cells[self.sample.width - 1].text.is_empty())
    }

    /// The words that `record` has in the value columns.
    fn misplaced_words<'r>(&self, record: &'r Record) -> Vec<&'r Cell> {
        self.in_value_columns(record).filter(|cell| cell.is_word()).collect()
    }

    /// The values that `record` has in the value columns.
    fn values_of(&self, record: &Record) -> Vec<f64> {
        self.in_value_columns(record).filter(|cell| cell.is_value()).map(|cell| cell.value).collect()
    }

    fn in_value_columns<'r>(&self, record: &'r Record) -> impl Iterator<Item = &'r Cell> {
        let cells = record.cells.iter().zip(&self.is_value_column);
        cells.filter_map(|(cell, &is_value_column)| is_value_column.then_some(cell))
    }

    fn bytes_of(&self, record: &Record) -> &'a [u8] {
        &self.head.text[record.span.clone()]
    }

    fn line_of(&self, index: usize) -> u64 {
        self.head.line_at(self.sample.records[index].span.start)
    }
}

fn has_mostly_values(sample: &Sample, column: usize) -> bool {
    let cells = || sample.regular().map(|record| &record.cells[column]);
    let values = cells().filter(|cell| cell.is_value()).count();
    let words = cells().filter(|cell| cell.is_word()).count();
    let words_above_values = cells().take_while(|cell| !cell.is_value()).filter(|cell| cell.is_word()).count();
    values > 0 && values >= words - words_above_values.min(MAX_HEADING_WORDS)
}

fn are_whole(numbers: &[f64]) -> bool {
    numbers.iter().all(|number| number.fract() == 0.0)
}

/// Whether there are at least two `numbers`, which are whole and rise in equal steps.
fn is_progression(numbers: &[f64]) -> bool {
    let [first, second, ..] = numbers else { return false };
    let step = second - first;
    are_whole(numbers) && step > 0.0 && numbers.windows(2).all(|pair| pair[1] - pair[0] == step)
}

fn counts_from_zero(numbers: impl Iterator<Item = f64>) -> bool {
    numbers.zip(0..).all(|(number, expected)| number == f64::from(expected))
}
