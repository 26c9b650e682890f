//! report.html: one page with no script and nothing to fetch.

mod figures;
mod plots;

use super::Findings;
use super::ellipsoid::Ellipsoid;
use super::listing::Listing;
use super::random_subsets::RandomSubsets;
use super::report::{DesignReport, Report};
use crate::model::Dataset;
use crate::relaxation::Status;
use crate::runtime::monitor::Round;
use crate::runtime::setting::{DISTINCT, Spelling};
use crate::runtime::words::{counted, figure, grouped, percent};
use crate::search::design::BoundKind;

/// A longer cell of a table is cut short. The whole of it is in design.csv.
const MAX_CELL_CHARS: usize = 60;
/// Of a longer list of terms or columns, the page shows only `SHOWN_OF_MANY`. The result files have all.
const MAX_SHOWN_WHOLE: usize = 250;
const SHOWN_OF_MANY: usize = 40;
const MAX_INPUT_NAME_CHARS: usize = 80;
/// A decimal number with more characters than this is rounded in the table of picked rows.
const MAX_UNROUNDED_CHARS: usize = 9;
/// Below this efficiency, the page explains that the relaxation's bound may be out of any design's reach.
const EXPLAINED_EFFICIENCY: f64 = 0.99;

/// All that the page is made from.
pub struct Page<'a> {
    pub report: &'a Report,
    pub findings: &'a Findings,
    pub data: &'a Dataset,
    pub ellipsoid: Option<&'a Ellipsoid>,
    pub random: Option<&'a RandomSubsets>,
    pub rounds: &'a [Round],
    pub listing: Option<&'a Listing>,
    pub spelling: Spelling,
    /// Whether the other result files lie beside the page.
    pub has_files: bool,
}

