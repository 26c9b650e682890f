//! One thread's work on one tier of one block: price its rows, list the highest, and keep the high.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use super::file::{CandidateFile, Chunk};
use super::keeper::{Keeper, Rule};
use super::ledger::Tier;
use super::request::Request;
use super::selection::{highest, reaching};
use super::spares::{Census, SpareFilter};
use crate::design::indicators::FactorMoments;
use crate::design::moments::MomentSum;
use crate::design::tuning::one_read::RESERVE_ROWS;
use crate::io::Block;
use crate::io::batch::{BATCH_ROWS, Batch};
use crate::model::Dataset;
use crate::model::scan::Stage;
use crate::model::stats::ScanStats;
use crate::runtime::error::Result;
use crate::scan::pricing::contenders::Contenders;
use crate::scan::pricing::kernel::Isa;
use crate::scan::pricing::screen::Screen;
use crate::scan::pricing::top_k::{Entry, TopK};
use crate::scan::problem::Setup;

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
    /// Only a block's first reading has statistics.
    pub stats: Option<ScanStats>,
    /// The rows that were counted, and whether any was left out as a spare copy.
    pub census: Census,
    pub lacks_spares: bool,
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
    setup: Setup<'a>,
    file: &'a CandidateFile<'a>,
    request: &'a Request,
    epoch: u64,
    /// The rows that earlier passes read for the first time.
    census: &'a Census,
    screen: Screen<'a>,
    top: Mutex<TopK>,
    /// The bits of the cut-off of `top`, so that a batch below it needs no lock. It may lag behind.
    top_cutoff: AtomicU64,
}

impl<'a> BlockScanner<'a> {
    pub fn new(
        setup: Setup<'a>,
        file: &'a CandidateFile<'a>,
        request: &'a Request,
        epoch: u64,
        census: &'a Census,
        isa: Isa,
    ) -> Self {
        Self {
            setup,
            file,
            request,
            epoch,
            census,
            screen: Screen::new(&request.sensitivity, isa, setup.data.plan.indicators.as_deref()),
            top: Mutex::new(TopK::new(setup.data.width())),
            top_cutoff: AtomicU64::new(request.query.least_price.to_bits()),
        }
    }

