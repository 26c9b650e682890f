//! How a text file starts: titles, the header, and where the data begins.

use std::borrow::Cow;

use super::chunks::{self, MAX_RECORD_BYTES, Position};
use super::encoding;
use super::sample::{Cell, Record, Sample, distinct};
use super::syntax::{Syntax, line_ends};
use crate::runtime::error::{Place, Result};
use crate::runtime::settings::{Header, Settings};
use crate::source::stream::Stream;
use crate::source::table::MAX_COLUMNS;

/// Enough for the longest header and a row below it.
const SAMPLE_BYTES: usize = 2 * MAX_RECORD_BYTES;

#[derive(Clone, Debug)]
pub struct Dialect {
    pub syntax: Syntax,
    /// The fields in a record.
    pub width: usize,
    /// One name for each field, empty where the header has none.
    pub header: Option<Vec<String>>,
    /// Where the data begins.
    pub start: Position,
    pub warnings: Vec<String>,
}

struct Sniffer<'a> {
    name: &'a str,
    text: &'a [u8],
    /// The lines before `text`.
    skipped_lines: u64,
    sample: Sample,
    /// For each column, whether it mostly has values rather than words.
    valued: Vec<bool>,
    warnings: Vec<String>,
}

/// The dialect of the text that `stream` starts with, or `None` if it is blank. Nothing is consumed.
pub fn sniff(stream: &mut Stream<'_>, settings: &Settings) -> Result<Option<Dialect>> {
    stream.fill(SAMPLE_BYTES)?;
    let (name, whole) = (&stream.name[..], stream.ended);
    let (told, text) = excel_line(&stream.ahead);
    let sample = Sample::best(text, whole, settings.delimiter.or(told), settings);
    let mut sniffer = Sniffer {
        name,
        text,
        skipped_lines: told.is_some().into(),
        valued: valued(&sample),
        sample,
        warnings: Vec::new(),
    };
    let records = &sniffer.sample.records;
    if records.iter().all(|record| record.remark) {
        return if whole {
            Ok(None)
        } else {
            Err(chunks::too_long(name, sniffer.line_at(records.last().map_or(0, |last| last.span.end))))
        };
    }
    if sniffer.sample.width > MAX_COLUMNS {
        return Err(Place::file(name).error(format!("has more columns than the limit of {MAX_COLUMNS}")));
    }
    let (header, start) = sniffer.divide(settings.header)?;
    let offset = (stream.ahead.len() - text.len() + start) as u64;
    let start = Position { offset, line: sniffer.line_at(start) };
    let Sniffer { sample: Sample { syntax, width, .. }, warnings, .. } = sniffer;
    Ok(Some(Dialect { syntax, width, header, start, warnings }))
}

/// The delimiter in a first line such as `sep=;`, and the text after that line.
fn excel_line(text: &[u8]) -> (Option<u8>, &[u8]) {
    let (line, rest) = text.split_at(line_ends(text).next().unwrap_or(0));
    match *line {
        [b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..]
        | [b'"', b's', b'e', b'p', b'=', delimiter, b'"', b'\r' | b'\n', ..]
            if delimiter.is_ascii() && !b"\"\r".contains(&delimiter) =>
        {
            (Some(delimiter), rest)
        }
        _ => (None, text),
    }
}

fn valued(sample: &Sample) -> Vec<bool> {
    // The words of titles, names and units are above the first value, and do not count.
    let mostly_values = |j: usize| {
        let cells = || sample.regular().map(move |record| &record.cells[j]);
        let values = cells().filter(|cell| cell.is_value()).count();
        let above = cells().take_while(|cell| !cell.is_value()).filter(|cell| cell.is_word()).count();
        values > 0 && values >= cells().filter(|cell| cell.is_word()).count() - above.min(2)
    };
    (0..sample.width).map(mostly_values).collect()
}

/// Whether `values` are whole numbers that rise in equal steps.
fn is_progression(values: &[f64]) -> bool {
    values.len() >= 2
        && values.iter().all(|value| value.fract() == 0.0)
        && values.windows(2).all(|pair| pair[1] > pair[0] && pair[1] - pair[0] == values[1] - values[0])
}

