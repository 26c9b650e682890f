//! Limits on what each group of rows holds, be that weight or whole picks.

use serde::{Deserialize, Serialize};

/// An amount below this share of a group's maximum is rounding.
const DUST: f64 = 1e-10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quota {
    pub least: f64,
    pub most: f64,
}

impl Quota {
    pub fn exactly(amount: f64) -> Self {
        Self { least: amount, most: amount }
    }

    /// What is left of it once the group has `held` so much.
    pub fn less(self, held: f64) -> Self {
        Self { least: (self.least - held).max(0.0), most: self.most - held }
    }

    /// `amount`, or 0 if it is only rounding. The maximum must be finite.
    pub fn beyond_dust(self, amount: f64) -> f64 {
        if amount > DUST * self.most { amount } else { 0.0 }
    }
}

/// The quotas of some rows' groups.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct GroupQuotas {
    /// The group of each row.
    pub of_rows: Vec<usize>,
    pub quotas: Vec<Quota>,
}

impl GroupQuotas {
    /// For each group, the sum of its rows' `amounts`.
    pub fn sums(&self, amounts: impl IntoIterator<Item = f64>) -> Vec<f64> {
        sums_by_group(self.quotas.len(), &self.of_rows, amounts)
    }
}

/// For each of so many `groups`, the sum of the `amounts` of the rows that `of_rows` puts in it.
pub fn sums_by_group(groups: usize, of_rows: &[usize], amounts: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut sums = vec![0.0; groups];
    for (&group, amount) in of_rows.iter().zip(amounts) {
        sums[group] += amount;
    }
    sums
}

/// What each group may still gain and lose while the total stays. The default has no groups, and allows any move.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Leeway {
    of_rows: Vec<usize>,
    /// How far each group is below its maximum, and above its minimum.
    pub room: Vec<f64>,
    pub surplus: Vec<f64>,
}

impl Leeway {
    /// That of rows which hold these `amounts`.
    pub fn new(groups: &GroupQuotas, amounts: &[f64]) -> Self {
        let held = groups.sums(amounts.iter().copied());
        let by_group = || groups.quotas.iter().zip(&held);
        Self {
            of_rows: groups.of_rows.clone(),
            room: by_group().map(|(quota, held)| quota.beyond_dust(quota.most - held)).collect(),
            surplus: by_group().map(|(quota, held)| quota.beyond_dust(held - quota.least)).collect(),
        }
    }

    pub fn has_groups(&self) -> bool {
        !self.room.is_empty()
    }

    /// It is 0 for every row if there are no groups.
    #[inline]
    pub fn group_of(&self, row: usize) -> usize {
        self.of_rows.get(row).copied().unwrap_or(0)
    }

    /// Whether `group` may both gain and lose.
    pub fn is_between_limits(&self, group: usize) -> bool {
        self.room[group] > 0.0 && self.surplus[group] > 0.0
    }

    /// The leeway of the `chosen` rows alone.
    pub fn on_rows(&self, chosen: &[usize]) -> Self {
        let of_rows =
            if self.has_groups() { chosen.iter().map(|&row| self.of_rows[row]).collect() } else { Vec::new() };
        Self { of_rows, room: self.room.clone(), surplus: self.surplus.clone() }
    }

    /// The most that the quotas let move to the row `gaining` from the row `losing`.
    #[inline]
    pub fn most_moved(&self, gaining: usize, losing: usize) -> f64 {
        let (to, from) = (self.group_of(gaining), self.group_of(losing));
        if to == from { f64::INFINITY } else { self.room[to].min(self.surplus[from]) }
    }

    #[inline]
    pub fn allows(&self, gaining: usize, losing: usize) -> bool {
        self.most_moved(gaining, losing) > 0.0
    }

    pub fn record_move(&mut self, gaining: usize, losing: usize, amount: f64) {
        let (to, from) = (self.group_of(gaining), self.group_of(losing));
        if to != from {
            self.room[to] -= amount;
            self.surplus[to] += amount;
            self.room[from] += amount;
            self.surplus[from] -= amount;
        }
    }

    /// For each group, the lowest price among the `donors`, which are rows with their prices, that may give to it. It
    /// is infinite if none may.
    pub fn cheapest_donors(&self, donors: impl Iterator<Item = (usize, f64)>) -> Vec<f64> {
        let mut cheapest = vec![f64::INFINITY; self.room.len()];
        let mut cheapest_in_surplus = f64::INFINITY;
        for (row, price) in donors {
            let group = self.of_rows[row];
            cheapest[group] = cheapest[group].min(price);
            if self.surplus[group] > 0.0 {
                cheapest_in_surplus = cheapest_in_surplus.min(price);
            }
        }
        for (cheapest, _) in cheapest.iter_mut().zip(&self.room).filter(|(_, room)| **room > 0.0) {
            *cheapest = cheapest.min(cheapest_in_surplus);
        }
        cheapest
    }
}

/// Hands out a total among groups, so that what is left can always meet every minimum.
#[derive(Clone, Debug)]
pub struct Allotment {
    /// What is left of each group's quota.
    pub quotas: Vec<Quota>,
    /// What is left beyond all minimums.
    unclaimed: f64,
}

impl Allotment {
    pub fn new(quotas: &[Quota], total: f64) -> Self {
        let claimed: f64 = quotas.iter().map(|quota| quota.least).sum();
        Self { quotas: quotas.to_vec(), unclaimed: (total - claimed).max(0.0) }
    }

    /// The most that `group` can still get.
    pub fn room(&self, group: usize) -> f64 {
        let Quota { least, most } = self.quotas[group];
        most.min(least + self.unclaimed)
    }

    pub fn give(&mut self, group: usize, amount: f64) {
        let beyond_minimum = (amount - self.quotas[group].least).max(0.0);
        self.unclaimed = (self.unclaimed - beyond_minimum).max(0.0);
        self.quotas[group] = self.quotas[group].less(amount);
    }

    /// What is left of the quotas, with no maximum above what its group can get.
    pub fn tightened(&self) -> Vec<Quota> {
        (0..self.quotas.len()).map(|group| Quota { most: self.room(group), ..self.quotas[group] }).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUOTAS: [Quota; 3] =
        [Quota { least: 2.0, most: 2.0 }, Quota { least: 1.0, most: 9.0 }, Quota { least: 0.0, most: 9.0 }];

    #[test]
    fn an_allotment_saves_enough_for_every_minimum() {
        let mut allotment = Allotment::new(&QUOTAS, 5.0);
        assert_eq!([0, 1, 2].map(|group| allotment.room(group)), [2.0, 3.0, 2.0]);
        allotment.give(2, 2.0);
        assert_eq!([0, 1, 2].map(|group| allotment.room(group)), [2.0, 1.0, 0.0]);
    }

    #[test]
    fn a_pick_changes_its_group_only_from_a_surplus_to_where_there_is_room() {
        let groups = GroupQuotas { of_rows: vec![0, 0, 1, 2], quotas: QUOTAS.to_vec() };
        let mut leeway = Leeway::new(&groups, &[2.0, 0.0, 1.0, 1.0]);
        let moves = [(1, 0), (2, 0), (1, 3), (2, 3), (3, 2)];
        assert_eq!(moves.map(|(to, from)| leeway.allows(to, from)), [true, false, false, true, false]);
        assert_eq!(leeway.cheapest_donors([(0, 1.0), (2, 5.0), (3, 3.0)].into_iter()), [1.0, 3.0, 3.0]);
        leeway.record_move(2, 3, 1.0);
        assert!(leeway.allows(3, 2) && !leeway.allows(2, 3));
    }
}
