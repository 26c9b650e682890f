//! The settings of a job once they are validated, grouped by the stage that reads them.

mod validation;

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::error::{Error, Result, require};
use super::input::Input;
use super::setting::{
    COEFFICIENTS, EXCLUDE_ROWS, FORMULA, INCLUDE, LABELS, MEASURED, QUOTA, SIZE, Setting, TARGET, UPDATE, WHERE,
};
use super::settings::{
    Criterion, Decimal, Dependent, Float, Glm, Header, Io, Kernel, Method, Missing, Model, Search, Settings,
};
use crate::expression::{Expression, ModelFormula};

/// The largest design. Its row numbers are listed one by one in the report.
pub const MAX_SIZE: usize = 10_000_000;
pub const MAX_THREADS: usize = 1024;

/// Each field of a group is the field of [`Settings`] with the same name.
#[derive(Clone, Debug)]
pub struct Options {
    pub parsing: Parsing,
    pub filter: Filter,
    pub terms: Terms,
    pub design: Design,
    pub solver: Solver,
    pub results: Results,
    pub machine: Machine,
}

/// How files become columns.
#[derive(Clone, Debug)]
pub struct Parsing {
    pub split: Vec<String>,
    pub sheet: Option<String>,
    pub na: Vec<String>,
    pub header: Header,
    pub index_columns: Option<usize>,
    pub delimiter: Option<u8>,
    pub decimal: Decimal,
    pub encoding: Option<String>,
    pub raw_columns: Option<usize>,
    pub raw_type: Float,
    /// Set for a table of settings, such as quotas. Its header is the line with one of these names.
    pub known_names: Vec<String>,
}

/// Which rows count.
#[derive(Clone, Debug)]
pub struct Filter {
    pub condition: Option<Expression>,
    pub exclude: Option<RowList>,
    pub trim: Option<f64>,
}

/// How columns become terms.
#[derive(Clone, Debug)]
pub struct Terms {
    pub formula: Option<ModelFormula>,
    pub columns: Vec<String>,
    pub exclude: Vec<String>,
    pub response: Vec<String>,
    pub id: Option<String>,
    /// False also if it is the formula that removes it.
    pub intercept: bool,
    pub categorical: Vec<String>,
    pub components: Option<usize>,
    pub model: Model,
    pub row_weight: Option<String>,
    pub row_weights: Option<Arc<[f64]>>,
    pub glm: Option<Glm>,
    pub coefficients: Option<Input>,
    pub knots: BTreeMap<String, Vec<f64>>,
    /// These are read with the terms, though they are none.
    pub group: Vec<String>,
    pub cost: Option<String>,
    pub missing: Missing,
    pub dependent: Dependent,
    pub takes_coordinates: bool,
    pub sinh_arcsinh: Option<f64>,
}

impl Terms {
    /// The columns that are named as responses, by the setting or by the formula.
    pub fn all_responses(&self) -> impl Iterator<Item = &String> {
        self.response.iter().chain(self.formula.iter().flat_map(|formula| &formula.responses))
    }
}

/// The design that is asked for.
#[derive(Clone, Debug)]
pub struct Design {
    pub size: Option<usize>,
    /// It is turned into a `size` once the input is open.
    pub size_share: Option<f64>,
    pub distinct: bool,
    pub include: Option<RowList>,
    pub update: Option<RowList>,
    pub per_group: Option<usize>,
    pub quota: Option<Input>,
    pub budget: Option<f64>,
    pub se: Option<f64>,
    pub sigma: Option<f64>,
    pub focus: Vec<String>,
    /// A design with a focus has [`Criterion::A`].
    pub criterion: Criterion,
    pub ridge: f64,
    pub measured: Option<Input>,
    pub target: Option<Input>,
}

impl Design {
    /// Whether G has information that no row of the input gives.
    pub fn has_prior(&self) -> bool {
        self.ridge > 0.0 || self.measured.is_some()
    }

    /// The rows that this round goes on from, and the setting that gives them.
    pub fn earlier_rows(&self) -> Option<(&RowList, Setting)> {
        self.include.as_ref().zip(Some(INCLUDE)).or(self.update.as_ref().zip(Some(UPDATE)))
    }

    pub fn has_quotas(&self) -> bool {
        self.per_group.is_some() || self.quota.is_some()
    }

    /// Whether distinct rows cap the relaxation's weights at 1/N.
    ///
    /// They need not for plain D at the default size N = n. No optimal weight is above 1/n, and a design of full rank
    /// has no repeats. So that is the paper's problem.
    pub fn caps_weights(&self) -> bool {
        let is_plain_d =
            self.criterion == Criterion::D && self.include.is_none() && !self.has_prior() && !self.has_quotas();
        let has_default_size = self.size.is_none() && self.size_share.is_none() && self.budget.or(self.se).is_none();
        self.distinct && !(is_plain_d && has_default_size)
    }

    /// Whether the criterion is made of the moments of all rows of the input.
    pub fn needs_moments(&self) -> bool {
        self.criterion == Criterion::I && self.target.is_none()
    }
}

/// Rows of the input that the user names.
#[derive(Clone, Debug)]
pub enum RowList {
    /// Of row numbers or keys, such as a design.csv.
    Table(Input),
    /// In any order, with repeats. The weights are empty unless the rows are a sample.
    Numbers { rows: Vec<u64>, weights: Vec<f64> },
}

impl RowList {
    pub fn of_numbers(rows: Vec<u64>) -> Self {
        Self::Numbers { rows, weights: Vec::new() }
    }
}

