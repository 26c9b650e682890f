//! Finds terms that follow from earlier ones to the digits that were written, as rounded shares do from their sum.
//!
//! Nothing proves that such a term's last digits are noise, so it is not dropped. But a design would chase them.

use crate::design::linalg::{self, Matrix};
use crate::design::rows::Rows;

/// Values with more digits than this are taken to have all that their type holds.
const MOST_DOUBLE_DIGITS: i32 = 12;
const MOST_SINGLE_DIGITS: i32 = 6;
/// The relations are fitted on so many rows, or on four for each term.
const FITTED_ROWS: usize = 300;
/// The fitted coefficients are not exact, so a row may miss by this many times what rounding can.
const ALLOWANCE: f64 = 1.5;
/// What is left of a term must be at most this share of its spread. Otherwise it just has few different values.
const MOST_SHARE_LEFT: f64 = 0.1;

/// How finely a column was written. Programs round either to decimals or to significant digits.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Digits {
    decimals: i32,
    significant: i32,
}

impl Digits {
    /// `None` if `values` show no sign of having been rounded.
    fn of(values: impl Iterator<Item = f64> + Clone) -> Option<Self> {
        let are_singles = values.clone().all(|value| f64::from(value as f32) == value);
        let mut most = Self { decimals: 0, significant: 1 };
        for value in values.filter(|&value| value != 0.0) {
            let text = if are_singles { format!("{:e}", value as f32) } else { format!("{value:e}") };
            let (mantissa, exponent) = text.split_once('e')?;
            let significant = mantissa.bytes().filter(u8::is_ascii_digit).count() as i32;
            if significant > if are_singles { MOST_SINGLE_DIGITS } else { MOST_DOUBLE_DIGITS } {
                return None;
            }
            most.significant = most.significant.max(significant);
            most.decimals = most.decimals.max(significant - 1 - exponent.parse::<i32>().ok()?);
        }
        Some(most)
    }

    /// The most that rounding can have changed `value`.
    fn error(self, value: f64) -> f64 {
        let last_significant = value.abs().log10().floor() + f64::from(1 - self.significant);
        0.5 * 10f64.powf(last_significant.max(-f64::from(self.decimals)))
    }
}

/// Those of the `kept` terms that follow from the earlier ones on all of `sample` and `extremes`.
///
/// Only a term that `is_column` can have been rounded.
pub fn rounded_dependents(
    sample: &Rows,
    extremes: &Rows,
    kept: &[usize],
    is_column: impl Fn(usize) -> bool,
) -> Vec<usize> {
    let step = sample.len() / FITTED_ROWS.max(4 * kept.len()) + 1;
    let fitted = sample.select((0..sample.len()).step_by(step));
    let digits_of = |&term: &usize| is_column(term).then(|| Digits::of(fitted.column(term))).flatten();
    let digits: Vec<Option<Digits>> = kept.iter().map(digits_of).collect();
    if fitted.len() < 2 * kept.len() + 10 || digits.iter().all(Option::is_none) {
        return Vec::new();
    }
    let upper = linalg::qr_upper(Matrix::from_fn(fitted.len(), kept.len(), |i, j| fitted.row(i)[kept[j]]));
    let Some(inverse) = linalg::lower_inverse(&upper.transpose()) else { return Vec::new() };

    // Row j of the inverse is in proportion to the coefficients that give the residual of term j.
    let holds_on = |j: usize, row: &[f64]| {
        let residual: f64 = (0..=j).map(|k| inverse[(j, k)] * row[kept[k]]).sum();
        let error_of = |k: usize| digits[k].map_or(0.0, |digits| digits.error(row[kept[k]]));
        residual.abs() <= ALLOWANCE * (0..=j).map(|k| inverse[(j, k)].abs() * error_of(k)).sum::<f64>()
    };
    let follows = |&j: &usize| {
        upper[(j, j)].abs() <= MOST_SHARE_LEFT * spread(fitted.column(kept[j]))
            && sample.iter().chain(extremes.iter()).all(|row| holds_on(j, row))
    };
    (0..kept.len()).filter(follows).map(|j| kept[j]).collect()
}

/// The length of `values` once their mean is taken off.
fn spread(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let mean = values.clone().sum::<f64>() / values.clone().count() as f64;
    values.map(|value| (value - mean).powi(2)).sum::<f64>().sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_matrix;

    /// An intercept, and three shares whose sum is 1 give or take `noise`, each passed through `round`.
    fn shares(noise: f64, round: fn(f64) -> f64) -> Rows {
        let random = random_matrix(200, 4, 0);
        let share = |i: usize, j: usize| random[(i, j)].exp() / (0..3).map(|k| random[(i, k)].exp()).sum::<f64>();
        let value = |i: usize, j: usize| if j == 0 { 1.0 } else { round(share(i, j - 1) + noise * random[(i, 3)]) };
        Rows::from_matrix(&Matrix::from_fn(200, 4, value))
    }

    #[test]
    fn the_last_share_follows_in_either_way_of_rounding_unless_there_is_more_to_it() {
        let to_decimals: fn(f64) -> f64 = |x| format!("{x:.3}").parse().unwrap();
        let to_digits: fn(f64) -> f64 = |x| format!("{x:.4e}").parse().unwrap();
        let found = |rows: Rows| rounded_dependents(&rows, &rows, &[0, 1, 2, 3], |term| term > 0);
        assert_eq!(found(shares(0.0, to_decimals)), [3]);
        assert_eq!(found(shares(0.0, to_digits)), [3]);
        assert_eq!(found(shares(0.005, to_decimals)), [0usize; 0]);
        assert_eq!(found(shares(1e-6, |x| x)), [0usize; 0]);
    }
}
