//! Turns the memory cap into a number of threads, or a refusal that says what would do.
//!
//! The cap never changes what is computed, only how many blocks are in hand at once.

use super::error::{Error, ErrorKind, Result};
use super::machine;
use super::monitor::Monitor;
use super::options::Machine;
use super::setting::MEM;
use super::words::megabytes;

pub const MB: u64 = 1_000_000;
const DEFAULT_CAP: u64 = 2000 * MB;
/// A cap that serves most small jobs.
const USUAL_NEED: u64 = 80 * MB;
/// Allowed for the threads' stacks and the allocator's slack.
const SLACK: u64 = 10 * MB;
/// Allowed for the program's own code that is not yet resident when a job is planned.
const UNTOUCHED_CODE: u64 = 7 * MB;

#[derive(Clone, Copy, Debug)]
pub struct MemoryCap {
    pub cap: u64,
    /// What a host program held before the job, which does not count against the cap. `None` without a host.
    held_by_host: Option<u64>,
    /// The most threads that any stage may run.
    pub threads: usize,
}

impl MemoryCap {
    pub fn new(options: &Machine, monitor: &Monitor) -> Self {
        let limit = machine::memory_limit().unwrap_or(u64::MAX);
        if let Some(asked) = options.mem
            && asked > limit
        {
            let asked = MEM.set_to(megabytes(asked));
            let limit = megabytes(limit);
            monitor.warn(format!("{asked} is above this job's memory limit of {limit}; planning for the limit"));
        }
        Self {
            cap: options.mem.unwrap_or(DEFAULT_CAP).min(limit),
            held_by_host: (!options.owns_process).then(|| machine::resident_bytes().unwrap_or(0)),
            threads: options.threads.unwrap_or_else(machine::available_threads),
        }
    }

    /// How many threads fit if `task` needs `shared` bytes more than now, and `per_thread` for each.
    ///
    /// What later stages need is not known here, so a refusal advises at least what most of those need.
    pub fn threads_for(&self, task: &str, shared: u64, per_thread: u64) -> Result<usize> {
        let least_advice = if self.cap < USUAL_NEED { USUAL_NEED } else { 0 };
        self.fit(task, shared, per_thread, least_advice)
    }

    /// How many threads fit if `shared` and `per_thread` are the needs of all stages together.
    pub fn threads_for_job(&self, shared: u64, per_thread: u64) -> Result<usize> {
        self.fit("this input and these settings", shared.saturating_add(UNTOUCHED_CODE), per_thread, 0)
    }

    /// Refuses `task` unless `bytes` more fit.
    pub fn require(&self, task: &str, bytes: u64) -> Result<()> {
        self.threads_for(task, bytes, 0)?;
        Ok(())
    }

    /// The most that a copy of the input may take, if it is to leave enough for the job.
    pub fn share_for_input(&self) -> u64 {
        self.cap / 3
    }

    /// What the job holds now.
    fn held(&self) -> u64 {
        let resident = machine::resident_bytes().unwrap_or(0);
        match self.held_by_host {
            // The system does not tell our memory from that of the host's other threads, which must not get a
            // job refused. So only part of the cap is ever put down to the growth of the process.
            Some(before) => resident.saturating_sub(before).min(self.cap / 2),
            None => resident,
        }
    }

    fn fit(&self, task: &str, shared: u64, per_thread: u64, least_advice: u64) -> Result<usize> {
        let fixed = (self.held() + SLACK).saturating_add(shared);
        let least = fixed.saturating_add(per_thread);
        if least > self.cap {
            // What the process holds varies a little from run to run, so the advice has a margin.
            let advice = least.saturating_add(least / 16 + 4 * MB).max(least_advice);
            let advice = MEM.set_to(megabytes(advice));
            let problem = format!("{} of memory is too little for {task}: {advice} would do", megabytes(self.cap));
            return Err(Error::resource(ErrorKind::OutOfMemory, problem));
        }
        let affordable = (self.cap - fixed) / per_thread.max(1);
        Ok(affordable.clamp(1, self.threads as u64) as usize)
    }
}
