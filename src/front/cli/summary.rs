//! What the commands print on standard output.

use std::collections::BTreeMap;
use std::path::Path;

use super::compare::{Comparison, Ending, Run};
use super::progress::escape_controls;
use crate::job::output::Outcome;
use crate::job::output::ellipsoid::Ellipsoid;
use crate::job::output::fit::{FIT_CSV, Fit};
use crate::job::output::report::{DesignReport, InputReport, RelaxationReport, Report};
use crate::model::FOLLOWS_FROM;
use crate::model::written::knots;
use crate::runtime::setting::{Spelling, TOL};
use crate::runtime::words::{counted, figure, grouped, listed, megabytes, percent};
use crate::scan::relaxation::Status;
use crate::scan::search::design::BoundKind;

const MAX_IGNORED_LINES: usize = 6;

/// The summary of a job. `output` is the folder of the result files, if any were written.
pub fn of_outcome(outcome: &Outcome, output: Option<&Path>, spelling: Spelling) -> String {
    let report = &outcome.report;
    let mut summary = Summary { text: String::new(), spelling };
    summary.add_input(&report.input);
    if let Some(relaxation) = &report.relaxation {
        summary.add_relaxation(relaxation);
    }
    if report.is_sample() {
        summary.add_sample(outcome);
        summary.add_worth(report);
    } else if let Some(design) = &report.design {
        summary.add_design(design, &report.meaning_of_value());
        if report.settings.included == design.size {
            let evaluate = spelling.command("evaluate");
            summary
                .line("Bound", &format!("all rows are forced, and none was left to pick; {evaluate} can judge them"));
        } else {
            summary.add_bound(design, report.bounded_designs());
        }
        summary.add_worth(report);
    } else if let Some(ellipsoid) = &outcome.ellipsoid
        && ellipsoid.has_free_centre()
    {
        summary.add_ellipsoid(ellipsoid);
    }
    summary.add_status(outcome);
    summary.add_work(report);
    if let Some(folder) = output {
        let main_result = folder.join(if report.design.is_some() { "design.csv" } else { "ellipsoid.json" });
        let new_rows = if report.design.is_some() { "new.csv, " } else { "" };
        summary.line("Results", &format!("{}, with {new_rows}report.html and more beside it", main_result.display()));
    }
    summary.text
}

/// The table of coefficients, and what they are. `folder` is where the fit was written, if it was.
pub fn of_fit(fit: &Fit, folder: Option<&Path>, spelling: Spelling) -> String {
    let lines: Vec<Vec<String>> =
        fit.table().iter().map(|line| line.iter().map(|cell| escape_controls(cell)).collect()).collect();
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..lines[0].len()).map(width).collect();
    let mut summary = Summary { text: String::new(), spelling };
    for line in &lines {
        summary.text += &format!("{:<1$}", line[0], widths[0]);
        summary.text.extend(line.iter().zip(&widths).skip(1).map(|(cell, width)| format!("  {cell:>width$}")));
        summary.text.push('\n');
    }
    summary.text.push('\n');
    fit.account().iter().for_each(|(label, text)| summary.line(label, text));
    if let Some(folder) = folder {
        summary.line("Results", &format!("{}, with fit.html and fit.json beside it", folder.join(FIT_CSV).display()));
    }
    summary.text
}

/// Lines that each have a label on the left.
struct Summary {
    text: String,
    spelling: Spelling,
}

impl Summary {
    fn line(&mut self, label: &str, text: &str) {
        self.text += &format!("{label:<11} {}\n", escape_controls(&self.spelling.apply(text)));
    }

