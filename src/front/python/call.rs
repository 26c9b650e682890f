//! Waits for a job without the interpreter's lock, and takes that lock once a tick.

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

use super::data::{self, Data};
use crate::front::binding::call::Call;
use crate::job::{Job, Runner};
use crate::runtime::error::Result;
use crate::runtime::input::STREAM;
use crate::runtime::monitor::Event;
use crate::runtime::setting::INPUT;

/// Runs `work` for `job` on `data`. An exception of a signal handler or of the `listener` cancels it, and is raised.
pub fn run<T: Send + 'static>(
    mut job: Job,
    data: Option<Data<'_>>,
    listener: &Bound<'_, PyAny>,
    work: impl FnOnce(Runner<'_>) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let mut stream = None;
    match data {
        Some(Data::Stream(capsule)) => stream = Some(data::take_stream(&capsule, STREAM)?),
        Some(other) => job.set_table(INPUT.0, other.held("the array")?)?,
        None => {}
    }
    let mut call = Call::start(job, stream, work)?;
    loop {
        let result = listener.py().detach(|| call.serve());
        if let Err(exception) = tell(&mut call, listener) {
            if result.is_none() {
                listener.py().detach(move || call.abandon());
            }
            return Err(exception);
        }
        if let Some(result) = result {
            return Ok(result?);
        }
    }
}

/// Runs the handlers of any signals, and tells the `listener` what has happened.
fn tell<T>(call: &mut Call<T>, listener: &Bound<'_, PyAny>) -> PyResult<()> {
    if call.was_interrupted {
        return Err(PyKeyboardInterrupt::new_err(()));
    }
    listener.py().check_signals()?;
    for event in call.unheard.drain(..) {
        match event {
            Event::Warning(text) => _ = listener.call_method1("warn", (text,))?,
            Event::Note(text) => _ = listener.call_method1("note", (text,))?,
            Event::Progress { .. } | Event::Round(_) => {}
        }
    }
    listener.call_method1("progress", (call.gauge.stage, call.gauge.now))?;
    Ok(())
}
