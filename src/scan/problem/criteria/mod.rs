//! The optimality criteria. Each is one file, and a line in [`Criterion::optimality`].

mod a;
mod d;
mod focus;
mod i;
mod target;

pub use self::focus::Focus;
pub use self::target::TargetOptimality;
use crate::design::basis::Basis;
use crate::design::linalg::Matrix;
use crate::design::objective::{Family, Objective};
use crate::runtime::settings::Criterion;

pub trait Optimality: Sync {
    fn family(&self) -> Family;

    /// Whether the objective is made of the second moments of all rows, which must then be gathered.
    fn needs_moments(&self) -> bool {
        false
    }

    /// The objective in the user's terms. `moments` is an R with RᵀR = the mean of x xᵀ, if they are needed.
    fn objective(&self, basis: &Basis, moments: Option<Matrix>) -> Option<Objective>;

    /// What the reported value is, in a few words.
    fn meaning(&self) -> &'static str;
}

impl Criterion {
    pub(crate) fn optimality(self) -> Box<dyn Optimality> {
        match self {
            Self::D => Box::new(d::DOptimality),
            Self::A => Box::new(a::AOptimality),
            Self::I => Box::new(i::IOptimality),
        }
    }

    /// What the reported value is, in a few words.
    pub(crate) fn meaning(self) -> &'static str {
        self.optimality().meaning()
    }
}
