//! Feeds the mathematics of a fit with rows: the labelled ones, and after a sample a pool that stands for all others.

mod pool;

use roaring::RoaringTreemap;

use super::problem::ridge_rows;
use crate::design::fitting::Estimate;
use crate::design::fitting::regression::{Noise, Observations, Regression};
use crate::design::fitting::weighted::Labelled;
use crate::design::fitting::working_model::{self, Known};
use crate::design::linalg::{self, Matrix};
use crate::design::rows::Rows;
use crate::design::sides::SideColumns;
use crate::design::whitening::Whitening;
use crate::model::Dataset;
use crate::model::formula::FIT_COLUMNS;
use crate::runtime::context::Context;
use crate::runtime::error::Result;

/// The coordinates in which a fit is worked out. Its rows come from [`Dataset::for_fit`].
pub struct Coordinates {
    whitening: Whitening,
    sides: SideColumns,
    /// A row for each term with a ridge, whose squares add up to the penalty.
    penalty_rows: Rows,
}

impl Coordinates {
    /// `None` if the `rows` lack full rank in the terms `used`.
    pub fn new(rows: &Rows, used: &[usize], ridge: f64, data: &Dataset) -> Option<Self> {
        let intercept = data.formula.intercept;
        let penalty_rows = ridge_rows(ridge, used.iter().copied(), rows.width, intercept);
        let whitening = Whitening::fit(rows.iter().chain(penalty_rows.iter()), used, intercept)?;
        Some(Self { whitening, sides: data.plan.sides.clone(), penalty_rows })
    }

    /// The number of coefficients that have no penalty.
    pub fn free(&self) -> usize {
        self.whitening.rank() - self.penalty_rows.len()
    }

    pub fn regression(&self, noise: Noise) -> Regression {
        let terms = self.whitening.rank();
        let penalty = linalg::gram(&self.whitening.apply_to_rows(&self.penalty_rows));
        Regression {
            noise,
            penalty,
            to_terms: self.whitening.map_on_terms(&Matrix::identity(terms, terms)).transpose(),
        }
    }

    /// Weights are precisions only if the `noise` is normal. Otherwise they have only steered the choice of rows.
    pub fn observations(&self, rows: &Rows, chances: Vec<f64>, noise: Noise) -> Observations {
        let precision = |row: &[f64]| if noise == Noise::Normal { weight_of(row) } else { 1.0 };
        Observations {
            terms: self.whitening.apply_to_rows(rows),
            offsets: rows.iter().map(offset_of).collect(),
            precisions: rows.iter().map(precision).collect(),
            chances,
            groups: self.sides.groups_of(rows),
        }
    }
}

pub fn offset_of(row: &[f64]) -> f64 {
    row[row.len() - FIT_COLUMNS]
}

pub fn weight_of(row: &[f64]) -> f64 {
    row[row.len() - FIT_COLUMNS + 1]
}

/// A sample's labelled rows.
#[derive(Clone, Copy)]
pub struct Sampled<'a> {
    pub labelled: Labelled<'a>,
    pub rows: &'a Rows,
    pub coordinates: &'a Coordinates,
    /// The rows that they stand for.
    pub population: &'a RoaringTreemap,
    pub has_proxy: bool,
}

/// Reads the input once for a better estimate than the `plain` one. `None` if it finds none.
pub fn assist(
    sampled: Sampled<'_>,
    plain: &Estimate,
    data: &Dataset,
    context: &Context<'_>,
) -> Result<Option<Estimate>> {
    let Sampled { labelled, rows, coordinates, has_proxy, .. } = sampled;
    let used = &coordinates.whitening.kept;
    if data.source.away.is_some() || !working_model::can_help(rows.len(), used.len(), has_proxy) {
        return Ok(None);
    }
    let mut columns = used.clone();
    columns.push(rows.width - FIT_COLUMNS);
    columns.extend(has_proxy.then_some(rows.width - 1));
    let weights: Vec<f64> = labelled.rows.chances.iter().map(|chance| chance.recip()).collect();
    let model_bytes = working_model::bytes(rows.len(), used.len());
    let plan = pool::Plan::new(rows, &weights, &columns, sampled.population, model_bytes, context)?;
    let Some(plan) = plan else { return Ok(None) };
    let (pool_rows, chances) = context.monitor.timed("reading", || plan.draw(data, context))?;

    context.monitor.timed("fitting", || {
        let mut pool = coordinates.observations(&pool_rows, chances, labelled.model.noise);
        pool.groups.fill(0);
        let of_labelled = |row: usize, at: usize| rows.row(row)[columns[at]];
        let of_pool = |row: usize, at: usize| pool_rows.row(row)[columns[at]];
        let own = Known { rows: labelled.rows, values: &of_labelled, width: columns.len(), has_proxy };
        let others = Known { rows: &pool, values: &of_pool, ..own };
        let predictions = working_model::predict(labelled, own, others, context.monitor)?;
        Ok(predictions.and_then(|predictions| labelled.assisted(&pool, &predictions, plain)))
    })
}
