//! The master and its solution to and from their stored records.

use std::sync::Arc;

use super::{Master, Solution};
use crate::geometry::simplex::CappedSimplex;
use crate::stored;

impl From<&Master> for stored::Master {
    fn from(master: &Master) -> Self {
        Self {
            basis: (&master.basis).into(),
            witnesses: (&master.witnesses).into(),
            rows: (&master.rows).into(),
            weights: master.weights.clone(),
            started: master.has_full_rank,
        }
    }
}

impl From<stored::Master> for Master {
    fn from(record: stored::Master) -> Self {
        Self {
            basis: record.basis.into(),
            witnesses: record.witnesses.into(),
            rows: record.rows.into(),
            weights: record.weights,
            has_full_rank: record.started,
        }
    }
}

impl From<&Solution> for stored::Solution {
    fn from(solution: &Solution) -> Self {
        Self {
            sensitivity: solution.sensitivity.as_ref().into(),
            limits: stored::Limits { share: solution.feasible.total, cap: solution.feasible.cap },
            value: solution.value,
            log_det: solution.log_det,
            prices: solution.prices.clone(),
            forced_prices: solution.forced_prices.clone(),
            threshold: solution.threshold,
            forced_cost: solution.forced_cost,
        }
    }
}

impl From<stored::Solution> for Solution {
    fn from(record: stored::Solution) -> Self {
        Self {
            sensitivity: Arc::new(record.sensitivity.into()),
            feasible: CappedSimplex { total: record.limits.share, cap: record.limits.cap },
            value: record.value,
            log_det: record.log_det,
            prices: record.prices,
            forced_prices: record.forced_prices,
            threshold: record.threshold,
            forced_cost: record.forced_cost,
        }
    }
}
