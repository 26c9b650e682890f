//! The ellipsoid, in the user's own terms, that holds every row whose price is below a bound.

use std::f64::consts::PI;

use super::linalg::{self, Matrix, ROUNDOFF, Vector};
use super::sensitivity::SensitivityFunction;

/// The x with ‖factor·(x − center)‖ ≤ 1.
pub struct Enclosure {
    pub center: Vector,
    /// Lower triangular.
    pub factor: Matrix,
    /// The inverse of the factor.
    axes: Matrix,
}

impl Enclosure {
    /// The rows whose price is at most `top_price`.
    pub fn about_origin(function: &SensitivityFunction, top_price: f64) -> Option<Self> {
        let root = linalg::lower_root(&function.factor);
        let factor = function.whitening.map_on_terms(&root) / radius(function, top_price);
        Self::with_margin(Vector::zeros(factor.nrows()), factor, function.whitening.rank())
    }

    /// The slice of that ellipsoid in which the first term, an intercept, is 1.
    pub fn with_free_centre(function: &SensitivityFunction, top_price: f64) -> Option<Self> {
        let whitening = &function.whitening;
        let n = whitening.rank();
        let on_shifted_terms =
            linalg::multiply(&linalg::lower_root(&function.factor), &whitening.lower) / radius(function, top_price);
        let on_intercept = on_shifted_terms.view((1, 0), (n - 1, 1));
        let on_others = on_shifted_terms.view((1, 1), (n - 1, n - 1)).into_owned();
        let center =
            Vector::from_column_slice(&whitening.shift[1..]) - on_others.solve_lower_triangular(&on_intercept)?;
        let slice_radius = (1.0 - on_shifted_terms[(0, 0)].powi(2)).sqrt();
        Self::with_margin(center, on_others / slice_radius, n)
    }

    /// Storing the factor and the centre, and the user's own products and sums over so many `terms`, each
    /// round a little. The ellipsoid grows by as much, so that the user's own test finds every row inside.
    fn with_margin(center: Vector, factor: Matrix, terms: usize) -> Option<Self> {
        let axes = linalg::lower_inverse(&factor)?;
        let sizes = linalg::row_lengths(&axes) * (terms + 8) as f64 + center.abs();
        let margin = 1.0 + 2.0 * ROUNDOFF * (factor.abs() * sizes).norm();
        Some(Self { center, factor: factor / margin, axes: axes * margin })
    }

    /// The longest first.
    pub fn semi_axes(&self) -> Vec<f64> {
        // A decomposition has only its large values right, so the short axes come from the factor.
        let long_axes = linalg::singular_values(&self.axes);
        let inverse_short_axes = linalg::singular_values(&self.factor);
        let middle = long_axes[0].sqrt() / inverse_short_axes[0].sqrt();
        let surer = |(&axis, inverse): (&f64, &f64)| if axis >= middle { axis } else { inverse.recip() };
        long_axes.iter().zip(inverse_short_axes.iter().rev()).map(surer).collect()
    }

    pub fn log_volume(&self) -> f64 {
        log_ball_volume(self.center.len()) - linalg::triangular_log_det(&self.factor)
    }
}

/// The square root of `top_price`, with the rounding of the prices allowed for.
fn radius(function: &SensitivityFunction, top_price: f64) -> f64 {
    (top_price * (1.0 + 2.0 * function.screen_error(0.0))).sqrt()
}

fn log_ball_volume(dimensions: usize) -> f64 {
    // The unit ball has the volume 1 in no dimension and 2 in one. Going from k − 2 to k multiplies it by 2π/k.
    let growth = (2 + dimensions % 2..=dimensions).step_by(2).map(|k| (2.0 * PI / k as f64).ln());
    growth.sum::<f64>() + (dimensions % 2) as f64 * 2f64.ln()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::rows::Rows;
    use crate::design::testing::{assert_close, sensitivity_of};

    #[test]
    fn the_corners_of_a_rectangle_lie_on_its_smallest_ellipse() {
        let corners = Matrix::from_row_slice(4, 3, &[1., 10., 5., 1., 16., 5., 1., 10., 7., 1., 16., 7.]);
        let enclosure = Enclosure::with_free_centre(&sensitivity_of(&Rows::from_matrix(&corners), true), 3.0).unwrap();
        assert_close(enclosure.center[0], 13.0, 1e-12);
        assert_close(enclosure.center[1], 6.0, 1e-12);
        assert_close(enclosure.semi_axes()[0], 3.0 * 2f64.sqrt(), 1e-12);
        assert_close(enclosure.semi_axes()[1], 2f64.sqrt(), 1e-12);
        assert_close(enclosure.log_volume(), (6.0 * PI).ln(), 1e-12);
    }
}
