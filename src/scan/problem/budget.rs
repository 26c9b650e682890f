//! What a budget changes in a problem: designs of any size compete, so they are compared by G and not by G/N.

use super::Problem;
use crate::design::rows::Rows;
use crate::design::sides::Side;
use crate::model::COST_ROUNDING;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::setting::{BUDGET, INCLUDE};
use crate::runtime::words::{counted, figure, shortest};

/// The number of the row of zeros that holds the picks which a design does not make.
pub const IDLE_ROW: u64 = u64::MAX;

impl Problem {
    /// What the forced rows leave of the `whole` budget.
    pub(super) fn left_of(&self, whole: f64) -> Result<f64> {
        let spent = self.cost_of(&self.forced);
        let left = whole * (1.0 + COST_ROUNDING) - spent;
        if left < 0.0 {
            let rows = counted(self.forced.len() as u64, "row");
            let asked = BUDGET.set_to(shortest(whole));
            return Err(self.error(format!("the {rows} of {INCLUDE} cost {}, more than {asked}", figure(spent))));
        }
        Ok(left)
    }

    pub fn cost_of(&self, rows: &Rows) -> f64 {
        rows.iter().map(|row| self.sides.of(row).cost).sum()
    }

    /// How a design that picks each of `rows` so many `times` breaks a quota or the budget, if it does.
    pub fn breach(&self, rows: &Rows, times: impl Iterator<Item = f64> + Clone) -> Option<String> {
        let whole = self.budget.map(|left| (left + self.cost_of(&self.forced)) * (1.0 + COST_ROUNDING));
        let cost: f64 = rows.iter().zip(times.clone()).map(|(row, times)| times * self.sides.of(row).cost).sum();
        let is_too_much = whole.is_some_and(|whole| cost > whole);
        let of_budget = is_too_much.then(|| format!("costs {}, more than {}", figure(cost), self.asked_budget()));
        self.quotas.as_ref().and_then(|quotas| quotas.breach(rows, &self.sides, times)).or(of_budget)
    }

    pub fn idle_row(&self) -> Rows {
        let group = self.quotas.as_ref().map_or(0, |quotas| quotas.groups.len());
        let mut rows = Rows::new(self.forced.width);
        rows.push(IDLE_ROW, self.sides.blank_row(rows.width, Side { group, cost: 0.0 }));
        rows
    }

    /// What the results divide G by, for a design of this `size`.
    pub fn divisor(&self, size: usize) -> f64 {
        if self.budget.is_some() { 1.0 } else { size as f64 }
    }

    /// What the results add to the relaxation's φ or ln det, which are those of G over the most picks.
    pub fn reported_rise(&self, rank: usize) -> f64 {
        let size = self.size(rank).max(1);
        rank as f64 * (size as f64 / self.divisor(size)).ln()
    }

    /// The whole budget, for a message.
    pub fn asked_budget(&self) -> String {
        BUDGET.set_to(figure(self.budget.unwrap_or(0.0) + self.cost_of(&self.forced)))
    }

    /// The error for a budget below this `cost` of the free picks of the cheapest design that was found.
    pub fn unaffordable(&self, cost: f64, rank: usize) -> Error {
        let cost = figure(cost + self.cost_of(&self.forced));
        let design =
            format!("the cheapest design of full rank that was found for the {}", counted(rank as u64, "term"));
        self.error(format!("{} is too small: {design} costs {cost}", self.asked_budget()))
            .with_kind(ErrorKind::Singular)
    }
}
