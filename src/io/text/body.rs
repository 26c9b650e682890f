//! The cells of one chunk as they lie in the copy.
//!
//! A body has five parts, whose bytes `docs/internals/formats.md` describes:
//!
//! 1. The value of each cell, column by column.
//! 2. The [`Form`] of each cell, in the same order.
//! 3. For each column, where its texts end.
//! 4. The texts of the *verbatim* cells, which are those that cannot be printed from value and form.
//! 5. The line map, from which the line of any row follows.

use std::borrow::Cow;
use std::ops::Range;

use super::form::{Form, Reading};

const VALUE_BYTES: usize = size_of::<f64>();
/// The size of a text's length, and of the end of a column's texts.
const LENGTH_BYTES: usize = size_of::<u32>();
/// An entry of the line map is a row and a line.
const ANCHOR_BYTES: usize = 2 * size_of::<u64>();

/// What it takes to find the parts of a body.
#[derive(Clone, Copy, Debug)]
pub struct BodyShape {
    /// The number of columns.
    pub width: usize,
    pub rows: usize,
    /// The number of rows that each column has room for.
    pub stride: usize,
}

impl BodyShape {
    fn forms_offset(self) -> usize {
        VALUE_BYTES * self.width * self.stride
    }

    fn text_ends_offset(self) -> usize {
        self.forms_offset() + self.width * self.stride
    }

    fn texts_offset(self) -> usize {
        self.text_ends_offset() + LENGTH_BYTES * self.width
    }
}

/// An entry of the line map. Each row from this one to the next entry starts one line after the last.
struct LineAnchor {
    row: u64,
    line: u64,
}

impl LineAnchor {
    fn from_bytes(bytes: &[u8; ANCHOR_BYTES]) -> Self {
        let words = bytes.as_chunks().0;
        Self { row: u64::from_le_bytes(words[0]), line: u64::from_le_bytes(words[1]) }
    }
}

/// A body that is being filled, a row at a time.
pub struct BodyBuilder {
    shape: BodyShape,
    /// The values and the forms.
    bytes: Vec<u8>,
    /// The verbatim texts of each column.
    texts: Vec<Vec<u8>>,
    line_map: Vec<LineAnchor>,
    /// The line on which the next row starts if it needs no anchor.
    expected_line: u64,
}

impl BodyBuilder {
    pub fn new(width: usize, max_rows: usize) -> Self {
        // A record's cells are set before it is known to be a row, so there is room for one more.
        let shape = BodyShape { width, rows: 0, stride: max_rows + 1 };
        let bytes = vec![0; shape.text_ends_offset()];
        Self { shape, bytes, texts: vec![Vec::new(); width], line_map: Vec::new(), expected_line: 0 }
    }

    /// Whether it has as many rows as it may have.
    pub fn is_full(&self) -> bool {
        self.shape.rows + 1 == self.shape.stride
    }

    /// Sets a cell of the current row.
    #[inline(always)]
    pub fn set(&mut self, column: usize, reading: Reading) {
        let cell = column * self.shape.stride + self.shape.rows;
        let forms_offset = self.shape.forms_offset();
        self.bytes[VALUE_BYTES * cell..][..VALUE_BYTES].copy_from_slice(&reading.value.to_le_bytes());
        self.bytes[forms_offset + cell] = reading.form.0;
    }

    /// Adds the text of a verbatim cell of the current row.
    pub fn push_text(&mut self, column: usize, text: &str) {
        self.texts[column].extend((text.len() as u32).to_le_bytes());
        self.texts[column].extend(text.as_bytes());
    }

    /// Undoes [`Self::push_text`] for a text of `len` bytes, when its record turns out to be no row.
    pub fn pop_text(&mut self, column: usize, len: usize) {
        let texts = &mut self.texts[column];
        texts.truncate(texts.len() - len - LENGTH_BYTES);
    }

    /// Makes the current row, which starts on `line`, part of the body. The body must not be full.
    pub fn end_row(&mut self, line: u64) {
        debug_assert!(!self.is_full());
        if line != self.expected_line {
            self.line_map.push(LineAnchor { row: self.shape.rows as u64, line });
        }
        self.expected_line = line + 1;
        self.shape.rows += 1;
    }

