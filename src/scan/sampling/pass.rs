//! One read of the input into reservoirs, shared among threads and ranks.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use roaring::RoaringTreemap;
use serde::{Deserialize, Serialize};

use super::dues;
use super::reservoir::{Reservoir, uniform};
use crate::design::rows::Rows;
use crate::design::sampling::tree::Tree;
use crate::design::sensitivity::{SensitivityFunction, prices_of};
use crate::io::Block;
use crate::io::away::{Duty, decode, encode};
use crate::io::batch::{BATCH_ROWS, Batch};
use crate::model::scan::Stage;
use crate::model::stats::ScanStats;
use crate::runtime::error::{Error, Result};
use crate::runtime::folder::Pacer;
use crate::runtime::pool;
use crate::scan::executor::{self, Executor};
use crate::scan::pricing::contenders::Contenders;
use crate::scan::pricing::kernel::Isa;
use crate::scan::pricing::screen::Screen;
use crate::scan::problem::Setup;

/// Every leverage counts as at least this, so that a row of zeros can fill a sample that needs it.
pub const LEAST_LEVERAGE: f64 = 1e-9;
/// The reservoir of rows that break a relation is this many times smaller than the main one.
const BREAKING_DIVISOR: usize = 4;

#[derive(Clone, Serialize, Deserialize)]
pub struct Request {
    /// A row's size is its price under this. Without it, all rows have the same size.
    pub guide: Option<SensitivityFunction>,
    /// With a tree, a row is kept as the position of its leaf, and not as its terms.
    pub tree: Option<Tree>,
    pub capacity: usize,
    /// Under quotas, so many rows of each group are kept in any case.
    pub reserves: Vec<usize>,
    /// Where the main reservoir's threshold starts.
    pub threshold: f64,
    /// Rows that the caller has already, ascending.
    pub except: Vec<u64>,
    pub seed: u64,
}

/// What a pass has kept, on one rank or on all.
#[derive(Serialize, Deserialize)]
pub struct Harvest {
    pub main: Reservoir,
    /// The rows that break a relation of the guide, and so have no price. They all have the same size.
    pub breaking: Reservoir,
    pub stats: ScanStats,
    /// The rows that can never be drawn.
    pub holes: RoaringTreemap,
    /// The first row and the number of rows of each block that it covers.
    pub blocks: Vec<(u64, u64)>,
}

impl Harvest {
    pub fn empty(request: &Request, setup: Setup<'_>) -> Self {
        let terms = setup.data.width();
        let main_width = if request.tree.is_some() { 1 } else { terms };
        let breaking_capacity = if request.tree.is_some() { 0 } else { request.capacity / BREAKING_DIVISOR };
        Self {
            main: Reservoir::new(request.capacity, main_width, request.threshold).with_reserves(&request.reserves),
            breaking: Reservoir::new(breaking_capacity, terms, 0.0),
            stats: setup.data.blank_stats(false),
            holes: RoaringTreemap::new(),
            blocks: Vec::new(),
        }
    }

    fn merge(&mut self, other: Self) {
        self.main.merge(&other.main);
        self.breaking.merge(&other.breaking);
        self.stats.merge(&other.stats);
        self.holes |= other.holes;
        self.blocks.extend(other.blocks);
    }
}

/// Saves a harvest that is not yet complete.
pub type Save<'a> = &'a dyn Fn(&Harvest) -> Result<()>;

pub struct Reader<'a> {
    pub threads: usize,
    pub executor: Executor<'a>,
    setup: Setup<'a>,
}

impl<'a> Reader<'a> {
    /// Refuses a cap that has no room for a thread beside the `other_bytes`.
    pub fn open(setup: Setup<'a>, other_bytes: u64) -> Result<Self> {
        let Setup { data, context, .. } = setup;
        let per_thread = data.reader_bytes() + 2 * Rows::bytes(data.batch_rows() as u64, data.width());
        let threads = context.memory.threads_for_job(other_bytes, per_thread)?;
        Ok(Self { threads, executor: Executor::open(data, &context)?, setup })
    }

