//! The one description of a job. Each front end fills it in, keyword by keyword, and all checks are made here or below.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::Value;

use super::keywords::{Command, Keyword, METHODS, Takes};
use super::values::{self, NOT_RECORDED, RowCount};
use crate::expression::ModelFormula;
use crate::runtime::error::{Error, Result, require};
use crate::runtime::input::Input;
use crate::runtime::monitor::FileReport;
use crate::runtime::options::RowList;
use crate::runtime::setting::{
    BUDGET, CRITERION, DESIGN, DISTINCT, EXCLUDE_ROWS, FOCUS, FORMULA, GLM, GROUP, INCLUDE, INPUT, INTERCEPT, JOB,
    MEASURED, METHOD, OUTPUT, PROXY, RAW_COLUMNS, RAW_TYPE, RIDGE, ROW_WEIGHT, RUN, SE, Setting, WORK_DIR,
};
use crate::runtime::settings::{Choice, Criterion, Method, Search, Settings};
use crate::runtime::words::closest;

/// A whole job: a command, its input and its settings. [`Job::read`] gives that of an earlier run.
#[derive(Clone, Debug)]
pub struct Job {
    pub(crate) command: Command,
    /// The table whose rows are the candidates.
    pub input: Input,
    /// Everything else that steers it.
    pub settings: Settings,
    /// The rows that `evaluate` judges.
    pub(crate) design: Option<RowList>,
    /// The folder of the run that `score` or `fit` goes on from.
    pub(crate) run: Option<PathBuf>,
    /// The methods that `compare` runs. Empty is all.
    pub(crate) methods: Vec<Method>,
    /// The settings that the user gave. Where two settings conflict, a default gives way, and one of these is refused.
    pub(super) insisted: BTreeSet<Setting>,
    /// The tables that were in memory when the job was recorded, and have not been given again.
    pub(super) lacking: BTreeSet<Setting>,
    /// The files as they were when the job was recorded.
    pub(super) earlier_files: BTreeMap<String, FileReport>,
}

impl Job {
    /// `command` with its defaults, and as yet no input.
    pub(crate) fn new(command: Command) -> Self {
        let settings = Settings { distinct: command != Command::Compare, ..Settings::default() };
        Self::of(command, &Input::files::<PathBuf>([]), &settings)
    }

    pub(crate) fn of(command: Command, input: &Input, settings: &Settings) -> Self {
        let is_sample = command == Command::Select && settings.method == Method::Sample;
        Self {
            command: if is_sample { Command::Sample } else { command },
            input: input.clone(),
            settings: settings.clone(),
            design: None,
            run: None,
            methods: Vec::new(),
            insisted: BTreeSet::new(),
            lacking: BTreeSet::new(),
            earlier_files: BTreeMap::new(),
        }
    }

    /// Gives the keyword `name` a `value`, which may be a text as users type it. Null leaves it as it is.
    pub(crate) fn set(&mut self, name: &str, value: &Value) -> Result<()> {
        let Keyword { setting, takes, .. } = self.keyword(name)?;
        let refusal = |advice: String| Error::setting(setting, format!("cannot be {}: {advice}", values::shown(value)));
        if value.is_null() {
            return Ok(());
        }
        self.insisted.insert(setting);
        self.lacking.remove(&setting);
        if value.get(NOT_RECORDED).is_some() {
            self.lacking.insert(setting);
            return Ok(());
        }
        if !takes.is_path() {
            return self.set_value(name, value).map_err(refusal);
        }
        match values::table_or_rows(value, setting).map_err(refusal)? {
            RowList::Table(table) => self.set_table(name, table),
            RowList::Numbers { rows, weights } if takes == Takes::Rows => self.set_rows(setting, rows, weights),
            RowList::Numbers { .. } => Err(refusal("give a path".to_owned())),
        }
    }

    /// Gives the keyword `name` its paths, or a table that is in memory.
    pub(crate) fn set_table(&mut self, name: &str, table: Input) -> Result<()> {
        let Keyword { setting, takes, .. } = self.keyword(name)?;
        let paths = table.paths();
        require(takes == Takes::Tables || paths.len() <= 1, setting, "takes one path")?;
        let is_table_for_folder = matches!(takes, Takes::Folder(_)) && paths.is_empty();
        require(takes.is_path() && !is_table_for_folder, setting, "takes no table")?;
        require(paths.iter().all(|path| !path.as_os_str().is_empty()), setting, "is an empty path")?;
        self.lacking.remove(&setting);
        match setting {
            INPUT => {
                self.earlier_files.clear();
                self.input = table;
            }
            OUTPUT => self.settings.output = paths.first().cloned(),
            WORK_DIR => self.settings.work_dir = paths.first().cloned(),
            RUN => self.run = paths.first().cloned(),
            DESIGN => self.design = Some(RowList::Table(table)),
            _ => {
                if [INCLUDE, EXCLUDE_ROWS].contains(&setting) {
                    self.set_rows(setting, Vec::new(), Vec::new())?;
                }
                self.settings.tables.insert(setting, table);
            }
        }
        Ok(())
    }

