//! The dearest rows of a pass, with their exact prices.
//!
//! Rows have a total order, so the list does not depend on the order in which they are offered.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::geometry::metric::Metric;
use crate::geometry::rows::{Rows, fingerprint};

/// Which rows a pass is to bring back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Wanted {
    pub count: usize,
    /// No row that is cheaper than this.
    pub least: f64,
    /// At most so many rows with the same values.
    pub copies: usize,
    /// Prices within this ratio count as tied. Ties are broken as if at random.
    pub blur: f64,
    /// Rows that the caller has already, ascending.
    pub except: Vec<u64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Entry {
    /// The price, blurred upward.
    key: f64,
    print: u64,
    id: u64,
    price: f64,
}

impl Entry {
    fn order(&self, other: &Self) -> Ordering {
        other.key.total_cmp(&self.key).then(self.print.cmp(&other.print)).then(self.id.cmp(&other.id))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Shortlist {
    rows: Rows,
    entries: Vec<Entry>,
    /// The last row of the list, once that is full.
    last: Option<Entry>,
}

impl Shortlist {
    pub fn new(width: usize) -> Self {
        Self { rows: Rows::new(width), entries: Vec::new(), last: None }
    }

    /// The memory of a list of `count` rows while it is being filled.
    pub fn bytes(count: u64, width: usize) -> u64 {
        Rows::bytes(count + count / 2, width + 6)
    }

    /// No row that is not listed, wanted or excepted costs more than this.
    pub fn cutoff(&self, wanted: &Wanted) -> f64 {
        self.last.map_or(wanted.least, |last| last.key)
    }

    /// Considers a row. `broken` says that it breaks a relation.
    pub fn offer(&mut self, id: u64, row: &[f64], broken: bool, metric: &Metric, wanted: &Wanted, scratch: &mut [f64]) {
        if wanted.except.binary_search(&id).is_ok() {
            return;
        }
        let price = if broken { f64::INFINITY } else { metric.price(row, scratch) };
        if price >= wanted.least {
            let print = if broken { fingerprint(row.iter().copied()) } else { metric.basis.fingerprint(row) };
            let key = price * (1.0 + wanted.blur * (1.0 - print as f64 / u64::MAX as f64));
            self.push(Entry { key, print, id, price }, row, wanted);
        }
    }

    pub fn merge(&mut self, other: &Self, wanted: &Wanted) {
        other.entries.iter().zip(other.rows.iter()).for_each(|(&entry, row)| self.push(entry, row, wanted));
    }

    fn push(&mut self, entry: Entry, row: &[f64], wanted: &Wanted) {
        if self.last.is_none_or(|last| entry.order(&last).is_lt()) {
            self.rows.push(entry.id, row.iter().copied());
            self.entries.push(entry);
            if self.entries.len() > wanted.count + wanted.count / 2 + 16 {
                self.trim(wanted);
            }
        }
    }

    /// Drops all but the wanted rows.
    pub fn trim(&mut self, wanted: &Wanted) {
        let mut ranked: Vec<(Entry, usize)> = self.entries.iter().copied().zip(0..).collect();
        ranked.sort_unstable_by(|a, b| a.0.order(&b.0));
        let equal = ranked.chunk_by(|a, b| a.0.print == b.0.print && a.0.key == b.0.key);
        let mut kept: Vec<usize> =
            equal.flat_map(|rows| rows.iter().take(wanted.copies)).map(|row| row.1).take(wanted.count).collect();
        self.last = kept.last().filter(|_| kept.len() == wanted.count).map(|&last| self.entries[last]);
        kept.sort_unstable();
        self.rows.retain(&kept);
        self.entries = kept.into_iter().map(|at| self.entries[at]).collect();
    }

    /// The rows of a trimmed list from the dearest down, and their prices.
    pub fn finish(self) -> (Rows, Vec<f64>) {
        let mut order: Vec<usize> = (0..self.entries.len()).collect();
        order.sort_unstable_by(|&a, &b| self.entries[a].order(&self.entries[b]));
        let prices = order.iter().map(|&at| self.entries[at].price).collect();
        (self.rows.select(order), prices)
    }
}
