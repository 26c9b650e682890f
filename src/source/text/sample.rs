//! The first records of a text file, and the delimiter that they suggest.

use std::collections::{BTreeMap, HashSet};

use super::cell::{Class, classify};
use super::syntax::{Syntax, line_ends};
use crate::runtime::settings::{Decimal, Settings};

/// A sample ends with the record that reaches this many records, or cells.
const SAMPLE_RECORDS: usize = 1000;
const SAMPLE_CELLS: usize = 50_000;

pub struct Cell {
    pub text: String,
    pub value: f64,
    pub class: Class,
}

pub struct Record {
    pub cells: Vec<Cell>,
    /// Where it starts and ends in the text.
    pub span: std::ops::Range<usize>,
    /// Whether it starts as a comment or a code fence does.
    pub remark: bool,
}

pub struct Sample {
    pub syntax: Syntax,
    /// Blank lines are left out.
    pub records: Vec<Record>,
    /// The number of fields that most records have.
    pub width: usize,
}

impl Cell {
    pub fn is_number(&self) -> bool {
        self.class.is_number()
    }

    /// Whether it is a number, or something else that no column is named.
    pub fn is_value(&self) -> bool {
        self.is_number() || matches!(self.class, Class::Boolean | Class::Dressed)
    }

    pub fn is_word(&self) -> bool {
        self.class == Class::Word
    }
}

impl Record {
    pub fn count(&self, test: impl Fn(&Cell) -> bool) -> usize {
        self.cells.iter().filter(|cell| test(cell)).count()
    }

    pub fn filled(&self) -> usize {
        self.count(|cell| !cell.text.is_empty())
    }
}

/// Whether a line that starts like this is a comment, or the fence of a table pasted from Markdown.
pub fn is_remark(line: &[u8]) -> bool {
    matches!(line, [b'#' | b'%'] | [b'#' | b'%', b' ' | b'#' | b'%' | b'\r' | b'\n', ..] | [b'`', b'`', b'`', ..])
}

impl Sample {
    /// Splits `text` with the delimiter that fits it best. Unless `whole`, its last line is cut short.
    pub fn best(text: &[u8], whole: bool, given: Option<u8>, settings: &Settings) -> Self {
        let split = |delimiter| Self::split(text, whole, delimiter);
        if let Some(delimiter) = given {
            return split(delimiter);
        }
        // On a tie the earlier wins: commas are often within fields, and tabs hardly ever.
        let mut best: Option<Self> = None;
        for sample in [b'\t', b';', b'|', b',', b' '].into_iter().map(split).filter(|sample| sample.width > 1) {
            if best
                .as_ref()
                .map_or(sample.syntax.delimiter != b' ' || sample.merit().1 > 0.0, |best| sample.beats(best))
            {
                best = Some(sample);
            }
        }
        let single = split(Syntax::ONE_COLUMN);
        best.filter(|best| !best.splits_numbers(&single, settings)).unwrap_or(single)
    }

    fn split(text: &[u8], whole: bool, delimiter: u8) -> Self {
        let mut syntax = Syntax { delimiter, backslash: false };
        let escaped = |at: usize| !syntax.ends_field(text, at + 2) && text[at + 2] != b'"';
        syntax.backslash = memchr::memmem::find_iter(text, b"\\\"").any(escaped);
        let (mut records, mut at, mut cells) = (Vec::new(), 0, 0);
        while at < text.len() && records.len() < SAMPLE_RECORDS && cells < SAMPLE_CELLS {
            let line_end = || line_ends(&text[at..]).next().map_or(text.len(), |end| at + end);
            // The parser reports an open quote, unless it is in a title or the delimiter is another.
            let (texts, end) = syntax.record(text, at).unwrap_or_else(|_| (vec!["\"".to_owned()], line_end()));
            if end == text.len() && !whole {
                break;
            }
            if texts.len() > 1 || !texts[0].is_empty() || text[at] == b'"' {
                let cell = |text: String| {
                    let (value, form) = classify(&text);
                    Cell { text, value, class: form.class() }
                };
                cells += texts.len();
                records.push(Record {
                    cells: texts.into_iter().map(cell).collect(),
                    span: at..end,
                    remark: is_remark(&text[at..end]),
                });
            }
            at = end;
        }
        // Records with a value outvote those without, since titles may outnumber the rows.
        let mut votes: BTreeMap<usize, (usize, usize)> = BTreeMap::new();
        for record in records.iter().filter(|record| !record.remark) {
            let (with_values, all) = votes.entry(record.cells.len()).or_default();
            *with_values += usize::from(record.cells.iter().any(Cell::is_value));
            *all += 1;
        }
        let width = votes
            .into_iter()
            .max_by_key(|&(_, (with_values, all))| 3 * with_values + all)
            .map_or(1, |(width, _)| width);
        Self { syntax, records, width }
    }

    /// The records that have as many fields as most.
    pub fn regular(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(|record| record.cells.len() == self.width)
    }

    /// Whether nearly all records from the first regular one are regular, and their share of values.
    fn merit(&self) -> (bool, f64) {
        let table =
            self.records.iter().filter(|record| !record.remark).skip_while(|record| record.cells.len() != self.width);
        let values: usize = self.regular().map(|record| record.count(Cell::is_value)).sum();
        let filled: usize = self.regular().map(|record| record.count(|cell| !cell.class.is_missing())).sum();
        (5 * self.regular().count() >= 4 * table.count(), values as f64 / filled.max(1) as f64)
    }

    /// Spaces are common within fields, so they win only where they leave rows of nothing but numbers.
    fn beats(&self, other: &Self) -> bool {
        let numbers = || self.regular().skip(1).all(|record| record.count(Cell::is_word) == 0);
        self.merit() > other.merit() && (self.syntax.delimiter != b' ' || numbers())
    }

    /// Whether these fields are only the pieces of one column of numbers, such as `1,5` or `1 000`.
    fn splits_numbers(&self, single: &Self, settings: &Settings) -> bool {
        let mut lines = single.records.iter().filter(|record| !record.remark).map(|record| &record.cells[0]);
        let Some(first) = lines.next() else { return false };
        if lines.any(Cell::is_word) {
            return false;
        }
        // R numbers its rows, and gives those numbers no name.
        let numbered = self.regular().zip(1..).all(|(record, row)| record.cells[0].value == f64::from(row));
        let named = first.is_word() && self.records[0].cells.len() == 1 && !numbered;
        named || (settings.decimal == Decimal::Comma && self.syntax.delimiter == b',' && first.is_number())
    }
}

/// How many different texts `cells` have, leaving out the empty one.
pub fn distinct<'a>(cells: impl Iterator<Item = &'a Cell>) -> usize {
    cells.map(|cell| &cell.text).filter(|text| !text.is_empty()).collect::<HashSet<_>>().len()
}