impl Page<'_> {
    /// The whole HTML document. Each method below gives a part of it, also as HTML.
    pub fn render(&self) -> String {
        let title = self.title();
        let body = [
            format!("<h1>{title}</h1>\n<p>{}</p>\n", self.verdict()),
            self.tiles(),
            section("Warnings", &self.warnings()),
            section("Where the rows lie", &grid([self.scatter(), self.usefulness(), self.weights()])),
            section("What the rows buy", &grid(self.standard_errors())),
            section("How the solver converged", &grid([self.convergence(), self.candidates()])),
            section("The picked rows", &self.picked_rows()),
            section("Terms", &self.terms()),
        ];
        format!(
            r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
{body}<p class="note">Made by dopt-stream {version}. The figures in full are in {report}.</p>
</body>
</html>
"#,
            style = include_str!("style.css"),
            body = body.concat(),
            version = self.report.version,
            report = if self.has_files { "report.json" } else { "the result's report" },
        )
    }

    fn title(&self) -> String {
        let path = self.data.source.name.trim_end_matches('/');
        let file_name = path.rsplit('/').next().unwrap_or_default();
        let name = escape(&shorten(file_name, MAX_INPUT_NAME_CHARS));
        match &self.report.design {
            Some(design) if self.report.is_sample() => {
                format!("{} sampled from {name}", counted(design.size as u64, "row"))
            }
            Some(design) => format!("{} picked from {name}", counted(design.size as u64, "row")),
            None if self.findings.free_centre => format!("The smallest ellipsoid around {name}"),
            None => format!("Optimal weights for {name}"),
        }
    }

    /// The opening paragraph: what was read, how good the result is, and why the run ended early if it did.
    fn verdict(&self) -> String {
        let Report { input, design, status, .. } = self.report;
        let rows = counted(input.rows, "row");
        let terms = counted(input.terms.len() as u64, "term");
        let mut text = format!("The input has {rows} and {terms}. ");
        if input.rows_filtered > 0 {
            text += &format!("The filters leave out {} of the rows. ", grouped(input.rows_filtered));
        }
        if let Some(design) = design {
            text += &self.quality(design);
            if design.different_rows() < design.size {
                let different = counted(design.different_rows() as u64, "different row");
                let distinct = self.spelling.apply(&DISTINCT.to_string());
                text += &format!(" It has {different}, since some are picked more than once; {distinct} forbids that.");
            }
            if let Some(pointer) = self.report.pointer_to_sample(self.spelling) {
                text += &format!(" The design is best only if the model is true: {}.", pointer.replace('`', ""));
            }
        } else if self.findings.free_centre {
            text += "Every row lies inside the ellipsoid.";
        } else {
            text += "No rows were picked: the weights say what share of the runs each row would ideally get.";
        }
        text += match status {
            Status::TimeLimit => " The time limit ended the run early.",
            Status::Interrupted => " The run was interrupted.",
            Status::Stalled => " Rounding kept the solver from reaching its tolerance.",
            Status::Converged | Status::Heuristic | Status::Sampled => "",
        };
        text
    }

    /// What was proved about `design`.
    fn quality(&self, design: &DesignReport) -> String {
        let criterion = self.report.settings.criterion;
        let size = design.size;
        if self.report.is_sample() {
            return "The more informative rows had a higher chance of being drawn. <b>Weight each by dopt_weight</b>: \
                    the fit then estimates the fit to the whole table, even if the model is not true."
                .to_owned();
        }
        if design.proven_optimal {
            return format!(
                "This design is <b>proved {criterion}-optimal</b>: no other {size} rows do better, within the tolerance."
            );
        }
        let Some(efficiency) = design.efficiency else {
            return format!("The method {} proves nothing of how good its design is.", self.report.settings.method);
        };
        let mut text = format!(
            "This design's {criterion}-efficiency is <b>at least {}</b> of the best possible for {}, \
             proved over every row{}.",
            percent(efficiency),
            counted(size as u64, "row"),
            if self.report.input.rows_filtered > 0 { " that counts" } else { "" },
        );
        if design.no_swap_improves {
            text += " No swap of a picked row for any other row improves it.";
        }
        if design.bound_kind == Some(BoundKind::Relaxation) && efficiency < EXPLAINED_EFFICIENCY {
            text += " The bound allows fractions of rows, which no real design can use, \
                     so the true efficiency is likely higher.";
        }
        text
    }

    /// The headline numbers, each in a box of its own.
    fn tiles(&self) -> String {
        let Report { design, relaxation, work, input, .. } = self.report;
        let mut tiles = String::new();
        if let Some(weights) = self.findings.selection().and_then(|selection| selection.weights) {
            let certain = weights.iter().filter(|&&weight| weight < 1.0 + 1e-9).count();
            tiles += &tile("Rows", &grouped(weights.len() as u64));
            tiles += &tile("Rows that they stand for", &grouped(self.findings.stats.usable));
            tiles += &tile("Rows with a weight of 1", &grouped(certain as u64));
        } else if let Some(design) = design {
            if let Some(efficiency) = design.efficiency {
                tiles += &tile("Efficiency, at least", &percent(efficiency));
            }
            tiles += &tile(&self.report.meaning_of_value(), &figure(design.value));
            if let Some(bound) = design.bound {
                tiles += &tile("No design beats", &figure(bound));
            }
        }
        if let Some(relaxation) = relaxation {
            if design.is_none() {
                tiles += &tile("ln det of the weights", &figure(relaxation.log_det));
            }
            tiles += &tile("Rows with weight", &grouped(relaxation.support as u64));
        }
        let reads = work.rows_read as f64 / input.rows as f64;
        tiles += &tile("Reads of the input", &format!("{reads:.2}"));
        format!("<dl class=\"tiles\">{tiles}</dl>\n")
    }

    fn warnings(&self) -> String {
        if self.report.warnings.is_empty() {
            return String::new();
        }
        let items: String = self.report.warnings.iter().map(|warning| list_item(warning)).collect();
        format!("<ul class=\"warnings\">{items}</ul>\n")
    }

    fn picked_rows(&self) -> String {
        let Some((listing, design)) = self.listing.zip(self.report.design.as_ref()) else {
            return String::new();
        };
        let mut note = "The most extreme rows come first. ".to_owned();
        if listing.rows.len() < design.different_rows() {
            note += &format!("These are the first {}. ", listing.rows.len());
        }
        let columns = shown(listing.header.len());
        if columns < listing.header.len() {
            note += &format!("Only the first {columns} columns are shown. ");
        }
        note += "Rows count from 0.";
        if self.has_files {
            note += " design.csv has them all, unrounded.";
        }
        let rows = listing.rows.iter().map(|row| row.iter().take(columns).map(|cell| round_if_long(cell)).collect());
        format!("<p class=\"note\">{note}</p>\n{}", table(&listing.header[..columns], rows))
    }

    fn terms(&self) -> String {
        let input = &self.report.input;
        let mut html = format!("<p>{}</p>\n", escape(&abridged(input.terms.clone()).join(", ")));
        if !input.ignored.is_empty() {
            let lines = input.ignored.iter().map(|(name, reason)| format!("{name}: {reason}")).collect();
            let items: String = abridged(lines).iter().map(|line| list_item(line)).collect();
            html += &format!("<p>Not used:</p><ul>{items}</ul>\n");
        }
        html
    }
}

