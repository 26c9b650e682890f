//! The one error type, with a variant for each exit code.

use std::any::Any;
use std::fmt;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a job gave no result.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is wrong, whatever the data.
    #[error("{flag}: {problem}")]
    #[non_exhaustive]
    Setting {
        /// The setting, as the command line spells it.
        flag: &'static str,
        /// What is wrong with it.
        problem: String,
    },
    /// The input cannot be used, or not with these settings.
    #[error("{place}: {problem}")]
    #[non_exhaustive]
    Input {
        /// Where the fault is.
        place: Place,
        /// What the fault is.
        problem: String,
    },
    /// Memory, disk space or a folder is not to be had.
    #[error("{problem}")]
    #[non_exhaustive]
    Resource {
        /// What is short, and the flag that would help.
        problem: String,
    },
    /// The job was cancelled or ran out of time before it had a bound over every row.
    #[error("stopped before there was a result")]
    Stopped,
    /// One of dopt-stream's own checks failed, or its code panicked. The input is not at fault.
    #[error("internal error: {problem}. Please report this as a bug in dopt-stream")]
    #[non_exhaustive]
    Internal {
        /// What went wrong.
        problem: String,
    },
}

impl Error {
    /// The exit code that the command line gives for this error.
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Setting { .. } => 2,
            Self::Input { .. } => 3,
            Self::Resource { .. } => 4,
            Self::Stopped => 5,
            Self::Internal { .. } => 70,
        }
    }

    pub(crate) fn setting(flag: &'static str, problem: impl fmt::Display) -> Self {
        Self::Setting { flag, problem: problem.to_string() }
    }

    pub(crate) fn input(file: impl fmt::Display, problem: impl fmt::Display) -> Self {
        Place::file(file).error(problem)
    }

    pub(crate) fn resource(problem: impl fmt::Display) -> Self {
        Self::Resource { problem: problem.to_string() }
    }

    pub(crate) fn internal(problem: impl fmt::Display) -> Self {
        Self::Internal { problem: problem.to_string() }
    }

    /// A failed write to `path`, whose place the user chooses with `flag`.
    pub(crate) fn disk(path: &Path, flag: &str, cause: impl fmt::Display) -> Self {
        Self::resource(format!(
            "cannot write {}: {cause}; make room, or choose another place with {flag}",
            path.display()
        ))
    }

    /// A failed read of an input. A shortage on the machine is not the file's fault.
    pub(crate) fn read(file: impl fmt::Display, cause: &io::Error) -> Self {
        match cause.raw_os_error() {
            Some(libc::ENOMEM | libc::EMFILE | libc::ENFILE) => {
                Self::resource(format!("cannot read {file}: {cause}; try fewer --threads"))
            }
            _ => Self::input(file, format!("cannot be read: {cause}")),
        }
    }
}

/// Runs `work`, and makes a panic in it an internal error.
pub fn catching_panics<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|panic| Err(Error::internal(format!("a panic: {}", panic_message(&*panic)))))
}

pub fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no reason was given")
}

/// A place in the input.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The file, or the whole input as it was named.
    pub file: String,
    /// The row, counted from 0 within the file.
    pub row: Option<u64>,
    /// The line of a text file, counted from 1.
    pub line: Option<u64>,
    /// The column's name.
    pub column: Option<String>,
}

impl Place {
    pub(crate) fn file(file: impl fmt::Display) -> Self {
        Self { file: file.to_string(), ..Self::default() }
    }

    pub(crate) fn row(self, row: u64) -> Self {
        Self { row: Some(row), ..self }
    }

    pub(crate) fn line(self, line: u64) -> Self {
        Self { line: Some(line), ..self }
    }

    pub(crate) fn column(self, column: &str) -> Self {
        Self { column: Some(column.to_owned()), ..self }
    }

    pub(crate) fn error(self, problem: impl fmt::Display) -> Error {
        Error::Input { place: self, problem: problem.to_string() }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.file)?;
        if let Some(line) = self.line {
            write!(out, ", line {line}")?;
        }
        if let Some(row) = self.row {
            write!(out, ", row {row}")?;
        }
        if let Some(column) = &self.column {
            write!(out, ", column {column:?}")?;
        }
        Ok(())
    }
}
