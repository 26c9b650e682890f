//! The terms that are 1 at one level of a factor, and otherwise 0.
//!
//! In a table with factors these are most of the terms. A batch can leave them unwritten and hold each factor's code
//! instead, so that prices and moments take a time that hardly grows with the levels.

use super::linalg::{self, Matrix, View};
use super::moments::MomentSum;

/// A pivot below this share of its column is taken for rounding.
const LEAST_PIVOT_SHARE: f64 = 1e-11;

#[derive(Debug)]
pub struct Indicators {
    pub factors: Vec<Factor>,
    /// For each term and side, if it is an indicator, the slot of its factor and its level.
    of_terms: Vec<Option<(usize, f64)>>,
}

#[derive(Debug)]
pub struct Factor {
    /// Where a batch has each row's level, counted from 0.
    pub slot: usize,
    /// The term of each level. The reference level has none.
    pub terms: Vec<Option<usize>>,
}

impl Indicators {
    /// The indicators of rows that have `width` terms and sides.
    pub fn new(factors: Vec<Factor>, width: usize) -> Self {
        let mut of_terms = vec![None; width];
        for Factor { slot, terms } in &factors {
            for (level, term) in terms.iter().enumerate().filter_map(|(level, term)| Some((level, (*term)?))) {
                of_terms[term] = Some((*slot, level as f64));
            }
        }
        Self { factors, of_terms }
    }

    /// If `term` is an indicator, the slot of its factor and the code at which it is 1.
    #[inline]
    pub fn of_term(&self, term: usize) -> Option<(usize, f64)> {
        *self.of_terms.get(term)?
    }

    /// The other terms and the sides.
    pub fn others(&self) -> impl Iterator<Item = usize> {
        (0..self.of_terms.len()).filter(|&term| self.of_terms[term].is_none())
    }
}

/// Σ x xᵀ over rows with indicators: the moments of the other terms, their sums by level, and counts of pairs of levels.
pub struct FactorMoments<'a> {
    indicators: &'a Indicators,
    others: Vec<usize>,
    of_others: MomentSum,
    /// Where each factor's levels begin among all levels, and where the last ends.
    starts: Vec<usize>,
    /// A row for each level, and a column for each of the others.
    sums: Matrix,
    /// Only its upper triangle is filled.
    counts: Matrix,
}

impl<'a> FactorMoments<'a> {
    pub fn new(indicators: &'a Indicators) -> Self {
        let others: Vec<usize> = indicators.others().collect();
        let mut starts = vec![0];
        for factor in &indicators.factors {
            starts.push(starts[starts.len() - 1] + factor.terms.len());
        }
        let levels = starts[starts.len() - 1];
        let (sums, counts) = (Matrix::zeros(levels, others.len()), Matrix::zeros(levels, levels));
        Self { indicators, of_others: MomentSum::new(others.len()), others, starts, sums, counts }
    }

    /// Adds the rows that have these `slots` as their columns.
    pub fn add(&mut self, slots: View<'_>) {
        let columns: Vec<f64> = self.others.iter().map(|&term| slots.column(term)).collect::<Vec<_>>().concat();
        let rows = slots.nrows();
        self.of_others.add(View::of_columns(&columns, rows, self.others.len(), rows));

        let levels_of = |(factor, start): (&Factor, &usize)| {
            slots.column(factor.slot).iter().map(|&code| start + code as u32 as usize).collect()
        };
        let levels: Vec<Vec<usize>> = self.indicators.factors.iter().zip(&self.starts).map(levels_of).collect();
        let all_levels = self.counts.nrows();
        for (at, own) in levels.iter().enumerate() {
            for (sums, &term) in self.sums.as_mut_slice().chunks_mut(all_levels).zip(&self.others) {
                own.iter().zip(slots.column(term)).for_each(|(&level, value)| sums[level] += value);
            }
            let counts = self.counts.as_mut_slice();
            for earlier in &levels[..=at] {
                own.iter().zip(earlier).for_each(|(level, other)| counts[level * all_levels + other] += 1.0);
            }
        }
    }

    /// An R with RᵀR = Σ x xᵀ. It is Cholesky's, with the other terms first and with no row for a dependent term.
    pub fn root(self) -> Matrix {
        let levels = self.indicators.factors.iter().flat_map(|factor| &factor.terms).enumerate();
        let (levels, terms): (Vec<usize>, Vec<usize>) = levels.filter_map(|(at, term)| Some((at, (*term)?))).unzip();
        let first = self.others.len();
        let width = first + levels.len();
        let mut root = Matrix::zeros(width, width);
        root.view_mut((0, 0), (first, first)).copy_from(&self.of_others.root());
        let mut is_pivot: Vec<bool> = (0..first)
            .map(|j| root[(j, j)].abs() > LEAST_PIVOT_SHARE * linalg::length(root.column(j).iter()))
            .collect();
        for (j, &level) in (first..).zip(&levels) {
            let mut column = vec![0.0; j + 1];
            for i in (0..j).filter(|&i| is_pivot[i]) {
                let product = if i < first { self.sums[(level, i)] } else { self.counts[(levels[i - first], level)] };
                column[i] = (product - linalg::dot(&linalg::column(&root, i)[..i], &column[..i])) / root[(i, i)];
            }
            let count = self.counts[(level, level)];
            let left = count - linalg::dot(&column, &column);
            is_pivot.push(left > LEAST_PIVOT_SHARE * count);
            column[j] = if is_pivot[j] { left.sqrt() } else { 0.0 };
            root.view_mut((0, j), (j + 1, 1)).copy_from_slice(&column);
        }
        let mut by_term = Matrix::zeros(width, width);
        for (at, &term) in self.others.iter().chain(&terms).enumerate() {
            by_term.set_column(term, &root.column(at));
        }
        by_term
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{coded_rows, random_matrix};

    #[test]
    fn the_moments_are_those_of_the_written_terms_even_with_dependent_or_absent_ones() {
        for rows in [3, 40, 500] {
            let mut numbers = random_matrix(rows, 3, 0);
            numbers.set_column(2, &(numbers.column(0) * 2.0).add_scalar(1e3));
            let (indicators, slots) = coded_rows(&numbers, &[3, 9, 3]);
            let mut moments = FactorMoments::new(&indicators);
            moments.add(linalg::view(&slots).subrows(0, 2));
            moments.add(linalg::view(&slots).subrows(2, rows - 2));
            let expected = linalg::gram(&slots.columns(0, slots.ncols() - 3).into_owned());
            let error = linalg::gram(&moments.root()) - &expected;
            let scale = |j: usize| expected[(j, j)].sqrt().max(1.0);
            assert!(error.map_with_location(|i, j, entry| entry / (scale(i) * scale(j))).amax() < 1e-9, "{rows}");
        }
    }
}
