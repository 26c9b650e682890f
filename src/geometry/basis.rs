//! Which terms are independent, and how the others follow from them.
//!
//! A term is dropped only while every row agrees with its relation to within a small multiple of
//! the rounding of the stored values. The relations are fitted on a few witness rows and checked on
//! all; a row that breaks one becomes a witness.
//!
//! The tolerance of a relation is componentwise: each part adds the rounding of its own product, and
//! nothing else grows with the row. So it says nothing about sizes that the witnesses did not show.

use serde::{Deserialize, Serialize};

use super::linalg::{self, ROUNDOFF, add_scaled, dot};
use super::rows::{Rows, fingerprint};

/// Any row may miss a relation by this many times what a witness may, so that no witness breaks it.
pub const LEEWAY: f64 = 2.0;
/// A kept term whose residual is within this many tolerances is close to being dropped.
const CLOSE: f64 = 30.0;
/// The tolerance of a part, in rounding errors of its product.
const MARGIN: f64 = 4.0;
/// A relation that no witness misses by more than this many tolerances needs no better fit.
const GOOD_FIT: f64 = 0.5;
/// A part matters if it adds this many tolerances to some witness.
const MATTERS: f64 = 5.0;
/// On correlated terms, parts that are noise can cancel each other and reach this many tolerances.
const CANCELLING_NOISE: f64 = 1e4;
/// The most times that a fit is repeated with the weights of its own tolerances.
const REWEIGHTINGS: usize = 3;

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

    /// The most tolerances by which one of `rows` misses it.
    fn worst_miss(&self, rows: &Rows) -> f64 {
        let in_tolerances = |(miss, allowed): (f64, f64)| match miss.abs() / allowed {
            _ if miss == 0.0 => 0.0,
            ratio if ratio.is_nan() => f64::INFINITY,
            ratio => ratio,
        };
        rows.iter().map(|row| in_tolerances(self.miss(row))).fold(0.0, f64::max)
    }

    /// The parts other than the term itself.
    fn others(&self) -> impl Iterator<Item = &Part> {
        self.parts.iter().filter(|part| part.term != self.term)
    }

    /// The other terms that it follows from.
    pub fn causes(&self) -> impl Iterator<Item = usize> {
        self.others().filter(|part| part.matters).map(|part| part.term)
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
    /// terms in `proved` are already known to be independent of each other.
    pub fn fit(witnesses: &Rows, rounding: &[f64], proved: &[usize]) -> Self {
        let fit = Fit::new(witnesses, rounding);
        let mut filter = Filter::new(&fit);
        let mut basis = Self { kept: Vec::new(), relations: Vec::new(), close: Vec::new() };
        for term in 0..witnesses.width {
            let regression = filter.regress(term);
            let guess = fit.relation(term, &regression.coefficients);
            let has_room = basis.rank() < witnesses.len();
            // The filter can vouch for a term only if it has compared it with every kept one.
            let independent = has_room && regression.exceeds_rounding && filter.terms.len() == basis.rank();
            let relation = if independent { guess } else { fit.best_relation(guess, &basis.kept) };
            let miss = relation.worst_miss(witnesses);
            // A term that was independent of the earlier ones may follow from one that has joined them.
            let is_proved = proved.contains(&term) && basis.kept.iter().all(|earlier| proved.contains(earlier));
            let allowed = if is_proved { 0.0 } else { 1.0 };
            if independent || (has_room && miss > allowed) {
                basis.kept.push(term);
                if miss <= CLOSE {
                    basis.close.push(term);
                }
            } else {
                basis.relations.push(relation);
            }
            if independent {
                filter.extend(term, regression);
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

/// A term and its factor in a combination.
#[derive(Clone, Copy)]
struct Coefficient {
    term: usize,
    value: f64,
}

/// Fits the relation of one term to the witnesses.
struct Fit<'a> {
    witnesses: &'a Rows,
    /// The relative error of each term, with that of the arithmetic here.
    rounding: Vec<f64>,
}

impl<'a> Fit<'a> {
    fn new(witnesses: &'a Rows, rounding: &[f64]) -> Self {
        // Small whole numbers are exact in any type.
        let exact = |term: usize| witnesses.column(term).all(|x| x.abs() * rounding[term] <= 0.5 && x.fract() == 0.0);
        let rounding = (0..witnesses.width).map(|term| if exact(term) { 0.0 } else { rounding[term] } + 2.0 * ROUNDOFF);
        Self { witnesses, rounding: rounding.collect() }
    }

    /// The relation that gives `term` as this combination. No part of it is marked as mattering yet.
    fn relation(&self, term: usize, coefficients: &[Coefficient]) -> Relation {
        let part = |&Coefficient { term, value }: &Coefficient| {
            let tolerance = MARGIN * self.rounding[term] * value.abs();
            Part { term, coefficient: value, tolerance, matters: false }
        };
        let itself = Coefficient { term, value: -1.0 };
        let parts = coefficients.iter().chain([&itself]).filter(|coefficient| coefficient.value != 0.0).map(part);
        let mut relation = Relation { term, parts: parts.collect(), tolerance: 0.0 };
        // A value near 0 may be the difference of two of the usual size, and then has their rounding.
        // Rows where the term is 0 do not show that size, as parts that are noise may be all they have.
        let tolerances = self.witnesses.iter().filter(|row| row[term] != 0.0).map(|row| relation.miss(row).1);
        relation.tolerance = 0.5 * linalg::median(tolerances.collect());
        relation
    }

    /// How far each witness may miss `relation`.
    fn tolerances(&self, relation: &Relation) -> Vec<f64> {
        self.witnesses.iter().map(|row| relation.miss(row).1).collect()
    }

    /// Whether `part` adds more than so many `times` its tolerance to some witness.
    fn contributes(&self, part: &Part, times: f64, tolerances: &[f64]) -> bool {
        let mut values = self.witnesses.column(part.term).zip(tolerances);
        values.any(|(x, allowed)| (part.coefficient * x).abs() > times * allowed)
    }

    /// The relation to the `kept` terms that the witnesses miss by the fewest tolerances.
    fn best_relation(&self, guess: Relation, kept: &[usize]) -> Relation {
        let mut relation = self.reweighted_fit(guess, kept);
        let tolerances = self.tolerances(&relation);
        for part in &mut relation.parts {
            part.matters = part.term == relation.term || self.contributes(part, MATTERS, &tolerances);
        }
        relation
    }

    /// Least squares in units of each row's tolerance. As that depends on the coefficients, the fit
    /// is repeated, from two starts: `guess` copes with huge rows, and equal weights with tiny columns.
    fn reweighted_fit(&self, guess: Relation, kept: &[usize]) -> Relation {
        let term = guess.term;
        let mut best = self.simplified(&guess);
        let mut least_miss = best.worst_miss(self.witnesses);
        for mut weights in [self.weights(&guess), vec![1.0; self.witnesses.len()]] {
            for _ in 0..REWEIGHTINGS {
                if least_miss <= GOOD_FIT {
                    return best;
                }
                let fitted = self.least_squares(term, kept, &weights);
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
        self.pruned(&self.least_squares(relation.term, &terms, &self.weights(&relation)), 1.0)
    }

    /// `relation` without the parts that stay within so many `times` the tolerance on every witness.
    fn pruned(&self, relation: &Relation, times: f64) -> Relation {
        let tolerances = self.tolerances(relation);
        let parts = relation.others().filter(|part| self.contributes(part, times, &tolerances));
        let coefficients = parts.map(|part| Coefficient { term: part.term, value: part.coefficient });
        self.relation(relation.term, &coefficients.collect::<Vec<_>>())
    }

    /// Row weights of at most 1, in inverse proportion to the tolerances of `relation`.
    fn weights(&self, relation: &Relation) -> Vec<f64> {
        // `min` also turns the NaN of a relation without any tolerance into 1.
        self.tolerances(relation).iter().map(|allowed| (relation.tolerance / allowed).min(1.0)).collect()
    }

    /// The weighted least-squares relation of `term` to `others`.
    fn least_squares(&self, term: usize, others: &[usize], weights: &[f64]) -> Relation {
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
        self.relation(term, &coefficients)
    }
}

/// One factorisation for all terms, which finds those that are clearly independent at little cost.
/// Its row weights suit no relation in particular, so it never decides that a term is dependent.
struct Filter<'a> {
    fit: &'a Fit<'a>,
    /// The usual size of each term, which is its unit here.
    typical: Vec<f64>,
    /// Large rows have large rounding errors, so they count for less.
    weights: Vec<f64>,
    factors: Qr,
    /// The terms in the factorisation, and the length of the rounding errors of each.
    terms: Vec<usize>,
    errors: Vec<f64>,
}

/// One term regressed on those of the filter.
struct Regression {
    coefficients: Vec<Coefficient>,
    /// Whether the residual is too long for any relation to hold.
    exceeds_rounding: bool,
    projection: Projection,
    /// The length of the term's own rounding errors.
    error: f64,
}

impl<'a> Filter<'a> {
    fn new(fit: &'a Fit<'a>) -> Self {
        let witnesses = fit.witnesses;
        let sizes = |term: usize| witnesses.column(term).map(f64::abs).filter(|&x| x > 0.0);
        let typical: Vec<f64> = (0..witnesses.width).map(|term| linalg::median(sizes(term).collect())).collect();
        let weight = |row: &[f64]| {
            let size: f64 = row.iter().zip(&typical).filter(|(x, _)| **x != 0.0).map(|(x, unit)| x.abs() / unit).sum();
            1.0 / (1.0 + size / row.len() as f64)
        };
        let weights = witnesses.iter().map(weight).collect();
        Self { fit, typical, weights, factors: Qr::default(), terms: Vec::new(), errors: Vec::new() }
    }

    fn regress(&self, term: usize) -> Regression {
        let unit = self.typical[term];
        let scaled = self.fit.witnesses.column(term).zip(&self.weights);
        let column: Vec<f64> = scaled.map(|(x, weight)| if x == 0.0 { 0.0 } else { x / unit * weight }).collect();
        let error = self.fit.rounding[term] * dot(&column, &column).sqrt();
        let projection = self.factors.project(column);
        let slopes = self.factors.slopes(&projection);
        let noise = error + slopes.iter().zip(&self.errors).map(|(slope, error)| slope.abs() * error).sum::<f64>();
        let coefficient =
            |(&term, slope): (&usize, f64)| Coefficient { term, value: slope * unit / self.typical[term] };
        Regression {
            coefficients: self.terms.iter().zip(slopes).map(coefficient).collect(),
            exceeds_rounding: dot(&projection.rest, &projection.rest).sqrt() > LEEWAY * MARGIN * noise,
            projection,
            error,
        }
    }

    fn extend(&mut self, term: usize, regression: Regression) {
        self.factors.extend(regression.projection);
        self.terms.push(term);
        self.errors.push(regression.error);
    }
}

/// A QR factorisation that grows by one column at a time.
#[derive(Default)]
struct Qr {
    /// The columns of Q.
    orthonormal: Vec<Vec<f64>>,
    /// The columns of R, down to the diagonal.
    upper: Vec<Vec<f64>>,
}

/// A column as its shares of the columns of Q, and the rest.
struct Projection {
    shares: Vec<f64>,
    rest: Vec<f64>,
}

impl Qr {
    fn project(&self, column: Vec<f64>) -> Projection {
        let mut rest = column;
        let mut shares = vec![0.0; self.orthonormal.len()];
        linalg::wide(
            #[inline(always)]
            || {
                // Twice, since once loses orthogonality on nearly dependent terms.
                for _ in 0..2 {
                    for (column, total) in self.orthonormal.iter().zip(&mut shares) {
                        let share = dot(column, &rest);
                        add_scaled(&mut rest, -share, column);
                        *total += share;
                    }
                }
            },
        );
        Projection { shares, rest }
    }

    /// The least-squares coefficients of the projected column.
    fn slopes(&self, projection: &Projection) -> Vec<f64> {
        let mut slopes = projection.shares.clone();
        for (j, upper) in self.upper.iter().enumerate().rev() {
            slopes[j] /= upper[j];
            let slope = slopes[j];
            add_scaled(&mut slopes[..j], -slope, upper);
        }
        slopes
    }

    fn extend(&mut self, Projection { mut shares, rest }: Projection) {
        let length = dot(&rest, &rest).sqrt();
        shares.push(length);
        self.orthonormal.push(rest.iter().map(|x| x / length).collect());
        self.upper.push(shares);
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    const SINGLE: f64 = f32::EPSILON as f64 / 2.0;

    /// 400 rows of single precision, each made from its number and three uniform values.
    fn witnesses<const N: usize>(seed: u64, make: impl Fn(u64, [f64; 3]) -> [f64; N]) -> Rows {
        let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
        let mut rows = Rows::new(N);
        for id in 0..400 {
            let values = std::array::from_fn(|_| random.random_range(0.5..1.5));
            rows.push(id, make(id, values).map(|x| f64::from(x as f32)));
        }
        rows
    }

    #[test]
    fn a_relation_fitted_where_a_term_is_tiny_is_broken_where_it_is_not() {
        for seed in 0..20 {
            let rows = witnesses(seed, |_, [a, b, _]| [1.0, 1e-12 * a, b, 0.3 * b]);
            let basis = Basis::fit(&rows, &[SINGLE; 4], &[]);
            assert_eq!(basis.relations[0].others().map(|part| part.term).collect::<Vec<_>>(), [2]);
            assert!(!basis.is_broken_by(&[1.0, 1.0, 1.0, 0.3]));
            assert!(basis.is_broken_by(&[1.0, 1.0, 1.0, 0.3001]));
        }
    }

    #[test]
    fn a_multiple_of_a_term_that_is_mostly_zero_is_dropped() {
        for seed in 0..20 {
            let rows = witnesses(seed, |id, [a, b, _]| {
                let sparse = if id % 5 == 0 { (12.0 * b).exp() } else { 0.0 };
                [1.0, a, sparse, 0.1 * sparse]
            });
            let basis = Basis::fit(&rows, &[SINGLE; 4], &[]);
            assert_eq!(basis.kept, [0, 1, 2]);
            assert_eq!(basis.relations[0].causes().collect::<Vec<_>>(), [2]);
        }
    }

    #[test]
    fn a_few_witnesses_of_another_size_decide_a_term_and_those_after_it() {
        for seed in 0..20 {
            let rows = witnesses(seed, |id, [a, b, other]| {
                let a = if id < 3 { a } else { 1e-20 * a };
                let difference = if id < 3 { other } else { 0.0 };
                [1.0, a, b, b + a, b + difference, difference, other]
            });
            let basis = Basis::fit(&rows, &[SINGLE; 7], &[]);
            assert_eq!(basis.kept, [0, 1, 2, 4, 6]);
            assert_eq!(basis.relations[0].causes().collect::<Vec<_>>(), [1, 2]);
            assert_eq!(basis.relations[1].causes().collect::<Vec<_>>(), [2, 4]);
            assert!(!rows.iter().any(|row| basis.is_broken_by(row)));
        }
    }

    #[test]
    fn a_kept_term_is_dropped_once_it_follows_from_one_that_joins_before_it() {
        let tiny = witnesses(1, |_, [a, b, _]| [b, b, 1e-12 * a]);
        let basis = Basis::fit(&tiny, &[SINGLE; 3], &[]);
        assert_eq!(basis.kept, [0, 2]);
        let mut all = witnesses(2, |_, [a, b, _]| [b, b + a, a]);
        all.append(&tiny);
        assert_eq!(basis.refit(&all, &[SINGLE; 3]).unwrap().kept, [0, 1]);
    }
}
