//! One thread's work on one level of one block: price it, list the dearest, and keep the dear.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use super::file::{CandidateFile, Chunk};
use super::ledger::Level;
use super::request::Request;
use crate::geometry::linalg::wide;
use crate::model::Dataset;
use crate::model::census::Census;
use crate::pricing::screen::Screen;
use crate::pricing::shortlist::Shortlist;
use crate::runtime::error::Result;
use crate::runtime::settings::Criterion;
use crate::source::Block;
use crate::source::batch::{BATCH_ROWS, Batch, STRIDE};

/// Kept rows wait in memory up to this size, in case they turn out too many to be worth writing.
pub const WAITING_BYTES: usize = 1 << 20;
/// However cheap they are, about so many rows of the input are kept, for the search to draw on.
const RESERVE_ROWS: u64 = 16_384;

pub struct Task {
    pub chain: usize,
    pub depth: usize,
    pub block: Block,
    /// The level's chunks, unless it is the input.
    pub chunks: Vec<Chunk>,
    pub first_reading: bool,
}

pub struct Visit {
    pub chain: usize,
    pub depth: usize,
    pub rows: u64,
    /// What replaces the levels from `depth` on.
    pub levels: Vec<Level>,
    pub census: Option<Census>,
}

pub struct Scratch {
    batch: Batch,
    kept: Batch,
    words: Vec<u64>,
}

impl Scratch {
    pub fn new(data: &Dataset) -> Self {
        Self { batch: data.batch(), kept: Batch::new(data.width()), words: Vec::new() }
    }
}

/// What the threads of a pass share.
pub struct Sieve<'a> {
    pub data: &'a Dataset,
    pub file: &'a CandidateFile<'a>,
    pub request: &'a Request,
    pub screen: Screen<'a>,
    pub criterion: Criterion,
    pub epoch: u64,
    /// The bits of a price that enough rows are known to reach. It only spares work.
    pub cutoff: AtomicU64,
    pub shortlist: Mutex<Shortlist>,
}

impl Sieve<'_> {
    pub fn visit(&self, Scratch { batch, kept, words }: &mut Scratch, task: Task) -> Result<Visit> {
        let (data, first_row) = (self.data, self.data.source.shards[task.block.shard].first_row);
        let reserve =
            if task.depth == 0 { (RESERVE_ROWS * BATCH_ROWS as u64).div_ceil(data.source.rows()) as usize } else { 0 };
        let mut census = task.first_reading.then(|| Census::new(data.width(), self.criterion == Criterion::I));
        let mut keeper = Keeper::new(self.file, kept, first_row);
        let (mut bounds, mut rows) = ([0.0; BATCH_ROWS], 0);
        let mut sift = |batch: &mut Batch| {
            let bounds = self.screen.bounds(batch, &mut bounds);
            rows += batch.len() as u64;
            census.iter_mut().for_each(|census| census.observe(batch, data.source.rows()));
            self.list(batch, bounds);
            keeper.sift(batch, bounds, self.request.keep.threshold(), reserve)
        };
        let gaps = (task.depth == 0).then(|| data.read(&task.block, batch, &mut sift)).transpose()?;
        for &chunk in &task.chunks {
            self.file.read(chunk, first_row, words, batch)?;
            sift(batch)?;
        }
        census.iter_mut().zip(gaps).for_each(|(census, gaps)| census.gaps = gaps);
        let level = |chunks: Vec<Chunk>, top: f64| Level { chunks, epoch: self.epoch, top };
        // Another copy in the candidate file must at least halve the rows.
        let levels = if keeper.rows == 0 || (task.depth > 0 && 2 * keeper.rows > rows) {
            vec![level(task.chunks, keeper.top_left.max(keeper.top_kept))]
        } else {
            vec![level(task.chunks, keeper.top_left), level(keeper.finish()?, keeper.top_kept)]
        };
        Ok(Visit { chain: task.chain, depth: task.depth, rows, levels, census })
    }

    fn list(&self, batch: &Batch, bounds: &[f64]) {
        let Request { metric, wanted, .. } = self.request;
        let (cutoff, mut chosen) = (f64::from_bits(self.cutoff.load(Ordering::Relaxed)), [0; BATCH_ROWS]);
        let chosen = reaching(bounds, cutoff / (1.0 + 2.0 * wanted.blur), &mut chosen);
        if chosen.is_empty() {
            return;
        }
        let (mut found, mut row, mut scratch) =
            (Shortlist::new(self.data.width()), Vec::new(), vec![0.0; 2 * metric.basis.rank()]);
        for at in chosen.iter().map(|&at| usize::from(at)) {
            row.clear();
            row.extend(batch.row(at, self.data.width()));
            found.offer(batch.ids[at], &row, bounds[at].is_infinite(), metric, wanted, &mut scratch);
        }
        let mut all = self.shortlist.lock().unwrap_or_else(PoisonError::into_inner);
        all.merge(&found, wanted);
        self.cutoff.store(all.cutoff(wanted).to_bits(), Ordering::Relaxed);
    }
}

