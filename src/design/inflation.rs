//! Carries a bound on prices over from earlier weights to the current ones, without reading a row.
//!
//! If a row's screen was ‖Wx‖² ≤ q and is now ‖W′x‖², then it is now at most ‖W′W⁻¹‖₂²·q.

use super::basis::ALLOWANCE;
use super::linalg::{self, Matrix, ROUNDOFF};
use super::scales::PriceScales;
use super::sensitivity::SensitivityFunction;
use super::whitening::Whitening;
use super::worth::WorthFunction;

/// A bound on worths is raised by this factor, and is made only if the axes have less than this relative error.
const WORTH_MARGIN: f64 = 1.01;
const MAX_AXES_ERROR: f64 = 1e-8;

/// Where the rows lie whose screen under some weights was at most q.
///
/// They have x − shift·x₀ = axes·v with ‖v‖² ≤ q, but for the slack of the terms that were dropped then.
#[derive(Clone, Debug)]
pub struct BoundingEllipsoid {
    pub(super) kept: Vec<usize>,
    /// One value for each term, dropped ones included, and one row of `axes`.
    pub(super) shift: Vec<f64>,
    pub(super) axes: Matrix,
    pub(super) slack: Vec<Slack>,
    /// The relative rounding error of the axes.
    pub(super) error: f64,
    /// If there are scales, q bounds the scaled screen.
    pub(super) scales: PriceScales,
}

/// How far a dropped term can be from its relation: `growing`·√q + `fixed`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Slack {
    pub term: usize,
    pub growing: f64,
    pub fixed: f64,
}

/// A screen that was at most q is now at most (scale·√q + offset)².
#[derive(Clone, Copy, Debug)]
pub struct BoundInflation {
    scale: f64,
    offset: f64,
}

impl BoundingEllipsoid {
    pub fn of(function: &SensitivityFunction) -> Self {
        let basis = &function.basis;
        let mut axes = Matrix::zeros(basis.width(), basis.rank());
        let mut shift = vec![0.0; basis.width()];
        for (j, &term) in basis.kept.iter().enumerate() {
            axes.set_row(term, &function.screen_inverse.row(j));
            shift[term] = function.whitening.shift[j];
        }

        // A dropped term moves with the terms that it follows from.
        let unshifted = |axes: &Matrix, term: usize| axes.row(term) + axes.row(0) * shift[term];
        let mut slack = Vec::new();
        for relation in &basis.relations {
            for part in relation.others() {
                let sum = axes.row(relation.term) + unshifted(&axes, part.term) * part.coefficient;
                axes.set_row(relation.term, &sum);
            }
            let reach = |term: usize| linalg::length(unshifted(&axes, term).iter());
            let growing: f64 = relation.parts.iter().map(|part| part.tolerance * reach(part.term)).sum();
            // One more tolerance covers the rounding of the check itself.
            let tolerances = ALLOWANCE + 1.0;
            slack.push(Slack {
                term: relation.term,
                growing: tolerances * growing,
                fixed: tolerances * relation.tolerance,
            });
        }
        Self {
            kept: basis.kept.clone(),
            shift,
            axes,
            slack,
            error: function.screen_error(0.0),
            scales: function.scales.clone(),
        }
    }

    /// How a bound on the rows of this ellipsoid carries over to the screen of `now`.
    pub fn inflation(&self, now: &SensitivityFunction) -> BoundInflation {
        let kept = &now.basis.kept;
        if !self.kept.iter().all(|term| kept.binary_search(term).is_ok()) {
            // A term that was free is now dropped, so these rows may break its relation.
            return BoundInflation { scale: f64::INFINITY, offset: f64::INFINITY };
        }
        let axes = self.axes_for(&now.whitening);
        let norm = linalg::spectral_norm(&linalg::multiply(&now.screen, &axes));
        let mut scale = norm + (norm * self.error + product_error(&now.screen, &axes));

        // Slack counts in a term that was dropped then and is kept now.
        let mut offset = 0.0;
        for slack in &self.slack {
            if let Ok(j) = kept.binary_search(&slack.term) {
                let effect = linalg::length(linalg::column(&now.screen, j).iter());
                scale += effect * slack.growing;
                offset += effect * slack.fixed;
            }
        }
        let margin = 1.0 + now.screen_error(0.0);
        let growth = now.scales.growth_since(&self.scales);
        let largest_scale = now.scales.growth_since(&PriceScales::default());
        BoundInflation { scale: scale * margin * growth.sqrt(), offset: offset * margin * largest_scale.sqrt() }
    }

