//! Limits on what each group of rows holds, be that weight or whole picks.

use serde::{Deserialize, Serialize};

/// An amount below this share of a group's maximum is rounding.
const ROUNDING_SHARE: f64 = 1e-10;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quota {
    pub least: f64,
    pub most: f64,
}

impl Quota {
    pub fn exactly(amount: f64) -> Self {
        Self { least: amount, most: amount }
    }

    /// What is left of the quota once the group has `held` so much.
    pub fn less(self, held: f64) -> Self {
        Self { least: (self.least - held).max(0.0), most: self.most - held }
    }

    /// `amount`, or 0 if it is only rounding. The maximum must be finite.
    pub fn above_rounding(self, amount: f64) -> f64 {
        if amount > ROUNDING_SHARE * self.most { amount } else { 0.0 }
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

/// For each of so many `groups`, the `items` that are given with its number, in their order.
pub fn by_group<T: Clone>(groups: usize, items: impl IntoIterator<Item = (usize, T)>) -> Vec<Vec<T>> {
    let mut lists = vec![Vec::new(); groups];
    for (group, item) in items {
        lists[group].push(item);
    }
    lists
}

/// For each of so many `groups`, the sum of the `amounts` that are given with its number.
pub fn sums_by_group(groups: usize, amounts: impl IntoIterator<Item = (usize, f64)>) -> Vec<f64> {
    let mut sums = vec![0.0; groups];
    for (group, amount) in amounts {
        sums[group] += amount;
    }
    sums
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
}