/// The positions of the `bounds` that are at least `threshold`.
fn reaching<'a>(bounds: &[f64], threshold: f64, out: &'a mut [u16; BATCH_ROWS]) -> &'a [u16] {
    let count = wide(
        #[inline(always)]
        || {
            let mut count = 0;
            for (first, run) in (0..).step_by(64).zip(bounds.chunks(64)) {
                let mut bits =
                    run.iter().enumerate().fold(0u64, |bits, (at, &bound)| bits | u64::from(bound >= threshold) << at);
                while bits != 0 {
                    out[count] = first + bits.trailing_zeros() as u16;
                    (count, bits) = (count + 1, bits & (bits - 1));
                }
            }
            count
        },
    );
    &out[..count]
}

/// The highest of the `bounds` below `threshold`, and the highest of all.
fn highest(bounds: &[f64], threshold: f64) -> (f64, f64) {
    wide(
        #[inline(always)]
        || {
            // Numbers that are not negative have the order of their bits.
            let below = bounds
                .iter()
                .fold(0, |most: u64, &bound| most.max(if bound < threshold { bound.to_bits() } else { 0 }));
            (f64::from_bits(below), f64::from_bits(bounds.iter().fold(0, |most, bound| most.max(bound.to_bits()))))
        },
    )
}

/// Collects the rows of the next level.
struct Keeper<'a> {
    file: &'a CandidateFile<'a>,
    batch: &'a mut Batch,
    first_row: u64,
    waiting: Vec<Vec<u64>>,
    chunks: Vec<Chunk>,
    rows: u64,
    top_left: f64,
    top_kept: f64,
}

impl<'a> Keeper<'a> {
    fn new(file: &'a CandidateFile<'a>, batch: &'a mut Batch, first_row: u64) -> Self {
        batch.ids.clear();
        Self { file, batch, first_row, waiting: Vec::new(), chunks: Vec::new(), rows: 0, top_left: 0.0, top_kept: 0.0 }
    }

    /// Keeps the rows that reach `threshold`, and the `reserve` dearest in any case.
    fn sift(&mut self, batch: &Batch, bounds: &[f64], threshold: Option<f64>, reserve: usize) -> Result<()> {
        let Some(mut threshold) = threshold else {
            self.top_left = self.top_left.max(highest(bounds, 0.0).1);
            return Ok(());
        };
        let (mut positions, reserve) = ([0; BATCH_ROWS], reserve.min(bounds.len()));
        let mut chosen = reaching(bounds, threshold, &mut positions);
        if chosen.len() < reserve {
            threshold = *bounds.to_vec().select_nth_unstable_by(reserve - 1, |a, b| b.total_cmp(a)).1;
            chosen = reaching(bounds, threshold, &mut positions);
        }
        let (left, top) = highest(bounds, threshold);
        (self.top_left, self.top_kept) = (self.top_left.max(left), self.top_kept.max(top));
        if self.batch.len() + chosen.len() > BATCH_ROWS {
            self.seal(WAITING_BYTES)?;
        }
        let held = self.batch.len();
        self.batch.ids.extend(chosen.iter().map(|&at| batch.ids[usize::from(at)]));
        for term in 0..self.file.row_bytes() as usize / 8 - 1 {
            let (from, to) = (batch.column(term), &mut self.batch.values_mut()[term * STRIDE + held..]);
            to.iter_mut().zip(chosen).for_each(|(to, &at)| *to = from[usize::from(at)]);
        }
        self.rows += chosen.len() as u64;
        Ok(())
    }

    /// Ends the current chunk, and writes those that wait if they are more than `patience` bytes.
    fn seal(&mut self, patience: usize) -> Result<()> {
        self.waiting.push(self.file.encode(self.batch, self.first_row));
        self.batch.ids.clear();
        if self.waiting.iter().map(|words| 8 * words.len()).sum::<usize>() > patience {
            for words in self.waiting.drain(..).filter(|words| !words.is_empty()) {
                self.chunks.push(self.file.append(&words)?);
            }
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<Vec<Chunk>> {
        self.seal(0)?;
        Ok(std::mem::take(&mut self.chunks))
    }
}
