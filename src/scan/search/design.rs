//! N rows, their value in the user's units, and the bound that they are measured against.

use serde::{Deserialize, Serialize};

use crate::design::copies::CountedRows;
use crate::design::design_problem::DesignProblem;
use crate::design::objective::{Family, Objective};
use crate::design::rows::Rows;
use crate::design::whitening::Whitening;
use crate::scan::problem::{IDLE_ROW, Problem};
use crate::scan::relaxation::Relaxation;

/// What proved a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BoundKind {
    /// The relaxation's weights.
    Relaxation,
    /// Branch and bound.
    BranchAndBound,
}

/// A value of the criterion that no design can beat.
#[derive(Clone, Copy, Debug)]
pub struct Bound {
    pub value: f64,
    pub kind: BoundKind,
}

/// Rows of the input, and how often each is picked.
#[derive(Clone)]
pub struct Choice {
    pub rows: Rows,
    pub counts: Vec<f64>,
}

impl Choice {
    /// The picks of each of `rows` go to its first copies, one each if it has enough.
    pub fn among(rows: &CountedRows, counts: &[f64]) -> Self {
        let mut choice = Self { rows: Rows::new(rows.width), counts: Vec::new() };
        for (i, &count) in counts.iter().enumerate().filter(|&(i, _)| rows.ids[i] != IDLE_ROW) {
            let copies = rows.count(i).min(count as usize);
            for id in rows.numbers(i).take(copies) {
                choice.rows.push(id, rows.row(i).iter().copied());
                choice.counts.push(count / copies as f64);
            }
        }
        choice
    }
}

/// The picks of a design, in any order and with repeats.
#[derive(Default)]
pub struct Picks<'a>(Vec<Pick<'a>>);

struct Pick<'a> {
    id: u64,
    values: &'a [f64],
    count: usize,
}

impl<'a> Picks<'a> {
    /// One pick of each of `rows`.
    pub fn of(rows: &'a Rows) -> Self {
        Self::default().and(rows)
    }

    #[must_use]
    pub fn and(mut self, rows: &'a Rows) -> Self {
        self.0.extend(rows.numbered().map(|(id, values)| Pick { id, values, count: 1 }));
        self
    }

    #[must_use]
    pub fn and_counted(mut self, rows: &'a Rows, counts: &[f64]) -> Self {
        for ((id, values), &count) in rows.numbered().zip(counts) {
            if count > 0.0 {
                self.0.push(Pick { id, values, count: count.round() as usize });
            }
        }
        self
    }
}

#[derive(Clone, Debug)]
pub struct Design {
    /// The picked rows, ascending and once each, and how often each is picked.
    pub rows: Rows,
    pub counts: Vec<usize>,
    /// ln det(G/N), or under a budget ln det G.
    pub log_det: f64,
    /// The criterion.
    pub value: f64,
    /// For each kept term, the square root of its entry on the diagonal of G⁻¹.
    pub standard_errors: Vec<f64>,
    /// The bound as it was proved. The design may be past it by rounding.
    pub proved: Option<Bound>,
    /// Whether it was shown that no swap of one pick for any row of the input improves it.
    pub no_swap_improves: bool,
    family: Family,
}

impl Design {
    /// `None` if the picks are singular in the terms `kept`.
    pub fn new(mut picks: Picks<'_>, kept: &[usize], problem: &Problem, objective: &Objective) -> Option<Self> {
        picks.0.sort_by_key(|pick| pick.id);
        let mut rows = Rows::new(problem.forced.width);
        let mut counts: Vec<usize> = Vec::new();
        rows.reserve(picks.0.len());
        for same_row in picks.0.chunk_by(|a, b| a.id == b.id) {
            rows.push(same_row[0].id, same_row[0].values.iter().copied());
            counts.push(same_row.iter().map(|pick| pick.count).sum());
        }

        let size = problem.divisor(counts.iter().sum());
        let weights: Vec<f64> = counts.iter().map(|&count| count as f64 / size).collect();
        let whitening = Whitening::fit(rows.iter().chain(problem.prior.iter()), kept, problem.intercept)?;
        let on_picks = DesignProblem::new(&whitening, &rows, objective);
        let evaluation = on_picks.with_fixed_rows(&whitening, &problem.prior, size.recip()).evaluate(&weights)?;
        let family = objective.family();
        Some(Self {
            rows,
            counts,
            log_det: evaluation.log_det + whitening.log_det_offset(),
            value: family.criterion(evaluation.value, &whitening),
            standard_errors: whitening.standard_errors(&(evaluation.inverse_root / size.sqrt())),
            proved: None,
            no_swap_improves: false,
            family,
        })
    }

    pub fn size(&self) -> usize {
        self.counts.iter().sum()
    }

    pub fn bound_by(&mut self, relaxation: &Relaxation, problem: &Problem) {
        let bound = relaxation.bound() + problem.reported_rise(relaxation.solution.rank());
        let value = self.family.criterion(bound, relaxation.solution.whitening());
        self.proved = Some(Bound { value, kind: BoundKind::Relaxation });
    }

    /// The bound to report. A design that rounding has carried past its bound is its own bound. One
    /// that is past it by more is never reported: see `output::verify`.
    pub fn bound(&self) -> Option<f64> {
        Some(self.family.better(self.proved?.value, self.value))
    }

    pub fn efficiency(&self) -> Option<f64> {
        Some(self.unrounded_efficiency()?.min(1.0))
    }

    /// The efficiency against the bound as it was proved, which is above 1 if that is beaten.
    pub fn unrounded_efficiency(&self) -> Option<f64> {
        let rank = self.standard_errors.len();
        Some(self.family.efficiency(self.value, self.proved?.value, rank))
    }

    pub fn is_proven(&self, tol: f64) -> bool {
        self.efficiency().is_some_and(|efficiency| efficiency >= 1.0 - tol)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::linalg;
    use crate::design::testing::{assert_close, random_matrix};
    use crate::runtime::options::Options;

    #[test]
    fn the_figures_are_those_of_the_plain_information_matrix() {
        let matrix = random_matrix(6, 3, 0);
        let rows = Rows::from_matrix(&matrix);
        let problem = Problem::of_rows("rows", &Options::default(), Rows::new(3));
        let first_two = rows.select(0..2);
        let picks = Picks::of(&first_two).and_counted(&rows, &[0.0, 2.0, 1.0, 0.0, 0.0, 3.0]);
        let design = Design::new(picks, &[0, 1, 2], &problem, &Objective::LogDet).unwrap();
        assert_eq!(design.rows.ids, [0, 1, 2, 5]);
        assert_eq!(design.counts, [1, 3, 1, 3]);

        let information = linalg::gram(&matrix.select_rows(&[0, 1, 1, 1, 2, 5, 5, 5]));
        let inverse = information.clone().cholesky().unwrap().inverse();
        assert_close(design.log_det, (information / 8.0).cholesky().unwrap().ln_determinant(), 1e-12);
        for (term, &error) in design.standard_errors.iter().enumerate() {
            assert_close(error, inverse[(term, term)].sqrt(), 1e-12);
        }
    }
}
