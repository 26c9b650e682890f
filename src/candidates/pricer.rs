//! Passes over the blocks of all ranks. The leader gives orders, and every rank carries them out.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::request::{PassSummary, Request};
use super::scanner::Scanner;
use super::store::CandidateStore;
use crate::model::stats::ScanStats;
use crate::pricing::top_k::TopK;
use crate::problem::Job;
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;
use crate::runtime::transport::Transport;

#[derive(Serialize, Deserialize)]
enum Order<'a> {
    Pass(Box<Cow<'a, Request>>),
    SendStats,
    Save,
    Dismiss,
}

/// What a job needs beside the threads of a pass.
pub struct MemoryNeeds {
    /// The memory of the other stages.
    pub other_bytes: u64,
    /// The most rows that a pass is asked to list.
    pub listed_rows: usize,
}

pub struct Pricer<'a> {
    /// The input rows decoded by all ranks.
    pub rows_decoded: u64,
    /// The bytes of the input that the other ranks have read.
    pub bytes_of_others: u64,
    /// The most rows that their candidate files have held.
    pub most_rows_held: u64,
    /// The rows that had been seen at the last pass, in this run or an earlier one.
    pub rows_seen: u64,
    scanner: Scanner<'a>,
    store: CandidateStore<'a>,
    transport: Transport<'a>,
    monitor: &'a Monitor,
}

impl<'a> Pricer<'a> {
    pub fn open(job: Job<'a>, needs: MemoryNeeds) -> Result<Self> {
        let Job { data, context, .. } = job;
        let list_bytes = TopK::bytes(data.source.rows().min(needs.listed_rows as u64), data.width());
        let threads = context.budget.threads_for_job(needs.other_bytes + list_bytes, Scanner::bytes_per_thread(job))?;
        data.require_same_as_leader(&context)?;
        Ok(Self {
            rows_decoded: 0,
            bytes_of_others: 0,
            most_rows_held: 0,
            rows_seen: 0,
            scanner: Scanner::new(job, threads)?,
            store: CandidateStore::open(job)?,
            transport: Transport(context.communicator),
            monitor: context.monitor,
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
        self.transport.give_order(&Order::Pass(Box::new(Cow::Borrowed(request))))?;
        let mut summary = self.scanner.pass(&mut self.store, request)?;
        self.bytes_of_others = 0;
        for other in self.transport.collect_answers()? {
            summary.merge(&other, &request.query);
            self.bytes_of_others += other.bytes_read;
        }
        summary.top.trim(&request.query);

        self.rows_decoded = summary.rows_decoded;
        self.most_rows_held = self.most_rows_held.max(summary.rows_held);
        self.rows_seen = summary.rows_seen;
        if summary.was_cut_short && !self.monitor.stopping() {
            // A signal reached another rank, and not this one.
            self.monitor.cancel();
        }
        Ok(summary)
    }

    /// The statistics of all rows seen so far.
    pub fn stats(&self) -> Result<ScanStats> {
        self.transport.give_order(&Order::SendStats)?;
        let mut stats = self.store.ledger.stats.clone();
        for other in self.transport.collect_answers()? {
            stats.merge(&other);
        }
        Ok(stats)
    }

    /// Saves the state of every rank.
    pub fn save(&mut self) -> Result<()> {
        self.transport.give_order(&Order::Save)?;
        self.store.save()?;
        self.transport.collect_answers::<()>()?;
        Ok(())
    }

    /// Ends the service of the other ranks.
    pub fn dismiss(&self) -> Result<()> {
        self.transport.give_order(&Order::Dismiss)
    }

    /// What every rank but the leader does.
    pub fn serve(&mut self) -> Result<()> {
        loop {
            match self.transport.take_order()? {
                Order::Pass(request) => self.transport.answer(&self.scanner.pass(&mut self.store, &request)?)?,
                Order::SendStats => self.transport.answer(&self.store.ledger.stats)?,
                Order::Save => self.transport.answer(&self.store.save()?)?,
                Order::Dismiss => return Ok(()),
            }
        }
    }
}