    pub fn finish(self) -> (BodyShape, Vec<u8>) {
        let mut bytes = self.bytes;
        let text_bytes: usize = self.texts.iter().map(Vec::len).sum();
        bytes.reserve_exact(LENGTH_BYTES * self.shape.width + text_bytes + ANCHOR_BYTES * self.line_map.len());
        let mut end = 0;
        for texts in &self.texts {
            end += texts.len() as u32;
            bytes.extend(end.to_le_bytes());
        }
        for texts in &self.texts {
            bytes.extend(texts);
        }
        for anchor in &self.line_map {
            bytes.extend(anchor.row.to_le_bytes());
            bytes.extend(anchor.line.to_le_bytes());
        }
        (self.shape, bytes)
    }
}

/// One cell of a body.
#[derive(Clone, Copy)]
pub struct StoredCell<'a> {
    pub value: f64,
    pub form: Form,
    /// Empty unless the form is verbatim.
    verbatim: &'a [u8],
}

impl StoredCell<'_> {
    /// The cell as it was written.
    pub fn text(&self) -> Cow<'_, str> {
        if self.form.is_verbatim() {
            String::from_utf8_lossy(self.verbatim)
        } else {
            self.form.print(self.value).into()
        }
    }
}

#[derive(Clone, Copy)]
pub struct Body<'a> {
    pub shape: BodyShape,
    pub bytes: &'a [u8],
}

impl<'a> Body<'a> {
    pub fn values(self, column: usize, rows: Range<usize>) -> impl Iterator<Item = f64> {
        let column_values = &self.bytes.as_chunks::<VALUE_BYTES>().0[column * self.shape.stride..];
        column_values[rows].iter().map(|&value| f64::from_le_bytes(value))
    }

    /// The [`Form`] of each cell of `column`, as a byte.
    pub fn forms(self, column: usize) -> &'a [u8] {
        &self.bytes[self.shape.forms_offset() + column * self.shape.stride..][..self.shape.rows]
    }

    pub fn form(self, column: usize, row: usize) -> Form {
        Form(self.forms(column)[row])
    }

    /// All that follows the texts of the first `columns` columns.
    fn after_texts_of(self, columns: usize) -> &'a [u8] {
        let ends = self.bytes[self.shape.text_ends_offset()..].as_chunks::<LENGTH_BYTES>().0;
        let skipped = if columns == 0 { 0 } else { u32::from_le_bytes(ends[columns - 1]) as usize };
        &self.bytes[self.shape.texts_offset() + skipped..]
    }

    /// The cells of `column`. Their texts vary in length, so they can only be read from the first on.
    pub fn cells(self, column: usize) -> impl Iterator<Item = StoredCell<'a>> {
        let mut texts = self.after_texts_of(column);
        self.values(column, 0..self.shape.rows).zip(self.forms(column)).map(move |(value, &form)| {
            let form = Form(form);
            let verbatim = if form.is_verbatim() { take_text(&mut texts) } else { &[] };
            StoredCell { value, form, verbatim }
        })
    }

    /// The line of the file on which `row` starts.
    pub fn line_of(self, row: usize) -> u64 {
        let row = row as u64;
        let line_map = self.after_texts_of(self.shape.width).as_chunks::<ANCHOR_BYTES>().0;
        // The first row always has an anchor.
        let index = line_map.partition_point(|entry| LineAnchor::from_bytes(entry).row <= row) - 1;
        let anchor = LineAnchor::from_bytes(&line_map[index]);
        anchor.line + row - anchor.row
    }
}

/// Consumes the first text of `texts`, with the length that precedes it.
fn take_text<'a>(texts: &mut &'a [u8]) -> &'a [u8] {
    let Some((len, rest)) = texts.split_first_chunk() else { return &[] };
    let (text, later_texts) = rest.split_at(u32::from_le_bytes(*len) as usize);
    *texts = later_texts;
    text
}
