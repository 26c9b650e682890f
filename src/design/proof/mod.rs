//! Branch and bound on rows in memory.

pub mod node;
pub mod tree;
