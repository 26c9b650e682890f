//! What each figure of the page shows, worked out from the sample and the design.

use std::f64::consts::TAU;

use rand::SeedableRng;
use rand::seq::index::sample;

use super::plots::{ACCENT, Axis, Layer, MAIN, MUTED, Mark, figure};
use super::{Page, shorten, table};
use crate::geometry::frame::Frame;
use crate::geometry::linalg::{self, Matrix, Vector};
use crate::geometry::rows::Rows;
use crate::geometry::space::Space;
use crate::runtime::words;

/// The most rows that are drawn of the sample, and of the design.
const DRAWN_ROWS: usize = 1000;
const BINS: usize = 40;
/// The random subsets over which the median is taken.
const SUBSETS: usize = 9;

fn spaced(rows: &Rows) -> impl Iterator<Item = (u64, &[f64])> {
    rows.ids.iter().copied().zip(rows.iter()).step_by(rows.len().div_ceil(DRAWN_ROWS).max(1))
}

impl Page<'_> {
    /// The design's rows, or if there is none the support.
    fn highlighted(&self) -> Rows {
        match (&self.findings.design, &self.findings.relaxation) {
            (Some(design), _) => {
                design.rows.select((0..design.rows.len()).step_by(design.rows.len().div_ceil(DRAWN_ROWS)))
            }
            (None, Some(relaxation)) => relaxation.master.rows.select(relaxation.master.support().take(DRAWN_ROWS)),
            (None, None) => Rows::default(),
        }
    }

    fn highlight_name(&self) -> &'static str {
        if self.findings.design.is_some() { "picked rows" } else { "rows with weight" }
    }

    pub(super) fn scatter(&self) -> Option<String> {
        let (sample, terms) = (&self.findings.census.sample, self.findings.terms(self.data));
        // The first two terms among those that take the most values.
        let variety = |&term: &usize| {
            sample.column(term).take(200).map(f64::to_bits).collect::<std::collections::HashSet<_>>().len().min(50)
                as f64
        };
        let variety: Vec<f64> = terms.iter().map(variety).collect();
        let order = linalg::descending(&variety);
        let (first, second) = (order[0], order.get(1).copied().filter(|&at| variety[at] > 1.0));
        let points = |rows: &Rows| {
            spaced(rows).map(|(id, row)| (row[terms[first]], second.map_or(id as f64, |at| row[terms[at]]))).collect()
        };
        let outline = second.and_then(|second| self.outline(first, second));
        let caption = format!(
            "<b>The {}</b> (red) over a sample of the data (grey){}",
            self.highlight_name(),
            if outline.is_some() {
                ", with the shadow of the ellipsoid that holds every row (blue). A row can be extreme in other terms than these two."
            } else {
                "."
            }
        );
        let layers = vec![
            Layer { mark: Mark::Dots(2, 0.45), color: MUTED, points: points(sample) },
            Layer { mark: Mark::Line, color: MAIN, points: outline.unwrap_or_default() },
            Layer { mark: Mark::Dots(3, 0.9), color: ACCENT, points: points(&self.highlighted()) },
        ];
        let axis = |at: usize| Axis::plain(&shorten(&self.data.names[terms[at]], 30));
        figure(&caption, &axis(first), &second.map_or(Axis::whole("row"), axis), layers)
    }

    /// The edge of the ellipsoid's projection on two of its coordinates.
    fn outline(&self, first: usize, second: usize) -> Option<Vec<(f64, f64)>> {
        let (ellipsoid, formula) = (self.ellipsoid?, &self.data.formula);
        let (factor, mut center) = (ellipsoid.factor_matrix(), Vector::from_column_slice(&ellipsoid.center));
        let mut axes = linalg::lower_inverse(&factor)?;
        if formula.intercept && formula.weight_column.is_none() && !self.findings.free_centre {
            // The rows lie in the slice where the intercept is 1.
            center = axes.column(0) * factor[(0, 0)];
            axes.column_mut(0).fill(0.0);
            axes *= (1.0 - factor[(0, 0)].powi(2)).sqrt();
        }
        let shadow = linalg::triangle(axes.select_rows(&[first, second]).transpose());
        let at = |step: u32| {
            let (sine, cosine) = (TAU * f64::from(step) / 120.0).sin_cos();
            (center[first] + shadow[(0, 0)] * cosine, center[second] + shadow[(0, 1)] * cosine + shadow[(1, 1)] * sine)
        };
        Some((0..=120).map(at).collect())
    }

    pub(super) fn prices(&self) -> Option<String> {
        let (relaxation, sample) = (self.findings.relaxation.as_ref()?, &self.findings.census.sample);
        let (solution, top) = (&relaxation.solution, relaxation.top_price);
        let mut scratch = vec![0.0; 2 * solution.rank()];
        let (width, mut shares) = (top / BINS as f64, [0.0; BINS]);
        for row in sample.iter() {
            shares[((solution.metric.price(row, &mut scratch) / width) as usize).min(BINS - 1)] +=
                100.0 / sample.len() as f64;
        }
        let height = shares.iter().copied().fold(0.0, f64::max);
        let layers = vec![
            Layer {
                mark: Mark::Bars(0.9 * width),
                color: MUTED,
                points: (0..).map(|bin| f64::from(bin) * width).zip(shares).collect(),
            },
            Layer {
                mark: Mark::Line,
                color: MAIN,
                points: vec![(solution.threshold, 0.0), (solution.threshold, height)],
            },
            Layer {
                mark: Mark::Dots(3, 0.7),
                color: ACCENT,
                points: self.highlighted().iter().map(|row| (solution.metric.price(row, &mut scratch), 0.0)).collect(),
            },
        ];
        let caption = format!(
            "<b>The distribution of prices</b> in a sample of {}. A row's price is how much it would add to the ideal design. \
             Only rows that reach the blue line get weight; the {} are in red.",
            words::counted(sample.len() as u64, "row"),
            self.highlight_name()
        );
        figure(&caption, &Axis::plain("price of a row"), &Axis::plain("% of rows"), layers)
    }

    pub(super) fn convergence(&self) -> Option<String> {
        let caption = "<b>Convergence.</b> By how much the dearest row of each round was above the threshold.";
        self.by_round(caption, "violation", |round| round.violation.max(1e-10))
    }

    pub(super) fn candidates(&self) -> Option<String> {
        let caption = "<b>The candidate set.</b> It grows while the input is read, and shrinks as rows are eliminated.";
        self.by_round(caption, "candidate rows", |round| round.candidates as f64)
    }

    fn by_round(&self, caption: &str, title: &str, value: impl Fn(&super::Round) -> f64) -> Option<String> {
        let points: Vec<(f64, f64)> =
            self.rounds.iter().map(|round| (round.number as f64, value(round).log10())).collect();
        let layers = [Mark::Line, Mark::Dots(3, 1.0)].map(|mark| Layer { mark, color: MAIN, points: points.clone() });
        figure(caption, &Axis::whole("round"), &Axis::logarithmic(title), layers.into())
    }

    /// A plot and a table of each coefficient's standard error, for errors of variance 1.
    pub(super) fn standard_errors(&self) -> Vec<Option<String>> {
        let Some((own, random)) = self.errors() else { return Vec::new() };
        let names = &self.report.input.terms;
        let points =
            |errors: &[f64]| errors.iter().rev().zip(0..).map(|(error, at)| (error.log10(), f64::from(at))).collect();
        let layers = vec![
            Layer { mark: Mark::Dots(4, 1.0), color: MUTED, points: points(&random) },
            Layer { mark: Mark::Dots(4, 1.0), color: ACCENT, points: points(&own) },
        ];
        let gain = linalg::median(random.iter().zip(&own).map(|(random, own)| random / own).collect());
        let verdict = if gain.is_finite() {
            format!("For the median term, the random subset's is {gain:.1} times the design's.")
        } else {
            "Most random subsets of this size cannot be fitted at all.".to_owned()
        };
        let caption = format!(
            "<b>Standard errors</b> of the coefficients, per unit of noise: this design (red) and a typical random subset of the same size (grey). \
             Further left is better. {verdict}"
        );
        let brief = |error: f64| match error {
            1e-3..1e3 => format!("{error:.*}", (2.0 - error.log10().floor()) as usize),
            f64::INFINITY => "singular".to_owned(),
            _ => format!("{error:.2e}"),
        };
        let rows = (0..names.len()).map(|j| vec![names[j].clone(), brief(own[j]), brief(random[j])]);
        vec![
            figure(&caption, &Axis::logarithmic("standard error"), &Axis::named(names), layers),
            Some(table(&["term", "this design", "random subset"], rows)),
        ]
    }

    fn errors(&self) -> Option<(Vec<f64>, Vec<f64>)> {
        let (design, rows) = (self.findings.design.as_ref()?, &self.findings.census.sample);
        let frame = Frame::fit(design.rows.iter(), &self.findings.basis.kept, self.data.formula.intercept)?;
        let errors = |space: &Space, counts: &[f64]| match space.at(counts) {
            Some(point) => {
                frame.unfold(&point.whiten).column_iter().map(|column| linalg::length(column.iter().copied())).collect()
            }
            None => vec![f64::INFINITY; frame.rank()],
        };
        let space = |rows: &Rows| Space {
            rows: frame.placed(rows),
            base: Matrix::zeros(frame.rank(), frame.rank()),
            loss: None,
        };
        let own: Vec<f64> =
            errors(&space(&design.rows), &design.counts.iter().map(|&count| count as f64).collect::<Vec<_>>());
        // A subset larger than the sample is the sample, scaled up.
        let (space, drawn, mut random) =
            (space(rows), design.size().min(rows.len()), rand_pcg::Pcg64::seed_from_u64(0));
        let subset = |_| {
            let mut counts = vec![0.0; rows.len()];
            sample(&mut random, rows.len(), drawn)
                .into_iter()
                .for_each(|i| counts[i] = design.size() as f64 / drawn as f64);
            errors(&space, &counts)
        };
        let subsets: Vec<Vec<f64>> = (0..SUBSETS).map(subset).collect();
        Some((
            own,
            (0..frame.rank()).map(|j| linalg::median(subsets.iter().map(|errors| errors[j]).collect())).collect(),
        ))
    }
}
