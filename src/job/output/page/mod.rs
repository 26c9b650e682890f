//! report.html: one page with no script and nothing to fetch. `html!` escapes all text that goes into it.

mod account;
mod figures;
pub mod plots;

use std::path::Path;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::Findings;
use super::ellipsoid::Ellipsoid;
use super::listing::Listing;
use super::random_subsets::RandomSubsets;
use super::report::{DesignReport, Report};
use crate::model::Dataset;
use crate::runtime::monitor::Round;
use crate::runtime::setting::{DISTINCT, Spelling};
use crate::runtime::words::{counted, figure, grouped, percent};
use crate::scan::relaxation::Status;
use crate::scan::search::design::BoundKind;

/// A longer cell of a table is cut short. The whole of it is in design.csv.
const MAX_CELL_CHARS: usize = 60;
/// Of a longer list of terms or columns, the page shows only `SHOWN_OF_MANY`. The result files have all.
const MAX_SHOWN_WHOLE: usize = 250;
const SHOWN_OF_MANY: usize = 40;
const MAX_INPUT_NAME_CHARS: usize = 80;
const MAX_MODEL_CHARS: usize = 300;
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
    pub fn render(&self) -> String {
        let report = if self.has_files { "report.json" } else { "the result's report" };
        let body = html! {
            p { (self.verdict()) }
            (self.next_step())
            @if let Some(tiles) = self.tiles() { (tiles) }
            (section("Warnings", warnings(&self.report.warnings)))
            (section("What was done", Some(self.account())))
            (section("Where the rows lie", grid([self.scatter(), self.usefulness(), self.weights()])))
            (section("What the rows buy", grid(self.standard_errors())))
            (section("The picked rows", self.picked_rows()))
            (section("Terms", Some(self.terms())))
            (section("The solver's figures", Some(self.solver())))
            p.note { "Made by dopt-stream " (self.report.version) ". The figures in full are in " (report) "." }
        };
        document(&self.title(), &body)
    }

    fn title(&self) -> String {
        let path = self.data.source.name.trim_end_matches('/');
        let file_name = path.rsplit('/').next().unwrap_or_default();
        let name = shorten(file_name, MAX_INPUT_NAME_CHARS);
        match &self.report.design {
            Some(design) if self.report.is_sample() => {
                format!("{} sampled from {name}", counted(design.size as u64, "row"))
            }
            Some(design) => format!("{} picked from {name}", counted(design.size as u64, "row")),
            None if self.findings.free_centre => format!("The smallest ellipsoid around {name}"),
            None => format!("Optimal weights for {name}"),
        }
    }

    /// The opening paragraph: the model, how good the result is, and why the run ended early if it did.
    fn verdict(&self) -> Markup {
        let Report { input, design, status, .. } = self.report;
        let ending = match status {
            Status::TimeLimit => " The time limit ended the run early.",
            Status::Interrupted => " The run was interrupted.",
            Status::Stalled => " Rounding kept the solver from reaching its tolerance.",
            Status::Converged | Status::Heuristic | Status::Sampled => "",
        };
        html! {
            @if !self.findings.free_centre {
                "The model is a " (shorten(&self.report.model_in_words(), MAX_MODEL_CHARS)) ", with "
                (counted(input.terms.len() as u64, "term")) ". "
            }
            "The input has " (counted(input.rows, "row")) ". "
            @if input.rows_filtered > 0 {
                "The filters leave out " (grouped(input.rows_filtered)) " of the rows. "
            }
            @if let Some(design) = design {
                (self.quality(design))
                @if design.different_rows() < design.size {
                    " It has " (counted(design.different_rows() as u64, "different row"))
                    ", since some are picked more than once; " (self.spelling.apply(&DISTINCT.to_string()))
                    " forbids that."
                }
                @if let Some(pointer) = self.report.pointer_to_sample(self.spelling) {
                    " Note that " (pointer.replace('`', "")) "."
                }
            } @else if self.findings.free_centre {
                "Every row lies inside the ellipsoid."
            } @else {
                "No rows were picked: the weights say what share of the runs each row would ideally get."
            }
            (ending)
        }
    }

    /// What was proved about `design`.
    fn quality(&self, design: &DesignReport) -> Markup {
        let criterion = self.report.settings.criterion;
        html! {
            @if self.report.is_sample() {
                "The more informative rows had a higher chance of being drawn. " b { "Weight each by dopt_weight" }
                ": the fit then estimates the fit to the whole table, even if the model is not true."
            } @else if design.proven_optimal {
                "This design is " b { "proved " (criterion) "-optimal" }
                ": no other " (self.report.bounded_designs()) " does better, within the tolerance."
            } @else if let Some(efficiency) = design.efficiency {
                "This design's " (criterion) "-efficiency is " b { "at least " (percent(efficiency)) }
                " of the best " (self.report.bounded_designs()) ", proved over every row"
                @if self.report.input.rows_filtered > 0 { " that counts" }
                "."
                @if design.no_swap_improves { " No swap of a picked row for any other row improves it." }
                @if design.bound_kind == Some(BoundKind::Relaxation) && efficiency < EXPLAINED_EFFICIENCY {
                    " The proof compares it with fractions of rows, which no real design can use, "
                    "so the true efficiency is likely higher."
                }
            } @else {
                "The method " (self.report.settings.method) " proves nothing of how good its design is."
            }
        }
    }

    fn next_step(&self) -> Markup {
        // A page is passed on to others, so it does not name its folder.
        let step = self.report.next_step(self.has_files.then_some(Path::new("FOLDER")), self.spelling);
        html! { @if let Some(step) = step { p { b { "Next: " } (step.replace('`', "")) "." } } }
    }

    /// The headline numbers.
    fn tiles(&self) -> Option<Markup> {
        let design = self.report.design.as_ref()?;
        let gain = design.gain_over_random.filter(|&gain| gain < f64::MAX);
        Some(html! {
            dl.tiles {
                (tile("Picked rows", grouped(design.size as u64)))
                (tile("Out of", grouped(self.findings.stats.usable)))
                @if let Some(efficiency) = design.efficiency { (tile("Efficiency, at least", percent(efficiency))) }
                @if let Some(gain) = gain { (tile("Standard errors of random rows", format!("{gain:.1} × these"))) }
                @if let Some(cost) = design.cost { (tile("Cost", figure(cost))) }
            }
        })
    }

    fn solver(&self) -> Markup {
        let Report { relaxation, work, input, .. } = self.report;
        html! {
            dl.tiles {
                @if let Some(design) = self.report.exact_design() {
                    (tile(&self.report.meaning_of_value(), figure(design.value)))
                    @if let Some(bound) = design.bound { (tile("No design beats", figure(bound))) }
                }
                @if let Some(relaxation) = relaxation {
                    (tile("ln det of the weights", figure(relaxation.log_det)))
                    (tile("Rows with weight", grouped(relaxation.support as u64)))
                }
                (tile("Reads of the input", format!("{:.2}", work.rows_read as f64 / input.rows as f64)))
            }
            @if let Some(plots) = grid([self.convergence(), self.candidates()]) { (plots) }
        }
    }

    fn picked_rows(&self) -> Option<Markup> {
        let (listing, design) = self.listing.zip(self.report.design.as_ref())?;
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
        Some(html! { p.note { (note) } (table(&listing.header[..columns], rows)) })
    }

    fn terms(&self) -> Markup {
        let input = &self.report.input;
        let ignored = abridged(input.ignored.iter().map(|(name, reason)| format!("{name}: {reason}")).collect());
        html! {
            p { (abridged(input.terms.clone()).join(", ")) }
            @if !ignored.is_empty() {
                p { "Not used:" }
                ul { @for line in ignored { li { (line) } } }
            }
        }
    }
}

