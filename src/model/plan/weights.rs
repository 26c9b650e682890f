//! The last step of a plan. A design scales each row by its weights, and a fit wants them beside the terms.

use super::{Plan, place};
use crate::io::Shard;
use crate::io::batch::Batch;
use crate::model::formula::FIT_COLUMNS;
use crate::runtime::error::Result;
use crate::runtime::setting::{COEFFICIENTS, ROW_WEIGHT};

impl Plan {
    /// Scales each row by the standard deviation of its response under a GLM, and by the square root of its weight.
    pub(super) fn apply_weights(&self, shard: &Shard, batch: &mut Batch) -> Result<()> {
        if let Some(glm) = &self.glm {
            let deviations = glm.deviations(batch, self.workings.offset_slots.clone());
            if let Some(at) = deviations.iter().position(|deviation| !deviation.is_finite()) {
                self.require_finite_terms(shard, batch)?;
                let problem = format!("at these {COEFFICIENTS}, the row's variance is too large for a double");
                return Err(shard.place_of(batch.ids[at]).error(problem));
            }
            self.scale_terms(batch, &deviations);
        }
        if let Some(weights) = self.row_weights(shard, batch)? {
            self.scale_terms(batch, &weights.into_iter().map(f64::sqrt).collect::<Vec<f64>>());
        }
        Ok(())
    }

    fn row_weights(&self, shard: &Shard, batch: &Batch) -> Result<Option<Vec<f64>>> {
        let Some(weight) = &self.weight else { return Ok(None) };
        let weights = weight.of(shard, batch);
        let Some(at) = weights.iter().position(|&value| value < 0.0) else { return Ok(Some(weights)) };
        Err(place(shard, batch.ids[at], weight.name()).error(format!("a {ROW_WEIGHT} must not be negative")))
    }

    fn scale_terms(&self, batch: &mut Batch, factors: &[f64]) {
        for term in 0..self.terms.len() {
            batch.column_mut(term).iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
        }
    }

    pub(super) fn write_fit_columns(&self, shard: &Shard, batch: &mut Batch) -> Result<()> {
        let first = self.width - FIT_COLUMNS;
        batch.column_mut(first).fill(0.0);
        self.workings.offset_slots.clone().for_each(|slot| batch.combine(first, slot, |sum, offset| sum + offset));
        let weights = self.row_weights(shard, batch)?.unwrap_or_else(|| vec![1.0; batch.len()]);
        let proxies = self.proxy.as_ref().map_or_else(|| vec![0.0; batch.len()], |proxy| proxy.of(shard, batch));
        batch.column_mut(first + 1).copy_from_slice(&weights);
        batch.column_mut(first + 2).copy_from_slice(&proxies);
        Ok(())
    }
}
