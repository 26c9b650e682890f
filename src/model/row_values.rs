//! A number that each row has beside its terms, such as its weight: a column, or an array that the caller gives.

use std::sync::Arc;

use crate::io::batch::Batch;
use crate::io::{Shard, Source};
use crate::runtime::error::{Error, Result, require};
use crate::runtime::setting::Setting;
use crate::runtime::words::counted;

pub enum RowValues {
    Column {
        name: String,
        slot: usize,
    },
    /// By the row's number in the whole input.
    Given(Arc<[f64]>),
}

impl RowValues {
    /// The values of a `batch` whose rows are numbered within `shard`.
    pub fn of(&self, shard: &Shard, batch: &Batch) -> Vec<f64> {
        match self {
            Self::Column { slot, .. } => batch.column(*slot).to_vec(),
            Self::Given(all) => batch.ids.iter().map(|row| all[(shard.first_row + row) as usize]).collect(),
        }
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Column { name, .. } => name,
            Self::Given(_) => "",
        }
    }
}

/// Refuses the `values` of `setting` unless there is one for each row of `source`, and none is below `least`.
pub fn require_one_a_row(values: Option<&[f64]>, least: f64, setting: Setting, source: &Source) -> Result<()> {
    let Some(values) = values else { return Ok(()) };
    let (given, rows) = (counted(values.len() as u64, "number"), counted(source.rows(), "row"));
    require(values.len() as u64 == source.rows(), setting, format!("has {given}, and the table has {rows}"))?;
    match values.iter().position(|value| !(least..=f64::MAX).contains(value)) {
        Some(row) => Err(Error::setting(setting, format!("cannot be {} in row {row}", values[row]))),
        None => Ok(()),
    }
}
