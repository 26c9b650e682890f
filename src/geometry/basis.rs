//! Which terms are independent, and how the others follow from them.
//!
//! A term is dropped only while every row agrees with its relation to within a small multiple of
//! the rounding of the stored values. The relations are fitted on a few witness rows and checked on
//! all; a row that breaks one becomes a witness.

use serde::{Deserialize, Serialize};

use super::linalg::{self, ROUNDOFF, add_scaled, dot};
use super::rows::{Rows, fingerprint};

/// Any row may miss a relation by this many times what a witness may, so that no witness breaks it.
pub const LEEWAY: f64 = 2.0;
/// A kept term whose residual is within this many tolerances is close to being dropped.
const CLOSE: f64 = 30.0;

/// A dropped term as a combination of the earlier kept ones.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Relation {
    pub term: usize,
    /// Residual = Σ coefficient·x over these. The term itself is among them, with −1.
    pub parts: Vec<Part>,
    /// Tolerance = this + Σ tolerance·|x| over the parts.
    pub tolerance: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    pub term: usize,
    pub coefficient: f64,
    pub tolerance: f64,
    /// Whether the coefficient is more than noise.
    pub matters: bool,
}

impl Relation {
    /// A row's residual and its tolerance.
    fn miss(&self, row: &[f64]) -> (f64, f64) {
        let sums = |(residual, allowed): (f64, f64), part: &Part| {
            (residual + part.coefficient * row[part.term], allowed + part.tolerance * row[part.term].abs())
        };
        self.parts.iter().fold((0.0, self.tolerance), sums)
    }

    /// The other terms that it follows from.
    pub fn causes(&self) -> impl Iterator<Item = usize> {
        self.parts.iter().filter(|part| part.matters && part.term != self.term).map(|part| part.term)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Basis {
    /// The independent terms, ascending.
    pub kept: Vec<usize>,
    pub relations: Vec<Relation>,
    /// Kept terms that were all but dropped.
    pub close: Vec<usize>,
}

impl Basis {
    /// The basis of `witnesses`, whose terms were stored with the relative errors `rounding`. The
    /// terms in `proved` are already known to be independent.
    pub fn fit(witnesses: &Rows, rounding: &[f64], proved: &[usize]) -> Self {
        let mut fit = Fit::new(witnesses, rounding);
        let mut basis = Self { kept: Vec::new(), relations: Vec::new(), close: Vec::new() };
        for term in 0..witnesses.width {
            let (relation, rest, shares) = fit.regress(term, &basis.kept);
            let exceeds = |times: f64| {
                witnesses.iter().map(|row| relation.miss(row)).any(|(miss, allowed)| miss.abs() > times * allowed)
            };
            if dot(&rest, &rest) > 0.0 && basis.kept.len() < witnesses.len() && (proved.contains(&term) || exceeds(1.0))
            {
                basis.close.extend((!exceeds(CLOSE)).then_some(term));
                basis.kept.push(term);
                fit.extend(rest, shares);
            } else {
                basis.relations.push(relation);
            }
        }
        basis
    }

    /// This basis grown to suit more `witnesses`, unless rounding leaves one of them unexplained.
    pub fn refit(&self, witnesses: &Rows, rounding: &[f64]) -> Option<Self> {
        let refitted = Self::fit(witnesses, rounding, &self.kept);
        (!witnesses.iter().any(|row| refitted.is_broken_by(row))).then_some(refitted)
    }

    pub fn rank(&self) -> usize {
        self.kept.len()
    }

    /// The number of terms, dropped ones included.
    pub fn width(&self) -> usize {
        self.kept.len() + self.relations.len()
    }

    pub fn is_broken_by(&self, row: &[f64]) -> bool {
        self.relations.iter().map(|relation| relation.miss(row)).any(|(miss, allowed)| miss.abs() > LEEWAY * allowed)
    }

    /// The same for rows that agree in the kept terms.
    pub fn fingerprint(&self, row: &[f64]) -> u64 {
        fingerprint(self.kept.iter().map(|&term| row[term]))
    }
}

/// A QR factorisation of the witnesses that grows by one term at a time.
struct Fit<'a> {
    witnesses: &'a Rows,
    /// The usual size of each term, which is its unit here.
    typical: Vec<f64>,
    rounding: Vec<f64>,
    /// Large rows have large rounding errors, so they count for less.
    weights: Vec<f64>,
    /// Orthonormal columns, and the column of R that belongs to each.
    columns: Vec<(Vec<f64>, Vec<f64>)>,
}

impl<'a> Fit<'a> {
    fn new(witnesses: &'a Rows, rounding: &[f64]) -> Self {
        let sizes = |term: usize| witnesses.column(term).map(f64::abs).filter(|&x| x > 0.0);
        let typical: Vec<f64> = (0..witnesses.width).map(|term| linalg::median(sizes(term).collect())).collect();
        // Small whole numbers are exact in any type.
        let exact = |term: usize| sizes(term).all(|x| x * rounding[term] <= 0.5 && x.fract() == 0.0);
        let rounding = (0..witnesses.width).map(|term| if exact(term) { 0.0 } else { rounding[term] } + 2.0 * ROUNDOFF);
        let weight = |row: &[f64]| {
            let size: f64 = row.iter().zip(&typical).filter(|(x, _)| **x != 0.0).map(|(x, unit)| x.abs() / unit).sum();
            1.0 / (1.0 + size / row.len() as f64)
        };
        let (rounding, weights) = (rounding.collect(), witnesses.iter().map(weight).collect());
        Self { witnesses, typical, rounding, weights, columns: Vec::new() }
    }