impl fmt::Display for RowList {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Table(table) => write!(out, "{}", table.name),
            Self::Numbers { .. } => write!(out, "the list of rows"),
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
    pub labels: Option<Input>,
    pub fetch_rows: bool,
    pub is_interactive: bool,
}

impl Results {
    pub fn has_page(&self) -> bool {
        self.output.is_some() || self.is_interactive
    }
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
    #[cfg_attr(not(feature = "lake"), allow(dead_code))]
    pub storage_options: BTreeMap<String, String>,
    pub owns_process: bool,
}

impl Options {
    /// Refuses values out of range and combinations that cannot be served.
    pub fn new(settings: &Settings) -> Result<Self> {
        let is_in_both = |setting: Setting, numbers: &[u64]| settings.table(setting).is_some() && !numbers.is_empty();
        let not_both = "give the rows as a file or as numbers, not as both";
        require(!is_in_both(INCLUDE, &settings.include_rows), INCLUDE, not_both)?;
        require(!is_in_both(EXCLUDE_ROWS, &settings.exclude_row_numbers), EXCLUDE_ROWS, not_both)?;
        let weights = &settings.include_weights;
        let weights_fit =
            weights.len() == settings.include_rows.len() && weights.iter().all(|w| *w > 0.0 && w.is_finite());
        require(weights.is_empty() || weights_fit, INCLUDE, "needs one weight above 0 for each row, or none")?;
        require(settings.size.is_none() || settings.size_share.is_none(), SIZE, "is both a number and a share")?;

        let parse = |text: &str| Expression::parse(text).map_err(|fault| Error::setting(WHERE, fault.describe(text)));
        let condition = settings.r#where.as_deref().map(parse).transpose()?;
        let parse =
            |text: &str| ModelFormula::parse(text).map_err(|fault| Error::setting(FORMULA, fault.describe(text)));
        let formula = settings.formula.as_deref().map(parse).transpose()?;
        let options = Self::grouped(settings, condition, formula);
        options.validate()?;
        Ok(options)
    }

    fn grouped(settings: &Settings, condition: Option<Expression>, formula: Option<ModelFormula>) -> Self {
        let table = |setting: Setting| settings.table(setting);
        let row_list = |setting: Setting, rows: Vec<u64>, weights: Vec<f64>| {
            if rows.is_empty() { table(setting).map(RowList::Table) } else { Some(RowList::Numbers { rows, weights }) }
        };
        let settings = settings.clone();
        let method = settings.method;
        let is_focused = !settings.focus.is_empty() && settings.criterion == Criterion::D && method != Method::Sample;
        Self {
            parsing: Parsing {
                split: settings.split,
                sheet: settings.sheet,
                na: settings.na.iter().map(|code| code.trim().to_owned()).collect(),
                header: settings.header,
                index_columns: settings.index_columns,
                delimiter: settings.delimiter,
                decimal: settings.decimal,
                encoding: settings.encoding,
                raw_columns: settings.raw_columns,
                raw_type: settings.raw_type,
                known_names: Vec::new(),
            },
            filter: Filter {
                condition,
                exclude: row_list(EXCLUDE_ROWS, settings.exclude_row_numbers, Vec::new()),
                trim: settings.trim,
            },
            terms: Terms {
                intercept: settings.intercept && formula.as_ref().is_none_or(|formula| formula.has_intercept),
                formula,
                group: settings.group.iter().flat_map(|names| names.split(',')).map(str::to_owned).collect(),
                cost: settings.cost,
                glm: settings.glm,
                coefficients: table(COEFFICIENTS),
                knots: settings.knots,
                response: settings.response,
                id: settings.id,
                columns: settings.columns,
                exclude: settings.exclude,
                categorical: settings.categorical,
                components: settings.components,
                model: settings.model,
                row_weight: settings.row_weight,
                row_weights: settings.row_weights,
                missing: settings.missing,
                dependent: settings.dependent,
                takes_coordinates: settings.takes_coordinates,
                sinh_arcsinh: settings.sinh_arcsinh,
            },
            design: Design {
                size: settings.size,
                size_share: settings.size_share,
                distinct: (settings.distinct && method.knows_distinct_rows()) || method == Method::Sample,
                include: row_list(INCLUDE, settings.include_rows, settings.include_weights),
                update: table(UPDATE).map(RowList::Table),
                per_group: settings.per_group,
                quota: table(QUOTA),
                budget: settings.budget,
                se: settings.se,
                sigma: settings.sigma,
                focus: settings.focus,
                criterion: if is_focused { Criterion::A } else { settings.criterion },
                ridge: settings.ridge,
                measured: table(MEASURED),
                target: table(TARGET),
            },
            solver: Solver {
                method,
                search: settings.search,
                effort: settings.effort,
                prove: settings.prove,
                tol: settings.tol,
                time_limit: settings.time_limit,
                seed: settings.seed,
            },
            results: Results {
                output: settings.output,
                labels: table(LABELS),
                fetch_rows: settings.fetch_rows,
                is_interactive: settings.is_interactive,
            },
            machine: Machine {
                work_dir: settings.work_dir,
                fresh: settings.fresh,
                mem: settings.mem,
                threads: settings.threads,
                // A mapped file that is cut short kills the process, which a library must not do to its host.
                io: if settings.io == Io::Auto && !settings.owns_process { Io::Read } else { settings.io },
                kernel: settings.kernel,
                storage_options: settings.storage_options,
                owns_process: settings.owns_process,
            },
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::grouped(&Settings::default(), None, None)
    }
}
