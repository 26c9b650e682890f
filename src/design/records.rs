//! The geometry's types to and from their stored records.

use super::basis::{Basis, Relation};
use super::inflation::{BoundingEllipsoid, Slack};
use super::linalg::Matrix;
use super::rows::Rows;
use super::scales::PriceScales;
use super::sensitivity::SensitivityFunction;
use super::whitening::Whitening;
use crate::stored;

impl From<&Matrix> for stored::Matrix {
    fn from(matrix: &Matrix) -> Self {
        Self { values: matrix.as_slice().to_vec(), rows: matrix.nrows(), columns: matrix.ncols() }
    }
}

impl From<stored::Matrix> for Matrix {
    fn from(record: stored::Matrix) -> Self {
        Self::from_vec(record.rows, record.columns, record.values)
    }
}

impl From<&Rows> for stored::Rows {
    fn from(rows: &Rows) -> Self {
        Self { width: rows.width, ids: rows.ids.clone(), values: rows.values.clone() }
    }
}

impl From<Rows> for stored::Rows {
    fn from(rows: Rows) -> Self {
        Self { width: rows.width, ids: rows.ids, values: rows.values }
    }
}

impl From<stored::Rows> for Rows {
    fn from(record: stored::Rows) -> Self {
        Self { width: record.width, ids: record.ids, values: record.values }
    }
}

impl From<&Relation> for stored::Relation {
    fn from(relation: &Relation) -> Self {
        Self { term: relation.term, parts: relation.parts.clone(), tolerance: relation.tolerance }
    }
}

impl From<stored::Relation> for Relation {
    fn from(record: stored::Relation) -> Self {
        Self { term: record.term, parts: record.parts, tolerance: record.tolerance }
    }
}

impl From<&Basis> for stored::Basis {
    fn from(basis: &Basis) -> Self {
        Self {
            kept: basis.kept.clone(),
            relations: basis.relations.iter().map(Into::into).collect(),
            close: basis.close.clone(),
        }
    }
}

impl From<stored::Basis> for Basis {
    fn from(record: stored::Basis) -> Self {
        Self {
            kept: record.kept,
            relations: record.relations.into_iter().map(Into::into).collect(),
            close: record.close,
        }
    }
}

impl From<&Whitening> for stored::Whitening {
    fn from(whitening: &Whitening) -> Self {
        Self {
            kept: whitening.kept.clone(),
            shift: whitening.shift.clone(),
            lower: (&whitening.lower).into(),
            compensated: whitening.compensated,
        }
    }
}

impl From<stored::Whitening> for Whitening {
    fn from(record: stored::Whitening) -> Self {
        Self { kept: record.kept, shift: record.shift, lower: record.lower.into(), compensated: record.compensated }
    }
}

impl From<&SensitivityFunction> for stored::Sensitivity {
    fn from(function: &SensitivityFunction) -> Self {
        Self {
            basis: (&function.basis).into(),
            whitening: (&function.whitening).into(),
            factor: (&function.factor).into(),
            screen: (&function.screen).into(),
            screen_inverse: (&function.screen_inverse).into(),
            condition: function.condition,
        }
    }
}

impl From<stored::Sensitivity> for SensitivityFunction {
    fn from(record: stored::Sensitivity) -> Self {
        Self {
            basis: record.basis.into(),
            whitening: record.whitening.into(),
            factor: record.factor.into(),
            screen: record.screen.into(),
            screen_inverse: record.screen_inverse.into(),
            condition: record.condition,
            scales: PriceScales::default(),
        }
    }
}

impl From<&BoundingEllipsoid> for stored::Ellipsoid {
    fn from(ellipsoid: &BoundingEllipsoid) -> Self {
        let slack = |&Slack { term, growing, fixed }: &Slack| stored::Slack { term, growing, fixed };
        Self {
            kept: ellipsoid.kept.clone(),
            shift: ellipsoid.shift.clone(),
            axes: (&ellipsoid.axes).into(),
            slack: ellipsoid.slack.iter().map(slack).collect(),
            error: ellipsoid.error,
        }
    }
}

impl From<stored::Ellipsoid> for BoundingEllipsoid {
    fn from(record: stored::Ellipsoid) -> Self {
        let slack = |stored::Slack { term, growing, fixed }| Slack { term, growing, fixed };
        Self {
            kept: record.kept,
            shift: record.shift,
            axes: record.axes.into(),
            slack: record.slack.into_iter().map(slack).collect(),
            error: record.error,
            scales: PriceScales::default(),
        }
    }
}

/// The scales are stored apart from the rest, which is a record of version 1.
impl BoundingEllipsoid {
    /// The record has the reciprocal of each group's base, and then the slope if rows have costs.
    pub fn scales_record(&self) -> Vec<f64> {
        let PriceScales { bases, slope, columns } = &self.scales;
        bases.iter().map(|base| base.recip()).chain(columns.cost.map(|_| *slope)).collect()
    }

    #[must_use]
    pub fn with_scales_record(mut self, mut record: Vec<f64>, has_costs: bool) -> Self {
        self.scales.slope = record.pop_if(|_| has_costs).unwrap_or(0.0);
        self.scales.columns.cost = has_costs.then_some(0);
        self.scales.bases = record.into_iter().map(f64::recip).collect();
        self
    }
}