    /// Removes from `rest` what the columns explain, and returns their shares.
    fn project(&self, rest: &mut [f64]) -> Vec<f64> {
        let mut shares = vec![0.0; self.columns.len()];
        linalg::wide(
            #[inline(always)]
            || {
                // Twice, since once loses orthogonality on nearly dependent terms.
                for _ in 0..2 {
                    for ((column, _), total) in self.columns.iter().zip(&mut shares) {
                        let share = dot(column, rest);
                        add_scaled(rest, -share, column);
                        *total += share;
                    }
                }
            },
        );
        shares
    }

    /// The least-squares relation of `term` to `kept`, its residual, and its column of R.
    fn regress(&self, term: usize, kept: &[usize]) -> (Relation, Vec<f64>, Vec<f64>) {
        let unit = self.typical[term];
        let scaled = self.witnesses.column(term).zip(&self.weights);
        let mut rest: Vec<f64> = scaled.map(|(x, weight)| if x == 0.0 { 0.0 } else { x / unit * weight }).collect();
        let shares = self.project(&mut rest);
        let mut slopes = shares.clone();
        for (j, (_, upper)) in self.columns.iter().enumerate().rev() {
            slopes[j] /= upper[j];
            let slope = slopes[j];
            add_scaled(&mut slopes[..j], -slope, upper);
        }
        let terms = || kept.iter().copied().zip(slopes.iter().copied()).chain([(term, -1.0)]);
        let noise = 2.0 * terms().map(|(j, slope)| slope.abs() * self.rounding[j]).sum::<f64>();
        let part = |(j, slope): (usize, f64)| {
            let ratio = if j == term { 1.0 } else { unit / self.typical[j] };
            let tolerance = ratio * (2.0 * slope.abs() * self.rounding[j] + noise / (kept.len() + 1) as f64);
            Part { term: j, coefficient: ratio * slope, tolerance, matters: slope.abs() > 10.0 * noise }
        };
        let parts = terms().map(part).filter(|part| part.coefficient != 0.0 || part.tolerance != 0.0).collect();
        (Relation { term, parts, tolerance: noise * unit }, rest, shares)
    }

    fn extend(&mut self, mut rest: Vec<f64>, mut shares: Vec<f64>) {
        let length = dot(&rest, &rest).sqrt();
        rest.iter_mut().for_each(|x| *x /= length);
        shares.push(length);
        self.columns.push((rest, shares));
    }
}
