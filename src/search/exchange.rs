//! The paper's local searches: swap one picked row for another while that improves the design.

use crate::geometry::linalg;
use crate::geometry::space::Space;
use crate::geometry::walker::{Cross, Walker};
use crate::runtime::monitor::Monitor;

/// A smaller relative gain may be rounding.
const LEAST_GAIN: f64 = 1e-10;

/// Makes the best swap (Algorithm 4), or the `first` that helps (Algorithm 3), until none helps.
/// Returns whether it made any.
pub fn descend(space: &Space, counts: &mut [f64], distinct: bool, first: bool, monitor: &Monitor) -> bool {
    let (mut moved, mut next) = (false, space.at(counts));
    while let Some(point) = next.take().filter(|_| !monitor.stopping()) {
        let Some((gaining, losing)) = swap(&Walker::new(space, &point), counts, distinct, first) else { break };
        (counts[gaining], counts[losing]) = (counts[gaining] + 1.0, counts[losing] - 1.0);
        next = space.at(counts).filter(|next| next.value > point.value);
        if next.is_none() {
            (counts[gaining], counts[losing]) = (counts[gaining] - 1.0, counts[losing] + 1.0);
        }
        moved |= next.is_some();
    }
    moved
}

fn swap(walker: &Walker, counts: &[f64], distinct: bool, first: bool) -> Option<(usize, usize)> {
    let (prices, scale) = walker.prices();
    let open = |&j: &usize| !distinct || counts[j] == 0.0;
    let mut picked: Vec<usize> = (0..counts.len()).filter(|&i| counts[i] > 0.0).collect();
    if !first {
        let cheapness: Vec<f64> = picked.iter().map(|&i| -prices[i]).collect();
        picked = linalg::descending(&cheapness).into_iter().map(|at| picked[at]).collect();
    }
    let top = (0..counts.len()).filter(open).map(|j| prices[j]).fold(0.0, f64::max);
    let (mut best, mut needed, mut cross) = (None, LEAST_GAIN, Cross::default());
    for losing in picked {
        // φ is concave, so no swap gains more than the difference in price.
        let promising = |price: f64, needed: f64| (price - prices[losing]) * scale > needed;
        if !promising(top, needed) {
            continue;
        }
        walker.cross(losing, &mut cross);
        for gaining in (0..counts.len()).filter(open) {
            if promising(prices[gaining], needed)
                && let gain = walker.pair(gaining, losing, &cross).gain(1.0)
                && gain > needed
            {
                // Gains that differ only by rounding go to the earlier row.
                (best, needed) = (Some((gaining, losing)), gain * (1.0 + 1e-9) + 1e-12);
                if first {
                    return best;
                }
            }
        }
    }
    best
}
