//! The columns of R's `bs` and `ns`.

use crate::design::linalg::{self, Matrix, Vector};
use crate::expression::SplineCall;

#[derive(Clone)]
pub struct Spline {
    pub call: SplineCall,
    /// The inner knots, between `degree + 1` copies of each boundary knot. It is empty until they are known.
    knots: Vec<f64>,
    /// Each column as a sum of the B-splines.
    columns: Matrix,
}

impl Spline {
    pub fn unknown(call: SplineCall) -> Self {
        Self { call, knots: Vec::new(), columns: Matrix::zeros(0, 0) }
    }

    pub fn columns(&self) -> usize {
        let SplineCall { is_natural, degree, has_intercept, inner_knots, .. } = self.call;
        inner_knots + degree + usize::from(has_intercept) - 2 * usize::from(is_natural)
    }

    /// The lower boundary knot, the inner ones, and the upper one.
    pub fn knots(&self) -> &[f64] {
        let degree = self.call.degree;
        self.knots.get(degree..self.knots.len().saturating_sub(degree)).unwrap_or_default()
    }

    /// The same with such `knots`. `None` unless they are as many as it needs and ascend, with no inner one on the boundary.
    pub fn with_knots(&self, knots: &[f64]) -> Option<Self> {
        let SplineCall { is_natural, degree, has_intercept, inner_knots, .. } = self.call;
        let last = inner_knots + 1;
        if knots.len() != last + 1 || !knots.is_sorted() || knots[0] == knots[1] || knots[last - 1] == knots[last] {
            return None;
        }
        let knots = [&vec![knots[0]; degree], knots, &vec![knots[last]; degree]].concat();
        let count = inner_knots + degree + 1;
        let mut columns = Matrix::identity(count, count).remove_columns(0, usize::from(!has_intercept));
        if is_natural {
            // These are the reflections of R's `qr`, so that the columns are R's own and not only span the same.
            for curvatures in curvatures_at_ends(&knots) {
                let mut normal = columns.tr_mul(&curvatures).normalize();
                normal[0] += if normal[0] < 0.0 { -1.0 } else { 1.0 };
                let along_normal = &columns * &normal;
                columns.ger(-2.0 / normal.norm_squared(), &along_normal, &normal, 1.0);
                columns = columns.remove_column(0);
            }
        }
        Some(Self { call: self.call.clone(), knots, columns })
    }

    /// A row for each of `values`. Beyond the boundary the last polynomial goes on, or for a natural spline its tangent.
    pub fn evaluate(&self, values: &[f64]) -> Matrix {
        let (knots, degree, count) = (&self.knots, self.call.degree, self.columns.nrows());
        let (low, high) = (knots[degree], knots[count]);
        let mut splines = Matrix::zeros(values.len(), count);
        let mut local = vec![0.0; degree + 1];
        for (row, &x) in values.iter().enumerate() {
            let interval = knots.partition_point(|&knot| knot <= x).clamp(degree + 1, count) - 1;
            if self.call.is_natural && x < low {
                let second = 3.0 * (x - low) / (knots[interval + 1] - low);
                local.copy_from_slice(&[1.0 - second, second, 0.0, 0.0]);
            } else if self.call.is_natural && x > high {
                let last_but_one = 3.0 * (high - x) / (high - knots[interval]);
                local.copy_from_slice(&[0.0, 0.0, last_but_one, 1.0 - last_but_one]);
            } else {
                b_splines(knots, interval, x, &mut local);
            }
            for (spline, &value) in (interval - degree..).zip(&local) {
                splines[(row, spline)] = value;
            }
        }
        linalg::multiply(&splines, &self.columns)
    }
}

/// Sets `values` to those at `x` of the B-splines that are not 0 in an `interval`, by the recurrence of Cox and de Boor.
fn b_splines(knots: &[f64], interval: usize, x: f64, values: &mut [f64]) {
    values[0] = 1.0;
    for degree in 1..values.len() {
        let mut carried = 0.0;
        for at in 0..degree {
            let (start, end) = (knots[interval + at + 1 - degree], knots[interval + at + 1]);
            let share = values[at] / (end - start);
            values[at] = carried + (end - x) * share;
            carried = (x - start) * share;
        }
        values[degree] = carried;
    }
}

/// A multiple of the second derivatives of the cubic B-splines at the lower boundary, and one of those at the upper.
fn curvatures_at_ends(knots: &[f64]) -> [Vector; 2] {
    let count = knots.len() - 4;
    [([0, 1, 2], [3, 4, 5]), ([count - 1, count - 2, count - 3], [count, count - 1, count - 2])].map(
        |(splines, near)| {
            let ratio = (knots[near[1]] - knots[near[0]]) / (knots[near[2]] - knots[near[0]]);
            let mut curvatures = Vector::zeros(count);
            for (spline, curvature) in splines.into_iter().zip([1.0, -1.0 - ratio, ratio]) {
                curvatures[spline] = curvature;
            }
            curvatures
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spline(is_natural: bool, degree: usize, has_intercept: bool) -> Spline {
        let call = SplineCall { is_natural, degree, has_intercept, inner_knots: 2, knots: None, boundary: None };
        Spline::unknown(call).with_knots(&[0.0, 1.0, 3.0, 7.0]).unwrap()
    }

    #[test]
    fn b_splines_sum_to_one_also_beyond_the_boundary() {
        for degree in 1..6 {
            let rows = spline(false, degree, true).evaluate(&[-1.0, 0.0, 0.3, 1.0, 5.0, 7.0, 9.0]);
            assert!(rows.row_iter().all(|row| (row.sum() - 1.0).abs() < 1e-10), "{rows}");
        }
    }

    #[test]
    fn a_natural_spline_has_the_columns_of_r() {
        // ns(c(-2, 0.5, 4, 9), knots = c(1, 3), Boundary.knots = c(0, 7))
        let of_r = [
            [0.472_133_69, -1.180_334_21, 0.708_200_53],
            [-0.107_555_35, 0.283_769_34, -0.170_261_60],
            [0.476_669_89, 0.375_289_57, -0.012_673_74],
            [-0.789_473_68, 0.473_684_21, 1.315_789_47],
        ];
        let rows = spline(true, 3, false).evaluate(&[-2.0, 0.5, 4.0, 9.0]);
        assert!((&rows - Matrix::from_row_slice(4, 3, of_r.as_flattened())).amax() < 1e-7, "{rows}");
    }

    #[test]
    fn knots_must_lie_between_those_of_the_boundary() {
        for knots in [&[0.0, 0.0, 3.0, 7.0][..], &[0.0, 1.0, 8.0, 7.0], &[0.0, 1.0, 7.0], &[0.0, f64::NAN, 3.0, 7.0]] {
            assert!(spline(true, 3, false).with_knots(knots).is_none());
        }
    }
}
