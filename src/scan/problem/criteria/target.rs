//! I-optimality for the rows of another table: the smallest mean variance of their predictions.

use super::Optimality;
use super::a::AOptimality;
use crate::design::basis::Basis;
use crate::design::linalg::Matrix;
use crate::design::objective::{Family, Objective};
use crate::design::rows::Rows;
use crate::model::Digest;

pub struct TargetOptimality {
    /// An R with RᵀR = the mean of x xᵀ over the target.
    root: Matrix,
    witnesses: Rows,
}

impl TargetOptimality {
    pub fn new(target: &Digest) -> Self {
        Self { root: target.root.to_matrix() / (target.rows as f64).sqrt(), witnesses: target.witnesses.clone() }
    }
}

impl Optimality for TargetOptimality {
    fn family(&self) -> Family {
        Family::Trace
    }

    fn objective(&self, basis: &Basis, _moments: Option<Matrix>) -> Option<Objective> {
        if self.witnesses.iter().any(|row| basis.is_broken_by(row)) {
            // The rows seen so far cannot predict the target. If the others cannot either, the job is refused.
            return AOptimality.objective(basis, None);
        }
        Some(Objective::Trace(self.root.clone()))
    }

    fn meaning(&self) -> &'static str {
        "mean prediction variance"
    }
}