    fn add_input(&mut self, input: &InputReport) {
        let mut size = format!("{} in {}", counted(input.rows, "row"), counted(input.shards as u64, "shard"));
        if input.rows_filtered > 0 {
            size += &format!(", {} filtered out", grouped(input.rows_filtered));
        }
        if input.rows_skipped > 0 {
            size += &format!(", {} skipped for missing values", grouped(input.rows_skipped));
        }
        if input.groups > 0 {
            size += &format!(", in {}", counted(input.groups as u64, "group"));
        }
        for (rows, role) in [(input.rows_measured, "measured"), (input.rows_targeted, "to predict")] {
            if rows > 0 {
                size += &format!("; {} {role}", counted(rows, "other row"));
            }
        }
        self.line("Input", &size);
        self.line("Terms", &format!("{}: {}", input.terms.len(), listed(&input.terms)));
        for (call, knots) in &input.knots {
            self.line(
                if call.contains("scale(") { "Scale" } else { "Knots" },
                &format!("{call}: {}", knots::in_words(knots)),
            );
        }

        let mut ignored_by_reason: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for (name, reason) in &input.ignored {
            ignored_by_reason.entry(reason).or_default().push(name);
        }
        let mut groups: Vec<(&str, Vec<&str>)> = ignored_by_reason.into_iter().collect();
        let mut others = Vec::new();
        if groups.len() > MAX_IGNORED_LINES {
            // Each dropped term has a reason of its own, and there can be hundreds.
            groups.sort_by_key(|(reason, _)| reason.starts_with(FOLLOWS_FROM));
            others.extend(groups.drain(MAX_IGNORED_LINES - 1..).flat_map(|(_, names)| names));
        }
        for (reason, names) in groups {
            self.line("Ignored", &format!("{} ({reason})", listed(&names)));
        }
        if !others.is_empty() {
            self.line("Ignored", &format!("{} (the report has the reasons)", listed(&others)));
        }
    }

    fn add_relaxation(&mut self, relaxation: &RelaxationReport) {
        let log_det = relaxation.log_det;
        let support = counted(relaxation.support as u64, "row");
        let violation = relaxation.max_violation;
        let text = format!("ln det {log_det:.7} on {support}; violation at most {violation:.1e} over all rows");
        self.line("Relaxation", &text);
    }

    fn add_design(&mut self, design: &DesignReport, meaning: &str) {
        let size = counted(design.size as u64, "row");
        self.line("Design", &format!("{size}, {meaning} = {}", figure(design.value)));
        if design.different_rows() < design.size {
            let repeats = match design.different_rows() {
                1 => "they are all the same row".to_owned(),
                different => format!("only {} of them are different rows", grouped(different as u64)),
            };
            self.line("Repeats", &format!("{repeats}; measure a row as often as its dopt_count says"));
        }
    }

    fn add_sample(&mut self, outcome: &Outcome) {
        let weights = || outcome.weights.iter().map(|&(_, weight)| weight);
        let size = counted(outcome.weights.len() as u64, "distinct row");
        let least = weights().fold(f64::INFINITY, f64::min);
        let most = weights().fold(0.0, f64::max);
        self.line("Sample", &format!("{size}, with weights from {least:.1} to {most:.1}"));
        self.line("Fit", "weight the rows by dopt_weight, and use robust (sandwich) standard errors");
    }

    fn add_worth(&mut self, report: &Report) {
        if let Some(cost) = report.design.as_ref().and_then(|design| design.cost) {
            self.line(
                "Cost",
                &format!("{}, of a budget of {}", figure(cost), figure(report.job["budget"].as_f64().unwrap_or(cost))),
            );
        }
        if let Some(gain) = report.gain_in_words() {
            self.line("Gain", &gain);
        }
        if let Some(pointer) = report.pointer_to_sample(self.spelling) {
            self.line("Advice", &pointer);
        }
    }

    fn add_bound(&mut self, design: &DesignReport, designs: &str) {
        let Some((bound, efficiency)) = design.bound.zip(design.efficiency) else {
            self.line("Bound", "none: this method proves nothing");
            return;
        };
        let source = if design.bound_kind == Some(BoundKind::BranchAndBound) { ", by branch and bound" } else { "" };
        self.line("Bound", &format!("no {designs} beats {}{source}", figure(bound)));
        if design.proven_optimal {
            self.line("Efficiency", &format!("proven optimal, to within {TOL}"));
        } else {
            let swaps = if design.no_swap_improves { "; no swap with any row improves it" } else { "" };
            self.line("Efficiency", &format!("at least {}{swaps}", percent(efficiency)));
        }
    }

    fn add_ellipsoid(&mut self, ellipsoid: &Ellipsoid) {
        self.line("Centre", &listed_figures(&ellipsoid.center));
        self.line("Semi-axes", &listed_figures(&ellipsoid.semi_axes));
        let log_volume = ellipsoid.log_volume;
        self.line("Volume", &format!("{} (ln {})", figure(log_volume.exp()), figure(log_volume)));
    }

