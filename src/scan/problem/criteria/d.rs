//! D-optimality: the smallest joint confidence region for the coefficients.

use super::Optimality;
use crate::design::basis::Basis;
use crate::design::linalg::Matrix;
use crate::design::objective::{Family, Objective};

pub struct DOptimality;

impl Optimality for DOptimality {
    fn family(&self) -> Family {
        Family::LogDet
    }

    fn objective(&self, _basis: &Basis, _moments: Option<Matrix>) -> Option<Objective> {
        Some(Objective::LogDet)
    }

    fn meaning(&self) -> &'static str {
        "ln det(G/N)"
    }
}
