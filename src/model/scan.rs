//! One plain read of the whole input, for work that does without the candidate file.

use super::Dataset;
use super::stats::ScanStats;
use crate::design::linalg::{self, Matrix};
use crate::design::moments::MomentSum;
use crate::design::rows::Rows;
use crate::io::Block;
use crate::io::batch::Batch;
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::pool;

/// How far a batch is taken.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// The slot of each number column has its values as they were stored. The other terms are not made.
    Inputs,
    /// The terms are made, but many indicators are left [unwritten](Batch::unwritten).
    Coded,
    Terms,
}

/// How the batches of one block become a value.
pub struct Fold<'a, T> {
    pub stage: Stage,
    pub blank: &'a (dyn Fn() -> T + Sync),
    pub add: &'a (dyn Fn(&mut T, &Batch) + Sync),
    /// The memory of one value.
    pub bytes: u64,
}

/// The second moments of all usable rows.
pub struct Moments {
    /// An upper triangular R with RᵀR = Σ x xᵀ.
    pub root: Matrix,
    pub stats: ScanStats,
}

impl Dataset {
    /// Folds each block on a pool of threads. `merge` gets the values in the order of the blocks.
    pub fn scan<T: Send>(&self, fold: Fold<'_, T>, merge: impl FnMut(T), context: &Context<'_>) -> Result<ScanStats> {
        self.scan_blocks(&self.source.blocks, fold, merge, context)
    }

    /// The same for some `blocks`.
    pub fn scan_blocks<T: Send>(
        &self,
        blocks: &[Block],
        fold: Fold<'_, T>,
        mut merge: impl FnMut(T),
        context: &Context<'_>,
    ) -> Result<ScanStats> {
        let per_thread = self.reader_bytes() + pool::DEPTH as u64 * fold.bytes;
        let threads = context.memory.threads_for("reading the input", 0, per_thread)?;
        let fold_block = |batch: &mut Batch, block: &Block| {
            context.monitor.check()?;
            let mut value = (fold.blank)();
            let mut stats = ScanStats::new(self.width(), false);
            stats.skipped = self.read_as_far_as(fold.stage, block, batch, &mut |batch| {
                stats.observe(batch, self.source.rows());
                (fold.add)(&mut value, batch);
                Ok(())
            })?;
            Ok((value, stats))
        };
        let mut all = ScanStats::new(self.width(), false);
        let merge_block = |(value, stats): (T, ScanStats)| {
            all.merge(&stats);
            merge(value);
            context.monitor.progress("reading", all.rows(), self.source.rows());
            Ok(())
        };
        self.will_read(blocks.iter());
        pool::ordered(threads, blocks.iter(), || self.batch(), fold_block, merge_block)?;
        Ok(all)
    }

    /// The moments of the rows of `width` values that `add` takes from each batch.
    pub fn scan_moments(
        &self,
        stage: Stage,
        width: usize,
        add: impl Fn(&mut MomentSum, &Batch) + Sync,
        context: &Context<'_>,
    ) -> Result<Moments> {
        let fold = Fold { stage, blank: &|| MomentSum::new(width), add: &add, bytes: MomentSum::bytes(width) };
        let mut root = Matrix::zeros(width, width);
        let merge = |of_block: MomentSum| root = linalg::qr_upper(linalg::stacked(&root, &of_block.root()));
        let stats = self.scan(fold, merge, context)?;
        Ok(Moments { root, stats })
    }

    /// Appends to `out` the rows that are `wanted`, up to `most_per_block` from each block.
    pub fn scan_for_rows(
        &self,
        wanted: impl Fn(&[f64]) -> bool + Sync,
        most_per_block: usize,
        out: &mut Rows,
        context: &Context<'_>,
    ) -> Result<ScanStats> {
        let width = self.width();
        let add = |found: &mut Rows, batch: &Batch| {
            let mut row = Vec::with_capacity(width);
            for (at, &id) in batch.ids.iter().enumerate() {
                row.clear();
                row.extend(batch.row(at, width));
                if found.len() < most_per_block && wanted(&row) {
                    found.push(id, row.iter().copied());
                }
            }
        };
        let bytes = Rows::bytes(self.source.largest_block(), width);
        let fold = Fold { stage: Stage::Terms, blank: &|| Rows::new(width), add: &add, bytes };
        self.scan(fold, |found| out.append(&found), context)
    }
}
