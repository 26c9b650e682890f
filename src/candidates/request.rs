//! What a pass is asked to do, and what it answers. Both travel between ranks.

use serde::{Deserialize, Serialize};

use crate::geometry::metric::Metric;
use crate::pricing::shortlist::{Shortlist, Wanted};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    pub metric: Metric,
    /// Blocks are read for the first time until this share of the rows has been seen.
    pub advance: f64,
    /// Which levels of the other blocks are read.
    pub reach: Reach,
    /// A level whose bound is at most this needs no reading.
    pub floor: f64,
    pub keep: Keep,
    pub wanted: Wanted,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reach {
    /// None.
    Nothing,
    /// The last level, whatever its bound: the rows that nothing has eliminated.
    Live,
    /// The first level in the candidate file whose bound is above the floor.
    Candidates,
    /// The first such level, be it the input. Only this leaves no row above the floor unpriced.
    Everything,
}

/// What becomes of a level that was read.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Keep {
    /// The rows from this price up make the next level.
    From(f64),
    /// It becomes the last level, with a new bound.
    Whole,
    /// Nothing: the ledger stays as it is.
    Unchanged,
}

impl Keep {
    pub fn threshold(self) -> Option<f64> {
        if let Self::From(threshold) = self { Some(threshold) } else { None }
    }
}

/// What a pass found, on one rank or on all.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub shortlist: Shortlist,
    /// A bound on the price of every row that was not read. Infinite while some were never seen.
    pub unread: f64,
    /// The rows of the input that have been seen, in this run or an earlier one.
    pub seen: u64,
    /// The input rows decoded in this run so far.
    pub decoded: u64,
    /// The rows in the candidate file, and those of the last levels.
    pub held: u64,
    pub live: u64,
    /// Whether the pass was stopped short.
    pub cut: bool,
}

impl Summary {
    pub fn merge(&mut self, other: &Self, wanted: &Wanted) {
        self.shortlist.merge(&other.shortlist, wanted);
        (self.unread, self.cut) = (self.unread.max(other.unread), self.cut || other.cut);
        (self.seen, self.decoded) = (self.seen + other.seen, self.decoded + other.decoded);
        (self.held, self.live) = (self.held + other.held, self.live + other.live);
    }
}
