//! Sets up what a job runs in: its validated settings, its budget and its locked folders.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use super::description::Job;
use super::keywords::Command;
use super::output::Outcome;
use super::pipeline::{Pipeline, audit};
use super::tasks;
use crate::design::linalg;
use crate::io::Source;
use crate::model::{Dataset, require_few_columns};
use crate::runtime::communicator::{Communicator, SingleProcess};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result, catching_panics, require};
use crate::runtime::folder::{self, WorkFolder};
use crate::runtime::memory_cap::MemoryCap;
use crate::runtime::monitor::{Control, Monitor};
use crate::runtime::options::{MAX_SIZE, Options};
use crate::runtime::setting::{DESIGN, JOB, OUTPUT, SIZE};
use crate::runtime::settings::Method;
use crate::scan::pricing::kernel::Isa;

const OUTPUT_LOCK: &str = ".lock";
const FILE_EXTENSIONS: [&str; 13] =
    ["csv", "tsv", "txt", "gz", "parquet", "pq", "arrow", "feather", "npy", "json", "html", "xls", "xlsx"];
/// Few products have tiles for more threads, and each thread holds some memory.
const MAX_PRODUCT_THREADS: usize = 16;

/// The one way into a job, for every command and every front end.
#[derive(Clone, Copy)]
pub struct Runner<'a> {
    pub job: &'a Job,
    pub control: &'a Control,
    pub communicator: &'a dyn Communicator,
}

impl Job {
    /// Runs the job, as the function of its command would.
    ///
    /// # Errors
    ///
    /// As for [`select`](crate::select). A job of `fit`, `score` or `compare` is refused, since it has no [`Outcome`].
    pub fn run(&self, control: &Control) -> Result<Outcome> {
        Runner::new(self, control).run()
    }
}

impl<'a> Runner<'a> {
    /// A runner for a job that no other process shares.
    pub fn new(job: &'a Job, control: &'a Control) -> Self {
        Self { job, control, communicator: &SingleProcess }
    }

    /// Runs a command that has an outcome.
    pub fn run(self) -> Result<Outcome> {
        match (self.job.command, &self.job.design) {
            (Command::Select | Command::Sample, _) => self.with_pipeline(|pipeline| pipeline.select()),
            (Command::Ellipsoid, _) => self.with_pipeline(|pipeline| pipeline.enclose()),
            (Command::Evaluate, Some(design)) => self.with_pipeline(|pipeline| pipeline.evaluate(design)),
            (Command::Evaluate, None) => self.with_context(|_| Err(Error::setting(DESIGN, "is needed"))),
            (other, _) => Err(Error::setting(JOB, format!("is one of {}, which has no outcome", other.name()))),
        }
    }

