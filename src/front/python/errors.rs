//! Our errors as the exceptions of `dopt_stream._errors`.

use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::runtime::error::Error;
use crate::runtime::setting::Spelling;

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let error = error.spelled(Spelling::Keywords);
        Python::attach(|python| exception_for(python, &error).map_or_else(|failure| failure, Self::from_value))
    }
}

fn exception_for<'py>(python: Python<'py>, error: &Error) -> PyResult<Bound<'py, PyAny>> {
    let class = match error {
        Error::Setting { .. } => "SettingError",
        Error::Input { .. } => "InputError",
        Error::Resource { .. } => "ResourceError",
        Error::Stopped => "StoppedError",
        Error::Internal { .. } => "InternalError",
    };
    let details = PyDict::new(python);
    details.set_item("keywords", error.settings())?;
    if let Error::Input { place, .. } = error {
        details.set_item("file", &place.file)?;
        details.set_item("row", place.row)?;
        details.set_item("line", place.line)?;
        details.set_item("column", &place.column)?;
    }
    let message = match error {
        // Ctrl-C raises an exception of its own, so only the time can have stopped the job.
        Error::Stopped => format!("{error}, because `time_limit` ran out"),
        _ => error.to_string(),
    };
    python.import("dopt_stream._errors")?.getattr(class)?.call((message,), Some(&details))
}
