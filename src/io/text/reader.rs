//! A text shard as a table, which is read from its copy.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::builder::StringBuilder;
use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, NullArray};
use arrow_schema::DataType;

use super::body::{Body, StoredCell};
use super::copy::Frame;
use super::form::{Class, Form};
use super::gaps;
use super::inference::ColumnType;
use crate::io::arrays;
use crate::io::batch::Batch;
use crate::io::file::ShardFile;
use crate::io::partition::{cuts_among, split_range, split_rows, starts_of};
use crate::io::table::{Coder, Kind, Pick, Sink, Table, Written, number_label};
use crate::runtime::error::Result;

pub struct TextTable {
    copy: ShardFile,
    frames: Vec<Frame>,
    /// The first row of each frame, then the number of rows.
    starts: Vec<u64>,
    types: Vec<ColumnType>,
}

impl TextTable {
    pub fn new(copy: ShardFile, frames: Vec<Frame>, types: Vec<ColumnType>) -> Self {
        let starts = starts_of(frames.iter().map(|frame| frame.shape.rows as u64));
        Self { copy, frames, starts, types }
    }

    pub fn cuts(&self) -> Vec<u64> {
        cuts_among(self.starts.iter().copied(), self.rows())
    }

    fn rows(&self) -> u64 {
        self.starts[self.frames.len()]
    }

    /// Calls `read` with the body of each frame among `parts`, that frame's first row, and its wanted rows.
    fn for_each_body<R>(
        &self,
        parts: Vec<(usize, R)>,
        mut read: impl FnMut(Body<'_>, u64, R) -> Result<()>,
    ) -> Result<()> {
        self.copy.with(|handle| {
            parts.into_iter().try_for_each(|(part, rows)| {
                let Frame { offset, len, shape } = self.frames[part];
                let bytes = handle.window(offset, len).map_err(|cause| self.copy.unreadable(cause))?;
                read(Body { shape, bytes: &bytes }, self.starts[part], rows)
            })
        })
    }

    fn copy_numbers(&self, body: Body<'_>, column: usize, rows: Range<usize>, out: &mut [f64]) {
        for (value, stored) in out.iter_mut().zip(body.values(column, rows.clone())) {
            *value = stored;
        }
        let thousands = self.types[column].thousands;
        if thousands.is_some() {
            for (value, &form) in out.iter_mut().zip(&body.forms(column)[rows]) {
                *value = resolve_thousands(*value, Form(form), thousands);
            }
        }
    }
}

/// The true value of a cell. If its class is `thousands`, then its `1,234` was stored as 1.234.
fn resolve_thousands(value: f64, form: Form, thousands: Option<Class>) -> f64 {
    if Some(form.class()) == thousands { (value * 1000.0).round() } else { value }
}

/// Fills `out` from the next of `cells`, and consumes no more than that.
fn code_labels<'a>(
    cells: &mut impl Iterator<Item = StoredCell<'a>>,
    column_type: &ColumnType,
    coder: Coder<'_>,
    out: &mut [f64],
) {
    for (value, cell) in out.iter_mut().zip(cells) {
        *value = label_of(&cell, column_type).map_or(f64::NAN, |label| coder(&label));
    }
}

/// Among numbers, a cell's text counts only where its double would lose something: leading zeros, or last digits.
fn label_of<'c>(cell: &'c StoredCell<'_>, column_type: &ColumnType) -> Option<Cow<'c, str>> {
    let class = cell.form.class();
    match column_type.kind {
        Kind::Number(_) if class.is_missing() => None,
        Kind::Number(_) if class == Class::Identifier => Some(cell.text()),
        Kind::Number(_) => Some(match cell.text().parse::<i64>() {
            Ok(whole) => whole.to_string().into(),
            Err(_) => number_label(resolve_thousands(cell.value, cell.form, column_type.thousands)).into(),
        }),
        _ if class == Class::Missing => {
            Some(cell.text()).filter(|text| column_type.named_labels.iter().any(|own| own == text))
        }
        _ => Some(cell.text()),
    }
}

/// The text of a cell among numbers, unless it has a decimal comma or the like.
fn plain_text(cell: &StoredCell<'_>, column_type: &ColumnType) -> Option<String> {
    let text = cell.text();
    let value = resolve_thousands(cell.value, cell.form, column_type.thousands);
    let is_plain = !cell.form.class().is_number() || text.parse() == Ok(value);
    is_plain.then(|| text.into_owned())
}

