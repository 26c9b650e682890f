//! The smallest sum of the variances of some coefficients. With one, it is the c-optimality of the literature.

use super::Optimality;
use super::a::AOptimality;
use crate::design::basis::Basis;
use crate::design::linalg::Matrix;
use crate::design::objective::{Family, Objective};

/// The terms whose coefficients matter.
pub struct Focus(pub Vec<usize>);

impl Optimality for Focus {
    fn family(&self) -> Family {
        Family::Trace
    }

    fn objective(&self, basis: &Basis, _moments: Option<Matrix>) -> Option<Objective> {
        if !self.0.iter().all(|term| basis.kept.contains(term)) {
            // The rows seen so far do not determine the focus. If the others do not either, the job is refused.
            return AOptimality.objective(basis, None);
        }
        Some(Objective::Trace(Matrix::from_fn(self.0.len(), basis.width(), |i, term| f64::from(term == self.0[i]))))
    }

    fn meaning(&self) -> &'static str {
        AOptimality.meaning()
    }
}
