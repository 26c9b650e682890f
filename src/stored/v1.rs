//! The records of version 1. They are released, and must not be edited.
//!
//! `Formula`, `Variable`, `Relation` and `Part` are also in ellipsoid.json, so their names count too.

use serde::{Deserialize, Serialize};

// ledger.dopt

#[derive(Serialize, Deserialize)]
pub struct Ledger {
    pub purpose: Purpose,
    pub shards: Vec<Shard>,
    pub generation: u64,
    pub end: u64,
    /// The bounding ellipsoid of each epoch.
    pub ellipsoids: Vec<(u64, Ellipsoid)>,
    pub blocks: Vec<Block>,
    pub stats: ScanStats,
}

/// The settings that this version recorded. The flags for parsing are not among them.
#[derive(Serialize, Deserialize)]
pub struct Purpose {
    pub formula: Formula,
    pub missing: Missing,
    pub transform: Option<f64>,
    pub criterion: Criterion,
    pub method: Method,
    pub seed: u64,
    pub ranks: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Missing {
    Skip,
    Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Criterion {
    D,
    A,
    I,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Method {
    Auto,
    Colgen,
    PureColgen,
    Bib,
    FrankWolfe,
    Ipm,
    FullExchange,
    Iboss,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Formula {
    pub intercept: bool,
    pub kind: ModelKind,
    pub variables: Vec<Variable>,
    pub weight_column: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ModelKind {
    Linear,
    Interactions,
    Quadratic,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Variable {
    pub column: String,
    pub element: Option<usize>,
    pub boolean: bool,
    pub levels: Option<Vec<String>>,
}

#[derive(Serialize, Deserialize)]
pub struct Shard {
    pub label: String,
    pub identity: Identity,
    pub rows: u64,
}

#[derive(Serialize, Deserialize)]
pub enum Identity {
    Content { bytes: u64, crc32: u32 },
    Stamp { bytes: u64, modified: (i64, i64), changed: (i64, i64) },
    Passing,
}

#[derive(Serialize, Deserialize)]
pub struct Ellipsoid {
    pub kept: Vec<usize>,
    pub shift: Vec<f64>,
    pub axes: Matrix,
    pub slack: Vec<Slack>,
    pub error: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Slack {
    pub term: usize,
    pub growing: f64,
    pub fixed: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Matrix {
    /// Column by column.
    pub values: Vec<f64>,
    pub rows: usize,
    pub columns: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Block {
    pub shard: usize,
    pub first_row: u64,
    pub end_row: u64,
    pub tiers: Vec<Tier>,
}

#[derive(Serialize, Deserialize)]
pub struct Tier {
    pub chunks: Vec<Chunk>,
    pub epoch: u64,
    pub top: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Chunk {
    pub offset: u64,
    pub rows: u32,
    pub crc32: u32,
}

#[derive(Serialize, Deserialize)]
pub struct ScanStats {
    pub usable_rows: u64,
    pub skipped_rows: u64,
    pub missing_by_input: Vec<u64>,
    pub sample: Rows,
    pub moments: Option<Matrix>,
}

#[derive(Serialize, Deserialize)]
pub struct Rows {
    pub width: usize,
    pub ids: Vec<u64>,
    /// Row by row.
    pub values: Vec<f64>,
}

// master.dopt

#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    pub purpose: Purpose,
    /// N as it was asked for, if the relaxation depends on it.
    pub size: Option<usize>,
    pub distinct: bool,
    pub forced: Vec<u64>,
    pub shards: Vec<Shard>,
    pub master: Master,
    pub solution: Solution,
    pub solved_at: u64,
    pub rounds: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Master {
    pub basis: Basis,
    pub witnesses: Rows,
    pub rows: Rows,
    pub weights: Vec<f64>,
    pub started: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Basis {
    pub kept: Vec<usize>,
    pub relations: Vec<Relation>,
    pub close: Vec<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Relation {
    pub term: usize,
    pub parts: Vec<Part>,
    pub tolerance: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    pub term: usize,
    pub coefficient: f64,
    pub tolerance: f64,
    pub matters: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Solution {
    pub sensitivity: Sensitivity,
    pub limits: Limits,
    pub value: f64,
    pub log_det: f64,
    pub prices: Vec<f64>,
    pub forced_prices: Vec<f64>,
    pub threshold: f64,
    pub forced_cost: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Sensitivity {
    pub basis: Basis,
    pub whitening: Whitening,
    pub factor: Matrix,
    pub screen: Matrix,
    pub screen_inverse: Matrix,
    pub condition: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Whitening {
    pub kept: Vec<usize>,
    pub shift: Vec<f64>,
    pub lower: Matrix,
    pub compensated: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Limits {
    pub share: f64,
    pub cap: f64,
}

// levels.dopt

#[derive(Serialize, Deserialize)]
pub struct Factors {
    pub factors: Vec<Variable>,
    /// For each shard, the levels that it has of each factor.
    pub shards: Vec<(Shard, Vec<Vec<String>>)>,
}

// text-HASH.dopt

#[derive(Serialize, Deserialize)]
pub struct TextPreface {
    /// An encoded [`TextKey`].
    pub key: Vec<u8>,
    pub dialect: Dialect,
}

#[derive(Serialize, Deserialize)]
pub struct TextKey {
    pub package_version: String,
    pub label: String,
    pub identity: Identity,
    pub header: Header,
    pub delimiter: Option<u8>,
    pub encoding: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Header {
    Auto,
    Yes,
    No,
}

#[derive(Serialize, Deserialize)]
pub struct Dialect {
    pub delimiter: u8,
    pub backslash: bool,
    pub width: usize,
    pub header: Option<Vec<String>>,
    pub start: Position,
    pub warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Position {
    pub offset: u64,
    pub line: u64,
}

#[derive(Serialize, Deserialize)]
pub struct FrameNote {
    pub width: usize,
    pub rows: usize,
    pub stride: usize,
    pub body_bytes: usize,
    pub crc32: u32,
    pub end: Position,
    pub last: bool,
    pub foreign_line: Option<u64>,
    pub warnings: Vec<String>,
    pub tallies: Vec<Tally>,
}

/// The classes of cells are numbered: missing, gap, word, dressed number, boolean, integer, code,
/// unmarked number, point, comma, either point, either comma.
#[derive(Serialize, Deserialize)]
pub struct Tally {
    pub counts: [u64; 12],
    pub firsts: Vec<FirstCell>,
    pub varied: bool,
}

#[derive(Serialize, Deserialize)]
pub struct FirstCell {
    pub class: u8,
    pub line: u64,
    pub text: String,
}
