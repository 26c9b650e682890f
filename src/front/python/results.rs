//! An outcome as plain values, so that the package's results can be pickled and need no Arrow library to exist.

use std::path::Path;

use pyo3::prelude::*;

use crate::front::binding::picked::as_ipc;
use crate::front::cli::summary;
use crate::job::output::Outcome;
use crate::job::output::fit::Fit;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::Spelling;

#[pyclass(frozen, get_all, module = "dopt_stream._native")]
pub struct Results {
    /// The contents of the result files of these names.
    report: Vec<u8>,
    ellipsoid: Option<Vec<u8>>,
    page: Option<String>,
    summary: String,
    /// Whether the command line would end with the exit code 0.
    is_complete: bool,
    /// The rows that have a weight, as unsigned 64-bit integers, and their weights as doubles.
    weighted_rows: Vec<u8>,
    weights: Vec<u8>,
    /// design.parquet as an Arrow IPC stream, unless that did not fit in memory.
    picked_rows: Option<Vec<u8>>,
    added_columns: Vec<String>,
    population_file: Option<Vec<u8>>,
}

impl Results {
    /// `output` is the folder of the result files, if any were written.
    pub fn new(outcome: Outcome, output: Option<&Path>) -> Result<Self> {
        Ok(Self {
            report: serde_json::to_vec(&outcome.report).map_err(Error::internal)?,
            ellipsoid: outcome.ellipsoid.as_ref().map(serde_json::to_vec).transpose().map_err(Error::internal)?,
            summary: summary::of_outcome(&outcome, output, Spelling::Keywords),
            is_complete: outcome.exit_code == 0,
            weighted_rows: outcome.weights.iter().flat_map(|(row, _)| row.to_ne_bytes()).collect(),
            weights: outcome.weights.iter().flat_map(|(_, weight)| weight.to_ne_bytes()).collect(),
            picked_rows: outcome.picked_rows().map(as_ipc).transpose().map_err(Error::internal)?,
            page: outcome.page,
            added_columns: outcome.added_columns,
            population_file: outcome.population_file,
        })
    }
}

#[pyclass(frozen, get_all, module = "dopt_stream._native")]
pub struct Fitted {
    /// The contents of fit.json and fit.html.
    report: Vec<u8>,
    page: String,
    summary: String,
}

impl Fitted {
    /// `folder` is where the fit was written, if it was.
    pub fn new(fit: &Fit, folder: Option<&Path>) -> Result<Self> {
        let summary = summary::of_fit(fit, folder, Spelling::Keywords);
        Ok(Self { report: serde_json::to_vec(fit).map_err(Error::internal)?, page: fit.page(), summary })
    }
}
