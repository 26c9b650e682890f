//! The partitions of a Dask or Spark frame, whose tasks `dopt_stream._engines` runs.

use pyo3::prelude::*;

use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::input::Workers;

/// What messages call such a frame.
pub const FRAME: &str = "the frame";

#[derive(FromPyObject)]
pub struct Engine {
    run_tasks: Py<PyAny>,
}

impl Workers for Engine {
    fn run(&self, task: &[u8], partitions: Option<&[usize]>) -> Result<Vec<(usize, Vec<u8>)>> {
        let answers = Python::attach(|python| self.run_tasks.call1(python, (task, partitions))?.extract(python));
        answers.map_err(|cause: PyErr| {
            Error::input(FRAME, format!("a task has failed: {cause}")).with_kind(ErrorKind::Unreadable)
        })
    }
}
