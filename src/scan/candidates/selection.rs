//! Vectorised searches through the price bounds of one batch.

use std::ops::Range;

use crate::design::linalg::simd_dispatch;
use crate::io::batch::BATCH_ROWS;

/// Room for the positions of some rows of a batch.
pub type Positions = [u16; BATCH_ROWS];

/// The positions of the `bounds` that are at least `cutoff`.
pub fn reaching<'a>(bounds: &[f64], cutoff: f64, out: &'a mut Positions) -> &'a [u16] {
    positions(bounds, |bound| bound >= cutoff, out)
}

/// The positions of the `bounds` that are in `range`.
pub fn within<'a>(bounds: &[f64], range: Range<f64>, out: &'a mut Positions) -> &'a [u16] {
    positions(bounds, |bound| (bound >= range.start) & (bound < range.end), out)
}

fn positions<'a>(bounds: &[f64], is_wanted: impl Fn(f64) -> bool, out: &'a mut Positions) -> &'a [u16] {
    /// The comparisons of so many rows make one word, whose set bits are then visited.
    const RUN: usize = u64::BITS as usize;
    let count = simd_dispatch(
        #[inline(always)]
        || {
            let mut count = 0;
            for (first, run) in (0..).step_by(RUN).zip(bounds.chunks(RUN)) {
                let mut bits = 0u64;
                for (at, &bound) in run.iter().enumerate() {
                    bits |= u64::from(is_wanted(bound)) << at;
                }
                while bits != 0 {
                    out[count] = first + bits.trailing_zeros() as u16;
                    count += 1;
                    bits &= bits - 1;
                }
            }
            count
        },
    );
    &out[..count]
}

/// The highest of the `bounds` below `cutoff`, or 0.
pub fn highest_below(bounds: &[f64], cutoff: f64) -> f64 {
    highest_of(bounds.iter().map(|&bound| if bound < cutoff { bound } else { 0.0 }))
}

/// The highest of the `bounds`, or 0.
pub fn highest(bounds: &[f64]) -> f64 {
    highest_of(bounds.iter().copied())
}

fn highest_of(bounds: impl Iterator<Item = f64>) -> f64 {
    // Numbers that are not negative have the order of their bits, and integers compare in vectors.
    simd_dispatch(
        #[inline(always)]
        || f64::from_bits(bounds.fold(0, |most, bound| most.max(bound.to_bits()))),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cutoff_parts_the_rows_at_every_length() {
        for len in [0, 1, 63, 64, 65, BATCH_ROWS] {
            let bounds: Vec<f64> = (0..len).map(|i| (i * 37 % 101) as f64).collect();
            let expected: Vec<u16> = (0..len).filter(|&i| bounds[i] >= 74.0).map(|i| i as u16).collect();
            assert_eq!(reaching(&bounds, 74.0, &mut [0; BATCH_ROWS]), expected);
            let below = bounds.iter().copied().filter(|&bound| bound < 74.0).fold(0.0, f64::max);
            assert_eq!(highest_below(&bounds, 74.0), below);
        }
    }
}
