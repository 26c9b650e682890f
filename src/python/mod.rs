//! `dopt_stream._native`, the extension module beneath the Python package in `dopt_stream/`.
//!
//! The package spells its keywords as flags, and `flags` gives them to the parser of the command line.
//! `data` borrows the caller's table, and `job` runs the work while the calling thread stays responsive.

mod data;
mod errors;
mod flags;
mod job;
mod results;

use std::ffi::OsString;
use std::fs::File;
use std::path::PathBuf;

use arrow_array::RecordBatchReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::ArrowError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyCapsule};

use self::data::Data;
use self::flags::Command;
use self::job::Job;
use self::results::Results;
use crate::cli;
use crate::output::ellipsoid::Ellipsoid;
use crate::pipeline::Pipeline;
use crate::pipeline::score::Scorer;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::RowList;
use crate::runtime::settings::Settings;

/// Rows that are given as numbers. The command line has them in files.
#[derive(FromPyObject)]
struct RowNumbers {
    include: Vec<u64>,
    include_weights: Vec<f64>,
    exclude: Vec<u64>,
}

/// The rows that `evaluate` judges.
#[derive(FromPyObject)]
enum Judged {
    File(PathBuf),
    Numbers(Vec<u64>),
}

/// Runs `select`, `sample` or `ellipsoid`, or `evaluate` on the `judged` rows.
#[pyfunction]
fn run(
    command: Command,
    data: Data<'_>,
    flags: Vec<OsString>,
    rows: RowNumbers,
    judged: Option<Judged>,
    listener: Bound<'_, PyAny>,
) -> PyResult<Results> {
    let settings = settings(command, flags, rows)?;
    let work = move |pipeline: Pipeline<'_>| match (command, judged) {
        (_, Some(Judged::File(path))) => pipeline.evaluate(&RowList::File(path)),
        (_, Some(Judged::Numbers(rows))) => pipeline.evaluate(&RowList::of_numbers(rows)),
        (Command::Ellipsoid, None) => pipeline.enclose(),
        (_, None) => pipeline.select(),
    };
    Job::new(data, settings)?
        .run(&listener, move |runner, input| Results::new(runner.run(input, work)?, runner.settings.output.as_deref()))
}

/// An ellipsoid as the content of its `ellipsoid.json`, or as the folder that holds that file.
#[derive(FromPyObject)]
enum SavedEllipsoid {
    Json(Vec<u8>),
    Folder(PathBuf),
}

impl SavedEllipsoid {
    fn read(self) -> Result<Ellipsoid> {
        match self {
            Self::Folder(folder) => Ellipsoid::of_run(&folder),
            Self::Json(bytes) => Ellipsoid::parse("the result", &bytes),
        }
    }
}

/// The score of each row as a double. NaN stands for a null.
#[pyfunction]
fn score<'py>(
    data: Data<'py>,
    flags: Vec<OsString>,
    rows: RowNumbers,
    ellipsoid: SavedEllipsoid,
    listener: Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyByteArray>> {
    let settings = settings(Command::Score, flags, rows)?;
    let scores = Job::new(data, settings)?.run(&listener, move |runner, input| {
        runner.with_context(|context| {
            let ellipsoid = ellipsoid.read()?;
            let scorer = Scorer::open(input, &ellipsoid, context)?;
            let bytes_with_copy = scorer.data.source.rows().saturating_mul(2 * size_of::<f64>() as u64);
            context.budget.require("the scores", bytes_with_copy)?;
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

fn settings(command: Command, flags: Vec<OsString>, rows: RowNumbers) -> PyResult<Settings> {
    let RowNumbers { include, include_weights, exclude } = rows;
    let settings = command.settings(flags)?;
    Ok(Settings {
        include_rows: include,
        include_weights,
        exclude_row_numbers: exclude,
        is_interactive: true,
        ..settings
    })
}

/// Writes the table of an Arrow stream to a file, from which a job can read it beside its input.
#[pyfunction]
fn save_stream(stream: Bound<'_, PyCapsule>, path: PathBuf) -> PyResult<()> {
    let mut batches = data::take_stream(&stream)?;
    let save = || -> Result<(), ArrowError> {
        let mut writer = StreamWriter::try_new_buffered(File::create(&path)?, &batches.schema())?;
        batches.try_for_each(|batch| writer.write(&batch?))?;
        writer.finish()
    };
    Ok(stream.py().detach(save).map_err(|cause| Error::input(path.display(), format!("cannot be copied: {cause}")))?)
}

/// The `dopt-stream` program, which takes over the process. Returns its exit code.
#[pyfunction]
fn main(python: Python<'_>, arguments: Vec<OsString>) -> u8 {
    python.detach(|| cli::main(&arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    // The hook belongs to this library's own copy of Rust's runtime, and not to the process.
    cli::process::silence_decoders();
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<flags::Flag>()?;
    module.add_class::<Results>()?;
    module.add_function(wrap_pyfunction!(flags::flags_of, module)?)?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(score, module)?)?;
    module.add_function(wrap_pyfunction!(results::save_rows, module)?)?;
    module.add_function(wrap_pyfunction!(save_stream, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
