//! One pass of one process: choose a level of each block, price those on a pool of threads, and
//! merge what they found in the order of the blocks.

use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};

use super::ledger::{Chain, Level};
use super::sieve::{Scratch, Sieve, Task, Visit};
use super::store::{self, Store};
use crate::base::context::Context;
use crate::base::error::Result;
use crate::base::pool;
use crate::geometry::metric::Metric;
use crate::model::Dataset;
use crate::pricing::kernel::Isa;
use crate::pricing::screen::Screen;
use crate::pricing::shortlist::{Shortlist, Wanted};
use crate::source::Block;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    pub metric: Metric,
    /// Blocks are read for the first time until this share of the rows has been seen.
    pub advance: f64,
    /// Which levels of the other blocks are read.
    pub reach: Reach,
    /// A level whose bound is at most this needs no reading.
    pub floor: f64,
    pub keep: Keep,
    pub wanted: Wanted,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reach {
    /// None.
    Nothing,
    /// The last level, whatever its bound: the rows that nothing has eliminated.
    Live,
    /// The first level in the candidate file whose bound is above the floor.
    Candidates,
    /// The first such level, be it the input. Only this leaves no row above the floor unpriced.
    Everything,
}

/// What becomes of a level that was read.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Keep {
    /// The rows from this price up make the next level.
    From(f64),
    /// It becomes the last level, with a new bound.
    Whole,
    /// Nothing: the ledger stays as it is.
    Unchanged,
}

impl Keep {
    pub fn threshold(self) -> Option<f64> {
        if let Self::From(threshold) = self { Some(threshold) } else { None }
    }
}

/// What a pass found, on one rank or on all.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub shortlist: Shortlist,
    /// A bound on the price of every row that was not read. Infinite while some were never seen.
    pub unread: f64,
    /// The rows of the input that have been seen, in this run or an earlier one.
    pub seen: u64,
    /// The input rows decoded in this run so far.
    pub decoded: u64,
    /// The rows in the candidate file, and those of the last levels.
    pub held: u64,
    pub live: u64,
    /// Whether the pass was stopped short.
    pub cut: bool,
}

impl Summary {
    pub fn merge(&mut self, other: &Self, wanted: &Wanted) {
        self.shortlist.merge(&other.shortlist, wanted);
        (self.unread, self.cut) = (self.unread.max(other.unread), self.cut || other.cut);
        (self.seen, self.decoded) = (self.seen + other.seen, self.decoded + other.decoded);
        (self.held, self.live) = (self.held + other.held, self.live + other.live);
    }
}

pub fn run(
    store: &mut Store<'_>,
    data: &Dataset,
    request: &Request,
    isa: Isa,
    threads: usize,
    context: &Context<'_>,
) -> Result<Summary> {
    let (Store { ledger, file, pacer, .. }, monitor) = (store, context.monitor);
    let (epoch, stretches) = ledger.begin(&request.metric);
    let bound = |level: &Level| stretches.get(&level.epoch).map_or(f64::INFINITY, |stretch| stretch.bound(level.top));
    let bounds: Vec<Vec<f64>> = ledger.chains.iter().map(|chain| chain.levels.iter().map(bound).collect()).collect();
    let tasks = plan(&ledger.chains, &bounds, request);
    let (mut total, mut done) = (0, 0);
    tasks.iter().for_each(|task| total += ledger.chains[task.chain].rows_at(task.depth));

    let (screen, cutoff) = (Screen::new(&request.metric, isa), request.wanted.least.to_bits().into());
    let sieve = Sieve {
        data,
        file,
        request,
        screen,
        criterion: context.settings.criterion,
        epoch,
        cutoff,
        shortlist: Shortlist::new(data.width()).into(),
    };
    let (mut read_from, mut left) = (vec![None; bounds.len()], tasks.len());
    let merge = |visit: Visit| {
        (read_from[visit.chain], left, done) = (Some(visit.depth), left - 1, done + visit.rows);
        monitor.progress("pricing", done, total);
        if request.keep != Keep::Unchanged || visit.census.is_some() {
            ledger.chains[visit.chain].levels.splice(visit.depth.., visit.levels);
            visit.census.iter().for_each(|census| ledger.census.merge(census));
            if pacer.due(monitor) {
                store::save(ledger, file, context)?;
            }
        }
        Ok(())
    };
    let tasks = tasks.into_iter().take_while(|_| !monitor.stopping());
    pool::ordered(threads, tasks, || Scratch::new(data), |scratch, task| sieve.visit(scratch, task), merge)?;

    let unread = |(bounds, depth): (&Vec<f64>, Option<usize>)| match depth {
        None if bounds.is_empty() => f64::INFINITY,
        _ => bounds[..depth.unwrap_or(bounds.len())].iter().copied().fold(0.0, f64::max),
    };
    Ok(Summary {
        shortlist: sieve.shortlist.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner),
        unread: bounds.iter().zip(read_from).map(unread).fold(0.0, f64::max),
        seen: ledger.census.rows(),
        decoded: data.rows_read.load(Ordering::Relaxed),
        held: ledger.held_rows(),
        live: ledger.live_rows(),
        cut: left > 0,
    })
}

/// The level to read of each block that needs reading.
fn plan(chains: &[Chain], bounds: &[Vec<f64>], request: &Request) -> Vec<Task> {
    let rows = |seen_only: bool| {
        chains.iter().filter(|chain| !seen_only || !chain.levels.is_empty()).map(|chain| chain.rows_at(0)).sum::<u64>()
    };
    let (mut seen, goal) = (rows(true), request.advance * rows(false) as f64);
    let mut tasks = Vec::new();
    for (at, (chain, bounds)) in chains.iter().zip(bounds).enumerate() {
        let failing = |from: usize| (from..bounds.len()).find(|&depth| bounds[depth] > request.floor);
        let depth = match request.reach {
            _ if bounds.is_empty() => ((seen as f64) < goal).then_some(0).inspect(|_| seen += chain.rows_at(0)),
            Reach::Nothing => None,
            Reach::Live => Some(bounds.len() - 1),
            Reach::Candidates => failing(usize::from(bounds.len() > 1)),
            Reach::Everything => failing(0),
        };
        tasks.extend(depth.map(|depth| Task {
            chain: at,
            depth,
            block: Block { shard: chain.shard, rows: chain.rows.clone() },
            chunks: chain.levels.get(depth).map_or(Vec::new(), |level| level.chunks.clone()),
            first_reading: bounds.is_empty(),
        }));
    }
    tasks
}
