//! A job on a thread of its own, while the calling thread waits on it without the interpreter's lock.
//!
//! Python lets only the calling thread see Ctrl-C, and some streams may be read only there. So that thread stays free
//! to look for signals, to tell the listener what happens, and to take batches from the stream when the job asks.

use std::thread;
use std::time::{Duration, Instant};

use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, SchemaRef};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

use super::data::{self, Data};
use crate::front::cli::progress::Gauge;
use crate::job::{Job, Runner};
use crate::runtime::error::{Error, Result, catching_panics};
use crate::runtime::input::{Input, STREAM};
use crate::runtime::monitor::{Control, Event};
use crate::runtime::setting::{INPUT, Spelling};

/// How often the calling thread takes the interpreter's lock.
const TICK: Duration = Duration::from_millis(100);
/// How long a cancelled job is waited for. After that it winds down in the background.
const PATIENCE: Duration = Duration::from_millis(1500);
/// As much as the main thread of the command line has.
const STACK_BYTES: usize = 8 << 20;

/// What the job sends to the calling thread.
enum Message<T> {
    Event(Event),
    WantsBatch(Sender<Option<Result<RecordBatch, ArrowError>>>),
    Ended(Result<T>),
}

/// The calling thread's side of a job.
struct Caller<T> {
    messages: Receiver<Message<T>>,
    stream: Option<RecordBatchStreamReader>,
    gauge: Gauge,
    /// Warnings and notes that the listener has yet to hear.
    unheard: Vec<Event>,
    /// Whether Ctrl-C came while Python code was making a batch. The stream has then swallowed the exception.
    was_interrupted: bool,
}

/// The caller's stream as the job's thread sees it. Each batch is asked of the calling thread.
struct Relay<T> {
    schema: SchemaRef,
    to_caller: Sender<Message<T>>,
}

impl<T> Iterator for Relay<T> {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        let (reply, answer) = crossbeam_channel::bounded(1);
        let answer = self.to_caller.send(Message::WantsBatch(reply)).ok().and_then(|()| answer.recv().ok());
        answer.unwrap_or_else(|| Some(Err(ArrowError::ExternalError(Error::Stopped.into()))))
    }
}

impl<T> RecordBatchReader for Relay<T> {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}

/// Runs `work` for `job` on `data`. An exception of a signal handler or of the `listener` cancels it, and is raised.
pub fn run<T: Send + 'static>(
    mut job: Job,
    data: Option<Data<'_>>,
    listener: &Bound<'_, PyAny>,
    work: impl FnOnce(Runner<'_>) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let (to_caller, messages) = crossbeam_channel::unbounded();
    let mut caller =
        Caller { messages, stream: None, gauge: Gauge::default(), unheard: Vec::new(), was_interrupted: false };
    match data {
        Some(Data::Stream(capsule)) => {
            let schema = caller.stream.insert(data::take_stream(&capsule, STREAM)?).schema();
            job.set_table(INPUT.0, Input::reader(Relay { schema, to_caller: to_caller.clone() }))?;
        }
        Some(other) => job.set_table(INPUT.0, other.held("the array")?)?,
        None => {}
    }

    // A message can fail to arrive only when the caller has given up on the job.
    let events = to_caller.clone();
    let control = Control::new().spelling(Spelling::Keywords);
    let job_control = control.clone().on_event(move |event| drop(events.send(Message::Event(event.clone()))));
    let run_job = move || {
        let result = catching_panics(|| work(Runner::new(&job, &job_control)));
        drop(job);
        drop(to_caller.send(Message::Ended(result)));
    };
    let builder = thread::Builder::new().name("dopt-stream".to_owned()).stack_size(STACK_BYTES);
    builder.spawn(run_job).map_err(Error::no_thread)?;

    loop {
        let result = listener.py().detach(|| caller.serve(Instant::now() + TICK));
        if let Err(exception) = caller.tell(listener) {
            control.cancel();
            if result.is_none() {
                listener.py().detach(move || caller.wait_for_end());
            }
            return Err(exception);
        }
        if let Some(result) = result {
            return Ok(result?);
        }
    }
}

impl<T> Caller<T> {
    /// Answers the job until `deadline`, or until it has a result.
    fn serve(&mut self, deadline: Instant) -> Option<Result<T>> {
        while Instant::now() < deadline {
            match self.messages.recv_deadline(deadline) {
                Ok(Message::Event(Event::Progress { stage, done, total })) => {
                    _ = self.gauge.advance(stage, done, total)
                }
                Ok(Message::Event(event)) => self.unheard.push(event),
                Ok(Message::WantsBatch(reply)) => drop(reply.send(self.next_batch())),
                Ok(Message::Ended(result)) => return Some(result),
                Err(RecvTimeoutError::Timeout) => break,
                Err(RecvTimeoutError::Disconnected) => return Some(Err(Error::internal("the job gave no result"))),
            }
        }
        None
    }

    fn next_batch(&mut self) -> Option<Result<RecordBatch, ArrowError>> {
        let stream = self.stream.as_mut()?;
        let batch = catching_panics(|| Ok(stream.next()))
            .unwrap_or_else(|panic| Some(Err(ArrowError::ExternalError(panic.into()))));
        self.was_interrupted = matches!(&batch, Some(Err(cause)) if cause.to_string().contains("KeyboardInterrupt"));
        batch
    }

    /// Runs the handlers of any signals, and tells the `listener` what has happened.
    fn tell(&mut self, listener: &Bound<'_, PyAny>) -> PyResult<()> {
        if self.was_interrupted {
            return Err(PyKeyboardInterrupt::new_err(()));
        }
        listener.py().check_signals()?;
        for event in self.unheard.drain(..) {
            match event {
                Event::Warning(text) => _ = listener.call_method1("warn", (text,))?,
                Event::Note(text) => _ = listener.call_method1("note", (text,))?,
                Event::Progress { .. } | Event::Round(_) => {}
            }
        }
        listener.call_method1("progress", (self.gauge.stage, self.gauge.now))?;
        Ok(())
    }

    /// Gives a cancelled job time to save its state and release its folders. It gets no more batches.
    fn wait_for_end(self) {
        let deadline = Instant::now() + PATIENCE;
        while let Ok(Message::Event(_) | Message::WantsBatch(_)) = self.messages.recv_deadline(deadline) {}
    }
}
