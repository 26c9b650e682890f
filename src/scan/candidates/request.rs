//! What a pass is asked to do, and what it answers. Both travel between ranks.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::design::sensitivity::SensitivityFunction;
use crate::design::worth::WorthFunction;
use crate::scan::pricing::top_k::{TopK, TopKQuery};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    pub sensitivity: Arc<SensitivityFunction>,
    /// Blocks are read for the first time until this share of the rows has been seen.
    pub share_to_see: f64,
    /// Which tier is read of each block that was seen before.
    pub reach: Reach,
    /// A tier whose bound is at most this needs no reading.
    pub floor: f64,
    pub keep: Keep,
    pub query: TopKQuery,
    /// If it is given, a row's worth takes the place of its price in the list, the floor and the summary. The screen
    /// of `sensitivity` must then be at least the worth.
    pub worth: Option<WorthFunction>,
}

impl Request {
    /// A pass that only lists rows. It reads no new block and changes nothing.
    pub fn listing(sensitivity: Arc<SensitivityFunction>, reach: Reach, query: TopKQuery) -> Self {
        Self {
            sensitivity,
            share_to_see: 0.0,
            reach,
            floor: query.least_price,
            keep: Keep::Unchanged,
            query,
            worth: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reach {
    /// No tier.
    Nothing,
    /// The last tier, whatever its bound: the rows that nothing has eliminated.
    Live,
    /// The first tier in the candidate file whose bound is above the floor.
    Candidates,
    /// The first such tier, even if it is the input. Only this leaves no row above the floor unpriced.
    Everything,
}

/// What becomes of a tier that was read.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Keep {
    /// The rows from this price up make the next tier.
    From(f64),
    /// The rows from `exact` up make the next tier. Of the input, those from `sketched` to `exact` make a sketch.
    WithSketch { exact: f64, sketched: f64 },
    /// The rows from `cutoff` up make the next tier, but of the input no more than this `share` of any batch.
    AtMost { cutoff: f64, share: f64 },
    /// The tier becomes the last one, with a new bound.
    Whole,
    /// Nothing: the ledger stays as it is.
    Unchanged,
}

impl Keep {
    pub fn cutoff(self) -> Option<f64> {
        match self {
            Self::From(cutoff) | Self::WithSketch { exact: cutoff, .. } | Self::AtMost { cutoff, .. } => Some(cutoff),
            Self::Whole | Self::Unchanged => None,
        }
    }

    /// The largest share of a batch of the input that is kept.
    pub fn share(self) -> f64 {
        if let Self::AtMost { share, .. } = self { share } else { 1.0 }
    }

    pub fn sketch_cutoff(self) -> Option<f64> {
        if let Self::WithSketch { sketched, .. } = self { Some(sketched) } else { None }
    }
}

/// What a pass found, on one rank or on all.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PassSummary {
    pub top: TopK,
    /// A bound on the price of every row that was not read. It is infinite while some were never seen.
    pub unread_bound: f64,
    /// The rows of the input that have been seen, in this run or an earlier one.
    pub rows_seen: u64,
    /// The rows in the candidate file, and those of the last tiers.
    pub rows_held: u64,
    pub rows_live: u64,
    pub was_cut_short: bool,
}

impl PassSummary {
    pub fn merge(&mut self, other: &Self, query: &TopKQuery) {
        self.top.merge(&other.top, query);
        self.unread_bound = self.unread_bound.max(other.unread_bound);
        self.rows_seen += other.rows_seen;
        self.rows_held += other.rows_held;
        self.rows_live += other.rows_live;
        self.was_cut_short |= other.was_cut_short;
    }

    /// A bound on the price of every row that `query` could have listed and did not.
    pub fn unlisted_bound(&self, query: &TopKQuery) -> f64 {
        self.top.cutoff(query).max(self.top.passed_over).max(self.unread_bound)
    }
}
