//! Which terms are independent, and how the others follow from them.
//!
//! A term is dropped only while every row agrees with its relation to within a small multiple of
//! the rounding of the stored values. The relations are fitted on a few witness rows and checked on
//! all; a row that breaks one becomes a witness.
//!
//! The tolerance of a relation is componentwise: each part adds the rounding of its own product, and
//! nothing else grows with the row. So it says nothing about sizes that the witnesses did not show.

mod filter;
mod fit;
mod qr;

use serde::{Deserialize, Serialize};

use self::filter::Filter;
use self::fit::Fit;
use super::is_wide;
use super::rows::Rows;
pub use crate::stored::Part;

/// Any row may miss a relation by this many times what a witness may, so that no witness breaks it.
pub const ALLOWANCE: f64 = 2.0;
/// A kept term whose residual is within this many tolerances is close to being dropped.
const CLOSE: f64 = 30.0;
/// In a wide model, so many witnesses are asked first whether an independent term is close.
const FEW_WITNESSES: usize = 32;

/// The most rows that should become witnesses at a time, for so many terms.
pub fn new_witnesses(width: usize) -> usize {
    512 + (4 * width).min(width + 600)
}

/// A dropped term as a combination of the earlier kept ones.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Relation {
    pub term: usize,
    /// Residual = Σ coefficient·x over these. The term itself is among them, with −1. A part *matters* if its
    /// coefficient is more than noise.
    pub parts: Vec<Part>,
    /// Tolerance = this + Σ tolerance·|x| over the parts.
    pub tolerance: f64,
}

/// How far a row is from a relation, and how far it may be.
struct Miss {
    residual: f64,
    tolerance: f64,
}

impl Miss {
    fn in_tolerances(&self) -> f64 {
        if self.residual == 0.0 {
            return 0.0;
        }
        let ratio = self.residual.abs() / self.tolerance;
        if ratio.is_nan() { f64::INFINITY } else { ratio }
    }
}

impl Relation {
    fn miss(&self, row: &[f64]) -> Miss {
        let mut miss = Miss { residual: 0.0, tolerance: self.tolerance };
        for part in &self.parts {
            miss.residual += part.coefficient * row[part.term];
            miss.tolerance += part.tolerance * row[part.term].abs();
        }
        miss
    }

    /// The most tolerances by which one of `rows` misses it.
    fn worst_miss(&self, rows: &Rows) -> f64 {
        rows.iter().map(|row| self.miss(row).in_tolerances()).fold(0.0, f64::max)
    }

    /// The parts other than the term itself.
    pub fn others(&self) -> impl Iterator<Item = &Part> {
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
    /// terms in `proved`, which ascend, are already known to be independent of each other.
    pub fn fit(witnesses: &Rows, rounding: &[f64], proved: &[usize]) -> Self {
        if witnesses.width > rounding.len() {
            // A row's group and its cost are no terms.
            return Self::fit(&witnesses.with_width(rounding.len()), rounding, proved);
        }
        let fit = Fit::new(witnesses, rounding);
        let mut filter = Filter::new(&fit);
        let few = witnesses.select((0..witnesses.len()).step_by(witnesses.len() / FEW_WITNESSES + 1));
        let fit_on_few = fit.on(&few);
        let is_wide = is_wide(witnesses.width);
        let mut basis = Self { kept: Vec::new(), relations: Vec::new(), close: Vec::new() };
        for term in 0..witnesses.width {
            let regression = filter.regress(term);
            let guess_of = |fit: &Fit<'_>| fit.relation(term, &regression.coefficients);
            let has_room = basis.rank() < witnesses.len();
            // The filter can vouch for a term only if it has compared it with every kept one.
            if has_room && regression.exceeds_rounding && filter.terms.len() == basis.rank() {
                let is_close = |fit: &Fit<'_>| guess_of(fit).worst_miss(fit.witnesses) <= CLOSE;
                basis.keep(term, (!is_wide || is_close(&fit_on_few)) && is_close(&fit));
                filter.extend(term, regression);
                continue;
            }
            let relation = fit.best_relation(guess_of(&fit), &basis.kept);
            let miss = relation.worst_miss(witnesses);
            // A term that was independent of the earlier ones may follow from one that has joined them.
            let was_kept = |term: &usize| proved.binary_search(term).is_ok();
            let allowed = if was_kept(&term) && basis.kept.iter().all(was_kept) { 0.0 } else { 1.0 };
            if has_room && miss > allowed {
                basis.keep(term, miss <= CLOSE);
                if is_wide && regression.has_residual() {
                    // A wide model has no time for a fit of each later term, which it would need otherwise.
                    filter.extend(term, regression);
                }
            } else {
                basis.relations.push(relation);
            }
        }
        basis
    }

    /// The basis that drops none of so many terms.
    pub fn whole(width: usize) -> Self {
        Self { kept: (0..width).collect(), relations: Vec::new(), close: Vec::new() }
    }

    fn keep(&mut self, term: usize, is_close: bool) {
        self.kept.push(term);
        if is_close {
            self.close.push(term);
        }
    }

    /// This basis grown to suit more `witnesses`, unless rounding leaves one of them unexplained.
    pub fn refit(&self, witnesses: &Rows, rounding: &[f64]) -> Option<Self> {
        let refitted = Self::fit(witnesses, rounding, &self.kept);
        let is_broken = witnesses.iter().any(|row| refitted.is_broken_by(row));
        if is_broken { None } else { Some(refitted) }
    }

    pub fn rank(&self) -> usize {
        self.kept.len()
    }

    /// The number of terms, dropped ones included.
    pub fn width(&self) -> usize {
        self.kept.len() + self.relations.len()
    }

    pub fn is_broken_by(&self, row: &[f64]) -> bool {
        self.relation_broken_by(row).is_some()
    }

    pub fn relation_broken_by(&self, row: &[f64]) -> Option<&Relation> {
        self.relations.iter().find(|relation| {
            let miss = relation.miss(row);
            miss.residual.abs() > ALLOWANCE * miss.tolerance
        })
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
