//! The command line: flags in; progress, a summary and an exit code out. Only this prints.
//!
//! The Python module shares its parser, its summary and its measure of progress.

mod cluster;
mod compare;
pub mod flags;
mod generate;
mod kurtosis;
pub mod process;
pub mod progress;
mod score;
mod slips;
pub mod summary;
mod values;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::{CommandFactory, Parser, ValueEnum};

use self::flags::{Cli, Command, Common};
use self::progress::{Progress, escape_controls, say};
use crate::output::{Outcome, write_json};
use crate::pipeline::{Pipeline, Runner};
use crate::runtime::communicator::Communicator;
use crate::runtime::error::{Error, ErrorKind, Result, require};
use crate::runtime::input::Input;
use crate::runtime::monitor::{Control, Monitor};
use crate::runtime::options::RowList;
use crate::runtime::setting::{INPUT, METHOD, Setting, Spelling};
use crate::runtime::settings::{Method, Settings};

const SUCCESS: u8 = 0;

/// Runs the program, whose own name is the first of the `arguments`, and returns its exit code.
pub fn main(arguments: &[OsString]) -> u8 {
    let cli = Cli::try_parse_from(arguments).unwrap_or_else(|error| match slips::explain(&error, arguments) {
        Some(help) => Cli::command().error(error.kind(), escape_controls(&help)).exit(),
        None => error.exit(),
    });
    let control = Control::new();
    process::take_over(&control);
    dispatch(cli, &control).unwrap_or_else(fail)
}

/// Shows `error`, and returns its exit code.
fn fail(error: Error) -> u8 {
    say(&format!("error: {error}"));
    error.exit_code()
}

/// Runs the command, and returns its exit code.
fn dispatch(cli: Cli, control: &Control) -> Result<u8> {
    if !matches!(
        cli.command,
        None | Some(Command::Sample { .. } | Command::Ellipsoid { .. } | Command::Completions { .. })
    ) {
        cluster::require_no_ranks()?;
    }
    let settings = Settings { owns_process: true, ..cli.settings()? };
    match cli.command {
        None => {
            Terminal { control, common: &cli.common }.launch(cli.inputs.input, settings, |pipeline| pipeline.select())
        }
        Some(Command::Sample { inputs, common, .. }) => {
            Terminal { control, common: &common }.launch(inputs.input, settings, |pipeline| pipeline.select())
        }
        Some(Command::Ellipsoid { inputs, common, .. }) => {
            Terminal { control, common: &common }.launch(inputs.input, settings, |pipeline| pipeline.enclose())
        }
        Some(Command::Evaluate { inputs, design, common, .. }) => {
            let terminal = Terminal { control, common: &common };
            let input = Input::files(inputs.input);
            let evaluate = |pipeline: Pipeline<'_>| pipeline.evaluate(&RowList::File(design));
            let outcome = terminal.with_progress(&settings, |runner| runner.run(&input, evaluate))?;
            terminal.show_outcome(&outcome, &settings)
        }
        Some(Command::Score { inputs, run, output, common, .. }) => {
            let terminal = Terminal { control, common: &common };
            let input = Input::files(inputs.input);
            let tally = terminal.with_progress(&settings, |runner| {
                runner.with_context(|context| score::score(&input, &run, &output, context))
            })?;
            terminal.show(&tally, || tally.summary(&output))?;
            Ok(SUCCESS)
        }
        Some(Command::Compare { inputs, methods, common, .. }) => {
            Terminal { control, common: &common }.compare(&Input::files(inputs.input), settings, &methods)
        }
        Some(Command::Generate { recipe, quiet }) => {
            generate::generate(&recipe, &Monitor::new(&Progress::new(control, quiet).control, None))?;
            Ok(SUCCESS)
        }
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "dopt-stream", &mut script);
            write_to_stdout(|out| out.write_all(&script))?;
            Ok(SUCCESS)
        }
    }
}

