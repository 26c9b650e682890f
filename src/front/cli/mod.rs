//! The command line: flags in; progress, a summary and an exit code out. Only this prints.
//!
//! The Python module shares its summary and its measure of progress.

mod cluster;
mod compare;
#[cfg(test)]
mod flag_tables;
mod flags;
mod generate;
mod kurtosis;
pub mod process;
pub mod progress;
mod score;
mod slips;
pub mod summary;

use std::ffi::OsString;
use std::io::{self, Write};

use clap::{ArgMatches, FromArgMatches};

use self::generate::Recipe;
use self::progress::{Progress, escape_controls, say};
use crate::io::stem_of;
use crate::job::keywords::Command;
use crate::job::output::{Outcome, write_json};
use crate::job::pipeline::Pipeline;
use crate::job::{Job, Runner};
use crate::runtime::communicator::Communicator;
use crate::runtime::error::{Error, ErrorKind, Result, require};
use crate::runtime::monitor::{Control, Monitor};
use crate::runtime::setting::{INPUT, METHOD, OUTPUT, RUN, Spelling};
use crate::runtime::settings::{Choice, Method};

const SUCCESS: u8 = 0;

/// Runs the program, whose own name is the first of the `arguments`, and returns its exit code.
pub fn main(arguments: Vec<OsString>) -> u8 {
    run(arguments).unwrap_or_else(fail)
}

/// Shows `error`, and returns its exit code.
fn fail(error: Error) -> u8 {
    say(&format!("error: {error}"));
    error.exit_code()
}

fn run(mut arguments: Vec<OsString>) -> Result<u8> {
    let earlier = flags::earlier_job(&mut arguments)?;
    let mut parser = flags::parser();
    if arguments.len() == 1 || arguments.iter().any(|word| word == "-h") {
        parser = flags::with_brief_help(parser);
    }
    let all =
        parser.try_get_matches_from_mut(&arguments).unwrap_or_else(|error| match slips::explain(&error, &arguments) {
            Some(help) => parser.error(error.kind(), escape_controls(&help)).exit(),
            None => error.exit(),
        });
    let control = &Control::new();
    process::take_over(control);

    let (name, flags) = all.subcommand().unwrap_or(("select", &all));
    if let Some(command) = Command::named(name) {
        let mut job = flags::job_of(command, flags, earlier)?;
        job.settings.owns_process = true;
        return Terminal::new(control, flags).run(job);
    }
    if name == "generate" {
        cluster::require_no_ranks()?;
        let recipe = Recipe::from_arg_matches(flags).unwrap_or_else(|error| error.exit());
        generate::generate(&recipe, &Monitor::new(&Progress::new(control, flags.get_flag("quiet")).control, None))?;
    } else if let Some(&shell) = flags.get_one::<clap_complete::Shell>("shell") {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut flags::parser(), "dopt-stream", &mut script);
        write_to_stdout(|out| out.write_all(&script))?;
    }
    Ok(SUCCESS)
}

/// The user at the other end: what they can cancel, and how much they want to see.
#[derive(Clone, Copy)]
struct Terminal<'a> {
    control: &'a Control,
    json: bool,
    quiet: bool,
}

impl<'a> Terminal<'a> {
    fn new(control: &'a Control, flags: &ArgMatches) -> Self {
        Self { control, json: flags.get_flag("json"), quiet: flags.get_flag("quiet") }
    }

    /// Returns the exit code.
    fn run(self, mut job: Job) -> Result<u8> {
        if matches!(job.command, Command::Select | Command::Sample | Command::Ellipsoid) {
            let stem = job.input.paths().first().and_then(|path| stem_of(path));
            job.settings.output.get_or_insert_with(|| format!("{}.dopt", stem.as_deref().unwrap_or("input")).into());
            return cluster::with_communicator(&job, &self, |communicator| self.run_rank(&job, communicator));
        }
        cluster::require_no_ranks()?;
        match job.command {
            Command::Score => self.score(&job),
            Command::Compare => self.compare(job),
            Command::Fit => {
                let fit = self.with_progress(&job, |runner| runner.fit(None))?;
                self.show(&fit, || summary::of_fit(&fit, job.run.as_deref(), Spelling::Flags)).map(|()| SUCCESS)
            }
            _ => self.show_outcome(&self.with_progress(&job, |runner| runner.run())?, &job),
        }
    }

