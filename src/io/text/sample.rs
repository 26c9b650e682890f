//! The first records of a text file, and the delimiter that they suggest.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use super::cell;
use super::chunks::Position;
use super::form::Class;
use super::syntax::{Syntax, line_ends, trim};
use crate::io::table::MAX_COLUMNS;
use crate::runtime::options::Parsing;
use crate::runtime::settings::Decimal;

/// A sample ends with the record that takes it to this many records, or to [`SAMPLE_CELLS`].
const SAMPLE_RECORDS: usize = 1000;
const SAMPLE_CELLS: usize = 50_000;
/// The delimiters that are tried. On a tie the earlier wins, because it is less likely within a field.
pub const DELIMITERS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
/// Each record votes for its width. One with a value has more votes, because titles may outnumber rows.
const VOTES_WITH_VALUE: usize = 4;
/// A delimiter is consistent if it gives at least this percentage of the records the same width.
const CONSISTENT_PERCENT: usize = 80;

/// The start of a file, after Excel's `sep=` line if it has one.
pub struct Head<'a> {
    /// What messages call the file.
    pub file: &'a str,
    pub text: &'a [u8],
    /// Where `text` starts in the file.
    pub start: Position,
}

impl Head<'_> {
    /// The line of the file that holds byte `offset` of `text`.
    pub fn line_at(&self, offset: usize) -> u64 {
        self.start.line + line_ends(&self.text[..offset]).count() as u64
    }

    pub fn position_at(&self, offset: usize) -> Position {
        Position { offset: self.start.offset + offset as u64, line: self.line_at(offset) }
    }
}

pub struct Cell {
    pub text: String,
    pub value: f64,
    pub class: Class,
    pub is_quoted: bool,
}

impl Cell {
    fn new(text: &str, is_quoted: bool, na: &[String]) -> Self {
        let reading = cell::read_beside(text, is_quoted, na);
        Self { text: text.to_owned(), value: reading.value, class: reading.form.class(), is_quoted }
    }

    pub fn is_number(&self) -> bool {
        self.class.is_number()
    }

    /// Whether it is a number, or something else that is unlikely to be the name of a column.
    pub fn is_value(&self) -> bool {
        self.is_number() || matches!(self.class, Class::Boolean | Class::Decorated)
    }

    pub fn is_word(&self) -> bool {
        self.class == Class::Word
    }
}

pub struct Record {
    /// There is at least one.
    pub cells: Vec<Cell>,
    /// Where it starts and ends in the text.
    pub span: Range<usize>,
    pub is_comment: bool,
}

impl Record {
    /// The number of cells that pass `test`.
    pub fn count(&self, test: impl Fn(&Cell) -> bool) -> usize {
        self.cells.iter().filter(|cell| test(cell)).count()
    }

    /// The number of cells that are not empty.
    pub fn filled(&self) -> usize {
        self.count(|cell| !cell.text.is_empty())
    }

    pub fn has_texts_of(&self, other: &Self) -> bool {
        self.cells.iter().map(|cell| &cell.text).eq(other.cells.iter().map(|cell| &cell.text))
    }
}

/// Whether `line` starts as a comment does, or as the fence of a table that was pasted from Markdown.
pub fn is_comment(line: &[u8]) -> bool {
    matches!(line, [b'#' | b'%'] | [b'#' | b'%', b' ' | b'#' | b'%' | b'\r' | b'\n', ..] | [b'`', b'`', b'`', ..])
}

/// How well a delimiter fits. The first field decides, and the second breaks a tie.
#[derive(PartialEq, PartialOrd)]
struct Fit {
    /// See [`CONSISTENT_PERCENT`].
    is_consistent: bool,
    /// The share of values among the cells that are not missing.
    value_share: f64,
}

pub struct Sample {
    pub syntax: Syntax,
    /// Blank lines are left out.
    pub records: Vec<Record>,
    /// The number of fields that most records have. Those records are called *regular*.
    pub width: usize,
}

impl Sample {
    /// Splits the start of a file with the delimiter that fits it best.
    pub fn with_best_delimiter(text: &[u8], is_whole_file: bool, parsing: &Parsing) -> Self {
        let mut best: Option<Self> = None;
        for delimiter in DELIMITERS {
            let sample = Self::split(text, is_whole_file, delimiter, &parsing.na);
            if sample.width > 1 && sample.improves_on(best.as_ref()) {
                best = Some(sample);
            }
        }
        let one_column = Self::split(text, is_whole_file, Syntax::ONE_COLUMN, &parsing.na);
        match best {
            Some(best) if !best.splits_numbers_of(&one_column, parsing.decimal) => best,
            _ => one_column,
        }
    }

    /// Splits the start of a file with `delimiter`. The words in `na` are missing values.
    pub fn split(text: &[u8], is_whole_file: bool, delimiter: u8, na: &[String]) -> Self {
        let syntax = syntax_of(text, delimiter);
        let mut records = Vec::new();
        let mut cell_count = 0;
        let mut start = 0;
        while start < text.len() && records.len() < SAMPLE_RECORDS && cell_count < SAMPLE_CELLS {
            let (cells, end) = split_record(syntax, text, start, na);
            let may_be_cut_short = end == text.len() && !is_whole_file;
            if may_be_cut_short {
                break;
            }
            let is_blank = cells.len() == 1 && cells[0].text.is_empty() && !cells[0].is_quoted;
            if !is_blank {
                cell_count += cells.len();
                records.push(Record { cells, span: start..end, is_comment: is_comment(&text[start..end]) });
            }
            start = end;
        }
        Self { syntax, width: usual_width(&records), records }
    }

