//! Rounds weights to whole picks that meet the quotas and have full rank.

use std::collections::VecDeque;

use crate::design::linalg::{self, Matrix, Span};
use crate::design::quota::{Allotment, GroupQuotas};

/// A row counts as within a span if less than this share of its square lies outside.
const LEAST_RESIDUAL_SHARE: f64 = 1e-12;
/// A smaller part of a row in another, beside its length, is rounding.
const LEAST_PART: f64 = 1e-7;

pub struct Allotting<'a> {
    pub groups: &'a GroupQuotas,
    /// For each row, its weight times N, and how often it may be picked.
    pub shares: &'a [f64],
    pub limits: &'a [f64],
    pub picks: usize,
}

impl Allotting<'_> {
    /// How often each row is picked, by the largest remainders. The `required` rows, which the quotas must allow, are
    /// picked at least once. `None` if the rows are too few.
    pub fn counts(&self, required: &[usize]) -> Option<Vec<f64>> {
        let mut allotment = Allotment::new(&self.groups.quotas, self.picks as f64);
        let mut counts = vec![0.0; self.shares.len()];
        let mut give = |counts: &mut [f64], row: usize, wanted: f64| {
            let group = self.groups.of_rows[row];
            let given = wanted.min(self.limits[row] - counts[row]).min(allotment.room(group)).max(0.0);
            allotment.give(group, given);
            counts[row] += given;
        };
        for &row in required {
            give(&mut counts, row, 1.0);
        }
        for row in linalg::descending(self.shares) {
            let whole_part = (self.shares[row] + 1e-6).floor() - counts[row];
            give(&mut counts, row, whole_part);
        }
        let remainders: Vec<f64> = self.shares.iter().zip(&counts).map(|(share, count)| share - count).collect();
        let by_remainder = linalg::descending(&remainders);
        for wanted in [1.0, f64::INFINITY] {
            for &row in &by_remainder {
                give(&mut counts, row, wanted);
            }
        }
        (counts.iter().sum::<f64>() == self.picks as f64).then_some(counts)
    }

    /// Rows that the quotas allow together, and that span all directions with the `fixed` rows, if any do.
    ///
    /// It starts from those of the picks in `counts`. Both independence and the quotas make a matroid, so Edmonds's
    /// augmenting paths find as large a set as there is.
    pub fn spanning_rows(&self, rows: &Matrix, fixed: &Matrix, counts: &[f64]) -> Option<Vec<usize>> {
        let least: Vec<f64> = linalg::row_squares(rows).iter().map(|square| LEAST_RESIDUAL_SHARE * square).collect();
        let mut span = Span::empty(rows.ncols());
        let least_of_fixed = linalg::row_squares(fixed).iter().map(|square| LEAST_RESIDUAL_SHARE * square).collect();
        span.extend(fixed.clone(), least_of_fixed, usize::MAX);
        let needed = rows.ncols() - span.rank();
        let mut beyond_fixed = rows.clone();
        span.project_out(0, &mut beyond_fixed);

        let picked: Vec<usize> = (0..counts.len()).filter(|&row| counts[row] > 0.0).collect();
        let spanning = span.extend(rows.select_rows(&picked), linalg::select(&least, &picked), needed);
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
        let group_of = |row: usize| self.groups.of_rows[row];
        let mut allotment = Allotment::new(&self.groups.quotas, self.picks as f64);
        let mut held = vec![0.0; self.groups.quotas.len()];
        for &row in chosen {
            allotment.give(group_of(row), 1.0);
            held[group_of(row)] += 1.0;
        }
        let makes_room = |leaving: usize, entering: usize| {
            let (from, to) = (group_of(leaving), group_of(entering));
            from == to || (held[from] > self.groups.quotas[from].least && allotment.quotas[to].most > 0.0)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::quota::Quota;

    #[test]
    fn the_remainders_give_way_to_the_quotas() {
        let quotas = vec![Quota { least: 0.0, most: 2.0 }, Quota { least: 1.0, most: 4.0 }];
        let groups = GroupQuotas { of_rows: vec![0, 0, 0, 1, 1], quotas };
        let allotting = Allotting { groups: &groups, shares: &[0.7, 0.7, 0.6, 1.5, 0.5], limits: &[9.0; 5], picks: 4 };
        assert_eq!(allotting.counts(&[]).unwrap(), [1.0, 1.0, 0.0, 2.0, 0.0]);
        assert_eq!(allotting.counts(&[2, 4]).unwrap(), [1.0, 0.0, 1.0, 1.0, 1.0]);
    }

    #[test]
    fn a_chain_of_exchanges_finds_the_only_design_of_full_rank() {
        // Group g has the directions g and g + 1, but the last has only the first direction.
        let axes = [0, 1, 1, 2, 0];
        let rows = Matrix::from_fn(5, 3, |row, axis| f64::from(axes[row] == axis));
        let groups = GroupQuotas { of_rows: vec![0, 0, 1, 1, 2], quotas: vec![Quota::exactly(1.0); 3] };
        let allotting = Allotting { groups: &groups, shares: &[0.0; 5], limits: &[1.0; 5], picks: 3 };
        let mut found = allotting.spanning_rows(&rows, &Matrix::zeros(0, 3), &[1.0, 0.0, 1.0, 0.0, 1.0]).unwrap();
        found.sort_unstable();
        assert_eq!(found, [1, 3, 4]);
        let flat = Matrix::from_fn(5, 3, |row, axis| f64::from([0, 0, 1, 2, 0][row] == axis));
        assert!(allotting.spanning_rows(&flat, &Matrix::zeros(0, 3), &[1.0, 0.0, 1.0, 0.0, 1.0]).is_none());
    }
}
