//! What is known of each block: its levels, and a bound on the rows that each leaves behind.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;

use super::file::Chunk;
use crate::geometry::metric::{Metric, Shape, Stretch};
use crate::model::census::Census;
use crate::model::layout::Layout;
use crate::runtime::fingerprint::Fingerprint;

#[derive(Clone, Debug)]
pub struct Level {
    /// None for the first level, which is the block in the input.
    pub chunks: Vec<Chunk>,
    /// The metric under which `top` was taken.
    pub epoch: u64,
    /// The highest screen among the rows of this level that are not in the next.
    pub top: f64,
}

impl Level {
    pub fn rows(&self) -> u64 {
        self.chunks.iter().map(|chunk| u64::from(chunk.rows)).sum()
    }
}

#[derive(Clone, Debug)]
pub struct Chain {
    pub shard: usize,
    pub rows: Range<u64>,
    /// Empty until the block has been read.
    pub levels: Vec<Level>,
}

impl Chain {
    pub fn rows_at(&self, depth: usize) -> u64 {
        if depth == 0 { self.rows.end - self.rows.start } else { self.levels.get(depth).map_or(0, Level::rows) }
    }
}

#[derive(Clone, Debug)]
pub struct Ledger {
    pub fingerprint: Fingerprint,
    pub layout: Layout,
    /// Which candidate file the chunks are in, and where the last of them ends.
    pub generation: u64,
    pub end: u64,
    pub shapes: BTreeMap<u64, Shape>,
    /// This rank's blocks, in the order in which they are first read.
    pub chains: Vec<Chain>,
    pub census: Census,
}

impl Ledger {
    /// Takes over what `saved` knows, or says why it is of no use.
    pub fn adopt(&mut self, mut saved: Self) -> Result<(), String> {
        match self.fingerprint.changed_since(&saved.fingerprint) {
            None => {}
            Some("terms") => return Err("the columns or the model have changed".to_owned()),
            Some("ranks") => return Err("the number of ranks has changed".to_owned()),
            Some(setting) => return Err(format!("--{setting} has changed")),
        }
        let renumbering = saved.layout.within(&self.layout)?;
        let mut known: HashMap<_, _> = saved
            .chains
            .into_iter()
            .map(|chain| ((renumbering.shards[chain.shard], chain.rows), chain.levels))
            .collect();
        let mut chains = self.chains.clone();
        for chain in &mut chains {
            chain.levels = known.remove(&(chain.shard, chain.rows.clone())).unwrap_or_default();
        }
        if !known.is_empty() {
            return Err("the blocks are cut in other places".to_owned());
        }
        renumbering.apply(&mut saved.census.sample.ids);
        (self.chains, self.shapes, self.census) = (chains, saved.shapes, saved.census);
        (self.generation, self.end) = (saved.generation, saved.end);
        Ok(())
    }

    /// Starts an epoch under `metric`. Returns its number, and the stretch from each earlier one.
    pub fn begin(&mut self, metric: &Metric) -> (u64, BTreeMap<u64, Stretch>) {
        let used: BTreeSet<u64> = self.levels().map(|level| level.epoch).collect();
        self.shapes.retain(|epoch, _| used.contains(epoch));
        let stretches = self.shapes.iter().map(|(&epoch, shape)| (epoch, metric.stretch(shape))).collect();
        let epoch = used.last().map_or(0, |last| last + 1);
        self.shapes.insert(epoch, metric.shape());
        (epoch, stretches)
    }

    pub fn levels(&self) -> impl Iterator<Item = &Level> {
        self.chains.iter().flat_map(|chain| &chain.levels)
    }

    /// The different rows that the candidate file holds.
    pub fn held_rows(&self) -> u64 {
        self.chains.iter().map(|chain| chain.rows_at(1)).sum()
    }

    /// The rows of the last levels, which nothing has eliminated.
    pub fn live_rows(&self) -> u64 {
        self.chains.iter().filter_map(|chain| Some(chain.rows_at(chain.levels.len().checked_sub(1)?))).sum()
    }
}