    pub fn into_top(self) -> TopK {
        self.top.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn scan(&self, scratch: &mut Scratch, task: Task) -> Result<ScannedTier> {
        let data = self.setup.data;
        let first_row = data.source.shards[task.block.shard].first_row;
        let with_moments = self.setup.problem.optimality.needs_moments();
        let mut stats = task.is_first_reading.then(|| data.blank_stats(with_moments));
        let stage = self.screen.stage();
        let indicators = data.plan.indicators.as_ref().filter(|_| stage == Stage::Coded);
        let sums_moments = task.is_first_reading && with_moments;
        let mut moments = (sums_moments && indicators.is_none()).then(|| MomentSum::new(data.width()));
        let mut factor_moments = indicators.filter(|_| sums_moments).map(|own| FactorMoments::new(own));
        let mut keeper = Keeper::new(self.keep_rule(task.tier), self.file, first_row, &mut scratch.collected);
        let mut bounds = [0.0; BATCH_ROWS];
        let mut contenders = Contenders::new(data.width());
        // A block that is read again is in the census itself.
        let no_rows = Census::default();
        let earlier = if task.is_first_reading { self.census } else { &no_rows };
        let mut filter = SpareFilter::new(self.setup.problem.most_useful_copies(data.width()), data.width(), earlier);
        let mut rows = 0;
        let mut scan_batch = |batch: &mut Batch| {
            rows += batch.len() as u64;
            if let Some(stats) = &mut stats {
                stats.observe(batch, data.source.rows());
            }
            if let Some(moments) = &mut moments {
                moments.add(batch.view(0..data.width()));
            }
            if let Some(moments) = &mut factor_moments {
                moments.add(batch.view(0..data.plan.slots()));
            }
            if task.tier == 0 {
                filter.remove_spares(batch);
            }
            let bounds = self.screen.bounds(batch, &mut bounds);
            self.find_contenders(batch, bounds, &mut contenders);
            if task.is_first_reading && filter.useful_rows_are_few() {
                keeper.take_all(batch, bounds)
            } else {
                keeper.take(batch, bounds)
            }
        };

        if task.tier == 0 {
            let skipped = data.read_as_far_as(stage, &task.block, &mut scratch.batch, &mut scan_batch)?;
            if let Some(stats) = &mut stats {
                stats.skipped = skipped;
            }
        } else {
            for &chunk in &task.chunks {
                self.file.read(chunk, first_row, &mut scratch.words, &mut scratch.batch)?;
                if let Some(indicators) = indicators {
                    scratch.batch.find_codes(indicators);
                }
                scan_batch(&mut scratch.batch)?;
            }
        }

        self.list(&mut contenders);
        let root = moments.map(MomentSum::root).or_else(|| factor_moments.map(FactorMoments::root));
        if let Some((stats, root)) = stats.as_mut().zip(root) {
            stats.add_moments(&root);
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
        Ok(ScannedTier {
            position: task.position,
            tier: task.tier,
            rows,
            new_tiers,
            new_sketch,
            stats,
            lacks_spares: filter.has_dropped,
            census: filter.into_census(),
        })
    }

    /// A bound on the screen of the rows whose sketch is in `chunks`.
    pub fn bound_sketch(&self, scratch: &mut Scratch, chunks: &[Chunk]) -> Result<f64> {
        let mut top: f64 = 0.0;
        let mut bounds = [0.0; BATCH_ROWS];
        for &chunk in chunks {
            let errors = self.file.read_sketch(chunk, &mut scratch.words, &mut scratch.batch)?;
            let bound = highest(self.screen.bounds_of_sketch(&scratch.batch, &errors, &mut bounds));
            top = top.max(if bound < f64::MAX { bound } else { f64::INFINITY });
        }
        Ok(top)
    }

    fn keep_rule(&self, tier: usize) -> Rule {
        let keep = self.request.keep;
        if tier > 0 {
            return Rule { cutoff: keep.cutoff(), sketch_cutoff: None, reserve: 0, most: BATCH_ROWS };
        }
        let data = self.setup.data;
        let reserve = (RESERVE_ROWS * data.batch_rows() as u64).div_ceil(data.source.rows()) as usize;
        let most = (keep.share() * data.batch_rows() as f64).ceil() as usize;
        Rule { cutoff: keep.cutoff(), sketch_cutoff: keep.sketch_cutoff(), reserve, most }
    }

    /// Adds the rows whose bounds could get them listed to `contenders`.
    fn find_contenders(&self, batch: &Batch, bounds: &[f64], contenders: &mut Contenders) {
        let query = &self.request.query;
        let cutoff = f64::from_bits(self.top_cutoff.load(Ordering::Relaxed));
        let Some((first, last)) = batch.ids.first().zip(batch.ids.last()) else { return };
        let except = &query.except[query.except.partition_point(|id| id < first)..];
        let except = &except[..except.partition_point(|id| id <= last)];
        let mut positions = [0; BATCH_ROWS];
        for &at in reaching(bounds, cutoff / (1.0 + 2.0 * query.tie_ratio), &mut positions) {
            let at = usize::from(at);
            if except.binary_search(&batch.ids[at]).is_err() {
                contenders.push(batch, at, bounds[at]);
            }
            if contenders.is_full() {
                self.list(contenders);
            }
        }
    }

    /// Prices `contenders` exactly, offers them to the list, and clears them.
    fn list(&self, contenders: &mut Contenders) {
        let Request { sensitivity, query, worth, .. } = self.request;
        let prices = match worth {
            Some(function) => function.worths(&contenders.rows.iter().collect::<Vec<_>>()),
            None => sensitivity.scaled_prices(contenders.rows.iter()),
        };
        let least_price = f64::from_bits(self.top_cutoff.load(Ordering::Relaxed)) / (1.0 + 2.0 * query.tie_ratio);
        let mut offers = Vec::new();
        for (((id, row), &bound), price) in contenders.rows.numbered().zip(&contenders.bounds).zip(prices) {
            debug_assert!(worth.is_some() || bound >= price * (1.0 - 1e-9), "the screen is below a price");
            let price = if bound.is_infinite() { bound } else { price };
            if price >= least_price {
                offers.push((Entry::new(row, price, query), id, row));
            }
        }
        let mut top = self.top.lock().unwrap_or_else(PoisonError::into_inner);
        for (entry, id, row) in offers {
            top.offer(entry, id, row, query);
        }
        self.top_cutoff.store(top.cutoff(query).to_bits(), Ordering::Relaxed);
        contenders.clear();
    }
}
