//! The settings of a job once they are validated, grouped by the stage that reads them.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::error::{Error, Result, require};
use super::setting::{
    CATEGORICAL, COEFFICIENTS, COLUMNS, COMPONENTS, CRITERION, DELIMITER, DISTINCT, EFFORT, ENCODING, EXCLUDE,
    EXCLUDE_ROWS, FORMULA, GLM, GROUP, INCLUDE, INTERCEPT, MEASURED, METHOD, MODEL, PER_GROUP, PROVE, QUOTA,
    RAW_COLUMNS, RESPONSE, RIDGE, ROW_WEIGHT, SEARCH, SINH_ARCSINH, SIZE, Setting, TARGET, THREADS, TOL, TRIM, WHERE,
};
use super::settings::{
    Criterion, Decimal, Dependent, Float, Glm, Header, Io, Kernel, Method, Missing, Model, Search, Settings,
};
use crate::expression::{Expression, ModelFormula};

/// The largest design. Its row numbers are listed one by one in the report.
pub const MAX_SIZE: usize = 10_000_000;
pub const MAX_THREADS: usize = 1024;
const MAX_RAW_COLUMNS: usize = 1_000_000;
/// With more, the rows that stay would be the exception.
const MAX_TRIM: f64 = 0.5;
const MAX_EFFORT: f64 = 1e6;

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
    pub na: Vec<String>,
    pub header: Header,
    pub index_columns: Option<usize>,
    pub delimiter: Option<u8>,
    pub decimal: Decimal,
    pub encoding: Option<String>,
    pub raw_columns: Option<usize>,
    pub raw_type: Float,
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
    /// Also if it is the formula that has one.
    pub intercept: bool,
    pub categorical: Vec<String>,
    pub components: Option<usize>,
    pub model: Model,
    pub row_weight: Option<String>,
    pub glm: Option<Glm>,
    pub coefficients: Option<PathBuf>,
    /// It is read with the terms, though it is none.
    pub group: Option<String>,
    pub missing: Missing,
    pub dependent: Dependent,
    pub sinh_arcsinh: Option<f64>,
}

/// The design that is asked for.
#[derive(Clone, Debug)]
pub struct Design {
    pub size: Option<usize>,
    /// It is turned into a `size` once the input is open.
    pub size_share: Option<f64>,
    pub distinct: bool,
    pub include: Option<RowList>,
    pub per_group: Option<usize>,
    pub quota: Option<PathBuf>,
    pub criterion: Criterion,
    pub ridge: f64,
    pub measured: Vec<PathBuf>,
    pub target: Vec<PathBuf>,
}

impl Design {
    /// Whether G has information that no row of the input gives.
    pub fn has_prior(&self) -> bool {
        self.ridge > 0.0 || !self.measured.is_empty()
    }

    pub fn has_quotas(&self) -> bool {
        self.per_group.is_some() || self.quota.is_some()
    }

    /// Whether the criterion is made of the moments of all rows of the input.
    pub fn needs_moments(&self) -> bool {
        self.criterion == Criterion::I && self.target.is_empty()
    }

    fn validate(&self) -> Result<()> {
        require_count(self.size, MAX_SIZE, SIZE)?;
        let is_share = |share: f64| share > 0.0 && share <= 1.0;
        require(self.size_share.is_none_or(is_share), SIZE, "must be above 0% and at most 100%")?;
        require(self.ridge >= 0.0 && self.ridge.is_finite(), RIDGE, "must be a number from 0 up")?;
        require_count(self.per_group, MAX_SIZE, PER_GROUP)?;
        require(
            self.per_group.is_none() || self.quota.is_none(),
            QUOTA,
            format!("cannot be combined with {PER_GROUP}"),
        )?;
        let for_predictions = format!("needs {}", CRITERION.set_to(Criterion::I));
        require(self.target.is_empty() || self.criterion == Criterion::I, TARGET, for_predictions)
    }
}

/// Rows of the input that the user names.
#[derive(Clone, Debug)]
pub enum RowList {
    /// A file of row numbers, or a design.csv.
    File(PathBuf),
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
            Self::File(path) => write!(out, "{}", path.display()),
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
    pub owns_process: bool,
}

impl Options {
    /// Refuses values out of range and combinations that cannot be served.
    pub fn new(settings: &Settings) -> Result<Self> {
        let is_in_both = |file: &Option<PathBuf>, numbers: &[u64]| file.is_some() && !numbers.is_empty();
        let not_both = "give the rows as a file or as numbers, not as both";
        require(!is_in_both(&settings.include, &settings.include_rows), INCLUDE, not_both)?;
        require(!is_in_both(&settings.exclude_rows, &settings.exclude_row_numbers), EXCLUDE_ROWS, not_both)?;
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
        let options = Self::grouped(settings.clone(), condition, formula);
        options.validate()?;
        Ok(options)
    }

