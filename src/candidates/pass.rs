//! One pass of one process: choose a level of each block, price those on a pool of threads, and
//! merge what they found in the order of the blocks.

use std::sync::PoisonError;
use std::sync::atomic::Ordering;

use super::ledger::{Chain, Level};
use super::request::{Keep, Reach, Request, Summary};
use super::sieve::{Scratch, Sieve, Task, Visit};
use super::store::{self, Store};
use crate::model::Dataset;
use crate::pricing::kernel::Isa;
use crate::pricing::screen::Screen;
use crate::pricing::shortlist::Shortlist;
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::pool;
use crate::source::Block;

pub fn run(
    store: &mut Store<'_>,
    data: &Dataset,
    request: &Request,
    isa: Isa,
    threads: usize,
    context: &Context<'_>,
) -> Result<Summary> {
    let (Store { ledger, file, pacer, owes_a_block, .. }, monitor) = (store, context.monitor);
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
    // A run whose time ran out while it opened the input still reads one block, so that it gets further.
    let in_time = |task: &Task| {
        let is_owed = task.depth == 0 && std::mem::take(owes_a_block);
        !monitor.stopping() || (is_owed && !monitor.cancelled())
    };
    let tasks = tasks.into_iter().take_while(in_time);
    pool::ordered(threads, tasks, || Scratch::new(data), |scratch, task| sieve.visit(scratch, task), merge)?;

    let unread = |(bounds, depth): (&Vec<f64>, Option<usize>)| match depth {
        None if bounds.is_empty() => f64::INFINITY,
        _ => bounds[..depth.unwrap_or(bounds.len())].iter().copied().fold(0.0, f64::max),
    };
    Ok(Summary {
        shortlist: sieve.shortlist.into_inner().unwrap_or_else(PoisonError::into_inner),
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
