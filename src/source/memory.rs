//! Record batches that a library caller holds in memory.

use std::ops::Range;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::DataType;

use super::arrays::{self, Filler};
use super::batch::Batch;
use super::table::{Column, Opened, Pick, Sink, Table, even_cuts, overlaps, scatter, starts_of};
use crate::runtime::error::{Error, Result};

/// What messages call an input that has no file.
pub const NAME: &str = "memory";

struct Memory {
    batches: Vec<RecordBatch>,
    starts: Vec<u64>,
    columns: Vec<Column>,
}

pub fn open(batches: &[RecordBatch]) -> Result<Opened> {
    let schema = batches.first().ok_or_else(|| Error::input(NAME, "has no rows"))?.schema();
    if let Some(odd) = batches.iter().position(|batch| batch.schema_ref().fields() != schema.fields()) {
        return Err(Error::input(NAME, format!("record batch {odd} has other columns than the first")));
    }
    let first_len = |j: usize| Ok(batches.iter().find_map(|batch| arrays::first_len(batch.column(j))));
    let columns = arrays::columns_of(NAME, &schema, first_len)?;
    let starts = starts_of(batches.iter().map(|batch| batch.num_rows() as u64));
    Ok(Opened::new(columns.clone(), Memory { batches: batches.to_vec(), starts, columns }))
}

impl Table for Memory {
    fn cuts(&self) -> Vec<u64> {
        even_cuts(self.starts[self.batches.len()])
    }

    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        let filler = Filler { file: &NAME, columns: &self.columns, picks };
        for (part, within) in overlaps(&self.starts, rows) {
            let arrays: Vec<ArrayRef> =
                filler.projection().iter().map(|&j| self.batches[part].column(j).clone()).collect();
            filler.stream(&arrays, self.starts[part], within, batch, sink)?;
        }
        Ok(())
    }

    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        let parts =
            scatter(&self.starts, rows).into_iter().map(|(part, rows)| arrays::take(&self.batches[part], &rows));
        parts
            .collect::<Result<Vec<_>, _>>()
            .and_then(|parts| arrays::concat(&parts))
            .map_err(|cause| Error::input(NAME, cause))
    }

    fn types(&self) -> Vec<DataType> {
        arrays::owned_types(self.batches[0].schema_ref())
    }

    fn reader_bytes(&self, _columns: &[usize]) -> u64 {
        0
    }
}
