//! How far some weights or picks are from each limit, and so which moves are allowed.

use serde::{Deserialize, Serialize};

use crate::design::sides::Side;

/// The default has no limits, and allows any move.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Slack {
    pub(super) sides: Vec<Side>,
    /// How far each group is below its maximum, and above its minimum.
    pub room: Vec<f64>,
    pub surplus: Vec<f64>,
    /// What is left of the budget, which is infinite if there is none.
    pub unspent: f64,
    /// What is left of the total. Only a budget leaves any.
    pub unused: f64,
}

impl Slack {
    pub fn has_limits(&self) -> bool {
        !self.room.is_empty()
    }

    #[inline]
    pub fn side(&self, row: usize) -> Side {
        self.sides.get(row).copied().unwrap_or_default()
    }

    /// Whether `group` may both gain and lose.
    pub fn is_between_limits(&self, group: usize) -> bool {
        self.room[group] > 0.0 && self.surplus[group] > 0.0
    }

    /// This slack, with each row numbered by its position in `chosen`.
    pub fn on_rows(&self, chosen: &[usize]) -> Self {
        let sides = if self.has_limits() { chosen.iter().map(|&row| self.sides[row]).collect() } else { Vec::new() };
        Self { sides, room: self.room.clone(), surplus: self.surplus.clone(), ..*self }
    }

    /// The most that may move to the row `gaining` from the row `losing`.
    #[inline]
    pub fn most_moved(&self, gaining: usize, losing: usize) -> f64 {
        self.most_moved_between(self.side(gaining), self.side(losing))
    }

    #[inline]
    pub fn most_moved_between(&self, to: Side, from: Side) -> f64 {
        let by_quotas =
            if to.group == from.group { f64::INFINITY } else { self.room[to.group].min(self.surplus[from.group]) };
        if to.cost > from.cost { by_quotas.min(self.unspent / (to.cost - from.cost)) } else { by_quotas }
    }

    /// Whether the row `gaining` may take a whole pick from the row `losing`.
    #[inline]
    pub fn allows_swap(&self, gaining: usize, losing: usize) -> bool {
        self.most_moved(gaining, losing) >= 1.0
    }

    pub fn record_move(&mut self, gaining: usize, losing: usize, amount: f64) {
        let (to, from) = (self.side(gaining), self.side(losing));
        self.unspent -= amount * (to.cost - from.cost);
        if to.group != from.group {
            self.room[to.group] -= amount;
            self.surplus[to.group] += amount;
            self.room[from.group] += amount;
            self.surplus[from.group] -= amount;
        }
    }

    /// For each group, the lowest price among the `donors` that the quotas let give to it, or else infinity. The donors
    /// are rows with their prices. Any unused part of the total is one more, at the price 0.
    pub fn lowest_donors(&self, donors: impl Iterator<Item = (usize, f64)>) -> Vec<f64> {
        let mut lowest = vec![f64::INFINITY; self.room.len()];
        let mut lowest_in_surplus = if self.unused > 0.0 { 0.0 } else { f64::INFINITY };
        for (row, price) in donors {
            let group = self.sides[row].group;
            lowest[group] = lowest[group].min(price);
            if self.surplus[group] > 0.0 {
                lowest_in_surplus = lowest_in_surplus.min(price);
            }
        }
        for (lowest, _) in lowest.iter_mut().zip(&self.room).filter(|(_, room)| **room > 0.0) {
            *lowest = lowest.min(lowest_in_surplus);
        }
        lowest
    }
}
