//! report.json. docs/reference/results.md explains each key.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Findings;
use super::random_subsets::RandomSubsets;
use crate::model::Dataset;
use crate::model::written::Written;
use crate::runtime::context::Context;
use crate::runtime::machine;
use crate::runtime::monitor::{FileReport, Journal, Monitor};
use crate::runtime::options::{Options, Solver};
use crate::runtime::settings::{Criterion, Glm, Kernel, Method, Search};
use crate::scan::pricing::kernel::Isa;
use crate::scan::relaxation::{Relaxation, Status};
use crate::scan::search::design::{BoundKind, Design};

const FORMAT_VERSION: u32 = 1;

/// What a job did, found and proved.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of dopt-stream.
    pub version: String,
    /// The version of this format.
    pub format_version: u32,
    /// How the job ended.
    pub status: Status,
    /// What the user should know.
    pub warnings: Vec<String>,
    /// The whole job as it was understood, which [`Job::read`](crate::Job::read) takes. Empty when read from a report
    /// that lacks the key.
    #[serde(default)]
    pub job: Map<String, Value>,
    /// The settings as used.
    pub settings: SettingsReport,
    /// What was read.
    pub input: InputReport,
    /// The weights' figures, unless the method is a heuristic.
    pub relaxation: Option<RelaxationReport>,
    /// The picked rows, unless the search is [`Search::None`].
    pub design: Option<DesignReport>,
    /// What the job cost.
    pub work: WorkReport,
}

/// The settings that decide the result.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SettingsReport {
    /// What the design optimises.
    pub criterion: Criterion,
    /// How the relaxation was solved.
    pub method: Method,
    /// How the rows were found.
    pub search: Search,
    /// Whether no row may be picked twice.
    pub distinct: bool,
    /// The number of forced rows.
    pub included: usize,
    /// The forced rows, ascending and with repeats. Empty when read from a report that lacks the key.
    #[serde(default)]
    pub included_rows: Vec<u64>,
    /// N, also where no design was asked for. 0 when read from a report that lacks the key.
    #[serde(default)]
    pub size: usize,
    /// The tolerance.
    pub tol: f64,
    /// The seed.
    pub seed: u64,
    /// The multiple of the search's budget.
    pub effort: f64,
    /// Whether branch and bound was asked for.
    pub prove: bool,
    /// The condition that rows had to meet.
    #[serde(default)]
    pub r#where: Option<String>,
    /// The share of the rows that was to be trimmed.
    #[serde(default)]
    pub trim: Option<f64>,
    /// The columns that were named as responses.
    #[serde(default)]
    pub response: Vec<String>,
    /// What was added to the diagonal of G.
    #[serde(default)]
    pub ridge: f64,
    /// How many principal components took the place of the number columns.
    #[serde(default)]
    pub components: Option<usize>,
    /// The formula that gave the terms.
    #[serde(default)]
    pub formula: Option<String>,
    /// The model by whose variance the rows were weighted.
    #[serde(default)]
    pub glm: Option<Glm>,
    /// The column whose levels were the groups.
    #[serde(default)]
    pub group: Option<String>,
    /// The rows from each group, unless a file gave the quotas.
    #[serde(default)]
    pub per_group: Option<usize>,
}

/// The rows and terms.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct InputReport {
    /// All rows, the skipped ones included.
    pub rows: u64,
    /// Rows that count, but lack a value.
    pub rows_skipped: u64,
    /// Rows that do not count, because they fail the condition, are excluded or are trimmed.
    #[serde(default)]
    pub rows_filtered: u64,
    /// With trimming, the highest leverage that a row may have and count.
    #[serde(default)]
    pub trim_cutoff: Option<f64>,
    /// The usable rows of the table that was measured already.
    #[serde(default)]
    pub rows_measured: u64,
    /// The usable rows of the table that is to be predicted.
    #[serde(default)]
    pub rows_targeted: u64,
    /// The number of groups, or 0 without quotas.
    #[serde(default)]
    pub groups: usize,
    /// The number of files.
    pub shards: usize,
    /// Each file that the job read, by its whole path.
    #[serde(default)]
    pub files: BTreeMap<String, FileReport>,
    /// The n terms, in order.
    pub terms: Vec<String>,
    /// Each unused column or dropped term, and the reason.
    pub ignored: BTreeMap<String, String>,
    /// By its call, the knots of each spline from boundary to boundary, and the centre and the spread of each `scale`.
    #[serde(default)]
    pub knots: BTreeMap<String, Vec<f64>>,
}

