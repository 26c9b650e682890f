//! The restricted master: the relaxation on the few rows that are held in memory.
//!
//! `active_set` solves for their weights, by handing
//! the undecided ones to the `pairwise` or the `interior`-point solver. With many terms, `gradient` goes first.

mod active_set;
mod gradient;
mod interior;
mod newton;
pub mod pairwise;
pub mod ridge;
mod solution;
mod twins;

pub use self::active_set::{Solver, first_order, newton_bytes, newton_order_limit};
pub use self::solution::{Listed, Solution};
