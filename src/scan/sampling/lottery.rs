//! A draw in which each group gets within 1 of its due, and which has full rank.
//!
//! Each group gets the whole part of its due, and the fractions then compete for the picks that are left. A singular
//! draw is made again, which changes the chances. Where that happens they are counted, in many draws from few rows.

use rand_pcg::Pcg64;

use crate::design::linalg::{self, Matrix};
use crate::design::objective::Objective;
use crate::design::sampling::chances::scaled_to_total;
use crate::design::sampling::{balanced, pivotal};
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::setting::{BUDGET, SIZE};
use crate::scan::problem::Setup;

/// A due this close to a whole number is that number.
pub const WHOLE: f64 = 1e-7;
/// Further draws show whether any is singular: as many as this much work allows, within these limits.
const PROBING_WORK: usize = 50_000_000;
const PROBES: (usize, usize) = (4, 200);
/// The chances are counted among so many rows for each pick, in so many draws of full rank.
const ROWS_PER_PICK: f64 = 8.0;
const COUNTED_DRAWS: usize = 2000;
/// The sample is refused if that takes more draws, or more work.
const MAX_DRAWS: usize = 200_000;
const MAX_WORK: usize = 30_000_000_000;
/// A row that was due so many of those draws, and is in none, cannot be in any.
const TELLING_COUNT: f64 = 12.0;

pub struct Lottery<'a> {
    /// The rows of each group, in an order in which neighbours are alike.
    pub orders: Vec<Vec<usize>>,
    pub chances: Vec<f64>,
    pub dues: &'a [f64],
    pub picks: usize,
    /// Under a budget, what each row costs.
    pub costs: Option<Vec<f64>>,
}

