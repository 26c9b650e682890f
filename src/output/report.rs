//! report.json. docs/results.md explains each key.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::Findings;
use crate::model::Dataset;
use crate::pricing::kernel::Isa;
use crate::relaxation::Status;
use crate::runtime::context::Context;
use crate::runtime::machine;
use crate::runtime::settings::{Criterion, Kernel, Method, Search, Settings};
use crate::search::design::{BoundKind, Design};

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
}

/// The rows and terms.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct InputReport {
    /// All rows, the skipped ones included.
    pub rows: u64,
    /// Rows that lack a value.
    pub rows_skipped: u64,
    /// The number of files.
    pub shards: usize,
    /// The n terms, in order.
    pub terms: Vec<String>,
    /// Each unused column or dropped term, and the reason.
    pub ignored: BTreeMap<String, String>,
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

/// The exact design.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DesignReport {
    /// N.
    pub size: usize,
    /// ln det(G/N).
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
    /// The most rows that the candidate file held.
    pub candidates: u64,
    /// The instruction set that priced.
    pub kernel: Kernel,
    /// The threads that priced.
    pub threads: usize,
    /// The processes that shared the job.
    pub ranks: usize,
    /// The peak resident memory of this process, where the system tells.
    pub peak_rss_bytes: Option<u64>,
    /// The time of each stage, and the `total`.
    pub seconds: BTreeMap<String, f64>,
}

impl Report {
    pub(crate) fn new(findings: &Findings, data: &Dataset, fetched: usize, context: &Context<'_>) -> Self {
        let Settings { criterion, method, search, distinct, tol, seed, effort, prove, kernel, .. } = *context.settings;
        let mut journal = context.monitor.journal().clone();
        journal.seconds.insert("total".to_owned(), context.monitor.seconds());
        let mut ignored = data.ignored.clone();
        ignored.extend(data.dropped(&findings.basis));
        Self {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            format_version: FORMAT_VERSION,
            status: findings.status,
            warnings: journal.warnings,
            settings: SettingsReport {
                criterion,
                method,
                search,
                distinct,
                included: findings.included.len(),
                included_rows: findings.included.clone(),
                size: findings.size,
                tol,
                seed,
                effort,
                prove,
            },
            input: InputReport {
                rows: data.source.rows(),
                rows_skipped: findings.census.gaps.rows,
                shards: data.source.shards.len(),
                terms: findings.terms(data).into_iter().map(|term| data.names[term].clone()).collect(),
                ignored,
            },
            relaxation: findings.relaxation.as_ref().map(|relaxation| RelaxationReport {
                log_det: relaxation.solution.log_det,
                support: relaxation.master.support().count(),
                rounds: relaxation.rounds,
                max_violation: relaxation.violation,
            }),
            design: findings.design.as_ref().map(|design| DesignReport::new(design, tol)),
            work: WorkReport {
                rows_read: findings.rows_read,
                rows_fetched: fetched as u64,
                candidates: findings.candidates,
                kernel: Isa::choose(kernel).map_or(kernel, |isa| isa.name),
                threads: findings.threads,
                ranks: context.communicator.size(),
                peak_rss_bytes: machine::peak_resident_bytes(),
                seconds: journal.seconds,
            },
        }
    }

    pub(crate) fn write(&self, out: &mut impl Write) -> io::Result<()> {
        serde_json::to_writer_pretty(&mut *out, self)?;
        writeln!(out)
    }
}

impl DesignReport {
    fn new(design: &Design, tol: f64) -> Self {
        Self {
            size: design.size(),
            log_det: design.log_det,
            value: design.value,
            bound: design.bound(),
            bound_kind: design.proved.map(|(_, kind)| kind),
            efficiency: design.efficiency(),
            proven_optimal: design.is_proven(tol),
            rows: design
                .rows
                .ids
                .iter()
                .zip(&design.counts)
                .flat_map(|(&row, &count)| std::iter::repeat_n(row, count))
                .collect(),
        }
    }

    /// The number of different rows.
    pub(crate) fn different_rows(&self) -> usize {
        self.rows.chunk_by(|a, b| a == b).count()
    }
}

impl Criterion {
    /// What `value` is under this criterion.
    pub(crate) fn meaning(self) -> &'static str {
        match self {
            Self::D => "ln det(G/N)",
            Self::A => "trace of (G/N)⁻¹",
            Self::I => "mean prediction variance",
        }
    }
}
