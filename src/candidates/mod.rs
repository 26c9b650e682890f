//! The candidate file, and the passes that price it and the input.
//!
//! Each block of the input has a chain of ever smaller levels: the block itself, then subsets of it
//! in the candidate file. For each level the ledger keeps a bound on the rows that the next one
//! lacks. A pass reads a block at the first level whose bound is too high, so a row is never
//! dropped for good, and no threshold can make a proof wrong.

mod file;
mod ledger;
mod pass;
mod pricer;
mod records;
mod request;
mod sieve;
mod store;

pub use pricer::Pricer;
pub use request::{Keep, Reach, Request};
pub use store::{STEM as LEDGER_STEM, held_rows};
