//! From weights to N rows, among rows in memory: roundings, starts, exchanges and walks.

pub mod allotting;
pub mod descent;
pub mod exchange;
pub mod gains;
pub mod greedy;
pub mod held;
pub mod lanes;
pub mod neighbourhood;
pub mod polish;
pub mod rounding;
pub mod starts;
pub mod swap_table;
pub mod tableau;
pub mod walk;
