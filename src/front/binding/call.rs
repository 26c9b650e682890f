//! A job on a thread of its own, which the host's thread asks after several times a second.
//!
//! Only the host's thread sees Ctrl-C, and some of Python's streams may be read only there. So that thread stays free
//! to look for signals, to tell the user what happens, and to take batches from the stream when the job asks.
#![cfg_attr(not(all(feature = "python", feature = "r")), allow(dead_code))]

use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, SchemaRef};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use crate::front::cli::progress::Gauge;
use crate::job::{Job, Runner};
use crate::runtime::error::{Error, Result, catching_panics};
use crate::runtime::input::Input;
use crate::runtime::monitor::{Control, Event};
use crate::runtime::setting::{INPUT, Spelling};

/// How long the host is kept from looking for Ctrl-C.
const TICK: Duration = Duration::from_millis(100);
/// How long an abandoned job is waited for. After that it winds down in the background.
const PATIENCE: Duration = Duration::from_millis(1500);
/// As much as the main thread of the command line has.
const STACK_BYTES: usize = 8 << 20;

/// What the job sends to the host's thread.
enum Message<T> {
    Event(Event),
    WantsBatch(Sender<Option<Result<RecordBatch, ArrowError>>>),
    Ended(Result<T>),
}

/// The host's side of a running job.
pub struct Call<T> {
    messages: Receiver<Message<T>>,
    control: Control,
    thread: Option<JoinHandle<()>>,
    stream: Option<RecordBatchStreamReader>,
    pub gauge: Gauge,
    /// The warnings and notes that the user has yet to hear.
    pub unheard: Vec<Event>,
    /// Whether Ctrl-C came while Python code was making a batch. The stream has then swallowed the exception.
    pub was_interrupted: bool,
}

/// The host's stream as the job's thread sees it. Each batch is asked of the host's thread.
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

impl<T: Send + 'static> Call<T> {
    /// Starts `work` for `job`. A `stream` becomes the job's input.
    pub fn start(
        mut job: Job,
        stream: Option<RecordBatchStreamReader>,
        work: impl FnOnce(Runner<'_>) -> Result<T> + Send + 'static,
    ) -> Result<Self> {
        let (to_caller, messages) = crossbeam_channel::unbounded();
        if let Some(stream) = &stream {
            job.set_table(INPUT.0, Input::reader(Relay { schema: stream.schema(), to_caller: to_caller.clone() }))?;
        }
        // A message can fail to arrive only when the host has given up on the job.
        let events = to_caller.clone();
        let control = Control::new().spelling(Spelling::Keywords);
        let job_control = control.clone().on_event(move |event| drop(events.send(Message::Event(event.clone()))));
        let run_job = move || {
            let result = catching_panics(|| work(Runner::new(&job, &job_control)));
            drop(job);
            drop(to_caller.send(Message::Ended(result)));
        };
        let builder = thread::Builder::new().name("dopt-stream".to_owned()).stack_size(STACK_BYTES);
        let thread = Some(builder.spawn(run_job).map_err(Error::no_thread)?);
        let (gauge, unheard) = Default::default();
        Ok(Self { messages, control, thread, stream, gauge, unheard, was_interrupted: false })
    }

    /// Answers the job for one tick, or until it has a result.
    pub fn serve(&mut self) -> Option<Result<T>> {
        let deadline = Instant::now() + TICK;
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

    /// Cancels the job, and waits until its thread has ended.
    pub fn end(&mut self) {
        self.control.cancel();
        drop(self.thread.take().map(JoinHandle::join));
    }

    /// Cancels the job, and gives it time to save its state and release its folders. It gets no more batches.
    pub fn abandon(self) {
        self.control.cancel();
        let deadline = Instant::now() + PATIENCE;
        while let Ok(Message::Event(_) | Message::WantsBatch(_)) = self.messages.recv_deadline(deadline) {}
    }
}
