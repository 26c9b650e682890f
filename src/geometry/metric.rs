//! What rows cost under one solution, and how far a bound under an earlier one can have stretched.

use serde::{Deserialize, Serialize};

use super::basis::{Basis, LEEWAY};
use super::frame::{self, Frame};
use super::linalg::{self, Matrix, ROUNDOFF, add_scaled};

/// A row's price is ‖gauge·y‖² in the frame, or infinite if the row breaks a relation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Metric {
    pub basis: Basis,
    pub frame: Frame,
    pub gauge: Matrix,
    /// A lower triangular map of the shifted terms whose squared length is at least the price.
    pub screen: Matrix,
    pub(super) inverse: Matrix,
    /// How far cancellation can magnify the rounding errors of the screen.
    pub condition: f64,
}

impl Metric {
    /// `ridge` is added to the screen, so that a nearly singular gauge still gives bounded shapes.
    pub fn new(basis: Basis, frame: Frame, gauge: Matrix, ridge: f64) -> Option<Self> {
        let n = frame.rank();
        let padded = linalg::stacked(&gauge, &(Matrix::identity(n, n) * ridge.sqrt()));
        let root = linalg::lower_root(if ridge > 0.0 { &padded } else { &gauge });
        let screen = &root * &frame.lower;
        let inverse = linalg::lower_inverse(&screen)?;
        let condition = frame::condition(&(root.abs() * frame.lower.abs()), &inverse);
        Some(Self { basis, frame, gauge, screen, inverse, condition })
    }

    /// The price of a row that breaks no relation. `scratch` has two values for each kept term.
    pub fn price(&self, row: &[f64], scratch: &mut [f64]) -> f64 {
        let (placed, gauged) = scratch.split_at_mut(self.frame.rank());
        linalg::wide(
            #[inline(always)]
            || {
                self.frame.place(row, placed);
                gauged.fill(0.0);
                for (j, &y) in placed.iter().enumerate() {
                    add_scaled(gauged, y, linalg::column(&self.gauge, j));
                }
                // `min` also turns the NaN of an overflow into the largest price.
                gauged.iter().map(|x| x * x).sum::<f64>().min(f64::MAX)
            },
        )
    }

    /// The largest size of each shifted term among rows whose screen is at most 1.
    pub fn reaches(&self) -> linalg::Vector {
        frame::reaches(&self.inverse)
    }

    /// A bound on the relative error of the screen's length, in arithmetic of this unit roundoff.
    pub fn error(&self, roundoff: f64) -> f64 {
        (self.frame.rank() + 4) as f64 * (roundoff + 2.0 * ROUNDOFF) * self.condition
    }

    /// Where the rows with a screen of at most 1 lie, in all terms.
    pub fn shape(&self) -> Shape {
        let (width, kept) = (self.basis.width(), &self.basis.kept);
        let (mut axes, mut shift) = (Matrix::zeros(width, kept.len()), vec![0.0; width]);
        for (j, &term) in kept.iter().enumerate() {
            axes.set_row(term, &self.inverse.row(j));
            shift[term] = self.frame.shift[j];
        }
        let mut slack = Vec::new();
        for relation in &self.basis.relations {
            let unshifted = |axes: &Matrix, term: usize| axes.row(term) + axes.row(0) * shift[term];
            for part in relation.parts.iter().filter(|part| part.term != relation.term) {
                axes.set_row(
                    relation.term,
                    &(axes.row(relation.term) + unshifted(&axes, part.term) * part.coefficient),
                );
            }
            let sizes = relation
                .parts
                .iter()
                .map(|part| part.tolerance * linalg::length(unshifted(&axes, part.term).iter().copied()));
            // One more tolerance covers the rounding of the check itself.
            slack.push((relation.term, (LEEWAY + 1.0) * sizes.sum::<f64>(), (LEEWAY + 1.0) * relation.tolerance));
        }
        Shape { kept: kept.clone(), shift, axes, slack, error: self.error(0.0) }
    }

    /// How a bound on the screen of `shape` carries over to the screen of this metric.
    pub fn stretch(&self, shape: &Shape) -> Stretch {
        let kept = &self.basis.kept;
        if !shape.kept.iter().all(|term| kept.contains(term)) {
            // Such rows may break a relation of this basis.
            return Stretch { scale: f64::INFINITY, offset: f64::INFINITY };
        }
        let axes = Matrix::from_fn(kept.len(), shape.kept.len(), |i, j| {
            shape.axes[(kept[i], j)] + (shape.shift[kept[i]] - self.frame.shift[i]) * shape.axes[(0, j)]
        });
        let mut scale = linalg::spectral_norm(&(&self.screen * &axes));
        scale += scale * shape.error + (kept.len() + 4) as f64 * 2.0 * ROUNDOFF * frame::condition(&self.screen, &axes);
        let mut offset = 0.0;
        for &(term, growing, fixed) in &shape.slack {
            if let Ok(j) = kept.binary_search(&term) {
                let weight = linalg::length(linalg::column(&self.screen, j).iter().copied());
                (scale, offset) = (scale + weight * growing, offset + weight * fixed);
            }
        }
        let margin = 1.0 + self.error(0.0);
        Stretch { scale: scale * margin, offset: offset * margin }
    }
}

/// The rows whose screen under some metric was at most q: x − shift·x₀ = axes·v with ‖v‖² ≤ q, but
/// for the slack of the terms that were dropped then.
#[derive(Clone, Debug)]
pub struct Shape {
    pub(super) kept: Vec<usize>,
    pub(super) shift: Vec<f64>,
    pub(super) axes: Matrix,
    /// A term, and how far it can be off: so much for each unit of √q, and so much more.
    pub(super) slack: Vec<(usize, f64, f64)>,
    pub(super) error: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Stretch {
    scale: f64,
    offset: f64,
}

impl Stretch {
    /// A bound on the price now of a row whose screen was at most `then`.
    pub fn bound(self, then: f64) -> f64 {
        let now = (self.scale * then.sqrt() + self.offset).powi(2);
        if then >= f64::MAX || now.is_nan() { f64::INFINITY } else { now }
    }
}