/// The relaxation's weights.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RelaxationReport {
    /// ln det of their information matrix.
    pub log_det: f64,
    /// The rows that have weight.
    pub support: usize,
    /// The solves of the master.
    pub rounds: usize,
    /// A proved upper bound on the violation over all rows.
    pub max_violation: f64,
}

/// The picked rows: an exact design, or a sample.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DesignReport {
    /// N.
    pub size: usize,
    /// ln det(G/N), where G includes any ridge and any measured rows. For a design under a budget it is ln det G.
    pub log_det: f64,
    /// The criterion.
    pub value: f64,
    /// A value that no design under these settings can beat.
    pub bound: Option<f64>,
    /// What proved the bound.
    pub bound_kind: Option<BoundKind>,
    /// A lower bound on the design's efficiency.
    pub efficiency: Option<f64>,
    /// Whether that is at least 1 less the tolerance.
    pub proven_optimal: bool,
    /// Whether it was shown that no swap of one pick for any row of the input improves the design.
    #[serde(default)]
    pub no_swap_improves: bool,
    /// The standard error of each term's coefficient per unit of noise, if the model is true. Empty when read
    /// from a report that lacks the key.
    #[serde(default)]
    pub standard_errors: BTreeMap<String, f64>,
    /// The standard errors of as many random rows over those, for the median term. It is `f64::MAX` if most random
    /// subsets are singular.
    #[serde(default)]
    pub gain_over_random: Option<f64>,
    /// Under a budget, what the rows cost in all.
    #[serde(default)]
    pub cost: Option<f64>,
    /// The N row numbers, ascending, with repeats.
    pub rows: Vec<u64>,
}

/// The cost of a job.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorkReport {
    /// Input rows decoded for solving, each time counted.
    pub rows_read: u64,
    /// Input rows decoded for the outputs.
    pub rows_fetched: u64,
    /// The bytes that were read of the input's files, each time counted. 0 when read from a report that lacks the key.
    #[serde(default)]
    pub bytes_read: u64,
    /// The most rows that the candidate file held.
    pub candidates: u64,
    /// The instruction set that priced.
    pub kernel: Kernel,
    /// The threads that priced.
    pub threads: usize,
    /// The processes that shared the job, or the partitions of a distributed frame.
    pub ranks: usize,
    /// The peak resident memory of this process, where the system tells.
    pub peak_rss_bytes: Option<u64>,
    /// The time of each stage, and the `total`.
    pub seconds: BTreeMap<String, f64>,
}

impl Report {
    pub(crate) fn new(
        findings: &Findings,
        data: &Dataset,
        random: Option<&RandomSubsets>,
        rows_fetched: usize,
        context: &Context<'_>,
    ) -> Self {
        let input = InputReport::new(findings, data, context.monitor);
        let Journal { warnings, job, .. } = context.monitor.journal().clone();
        Self {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            format_version: FORMAT_VERSION,
            status: findings.status,
            warnings,
            job,
            settings: SettingsReport::new(findings, context.options),
            relaxation: findings.relaxation.as_ref().map(RelaxationReport::new),
            design: DesignReport::new(findings, data, &input.terms, random, context.options),
            input,
            work: WorkReport::new(findings, data, rows_fetched, context),
        }
    }
}

impl SettingsReport {
    fn new(findings: &Findings, options: &Options) -> Self {
        let Solver { method, search, tol, seed, effort, prove, .. } = options.solver;
        Self {
            criterion: options.design.criterion,
            method,
            search,
            distinct: options.design.distinct,
            included: findings.included.len(),
            included_rows: findings.included.clone(),
            size: findings.size,
            tol,
            seed,
            effort,
            prove,
            r#where: options.filter.condition.as_ref().map(|condition| condition.text.clone()),
            trim: options.filter.trim,
            response: options.terms.all_responses().cloned().collect(),
            ridge: options.design.ridge,
            components: options.terms.components,
            formula: options.terms.formula.as_ref().map(|formula| formula.text.clone()),
            glm: options.terms.glm,
            group: (!options.terms.group.is_empty()).then(|| options.terms.group.join(",")),
            per_group: options.design.per_group,
        }
    }
}

