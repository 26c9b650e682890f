//! report.html: one page with no script and nothing to fetch.

mod figures;
mod plots;

use super::Findings;
use super::ellipsoid::Ellipsoid;
use super::picked::Listing;
use super::report::{DesignReport, Report};
use crate::model::Dataset;
use crate::relaxation::Status;
use crate::runtime::monitor::Round;
use crate::runtime::words::{counted, figure, grouped, percent};
use crate::search::design::BoundKind;

/// A longer cell is cut. The whole of it is in design.csv.
const CELL_CHARS: usize = 60;
const LISTED_COLUMNS: usize = 250;

pub struct Page<'a> {
    pub report: &'a Report,
    pub findings: &'a Findings,
    pub data: &'a Dataset,
    pub ellipsoid: Option<&'a Ellipsoid>,
    pub rounds: &'a [Round],
    pub listing: Option<&'a Listing>,
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn shorten(text: &str, most: usize) -> String {
    if text.chars().count() > most { text.chars().take(most - 1).chain(['…']).collect() } else { text.to_owned() }
}

fn table(header: &[impl AsRef<str>], rows: impl Iterator<Item = Vec<String>>) -> String {
    let line = |tag: &str, cells: &mut dyn Iterator<Item = &str>| {
        let cells: String = cells
            .take(LISTED_COLUMNS)
            .map(|cell| format!("<{tag}>{}</{tag}>", escape(&shorten(cell, CELL_CHARS))))
            .collect();
        format!("<tr>{cells}</tr>\n")
    };
    let body: String = rows.map(|row| line("td", &mut row.iter().map(String::as_str))).collect();
    format!("<div class=\"scroll\"><table>{}{body}</table></div>\n", line("th", &mut header.iter().map(AsRef::as_ref)))
}

fn section(title: &str, body: &str) -> String {
    if body.is_empty() { String::new() } else { format!("<h2>{title}</h2>\n{body}") }
}

fn grid(figures: impl IntoIterator<Item = Option<String>>) -> String {
    let figures: String = figures.into_iter().flatten().collect();
    if figures.is_empty() { figures } else { format!("<div class=\"plots\">{figures}</div>\n") }
}

