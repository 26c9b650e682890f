//! The levels found so far in each shard, saved so that a later run goes on from there.

use std::collections::{BTreeMap, HashMap};

use super::filter::RowFilter;
use super::formula::Variable;
use super::layout::Mark;
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::fingerprint::{Fingerprint, Scope};
use crate::source::Source;
use crate::stored;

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
#[derive(Clone, Default)]
pub struct Levels(pub BTreeMap<String, Occurrence>);

#[derive(Clone, Copy)]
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
        let entry = |stored::Level { label, only_row, rows }| (label, Occurrence { rows, only_row });
        Self(record.into_iter().map(entry).collect())
    }
}

impl FoundLevels {
    /// What earlier runs found of `factors` in the shards that are still the same.
    pub fn load(
        source: &Source,
        factors: &[Variable],
        has_groups: bool,
        filter: &RowFilter,
        context: &Context<'_>,
    ) -> Self {
        let records: Vec<stored::Variable> = factors.iter().map(Into::into).collect();
        let settings = Fingerprint::new(context.options, Scope::Values).with("factors", stored::as_setting(&records));
        let mut fingerprint = filter.add_to(settings, source);
        if has_groups {
            // That rules out the levels of version 1, which lack their counts.
            fingerprint = fingerprint.with("group", true);
        }
        let mut saved_shards = HashMap::new();
        let mut saved_fingerprint = Fingerprint::default();
        if let Some(saved) = context.folder.load::<stored::Factors>(STEM, context.monitor) {
            saved_fingerprint = Fingerprint::from_record(&saved.fingerprint);
            if fingerprint.changed_since(&saved_fingerprint).is_none() {
                let shards = saved.shards.into_iter().map(ShardLevels::from);
                saved_shards.extend(shards.map(|shard| (shard.mark.label.clone(), shard)));
            }
        }

        let mut shards = Vec::new();
        for mark in source.shards.iter().map(Mark::of) {
            match saved_shards.remove(&mark.label) {
                Some(saved) if saved.mark.matches(&mark) => {
                    // Levels that were found under unrecorded settings stay marked as such.
                    fingerprint.clone_from(&saved_fingerprint);
                    shards.push(ShardLevels { mark, ..saved });
                }
                _ => {
                    shards.push(ShardLevels { mark, rows_searched: 0, levels: vec![Levels::default(); factors.len()] })
                }
            }
        }
        Self { fingerprint, shards }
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
