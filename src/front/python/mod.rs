//! `dopt_stream._native`, the extension module beneath the Python package in `dopt_stream/`.
//!
//! The package fills in a `Job`. `data` borrows the caller's tables, and `call` runs the job while the calling thread
//! stays responsive.

mod call;
mod data;
mod errors;
mod results;
mod workers;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyCapsule};

use self::data::Data;
use self::results::{Fitted, Results};
use super::binding::{for_host, word_for};
use super::cli;
use crate::job::fitting::Run;
use crate::job::keywords::Command;
use crate::job::output::ellipsoid::Ellipsoid;
use crate::job::pipeline::score::Scorer;
use crate::job::record::default_of;
use crate::model::written::knots::Knots;
use crate::runtime::error::{Error, require};
use crate::runtime::setting::JOB;

#[pyclass(frozen, get_all, module = "dopt_stream._native")]
struct Keyword {
    name: &'static str,
    takes: &'static str,
    help: &'static str,
    default: Option<String>,
}

fn command_named(name: &str) -> PyResult<Command> {
    Command::named(name).ok_or_else(|| PyValueError::new_err(format!("there is no command {name:?}")))
}

#[pyfunction]
fn keywords_of(command: &str) -> PyResult<Vec<Keyword>> {
    let command = command_named(command)?;
    let keywords = command.keywords().map(|keyword| Keyword {
        name: keyword.setting.0,
        takes: word_for(keyword.takes),
        help: keyword.help,
        default: default_of(command, keyword),
    });
    Ok(keywords.collect())
}

/// A file of results as its content, or as the path that leads to it.
#[derive(FromPyObject)]
enum Saved {
    Json(Vec<u8>),
    Path(PathBuf),
}

fn parsed(json: &[u8]) -> PyResult<serde_json::Value> {
    serde_json::from_slice(json).map_err(|cause| PyValueError::new_err(format!("a keyword is no valid text: {cause}")))
}

#[pyclass(module = "dopt_stream._native")]
struct Job(crate::job::Job);

#[pymethods]
impl Job {
    /// A job of `command`, with its defaults or as the `earlier` one was.
    #[new]
    fn new(command: &str, earlier: Option<Saved>) -> PyResult<Self> {
        let job = match earlier {
            None => crate::job::Job::new(command_named(command)?),
            Some(Saved::Path(path)) => crate::job::Job::read(path)?,
            Some(Saved::Json(json)) => crate::job::Job::from_record("`job`", &parsed(&json)?)?,
        };
        let own_command = job.command.name();
        require(own_command == command, JOB, format!("is a job of {own_command}(), and not of {command}()"))?;
        Ok(Self(for_host(job)))
    }

    /// Gives `keyword` the value in `json`.
    fn set(&mut self, keyword: &str, json: &str) -> PyResult<()> {
        Ok(self.0.set(keyword, &parsed(json.as_bytes())?)?)
    }

    /// Gives `keyword` its paths, or a table beside the input.
    fn set_table(&mut self, keyword: &str, table: Data<'_>) -> PyResult<()> {
        Ok(self.0.set_table(keyword, table.held(&format!("`{keyword}`"))?)?)
    }

    /// Gives `keyword` a number for each row, as the bytes of doubles.
    fn set_numbers(&mut self, keyword: &str, numbers: &[u8]) -> PyResult<()> {
        Ok(self.0.set_numbers(keyword, numbers.as_chunks().0.iter().copied().map(f64::from_ne_bytes).collect())?)
    }

    fn set_storage_options(&mut self, options: BTreeMap<String, String>) {
        self.0.settings.storage_options = options;
    }

    /// Gives the job the knots of an earlier round.
    fn set_knots(&mut self, knots: Knots) {
        self.0.settings.knots = knots;
    }

    /// Runs any command but `fit` and `score`. Without `data`, the input is that of the earlier job.
    fn run(&self, data: Option<Data<'_>>, listener: Bound<'_, PyAny>) -> PyResult<Results> {
        call::run(self.0.clone(), data, &listener, |runner| {
            Results::new(runner.run()?, runner.job.settings.output.as_deref())
        })
    }

    /// Fits the model of a `run` that is given as its report and its picked rows, or else of the job's folder.
    fn fit(
        &self,
        data: Option<Data<'_>>,
        run: Option<(Vec<u8>, Data<'_>)>,
        listener: Bound<'_, PyAny>,
    ) -> PyResult<Fitted> {
        let held = |(report, picked): (Vec<u8>, Data<'_>)| -> PyResult<Run> {
            Ok(Run::new("the result", &parsed(&report)?, picked.held("the result")?)?)
        };
        let run = run.map(held).transpose()?;
        call::run(self.0.clone(), data, &listener, |runner| Fitted::new(&runner.fit(run)?, runner.job.run.as_deref()))
    }

    /// The score of each row as a double, or with `is_fit` its prediction. NaN stands for a null.
    fn score<'py>(
        &self,
        data: Data<'py>,
        saved: Saved,
        is_fit: bool,
        listener: Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        let scores = call::run(self.0.clone(), Some(data), &listener, move |runner| {
            runner.with_context(|context| {
                let (fit, ellipsoid);
                let input = &runner.job.input;
                let scorer = match saved {
                    Saved::Json(json) if is_fit => {
                        fit = serde_json::from_slice(&json).map_err(Error::internal)?;
                        Scorer::of_fit(input, &fit, context)?
                    }
                    Saved::Json(json) => {
                        ellipsoid = Ellipsoid::parse("the result", &json)?;
                        Scorer::open(input, &ellipsoid, context)?
                    }
                    Saved::Path(folder) => {
                        ellipsoid = Ellipsoid::of_run(&folder)?;
                        Scorer::open(input, &ellipsoid, context)?
                    }
                };
                let bytes_with_copy = scorer.data.source.rows().saturating_mul(2 * size_of::<f64>() as u64);
                context.memory.require("the scores", bytes_with_copy)?;
                scorer.collect()
            })
        })?;
        PyByteArray::new_with(listener.py(), scores.len() * size_of::<f64>(), |bytes| {
            for (cell, score) in bytes.as_chunks_mut().0.iter_mut().zip(&scores) {
                *cell = score.unwrap_or(f64::NAN).to_ne_bytes();
            }
            Ok(())
        })
    }
}

/// Runs `task` on the partition of this `number`, which is the Arrow `stream`. Without that it is empty.
#[pyfunction]
fn answer(python: Python<'_>, task: &[u8], number: usize, stream: Option<Bound<'_, PyCapsule>>) -> PyResult<Vec<u8>> {
    let batches = stream.map(|stream| data::all_batches(&stream, workers::FRAME)).transpose()?.unwrap_or_default();
    Ok(python.detach(|| crate::job::tasks::answer(task, number, batches))?)
}

/// The `dopt-stream` program, which takes over the process. Returns its exit code.
#[pyfunction]
fn main(python: Python<'_>, arguments: Vec<OsString>) -> u8 {
    python.detach(|| cli::main(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    // The hook belongs to this library's own copy of Rust's runtime, and not to the process.
    cli::process::silence_decoders();
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Keyword>()?;
    module.add_class::<Job>()?;
    module.add_class::<Results>()?;
    module.add_class::<Fitted>()?;
    module.add_function(wrap_pyfunction!(keywords_of, module)?)?;
    module.add_function(wrap_pyfunction!(answer, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
