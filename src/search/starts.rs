//! The first design when there are many terms: the best of several greedy ones, each improved by exchanges.
//!
//! With few picks for each term, the largest weights are a poor design, and exchanges do not make up for it.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::descent::Descent;
use super::greedy::Greedy;
use crate::tuning::greedy::{JITTER, LEAST_START_SHARE, MOST_PICKS_PER_TERM, START_SHARE, WEIGHT_POWERS};

pub struct Starts<'a> {
    pub descent: Descent<'a>,
    /// Each row's weight in the relaxation, times N.
    pub shares: &'a [f64],
    pub picks: usize,
    pub size: usize,
    pub seed: u64,
}

impl Starts<'_> {
    /// The best of so many `tries`, as counts. `None` if no greedy design would be of use, or there is none.
    pub fn best_of(&self, tries: usize) -> Option<Vec<f64>> {
        let Descent { problem, rows, constraint, monitor } = self.descent;
        let n = problem.rank();
        if self.picks > MOST_PICKS_PER_TERM * n {
            return None;
        }
        // The rows that are yet to be picked will add to G. But with none to spare, each pick must add to the rank.
        let spare = 1.0 - n as f64 / self.size as f64;
        let start_share = (START_SHARE * spare).max(LEAST_START_SHARE);
        let all: Vec<usize> = (0..rows.len()).collect();
        let information = &problem.fixed_information + rows.weighted_gram(&all, self.shares) * start_share;
        let greedy = Greedy::new(rows, information, constraint)?;

        let mut random = Pcg64::seed_from_u64(self.seed);
        let mut best: Option<(f64, Vec<f64>)> = None;
        for number in 0..tries {
            let preferences = self.preferences(number, &mut random);
            let Some(mut counts) = greedy.counts(self.picks, &preferences, monitor) else { break };
            self.descent.improve(&mut counts);
            let Some(value) = problem.evaluate(&counts).map(|evaluation| evaluation.value) else { continue };
            if best.as_ref().is_none_or(|(best_value, _)| value > *best_value) {
                best = Some((value, counts));
            }
        }
        best.map(|(_, counts)| counts)
    }

    /// A row that has much weight has few like it, so it pays to pick it before its direction is taken.
    fn preferences(&self, number: usize, random: &mut Pcg64) -> Vec<f64> {
        let power = WEIGHT_POWERS[number % WEIGHT_POWERS.len()];
        let jitter = if number < WEIGHT_POWERS.len() { 0.0 } else { JITTER };
        self.shares.iter().map(|share| share.powf(power) * (1.0 + jitter * random.random::<f64>())).collect()
    }
}
