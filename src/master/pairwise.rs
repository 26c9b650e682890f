//! A first-order solver: move weight to the dearest row from the row with which that gains most.
//!
//! A step costs O(kn), so this suits loose solves, warm starts and masters too large for Newton.

use crate::geometry::space::{Limits, Point, Space};
use crate::geometry::walker::{Cross, Walker};

/// Steps between checks of the gap.
const CHECK_EVERY: usize = 8;

/// Improves `weights`, which are at `point`, until `enough` accepts the rise of φ so far and the
/// violation, or for `steps` steps. Rounding builds up, so the caller should evaluate afresh.
pub fn improve(
    space: &Space,
    point: &Point,
    limits: Limits,
    weights: &mut [f64],
    steps: usize,
    enough: impl Fn(f64, f64) -> bool,
) {
    let mut walker = Walker::new(space, point);
    let (mut gaining, mut losing, mut rise) = (Cross::default(), Cross::default(), 0.0);
    for step in 0..steps {
        let (prices, scale) = walker.prices();
        let (mut dearest, mut top, mut paid) = (0, f64::NEG_INFINITY, 0.0);
        for (i, (&price, &weight)) in prices.iter().zip(&*weights).enumerate() {
            paid += price * weight;
            if price > top && weight < limits.cap {
                (dearest, top) = (i, price);
            }
        }
        let uncapped = limits.quota() == 1;
        if uncapped || step % CHECK_EVERY == 0 {
            let most = if uncapped { top * limits.share } else { limits.dearest(prices, 0.0).0 };
            if step > 0 && enough(rise, (most - paid) * scale) {
                return;
            }
        }
        walker.cross(dearest, &mut gaining);
        let (mut best, mut best_gain, room) = (None, 0.0, limits.cap - weights[dearest]);
        for (i, (&price, &weight)) in prices.iter().zip(&*weights).enumerate() {
            // φ is concave, so no move gains more than its slope promises.
            if (top - price) * scale * weight > best_gain {
                let pair = walker.pair(dearest, i, &gaining);
                let length = pair.best_step(weight.min(room));
                let gain = pair.gain(length);
                if gain > best_gain {
                    (best, best_gain) = (Some((i, length)), gain);
                }
            }
        }
        let Some((cheap, length)) = best else { return };
        walker.cross(cheap, &mut losing);
        walker.step(length, &gaining, &losing);
        weights[dearest] = if length == room { limits.cap } else { weights[dearest] + length };
        weights[cheap] -= length;
        rise += if space.loss.is_some() { -(space.rank() as f64) * (-best_gain).ln_1p() } else { best_gain.ln_1p() };
    }
}
