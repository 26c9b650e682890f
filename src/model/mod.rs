//! From columns to terms: which columns are used, and how a block of them becomes rows x.
//!
//! `choose` makes a [`Formula`](formula::Formula) of the settings and the shards' columns, `levels`
//! finds the levels of its factors, and `plan` compiles it to the steps that turn a batch of columns
//! into a batch of terms. `filter` says which rows count. A [`Dataset`] is the input together with
//! such a plan and filter.

mod binding;
mod calculation;
mod checks;
mod choose;
mod codes;
mod coefficients;
pub mod columns;
pub mod components;
mod costs;
mod dataset;
mod digits;
mod far_rows;
pub mod filter;
mod first_values;
mod focus;
pub mod formula;
mod giants;
pub mod glm;
mod groups;
mod identifiers;
mod indicators;
pub mod layout;
pub mod levels;
mod numbers;
mod odd_levels;
mod other_table;
mod plan;
mod pruning;
mod records;
pub mod response;
pub mod row_list;
mod row_values;
mod saved_levels;
pub mod scan;
pub mod sides;
mod some_rows;
pub mod stats;
mod text_columns;
mod trim;
pub mod variable;
pub mod written;

pub use checks::DroppedTerm;
#[cfg(feature = "cli")]
pub use checks::FOLLOWS_FROM;
pub use choose::require_few_columns;
pub use costs::COST_ROUNDING;
pub use dataset::{Dataset, HeldRows};
pub use groups::Groups;
pub use other_table::{Digest, OtherTable};
pub use saved_levels::STEM as LEVELS_STEM;
