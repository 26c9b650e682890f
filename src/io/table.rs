//! What every format offers: columns, blocks of rows in any order, and single rows in full.

use std::fmt::Display;
use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Metadata};

use super::batch::Batch;
pub use super::partition::starts_of;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::Options;

/// The most columns that a shard may have, used or not.
pub const MAX_COLUMNS: usize = 10_000;

/// From here on, neighbouring whole numbers are the same double.
pub const MAX_EXACT_WHOLE: f64 = (1u64 << 53) as f64;

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
    /// Set if the table declares its values to be categories.
    pub categories: Option<Categories>,
}

impl Column {
    pub fn new(name: String, kind: Kind) -> Self {
        Self { name, kind, categories: None }
    }
}

/// What a table says of the order of a column's categories.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Categories {
    /// Nothing: its dictionary is in the order in which they were met.
    Unlisted,
    /// Its dictionary lists them as the user did.
    Listed,
    /// That list also runs from low to high.
    Ordered,
}

/// How some rows of a text file were written.
#[derive(Default)]
pub struct Written {
    /// The line of each row.
    pub lines: Vec<u64>,
    pub cells: Vec<WrittenColumn>,
}

/// The text of each cell. It is `None`, or all are left out, where the fetched value is to be printed: in a column of
/// text, and for a number that other programs would not read, such as `1.234,5`.
pub type WrittenColumn = Vec<Option<String>>;

/// What is known of a column without a read.
pub struct Extremes {
    /// The first row of each part of the shard, and then its end.
    pub starts: Vec<u64>,
    /// For each part, a value that none is below, and one that none is above. A null is not known.
    pub ends: [ArrayRef; 2],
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
    /// A column that tells where a row belongs rather than what it is. It is used only if it is asked for.
    OnRequest(Role, Box<Kind>),
    /// A column of a text file that holds numbers, except in this cell and perhaps in later ones.
    MixedNumeric(Stray),
    /// No value in any row.
    Empty,
    /// A struct, with all its members in order. Each is named as in `column.member`.
    Struct(Vec<Column>),
    /// Maps, unions and lists of anything but numbers.
    Nested,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// The table's own row labels, such as a pandas index.
    Index,
    /// A key by which a table is divided into files.
    Partition,
}

impl Kind {
    pub const TEXT: Self = Self::Label("text");
    pub const DATES: Self = Self::Label("dates or times");
    pub const PERIODS: Self = Self::Label("durations or periods");

    /// What the column holds, whatever its role.
    pub fn content(&self) -> &Self {
        match self {
            Self::OnRequest(_, kind) => kind,
            kind => kind,
        }
    }

    /// The members of a struct that hold single values, each with its position.
    pub fn members(&self) -> impl Iterator<Item = (usize, &Column)> {
        let all = if let Self::Struct(members) = self { members.as_slice() } else { &[] };
        all.iter().enumerate().filter(|(_, member)| member.kind != Self::Nested)
    }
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
    /// The position in a vector, or that of a member in a struct.
    pub element: Option<usize>,
    /// The column of the batch that receives the values.
    pub slot: usize,
    /// Set for a column that is read as labels. The label of a number has all the digits that were stored.
    pub coder: Option<Coder<'a>>,
    /// Whether the coder is also given the labels that the user has declared to be missing.
    pub sees_missing_codes: bool,
}

/// May refuse a text shard, by its name and the columns that its first lines show, before the rest is parsed.
pub type Vet = fn(&str, &[Column], &Options) -> Result<()>;

/// Receives each batch as soon as it is decoded.
pub type Sink<'a> = &'a mut dyn FnMut(&mut Batch) -> Result<()>;

/// The reader of one shard. Rows are counted from the start of that shard.
pub trait Table: Send + Sync {
    /// Decodes `rows` into `batch`, a batch at a time, and hands each to `sink`.
    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()>;

    /// Says that these `columns` of `rows` are to be read, so that a remote file can be fetched meanwhile.
    fn will_read(&self, _rows: Range<u64>, _columns: &[usize]) {}

    fn extremes(&self, _column: usize) -> Result<Option<Extremes>> {
        Ok(None)
    }

    /// These `columns` of `rows`. Both ascend.
    fn fetch(&self, rows: &[u64], columns: &[usize]) -> Result<Vec<ArrayRef>>;

    /// The type of each column that `fetch` gives.
    fn types(&self) -> Vec<DataType>;

    /// What marks `column` as a type that is built on its own, as a UUID is on 16 bytes.
    fn extension(&self, _column: usize) -> Metadata {
        Metadata::default()
    }

    /// The mean size of a fetched row. A format whose cells take at most eight bytes may give 0.
    fn row_bytes(&self) -> u64 {
        0
    }

    /// The mean size of a cell of `column`, if that is known without a read.
    fn cell_bytes(&self, _column: usize) -> u64 {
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

    /// The labels in the first dictionary of a `column` of categories, in order. It is empty if they are not known.
    fn dictionary(&self, _column: usize) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// Makes `text` a label of `column`, though it is how the format writes a missing value. Returns whether it is.
    fn take_as_label(&mut self, _column: usize, _text: &str) -> bool {
        false
    }

    /// How `rows`, which ascend, were written. It is empty unless the format is text.
    fn written(&self, _rows: &[u64]) -> Result<Written> {
        Ok(Written::default())
    }
}

/// What opening a shard gives.
pub struct Opened {
    pub columns: Vec<Column>,
    pub table: Box<dyn Table>,
    /// The first row of each block, then the number of rows.
    ///
    /// The cuts must depend on the shard alone, so that results do not change with threads or memory.
    pub cuts: Vec<u64>,
    /// The cuts at which a reader would have to decode much that lies before. They ascend.
    pub costly_cuts: Vec<u64>,
    /// What the user should know of how it was read.
    pub warnings: Vec<String>,
    pub naming: Naming,
    /// A hash of what decides the rows beside the file, such as a manifest, or else 0. It goes into the shard's identity.
    pub salt: u64,
}

/// Where the names of a shard's columns come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Naming {
    /// It is no text, so there is no doubt about them.
    Format,
    Header,
    NoHeader,
}

impl Opened {
    pub fn new(columns: Vec<Column>, cuts: Vec<u64>, table: impl Table + 'static) -> Self {
        let table = Box::new(table);
        Self { columns, table, cuts, costly_cuts: Vec::new(), warnings: Vec::new(), naming: Naming::Format, salt: 0 }
    }
}

/// The name of a column that has none of its own: `x0`, `x1`, and so on.
pub fn default_name(column: usize) -> String {
    format!("x{column}")
}

/// The label of a number. It is the same for 0.1 in single and in double precision.
pub fn number_label(value: f64) -> String {
    let value = value + 0.0; // This turns −0 into 0.
    let single = value as f32;
    if value.fract() != 0.0 && f64::from(single) == value { single.to_string() } else { value.to_string() }
}

/// Refuses a shard with more than [`MAX_COLUMNS`] columns.
pub fn limit_columns(file: impl Display, count: usize) -> Result<()> {
    if count > MAX_COLUMNS {
        return Err(Error::input(file, format!("has {count} columns; the limit is {MAX_COLUMNS}")));
    }
    Ok(())
}
