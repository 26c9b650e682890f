//! Takes spare copies out of the batches of the input, before they are priced or kept.
//!
//! A design can use only so many copies of a row. Further ones are *spare*: no bound needs to cover them, as long as
//! it covers that many others. Tables of factors are mostly spares.

use rustc_hash::FxHashMap;

use crate::design::rows::extend_hash;
use crate::design::tuning::one_read::{FEW_ROWS_VALUES, MOST_COUNTED_ROWS};
use crate::io::batch::Batch;

/// What is known of the copies of one row.
#[derive(Clone, Copy)]
struct Copies {
    count: u64,
    lowest_number: u64,
}

/// The rows of some blocks, by their hash.
#[derive(Clone, Default)]
pub struct Census(FxHashMap<u64, Copies>);

impl Census {
    /// Takes in the rows of other blocks, as far as there is room.
    pub fn merge(&mut self, other: &Self) {
        let has_room = self.0.len() < MOST_COUNTED_ROWS;
        for (&hash, &more) in &other.0 {
            if let Some(copies) = self.0.get_mut(&hash) {
                copies.count += more.count;
                copies.lowest_number = copies.lowest_number.min(more.lowest_number);
            } else if has_room {
                self.0.insert(hash, more);
            }
        }
    }

    /// The memory of a full census of so many `rows`.
    pub fn bytes(rows: u64) -> u64 {
        2 * rows.min(MOST_COUNTED_ROWS as u64) * size_of::<(u64, Copies)>() as u64
    }
}

/// Counts the rows of one block, for as long as enough of them are copies.
pub struct SpareFilter<'a> {
    /// Whether the filter has taken a row out.
    pub has_dropped: bool,
    useful_copies: u64,
    width: usize,
    /// The blocks that were read in earlier passes.
    earlier: &'a Census,
    own: Census,
    /// How many rows it has met that the earlier blocks lack, how many of those just once, and how many twice.
    new_rows: usize,
    met_once: usize,
    met_twice: usize,
    has_given_up: bool,
}

impl<'a> SpareFilter<'a> {
    pub fn new(useful_copies: u64, width: usize, earlier: &'a Census) -> Self {
        Self {
            has_dropped: false,
            useful_copies,
            width,
            earlier,
            own: Census::default(),
            new_rows: 0,
            met_once: 0,
            met_twice: 0,
            has_given_up: false,
        }
    }

    pub fn remove_spares(&mut self, batch: &mut Batch) {
        if self.has_given_up {
            return;
        }
        let mut hashes = vec![0; batch.len()];
        let slots = batch.deciding_slots(self.width);
        for &slot in &slots {
            for (hash, &value) in hashes.iter_mut().zip(batch.column(slot)) {
                *hash = extend_hash(*hash, value);
            }
        }
        let useful: Vec<usize> = (0..batch.len()).filter(|&at| self.meet(hashes[at], batch.ids[at])).collect();
        self.has_given_up = self.estimated_new_rows() > MOST_COUNTED_ROWS;
        if useful.len() < batch.len() && !self.has_given_up {
            batch.retain(&useful, slots.into_iter());
            self.has_dropped = true;
        }
    }

    /// Counts a row, and returns whether it is of use. The copy with the lowest number always is.
    fn meet(&mut self, hash: u64, id: u64) -> bool {
        let own = self.own.0.entry(hash).or_insert(Copies { count: 0, lowest_number: id });
        own.count += 1;
        if let Some(earlier) = self.earlier.0.get(&hash) {
            return earlier.count + own.count <= self.useful_copies || (own.count == 1 && id < earlier.lowest_number);
        }
        match own.count {
            1 => (self.new_rows, self.met_once) = (self.new_rows + 1, self.met_once + 1),
            2 => (self.met_once, self.met_twice) = (self.met_once - 1, self.met_twice + 1),
            3 => self.met_twice -= 1,
            _ => {}
        }
        own.count <= self.useful_copies
    }

    /// Chao's estimate of the different rows that the earlier blocks lack, met or not.
    fn estimated_new_rows(&self) -> usize {
        self.new_rows + self.met_once * self.met_once.saturating_sub(1) / (2 * (self.met_twice + 1))
    }

    /// Whether the input seems to have so few useful rows that all can be kept, whatever their price.
    pub fn useful_rows_are_few(&self) -> bool {
        let different = (self.earlier.0.len() + self.estimated_new_rows()) as u64;
        let values = different.saturating_mul(self.useful_copies).saturating_mul(self.width as u64);
        !self.has_given_up && self.has_dropped && values <= FEW_ROWS_VALUES
    }

    /// The rows of the block, unless too few were copies.
    pub fn into_census(self) -> Census {
        if self.has_given_up { Census::default() } else { self.own }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::batch::BATCH_ROWS;

    /// The numbers that are left of a batch whose rows are numbered from `first`, and repeat after `period`.
    fn useful(filter: &mut SpareFilter<'_>, first: u64, period: u64) -> Vec<u64> {
        let mut batch = Batch::new(1, BATCH_ROWS);
        batch.begin(first, BATCH_ROWS);
        for (value, id) in batch.column_mut(0).iter_mut().zip(first..) {
            *value = (id % period) as f64;
        }
        filter.remove_spares(&mut batch);
        assert!(batch.ids.iter().zip(batch.column(0)).all(|(id, &value)| (id % period) as f64 == value));
        batch.ids
    }

    #[test]
    fn the_useful_copies_and_the_very_first_are_left() {
        let mut census = Census::default();
        let mut filter = SpareFilter::new(2, 1, &census);
        assert_eq!(useful(&mut filter, 3000, 3), [3000, 3001, 3002, 3003, 3004, 3005]);
        assert!(filter.useful_rows_are_few());
        let of_block = filter.into_census();
        census.merge(&of_block);
        assert_eq!(useful(&mut SpareFilter::new(2, 1, &census), 6000, 3), [0; 0]);
        assert_eq!(useful(&mut SpareFilter::new(2, 1, &census), 0, 3), [0, 1, 2]);
    }

    #[test]
    fn a_block_with_few_copies_is_left_whole() {
        let census = Census::default();
        let mut filter = SpareFilter::new(1, 1, &census);
        assert_eq!(useful(&mut filter, 0, 1022).len(), BATCH_ROWS);
        assert!(!filter.has_dropped && !filter.useful_rows_are_few());
    }
}
