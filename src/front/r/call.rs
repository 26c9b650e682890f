//! A running job, and what R gets of its end.

use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use serde::Serialize;
use serde_json::json;

use super::objects::Object;
use super::request::{Request, Work};
use super::tables;
use crate::front::cli::progress::Gauge;
use crate::front::cli::summary;
use crate::front::picked::as_ipc;
use crate::job::Runner;
use crate::job::output::Outcome;
use crate::job::pipeline::score::Scorer;
use crate::runtime::error::{Error, Result, catching_panics};
use crate::runtime::monitor::{Control, Event};
use crate::runtime::setting::Spelling;

/// How long R is kept from looking for Ctrl-C.
const TICK: Duration = Duration::from_millis(100);
/// As much as the main thread of the command line has.
const STACK_BYTES: usize = 8 << 20;

enum Message {
    Event(Event),
    Ended(Object),
}

pub struct Call {
    messages: Receiver<Message>,
    control: Control,
    gauge: Gauge,
    thread: Option<JoinHandle<()>>,
}

impl Call {
    pub fn start(Request { job, work }: Request) -> Result<Self> {
        let (to_caller, messages) = crossbeam_channel::unbounded();
        let events = to_caller.clone();
        let control = Control::new().spelling(Spelling::Keywords);
        let job_control = control.clone().on_event(move |event| drop(events.send(Message::Event(event.clone()))));
        let run_job = move || {
            let result = catching_panics(|| perform(work, Runner::new(&job, &job_control)));
            drop(to_caller.send(Message::Ended(result.unwrap_or_else(Object::of_error))));
        };
        let builder = thread::Builder::new().name("dopt-stream".to_owned()).stack_size(STACK_BYTES);
        let thread = Some(builder.spawn(run_job).map_err(Error::no_thread)?);
        Ok(Self { messages, control, gauge: Gauge::default(), thread })
    }

    /// What happens within a tick. The `result` is null until the job has ended.
    pub fn wait(&mut self) -> Object {
        let deadline = Instant::now() + TICK;
        let (mut warnings, mut result) = (Vec::new(), Object::Null);
        while matches!(result, Object::Null) && Instant::now() < deadline {
            match self.messages.recv_deadline(deadline) {
                Ok(Message::Event(Event::Progress { stage, done, total })) => {
                    _ = self.gauge.advance(stage, done, total)
                }
                Ok(Message::Event(Event::Warning(text))) => warnings.push(text),
                Ok(Message::Ended(object)) => result = object,
                Ok(Message::Event(_)) | Err(_) => {}
            }
        }
        Object::record([
            ("stage", json!(self.gauge.stage).into()),
            ("share", json!(self.gauge.now).into()),
            ("warnings", json!(warnings).into()),
            ("result", result),
        ])
    }
}

/// The job reads R's vectors where they lie, so it must end before R may free them.
impl Drop for Call {
    fn drop(&mut self) {
        self.control.cancel();
        drop(self.thread.take().map(JoinHandle::join));
    }
}

fn perform(work: Work, runner: Runner<'_>) -> Result<Object> {
    let job = runner.job;
    let scores = |scorer: Scorer<'_>| {
        let scores = scorer.collect()?;
        Ok(Object::record([("scores", Object::Doubles(scores.iter().collect()))]))
    };
    match work {
        Work::Run => of_outcome(runner.run()?, runner),
        Work::Fit(run) => {
            let fit = runner.fit(run.map(|run| *run))?;
            let summary = summary::of_fit(&fit, job.run.as_deref(), Spelling::Keywords);
            Ok(Object::record([("report", twice(&fit)?), ("summary", json!(summary).into())]))
        }
        Work::Score(ellipsoid) => runner.with_context(|context| scores(Scorer::open(&job.input, &ellipsoid, context)?)),
        Work::Predict(fit) => runner.with_context(|context| scores(Scorer::of_fit(&job.input, &fit, context)?)),
    }
}

fn of_outcome(outcome: Outcome, runner: Runner<'_>) -> Result<Object> {
    let summary = summary::of_outcome(&outcome, runner.job.settings.output.as_deref(), Spelling::Keywords);
    let picked = outcome.picked_rows();
    let (rows, weights): (Vec<u64>, Vec<f64>) = outcome.weights.iter().copied().unzip();
    Ok(Object::record([
        ("report", twice(&outcome.report)?),
        ("ellipsoid", outcome.ellipsoid.as_ref().map_or(Ok(Object::Null), twice)?),
        ("summary", json!(summary).into()),
        ("is_complete", json!(outcome.exit_code == 0).into()),
        ("weighted_rows", json!(rows).into()),
        ("weights", json!(weights).into()),
        ("columns", picked.map_or(Ok(Object::Null), tables::columns_of).map_err(Error::internal)?),
        ("stream", picked.map(as_ipc).transpose().map_err(Error::internal)?.map_or(Object::Null, Object::Bytes)),
        ("added_columns", json!(outcome.added_columns).into()),
        ("population_file", outcome.population_file.map_or(Object::Null, Object::Bytes)),
    ]))
}

/// `content` as a list for the user, and as JSON that can be handed back unchanged.
fn twice(content: &impl Serialize) -> Result<Object> {
    let json = serde_json::to_value(content).map_err(Error::internal)?;
    let bytes = serde_json::to_vec(content).map_err(Error::internal)?;
    Ok(Object::record([("list", json.into()), ("json", Object::Bytes(bytes))]))
}
