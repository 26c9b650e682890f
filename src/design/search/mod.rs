//! From weights to whole picks, among rows in memory.
//!
//! A design is held in *slots*, one for each pick that may move, and every move is a swap in one slot. Under a budget
//! one row is *idle*: it is all zeros and costs nothing. A swap for it drops a pick, and a swap of it adds one.
//!
//! | to | use |
//! | --- | --- |
//! | start | the feasible set's rounding, `saving` to come within a budget, and `starts` for many terms |
//! | propose rows | `field`, by the `gains` of their swaps |
//! | walk | `walk`, in a `window` of proposed rows; `descent` is a walk without noise |
//! | certify | `polish`, in double precision |

mod admission;
pub mod descent;
pub mod exchange;
pub mod field;
mod gains;
mod greedy;
mod lanes;
pub mod neighbourhood;
pub mod polish;
pub mod saving;
pub mod starts;
pub mod swap_table;
pub mod tableau;
pub mod walk;
mod window;
