//! The command line's commands and its help. Clap shows each `///` comment here to the user.

mod groups;

use std::path::PathBuf;

use clap::{Parser, Subcommand};

pub use self::groups::{Common, Goal, Inputs, Sampling, Searching, Solving, Terms};
use super::generate::Recipe;
use crate::expression::ModelFormula;
use crate::pipeline::ellipsoid_settings;
use crate::runtime::error::{Result, require};
use crate::runtime::setting::{DISTINCT, FORMULA, INTERCEPT, METHOD};
use crate::runtime::settings::{Method, Settings};

/// The examples come first, since they are what most people need.
const HELP: &str = "\
{about}

{usage-heading} {usage}

Examples:
  dopt-stream --input higgs.parquet --mem 2GB
  dopt-stream sample --input data.csv --response label --size 1000
  dopt-stream --input 'shards/*.parquet' --formula 'y ~ site * log(dose)' --size 60

{all-args}

Under mpirun or srun, DOPT_STREAM_RANKS=join shares one job among the processes,
and DOPT_STREAM_RANKS=alone lets each run its own.

Exit codes: 0 done, 2 wrong flags, 3 unusable input, 4 short of memory or disk,
5 stopped (the same command goes on), 6 stalled above the tolerance.
";

/// Picks the N rows of a large table that tell a regression most, with a proof of how good they are.
#[derive(Parser)]
#[command(name = "dopt-stream", version, help_template = HELP, max_term_width = 100)]
#[command(
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true,
    arg_required_else_help = true,
    disable_help_subcommand = true
)]
#[command(override_usage = "dopt-stream --input <PATH>... [OPTIONS]\n       dopt-stream <COMMAND> [OPTIONS]")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub inputs: Inputs,
    /// The folder for the results [default: NAME.dopt, after the first input]
    #[arg(long, value_name = "DIR", help_heading = "Input and output")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub searching: Searching,
    #[command(flatten)]
    pub terms: Terms,
    #[command(flatten)]
    pub goal: Goal,
    /// A file of rows that the design must hold: one number a line, or a design.csv
    #[arg(long, value_name = "FILE", help_heading = "Design")]
    pub include: Option<PathBuf>,
    /// Tables of responses, matched by --id or by their column dopt_row
    #[arg(long, value_name = "FILE", num_args = 1.., help_heading = "Design")]
    pub labels: Vec<PathBuf>,
    /// Run branch and bound after the search, until it ends or --time-limit
    #[arg(long, help_heading = "Design")]
    pub prove: bool,
    #[command(flatten)]
    pub solving: Solving,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Subcommand)]
