//! The command line's parser in the service of Python, so that each flag is a keyword with the same values.

use std::error::Error as _;
use std::ffi::OsString;
use std::sync::LazyLock;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Arg, ArgAction, CommandFactory, FromArgMatches};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::cli::flags::Cli;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::Setting;
use crate::runtime::settings::Settings;

/// A list is given as one flag for each of its names, so that a name may have a comma.
static PARSER: LazyLock<clap::Command> = LazyLock::new(|| {
    let without_commas = |command: clap::Command| command.mut_args(|flag| flag.value_delimiter(None));
    without_commas(Cli::command()).mut_subcommands(without_commas)
});

/// Each flag with its dashes, for an error to name.
static FLAG_NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let flags = PARSER.get_subcommands().chain([&*PARSER]).flat_map(clap::Command::get_arguments);
    flags.filter_map(Arg::get_long).map(|name| format!("--{name}")).collect()
});

#[derive(Clone, Copy, PartialEq)]
pub enum Command {
    Select,
    Sample,
    Evaluate,
    Ellipsoid,
    Score,
}

impl FromPyObject<'_, '_> for Command {
    type Error = PyErr;

    fn extract(name: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        match name.extract()? {
            "select" => Ok(Self::Select),
            "sample" => Ok(Self::Sample),
            "evaluate" => Ok(Self::Evaluate),
            "ellipsoid" => Ok(Self::Ellipsoid),
            "score" => Ok(Self::Score),
            other => Err(PyValueError::new_err(format!("there is no command {other:?}"))),
        }
    }
}

impl Command {
    fn subcommand(self) -> Option<&'static str> {
        match self {
            Self::Select => None,
            Self::Sample => Some("sample"),
            Self::Evaluate => Some("evaluate"),
            Self::Ellipsoid => Some("ellipsoid"),
            Self::Score => Some("score"),
        }
    }

    /// The flags that the parser requires, and that Python has as the arguments or the result of a function.
    fn positional_flags(self) -> &'static [&'static str] {
        match self {
            Self::Select | Self::Sample | Self::Ellipsoid => &["input"],
            Self::Evaluate => &["input", "design"],
            Self::Score => &["input", "run", "output"],
        }
    }

    /// Parses `flags`, each of which is `--name` or `--name=value`.
    pub fn settings(self, flags: Vec<OsString>) -> Result<Settings> {
        let command = ["dopt-stream"].into_iter().chain(self.subcommand()).map(OsString::from);
        let placeholders = self.positional_flags().iter().map(|name| format!("--{name}=unused").into());
        let matches = PARSER.clone().try_get_matches_from(command.chain(placeholders).chain(flags));
        matches.and_then(|matches| Cli::from_arg_matches(&matches)).map_err(|error| refusal(&error))?.settings()
    }
}

/// A flag that Python has as a keyword.
#[pyclass(frozen, get_all, module = "dopt_stream._native")]
pub struct Flag {
    /// Without its dashes.
    name: String,
    help: String,
    /// What the help calls its value.
    value_name: Option<String>,
    default: Option<String>,
    is_switch: bool,
    is_list: bool,
}

#[pyfunction]
pub fn flags_of(command: Command) -> Vec<Flag> {
    let parser = command.subcommand().and_then(|name| PARSER.find_subcommand(name)).unwrap_or(&PARSER);
    let keyword = |flag: &Arg| {
        // Python has the report as a dictionary, and turns a switch off with False.
        let is_keyword = |name: &&str| !["json", "no-intercept", "repeats"].contains(name);
        let name = flag.get_long().filter(|name| is_keyword(name) && !command.positional_flags().contains(name))?;
        Some(Flag {
            name: name.to_owned(),
            help: flag.get_help().map(ToString::to_string).unwrap_or_default(),
            value_name: flag.get_value_names().and_then(<[_]>::first).map(ToString::to_string),
            default: flag.get_default_values().first().map(|value| value.to_string_lossy().into_owned()),
            is_switch: matches!(flag.get_action(), ArgAction::SetTrue),
            is_list: matches!(flag.get_action(), ArgAction::Append),
        })
    };
    parser.get_arguments().filter_map(keyword).collect()
}

/// The parser's error as one of ours, which can be spelled with keywords.
fn refusal(error: &clap::Error) -> Error {
    let context = |kind: ContextKind| match error.get(kind) {
        Some(ContextValue::String(text)) => vec![text.clone()],
        Some(ContextValue::Strings(texts)) => texts.clone(),
        _ => Vec::new(),
    };
    // The parser names a flag as in `--size <N>`.
    let setting = |kind: ContextKind| {
        let usage = context(kind).into_iter().next()?;
        FLAG_NAMES.iter().find(|name| usage.split(' ').next() == Some(name)).map(|name| Setting(name))
    };
    let Some(refused) = setting(ContextKind::InvalidArg) else {
        // Only text that is no valid Unicode gets here.
        return Error::input("the keywords", error.kind());
    };
    let value = context(ContextKind::InvalidValue).concat();
    let choices: Vec<String> = context(ContextKind::ValidValue).iter().map(|choice| format!("{choice:?}")).collect();
    let problem = match (error.kind(), error.source(), setting(ContextKind::PriorArg)) {
        (ErrorKind::MissingRequiredArgument, ..) => "is needed with these settings".to_owned(),
        (.., Some(other)) => format!("cannot be combined with {other}"),
        (_, Some(cause), _) => format!("cannot be {value:?}: {cause}"),
        _ if choices.is_empty() => format!("cannot be {value:?}"),
        _ => format!("cannot be {value:?}: give one of {}", choices.join(", ")),
    };
    Error::setting(refused, problem)
}
