//! A gradient step that keeps the sum of the weights, and each between its bounds.

/// Newton's method needs a few. Bisection, which guards it, needs no more than this.
const MAX_ITERATIONS: usize = 200;

/// One row's part in a step.
#[derive(Clone, Copy)]
pub struct Mover {
    pub weight: f64,
    pub step: f64,
    pub price: f64,
    pub least: f64,
    pub most: f64,
}

impl Mover {
    fn unclipped_at(&self, threshold: f64) -> f64 {
        self.weight + self.step * (self.price - threshold)
    }

    pub fn at(&self, threshold: f64) -> f64 {
        self.unclipped_at(threshold).clamp(self.least, self.most)
    }

    /// The threshold at which it would move to `weight`.
    fn threshold_for(&self, weight: f64) -> f64 {
        self.price - (weight - self.weight) / self.step
    }
}

/// The weights of `movers` at the threshold that makes them sum to `total`.
pub fn to_total(movers: &[Mover], total: f64) -> Vec<f64> {
    let mut low = movers.iter().map(|mover| mover.threshold_for(mover.most)).fold(f64::MAX, f64::min);
    let mut high = movers.iter().map(|mover| mover.threshold_for(mover.least)).fold(f64::MIN, f64::max);
    let mut threshold = (movers.iter().map(|mover| mover.weight * mover.price).sum::<f64>() / total).max(low).min(high);
    for _ in 0..MAX_ITERATIONS {
        let mut excess = -total;
        let mut slope = 0.0;
        for mover in movers {
            let moved = mover.unclipped_at(threshold);
            excess += moved.clamp(mover.least, mover.most);
            slope += if moved > mover.least && moved < mover.most { mover.step } else { 0.0 };
        }
        if excess.abs() <= 1e-13 * total {
            break;
        }
        *(if excess > 0.0 { &mut low } else { &mut high }) = threshold;
        let newton = threshold + excess / slope;
        threshold = if newton > low && newton < high { newton } else { 0.5 * (low + high) };
    }
    movers.iter().map(|mover| mover.at(threshold)).collect()
}
