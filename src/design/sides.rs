//! What a row has beside its terms, and the constraints look at: its group and its cost.

use serde::{Deserialize, Serialize};

use super::rows::Rows;

/// Without groups a row is in group 0, and without costs it costs 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Side {
    pub group: usize,
    pub cost: f64,
}

/// Where rows and batches have their sides, which is after the terms.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SideColumns {
    pub cost: Option<usize>,
    pub group: Option<usize>,
    /// For each group, the least and the most that a row costs. It is empty if there are no costs.
    pub cost_ranges: Vec<[f64; 2]>,
}

impl SideColumns {
    pub fn after(terms: usize, has_cost: bool, has_group: bool) -> Self {
        let group = has_group.then_some(terms + usize::from(has_cost));
        Self { cost: has_cost.then_some(terms), group, cost_ranges: Vec::new() }
    }

    pub fn count(&self) -> usize {
        self.cost.iter().chain(&self.group).count()
    }

    /// The side of the row that has this `value` in each slot. A group may be a little off, as it is in a sketch.
    #[inline]
    pub fn read(&self, value: impl Fn(usize) -> f64) -> Side {
        Side { group: self.group.map_or(0, |slot| (value(slot) + 0.5) as usize), cost: self.cost.map_or(0.0, value) }
    }

    pub fn of(&self, row: &[f64]) -> Side {
        self.read(|slot| row[slot])
    }

    pub fn of_rows(&self, rows: &Rows) -> Vec<Side> {
        rows.iter().map(|row| self.of(row)).collect()
    }

    pub fn groups_of(&self, rows: &Rows) -> Vec<usize> {
        rows.iter().map(|row| self.of(row).group).collect()
    }

    pub fn cost_range(&self, group: usize) -> [f64; 2] {
        self.cost_ranges.get(group).copied().unwrap_or_default()
    }

    /// No row costs less.
    pub fn least_cost(&self) -> f64 {
        self.cost_ranges.iter().map(|range| range[0]).reduce(f64::min).unwrap_or(0.0)
    }

    /// A row of zeros that has this `side`.
    pub fn blank_row(&self, width: usize, side: Side) -> impl Iterator<Item = f64> {
        (0..width).map(move |slot| match Some(slot) {
            own if own == self.group => side.group as f64,
            own if own == self.cost => side.cost,
            _ => 0.0,
        })
    }
}
