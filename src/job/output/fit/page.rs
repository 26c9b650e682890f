//! fit.html: the coefficients with their intervals, and the residuals.

use maud::{Markup, html};

use super::{Coefficient, Fit};
use crate::design::fitting::regression::Noise;
use crate::design::linalg;
use crate::job::output::page::plots::{ACCENT, Axis, Layer, MAIN, MUTED, Mark, figure};
use crate::job::output::page::{document, grid, section, shown, table, warnings};
use crate::model::formula::INTERCEPT_NAME;
use crate::runtime::settings::Glm;
use crate::runtime::words::listed;

const DRAWN_ROWS: usize = 2000;
/// The line through the residuals has at most so many points, each the mean of at least so many labels.
const BINS: usize = 20;

impl Fit {
    pub(crate) fn page(&self) -> String {
        let lines = self.table();
        let terms = shown(self.coefficients.len());
        let missing: Vec<String> = self.missing_rows.iter().map(u64::to_string).collect();
        let body = html! {
            ul { @for (label, text) in self.account() { li { b { (label) ": " } (text) "." } } }
            (section("Warnings", warnings(&self.warnings)))
            (section("Coefficients", Some(table(&lines[0], lines[1..=terms].iter().cloned()))))
            @if terms < self.coefficients.len() { p.note { "These are the first " (terms) " terms. fit.csv has all." } }
            (section("Intervals and residuals", grid([self.intervals(terms), self.residuals()])))
            @if !missing.is_empty() { p { "Rows without a label, counted from 0: " (listed(&missing)) ". fit.json has all." } }
            p.note { "Made by dopt-stream " (self.version) "." }
        };
        document(&format!("The fit of {}", self.response), &body)
    }

    /// Coefficients have different units, so each is shown as a multiple of its standard error.
    fn intervals(&self, terms: usize) -> Option<Markup> {
        let has_own_line = |own: &&Coefficient| terms == 1 || own.term != INTERCEPT_NAME;
        let drawn: Vec<&Coefficient> = self.coefficients[..terms].iter().filter(has_own_line).collect();
        let names: Vec<String> = drawn.iter().map(|own| own.term.clone()).collect();
        let zero = vec![(0.0, -0.5), (0.0, names.len() as f64 - 0.5)];
        let mut layers = vec![Layer { mark: Mark::Line, color: MUTED, points: zero }];
        for (own, height) in drawn.iter().rev().zip(0..) {
            let error = own.standard_error?;
            let point = |value: f64| (value / error, f64::from(height));
            layers.push(Layer { mark: Mark::Line, color: MAIN, points: vec![point(own.low?), point(own.high?)] });
            layers.push(Layer { mark: Mark::Dots(3, 1.0), color: ACCENT, points: vec![point(own.coefficient)] });
        }
        let more = " (red) with their intervals (blue). The sign of one whose interval crosses 0 is in doubt.";
        figure(
            ("The coefficients", more),
            &Axis::plain("coefficient / its standard error"),
            &Axis::named(&names),
            layers,
        )
    }

    fn residuals(&self) -> Option<Markup> {
        let noise = self.glm.map_or(Noise::Normal, Glm::noise);
        let point = |at: usize| {
            let mean = self.fitted[at];
            (mean, (self.labels[at] - mean) / if noise == Noise::Poisson { mean.sqrt() } else { 1.0 })
        };
        let points: Vec<(f64, f64)> = linalg::descending(&self.fitted).into_iter().map(point).collect();
        let mean = |bin: &[(f64, f64)]| {
            let len = bin.len() as f64;
            bin.iter().fold((0.0, 0.0), |(x, y), own| (x + own.0 / len, y + own.1 / len))
        };
        let trend = points.chunks_exact((points.len() / BINS).max(BINS)).map(mean).collect();
        let zero = vec![(points.first()?.0, 0.0), (points.last()?.0, 0.0)];
        let some = points.iter().copied().step_by(points.len().div_ceil(DRAWN_ROWS)).collect();
        let layers = vec![
            Layer { mark: Mark::Line, color: MUTED, points: zero },
            Layer { mark: Mark::Dots(2, 0.5), color: MAIN, points: some },
            Layer { mark: Mark::Line, color: ACCENT, points: trend },
        ];
        let up = if noise == Noise::Poisson { "residual / its deviation" } else { "residual" };
        let more = " (blue), and their plain means if there are many (red). A bend shows what the model misses.";
        figure(("The residuals", more), &Axis::plain("fitted value"), &Axis::plain(up), layers)
    }
}
