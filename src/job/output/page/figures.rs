//! What each figure of the page shows, worked out from the sample and the design.

use std::collections::HashSet;
use std::f64::consts::TAU;

use maud::Markup;

use super::plots::{ACCENT, Axis, Layer, MAIN, MUTED, Mark, figure};
use super::{Page, shorten, shown, table};
use crate::design::linalg::{self, Vector};
use crate::design::rows::Rows;
use crate::runtime::monitor::Round;
use crate::runtime::words::counted;

/// The most rows that are drawn of the sample, and of the design.
const DRAWN_ROWS: usize = 1000;
const HISTOGRAM_BINS: usize = 40;
const OUTLINE_POINTS: u32 = 720;

/// Up to `DRAWN_ROWS` rows from all over `rows`.
fn thinned(rows: &Rows) -> Rows {
    rows.select((0..rows.len()).step_by(rows.len().div_ceil(DRAWN_ROWS).max(1)))
}

/// How many different values `term` takes, up to what makes a column look continuous.
fn variety(sample: &Rows, term: usize) -> usize {
    let values: HashSet<u64> = sample.column(term).take(200).map(f64::to_bits).collect();
    values.len().min(50)
}

impl Page<'_> {
    /// The picked rows, or if there are none the support.
    fn highlighted(&self) -> Rows {
        match (self.findings.selection(), &self.findings.relaxation) {
            (Some(selection), _) => thinned(selection.rows),
            (None, Some(relaxation)) => relaxation.master.support_rows(DRAWN_ROWS),
            (None, None) => Rows::default(),
        }
    }

    fn highlight_name(&self) -> &'static str {
        if self.findings.selection().is_some() { "picked rows" } else { "rows with weight" }
    }

    /// The rows in the first two terms that take many values, or in one term by row number.
    pub(super) fn scatter(&self) -> Option<Markup> {
        let sample = &self.findings.stats.sample;
        let terms = self.findings.terms(self.data);
        let varieties: Vec<f64> = terms.iter().map(|&term| variety(sample, term) as f64).collect();
        let most_varied = linalg::descending(&varieties);
        let across = most_varied[0];
        let up = most_varied.get(1).copied().filter(|&at| varieties[at] > 1.0);

        let point = |(id, row): (u64, &[f64])| (row[terms[across]], up.map_or(id as f64, |up| row[terms[up]]));
        let outline = up.and_then(|up| self.outline(across, up));
        // The axes fit the data, unless the ellipsoid is what was asked for.
        let outline_mark = if self.findings.free_centre { Mark::Line } else { Mark::Backdrop };
        let ending = if outline.is_some() {
            ". The shadow of the ellipsoid that holds every row is blue, where it is in view. \
             A row can be extreme in other terms than these two."
        } else {
            "."
        };
        let title = format!("The {}", self.highlight_name());
        let more = format!(" (red) over a sample of the data (grey){ending}");
        let layers = vec![
            Layer { mark: Mark::Dots(2, 0.45), color: MUTED, points: thinned(sample).numbered().map(point).collect() },
            Layer { mark: outline_mark, color: MAIN, points: outline.unwrap_or_default() },
            Layer {
                mark: Mark::Dots(3, 0.9),
                color: ACCENT,
                points: self.highlighted().numbered().map(point).collect(),
            },
        ];
        let axis = |at: usize| Axis::plain(&shorten(self.data.term_name(terms[at]), 30));
        figure((&title, &more), &axis(across), &up.map_or(Axis::whole("row"), axis), layers)
    }

    /// The edge of the ellipsoid's projection on two of its coordinates.
    fn outline(&self, across: usize, up: usize) -> Option<Vec<(f64, f64)>> {
        let ellipsoid = self.ellipsoid?;
        let formula = &self.data.formula;
        let factor = ellipsoid.factor_matrix();
        let mut center = Vector::from_column_slice(&ellipsoid.center);
        let mut axes = linalg::lower_inverse(&factor)?;
        if formula.intercept && !formula.has_weights() && !self.findings.free_centre {
            // The rows lie in the slice where the intercept is 1.
            center = axes.column(0) * factor[(0, 0)];
            axes.column_mut(0).fill(0.0);
            axes *= (1.0 - factor[(0, 0)].powi(2)).sqrt();
        }
        let shadow = linalg::qr_upper(axes.select_rows(&[across, up]).transpose());
        let point = |step: u32| {
            let (sine, cosine) = (TAU * f64::from(step) / f64::from(OUTLINE_POINTS)).sin_cos();
            (center[across] + shadow[(0, 0)] * cosine, center[up] + shadow[(0, 1)] * cosine + shadow[(1, 1)] * sine)
        };
        Some((0..=OUTLINE_POINTS).map(point).collect())
    }

    /// A histogram of the weights of a sample.
    pub(super) fn weights(&self) -> Option<Markup> {
        let logarithms: Vec<f64> = self.findings.selection()?.weights?.iter().map(|weight| weight.log10()).collect();
        let bin_width = linalg::largest(logarithms.iter().copied()).max(1.0) / HISTOGRAM_BINS as f64;
        let layers =
            vec![Layer { mark: Mark::Bars(0.9 * bin_width), color: ACCENT, points: histogram(&logarithms, bin_width) }];
        let more = " A row's weight is the number of the table's rows that it stands for. \
                    Extreme rows are drawn more often, and so stand for fewer.";
        figure(("The weights.", more), &Axis::logarithmic("weight of a row"), &Axis::plain("% of picked rows"), layers)
    }

    /// A histogram of the prices in the sample of the data.
    pub(super) fn usefulness(&self) -> Option<Markup> {
        let relaxation = self.findings.relaxation.as_ref()?;
        let sample = &self.findings.stats.sample;
        let prices_of = |rows: &Rows| relaxation.solution.sensitivity.scaled_prices(rows.iter());
        // A few distinct rows can be far above the threshold. They are shown at the edge, so that the rest can be seen.
        let edge =
            relaxation.top_price.min(3.0 * relaxation.solution.threshold.max(0.1 * relaxation.solution.rank() as f64));
        let bin_width = edge / HISTOGRAM_BINS as f64;
        let bars = histogram(&prices_of(sample), bin_width);
        let threshold = relaxation.solution.threshold;
        let tallest = linalg::largest(bars.iter().map(|&(_, percentage)| percentage));
        let highlights = prices_of(&self.highlighted()).into_iter().map(|price| (price.min(edge), 0.0)).collect();
        let layers = vec![
            Layer { mark: Mark::Bars(0.9 * bin_width), color: MUTED, points: bars },
            Layer { mark: Mark::Line, color: MAIN, points: vec![(threshold, 0.0), (threshold, tallest)] },
            Layer { mark: Mark::Dots(3, 0.7), color: ACCENT, points: highlights },
        ];
        let title = "How much each row would add";
        let more = format!(
            " to the ideal design, in a sample of {}. \
             Only rows that reach the blue line get weight; the {} are in red, at the right edge if they are beyond it.",
            counted(sample.len() as u64, "row"),
            self.highlight_name()
        );
        figure((title, &more), &Axis::plain("what a row would add"), &Axis::plain("% of rows"), layers)
    }

    pub(super) fn convergence(&self) -> Option<Markup> {
        let more = " How much more the best row of each round would have added than the rows with weight.";
        self.by_round(("Convergence.", more), "violation", |round| round.violation.max(1e-10))
    }

    pub(super) fn candidates(&self) -> Option<Markup> {
        let more = " It grows while the input is read, and shrinks as rows are eliminated.";
        self.by_round(("The candidate set.", more), "candidate rows", |round| round.candidates as f64)
    }

    fn by_round(&self, caption: (&str, &str), title: &str, value: impl Fn(&Round) -> f64) -> Option<Markup> {
        let point = |round: &Round| (round.number as f64, value(round).log10());
        let layer = |mark: Mark| Layer { mark, color: MAIN, points: self.rounds.iter().map(point).collect() };
        let layers = vec![layer(Mark::Line), layer(Mark::Dots(3, 1.0))];
        figure(caption, &Axis::whole("round"), &Axis::logarithmic(title), layers)
    }

    /// A plot and a table of each coefficient's standard error, for noise of variance 1.
    pub(super) fn standard_errors(&self) -> Vec<Option<Markup>> {
        let Some((selection, random)) = self.findings.selection().zip(self.random) else { return Vec::new() };
        let all_names = &self.report.input.terms;
        let mut terms = linalg::descending(selection.standard_errors);
        terms.truncate(shown(all_names.len()));
        terms.sort_unstable();
        let own = &linalg::select(selection.standard_errors, &terms);
        let random = &linalg::select(&random.standard_errors, &terms);
        let names: &Vec<String> = &terms.iter().map(|&term| all_names[term].clone()).collect();
        let which = match terms.len() {
            count if count < all_names.len() => format!("{count} least precise coefficients"),
            _ => "coefficients".to_owned(),
        };

        // The first term is at the top.
        let layer = |errors: &[f64], color| {
            let points = errors.iter().rev().zip(0..).map(|(error, at)| (error.log10(), f64::from(at))).collect();
            Layer { mark: Mark::Dots(4, 1.0), color, points }
        };
        let layers = vec![layer(random, MUTED), layer(own, ACCENT)];
        let more = format!(
            " of the {which}, per unit of noise: the picked rows (red) and a typical random \
             subset of the same size (grey). Further left is better. For the median term, {}.",
            self.report.gain_in_words().unwrap_or_default()
        );
        let rows = (0..names.len()).map(|j| vec![names[j].clone(), three_digits(own[j]), three_digits(random[j])]);
        vec![
            figure(("Standard errors", &more), &Axis::logarithmic("standard error"), &Axis::named(names), layers),
            Some(table(&["term", "picked rows", "random subset"], rows)),
        ]
    }
}

/// For each bin from 0 up, where it starts and the percentage of `values` in it.
fn histogram(values: &[f64], bin_width: f64) -> Vec<(f64, f64)> {
    let mut percentages = [0.0; HISTOGRAM_BINS];
    for value in values {
        let bin = ((value / bin_width) as usize).min(HISTOGRAM_BINS - 1);
        percentages[bin] += 100.0 / values.len() as f64;
    }
    (0..).map(|bin| f64::from(bin) * bin_width).zip(percentages).collect()
}

fn three_digits(error: f64) -> String {
    match error {
        1e-3..1e3 => format!("{error:.*}", (2.0 - error.log10().floor()) as usize),
        f64::INFINITY => "singular".to_owned(),
        _ => format!("{error:.2e}"),
    }
}
