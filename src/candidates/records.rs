//! The ledger to and from its stored record.

use super::file::Chunk;
use super::ledger::{Chain, Ledger, Level};
use crate::model::layout::Layout;
use crate::runtime::fingerprint::Fingerprint;
use crate::stored;

impl From<&Ledger> for stored::Ledger {
    fn from(ledger: &Ledger) -> Self {
        Self {
            fingerprint: ledger.fingerprint.to_record(),
            shards: ledger.layout.to_record(),
            generation: ledger.generation,
            end: ledger.end,
            ellipsoids: ledger.shapes.iter().map(|(&epoch, shape)| (epoch, shape.into())).collect(),
            blocks: ledger.chains.iter().map(Into::into).collect(),
            stats: (&ledger.census).into(),
        }
    }
}

impl From<stored::Ledger> for Ledger {
    fn from(record: stored::Ledger) -> Self {
        Self {
            fingerprint: Fingerprint::from_record(record.fingerprint),
            layout: Layout::from_record(record.shards),
            generation: record.generation,
            end: record.end,
            shapes: record.ellipsoids.into_iter().map(|(epoch, shape)| (epoch, shape.into())).collect(),
            chains: record.blocks.into_iter().map(Into::into).collect(),
            census: record.stats.into(),
        }
    }
}

impl From<&Chain> for stored::Block {
    fn from(chain: &Chain) -> Self {
        Self {
            shard: chain.shard,
            first_row: chain.rows.start,
            end_row: chain.rows.end,
            tiers: chain.levels.iter().map(Into::into).collect(),
        }
    }
}

impl From<stored::Block> for Chain {
    fn from(record: stored::Block) -> Self {
        Self {
            shard: record.shard,
            rows: record.first_row..record.end_row,
            levels: record.tiers.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<&Level> for stored::Tier {
    fn from(level: &Level) -> Self {
        let chunk = |chunk: &Chunk| stored::Chunk { offset: chunk.offset, rows: chunk.rows, crc32: chunk.checksum };
        Self { chunks: level.chunks.iter().map(chunk).collect(), epoch: level.epoch, top: level.top }
    }
}

impl From<stored::Tier> for Level {
    fn from(record: stored::Tier) -> Self {
        let chunk = |chunk: stored::Chunk| Chunk { offset: chunk.offset, rows: chunk.rows, checksum: chunk.crc32 };
        Self { chunks: record.chunks.into_iter().map(chunk).collect(), epoch: record.epoch, top: record.top }
    }
}
