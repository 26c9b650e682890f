//! Jobs: how one is described, how it runs, and the results that it leaves.

mod description;
pub mod fitting;
pub mod keywords;
pub mod output;
pub mod pipeline;
pub mod record;
mod runner;
pub mod tasks;
pub mod values;

pub use self::description::Job;
pub use self::runner::Runner;
