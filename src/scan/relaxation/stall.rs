//! Notices when rounding keeps the rounds from getting any further.

/// After so many idle rounds, passes cover all rows, since what the master lacks may be in the input.
const WIDEN_AFTER: usize = 3;
/// After so many idle rounds, the relaxation has stalled.
const PATIENCE: usize = 6;

/// Counts the rounds in a row that improved neither the violation nor φ.
pub struct StallWatch {
    least_violation: f64,
    highest_value: f64,
    idle_rounds: usize,
}

impl StallWatch {
    pub fn new() -> Self {
        Self::from_value(f64::NEG_INFINITY)
    }

    /// A watch on a problem that has just changed, and whose φ is now `value`.
    pub fn from_value(value: f64) -> Self {
        Self { least_violation: f64::INFINITY, highest_value: value, idle_rounds: 0 }
    }

    /// Takes in a solve that reached `value`, after a pass that found `violation`.
    pub fn record_solve(&mut self, value: f64, violation: f64) {
        let has_risen = value - self.highest_value > 1e-11 * (1.0 + value.abs());
        if has_risen || violation < 0.9 * self.least_violation {
            self.idle_rounds = 0;
        } else {
            self.idle_rounds += 1;
        }
        self.least_violation = self.least_violation.min(violation);
        self.highest_value = self.highest_value.max(value);
    }

    /// Takes in a pass that neither found a row to enter nor proved that there is none.
    pub fn record_idle_pass(&mut self) {
        self.idle_rounds += 1;
    }

    pub fn wants_all_rows(&self) -> bool {
        self.idle_rounds >= WIDEN_AFTER
    }

    pub fn has_stalled(&self) -> bool {
        self.idle_rounds >= PATIENCE
    }

    /// Whether to give up even though nothing is proved, so that there will be no result.
    pub fn is_hopeless(&self) -> bool {
        self.idle_rounds > 2 * PATIENCE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_rounds_in_a_row_without_any_gain_are_a_stall() {
        let mut watch = StallWatch::new();
        for round in 0..20 {
            watch.record_solve(1.0, 0.5f64.powi(round));
        }
        for round in 0..20 {
            watch.record_solve(2.0 + f64::from(round), 1.0);
        }
        assert!(!watch.wants_all_rows());
        for _ in 0..PATIENCE {
            assert!(!watch.has_stalled());
            watch.record_solve(21.0, 1.0);
        }
        assert!(watch.has_stalled() && !watch.is_hopeless());
    }
}
