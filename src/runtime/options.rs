//! The settings of a job once they are validated, grouped by the stage that reads them.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::error::{Result, require};
use super::setting::{
    CATEGORICAL, COLUMNS, CRITERION, DELIMITER, DISTINCT, EFFORT, ENCODING, EXCLUDE, INCLUDE, METHOD, PROVE,
    RAW_COLUMNS, ROW_WEIGHT, SEARCH, SINH_ARCSINH, SIZE, Setting, THREADS, TOL,
};
use super::settings::{
    Criterion, Decimal, Dependent, Float, Header, Io, Kernel, Method, Missing, Model, Search, Settings,
};

/// The largest design. Its row numbers are listed one by one in the report.
pub const MAX_SIZE: usize = 10_000_000;
pub const MAX_THREADS: usize = 1024;
const MAX_RAW_COLUMNS: usize = 1_000_000;
const MAX_EFFORT: f64 = 1e6;

/// Each field of a group is the field of [`Settings`] with the same name.
#[derive(Clone, Debug)]
pub struct Options {
    pub parsing: Parsing,
    pub terms: Terms,
    pub design: Design,
    pub solver: Solver,
    pub results: Results,
    pub machine: Machine,
}

/// How text and headerless files become columns.
#[derive(Clone, Debug)]
pub struct Parsing {
    pub header: Header,
    pub delimiter: Option<u8>,
    pub decimal: Decimal,
    pub encoding: Option<String>,
    pub raw_columns: Option<usize>,
    pub raw_type: Float,
}

/// How columns become terms.
#[derive(Clone, Debug)]
pub struct Terms {
    pub columns: Vec<String>,
    pub exclude: Vec<String>,
    pub intercept: bool,
    pub categorical: Vec<String>,
    pub model: Model,
    pub row_weight: Option<String>,
    pub missing: Missing,
    pub dependent: Dependent,
    pub sinh_arcsinh: Option<f64>,
}

/// The design that is asked for.
#[derive(Clone, Debug)]
pub struct Design {
    pub size: Option<usize>,
    pub distinct: bool,
    pub include: Option<RowList>,
    pub criterion: Criterion,
}

/// Rows of the input that the user names.
#[derive(Clone, Debug)]
pub enum RowList {
    /// A file of row numbers, or a design.csv.
    File(PathBuf),
    /// In any order, with repeats.
    Numbers(Vec<u64>),
}

impl fmt::Display for RowList {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => write!(out, "{}", path.display()),
            Self::Numbers(_) => write!(out, "the list of rows"),
        }
    }
}

/// How the design is found.
#[derive(Clone, Debug)]
pub struct Solver {
    pub method: Method,
    pub search: Search,
    pub effort: f64,
    pub prove: bool,
    pub tol: f64,
    pub time_limit: Option<Duration>,
    pub seed: u64,
}

/// What becomes of the results.
#[derive(Clone, Debug)]
pub struct Results {
    pub output: Option<PathBuf>,
    pub fetch_rows: bool,
}

/// What the job may use of the machine.
#[derive(Clone, Debug)]
pub struct Machine {
    pub work_dir: Option<PathBuf>,
    pub fresh: bool,
    pub mem: Option<u64>,
    pub threads: Option<usize>,
    pub io: Io,
    pub kernel: Kernel,
    pub owns_process: bool,
}

impl Options {
    /// Refuses values out of range and combinations that cannot be served.
    pub fn new(settings: &Settings) -> Result<Self> {
        let has_two_lists = settings.include.is_some() && !settings.include_rows.is_empty();
        require(!has_two_lists, INCLUDE, "give the forced rows as a file or as `include_rows`, not as both")?;
        let options = Self::grouped(settings.clone());
        options.validate()?;
        Ok(options)
    }

    /// A command that derives other options from those it was given calls this on them.
    pub fn validate(&self) -> Result<()> {
        self.parsing.validate()?;
        self.terms.validate()?;
        self.solver.validate(&self.design)?;
        require_count(self.design.size, MAX_SIZE, SIZE)?;
        require_count(self.machine.threads, MAX_THREADS, THREADS)
    }

