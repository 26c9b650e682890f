//! The line to the caller: progress and warnings go out, and cancellation comes in.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::error::{Error, Result};
use super::setting::Spelling;

/// Something that a running job reports.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A stage has advanced.
    #[non_exhaustive]
    Progress {
        /// What is being done.
        stage: &'static str,
        /// Units done.
        done: u64,
        /// Units in all.
        total: u64,
    },
    /// A round of the relaxation has ended.
    Round(Round),
    /// A remark on how the job goes.
    Note(String),
    /// Something that the user should know. It is also in the report.
    Warning(String),
}

/// One solve of the master, and the pricing that followed it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Round {
    /// Counted from 1.
    pub number: usize,
    /// Input rows decoded so far.
    pub rows_read: u64,
    /// Candidate rows that are still in play.
    pub candidates: u64,
    /// Rows with weight.
    pub support: usize,
    /// ln det of the weighted information matrix.
    pub log_det: f64,
    /// The violation among the rows priced in this round.
    pub violation: f64,
    /// Seconds since the job began.
    pub seconds: f64,
}

type Callback = Arc<dyn Fn(&Event) + Send + Sync>;

/// Watches and cancels a job. Clones share one cancellation flag.
#[derive(Clone, Default)]
pub struct Control {
    pub(crate) cancelled: Arc<AtomicBool>,
    callback: Option<Callback>,
    pub(crate) spelling: Spelling,
}

impl Control {
    /// A control that reports nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Calls `callback` with each event, on any of the job's threads.
    #[must_use]
    pub fn on_event(self, callback: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        Self { callback: Some(Arc::new(callback)), ..self }
    }

    /// Spells the settings that errors, warnings and notes name in this way, and not as flags.
    #[must_use]
    pub fn spelling(self, spelling: Spelling) -> Self {
        Self { spelling, ..self }
    }

    /// The same cancellation flag, with no callback.
    pub(crate) fn silent(&self) -> Self {
        Self { callback: None, ..self.clone() }
    }

    /// Asks the job to save its state and return what it has.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }
}

impl fmt::Debug for Control {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Control").field("cancelled", &self.cancelled).finish_non_exhaustive()
    }
}

/// What a job has reported so far.
#[derive(Clone, Default)]
pub struct Journal {
    pub warnings: Vec<String>,
    pub rounds: Vec<Round>,
    pub seconds: BTreeMap<String, f64>,
    /// The job as report.json will have it. A small table takes the place of its path once it has been read.
    pub job: Map<String, Value>,
    /// The files that have been opened, by their whole paths.
    pub files: BTreeMap<String, FileReport>,
}

/// What tells one state of an input file from another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FileReport {
    /// Its size.
    pub bytes: u64,
    /// Of all its bytes up to 1 MiB, and of pieces from all over a larger file.
    pub hash: String,
    /// When a larger file was last modified, in seconds since 1970.
    pub modified: Option<i64>,
}

/// A job's side of its [`Control`], with its clock and its journal.
pub struct Monitor {
    control: Control,
    started: Instant,
    limit: Option<Duration>,
    journal: Mutex<Journal>,
}

impl Monitor {
    pub fn new(control: &Control, limit: Option<Duration>) -> Self {
        Self { control: control.clone(), started: Instant::now(), limit, journal: Mutex::default() }
    }

    /// A monitor that reports nothing and has no time limit, but is cancelled with this one.
    pub fn silent(&self) -> Self {
        Self::new(&self.control.silent(), None)
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn cancelled(&self) -> bool {
        self.control.cancelled.load(Ordering::Relaxed)
    }

    pub fn cancel(&self) {
        self.control.cancel();
    }

    /// Whether the job should wind down.
    pub fn stopping(&self) -> bool {
        self.cancelled() || self.limit.is_some_and(|limit| self.started.elapsed() >= limit)
    }

    /// Fails if the job should wind down. It is for work that has no partial result.
    pub fn check(&self) -> Result<()> {
        if self.stopping() { Err(Error::Stopped) } else { Ok(()) }
    }

    pub fn progress(&self, stage: &'static str, done: u64, total: u64) {
        self.emit(&Event::Progress { stage, done, total });
    }

    pub fn spelling(&self) -> Spelling {
        self.control.spelling
    }

    /// `text` with the settings that it names spelled as the caller wants.
    pub fn spell(&self, text: &str) -> String {
        self.control.spelling.apply(text)
    }

    pub fn note(&self, text: impl AsRef<str>) {
        self.emit(&Event::Note(self.spell(text.as_ref())));
    }

    /// Gives a warning, unless it was given before, and keeps it for the report.
    pub fn warn(&self, text: impl AsRef<str>) {
        let text = self.spell(text.as_ref());
        if !self.journal().warnings.contains(&text) {
            self.journal().warnings.push(text.clone());
            self.emit(&Event::Warning(text));
        }
    }

    pub fn round(&self, round: Round) {
        self.journal().rounds.push(round.clone());
        self.emit(&Event::Round(round));
    }

    /// Runs `work` and adds its time to that of `stage`.
    pub fn timed<T>(&self, stage: &str, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        *self.journal().seconds.entry(stage.to_owned()).or_default() += start.elapsed().as_secs_f64();
        result
    }

    /// The time of each stage so far, and the `total`.
    pub fn seconds_by_stage(&self) -> BTreeMap<String, f64> {
        self.journal().seconds.clone().into_iter().chain([("total".to_owned(), self.seconds())]).collect()
    }

    pub fn journal(&self) -> MutexGuard<'_, Journal> {
        self.journal.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn emit(&self, event: &Event) {
        if let Some(callback) = &self.control.callback {
            callback(event);
        }
    }
}

#[cfg(test)]
impl Default for Monitor {
    fn default() -> Self {
        Self::new(&Control::new(), None)
    }
}
