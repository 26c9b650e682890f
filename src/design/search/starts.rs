//! The first design when there are many terms: the best of several greedy ones, each improved by exchanges.
//!
//! With few picks for each term, the largest weights are a poor design, and exchanges do not make up for it.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::descent::Descent;
use super::greedy::Greedy;
use crate::design::tuning::greedy::{JITTER, LEAST_START_SHARE, MOST_PICKS_PER_TERM, START_SHARE, WEIGHT_POWERS};

pub struct Starts<'a> {
    pub descent: Descent<'a>,
    /// Each row's weight in the relaxation, times N.
    pub shares: &'a [f64],
    pub size: usize,
    pub seed: u64,
}

impl Starts<'_> {
    /// The best design from so many greedy `tries` and the `rounded` weights, as counts. `None` if all are singular.
    pub fn best_of(&self, tries: usize, rounded: Option<Vec<f64>>) -> Option<Vec<f64>> {
        let with_value = |counts: Vec<f64>| Some((self.descent.problem.evaluate(&counts)?.value, counts));
        let mut designs = self.greedy_designs(tries);
        if designs.is_empty() || self.size > self.descent.problem.rank() {
            designs.extend(rounded);
        }
        if designs.len() > tries {
            let mut valued: Vec<(f64, Vec<f64>)> = designs.into_iter().filter_map(with_value).collect();
            valued.sort_by(|(a, _), (b, _)| b.total_cmp(a));
            designs = valued.into_iter().take(tries).map(|(_, counts)| counts).collect();
        }
        let improved =
            designs.into_iter().filter_map(|mut counts| Some((self.descent.improve(&mut counts)?.value, counts)));
        improved.max_by(|(a, _), (b, _)| a.total_cmp(b)).map(|(_, counts)| counts)
    }

    fn greedy_designs(&self, tries: usize) -> Vec<Vec<f64>> {
        let Descent { problem, rows, feasible, monitor } = self.descent;
        let n = problem.rank();
        if feasible.total > (MOST_PICKS_PER_TERM * n) as f64 {
            return Vec::new();
        }
        // The rows that are yet to be picked will add to G. But with none to spare, each pick must add to the rank.
        let spare = 1.0 - n as f64 / self.size as f64;
        let start_share = (START_SHARE * spare).max(LEAST_START_SHARE);
        let all: Vec<usize> = (0..rows.len()).collect();
        let information = rows.weighted_gram(&all, self.shares) * start_share + &problem.fixed_information;
        let Some(greedy) = Greedy::new(rows, information, feasible) else { return Vec::new() };
        let mut random = Pcg64::seed_from_u64(self.seed);
        (0..tries).map_while(|number| greedy.counts(&self.preferences(number, &mut random), monitor)).collect()
    }

    /// A row that has much weight has few like it, so it pays to pick it before its direction is taken.
    fn preferences(&self, number: usize, random: &mut Pcg64) -> Vec<f64> {
        let power = WEIGHT_POWERS[number % WEIGHT_POWERS.len()];
        let jitter = if number < WEIGHT_POWERS.len() { 0.0 } else { JITTER };
        self.shares.iter().map(|share| share.powf(power) * (1.0 + jitter * random.random::<f64>())).collect()
    }
}
