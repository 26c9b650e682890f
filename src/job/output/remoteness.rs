//! How far picked rows lie from the bulk of the data. Both designs and samples favour far rows, and so data errors.
//!
//! The distance is Mahalanobis's in the number columns, from a mean and a covariance that a few wild rows cannot sway.

use std::collections::HashSet;

use crate::design::basis::Basis;
use crate::design::linalg::{self, Matrix};
use crate::design::rows::Rows;
use crate::design::whitening::Whitening;
use crate::model::Dataset;
use crate::runtime::setting::{EXCLUDE_ROWS, NA, TRIM, WHERE};
use crate::runtime::words::{counted, shortest};

/// A column with fewer different values is a code or a flag. A rare value of it is no error.
const LEAST_VALUES: usize = 10;
/// The mean and covariance are fitted again, so many times, on this share of the sample that is nearest.
const REFITS: usize = 3;
const CENTRAL_SHARE: f64 = 0.95;
/// A row is wild if it is this many times as far out as all but 1% of the rows. Among ten million rows, the farthest
/// is under twice as far if they are Gaussian, and under four times if they are exponential.
const WILD_RATIO: f64 = 6.0;
const NAMED_ROWS: usize = 3;

pub struct Remoteness {
    /// The terms that are number columns.
    terms: Vec<usize>,
    /// On an intercept and those terms.
    whitening: Whitening,
    /// The distance within which nearly all rows lie.
    usual: f64,
}

impl Remoteness {
    /// `None` if there is no such column, or `sample` is too small to tell what is usual.
    pub fn fit(data: &Dataset, basis: &Basis, sample: &Rows) -> Option<Self> {
        let is_measurement = |&term: &usize| {
            let mut values = HashSet::new();
            let is_enough = |value: f64| values.insert(value.to_bits()) && values.len() >= LEAST_VALUES;
            data.plan.terms[term].is_measurement() && sample.column(term).any(is_enough)
        };
        let terms: Vec<usize> = basis.kept.iter().copied().filter(is_measurement).collect();
        if terms.is_empty() || sample.len() < 20 + 5 * terms.len() {
            return None;
        }
        let points = points_of(sample, &terms);
        let all_terms: Vec<usize> = (0..points.width).collect();
        let mut whitening = Whitening::fit(points.iter(), &all_terms, true)?;
        for _ in 0..REFITS {
            let farthest_first = linalg::descending(&linalg::row_squares(&whitening.apply_to_rows(&points)));
            let central = farthest_first.iter().rev().take((CENTRAL_SHARE * points.len() as f64) as usize);
            whitening = Whitening::fit(central.map(|&i| points.row(i)), &all_terms, true).unwrap_or(whitening);
        }
        let mut remoteness = Self { terms, whitening, usual: 0.0 };
        let distances = remoteness.distances(sample);
        let unusual_rows = (sample.len() / 100).max(3);
        remoteness.usual = distances[linalg::descending(&distances)[unusual_rows]];
        Some(remoteness)
    }

    pub fn distances(&self, rows: &Rows) -> Vec<f64> {
        let coordinates = self.coordinates(rows);
        // The first coordinate is the intercept's.
        (0..rows.len()).map(|row| linalg::length(linalg::column(&coordinates, row)[1..].iter())).collect()
    }

    /// A column for each of `rows`.
    fn coordinates(&self, rows: &Rows) -> Matrix {
        self.whitening.apply_to_rows(&points_of(rows, &self.terms)).transpose()
    }

    /// The term in which the `at`-th of `rows` is least what its other values would suggest.
    fn oddest_term(&self, rows: &Rows, at: usize) -> usize {
        let coordinates = self.coordinates(&rows.select([at]));
        let standardised_residual = |j: usize| {
            let effect = &linalg::column(&self.whitening.lower, j + 1)[1..];
            (linalg::dot(effect, &coordinates.as_slice()[1..]) / linalg::length(effect.iter())).abs()
        };
        let residuals: Vec<f64> = (0..self.terms.len()).map(standardised_residual).collect();
        self.terms[linalg::descending(&residuals)[0]]
    }

    /// A warning, if some of `picked` are wild by their `distances`. `has_all` says that they are all the picked rows.
    pub fn warning(&self, picked: &Rows, distances: &[f64], has_all: bool, data: &Dataset) -> Option<String> {
        let mut wild = linalg::descending(distances);
        wild.retain(|&i| distances[i] > WILD_RATIO * self.usual);
        if wild.is_empty() || self.usual == 0.0 {
            return None;
        }
        let describe = |&i: &usize| {
            let term = self.oddest_term(picked, i);
            let name = data.term_name(term);
            let value = if data.formula.has_weights() {
                String::new()
            } else {
                format!(" = {}", shortest(picked.row(i)[term]))
            };
            format!("row {} ({name}{value})", picked.ids[i])
        };
        let worst: Vec<String> = wild.iter().take(NAMED_ROWS).map(describe).collect();
        let at_least = if has_all { "" } else { "at least " };
        let how_many = counted(wild.len() as u64, "picked row");
        let lie = if wild.len() == 1 { "lies" } else { "lie" };
        Some(format!(
            "{at_least}{how_many} {lie} wildly far from the rest of the data, above all {}. Any that are errors can be \
             left out with {WHERE}, {NA}, {EXCLUDE_ROWS} or {}",
            worst.join(", "),
            TRIM.set_to(0.01)
        ))
    }
}

/// An intercept, and the `terms` of each of `rows`.
fn points_of(rows: &Rows, terms: &[usize]) -> Rows {
    let mut points = Rows::new(terms.len() + 1);
    points.reserve(rows.len());
    for (id, row) in rows.numbered() {
        points.push(id, std::iter::once(1.0).chain(terms.iter().map(|&term| row[term])));
    }
    points
}