impl Lottery<'_> {
    fn draw(&self, random: &mut Pcg64) -> Vec<usize> {
        if let Some(costs) = &self.costs {
            return balanced::draw(&self.orders, &self.chances, costs, random);
        }
        let mut drawn = Vec::with_capacity(self.picks);
        let mut finalists = Vec::new();
        let mut fractions = Vec::new();
        for (order, due) in self.orders.iter().zip(self.dues) {
            let whole_part = (due + WHOLE).floor();
            let (own, undecided) = pivotal::draw_whole_part(order, &self.chances, whole_part as usize, random);
            drawn.extend(own);
            if let Some(row) = undecided.filter(|_| due - whole_part > WHOLE) {
                finalists.push(row);
                fractions.push(due - whole_part);
            }
        }
        let all: Vec<usize> = (0..finalists.len()).collect();
        let winners = pivotal::draw(&all, &fractions, self.picks.saturating_sub(drawn.len()), random);
        drawn.extend(linalg::select(&finalists, &winners));
        drawn
    }

    /// About the nanoseconds of one draw, and of the test of its rank among so many `terms`.
    fn work(&self, terms: usize) -> usize {
        8 * self.orders.iter().map(Vec::len).sum::<usize>() + (self.picks + terms) * terms * terms / 8 + 1
    }

    /// Rows of `points` that have full rank together with the `fixed` rows, each with the chance that it had.
    pub fn draw_of_full_rank(
        self,
        setup: Setup<'_>,
        points: &Matrix,
        fixed: &Matrix,
        random: &mut Pcg64,
    ) -> Result<Vec<(usize, f64)>> {
        let terms = points.ncols();
        let fixed = linalg::gram(fixed);
        let costs = self.costs.clone();
        // Only a draw among few rows can exceed a budget. It then fails as a singular one does.
        let has_full_rank = |rows: &[usize]| {
            let cost = costs.as_ref().map(|costs| rows.iter().map(|&row| costs[row]).sum::<f64>());
            let information = linalg::gram(&points.select_rows(rows)) + &fixed;
            // The whitened rows have no short direction, so a ridge this small shows one that is only rounding.
            let ridge = Matrix::identity(terms, terms) * (1e-13 * information.diagonal().max());
            cost <= setup.problem.budget && Objective::LogDet.evaluate(information - ridge).is_some()
        };
        let drawn = self.draw(random);
        let probes = (PROBING_WORK / self.work(terms)).clamp(PROBES.0, PROBES.1);
        if has_full_rank(&drawn) && (0..probes).all(|_| has_full_rank(&self.draw(random))) {
            return Ok(drawn.into_iter().map(|row| (row, self.chances[row])).collect());
        }

        let (few, chances_to_be_among) = self.among_few_rows(random);
        let refusal = |problem: &str| {
            let limit = if costs.is_some() { BUDGET } else { SIZE };
            setup.problem.error(format!("{problem}; raise {limit} or any quotas")).with_kind(ErrorKind::Singular)
        };
        let mut counts = vec![0.0; few.chances.len()];
        let (mut successes, mut last) = (0, Vec::new());
        for _ in 0..MAX_DRAWS.min(MAX_WORK / few.work(terms)) {
            if setup.context.monitor.cancelled() {
                return Err(Error::Stopped);
            }
            let rows = few.draw(random);
            if has_full_rank(&rows) {
                rows.iter().for_each(|&row| counts[row] += 1.0);
                (successes, last) = (successes + 1, rows);
            }
            if successes == COUNTED_DRAWS {
                let is_shut_out =
                    |row: usize| counts[row] == 0.0 && few.chances[row] * successes as f64 > TELLING_COUNT;
                if (0..counts.len()).any(is_shut_out) {
                    return Err(refusal("some rows are in no sample of full rank, so no weights could stand for them"));
                }
                // The draw itself is among those counted, which makes 1 over its rows' counts unbiased.
                let chance = |row: usize| chances_to_be_among[row] * counts[row] / successes as f64;
                return Ok(last.into_iter().map(|row| (row, chance(row))).collect());
            }
        }
        Err(refusal("too many draws within the limits are singular"))
    }

    /// This lottery among a subsample of the rows, and each row's chance of being in the subsample.
    fn among_few_rows(mut self, random: &mut Pcg64) -> (Self, Vec<f64>) {
        let mut to_be_among = vec![0.0; self.chances.len()];
        let mut within = to_be_among.clone();
        for (order, &due) in self.orders.iter_mut().zip(self.dues) {
            let count = order.len().min((ROWS_PER_PICK * due).ceil() as usize + 1);
            let own = scaled_to_total(&linalg::select(&self.chances, order), &vec![1.0; order.len()], count as f64);
            order.iter().zip(own).for_each(|(&row, chance)| to_be_among[row] = chance);
            *order = pivotal::draw(order, &to_be_among, count, random);
            let sizes: Vec<f64> = order.iter().map(|&row| self.chances[row] / to_be_among[row]).collect();
            let own = scaled_to_total(&sizes, &vec![1.0; sizes.len()], due);
            order.iter().zip(own).for_each(|(&row, chance)| within[row] = chance);
        }
        (Self { chances: within, ..self }, to_be_among)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn each_group_gets_within_one_of_its_due_and_each_row_its_chance() {
        let chances = [0.2, 0.5, 0.3, 0.9, 0.1, 0.4, 0.25, 0.35];
        let orders = [vec![0, 1, 2], vec![3, 4, 5], vec![6, 7]];
        let lottery = Lottery {
            orders: orders.to_vec(),
            chances: chances.to_vec(),
            dues: &[1.0, 1.4, 0.6],
            picks: 3,
            costs: None,
        };
        let mut random = Pcg64::seed_from_u64(0);
        let mut times = [0.0; 8];
        for _ in 0..20_000 {
            let drawn = lottery.draw(&mut random);
            let counts = orders.each_ref().map(|order| drawn.iter().filter(|row| order.contains(row)).count());
            assert!(counts == [1, 2, 0] || counts == [1, 1, 1]);
            for row in drawn {
                times[row] += 1.0 / 20_000.0;
            }
        }
        assert!(
            times.iter().zip(chances).all(|(share, chance): (&f64, f64)| (share - chance).abs() < 0.012),
            "{times:?}"
        );
    }
}