pub enum Command {
    /// Draw a weighted sample, for a fit that is right even if the model is not
    Sample {
        #[command(flatten)]
        inputs: Inputs,
        /// The folder for the results [default: NAME.dopt, after the first input]
        #[arg(long, value_name = "DIR", help_heading = "Input and output")]
        output: Option<PathBuf>,
        #[command(flatten)]
        sampling: Sampling,
        #[command(flatten)]
        terms: Terms,
        #[command(flatten)]
        common: Common,
    },
    /// Write the paper's synthetic data
    Generate {
        #[command(flatten)]
        recipe: Recipe,
        /// Print only warnings and errors
        #[arg(long)]
        quiet: bool,
    },
    /// Judge rows that were picked by other means
    Evaluate {
        #[command(flatten)]
        inputs: Inputs,
        /// The rows: one number a line, or a design.csv
        #[arg(long, value_name = "FILE", help_heading = "Input and output")]
        design: PathBuf,
        #[command(flatten)]
        goal: Goal,
        #[command(flatten)]
        terms: Terms,
        #[command(flatten)]
        solving: Solving,
        #[command(flatten)]
        common: Common,
    },
    /// Score rows against the ellipsoid of a saved run; above 1 is outside
    Score {
        #[command(flatten)]
        inputs: Inputs,
        /// The output folder of that run, which also decides the terms
        #[arg(long, value_name = "DIR", help_heading = "Input and output")]
        run: PathBuf,
        /// The file for the scores, ending in .csv or .parquet
        #[arg(long, value_name = "FILE", help_heading = "Input and output")]
        output: PathBuf,
        #[command(flatten)]
        terms: Terms,
        #[command(flatten)]
        common: Common,
    },
    /// Find the smallest ellipsoid around all rows, with a free centre
    Ellipsoid {
        #[command(flatten)]
        inputs: Inputs,
        /// The folder for the results [default: NAME.dopt, after the first input]
        #[arg(long, value_name = "DIR", help_heading = "Input and output")]
        output: Option<PathBuf>,
        #[command(flatten)]
        terms: Terms,
        #[command(flatten)]
        solving: Solving,
        #[command(flatten)]
        common: Common,
    },
    /// Run the methods side by side, each for at most --time-limit or a minute
    Compare {
        #[command(flatten)]
        inputs: Inputs,
        /// The methods to run [default: all]. With iboss, --size defaults to twice the terms
        #[arg(long, value_name = "A,B", value_delimiter = ',', conflicts_with = "method", help_heading = "Design")]
        methods: Vec<Method>,
        /// First replace each value x by sinh(asinh(x)/P), which lowers the kurtosis
        #[arg(long, value_name = "P", help_heading = "Terms")]
        sinh_arcsinh: Option<f64>,
        #[command(flatten)]
        searching: Searching,
        /// Pick no row twice. Only some methods can
        #[arg(long, help_heading = "Design")]
        distinct: bool,
        /// Allow a row to be picked more than once, which is the default here
        #[arg(long, overrides_with = "distinct", help_heading = "Design")]
        repeats: bool,
        #[command(flatten)]
        terms: Terms,
        #[command(flatten)]
        solving: Solving,
        #[command(flatten)]
        common: Common,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

impl Cli {
    /// The settings that the flags give. Python's keywords come this way too.
    pub fn settings(&self) -> Result<Settings> {
        Ok(match &self.command {
            None => {
                let Self { output, searching, goal, include, labels, prove, terms, solving, common, .. } = self;
                require_method_for(goal, solving)?;
                let settings = goal.apply(searching.apply(solving.apply(with_terms(common, terms)?)));
                Settings {
                    include: include.clone(),
                    labels: labels.clone(),
                    prove: *prove,
                    output: output.clone(),
                    ..settings
                }
            }
            Some(Command::Sample { output, sampling, terms, common, .. }) => {
                Settings { output: output.clone(), ..sampling.apply(with_terms(common, terms)?) }
            }
            Some(Command::Ellipsoid { output, terms, solving, common, .. }) => {
                require(!terms.intercept, INTERCEPT, "has no meaning for `ellipsoid`, whose centre is free")?;
                ellipsoid_settings(Settings { output: output.clone(), ..solving.apply(common.settings(terms)) })?
            }
            Some(Command::Evaluate { goal, terms, solving, common, .. }) => {
                require_method_for(goal, solving)?;
                goal.apply(solving.apply(with_terms(common, terms)?))
            }
            Some(Command::Score { terms, common, .. }) => common.settings(terms),
            Some(Command::Compare { sinh_arcsinh, searching, distinct, terms, solving, common, .. }) => {
                let settings = searching.apply(solving.apply(with_terms(common, terms)?));
                Settings { sinh_arcsinh: *sinh_arcsinh, distinct: *distinct, ..settings }
            }
            Some(Command::Generate { .. } | Command::Completions { .. }) => Settings::default(),
        })
    }
}

/// A default gives way to a formula without an intercept, but a flag that asks for one contradicts it.
fn with_terms(common: &Common, terms: &Terms) -> Result<Settings> {
    let settings = common.settings(terms);
    let formula = settings.formula.as_deref().and_then(|text| ModelFormula::parse(text).ok());
    let agree = !terms.intercept || formula.is_none_or(|formula| formula.has_intercept);
    require(agree, FORMULA, format!("has no intercept, though {INTERCEPT} asks for one"))?;
    Ok(settings)
}

/// A default gives way to a method that knows only repeats, but a flag that forbids them contradicts it.
fn require_method_for(goal: &Goal, solving: &Solving) -> Result<()> {
    let agree = !goal.repeating.distinct || solving.method.knows_distinct_rows();
    require(agree, DISTINCT, format!("cannot be combined with {}", METHOD.set_to(solving.method)))
}