    /// A command that derives other options from those it was given calls this on them.
    pub fn validate(&self) -> Result<()> {
        self.parsing.validate()?;
        self.terms.validate()?;
        self.solver.validate(&self.design)?;
        self.design.validate()?;
        let has_group = self.terms.group.is_some();
        require(!has_group || self.design.has_quotas(), GROUP, format!("needs {PER_GROUP} or {QUOTA}"))?;
        let asked = if self.design.quota.is_some() { QUOTA } else { PER_GROUP };
        require(has_group || !self.design.has_quotas(), asked, format!("needs {GROUP}"))?;
        let can_trim = |share: f64| (0.0..=MAX_TRIM).contains(&share);
        require(
            self.filter.trim.is_none_or(can_trim),
            TRIM,
            format!("must be a share from 0 to {MAX_TRIM}, as in 0.01"),
        )?;
        require_count(self.machine.threads, MAX_THREADS, THREADS)
    }

    fn grouped(settings: Settings, condition: Option<Expression>, formula: Option<ModelFormula>) -> Self {
        // There is no `..` here, so a new setting does not compile until it has a group.
        let Settings {
            size,
            distinct,
            include,
            include_rows,
            include_weights,
            size_share,
            r#where: _,
            exclude_rows,
            exclude_row_numbers,
            trim,
            response,
            criterion,
            group,
            per_group,
            quota,
            ridge,
            measured,
            target,
            formula: _,
            glm,
            coefficients,
            components,
            columns,
            exclude,
            intercept,
            categorical,
            model,
            row_weight,
            missing,
            dependent,
            na,
            header,
            index_columns,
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
            is_interactive,
            sinh_arcsinh,
        } = settings;
        let row_list = |file: Option<PathBuf>, rows: Vec<u64>, weights: Vec<f64>| {
            if rows.is_empty() { file.map(RowList::File) } else { Some(RowList::Numbers { rows, weights }) }
        };
        let include = row_list(include, include_rows, include_weights);
        let na = na.iter().map(|code| code.trim().to_owned()).collect();
        let intercept = intercept || formula.as_ref().is_some_and(|formula| formula.has_intercept);
        let distinct = distinct || method == Method::Sample;
        Self {
            parsing: Parsing { na, header, index_columns, delimiter, decimal, encoding, raw_columns, raw_type },
            filter: Filter { condition, exclude: row_list(exclude_rows, exclude_row_numbers, Vec::new()), trim },
            terms: Terms {
                formula,
                group,
                glm,
                coefficients,
                response,
                columns,
                exclude,
                intercept,
                categorical,
                components,
                model,
                row_weight,
                missing,
                dependent,
                sinh_arcsinh,
            },
            design: Design {
                size,
                size_share,
                distinct,
                include,
                per_group,
                quota,
                criterion,
                ridge,
                measured,
                target,
            },
            solver: Solver { method, search, effort, prove, tol, time_limit, seed },
            results: Results { output, fetch_rows, is_interactive },
            machine: Machine { work_dir, fresh, mem, threads, io, kernel, owns_process },
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::grouped(Settings::default(), None, None)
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
    pub fn validate(&self) -> Result<()> {
        require(self.components != Some(0), COMPONENTS, "must be at least 1")?;
        require(self.glm.is_none() || self.coefficients.is_some(), GLM, format!("needs {COEFFICIENTS}"))?;
        require(self.coefficients.is_none() || self.glm.is_some(), COEFFICIENTS, format!("needs {GLM}"))?;
        if let Some(formula) = &self.formula {
            let decided = format!("cannot be combined with {FORMULA}, which decides the terms");
            require(self.model == Model::Linear, MODEL, &decided)?;
            require(self.components.is_none(), COMPONENTS, &decided)?;
            require(self.sinh_arcsinh.is_none(), SINH_ARCSINH, &decided)?;
            require(
                self.intercept == formula.has_intercept,
                FORMULA,
                format!("has no intercept, though {INTERCEPT} asks for one"),
            )?;
            require(
                self.columns.is_empty() || formula.has_dot,
                COLUMNS,
                format!("only says what the . of {FORMULA} stands for"),
            )?;
        }
        if let Some(parameter) = self.sinh_arcsinh {
            require(parameter > 0.0 && parameter.is_finite(), SINH_ARCSINH, "must be above 0")?;
        }
        for (setting, names) in [(EXCLUDE, &self.exclude), (RESPONSE, &self.response)] {
            for name in names {
                let is_used =
                    self.columns.iter().chain(&self.categorical).chain(&self.row_weight).any(|used| used == name);
                require(
                    !is_used,
                    setting,
                    format!("{name:?} is also named in {COLUMNS}, {CATEGORICAL} or {ROW_WEIGHT}"),
                )?;
            }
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
            refuse_if(design.ridge > 0.0, RIDGE)?;
            refuse_if(design.has_quotas(), GROUP)?;
            refuse_if(!design.measured.is_empty(), MEASURED)?;
            refuse_if(design.distinct && !self.method.is_heuristic(), DISTINCT)?;
        }
        if self.method == Method::Sample {
            let has_size = design.size.is_some() || design.size_share.is_some() || design.has_quotas();
            require(has_size, SIZE, "is needed for a sample")?;
            refuse_if(design.criterion != Criterion::D, CRITERION)?;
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
