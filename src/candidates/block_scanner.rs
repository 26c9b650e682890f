//! One thread's work on one tier of one block: price its rows, list the highest, and keep the high.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use super::file::{CandidateFile, Chunk};
use super::keeper::{Keeper, Rule};
use super::ledger::Tier;
use super::request::Request;
use super::selection::{highest, reaching};
use crate::geometry::moments::MomentSum;
use crate::model::Dataset;
use crate::model::stats::ScanStats;
use crate::pricing::contenders::Contenders;
use crate::pricing::kernel::Isa;
use crate::pricing::screen::Screen;
use crate::pricing::top_k::TopK;
use crate::problem::Job;
use crate::runtime::error::Result;
use crate::source::Block;
use crate::source::batch::{BATCH_ROWS, Batch};
use crate::tuning::one_read::RESERVE_ROWS;

/// A tier to read.
pub struct Task {
    /// The block's position in the ledger.
    pub position: usize,
    pub block: Block,
    pub tier: usize,
    /// The tier's chunks, unless it is the input.
    pub chunks: Vec<Chunk>,
    pub is_first_reading: bool,
}

/// What a task found.
pub struct ScannedTier {
    pub position: usize,
    pub tier: usize,
    pub rows: u64,
    /// What replaces the block's tiers from `tier` on.
    pub new_tiers: Vec<Tier>,
    /// What replaces its sketch, if the tier is the input.
    pub new_sketch: Option<Tier>,
    /// Only a block's first reading has them.
    pub stats: Option<ScanStats>,
}

/// One thread's buffers.
pub struct Scratch {
    batch: Batch,
    collected: [Batch; 2],
    words: Vec<u64>,
}

impl Scratch {
    pub fn new(data: &Dataset) -> Self {
        Self {
            batch: data.batch(),
            collected: [(); 2].map(|()| Batch::new(data.width(), data.batch_rows())),
            words: Vec::new(),
        }
    }
}

/// The buffers that no thread is using. They are kept from wave to wave, because fresh memory is slow to touch.
#[derive(Default)]
pub struct Scratches(Mutex<Vec<Scratch>>);

impl Scratches {
    pub fn lend<T>(&self, data: &Dataset, work: impl FnOnce(&mut Scratch) -> T) -> T {
        let spare = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let found = spare().pop();
        let mut scratch = found.unwrap_or_else(|| Scratch::new(data));
        let result = work(&mut scratch);
        spare().push(scratch);
        result
    }
}

/// What the threads of a pass share.
pub struct BlockScanner<'a> {
    job: Job<'a>,
    file: &'a CandidateFile<'a>,
    request: &'a Request,
    epoch: u64,
    screen: Screen<'a>,
    top: Mutex<TopK>,
    /// The bits of the cut-off of `top`, so that a batch below it needs no lock. It may lag behind.
    top_cutoff: AtomicU64,
}

impl<'a> BlockScanner<'a> {
    pub fn new(job: Job<'a>, file: &'a CandidateFile<'a>, request: &'a Request, epoch: u64, isa: Isa) -> Self {
        Self {
            job,
            file,
            request,
            epoch,
            screen: Screen::new(&request.sensitivity, isa),
            top: Mutex::new(TopK::new(job.data.width())),
            top_cutoff: AtomicU64::new(request.query.least_price.to_bits()),
        }
    }

