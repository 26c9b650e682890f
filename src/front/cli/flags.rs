//! The command line's parser, which is made from the keywords of a job, and the job that its flags describe.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgMatches, Args, value_parser};
use serde_json::Value;

use super::generate::Recipe;
use crate::job::Job;
use crate::job::keywords::{Command, Keyword, Takes};
use crate::job::record::default_of;
use crate::runtime::error::{Result, require};
use crate::runtime::input::Input;
use crate::runtime::setting::{DESIGN, DISTINCT, INPUT, INTERCEPT, JOB, OUTPUT, RUN, Setting, Spelling};

/// The examples come first, since they are what most people need.
const HELP: &str = "\
{about}

Examples:
  dopt-stream sample --input data.csv --response label --size 1000
  dopt-stream fit --run data.dopt
  dopt-stream --input data.csv --formula 'y ~ site * log(dose)' --size 60

Without a command it picks an optimal design, which is best if the model is true.

{all-args}{after-help}";
const AFTER_ALL_FLAGS: &str = "\
Under mpirun or srun, DOPT_STREAM_RANKS=join shares one job among the processes,
and DOPT_STREAM_RANKS=alone lets each run its own.

Exit codes: 0 done, 2 wrong flags, 3 unusable input, 4 short of memory or disk,
5 stopped (the same command goes on), 6 stalled above the tolerance, 70 internal error.";

/// The flags and the commands that `-h` shows.
const ESSENTIALS: [&str; 14] = [
    "input", "output", "run", "design", "size", "formula", "response", "where", "mem", "labels", "methods", "proxy",
    "sample", "fit",
];
const ABOUT: &str = "Picks the N rows of a large table that tell a regression most, with a proof of how good they are";

const COMMANDS: [(Command, &str); 6] = [
    (Command::Sample, "Draw a weighted sample, for a fit that is right even if the model is not"),
    (Command::Fit, "Fit the model of a finished run to its labels, with intervals"),
    (Command::Evaluate, "Judge rows that were picked by other means"),
    (Command::Score, "Score rows against the ellipsoid of a saved run; above 1 is outside"),
    (Command::Ellipsoid, "Find the smallest ellipsoid around all rows, with a free centre"),
    (Command::Compare, "Run the methods side by side, each for at most --time-limit or a minute"),
];

/// The flags that turn a switch off.
const OPPOSITES: [(Setting, &str, &str); 2] = [
    (INTERCEPT, "no-intercept", "Have no constant term"),
    (DISTINCT, "repeats", "Allow a row to be picked more than once"),
];

pub fn parser() -> clap::Command {
    let main = clap::Command::new("dopt-stream")
        .version(env!("CARGO_PKG_VERSION"))
        .about(ABOUT)
        .help_template(HELP)
        .after_help(AFTER_ALL_FLAGS)
        .max_term_width(100)
        .override_usage("dopt-stream --input <PATH>... [OPTIONS]\n       dopt-stream <COMMAND> [OPTIONS]")
        .args_conflicts_with_subcommands(true)
        .subcommand_negates_reqs(true)
        .arg_required_else_help(true)
        .disable_help_subcommand(true);
    let jobs = COMMANDS.map(|(command, about)| with_flags(clap::Command::new(command.name()).about(about), command));
    let generate = Recipe::augment_args(clap::Command::new("generate")).about("Write the paper's synthetic data");
    let shell = Arg::new("shell").required(true).value_parser(value_parser!(clap_complete::Shell));
    let completions = clap::Command::new("completions").about("Print a completion script for a shell").arg(shell);
    with_flags(main, Command::Select).subcommands(jobs).subcommands([generate.arg(quiet()), completions])
}

/// `parser` with a help that fits on a screen. It still takes every flag.
pub fn with_brief_help(parser: clap::Command) -> clap::Command {
    let is_hidden = |name: &str| !ESSENTIALS.contains(&name);
    let brief_flag = |flag: Arg| {
        let is_hidden = is_hidden(flag.get_id().as_str()) && !flag.is_required_set();
        flag.hide(is_hidden).help_heading(None)
    };
    let brief_command = |command: clap::Command| {
        let is_hidden = is_hidden(command.get_name());
        with_brief_help(command).hide(is_hidden)
    };
    parser.mut_args(brief_flag).mut_subcommands(brief_command).after_help("--help shows everything.")
}

fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).action(ArgAction::SetTrue).help(help)
}

fn quiet() -> Arg {
    switch("quiet", "Print only warnings and errors").help_heading("Printing")
}

