//! A partition as a shard. It gives the rows that were brought here, and refuses to read any others.

use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::reader::StreamReader;
use arrow_schema::{DataType, Metadata};

use crate::io::adapter::unreadable;
use crate::io::batch::Batch;
use crate::io::memory;
use crate::io::table::{Column, Opened, Pick, Sink, Table};
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::{COMPONENTS, FORMULA, METHOD, SE, TRIM};

pub struct AwayTable {
    name: String,
    /// A few rows, which tell the types.
    head: Box<dyn Table>,
    brought: RwLock<Option<Brought>>,
}

struct Brought {
    /// Ascending.
    numbers: Vec<u64>,
    table: Box<dyn Table>,
}

fn opened(name: &str, stream: &[u8]) -> Result<Opened> {
    let batches = StreamReader::try_new(stream, None).and_then(Iterator::collect::<Result<Vec<RecordBatch>, _>>);
    memory::open(name, &batches.map_err(|cause| unreadable(name, cause))?)
}

impl AwayTable {
    /// The table and its columns, from the Arrow stream `head`.
    pub fn open(name: &str, head: &[u8]) -> Result<(Vec<Column>, Arc<Self>)> {
        let Opened { columns, table, .. } = opened(name, head)?;
        Ok((columns, Arc::new(Self { name: name.to_owned(), head: table, brought: RwLock::default() })))
    }

    /// Holds the rows of these `numbers`, which are in the Arrow `stream`, in place of earlier ones.
    pub fn set(&self, numbers: Vec<u64>, stream: &[u8]) -> Result<()> {
        let table = opened(&self.name, stream)?.table;
        *self.brought.write().unwrap_or_else(PoisonError::into_inner) = Some(Brought { numbers, table });
        Ok(())
    }

    pub fn has(&self, rows: &[u64]) -> bool {
        rows.is_empty() || self.with(rows.iter().copied(), |_, _| Ok(())).is_ok()
    }

    /// Runs `work` on the table that has `rows`, with their positions in it.
    fn with<T>(
        &self,
        rows: impl Iterator<Item = u64>,
        work: impl FnOnce(&dyn Table, Vec<u64>) -> Result<T>,
    ) -> Result<T> {
        let brought = self.brought.read().unwrap_or_else(PoisonError::into_inner);
        let found = brought.as_ref().and_then(|own| {
            let positions: Option<Vec<u64>> =
                rows.map(|row| Some(own.numbers.binary_search(&row).ok()? as u64)).collect();
            Some((&own.table, positions?))
        });
        let (table, positions) = found.ok_or_else(|| {
            let causes = format!("{TRIM}, {COMPONENTS}, {SE}, a baseline {METHOD}, scores, and knots or scales that {FORMULA} leaves open");
            Error::input(&self.name, format!("stays on its worker, and this job would need all its rows here, as {causes} do"))
        })?;
        work(&**table, positions)
    }
}

impl Table for Arc<AwayTable> {
    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        self.with(rows.clone(), |table, positions| {
            let first = positions.first().copied().unwrap_or(0);
            table.read(first..first + positions.len() as u64, picks, batch, &mut |batch| {
                batch.ids.iter_mut().for_each(|id| *id += rows.start - first);
                sink(batch)
            })
        })
    }

    fn fetch(&self, rows: &[u64], columns: &[usize]) -> Result<Vec<ArrayRef>> {
        self.with(rows.iter().copied(), |table, positions| table.fetch(&positions, columns))
    }

    fn types(&self) -> Vec<DataType> {
        self.head.types()
    }

    fn extension(&self, column: usize) -> Metadata {
        self.head.extension(column)
    }

    fn dictionary(&self, column: usize) -> Result<Vec<String>> {
        self.head.dictionary(column)
    }

    fn reader_bytes(&self, _columns: &[usize]) -> u64 {
        0
    }
}
