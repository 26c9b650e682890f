//! The mathematics of rows and ellipsoids, with no files and no threads.

pub mod basis;
pub mod frame;
pub mod linalg;
pub mod metric;
mod records;
pub mod rows;
pub mod space;
pub mod walker;
