//! The cells of one chunk as they lie in the copy.

use std::ops::Range;

use super::cell::Form;

/// What it takes to find the parts of a body.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub width: usize,
    pub rows: usize,
    /// The rows that each column has room for.
    pub stride: usize,
}

impl Shape {
    fn cells(self) -> usize {
        self.width * self.stride
    }
}

/// A body that is being filled, a row at a time.
pub struct Builder {
    pub shape: Shape,
    bytes: Vec<u8>,
    /// For each column, its verbatim cells.
    texts: Vec<Vec<u8>>,
    /// Each row that does not start on the line after the one on which the last row started.
    jumps: Vec<(u64, u64)>,
    next_line: u64,
}

impl Builder {
    pub fn new(width: usize, stride: usize) -> Self {
        let shape = Shape { width, rows: 0, stride };
        Self {
            shape,
            bytes: vec![0; 9 * shape.cells()],
            texts: vec![Vec::new(); width],
            jumps: Vec::new(),
            next_line: 0,
        }
    }

    /// Sets a cell of the row in hand.
    #[inline(always)]
    pub fn set(&mut self, column: usize, value: f64, form: Form) {
        let (cell, forms) = (column * self.shape.stride + self.shape.rows, 8 * self.shape.cells());
        self.bytes[8 * cell..][..8].copy_from_slice(&value.to_le_bytes());
        self.bytes[forms + cell] = form.0;
    }

    pub fn keep_text(&mut self, column: usize, text: &str) {
        self.texts[column].extend((text.len() as u32).to_le_bytes());
        self.texts[column].extend(text.as_bytes());
    }

    /// Forgets a text that was kept for a line that is no row after all.
    pub fn drop_text(&mut self, column: usize, len: usize) {
        let texts = &mut self.texts[column];
        texts.truncate(texts.len() - len - 4);
    }

    /// Makes the row in hand, which starts on `line`, part of the body.
    pub fn end_row(&mut self, line: u64) {
        if line != self.next_line {
            self.jumps.push((self.shape.rows as u64, line));
        }
        self.next_line = line + 1;
        self.shape.rows += 1;
    }

    pub fn finish(mut self) -> (Shape, Vec<u8>) {
        let texts: usize = self.texts.iter().map(Vec::len).sum();
        self.bytes.reserve_exact(4 * self.shape.width + texts + 16 * self.jumps.len());
        let mut end = 0;
        for texts in &self.texts {
            end += texts.len() as u32;
            self.bytes.extend(end.to_le_bytes());
        }
        self.texts.iter().for_each(|texts| self.bytes.extend(texts));
        self.bytes.extend(self.jumps.iter().flat_map(|&(row, line)| [row, line]).flat_map(u64::to_le_bytes));
        (self.shape, self.bytes)
    }
}

#[derive(Clone, Copy)]
pub struct Body<'a> {
    pub shape: Shape,
    pub bytes: &'a [u8],
}

/// One cell of a body.
#[derive(Clone, Copy)]
pub struct Stored<'a> {
    pub value: f64,
    pub form: Form,
    verbatim: &'a [u8],
}

impl Stored<'_> {
    pub fn text(&self) -> std::borrow::Cow<'_, str> {
        if self.form.is_verbatim() {
            return String::from_utf8_lossy(self.verbatim);
        }
        let mut text = String::new();
        self.form.print(self.value, &mut text);
        text.into()
    }
}

impl<'a> Body<'a> {
    pub fn values(self, column: usize, rows: Range<usize>) -> impl Iterator<Item = f64> {
        self.bytes.as_chunks::<8>().0[column * self.shape.stride..][rows].iter().map(|&cell| f64::from_le_bytes(cell))
    }

    pub fn forms(self, column: usize) -> &'a [u8] {
        &self.bytes[8 * self.shape.cells() + column * self.shape.stride..][..self.shape.rows]
    }

    /// Where the verbatim cells of `column` start, or for the column after the last, the line map.
    fn texts_start(self, column: usize) -> usize {
        let ends = 9 * self.shape.cells();
        let before =
            column.checked_sub(1).map_or(0, |before| u32::from_le_bytes(self.bytes[ends..].as_chunks::<4>().0[before]));
        ends + 4 * self.shape.width + before as usize
    }

    pub fn cells(self, column: usize) -> impl Iterator<Item = Stored<'a>> {
        let mut texts = &self.bytes[self.texts_start(column)..];
        self.values(column, 0..self.shape.rows).zip(self.forms(column)).map(move |(value, &form)| {
            let (form, mut verbatim) = (Form(form), &[][..]);
            if form.is_verbatim()
                && let Some((len, rest)) = texts.split_first_chunk()
            {
                (verbatim, texts) = rest.split_at(u32::from_le_bytes(*len) as usize);
            }
            Stored { value, form, verbatim }
        })
    }

    pub fn line_of(self, row: usize) -> u64 {
        let jumps = self.bytes[self.texts_start(self.shape.width)..].as_chunks::<8>().0.as_chunks::<2>().0;
        let [from, line] = jumps[jumps.partition_point(|&[from, _]| u64::from_le_bytes(from) <= row as u64) - 1]
            .map(u64::from_le_bytes);
        line + row as u64 - from
    }
}
