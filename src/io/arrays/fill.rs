//! Copies the picked columns of Arrow arrays into batches.

use std::ops::Range;
use std::slice;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::ArrowError;

use super::values::{code_labels, copy_numbers};
use super::vectors::{Element, Vectors};
use crate::io::batch::Batch;
use crate::io::table::{Column, Kind, Pick, Sink};
use crate::runtime::error::{Cause, Error, Place, Result};

/// Copies Arrow arrays of one shard into batches.
pub struct BatchFiller<'a> {
    /// What messages call the shard.
    file: &'a str,
    columns: &'a [Column],
    picks: &'a [Pick<'a>],
    projection: Vec<usize>,
}

impl<'a> BatchFiller<'a> {
    pub fn new(file: &'a str, columns: &'a [Column], picks: &'a [Pick<'a>]) -> Self {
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
            match *self.columns[column].kind.content() {
                Kind::Struct(_) => self.fill_members(column, array, batch)?,
                Kind::Vector { len, .. } => self.fill_vector(column, len, array, batch)?,
                _ => self.fill_scalar(column, array, batch)?,
            }
        }
        Ok(())
    }

    fn fill_scalar(&self, column: usize, array: &ArrayRef, batch: &mut Batch) -> Result<()> {
        for pick in self.picks_of(column) {
            convert(array, pick, batch.column_mut(pick.slot)).map_err(|cause| self.unconvertible(column, cause))?;
        }
        Ok(())
    }

    fn fill_members(&self, column: usize, array: &ArrayRef, batch: &mut Batch) -> Result<()> {
        let structs = array.as_struct_opt().ok_or_else(|| self.unconvertible(column, "it is no struct"))?;
        for pick in self.picks_of(column) {
            let out = batch.column_mut(pick.slot);
            convert(structs.column(pick.element.unwrap_or(0)), pick, out)
                .map_err(|cause| self.unconvertible(column, cause))?;
            // The members of a null struct may hold anything.
            for row in (0..structs.len()).filter(|&row| structs.is_null(row)) {
                out[row] = f64::NAN;
            }
        }
        Ok(())
    }

    /// Fills the slots of a column whose vectors must all have `len` elements.
    fn fill_vector(&self, column: usize, len: usize, array: &ArrayRef, batch: &mut Batch) -> Result<()> {
        let vectors = Vectors::of(array).ok_or_else(|| self.unconvertible(column, "it is no list"))?;
        let rows =
            vectors.rows(len).map_err(|(row, problem)| self.place_of(column).row(batch.ids[row]).error(problem))?;
        let (elements, first) = vectors.elements_of(&rows);
        let mut numbers = vec![0.0; elements.len()];
        copy_numbers(&elements, &mut numbers).map_err(|cause| self.unconvertible(column, cause))?;

        for pick in self.picks_of(column) {
            let element = pick.element.unwrap_or(0);
            for (value, row) in batch.column_mut(pick.slot).iter_mut().zip(&rows) {
                match (row.locate(element), pick.coder) {
                    (Element::Missing, _) => *value = f64::NAN,
                    (Element::Zero, coder) => *value = coder.map_or(0.0, |coder| coder("0")),
                    (Element::At(at), None) => *value = numbers[at - first],
                    (Element::At(at), Some(_)) => {
                        let one = elements.slice(at - first, 1);
                        convert(&one, pick, slice::from_mut(value))
                            .map_err(|cause| self.unconvertible(column, cause))?;
                    }
                }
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

/// One number for each of the `values` of the column of `pick`, decoded as a read of the shard `file` would.
pub fn decode(file: &str, columns: &[Column], values: &ArrayRef, pick: Pick<'_>) -> Result<Vec<f64>> {
    let mut batch = Batch::new(1, values.len().next_power_of_two());
    batch.begin(0, values.len());
    BatchFiller::new(file, columns, &[Pick { slot: 0, ..pick }]).fill(slice::from_ref(values), &mut batch)?;
    Ok(batch.column(0).to_vec())
}

/// Fills `out` with the numbers of `array`, or with the codes of its labels if `pick` asks for those.
fn convert(array: &ArrayRef, pick: &Pick<'_>, out: &mut [f64]) -> Result<(), ArrowError> {
    match pick.coder {
        Some(coder) => code_labels(array, coder, out),
        None => copy_numbers(array, out),
    }
}
