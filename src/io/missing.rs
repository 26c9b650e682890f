//! The values that the user has declared to be missing, such as -9999. They are struck out as a shard is read.

use super::batch::Batch;
use super::table::{Column, Kind, Pick, rounding};

/// A number of up to so many digits survives being stored in single precision.
const SINGLE_DIGITS: usize = 7;

#[derive(Debug, Default)]
pub struct MissingCodes {
    words: Vec<String>,
    numbers: Vec<f64>,
}

impl MissingCodes {
    pub fn new(codes: &[String]) -> Self {
        Self { words: codes.to_vec(), numbers: codes.iter().filter_map(|code| code.parse().ok()).collect() }
    }

    pub fn len(&self) -> usize {
        self.words.len()
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// Whether a label or a printed cell is one of the codes.
    pub fn has_text(&self, text: &str) -> bool {
        let text = text.trim();
        let is_number = |value: f64| self.as_stored_with(rounding::DOUBLE).contains(&value);
        self.words.iter().any(|word| word == text) || (!self.numbers.is_empty() && text.parse().is_ok_and(is_number))
    }

    /// The values that stand for the codes in a column which is stored with this relative error.
    fn as_stored_with(&self, error: f64) -> Vec<f64> {
        let mut values = self.numbers.clone();
        for &code in &self.numbers {
            // A column of doubles may once have been one of singles, as those of netCDF files mostly are.
            let is_short = format!("{code:.*e}", SINGLE_DIGITS - 1).parse() == Ok(code);
            if (error >= rounding::SINGLE || (error > rounding::EXACT && is_short)) && (code as f32).is_finite() {
                values.push(f64::from(code as f32));
            }
        }
        values
    }

    /// A function that turns the codes into NaN in each slot that `picks` fill with numbers from these `columns`.
    pub fn eraser(&self, columns: &[Column], picks: &[Pick<'_>]) -> impl Fn(&mut Batch) + use<> {
        let of_pick = |pick: &Pick<'_>| {
            let kind = match (columns[pick.column].kind.content(), pick.element) {
                (Kind::Struct(members), Some(member)) => &members[member].kind,
                (kind, _) => kind,
            };
            let (Kind::Number(rounding) | Kind::Vector { rounding, .. }) = *kind else { return None };
            Some((pick.slot, self.as_stored_with(rounding)))
        };
        let codes_by_slot: Vec<(usize, Vec<f64>)> =
            picks.iter().filter(|pick| pick.coder.is_none() && !self.is_empty()).filter_map(of_pick).collect();
        move |batch| {
            for (slot, codes) in &codes_by_slot {
                for &code in codes {
                    for value in batch.column_mut(*slot) {
                        *value = if *value == code { f64::NAN } else { *value };
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_is_found_in_single_precision_but_takes_no_neighbour_with_it() {
        let codes = MissingCodes::new(&["9.96921e36", "99999999", "n.d."].map(str::to_owned));
        let widened = f64::from(9.96921e36f32);
        assert!(codes.as_stored_with(rounding::DOUBLE).contains(&widened));
        assert!(codes.as_stored_with(rounding::SINGLE).contains(&1e8));
        assert!(!codes.as_stored_with(rounding::DOUBLE).contains(&1e8));
        assert_eq!(["n.d.", "99999999.0", "N.D.", "1e8"].map(|text| codes.has_text(text)), [true, true, false, false]);
    }
}