    pub fn is_regular(&self, record: &Record) -> bool {
        record.cells.len() == self.width
    }

    pub fn regular(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(|record| self.is_regular(record))
    }

    fn uncommented(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(|record| !record.is_comment)
    }

    /// Whether the first column counts from 1, as the row names of R do by default.
    pub fn has_row_numbers(&self) -> bool {
        self.regular().zip(1..).all(|(record, number)| record.cells[0].value == f64::from(number))
    }

    fn fit(&self) -> Fit {
        // Titles above the first regular record do not count against the delimiter.
        let table_records = self.uncommented().skip_while(|record| !self.is_regular(record)).count();
        let values: usize = self.regular().map(|record| record.count(Cell::is_value)).sum();
        let present: usize = self.regular().map(|record| record.count(|cell| !cell.class.is_missing())).sum();
        Fit {
            is_consistent: 100 * self.regular().count() >= CONSISTENT_PERCENT * table_records,
            value_share: values as f64 / present.max(1) as f64,
        }
    }

    /// Whether this delimiter is better than the `best` so far.
    ///
    /// Spaces are common within fields. They are accepted only if they set some value apart, and
    /// preferred to another delimiter only if they leave no word below the first record.
    fn improves_on(&self, best: Option<&Self>) -> bool {
        let uses_spaces = self.syntax.is_space_delimited();
        let Some(best) = best else { return !uses_spaces || self.fit().value_share > 0.0 };
        if uses_spaces && self.regular().skip(1).any(|record| record.count(Cell::is_word) > 0) {
            return false;
        }
        if uses_spaces && best.is_split_by_tabs_alone() {
            return false;
        }
        self.fit() > best.fit()
    }

    /// Whether tabs give every line its width, and no row has a space. Spaces would then only split the names, and lose
    /// the empty fields.
    fn is_split_by_tabs_alone(&self) -> bool {
        let mut rows = self.uncommented().skip_while(|record| !self.is_regular(record));
        let has_space = |record: &Record| record.count(|cell| cell.text.contains(' ')) > 0;
        let is_clean =
            |record: &Record| self.is_regular(record) && (record.count(Cell::is_value) == 0 || !has_space(record));
        self.syntax.delimiter == b'\t' && self.fit().value_share > 0.0 && rows.all(is_clean)
    }

    /// Whether these fields are only the pieces of one column of numbers, such as `1,5` or `1 000`.
    fn splits_numbers_of(&self, one_column: &Self, decimal: Decimal) -> bool {
        let mut lines = one_column.uncommented().map(|record| &record.cells[0]);
        let Some(first_line) = lines.next() else { return false };
        if lines.any(Cell::is_word) {
            return false;
        }
        // One name above two fields may also come from R, which gives its row numbers no name.
        let has_one_name = first_line.is_word() && self.records[0].cells.len() == 1 && !self.has_row_numbers();
        let comma_is_decimal = decimal == Decimal::Comma && self.syntax.delimiter == b',' && first_line.is_number();
        has_one_name || comma_is_decimal
    }
}

/// Backslashes are taken for escapes if some `\"` is followed by more of its field. Otherwise it may
/// be the end of a quoted Windows path.
fn syntax_of(text: &[u8], delimiter: u8) -> Syntax {
    let plain = Syntax { delimiter, backslash_escapes: false };
    let field_goes_on = |offset: usize| !plain.ends_field(text, offset) && text[offset] != b'"';
    let pair = b"\\\"";
    let backslash_escapes = memchr::memmem::find_iter(text, pair).any(|offset| field_goes_on(offset + pair.len()));
    Syntax { delimiter, backslash_escapes }
}

/// The cells of the record at `start`, and where it ends. A line with an unclosed quote counts as one word.
///
/// The quote may be in a title, or the delimiter may be the wrong one. Otherwise the parser reports it.
fn split_record(syntax: Syntax, text: &[u8], start: usize, na: &[String]) -> (Vec<Cell>, usize) {
    let mut cells = Vec::new();
    let mut offset = start;
    while let Ok(field) = syntax.field(text, offset) {
        // One cell above the limit is enough to refuse the file, so no more are held.
        if cells.len() <= MAX_COLUMNS {
            cells.push(Cell::new(trim(&String::from_utf8_lossy(&syntax.content(&field))), field.quoted.is_some(), na));
        }
        let boundary = syntax.boundary(text, field.end);
        if boundary.ends_record {
            cells.shrink_to_fit();
            return (cells, boundary.next);
        }
        offset = boundary.next;
    }
    let end = line_ends(&text[start..]).next().map_or(text.len(), |len| start + len);
    (vec![Cell::new("\"", false, na)], end)
}

/// The width with the most votes. On a tie the larger wins.
fn usual_width(records: &[Record]) -> usize {
    let mut votes: BTreeMap<usize, usize> = BTreeMap::new();
    for record in records.iter().filter(|record| !record.is_comment) {
        let has_value = record.cells.iter().any(Cell::is_value);
        *votes.entry(record.cells.len()).or_default() += if has_value { VOTES_WITH_VALUE } else { 1 };
    }
    votes.into_iter().max_by_key(|&(_, count)| count).map_or(1, |(width, _)| width)
}

/// How many different texts `cells` have, not counting the empty one.
pub fn distinct_texts<'a>(cells: impl Iterator<Item = &'a Cell>) -> usize {
    let texts: HashSet<&String> = cells.map(|cell| &cell.text).filter(|text| !text.is_empty()).collect();
    texts.len()
}
