//! The highest-priced rows of a pass, with their exact prices. Equal rows are listed once, with a count.
//!
//! Rows have a total order, so the list does not depend on the order in which they are offered.

use std::cmp::Ordering;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::design::copies::{CountedRows, PricedRows};
use crate::design::linalg;
use crate::design::rows::{Rows, hash_values};
use crate::design::sides::SideColumns;

/// The least [`TopKQuery::most_numbers`].
const USUAL_MOST_NUMBERS: usize = 1 << 15;
/// The list is trimmed once it has taken in so many times that budget in numbers of copies.
const NUMBERS_BETWEEN_TRIMS: usize = 4;

/// Which rows a pass is to bring back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TopKQuery {
    /// The most different rows.
    pub count: usize,
    pub least_price: f64,
    /// The most numbers of copies that are noted of any row.
    pub copies: usize,
    /// Of the k-th row in the list, no more are noted than this over k. That keeps their sum small.
    pub most_numbers: usize,
    /// Prices within this ratio count as tied. Ties are broken as if at random.
    pub tie_ratio: f64,
    /// Rows that the caller has already, ascending.
    pub except: Vec<u64>,
    /// The most rows of each group, so that none can crowd out the others. If it is empty there is no such limit.
    pub group_counts: Vec<usize>,
    pub columns: SideColumns,
}

impl TopKQuery {
    /// Asks for the first copy of up to `count` rows.
    pub fn new(count: usize, least_price: f64) -> Self {
        Self {
            count,
            least_price,
            copies: 1,
            most_numbers: USUAL_MOST_NUMBERS,
            tie_ratio: 0.0,
            except: Vec::new(),
            group_counts: Vec::new(),
            columns: SideColumns::default(),
        }
    }

    /// Asks for so many `copies` of the highest-priced rows, and for fewer further down.
    #[must_use]
    pub fn with_copies(self, copies: usize) -> Self {
        Self { copies, most_numbers: self.most_numbers.max(copies), ..self }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Entry {
    /// The price, raised by up to the tie ratio.
    key: f64,
    /// The hash of the row's values.
    hash: u64,
    price: f64,
    copies: u64,
}

impl Entry {
    /// A row that breaks a relation has an infinite `price`.
    pub fn new(row: &[f64], price: f64, query: &TopKQuery) -> Self {
        let hash = hash_values(row.iter().copied());
        let luck = 1.0 - hash as f64 / u64::MAX as f64;
        Self { key: price * (1.0 + query.tie_ratio * luck), hash, price, copies: 1 }
    }

    /// The better entry is the lesser.
    fn order(&self, other: &Self) -> Ordering {
        other.key.total_cmp(&self.key).then(self.hash.cmp(&other.hash))
    }
}

/// A list that grows to half as many rows again as are wanted, and is then trimmed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TopK {
    rows: Rows,
    entries: Vec<Entry>,
    /// By hash, where each row is in `rows` and `entries`, and the numbers of its other copies.
    positions: FxHashMap<u64, usize>,
    later_numbers: FxHashMap<u64, Vec<u64>>,
    numbers_since_trim: usize,
    /// The worst of the wanted rows, once there were enough at a trimming.
    worst: Option<Entry>,
    /// The highest price of a row that was dropped for its group's sake.
    pub passed_over: f64,
}

impl TopK {
    pub fn new(width: usize) -> Self {
        Self {
            rows: Rows::new(width),
            entries: Vec::new(),
            positions: FxHashMap::default(),
            later_numbers: FxHashMap::default(),
            numbers_since_trim: 0,
            worst: None,
            passed_over: 0.0,
        }
    }

    /// The memory of a list of `count` rows while it is being filled.
    pub fn bytes(count: u64, width: usize) -> u64 {
        /// The words of a row's entry, of its position, and of its place in the sorting.
        const ENTRY_WORDS: usize = 9;
        Rows::bytes(count + count / 2, width + ENTRY_WORDS)
    }

    /// No offered row has a higher price than this, unless it is listed, excepted or passed over.
    pub fn cutoff(&self, query: &TopKQuery) -> f64 {
        self.worst.map_or(query.least_price, |worst| worst.key)
    }

    /// Considers a row that the query does not except.
    pub fn offer(&mut self, entry: Entry, id: u64, row: &[f64], query: &TopKQuery) {
        if entry.price >= query.least_price {
            self.add(entry, id, &[], row, query);
        }
    }

    pub fn merge(&mut self, other: &Self, query: &TopKQuery) {
        self.passed_over = self.passed_over.max(other.passed_over);
        for (&entry, (id, row)) in other.entries.iter().zip(other.rows.numbered()) {
            self.add(entry, id, other.later_numbers.get(&entry.hash).map_or(&[], Vec::as_slice), row, query);
        }
    }

    fn add(&mut self, entry: Entry, id: u64, later: &[u64], row: &[f64], query: &TopKQuery) {
        if self.worst.is_some_and(|worst| entry.order(&worst).is_gt()) {
            return;
        }
        let position = *self.positions.entry(entry.hash).or_insert(self.entries.len());
        if position == self.entries.len() {
            self.rows.push(id, row.iter().copied());
            self.entries.push(entry);
        } else {
            self.entries[position].copies += entry.copies;
            self.note_numbers(entry.hash, &[id]);
        }
        if !later.is_empty() {
            self.note_numbers(entry.hash, later);
        }
        let has_many_numbers = self.numbers_since_trim / NUMBERS_BETWEEN_TRIMS > query.count.max(USUAL_MOST_NUMBERS);
        if has_many_numbers || self.entries.len() > query.count + query.count / 2 + 16 {
            self.trim(query);
        }
    }

