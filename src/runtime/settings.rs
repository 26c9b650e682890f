//! What the caller asks for. [`Options`](super::options::Options) is the same once it is validated.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

pub use super::choices::{
    Choice, Criterion, Decimal, Dependent, Float, Glm, Header, Io, Kernel, Method, Missing, Model, Search,
};
use super::input::Input;
use super::setting::{COEFFICIENTS, EXCLUDE_ROWS, INCLUDE, LABELS, MEASURED, QUOTA, Setting, TARGET, UPDATE};

/// Everything that steers a job. Each field is the flag and the keyword of the same name, but for the few that
/// pass rows in memory, and for [`size_share`](Self::size_share).
///
/// Start from [`Settings::default`] and set the fields that you need.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Settings {
    /// Rows in the design, repeats counted. `None` is one for each term.
    pub size: Option<usize>,
    /// The size as a share of the rows that count, in place of a number. It is 0.01 for `--size 1%`.
    #[serde(skip)]
    pub size_share: Option<f64>,
    /// Use no row twice. `false` is `--repeats`, which the methods that know only repeats always use.
    pub distinct: bool,
    /// A file of rows that the design must hold.
    #[serde(skip)]
    pub include: Option<PathBuf>,
    /// Rows that the design must hold, in any order and with repeats, in place of a file.
    #[serde(skip)]
    pub include_rows: Vec<u64>,
    /// If `include_rows` are an earlier sample of the same rows, their weights in it.
    #[serde(skip)]
    pub include_weights: Vec<f64>,
    /// The design.csv of an earlier sample, to be brought up to date. `size` may then be `None`, which keeps its size.
    #[serde(skip)]
    pub update: Option<PathBuf>,
    /// A column that tells the rows apart. Files of rows and of labels are matched by it.
    pub id: Option<String>,
    /// Tables of responses, which are joined to the picked rows.
    #[serde(skip)]
    pub labels: Vec<PathBuf>,
    /// The column whose levels are the groups of `per_group` or `quota`. With several, as in `site,outcome`, the groups
    /// are the combinations of their levels.
    pub group: Option<String>,
    /// Exactly so many rows from each group.
    pub per_group: Option<usize>,
    /// A CSV file of `level,min,max`.
    #[serde(skip)]
    pub quota: Option<PathBuf>,
    /// The column that says what each row costs.
    pub cost: Option<String>,
    /// The most that the picked rows may cost in all. `size` is then only the most rows, and may be `None`.
    pub budget: Option<f64>,
    /// The terms whose coefficients matter. A factor's name stands for its terms.
    pub focus: Vec<String>,
    /// In place of `size`, the highest standard error that a coefficient, or one of the focus, may have.
    pub se: Option<f64>,
    /// The standard deviation of the noise, for `se`.
    pub sigma: Option<f64>,
    /// What the design optimises.
    pub criterion: Criterion,
    /// What is added to the diagonal of the information matrix, but for the intercept. Above 0, no term is dropped
    /// and the design may have fewer rows than terms.
    pub ridge: f64,
    /// The files of a table of rows that were measured already. They add to the information, and do not count in the size.
    #[serde(skip)]
    pub measured: Vec<PathBuf>,
    /// With [`Criterion::I`], the files of the table whose predictions matter, in place of the input's.
    #[serde(skip)]
    pub target: Vec<PathBuf>,

    /// A condition, such as `price > 0 and cut in ('Good', 'Ideal')`. Only rows for which it holds count.
    pub r#where: Option<String>,
    /// A file of rows that do not count.
    #[serde(skip)]
    pub exclude_rows: Option<PathBuf>,
    /// Rows that do not count, in place of a file.
    #[serde(skip)]
    pub exclude_row_numbers: Vec<u64>,
    /// The share of the rows that does not count for lying farthest out in the number columns.
    pub trim: Option<f64>,

    /// The terms in R's notation, such as `y ~ log(x) + site * dose`.
    pub formula: Option<String>,
    /// The columns to use. Empty is every column of numbers, booleans or a few labels, but for identifiers.
    pub columns: Vec<String>,
    /// Columns to leave out.
    pub exclude: Vec<String>,
    /// Columns that are never terms, may be empty, and may change between rounds of labelling.
    pub response: Vec<String>,
    /// Have a constant term, unless the formula removes it. `false` is `--no-intercept`.
    pub intercept: bool,
    /// Columns to treat as factors.
    pub categorical: Vec<String>,
    /// So many principal components of the number columns take their place.
    pub components: Option<usize>,
    /// Which terms are made from the columns.
    pub model: Model,
    /// A column by whose square root each row is scaled.
    pub row_weight: Option<String>,
    /// A weight for each row of the input, in place of a column.
    #[serde(skip)]
    pub row_weights: Option<Arc<[f64]>>,
    /// Weights each row by this model's variance at the `coefficients`. For [`fit`](crate::fit) it is the model to fit.
    pub glm: Option<Glm>,
    /// A CSV file of `term,coefficient`.
    #[serde(skip)]
    pub coefficients: Option<PathBuf>,
    /// The `knots` of an earlier round's report, for the calls of `formula` that would take theirs from the rows.
    #[serde(skip)]
    pub knots: BTreeMap<String, Vec<f64>>,
    /// What to do with rows that lack a value.
    pub missing: Missing,
    /// What to do with terms that earlier ones determine.
    pub dependent: Dependent,

    /// For [`fit`](crate::fit), a column with a cheap prediction of the response.
    pub proxy: Option<String>,
    /// Such a prediction for each row of the input, in place of a column.
    #[serde(skip)]
    pub proxy_values: Option<Arc<[f64]>>,
    /// The chance with which an interval of [`fit`](crate::fit) is to hold.
    pub level: f64,

    /// The splits to read, of a Hugging Face dataset that has several.
    pub split: Vec<String>,
    /// The sheet to read, of a workbook in which several have a table.
    pub sheet: Option<String>,
    /// More spellings of a missing value, such as `-9999` or `n.d.`, in any format.
    pub na: Vec<String>,
    /// Whether text files have a header.
    pub header: Header,
    /// How many of the first columns of text files only label the rows. `None` detects it.
    pub index_columns: Option<usize>,
    /// The delimiter of text files. `None` detects it.
    #[serde(skip)]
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
    /// The violation below which the relaxation counts as solved. Above 200 terms, it is solved to an efficiency
    /// of 1 less 100 times this.
    pub tol: f64,
    /// When to stop and return the best result so far.
    #[serde(skip)]
    pub time_limit: Option<Duration>,
    /// Seeds the search or the draw.
    pub seed: u64,

    /// The folder for the result files. `None` writes none.
    #[serde(skip)]
    pub output: Option<PathBuf>,
    /// Also return the picked rows with all their columns, from [`Outcome::picked_rows`](crate::Outcome::picked_rows).
    #[serde(skip)]
    pub fetch_rows: bool,
    /// The folder for saved state. `None` is `state` in the output, or else a temporary folder.
    #[serde(skip)]
    pub work_dir: Option<PathBuf>,
    /// Start again, whatever the work folder holds.
    pub fresh: bool,
    /// A cap in bytes on the memory that the job adds to the process.
    pub mem: Option<u64>,
    /// Threads to use. `None` is what affinity and the cgroup quota allow.
    pub threads: Option<usize>,
    /// How input files are read. A library call maps them only under [`Io::Mmap`].
    pub io: Io,
    /// The instruction set that prices rows.
    pub kernel: Kernel,
    /// Settings of object stores, such as `endpoint` and `access_key_id`. They override the environment's, and are never recorded.
    #[serde(skip)]
    pub storage_options: BTreeMap<String, String>,

    /// The tables that a front end has given, which may be in memory. The paths of the fields above come first.
    #[serde(skip)]
    pub(crate) tables: BTreeMap<Setting, Input>,
    /// Whether `mem` also covers what the process held before the job, as on the command line.
    pub(crate) owns_process: bool,
    /// Whether the outcome is to be looked at. It then has the page, and the picked rows if those fit in `mem`.
    pub(crate) is_interactive: bool,
    /// Whether the columns that are not named are coordinates, as for an ellipsoid: all numbers, and no factors.
    pub(crate) takes_coordinates: bool,
    /// The parameter p of the transform sinh(asinh(x)/p), which `compare` applies to columns.
    pub(crate) sinh_arcsinh: Option<f64>,
}

