//! The input as one table: shards of any format, cut into blocks that can be read in any order.
//!
//! A *shard* is one input file, or the table that a caller holds in memory. A *block* is a
//! range of one shard's rows, and is what a thread takes as one task. A *batch* is the part of a
//! block that has been decoded and is ready for the kernel.
//!
//! `discover` lists the shards of a `store`, by a folder's `manifest` if it has one. `format` recognises each, and `open` hands it
//! to the reader of that format. Every reader implements [`Table`], and the `adapter` makes one of any Arrow reader.

pub mod adapter;
pub mod arrays;
pub mod away;
pub mod batch;
mod buffers;
pub mod cells;
mod compression;
mod conformed;
mod dense;
mod discover;
mod extensions;
mod fetch;
pub mod file;
mod format;
pub mod identity;
pub mod ids;
mod ipc;
mod json_lines;
mod manifest;
pub mod mapping;
mod memory;
pub mod missing;
mod open;
pub mod parquet;
mod partition;
pub mod side_table;
mod spool;
mod store;
mod stream;
pub mod table;
#[cfg(test)]
pub mod tests;
mod text;
mod workbook;

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};

use self::away::Away;
use self::batch::Batch;
pub use self::discover::stem_of;
pub use self::fetch::Unreadable;
use self::file::{Meter, ShardFile};
use self::identity::Identity;
use self::missing::MissingCodes;
use self::partition::{even_cuts, split_range, starts_of};
use self::spool::Spool;
use self::store::Store;
use self::table::{Coder, Column, Naming, Opened, Pick, Sink, Table, Vet, WrittenColumn};
pub use self::text::{is_date, is_gap, is_like_number};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::input::{IN_MEMORY, Input, Origin, whole_path};
use crate::runtime::monitor::Monitor;
use crate::runtime::words::{composed, listed};

/// The shards of one export usually all give the same warning, and thousands of copies of it would
/// hide every other warning.
const MAX_WARNINGS: usize = 20;

pub struct Shard {
    /// What the results call it. No two shards have the same label.
    pub label: String,
    /// What messages call it.
    pub name: String,
    pub identity: Identity,
    /// The number of its first row in the whole input.
    pub first_row: u64,
    pub rows: u64,
    /// No two columns have the same name. An empty text file has no columns.
    pub columns: Arc<[Column]>,
    pub naming: Naming,
    pub table: Box<dyn Table>,
    /// See [`Opened::costly_cuts`].
    costly_cuts: Vec<u64>,
    missing_codes: Arc<MissingCodes>,
}

impl Shard {
    /// Decodes `rows` into `batch`, a batch at a time, and hands each to `sink`.
    ///
    /// Unlike [`Table::read`], this heeds the user's codes for a missing value, and gives each label in one form of
    /// Unicode. It also reports a panic in `sink` as our own bug, not as a damaged file.
    pub fn read<'a>(&self, rows: Range<u64>, picks: &[Pick<'a>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        let codes = &self.missing_codes;
        let coder_of = |pick: &Pick<'a>| {
            let coder = pick.coder?;
            let heeds_codes = !codes.is_empty() && !pick.sees_missing_codes;
            Some(
                move |label: &str| {
                    if heeds_codes && codes.has_text(label) { f64::NAN } else { coder(&composed(label)) }
                },
            )
        };
        let coders: Vec<_> = picks.iter().map(coder_of).collect();
        let mut picks: Vec<Pick<'_>> = picks.to_vec();
        for (pick, coder) in picks.iter_mut().zip(&coders) {
            pick.coder = coder.as_ref().map(|coder| coder as Coder<'_>);
        }
        let erase_codes = codes.eraser(&self.columns, &picks);
        self.table.read(rows, &picks, batch, &mut |batch| {
            erase_codes(batch);
            file::outside_decoder(|| sink(batch))
        })
    }

    /// One row for each of the `values` of the column of `pick`, decoded as a read would.
    pub fn decode(&self, values: &ArrayRef, pick: Pick<'_>) -> Result<Vec<f64>> {
        arrays::decode(&self.name, &self.columns, values, pick)
    }

    /// Where `row` is, as the file's own tools would count.
    pub fn place_of(&self, row: u64) -> Place {
        let place = Place::file(&self.name);
        match self.table.written(&[row]).unwrap_or_default().lines.first() {
            Some(&line) => place.line(line),
            None => place.row(row),
        }
    }
}

/// The unit of work and of saved progress.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    /// An index into [`Source::shards`].
    pub shard: usize,
    /// Counted from the start of the shard.
    pub rows: Range<u64>,
}

impl Block {
    pub fn is_followed_by(&self, next: &Self) -> bool {
        self.shard == next.shard && self.rows.end == next.rows.start
    }
}

