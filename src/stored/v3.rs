//! The records that version 3 added: the state of a sample, and what its weights stand for.

use serde::{Deserialize, Serialize};

use super::{Basis, Record, Rows, ScanStats, Sensitivity, Setting, Shard};

/// What a pass of a sample has kept so far.
#[derive(Serialize, Deserialize)]
pub struct Harvest {
    pub fingerprint: Vec<Setting>,
    pub shards: Vec<Shard>,
    /// The first row and the number of rows of each block that was read.
    pub blocks: Vec<(u64, u64)>,
    pub main: Reservoir,
    pub breaking: Reservoir,
    pub stats: ScanStats,
    pub usable_by_group: Vec<u64>,
    /// The rows that can never be drawn, in the portable format of 64-bit Roaring bitmaps.
    pub holes: Vec<u8>,
    /// The second pass of a large sample has none.
    pub stage: Option<SurveyStage>,
}

#[derive(Serialize, Deserialize)]
pub struct Reservoir {
    pub threshold: f64,
    pub group_thresholds: Vec<f64>,
    pub rows: Rows,
    /// The size and the priority of each row.
    pub entries: Vec<(f64, f64)>,
}

/// What a pass of a survey started from.
#[derive(Serialize, Deserialize)]
pub struct SurveyStage {
    pub job_seed: u64,
    pub seed: u64,
    pub passes: u32,
    pub redraws: u32,
    pub guide: Option<Sensitivity>,
    pub anchors: Rows,
    pub threshold: f64,
    pub reserves: Vec<usize>,
    pub basis: Basis,
    pub witnesses: Rows,
}

/// The rows that a sample stands for, as design.csv has them.
#[derive(Serialize, Deserialize)]
pub struct Population {
    pub sample_size: u64,
    pub rows: u64,
    /// The CRC-32 of each shard's label, and its rows.
    pub shards: Vec<(u32, u64)>,
    pub condition: Option<String>,
    /// The sum of the scrambled numbers of the shards' other rows, modulo 2⁶⁴.
    pub sum_of_holes: u64,
    /// The same sum of the hashes of the rows' keys, if they had keys.
    pub sum_of_ids: Option<u64>,
    /// The CRC-32 of `column=level` for each group, and the picks that it was due.
    pub dues: Vec<(u32, f32)>,
}

/// The same in full, for a file beside design.csv.
#[derive(Serialize, Deserialize)]
pub struct PopulationRows {
    /// As in [`Harvest`].
    pub holes: Vec<u8>,
    pub ids: Vec<u64>,
}

impl Record for Harvest {}
impl Record for Population {}
impl Record for PopulationRows {}