    fn grouped(settings: Settings) -> Self {
        // There is no `..` here, so a new setting does not compile until it has a group.
        let Settings {
            size,
            distinct,
            include,
            include_rows,
            criterion,
            columns,
            exclude,
            intercept,
            categorical,
            model,
            row_weight,
            missing,
            dependent,
            header,
            delimiter,
            decimal,
            encoding,
            raw_columns,
            raw_type,
            method,
            search,
            effort,
            prove,
            tol,
            time_limit,
            seed,
            output,
            fetch_rows,
            work_dir,
            fresh,
            mem,
            threads,
            io,
            kernel,
            owns_process,
            sinh_arcsinh,
        } = settings;
        let include =
            if include_rows.is_empty() { include.map(RowList::File) } else { Some(RowList::Numbers(include_rows)) };
        Self {
            parsing: Parsing { header, delimiter, decimal, encoding, raw_columns, raw_type },
            terms: Terms {
                columns,
                exclude,
                intercept,
                categorical,
                model,
                row_weight,
                missing,
                dependent,
                sinh_arcsinh,
            },
            design: Design { size, distinct, include, criterion },
            solver: Solver { method, search, effort, prove, tol, time_limit, seed },
            results: Results { output, fetch_rows },
            machine: Machine { work_dir, fresh, mem, threads, io, kernel, owns_process },
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::grouped(Settings::default())
    }
}

impl Parsing {
    fn validate(&self) -> Result<()> {
        require_count(self.raw_columns, MAX_RAW_COLUMNS, RAW_COLUMNS)?;
        if let Some(delimiter) = self.delimiter {
            let can_delimit = delimiter.is_ascii() && !b"\"\r\n".contains(&delimiter);
            require(can_delimit, DELIMITER, "must be one ASCII character, and no quote or line end")?;
        }
        if let Some(label) = &self.encoding {
            let is_known = encoding_rs::Encoding::for_label(label.as_bytes()).is_some();
            require(is_known, ENCODING, "is no known name, such as windows-1252")?;
        }
        Ok(())
    }
}

impl Terms {
    fn validate(&self) -> Result<()> {
        if let Some(parameter) = self.sinh_arcsinh {
            require(parameter > 0.0 && parameter.is_finite(), SINH_ARCSINH, "must be above 0")?;
        }
        for name in &self.exclude {
            let is_used = self.columns.iter().chain(&self.categorical).chain(&self.row_weight).any(|used| used == name);
            require(!is_used, EXCLUDE, format!("{name:?} is also named in {COLUMNS}, {CATEGORICAL} or {ROW_WEIGHT}"))?;
        }
        if let Some(name) = &self.row_weight {
            require(!self.categorical.contains(name), ROW_WEIGHT, format!("its column cannot also be {CATEGORICAL}"))?;
        }
        Ok(())
    }
}

impl Solver {
    fn validate(&self, design: &Design) -> Result<()> {
        require(self.tol > 0.0 && self.tol < 1.0, TOL, "must be above 0 and below 1")?;
        require(self.effort > 0.0 && self.effort <= MAX_EFFORT, EFFORT, "must be above 0 and at most 1e6")?;

        let refuse_if = |is_given: bool, setting: Setting| {
            require(!is_given, setting, format!("cannot be combined with {}", METHOD.set_to(self.method)))
        };
        if self.method.is_baseline() {
            refuse_if(design.criterion != Criterion::D, CRITERION)?;
            refuse_if(design.include.is_some(), INCLUDE)?;
            refuse_if(design.distinct && !self.method.is_heuristic(), DISTINCT)?;
        }
        let has_effort = self.effort != 1.0;
        if self.method.is_heuristic() {
            refuse_if(self.prove, PROVE)?;
            refuse_if(self.search != Search::Auto, SEARCH)?;
            refuse_if(has_effort, EFFORT)?;
        }
        let search = SEARCH.set_to(self.search);
        require(!self.prove || self.search != Search::None, PROVE, format!("needs a design, so not {search}"))?;
        require(!has_effort || self.search == Search::Auto, EFFORT, format!("has no effect with {search}"))
    }
}

fn require_count(count: Option<usize>, most: usize, setting: Setting) -> Result<()> {
    require(count.is_none_or(|count| (1..=most).contains(&count)), setting, format!("must be from 1 to {most}"))
}
