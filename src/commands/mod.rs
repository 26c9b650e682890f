//! The commands beside the main job.

pub mod ellipsoid;
pub mod evaluate;
pub mod score;
