//! Runs several methods on one input, each from nothing, and measures them against one bound.

use std::time::Duration;

use serde::Serialize;

use super::kurtosis::mean_log_kurtosis;
use crate::design::equivalence::duality_gap;
use crate::job::output::report::Report;
use crate::job::output::verify;
use crate::job::pipeline::Pipeline;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result, require};
use crate::runtime::folder::WorkFolder;
use crate::runtime::monitor::{Control, Journal, Monitor};
use crate::runtime::setting::{DISTINCT, METHOD};
use crate::runtime::settings::{Method, Search};

/// What each method may take, unless the user says otherwise.
pub const TIME_LIMIT: Duration = Duration::from_secs(60);

#[derive(Serialize)]
pub struct Comparison {
    pub format_version: u32,
    /// No design has a larger ln det(G/N). The lowest of the runs' bounds.
    pub bound: Option<f64>,
    /// The mean over the terms that vary of the logarithm of their kurtosis.
    pub log_kurtosis: Option<f64>,
    pub runs: Vec<Run>,
}

#[derive(Serialize)]
pub struct Run {
    pub method: Method,
    /// Against the common bound.
    pub efficiency: Option<f64>,
    /// The paper's measure: the distance of ln det(G/N) from the bound, over the bound's size.
    pub gap: Option<f64>,
    #[serde(flatten)]
    pub ending: Ending,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum Ending {
    Done(Box<Report>),
    Failed { status: &'static str, error: String },
}

/// The pipeline must have no time limit of its own: `time_limit` is for each method.
pub fn compare(
    pipeline: Pipeline<'_>,
    methods: &[Method],
    time_limit: Duration,
    control: &Control,
) -> Result<Comparison> {
    let Pipeline { data, context } = pipeline;
    // This also brings the input into the cache, so that the first method is not the slowest for it.
    let log_kurtosis = mean_log_kurtosis(data, &context)?;
    // IBOSS needs two rows for each term, and all methods must pick the same number.
    let size_for_iboss = methods.contains(&Method::Iboss).then_some(2 * data.width());
    let trial = Trial { pipeline, size: context.options.design.size.or(size_for_iboss), time_limit, control };

    let mut runs = Vec::new();
    for &method in methods {
        runs.push(Run { method, efficiency: None, gap: None, ending: trial.ending_of(method)? });
    }
    let lowest_bound = runs.iter().filter_map(|run| bound_of(run.report()?)).reduce(f64::min);
    let bound = lowest_bound.or_else(|| bound_of(&trial.run(Method::Auto).ok()?));
    if let Some(bound) = bound {
        for run in &mut runs {
            run.measure_against(bound)?;
        }
    }
    Ok(Comparison { format_version: 1, bound, log_kurtosis, runs })
}

impl Run {
    pub fn report(&self) -> Option<&Report> {
        match &self.ending {
            Ending::Done(report) => Some(report),
            Ending::Failed { .. } => None,
        }
    }

    fn measure_against(&mut self, bound: f64) -> Result<()> {
        let Some(Report { design: Some(design), input, .. }) = self.report() else { return Ok(()) };
        let shortfall = bound - design.log_det;
        let terms = input.terms.len() as f64;
        if -shortfall / terms > verify::ROUNDING {
            return Err(verify::failure(&format!("the design of {} is better than the common bound", self.method)));
        }
        self.efficiency = Some((-shortfall.max(0.0) / terms).exp());
        self.gap = Some(shortfall / bound.abs());
        Ok(())
    }
}

fn bound_of(report: &Report) -> Option<f64> {
    let relaxation = report.relaxation.as_ref()?;
    Some(relaxation.log_det + duality_gap(relaxation.max_violation, report.input.terms.len()))
}

/// The conditions under which every method runs.
struct Trial<'a> {
    pipeline: Pipeline<'a>,
    size: Option<usize>,
    time_limit: Duration,
    control: &'a Control,
}

impl Trial<'_> {
    /// A failure that is the method's own is an ending. Any other ends the comparison.
    fn ending_of(&self, method: Method) -> Result<Ending> {
        let result = self.run(method);
        if self.pipeline.context.monitor.cancelled() {
            return Err(Error::Stopped);
        }
        let failed = |status: &'static str, error: String| Ok(Ending::Failed { status, error });
        match result {
            Ok(report) => Ok(Ending::Done(Box::new(report))),
            Err(Error::Stopped) => {
                failed("time_limit", format!("out of time after {} s; see --time-limit", self.time_limit.as_secs_f64()))
            }
            Err(error @ Error::Resource { .. }) => failed("out_of_memory", error.to_string()),
            Err(error @ Error::Internal { .. }) => Err(error),
            Err(error @ Error::Input { .. }) if !method.is_heuristic() => Err(error),
            Err(error) => failed("refused", error.to_string()),
        }
    }

    /// Runs `method` from nothing, with a clock and a work folder of its own.
    fn run(&self, method: Method) -> Result<Report> {
        let Pipeline { data, context } = self.pipeline;
        context.monitor.note(format!("running {method}"));
        let mut options = context.options.clone();
        options.design.size = self.size;
        options.solver.method = method;
        if method.is_heuristic() {
            options.solver.search = Search::Auto;
            options.solver.effort = 1.0;
        }
        let can_run = !options.design.distinct || method.knows_distinct_rows();
        require(can_run, DISTINCT, format!("cannot be combined with {}", METHOD.set_to(method)))?;
        options.validate()?;

        let Journal { job, files, .. } = context.monitor.journal().clone();
        let monitor = Monitor::new(&self.control.silent(), Some(self.time_limit));
        *monitor.journal() = Journal { job, files, ..Journal::default() };
        let folder = WorkFolder::temporary_in(context.folder.root(), ".run-", &monitor)?;
        let context = Context { options: &options, folder: &folder, monitor: &monitor, ..context };
        data.reset_counts();
        Ok(Pipeline { data, context }.select()?.report)
    }
}
