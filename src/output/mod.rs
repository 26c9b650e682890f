//! The results: the report, the files, and their all-or-nothing publication.

pub mod cells;
mod edits;
pub mod ellipsoid;
mod page;
pub mod picked;
pub mod report;
pub mod staging;
pub mod verify;

use std::io::Write;
use std::path::Path;

use arrow_array::RecordBatch;

use self::ellipsoid::Ellipsoid;
use self::report::Report;
use self::staging::Staging;
use self::verify::Verifier;
use crate::geometry::basis::Basis;
use crate::model::Dataset;
use crate::model::census::Census;
use crate::model::formula::Term;
use crate::relaxation::{Relaxation, Status};
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::search::design::Design;

/// All that a job has found.
pub struct Findings {
    pub status: Status,
    pub basis: Basis,
    pub census: Census,
    pub relaxation: Option<Relaxation>,
    pub design: Option<Design>,
    /// Whether the intercept only stands for a free centre, and is no term of the user's.
    pub free_centre: bool,
    /// N, and the rows that the design had to hold.
    pub size: usize,
    pub included: Vec<u64>,
    pub rows_read: u64,
    pub candidates: u64,
    pub threads: usize,
}

/// What a job returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The content of `report.json`. The picked rows are in its `design`.
    pub report: Report,
    /// The rows of the relaxation's support, ascending, with their weights.
    pub weights: Vec<(u64, f64)>,
    /// The ellipsoid that encloses every row, unless the method is a heuristic.
    pub ellipsoid: Option<Ellipsoid>,
    pub(crate) exit_code: u8,
}

impl Findings {
    /// The terms that the user is told of, by their position in the formula.
    pub fn terms(&self, data: &Dataset) -> Vec<usize> {
        self.basis
            .kept
            .iter()
            .copied()
            .filter(|&term| !self.free_centre || data.terms[term] != Term::Intercept)
            .collect()
    }

    fn weights(&self) -> Vec<(u64, f64)> {
        let Some(Relaxation { master, .. }) = &self.relaxation else { return Vec::new() };
        let mut weights: Vec<(u64, f64)> = master.support().map(|i| (master.rows.ids[i], master.weights[i])).collect();
        weights.sort_by_key(|weight| weight.0);
        weights
    }

    fn exit_code(&self) -> u8 {
        match (self.status, self.relaxation.as_ref().map(|relaxation| relaxation.status)) {
            (Status::Interrupted, _) | (_, Some(Status::TimeLimit)) => 5,
            (_, Some(Status::Stalled)) => 6,
            _ => 0,
        }
    }
}

/// Makes the outcome, and writes the result files if there is a `folder` for them.
pub fn publish(findings: &Findings, data: &Dataset, folder: Option<&Path>, context: &Context<'_>) -> Result<Outcome> {
    let (weights, ellipsoid, exit_code) = (findings.weights(), Ellipsoid::of(findings, data), findings.exit_code());
    let Some(folder) = folder else {
        if let Some(design) = &findings.design {
            context.monitor.timed("output", || Verifier::new(design, data).finish(context))?;
        }
        data.source.verify()?;
        return Ok(Outcome { report: Report::new(findings, data, 0, context), weights, ellipsoid, exit_code });
    };
    let mut staging = Staging::new(folder);
    let listing = context.monitor.timed("output", || {
        if let Some(ellipsoid) = &ellipsoid {
            staging.write("ellipsoid.json", |out| ellipsoid.write(out))?;
        }
        if findings.relaxation.is_some() {
            staging.write("weights.csv", |out| {
                writeln!(out, "dopt_row,dopt_weight")?;
                weights.iter().try_for_each(|(row, weight)| writeln!(out, "{row},{weight:?}"))
            })?;
        }
        let Some(design) = &findings.design else { return Ok(None) };
        let mut verifier = Verifier::new(design, data);
        let observe = |fetched: &RecordBatch| verifier.observe(fetched, context);
        let listing = picked::write(design, &data.source, &mut staging, context.budget, observe)?;
        verifier.finish(context)?;
        Ok(Some(listing))
    })?;
    let replacement = staging.plan_replacement(context.monitor)?;
    let report = Report::new(findings, data, findings.design.as_ref().map_or(0, |design| design.rows.len()), context);
    let rounds = context.monitor.journal().rounds.clone();
    let page = page::Page {
        report: &report,
        findings,
        data,
        ellipsoid: ellipsoid.as_ref(),
        rounds: &rounds,
        listing: listing.as_ref(),
    };
    staging.write("report.html", |out| out.write_all(page.render().as_bytes()))?;
    staging.write(staging::REPORT, |out| report.write(out))?;
    data.source.verify()?;
    staging.replace_results(replacement)?;
    Ok(Outcome { report, weights, ellipsoid, exit_code })
}