    /// Runs `work` while its progress is shown.
    fn with_progress<T>(self, job: &Job, work: impl FnOnce(Runner<'_>) -> Result<T>) -> Result<T> {
        let progress = Progress::new(self.control, self.quiet);
        work(Runner::new(job, &progress.control))
    }

    /// Runs `job` together with any other processes that were launched to share it.
    fn run_rank(self, job: &Job, communicator: &dyn Communicator) -> Result<u8> {
        let method = job.settings.method;
        if communicator.size() > 1 {
            require(!job.input.uses_stdin(), INPUT, "standard input cannot be shared among ranks")?;
            require(
                method.uses_candidate_file(),
                METHOD,
                format!("{method} runs in one process, not as several ranks"),
            )?;
        }
        if communicator.rank() > 0 {
            let silent = Progress::new(self.control, true);
            Runner { job, control: &silent.control, communicator }.with_pipeline(|pipeline| pipeline.assist())?;
            return Ok(SUCCESS);
        }
        let outcome = self.with_progress(job, |runner| Runner { communicator, ..runner }.run());
        if matches!(outcome, Err(Error::Stopped)) && method.uses_candidate_file() && !job.input.uses_stdin() {
            say("the work so far is saved, and the same command goes on from here");
        }
        self.show_outcome(&outcome?, job)
    }

    fn score(self, job: &Job) -> Result<u8> {
        let run = job.run.as_ref().ok_or_else(|| Error::setting(RUN, "is needed"))?;
        let output = job.settings.output.as_ref().ok_or_else(|| Error::setting(OUTPUT, "is needed"))?;
        let score = |runner: Runner<'_>| runner.with_context(|context| score::score(&job.input, run, output, context));
        let tally = self.with_progress(job, score)?;
        self.show(&tally, || tally.summary(output))?;
        Ok(SUCCESS)
    }

    fn compare(self, mut job: Job) -> Result<u8> {
        // The limit is for each method, and not for the whole command.
        let time_limit = job.settings.time_limit.take().unwrap_or(compare::TIME_LIMIT);
        let all: Vec<Method> = Method::ALL.iter().copied().filter(|&method| method != Method::Sample).collect();
        let methods = if job.methods.is_empty() { &all } else { &job.methods };
        let compare = |pipeline: Pipeline<'_>| compare::compare(pipeline, methods, time_limit, self.control);
        let comparison = self.with_progress(&job, |runner| runner.with_pipeline(compare))?;
        self.show(&comparison, || summary::of_comparison(&comparison))?;
        Ok(SUCCESS)
    }

    /// Returns the outcome's exit code.
    fn show_outcome(self, outcome: &Outcome, job: &Job) -> Result<u8> {
        self.show(&outcome.report, || summary::of_outcome(outcome, job.settings.output.as_deref(), Spelling::Flags))?;
        Ok(outcome.exit_code)
    }

    fn show(self, json: &impl serde::Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if self.json {
            write_to_stdout(|out| write_json(out, json))
        } else if self.quiet {
            Ok(())
        } else {
            write_to_stdout(|out| out.write_all(text().as_bytes()))
        }
    }
}

impl cluster::Messages for Terminal<'_> {
    fn note(&self, text: &str) {
        if !self.quiet {
            say(text);
        }
    }

    #[cfg(feature = "mpi")]
    fn warn(&self, text: &str) {
        say(&format!("warning: {text}"));
    }

    #[cfg(feature = "mpi")]
    fn fail(&self, error: Error) -> u8 {
        fail(error)
    }
}

fn write_to_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        // A reader that has gone, such as `head`, is no fault.
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            let problem = format!("cannot write to standard output: {cause}");
            Err(Error::resource(ErrorKind::Unwritable, problem).with_source(cause))
        }
        _ => Ok(()),
    }
}
