//! Which rows the quotas let take each slot, as one bit for each lane.

use crate::design::quota::Leeway;
use crate::design::search::lanes::LANES;

pub struct Rivalry {
    leeway: Leeway,
    rows: usize,
    /// For each slot, the rows of its own group.
    of_own_group: Vec<Vec<u32>>,
    /// The rows of the groups that have room.
    with_room: Vec<u32>,
}

impl Rivalry {
    /// `leeway` is that of the design in `slots`, on so many `rows`.
    pub fn new(leeway: Leeway, rows: usize, slots: &[usize]) -> Self {
        let mut rivalry = Self { leeway, rows, of_own_group: Vec::new(), with_room: Vec::new() };
        rivalry.of_own_group = slots.iter().map(|&row| rivalry.rows_in_group_of(row)).collect();
        rivalry.with_room = rivalry.rows_with_room();
        rivalry
    }

    fn bits(&self, is_set: impl Fn(usize) -> bool) -> Vec<u32> {
        let mut words = vec![0; self.rows.div_ceil(LANES)];
        for row in 0..self.rows {
            words[row / LANES] |= u32::from(is_set(self.leeway.group_of(row))) << (row % LANES);
        }
        words
    }

    fn rows_in_group_of(&self, row: usize) -> Vec<u32> {
        self.bits(|group| group == self.leeway.group_of(row))
    }

    fn rows_with_room(&self) -> Vec<u32> {
        self.bits(|group| self.leeway.room[group] > 0.0)
    }

    /// The rows that may take `slot` from its `holder`, a word for each `LANES` of them.
    #[inline(always)]
    pub fn rivals(&self, slot: usize, holder: usize) -> impl Iterator<Item = u32> {
        let any_group = if self.leeway.surplus[self.leeway.group_of(holder)] > 0.0 { u32::MAX } else { 0 };
        self.of_own_group[slot].iter().zip(&self.with_room).map(move |(own, with_room)| own | (with_room & any_group))
    }

    pub fn allows(&self, row: usize, holder: usize) -> bool {
        self.leeway.allows(row, holder)
    }

    /// Notes that `row` has taken `slot` from its `holder`.
    pub fn record_swap(&mut self, slot: usize, row: usize, holder: usize) {
        if self.leeway.group_of(row) != self.leeway.group_of(holder) {
            self.leeway.record_move(row, holder, 1.0);
            self.of_own_group[slot] = self.rows_in_group_of(row);
            self.with_room = self.rows_with_room();
        }
    }
}
