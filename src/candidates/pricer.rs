//! Passes over the blocks of all ranks. The leader gives orders, and every rank carries them out.

use std::borrow::Cow;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::pass;
use super::request::{Request, Summary};
use super::sieve::WAITING_BYTES;
use super::store::Store;
use crate::geometry::rows::Rows;
use crate::model::Dataset;
use crate::model::census::Census;
use crate::pricing::kernel::Isa;
use crate::pricing::shortlist::Shortlist;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::fingerprint::Scope;
use crate::source::batch::BATCH_ROWS;

#[derive(Serialize, Deserialize)]
enum Order<'a> {
    Pass(Box<Cow<'a, Request>>),
    Census,
    Save,
    Dismiss,
}

pub struct Pricer<'a> {
    pub data: &'a Dataset,
    pub context: Context<'a>,
    store: Store<'a>,
    isa: Isa,
    threads: usize,
    /// The input rows decoded by all ranks, and the most rows that their candidate files held.
    pub decoded: u64,
    pub most_held: u64,
    /// The rows that had been seen at the last pass, in this run or an earlier one.
    pub seen: u64,
}

impl<'a> Pricer<'a> {
    /// `shared` is the memory that the caller needs beside the passes, which list up to `listed` rows.
    pub fn open(data: &'a Dataset, shared: u64, listed: usize, context: &Context<'a>) -> Result<Self> {
        let (isa, width) = (Isa::choose(context.settings.kernel)?, data.width());
        let each = data.reader_bytes() + 6 * Rows::bytes(BATCH_ROWS as u64, width) + WAITING_BYTES as u64;
        let list = Shortlist::bytes(data.source.rows().min(listed as u64), width);
        let threads = context.budget.threads_for_job(shared + list, each)?;
        if context.communicator.size() > 1 {
            let own = encode(&(
                data.fingerprint(Scope::Weights, context).to_record(),
                data.source.rows(),
                data.source.blocks.len(),
            ))?;
            if context.communicator.broadcast(own.clone()) != own {
                return Err(Error::input(&data.source.name, "is not the same here as on rank 0"));
            }
        }
        Ok(Self {
            data,
            context: *context,
            store: Store::open(data, context)?,
            isa,
            threads,
            decoded: 0,
            most_held: 0,
            seen: 0,
        })
    }

    /// The threads that price.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Whether this rank goes on from the state of an earlier run.
    pub fn resumed(&self) -> bool {
        self.store.resumed
    }

    pub fn pass(&mut self, request: &Request) -> Result<Summary> {
        self.order(&Order::Pass(Box::new(Cow::Borrowed(request))))?;
        let mut summary = self.pass_here(request)?;
        self.answers::<Summary>()?.iter().for_each(|other| summary.merge(other, &request.wanted));
        summary.shortlist.trim(&request.wanted);
        (self.decoded, self.most_held) = (summary.decoded, self.most_held.max(summary.held));
        self.seen = summary.seen;
        if summary.cut && !self.context.monitor.stopping() {
            // The signal reached another rank.
            self.context.monitor.cancel();
        }
        Ok(summary)
    }

    /// The census of all rows seen so far.
    pub fn census(&self) -> Result<Census> {
        self.order(&Order::Census)?;
        let mut census = self.store.ledger.census.clone();
        self.answers::<Census>()?.iter().for_each(|other| census.merge(other));
        Ok(census)
    }

    /// Saves the state of every rank.
    pub fn save(&mut self) -> Result<()> {
        self.order(&Order::Save)?;
        self.store.close(&self.context)?;
        self.answers::<()>().map(drop)
    }

    /// Ends the service of the other ranks.
    pub fn dismiss(&self) -> Result<()> {
        self.order(&Order::Dismiss)
    }

    /// What every rank but the leader does.
    pub fn serve(&mut self) -> Result<()> {
        loop {
            let answer = match decode(&self.context.communicator.broadcast(Vec::new()))? {
                Order::Pass(request) => encode(&self.pass_here(&request)?),
                Order::Census => encode(&self.store.ledger.census),
                Order::Save => encode(&self.store.close(&self.context)?),
                Order::Dismiss => return Ok(()),
            };
            self.context.communicator.gather(answer?);
        }
    }

    fn pass_here(&mut self, request: &Request) -> Result<Summary> {
        pass::run(&mut self.store, self.data, request, self.isa, self.threads, &self.context)
    }

    fn order(&self, order: &Order<'_>) -> Result<()> {
        if self.context.communicator.size() > 1 {
            self.context.communicator.broadcast(encode(order)?);
        }
        Ok(())
    }

    fn answers<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        self.context.communicator.gather(Vec::new()).iter().map(|bytes| decode(bytes)).collect()
    }
}

fn encode(message: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(message).map_err(garbled)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(garbled)
}

fn garbled(cause: postcard::Error) -> Error {
    Error::resource(
        crate::runtime::error::ErrorKind::System,
        format!("the ranks do not understand each other ({cause}); run the same dopt-stream on all"),
    )
}
