//! From columns to terms: which columns are used, and how a block of them becomes rows x.

pub mod census;
mod choose;
mod dataset;
pub mod formula;
pub mod layout;
mod levels;
mod records;
mod remarks;
mod saved_levels;

pub use dataset::{Dataset, HeldRows};
pub use saved_levels::STEM as LEVELS_STEM;