    /// Adds to `start` the blocks that it lacks.
    pub fn pass(&mut self, request: &Request, start: Harvest, save: Save<'_>) -> Result<Harvest> {
        let mut done: Vec<u64> = start.blocks.iter().map(|&(first, _)| first).collect();
        done.sort_unstable();
        let Self { setup, threads, .. } = *self;
        let closed = &dues::closed_groups(setup);
        let here = || {
            let of_workers: Vec<Harvest> = setup.data.ask_workers(Duty::Draw, &(request, closed))?;
            let mut harvest = pass_here(setup, threads, (request, closed), start, &done, save)?;
            of_workers.into_iter().for_each(|own| harvest.merge(own));
            Ok(harvest)
        };
        let here = || setup.context.monitor.timed("pricing", here);
        let mut harvest = self.executor.pass(&(request, &done), here, Harvest::merge)?;
        harvest.main.trim();
        harvest.breaking.trim();
        // Ranks give their parts of the sample in another order than one process does.
        let order = harvest.stats.sample.order();
        harvest.stats.sample.reorder(&order);
        Ok(harvest)
    }

    pub fn serve(&self) -> Result<()> {
        self.executor.serve(|(request, done): (Request, Vec<u64>)| {
            let start = Harvest::empty(&request, self.setup);
            let closed = &dues::closed_groups(self.setup);
            encode(&pass_here(self.setup, self.threads, (&request, closed), start, &done, &|_| Ok(()))?)
        })
    }
}

/// A worker's answer to [`Duty::Draw`].
#[cfg_attr(not(feature = "python"), allow(dead_code))]
pub fn of_partition(setup: Setup<'_>, request: &[u8]) -> Result<Vec<u8>> {
    let (request, closed): (Request, Vec<bool>) = decode(request)?;
    let mut harvest = pass_here(setup, 1, (&request, &closed), Harvest::empty(&request, setup), &[], &|_| Ok(()))?;
    harvest.main.trim();
    harvest.breaking.trim();
    encode(&harvest)
}

/// Reads this rank's blocks, but for those whose first row is `done`. A stop is heeded only after a block, so that
/// every run gets further. No row of the `closed_groups` can be drawn.
fn pass_here(
    setup: Setup<'_>,
    threads: usize,
    (request, closed_groups): (&Request, &[bool]),
    mut start: Harvest,
    done: &[u64],
    save: Save<'_>,
) -> Result<Harvest> {
    let Setup { data, context, .. } = setup;
    let monitor = context.monitor;
    let isa = Isa::choose(context.options.machine.kernel)?;
    start.main.reserve();
    start.breaking.reserve();
    let screen = request.guide.as_ref().map(|guide| Screen::new(guide, isa, data.plan.indicators.as_deref()));
    let stage = screen.as_ref().map_or(Stage::Coded, Screen::stage);
    let pass = Pass { request, screen, harvest: Mutex::new(start) };

    let read_block = |batch: &mut Batch, block: &Block| {
        let rows = data.source.rows_of(block);
        let mut stats = data.blank_stats(false);
        let mut holes = Holes { found: RoaringTreemap::new(), next: rows.start };
        let mut contenders = Contenders::new(data.width());
        stats.skipped = data.read_as_far_as(stage, block, batch, &mut |batch| {
            stats.observe(batch, data.source.rows());
            holes.observe(batch, closed_groups, data.width());
            pass.find_contenders(batch, &mut contenders);
            Ok(())
        })?;
        pass.offer(&mut contenders);
        holes.found.insert_range(holes.next..rows.end);
        Ok((rows, stats, holes.found))
    };
    let mut blocks = executor::own_blocks(data, context.communicator);
    blocks.retain(|block| done.binary_search(&data.source.rows_of(block).start).is_err());
    data.will_read(blocks.iter().copied());
    let own_rows = blocks.iter().map(|block| block.rows.end - block.rows.start).sum();
    let mut rows_done = 0;
    let mut pacer = Pacer::new(monitor);
    let merge = |(rows, stats, holes): (Range<u64>, ScanStats, RoaringTreemap)| {
        let mut harvest = pass.shared();
        harvest.stats.merge(&stats);
        harvest.holes |= holes;
        harvest.blocks.push((rows.start, rows.end - rows.start));
        rows_done += rows.end - rows.start;
        monitor.progress("reading", rows_done, own_rows);
        let stops = monitor.stopping() && rows_done < own_rows;
        if stops || pacer.due(monitor) {
            save(&harvest)?;
        }
        if stops { Err(Error::Stopped) } else { Ok(()) }
    };
    pool::ordered(threads, blocks.into_iter(), || data.batch(), read_block, merge)?;
    Ok(pass.harvest.into_inner().unwrap_or_else(PoisonError::into_inner))
}

