//! Prices for batches of rows: a fast upper bound for all, and the exact price of the highest.

pub mod contenders;
mod factors;
pub mod kernel;
mod lanes;
mod panels;
pub mod screen;
pub mod top_k;
