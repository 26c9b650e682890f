//! The terms of rows that are asked for by their numbers.

use std::ops::Range;

use arrow_array::RecordBatch;

use super::Dataset;
use super::plan::UnseenLevels;
use super::scan::Stage;
use crate::design::rows::Rows;
use crate::design::tuning::one_read::{PILOT_BLOCKS, pilot_rows};
use crate::io::batch::Batch;
use crate::io::{Block, Source};
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::monitor::{Control, Monitor};
use crate::runtime::options::Terms;
use crate::runtime::pool;

/// Wanted rows that are closer than this are read in one go, with the rows between them.
const NEAR_ROWS: u64 = 4096;
/// But one such read covers no more rows than this, so that the threads share the work.
const MAX_RUN_ROWS: u64 = 1 << 16;

impl Dataset {
    /// The terms of the usable ones among `ids`, which ascend.
    pub fn rows(&self, ids: &[u64], context: &Context<'_>) -> Result<Rows> {
        let shard_of = |row: u64| self.source.locate(row).0;
        self.source.bring(ids.iter().copied())?;
        let near = if self.source.away.is_some() { 2 } else { NEAR_ROWS };
        let are_read_together =
            |&a: &u64, &b: &u64| b - a < near && a / MAX_RUN_ROWS == b / MAX_RUN_ROWS && shard_of(a) == shard_of(b);
        let read_run = |batch: &mut Batch, run: &[u64]| {
            let (shard, first) = self.source.locate(run[0]);
            let len = run[run.len() - 1] - run[0] + 1;
            self.collect(&Block { shard, rows: first..first + len }, batch, &|id| run.binary_search(&id).is_ok())
        };
        let held = Rows::bytes(ids.len() as u64, self.width());
        let threads = context.memory.threads_for("the given rows", 2 * held, self.reader_bytes())?;
        self.concatenate(threads, ids.chunk_by(are_read_together), read_run)
    }

    /// The first rows of some of `stretches`, from all over them: a cheap first look at a large input.
    ///
    /// The stretches ascend, and are counted from the start of the whole input.
    pub fn pilot_sample(&self, stretches: &[Range<u64>], threads: usize) -> Result<Rows> {
        let spacing = stretches.len().div_ceil(PILOT_BLOCKS).max(1);
        let chosen = stretches.iter().skip(spacing / 2).step_by(spacing);
        let wanted = pilot_rows(self.source.rows(), self.width());
        let from_each = (wanted / chosen.len().max(1) as u64).max(1);
        self.rows_in(chosen.map(|rows| rows.start..rows.end.min(rows.start + from_each)), threads)
    }

    /// The usable rows in `stretches`, which ascend and are counted from the start of the whole input.
    pub fn rows_in(&self, stretches: impl Iterator<Item = Range<u64>>, threads: usize) -> Result<Rows> {
        let blocks: Vec<Block> = stretches.flat_map(|rows| self.source.blocks_of(rows)).collect();
        self.will_read(blocks.iter());
        self.source.bring(blocks.iter().flat_map(|block| self.source.rows_of(block)))?;
        let read = |batch: &mut Batch, block: Block| {
            self.count_as_read(&block);
            self.collect(&block, batch, &|_| true)
        };
        self.concatenate(threads, blocks.into_iter(), read)
    }

    /// The same terms of the usable rows of `fetched`, which are numbered from 0.
    pub fn terms_of(&self, fetched: &RecordBatch, options: &Terms) -> Result<Rows> {
        let source = Source::of_batches(std::slice::from_ref(fetched), &Monitor::new(&Control::new(), None))?;
        let data = Self::compile(source, self.formula.clone(), options, UnseenLevels::Refuse)?;
        data.collect(&Block { shard: 0, rows: 0..fetched.num_rows() as u64 }, &mut data.batch(), &|_| true)
    }

    /// The usable rows of `block` whose number in the whole input is `wanted`.
    fn collect(&self, block: &Block, batch: &mut Batch, wanted: &dyn Fn(u64) -> bool) -> Result<Rows> {
        let mut found = Rows::new(self.width());
        self.decode(Stage::Terms, block, batch, &mut |batch| {
            for (at, &id) in batch.ids.iter().enumerate() {
                if wanted(id) {
                    found.push(id, batch.row(at, self.width()));
                }
            }
            Ok(())
        })?;
        Ok(found)
    }

    fn concatenate<T: Send>(
        &self,
        threads: usize,
        tasks: impl Iterator<Item = T>,
        read: impl Fn(&mut Batch, T) -> Result<Rows> + Sync,
    ) -> Result<Rows> {
        let mut all = Rows::new(self.width());
        let append = |rows: Rows| {
            all.append(&rows);
            Ok(())
        };
        pool::ordered(threads, tasks, || self.batch(), read, append)?;
        Ok(all)
    }
}