    fn note_numbers(&mut self, hash: u64, numbers: &[u64]) {
        self.later_numbers.entry(hash).or_default().extend(numbers);
        self.numbers_since_trim += numbers.len();
    }

    /// Drops all but the wanted rows, and all but the lowest numbers of each.
    pub fn trim(&mut self, query: &TopKQuery) {
        let mut kept = self.ranking();
        if !query.group_counts.is_empty() {
            self.limit_groups(&mut kept, query);
        }
        kept.truncate(query.count);
        self.worst = if kept.len() == query.count { kept.last().map(|&at| self.entries[at]) } else { None };

        let mut all_numbers = std::mem::take(&mut self.later_numbers);
        for (place, &at) in (1..).zip(&kept) {
            let hash = self.entries[at].hash;
            let Some(mut numbers) = all_numbers.remove(&hash) else { continue };
            numbers.push(self.rows.ids[at]);
            numbers.sort();
            numbers.truncate(query.copies.min(query.most_numbers.div_ceil(place)));
            self.rows.ids[at] = numbers[0];
            self.later_numbers.insert(hash, numbers[1..].to_vec());
        }
        self.numbers_since_trim = 0;

        linalg::sort_indices(&mut kept);
        self.rows.retain(&kept);
        self.entries = linalg::select(&self.entries, &kept);
        self.positions.clear();
        self.positions.extend(self.entries.iter().map(|entry| entry.hash).zip(0..));
    }

    /// Takes out of `ranking` the rows past the count of their group.
    fn limit_groups(&mut self, ranking: &mut Vec<usize>, query: &TopKQuery) {
        let mut room = query.group_counts.clone();
        ranking.retain(|&at| {
            let room = &mut room[query.columns.of(self.rows.row(at)).group];
            if *room == 0 {
                self.passed_over = self.passed_over.max(self.entries[at].key);
                return false;
            }
            *room -= 1;
            true
        });
    }

    /// The rows of a trimmed list.
    pub fn finish(mut self) -> PricedRows {
        let ranking = self.ranking();
        let entries = linalg::select(&self.entries, &ranking);
        self.rows.reorder(&ranking);
        self.rows.shrink();
        let mut rows = CountedRows::from(self.rows);
        for (at, entry) in entries.iter().enumerate() {
            if let Some(numbers) = self.later_numbers.remove(&entry.hash) {
                rows.add_numbers(at, numbers, usize::MAX);
            }
        }
        PricedRows {
            rows,
            prices: entries.iter().map(|entry| entry.price).collect(),
            copies: entries.iter().map(|entry| entry.copies as f64).collect(),
        }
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
    use crate::design::testing::{random_matrix, sensitivity_of};

    fn top_of(rows: &Rows, order: impl Iterator<Item = usize>, query: &TopKQuery) -> TopK {
        let function = sensitivity_of(rows, false);
        let mut top = TopK::new(rows.width);
        let prices = function.prices(rows.iter());
        for i in order {
            top.offer(Entry::new(rows.row(i), prices[i], query), rows.ids[i], rows.row(i), query);
        }
        top.trim(query);
        top
    }

    #[test]
    fn the_list_is_the_highest_prices_in_whatever_order_rows_come() {
        let rows = Rows::from_matrix(&random_matrix(300, 3, 2));
        let prices = sensitivity_of(&rows, false).prices(rows.iter());
        let ranking: Vec<u64> = linalg::descending(&prices).into_iter().map(|i| i as u64).collect();
        let query = TopKQuery::new(20, 0.0);
        for top in [top_of(&rows, 0..300, &query), top_of(&rows, (0..300).rev(), &query)] {
            assert!(top.cutoff(&query) >= prices[ranking[20] as usize]);
            assert_eq!(top.finish().rows.ids, ranking[..20]);
        }
    }

    #[test]
    fn copies_are_all_counted_and_the_lowest_numbers_noted_in_whatever_order_they_come() {
        let rows = Rows::from_matrix(&random_matrix(50, 2, 0).select_rows(&Vec::from_iter(0..50).repeat(40)));
        let query = TopKQuery { copies: 7, most_numbers: 20, ..TopKQuery::new(5, 0.0) };
        let mut merged = top_of(&rows, 900..2000, &query);
        merged.merge(&top_of(&rows, 0..900, &query), &query);
        merged.trim(&query);
        for top in [top_of(&rows, 0..2000, &query), top_of(&rows, (0..2000).rev(), &query), merged] {
            let PricedRows { rows: listed, copies, .. } = top.finish();
            assert_eq!(copies, [40.0; 5]);
            assert_eq!(listed.counts(), [7.0, 7.0, 7.0, 5.0, 4.0]);
            let first = listed.ids[4];
            assert!(first < 50 && listed.numbers(4).eq([first, first + 50, first + 100, first + 150]));
        }
    }

    #[test]
    fn a_row_that_its_group_has_no_room_for_is_still_covered_by_a_bound() {
        let query = TopKQuery {
            group_counts: vec![2, 9],
            columns: SideColumns::after(1, false, true),
            ..TopKQuery::new(4, 0.0)
        };
        let mut top = TopK::new(2);
        for id in 0..40 {
            let row = [id as f64, f64::from(id < 20)];
            top.offer(Entry::new(&row, row[0], &query), id, &row, &query);
        }
        top.trim(&query);
        assert_eq!((top.cutoff(&query), top.passed_over), (18.0, 37.0));
        assert_eq!(top.finish().rows.ids, [39, 38, 19, 18]);
    }
}
