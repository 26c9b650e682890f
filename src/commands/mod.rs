//! The commands beside the main job.

pub mod compare;
pub mod ellipsoid;
pub mod evaluate;
pub mod generate;
pub mod score;
