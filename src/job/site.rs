//! What a job holds while it runs: its checked settings, its budget and its locked folders.

use std::fs;
use std::path::Path;

use crate::pricing::kernel::Isa;
use crate::runtime::budget::Budget;
use crate::runtime::communicator::Communicator;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result, catching_panics};
use crate::runtime::folder::{self, WorkFolder};
use crate::runtime::monitor::{Control, Monitor};
use crate::runtime::settings::Settings;

const OUTPUT_LOCK: &str = ".lock";

pub struct Site<'a> {
    pub settings: &'a Settings,
    pub control: &'a Control,
    pub communicator: &'a dyn Communicator,
}

impl Site<'_> {
    /// Runs `work` with all that a stage needs.
    pub fn run<T>(&self, work: impl FnOnce(&Context<'_>) -> Result<T>) -> Result<T> {
        let Self { settings, control, communicator } = *self;
        let options = &crate::runtime::options::Options::new(settings)?;
        Isa::choose(settings.kernel)?;
        let monitor = Monitor::new(control, settings.time_limit);
        let budget = Budget::new(&options.machine, &monitor);
        let output = settings.output.as_deref().filter(|_| communicator.rank() == 0);
        let is_new = output.is_some_and(|output| !output.exists());
        let _lock = output
            .map(|output| folder::lock(output, OUTPUT_LOCK, crate::runtime::setting::OUTPUT, &monitor))
            .transpose()?;
        let path = settings.work_dir.clone().or_else(|| Some(settings.output.as_ref()?.join("state")));
        let path =
            path.map(
                |path| if communicator.rank() == 0 { path } else { path.join(format!("rank-{}", communicator.rank())) },
            );
        let folder = WorkFolder::open(path, settings.fresh, &monitor)?;
        let context = Context { settings, options, budget: &budget, folder: &folder, monitor: &monitor, communicator };
        let result = catching_panics(|| work(&context));
        if let (Err(Error::Input { .. } | Error::Setting { .. }), Some(output), true) = (&result, output, is_new) {
            tidy(output, folder);
        }
        result
    }
}

/// Removes an output folder that was made for a job that was refused, unless it holds work.
fn tidy(output: &Path, folder: WorkFolder) {
    if folder.root().starts_with(output) {
        folder.remove_if_idle();
    }
    if fs::read_dir(output).is_ok_and(|entries| entries.count() == 1) {
        let _ = fs::remove_file(output.join(OUTPUT_LOCK)).and_then(|()| fs::remove_dir(output));
    }
}
