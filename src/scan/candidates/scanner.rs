//! One pass of one process: choose a tier of each block, price those on a pool of threads, and
//! record what they found in the order of the blocks.

use super::block_scanner::{BlockScanner, ScannedTier, Scratch, Scratches, Task};
use super::keeper::WAITING_BYTES;
use super::ledger::{BlockBounds, BlockState, Epoch, Tier};
use super::request::{Keep, PassSummary, Reach, Request};
use super::spares::Census;
use super::store::{self, CandidateStore};
use crate::design::is_wide;
use crate::design::moments::MomentSum;
use crate::design::rows::Rows;
use crate::io::Block;
use crate::runtime::error::Result;
use crate::runtime::folder::Pacer;
use crate::runtime::pool;
use crate::scan::pricing::kernel::Isa;
use crate::scan::problem::Setup;

pub struct Scanner<'a> {
    pub threads: usize,
    setup: Setup<'a>,
    isa: Isa,
    pacer: Pacer,
    /// Whether this run has begun to read a block of the input.
    has_read_input: bool,
    scratches: Scratches,
    /// The rows of the blocks that this run has read for the first time, while some are yet to be.
    census: Census,
}

impl<'a> Scanner<'a> {
    pub fn new(setup: Setup<'a>, threads: usize) -> Result<Self> {
        let isa = Isa::choose(setup.context.options.machine.kernel)?;
        let pacer = Pacer::new(setup.context.monitor);
        let (scratches, census) = Default::default();
        Ok(Self { threads, setup, isa, pacer, has_read_input: false, scratches, census })
    }

    /// The memory of one thread: its reader, and a few batches of kept, stored and listed rows.
    pub fn bytes_per_thread(setup: Setup<'_>) -> u64 {
        let data = setup.data;
        let has_large_moments = setup.problem.optimality.needs_moments() && is_wide(data.width());
        let moments = if has_large_moments { MomentSum::bytes(data.width()) } else { 0 };
        data.reader_bytes()
            + 7 * Rows::bytes(data.batch_rows() as u64, data.width())
            + 2 * WAITING_BYTES as u64
            + moments
            + Census::bytes(data.source.largest_block())
    }

    pub fn pass(&mut self, store: &mut CandidateStore<'_>, request: &Request) -> Result<PassSummary> {
        let Setup { data, problem, context } = self.setup;
        let monitor = context.monitor;
        let CandidateStore { ledger, file, .. } = store;
        let mut epoch = ledger.begin_epoch(&request.sensitivity, request.worth.as_ref());
        // What a block leaves out must not depend on which blocks of the same pass the threads have finished.
        let earlier = self.census.clone();
        let block_scanner = BlockScanner::new(self.setup, file, request, epoch.number, &earlier, self.isa);
        if request.reach == Reach::Everything {
            self.price_sketches(&mut ledger.blocks, &mut epoch, request, &block_scanner)?;
        }
        let tasks = plan(&ledger.blocks, &epoch.bounds, request);
        data.will_read(tasks.iter().filter(|task| task.tier == 0).map(|task| &task.block));
        let own_rows = ledger.blocks.iter().map(|block| block.rows_in_tier(0)).sum();
        let task_count = tasks.len();
        let total_rows = tasks.iter().map(|task| ledger.blocks[task.position].rows_in_tier(task.tier)).sum();

        // A run whose time ran out while it opened the input still reads one block, so that it gets further.
        let is_in_time = |task: &Task| {
            let is_first_block = task.tier == 0 && !self.has_read_input;
            self.has_read_input |= task.tier == 0;
            !monitor.stopping() || (is_first_block && !monitor.cancelled())
        };
        let mut tier_read = vec![None; ledger.blocks.len()];
        let mut rows_done = 0;
        let record = |scanned: ScannedTier| {
            tier_read[scanned.position] = Some(scanned.tier);
            rows_done += scanned.rows;
            match &scanned.stats {
                Some(stats) => monitor.progress("reading", ledger.stats.rows() + stats.rows(), own_rows),
                None => monitor.progress("checking", rows_done, total_rows),
            }
            if request.keep == Keep::Unchanged && scanned.stats.is_none() {
                return Ok(());
            }
            let block = &mut ledger.blocks[scanned.position];
            block.tiers.splice(scanned.tier.., scanned.new_tiers);
            if scanned.tier == 0 {
                block.sketch = scanned.new_sketch;
            }
            if let Some(stats) = &scanned.stats {
                ledger.stats.merge(stats);
                self.census.merge(&scanned.census);
            }
            if scanned.lacks_spares {
                ledger.leave_out_copies_past(problem.most_useful_copies(data.width()));
            }
            if self.pacer.due(monitor) {
                store::checkpoint(ledger, file, &context)?;
            }
            Ok(())
        };
        let scan = |(): &mut (), task: Task| self.scratches.lend(data, |scratch| block_scanner.scan(scratch, task));
        pool::ordered(self.threads, tasks.into_iter().take_while(is_in_time), || (), scan, record)?;
        if ledger.stats.rows() == own_rows {
            self.scratches = Scratches::default();
            self.census = Census::default();
        }

        let unread_bounds = epoch.bounds.iter().zip(&tier_read).map(|(bounds, &tier)| unread_bound(bounds, tier));
        Ok(PassSummary {
            top: block_scanner.into_top(),
            unread_bound: unread_bounds.fold(0.0, f64::max),
            rows_seen: ledger.stats.rows(),
            rows_held: ledger.held_rows(),
            rows_live: ledger.live_rows(),
            was_cut_short: tier_read.iter().flatten().count() < task_count,
        })
    }