impl InputReport {
    fn new(findings: &Findings, data: &Dataset, monitor: &Monitor) -> Self {
        let columns = data.ignored.iter().map(|(column, reason)| (column.clone(), monitor.spell(reason)));
        let terms = data.dropped_terms(&findings.basis).into_iter().map(|term| (term.name, term.reason));
        Self {
            rows: data.source.rows(),
            rows_skipped: findings.stats.skipped.missing,
            rows_filtered: findings.stats.skipped.filtered,
            trim_cutoff: data.filter.trimmed.as_ref().map(|trimmed| trimmed.cutoff),
            rows_measured: data.measured.as_ref().map_or(0, |table| table.rows),
            rows_targeted: data.target.as_ref().map_or(0, |table| table.rows),
            groups: data.groups.as_ref().map_or(0, |groups| groups.len()),
            shards: data.source.shards.len(),
            files: monitor.journal().files.clone(),
            terms: findings.terms(data).into_iter().map(|term| data.term_name(term).to_owned()).collect(),
            ignored: columns.chain(terms).collect(),
            knots: data.formula.written.as_ref().map(Written::knots).unwrap_or_default(),
        }
    }
}

impl RelaxationReport {
    fn new(relaxation: &Relaxation) -> Self {
        Self {
            log_det: relaxation.solution.log_det,
            support: relaxation.master.weighted_copies(&relaxation.solution).count(),
            rounds: relaxation.rounds,
            max_violation: relaxation.violation,
        }
    }
}

impl DesignReport {
    fn new(
        findings: &Findings,
        data: &Dataset,
        terms: &[String],
        random: Option<&RandomSubsets>,
        options: &Options,
    ) -> Option<Self> {
        let selection = findings.selection()?;
        let design = findings.picked.design();
        let cost_of = |(at, row): (usize, &[f64])| selection.count(at) as f64 * data.plan.sides.of(row).cost;
        // The rows were checked against the budget, so only rounding can carry their sum past it.
        let cost_within = |budget: f64| selection.rows.iter().enumerate().map(cost_of).sum::<f64>().min(budget);
        // JSON has no infinity, so the largest number stands for it.
        let standard_errors = selection.standard_errors.iter().map(|error| error.min(f64::MAX));
        Some(Self {
            size: selection.size(),
            log_det: selection.log_det,
            value: design.map_or(selection.log_det, |design| design.value),
            bound: design.and_then(Design::bound),
            bound_kind: design.and_then(|design| design.proved).map(|bound| bound.kind),
            efficiency: design.and_then(Design::efficiency),
            proven_optimal: design.is_some_and(|design| design.is_proven(options.solver.tol)),
            no_swap_improves: design.is_some_and(|design| design.no_swap_improves),
            standard_errors: terms.iter().cloned().zip(standard_errors).collect(),
            gain_over_random: random.map(|random| random.gain.min(f64::MAX)),
            cost: options.design.budget.map(cost_within),
            rows: selection.row_numbers(),
        })
    }

    /// The number of different rows.
    pub(crate) fn different_rows(&self) -> usize {
        self.rows.chunk_by(|a, b| a == b).count()
    }
}

impl WorkReport {
    fn new(findings: &Findings, data: &Dataset, rows_fetched: usize, context: &Context<'_>) -> Self {
        let asked_kernel = context.options.machine.kernel;
        Self {
            rows_read: findings.work.reading.rows,
            rows_fetched: rows_fetched as u64,
            bytes_read: data.source.meter.bytes() + findings.work.reading.bytes_of_others,
            candidates: findings.work.candidates,
            kernel: Isa::choose(asked_kernel).map_or(asked_kernel, |isa| isa.name),
            threads: findings.work.threads,
            ranks: data.source.away.as_ref().map_or(context.communicator.size(), |away| away.count),
            peak_rss_bytes: machine::peak_resident_bytes(),
            seconds: context.monitor.seconds_by_stage(),
        }
    }
}