fn with_flags(mut parser: clap::Command, command: Command) -> clap::Command {
    for keyword in command.keywords() {
        parser = parser.arg(flag_of(keyword, command));
        for (setting, name, help) in OPPOSITES.into_iter().filter(|(setting, ..)| *setting == keyword.setting) {
            parser = parser.arg(switch(name, help).overrides_with(setting.0).help_heading(keyword.heading));
        }
        if keyword.setting == INPUT {
            let help = "Run the job of this report.json again. Other flags override it";
            let job = Arg::new(JOB.0).long(JOB.0).value_name("FILE").value_parser(value_parser!(PathBuf));
            parser = parser.arg(job.help(help).help_heading(keyword.heading));
        }
    }
    parser.arg(switch("json", "Print the report as JSON instead of the summary").help_heading("Printing")).arg(quiet())
}

fn flag_of(keyword: Keyword, command: Command) -> Arg {
    let Keyword { setting, takes, heading, help } = keyword;
    let spelled =
        |(at, part): (usize, &str)| if at % 2 == 1 { Spelling::Flags.spell(part, None) } else { part.to_owned() };
    let mut help: String = help.split('`').enumerate().map(spelled).collect();
    help.extend(default_of(command, keyword).map(|default| format!(" [default: {default}]")));

    let mut flag = Arg::new(setting.0).long(setting.0.replace('_', "-")).help(help).help_heading(heading);
    let is_needed = match setting {
        INPUT => command != Command::Fit,
        OUTPUT => command == Command::Score,
        _ => [DESIGN, RUN].contains(&setting),
    };
    if is_needed {
        flag = flag.required_unless_present(JOB.0);
    }
    if takes.is_path() {
        flag = flag.value_parser(value_parser!(PathBuf));
    }
    let list = |flag: Arg| flag.action(ArgAction::Append).value_delimiter(',');
    match takes {
        Takes::Switch => flag.action(ArgAction::SetTrue),
        Takes::Number(name) => flag.value_name(name).allow_negative_numbers(true),
        Takes::Text(name) => flag.value_name(name).allow_hyphen_values(true),
        Takes::Choice(names) => flag
            .value_name("WORD")
            .value_parser(PossibleValuesParser::new(names))
            .ignore_case(true)
            .hide_possible_values(true),
        Takes::Words(name) => list(flag).value_name(name).allow_hyphen_values(true),
        Takes::Column => flag.value_name("COLUMN"),
        Takes::Columns => list(flag).value_name("A,B"),
        Takes::Folder(name) => flag.value_name(name),
        Takes::Tables => flag.value_name("PATH").num_args(1..).action(ArgAction::Append),
        Takes::Listing | Takes::Rows => flag.value_name("FILE"),
    }
}

/// The job that `--job` names, if any. Its command goes into `arguments`, so that they may have the flags of that.
pub fn earlier_job(arguments: &mut Vec<OsString>) -> Result<Option<Job>> {
    let separate = arguments.windows(2).find(|pair| pair[0] == "--job").map(|pair| PathBuf::from(&pair[1]));
    let joined = || arguments.iter().find_map(|word| word.to_str()?.strip_prefix("--job=")).map(PathBuf::from);
    let Some(path) = separate.or_else(joined) else { return Ok(None) };
    let job = Job::read(path)?;
    if job.command != Command::Select && arguments[1].as_encoded_bytes().starts_with(b"-") {
        arguments.insert(1, job.command.name().into());
    }
    Ok(Some(job))
}

/// The job of `command` that the `flags` describe, on top of any `earlier` one.
pub fn job_of(command: Command, flags: &ArgMatches, earlier: Option<Job>) -> Result<Job> {
    let mut job = earlier.unwrap_or_else(|| Job::new(command));
    require(job.command == command, JOB, format!("is a job of {}, and not of {}", job.command.name(), command.name()))?;
    for Keyword { setting, takes, .. } in command.keywords() {
        let name = setting.0;
        if takes == Takes::Switch {
            let is_turned_off = OPPOSITES.iter().any(|&(own, opposite, _)| own == setting && flags.get_flag(opposite));
            if is_turned_off || flags.get_flag(name) {
                job.set(name, &Value::Bool(!is_turned_off))?;
            }
        } else if takes.is_path() {
            flags.get_many::<PathBuf>(name).map(|paths| job.set_table(name, Input::files(paths))).transpose()?;
        } else if let Some(texts) = flags.get_many::<String>(name) {
            let mut values: Vec<Value> = texts.map(|text| text.as_str().into()).collect();
            job.set(name, &if values.len() == 1 { values.remove(0) } else { values.into() })?;
        }
    }
    Ok(job)
}
