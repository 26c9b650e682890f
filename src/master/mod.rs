//! The restricted master: the relaxation on the few rows that are held in memory.

mod band;
mod interior;
pub mod pairwise;
mod problem;
mod records;
mod working;

pub use band::{Solver, order_limit, solver_bytes};
pub use problem::Problem;
pub use working::{Master, Solution};
