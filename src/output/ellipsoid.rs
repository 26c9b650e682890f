//! ellipsoid.json: the ellipsoid that the prices prove to enclose every row.

use std::f64::consts::PI;
use std::io::{self, Write};

use serde::{Deserialize, Deserializer, Serialize};

use super::Findings;
use crate::geometry::frame;
use crate::geometry::linalg::{self, Matrix, ROUNDOFF, Vector};
use crate::model::Dataset;
use crate::relaxation::Relaxation;
use crate::stored;

pub const FORMAT_VERSION: u32 = 1;

/// Every row x has ‖R·(x − center)‖ ≤ 1, also when that is computed in double precision.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ellipsoid {
    /// The version of this format.
    pub format_version: u32,
    /// The names of the coordinates.
    pub terms: Vec<String>,
    pub(crate) model: Recipe,
    /// The centre.
    pub center: Vec<f64>,
    /// The rows of R, which is lower triangular.
    pub factor: Vec<Vec<f64>>,
    /// The rows of RᵀR.
    #[serde(default, deserialize_with = "rows_with_nulls")]
    pub matrix: Vec<Vec<f64>>,
    /// The lengths of the semi-axes, the longest first.
    #[serde(default, deserialize_with = "numbers_with_nulls")]
    pub semi_axes: Vec<f64>,
    /// The natural logarithm of the volume.
    pub log_volume: f64,
}

/// How to make the coordinates from another table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Recipe {
    #[serde(flatten)]
    pub formula: stored::Formula,
    /// The names of all the formula's terms. Terms are given below by their positions in this list.
    pub all_terms: Vec<String>,
    pub used: Vec<usize>,
    pub dropped: Vec<stored::Relation>,
}

impl Ellipsoid {
    pub(crate) fn of(findings: &Findings, data: &Dataset) -> Option<Self> {
        let relaxation = findings.relaxation.as_ref()?;
        let (metric, n) = (&relaxation.solution.metric, findings.basis.rank());
        let (root, top) = enclosure(relaxation);
        let (mut factor, mut center) = (metric.frame.unfold(&root) / top.sqrt(), Vector::zeros(n));
        if findings.free_centre {
            let screen = root * &metric.frame.lower / top.sqrt();
            let (rest, room) = (screen.view((1, 1), (n - 1, n - 1)).into_owned(), 1.0 - screen[(0, 0)].powi(2));
            center = Vector::from_column_slice(&metric.frame.shift[1..])
                - rest.solve_lower_triangular(&screen.view((1, 0), (n - 1, 1)))?;
            factor = rest / room.sqrt();
        }
        let axes = linalg::lower_inverse(&factor)?;
        // Storing R and the centre, and the user's own products and sums, each round a little.
        let sizes = frame::reaches(&axes) * (n + 8) as f64 + center.abs();
        let margin = 1.0 + 2.0 * ROUNDOFF * (factor.abs() * sizes).norm();
        let (factor, axes, used) = (factor / margin, axes * margin, findings.terms(data));
        let rows = |matrix: &Matrix| matrix.row_iter().map(|row| row.iter().copied().collect()).collect();
        Some(Self {
            format_version: FORMAT_VERSION,
            terms: used.iter().map(|&term| data.names[term].clone()).collect(),
            center: center.iter().copied().collect(),
            factor: rows(&factor),
            matrix: rows(&linalg::gram(&factor)),
            semi_axes: semi_axes(&axes, &factor),
            log_volume: log_ball_volume(used.len()) - factor.diagonal().iter().map(|x| x.ln()).sum::<f64>(),
            model: Recipe {
                formula: (&data.formula).into(),
                all_terms: data.names.clone(),
                used,
                dropped: findings.basis.relations.iter().map(Into::into).collect(),
            },
        })
    }

    /// Whether the formula's intercept stood for a centre, and so is no coordinate.
    pub(crate) fn has_free_centre(&self) -> bool {
        self.model.formula.intercept && !self.model.used.contains(&0)
    }

    pub(crate) fn factor_matrix(&self) -> Matrix {
        Matrix::from_fn(self.factor.len(), self.center.len(), |i, j| self.factor[i][j])
    }

    pub(crate) fn write(&self, out: &mut impl Write) -> io::Result<()> {
        serde_json::to_writer_pretty(&mut *out, self)?;
        writeln!(out)
    }
}

/// JSON has null for a number that overflowed, as a square of R can. It is read as NaN.
fn numbers_with_nulls<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<f64>, D::Error> {
    Vec::deserialize(deserializer).map(nulls_as_nan)
}

fn rows_with_nulls<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Vec<f64>>, D::Error> {
    Ok(Vec::deserialize(deserializer)?.into_iter().map(nulls_as_nan).collect())
}

fn nulls_as_nan(numbers: Vec<Option<f64>>) -> Vec<f64> {
    numbers.into_iter().map(|number| number.unwrap_or(f64::NAN)).collect()
}

/// A triangular map of the frame's coordinates, and a squared length that no row exceeds under it.
fn enclosure(relaxation: &Relaxation) -> (Matrix, f64) {
    let metric = &relaxation.solution.metric;
    (linalg::lower_root(&metric.gauge), relaxation.top_price * (1.0 + 2.0 * metric.error(0.0)))
}

/// A decomposition has only its large values right, so the short axes come from the inverse.
fn semi_axes(axes: &Matrix, factor: &Matrix) -> Vec<f64> {
    let values = |matrix: &Matrix| -> Vec<f64> {
        let scale = matrix.amax();
        let found = (matrix / scale).try_svd(false, false, f64::EPSILON, 100_000);
        found.map_or(vec![f64::NAN; matrix.nrows()], |svd| {
            svd.singular_values.iter().map(|value| value * scale).collect()
        })
    };
    let (long, short) = (values(axes), values(factor));
    let middle = long[0].sqrt() / short[0].sqrt();
    long.iter()
        .zip(short.iter().rev())
        .map(|(&long, short)| if long >= middle { long } else { short.recip() })
        .collect()
}

fn log_ball_volume(dimensions: usize) -> f64 {
    let steps = (2 + dimensions % 2..=dimensions).step_by(2).map(|k| (2.0 * PI / k as f64).ln());
    steps.sum::<f64>() + (dimensions % 2) as f64 * 2f64.ln()
}
