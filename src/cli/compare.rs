//! Runs several methods on one input, each from nothing, and measures them against one bound.

use std::sync::atomic::Ordering;
use std::time::Duration;

use serde::Serialize;

use crate::baselines::survey;
use crate::geometry::space::headroom;
use crate::job;
use crate::model::Dataset;
use crate::output::{self, report::Report, verify};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::folder::WorkFolder;
use crate::runtime::monitor::{Control, Monitor};
use crate::runtime::settings::{Method, Search, Settings};
use crate::source::Input;
use crate::source::batch::Batch;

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

/// `context` must have no time limit of its own: `limit` is for each method.
pub fn compare(
    input: &Input,
    methods: &[Method],
    limit: Duration,
    control: &Control,
    context: &Context<'_>,
) -> Result<Comparison> {
    let data = job::open(input, context)?;
    // This also brings the input into the cache, so that the first method is not the slowest for it.
    let log_kurtosis = log_kurtosis(&data, context)?;
    let size = context.settings.size.or(methods.contains(&Method::Iboss).then_some(2 * data.width()));
    let attempt = |method: Method| {
        context.monitor.note(format!("running {method}"));
        let search = if method.is_heuristic() { Search::Auto } else { context.settings.search };
        let settings = Settings {
            method,
            size,
            search,
            effort: if method.is_heuristic() { 1.0 } else { context.settings.effort },
            ..context.settings.clone()
        };
        run(&data, Monitor::new(&control.silent(), Some(limit)), &Context { settings: &settings, ..*context })
    };
    let mut runs = Vec::new();
    for &method in methods {
        let ending = match attempt(method) {
            _ if context.monitor.cancelled() => return Err(Error::Stopped),
            Ok(report) => Ending::Done(Box::new(report)),
            Err(Error::Stopped) => Ending::Failed {
                status: "time_limit",
                error: format!("out of time after {} s; see --time-limit", limit.as_secs_f64()),
            },
            Err(error @ Error::Resource { .. }) => Ending::Failed { status: "out_of_memory", error: error.to_string() },
            Err(error @ Error::Internal { .. }) => return Err(error),
            Err(error @ Error::Input { .. }) if !method.is_heuristic() => return Err(error),
            Err(error) => Ending::Failed { status: "refused", error: error.to_string() },
        };
        runs.push(Run { method, efficiency: None, gap: None, ending });
    }
    let bound = runs.iter().filter_map(|run| bound_of(run.report()?)).reduce(f64::min);
    let bound = bound.or_else(|| bound_of(&attempt(Method::Auto).ok()?));
    for run in &mut runs {
        let short = run
            .report()
            .and_then(|report| Some((bound? - report.design.as_ref()?.log_det, report.input.terms.len() as f64)));
        if short.is_some_and(|(short, n)| -short / n > verify::ROUNDING) {
            return Err(verify::failure(&format!("the design of {} is better than the common bound", run.method)));
        }
        run.efficiency = short.map(|(short, n)| (-short.max(0.0) / n).exp());
        run.gap = short.zip(bound).map(|((short, _), bound)| short / bound.abs());
    }
    Ok(Comparison { format_version: 1, bound, log_kurtosis, runs })
}

impl Run {
    pub fn report(&self) -> Option<&Report> {
        if let Ending::Done(report) = &self.ending { Some(report) } else { None }
    }
}

fn bound_of(report: &Report) -> Option<f64> {
    let relaxation = report.relaxation.as_ref()?;
    Some(relaxation.log_det + headroom(relaxation.max_violation, report.input.terms.len()))
}

fn run(data: &Dataset, monitor: Monitor, context: &Context<'_>) -> Result<Report> {
    let options = &crate::runtime::options::Options::new(context.settings)?;
    let folder = WorkFolder::temporary_in(context.folder.root(), ".run-", &monitor)?;
    let context = Context { options, folder: &folder, monitor: &monitor, ..*context };
    data.rows_read.store(0, Ordering::Relaxed);
    Ok(output::publish(&job::find(data, &context)?, data, None, &context)?.report)
}

/// A count, a mean, and the sums of the second to fourth powers about it.
#[derive(Clone, Copy, Default)]
struct Moments([f64; 5]);

impl Moments {
    fn of(values: &[f64]) -> Self {
        let count = values.len() as f64;
        let mean = values.first().map_or(0.0, |first| first + values.iter().map(|x| x - first).sum::<f64>() / count);
        let add = |[a, b, c]: [f64; 3], x: f64| [a + x * x, b + x * x * x, c + x * x * x * x];
        let [second, third, fourth] = values.iter().map(|x| x - mean).fold([0.0; 3], add);
        Self([count, mean, second, third, fourth])
    }

    fn merge(&mut self, other: Self) {
        let count = self.0[0] + other.0[0];
        let mean = self.0[1] + (other.0[1] - self.0[1]) * (other.0[0] / count.max(1.0));
        let about = |Self([count, own, second, third, fourth]): Self| {
            let d = own - mean;
            [
                second + count * d * d,
                third + 3.0 * d * second + count * d.powi(3),
                fourth + 4.0 * d * third + 6.0 * d * d * second + count * d.powi(4),
            ]
        };
        let (a, b) = (about(*self), about(other));
        self.0 = [count, mean, a[0] + b[0], a[1] + b[1], a[2] + b[2]];
    }
}

fn log_kurtosis(data: &Dataset, context: &Context<'_>) -> Result<Option<f64>> {
    let blank = || vec![Moments::default(); data.width()];
    let fold = |sums: &mut Vec<Moments>, batch: &Batch| {
        sums.iter_mut().enumerate().for_each(|(term, sums)| sums.merge(Moments::of(batch.column(term))))
    };
    let mut all = blank();
    survey::scan(data, context, (blank, 0), fold, |some| {
        all.iter_mut().zip(some).for_each(|(all, some)| all.merge(some))
    })?;
    let logs = all.iter().map(|Moments([count, _, second, _, fourth])| (count * fourth / (second * second)).ln());
    let logs: Vec<f64> = logs.filter(|log| log.is_finite()).collect();
    Ok((!logs.is_empty()).then(|| logs.iter().sum::<f64>() / logs.len() as f64))
}
