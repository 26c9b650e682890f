//! The groups of flags that several commands share, and the settings that each gives.
//!
//! Clap shows each `///` comment here to the user. It would show that of a group in place of the command's own
//! description, so the groups have plain comments.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use crate::cli::values::{self, RowCount};
use crate::runtime::settings::{
    Criterion, Decimal, Dependent, Float, Glm, Header, Io, Kernel, Method, Missing, Model, Search, Settings,
};

const LIMITS: &str = "Groups, other tables and a ridge";

#[derive(Args)]
#[command(next_help_heading = "Input and output")]
pub struct Inputs {
    /// Parquet, CSV, npy, Arrow or raw files, folders or quoted globs; - is standard input
    #[arg(long, value_name = "PATH", num_args = 1.., required = true)]
    pub input: Vec<PathBuf>,
}

// How many rows to pick, and how hard to search for them.
#[derive(Args)]
#[command(next_help_heading = "Design")]
pub struct Searching {
    /// Rows to pick, repeats counted, as in 40, 10k or 1% [default: one for each term]
    #[arg(long, value_name = "N", value_parser = values::row_count)]
    size: Option<RowCount>,
    /// How rows are found: auto (tabu), best, first, or none for the weights only
    #[arg(long, value_name = "S", default_value = "auto", hide_possible_values = true)]
    search: Search,
    /// Multiplies the steps of the search
    #[arg(long, value_name = "K", default_value = "1")]
    effort: f64,
}

