//! All that goes over the whole table: passes that price rows, and the loops that ask for them.
//!
//! The mathematics is in `design`. Here it is fed with the rows that matter, and its bounds are made to cover the rest.

pub mod baselines;
pub mod candidates;
pub mod executor;
pub mod fitting;
pub mod master;
pub mod pricing;
pub mod problem;
pub mod relaxation;
pub mod sampling;
pub mod search;
