//! What one job hands to all its stages.

use super::budget::Budget;
use super::communicator::Communicator;
use super::folder::WorkFolder;
use super::monitor::Monitor;
use super::options::Options;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub options: &'a Options,
    pub budget: &'a Budget,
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
        let budget = Budget::new(&options.machine, &monitor);
        let folder = WorkFolder::open(None, false, &monitor).unwrap();
        test(Context {
            options: &options,
            budget: &budget,
            folder: &folder,
            monitor: &monitor,
            communicator: &SingleProcess,
        });
    }
}