#[derive(Args)]
#[command(next_help_heading = "Sample")]
pub struct Sampling {
    /// Rows to draw, as in 1000, 10k or 1%
    #[arg(long, value_name = "N", value_parser = values::row_count, required_unless_present_any = ["group", "update"])]
    size: Option<RowCount>,
    /// The design.csv of an earlier round, or one row number a line. Its rows count in --size
    #[arg(long, value_name = "FILE")]
    include: Option<PathBuf>,
    /// The design.csv of an earlier sample, to be brought up to date with the table
    #[arg(long, value_name = "FILE")]
    update: Option<PathBuf>,
    /// Tables of responses, matched by --id or by their column dopt_row
    #[arg(long, value_name = "FILE", num_args = 1..)]
    labels: Vec<PathBuf>,
    #[command(flatten)]
    limits: Limits,
    /// Seeds the draw
    #[arg(long, value_name = "S", default_value = "0")]
    seed: u64,
    /// Save the state and stop after this time, as in 90s, 30m or 2h
    #[arg(long, value_name = "T", value_parser = values::duration)]
    time_limit: Option<Duration>,
    /// Has no effect: the rows of a sample are always distinct
    #[arg(long, hide = true, alias = "repeats")]
    distinct: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Design")]
pub struct Repeating {
    /// Allow a row to be picked more than once
    #[arg(long, overrides_with = "distinct")]
    repeats: bool,
    /// Pick no row twice, which is the default
    #[arg(long)]
    pub(super) distinct: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Rows that count")]
struct Filtering {
    /// A condition that rows must meet, as in "price > 0 and cut != 'Fair'"
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    condition: Option<String>,
    /// A unique key, by which files of rows and of labels are matched
    #[arg(long, value_name = "COLUMN")]
    id: Option<String>,
    /// A file of rows to leave out: one number a line, or a design.csv
    #[arg(long, value_name = "FILE")]
    exclude_rows: Option<PathBuf>,
    /// Leave out the share of the rows that lies farthest out, as in 0.01
    #[arg(long, value_name = "SHARE", value_parser = values::share)]
    trim: Option<f64>,
}

// Which designs are allowed, and what makes one better than another.
#[derive(Args)]
#[command(next_help_heading = "Design")]
pub struct Goal {
    #[command(flatten)]
    pub(super) repeating: Repeating,
    /// D (joint precision), A (mean variance of coefficients) or I (of predictions)
    #[arg(long, value_name = "C", default_value = "D", ignore_case = true, hide_possible_values = true)]
    criterion: Criterion,
    #[command(flatten)]
    limits: Limits,
    /// With --criterion I, the table whose predictions matter [default: the input]
    #[arg(long, value_name = "PATH", num_args = 1.., help_heading = LIMITS)]
    target: Vec<PathBuf>,
}

// What is known or required beforehand, for designs and samples alike.
#[derive(Args, Clone)]
struct Limits {
    /// The column whose levels are the groups of --per-group or --quota
    #[arg(long, value_name = "COLUMN", help_heading = LIMITS)]
    group: Option<String>,
    /// Pick exactly K rows from each group
    #[arg(long, value_name = "K", help_heading = LIMITS)]
    per_group: Option<usize>,
    /// The fewest and most rows of each group: a CSV file of level,min,max
    #[arg(long, value_name = "FILE", help_heading = LIMITS)]
    quota: Option<PathBuf>,
    /// A table of rows that were measured already. They do not count in --size
    #[arg(long, value_name = "PATH", num_args = 1.., help_heading = LIMITS)]
    measured: Vec<PathBuf>,
    /// Plan for ridge regression with this penalty; N may then be below the terms
    #[arg(long, value_name = "L", default_value = "0", allow_negative_numbers = true, help_heading = LIMITS)]
    ridge: f64,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Terms")]
pub struct Terms {
    /// The terms in R's notation, as in "y ~ log(x) + site * dose"
    #[arg(long, value_name = "F", allow_hyphen_values = true)]
    formula: Option<String>,
    /// The columns to use [default: numbers, booleans and text of a few levels, but no ID]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    columns: Vec<String>,
    /// The responses: never terms, and free to be empty or to change between rounds
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    response: Vec<String>,
    /// Other columns to leave out
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    exclude: Vec<String>,
    /// Have no constant term
    #[arg(long, overrides_with = "intercept")]
    no_intercept: bool,
    /// Have a constant term, which is the default
    #[arg(long)]
    pub(super) intercept: bool,
    /// Further columns to treat as factors, such as codes
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    categorical: Vec<String>,
    /// Use the first K principal components in place of the number columns
    #[arg(long, value_name = "K")]
    components: Option<usize>,
    /// linear, interactions (adds products) or quadratic (and squares)
    #[arg(long, value_name = "M", default_value = "linear", hide_possible_values = true)]
    model: Model,
    /// Scale each row by the square root of this column
    #[arg(long, value_name = "COLUMN")]
    row_weight: Option<String>,
    /// Weight rows for a logistic or poisson model at --coefficients
    #[arg(long, value_name = "FAMILY", hide_possible_values = true)]
    glm: Option<Glm>,
    /// A CSV file of term,coefficient
    #[arg(long, value_name = "FILE")]
    coefficients: Option<PathBuf>,
    /// Rows with a missing value: skip or error
    #[arg(long, value_name = "HOW", default_value = "skip", hide_possible_values = true)]
    missing: Missing,
    /// Terms that earlier ones determine: drop or error
    #[arg(long, value_name = "HOW", default_value = "drop", hide_possible_values = true)]
    dependent: Dependent,
}

#[derive(Args)]
#[command(next_help_heading = "Solver")]
pub struct Solving {
    /// auto, colgen, pure-colgen, bib, frank-wolfe, ipm, full-exchange or iboss
    #[arg(long, value_name = "M", default_value = "auto", hide_possible_values = true)]
    pub method: Method,
    /// Stop when the violation is below this; above 200 terms, at an efficiency of 1 - 100 E
    #[arg(long, value_name = "E", default_value = "1e-5")]
    tol: f64,
    /// Stop with the best result so far, as in 90s, 30m or 2h
    #[arg(long, value_name = "T", value_parser = values::duration)]
    time_limit: Option<Duration>,
    /// Seeds the order of blocks and the search
    #[arg(long, value_name = "S", default_value = "0")]
    seed: u64,
}

#[derive(Args)]
#[command(next_help_heading = "Reading files")]
struct Parsing {
    /// The split to read, of a Hugging Face dataset that has several
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    split: Vec<String>,
    /// More spellings of a missing value, as in n.d.,-9999
    #[arg(long, value_name = "CODES", value_delimiter = ',', allow_hyphen_values = true)]
    na: Vec<String>,
    /// Whether text has a header: auto, yes or no
    #[arg(long, value_name = "H", default_value = "auto", hide_possible_values = true)]
    header: Header,
    /// How many of the first columns of text are row names [default: detected]
    #[arg(long, value_name = "K")]
    index_columns: Option<usize>,
    /// The delimiter: one character, or tab [default: detected]
    #[arg(long, value_name = "C", value_parser = values::delimiter)]
    delimiter: Option<u8>,
    /// The decimal mark: auto, point or comma
    #[arg(long, value_name = "D", default_value = "auto", hide_possible_values = true)]
    decimal: Decimal,
    /// The encoding, as in windows-1251 [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The columns of a headerless, little-endian, row-major binary file
    #[arg(long, value_name = "K")]
    raw_columns: Option<usize>,
    /// The type of its values: f32 or f64 [default: f64]
    #[arg(long, value_name = "T", requires = "raw_columns", hide_possible_values = true)]
    raw_type: Option<Float>,
}

#[derive(Args)]
#[command(next_help_heading = "Machine")]
struct Machine {
    /// A cap on peak resident memory [default: 2GB, or the job's limit]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    mem: Option<u64>,
    /// Threads to use [default: what the job may use]
    #[arg(long, value_name = "T")]
    threads: Option<usize>,
    /// The folder for saved state [default: state, in the output folder]
    #[arg(long, value_name = "DIR")]
    work_dir: Option<PathBuf>,
    /// Start again, whatever the work folder holds
    #[arg(long)]
    fresh: bool,
    /// mmap, read, or auto: map local files and read network ones
    #[arg(long, value_name = "HOW", default_value = "auto", hide_possible_values = true)]
    io: Io,
    /// auto, avx512, avx2, neon or scalar
    #[arg(long, value_name = "K", default_value = "auto", hide_possible_values = true)]
    kernel: Kernel,
}

// The flags of every command that reads an input.
#[derive(Args)]
pub struct Common {
    #[command(flatten)]
    filtering: Filtering,
    #[command(flatten)]
    parsing: Parsing,
    #[command(flatten)]
    machine: Machine,
    /// Print the report as JSON instead of the summary
    #[arg(long, help_heading = "Printing")]
    pub json: bool,
    /// Print only warnings and errors
    #[arg(long, help_heading = "Printing")]
    pub quiet: bool,
}

impl Common {
    /// The settings that these flags and `terms` give. Each other group of flags adds its own with `apply`.
    pub(super) fn settings(&self, terms: &Terms) -> Settings {
        let terms = terms.clone();
        Settings {
            formula: terms.formula,
            columns: terms.columns,
            exclude: terms.exclude,
            response: terms.response,
            intercept: !terms.no_intercept,
            categorical: terms.categorical,
            components: terms.components,
            model: terms.model,
            row_weight: terms.row_weight,
            glm: terms.glm,
            coefficients: terms.coefficients,
            missing: terms.missing,
            dependent: terms.dependent,

            r#where: self.filtering.condition.clone(),
            id: self.filtering.id.clone(),
            exclude_rows: self.filtering.exclude_rows.clone(),
            trim: self.filtering.trim,

            split: self.parsing.split.clone(),
            na: self.parsing.na.clone(),
            header: self.parsing.header,
            index_columns: self.parsing.index_columns,
            delimiter: self.parsing.delimiter,
            decimal: self.parsing.decimal,
            encoding: self.parsing.encoding.clone(),
            raw_columns: self.parsing.raw_columns,
            raw_type: self.parsing.raw_type.unwrap_or_default(),

            mem: self.machine.mem,
            threads: self.machine.threads,
            work_dir: self.machine.work_dir.clone(),
            fresh: self.machine.fresh,
            io: self.machine.io,
            kernel: self.machine.kernel,
            ..Settings::default()
        }
    }
}

impl Solving {
    pub(super) fn apply(&self, settings: Settings) -> Settings {
        Settings { method: self.method, tol: self.tol, time_limit: self.time_limit, seed: self.seed, ..settings }
    }
}

impl Searching {
    pub(super) fn apply(&self, settings: Settings) -> Settings {
        Settings { search: self.search, effort: self.effort, ..with_size(self.size, settings) }
    }
}

impl Sampling {
    pub(super) fn apply(&self, settings: Settings) -> Settings {
        let settings = self.limits.apply(with_size(self.size, settings));
        Settings {
            method: Method::Sample,
            include: self.include.clone(),
            update: self.update.clone(),
            labels: self.labels.clone(),
            seed: self.seed,
            time_limit: self.time_limit,
            ..settings
        }
    }
}

fn with_size(size: Option<RowCount>, settings: Settings) -> Settings {
    match size {
        Some(RowCount::Rows(rows)) => Settings { size: Some(rows), ..settings },
        Some(RowCount::Share(share)) => Settings { size_share: Some(share), ..settings },
        None => settings,
    }
}

impl Goal {
    pub(super) fn apply(&self, settings: Settings) -> Settings {
        let settings = self.limits.apply(settings);
        Settings {
            distinct: !self.repeating.repeats,
            criterion: self.criterion,
            target: self.target.clone(),
            ..settings
        }
    }
}

impl Limits {
    pub(super) fn apply(&self, settings: Settings) -> Settings {
        let Self { group, per_group, quota, measured, ridge } = self.clone();
        Settings { group, per_group, quota, measured, ridge, ..settings }
    }
}
