//! The restricted master: the relaxation on the few rows that are held in memory.
//!
//! `active_set` solves for their weights. It hands the undecided rows to the `pairwise` or the `interior`-point solver,
//! and with many terms takes `gradient` steps first.

mod active_set;
mod gradient;
mod hessian;
mod interior;
mod newton;
pub mod pairwise;
pub mod ridge;
mod solution;
mod twins;

pub use self::active_set::{Solver, first_order, newton_bytes, newton_order_limit};
pub use self::solution::Solution;
