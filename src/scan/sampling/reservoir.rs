//! Priority sampling, after Duffield, Lund and Thorup: a fixed number of rows from a stream, each with a known chance.
//!
//! A row's *priority* is its size divided by a uniform number. The rows of the highest priority are kept. With t the
//! highest priority of a row that is not, weighting each by 1 / min(1, size/t) estimates any sum without bias.
//! The result does not depend on the order in which rows are offered.
//!
//! A group may have a *reserve*: so many of its rows are kept in any case. Its t is then at most that of the reserve.

use serde::{Deserialize, Serialize};

use crate::design::linalg;
use crate::design::quota::by_group;
use crate::design::rows::{Rows, scramble};
use crate::io::batch::Batch;
use crate::stored;

/// A number above 0 and at most 1 that is as good as random, and the same whenever `row` is met.
#[inline(always)]
pub fn uniform(seed: u64, row: u64) -> f64 {
    const STEPS: u64 = 1 << 53;
    ((scramble(seed ^ row) >> 11) + 1) as i64 as f64 / STEPS as f64
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Reservoir {
    /// A row needs a higher priority than this. It is 0 while every offered row is kept.
    pub threshold: f64,
    capacity: usize,
    /// For each group, if there are groups, and the sum of their capacities.
    reserves: Vec<Reserve>,
    reserved: usize,
    rows: Rows,
    entries: Vec<Entry>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Reserve {
    capacity: usize,
    threshold: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Entry {
    size: f64,
    priority: f64,
}

/// The rows that a reservoir has kept, in no order.
pub struct Kept {
    pub rows: Rows,
    pub sizes: Vec<f64>,
    pub chances: Vec<f64>,
}

impl Reservoir {
    /// Each row will have `width` values. A `threshold` above 0 spares work, but may leave the reservoir unfilled.
    pub fn new(capacity: usize, width: usize, threshold: f64) -> Self {
        Self { threshold, capacity, reserves: Vec::new(), reserved: 0, rows: Rows::new(width), entries: Vec::new() }
    }

    /// This reservoir with a reserve of so many rows for each group.
    #[must_use]
    pub fn with_reserves(self, capacities: &[usize]) -> Self {
        let reserves = capacities.iter().map(|&capacity| Reserve { capacity, threshold: 0.0 }).collect();
        Self { reserves, reserved: capacities.iter().sum(), ..self }
    }

    /// The priority that `row` must be above.
    fn threshold_of(&self, row: &[f64]) -> f64 {
        if self.reserves.is_empty() {
            self.threshold
        } else {
            self.threshold.min(self.reserves[group_of(row)].threshold)
        }
    }

    /// Writes the priority that each row of `batch` must be above to `out`.
    pub fn thresholds_for(&self, batch: &Batch, out: &mut [f64]) {
        out.fill(self.threshold);
        if !self.reserves.is_empty() {
            for (threshold, &group) in out.iter_mut().zip(batch.column(self.rows.width - 1)) {
                *threshold = threshold.min(self.reserves[group as usize].threshold);
            }
        }
    }

    /// A reservoir of this `capacity` is trimmed when it has so many rows.
    fn room(capacity: usize) -> usize {
        capacity + capacity / 4 + 1
    }

    pub fn bytes(capacity: usize, width: usize) -> u64 {
        // An entry takes two words, and trimming two more.
        Rows::bytes(Self::room(capacity) as u64, width + 4)
    }

    /// Takes the memory for all rows at once, since a vector that doubled would break the memory plan. Pages that
    /// are never filled cost nothing.
    pub fn reserve(&mut self) {
        let more = Self::room(self.capacity + self.reserved).saturating_sub(self.entries.len());
        self.rows.reserve(more);
        self.entries.reserve_exact(more);
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn offer(&mut self, id: u64, size: f64, priority: f64, values: &[f64]) {
        if priority > self.threshold_of(values) {
            self.rows.push(id, values.iter().copied());
            self.entries.push(Entry { size, priority });
            if self.entries.len() >= Self::room(self.capacity + self.reserved) {
                self.trim();
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.threshold = self.threshold.max(other.threshold);
        for (own, others) in self.reserves.iter_mut().zip(&other.reserves) {
            own.threshold = own.threshold.max(others.threshold);
        }
        for ((id, values), entry) in other.rows.numbered().zip(&other.entries) {
            self.offer(id, entry.size, entry.priority, values);
        }
    }

    /// Drops the rows that can no longer be among the kept.
    pub fn trim(&mut self) {
        let priorities = self.entries.iter().map(|entry| entry.priority);
        self.threshold = self.threshold.max(first_out(priorities.clone().collect(), self.capacity));
        if !self.reserves.is_empty() {
            let of_groups = by_group(self.reserves.len(), self.rows.iter().map(group_of).zip(priorities));
            for (reserve, priorities) in self.reserves.iter_mut().zip(of_groups) {
                reserve.threshold = reserve.threshold.max(first_out(priorities, reserve.capacity));
            }
        }
        let is_kept = |&i: &usize| self.entries[i].priority > self.threshold_of(self.rows.row(i));
        let kept: Vec<usize> = (0..self.entries.len()).filter(is_kept).collect();
        if kept.len() < self.entries.len() {
            self.rows.retain(&kept);
            for (to, &from) in kept.iter().enumerate() {
                self.entries[to] = self.entries[from];
            }
            self.entries.truncate(kept.len());
        }
    }

    /// The record of the rows that are `wanted`.
    pub fn to_record(&self, wanted: impl Fn(u64) -> bool) -> stored::Reservoir {
        let kept: Vec<usize> = (0..self.rows.len()).filter(|&at| wanted(self.rows.ids[at])).collect();
        stored::Reservoir {
            threshold: self.threshold,
            group_thresholds: self.reserves.iter().map(|reserve| reserve.threshold).collect(),
            entries: kept.iter().map(|&at| (self.entries[at].size, self.entries[at].priority)).collect(),
            rows: self.rows.select(kept).into(),
        }
    }

    /// Takes the content of `record`, which was made of a reservoir with the same capacities.
    pub fn restore(&mut self, record: stored::Reservoir) {
        self.threshold = record.threshold;
        for (reserve, threshold) in self.reserves.iter_mut().zip(record.group_thresholds) {
            reserve.threshold = threshold;
        }
        self.rows = record.rows.into();
        self.entries = record.entries.into_iter().map(|(size, priority)| Entry { size, priority }).collect();
    }

    /// The kept rows, ascending.
    pub fn finish(mut self) -> Kept {
        self.trim();
        let order = self.rows.order();
        let sizes: Vec<f64> = linalg::select(&self.entries, &order).iter().map(|entry| entry.size).collect();
        let chance = |&at: &usize| (self.entries[at].size / self.threshold_of(self.rows.row(at))).min(1.0);
        let chances = order.iter().map(chance).collect();
        self.rows.reorder(&order);
        Kept { rows: self.rows, sizes, chances }
    }
}

/// The highest of `priorities` that is not among the first so many, or 0.
fn first_out(priorities: Vec<f64>, capacity: usize) -> f64 {
    linalg::nth_highest(priorities, capacity + 1).unwrap_or(0.0)
}

/// The group is the last of a row's sides.
fn group_of(row: &[f64]) -> usize {
    row[row.len() - 1] as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(rows: impl Iterator<Item = u64>, seed: u64) -> Reservoir {
        let mut reservoir = Reservoir::new(8, 1, 0.0);
        for row in rows {
            let size = ((row + 1) * (row + 1)) as f64;
            reservoir.offer(row, size, size / uniform(scramble(seed), row), &[row as f64]);
        }
        reservoir
    }

    #[test]
    fn neither_the_order_of_rows_nor_their_sharing_matters() {
        for seed in 0..20 {
            let whole = filled(0..60, seed).finish();
            let mut merged = filled((0..25).rev(), seed);
            merged.merge(&filled(25..60, seed));
            let merged = merged.finish();
            assert_eq!(whole.rows.len(), 8);
            assert_eq!(merged.rows.first_difference(&whole.rows), None);
            assert_eq!(merged.chances, whole.chances);
            assert!(whole.rows.numbered().all(|(id, values)| values == [id as f64]));
        }
    }

    #[test]
    fn each_rows_weight_is_one_on_average() {
        const DRAWS: u64 = 40_000;
        let mut totals = [0.0; 20];
        for seed in 0..DRAWS {
            let kept = filled(0..20, seed).finish();
            for (&row, chance) in kept.rows.ids.iter().zip(kept.chances) {
                totals[row as usize] += 1.0 / chance / DRAWS as f64;
            }
        }
        assert!(totals[3..].iter().all(|total| (total - 1.0).abs() < 0.07), "{totals:?}");
    }

    #[test]
    fn a_reserve_keeps_rows_of_a_group_of_small_rows_with_weights_that_stand_for_it() {
        const DRAWS: u64 = 4000;
        let mut total = 0.0;
        for seed in 0..DRAWS {
            let mut reservoir = Reservoir::new(8, 1, 0.0).with_reserves(&[0, 4]);
            for row in 0..100 {
                let (group, size) = if row % 5 == 0 { (1.0, 1e-6) } else { (0.0, 1.0) };
                reservoir.offer(row, size, size / uniform(scramble(seed), row), &[group]);
            }
            let kept = reservoir.finish();
            let small: Vec<usize> = (0..kept.rows.len()).filter(|&at| kept.rows.row(at) == [1.0]).collect();
            assert_eq!((small.len(), kept.rows.len()), (4, 12));
            total += small.iter().map(|&at| 1.0 / kept.chances[at]).sum::<f64>();
        }
        assert!((total / DRAWS as f64 - 20.0).abs() < 0.7);
    }
}