impl Page<'_> {
    pub fn render(&self) -> String {
        let name =
            escape(&shorten(self.data.source.name.trim_end_matches('/').rsplit('/').next().unwrap_or_default(), 80));
        let title = match &self.report.design {
            Some(design) => format!("{} picked from {name}", counted(design.size as u64, "row")),
            None if self.findings.free_centre => format!("The smallest ellipsoid around {name}"),
            None => format!("Optimal weights for {name}"),
        };
        let warnings: String =
            self.report.warnings.iter().map(|warning| format!("<li>{}</li>", escape(warning))).collect();
        let body = [
            format!("<h1>{title}</h1>\n<p>{}</p>\n{}", self.verdict(), self.tiles()),
            section(
                "Warnings",
                &if warnings.is_empty() { warnings } else { format!("<ul class=\"warnings\">{warnings}</ul>\n") },
            ),
            section("Where the rows lie", &grid([self.scatter(), self.prices()])),
            section("What the design buys", &grid(self.standard_errors())),
            section("How the solver converged", &grid([self.convergence(), self.candidates()])),
            section("The picked rows", &self.picked()),
            section("Terms", &self.terms()),
        ];
        format!(
            "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}</title>\n<style>\n{}</style>\n</head>\n<body>\n{}\
             <p class=\"note\">Made by dopt-stream {}. The figures in full are in report.json.</p>\n</body>\n</html>\n",
            include_str!("style.css"),
            body.concat(),
            self.report.version
        )
    }

    fn verdict(&self) -> String {
        let Report { input, settings, design, status, .. } = self.report;
        let read =
            format!("The input has {} and {}.", counted(input.rows, "row"), counted(input.terms.len() as u64, "term"));
        let quality = match design {
            None if self.findings.free_centre => "Every row lies inside the ellipsoid.".to_owned(),
            None => {
                "No rows were picked: the weights say what share of the runs each row would ideally get.".to_owned()
            }
            Some(DesignReport { proven_optimal: true, size, .. }) => {
                format!(
                    "This design is <b>proved {:?}-optimal</b>: no other {size} rows do better, within the tolerance.",
                    settings.criterion
                )
            }
            Some(DesignReport { efficiency: Some(efficiency), size, bound_kind, .. }) => format!(
                "This design's {:?}-efficiency is <b>at least {}</b> of the best possible for {}, proved over every row.{}",
                settings.criterion,
                percent(*efficiency),
                counted(*size as u64, "row"),
                match bound_kind {
                    Some(BoundKind::Relaxation) if *efficiency < 0.99 =>
                        " The yardstick may use fractions of rows, which no real design can, so the true efficiency is likely higher.",
                    _ => "",
                }
            ),
            Some(_) => format!("The method {} proves nothing of how good its design is.", settings.method),
        };
        let repeats =
            design.as_ref().filter(|design| design.different_rows() < design.size).map_or(String::new(), |design| {
                format!(
                    " It has {}, since some are picked more than once; --distinct forbids that.",
                    counted(design.different_rows() as u64, "different row")
                )
            });
        let ending = match status {
            Status::TimeLimit => " The time limit ended the run early.",
            Status::Interrupted => " The run was interrupted.",
            Status::Stalled => " Rounding kept the solver from reaching its tolerance.",
            Status::Converged | Status::Heuristic => "",
        };
        format!("{read} {quality}{repeats}{ending}")
    }

    fn tiles(&self) -> String {
        let Report { design, relaxation, settings, work, input, .. } = self.report;
        let tiles = [
            ("Efficiency, at least", design.as_ref().and_then(|design| design.efficiency).map(percent)),
            (settings.criterion.meaning(), design.as_ref().map(|design| figure(design.value))),
            ("No design beats", design.as_ref().and_then(|design| design.bound).map(figure)),
            (
                "ln det of the weights",
                relaxation.as_ref().filter(|_| design.is_none()).map(|relaxation| figure(relaxation.log_det)),
            ),
            ("Rows with weight", relaxation.as_ref().map(|relaxation| grouped(relaxation.support as u64))),
            ("Reads of the input", Some(format!("{:.2}", work.rows_read as f64 / input.rows as f64))),
        ];
        let tiles: String = tiles
            .into_iter()
            .filter_map(|(name, value)| Some(format!("<div><dt>{name}</dt><dd>{}</dd></div>", value?)))
            .collect();
        format!("<dl class=\"tiles\">{tiles}</dl>\n")
    }

    fn picked(&self) -> String {
        let (Some(listing), Some(design)) = (self.listing, &self.report.design) else { return String::new() };
        let brief = |cell: &String| {
            cell.parse().ok().filter(|_| cell.contains('.') && cell.len() > 9).map_or_else(|| cell.clone(), figure)
        };
        let which = if listing.rows.len() < design.different_rows() {
            format!("The first {}. ", listing.rows.len())
        } else {
            String::new()
        };
        let rows = listing.rows.iter().map(|row| row.iter().map(brief).collect());
        format!(
            "<p class=\"note\">{which}Rows count from 0. design.csv has them all, unrounded.</p>\n{}",
            table(&listing.header, rows)
        )
    }

    fn terms(&self) -> String {
        let input = &self.report.input;
        let unused = input
            .ignored
            .iter()
            .map(|(name, reason)| format!("<li>{}: {}</li>", escape(name), escape(reason)))
            .collect::<String>();
        let unused = if unused.is_empty() { unused } else { format!("<p>Not used:</p><ul>{unused}</ul>\n") };
        format!("<p>{}</p>\n{unused}", escape(&input.terms.join(", ")))
    }
}