    /// Lowers the bound of each sketch that alone would have its block read again.
    fn price_sketches(
        &self,
        blocks: &mut [BlockState],
        epoch: &mut Epoch,
        request: &Request,
        block_scanner: &BlockScanner<'_>,
    ) -> Result<()> {
        let monitor = self.setup.context.monitor;
        // An epoch also vouches for its relations, and rounded rows cannot be checked against those.
        let is_recorded = request.keep != Keep::Unchanged && request.sensitivity.basis.relations.is_empty();
        let mut doubtful = Vec::new();
        for (block, bounds) in blocks.iter_mut().zip(&mut epoch.bounds) {
            if let Some(sketch) = &mut block.sketch
                && bounds.tiers[0] <= request.floor
                && bounds.sketch > request.floor
            {
                doubtful.push((sketch, bounds));
            }
        }
        let price = |scratch: &mut Scratch, (sketch, bounds): (&mut Tier, &mut BlockBounds)| {
            bounds.sketch = bounds.sketch.min(block_scanner.bound_sketch(scratch, &sketch.chunks)?);
            if is_recorded {
                sketch.epoch = epoch.number;
                sketch.top = bounds.sketch;
            }
            Ok(())
        };
        let in_time = doubtful.into_iter().take_while(|_| !monitor.stopping());
        pool::ordered(self.threads, in_time, || Scratch::new(self.setup.data), price, Ok)
    }
}

/// A bound on the rows of one block that a pass did not price.
fn unread_bound(bounds: &BlockBounds, tier_read: Option<usize>) -> f64 {
    if bounds.tiers.is_empty() && tier_read.is_none() {
        return f64::INFINITY;
    }
    (0..tier_read.unwrap_or(bounds.tiers.len())).map(|tier| bounds.of_tier(tier)).fold(0.0, f64::max)
}

/// The tier to read of each block that needs reading.
fn plan(blocks: &[BlockState], bounds: &[BlockBounds], request: &Request) -> Vec<Task> {
    let all_rows: u64 = blocks.iter().map(|block| block.rows_in_tier(0)).sum();
    let rows_to_see = request.share_to_see * all_rows as f64;
    let mut rows_seen: u64 = blocks.iter().filter(|block| block.is_seen()).map(|block| block.rows_in_tier(0)).sum();
    let mut tasks = Vec::new();
    for (position, (block, bounds)) in blocks.iter().zip(bounds).enumerate() {
        let tier = if block.is_seen() {
            tier_to_read_again(bounds, request)
        } else if (rows_seen as f64) < rows_to_see {
            rows_seen += block.rows_in_tier(0);
            Some(0)
        } else {
            None
        };
        let Some(tier) = tier else { continue };
        tasks.push(Task {
            position,
            block: Block { shard: block.shard, rows: block.rows.clone() },
            tier,
            chunks: block.tiers.get(tier).map_or(Vec::new(), |tier| tier.chunks.clone()),
            is_first_reading: !block.is_seen(),
        });
    }
    tasks
}

fn tier_to_read_again(bounds: &BlockBounds, request: &Request) -> Option<usize> {
    let tiers = bounds.tiers.len();
    let first_above_floor = |from: usize| (from..tiers).find(|&tier| bounds.of_tier(tier) > request.floor);
    let has_candidates = tiers > 1;
    match request.reach {
        Reach::Nothing => None,
        Reach::Live => Some(tiers - 1),
        Reach::Candidates if has_candidates => first_above_floor(1),
        Reach::Candidates | Reach::Everything => first_above_floor(0),
    }
}
