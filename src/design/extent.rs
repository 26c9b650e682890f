//! Whether one row lies far outside the range of the others. This needs few rows, and no model of them.

/// Fewer values than this do not show a range.
const LEAST_VALUES: usize = 3;
/// A row is far if most of its values are more than so many ranges outside. For 20 Gaussian rows that is 9σ.
const FAR_RANGES: f64 = 2.0;

/// The range of the values of one column.
#[derive(Clone, Copy)]
pub struct Extent {
    lowest: f64,
    highest: f64,
}

impl Extent {
    /// `None` if too few of `values` are finite.
    pub fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let mut extent = Self { lowest: f64::INFINITY, highest: f64::NEG_INFINITY };
        let mut count = 0;
        for value in values.filter(|value| value.is_finite()) {
            extent.lowest = extent.lowest.min(value);
            extent.highest = extent.highest.max(value);
            count += 1;
        }
        (count >= LEAST_VALUES).then_some(extent)
    }

    /// How far outside `value` lies, in ranges. `None` if it is missing, or if the column is constant.
    pub fn excess(self, value: f64) -> Option<f64> {
        let outside = (value - self.highest).max(self.lowest - value).max(0.0);
        (!value.is_nan() && self.lowest < self.highest).then(|| outside / (self.highest - self.lowest))
    }
}

/// Whether a row with these [excesses](Extent::excess) lies far from the others.
pub fn lies_far(excesses: &[f64]) -> bool {
    2 * excesses.iter().filter(|&&excess| excess > FAR_RANGES).count() > excesses.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_excess_is_counted_in_ranges_on_either_side() {
        let extent = Extent::of([1.0, f64::NAN, 3.0, 2.0].into_iter()).unwrap();
        assert_eq!([2.5, 9.0, -1.0].map(|value| extent.excess(value)), [Some(0.0), Some(3.0), Some(1.0)]);
        assert_eq!(extent.excess(f64::NAN), None);
        assert!(lies_far(&[3.0, 9.0, 0.0]));
        assert!(!lies_far(&[900.0, 0.0]));
    }
}
