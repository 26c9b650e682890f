//! A text shard as a table, read from its copy.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::builder::StringBuilder;
use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, NullArray, RecordBatch};
use arrow_schema::DataType;

use super::body::{Body, Stored};
use super::cell::{Class, Form};
use super::copy::Frame;
use super::tally::{Shown, Verdict};
use crate::runtime::error::{Error, Result};
use crate::source::arrays;
use crate::source::batch::{BATCH_ROWS, Batch};
use crate::source::file::{Handle, ShardFile};
use crate::source::table::{Pick, Sink, Table, cuts_among, overlaps, scatter, starts_of};

pub struct Text {
    copy: ShardFile,
    frames: Vec<Frame>,
    starts: Vec<u64>,
    /// What each column turned out to be.
    verdicts: Vec<Verdict>,
}

/// The value of a cell, given the class that is in the thousands.
fn settled(value: f64, form: Form, thousands: Option<Class>) -> f64 {
    if Some(form.class()) == thousands { (value * 1000.0).round() } else { value }
}

impl Text {
    pub fn new(copy: ShardFile, frames: Vec<Frame>, verdicts: &[Verdict]) -> Self {
        let starts = starts_of(frames.iter().map(|frame| frame.shape.rows as u64));
        Self { copy, frames, starts, verdicts: verdicts.to_vec() }
    }

    fn rows(&self) -> u64 {
        self.starts[self.frames.len()]
    }

    fn with_body<T>(&self, handle: &Handle, frame: usize, read: impl FnOnce(Body<'_>) -> Result<T>) -> Result<T> {
        let Frame { offset, len, shape } = self.frames[frame];
        let bytes = handle.window(offset, len).map_err(|cause| Error::read(self.copy.name(), cause))?;
        read(Body { shape, bytes: &bytes })
    }

    /// Sends `rows` of one frame, whose first row has the number `first`, through `batch`.
    fn stream(
        &self,
        body: Body<'_>,
        first: u64,
        rows: Range<usize>,
        picks: &[Pick<'_>],
        batch: &mut Batch,
        sink: Sink<'_>,
    ) -> Result<()> {
        let mut labels: Vec<_> = picks
            .iter()
            .map(|pick| pick.coder.map(|coder| (coder, body.cells(pick.column).skip(rows.start))))
            .collect();
        for at in rows.clone().step_by(BATCH_ROWS) {
            let part = at..rows.end.min(at + BATCH_ROWS);
            batch.begin(first + at as u64, part.len());
            for (pick, labels) in picks.iter().zip(&mut labels) {
                let out = batch.column_mut(pick.slot);
                if let Some((coder, cells)) = labels {
                    let code = |cell: Stored<'_>| {
                        if cell.form.class() == Class::Missing { f64::NAN } else { coder(&cell.text()) }
                    };
                    out.iter_mut().zip(cells).for_each(|(x, cell)| *x = code(cell));
                    continue;
                }
                out.iter_mut().zip(body.values(pick.column, part.clone())).for_each(|(x, value)| *x = value);
                if let thousands @ Some(_) = self.verdicts[pick.column].thousands {
                    out.iter_mut()
                        .zip(&body.forms(pick.column)[at..])
                        .for_each(|(x, &form)| *x = settled(*x, Form(form), thousands));
                }
            }
            sink(batch)?;
        }
        Ok(())
    }

    /// `rows` of one column of a frame.
    fn array(&self, body: Body<'_>, column: usize, rows: &[u64]) -> ArrayRef {
        let Verdict { shown, thousands, .. } = self.verdicts[column];
        let (mut all, mut next) = (body.cells(column), 0);
        let cells = rows.iter().filter_map(|&row| all.nth((row - std::mem::replace(&mut next, row + 1)) as usize));
        let value = |cell: Stored<'_>| Some(settled(cell.value, cell.form, thousands)).filter(|value| !value.is_nan());
        match shown {
            Shown::Nothing => Arc::new(NullArray::new(rows.len())),
            Shown::Boolean => Arc::new(cells.map(|cell| value(cell).map(|x| x != 0.0)).collect::<BooleanArray>()),
            Shown::Float => Arc::new(cells.map(value).collect::<Float64Array>()),
            // A long integer has more digits in its text than in its double.
            Shown::Integer => Arc::new(
                cells.map(|cell| cell.text().parse().ok().or(value(cell).map(|x| x as i64))).collect::<Int64Array>(),
            ),
            Shown::Text => {
                let mut texts = StringBuilder::with_capacity(rows.len(), 0);
                cells.for_each(|cell| texts.append_option(Some(cell.text()).filter(|text| !text.is_empty())));
                Arc::new(texts.finish())
            }
        }
    }
}

impl Table for Text {
    fn cuts(&self) -> Vec<u64> {
        cuts_among(self.starts.iter().copied(), self.rows())
    }

    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        self.copy.with(|handle| {
            overlaps(&self.starts, rows).try_for_each(|(frame, within)| {
                let within = within.start as usize..within.end as usize;
                self.with_body(handle, frame, |body| self.stream(body, self.starts[frame], within, picks, batch, sink))
            })
        })
    }

    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        self.copy.with(|handle| {
            let mut parts = Vec::new();
            for (frame, rows) in scatter(&self.starts, rows) {
                let column = |body: Body<'_>, j: usize| (format!("x{j}"), self.array(body, j, &rows), true);
                let part = self.with_body(handle, frame, |body| {
                    Ok(RecordBatch::try_from_iter_with_nullable((0..self.verdicts.len()).map(|j| column(body, j))))
                })?;
                parts.push(part.map_err(|cause| self.copy.damaged(cause))?);
            }
            arrays::concat(&parts).map_err(|cause| self.copy.damaged(cause))
        })
    }

    fn types(&self) -> Vec<DataType> {
        let data = |verdict: &Verdict| match verdict.shown {
            Shown::Nothing => DataType::Null,
            Shown::Boolean => DataType::Boolean,
            Shown::Integer => DataType::Int64,
            Shown::Float => DataType::Float64,
            Shown::Text => DataType::Utf8,
        };
        self.verdicts.iter().map(data).collect()
    }

    fn row_bytes(&self) -> u64 {
        self.copy.bytes() / self.rows().max(1)
    }

    fn reader_bytes(&self, _columns: &[usize]) -> u64 {
        self.frames.iter().map(|frame| frame.len as u64).max().unwrap_or(0)
    }

    fn has_rare_ambiguous_cells(&self, column: usize) -> bool {
        self.verdicts[column].rarely_ambiguous
    }

    fn line_of(&self, row: u64) -> Option<u64> {
        let (frame, within) = overlaps(&self.starts, row..row + 1).next()?;
        self.copy.with(|handle| self.with_body(handle, frame, |body| Ok(body.line_of(within.start as usize)))).ok()
    }
}