    /// Opens the input with the terms that the settings ask for, and runs `command` on it.
    pub fn with_pipeline<T>(self, command: impl FnOnce(Pipeline<'_>) -> Result<T>) -> Result<T> {
        self.with_context(|context| {
            let monitor = context.monitor;
            let input = &self.job.input;
            let source = monitor.timed("opening", || Source::open_vetted(input, require_few_columns, &context))?;
            self.warn_of_changed_files(monitor);
            let data = monitor.timed("opening", || Dataset::new(source, &context))?;
            let options = with_size_in_rows(&data, &context)?;
            let context = Context { options: &options, ..context };
            let data = monitor.timed("opening", || audit::audit(data, &context))?;
            tasks::describe_model(&data, &context)?;
            command(Pipeline { data: &data, context }).map_err(|error| match error.kind() {
                ErrorKind::Singular => data.find_giant(&context).ok().flatten().unwrap_or(error),
                _ => error,
            })
        })
    }

    /// Runs `work` with all that a stage needs. A panic in it becomes an internal error.
    pub fn with_context<T>(self, work: impl FnOnce(Context<'_>) -> Result<T>) -> Result<T> {
        self.set_up_and_run(work).map_err(|error| error.spelled(self.control.spelling))
    }

    fn warn_of_changed_files(self, monitor: &Monitor) {
        let then = &self.job.earlier_files;
        let changed =
            monitor.journal().files.iter().find(|(path, now)| then.get(*path) != Some(now)).map(|file| file.0.clone());
        if let Some(path) = changed.filter(|_| !then.is_empty()) {
            monitor.warn(format!("{path} is new or has changed since the report of {JOB}, so the rows may differ"));
        }
    }

    fn set_up_and_run<T>(self, work: impl FnOnce(Context<'_>) -> Result<T>) -> Result<T> {
        let options = Options::new(&self.job.settings_to_run()?)?;
        Isa::choose(options.machine.kernel)?;
        let monitor = Monitor::new(self.control, options.solver.time_limit);
        monitor.journal().job = self.job.record();
        let memory = MemoryCap::new(&options.machine, &monitor);

        // Only the leader writes results.
        let output = if self.communicator.rank() == 0 { options.results.output.as_deref() } else { None };
        let new_output = output.filter(|output| !output.exists());
        if let Some(output) = output {
            check_is_folder(output)?;
        }
        let _lock = output.map(|output| folder::lock(output, OUTPUT_LOCK, OUTPUT, &monitor)).transpose()?;
        let folder = WorkFolder::open(self.work_dir(&options), options.machine.fresh, &monitor)?;

        let communicator = self.communicator;
        let context = Context { options: &options, memory: &memory, folder: &folder, monitor: &monitor, communicator };
        let result =
            catching_panics(|| linalg::with_threads(memory.threads.min(MAX_PRODUCT_THREADS), || work(context)));
        let was_refused = matches!(result, Err(Error::Input { .. } | Error::Setting { .. }));
        if was_refused && let Some(output) = new_output {
            remove_unless_it_holds_work(output, folder);
        }
        result
    }

    /// This rank's folder for saved state, unless a temporary one will do.
    fn work_dir(self, options: &Options) -> Option<PathBuf> {
        let in_output = || options.results.output.as_ref().map(|output| output.join("state"));
        let leaders = options.machine.work_dir.clone().or_else(in_output)?;
        Some(match self.communicator.rank() {
            0 => leaders,
            rank => leaders.join(format!("rank-{rank}")),
        })
    }
}

/// The options, with a size that was given as a share or by the quotas turned into a number of rows. Under a budget
/// it is the most rows that there can be.
fn with_size_in_rows(data: &Dataset, context: &Context<'_>) -> Result<Options> {
    let mut options = context.options.clone();
    if let Some(share) = options.design.size_share.take() {
        let rows = data.count_rows(context)?;
        options.design.size = Some(((share * rows as f64).round() as usize).max(1));
        options.validate()?;
    }
    if let Some(costs) = &data.costs {
        options.design.size = Some(costs.most_picks(data, &options)?);
    }
    if let Some(groups) = data.groups.as_ref().filter(|_| options.design.size.is_none() && options.design.se.is_none())
    {
        let least: f64 = groups.quotas.iter().map(|quota| quota.least).sum();
        if least > MAX_SIZE as f64 {
            let problem = format!("{} needs {least} rows, and a design can have at most {MAX_SIZE}", groups.asked_by);
            return Err(Error::input(&data.source.name, problem));
        }
        let are_exact = groups.quotas.iter().all(|quota| quota.least == quota.most);
        require(
            are_exact || options.solver.method != Method::Sample || options.design.update.is_some(),
            SIZE,
            "is needed for a sample, unless the quotas fix it",
        )?;
        options.design.size = are_exact.then_some(least as usize);
    }
    Ok(options)
}

/// New users take the output for the file of picked rows.
fn check_is_folder(output: &Path) -> Result<()> {
    let extension = output.extension().and_then(OsStr::to_str).unwrap_or_default().to_lowercase();
    let is_named_as_file = FILE_EXTENSIONS.contains(&extension.as_str()) && !output.is_dir();
    let picked_rows = output.with_extension("").join("design.csv");
    let advice = format!("without the extension, the picked rows go to {}", picked_rows.display());
    require(
        !is_named_as_file,
        OUTPUT,
        format!("names a folder, and {} looks like a file; {advice}", output.display()),
    )?;
    if output.is_file() {
        let problem = format!("{} is a file, and {OUTPUT} names a folder", output.display());
        return Err(Error::resource(ErrorKind::Unwritable, problem));
    }
    Ok(())
}

fn remove_unless_it_holds_work(output: &Path, folder: WorkFolder) {
    if folder.root().starts_with(output) {
        folder.remove_if_idle();
    }
    let holds_only_the_lock = fs::read_dir(output).is_ok_and(|entries| entries.count() == 1);
    if holds_only_the_lock {
        // A folder that stays does no harm, and the refusal is the error to report.
        let _ = fs::remove_file(output.join(OUTPUT_LOCK)).and_then(|()| fs::remove_dir(output));
    }
}
