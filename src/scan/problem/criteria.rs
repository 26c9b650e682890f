//! The optimality criteria. All but D are trace(L·M⁻¹), and differ only in L.

use crate::design::basis::Basis;
use crate::design::linalg::Matrix;
use crate::design::objective::{Family, Objective};
use crate::design::rows::Rows;
use crate::model::Digest;
use crate::runtime::settings::Criterion;

pub enum Optimality {
    /// The smallest joint confidence region for the coefficients.
    D,
    /// The smallest sum of the coefficients' variances.
    A,
    /// The smallest mean variance of the predictions for all rows.
    I,
    /// A, for the coefficients of these terms alone. With one term, it is the c-optimality of the literature.
    Focus(Vec<usize>),
    /// I, for the rows of another table. `root` is an R with RᵀR = their mean of x xᵀ, and `witnesses` span them.
    Target { root: Matrix, witnesses: Rows },
}

impl Optimality {
    pub fn of(criterion: Criterion) -> Self {
        match criterion {
            Criterion::D => Self::D,
            Criterion::A => Self::A,
            Criterion::I => Self::I,
        }
    }

    pub fn for_target(target: &Digest) -> Self {
        Self::Target {
            root: target.root.to_matrix() / (target.rows as f64).sqrt(),
            witnesses: target.witnesses.clone(),
        }
    }

    pub fn family(&self) -> Family {
        if matches!(self, Self::D) { Family::LogDet } else { Family::Trace }
    }

    /// Whether the objective is made of the second moments of all rows, which must then be gathered.
    pub fn needs_moments(&self) -> bool {
        matches!(self, Self::I)
    }

    /// The objective in the user's terms. `moments` is an R with RᵀR = the mean of x xᵀ, if they are needed.
    pub fn objective(&self, basis: &Basis, moments: Option<Matrix>) -> Option<Objective> {
        let unit_vectors =
            |terms: &[usize]| Matrix::from_fn(terms.len(), basis.width(), |i, term| f64::from(term == terms[i]));
        Some(Objective::Trace(match self {
            Self::D => return Some(Objective::LogDet),
            Self::I => moments?,
            Self::Focus(terms) if terms.iter().all(|term| basis.kept.contains(term)) => unit_vectors(terms),
            Self::Target { root, witnesses } if !witnesses.iter().any(|row| basis.is_broken_by(row)) => root.clone(),
            // A stands in while the rows seen so far cannot determine the focus or predict the target. If all rows
            // cannot, the job is refused.
            Self::A | Self::Focus(_) | Self::Target { .. } => unit_vectors(&basis.kept),
        }))
    }
}

impl Criterion {
    /// What the reported value is, in a few words.
    pub(crate) fn meaning(self) -> &'static str {
        match self {
            Self::D => "ln det(G/N)",
            Self::A => "trace of (G/N)⁻¹",
            Self::I => "mean prediction variance",
        }
    }
}