/// How many are shown of a list of so many terms or columns.
fn shown(count: usize) -> usize {
    if count > MAX_SHOWN_WHOLE { SHOWN_OF_MANY } else { count }
}

/// Those of `items` that are shown, and then a word on the others.
fn abridged(mut items: Vec<String>) -> Vec<String> {
    let others = items.drain(shown(items.len())..).len();
    if others > 0 {
        items.push(format!("and {} more", grouped(others as u64)));
    }
    items
}

/// Rounds a long decimal number. Integers stay whole, because they may be identifiers.
fn round_if_long(cell: &str) -> String {
    match cell.parse() {
        Ok(number) if cell.contains('.') && cell.len() > MAX_UNROUNDED_CHARS => figure(number),
        _ => cell.to_owned(),
    }
}

/// `text` as HTML that shows it literally. All text that comes from the input must pass through here.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// `text` in at most `max_chars` characters, of which the last is an ellipsis if it had more.
fn shorten(text: &str, max_chars: usize) -> String {
    if text.chars().count() <= max_chars {
        return text.to_owned();
    }
    text.chars().take(max_chars - 1).chain(['…']).collect()
}

fn tile(name: &str, value: &str) -> String {
    format!("<div><dt>{name}</dt><dd>{value}</dd></div>")
}

fn list_item(text: &str) -> String {
    format!("<li>{}</li>", escape(text))
}

/// A table that scrolls. Its cells are given as plain text.
fn table(header: &[impl AsRef<str>], rows: impl Iterator<Item = Vec<String>>) -> String {
    let mut html = table_row("th", header);
    for row in rows {
        html += &table_row("td", &row);
    }
    format!("<div class=\"scroll\"><table>{html}</table></div>\n")
}

fn table_row(tag: &str, cells: &[impl AsRef<str>]) -> String {
    let mut html = String::new();
    for cell in cells {
        let text = escape(&shorten(cell.as_ref(), MAX_CELL_CHARS));
        html += &format!("<{tag}>{text}</{tag}>");
    }
    format!("<tr>{html}</tr>\n")
}

/// `body` under a heading, or nothing if it is empty.
fn section(title: &str, body: &str) -> String {
    if body.is_empty() { String::new() } else { format!("<h2>{title}</h2>\n{body}") }
}

/// Those of `figures` that could be drawn, side by side.
fn grid(figures: impl IntoIterator<Item = Option<String>>) -> String {
    let figures: String = figures.into_iter().flatten().collect();
    if figures.is_empty() { String::new() } else { format!("<div class=\"plots\">{figures}</div>\n") }
}
