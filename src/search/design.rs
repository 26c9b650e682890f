//! N rows, their value in the user's units, and the bound that they are measured against.

use serde::{Deserialize, Serialize};

use crate::geometry::frame::Frame;
use crate::geometry::rows::Rows;
use crate::geometry::space::Space;
use crate::master::Problem;
use crate::relaxation::Relaxation;
use crate::runtime::settings::Criterion;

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

#[derive(Clone, Debug)]
pub struct Design {
    /// The picked rows, ascending and once each, and how often each is picked.
    pub rows: Rows,
    pub counts: Vec<usize>,
    /// ln det(G/N).
    pub log_det: f64,
    /// The criterion.
    pub value: f64,
    /// The bound as it was proved. The design may be past it by rounding.
    pub proved: Option<(f64, BoundKind)>,
    criterion: Criterion,
    rank: usize,
}

impl Design {
    /// The design of `parts`, each some rows and their counts. `None` if it is singular in the terms `kept`.
    pub fn new(parts: &[(&Rows, &[f64])], kept: &[usize], problem: &Problem, loss: Option<&Rows>) -> Option<Self> {
        let mut picks: Vec<(u64, &[f64], f64)> = Vec::new();
        for (rows, counts) in parts {
            let count = |i: usize| counts.get(i).copied().unwrap_or(1.0);
            picks.extend((0..rows.len()).map(|i| (rows.ids[i], rows.row(i), count(i))).filter(|pick| pick.2 > 0.0));
        }
        picks.sort_by_key(|pick| pick.0);
        let (mut rows, mut counts) = (Rows::new(problem.forced.width), Vec::new());
        rows.reserve(picks.len());
        for same in picks.chunk_by(|a, b| a.0 == b.0) {
            rows.push(same[0].0, same[0].1.iter().copied());
            counts.push(same.iter().map(|pick| pick.2).sum::<f64>().round() as usize);
        }
        let (size, frame) = (counts.iter().sum::<usize>(), Frame::fit(rows.iter(), kept, problem.intercept)?);
        let weights: Vec<f64> = counts.iter().map(|&count| count as f64 / size as f64).collect();
        let point = Space::new(&frame, &rows, &Rows::new(rows.width), 0.0, loss).at(&weights)?;
        let (offset, rank) = (frame.log_det_offset(), kept.len());
        let value = problem.criterion_of(point.value, offset, rank);
        Some(Self {
            rows,
            counts,
            log_det: point.log_det + offset,
            value,
            proved: None,
            criterion: problem.criterion,
            rank,
        })
    }

    pub fn size(&self) -> usize {
        self.counts.iter().sum()
    }

    pub fn bound_by(&mut self, problem: &Problem, relaxation: &Relaxation) {
        let offset = relaxation.solution.metric.frame.log_det_offset();
        self.proved = Some((problem.criterion_of(relaxation.bound(), offset, self.rank), BoundKind::Relaxation));
    }

    /// The bound to report. A design that rounding has carried past its bound is its own bound. One
    /// that is past it by more is never reported: see `output::verify`.
    pub fn bound(&self) -> Option<f64> {
        let (bound, _) = self.proved?;
        Some(if self.criterion == Criterion::D { bound.max(self.value) } else { bound.min(self.value) })
    }

    pub fn efficiency(&self) -> Option<f64> {
        Some(self.unrounded_efficiency()?.min(1.0))
    }

    /// The efficiency against the bound as it was proved, which is above 1 if that is beaten.
    pub fn unrounded_efficiency(&self) -> Option<f64> {
        let (bound, _) = self.proved?;
        Some(if self.criterion == Criterion::D {
            ((self.value - bound) / self.rank as f64).exp()
        } else {
            bound / self.value
        })
    }

    pub fn is_proven(&self, tol: f64) -> bool {
        self.efficiency().is_some_and(|efficiency| efficiency >= 1.0 - tol)
    }

    /// φ of G/N in `frame`.
    pub fn value_in(&self, frame: &Frame) -> f64 {
        if self.criterion == Criterion::D {
            self.value - frame.log_det_offset()
        } else {
            -(self.rank as f64) * self.value.ln()
        }
    }
}
