//! Picks the N rows of a large table that tell a regression most: an exact D-, A- or I-optimal
//! design, with a proof of how good it is.
//!
//! [`select`] does the whole job on an [`Input`], which is files, Arrow record batches or a matrix.
//! It prints nothing and installs no signal handler.
//!
//! ```
//! use dopt_stream::{Control, Input, Model, Settings, select};
//!
//! let input = Input::matrix(&[-1.0, -0.5, 0.0, 0.5, 1.0], 1)?;
//! let mut settings = Settings::default();
//! settings.intercept = true;
//! settings.model = Model::Quadratic;
//! settings.size = Some(6);
//!
//! let design = select(&input, &settings, &Control::new())?.report.design.unwrap();
//! assert_eq!(design.rows, [0, 0, 2, 2, 4, 4]);
//! assert!(design.proven_optimal);
//! # Ok::<(), dopt_stream::Error>(())
//! ```
//!
//! Record batches have named columns, and text can serve as a factor:
//!
//! ```
//! use std::sync::Arc;
//!
//! use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
//! use dopt_stream::{Control, Input, Settings, select};
//!
//! let dose: ArrayRef = Arc::new(Float64Array::from(vec![1.0, 2.0, 3.0, 1.0, 2.0]));
//! let site: ArrayRef = Arc::new(StringArray::from(vec!["a", "a", "a", "b", "b"]));
//! let batch = RecordBatch::try_from_iter([("dose", dose), ("site", site)]).unwrap();
//! let mut settings = Settings::default();
//! settings.categorical = vec!["site".to_owned()];
//!
//! let outcome = select(&Input::batches([batch]), &settings, &Control::new())?;
//! assert_eq!(outcome.report.input.terms, ["dose", "site=a", "site=b"]);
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
//! assert_eq!(select(&input, &Settings::default(), &control)?.report.input.terms.len(), 8);
//!
//! control.cancel();
//! assert!(matches!(select(&input, &Settings::default(), &control), Err(Error::Stopped)));
//! # Ok::<(), dopt_stream::Error>(())
//! ```
#![deny(unsafe_code)]
#![warn(missing_docs)]

const _: () = assert!(cfg!(target_endian = "little"), "stored numbers are copied as they are in memory");

// Each module uses only those above it.
mod stored;

mod runtime;

mod geometry;

mod source;

mod model;

mod pricing;

mod candidates;

mod master;

mod relaxation;

mod search;

mod baselines;

mod output;

mod job;

mod commands;

mod cli;

pub use output::Outcome;
pub use output::ellipsoid::Ellipsoid;
pub use output::report::{DesignReport, InputReport, RelaxationReport, Report, SettingsReport, WorkReport};
pub use relaxation::Status;
pub use runtime::error::{Error, ErrorKind, Place};
pub use runtime::monitor::{Control, Event, Round};
pub use runtime::setting::Spelling;
pub use runtime::settings::{
    Criterion, Decimal, Dependent, Float, Header, Io, Kernel, Method, Missing, Model, Search, Settings,
};
pub use search::design::BoundKind;
pub use source::Input;

/// Solves the relaxation, searches for the design, and writes the result files if
/// [`Settings::output`] names a folder.
///
/// A job that is cancelled or runs out of time after it has seen every row still succeeds: its
/// [`Report::status`] says so, and its bound holds.
///
/// Files are memory-mapped, and on most systems one that is cut short meanwhile ends the process.
/// Set [`Settings::io`] to [`Io::Read`] where that can happen.
///
/// # Errors
///
/// Each variant of [`Error`] says when it is returned.
pub fn select(input: &Input, settings: &Settings, control: &Control) -> Result<Outcome, Error> {
    job::Site { settings, control, communicator: &runtime::communicator::SingleProcess }
        .run(|context| job::select(input, context))
}

/// The `dopt-stream` program. It is no part of the library's interface.
#[doc(hidden)]
pub fn command_line() -> std::process::ExitCode {
    cli::main()
}
