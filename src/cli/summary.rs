//! What the commands print on standard output.

use std::path::Path;

use super::compare::{Comparison, Ending};
use super::progress::plain;
use crate::output::Outcome;
use crate::output::report::{DesignReport, Report};
use crate::relaxation::Status;
use crate::runtime::words::{counted, figure, grouped, listed, megabytes, percent};
use crate::search::design::BoundKind;

/// `output` is where the files are, if any were written.
pub fn of_outcome(outcome: &Outcome, output: Option<&Path>) -> String {
    let Report { input, relaxation, design, work, settings, status, .. } = &outcome.report;
    let skipped = if input.rows_skipped > 0 {
        format!(", {} skipped for missing values", grouped(input.rows_skipped))
    } else {
        String::new()
    };
    let mut lines = vec![
        ("Input", format!("{} in {}{skipped}", counted(input.rows, "row"), counted(input.shards as u64, "shard"))),
        ("Terms", format!("{}: {}", input.terms.len(), listed(&input.terms))),
    ];
    let mut reasons: Vec<&String> = input.ignored.values().collect();
    reasons.sort();
    reasons.dedup();
    for reason in reasons {
        let names: Vec<&String> =
            input.ignored.iter().filter(|ignored| ignored.1 == reason).map(|ignored| ignored.0).collect();
        lines.push(("Ignored", format!("{} ({reason})", listed(&names))));
    }
    if let Some(relaxation) = relaxation {
        let (log_det, support) = (relaxation.log_det, counted(relaxation.support as u64, "row"));
        lines.push((
            "Relaxation",
            format!(
                "ln det {log_det:.7} on {support}; violation at most {:.1e} over all rows",
                relaxation.max_violation
            ),
        ));
    }
    match (design, &outcome.ellipsoid) {
        (Some(design), _) => lines.extend(of_design(design, settings.criterion.meaning())),
        (None, Some(ellipsoid)) if ellipsoid.has_free_centre() => {
            let figures = |values: &[f64]| listed(&values.iter().copied().map(figure).collect::<Vec<_>>());
            lines.extend([("Centre", figures(&ellipsoid.center)), ("Semi-axes", figures(&ellipsoid.semi_axes))]);
            lines.push((
                "Volume",
                format!("{} (ln {})", figure(ellipsoid.log_volume.exp()), figure(ellipsoid.log_volume)),
            ));
        }
        _ => {}
    }
    lines.extend(
        match (status, outcome.exit_code) {
            (Status::TimeLimit, 0) => Some("the time limit shortened the search"),
            (Status::TimeLimit, _) => Some("out of time; the same command goes on from here"),
            (Status::Interrupted, _) => {
                Some("interrupted; the same command goes on with the relaxation, and searches again")
            }
            (Status::Stalled, _) => Some("stalled: rounding keeps the violation above --tol, but the bound holds"),
            (Status::Converged | Status::Heuristic, _) => None,
        }
        .map(|text| ("Status", text.to_owned())),
    );
    let (reads, memory) = (
        work.rows_read as f64 / input.rows as f64,
        work.peak_rss_bytes.map_or(String::new(), |bytes| format!(", {}", megabytes(bytes))),
    );
    lines.push((
        "Work",
        format!(
            "{reads:.2} reads of the input, {:.2} s on {}{memory}",
            work.seconds["total"],
            counted((work.threads * work.ranks) as u64, "thread")
        ),
    ));
    let first = if design.is_some() { "design.csv" } else { "ellipsoid.json" };
    lines.extend(
        output.map(|folder| {
            ("Results", format!("{}, with report.html and more beside it", folder.join(first).display()))
        }),
    );
    lines.into_iter().map(|(label, text)| format!("{label:<11} {}\n", plain(&text))).collect()
}

fn of_design(design: &DesignReport, meaning: &str) -> Vec<(&'static str, String)> {
    let mut lines =
        vec![("Design", format!("{}, {meaning} = {}", counted(design.size as u64, "row"), figure(design.value)))];
    if design.different_rows() < design.size {
        lines.push((
            "Repeats",
            format!(
                "only {} of them are different rows; --distinct forbids repeats",
                grouped(design.different_rows() as u64)
            ),
        ));
    }
    let (Some(bound), Some(efficiency)) = (design.bound, design.efficiency) else {
        return [lines, vec![("Bound", "none: this method proves nothing".to_owned())]].concat();
    };
    let by = if design.bound_kind == Some(BoundKind::BranchAndBound) { ", by branch and bound" } else { "" };
    lines.push(("Bound", format!("no design of this size beats {}{by}", figure(bound))));
    lines.push((
        "Efficiency",
        if design.proven_optimal {
            "proven optimal, to within --tol".to_owned()
        } else {
            format!("at least {}", percent(efficiency))
        },
    ));
    lines
}

pub fn of_comparison(comparison: &Comparison) -> String {
    let shown = |value: Option<f64>, digits: usize| value.map_or("-".to_owned(), |value| format!("{value:.digits$}"));
    let line = |method: &str, [a, b, c, d, e, f, g]: [String; 7], status: &str| {
        format!("{method:<14}{a:>9}{b:>8}{c:>9}{d:>14}{e:>14}{f:>12}{g:>9}  {status}").trim_end().to_owned() + "\n"
    };
    let mut text = line(
        "method",
        ["seconds", "reads", "support", "relaxation", "ln det(G/N)", "efficiency", "gap"].map(str::to_owned),
        "",
    );
    for run in &comparison.runs {
        text += &match &run.ending {
            Ending::Failed { error, .. } => format!("{:<14}{}\n", run.method, plain(error)),
            Ending::Done(report) => {
                let relaxation = report.relaxation.as_ref();
                let cells = [
                    shown(Some(report.work.seconds["total"]), 3),
                    shown(Some(report.work.rows_read as f64 / report.input.rows as f64), 2),
                    shown(relaxation.map(|relaxation| relaxation.support as f64), 0),
                    shown(relaxation.map(|relaxation| relaxation.log_det), 6),
                    shown(report.design.as_ref().map(|design| design.log_det), 6),
                    shown(run.efficiency, 4),
                    shown(run.gap, 4),
                ];
                line(
                    &run.method.to_string(),
                    cells,
                    match report.status {
                        Status::TimeLimit => "out of time",
                        Status::Stalled => "stalled",
                        _ => "",
                    },
                )
            }
        };
    }
    let size = comparison
        .runs
        .iter()
        .find_map(|run| run.report()?.design.as_ref())
        .map_or(String::new(), |design| format!("N = {}; ", design.size));
    text + &format!(
        "\n{size}common bound {}; mean log kurtosis {}\n",
        shown(comparison.bound, 6),
        shown(comparison.log_kurtosis, 3)
    )
}
