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

/// What a search keeps in place of such a cell. It is no character of Unicode.
pub const LONG_LEVEL: &str = "\u{FDD4}";
/// A column with more levels is a factor only if the user names it.
pub const MAX_OPTIONAL_LEVELS: usize = 100;

/// The label under which the rows without a value are counted, for an optional factor. It is no character of Unicode.
pub const NO_LEVEL: &str = "\u{FDD3}";

pub const STEM: &str = "levels";

pub struct FoundLevels {
    fingerprint: Fingerprint,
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

    /// Takes in the levels of rows that were measured already. None of those needs a pick of its own.
    pub fn include_measured(&mut self, measured: Self) {
        for (label, occurrence) in measured.0 {
            self.0.insert(label, Occurrence { only_row: None, ..occurrence });
        }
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
        let level = |(label, &Occurrence { rows, only_row }): (&String, _)| stored::Level {
            label: label.clone(),
            only_row,
            rows,
        };
        self.0.iter().map(level).collect()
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
                let shards = saved.shards.into_iter().map(ShardLevels::from);
                saved_shards.extend(shards.map(|shard| (shard.mark.label.clone(), shard)));
            }
        }

        // A column with too many levels or too long a one in one shard was not read in the later ones, which tell nothing without that one.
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

    /// Whether the levels are known to have been found under the current settings.
    pub fn are_certain(&self) -> bool {
        self.fingerprint.is_complete()
    }

    pub fn save(&self, context: &Context<'_>) -> Result<()> {
        let record = stored::Factors {
            fingerprint: self.fingerprint.to_record(),
            shards: self.shards.iter().map(Into::into).collect(),
        };
        context.folder.save(STEM, &record, false)
    }
}

impl From<&ShardLevels> for stored::ShardLevels {
    fn from(shard: &ShardLevels) -> Self {
        Self {
            shard: (&shard.mark).into(),
            rows_searched: shard.rows_searched,
            levels: shard.levels.iter().map(Levels::to_record).collect(),
        }
    }
}

impl From<stored::ShardLevels> for ShardLevels {
    fn from(record: stored::ShardLevels) -> Self {
        Self {
            mark: record.shard.into(),
            rows_searched: record.rows_searched,
            levels: record.levels.into_iter().map(Levels::from_record).collect(),
        }
    }
}
