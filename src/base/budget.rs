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
/// Code pages not yet touched, stacks and the allocator's slack.
const OVERHEAD: u64 = 20 * MB;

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
    pub fn threads_for(&self, task: &str, shared: u64, each: u64) -> Result<usize> {
        let held = machine::resident_bytes().unwrap_or(0).saturating_sub(self.foreign);
        let fixed = (held + OVERHEAD).saturating_add(shared);
        let least = fixed.saturating_add(each);
        if least > self.cap {
            return Err(Error::resource(format!(
                "{} of memory is too little for {task}: --mem {} would do",
                megabytes(self.cap),
                // What the process holds varies a little from run to run.
                megabytes(least.saturating_add(least / 16 + 4 * MB))
            )));
        }
        Ok(((self.cap - fixed) / each.max(1)).clamp(1, self.threads as u64) as usize)
    }

    /// Refuses `task` unless `bytes` more fit.
    pub fn require(&self, task: &str, bytes: u64) -> Result<()> {
        self.threads_for(task, bytes, 0).map(drop)
    }
}
