//! A criterion as a function φ of the information matrix M, to be maximised.
//!
//! Each φ is concave and grows by n·ln s when M is scaled by s. So one bound serves them all: see
//! [`equivalence`](super::equivalence). Second derivatives are in `master::hessian`, and the
//! gain of moving weight between two rows is in [`exchange`](super::exchange).

use super::linalg::{self, Matrix};
use super::rows::Rows;
use super::whitening::Whitening;

/// M counts as singular if its variance inflation factors Mⱼⱼ·(M⁻¹)ⱼⱼ add up to this.
const SINGULAR_INFLATION: f64 = 1e14;

#[derive(Clone, Debug)]
pub enum Objective {
    /// φ = ln det M.
    LogDet,
    /// φ = −n·ln trace(L·M⁻¹). The matrix has rows c with L = Σ c cᵀ, and L is called the loss.
    Trace(Matrix),
}

/// The objective at one information matrix M.
#[derive(Clone, Debug)]
pub struct Evaluation {
    /// The lower triangular C with CᵀC = M⁻¹.
    pub inverse_root: Matrix,
    /// For a trace, the [factor](Self::factor).
    trace_factor: Option<Matrix>,
    /// φ, and ln det M, in the coordinates of M.
    pub value: f64,
    pub log_det: f64,
}

impl Evaluation {
    /// The price of a row y is ‖factor·y‖².
    pub fn factor(&self) -> &Matrix {
        self.trace_factor.as_ref().unwrap_or(&self.inverse_root)
    }

    pub fn into_factor(self) -> Matrix {
        self.trace_factor.unwrap_or(self.inverse_root)
    }
}

impl Objective {
    pub fn family(&self) -> Family {
        match self {
            Self::LogDet => Family::LogDet,
            Self::Trace(_) => Family::Trace,
        }
    }

    pub fn loss(&self) -> Option<&Matrix> {
        match self {
            Self::LogDet => None,
            Self::Trace(loss) => Some(loss),
        }
    }

    /// This objective, which is in the user's terms, in the coordinates of `whitening`.
    pub fn whitened(&self, whitening: &Whitening) -> Self {
        let Self::Trace(loss) = self else { return Self::LogDet };
        let loss = whitening.apply_to_rows(&Rows::from_matrix(loss));
        Self::Trace(if loss.is_square() { loss } else { linalg::qr_upper(loss) })
    }

    /// This objective in the coordinates `map`·y.
    pub fn mapped(&self, map: &Matrix) -> Self {
        self.loss().map_or(Self::LogDet, |loss| Self::Trace(linalg::map_rows(loss, map)))
    }

    /// φ and the prices at `information`, unless that is singular.
    pub fn evaluate(&self, information: Matrix) -> Option<Evaluation> {
        let diagonal = information.diagonal();
        let root = linalg::cholesky(information)?;
        let inverse_root = linalg::lower_inverse(&root)?;
        // The pivots would not do as a test: rounding can leave all of them large in a singular matrix.
        let inflation: f64 = (0..diagonal.len()).map(|j| diagonal[j] * inverse_root.column(j).norm_squared()).sum();
        if inflation >= SINGULAR_INFLATION {
            return None;
        }
        let log_det = 2.0 * linalg::triangular_log_det(&root);
        Some(match self {
            Self::LogDet => Evaluation { trace_factor: None, inverse_root, value: log_det, log_det },
            Self::Trace(loss) => {
                // The price of y is n·yᵀM⁻¹LM⁻¹y / trace(L·M⁻¹).
                let n = inverse_root.nrows() as f64;
                let mapped_loss = linalg::map_rows(loss, &inverse_root);
                let root_of_trace = linalg::length(mapped_loss.iter());
                let factor = linalg::multiply(&(mapped_loss / root_of_trace), &inverse_root) * n.sqrt();
                Evaluation { trace_factor: Some(factor), inverse_root, value: -2.0 * n * root_of_trace.ln(), log_det }
            }
        })
    }
}

/// The form of an objective, which is all that it takes to convert its values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    LogDet,
    Trace,
}

impl Family {
    /// What to add to φ in the coordinates of `whitening` to get it in the user's units.
    pub fn offset(self, whitening: &Whitening) -> f64 {
        match self {
            Self::LogDet => whitening.log_det_offset(),
            // The loss is whitened with the rows, so the trace does not change.
            Self::Trace => 0.0,
        }
    }

    /// The criterion as the user knows it, from φ in the coordinates of `whitening`.
    pub fn criterion(self, phi: f64, whitening: &Whitening) -> f64 {
        match self {
            Self::LogDet => phi + whitening.log_det_offset(),
            Self::Trace => (-phi / whitening.rank() as f64).exp(),
        }
    }

    /// The inverse of [`Family::criterion`].
    pub fn phi(self, criterion: f64, whitening: &Whitening) -> f64 {
        match self {
            Self::LogDet => criterion - whitening.log_det_offset(),
            Self::Trace => -(whitening.rank() as f64) * criterion.ln(),
        }
    }

    /// The share of its rows with which a design at `reference` would be as good as one at `criterion`.
    pub fn efficiency(self, criterion: f64, reference: f64, rank: usize) -> f64 {
        match self {
            Self::LogDet => ((criterion - reference) / rank as f64).exp(),
            Self::Trace => reference / criterion,
        }
    }

    /// The better of two values of the criterion.
    pub fn better(self, a: f64, b: f64) -> f64 {
        match self {
            Self::LogDet => a.max(b),
            Self::Trace => a.min(b),
        }
    }

    /// The rise of φ from an exchange with this [`gain`](super::exchange::Exchange::gain).
    pub fn rise(self, gain: f64, rank: usize) -> f64 {
        match self {
            Self::LogDet => gain.ln_1p(),
            Self::Trace => -(rank as f64) * (-gain).ln_1p(),
        }
    }
}
