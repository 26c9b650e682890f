//! What the caller asks for, and the checks that need no data.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

pub use super::choices::{Criterion, Decimal, Dependent, Float, Header, Io, Kernel, Method, Missing, Model, Search};
use super::error::{Error, Result};

/// The largest design. Its row numbers are listed one by one in the report.
pub const MAX_SIZE: usize = 10_000_000;
const MAX_THREADS: usize = 1024;

/// Everything that steers a job. Each field is the command-line flag of the same name.
///
/// Start from [`Settings::default`] and set the fields that you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// Rows in the design, repeats counted. `None` is one for each term.
    pub size: Option<usize>,
    /// Use no row twice.
    pub distinct: bool,
    /// A file of rows that the design must hold.
    pub include: Option<PathBuf>,
    /// What the design optimises.
    pub criterion: Criterion,

    /// The columns to use. Empty is every number and boolean column.
    pub columns: Vec<String>,
    /// Columns to leave out.
    pub exclude: Vec<String>,
    /// Add a constant term.
    pub intercept: bool,
    /// Columns to treat as factors.
    pub categorical: Vec<String>,
    /// Which terms are made from the columns.
    pub model: Model,
    /// A column by whose square root each row is scaled.
    pub row_weight: Option<String>,
    /// What to do with rows that lack a value.
    pub missing: Missing,
    /// What to do with terms that earlier ones determine.
    pub dependent: Dependent,

    /// Whether text files have a header.
    pub header: Header,
    /// The delimiter of text files. `None` detects it.
    pub delimiter: Option<u8>,
    /// The decimal mark of text files.
    pub decimal: Decimal,
    /// The encoding of text files without a byte-order mark, as in `windows-1251`.
    pub encoding: Option<String>,
    /// The number of columns in headerless binary files.
    pub raw_columns: Option<usize>,
    /// The type of the values in headerless binary files.
    pub raw_type: Float,

    /// How the relaxation is solved.
    pub method: Method,
    /// How the rows are found.
    pub search: Search,
    /// Multiplies the step budget of [`Search::Auto`].
    pub effort: f64,
    /// Run branch and bound after the search.
    pub prove: bool,
    /// The violation below which the relaxation counts as solved.
    pub tol: f64,
    /// When to stop and return the best result so far.
    pub time_limit: Option<Duration>,
    /// Seeds the order of blocks and the search.
    pub seed: u64,

    /// The folder for the result files. `None` writes none.
    pub output: Option<PathBuf>,
    /// The folder for saved state. `None` is `state` in the output, or else a temporary folder.
    pub work_dir: Option<PathBuf>,
    /// Start again, whatever the work folder holds.
    pub fresh: bool,
    /// A cap in bytes on the memory that the job adds to the process.
    pub mem: Option<u64>,
    /// Threads to use. `None` is what affinity and the cgroup quota allow.
    pub threads: Option<usize>,
    /// How input files are read.
    pub io: Io,
    /// The instruction set that prices rows.
    pub kernel: Kernel,

    /// Whether `mem` also covers what the process held before the job, as on the command line.
    pub(crate) owns_process: bool,
    /// The parameter p of the transform sinh(asinh(x)/p), which `compare` applies to columns.
    pub(crate) sinh_arcsinh: Option<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            size: None,
            distinct: false,
            include: None,
            criterion: Criterion::D,
            columns: Vec::new(),
            exclude: Vec::new(),
            intercept: false,
            categorical: Vec::new(),
            model: Model::Linear,
            row_weight: None,
            missing: Missing::Skip,
            dependent: Dependent::Drop,
            header: Header::Auto,
            delimiter: None,
            decimal: Decimal::Auto,
            encoding: None,
            raw_columns: None,
            raw_type: Float::F64,
            method: Method::Auto,
            search: Search::Auto,
            effort: 1.0,
            prove: false,
            tol: 1e-5,
            time_limit: None,
            seed: 0,
            output: None,
            work_dir: None,
            fresh: false,
            mem: None,
            threads: None,
            io: Io::Auto,
            kernel: Kernel::Auto,
            owns_process: false,
            sinh_arcsinh: None,
        }
    }
}

/// Refuses `flag` unless `holds`.
pub fn require(holds: bool, flag: &'static str, problem: impl fmt::Display) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::setting(flag, problem)) }
}

impl Settings {
    /// Refuses values out of range and combinations that cannot be served.
    pub(crate) fn validate(&self) -> Result<()> {
        self.validate_ranges()?;
        self.validate_columns()?;
        self.validate_method()
    }

    fn validate_ranges(&self) -> Result<()> {
        let within = |value: Option<usize>, most: usize, flag: &'static str| {
            let holds = value.is_none_or(|value| (1..=most).contains(&value));
            require(holds, flag, format!("must be from 1 to {most}"))
        };
        within(self.size, MAX_SIZE, "--size")?;
        within(self.threads, MAX_THREADS, "--threads")?;
        within(self.raw_columns, 1_000_000, "--raw-columns")?;
        require(self.tol > 0.0 && self.tol < 1.0, "--tol", "must be above 0 and below 1")?;
        require(self.effort > 0.0 && self.effort <= 1e6, "--effort", "must be above 0 and at most 1e6")?;
        let transform = self.sinh_arcsinh.is_none_or(|p| p > 0.0 && p.is_finite());
        require(transform, "--sinh-arcsinh", "must be above 0")?;
        let delimiter = self.delimiter.is_none_or(|c| c.is_ascii() && !b"\"\r\n".contains(&c));
        require(delimiter, "--delimiter", "must be one ASCII character, and no quote or line end")?;
        let known = |label: &String| encoding_rs::Encoding::for_label(label.as_bytes()).is_some();
        require(self.encoding.iter().all(known), "--encoding", "is no known name, such as windows-1252")
    }

    fn validate_columns(&self) -> Result<()> {
        for name in &self.exclude {
            let used = self.columns.iter().chain(&self.categorical).chain(&self.row_weight).any(|other| other == name);
            require(!used, "--exclude", format!("{name:?} is also named in --columns, --categorical or --row-weight"))?;
        }
        let factor = self.row_weight.iter().any(|name| self.categorical.contains(name));
        require(!factor, "--row-weight", "its column cannot also be --categorical")
    }

    fn validate_method(&self) -> Result<()> {
        let (method, search) = (self.method, self.search);
        let refuse = |given: bool, flag: &'static str| {
            require(!given, flag, format!("cannot be combined with --method {method}"))
        };
        if !matches!(method, Method::Auto | Method::Colgen) {
            refuse(self.criterion != Criterion::D, "--criterion")?;
            refuse(self.include.is_some(), "--include")?;
            refuse(self.distinct && !method.is_heuristic(), "--distinct")?;
        }
        if method.is_heuristic() {
            refuse(self.prove, "--prove")?;
            refuse(search != Search::Auto, "--search")?;
            refuse(self.effort != 1.0, "--effort")?;
        }
        require(!self.prove || search != Search::None, "--prove", "needs a design, so not --search none")?;
        require(
            self.effort == 1.0 || search == Search::Auto,
            "--effort",
            format!("has no effect with --search {search}"),
        )
    }
}
