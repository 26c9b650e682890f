//! The model's types to and from their stored records.

use super::formula::Formula;
use super::stats::{ScanStats, SkippedRows};
use super::variable::Variable;
use crate::runtime::settings::Model;
use crate::stored;

impl From<&Formula> for stored::Formula {
    fn from(formula: &Formula) -> Self {
        let kind = match formula.kind {
            Model::Linear => stored::ModelKind::Linear,
            Model::Interactions => stored::ModelKind::Interactions,
            Model::Quadratic => stored::ModelKind::Quadratic,
        };
        Self {
            intercept: formula.intercept,
            kind,
            variables: formula.variables.iter().map(Into::into).collect(),
            weight_column: formula.weight_column.clone(),
        }
    }
}

impl From<stored::Formula> for Formula {
    fn from(record: stored::Formula) -> Self {
        let kind = match record.kind {
            stored::ModelKind::Linear => Model::Linear,
            stored::ModelKind::Interactions => Model::Interactions,
            stored::ModelKind::Quadratic => Model::Quadratic,
        };
        Self {
            intercept: record.intercept,
            kind,
            variables: record.variables.into_iter().map(Into::into).collect(),
            weight_column: record.weight_column,
            ..Self::default()
        }
    }
}

impl From<&Variable> for stored::Variable {
    fn from(variable: &Variable) -> Self {
        let Variable { column, element, boolean, levels } = variable.clone();
        Self { column, element, boolean, levels }
    }
}

impl From<stored::Variable> for Variable {
    fn from(record: stored::Variable) -> Self {
        let stored::Variable { column, element, boolean, levels } = record;
        Self { column, element, boolean, levels }
    }
}

impl From<&ScanStats> for stored::ScanStats {
    fn from(stats: &ScanStats) -> Self {
        Self {
            usable_rows: stats.usable,
            skipped_rows: stats.skipped.missing,
            missing_by_input: stats.skipped.missing_by_input.clone(),
            sample: (&stats.sample).into(),
            moments: stats.moments.as_ref().map(Into::into),
        }
    }
}

impl ScanStats {
    /// The record does not count the filtered rows. They are the `rows_seen` that are neither usable nor incomplete.
    pub fn from_record(record: stored::ScanStats, usable_by_group: Vec<u64>, rows_seen: u64) -> Self {
        let skipped = SkippedRows {
            filtered: rows_seen.saturating_sub(record.usable_rows + record.skipped_rows),
            missing: record.skipped_rows,
            missing_by_input: record.missing_by_input,
        };
        Self {
            usable: record.usable_rows,
            usable_by_group,
            skipped,
            sample: record.sample.into(),
            moments: record.moments.map(Into::into),
        }
    }
}
