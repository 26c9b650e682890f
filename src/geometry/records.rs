//! The geometry's types to and from their stored records.

use super::basis::{Basis, Part, Relation};
use super::frame::Frame;
use super::linalg::Matrix;
use super::metric::{Metric, Shape};
use super::rows::Rows;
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

impl From<stored::Rows> for Rows {
    fn from(record: stored::Rows) -> Self {
        Self { width: record.width, ids: record.ids, values: record.values }
    }
}

impl From<&Relation> for stored::Relation {
    fn from(relation: &Relation) -> Self {
        let part = |&Part { term, coefficient, tolerance, matters }: &Part| stored::Part {
            term,
            coefficient,
            tolerance,
            matters,
        };
        Self { term: relation.term, parts: relation.parts.iter().map(part).collect(), tolerance: relation.tolerance }
    }
}

impl From<stored::Relation> for Relation {
    fn from(record: stored::Relation) -> Self {
        let part =
            |stored::Part { term, coefficient, tolerance, matters }| Part { term, coefficient, tolerance, matters };
        Self { term: record.term, parts: record.parts.into_iter().map(part).collect(), tolerance: record.tolerance }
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

impl From<&Frame> for stored::Whitening {
    fn from(frame: &Frame) -> Self {
        Self {
            kept: frame.kept.clone(),
            shift: frame.shift.clone(),
            lower: (&frame.lower).into(),
            compensated: frame.careful,
        }
    }
}

impl From<stored::Whitening> for Frame {
    fn from(record: stored::Whitening) -> Self {
        Self { kept: record.kept, shift: record.shift, lower: record.lower.into(), careful: record.compensated }
    }
}

impl From<&Metric> for stored::Sensitivity {
    fn from(metric: &Metric) -> Self {
        Self {
            basis: (&metric.basis).into(),
            whitening: (&metric.frame).into(),
            factor: (&metric.gauge).into(),
            screen: (&metric.screen).into(),
            screen_inverse: (&metric.inverse).into(),
            condition: metric.condition,
        }
    }
}

impl From<stored::Sensitivity> for Metric {
    fn from(record: stored::Sensitivity) -> Self {
        Self {
            basis: record.basis.into(),
            frame: record.whitening.into(),
            gauge: record.factor.into(),
            screen: record.screen.into(),
            inverse: record.screen_inverse.into(),
            condition: record.condition,
        }
    }
}

impl From<&Shape> for stored::Ellipsoid {
    fn from(shape: &Shape) -> Self {
        Self {
            kept: shape.kept.clone(),
            shift: shape.shift.clone(),
            axes: (&shape.axes).into(),
            slack: shape.slack.iter().map(|&(term, growing, fixed)| stored::Slack { term, growing, fixed }).collect(),
            error: shape.error,
        }
    }
}

impl From<stored::Ellipsoid> for Shape {
    fn from(record: stored::Ellipsoid) -> Self {
        Self {
            kept: record.kept,
            shift: record.shift,
            axes: record.axes.into(),
            slack: record.slack.into_iter().map(|slack| (slack.term, slack.growing, slack.fixed)).collect(),
            error: record.error,
        }
    }
}
