//! Runs a pass on every rank of a job.
//!
//! A pass is a function from a request and a part of the table to a small answer, and answers merge. The leader sends
//! the request, all ranks answer for their own blocks, and the leader merges. One process is a job of one rank.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::design::rows::scramble;
use crate::io::Block;
use crate::io::away::{decode, encode};
use crate::model::Dataset;
use crate::runtime::communicator::Communicator;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::fingerprint::Scope;

pub struct Executor<'a> {
    /// What all ranks had read at the end of the last pass.
    pub reading: Reading,
    data: &'a Dataset,
    communicator: &'a dyn Communicator,
}

/// How much of the input was read in this run.
#[derive(Clone, Copy, Default)]
pub struct Reading {
    pub rows: u64,
    /// The leader's own bytes are not in this, since it has yet to fetch the picked rows.
    pub bytes_of_others: u64,
}

/// The answer of a rank other than the leader, with what that rank has read so far.
#[derive(Serialize, Deserialize)]
struct Reply {
    answer: Vec<u8>,
    rows_read: u64,
    bytes_read: u64,
}

impl<'a> Executor<'a> {
    /// Every rank must call this. It refuses one that has other settings or another input than the leader.
    pub fn open(data: &'a Dataset, context: &Context<'a>) -> Result<Self> {
        let communicator = context.communicator;
        if communicator.size() > 1 {
            let settings = data.fingerprint(Scope::Weights, context).to_record();
            let own = encode(&(settings, data.source.rows(), data.source.blocks.len()))?;
            if communicator.broadcast(own.clone()) != own {
                return Err(Error::input(&data.source.name, "is not the same here as on rank 0"));
            }
        }
        Ok(Self { reading: Reading::default(), data, communicator })
    }

    /// On the leader: has `request` answered `here` and by the other ranks, and merges in the order of the ranks.
    pub fn pass<A: DeserializeOwned>(
        &mut self,
        request: &impl Serialize,
        here: impl FnOnce() -> Result<A>,
        mut merge: impl FnMut(&mut A, A),
    ) -> Result<A> {
        self.send(Some(request))?;
        let mut answer = here()?;
        self.reading = Reading { rows: self.data.rows_read(), bytes_of_others: 0 };
        for bytes in self.communicator.gather(Vec::new()) {
            let reply: Reply = decode(&bytes)?;
            drop(bytes);
            merge(&mut answer, decode(&reply.answer)?);
            self.reading.rows += reply.rows_read;
            self.reading.bytes_of_others += reply.bytes_read;
        }
        Ok(answer)
    }

    /// On the leader: ends the service of the other ranks.
    pub fn dismiss(&self) -> Result<()> {
        self.send(None::<()>)
    }

    /// On any other rank: answers the leader's requests until it is dismissed. `answer` ends with [`encode`].
    pub fn serve<R: DeserializeOwned>(&self, mut answer: impl FnMut(R) -> Result<Vec<u8>>) -> Result<()> {
        while let Some(request) = decode(&self.communicator.broadcast(Vec::new()))? {
            let answer = answer(request)?;
            let reply = Reply { answer, rows_read: self.data.rows_read(), bytes_read: self.data.source.meter.bytes() };
            self.communicator.gather(encode(&reply)?);
        }
        Ok(())
    }

    fn send(&self, request: Option<impl Serialize>) -> Result<()> {
        if self.communicator.size() > 1 {
            self.communicator.broadcast(encode(&request)?);
        }
        Ok(())
    }
}

/// The blocks that this rank reads, in the order of their rows. It has none of a table that is away.
///
/// A shard's blocks are dealt in turn, from a rank that its label decides. So a block keeps its
/// rank, and with it its saved state, when other shards are added.
pub fn own_blocks<'a>(data: &'a Dataset, communicator: &dyn Communicator) -> Vec<&'a Block> {
    let ranks = communicator.size() as u64;
    let mut own = Vec::new();
    for blocks in data.source.blocks.chunk_by(|a, b| a.shard == b.shard).filter(|_| data.source.away.is_none()) {
        let label = &data.source.shards[blocks[0].shard].label;
        let first_turn = scramble(crc32fast::hash(label.as_bytes()).into()) >> 1;
        for (turn, block) in (first_turn..).zip(blocks) {
            if turn % ranks == communicator.rank() as u64 {
                own.push(block);
            }
        }
    }
    own
}
