//! The restricted master: the relaxation on the few rows that are held in memory.
//!
//! A [`Master`] keeps those rows between rounds. `active_set` solves for their weights, by handing
//! the undecided ones to the `pairwise` or the `interior`-point solver. With many terms, `gradient` goes first.

mod active_set;
mod gradient;
mod grouped;
mod interior;
mod newton;
pub mod pairwise;
mod records;
mod ridge;
mod solution;
mod twins;
mod working;

pub use active_set::{Solver, newton_bytes, newton_order_limit};
pub use solution::{Listed, Solution};
pub use working::{Master, SolvePlan};