pub fn document(title: &str, body: &Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body { h1 { (title) } (body) }
        }
    };
    page.into_string() + "\n"
}

/// A number in a box of its own.
fn tile(name: &str, value: String) -> Markup {
    html! { div { dt { (name) } dd { (value) } } }
}

pub fn warnings(warnings: &[String]) -> Option<Markup> {
    (!warnings.is_empty()).then(|| html! { ul.warnings { @for warning in warnings { li { (warning) } } } })
}

/// How many are shown of a list of so many terms or columns.
pub fn shown(count: usize) -> usize {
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

/// `text` in at most `max_chars` characters, of which the last is an ellipsis if it had more.
fn shorten(text: &str, max_chars: usize) -> String {
    if text.chars().count() <= max_chars {
        return text.to_owned();
    }
    text.chars().take(max_chars - 1).chain(['…']).collect()
}

/// A table that scrolls.
pub fn table(header: &[impl AsRef<str>], rows: impl Iterator<Item = Vec<String>>) -> Markup {
    html! {
        div.scroll {
            table {
                tr { @for name in header { th { (shorten(name.as_ref(), MAX_CELL_CHARS)) } } }
                @for row in rows {
                    tr { @for cell in row { td { (shorten(&cell, MAX_CELL_CHARS)) } } }
                }
            }
        }
    }
}

pub fn section(title: &str, body: Option<Markup>) -> Markup {
    html! { @if let Some(body) = body { h2 { (title) } (body) } }
}

/// Those of `figures` that could be drawn, side by side.
pub fn grid(figures: impl IntoIterator<Item = Option<Markup>>) -> Option<Markup> {
    let figures: Vec<Markup> = figures.into_iter().flatten().collect();
    (!figures.is_empty()).then(|| html! { div.plots { @for figure in figures { (figure) } } })
}
