//! Where the master works: the rows among which weight is likely to move, and the limits that then hold as equalities.

use super::{FeasibleSet, Slack};
use crate::design::linalg::{self, Matrix};
use crate::design::quota::Quota;
use crate::design::sides::Side;

/// Under a budget, the groups that are between their limits may together grow by this factor in one solve.
const MOST_GROWTH: f64 = 4.0;
/// The start of an interior-point solve may exceed a budget by this share.
const STARTING_EXCESS: f64 = 0.05;

/// The rows that Newton's method can move, and their weights with each limit that binds as an equality.
pub struct Face {
    pub rows: Vec<usize>,
    pub feasible: FeasibleSet,
}

impl FeasibleSet {
    /// A row is *in balance* if its weight is between its bounds, and no quota fixes it.
    pub fn which_are_in_balance(&self, weights: &[f64]) -> Vec<bool> {
        let is_fractional = |row: usize| weights[row] > 0.0 && weights[row] < self.cap_of(row);
        let slack = self.slack(weights);
        let fractional_rows = self.sums((0..weights.len()).map(|row| f64::from(is_fractional(row))));
        let is_free =
            |group: usize| !self.has_limits() || fractional_rows[group] > 1.0 || slack.is_between_limits(group);
        (0..weights.len()).map(|row| is_fractional(row) && is_free(self.side(row).group)).collect()
    }

    /// The *active set*, ascending: the rows in balance, up to `margin` that promise to gain most, and the lowest-priced
    /// that may give to those.
    ///
    /// The rows of a closed group have too little weight to be of use, so they join only if the solve `is_stuck`.
    pub fn active_rows(&self, prices: &[f64], weights: &[f64], margin: usize, is_stuck: bool) -> Vec<usize> {
        let rows = || 0..weights.len();
        let prices = self.prices_after_costs(prices);
        let slack = self.slack(weights);
        let in_balance = self.which_are_in_balance(weights);
        let mut active: Vec<usize> = rows().filter(|&row| in_balance[row]).collect();

        let with_weight = rows().filter(|&row| slack.has_limits() && weights[row] > 0.0);
        let donor_prices = slack.lowest_donors(with_weight.map(|row| (row, prices[row])));
        let excess = |row: usize| prices[row] - donor_prices.get(self.side(row).group).unwrap_or(&0.0);
        // A row that is its own lowest donor, as the only row of a group with weight is, has nothing to gain.
        let can_gain = |&row: &usize| {
            weights[row] < self.cap_of(row) && !in_balance[row] && (weights[row] == 0.0 || excess(row) > 0.0)
        };
        // Those of closed groups often promise most, and must not use up the margin.
        let (of_closed, of_open) = rows().filter(can_gain).partition(|&row| self.is_token(row));
        for gaining in [of_open, of_closed] {
            active.extend(lowest(gaining, margin, |row| -excess(row)));
        }

        let mut donors: Vec<usize> = rows().filter(|&row| weights[row] > 0.0 && !in_balance[row]).collect();
        if self.quotas.len() > 1 {
            donors.sort_unstable_by(|&a, &b| prices[a].total_cmp(&prices[b]).then(a.cmp(&b)));
            active.extend(donors_for(&active, donors, margin, &slack));
        } else {
            active.extend(lowest(donors, margin, |row| prices[row]));
        }
        active.retain(|&row| is_stuck || !self.is_token(row));
        linalg::sort_distinct(&mut active);
        active
    }

    /// The face on which `weights` lie. The groups that are at a limit keep their sums, and the others share one.
    pub fn face(&self, weights: &[f64], prices: &[f64]) -> Face {
        if !self.has_limits() {
            return Face { rows: (0..weights.len()).collect(), feasible: self.clone() };
        }
        let slack = self.slack(weights);
        let shared = self.quotas.len();
        let sum_of =
            |&side: &Side| if slack.is_between_limits(side.group) { Side { group: shared, ..side } } else { side };
        let mut face = Self {
            total: weights.iter().sum(),
            sides: self.sides.iter().map(sum_of).collect(),
            quotas: vec![Quota::exactly(0.0); shared + 1],
            budget: self.budget.filter(|_| self.dearest(prices).thresholds.per_cost > 0.0),
            ..self.clone()
        };
        let sums = face.sums(weights.iter().copied());
        face.quotas = sums.iter().copied().map(Quota::exactly).collect();
        let is_shared_free = face.has_budget() && slack.unused > 0.0;
        if is_shared_free {
            face.quotas[shared] = Quota { least: 0.0, most: MOST_GROWTH * sums[shared] };
            face.total += (MOST_GROWTH - 1.0) * sums[shared];
        }

        // The interior-point method needs weights strictly between their bounds.
        let capacities = face.sums((0..weights.len()).map(|row| self.cap_of(row)));
        let row_counts = face.sums(std::iter::repeat(1.0));
        let has_inside = |sum: usize| {
            let has_choice = row_counts[sum] > 1.0 || (is_shared_free && sum == shared);
            has_choice && !face.is_closed(sum) && sums[sum] < (1.0 - 1e-9) * capacities[sum]
        };
        let rows: Vec<usize> = (0..weights.len()).filter(|&row| has_inside(face.sides[row].group)).collect();
        Face { feasible: face.on_rows(&rows, weights), rows }
    }

