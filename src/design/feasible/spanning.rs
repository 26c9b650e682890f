//! Finds whole picks of full rank within the quotas.

use std::collections::VecDeque;

use super::FeasibleSet;
use crate::design::linalg::{self, Matrix, Span};

/// A row counts as within a span if less than this share of its square lies outside.
const LEAST_RESIDUAL_SHARE: f64 = 1e-12;
/// A smaller part of a row in another, beside its length, is rounding.
const LEAST_PART: f64 = 1e-7;

impl FeasibleSet {
    /// Rows that the quotas allow together, and that span all directions with the `fixed` rows, if any do.
    ///
    /// It starts from those of the picks in `counts`. Both independence and the quotas make a matroid, so Edmonds's
    /// augmenting paths find as large a set as there is.
    pub fn spanning_rows(&self, rows: &Matrix, fixed: &Matrix, counts: &[f64]) -> Option<Vec<usize>> {
        if self.quotas.len() <= 1 {
            return Some(linalg::spanning_rows(rows, fixed, self.total as usize));
        }
        let least_residual = |square: f64| LEAST_RESIDUAL_SHARE * square;
        let mut span = Span::empty(rows.ncols());
        span.extend(fixed.clone(), least_residual, usize::MAX);
        let needed = rows.ncols() - span.rank();
        let mut beyond_fixed = rows.clone();
        span.project_out(0, &mut beyond_fixed);

        let picked = linalg::support(counts);
        let spanning = span.extend(rows.select_rows(&picked), least_residual, needed);
        let least: Vec<f64> = linalg::row_squares(rows).into_iter().map(least_residual).collect();
        let mut chosen = linalg::select(&picked, &spanning);
        while chosen.len() < needed {
            chosen = self.augmented(&chosen, &beyond_fixed, &least)?;
        }
        Some(chosen)
    }

    /// One more independent row than the `chosen`, by the shortest chain of exchanges.
    fn augmented(&self, chosen: &[usize], rows: &Matrix, least: &[f64]) -> Option<Vec<usize>> {
        let Expansion { parts, residual_squares } = Expansion::of(rows, chosen)?;
        let lengths: Vec<f64> = linalg::row_squares(rows).into_iter().map(f64::sqrt).collect();
        let group_of = |row: usize| self.sides[row].group;
        let mut allotment = self.allotment();
        let mut held = vec![0.0; self.quotas.len()];
        for &row in chosen {
            allotment.give(group_of(row), 1.0);
            held[group_of(row)] += 1.0;
        }
        let makes_room = |leaving: usize, entering: usize| {
            let (from, to) = (group_of(leaving), group_of(entering));
            from == to || (held[from] > self.quotas[from].least && allotment.quotas[to].most > 0.0)
        };

        // For each row that has been reached, the chosen row whose place in the span it takes, if it needs one.
        let mut reached: Vec<Option<Option<usize>>> = vec![None; rows.nrows()];
        // For each chosen row, the row whose place in the quotas it frees.
        let mut freed_for = vec![None; chosen.len()];
        let mut queue: VecDeque<usize> = linalg::descending(&residual_squares)
            .into_iter()
            .filter(|&row| residual_squares[row] > least[row])
            .collect();
        for &row in queue.iter().chain(chosen) {
            reached[row] = Some(None);
        }
        while let Some(row) = queue.pop_front() {
            if allotment.room(group_of(row)) > 0.0 {
                let mut larger = chosen.to_vec();
                let mut entering = row;
                while let Some(at) = reached[entering].flatten() {
                    larger[at] = entering;
                    entering = freed_for[at]?;
                }
                larger.push(entering);
                return Some(larger);
            }
            for at in (0..chosen.len()).filter(|&at| makes_room(chosen[at], row)) {
                if freed_for[at].is_some() {
                    continue;
                }
                freed_for[at] = Some(row);
                for other in 0..rows.nrows() {
                    let part = parts[(other, at)].abs() * lengths[chosen[at]];
                    let has_own_direction = lengths[other].powi(2) > least[other];
                    if reached[other].is_none() && has_own_direction && part > LEAST_PART * lengths[other] {
                        reached[other] = Some(Some(at));
                        queue.push_back(other);
                    }
                }
            }
        }
        None
    }
}

/// Each row as a combination of some chosen ones.
struct Expansion {
    /// A column for each chosen row.
    parts: Matrix,
    residual_squares: Vec<f64>,
}

impl Expansion {
    fn of(rows: &Matrix, chosen: &[usize]) -> Option<Self> {
        if chosen.is_empty() {
            return Some(Self { parts: Matrix::zeros(rows.nrows(), 0), residual_squares: linalg::row_squares(rows) });
        }
        let basis = rows.select_rows(chosen);
        // With BBᵀ = RᵀR, the rows of R⁻ᵀB are orthonormal.
        let inverse = linalg::lower_inverse(&linalg::qr_upper(basis.transpose()).transpose())?;
        let directions = linalg::multiply(&inverse, &basis);
        let components = linalg::map_rows(rows, &directions);
        let residuals = rows - linalg::multiply(&components, &directions);
        Some(Self { parts: linalg::multiply(&components, &inverse), residual_squares: linalg::row_squares(&residuals) })
    }
}
