//! A job on a thread of its own, while the calling thread waits on it without the interpreter's lock.
//!
//! Python lets only the calling thread see Ctrl-C, and some streams may be read only there. So that thread stays free
//! to look for signals, to tell the listener what happens, and to take batches from the stream when the job asks.

use std::thread;
use std::time::{Duration, Instant};

use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_array::{RecordBatch, RecordBatchReader};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

use super::data::{self, Data};
use crate::cli::progress::Gauge;
use crate::pipeline::Runner;
use crate::runtime::error::{Error, ErrorKind, Result, catching_panics, require};
use crate::runtime::input::Input;
use crate::runtime::monitor::{Control, Event};
use crate::runtime::setting::{IO, Spelling};
use crate::runtime::settings::{Io, Settings};
use crate::source::batch_stream::BatchStream;

/// How often the calling thread takes the interpreter's lock.
const TICK: Duration = Duration::from_millis(100);
/// How long a cancelled job is waited for. After that it winds down in the background.
const PATIENCE: Duration = Duration::from_millis(1500);
/// As much as the main thread of the command line has.
const STACK_BYTES: usize = 8 << 20;

/// What the job sends to the calling thread.
enum Message<T> {
    Event(Event),
    WantsBatch(Sender<Result<Option<RecordBatch>>>),
    Ended(Result<T>),
}

pub struct Job<T> {
    input: Input,
    settings: Settings,
    to_caller: Sender<Message<T>>,
    caller: Caller<T>,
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

impl<T: Send + 'static> Job<T> {
    pub fn new(data: Data<'_>, settings: Settings) -> PyResult<Self> {
        let why_not = "cannot be \"mmap\" in Python, where a file that is cut short would end the interpreter";
        require(settings.io != Io::Mmap, IO, why_not)?;

        let (to_caller, messages) = crossbeam_channel::unbounded();
        let mut caller =
            Caller { messages, stream: None, gauge: Gauge::default(), unheard: Vec::new(), was_interrupted: false };
        let input = match data {
            Data::Paths(paths) => Input::files(paths),
            Data::Matrix(matrix) => Input::array(matrix.borrow()?),
            Data::Stream(capsule) => {
                let schema = caller.stream.insert(data::take_stream(&capsule)?).schema();
                let to_caller = to_caller.clone();
                Input::stream(BatchStream { schema, next: Box::new(move || ask_for_batch(&to_caller)) })
            }
        };
        Ok(Self { input, settings, to_caller, caller })
    }

    /// Runs `work`. An exception of a signal handler or of the `listener` cancels it, and is raised.
    pub fn run(
        self,
        listener: &Bound<'_, PyAny>,
        work: impl FnOnce(Runner<'_>, &Input) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let Self { input, settings, to_caller, mut caller } = self;
        // A message can fail to arrive only when the caller has given up on the job.
        let events = to_caller.clone();
        let control = Control::new().spelling(Spelling::Keywords);
        let job_control = control.clone().on_event(move |event| drop(events.send(Message::Event(event.clone()))));
        let job = move || {
            let result = catching_panics(|| work(Runner::new(&settings, &job_control), &input));
            drop(input);
            drop(to_caller.send(Message::Ended(result)));
        };
        let builder = thread::Builder::new().name("dopt-stream".to_owned()).stack_size(STACK_BYTES);
        builder.spawn(job).map_err(Error::no_thread)?;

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

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let Some(stream) = &mut self.stream else { return Ok(None) };
        catching_panics(|| Ok(stream.next().transpose()))?.map_err(|cause| {
            let cause = cause.to_string();
            self.was_interrupted = cause.contains("KeyboardInterrupt");
            let producers_own = cause.split_once("Producer error: ").map_or(cause.as_str(), |(_, own)| own);
            Error::input(BatchStream::NAME, format!("cannot be read: {producers_own}")).with_kind(ErrorKind::Unreadable)
        })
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

fn ask_for_batch<T>(to_caller: &Sender<Message<T>>) -> Result<Option<RecordBatch>> {
    let (reply, answer) = crossbeam_channel::bounded(1);
    to_caller.send(Message::WantsBatch(reply)).map_err(|_| Error::Stopped)?;
    answer.recv().unwrap_or(Err(Error::Stopped))
}
