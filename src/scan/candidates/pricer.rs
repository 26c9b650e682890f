//! Passes over the blocks of all ranks. The leader gives orders, and every rank carries them out.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::request::{Keep, PassSummary, Request};
use super::scanner::Scanner;
use super::store::CandidateStore;
use crate::design::copies::PricedRows;
use crate::io::away::{Duty, decode, encode};
use crate::model::stats::ScanStats;
use crate::runtime::error::Result;
use crate::scan::executor::Executor;
use crate::scan::pricing::top_k::TopK;
use crate::scan::problem::Setup;

#[derive(Serialize, Deserialize)]
enum Order<'a> {
    Pass(Box<Cow<'a, Request>>),
    SendStats,
    Save,
}

/// What a job needs beside the threads of a pass.
pub struct MemoryNeeds {
    /// The memory of the other stages.
    pub other_bytes: u64,
    /// The most rows that a pass is asked to list.
    pub listed_rows: usize,
}

pub struct Pricer<'a> {
    pub executor: Executor<'a>,
    /// The most rows that the candidate files of all ranks have held.
    pub most_rows_held: u64,
    /// The rows that had been seen at the last pass, in this run or an earlier one.
    pub rows_seen: u64,
    scanner: Scanner<'a>,
    store: CandidateStore<'a>,
    setup: Setup<'a>,
    /// The statistics of the partitions that are away, from the first pass on.
    stats_away: Option<ScanStats>,
}

impl<'a> Pricer<'a> {
    pub fn open(setup: Setup<'a>, needs: MemoryNeeds) -> Result<Self> {
        let Setup { data, context, .. } = setup;
        let list_bytes = TopK::bytes(data.source.rows().min(needs.listed_rows as u64), data.width());
        let threads =
            context.memory.threads_for_job(needs.other_bytes + list_bytes, Scanner::bytes_per_thread(setup))?;
        Ok(Self {
            executor: Executor::open(data, &context)?,
            most_rows_held: 0,
            rows_seen: 0,
            scanner: Scanner::new(setup, threads)?,
            store: CandidateStore::open(setup)?,
            setup,
            stats_away: None,
        })
    }

    /// The threads that price.
    pub fn threads(&self) -> usize {
        self.scanner.threads
    }

    /// Whether this rank goes on from the state of an earlier run.
    pub fn is_resumed(&self) -> bool {
        self.store.is_resumed
    }

    pub fn pass(&mut self, request: &Request) -> Result<PassSummary> {
        let order = Order::Pass(Box::new(Cow::Borrowed(request)));
        let Setup { data, context, .. } = self.setup;
        let of_workers: Vec<(PassSummary, Option<ScanStats>)> =
            data.ask_workers(Duty::Price, &(request, self.stats_away.is_none()))?;
        let here = || self.scanner.pass(&mut self.store, request);
        let mut summary = self.executor.pass(&order, here, |all, other| all.merge(&other, &request.query))?;
        for (own, stats) in of_workers {
            summary.merge(&own, &request.query);
            stats.inspect(|own| self.stats_away.get_or_insert_with(|| self.store.ledger.stats.clone()).merge(own));
        }
        summary.top.trim(&request.query);

        self.most_rows_held = self.most_rows_held.max(summary.rows_held);
        self.rows_seen = summary.rows_seen;
        if summary.was_cut_short && !context.monitor.stopping() {
            // A signal reached another rank, and not this one.
            context.monitor.cancel();
        }
        Ok(summary)
    }

    /// The rows that a pass lists, and a bound on the price of every other row that it could have listed.
    pub fn list(&mut self, request: &Request) -> Result<(PricedRows, f64)> {
        let summary = self.pass(request)?;
        let unlisted_bound = summary.unlisted_bound(&request.query);
        Ok((summary.top.finish(), unlisted_bound))
    }

    /// The statistics of all rows seen so far.
    pub fn stats(&mut self) -> Result<ScanStats> {
        if let Some(stats) = &self.stats_away {
            return Ok(stats.clone());
        }
        self.executor.pass(&Order::SendStats, || Ok(self.store.ledger.stats.clone()), |all, other| all.merge(&other))
    }

    /// Saves the state of every rank.
    pub fn save(&mut self) -> Result<()> {
        self.executor.pass(&Order::Save, || self.store.save(), |(), ()| ())
    }

    /// A worker's answer to [`Duty::Price`]. It has no earlier pass to go on from, so it reads all its rows and keeps none.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub fn of_partition(setup: Setup<'_>, request: &[u8]) -> Result<Vec<u8>> {
        let (request, wants_stats): (Request, bool) = decode(request)?;
        let request = Request { share_to_see: 1.0, keep: Keep::Unchanged, ..request };
        let mut store = CandidateStore::open(setup)?;
        let mut summary = Scanner::new(setup, 1)?.pass(&mut store, &request)?;
        summary.top.trim(&request.query);
        encode(&(summary, wants_stats.then_some(&store.ledger.stats)))
    }

    /// What every rank but the leader does.
    pub fn serve(&mut self) -> Result<()> {
        self.executor.serve(|order| match order {
            Order::Pass(request) => encode(&self.scanner.pass(&mut self.store, &request)?),
            Order::SendStats => encode(&self.store.ledger.stats),
            Order::Save => encode(&self.store.save()?),
        })
    }
}
