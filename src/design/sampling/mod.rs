//! The chances of a weighted sample, and draws with those chances.

pub mod balanced;
pub mod chances;
pub mod pivotal;
pub mod precision;
pub mod spanning;
pub mod tree;
