//! The levels found so far in each shard, saved so that a later run goes on from there.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::layout::Mark;
use crate::io::Source;
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::fingerprint::Fingerprint;
use crate::runtime::words::composed;
use crate::stored;

/// The label that the search keeps in place of a cell that is too long for a level. It is no character of Unicode.
pub const LONG_LEVEL: &str = "\u{FDD4}";
/// A column with more levels is a factor only if the user names it.
pub const MAX_OPTIONAL_LEVELS: usize = 100;

/// The label under which the rows without a value are counted, for an optional factor. It is no character of Unicode.
pub const NO_LEVEL: &str = "\u{FDD3}";

pub const STEM: &str = "levels";

pub struct FoundLevels {
    /// It is incomplete if some levels were found under settings that were not recorded.
    pub fingerprint: Fingerprint,
    pub shards: Vec<ShardLevels>,
}

pub struct ShardLevels {
    mark: Mark,
    /// The rows from the shard's start that have been searched.
    pub rows_searched: u64,
    /// For each factor.
    pub levels: Vec<Levels>,
}

/// The levels of one factor.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Levels(pub BTreeMap<String, Occurrence>);

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Occurrence {
    pub rows: u64,
    /// The row, if only one has the level.
    pub only_row: Option<u64>,
}

impl Occurrence {
    pub fn merge(&mut self, other: Self) {
        *self = Self { rows: self.rows + other.rows, only_row: None };
    }
}

impl Levels {
    /// Takes in a level of other rows than those so far.
    pub fn add(&mut self, label: String, occurrence: Occurrence) {
        self.0.entry(label).and_modify(|known| known.merge(occurrence)).or_insert(occurrence);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn labels(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub fn rows_of(&self, label: &str) -> u64 {
        self.0.get(label).map_or(0, |occurrence| occurrence.rows)
    }

    fn to_record(&self) -> Vec<stored::Level> {
        let levels = self.0.clone().into_iter();
        levels.map(|(label, Occurrence { rows, only_row })| stored::Level { label, only_row, rows }).collect()
    }

    fn from_record(record: Vec<stored::Level>) -> Self {
        let mut levels = Self::default();
        for stored::Level { label, only_row, rows } in record {
            levels.add(composed(&label).into_owned(), Occurrence { rows, only_row });
        }
        levels
    }
}

impl FoundLevels {
    /// What earlier runs with this `fingerprint` found of so many `factors`, in the shards that are still the same.
    pub fn load(source: &Source, factors: usize, mut fingerprint: Fingerprint, context: &Context<'_>) -> Self {
        let mut saved_shards: HashMap<String, ShardLevels> = HashMap::new();
        let mut saved_fingerprint = Fingerprint::default();
        if let Some(saved) = context.folder.load::<stored::Factors>(STEM, context.monitor) {
            saved_fingerprint = Fingerprint::from_record(&saved.fingerprint);
            if fingerprint.changed_since(&saved_fingerprint).is_none() {
                for stored::ShardLevels { shard, rows_searched, levels } in saved.shards {
                    let levels = levels.into_iter().map(Levels::from_record).collect();
                    saved_shards.insert(shard.label.clone(), ShardLevels { mark: shard.into(), rows_searched, levels });
                }
            }
        }

        // Once a shard shows too many levels or too long a level, the column is not read in later shards.
        // Their saved levels are then incomplete, and of no use if that shard has changed.
        let marks: Vec<Mark> = source.shards.iter().map(Mark::of).collect();
        let unchanged =
            marks.iter().filter(|mark| saved_shards.get(&mark.label).is_some_and(|saved| saved.mark.matches(mark)));
        let was_given_up = |factor: usize| {
            let labels: HashSet<&str> = saved_shards.values().flat_map(|shard| shard.levels[factor].labels()).collect();
            labels.len() > MAX_OPTIONAL_LEVELS || labels.contains(LONG_LEVEL)
        };
        if unchanged.count() < saved_shards.len() && (0..factors).any(was_given_up) {
            saved_shards.clear();
        }

        let mut shards = Vec::new();
        for mark in marks {
            match saved_shards.remove(&mark.label) {
                Some(saved) if saved.mark.matches(&mark) => {
                    // Levels that were found under unrecorded settings stay marked as such.
                    fingerprint.clone_from(&saved_fingerprint);
                    shards.push(ShardLevels { mark, ..saved });
                }
                _ => shards.push(ShardLevels { mark, rows_searched: 0, levels: vec![Levels::default(); factors] }),
            }
        }
        Self { fingerprint, shards }
    }

    /// The levels of each factor, with their rows counted from the start of the whole input.
    pub fn in_all_shards(&self, source: &Source) -> Vec<Levels> {
        let mut all = vec![Levels::default(); self.shards.first().map_or(0, |shard| shard.levels.len())];
        for (in_shard, shard) in self.shards.iter().zip(&source.shards) {
            for (levels, own) in all.iter_mut().zip(&in_shard.levels) {
                for (label, &Occurrence { rows, only_row }) in &own.0 {
                    levels.add(label.clone(), Occurrence { rows, only_row: only_row.map(|row| shard.first_row + row) });
                }
            }
        }
        all
    }

    pub fn save(&self, context: &Context<'_>) -> Result<()> {
        let to_record = |own: &ShardLevels| {
            let levels = own.levels.iter().map(Levels::to_record).collect();
            stored::ShardLevels { shard: (&own.mark).into(), rows_searched: own.rows_searched, levels }
        };
        let shards = self.shards.iter().map(to_record).collect();
        context.folder.save(STEM, &stored::Factors { fingerprint: self.fingerprint.to_record(), shards }, false)
    }
}