    /// Adds a line only if the job did not run to its end.
    fn add_status(&mut self, outcome: &Outcome) {
        // Only the command line always saves its state.
        let goes_on = match self.spelling {
            Spelling::Flags => "; the same command goes on from here",
            Spelling::Keywords => "",
        };
        let text = match outcome.report.status {
            Status::Converged | Status::Heuristic | Status::Sampled => return,
            Status::TimeLimit if outcome.exit_code == 0 => format!("the time limit shortened the search{goes_on}"),
            Status::TimeLimit => format!("out of time{goes_on}"),
            Status::Interrupted => format!("interrupted{goes_on}"),
            Status::Stalled => format!("stalled: rounding keeps the violation above {TOL}, but the bound holds"),
        };
        self.line("Status", &text);
    }

    fn add_work(&mut self, report: &Report) {
        let work = &report.work;
        let reads = reads_of_input(report);
        let seconds = work.seconds["total"];
        let threads = counted((work.threads * work.ranks) as u64, "thread");
        let mut text = format!("{reads:.2} reads of the input, {seconds:.2} s on {threads}");
        // The peak is that of the whole process, which says little of a job that shares it.
        if let Some(bytes) = work.peak_rss_bytes
            && self.spelling == Spelling::Flags
        {
            text += &format!(", {}", megabytes(bytes));
        }
        self.line("Work", &text);
    }
}

fn listed_figures(values: &[f64]) -> String {
    let figures: Vec<String> = values.iter().copied().map(figure).collect();
    listed(&figures)
}

fn reads_of_input(report: &Report) -> f64 {
    report.work.rows_read as f64 / report.input.rows as f64
}

/// A column of numbers in the table of `compare`.
struct Column {
    title: &'static str,
    width: usize,
    decimals: usize,
    value: fn(&Run) -> Option<f64>,
}

const METHOD_WIDTH: usize = 14;
const COLUMNS: [Column; 7] = [
    Column { title: "seconds", width: 9, decimals: 3, value: |run| Some(run.report()?.work.seconds["total"]) },
    Column { title: "reads", width: 8, decimals: 2, value: |run| run.report().map(reads_of_input) },
    Column { title: "support", width: 9, decimals: 0, value: |run| Some(relaxation_of(run)?.support as f64) },
    Column { title: "relaxation", width: 14, decimals: 6, value: |run| Some(relaxation_of(run)?.log_det) },
    Column { title: "ln det(G/N)", width: 14, decimals: 6, value: |run| Some(design_of(run)?.log_det) },
    Column { title: "efficiency", width: 12, decimals: 4, value: |run| run.efficiency },
    Column { title: "gap", width: 9, decimals: 4, value: |run| run.gap },
];

/// The table of `compare`, with a line for each method.
pub fn of_comparison(comparison: &Comparison) -> String {
    let mut text = format!("{:<METHOD_WIDTH$}", "method");
    for Column { title, width, .. } in COLUMNS {
        text += &format!("{title:>width$}");
    }
    text.push('\n');
    for run in &comparison.runs {
        text += &format!("{:<METHOD_WIDTH$}{}\n", run.method, cells_of(run));
    }

    text.push('\n');
    if let Some(design) = comparison.runs.iter().find_map(design_of) {
        text += &format!("N = {}; ", design.size);
    }
    let bound = number_or_dash(comparison.bound, 6);
    let log_kurtosis = number_or_dash(comparison.log_kurtosis, 3);
    text + &format!("common bound {bound}; mean log kurtosis {log_kurtosis}\n")
}

/// What follows the method's name on its line: its numbers, or why it has none.
fn cells_of(run: &Run) -> String {
    let report = match &run.ending {
        Ending::Done(report) => report,
        Ending::Failed { error, .. } => return escape_controls(error),
    };
    let mut cells = String::new();
    for Column { width, decimals, value, .. } in COLUMNS {
        cells += &format!("{:>width$}", number_or_dash(value(run), decimals));
    }
    match report.status {
        Status::TimeLimit => cells + "  out of time",
        Status::Stalled => cells + "  stalled",
        _ => cells,
    }
}

fn relaxation_of(run: &Run) -> Option<&RelaxationReport> {
    run.report()?.relaxation.as_ref()
}

fn design_of(run: &Run) -> Option<&DesignReport> {
    run.report()?.design.as_ref()
}

fn number_or_dash(value: Option<f64>, decimals: usize) -> String {
    match value {
        Some(value) => format!("{value:.decimals$}"),
        None => "-".to_owned(),
    }
}
