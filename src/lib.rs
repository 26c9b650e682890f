//! Picks the N rows of a large table that tell a regression most: an exact D-, A- or I-optimal
//! design, with a proof of how good it is.
//!
//! [`select`] does the whole job on an [`Input`], which is files, Arrow record batches or a matrix.
//! [`sample`] draws a weighted sample instead, for a model that cannot be trusted. [`fit`] takes the labels of either
//! to coefficients with intervals. [`evaluate`] judges rows that were
//! picked by other means, [`ellipsoid`] encloses all rows, [`score`] says how far out new rows lie, and [`fetch`]
//! returns rows by their numbers. A [`Job`] runs an earlier one again. None of them prints anything or installs a signal handler.
//!
//! The command line is the default feature `cli`, which the library does not need.
//!
//! ```
//! use dopt_stream::{Control, Input, Model, Settings, select};
//!
//! let input = Input::matrix(&[-1.0, -0.5, 0.0, 0.5, 1.0], 1)?;
//! let mut settings = Settings::default();
//! settings.distinct = false;
//! settings.model = Model::Quadratic;
//! settings.size = Some(6);
//!
//! let design = select(&input, &settings, &Control::new())?.report.design.unwrap();
//! assert_eq!(design.rows, [0, 0, 2, 2, 4, 4]);
//! assert!(design.proven_optimal);
//! # Ok::<(), dopt_stream::Error>(())
//! ```
//!
//! Record batches have named columns, and text of a few levels is a factor. The Arrow crates are re-exported, so
//! that their versions match:
//!
//! ```
//! use std::sync::Arc;
//!
//! use dopt_stream::arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
//! use dopt_stream::{Control, Input, Settings, select};
//!
//! let dose: ArrayRef = Arc::new(Float64Array::from(vec![1.0, 2.0, 3.0, 1.0, 2.0]));
//! let site: ArrayRef = Arc::new(StringArray::from(vec!["a", "a", "a", "b", "b"]));
//! let batch = RecordBatch::try_from_iter([("dose", dose), ("site", site)]).unwrap();
//! let mut settings = Settings::default();
//! settings.include_rows = vec![1];
//! settings.fetch_rows = true;
//!
//! let outcome = select(&Input::batches([batch]), &settings, &Control::new())?;
//! assert_eq!(outcome.report.input.terms, ["(intercept)", "dose", "site=b"]);
//! assert!(outcome.report.design.as_ref().unwrap().rows.contains(&1));
//! assert_eq!(outcome.picked_rows().unwrap().num_rows(), 3);
//! # Ok::<(), dopt_stream::Error>(())
//! ```
//!
//! A [`Control`] reports progress, and any clone of it can cancel the job:
//!
//! ```
//! use dopt_stream::{Control, Error, Event, Input, Settings, select};
//!
//! let control = Control::new().on_event(|event| {
//!     if let Event::Round(round) = event {
//!         eprintln!("round {}: violation {:.1e}", round.number, round.violation);
//!     }
//! });
//! let input = Input::files(["fixtures/mixture.parquet"]);
//! assert_eq!(select(&input, &Settings::default(), &control)?.report.input.terms.len(), 9);
//!
//! control.cancel();
//! assert!(matches!(select(&input, &Settings::default(), &control), Err(Error::Stopped)));
//! # Ok::<(), dopt_stream::Error>(())
//! ```
#![deny(unsafe_code)]
#![warn(missing_docs)]
// A few items of the lower modules serve only the command line.
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

const _: () = assert!(cfg!(target_endian = "little"), "stored numbers are copied as they are in memory");

// Each module uses only those above it.
mod stored;

mod expression;

mod runtime;

mod design;

mod io;

mod model;

mod scan;

mod job;

mod front;

pub use {arrow_array, arrow_schema};

use self::job::Runner;
use self::job::keywords::Command;
pub use self::job::output::Outcome;
pub use self::job::output::ellipsoid::Ellipsoid;
pub use self::job::output::fit::{Coefficient, Estimator, Fit, FitWork, LackOfFit};
pub use self::job::output::report::{DesignReport, InputReport, RelaxationReport, Report, SettingsReport, WorkReport};
use self::job::pipeline::score::Scorer;
use self::runtime::options::RowList;
pub use self::scan::relaxation::Status;
pub use self::scan::search::design::BoundKind;
pub use job::Job;
pub use runtime::error::{Error, ErrorKind, Place};
pub use runtime::input::Input;
pub use runtime::monitor::{Control, Event, FileReport, Round};
pub use runtime::setting::Spelling;
pub use runtime::settings::{
    Criterion, Decimal, Dependent, Float, Glm, Header, Io, Kernel, Method, Missing, Model, Search, Settings,
};

