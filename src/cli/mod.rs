//! The command line: flags in; progress, a summary and an exit code out. Only this prints.

mod cluster;
mod compare;
mod flags;
mod generate;
mod progress;
mod summary;
mod values;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, ValueEnum};
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};

use self::flags::{Cli, Command, Common};
use self::progress::{Progress, say};
use crate::commands::{ellipsoid, evaluate, score};
use crate::job::{self, Site};
use crate::output::Outcome;
use crate::runtime::communicator::{Communicator, SingleProcess};
use crate::runtime::context::Context;
use crate::runtime::error::require;
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::{Control, Monitor};
use crate::runtime::settings::{Method, Settings};
use crate::runtime::words::{counted, grouped};
use crate::source::{self, Input};

/// A job that writes a folder of results, and may be shared among ranks.
type Solver = fn(&Input, &Context<'_>) -> Result<Outcome>;

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let control = Control::new();
    own_the_process(&control);
    dispatch(cli, &control).unwrap_or_else(fail).into()
}

fn fail(error: Error) -> u8 {
    say(&format!("error: {error}"));
    error.exit_code()
}

/// Installs what only a program may: signal handlers and a panic hook.
fn own_the_process(control: &Control) {
    // Without a handler a signal just ends the process, which saved state survives.
    let _ = signal_hook::flag::register_conditional_shutdown(SIGINT, 130, control.cancelled.clone());
    for signal in [SIGINT, SIGTERM, SIGUSR1] {
        let _ = signal_hook::flag::register(signal, control.cancelled.clone());
    }
    // A limit on file size then makes a write fail, like a full disk.
    let _ = signal_hook::flag::register(SIGXFSZ, std::sync::Arc::default());
    source::mapping::survive_lost_pages();
    if let Some(step) = std::env::var("DOPT_STREAM_KILL_AT").ok().and_then(|step| step.parse().ok()) {
        crate::runtime::folder::kill_at_step(step);
    }
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !source::file::panic_is_handled() {
            usual(panic);
        }
    }));
}

fn dispatch(cli: Cli, control: &Control) -> Result<u8> {
    if !matches!(cli.command, None | Some(Command::Ellipsoid { .. } | Command::Completions { .. })) {
        cluster::require_no_ranks()?;
    }
    let runner = Runner { control, communicator: &SingleProcess };
    match cli.command {
        None => {
            let settings = cli.goal.apply(cli.searching.apply(cli.solving.apply(cli.common.settings(cli.terms))));
            let settings = Settings { include: cli.include, prove: cli.prove, output: cli.output, ..settings };
            launch(cli.inputs.input, settings, &cli.common, control, job::select)
        }
        Some(Command::Ellipsoid { inputs, output, terms, solving, common }) => {
            let settings = ellipsoid::settings(Settings { output, ..solving.apply(common.settings(terms)) })?;
            launch(inputs.input, settings, &common, control, ellipsoid::enclose)
        }
        Some(Command::Evaluate { inputs, design, goal, terms, solving, common }) => {
            let settings = goal.apply(solving.apply(common.settings(terms)));
            let outcome = runner.run(&settings, common.quiet, |context| {
                evaluate::evaluate(&Input::files(inputs.input), &design, context)
            })?;
            print(&common, &outcome.report, || summary::of_outcome(&outcome, None)).map(|()| outcome.exit_code)
        }
        Some(Command::Score { inputs, run, output, terms, common }) => {
            let tally = runner.run(&common.settings(terms), common.quiet, |context| {
                score::score(&Input::files(inputs.input), &run, &output, context)
            })?;
            let rows = counted(tally.rows, "row");
            let outside = grouped(tally.outside);
            let missing = grouped(tally.missing);
            let text = || {
                format!(
                    "Scored {rows} into {}: {outside} outside the ellipsoid, {missing} with a missing value\n",
                    output.display()
                )
            };
            print(&common, &tally, text).map(|()| 0)
        }
        Some(Command::Compare { inputs, methods, sinh_arcsinh, searching, distinct, terms, solving, common }) => {
            let settings = searching.apply(solving.apply(common.settings(terms)));
            require(settings.method == Method::Auto, "--method", "is --methods for `compare`")?;
            let limit = settings.time_limit.unwrap_or(compare::TIME_LIMIT);
            let methods = if methods.is_empty() { Method::value_variants() } else { &methods };
            let settings = Settings { sinh_arcsinh, distinct, time_limit: None, ..settings };
            let found = runner.run(&settings, common.quiet, |context| {
                compare::compare(&Input::files(inputs.input), methods, limit, control, context)
            })?;
            print(&common, &found, || summary::of_comparison(&found)).map(|()| 0)
        }
        Some(Command::Generate { recipe, quiet }) => {
            generate::generate(&recipe, &Monitor::new(&Progress::new(control, quiet).control, None)).map(|()| 0)
        }
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "dopt-stream", &mut script);
            emit(|out| out.write_all(&script)).map(|()| 0)
        }
    }
}

