//! The results: the report, the files, and their all-or-nothing publication.

pub mod cells;
pub mod design_files;
mod edits;
pub mod ellipsoid;
mod page;
pub mod picked;
mod random_subsets;
pub mod report;
pub mod staging;
pub mod verify;

use std::io::{self, Write};
use std::panic::{RefUnwindSafe, UnwindSafe};

use arrow_array::RecordBatch;

use self::design_files::{DesignFiles, Listing};
use self::ellipsoid::Ellipsoid;
use self::page::Page;
use self::picked::Collector;
use self::report::Report;
use self::staging::Staging;
use self::verify::Verifier;
use crate::geometry::basis::Basis;
use crate::model::Dataset;
use crate::model::formula::Term;
use crate::model::stats::ScanStats;
use crate::relaxation::{Relaxation, Status};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::search::design::Design;

const STALLED_EXIT_CODE: u8 = 6;

/// All that a job has found.
pub struct Findings {
    pub status: Status,
    pub basis: Basis,
    pub stats: ScanStats,
    pub relaxation: Option<Relaxation>,
    pub design: Option<Design>,
    /// Whether the intercept only stands for a free centre, and is no term of the user's.
    pub free_centre: bool,
    /// N, and the rows that the design had to hold.
    pub size: usize,
    pub included: Vec<u64>,
    pub work: Work,
}

/// What it took to find them.
pub struct Work {
    pub rows_read: u64,
    pub candidates: u64,
    pub threads: usize,
}

/// What a job returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The content of `report.json`. The numbers of the picked rows are in its `design`.
    pub report: Report,
    /// The rows of the relaxation's support, ascending, with their weights.
    pub weights: Vec<(u64, f64)>,
    /// The ellipsoid that encloses every row, unless the method is a heuristic.
    pub ellipsoid: Option<Ellipsoid>,
    pub(crate) exit_code: u8,
    picked_rows: Option<RecordBatch>,
}

// Arrow's arrays are trait objects, which the compiler cannot vouch for. They are never changed.
impl UnwindSafe for Outcome {}
impl RefUnwindSafe for Outcome {}

impl Outcome {
    /// The picked rows, ascending and once each, with the columns of `design.parquet`.
    ///
    /// They are there if the job found a design and [`Settings::fetch_rows`](crate::Settings::fetch_rows) was set.
    pub fn picked_rows(&self) -> Option<&RecordBatch> {
        self.picked_rows.as_ref()
    }
}

impl Findings {
    /// The terms that the user is told of, by their position in the formula.
    pub fn terms(&self, data: &Dataset) -> Vec<usize> {
        let is_hidden = |term: usize| self.free_centre && data.plan.terms[term] == Term::Intercept;
        self.basis.kept.iter().copied().filter(|&term| !is_hidden(term)).collect()
    }

    fn weights(&self) -> Vec<(u64, f64)> {
        let Some(Relaxation { master, .. }) = &self.relaxation else { return Vec::new() };
        let mut weights: Vec<(u64, f64)> = master.support().map(|i| (master.rows.ids[i], master.weights[i])).collect();
        weights.sort_by_key(|&(row, _)| row);
        weights
    }

    /// A time limit that cuts only the search short is no failure: the user asked for the best by then.
    fn exit_code(&self) -> u8 {
        let relaxation_status = self.relaxation.as_ref().map(|relaxation| relaxation.status);
        if self.status == Status::Interrupted || relaxation_status == Some(Status::TimeLimit) {
            Error::Stopped.exit_code()
        } else if relaxation_status == Some(Status::Stalled) {
            STALLED_EXIT_CODE
        } else {
            0
        }
    }
}

/// Checks the design against the input, makes the outcome, and writes the result files if they are wanted.
pub fn publish(findings: &Findings, data: &Dataset, context: &Context<'_>) -> Result<Outcome> {
    let monitor = context.monitor;
    let weights = findings.weights();
    let ellipsoid = Ellipsoid::of(findings, data);
    let mut staging = context.options.results.output.as_deref().map(Staging::new);
    let fetched = monitor.timed("output", || {
        if let Some(staging) = &mut staging {
            if let Some(ellipsoid) = &ellipsoid {
                staging.write("ellipsoid.json", |out| write_json(out, ellipsoid))?;
            }
            if findings.relaxation.is_some() {
                staging.write("weights.csv", |out| write_weights(out, &weights))?;
            }
        }
        match &findings.design {
            Some(design) => fetch_and_verify(design, data, staging.as_mut(), context),
            None => Ok(Fetched::default()),
        }
    })?;

    // This may warn, so it comes before the report.
    let replacement = staging.as_ref().map(|staging| staging.plan_replacement(monitor)).transpose()?;
    let report = Report::new(findings, data, fetched.rows, context);
    if let Some(staging) = &mut staging {
        let rounds = monitor.journal().rounds.clone();
        let listing = fetched.listing.as_ref();
        let page = Page { report: &report, findings, data, ellipsoid: ellipsoid.as_ref(), rounds: &rounds, listing };
        staging.write(staging::PAGE, |out| out.write_all(page.render().as_bytes()))?;
        staging.write(staging::REPORT, |out| write_json(out, &report))?;
    }
    data.source.verify()?;
    if let Some((staging, replacement)) = staging.zip(replacement) {
        staging.replace_results(replacement)?;
    }
    Ok(Outcome { report, weights, ellipsoid, exit_code: findings.exit_code(), picked_rows: fetched.in_memory })
}

/// What became of the picked rows' columns.
#[derive(Default)]
struct Fetched {
    rows: usize,
    listing: Option<Listing>,
    in_memory: Option<RecordBatch>,
}

/// Fetches the picked rows once, for the design files, the outcome and the last check alike.
fn fetch_and_verify(
    design: &Design,
    data: &Dataset,
    mut staging: Option<&mut Staging<'_>>,
    context: &Context<'_>,
) -> Result<Fetched> {
    let mut verifier = Verifier::new(design, data);
    let schema = picked::schema(&data.source);
    let mut files = staging.as_deref_mut().map(|staging| DesignFiles::create(&schema, staging)).transpose()?;
    let mut collector = context.options.results.fetch_rows.then(|| Collector::new(schema.clone()));
    let rows = if files.is_some() || collector.is_some() { design.rows.len() } else { 0 };

    let mut done = 0;
    data.source.fetch(&design.rows.ids[..rows], context.budget, &mut |fetched| {
        verifier.observe(&fetched, context);
        let labelled = picked::with_own_columns(&fetched, &schema, design, done, &data.source)?;
        done += fetched.num_rows();
        if let Some(files) = &mut files {
            files.append(&labelled)?;
        }
        collector.as_mut().map_or(Ok(()), |collector| collector.push(labelled, context.budget))
    })?;
    verifier.finish(context)?;
    let listing = files.zip(staging).map(|(files, staging)| files.close(staging)).transpose()?;
    Ok(Fetched { rows, listing, in_memory: collector.map(Collector::finish).transpose()? })
}

fn write_weights(out: &mut impl Write, weights: &[(u64, f64)]) -> io::Result<()> {
    writeln!(out, "dopt_row,dopt_weight")?;
    for (row, weight) in weights {
        writeln!(out, "{row},{weight:?}")?;
    }
    Ok(())
}

pub fn write_json(mut out: impl Write, value: &impl serde::Serialize) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut out, value)?;
    writeln!(out)
}