    /// Gives the keyword `name`, which takes a column, a number for each row in its place.
    #[cfg_attr(not(any(feature = "python", feature = "r")), allow(dead_code))]
    pub(crate) fn set_numbers(&mut self, name: &str, numbers: Arc<[f64]>) -> Result<()> {
        let setting = self.keyword(name)?.setting;
        let settings = &mut self.settings;
        match setting {
            ROW_WEIGHT => (settings.row_weight, settings.row_weights) = (None, Some(numbers)),
            PROXY => (settings.proxy, settings.proxy_values) = (None, Some(numbers)),
            _ => return Err(Error::setting(setting, "takes the name of a column")),
        }
        self.lacking.remove(&setting);
        Ok(())
    }

    fn set_rows(&mut self, setting: Setting, rows: Vec<u64>, weights: Vec<f64>) -> Result<()> {
        let settings = &mut self.settings;
        settings.tables.remove(&setting);
        match setting {
            INCLUDE => (settings.include_rows, settings.include_weights) = (rows, weights),
            EXCLUDE_ROWS => settings.exclude_row_numbers = rows,
            DESIGN => self.design = Some(RowList::of_numbers(rows)),
            _ => return Err(Error::setting(setting, "needs a whole earlier sample, and not only its rows")),
        }
        Ok(())
    }

    /// The error is advice on what to give.
    fn set_value(&mut self, name: &str, value: &Value) -> Result<(), String> {
        let settings = &mut self.settings;
        let text = || values::text(value);
        match name {
            "size" => match values::row_count(&text()?)? {
                RowCount::Rows(rows) => (settings.size, settings.size_share) = (Some(rows), None),
                RowCount::Share(share) => (settings.size, settings.size_share) = (None, Some(share)),
            },
            "search" => settings.search = values::choice(value)?,
            "effort" => settings.effort = values::number(value)?,
            "distinct" => settings.distinct = values::switch(value)?,
            "criterion" => settings.criterion = values::choice(value)?,
            "prove" => settings.prove = values::switch(value)?,
            "methods" => {
                self.methods = values::texts(value)?.iter().map(|name| method(name)).collect::<Result<_, _>>()?
            }
            "focus" => settings.focus = values::texts(value)?,
            "se" => settings.se = Some(values::number(value)?),
            "sigma" => settings.sigma = Some(values::number(value)?),
            "cost" => settings.cost = Some(text()?),
            "budget" => settings.budget = Some(values::amount(&text()?)?),
            "group" => settings.group = Some(values::texts(value)?.join(",")),
            "per_group" => settings.per_group = Some(values::whole(value)?),
            "ridge" => settings.ridge = values::number(value)?,
            "formula" => settings.formula = Some(text()?),
            "columns" => settings.columns = values::texts(value)?,
            "response" => settings.response = values::texts(value)?,
            "exclude" => settings.exclude = values::texts(value)?,
            "intercept" => settings.intercept = values::switch(value)?,
            "categorical" => settings.categorical = values::texts(value)?,
            "components" => settings.components = Some(values::whole(value)?),
            "model" => settings.model = values::choice(value)?,
            "row_weight" => settings.row_weight = Some(text()?),
            "glm" => settings.glm = Some(values::choice(value)?),
            "proxy" => settings.proxy = Some(text()?),
            "level" => settings.level = values::share(&text()?)?,
            "missing" => settings.missing = values::choice(value)?,
            "dependent" => settings.dependent = values::choice(value)?,
            "sinh_arcsinh" => settings.sinh_arcsinh = Some(values::number(value)?),
            "method" => settings.method = method(&text()?)?,
            "tol" => settings.tol = values::number(value)?,
            "time_limit" => settings.time_limit = Some(values::duration(&text()?)?),
            "seed" => settings.seed = values::whole(value)?,
            "where" => settings.r#where = Some(text()?),
            "id" => settings.id = Some(text()?),
            "trim" => settings.trim = Some(values::share(&text()?)?),
            "split" => settings.split = values::texts(value)?,
            "sheet" => settings.sheet = Some(text()?),
            "na" => settings.na = values::texts(value)?,
            "header" => settings.header = values::choice(value)?,
            "index_columns" => settings.index_columns = Some(values::whole(value)?),
            "delimiter" => settings.delimiter = Some(values::delimiter(&text()?)?),
            "decimal" => settings.decimal = values::choice(value)?,
            "encoding" => settings.encoding = Some(text()?),
            "raw_columns" => settings.raw_columns = Some(values::whole(value)?),
            "raw_type" => settings.raw_type = values::choice(value)?,
            "mem" => settings.mem = Some(values::size(&text()?)?),
            "threads" => settings.threads = Some(values::whole(value)?),
            "fresh" => settings.fresh = values::switch(value)?,
            "io" => settings.io = values::choice(value)?,
            "kernel" => settings.kernel = values::choice(value)?,
            _ => return Err("it is listed, and has no field".to_owned()),
        }
        Ok(())
    }

