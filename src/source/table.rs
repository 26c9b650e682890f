//! What every format offers: columns, blocks of rows in any order, and single rows in full.

use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_schema::DataType;

use super::batch::Batch;
use crate::runtime::error::{Error, Result};

/// The most columns that a shard may have, used or not.
pub const MAX_COLUMNS: usize = 10_000;

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    /// Numbers, stored with this relative rounding error.
    Number(f64),
    Boolean,
    /// Lists of `len` numbers.
    Vector {
        len: usize,
        rounding: f64,
    },
    /// Text, dates and the like, which can serve as a factor. It holds their description.
    Label(&'static str),
    /// A table's own row labels, which are no data unless asked for.
    Index(Box<Kind>),
    /// Numbers in a text file, but for at least this one cell.
    MixedNumeric(Stray),
    /// No value in any row.
    Empty,
    /// Structs, maps and lists of anything but numbers.
    Nested,
}

/// A cell of a text file that is not what the rest of its column is.
#[derive(Clone, Debug, PartialEq)]
pub struct Stray {
    pub line: u64,
    pub text: String,
}

/// Half a unit in the last place, relative to the value.
pub mod rounding {
    pub const EXACT: f64 = 0.0;
    pub const DOUBLE: f64 = f64::EPSILON / 2.0;
    pub const SINGLE: f64 = f32::EPSILON as f64 / 2.0;
    pub const HALF: f64 = 1.0 / 2048.0;
    /// R and spreadsheets print 15 significant digits.
    pub const TEXT: f64 = 5e-15;
}

/// Gives the number that stands for a factor's label.
pub type Coder<'a> = &'a dyn Fn(&str) -> f64;

/// One column to decode into one slot of a batch.
#[derive(Clone, Copy)]
pub struct Pick<'a> {
    pub column: usize,
    /// The position in a vector column.
    pub element: Option<usize>,
    pub slot: usize,
    /// Set for a column that holds labels rather than numbers.
    pub coder: Option<Coder<'a>>,
}

pub type Sink<'a> = &'a mut dyn FnMut(&mut Batch) -> Result<()>;

pub trait Table: Send + Sync {
    /// The first row of each block, then the number of rows. It depends on the shard alone.
    fn cuts(&self) -> Vec<u64>;

    /// Decodes `rows` into `batch`, a batch at a time, numbered from the start of the shard.
    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()>;

    /// Every column of `rows`, which ascend.
    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch>;

    /// The type of each column that `fetch` gives.
    fn types(&self) -> Vec<DataType>;

    /// The mean size of a fetched row, where it may be well above eight bytes a column.
    fn row_bytes(&self) -> u64 {
        0
    }

    /// The memory that one thread needs to read these columns.
    fn reader_bytes(&self, columns: &[usize]) -> u64;

    /// The memory that one thread needs to fetch, beside the rows themselves.
    fn fetch_bytes(&self) -> u64 {
        self.reader_bytes(&[])
    }

    /// Whether a few cells of `column`, too few for a sample to be sure to hold one, would have other
    /// values under the other decimal mark, while no cell shows which mark is right.
    fn has_rare_ambiguous_cells(&self, _column: usize) -> bool {
        false
    }

    /// The line on which a row starts, in formats that have lines.
    fn line_of(&self, _row: u64) -> Option<u64> {
        None
    }
}

/// A table as it was opened.
pub struct Opened {
    pub columns: Vec<Column>,
    pub table: Box<dyn Table>,
    /// What the user should know of how it was read.
    pub warnings: Vec<String>,
}

impl Opened {
    pub fn new(columns: Vec<Column>, table: impl Table + 'static) -> Self {
        Self { columns, table: Box::new(table), warnings: Vec::new() }
    }
}

/// The rows to aim for in a block: enough blocks to shuffle and share, each worth its overhead.
pub fn block_rows(shard_rows: u64) -> u64 {
    (shard_rows / 32).next_power_of_two().clamp(16_384, 65_536)
}

/// Cuts for a format that can start anywhere.
pub fn even_cuts(rows: u64) -> Vec<u64> {
    (0..rows).step_by(block_rows(rows) as usize).chain([rows]).collect()
}

/// Cuts for a format that starts cheaply only at `starts`, which ascend from 0.
pub fn cuts_among(starts: impl Iterator<Item = u64>, rows: u64) -> Vec<u64> {
    let least = block_rows(rows) * 3 / 4;
    let mut cuts = vec![0];
    for start in starts.filter(|&start| start < rows) {
        if start >= cuts[cuts.len() - 1] + least {
            cuts.push(start);
        }
    }
    cuts.extend((rows > 0).then_some(rows));
    cuts
}

/// For parts that begin at `starts`, the total last: each part that `rows` touches, and the rows
/// wanted of it, counted from its own start.
pub fn overlaps(starts: &[u64], rows: Range<u64>) -> impl Iterator<Item = (usize, Range<u64>)> {
    let first = starts.partition_point(|&start| start <= rows.start).saturating_sub(1);
    (first..starts.len() - 1)
        .take_while(move |&part| starts[part] < rows.end)
        .map(move |part| {
            let (start, end) = (starts[part], starts[part + 1]);
            (part, rows.start.max(start) - start..rows.end.min(end) - start)
        })
        .filter(|(_, within)| !within.is_empty())
}

/// Likewise for single `rows`, which ascend.
pub fn scatter(starts: &[u64], rows: &[u64]) -> Vec<(usize, Vec<u64>)> {
    let part_of = |row: u64| starts.partition_point(|&start| start <= row) - 1;
    let local = |run: &[u64]| {
        let part = part_of(run[0]);
        (part, run.iter().map(|row| row - starts[part]).collect())
    };
    rows.chunk_by(|&a, &b| part_of(a) == part_of(b)).map(local).collect()
}

/// Where parts of these sizes start, and their total.
pub fn starts_of(sizes: impl Iterator<Item = u64>) -> Vec<u64> {
    let mut starts = vec![0u64];
    sizes.for_each(|size| starts.push(starts[starts.len() - 1].saturating_add(size)));
    starts
}

pub fn limit_columns(file: impl std::fmt::Display, count: usize) -> Result<()> {
    if count > MAX_COLUMNS {
        return Err(Error::input(file, format!("has {count} columns; the limit is {MAX_COLUMNS}")));
    }
    Ok(())
}
