//! Record batches that a library caller holds in memory.

use std::ops::Range;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{ArrowError, DataType, Metadata};

use super::arrays::{self, BatchFiller};
use super::batch::Batch;
use super::partition::{even_cuts, split_range, split_rows, starts_of};
use super::table::{Column, Opened, Pick, Sink, Table};
use crate::runtime::error::{Error, Result};

struct MemoryTable {
    /// What messages call it.
    name: String,
    /// There is at least one.
    batches: Vec<RecordBatch>,
    /// The first row of each record batch, then the number of rows.
    starts: Vec<u64>,
    columns: Vec<Column>,
}

pub fn open(name: &str, batches: &[RecordBatch]) -> Result<Opened> {
    let Some(first) = batches.first() else {
        return Err(Error::input(name, "has no rows"));
    };
    let schema = first.schema();
    if let Some(number) = batches.iter().position(|batch| batch.schema_ref().fields() != schema.fields()) {
        return Err(Error::input(name, format!("record batch {number} has other columns than the first")));
    }
    let first_list_len = |column| Ok(batches.iter().find_map(|batch| arrays::first_list_len(batch.column(column))));
    let columns = arrays::columns_of(name, &schema, first_list_len)?;
    let starts = starts_of(batches.iter().map(|batch| batch.num_rows() as u64));
    let cuts = even_cuts(starts[batches.len()]);
    let table = MemoryTable { name: name.to_owned(), batches: batches.to_vec(), starts, columns: columns.clone() };
    Ok(Opened::new(columns, cuts, table))
}

/// The error for data in memory that Arrow refuses.
fn refused(name: &str, cause: ArrowError) -> Error {
    Error::input(name, &cause).with_source(cause)
}

impl Table for MemoryTable {
    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        let filler = BatchFiller::new(&self.name, &self.columns, picks);
        for (part, rows) in split_range(&self.starts, rows) {
            let record_batch = &self.batches[part];
            let arrays: Vec<ArrayRef> =
                filler.projection().iter().map(|&column| record_batch.column(column).clone()).collect();
            filler.stream(&arrays, self.starts[part], rows, batch, sink)?;
        }
        Ok(())
    }

    fn fetch(&self, rows: &[u64], columns: &[usize]) -> Result<Vec<ArrayRef>> {
        let of_part = |(part, rows): (usize, Vec<u64>)| {
            columns.iter().map(|&column| arrays::take(self.batches[part].column(column), &rows)).collect()
        };
        let pieces: Result<Vec<_>, _> = split_rows(&self.starts, rows).into_iter().map(of_part).collect();
        pieces.and_then(|pieces| arrays::concat(&pieces)).map_err(|cause| refused(&self.name, cause))
    }

    fn types(&self) -> Vec<DataType> {
        arrays::owned_types(self.batches[0].schema_ref())
    }

    fn extension(&self, column: usize) -> Metadata {
        arrays::extension_of(self.batches[0].schema_ref().field(column))
    }

    fn dictionary(&self, column: usize) -> Result<Vec<String>> {
        let first = self.batches.iter().find(|batch| batch.num_rows() > 0).unwrap_or(&self.batches[0]);
        arrays::dictionary_labels(first.column(column)).map_err(|cause| refused(&self.name, cause))
    }

    fn reader_bytes(&self, _columns: &[usize]) -> u64 {
        0
    }
}