    /// A row of this ellipsoid is worth at most so many times its screen then. `None` if that is not known.
    pub fn worth_per_screen(&self, function: &WorthFunction) -> Option<f64> {
        let WorthFunction { whitening, worth, .. } = function;
        if self.kept != whitening.kept || worth.has_limits() {
            return None;
        }
        let axes = self.axes_for(whitening);
        let whitened = linalg::multiply(&whitening.lower, &axes);
        let error = self.error + product_error(&whitening.lower, &axes) / whitened.amax();
        let ratio = (error < MAX_AXES_ERROR).then(|| WORTH_MARGIN * worth.largest_within(&whitened));
        ratio.filter(|ratio| ratio.is_normal() && *ratio > 0.0)
    }

    /// The axes in the terms that `whitening` keeps, and about its centre.
    fn axes_for(&self, whitening: &Whitening) -> Matrix {
        let kept = &whitening.kept;
        Matrix::from_fn(kept.len(), self.kept.len(), |i, j| {
            let change_of_shift = self.shift[kept[i]] - whitening.shift[i];
            self.axes[(kept[i], j)] + change_of_shift * self.axes[(0, j)]
        })
    }
}

/// A bound on the norm of the rounding error in `map`·`axes`.
fn product_error(map: &Matrix, axes: &Matrix) -> f64 {
    (map.ncols() + 4) as f64 * 2.0 * ROUNDOFF * linalg::componentwise_condition(map, axes)
}

impl BoundInflation {
    /// A bound on the price now of a row whose screen was at most `then`.
    pub fn bound(self, then: f64) -> f64 {
        let now = (self.scale * then.sqrt() + self.offset).powi(2);
        // The largest double stands for a price that overflowed.
        if then >= f64::MAX || now.is_nan() { f64::INFINITY } else { now }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::rows::Rows;
    use crate::design::testing::{assert_close, random_matrix, sensitivity_of};

    fn price(function: &SensitivityFunction, row: &[f64]) -> f64 {
        function.prices([row].into_iter())[0]
    }

    #[test]
    fn the_inflated_bound_holds_for_every_row_and_is_nearly_reached() {
        for seed in 0..12 {
            let then = sensitivity_of(&Rows::from_matrix(&random_matrix(6, 2, seed)), false);
            let now = sensitivity_of(&Rows::from_matrix(&random_matrix(6, 2, seed + 50)), false);
            let inflation = BoundingEllipsoid::of(&then).inflation(&now);
            let mut closest: f64 = 0.0;
            for step in 0..5000 {
                let (sine, cosine) = f64::from(step).sin_cos();
                let share = price(&now, &[sine, cosine]) / inflation.bound(price(&then, &[sine, cosine]));
                assert!(share <= 1.0);
                closest = closest.max(share);
            }
            assert_close(closest, 1.0, 1e-2);
        }
    }

    #[test]
    fn a_bound_survives_a_new_centre_and_a_term_that_joins_the_basis() {
        for seed in 0..12 {
            // The last term is the sum of two others, except in the rows that come later.
            let table = |rows: usize, seed: u64, offset: f64, miss: f64| {
                let noise = random_matrix(rows, 3, seed);
                Rows::from_matrix(&Matrix::from_fn(rows, 4, |i, j| match j {
                    0 => 1.0,
                    1 | 2 => offset + noise[(i, j - 1)],
                    _ => (offset + noise[(i, 0)]) + (offset + noise[(i, 1)]) + miss * noise[(i, 2)],
                }))
            };
            let early = table(300, seed, 100.0, 0.0);
            let then = sensitivity_of(&early, true);
            let now = sensitivity_of(&table(40, seed + 50, 101.0, 1e-6), true);
            assert_eq!((then.basis.rank(), now.basis.rank()), (3, 4));
            let inflation = BoundingEllipsoid::of(&then).inflation(&now);
            for row in early.iter() {
                let bound = inflation.bound(price(&then, row));
                assert!(bound.is_finite() && price(&now, row) <= bound);
            }
            assert_eq!(BoundingEllipsoid::of(&now).inflation(&then).bound(1.0), f64::INFINITY);
        }
    }
}
