//! Fits the relation of a term that may be dependent, with each witness weighted by its tolerance.

use std::cell::Cell;

use super::qr::Qr;
use super::{Part, Relation, is_wide};
use crate::design::linalg::{self, ROUNDOFF};
use crate::design::rows::Rows;

/// The tolerance of a part, in rounding errors of its product.
pub const MARGIN: f64 = 4.0;
/// A relation that no witness misses by more than this many tolerances needs no better fit.
const GOOD_FIT: f64 = 0.5;
/// A part matters if it adds this many tolerances to some witness.
const MATTERS: f64 = 5.0;
/// On correlated terms, parts that are noise can cancel each other and reach this many tolerances.
const CANCELLING_NOISE: f64 = 1e4;
/// The most times that a fit is repeated with the weights of its own tolerances.
const REWEIGHTINGS: usize = 3;
/// In a wide model, a fit of more than so many multiplications draws on an allowance, which takes seconds to spend.
/// After that, a term that the filter's own regression does not explain is kept.
const FREE_WORK: usize = 1 << 25;
const ALLOWED_WORK: usize = 1 << 34;

/// A term and its factor in a combination.
#[derive(Clone, Copy)]
pub struct Coefficient {
    pub term: usize,
    pub value: f64,
}

/// Fits the relation of one term to the witnesses.
pub struct Fit<'a> {
    pub witnesses: &'a Rows,
    /// The relative error of each term, with that of the arithmetic here.
    pub rounding: Vec<f64>,
    /// The multiplications that are left for large fits.
    allowance: Cell<usize>,
}

impl<'a> Fit<'a> {
    pub fn new(witnesses: &'a Rows, rounding: &[f64]) -> Self {
        // Small whole numbers are exact in any type.
        let exact = |term: usize| witnesses.column(term).all(|x| x.abs() * rounding[term] <= 0.5 && x.fract() == 0.0);
        let stored_error = |term: usize| if exact(term) { 0.0 } else { rounding[term] };
        let rounding = (0..witnesses.width).map(|term| stored_error(term) + 2.0 * ROUNDOFF).collect();
        let allowance = if is_wide(witnesses.width) { ALLOWED_WORK } else { usize::MAX };
        Self { witnesses, rounding, allowance: allowance.into() }
    }