    /// For a face of so many `rows`, the A and b of Aᵀ·weights = b. The columns of A are at most 1.
    pub fn equalities(&self, rows: usize) -> (Matrix, Vec<f64>) {
        if !self.has_limits() {
            return (Matrix::repeat(rows, 1, 1.0), vec![self.total]);
        }
        let fixed: Vec<usize> =
            (0..self.quotas.len()).filter(|&at| self.quotas[at].least == self.quotas[at].most).collect();
        let highest_cost = linalg::largest(self.sides.iter().map(|side| side.cost));
        let sums = fixed.iter().map(|&group| self.quotas[group].most);
        let goals: Vec<f64> = sums.chain(self.budget.map(|budget| budget / highest_cost)).collect();
        let entry = |row: usize, at: usize| match fixed.get(at) {
            Some(&group) => f64::from(self.sides[row].group == group),
            None => self.sides[row].cost / highest_cost,
        };
        (Matrix::from_fn(rows, goals.len(), entry), goals)
    }

    /// `weights` on a face, moved by up to `share` of the way to even ones, and so off their bounds.
    pub fn towards_centre(&self, weights: &[f64], mut share: f64) -> Vec<f64> {
        let even = match self.has_limits() {
            true => self.spread(&self.sums(weights.iter().copied())),
            false => self.even_weights(weights.len()),
        };
        if let Some(budget) = self.budget {
            share = share.min(STARTING_EXCESS * budget / (self.cost_of(&even) - budget).abs());
        }
        weights.iter().zip(even).map(|(weight, even)| weight * (1.0 - share) + share * even).collect()
    }

    /// Moves `weights` to `goal`, or as far as the limits allow that are not yet reached.
    pub fn move_towards(&self, weights: &mut [f64], goal: &[f64]) {
        let slack = self.slack(weights);
        let change: Vec<f64> = goal.iter().zip(&*weights).map(|(goal, weight)| goal - weight).collect();
        let sums = self.sums(change.iter().copied());
        let distance = |group: usize| if sums[group] > 0.0 { slack.room[group] } else { slack.surplus[group] };
        let free_groups = (0..sums.len()).filter(|&group| slack.is_between_limits(group));
        let mut length = free_groups.map(|group| distance(group) / sums[group].abs()).fold(1.0, f64::min);
        if let Some(budget) = self.budget {
            let growths =
                [(sums.iter().sum(), slack.unused, self.total), (self.cost_of(&change), slack.unspent, budget)];
            for (growth, left, _) in growths.into_iter().filter(|(growth, left, limit)| growth - left > 1e-9 * limit) {
                length = length.min(left.max(0.0) / growth);
            }
        }
        for ((weight, change), &goal) in weights.iter_mut().zip(change).zip(goal) {
            *weight = if length < 1.0 { *weight + length * change } else { goal };
        }
    }
}

/// The `count` of `rows` with the lowest `key`, in no order.
fn lowest(mut rows: Vec<usize>, count: usize, key: impl Fn(usize) -> f64) -> Vec<usize> {
    if rows.len() > count {
        rows.select_nth_unstable_by(count, |&a, &b| key(a).total_cmp(&key(b)).then(a.cmp(&b)));
        rows.truncate(count);
    }
    rows
}

/// The first of `donors` in each group, one for each of its `receivers`, and `margin` more from groups with a surplus.
fn donors_for(receivers: &[usize], mut donors: Vec<usize>, mut margin: usize, slack: &Slack) -> Vec<usize> {
    let mut wanted = vec![0; slack.room.len()];
    for &row in receivers {
        wanted[slack.side(row).group] += 1;
    }
    donors.retain(|&row| {
        let group = slack.side(row).group;
        let left = if wanted[group] == 0 && slack.surplus[group] > 0.0 { &mut margin } else { &mut wanted[group] };
        left.checked_sub(1).map(|fewer| *left = fewer).is_some()
    });
    donors
}
