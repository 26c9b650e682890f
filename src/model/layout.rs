//! The shards that saved state was made from, and where their rows are now.

use std::collections::HashMap;

use crate::io::identity::Identity;
use crate::io::table::starts_of;
use crate::io::{Shard, Source};
use crate::stored;

/// What a later run knows a shard by.
#[derive(Clone, Debug)]
pub struct Mark {
    pub label: String,
    identity: Identity,
    rows: u64,
}

impl Mark {
    pub fn of(shard: &Shard) -> Self {
        Self { label: shard.label.clone(), identity: shard.identity, rows: shard.rows }
    }

    /// Whether `current` is the shard that this mark was saved for.
    pub fn matches(&self, current: &Self) -> bool {
        self.label == current.label && self.rows == current.rows && self.identity.matches(current.identity)
    }
}

impl From<&Mark> for stored::Shard {
    fn from(mark: &Mark) -> Self {
        Self { label: mark.label.clone(), identity: mark.identity.into(), rows: mark.rows }
    }
}

impl From<stored::Shard> for Mark {
    fn from(record: stored::Shard) -> Self {
        Self { label: record.label, identity: record.identity.into(), rows: record.rows }
    }
}

/// The shards of an input, in order.
#[derive(Clone, Debug)]
pub struct Layout(Vec<Mark>);

/// From the numbers of an earlier layout to those of the current one.
pub struct Renumbering {
    /// The current position of each earlier shard.
    pub shards: Vec<usize>,
    /// The first row of each shard in the earlier layout, and in the current one.
    starts_before: Vec<u64>,
    starts_now: Vec<u64>,
}

impl Layout {
    pub fn of(source: &Source) -> Self {
        Self(source.shards.iter().map(Mark::of).collect())
    }

    pub fn to_record(&self) -> Vec<stored::Shard> {
        self.0.iter().map(Into::into).collect()
    }

    pub fn from_record(record: Vec<stored::Shard>) -> Self {
        Self(record.into_iter().map(Into::into).collect())
    }

    /// Whether `current` has these shards and no others.
    pub fn matches(&self, current: &Self) -> bool {
        self.within(current).is_ok_and(|renumbering| renumbering.shards.into_iter().eq(0..current.0.len()))
    }

    /// How this layout's rows are numbered in `current`, or why they are not all there.
    pub fn within(&self, current: &Self) -> Result<Renumbering, String> {
        let positions: HashMap<&str, usize> = current.0.iter().map(|mark| mark.label.as_str()).zip(0..).collect();
        let mut shards = Vec::new();
        for mark in &self.0 {
            if mark.identity == Identity::Passing {
                return Err("a stream cannot be recognised again".to_owned());
            }
            match positions.get(mark.label.as_str()) {
                Some(&at) if mark.matches(&current.0[at]) => shards.push(at),
                Some(_) => return Err(format!("the shard {} has changed", mark.label)),
                None => return Err(format!("the shard {} was removed", mark.label)),
            }
        }
        Ok(Renumbering { shards, starts_before: self.starts(), starts_now: current.starts() })
    }

    fn starts(&self) -> Vec<u64> {
        starts_of(self.0.iter().map(|mark| mark.rows))
    }
}

impl Renumbering {
    pub fn apply(&self, rows: &mut [u64]) {
        for row in rows {
            let shard = self.starts_before.partition_point(|&start| start <= *row) - 1;
            let within_shard = *row - self.starts_before[shard];
            *row = self.starts_now[self.shards[shard]] + within_shard;
        }
    }
}
