//! The highest-priced rows of a pass, with their exact prices.
//!
//! Rows have a total order, so the list does not depend on the order in which they are offered.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::geometry::basis::Basis;
use crate::geometry::linalg;
use crate::geometry::rows::{Rows, hash_values};

/// Which rows a pass is to bring back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TopKQuery {
    pub count: usize,
    pub least_price: f64,
    /// At most so many rows with the same values.
    pub copies: usize,
    /// Prices within this ratio count as tied. Ties are broken as if at random.
    pub tie_ratio: f64,
    /// Rows that the caller has already, ascending.
    pub except: Vec<u64>,
}

/// Rows from the highest price down.
pub struct PricedRows {
    pub rows: Rows,
    pub prices: Vec<f64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Entry {
    /// The price, raised by up to the tie ratio.
    key: f64,
    /// The hash of the row's values.
    hash: u64,
    id: u64,
    price: f64,
}

impl Entry {
    /// The better entry is the lesser.
    fn order(&self, other: &Self) -> Ordering {
        other.key.total_cmp(&self.key).then(self.hash.cmp(&other.hash)).then(self.id.cmp(&other.id))
    }

    fn is_copy_of(&self, other: &Self) -> bool {
        self.hash == other.hash && self.key == other.key
    }
}

/// It grows to half as many rows again as are wanted, and is then trimmed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TopK {
    rows: Rows,
    entries: Vec<Entry>,
    /// The worst of the wanted rows, once there were enough at a trimming.
    worst: Option<Entry>,
}

impl TopK {
    pub fn new(width: usize) -> Self {
        Self { rows: Rows::new(width), entries: Vec::new(), worst: None }
    }

    /// The memory of a list of `count` rows while it is being filled.
    pub fn bytes(count: u64, width: usize) -> u64 {
        /// The words of a row's entry, and of its place in the sorting.
        const ENTRY_WORDS: usize = 6;
        Rows::bytes(count + count / 2, width + ENTRY_WORDS)
    }

    /// No offered row costs more than this, unless it is listed, excepted or a spare copy.
    pub fn cutoff(&self, query: &TopKQuery) -> f64 {
        self.worst.map_or(query.least_price, |worst| worst.key)
    }

    /// Considers a row that the query does not except. One that breaks a relation of `basis` has an infinite `price`.
    pub fn offer(&mut self, id: u64, row: &[f64], price: f64, basis: &Basis, query: &TopKQuery) {
        if price < query.least_price || self.worst.is_some_and(|worst| price * (1.0 + query.tie_ratio) < worst.key) {
            return;
        }
        let hash = if price.is_infinite() { hash_values(row.iter().copied()) } else { basis.hash(row) };
        let luck = 1.0 - hash as f64 / u64::MAX as f64;
        self.push(Entry { key: price * (1.0 + query.tie_ratio * luck), hash, id, price }, row, query);
    }

    pub fn merge(&mut self, other: &Self, query: &TopKQuery) {
        for (&entry, row) in other.entries.iter().zip(other.rows.iter()) {
            self.push(entry, row, query);
        }
    }

    fn push(&mut self, entry: Entry, row: &[f64], query: &TopKQuery) {
        if self.worst.is_some_and(|worst| entry.order(&worst).is_ge()) {
            return;
        }
        self.rows.push(entry.id, row.iter().copied());
        self.entries.push(entry);
        if self.entries.len() > query.count + query.count / 2 + 16 {
            self.trim(query);
        }
    }

    /// Drops all but the wanted rows.
    pub fn trim(&mut self, query: &TopKQuery) {
        let ranking = self.ranking();
        let groups = ranking.chunk_by(|&a, &b| self.entries[a].is_copy_of(&self.entries[b]));
        let without_spares = groups.flat_map(|copies| copies.iter().take(query.copies));
        let mut kept: Vec<usize> = without_spares.copied().take(query.count).collect();
        self.worst = if kept.len() == query.count { kept.last().map(|&at| self.entries[at]) } else { None };

        linalg::sort_indices(&mut kept);
        self.rows.retain(&kept);
        self.entries = linalg::select(&self.entries, &kept);
    }

    /// The rows of a trimmed list.
    pub fn finish(mut self) -> PricedRows {
        let ranking = self.ranking();
        let prices = ranking.iter().map(|&at| self.entries[at].price).collect();
        self.rows.reorder(&ranking);
        self.rows.shrink();
        PricedRows { rows: self.rows, prices }
    }

    /// The positions of the entries from the best down.
    fn ranking(&self) -> Vec<usize> {
        // Sorting the entries themselves is faster than looking each up through its position.
        let mut ranked: Vec<(Entry, usize)> = self.entries.iter().copied().zip(0..).collect();
        ranked.sort_unstable_by(|(a, _), (b, _)| a.order(b));
        ranked.into_iter().map(|(_, at)| at).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::testing::{random_matrix, sensitivity_of};

    fn top_of(rows: &Rows, order: impl Iterator<Item = usize>, query: &TopKQuery) -> TopK {
        let function = sensitivity_of(rows, false);
        let mut top = TopK::new(rows.width);
        let prices = function.prices(rows.iter());
        for i in order {
            top.offer(rows.ids[i], rows.row(i), prices[i], &function.basis, query);
        }
        top.trim(query);
        top
    }

    #[test]
    fn the_list_is_the_highest_prices_in_whatever_order_rows_come() {
        let rows = Rows::from_matrix(&random_matrix(300, 3, 2));
        let prices = sensitivity_of(&rows, false).prices(rows.iter());
        let ranking: Vec<u64> = linalg::descending(&prices).into_iter().map(|i| i as u64).collect();
        let query = TopKQuery { count: 20, least_price: 0.0, copies: 1, tie_ratio: 0.0, except: Vec::new() };
        for top in [top_of(&rows, 0..300, &query), top_of(&rows, (0..300).rev(), &query)] {
            assert!(top.cutoff(&query) >= prices[ranking[20] as usize]);
            assert_eq!(top.finish().rows.ids, ranking[..20]);
        }
    }

    #[test]
    fn spare_copies_do_not_crowd_out_other_rows() {
        let three = random_matrix(3, 2, 0);
        let rows = Rows::from_matrix(&three.select_rows(&[0, 1, 2].repeat(40)));
        let query = TopKQuery { count: 10, least_price: 0.0, copies: 2, tie_ratio: 0.0, except: Vec::new() };
        let mut ids = top_of(&rows, (0..120).rev(), &query).finish().rows.ids;
        ids.sort_unstable();
        assert_eq!(ids, [0, 1, 2, 3, 4, 5]);
    }
}
