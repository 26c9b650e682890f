//! What is known of each block: its tiers, and a bound on the rows that each leaves behind.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::file::Chunk;
use crate::design::inflation::BoundingEllipsoid;
use crate::design::sensitivity::SensitivityFunction;
use crate::design::tuning::closing::has_sharp_worth_bounds;
use crate::design::worth::WorthFunction;
use crate::io::Block;
use crate::model::layout::Layout;
use crate::model::stats::ScanStats;
use crate::runtime::fingerprint::Fingerprint;
use crate::runtime::setting::Setting;

#[derive(Clone, Debug)]
pub struct Tier {
    /// The first tier has none: it is the block in the input.
    pub chunks: Vec<Chunk>,
    /// The pass in which `top` was taken.
    pub epoch: u64,
    /// The highest screen among the rows of this tier that are not in the next, nor sketched.
    pub top: f64,
}

impl Tier {
    /// Its rows in the candidate file.
    pub fn stored_rows(&self) -> u64 {
        self.chunks.iter().map(|chunk| u64::from(chunk.rows)).sum()
    }
}

#[derive(Clone, Debug)]
pub struct BlockState {
    pub shard: usize,
    pub rows: Range<u64>,
    /// Empty until the block has been read.
    pub tiers: Vec<Tier>,
    /// The highest-priced rows that the second tier lacks, rounded. Its `top` bounds their exact values.
    pub sketch: Option<Tier>,
}

impl BlockState {
    pub fn is_seen(&self) -> bool {
        !self.tiers.is_empty()
    }

    /// The tiers and the sketch.
    pub fn parts(&self) -> impl Iterator<Item = &Tier> {
        self.tiers.iter().chain(&self.sketch)
    }

    pub fn rows_in_tier(&self, tier: usize) -> u64 {
        if tier == 0 { self.rows.end - self.rows.start } else { self.tiers.get(tier).map_or(0, Tier::stored_rows) }
    }
}

#[derive(Clone, Debug)]
pub struct Ledger {
    pub fingerprint: Fingerprint,
    pub layout: Layout,
    /// Which candidate file the chunks are in, and where the last of them ends.
    pub generation: u64,
    pub end: u64,
    /// For each epoch that a tier refers to, where the rows under its bound lie.
    pub ellipsoids: BTreeMap<u64, BoundingEllipsoid>,
    /// This rank's blocks, in the order in which they are first read.
    pub blocks: Vec<BlockState>,
    pub stats: ScanStats,
    /// If spare copies were left out, how many copies of each row the bounds and the tiers cover at least.
    pub covered_copies: Option<u64>,
}

/// The ledger's bounds as they stand at the start of a pass.
pub struct Epoch {
    pub number: u64,
    pub bounds: Vec<BlockBounds>,
}

/// Bounds on the prices now of one block's rows.
pub struct BlockBounds {
    /// For the `top` of each tier.
    pub tiers: Vec<f64>,
    pub sketch: f64,
}

impl BlockBounds {
    /// The bound on the rows of `tier` that the next one lacks.
    pub fn of_tier(&self, tier: usize) -> f64 {
        if tier == 0 { self.tiers[0].max(self.sketch) } else { self.tiers[tier] }
    }
}

impl Ledger {
    /// Takes over what `saved` knows, or says why it is of no use.
    pub fn adopt(&mut self, mut saved: Self) -> Result<(), String> {
        match self.fingerprint.changed_since(&saved.fingerprint) {
            None => {}
            Some("terms") => return Err("the columns or the model have changed".to_owned()),
            Some("scales" | "labels") => return Err(format!("{} has changed", Setting::named("where"))),
            Some("ranks") => return Err("the number of ranks has changed".to_owned()),
            Some(setting) => return Err(format!("{} has changed", Setting::named(setting))),
        }
        let renumbering = saved.layout.within(&self.layout)?;
        let mut blocks = saved.blocks;
        for block in &mut blocks {
            block.shard = renumbering.shards[block.shard];
        }
        // The saved shards keep their blocks, which an earlier version may have joined otherwise.
        let saved_shards: BTreeSet<usize> = blocks.iter().map(|block| block.shard).collect();
        blocks.extend(self.blocks.iter().filter(|block| !saved_shards.contains(&block.shard)).cloned());
        if coverage(&blocks) != coverage(&self.blocks) {
            return Err("the blocks are cut in other places".to_owned());
        }
        renumbering.apply(&mut saved.stats.sample.ids);
        self.blocks = blocks;
        self.ellipsoids = saved.ellipsoids;
        self.stats = saved.stats;
        self.generation = saved.generation;
        self.end = saved.end;
        self.covered_copies = saved.covered_copies;
        Ok(())
    }