    fn keyword(&self, name: &str) -> Result<Keyword> {
        self.command.keyword(name).ok_or_else(|| {
            let names: Vec<&str> = self.command.keywords().map(|keyword| keyword.setting.0).collect();
            let hint = closest(name, &names).map_or(String::new(), |meant| format!("; is it {meant:?}?"));
            Error::setting(JOB, format!("has {name:?}, which is no setting of {}{hint}", self.command.name()))
        })
    }

    /// The settings under which the command runs, unless some of them contradict it or one another.
    pub(super) fn settings_to_run(&self) -> Result<Settings> {
        let given = self.settings.clone();
        if let Some(&setting) = self.lacking.first() {
            return Err(Error::setting(setting, "was in memory when the job was recorded, so it must be given again"));
        }
        let insists_on = |setting: Setting, is_on: bool| is_on && self.insisted.contains(&setting);
        let method = METHOD.set_to(given.method);
        let needs_repeats = !given.method.knows_distinct_rows();
        require(
            !insists_on(DISTINCT, given.distinct && needs_repeats),
            DISTINCT,
            format!("cannot be combined with {method}"),
        )?;
        require(!insists_on(RAW_TYPE, given.raw_columns.is_none()), RAW_TYPE, format!("needs {RAW_COLUMNS}"))?;
        let has_two_criteria = !given.focus.is_empty() && given.criterion == Criterion::D;
        require(
            !insists_on(CRITERION, has_two_criteria),
            FOCUS,
            format!("is a criterion of its own, so it takes no {CRITERION}"),
        )?;
        let wants_intercept = insists_on(INTERCEPT, given.intercept);
        let formula = given.formula.as_deref().and_then(|text| ModelFormula::parse(text).ok());
        let agrees = !wants_intercept || self.command == Command::Score || formula.is_none_or(|own| own.has_intercept);
        require(agrees, FORMULA, format!("has no intercept, though {INTERCEPT} asks for one"))?;
        match self.command {
            Command::Select | Command::Compare | Command::Fit => Ok(given),
            Command::Sample => Ok(Settings { method: Method::Sample, ..given }),
            // These commands must leave the results of another job alone.
            Command::Evaluate | Command::Score => Ok(Settings { output: None, ..given }),
            Command::Ellipsoid => {
                require(!wants_intercept, INTERCEPT, "has no meaning for `ellipsoid`, whose centre is free")?;
                for_ellipsoid(given)
            }
        }
    }
}

fn method(name: &str) -> Result<Method, String> {
    match Method::named(name) {
        Some(Method::Sample) => Err("a sample is no design, and has a command of its own".to_owned()),
        method => method.ok_or_else(|| values::one_of(METHODS)),
    }
}

/// An ellipsoid with a free centre is the D relaxation with an intercept.
fn for_ellipsoid(given: Settings) -> Result<Settings> {
    const MEANINGLESS: &str = "has no meaning for `ellipsoid`";
    require(given.row_weight.is_none() && given.row_weights.is_none(), ROW_WEIGHT, MEANINGLESS)?;
    require(given.criterion == Criterion::D, CRITERION, MEANINGLESS)?;
    require(given.ridge == 0.0, RIDGE, MEANINGLESS)?;
    require(given.glm.is_none(), GLM, MEANINGLESS)?;
    require(given.measured.is_empty(), MEASURED, MEANINGLESS)?;
    require(given.group.is_none(), GROUP, MEANINGLESS)?;
    require(given.budget.is_none(), BUDGET, MEANINGLESS)?;
    require(given.focus.is_empty(), FOCUS, MEANINGLESS)?;
    require(given.se.is_none(), SE, MEANINGLESS)?;
    require(given.include.is_none() && given.include_rows.is_empty(), INCLUDE, MEANINGLESS)?;
    require(!given.method.is_heuristic(), METHOD, format!("{} finds no ellipsoid", given.method))?;
    Ok(Settings {
        intercept: true,
        distinct: false,
        takes_coordinates: true,
        size: None,
        size_share: None,
        search: Search::None,
        effort: 1.0,
        prove: false,
        ..given
    })
}
