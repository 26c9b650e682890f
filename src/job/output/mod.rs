//! The results: the report, the files, and their all-or-nothing publication.

mod advice;
mod carried;
pub mod csv_text;
pub mod design_files;
pub mod edits;
pub mod ellipsoid;
mod first_rows;
pub mod fit;
mod listing;
mod page;
pub mod picked;
mod random_subsets;
pub mod recipe;
mod remoteness;
pub mod report;
mod selection;
pub mod staging;
mod storable;
mod to_measure;
pub mod verify;

use std::io::{self, Write};
use std::panic::{RefUnwindSafe, UnwindSafe};

use arrow_array::RecordBatch;

use self::csv_text::DROPPED_CSV;
use self::design_files::DesignFiles;
use self::ellipsoid::Ellipsoid;
use self::listing::Listing;
use self::page::Page;
use self::picked::{Collector, PickedRows};
use self::random_subsets::RandomSubsets;
use self::remoteness::Remoteness;
use self::report::Report;
use self::selection::Selection;
use self::staging::Staging;
use self::to_measure::ToMeasure;
use self::verify::Verifier;
use crate::design::basis::Basis;
use crate::design::linalg;
use crate::io::Unreadable;
use crate::model::Dataset;
use crate::model::formula::Term;
use crate::model::row_list::History;
use crate::model::stats::ScanStats;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::scan::executor::Reading;
use crate::scan::problem::Setup;
use crate::scan::relaxation::{Relaxation, Status};
use crate::scan::sampling::Sample;
use crate::scan::search::design::Design;

const STALLED_EXIT_CODE: u8 = 6;

/// All that a job has found.
pub struct Findings {
    pub status: Status,
    pub basis: Basis,
    pub stats: ScanStats,
    pub relaxation: Option<Relaxation>,
    pub picked: Picked,
    /// Whether the intercept only stands for a free centre, and is no term of the user's.
    pub free_centre: bool,
    /// N, and the rows that the design had to hold.
    pub size: usize,
    pub included: Vec<u64>,
    pub history: History,
    pub work: Work,
}

pub enum Picked {
    Nothing,
    Design(Design),
    Sample(Sample),
}

impl Picked {
    fn design(&self) -> Option<&Design> {
        if let Self::Design(design) = self { Some(design) } else { None }
    }
}

/// What it took to make the [`Findings`].
pub struct Work {
    pub reading: Reading,
    /// Whether rows were taken over from the state of an earlier run.
    pub is_resumed: bool,
    pub candidates: u64,
    pub threads: usize,
}

/// What a job returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The content of `report.json`. The numbers of the picked rows are in its `design`.
    pub report: Report,
    /// The rows of the relaxation's support, or those of a sample, ascending and with their weights.
    pub weights: Vec<(u64, f64)>,
    /// The ellipsoid that encloses every row, unless the method is a heuristic or a sample.
    pub ellipsoid: Option<Ellipsoid>,
    pub(crate) exit_code: u8,
    /// The content of `report.html`, if the job wrote that or is interactive.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub(crate) page: Option<String>,
    /// The content of the file that lists the rows which a sample stands for, if it needs one.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub(crate) population_file: Option<Vec<u8>>,
    /// The columns of the picked rows that have values which the input lacks.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub(crate) added_columns: Vec<String>,
    picked_rows: Option<RecordBatch>,
}

// Arrow's arrays are trait objects, which the compiler cannot vouch for. They are never changed.
impl UnwindSafe for Outcome {}
impl RefUnwindSafe for Outcome {}

impl Outcome {
    /// The picked rows, ascending and once each, with the columns of `design.parquet`.
    ///
    /// They are there if the job picked rows and [`Settings::fetch_rows`](crate::Settings::fetch_rows) was set.
    pub fn picked_rows(&self) -> Option<&RecordBatch> {
        self.picked_rows.as_ref()
    }
}

