//! Turns the memory cap into a number of threads, or a refusal that says what would do.
//!
//! The cap never changes what is computed, only how many blocks are in hand at once.

use super::error::{Error, Result};
use super::machine::{self, Share};
use super::monitor::Monitor;
use super::settings::Settings;
use super::words::megabytes;

pub const MB: u64 = 1_000_000;
const DEFAULT_CAP: u64 = 2000 * MB;
const USUAL_NEED: u64 = 256 * MB;
/// Stacks and the allocator's slack, and the code that a job has not yet touched when it plans.
const SLACK: u64 = 10 * MB;
const UNTOUCHED: u64 = 12 * MB;

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    cap: u64,
    /// What a host program held before the job, which does not count against the cap.
    foreign: u64,
    /// The most threads that any stage may run.
    pub threads: usize,
}

impl Budget {
    pub fn new(settings: &Settings, monitor: &Monitor) -> Self {
        let share = Share::of_this_process();
        if let (Some(asked), Some(limit)) = (settings.mem, share.memory)
            && asked > limit
        {
            monitor.warn(format!(
                "--mem {} is above this job's memory limit of {}; planning for the limit",
                megabytes(asked),
                megabytes(limit)
            ));
        }
        Self {
            cap: settings.mem.unwrap_or(DEFAULT_CAP).min(share.memory.unwrap_or(u64::MAX)),
            foreign: if settings.owns_process { 0 } else { machine::resident_bytes().unwrap_or(0) },
            threads: settings.threads.unwrap_or_else(|| share.threads()),
        }
    }

    /// How many threads fit if `task` needs `shared` bytes more than now, and `each` a thread.
    ///
    /// What later stages need is not known here, so a refusal names at least what most jobs need.
    pub fn threads_for(&self, task: &str, shared: u64, each: u64) -> Result<usize> {
        self.fit(task, shared, each, if self.cap < USUAL_NEED { USUAL_NEED } else { 0 })
    }

    /// Likewise for the needs of all stages together.
    pub fn plan(&self, shared: u64, each: u64) -> Result<usize> {
        self.fit("this input and these flags", shared.saturating_add(UNTOUCHED), each, 0)
    }

    fn fit(&self, task: &str, shared: u64, each: u64, least_advice: u64) -> Result<usize> {
        let held = machine::resident_bytes().unwrap_or(0).saturating_sub(self.foreign);
        let fixed = (held + SLACK).saturating_add(shared);
        let least = fixed.saturating_add(each);
        if least > self.cap {
            // What the process holds varies a little from run to run.
            let advice = least.saturating_add(least / 16 + 4 * MB).max(least_advice);
            let (cap, advice) = (megabytes(self.cap), megabytes(advice));
            return Err(Error::resource(format!("{cap} of memory is too little for {task}: --mem {advice} would do")));
        }
        Ok(((self.cap - fixed) / each.max(1)).clamp(1, self.threads as u64) as usize)
    }

    /// Refuses `task` unless `bytes` more fit.
    pub fn require(&self, task: &str, bytes: u64) -> Result<()> {
        self.threads_for(task, bytes, 0).map(drop)
    }
}