#[derive(Default)]
pub struct Source {
    /// The input as it was typed, for messages.
    pub name: String,
    pub shards: Vec<Shard>,
    /// In the order of their rows.
    pub blocks: Vec<Block>,
    /// The bytes that this process has read of the shards, and of their copies and spools.
    pub meter: Meter,
    pub missing_codes: Arc<MissingCodes>,
    /// Where each row is, if the user has named a column that tells them apart.
    pub ids: Option<ids::Ids>,
    /// Set if the shards are partitions on the workers of an engine, such as Dask or Spark.
    pub away: Option<Away>,
    /// On a worker of an engine, the number of rows in the partitions after its own.
    rows_after: u64,
    /// The user's own files, which [`Source::verify`] checks for changes.
    files: Vec<ShardFile>,
    /// Where those files are.
    store: Option<Arc<dyn Store>>,
    /// Temporary files that shards are read from. They are removed when the source is dropped.
    spools: Vec<Spool>,
}

impl Source {
    /// Finds and opens every shard. Text is parsed here, into the work folder, which must outlive the source.
    pub fn open(input: &Input, context: &Context<'_>) -> Result<Self> {
        Self::open_vetted(input, |_, _, _| Ok(()), context)
    }

    /// [`Source::open`], but `vet` can refuse a text by its first rows, before all of it is parsed.
    pub fn open_vetted(input: &Input, vet: Vet, context: &Context<'_>) -> Result<Self> {
        let missing_codes = MissingCodes::new(&context.options.parsing.na).into();
        let name = &input.name;
        let mut source = Self { name: name.clone(), missing_codes, ..Self::default() };
        spool::remove_leftovers(context.folder);
        match &input.origin {
            Origin::Files(_) => source.push_files(input, vet, context)?,
            Origin::Batches(batches) => source.push_passing(memory::open(name, batches)?, context.monitor),
            Origin::Array(array) => {
                source.push_passing(dense::open_array(array, name, &source.meter)?, context.monitor)
            }
            Origin::Workers(workers) => source.push_partitions(workers, context)?,
            Origin::Reader(shared) => {
                let reader = shared.lock().ok().and_then(|mut reader| reader.take());
                let reader = reader.ok_or_else(|| Error::input(name, "has been read already, by an earlier job"))?;
                let (opened, spool) = adapter::open(name, reader, &source.meter, context)?;
                source.spools.extend(spool);
                source.push_passing(opened, context.monitor);
            }
        }
        Ok(source)
    }

    /// One shard of rows that are in memory.
    pub fn of_batches(batches: &[RecordBatch], monitor: &Monitor) -> Result<Self> {
        let mut source = Self { name: IN_MEMORY.to_owned(), ..Self::default() };
        source.push_passing(memory::open(IN_MEMORY, batches)?, monitor);
        Ok(source)
    }

    fn push_files(&mut self, input: &Input, vet: Vet, context: &Context<'_>) -> Result<()> {
        let store = store::for_input(input, context)?;
        for (origin, opened) in open::open_all(input.paths(), &store, &self.meter, vet, *context)? {
            let identity = origin.identity();
            let report = identity.salted(opened.salt).report();
            context.monitor.journal().files.extend(report.map(|report| (whole_path(&origin.location.path), report)));
            self.files.extend(origin.file);
            self.spools.extend(origin.spool);
            self.push(origin.location.label, origin.name, identity, opened, context.monitor);
        }
        self.store = Some(store);
        Ok(())
    }

    /// Appends a shard that the caller holds, and that no later run can recognise.
    fn push_passing(&mut self, opened: Opened, monitor: &Monitor) {
        self.push(IN_MEMORY.to_owned(), self.name.clone(), Identity::Passing, opened, monitor);
    }

    /// Appends a shard and its blocks, and passes on its warnings.
    fn push(&mut self, label: String, name: String, identity: Identity, opened: Opened, monitor: &Monitor) {
        let Opened { mut columns, table, cuts, costly_cuts, mut warnings, naming, salt } = opened;
        let identity = identity.salted(salt);
        let new_names = rename_duplicates(&mut columns);
        if !new_names.is_empty() {
            let quoted: Vec<String> = new_names.iter().map(|name| format!("{name:?}")).collect();
            warnings.push(format!("some columns have the name of an earlier one, and are called {}", listed(&quoted)));
        }
        for warning in warnings {
            if monitor.journal().warnings.len() < MAX_WARNINGS {
                monitor.warn(format!("{name}: {warning}"));
            } else {
                monitor.warn("further shards have warnings too, which are not shown");
            }
        }

        // Shards with the same columns share one list, which saves memory when there are thousands.
        let columns = match self.shards.last() {
            Some(previous) if *previous.columns == columns => previous.columns.clone(),
            _ => columns.into(),
        };
        for bounds in cuts.windows(2) {
            self.blocks.push(Block { shard: self.shards.len(), rows: bounds[0]..bounds[1] });
        }
        let first_row = self.rows();
        let rows = cuts.last().copied().unwrap_or(0);
        let missing_codes = self.missing_codes.clone();
        let shard =
            Shard { label, name, identity, first_row, rows, columns, naming, table, costly_cuts, missing_codes };
        self.shards.push(shard);
    }

    /// The number of rows in all shards.
    pub fn rows(&self) -> u64 {
        self.shards.last().map_or(0, |last| last.first_row + last.rows) + self.rows_after
    }