/// Runs `job`, together with any other processes that were launched to share it.
fn launch(paths: Vec<PathBuf>, settings: Settings, common: &Common, control: &Control, job: Solver) -> Result<u8> {
    let input = Input::files(paths.clone());
    let output = settings.output.clone().unwrap_or_else(|| format!("{}.dopt", input.stem()).into());
    let settings = Settings { output: Some(output), ..settings };
    let given = cluster::Job { inputs: &paths, settings: &settings };
    let messages = LaunchMessages { quiet: common.quiet };
    cluster::with_communicator(&given, &messages, |communicator| {
        Runner { control, communicator }.solve(&input, &settings, common, job)
    })
}

struct LaunchMessages {
    quiet: bool,
}

impl cluster::Messages for LaunchMessages {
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

struct Runner<'a> {
    control: &'a Control,
    communicator: &'a dyn Communicator,
}

impl Runner<'_> {
    fn run<T>(&self, settings: &Settings, quiet: bool, work: impl FnOnce(&Context<'_>) -> Result<T>) -> Result<T> {
        let progress = Progress::new(self.control, quiet || self.communicator.rank() > 0);
        Site { settings, control: &progress.control, communicator: self.communicator }.run(work)
    }

    /// Does this rank's part of `job`, and on rank 0 prints its outcome.
    fn solve(&self, input: &Input, settings: &Settings, common: &Common, job: Solver) -> Result<u8> {
        let streams = matches!(settings.method, Method::Auto | Method::Colgen | Method::PureColgen | Method::Bib);
        if self.communicator.size() > 1 {
            require(!input.uses_stdin(), "--input", "standard input cannot be shared among ranks")?;
            require(streams, "--method", format!("{} runs in one process, not as several ranks", settings.method))?;
        }
        if self.communicator.rank() > 0 {
            return self.run(settings, true, |context| job::assist(input, context)).map(|()| 0);
        }
        let outcome = self.run(settings, common.quiet, |context| job(input, context));
        if matches!(outcome, Err(Error::Stopped)) && streams && !input.uses_stdin() {
            say("the work so far is saved, and the same command goes on from here");
        }
        let outcome = outcome?;
        print(common, &outcome.report, || summary::of_outcome(&outcome, settings.output.as_deref()))
            .map(|()| outcome.exit_code)
    }
}

fn print(common: &Common, json: &impl serde::Serialize, text: impl FnOnce() -> String) -> Result<()> {
    match (common.json, common.quiet) {
        (true, _) => emit(|out| {
            serde_json::to_writer_pretty(&mut *out, json).map_err(io::Error::from).and_then(|()| writeln!(out))
        }),
        (false, false) => emit(|out| out.write_all(text().as_bytes())),
        (false, true) => Ok(()),
    }
}

/// A reader that has gone, such as `head`, is no fault.
fn emit(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(Error::resource(
            crate::runtime::error::ErrorKind::System,
            format!("cannot write to standard output: {cause}"),
        )),
        _ => Ok(()),
    }
}
