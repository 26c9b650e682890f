//! The number columns of a model as they were stored, for what must be known of them before any term is made.

use super::Dataset;
use crate::design::linalg::{self, Matrix};
use crate::io::batch::Batch;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::Setting;

pub struct NumberColumns {
    /// Their slots in a batch.
    pub slots: Vec<usize>,
    /// The largest relative error with which one of them was stored.
    pub rounding: f64,
}

impl NumberColumns {
    /// Refuses a model that has none for `setting` to work on.
    pub fn of(data: &Dataset, setting: Setting) -> Result<Self> {
        let variables = data.formula.variables.iter().enumerate();
        let numbers: Vec<usize> = variables.filter(|(_, variable)| variable.is_number()).map(|(at, _)| at).collect();
        if numbers.is_empty() {
            return Err(Error::input(&data.source.name, format!("has no number column among its terms for {setting}")));
        }
        Ok(Self {
            slots: numbers.iter().map(|&variable| data.plan.slot_of(variable)).collect(),
            rounding: numbers.iter().map(|&variable| data.bindings.rounding(variable)).fold(linalg::ROUNDOFF, f64::max),
        })
    }

    /// The rows of `batch`, with an intercept before them if that is asked for.
    pub fn rows_of(&self, batch: &Batch, intercept: bool) -> Matrix {
        let mut values = vec![1.0; usize::from(intercept) * batch.len()];
        for &slot in &self.slots {
            values.extend_from_slice(batch.column(slot));
        }
        Matrix::from_vec(batch.len(), usize::from(intercept) + self.slots.len(), values)
    }
}
