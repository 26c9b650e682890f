//! The master and its solution to and from their stored records.

use std::sync::Arc;

use super::{Master, Share};
use crate::design::feasible::{FeasibleSet, Thresholds};
use crate::design::master::Solution;
use crate::design::rows::Rows;
use crate::stored;

impl Master {
    /// The records of this master and its `solution`. They have no counts, so each copy that has weight is a row.
    pub fn to_records(&self, solution: &Solution) -> (stored::Master, stored::Solution) {
        let mut rows = Rows::new(self.rows.width);
        let mut weights = Vec::new();
        let mut prices = Vec::new();
        rows.reserve(self.rows.len());
        for Share { row, id, weight } in self.shares(solution) {
            rows.push(id, self.rows.row(row).iter().copied());
            weights.push(weight);
            prices.push(solution.prices[row]);
        }
        let master = stored::Master {
            basis: (&self.basis).into(),
            witnesses: (&self.witnesses).into(),
            rows: rows.into(),
            weights,
            started: self.has_full_rank,
        };
        let solution = stored::Solution {
            sensitivity: solution.sensitivity.as_ref().into(),
            limits: stored::Limits { share: solution.feasible.total, cap: solution.feasible.cap },
            value: solution.value,
            log_det: solution.log_det,
            prices,
            forced_prices: solution.forced_prices.clone(),
            threshold: solution.threshold,
            forced_cost: solution.forced_price_sum,
        };
        (master, solution)
    }
}

impl From<stored::Master> for Master {
    fn from(record: stored::Master) -> Self {
        Self {
            basis: record.basis.into(),
            witnesses: record.witnesses.into(),
            rows: Rows::from(record.rows).into(),
            weights: record.weights,
            has_full_rank: record.started,
        }
    }
}

/// The record knows nothing of groups or costs. Under limits, the master must be priced again.
impl From<stored::Solution> for Solution {
    fn from(record: stored::Solution) -> Self {
        Self {
            sensitivity: Arc::new(record.sensitivity.into()),
            feasible: FeasibleSet::new(record.limits.share, record.limits.cap),
            value: record.value,
            log_det: record.log_det,
            prices: record.prices,
            forced_prices: record.forced_prices,
            threshold: record.threshold,
            thresholds: Thresholds { of_groups: vec![record.threshold], per_cost: 0.0 },
            forced_price_sum: record.forced_cost,
        }
    }
}