/// The cells of `column` in `rows`, which ascend.
fn cells_in<'a>(body: Body<'a>, column: usize, rows: &[u64]) -> Vec<StoredCell<'a>> {
    let mut unread = body.cells(column);
    let mut next_row = 0;
    let mut cells = Vec::with_capacity(rows.len());
    for &row in rows {
        cells.extend(unread.nth((row - next_row) as usize));
        next_row = row + 1;
    }
    cells
}

fn to_array(cells: &[StoredCell<'_>], column_type: &ColumnType) -> ArrayRef {
    let number = |cell: &StoredCell<'_>| {
        let value = resolve_thousands(cell.value, cell.form, column_type.thousands);
        if value.is_nan() { None } else { Some(value) }
    };
    let boolean = |cell: &StoredCell<'_>| number(cell).map(|value| value != 0.0);
    // A long integer has more digits in its text than in its double.
    let integer = |cell: &StoredCell<'_>| cell.text().parse().ok().or_else(|| number(cell).map(|value| value as i64));
    match column_type.fetched_as {
        DataType::Null => Arc::new(NullArray::new(cells.len())),
        DataType::Boolean => Arc::new(cells.iter().map(boolean).collect::<BooleanArray>()),
        DataType::Int64 => Arc::new(cells.iter().map(integer).collect::<Int64Array>()),
        DataType::Float64 => Arc::new(cells.iter().map(number).collect::<Float64Array>()),
        _ => {
            let mut texts = StringBuilder::with_capacity(cells.len(), 0);
            texts.extend(cells.iter().map(|cell| Some(cell.text()).filter(|text| !text.is_empty())));
            Arc::new(texts.finish())
        }
    }
}

impl Table for TextTable {
    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        self.for_each_body(split_range(&self.starts, rows), |body, first_row, rows| {
            let rows = rows.start as usize..rows.end as usize;
            // Labels can only be read in sequence, so each pick keeps its place from one batch to the next.
            let mut unread_cells: Vec<_> = picks.iter().map(|pick| body.cells(pick.column).skip(rows.start)).collect();
            for start in rows.clone().step_by(batch.capacity()) {
                let batch_rows = start..rows.end.min(start + batch.capacity());
                batch.begin(first_row + start as u64, batch_rows.len());
                for (pick, cells) in picks.iter().zip(&mut unread_cells) {
                    let out = batch.column_mut(pick.slot);
                    match pick.coder {
                        Some(coder) => code_labels(cells, &self.types[pick.column], coder, out),
                        None => self.copy_numbers(body, pick.column, batch_rows.clone(), out),
                    }
                }
                sink(batch)?;
            }
            Ok(())
        })
    }

    fn fetch(&self, rows: &[u64], columns: &[usize]) -> Result<Vec<ArrayRef>> {
        let mut pieces = Vec::new();
        self.for_each_body(split_rows(&self.starts, rows), |body, _, rows| {
            let array_of = |&column: &usize| to_array(&cells_in(body, column, &rows), &self.types[column]);
            pieces.push(columns.iter().map(array_of).collect());
            Ok(())
        })?;
        arrays::concat(&pieces).map_err(|cause| self.copy.damaged(cause))
    }

    fn types(&self) -> Vec<DataType> {
        self.types.iter().map(|column_type| column_type.fetched_as.clone()).collect()
    }

    fn row_bytes(&self) -> u64 {
        self.copy.bytes() / self.rows().max(1)
    }

    fn reader_bytes(&self, _columns: &[usize]) -> u64 {
        self.frames.iter().map(|frame| frame.len as u64).max().unwrap_or(0)
    }

    fn has_rare_ambiguous_cells(&self, column: usize) -> bool {
        self.types[column].has_rare_ambiguous_cells
    }

    fn take_as_label(&mut self, column: usize, text: &str) -> bool {
        let is_taken = gaps::is_missing(text) && matches!(self.types[column].kind, Kind::Label(_) | Kind::Empty);
        self.types[column].named_labels.extend(is_taken.then(|| text.to_owned()));
        is_taken
    }

    fn written(&self, rows: &[u64]) -> Result<Written> {
        let mut written = Written { lines: Vec::new(), cells: vec![Vec::new(); self.types.len()] };
        self.for_each_body(split_rows(&self.starts, rows), |body, _, rows| {
            written.lines.extend(rows.iter().map(|&row| body.line_of(row as usize)));
            for (column, (texts, column_type)) in written.cells.iter_mut().zip(&self.types).enumerate() {
                if column_type.fetched_as == DataType::Utf8 {
                    texts.resize(written.lines.len(), None);
                } else {
                    texts.extend(cells_in(body, column, &rows).iter().map(|cell| plain_text(cell, column_type)));
                }
            }
            Ok(())
        })?;
        Ok(written)
    }
}