    /// Notes that the copies of some row past the first so `many` are in no tier and under no bound.
    pub fn leave_out_copies_past(&mut self, many: u64) {
        self.covered_copies = Some(self.covered_copies.map_or(many, |covered| covered.min(many)));
    }

    /// Starts a pass under the prices of `function`, and carries every bound over to them, or to any `worth`.
    pub fn begin_epoch(&mut self, function: &SensitivityFunction, worth: Option<&WorthFunction>) -> Epoch {
        let in_use: BTreeSet<u64> = self.parts().map(|tier| tier.epoch).collect();
        self.ellipsoids.retain(|epoch, _| in_use.contains(epoch));
        let carry_over = |ellipsoid: &BoundingEllipsoid| {
            let sharp_worth =
                worth.filter(|function| has_sharp_worth_bounds(function.whitening.rank(), function.worth.pick_count()));
            (ellipsoid.inflation(function), sharp_worth.and_then(|function| ellipsoid.worth_per_screen(function)))
        };
        let carried: BTreeMap<u64, _> =
            self.ellipsoids.iter().map(|(&epoch, then)| (epoch, carry_over(then))).collect();
        let bound = |tier: &Tier| match carried.get(&tier.epoch) {
            Some((inflation, Some(ratio))) if tier.top < f64::MAX => inflation.bound(tier.top).min(ratio * tier.top),
            Some((inflation, _)) => inflation.bound(tier.top),
            None => f64::INFINITY,
        };
        let bounds_of = |block: &BlockState| BlockBounds {
            tiers: block.tiers.iter().map(bound).collect(),
            sketch: block.sketch.as_ref().map_or(0.0, bound),
        };
        let bounds = self.blocks.iter().map(bounds_of).collect();

        let number = in_use.last().map_or(0, |last| last + 1);
        self.ellipsoids.insert(number, BoundingEllipsoid::of(function));
        Epoch { number, bounds }
    }

    /// The tiers and the sketches of all blocks.
    pub fn parts(&self) -> impl Iterator<Item = &Tier> {
        self.blocks.iter().flat_map(BlockState::parts)
    }

    /// The different rows that the candidate file holds exactly.
    pub fn held_rows(&self) -> u64 {
        self.blocks.iter().map(|block| block.rows_in_tier(1)).sum()
    }

    /// The rows of the last tiers, which nothing has eliminated.
    pub fn live_rows(&self) -> u64 {
        self.blocks.iter().filter(|block| block.is_seen()).map(|block| block.rows_in_tier(block.tiers.len() - 1)).sum()
    }
}

/// The rows of `blocks`, in as few ascending pieces as possible.
fn coverage(blocks: &[BlockState]) -> Vec<Block> {
    let mut pieces: Vec<Block> =
        blocks.iter().map(|block| Block { shard: block.shard, rows: block.rows.clone() }).collect();
    pieces.sort_by_key(|piece| (piece.shard, piece.rows.start));
    pieces.dedup_by(|next, last| {
        let is_adjacent = last.is_followed_by(next);
        if is_adjacent {
            last.rows.end = next.rows.end;
        }
        is_adjacent
    });
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_that_are_joined_otherwise_cover_the_same_but_gaps_and_overlaps_do_not() {
        let covered = |ranges: &[Range<u64>]| {
            let block =
                |rows: &Range<u64>| BlockState { shard: 0, rows: rows.clone(), tiers: Vec::new(), sketch: None };
            coverage(&ranges.iter().map(block).collect::<Vec<_>>())
        };
        let whole = covered(&[0..4, 4..9]);
        assert_eq!(covered(&[7..9, 0..2, 2..7]), whole);
        assert_ne!(covered(&[0..3, 4..9]), whole);
        assert_ne!(covered(&[0..5, 4..9]), whole);
    }
}
