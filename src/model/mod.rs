//! From columns to terms: which columns are used, and how a block of them becomes rows x.
//!
//! `choose` makes a [`Formula`](formula::Formula) of the settings and the shards' columns, `levels`
//! finds the levels of its factors, and `plan` compiles it to the steps that turn a batch of columns
//! into a batch of terms. A [`Dataset`] is the input together with such a plan.

mod binding;
mod checks;
mod choose;
mod codes;
mod dataset;
pub mod formula;
pub mod layout;
mod levels;
mod plan;
mod ranks;
mod records;
mod saved_levels;
pub mod scan;
pub mod stats;

pub use checks::DroppedTerm;
pub use dataset::{Dataset, HeldRows};
pub use saved_levels::STEM as LEVELS_STEM;
