//! I-optimality: the smallest mean of xᵀM⁻¹x over all rows, which is the variance of their predictions.

use super::Optimality;
use crate::design::basis::Basis;
use crate::design::linalg::Matrix;
use crate::design::objective::{Family, Objective};

pub struct IOptimality;

impl Optimality for IOptimality {
    fn family(&self) -> Family {
        Family::Trace
    }

    fn needs_moments(&self) -> bool {
        true
    }

    fn objective(&self, _basis: &Basis, moments: Option<Matrix>) -> Option<Objective> {
        moments.map(Objective::Trace)
    }

    fn meaning(&self) -> &'static str {
        "mean prediction variance"
    }
}
