//! What every format offers: columns, blocks of rows in any order, and single rows in full.

use std::fmt::Display;
use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_schema::DataType;

use super::batch::Batch;
pub use super::partition::starts_of;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::Options;

/// The most columns that a shard may have, used or not.
pub const MAX_COLUMNS: usize = 10_000;

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
}

/// What a column holds, which decides whether and how it can become terms.
#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    /// Numbers, stored with this relative rounding error.
    Number(f64),
    Boolean,
    /// Lists of `len` numbers, each stored with this relative rounding error.
    Vector {
        len: usize,
        rounding: f64,
    },
    /// Text, dates and the like, which can serve as a factor. The string describes them for messages.
    Label(&'static str),
    /// The table's own row labels, such as a pandas index. They are used only if they are asked for.
    Index(Box<Kind>),
    /// A column of a text file that holds numbers, except in this cell and perhaps in later ones.
    MixedNumeric(Stray),
    /// No value in any row.
    Empty,
    /// Structs, maps and lists of anything but numbers.
    Nested,
}

/// A cell of a text file as a message quotes it, usually because it does not fit its column.
#[derive(Clone, Debug, PartialEq)]
pub struct Stray {
    pub line: u64,
    pub text: String,
}

/// The relative rounding error of each way to store a number: half a unit in the last place.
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
    /// An index into the columns of the shard.
    pub column: usize,
    /// The position in a vector column.
    pub element: Option<usize>,
    /// The column of the batch that receives the values.
    pub slot: usize,
    /// Set for a column that holds labels rather than numbers.
    pub coder: Option<Coder<'a>>,
}

/// May refuse a text shard, by its name and the columns that its first lines show, before the rest is parsed.
pub type Vet = fn(&str, &[Column], &Options) -> Result<()>;

/// Receives each batch as soon as it is decoded.
pub type Sink<'a> = &'a mut dyn FnMut(&mut Batch) -> Result<()>;

/// The reader of one shard. Rows are counted from the start of that shard.
pub trait Table: Send + Sync {
    /// The first row of each block, then the number of rows.
    ///
    /// It must depend on the shard alone, so that results do not change with threads or memory.
    fn cuts(&self) -> Vec<u64>;

    /// Those of the cuts at which a reader would have to decode much that lies before. They ascend.
    fn costly_cuts(&self) -> &[u64] {
        &[]
    }

    /// Decodes `rows` into `batch`, a batch at a time, and hands each to `sink`.
    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()>;

    /// Every column of `rows`, which ascend.
    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch>;

    /// Only these `columns` of `rows`. A format that stores each column apart can spare reading the others.
    fn fetch_columns(&self, rows: &[u64], columns: &[usize]) -> Result<RecordBatch> {
        self.fetch(rows)?.project(columns).map_err(Error::internal)
    }

    /// The type of each column that `fetch` gives.
    fn types(&self) -> Vec<DataType>;

    /// The mean size of a fetched row. A format whose cells take at most eight bytes may give 0.
    fn row_bytes(&self) -> u64 {
        0
    }

    /// The memory that one thread needs to read these columns.
    fn reader_bytes(&self, columns: &[usize]) -> u64;

    /// The memory that one thread needs to fetch, in addition to the fetched rows.
    fn fetch_bytes(&self) -> u64 {
        self.reader_bytes(&[])
    }

    /// Whether a change of the decimal mark could alter `column` without showing in a sample of rows.
    ///
    /// That is so if a minority of its cells are ambiguous, as `1.234` is, and no cell shows which
    /// mark is right.
    fn has_rare_ambiguous_cells(&self, _column: usize) -> bool {
        false
    }

    /// The line on which a row starts, in formats that have lines.
    fn line_of(&self, _row: u64) -> Option<u64> {
        None
    }
}

/// What opening a shard gives.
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

/// The name of a column that has none of its own: `x0`, `x1`, and so on.
pub fn default_name(column: usize) -> String {
    format!("x{column}")
}

/// Refuses a shard with more than [`MAX_COLUMNS`] columns.
pub fn limit_columns(file: impl Display, count: usize) -> Result<()> {
    if count > MAX_COLUMNS {
        return Err(Error::input(file, format!("has {count} columns; the limit is {MAX_COLUMNS}")));
    }
    Ok(())
}