/// Solves the relaxation, searches for the design, and writes the result files if
/// [`Settings::output`] names a folder.
///
/// A job that is cancelled or runs out of time after it has seen every row still succeeds: its
/// [`Report::status`] says so, and its bound holds.
///
/// Files are read with ordinary reads. [`Io::Mmap`] is quicker, but a mapped file that is cut short ends the process.
///
/// # Errors
///
/// Each variant of [`Error`] says when it is returned.
pub fn select(input: &Input, settings: &Settings, control: &Control) -> Result<Outcome, Error> {
    Job::of(Command::Select, input, settings).run(control)
}

/// Draws [`Settings::size`] distinct rows for a weighted fit, which estimates the fit to all rows even if the model
/// is not true. It is [`select`] with [`Method::Sample`], and [`Outcome::weights`] has the rows with their weights.
///
/// ```
/// use dopt_stream::{Control, Input, Settings, sample};
///
/// let input = Input::files(["fixtures/mixture.parquet"]);
/// let mut settings = Settings::default();
/// settings.size = Some(100);
/// settings.r#where = Some("x0 > 0".to_owned());
/// let first = sample(&input, &settings, &Control::new())?;
///
/// // A second round adds 50 rows, and gives weights for all 150.
/// settings.size = Some(150);
/// (settings.include_rows, settings.include_weights) = first.weights.into_iter().unzip();
/// assert_eq!(sample(&input, &settings, &Control::new())?.weights.len(), 150);
/// # Ok::<(), dopt_stream::Error>(())
/// ```
///
/// # Errors
///
/// As for [`select`]. A job that is cancelled or runs out of time gives [`Error::Stopped`], and the settings of the
/// criterion and the search are refused.
pub fn sample(input: &Input, settings: &Settings, control: &Control) -> Result<Outcome, Error> {
    Job::of(Command::Sample, input, settings).run(control)
}

/// Fits the model of the run whose results are in the folder `run`, and writes the fit into that. `input` is its table.
///
/// The terms and the rows that count are the run's. The settings that matter here are `labels`, `response`, `glm`, `proxy`,
/// `level` and `missing`, and those of the machine.
///
/// ```
/// use dopt_stream::{Control, Input, Settings, fit, predict, sample};
///
/// let folder = tempfile::tempdir().unwrap();
/// let (input, control) = (Input::files(["fixtures/mixture.parquet"]), Control::new());
/// let mut settings = Settings::default();
/// settings.size = Some(200);
/// settings.response = vec!["x0".to_owned()];
/// settings.output = Some(folder.path().to_owned());
/// sample(&input, &settings, &control)?;
///
/// let fitted = fit(&input, folder.path(), &Settings::default(), &control)?;
/// assert_eq!(fitted.coefficients[1].term, "x1");
/// let predictions = predict(&input, &fitted, &Settings::default(), &control)?;
/// assert!((predictions.value(fitted.rows[0] as usize) - fitted.fitted[0]).abs() < 1e-9);
/// # Ok::<(), dopt_stream::Error>(())
/// ```
///
/// # Errors
///
/// As for [`select`]. Labels that cannot tell every coefficient give [`ErrorKind::Singular`].
pub fn fit(
    input: &Input,
    run: impl AsRef<std::path::Path>,
    settings: &Settings,
    control: &Control,
) -> Result<Fit, Error> {
    let mut job = Job::of(Command::Fit, input, settings);
    job.run = Some(run.as_ref().to_owned());
    Runner::new(&job, control).fit(None)
}

/// The mean that `fit` gives each row of `input`. A row with a missing value or a new level has a null.
///
/// # Errors
///
/// As for [`score`].
pub fn predict(
    input: &Input,
    fit: &Fit,
    settings: &Settings,
    control: &Control,
) -> Result<arrow_array::Float64Array, Error> {
    let job = Job::of(Command::Score, input, settings);
    Runner::new(&job, control).with_context(|context| Scorer::of_fit(input, fit, context)?.collect())
}

