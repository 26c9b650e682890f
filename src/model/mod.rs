//! From columns to terms: which columns are used, and how a block of them becomes rows x.

pub mod census;
mod choose;
mod dataset;
pub mod formula;
pub mod layout;
mod levels;
mod remarks;

pub use dataset::Dataset;