/// The rows before the `next` that are not usable, or are of a group that may have no pick.
struct Holes {
    found: RoaringTreemap,
    next: u64,
}

impl Holes {
    fn observe(&mut self, batch: &Batch, closed_groups: &[bool], width: usize) {
        let Some(&last) = batch.ids.last() else { return };
        if last + 1 - self.next == batch.len() as u64 && closed_groups.is_empty() {
            self.next = last + 1;
            return;
        }
        for (&row, &group) in batch.ids.iter().zip(batch.column(width - 1)) {
            if closed_groups.get(group as usize) != Some(&true) {
                self.found.extend(self.next..row);
                self.next = row + 1;
            }
        }
    }
}

/// What the threads of a pass share.
struct Pass<'a> {
    request: &'a Request,
    screen: Option<Screen<'a>>,
    harvest: Mutex<Harvest>,
}

impl Pass<'_> {
    fn shared(&self) -> MutexGuard<'_, Harvest> {
        self.harvest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The kernel bounds all sizes. Only the rows that might then be kept become `contenders`.
    fn find_contenders(&self, batch: &Batch, contenders: &mut Contenders) {
        let request = self.request;
        let mut bounds = [1.0; BATCH_ROWS];
        if let Some(screen) = &self.screen {
            screen.bounds(batch, &mut bounds);
        }
        let mut thresholds = [0.0; BATCH_ROWS];
        self.shared().main.thresholds_for(batch, &mut thresholds);
        for (at, (&id, &bound)) in batch.ids.iter().zip(&bounds).enumerate() {
            let might_be_kept = bound + LEAST_LEVERAGE >= thresholds[at] * uniform(request.seed, id);
            if might_be_kept && request.except.binary_search(&id).is_err() {
                contenders.push(batch, at, bound);
                if contenders.is_full() {
                    self.offer(contenders);
                }
            }
        }
    }

    /// Prices `contenders` exactly, offers them to the reservoirs, and clears them.
    fn offer(&self, contenders: &mut Contenders) {
        let Contenders { rows, bounds } = &*contenders;
        let mut sizes = vec![1.0; rows.len()];
        let mut leaves = None;
        if let Some(guide) = &self.request.guide {
            let coordinates = guide.coordinates(&rows.iter().collect::<Vec<_>>());
            sizes = prices_of(&coordinates).into_iter().map(|price| price + LEAST_LEVERAGE).collect();
            leaves = self.request.tree.as_ref().map(|tree| tree.positions_of(&coordinates));
        }
        let mut shared = self.shared();
        for (at, (id, row)) in rows.numbered().enumerate() {
            let luck = uniform(self.request.seed, id);
            let priority = (sizes[at] / luck).min(f64::MAX);
            match &leaves {
                _ if bounds[at].is_infinite() => shared.breaking.offer(id, 1.0, 1.0 / luck, row),
                Some(leaves) => shared.main.offer(id, sizes[at], priority, &[leaves[at] as f64]),
                None => shared.main.offer(id, sizes[at], priority, row),
            }
        }
        contenders.clear();
    }
}
