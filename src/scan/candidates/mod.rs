//! The candidate file, and the passes that price it and the input.
//!
//! Each block of the input has a chain of ever smaller *tiers*: the block itself, then subsets of it
//! in the candidate file. For each tier, the *ledger* keeps a bound on the prices of the rows that the
//! next tier lacks. A pass reads a block at the first tier whose bound is too high. So a row is never
//! dropped for good, and a cut-off that was too high costs a read and cannot make a proof wrong.
//! Between the block and its first subset there may be a *sketch* of further rows, which can spare that read.
//!
//! A [`Pricer`] runs a pass on all ranks. On each, a `Scanner` chooses the tiers to read and shares
//! them among threads, and a `CandidateStore` holds the ledger and the file.

mod block_scanner;
mod file;
mod keeper;
mod ledger;
mod pricer;
mod records;
mod request;
mod scanner;
mod selection;
mod sketch;
mod spares;
mod store;
#[cfg(test)]
mod tests;

pub use self::pricer::{MemoryNeeds, Pricer};
pub use self::request::{Keep, Reach, Request};
pub use self::sketch::Scale as SketchScale;
pub use self::store::{STEM as LEDGER_STEM, held_rows};