/// A command that writes a folder of results, and that ranks can share.
type SharedCommand = fn(Pipeline<'_>) -> Result<Outcome>;

/// The user at the other end: what they can cancel, and how much they want to see.
#[derive(Clone, Copy)]
struct Terminal<'a> {
    control: &'a Control,
    common: &'a Common,
}

impl Terminal<'_> {
    /// Runs `work` while its progress is shown.
    fn with_progress<T>(self, settings: &Settings, work: impl FnOnce(Runner<'_>) -> Result<T>) -> Result<T> {
        let progress = Progress::new(self.control, self.common.quiet);
        work(Runner::new(settings, &progress.control))
    }

    /// Runs `command`, together with any other processes that were launched to share it.
    fn launch(self, paths: Vec<PathBuf>, mut settings: Settings, command: SharedCommand) -> Result<u8> {
        let input = Input::files(paths.clone());
        settings.output.get_or_insert_with(|| {
            format!("{}.dopt", crate::source::stem_of(&paths[0]).unwrap_or("input".to_owned())).into()
        });
        let job = cluster::Job { inputs: &paths, settings: &settings };
        cluster::with_communicator(&job, &self, |communicator| self.run_rank(&input, &settings, command, communicator))
    }

    fn run_rank(
        self,
        input: &Input,
        settings: &Settings,
        command: SharedCommand,
        communicator: &dyn Communicator,
    ) -> Result<u8> {
        let method = settings.method;
        if communicator.size() > 1 {
            require(!input.uses_stdin(), INPUT, "standard input cannot be shared among ranks")?;
            let can_be_shared = method.uses_candidate_file() || method == Method::Sample;
            require(can_be_shared, METHOD, format!("{method} runs in one process, not as several ranks"))?;
        }
        if communicator.rank() > 0 {
            let silent = Progress::new(self.control, true);
            Runner { settings, control: &silent.control, communicator }.run(input, |pipeline| pipeline.assist())?;
            return Ok(SUCCESS);
        }
        let outcome = self.with_progress(settings, |runner| Runner { communicator, ..runner }.run(input, command));
        if matches!(outcome, Err(Error::Stopped)) && method.uses_candidate_file() && !input.uses_stdin() {
            say("the work so far is saved, and the same command goes on from here");
        }
        self.show_outcome(&outcome?, settings)
    }

    fn compare(self, input: &Input, mut settings: Settings, methods: &[Method]) -> Result<u8> {
        require(settings.method == Method::Auto, METHOD, "is --methods for `compare`")?;
        require(!methods.contains(&Method::Sample), Setting("--methods"), "a sample is no design to compare")?;
        let all: Vec<Method> =
            Method::value_variants().iter().copied().filter(|&method| method != Method::Sample).collect();
        let methods = if methods.is_empty() { &all } else { methods };
        // The limit is for each method, and not for the whole command.
        let time_limit = settings.time_limit.take().unwrap_or(compare::TIME_LIMIT);
        let compare = |pipeline: Pipeline<'_>| compare::compare(pipeline, methods, time_limit, self.control);
        let comparison = self.with_progress(&settings, |runner| runner.run(input, compare))?;
        self.show(&comparison, || summary::of_comparison(&comparison))?;
        Ok(SUCCESS)
    }

    /// Returns the outcome's exit code.
    fn show_outcome(self, outcome: &Outcome, settings: &Settings) -> Result<u8> {
        self.show(&outcome.report, || summary::of_outcome(outcome, settings.output.as_deref(), Spelling::Flags))?;
        Ok(outcome.exit_code)
    }

    fn show(self, json: &impl serde::Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if self.common.json {
            write_to_stdout(|out| write_json(out, json))
        } else if self.common.quiet {
            Ok(())
        } else {
            write_to_stdout(|out| out.write_all(text().as_bytes()))
        }
    }
}

impl cluster::Messages for Terminal<'_> {
    fn note(&self, text: &str) {
        if !self.common.quiet {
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
