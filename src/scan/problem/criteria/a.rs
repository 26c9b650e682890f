//! A-optimality: the smallest sum of the coefficients' variances, trace(M⁻¹).

use super::Optimality;
use crate::design::basis::Basis;
use crate::design::linalg::Matrix;
use crate::design::objective::{Family, Objective};

pub struct AOptimality;

impl Optimality for AOptimality {
    fn family(&self) -> Family {
        Family::Trace
    }

    fn objective(&self, basis: &Basis, _moments: Option<Matrix>) -> Option<Objective> {
        let unit_vectors = Matrix::from_fn(basis.rank(), basis.width(), |i, term| f64::from(term == basis.kept[i]));
        Some(Objective::Trace(unit_vectors))
    }

    fn meaning(&self) -> &'static str {
        "trace of (G/N)⁻¹"
    }
}
