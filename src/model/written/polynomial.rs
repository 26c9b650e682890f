//! The polynomials of R's `poly`, which are orthonormal over the usable rows. Finding them takes a read.
//!
//! They obey a three-term recurrence. Golub and Welsch get it from the triangular root of the moments of the powers.

use serde::{Deserialize, Serialize};

use crate::design::linalg::{self, Matrix};

/// A power follows from the lower ones if less than this share of its length lies outside their span.
const LEAST_RESIDUAL_SHARE: f64 = 1e-11;

/// With p₋₁ = 0, p₀ = `constant`, a the `centers` and b the `spreads`: bₖ·pₖ₊₁ = (x − aₖ)·pₖ − bₖ₋₁·pₖ₋₁.
///
/// It is a part of `ellipsoid.json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recurrence {
    constant: f64,
    centers: Vec<f64>,
    spreads: Vec<f64>,
}

impl Recurrence {
    /// One of this degree, which is yet to be found.
    pub fn unknown(degree: usize) -> Self {
        Self { constant: 1.0, centers: vec![0.0; degree], spreads: vec![1.0; degree] }
    }

    pub fn degree(&self) -> usize {
        self.centers.len()
    }

    pub fn has_degree(&self, degree: usize) -> bool {
        self.centers.len() == degree && self.spreads.len() == degree
    }

    pub fn numbers(&self) -> impl Iterator<Item = f64> {
        self.centers.iter().chain(&self.spreads).chain([&self.constant]).copied()
    }

    /// Hands `sink` the values at `x` of p₁, then those of p₂, and so on.
    pub fn evaluate(&self, x: &[f64], mut sink: impl FnMut(usize, &[f64])) {
        let mut previous = vec![0.0; x.len()];
        let mut current = vec![self.constant; x.len()];
        let mut last_spread = 0.0;
        for (k, (&center, &spread)) in self.centers.iter().zip(&self.spreads).enumerate() {
            for ((next, current), x) in previous.iter_mut().zip(&current).zip(x) {
                *next = ((x - center) * current - last_spread * *next) / spread;
            }
            std::mem::swap(&mut previous, &mut current);
            last_spread = spread;
            sink(k, &current);
        }
    }
}

/// The moments of 1, z, z², …, where z is a value less the mean.
pub struct PowerMoments {
    count: f64,
    pub mean: f64,
    /// Upper triangular.
    root: Matrix,
}

impl PowerMoments {
    pub fn of(values: &[f64], degree: usize) -> Self {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count.max(1.0);
        let mut powers = vec![1.0; values.len()];
        for k in 0..degree * values.len() {
            powers.push(powers[k] * (values[k % values.len()] - mean));
        }
        let powers = Matrix::from_vec(values.len(), degree + 1, powers);
        Self { count, mean, root: linalg::qr_upper(linalg::stacked(&Matrix::zeros(degree + 1, degree + 1), &powers)) }
    }

    pub fn merge(&mut self, other: &Self) {
        if other.count == 0.0 {
            return;
        }
        let count = self.count + other.count;
        let mean = self.mean + (other.mean - self.mean) * (other.count / count);
        let root = linalg::qr_upper(linalg::stacked(&self.root_about(mean), &other.root_about(mean)));
        *self = Self { count, mean, root };
    }

    /// The standard deviation, if the values' mean were `center`.
    pub fn deviation_from(&self, center: f64) -> f64 {
        linalg::length(self.root_about(center).column(1).iter()) / (self.count - 1.0).max(1.0).sqrt()
    }

    /// The root for powers of the value less `center`, by the binomial theorem.
    fn root_about(&self, center: f64) -> Matrix {
        let shift = if self.count == 0.0 { 0.0 } else { self.mean - center };
        let mut root = self.root.clone();
        for lowest in 1..root.ncols() {
            for k in (lowest..root.ncols()).rev() {
                for i in 0..k {
                    root[(i, k)] += shift * root[(i, k - 1)];
                }
            }
        }
        root
    }

    /// The error says that the values are too few or too large for the degree.
    pub fn recurrence(&self) -> Result<Recurrence, String> {
        let root = &self.root;
        let degree = root.ncols() - 1;
        let stands_apart = |k: usize| root[(k, k)].abs() > LEAST_RESIDUAL_SHARE * linalg::length(root.column(k).iter());
        let slope = |k: usize| root[(k, k + 1)] / root[(k, k)];
        if !(0..=degree).all(stands_apart) {
            return Err(if root.iter().all(|entry| entry.is_finite()) {
                format!("the degree needs {} clearly different values, and there are fewer", degree + 1)
            } else {
                "the powers are too large for a double; rescale the column".to_owned()
            });
        }
        Ok(Recurrence {
            constant: self.count.sqrt().recip(),
            centers: (0..degree).map(|k| self.mean + (slope(k) - k.checked_sub(1).map_or(0.0, slope))).collect(),
            spreads: (0..degree).map(|k| (root[(k + 1, k + 1)] / root[(k, k)]).abs()).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_polynomials_are_orthonormal_however_far_out_the_values_lie() {
        let values: Vec<f64> = (0..300).map(|i| 1.7e9 + f64::from(i * i)).collect();
        let mut moments = PowerMoments::of(&[], 6);
        for some in values.chunks(4) {
            moments.merge(&PowerMoments::of(some, 6));
        }
        let mut columns = vec![300f64.sqrt().recip(); 300];
        moments.recurrence().unwrap().evaluate(&values, |_, column| columns.extend(column));
        let products = linalg::gram(&Matrix::from_vec(300, 7, columns));
        assert!((products - Matrix::identity(7, 7)).amax() < 1e-9);
    }

    #[test]
    fn a_degree_needs_one_more_different_value() {
        let values = [0.1, 0.2, 0.7, 0.2, 0.1, 0.7];
        assert!(PowerMoments::of(&values, 2).recurrence().is_ok());
        assert!(PowerMoments::of(&values, 3).recurrence().is_err());
    }
}
