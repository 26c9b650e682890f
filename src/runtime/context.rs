//! What one job hands to all its stages.

use super::communicator::Communicator;
use super::folder::WorkFolder;
use super::memory_cap::MemoryCap;
use super::monitor::Monitor;
use super::options::Options;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub options: &'a Options,
    pub memory: &'a MemoryCap,
    pub folder: &'a WorkFolder,
    pub monitor: &'a Monitor,
    pub communicator: &'a dyn Communicator,
}

#[cfg(test)]
pub mod testing {
    use super::*;
    use crate::runtime::communicator::SingleProcess;

    /// Runs `test` on the paper's problem, with a temporary work folder.
    pub fn with_context(test: impl FnOnce(Context<'_>)) {
        let mut options = Options::default();
        options.terms.intercept = false;
        options.design.distinct = false;
        let monitor = Monitor::default();
        let memory = MemoryCap::new(&options.machine, &monitor);
        let folder = WorkFolder::open(None, false, &monitor).unwrap();
        test(Context {
            options: &options,
            memory: &memory,
            folder: &folder,
            monitor: &monitor,
            communicator: &SingleProcess,
        });
    }
}
