//! The waves in which the one-read method first sees the input, and how much of each it keeps.
//!
//! Rows below a wave's cut-off are left in the input. They need no second reading if no price grows by
//! more than the threshold over that cut-off. The growth from the last wave to this one foretells that.

use super::Progress;
use crate::design::inflation::BoundingEllipsoid;
use crate::design::linalg;
use crate::design::master::Solution;
use crate::design::rows::Rows;
use crate::design::tuning::one_read::{
    COSTLY_KEPT_SHARE, CUTOFF_SAFETY, EXACT_ROWS_SHARE, FIRST_WAVE_ROWS, FIRST_WAVE_SHARE, LAST_WAVE_FROM,
    LEAST_KEPT_SHARE, MAX_CUTOFF, MAX_CUTOFF_MARGIN, MAX_SKETCH_ERROR, PILOT_FROM_ROWS, SKETCH_REACH,
    SLIM_CUTOFF_SAFETY, WAVE_GROWTH, usual_cutoff,
};
use crate::scan::candidates::{Keep, SketchScale};

#[derive(Default)]
pub struct Waves {
    /// The pilot sample's prices show how many rows a cut-off would keep. A small input has no pilot sample.
    pub pilot_sample: Rows,
    /// The prices under which the last wave was read, and their threshold.
    last: Option<(BoundingEllipsoid, f64)>,
}

impl Waves {
    /// The share of the rows that is seen after the next wave.
    pub fn next_share(progress: &Progress) -> f64 {
        let first_share = if progress.rows < PILOT_FROM_ROWS {
            1.0
        } else if progress.rank == 0 {
            // There are no prices to keep rows by, so one block is read.
            f64::MIN_POSITIVE
        } else {
            (FIRST_WAVE_ROWS / progress.rows as f64).min(FIRST_WAVE_SHARE)
        };
        let share = (WAVE_GROWTH * progress.share_seen()).max(first_share);
        if share > LAST_WAVE_FROM { 1.0 } else { share }
    }

    /// What is kept of the next wave, which has this share of the rows.
    pub fn next_keep(&mut self, solution: &Solution, wave_share: f64) -> Keep {
        let prices = solution.sensitivity.scaled_prices(self.pilot_sample.iter().step_by(2));
        let cutoff = self.next_cutoff(solution, &prices);
        let exact_share = (EXACT_ROWS_SHARE / wave_share).max(LEAST_KEPT_SHARE);
        let highest_cutoff = cutoff + SKETCH_REACH * (solution.threshold - cutoff);
        let exact = price_reached_by(exact_share, &prices).min(highest_cutoff);
        if exact > cutoff && self.sketches_are_sharp(solution, &prices) {
            Keep::WithSketch { exact, sketched: cutoff }
        } else {
            Keep::From(cutoff)
        }
    }

    /// The share of the rows that reach `price`, or 0 if that is not known.
    pub fn share_reaching(&self, price: f64, solution: &Solution) -> f64 {
        let prices = solution.sensitivity.scaled_prices(self.pilot_sample.iter().step_by(2));
        prices.iter().filter(|&&own| own >= price).count() as f64 / prices.len().max(1) as f64
    }

    /// Nearly dependent terms magnify the rounding of a sketch, until it proves nothing.
    fn sketches_are_sharp(&self, solution: &Solution, prices: &[f64]) -> bool {
        let is_ordinary = |&i: &usize| prices[i] < solution.threshold;
        let ordinary = self.pilot_sample.select((0..prices.len()).filter(is_ordinary).map(|i| 2 * i));
        if ordinary.is_empty() {
            return false;
        }
        let error_of = |term: usize| SketchScale::of(&ordinary.column(term).collect::<Vec<f64>>()).error();
        let errors: Vec<f64> = (0..ordinary.width).map(error_of).collect();
        solution.sensitivity.effect_of_errors(&errors) < MAX_SKETCH_ERROR * solution.threshold.sqrt()
    }

    /// The price from which the rows of the next wave are kept. `prices` are those of a sample.
    fn next_cutoff(&mut self, solution: &Solution, prices: &[f64]) -> f64 {
        let threshold = solution.threshold;
        let mut share = usual_cutoff(solution.rank());
        if let Some(safe_share) = self.safe_share_in_hindsight(solution) {
            // One wave is a noisy guide, so unless prices have settled it counts only for half.
            share = (0.5 * (share + CUTOFF_SAFETY * safe_share)).max(safe_share - MAX_CUTOFF_MARGIN).min(MAX_CUTOFF);
            let kept = prices.iter().filter(|&&price| price >= share * threshold).count();
            if kept as f64 > COSTLY_KEPT_SHARE * prices.len() as f64 {
                share = share.max((SLIM_CUTOFF_SAFETY * safe_share).min(MAX_CUTOFF));
            }
        }
        self.last = Some((BoundingEllipsoid::of(&solution.sensitivity), threshold));
        if prices.is_empty() {
            share * threshold
        } else {
            price_reached_by(LEAST_KEPT_SHARE, prices).min(share * threshold)
        }
    }

    /// The highest cut-off that the last wave could have had, as a share of its threshold.
    fn safe_share_in_hindsight(&self, solution: &Solution) -> Option<f64> {
        let (ellipsoid, threshold) = self.last.as_ref()?;
        let threshold_carried_over = ellipsoid.inflation(&solution.sensitivity).bound(*threshold);
        let share = solution.threshold / threshold_carried_over;
        (share > 0.0).then_some(share)
    }
}

/// The price that this `share` of `prices` reaches. It is 0 if that is all of them.
fn price_reached_by(share: f64, prices: &[f64]) -> f64 {
    linalg::descending(prices).get((share * prices.len() as f64) as usize).map_or(0.0, |&i| prices[i])
}
