//! The shards that saved state was made from, and where their rows are now.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::source::file::Identity;
use crate::source::table::starts_of;
use crate::source::{Shard, Source};

/// What tells a shard in a later run.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Mark {
    label: String,
    identity: Identity,
    rows: u64,
}

impl Mark {
    pub fn of(shard: &Shard) -> Self {
        Self { label: shard.label.clone(), identity: shard.identity, rows: shard.rows }
    }

    pub fn lasts(&self) -> bool {
        self.identity != Identity::Passing
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layout(Vec<Mark>);

/// From the numbers of an earlier layout to those of the current one.
pub struct Renumbering {
    /// The current position of each earlier shard.
    pub shards: Vec<usize>,
    before: Vec<u64>,
    now: Vec<u64>,
}

impl Layout {
    pub fn of(source: &Source) -> Self {
        Self(source.shards.iter().map(Mark::of).collect())
    }

    /// How this layout's rows are numbered in `current`, or why they are not all there.
    pub fn within(&self, current: &Self) -> Result<Renumbering, String> {
        let places: HashMap<&str, usize> =
            current.0.iter().zip(0..).map(|(mark, at)| (mark.label.as_str(), at)).collect();
        let find = |mark: &Mark| match places.get(mark.label.as_str()) {
            _ if !mark.lasts() => Err("a stream cannot be recognised again".to_owned()),
            Some(&at) if current.0[at] == *mark => Ok(at),
            Some(_) => Err(format!("the shard {} has changed", mark.label)),
            None => Err(format!("the shard {} was removed", mark.label)),
        };
        let starts = |layout: &Self| starts_of(layout.0.iter().map(|mark| mark.rows));
        Ok(Renumbering {
            shards: self.0.iter().map(find).collect::<Result<_, _>>()?,
            before: starts(self),
            now: starts(current),
        })
    }
}

impl Renumbering {
    pub fn apply(&self, rows: &mut [u64]) {
        for row in rows {
            let shard = self.before.partition_point(|&start| start <= *row) - 1;
            *row = *row - self.before[shard] + self.now[self.shards[shard]];
        }
    }
}
