//! The input as one table: shards of any format, cut into blocks that can be read in any order.

pub mod arrays;
pub mod batch;
mod dense;
mod discover;
mod fetch;
pub mod file;
mod format;
pub mod identity;
mod input;
mod ipc;
pub mod mapping;
mod memory;
mod open;
mod parquet;
mod stream;
pub mod table;
#[cfg(test)]
pub mod tests;
mod text;

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;

use self::batch::Batch;
use self::file::ShardFile;
use self::identity::Identity;
pub use self::input::Input;
use self::input::Origin;
use self::open::Spool;
use self::table::{Column, Opened, Pick, Sink, Table};
use crate::runtime::context::Context;
use crate::runtime::error::Result;

use crate::runtime::monitor::Monitor;

use crate::runtime::words::listed;

/// Shards of one export share their quirks, and thousands of like warnings would hide the rest.
const MAX_WARNINGS: usize = 20;

pub struct Shard {
    /// What the results call it. No two shards have the same label.
    pub label: String,
    /// What messages call it.
    pub name: String,
    pub identity: Identity,
    pub first_row: u64,
    pub rows: u64,
    /// No two have the same name. An empty text file has none.
    pub columns: Arc<[Column]>,
    pub table: Box<dyn Table>,
}

impl Shard {
    /// Decodes `rows` into `batch`, a batch at a time, and hands each to `sink`.
    pub fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        self.table.read(rows, picks, batch, &mut |batch| file::outside_decoder(|| sink(batch)))
    }
}

/// The unit of work and of saved progress.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub shard: usize,
    /// Counted from the start of the shard.
    pub rows: Range<u64>,
}

pub struct Source {
    /// The input as it was typed, for messages.
    pub name: String,
    pub shards: Vec<Shard>,
    /// In the order of their rows.
    pub blocks: Vec<Block>,
    files: Vec<ShardFile>,
    spools: Vec<Spool>,
}

impl Source {
    /// Finds and opens every shard. Text is parsed here, into the work folder, which must outlive the source.
    pub fn open(input: &Input, context: &Context<'_>) -> Result<Self> {
        let Context { settings, folder, monitor, .. } = *context;
        let paths = match &input.origin {
            Origin::Batches(batches) => return Self::of_batches(batches, monitor),
            Origin::Files(paths) => paths,
        };
        let mut source = Self::empty(input.name());
        let found = discover::discover(paths, settings.output.as_deref(), folder.root(), monitor)?;
        for (part, opened) in open::open_all(found, *context)? {
            source.files.extend(part.file);
            source.spools.extend(part.spool);
            source.push(part.found.label, part.name, part.identity, opened, monitor);
        }
        Ok(source)
    }

    /// One shard of rows that are in memory.
    pub fn of_batches(batches: &[RecordBatch], monitor: &Monitor) -> Result<Self> {
        let name = memory::NAME.to_owned();
        let mut source = Self::empty(name.clone());
        source.push(name.clone(), name, Identity::Passing, memory::open(batches)?, monitor);
        Ok(source)
    }

    fn empty(name: String) -> Self {
        Self { name, shards: Vec::new(), blocks: Vec::new(), files: Vec::new(), spools: Vec::new() }
    }

    fn push(&mut self, label: String, name: String, identity: Identity, opened: Opened, monitor: &Monitor) {
        let Opened { mut columns, table, warnings } = opened;
        let renamed = rename_repeats(&mut columns);
        for warning in warnings.into_iter().chain(renamed) {
            if monitor.journal().warnings.len() < MAX_WARNINGS {
                monitor.warn(format!("{name}: {warning}"));
            } else {
                monitor.warn("further shards have warnings too, which are not shown");
            }
        }
        let columns = match self.shards.last() {
            Some(previous) if *previous.columns == columns => previous.columns.clone(),
            _ => columns.into(),
        };
        let (cuts, shard) = (table.cuts(), self.shards.len());
        self.blocks.extend(cuts.windows(2).map(|span| Block { shard, rows: span[0]..span[1] }));
        let (first_row, rows) = (self.rows(), cuts.last().copied().unwrap_or(0));
        self.shards.push(Shard { label, name, identity, first_row, rows, columns, table });
    }

    pub fn rows(&self) -> u64 {
        self.shards.last().map_or(0, |last| last.first_row + last.rows)
    }

    /// The rows of the largest block.
    pub fn largest_block(&self) -> u64 {
        self.blocks.iter().map(|block| block.rows.end - block.rows.start).max().unwrap_or(0)
    }

    /// The shard that holds `row`, and the row's number within it.
    pub fn locate(&self, row: u64) -> (usize, u64) {
        let shard = self.shards.partition_point(|shard| shard.first_row <= row) - 1;
        (shard, row - self.shards[shard].first_row)
    }

    /// Fails if a file has changed since it was opened.
    pub fn verify(&self) -> Result<()> {
        self.files.iter().try_for_each(ShardFile::verify)
    }
}

/// Renames a second column `a` to `a.1`, as pandas and R do, and says so.
fn rename_repeats(columns: &mut [Column]) -> Option<String> {
    let mut taken: HashSet<String> = columns.iter().map(|column| column.name.clone()).collect();
    if taken.len() == columns.len() {
        return None;
    }
    let (mut uses, mut renamed) = (HashMap::new(), Vec::new());
    for Column { name, .. } in columns {
        let suffix = uses.entry(name.clone()).and_modify(|suffix| *suffix += 1).or_insert(0usize);
        if *suffix > 0 {
            while !taken.insert(format!("{name}.{suffix}")) {
                *suffix += 1;
            }
            *name = format!("{name}.{suffix}");
            renamed.push(format!("{name:?}"));
        }
    }
    Some(format!("some columns have the name of an earlier one, and are called {}", listed(&renamed)))
}