/// Judges `rows`, which may come in any order and with repeats, against the bound on all designs of their size.
///
/// It writes no result files, and the settings of the search and [`Settings::size`] have no effect.
///
/// ```
/// use dopt_stream::{Control, Input, Settings, evaluate};
///
/// let input = Input::matrix(&[-2.0, -1.0, 1.0, 2.0], 1)?;
///
/// let judged = evaluate(&input, &[1, 2], &Settings::default(), &Control::new())?.report.design.unwrap();
/// assert!((judged.efficiency.unwrap() - 0.5).abs() < 1e-5);
/// # Ok::<(), dopt_stream::Error>(())
/// ```
///
/// # Errors
///
/// As for [`select`]. Rows that lack full rank give [`ErrorKind::Singular`].
pub fn evaluate(input: &Input, rows: &[u64], settings: &Settings, control: &Control) -> Result<Outcome, Error> {
    let mut job = Job::of(Command::Evaluate, input, settings);
    job.design = Some(RowList::of_numbers(rows.to_vec()));
    job.run(control)
}

/// Finds the smallest ellipsoid around all rows, with a free centre, and writes the result files if
/// [`Settings::output`] names a folder. The outcome has an [`Outcome::ellipsoid`] and no design.
///
/// ```
/// use dopt_stream::{Control, Input, Settings, ellipsoid, score};
///
/// let settings = Settings::default();
/// let control = Control::new();
/// let corners = Input::matrix(&[0.0, 0.0, 2.0, 0.0, 0.0, 2.0, 2.0, 2.0], 2)?;
/// let circle = ellipsoid(&corners, &settings, &control)?.ellipsoid.unwrap();
/// assert!((circle.center[0] - 1.0).abs() < 1e-6);
///
/// let scores = score(&Input::matrix(&[1.0, 2.0, 1.0, 3.0], 2)?, &circle, &settings, &control)?;
/// assert!(scores.value(0) < 1.0 && scores.value(1) > 1.0);
/// # Ok::<(), dopt_stream::Error>(())
/// ```
///
/// # Errors
///
/// As for [`select`]. Rows that lie in a flat give [`ErrorKind::Singular`], and settings that only a design
/// can have are refused.
pub fn ellipsoid(input: &Input, settings: &Settings, control: &Control) -> Result<Outcome, Error> {
    Job::of(Command::Ellipsoid, input, settings).run(control)
}

/// The score ‖R·(x − center)‖² of each row of `input`, which is above 1 outside `ellipsoid`.
///
/// The terms are those that the ellipsoid was made with, whatever the settings. A row with a missing value,
/// or that does not count, has a null. One with a new level, or that breaks a relation among the terms, has infinity.
///
/// # Errors
///
/// As for [`select`]. A job that is cancelled or runs out of time gives [`Error::Stopped`].
pub fn score(
    input: &Input,
    ellipsoid: &Ellipsoid,
    settings: &Settings,
    control: &Control,
) -> Result<arrow_array::Float64Array, Error> {
    let job = Job::of(Command::Score, input, settings);
    Runner::new(&job, control).with_context(|context| Scorer::open(input, ellipsoid, context)?.collect())
}

/// Every column of `rows`, in the order given and with any repeats.
///
/// # Errors
///
/// [`Error::Input`] if the input cannot be read or lacks a row, and [`Error::Resource`] if the rows do not fit
/// in [`Settings::mem`].
pub fn fetch(
    input: &Input,
    rows: &[u64],
    settings: &Settings,
    control: &Control,
) -> Result<arrow_array::RecordBatch, Error> {
    let job = Job::of(Command::Score, input, settings);
    Runner::new(&job, control).with_context(|context| job::pipeline::fetch::fetch(input, rows, &context))
}

/// The `dopt-stream` program. It is no part of the library's interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub fn command_line() -> std::process::ExitCode {
    front::cli::main(std::env::args_os().collect()).into()
}

/// Our own factorisations, which the benchmark times beside nalgebra's. They are no part of the library's interface.
#[doc(hidden)]
pub mod factorisations {
    pub use crate::design::linalg::{cholesky, lower_gram, lower_inverse, qr_upper, view};
}
