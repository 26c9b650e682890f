//! How a round goes on from the earlier ones: which rows it draws from, and what share its new rows have.

use super::Earlier;
use super::population::Covered;
use super::survey::Survey;
use crate::design::sampling::chances::EarlierRound;
use crate::runtime::error::Result;
use crate::scan::problem::Setup;

/// Where the earlier sample stands for a row, the new rows have at least this much of the share that they have overall.
const LEAST_NEW_SHARE: f64 = 0.05;
/// The added rows alone may make a sample grow by so many times their due.
const MAX_SURPLUS: f64 = 1.25;

pub struct Round<'a> {
    pub earlier: Earlier<'a>,
    pub covered: Covered,
    /// See [`EarlierRound::least_share`].
    least_share: f64,
}

impl<'a> Round<'a> {
    pub fn new(setup: Setup<'_>, earlier: Earlier<'a>, survey: &Survey) -> Result<Self> {
        let mut round = Self { earlier, covered: Covered::by(earlier, setup, survey)?, least_share: 0.0 };
        round.fit_to_size(setup, survey);
        Ok(round)
    }

    pub fn fit_to_size(&mut self, setup: Setup<'_>, survey: &Survey) {
        let size = setup.problem.size(0) as f64;
        let only_thins = self.earlier.may_drop && self.can_do_with_added_rows(setup, survey);
        self.least_share = if only_thins { 0.0 } else { LEAST_NEW_SHARE * (size - self.covered.size).max(1.0) / size };
    }

    /// Whether an update needs no further row of those that the earlier sample stands for.
    fn can_do_with_added_rows(&self, setup: Setup<'_>, survey: &Survey) -> bool {
        let Covered { rows, others, size, dues, has_shrunk, .. } = &self.covered;
        let wanted = setup.problem.size(0) as f64;
        let due_of_added = wanted * others.len() as f64 / (rows.len() + others.len()) as f64;
        let in_pool = survey.rows.ids.iter().filter(|&&row| others.contains(row)).count();
        let has_enough = wanted - size <= (MAX_SURPLUS * due_of_added).min(in_pool as f64);
        let suits_quotas = setup.data.groups.as_ref().is_none_or(|groups| {
            let mut known = groups.quotas.iter().zip(dues).filter_map(|(quota, due)| Some((quota, (*due)?))).peekable();
            known.peek().is_some() && known.all(|(quota, due)| quota.least <= due && due <= quota.most)
        });
        has_enough && suits_quotas && !has_shrunk
    }

    pub fn draws_only_added_rows(&self) -> bool {
        self.least_share == 0.0
    }

    /// The size of a sample of all rows whose pool would be enough. Added rows are due as much as in one of the full size.
    pub fn picks_to_supply(&self, setup: Setup<'_>) -> usize {
        if self.covered.others.is_empty() { setup.problem.free(0) } else { setup.problem.size(0) }
    }

    /// The rows of the sample but for those that were chosen.
    pub fn sampled_size(&self, setup: Setup<'_>) -> f64 {
        let chosen = self.earlier.weights.iter().filter(|weight| weight.is_none()).count();
        setup.problem.size(0).saturating_sub(chosen) as f64
    }

    /// The earlier round beside the pool of these `rows`.
    pub fn on_pool(&self, rows: &[u64], survey: &Survey) -> EarlierRound {
        EarlierRound {
            leverages: survey.earlier_leverages.clone(),
            weights: self.earlier.weights.to_vec(),
            covers: rows.iter().map(|&row| self.covered.rows.contains(row)).collect(),
            size: self.covered.size,
            least_share: self.least_share,
            may_drop: self.earlier.may_drop,
        }
    }
}
