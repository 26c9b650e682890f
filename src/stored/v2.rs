//! The records that version 2 changed or added, and the migration from version 1.
//!
//! Version 2 names the settings that state was made under, and tells shards apart by more than
//! their times. What version 1 did not record is `None`.

use serde::{Deserialize, Serialize};

use super::{Record, v1};

/// A setting that was not at its default, by its name on the command line.
#[derive(Serialize, Deserialize)]
pub struct Setting {
    pub name: String,
    pub value: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Shard {
    pub label: String,
    pub identity: Identity,
    pub rows: u64,
}

#[derive(Serialize, Deserialize)]
pub enum Identity {
    Content { bytes: u64, crc32: u32, hash: Option<u64> },
    Stamp { bytes: u64, modified: (i64, i64), changed: (i64, i64), inode: Option<u64>, hash: Option<u64> },
    Passing,
}

/// ledger.dopt
#[derive(Serialize, Deserialize)]
pub struct Ledger {
    pub fingerprint: Vec<Setting>,
    pub shards: Vec<Shard>,
    pub generation: u64,
    pub end: u64,
    pub ellipsoids: Vec<(u64, v1::Ellipsoid)>,
    pub blocks: Vec<Block>,
    pub stats: v1::ScanStats,
    pub covered_copies: Option<u64>,
    /// For each ellipsoid, the factor on each group's prices.
    pub group_scales: Vec<Vec<f64>>,
    pub usable_by_group: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct Block {
    pub shard: usize,
    pub first_row: u64,
    pub end_row: u64,
    pub tiers: Vec<v1::Tier>,
    pub sketch: Option<v1::Tier>,
}

/// master.dopt
#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    pub fingerprint: Vec<Setting>,
    pub shards: Vec<Shard>,
    pub forced: Vec<u64>,
    pub master: v1::Master,
    pub solution: v1::Solution,
    pub solved_at: u64,
    pub rounds: usize,
}

/// search.dopt
#[derive(Serialize, Deserialize)]
pub struct Walks {
    /// The hash of each walk, and the rows of its best design as positions among those that it drew on.
    pub ends: Vec<(u64, Vec<usize>)>,
}

/// proof.dopt. Its values are φ of G in the user's units.
#[derive(Serialize, Deserialize)]
pub struct Proof {
    pub fingerprint: Vec<Setting>,
    pub shards: Vec<Shard>,
    pub forced: Vec<u64>,
    /// The other rows of the best design, and how often it picks each.
    pub best_rows: v1::Rows,
    pub best_counts: Vec<f64>,
    pub bound: Option<f64>,
    pub stride: f64,
    pub last_nodes: u64,
    pub stage: Option<Stage>,
}

#[derive(Serialize, Deserialize)]
pub struct Stage {
    pub cutoff: f64,
    /// The hash of the rows that the branches count in.
    pub rows_hash: u64,
    pub highest_bound: f64,
    pub nodes: u64,
    pub open: Vec<Branch>,
}

#[derive(Serialize, Deserialize)]
pub struct Branch {
    /// A bit for each row, from the lowest bit of the first byte on.
    pub live: Vec<u8>,
    pub picked: Vec<u32>,
    pub weights: Vec<(u32, f64)>,
}

/// levels.dopt
#[derive(Serialize, Deserialize)]
pub struct Factors {
    pub fingerprint: Vec<Setting>,
    pub shards: Vec<ShardLevels>,
}

#[derive(Serialize, Deserialize)]
pub struct ShardLevels {
    pub shard: Shard,
    /// The rows from the shard's start that have been searched.
    pub rows_searched: u64,
    /// The levels found of each factor.
    pub levels: Vec<Vec<Level>>,
}

#[derive(Serialize, Deserialize)]
pub struct Level {
    pub label: String,
    /// The row of the shard that has it, if only one is known to.
    pub only_row: Option<u64>,
    /// The rows that have it. Version 1, which had no groups, did not count them.
    pub rows: u64,
}

/// The first note of text-HASH.dopt.
#[derive(Serialize, Deserialize)]
pub struct TextPreface {
    pub fingerprint: Vec<Setting>,
    pub label: String,
    pub identity: Identity,
    pub dialect: Dialect,
}

#[derive(Serialize, Deserialize)]
pub struct Dialect {
    pub delimiter: u8,
    pub backslash: bool,
    pub width: usize,
    pub header: Option<Vec<String>>,
    pub index_columns: usize,
    pub heading_lines: Vec<Vec<u8>>,
    pub start: v1::Position,
    pub warnings: Vec<String>,
}

/// .results.dopt, in the output folder: the result files as they were written.
#[derive(Default, Serialize, Deserialize)]
pub struct Manifest {
    pub files: Vec<FileSum>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FileSum {
    pub name: String,
    pub hash: u64,
}

/// A record as the value of a setting.
pub fn as_setting(record: &impl Serialize) -> String {
    // These records have no map and no number that JSON lacks, so this cannot fail.
    serde_json::to_string(record).unwrap_or_default()
}

impl Record for Ledger {
    fn decode_version_1(bytes: &[u8]) -> Option<Self> {
        let old: v1::Ledger = postcard::from_bytes(bytes).ok()?;
        Some(Self {
            fingerprint: settings_of(&old.purpose),
            shards: old.shards.into_iter().map(Shard::from).collect(),
            generation: old.generation,
            end: old.end,
            ellipsoids: old.ellipsoids,
            blocks: old.blocks.into_iter().map(Block::from).collect(),
            stats: old.stats,
            covered_copies: None,
            group_scales: Vec::new(),
            usable_by_group: Vec::new(),
        })
    }
}

impl Record for Checkpoint {
    fn decode_version_1(bytes: &[u8]) -> Option<Self> {
        let old: v1::Checkpoint = postcard::from_bytes(bytes).ok()?;
        let mut fingerprint = settings_of(&old.purpose);
        if old.distinct {
            fingerprint.push(setting("distinct", true));
        }
        if let Some(size) = old.size {
            fingerprint.push(setting("size", size));
        }
        Some(Self {
            fingerprint,
            shards: old.shards.into_iter().map(Shard::from).collect(),
            forced: old.forced,
            master: old.master,
            solution: old.solution,
            solved_at: old.solved_at,
            rounds: old.rounds,
        })
    }
}

impl Record for Factors {
    fn decode_version_1(bytes: &[u8]) -> Option<Self> {
        let old: v1::Factors = postcard::from_bytes(bytes).ok()?;
        let mut fingerprint = unrecorded_parsing();
        fingerprint.push(setting("factors", as_setting(&old.factors)));
        let mut shards = Vec::new();
        for (shard, levels) in old.shards {
            // Version 1 saved nothing until every shard had been searched.
            let uncounted = |labels: Vec<String>| {
                labels.into_iter().map(|label| Level { label, only_row: None, rows: 0 }).collect()
            };
            let levels = levels.into_iter().map(uncounted).collect();
            shards.push(ShardLevels { rows_searched: shard.rows, shard: shard.into(), levels });
        }
        Some(Self { fingerprint, shards })
    }
}

impl Record for TextPreface {
    fn decode_version_1(bytes: &[u8]) -> Option<Self> {
        let old: v1::TextPreface = postcard::from_bytes(bytes).ok()?;
        let key: v1::TextKey = postcard::from_bytes(&old.key).ok()?;
        let mut fingerprint = Vec::new();
        match key.header {
            v1::Header::Auto => {}
            v1::Header::Yes => fingerprint.push(setting("header", "yes")),
            v1::Header::No => fingerprint.push(setting("header", "no")),
        }
        if let Some(delimiter) = key.delimiter {
            fingerprint.push(setting("delimiter", char::from(delimiter)));
        }
        if let Some(encoding) = key.encoding {
            fingerprint.push(setting("encoding", encoding));
        }
        Some(Self { fingerprint, label: key.label, identity: key.identity.into(), dialect: old.dialect.into() })
    }
}

impl Record for Manifest {}
impl Record for Walks {}
impl Record for Proof {}

impl From<v1::Shard> for Shard {
    fn from(old: v1::Shard) -> Self {
        Self { label: old.label, identity: old.identity.into(), rows: old.rows }
    }
}

impl From<v1::Block> for Block {
    fn from(old: v1::Block) -> Self {
        Self { shard: old.shard, first_row: old.first_row, end_row: old.end_row, tiers: old.tiers, sketch: None }
    }
}

impl From<v1::Dialect> for Dialect {
    fn from(old: v1::Dialect) -> Self {
        let v1::Dialect { delimiter, backslash, width, header, start, warnings } = old;
        Self { delimiter, backslash, width, header, index_columns: 0, heading_lines: Vec::new(), start, warnings }
    }
}

impl From<v1::Identity> for Identity {
    fn from(old: v1::Identity) -> Self {
        match old {
            v1::Identity::Content { bytes, crc32 } => Self::Content { bytes, crc32, hash: None },
            v1::Identity::Stamp { bytes, modified, changed } => {
                Self::Stamp { bytes, modified, changed, inode: None, hash: None }
            }
            v1::Identity::Passing => Self::Passing,
        }
    }
}

fn setting(name: &str, value: impl ToString) -> Setting {
    Setting { name: name.to_owned(), value: Some(value.to_string()) }
}

/// The settings that decide a row's values, and that version 1 left out.
fn unrecorded_parsing() -> Vec<Setting> {
    let names = ["header", "delimiter", "encoding", "decimal", "raw-columns", "raw-type"];
    names.map(|name| Setting { name: name.to_owned(), value: None }).into()
}

fn settings_of(purpose: &v1::Purpose) -> Vec<Setting> {
    let mut settings = unrecorded_parsing();
    settings.push(setting("terms", as_setting(&purpose.formula)));
    if purpose.missing == v1::Missing::Error {
        settings.push(setting("missing", "error"));
    }
    if let Some(parameter) = purpose.transform {
        settings.push(setting("sinh-arcsinh", parameter));
    }
    match purpose.criterion {
        v1::Criterion::D => {}
        v1::Criterion::A => settings.push(setting("criterion", "A")),
        v1::Criterion::I => settings.push(setting("criterion", "I")),
    }
    let method = match purpose.method {
        v1::Method::Auto => None,
        v1::Method::Colgen => Some("colgen"),
        v1::Method::PureColgen => Some("pure-colgen"),
        v1::Method::Bib => Some("bib"),
        v1::Method::FrankWolfe => Some("frank-wolfe"),
        v1::Method::Ipm => Some("ipm"),
        v1::Method::FullExchange => Some("full-exchange"),
        v1::Method::Iboss => Some("iboss"),
    };
    if let Some(method) = method {
        settings.push(setting("method", method));
    }
    if purpose.seed != 0 {
        settings.push(setting("seed", purpose.seed));
    }
    settings.push(setting("ranks", purpose.ranks));
    settings
}