    pub fn into_top(self) -> TopK {
        self.top.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn scan(&self, scratch: &mut Scratch, task: Task) -> Result<ScannedTier> {
        let data = self.job.data;
        let first_row = data.source.shards[task.block.shard].first_row;
        let with_moments = self.job.problem.optimality.needs_moments();
        let mut stats = task.is_first_reading.then(|| ScanStats::new(data.width(), with_moments));
        let mut moments = (task.is_first_reading && with_moments).then(|| MomentSum::new(data.width()));
        let mut keeper = Keeper::new(self.keep_rule(task.tier), self.file, first_row, &mut scratch.collected);
        let mut bounds = [0.0; BATCH_ROWS];
        let mut contenders = Contenders::new(data.width());
        let mut rows = 0;
        let mut scan_batch = |batch: &mut Batch| {
            let bounds = self.screen.bounds(batch, &mut bounds);
            rows += batch.len() as u64;
            if let Some(stats) = &mut stats {
                stats.observe(batch, data.source.rows());
            }
            if let Some(moments) = &mut moments {
                moments.add(batch.view(0..data.width()));
            }
            self.find_contenders(batch, bounds, &mut contenders);
            keeper.take(batch, bounds)
        };

        if task.tier == 0 {
            let skipped = data.read(&task.block, &mut scratch.batch, &mut scan_batch)?;
            if let Some(stats) = &mut stats {
                stats.skipped = skipped;
            }
        } else {
            for &chunk in &task.chunks {
                self.file.read(chunk, first_row, &mut scratch.words, &mut scratch.batch)?;
                scan_batch(&mut scratch.batch)?;
            }
        }

        self.list(&mut contenders);
        if let Some((stats, moments)) = stats.as_mut().zip(moments) {
            stats.add_moments(&moments.root());
        }

        let tier = |chunks: Vec<Chunk>, top: f64| Tier { chunks, epoch: self.epoch, top };
        let Keeper { kept, sketched, top, top_sketched, top_left, .. } = keeper;
        // A further copy of rows that are in the candidate file already must at least halve them.
        let is_worth_a_tier = kept.rows > 0 && (task.tier == 0 || 2 * kept.rows <= rows);
        let mut new_sketch = None;
        let new_tiers = if is_worth_a_tier {
            if sketched.rows > 0 {
                new_sketch = Some(tier(sketched.finish()?, top_sketched));
            }
            vec![tier(task.chunks, top_left), tier(kept.finish()?, top)]
        } else {
            vec![tier(task.chunks, top)]
        };
        Ok(ScannedTier { position: task.position, tier: task.tier, rows, new_tiers, new_sketch, stats })
    }

    /// A bound on the screen of the rows whose sketch is in `chunks`.
    pub fn bound_sketch(&self, scratch: &mut Scratch, chunks: &[Chunk]) -> Result<f64> {
        let mut top: f64 = 0.0;
        let mut bounds = [0.0; BATCH_ROWS];
        for &chunk in chunks {
            let errors = self.file.read_sketch(chunk, &mut scratch.words, &mut scratch.batch)?;
            let rounded = highest(self.screen.bounds_within_basis(&scratch.batch, &mut bounds));
            let bound = (rounded.sqrt() + self.request.sensitivity.effect_of_errors(&errors)).powi(2);
            top = top.max(if bound < f64::MAX { bound } else { f64::INFINITY });
        }
        Ok(top)
    }

    fn keep_rule(&self, tier: usize) -> Rule {
        let keep = self.request.keep;
        if tier > 0 {
            return Rule { cutoff: keep.cutoff(), sketch_cutoff: None, reserve: 0, most: BATCH_ROWS };
        }
        let data = self.job.data;
        let reserve = (RESERVE_ROWS * data.batch_rows() as u64).div_ceil(data.source.rows()) as usize;
        let most = (keep.share() * data.batch_rows() as f64).ceil() as usize;
        Rule { cutoff: keep.cutoff(), sketch_cutoff: keep.sketch_cutoff(), reserve, most }
    }

    /// Adds the rows whose bounds could get them listed to `contenders`.
    fn find_contenders(&self, batch: &Batch, bounds: &[f64], contenders: &mut Contenders) {
        let query = &self.request.query;
        let cutoff = f64::from_bits(self.top_cutoff.load(Ordering::Relaxed));
        let mut positions = [0; BATCH_ROWS];
        for &at in reaching(bounds, cutoff / (1.0 + 2.0 * query.tie_ratio), &mut positions) {
            let at = usize::from(at);
            if query.except.binary_search(&batch.ids[at]).is_err() {
                contenders.push(batch, at, bounds[at]);
            }
            if contenders.is_full() {
                self.list(contenders);
            }
        }
    }

    /// Prices `contenders` exactly, offers them to the list, and clears them.
    fn list(&self, contenders: &mut Contenders) {
        let Request { sensitivity, query, .. } = self.request;
        let prices = sensitivity.prices(contenders.rows.iter());
        let mut top = self.top.lock().unwrap_or_else(PoisonError::into_inner);
        for (((id, row), &bound), price) in contenders.rows.numbered().zip(&contenders.bounds).zip(prices) {
            debug_assert!(bound >= price * (1.0 - 1e-9), "the screen is below a price");
            top.offer(id, row, if bound.is_infinite() { bound } else { price }, &sensitivity.basis, query);
        }
        self.top_cutoff.store(top.cutoff(query).to_bits(), Ordering::Relaxed);
        contenders.clear();
    }
}
