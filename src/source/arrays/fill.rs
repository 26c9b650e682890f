//! Copies the picked columns of Arrow arrays into batches.

use std::fmt::Display;
use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};

use super::values::{code_labels, copy_numbers};
use crate::runtime::error::{Cause, Error, Place, Result};
use crate::runtime::setting::EXCLUDE;
use crate::source::batch::Batch;
use crate::source::table::{Column, Kind, Pick, Sink};

/// One view of Arrow's three kinds of list array.
struct Lists<'a> {
    /// The elements of all lists, one list after another.
    elements: &'a ArrayRef,
    /// Where in `elements` the list of a row starts, which is also where that of the row before ends.
    start_of: Box<dyn Fn(usize) -> usize + 'a>,
}

impl<'a> Lists<'a> {
    fn of(array: &'a dyn Array) -> Option<Self> {
        if let Some(lists) = array.as_list_opt::<i32>() {
            Some(Self { elements: lists.values(), start_of: Box::new(|row| lists.value_offsets()[row] as usize) })
        } else if let Some(lists) = array.as_list_opt::<i64>() {
            Some(Self { elements: lists.values(), start_of: Box::new(|row| lists.value_offsets()[row] as usize) })
        } else {
            let lists = array.as_fixed_size_list_opt()?;
            Some(Self { elements: lists.values(), start_of: Box::new(|row| row * lists.value_length() as usize) })
        }
    }

    /// The elements that belong to `rows`.
    fn range_of(&self, rows: Range<usize>) -> Range<usize> {
        (self.start_of)(rows.start)..(self.start_of)(rows.end)
    }
}

/// The length of the first list in `array` that is not null.
pub fn first_list_len(array: &dyn Array) -> Option<usize> {
    let lists = Lists::of(array)?;
    let row = (0..array.len()).find(|&row| array.is_valid(row))?;
    Some(lists.range_of(row..row + 1).len())
}

/// Copies Arrow arrays of one shard into batches.
pub struct BatchFiller<'a> {
    /// What messages call the shard.
    file: &'a dyn Display,
    columns: &'a [Column],
    picks: &'a [Pick<'a>],
    projection: Vec<usize>,
}

impl<'a> BatchFiller<'a> {
    pub fn new(file: &'a dyn Display, columns: &'a [Column], picks: &'a [Pick<'a>]) -> Self {
        let mut projection: Vec<usize> = picks.iter().map(|pick| pick.column).collect();
        projection.sort_unstable();
        projection.dedup();
        Self { file, columns, picks, projection }
    }

    /// The picked columns, ascending and once each. The other methods take one array for each of them.
    pub fn projection(&self) -> &[usize] {
        &self.projection
    }

    /// Sends `rows` of `arrays` through `batch` to `sink`. The arrays start at row `first_row` of the shard.
    pub fn stream(
        &self,
        arrays: &[ArrayRef],
        first_row: u64,
        rows: Range<u64>,
        batch: &mut Batch,
        sink: Sink<'_>,
    ) -> Result<()> {
        for start in rows.clone().step_by(batch.capacity()) {
            let len = batch.capacity().min((rows.end - start) as usize);
            let slices: Vec<ArrayRef> = arrays.iter().map(|array| array.slice(start as usize, len)).collect();
            batch.begin(first_row + start, len);
            self.fill(&slices, batch)?;
            sink(batch)?;
        }
        Ok(())
    }

    /// Fills the slots of `batch` from `arrays`, which have as many rows as it has.
    pub fn fill(&self, arrays: &[ArrayRef], batch: &mut Batch) -> Result<()> {
        for (&column, array) in self.projection.iter().zip(arrays) {
            match self.columns[column].kind {
                Kind::Vector { len, .. } => self.fill_vector(column, len, array, batch)?,
                _ => self.fill_scalar(column, array, batch)?,
            }
        }
        Ok(())
    }

    fn fill_scalar(&self, column: usize, array: &ArrayRef, batch: &mut Batch) -> Result<()> {
        for pick in self.picks_of(column) {
            let out = batch.column_mut(pick.slot);
            let outcome = match pick.coder {
                Some(coder) => code_labels(array, coder, out),
                None => copy_numbers(array, out),
            };
            outcome.map_err(|cause| self.unconvertible(column, cause))?;
        }
        Ok(())
    }

    /// Fills the slots of a column whose lists must all have `len` elements.
    fn fill_vector(&self, column: usize, len: usize, array: &ArrayRef, batch: &mut Batch) -> Result<()> {
        let lists = Lists::of(array).ok_or_else(|| self.unconvertible(column, "it is no list"))?;
        let all = lists.range_of(0..array.len());

        // Where each row starts in `elements` below, or `None` if it is null.
        let mut starts = Vec::with_capacity(array.len());
        for row in 0..array.len() {
            if array.is_null(row) {
                starts.push(None);
                continue;
            }
            let range = lists.range_of(row..row + 1);
            if range.len() != len {
                return Err(self.place_of(column).row(batch.ids[row]).error(format!(
                    "this list has {} values where the first has {len}; leave a ragged column out with {EXCLUDE}",
                    range.len()
                )));
            }
            starts.push(Some(range.start - all.start));
        }

        let mut elements = vec![0.0; all.len()];
        copy_numbers(&lists.elements.slice(all.start, all.len()), &mut elements)
            .map_err(|cause| self.unconvertible(column, cause))?;
        for pick in self.picks_of(column) {
            let element = pick.element.unwrap_or(0);
            for (value, start) in batch.column_mut(pick.slot).iter_mut().zip(&starts) {
                *value = start.map_or(f64::NAN, |start| elements[start + element]);
            }
        }
        Ok(())
    }

    fn picks_of(&self, column: usize) -> impl Iterator<Item = &Pick<'a>> {
        self.picks.iter().filter(move |pick| pick.column == column)
    }

    fn place_of(&self, column: usize) -> Place {
        Place::file(self.file).column(&self.columns[column].name)
    }

    fn unconvertible(&self, column: usize, cause: impl Into<Cause>) -> Error {
        let cause = cause.into();
        self.place_of(column).error(format!("cannot be read: {cause}")).with_source(cause)
    }
}
