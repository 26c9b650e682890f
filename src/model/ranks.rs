//! How the ranks of a job share its input.

use super::Dataset;
use crate::geometry::rows::scramble;
use crate::runtime::communicator::Communicator;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::fingerprint::Scope;
use crate::runtime::transport::Transport;
use crate::source::Block;

impl Dataset {
    /// The blocks that this rank reads, in the order of their rows.
    ///
    /// A shard's blocks are dealt in turn, from a rank that its label decides. So a block keeps its
    /// rank, and with it its saved state, when other shards are added.
    pub fn blocks_of_rank(&self, communicator: &dyn Communicator) -> Vec<&Block> {
        let ranks = communicator.size() as u64;
        let mut own = Vec::new();
        for blocks in self.source.blocks.chunk_by(|a, b| a.shard == b.shard) {
            let label = &self.source.shards[blocks[0].shard].label;
            let first_turn = scramble(crc32fast::hash(label.as_bytes()).into()) >> 1;
            for (turn, block) in (first_turn..).zip(blocks) {
                if turn % ranks == communicator.rank() as u64 {
                    own.push(block);
                }
            }
        }
        own
    }

    /// Refuses to go on if this rank has other settings or another input than the leader. Every rank
    /// must call it.
    pub fn require_same_as_leader(&self, context: &Context<'_>) -> Result<()> {
        let settings = self.fingerprint(Scope::Weights, context).to_record();
        let description = (settings, self.source.rows(), self.source.blocks.len());
        if Transport(context.communicator).agrees_with_leader(&description)? {
            Ok(())
        } else {
            Err(Error::input(&self.source.name, "is not the same here as on rank 0"))
        }
    }
}
