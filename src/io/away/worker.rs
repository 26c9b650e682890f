//! One partition on its worker: as a shard among the others, and the duties that need no terms.
#![cfg_attr(not(feature = "python"), allow(dead_code))]

use std::collections::BTreeMap;
use std::hash::Hasher;

use arrow_array::{RecordBatch, UInt64Array};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::ArrowError;
use twox_hash::XxHash64;

use super::{Extent, Fault, Survey, Task, decode, encode, label_of};
use crate::io::adapter::{compacted_batch, unreadable};
use crate::io::partition::{split_rows, starts_of};
use crate::io::{Source, cells};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::input::{Input, Origin};

/// About so many evenly spaced rows go into a partition's checksum.
const CHECKED_ROWS: u64 = 64;

pub struct Partition {
    number: usize,
    batches: Vec<RecordBatch>,
    /// The first row of each batch, then the number of rows.
    starts: Vec<u64>,
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        match error {
            Error::Input { place, problem, .. } => Self(place.row, place.column, problem),
            other => Self(None, None, other.to_string()),
        }
    }
}

impl Partition {
    /// Refuses `batches` that are not those which the survey saw.
    pub fn new(number: usize, batches: Vec<RecordBatch>, task: &Task) -> Result<Self> {
        let starts = starts_of(batches.iter().map(|batch| batch.num_rows() as u64));
        let partition = Self { number, batches, starts };
        match task.partitions.get(&number) {
            Some(then) if then.rows != partition.rows() || then.checksum != partition.checksum()? => {
                let problem = "has other rows than before, or has them in another order; persist the frame first";
                Err(Error::input(label_of(number), problem))
            }
            _ => Ok(partition),
        }
    }

    fn rows(&self) -> u64 {
        self.starts[self.batches.len()]
    }

    fn take(&self, rows: &[u64]) -> Result<Vec<RecordBatch>> {
        let of_batch = |(part, rows): (usize, Vec<u64>)| {
            let taken = arrow_select::take::take_record_batch(&self.batches[part], &UInt64Array::from(rows));
            taken.and_then(|taken| compacted_batch(&taken)).map_err(|cause| self.fault(cause))
        };
        split_rows(&self.starts, rows).into_iter().map(of_batch).collect()
    }

    fn fault(&self, cause: ArrowError) -> Error {
        unreadable(&label_of(self.number), cause)
    }

    fn checksum(&self) -> Result<u64> {
        let rows: Vec<u64> = (0..self.rows()).step_by((self.rows() / CHECKED_ROWS).max(1) as usize).collect();
        let mut hasher = XxHash64::with_seed(0);
        for batch in self.take(&rows)? {
            let columns = batch.schema_ref().fields().iter().zip(batch.columns());
            let columns: Vec<Vec<String>> = columns.map(|(field, array)| cells::texts(field, array)).collect();
            // Row by row, since the batches may be cut in other places each time.
            (0..batch.num_rows()).for_each(|row| columns.iter().for_each(|own| hasher.write(own[row].as_bytes())));
        }
        Ok(hasher.finish())
    }

    fn stream_of(&self, rows: &[u64]) -> Result<Vec<u8>> {
        let batches = self.take(rows)?;
        let write = || {
            let mut writer = StreamWriter::try_new(Vec::new(), self.batches[0].schema_ref())?;
            batches.iter().try_for_each(|batch| writer.write(batch))?;
            writer.into_inner()
        };
        write().map_err(|cause| self.fault(cause))
    }

    pub fn survey(&self) -> Result<Vec<u8>> {
        if self.rows() == 0 {
            return encode(&None::<Survey>);
        }
        let first_value = |column: usize| {
            self.batches.iter().zip(&self.starts).find_map(|(batch, start)| {
                let nulls = batch.column(column).logical_nulls();
                (0..batch.num_rows())
                    .find(|&row| nulls.as_ref().is_none_or(|own| own.is_valid(row)))
                    .map(|row| start + row as u64)
            })
        };
        let first_values: Vec<Option<u64>> = (0..self.batches[0].num_columns()).map(first_value).collect();
        let mut rows: Vec<u64> = first_values.iter().flatten().copied().chain([0]).collect();
        rows.sort_unstable();
        rows.dedup();
        let extent = Extent { first_row: 0, rows: self.rows(), checksum: self.checksum()? };
        encode(&Some(Survey { extent, first_values, head: self.stream_of(&rows)? }))
    }

    pub fn wanted_rows(&self, task: &Task) -> Result<Vec<u8>> {
        let wanted: BTreeMap<usize, Vec<u64>> = decode(&task.request)?;
        encode(&self.stream_of(wanted.get(&self.number).map_or(&[], Vec::as_slice))?)
    }

    /// The partition as a source of one shard, whose rows have their numbers in the whole table.
    pub fn into_source(self, task: &Task, context: &Context<'_>) -> Result<Source> {
        let mut source = Source::open(&Input::new(Origin::Batches(self.batches), label_of(self.number)), context)?;
        source.shards[0].first_row = task.partitions.get(&self.number).map_or(0, |own| own.first_row);
        source.rows_after = task.partitions.range(self.number + 1..).map(|(_, later)| later.rows).sum();
        Ok(source)
    }
}
