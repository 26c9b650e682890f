//! The other methods that the paper describes or measures. `auto` and `colgen` use none of this.

mod batching;
pub mod frank_wolfe;
pub mod full_exchange;
pub mod iboss;
pub mod ipm;
mod loading;

pub use self::batching::{Bib, Certify, PureColgen};
use super::search::design::Design;
use crate::design::basis::Basis;
use crate::model::stats::ScanStats;

/// What a method that proves no bound has found.
pub struct HeuristicDesign {
    pub basis: Basis,
    pub stats: ScanStats,
    pub design: Design,
}