    /// `blocks`, which ascend, with neighbours joined where the cut between them is costly.
    pub fn joined<'a>(&self, blocks: impl IntoIterator<Item = &'a Block>) -> Vec<Block> {
        let mut joined: Vec<Block> = Vec::new();
        for block in blocks {
            let is_costly = self.shards[block.shard].costly_cuts.binary_search(&block.rows.start).is_ok();
            match joined.last_mut() {
                Some(last) if is_costly && last.is_followed_by(block) => last.rows.end = block.rows.end,
                _ => joined.push(block.clone()),
            }
        }
        joined
    }

    /// The rows of `block`, counted from the start of the whole input.
    pub fn rows_of(&self, block: &Block) -> Range<u64> {
        let first_row = self.shards[block.shard].first_row;
        first_row + block.rows.start..first_row + block.rows.end
    }

    /// `rows` of the whole input, as one block for each shard that holds some of them.
    pub fn blocks_of(&self, rows: Range<u64>) -> Vec<Block> {
        let starts = starts_of(self.shards.iter().map(|shard| shard.rows));
        split_range(&starts, rows).into_iter().map(|(part, rows)| Block { shard: part, rows }).collect()
    }

    /// All rows in stretches that depend only on their number.
    pub fn even_stretches(&self) -> Vec<Range<u64>> {
        even_cuts(self.rows()).windows(2).map(|bounds| bounds[0]..bounds[1]).collect()
    }

    /// The number of rows in the largest block.
    pub fn largest_block(&self) -> u64 {
        self.blocks.iter().map(|block| block.rows.end - block.rows.start).max().unwrap_or(0)
    }

    /// The index of the shard that holds `row`, and the row's number within that shard.
    pub fn locate(&self, row: u64) -> (usize, u64) {
        let shard = self.shard_of(row);
        (shard, row - self.shards[shard].first_row)
    }

    fn shard_of(&self, row: u64) -> usize {
        self.shards.partition_point(|shard| shard.first_row <= row) - 1
    }

    /// Makes `text` a label of `column` in the shards that take it for a missing value. Returns whether any does.
    pub fn take_as_label(&mut self, column: &str, text: &str) -> bool {
        let mut is_taken = false;
        for shard in &mut self.shards {
            if let Some(at) = shard.columns.iter().position(|own| own.name == column) {
                is_taken |= shard.table.take_as_label(at, text);
            }
        }
        is_taken
    }

    /// How the cells of `rows`, which ascend, were written in text files, by the names of their columns.
    pub fn written_cells(&self, rows: &[u64]) -> Result<HashMap<&str, WrittenColumn>> {
        let mut by_name: HashMap<&str, WrittenColumn> = HashMap::new();
        let mut done = 0;
        for of_shard in rows.chunk_by(|&a, &b| self.shard_of(a) == self.shard_of(b)) {
            let shard = &self.shards[self.shard_of(of_shard[0])];
            let shard_rows: Vec<u64> = of_shard.iter().map(|row| row - shard.first_row).collect();
            for (column, cells) in shard.columns.iter().zip(shard.table.written(&shard_rows)?.cells) {
                let all = by_name.entry(&column.name).or_insert_with(|| vec![None; rows.len()]);
                all.splice(done..done + cells.len(), cells);
            }
            done += of_shard.len();
        }
        Ok(by_name)
    }

    /// The text of each cell of the `fetched` `rows`, column by column. Those of text files are as they were written.
    pub fn cell_texts(&self, rows: &[u64], fetched: &RecordBatch) -> Result<Vec<Vec<String>>> {
        let written = self.written_cells(rows)?;
        let columns = fetched.schema_ref().fields().iter().zip(fetched.columns());
        Ok(columns
            .map(|(field, array)| {
                cells::as_written(field, array, written.get(field.name().as_str()).map_or(&[], Vec::as_slice))
            })
            .collect())
    }

    pub fn is_remote(&self) -> bool {
        self.files.iter().any(ShardFile::is_remote)
    }

    /// Fails if a file has changed since it was opened.
    pub fn verify(&self) -> Result<()> {
        self.store.as_ref().map_or(Ok(()), |store| store.refresh())?;
        self.files.iter().try_for_each(ShardFile::verify)
    }
}

/// Renames a second column `a` to `a.1`, as pandas and R do, and returns the new names.
fn rename_duplicates(columns: &mut [Column]) -> Vec<String> {
    let mut taken: HashSet<String> = columns.iter().map(|column| column.name.clone()).collect();
    let mut new_names = Vec::new();
    if taken.len() == columns.len() {
        return new_names;
    }
    let mut last_suffixes: HashMap<String, usize> = HashMap::new();
    for column in columns {
        let Some(suffix) = last_suffixes.get_mut(&column.name) else {
            last_suffixes.insert(column.name.clone(), 0);
            continue;
        };
        // The table may have a column `a.1` of its own.
        column.name = loop {
            *suffix += 1;
            let candidate = format!("{}.{suffix}", column.name);
            if taken.insert(candidate.clone()) {
                break candidate;
            }
        };
        new_names.push(column.name.clone());
    }
    new_names
}
