//! Finds the terms that are clearly independent, which spares them a fit of their own.

use std::collections::VecDeque;

use super::ALLOWANCE;
use super::fit::{Coefficient, Fit, MARGIN};
use super::qr::{Projection, Qr};
use crate::design::linalg::{self, Matrix, dot};

/// So many terms are projected at a time on those before them.
const PROJECTED_TOGETHER: usize = 64;

/// One factorisation for all terms, which finds those that are clearly independent at little cost.
/// Its row weights suit no relation in particular, so it never decides that a term is dependent.
pub struct Filter<'a> {
    fit: &'a Fit<'a>,
    /// The usual size of each term, which is its unit here.
    typical: Vec<f64>,
    /// Large rows have large rounding errors, so they count for less.
    weights: Vec<f64>,
    factors: Qr,
    /// The next terms, projected on those that were in the factorisation then, and the length of each.
    upcoming: VecDeque<(Projection, f64)>,
    /// The terms in the factorisation, and the length of the rounding errors of each.
    pub terms: Vec<usize>,
    errors: Vec<f64>,
}

/// One term regressed on those of the filter.
pub struct Regression {
    pub coefficients: Vec<Coefficient>,
    /// Whether the residual is too long for any relation to hold.
    pub exceeds_rounding: bool,
    projection: Projection,
    /// The length of the term's own rounding errors.
    error: f64,
}

impl Regression {
    pub fn has_residual(&self) -> bool {
        dot(&self.projection.rest, &self.projection.rest) > 0.0
    }
}

impl<'a> Filter<'a> {
    pub fn new(fit: &'a Fit<'a>) -> Self {
        let witnesses = fit.witnesses;
        let sizes = |term: usize| witnesses.column(term).map(f64::abs).filter(|&x| x > 0.0);
        let typical: Vec<f64> = (0..witnesses.width).map(|term| linalg::median(sizes(term).collect())).collect();
        let weight = |row: &[f64]| {
            let size: f64 = row.iter().zip(&typical).filter(|(x, _)| **x != 0.0).map(|(x, unit)| x.abs() / unit).sum();
            1.0 / (1.0 + size / row.len() as f64)
        };
        let weights = witnesses.iter().map(weight).collect();
        Self {
            fit,
            typical,
            weights,
            factors: Qr::default(),
            upcoming: VecDeque::new(),
            terms: Vec::new(),
            errors: Vec::new(),
        }
    }

    /// It must be called for each term in turn.
    pub fn regress(&mut self, term: usize) -> Regression {
        if self.upcoming.is_empty() {
            self.project_from(term);
        }
        let (projection, length) = self.upcoming.pop_front().expect("there is such a term");
        let unit = self.typical[term];
        let error = self.fit.rounding[term] * length;
        let projection = self.factors.complete(projection);
        let slopes = self.factors.slopes(&projection);
        let noise = error + slopes.iter().zip(&self.errors).map(|(slope, error)| slope.abs() * error).sum::<f64>();
        let coefficient =
            |(&term, slope): (&usize, f64)| Coefficient { term, value: slope * unit / self.typical[term] };
        Regression {
            coefficients: self.terms.iter().zip(slopes).map(coefficient).collect(),
            exceeds_rounding: dot(&projection.rest, &projection.rest).sqrt() > ALLOWANCE * MARGIN * noise,
            projection,
            error,
        }
    }

    fn project_from(&mut self, first: usize) {
        let witnesses = self.fit.witnesses;
        let scaled = |i: usize, j: usize| match witnesses.row(i)[first + j] {
            0.0 => 0.0,
            x => x / self.typical[first + j] * self.weights[i],
        };
        let columns = Matrix::from_fn(witnesses.len(), PROJECTED_TOGETHER.min(witnesses.width - first), scaled);
        let lengths: Vec<f64> = columns.column_iter().map(|column| column.norm()).collect();
        self.upcoming = self.factors.project_together(columns).into_iter().zip(lengths).collect();
    }

    pub fn extend(&mut self, term: usize, regression: Regression) {
        self.factors.extend(regression.projection);
        self.terms.push(term);
        self.errors.push(regression.error);
    }
}