impl Settings {
    /// The table that `setting` names, if any.
    pub(crate) fn table(&self, setting: Setting) -> Option<Input> {
        let paths = match setting {
            COEFFICIENTS => self.coefficients.as_slice(),
            EXCLUDE_ROWS => self.exclude_rows.as_slice(),
            INCLUDE => self.include.as_slice(),
            LABELS => &self.labels,
            MEASURED => &self.measured,
            QUOTA => self.quota.as_slice(),
            TARGET => &self.target,
            UPDATE => self.update.as_slice(),
            _ => &[],
        };
        if paths.is_empty() { self.tables.get(&setting).cloned() } else { Some(Input::files(paths)) }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            size: None,
            size_share: None,
            distinct: true,
            include: None,
            include_rows: Vec::new(),
            include_weights: Vec::new(),
            update: None,
            id: None,
            labels: Vec::new(),
            group: None,
            per_group: None,
            quota: None,
            cost: None,
            budget: None,
            focus: Vec::new(),
            se: None,
            sigma: None,
            criterion: Criterion::D,
            ridge: 0.0,
            measured: Vec::new(),
            target: Vec::new(),
            r#where: None,
            exclude_rows: None,
            exclude_row_numbers: Vec::new(),
            trim: None,
            formula: None,
            columns: Vec::new(),
            exclude: Vec::new(),
            response: Vec::new(),
            intercept: true,
            categorical: Vec::new(),
            components: None,
            model: Model::Linear,
            row_weight: None,
            row_weights: None,
            glm: None,
            coefficients: None,
            knots: BTreeMap::new(),
            missing: Missing::Skip,
            dependent: Dependent::Drop,
            proxy: None,
            proxy_values: None,
            level: 0.95,
            split: Vec::new(),
            sheet: None,
            na: Vec::new(),
            header: Header::Auto,
            index_columns: None,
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
            fetch_rows: false,
            work_dir: None,
            fresh: false,
            mem: None,
            threads: None,
            io: Io::Auto,
            kernel: Kernel::Auto,
            storage_options: BTreeMap::new(),
            tables: BTreeMap::new(),
            owns_process: false,
            is_interactive: false,
            takes_coordinates: false,
            sinh_arcsinh: None,
        }
    }
}