impl Sniffer<'_> {
    fn line_at(&self, offset: usize) -> u64 {
        self.skipped_lines + 1 + line_ends(&self.text[..offset]).count() as u64
    }

    fn line(&self, record: usize) -> u64 {
        self.line_at(self.sample.records[record].span.start)
    }

    /// The cells of `record` that pass `test` in the columns of values.
    fn among_values<'r>(&self, record: &'r Record, test: impl Fn(&Cell) -> bool) -> Vec<&'r Cell> {
        record
            .cells
            .iter()
            .zip(&self.valued)
            .filter(|&(cell, &valued)| valued && test(cell))
            .map(|(cell, _)| cell)
            .collect()
    }

    /// The names, if there is a header, and the offset at which the data begins.
    fn divide(&mut self, setting: Header) -> Result<(Option<Vec<String>>, usize)> {
        let (records, width) = (&self.sample.records, self.sample.width);
        let is_regular = |record: &Record| record.cells.len() == width;
        let first_regular = records.iter().position(|record| is_regular(record) && !record.remark).unwrap_or(0);
        let is_data = |record: &Record| {
            // A spreadsheet pads a line such as "Rows, 12" above the table to the table's width.
            let detail = width > 3 && record.filled() <= 2 && record.cells[0].is_word();
            is_regular(record) && !record.remark && !detail && !self.among_values(record, Cell::is_value).is_empty()
        };
        let first_data = records.iter().position(is_data).unwrap_or(first_regular + 1);

        let header = match setting {
            Header::No => None,
            _ => match self.named_header(first_data).or_else(|| self.uneven_header(first_regular)) {
                Some(header) => Some(header),
                None if setting == Header::Yes => Some(first_regular),
                None => self.numbered_header(first_data)?.or_else(|| self.commented_header(first_regular)),
            },
        };
        let records = &self.sample.records;
        let Some(header) = header else {
            let first = self.titles(first_data);
            self.warn_of_titles(first);
            return Ok((None, self.sample.records[first].span.start));
        };
        let units = header + 2 == first_data && records.get(header + 1).is_some_and(|record| self.is_units(record));
        let (names, start) = (self.names(header), records[header + usize::from(units)].span.end);
        if matches!(encoding::decode(&self.text[records[header].span.clone()]), Cow::Owned(_)) {
            self.warnings.push(super::foreign_warning(self.line(header)));
        }
        self.warn_of_titles(header);
        if units {
            self.warnings.push(format!("line {} is taken for a row of units and left out", self.line(header + 1)));
        }
        Ok((Some(names), start))
    }

    /// Whether `record` is a title that a spreadsheet has padded to the width of the table.
    fn is_padded_title(&self, record: &Record) -> bool {
        record.filled() == 1 && record.cells[0].is_word() && self.valued[0] && self.valued[1..].contains(&true)
    }

    /// How many records above a table without a header are no part of it. Any other line that does
    /// not fit is left for the parser to refuse.
    fn titles(&self, first_data: usize) -> usize {
        let Sample { records, width, syntax } = &self.sample;
        let is_title = |record: &Record| {
            let values = record.count(Cell::is_value);
            let prose = if syntax.delimiter == b' ' {
                record.count(Cell::is_word) > values
            } else {
                record.filled() <= 1 && values == 0
            };
            record.remark || self.is_padded_title(record) || (record.cells.len() != *width && prose)
        };
        let above = records[..first_data.min(records.len() - 1)].iter().zip(0..);
        above.take_while(|&(record, at)| is_title(record) || (at > 0 && record.filled() == 0)).count()
    }

    /// Of the full lines of words above the data, the one with the most different names.
    fn named_header(&self, first_data: usize) -> Option<usize> {
        let Sample { records, width, .. } = &self.sample;
        let only_words = !self.valued.contains(&true);
        let is_heading = |&at: &usize| {
            let record = &records[at];
            let recurs = |(j, cell): (usize, &Cell)| {
                !cell.text.is_empty() && self.sample.regular().skip(1).any(|other| other.cells[j].text == cell.text)
            };
            record.cells.len() == *width
                && !record.remark
                && !self.is_padded_title(record)
                && match only_words {
                    true => !record.cells.iter().enumerate().all(recurs),
                    false => {
                        !self.among_values(record, Cell::is_word).is_empty()
                            && self.among_values(record, Cell::is_value).is_empty()
                    }
                }
        };
        let names = |&at: &usize| distinct(records[at].cells[1..].iter()) + 1;
        (0..first_data).rev().filter(is_heading).max_by_key(names)
    }

    /// A line of words just above the first full one, which differs from it by an empty field at
    /// the end of either, or by the name that R does not give to its row names.
    fn uneven_header(&self, first_regular: usize) -> Option<usize> {
        let Sample { records, width, .. } = &self.sample;
        let at = first_regular.checked_sub(1)?;
        let (record, len) = (&records[at], records[at].cells.len());
        let rows = self.sample.regular().count();
        let numbered = self.sample.regular().zip(1..).all(|(row, number)| row.cells[0].value == f64::from(number));
        // One word above two columns is more often a title.
        let row_names = distinct(self.sample.regular().map(|row| &row.cells[0])) == rows && (*width > 2 || numbered);
        let fits = if len > *width {
            record.cells[*width..].iter().all(|cell| cell.text.is_empty()) && record.filled() > 1
        } else {
            len + 1 == *width && (row_names || self.ends_empty())
        };
        (fits && !record.remark && record.count(Cell::is_word) > record.count(Cell::is_value)).then_some(at)
    }

    /// The comment that NumPy's `savetxt` makes of a header.
    fn commented_header(&self, first_regular: usize) -> Option<usize> {
        let at = first_regular.checked_sub(1)?;
        let (record, spaced) = (&self.sample.records[at], self.sample.syntax.delimiter == b' ');
        let fits = record.cells.len() == self.sample.width + usize::from(spaced) && self.sample.width > 1;
        (fits && record.remark && record.count(Cell::is_word) == record.cells.len()).then_some(at)
    }

    /// Whether the first line with a value is a header all the same: years, wavelengths, or the
    /// numbers by which pandas names columns.
    fn numbered_header(&mut self, at: usize) -> Result<Option<usize>> {
        let Some(record) = self.sample.records.get(at).filter(|record| record.cells.len() == self.sample.width) else {
            return Ok(None);
        };
        let values = |record: &Record| {
            self.among_values(record, Cell::is_value).iter().map(|cell| cell.value).collect::<Vec<_>>()
        };
        let (numbers, words) = (values(record), self.among_values(record, Cell::is_word));
        let below = || self.sample.regular().filter(|other| other.span.start > record.span.start);
        let rising = is_progression(&numbers) && below().next().is_some_and(|next| !is_progression(&values(next)));
        let counting =
            numbers.iter().zip(0..).all(|(&number, j)| number == f64::from(j)) && record.count(Cell::is_word) == 0;
        let fractions =
            below().any(|row| row.count(|cell| cell.is_number() && cell.value.fract() != 0.0) >= numbers.len());
        let unnamed_index = record.cells[0].text.is_empty()
            && below().zip(0..).all(|(row, number)| row.cells[0].value == f64::from(number));
        let years =
            rising && numbers[1] - numbers[0] <= 10.0 && numbers.iter().all(|year| (1800.0..2200.0).contains(year));
        let is_header = (counting && unnamed_index && numbers.len() + 1 == self.sample.width && !numbers.is_empty())
            || years
            || (rising
                && (numbers.len() >= 8 || (numbers.len() >= 3 && (!words.is_empty() || (counting && fractions)))))
            || (words.len() > numbers.len() && numbers.iter().all(|number| number.fract() == 0.0));
        let line = self.line(at);
        if is_header {
            self.warnings.push(format!(
                "line {line} is taken for the header, though it has numbers; if it is data, give --header no"
            ));
        } else if let Some(word) = words.first() {
            return Err(Place::file(self.name).line(line).error(format!(
                "has both numbers and the word {:?} above columns of numbers; say whether it is the header with --header yes or --header no",
                super::excerpt(&word.text)
            )));
        } else if counting && rising {
            self.warnings
                .push(format!("line {line} is taken for data; if its numbers name the columns, give --header yes"));
        }
        Ok(is_header.then_some(at))
    }

    fn ends_empty(&self) -> bool {
        self.sample.regular().all(|record| record.cells[self.sample.width - 1].text.is_empty())
    }

    /// One word in a column of numbers is a stray, unless it is in brackets. A row of them is not.
    fn is_units(&self, record: &Record) -> bool {
        let words = self.among_values(record, Cell::is_word);
        record.cells.len() == self.sample.width
            && (words.len() >= 2 || words.iter().any(|word| word.text.starts_with(['(', '['])))
    }

    fn names(&self, header: usize) -> Vec<String> {
        let record = &self.sample.records[header];
        let mut names: Vec<String> = record.cells.iter().map(|cell| cell.text.clone()).collect();
        if record.remark && names.len() > self.sample.width {
            names.remove(0);
        } else if record.remark {
            names[0] = names[0].trim_start_matches(['#', ' ']).to_owned();
        } else if names.len() < self.sample.width && !self.ends_empty() {
            names.insert(0, String::new());
        }
        names.resize(self.sample.width, String::new());
        names
    }

    /// Says that the records before `first` are left out, unless they are marked as remarks.
    fn warn_of_titles(&mut self, first: usize) {
        if let Some(title) = self.sample.records[..first].iter().find(|record| !record.remark && record.filled() > 0) {
            let text = super::excerpt(encoding::trim(&encoding::decode(&self.text[title.span.clone()])));
            self.warnings.push(format!(
                "the table starts on line {}; what is above it, from {text:?}, is left out",
                self.line(first)
            ));
        }
    }
}