impl Findings {
    /// Findings of `size` rows, with as yet no relaxation, no picked rows and no history.
    pub fn new(setup: Setup<'_>, status: Status, size: usize, basis: Basis, stats: ScanStats, work: Work) -> Self {
        let (included, history) = (setup.problem.forced.ids.clone(), History::default());
        let (relaxation, picked) = (None, Picked::Nothing);
        Self { status, basis, stats, relaxation, picked, free_centre: false, size, included, history, work }
    }

    /// The terms that the user is told of, by their position in the formula.
    pub fn terms(&self, data: &Dataset) -> Vec<usize> {
        let is_hidden = |term: usize| self.free_centre && data.plan.terms[term] == Term::Intercept;
        self.basis.kept.iter().copied().filter(|&term| !is_hidden(term)).collect()
    }

    fn selection(&self) -> Option<Selection<'_>> {
        match &self.picked {
            Picked::Nothing => None,
            Picked::Design(design) => Some(Selection::of_design(design)),
            Picked::Sample(sample) => Some(Selection::of_sample(sample)),
        }
    }

    fn weights(&self) -> Vec<(u64, f64)> {
        if let Picked::Sample(sample) = &self.picked {
            return sample.ids.iter().copied().zip(sample.weights.iter().copied()).collect();
        }
        let Some(Relaxation { master, solution, .. }) = &self.relaxation else { return Vec::new() };
        let mut weights: Vec<(u64, f64)> = master.weighted_copies(solution).collect();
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
pub fn publish(findings: &Findings, setup: Setup<'_>) -> Result<Outcome> {
    let Setup { data, problem, ref context } = setup;
    let monitor = context.monitor;
    require_still_wanted(context)?;
    if let Picked::Design(design) = &findings.picked
        && let Some(breach) = problem.breach(&design.rows, design.counts.iter().map(|&count| count as f64))
    {
        return Err(verify::failure(&format!("the design {breach}")));
    }
    let weights = findings.weights();
    let ellipsoid = Ellipsoid::of(findings, data);
    let population_file = findings.selection().and_then(|picked| picked.population?.file.clone());
    let mut staging = context.options.results.output.as_deref().map(Staging::new);
    let fetched = monitor.timed("output", || {
        if let Some(staging) = &mut staging {
            if let Some(ellipsoid) = &ellipsoid {
                staging.write("ellipsoid.json", |out| ellipsoid.write(out))?;
            }
            if findings.relaxation.is_some() {
                staging.write("weights.csv", |out| write_weights(out, &weights))?;
            }
            // These go in place before the design that needs them.
            if let Some((name, bytes)) = &population_file {
                staging.write(name, |out| out.write_all(bytes))?;
            }
            if !findings.history.dropped.is_empty() {
                staging.write(DROPPED_CSV, |out| design_files::write_dropped(out, &findings.history.dropped))?;
            }
        }
        match findings.selection() {
            Some(selection) => fetch_and_verify(selection, findings, data, staging.as_mut(), context),
            None => Ok(Fetched::default()),
        }
    })?;

    // This may warn, so it comes before the report.
    let replacement = staging.as_ref().map(|staging| staging.plan_replacement(monitor)).transpose()?;
    let random = findings.selection().and_then(|picked| RandomSubsets::beside(picked, findings, problem));
    let report = Report::new(findings, data, random.as_ref(), fetched.rows, context);
    let page = context.options.results.has_page().then(|| {
        let rounds = monitor.journal().rounds.clone();
        let page = Page {
            report: &report,
            findings,
            data,
            ellipsoid: ellipsoid.as_ref(),
            random: random.as_ref(),
            rounds: &rounds,
            listing: fetched.listing.as_ref(),
            spelling: monitor.spelling(),
            has_files: staging.is_some(),
        };
        page.render()
    });
    if let Some((staging, page)) = staging.as_mut().zip(page.as_ref()) {
        staging.write(staging::PAGE, |out| out.write_all(page.as_bytes()))?;
        staging.write(staging::REPORT, |out| write_json(out, &report))?;
    }
    data.source.verify()?;
    if let Some((staging, replacement)) = staging.zip(replacement) {
        staging.replace_results(replacement, monitor)?;
    }
    Ok(Outcome {
        report,
        weights,
        ellipsoid,
        exit_code: findings.exit_code(),
        page,
        population_file: population_file.map(|(_, content)| content),
        added_columns: findings.history.added_columns.iter().map(|column| column.name.clone()).collect(),
        picked_rows: fetched.in_memory,
    })
}

/// An interactive caller who cancels gets no outcome, so only result files are then worth finishing.
fn require_still_wanted(context: &Context<'_>) -> Result<()> {
    let results = &context.options.results;
    let is_unwanted = results.is_interactive && results.output.is_none() && context.monitor.cancelled();
    if is_unwanted { Err(Error::Stopped) } else { Ok(()) }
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
    selection: Selection<'_>,
    findings: &Findings,
    data: &Dataset,
    mut staging: Option<&mut Staging<'_>>,
    context: &Context<'_>,
) -> Result<Fetched> {
    first_rows::check(selection.rows, &findings.stats.sample, data, context)?;
    let farthest_first = warn_of_wild_rows(selection, findings, data, context);
    // A sample takes nothing from saved state, and has no bound.
    let mut verifier = findings.picked.design().map(|design| Verifier::new(design, data, &findings.work));
    let uses_terms = verifier.as_ref().is_none_or(Verifier::is_spot_check);
    let picked = PickedRows::new(selection, data, &findings.history, uses_terms);
    let to_measure = ToMeasure::new(&picked.schema, selection, &findings.history, data, context.options);
    let create = |staging: &mut Staging<'_>| DesignFiles::create(&picked.schema, &to_measure, staging);
    let mut files = staging.as_deref_mut().map(create).transpose()?;
    let results = &context.options.results;
    let mut listing = results.has_page().then(|| Listing::new(&picked.schema, &farthest_first));
    let mut collector = (results.fetch_rows || results.is_interactive).then(|| Collector::new(picked.schema.clone()));
    let rows = if files.is_some() || collector.is_some() { selection.ids } else { &[] };

    let mut done = 0;
    let unreadable = Unreadable::LeaveEmpty { used: &data.formula.columns(), monitor: context.monitor };
    data.source.fetch_columns(rows, &picked.fetched_schema, unreadable, context.memory, &mut |fetched| {
        require_still_wanted(context)?;
        if let Some(verifier) = &mut verifier {
            verifier.observe(&fetched, context);
        }
        let whole = picked.assemble(&fetched, done)?;
        let own_rows = &rows[done..done + fetched.num_rows()];
        done += own_rows.len();
        context.monitor.progress("writing", done as u64, rows.len() as u64);
        if let Some(files) = &mut files {
            files.append(&whole, &picked.written_cells(own_rows)?, findings.work.threads)?;
        }
        if let Some(listing) = &mut listing {
            listing.observe(&whole);
        }
        match collector.as_mut().map(|collector| collector.push(whole, context.memory)) {
            Some(Err(too_large)) if results.fetch_rows => return Err(too_large),
            // Nobody has asked for the columns yet, and the row numbers are worth having without them.
            Some(Err(_)) => collector = None,
            Some(Ok(())) | None => {}
        }
        Ok(())
    })?;
    if let Some(verifier) = verifier {
        verifier.finish(context)?;
    }
    if let Some((files, staging)) = files.zip(staging) {
        files.close(staging)?;
    }
    Ok(Fetched { rows: rows.len(), listing, in_memory: collector.map(Collector::finish).transpose()? })
}

/// Returns the numbers of the rows whose terms are held, from the farthest out in the number columns.
fn warn_of_wild_rows(selection: Selection<'_>, findings: &Findings, data: &Dataset, context: &Context<'_>) -> Vec<u64> {
    let rows = selection.rows;
    let sample = &findings.stats.sample;
    let Some(remoteness) = Remoteness::fit(data, &findings.basis, &sample.select(sample.order())) else {
        return rows.ids.clone();
    };
    let distances = remoteness.distances(rows);
    if let Some(warning) = remoteness.warning(rows, &distances, rows.len() == selection.ids.len(), data) {
        context.monitor.warn(warning);
    }
    linalg::select(&rows.ids, &linalg::descending(&distances))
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