    /// This fit on `some` of the witnesses, with no allowance for large fits.
    pub fn on<'b>(&self, some: &'b Rows) -> Fit<'b> {
        Fit { witnesses: some, rounding: self.rounding.clone(), allowance: 0.into() }
    }

    /// The relation that gives `term` as this combination. No part of it is marked as mattering yet.
    pub fn relation(&self, term: usize, coefficients: &[Coefficient]) -> Relation {
        let part = |&Coefficient { term, value }: &Coefficient| {
            let tolerance = MARGIN * self.rounding[term] * value.abs();
            Part { term, coefficient: value, tolerance, matters: false }
        };
        let itself = Coefficient { term, value: -1.0 };
        let parts = coefficients.iter().chain([&itself]).filter(|coefficient| coefficient.value != 0.0).map(part);
        let mut relation = Relation { term, parts: parts.collect(), tolerance: 0.0 };
        // A value near 0 may be the difference of two of the usual size, and then has their rounding.
        // Rows where the term is 0 do not show that size, as parts that are noise may be all they have.
        let tolerances = self.witnesses.iter().filter(|row| row[term] != 0.0).map(|row| relation.miss(row).tolerance);
        relation.tolerance = 0.5 * linalg::median(tolerances.collect());
        relation
    }

    /// How far each witness may miss `relation`.
    fn tolerances(&self, relation: &Relation) -> Vec<f64> {
        self.witnesses.iter().map(|row| relation.miss(row).tolerance).collect()
    }

    /// For each part of `relation`, whether it adds more than so many `times` the tolerance to some witness.
    fn contributing(&self, relation: &Relation, times: f64) -> Vec<bool> {
        let mut contributes = vec![false; relation.parts.len()];
        for (row, allowed) in self.witnesses.iter().zip(self.tolerances(relation)) {
            for (contributes, part) in contributes.iter_mut().zip(&relation.parts) {
                *contributes |= (part.coefficient * row[part.term]).abs() > times * allowed;
            }
        }
        contributes
    }

    /// The relation to the `kept` terms that the witnesses miss by the fewest tolerances.
    pub fn best_relation(&self, guess: Relation, kept: &[usize]) -> Relation {
        let mut relation = self.reweighted_fit(guess, kept);
        let contributing = self.contributing(&relation, MATTERS);
        for (part, contributes) in relation.parts.iter_mut().zip(contributing) {
            part.matters = part.term == relation.term || contributes;
        }
        relation
    }

    /// Least squares in units of each row's tolerance. As that depends on the coefficients, the fit
    /// is repeated, from two starts: `guess` copes with huge rows, and equal weights with tiny columns.
    fn reweighted_fit(&self, guess: Relation, kept: &[usize]) -> Relation {
        let term = guess.term;
        let mut best = self.simplified(&guess);
        let mut least_miss = best.worst_miss(self.witnesses);
        if least_miss <= GOOD_FIT {
            return best;
        }
        for mut weights in [self.weights(&guess), vec![1.0; self.witnesses.len()]] {
            for _ in 0..REWEIGHTINGS {
                if least_miss <= GOOD_FIT {
                    return best;
                }
                let Some(fitted) = self.least_squares(term, kept, &weights) else {
                    return if guess.worst_miss(self.witnesses) < least_miss { guess } else { best };
                };
                weights = self.weights(&fitted);
                for relation in [self.simplified(&fitted), fitted] {
                    let miss = relation.worst_miss(self.witnesses);
                    if miss < least_miss && least_miss > GOOD_FIT {
                        best = relation;
                        least_miss = miss;
                    }
                }
            }
        }
        best
    }

    /// `relation` without the parts that are noise. Those would break it on any row where their
    /// terms are larger than on the witnesses.
    fn simplified(&self, relation: &Relation) -> Relation {
        let pruned = self.pruned(relation, 1.0);
        let main_parts = self.pruned(relation, CANCELLING_NOISE);
        if 2 * main_parts.parts.len() <= pruned.parts.len() {
            let short = self.mended(main_parts);
            if short.worst_miss(self.witnesses) <= GOOD_FIT {
                return short;
            }
        }
        if pruned.parts.len() == relation.parts.len() { pruned } else { self.mended(pruned) }
    }

    /// `relation`, fitted again on its own terms if the loss of some parts has spoilt it.
    fn mended(&self, relation: Relation) -> Relation {
        if relation.worst_miss(self.witnesses) <= GOOD_FIT {
            return relation;
        }
        let terms: Vec<usize> = relation.others().map(|part| part.term).collect();
        let refitted = self.least_squares(relation.term, &terms, &self.weights(&relation));
        refitted.map_or(relation, |refitted| self.pruned(&refitted, 1.0))
    }

    /// `relation` without the parts that stay within so many `times` the tolerance on every witness.
    fn pruned(&self, relation: &Relation, times: f64) -> Relation {
        let parts = relation.parts.iter().zip(self.contributing(relation, times));
        let parts = parts.filter(|(part, contributes)| *contributes && part.term != relation.term);
        let coefficients = parts.map(|(part, _)| Coefficient { term: part.term, value: part.coefficient });
        self.relation(relation.term, &coefficients.collect::<Vec<_>>())
    }

    /// Row weights of at most 1, in inverse proportion to the tolerances of `relation`.
    fn weights(&self, relation: &Relation) -> Vec<f64> {
        // `min` also turns the NaN of a relation without any tolerance into 1.
        self.tolerances(relation).iter().map(|allowed| (relation.tolerance / allowed).min(1.0)).collect()
    }

    /// The weighted least-squares relation of `term` to `others`, unless the allowance is spent.
    fn least_squares(&self, term: usize, others: &[usize], weights: &[f64]) -> Option<Relation> {
        let work = 2 * weights.len() * others.len().pow(2);
        if work > FREE_WORK {
            self.allowance.set(self.allowance.get().checked_sub(work)?);
        }
        let weighted = |term: usize| self.witnesses.column(term).zip(weights).map(|(x, weight)| x * weight);
        let mut factors = Qr::default();
        let mut coefficients = Vec::new();
        let mut units = Vec::new();
        for &other in others {
            let unit = linalg::largest(weighted(other));
            if unit == 0.0 {
                continue;
            }
            let projection = factors.project(weighted(other).map(|x| x / unit).collect());
            // A term that these weights cannot tell from the earlier ones would get a huge coefficient,
            // whose tolerance would excuse any miss.
            if linalg::largest(projection.rest.iter().copied()) > self.rounding[other] {
                factors.extend(projection);
                coefficients.push(Coefficient { term: other, value: 0.0 });
                units.push(unit);
            }
        }
        // The second solve is a step of iterative refinement, which makes the error small in each row.
        for _ in 0..2 {
            let residual = |(row, weight): (&[f64], &f64)| {
                let fitted: f64 = coefficients.iter().map(|part| part.value * row[part.term]).sum();
                (row[term] - fitted) * weight
            };
            let projection = factors.project(self.witnesses.iter().zip(weights).map(residual).collect());
            for ((coefficient, slope), unit) in coefficients.iter_mut().zip(factors.slopes(&projection)).zip(&units) {
                coefficient.value += slope / unit;
            }
        }
        Some(self.relation(term, &coefficients))
    }
}
