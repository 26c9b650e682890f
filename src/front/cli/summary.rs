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
use crate::runtime::words::{counted, figure, grouped, listed, megabytes, percent, shortest};
use crate::scan::relaxation::Status;
use crate::scan::search::design::BoundKind;

const MAX_IGNORED_LINES: usize = 6;

/// The summary of a job. `output` is the folder of the result files, if any were written.
///
/// The first paragraph is for the user: what was picked, for which model, how good it is and what to do next.
/// The second has the solver's figures.
pub fn of_outcome(outcome: &Outcome, output: Option<&Path>, spelling: Spelling) -> String {
    let report = &outcome.report;
    let mut summary = Summary { text: String::new(), spelling };
    let free_ellipsoid = outcome.ellipsoid.as_ref().filter(|ellipsoid| ellipsoid.has_free_centre());
    if let Some(ellipsoid) = free_ellipsoid {
        summary.add_ellipsoid(ellipsoid);
    } else {
        summary.add_picks(outcome);
        summary.line("Model", &report.model_in_words());
    }
    summary.add_terms(&report.input);
    summary.add_quality(report);
    summary.add_status(outcome);
    if let Some(folder) = output {
        let main_result = folder.join(if report.design.is_some() { "design.csv" } else { "ellipsoid.json" });
        let new_rows = if report.design.is_some() { "new.csv, " } else { "" };
        summary.line("Results", &format!("{}, with {new_rows}report.html and more beside it", main_result.display()));
    }
    if let Some(step) = report.next_step(output, spelling) {
        summary.line("Next", &step);
    }

    summary.text.push('\n');
    summary.add_input(&report.input);
    summary.add_solver(report);
    summary.add_work(report);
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
        let mut size = counted(input.rows, "row");
        if input.shards > 1 {
            size += &format!(" in {}", counted(input.shards as u64, "shard"));
        }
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
    }

    fn add_terms(&mut self, input: &InputReport) {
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

    fn add_picks(&mut self, outcome: &Outcome) {
        let report = &outcome.report;
        let Some(design) = &report.design else {
            return self.line("Picked", "no rows: only the weights of the approximate design were asked for");
        };
        let size = counted(design.size as u64, "row");
        let usable = grouped(report.input.rows - report.input.rows_filtered - report.input.rows_skipped);
        if report.is_sample() {
            let weights = || outcome.weights.iter().map(|&(_, weight)| weight);
            let least = weights().fold(f64::INFINITY, f64::min);
            let most = weights().fold(0.0, f64::max);
            self.line("Sample", &format!("{size} of {usable}, with a dopt_weight from {least:.1} to {most:.1}"));
        } else {
            self.line("Design", &format!("{size} of {usable}"));
        }
        if design.different_rows() < design.size {
            let repeats = match design.different_rows() {
                1 => "they are all the same row".to_owned(),
                different => format!("only {} of them are different rows", grouped(different as u64)),
            };
            self.line("Repeats", &format!("{repeats}; measure a row as often as its dopt_count says"));
        }
        if let Some(cost) = design.cost {
            let budget = report.job["budget"].as_f64().unwrap_or(cost);
            self.line("Cost", &format!("{}, of a budget of {}", shortest(cost), shortest(budget)));
        }
    }

    fn add_quality(&mut self, report: &Report) {
        if let Some(design) = report.exact_design() {
            let criterion = report.settings.criterion;
            let text = match design.efficiency {
                _ if report.settings.included == design.size => {
                    let evaluate = self.spelling.command("evaluate");
                    format!("all rows are forced, and none was left to pick; {evaluate} can judge them")
                }
                None => "unknown: this method proves nothing".to_owned(),
                Some(_) if design.proven_optimal => format!("proven optimal by criterion {criterion}, to within {TOL}"),
                Some(efficiency) => {
                    let best = report.bounded_designs();
                    format!("at least {} of the best {best}, by criterion {criterion}", percent(efficiency))
                }
            };
            self.line("Efficiency", &text);
        }
        if let Some(gain) = report.gain_in_words() {
            self.line("Gain", &gain);
        }
        if let Some(pointer) = report.pointer_to_sample(self.spelling) {
            self.line("Advice", &pointer);
        }
    }

    fn add_solver(&mut self, report: &Report) {
        if let Some(design) = report.exact_design() {
            let swaps = if design.no_swap_improves { "; no swap with any row improves it" } else { "" };
            self.line("Criterion", &format!("{} = {}{swaps}", report.meaning_of_value(), figure(design.value)));
            if let Some(bound) = design.bound.filter(|_| report.settings.included < design.size) {
                let is_branched = design.bound_kind == Some(BoundKind::BranchAndBound);
                let source = if is_branched { ", by branch and bound" } else { "" };
                self.line("Bound", &format!("no {} beats {}{source}", report.bounded_designs(), figure(bound)));
            }
        }
        if let Some(RelaxationReport { log_det, support, max_violation, .. }) = report.relaxation {
            let support = counted(support as u64, "row");
            let text = format!("ln det {log_det:.7} on {support}; violation at most {max_violation:.1e} over all rows");
            self.line("Relaxation", &text);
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
