//! The ledger to and from its stored record.

use super::file::{Chunk, Form};
use super::ledger::{BlockState, Ledger, Tier};
use crate::design::inflation::BoundingEllipsoid;
use crate::model::layout::Layout;
use crate::model::stats::ScanStats;
use crate::runtime::fingerprint::Fingerprint;
use crate::stored;

impl From<&Ledger> for stored::Ledger {
    fn from(ledger: &Ledger) -> Self {
        Self {
            fingerprint: ledger.fingerprint.to_record(),
            shards: ledger.layout.to_record(),
            generation: ledger.generation,
            end: ledger.end,
            ellipsoids: ledger.ellipsoids.iter().map(|(&epoch, ellipsoid)| (epoch, ellipsoid.into())).collect(),
            blocks: ledger.blocks.iter().map(Into::into).collect(),
            stats: (&ledger.stats).into(),
            covered_copies: ledger.covered_copies,
            group_scales: ledger.ellipsoids.values().map(BoundingEllipsoid::scales_record).collect(),
            usable_by_group: ledger.stats.usable_by_group.clone(),
        }
    }
}

impl From<stored::Ledger> for Ledger {
    fn from(record: stored::Ledger) -> Self {
        let blocks: Vec<BlockState> = record.blocks.into_iter().map(Into::into).collect();
        let rows_seen = blocks.iter().filter(|block| block.is_seen()).map(|block| block.rows_in_tier(0)).sum();
        let has_costs = record.fingerprint.iter().any(|setting| setting.name == "cost");
        let mut scales = record.group_scales.into_iter();
        let ellipsoid = |(epoch, record): (u64, stored::Ellipsoid)| {
            (epoch, BoundingEllipsoid::from(record).with_scales_record(scales.next().unwrap_or_default(), has_costs))
        };
        Self {
            fingerprint: Fingerprint::from_record(&record.fingerprint),
            layout: Layout::from_record(record.shards),
            generation: record.generation,
            end: record.end,
            ellipsoids: record.ellipsoids.into_iter().map(ellipsoid).collect(),
            blocks,
            stats: ScanStats::from_record(record.stats, record.usable_by_group, rows_seen),
            covered_copies: record.covered_copies,
        }
    }
}

impl From<&BlockState> for stored::Block {
    fn from(block: &BlockState) -> Self {
        Self {
            shard: block.shard,
            first_row: block.rows.start,
            end_row: block.rows.end,
            tiers: block.tiers.iter().map(Into::into).collect(),
            sketch: block.sketch.as_ref().map(Into::into),
        }
    }
}

impl From<stored::Block> for BlockState {
    fn from(record: stored::Block) -> Self {
        Self {
            shard: record.shard,
            rows: record.first_row..record.end_row,
            tiers: record.tiers.into_iter().map(|tier| tier_of(tier, Form::Exact)).collect(),
            sketch: record.sketch.map(|sketch| tier_of(sketch, Form::Sketch)),
        }
    }
}

impl From<&Tier> for stored::Tier {
    fn from(tier: &Tier) -> Self {
        let chunk = |chunk: &Chunk| stored::Chunk { offset: chunk.offset, rows: chunk.rows, crc32: chunk.checksum };
        Self { chunks: tier.chunks.iter().map(chunk).collect(), epoch: tier.epoch, top: tier.top }
    }
}

fn tier_of(record: stored::Tier, form: Form) -> Tier {
    let chunk = |chunk: stored::Chunk| Chunk { form, offset: chunk.offset, rows: chunk.rows, checksum: chunk.crc32 };
    Tier { chunks: record.chunks.into_iter().map(chunk).collect(), epoch: record.epoch, top: record.top }
}
