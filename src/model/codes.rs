//! Turns the values of a factor into the positions of their levels.

use rustc_hash::FxHashMap;

use super::calculation;
use super::variable::Variable;
use crate::io::table::number_label;
use crate::runtime::words::composed;

/// The code of a value that is none of the levels.
pub const UNSEEN: f64 = -1.0;

/// The position of each level of one factor. It is a double, because it travels in a batch.
#[derive(Default)]
pub struct Codes {
    of_labels: FxHashMap<String, f64>,
    of_numbers: FxHashMap<NumberKey, f64>,
    /// If set, the code is the answer to this test of the label.
    test: Option<calculation::Input>,
}

/// A double as a key. Round numbers differ only in their high bits, which a quick hash mixes poorly, so the bytes are swapped.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct NumberKey(u64);

impl NumberKey {
    pub fn of(value: f64) -> Self {
        // The sum has no negative zero.
        Self((value + 0.0).to_bits().swap_bytes())
    }

    pub fn value(self) -> f64 {
        f64::from_bits(self.0.swap_bytes())
    }
}

impl Codes {
    pub fn new(variable: &Variable) -> Self {
        let mut codes = Self::default();
        for (position, level) in variable.levels.iter().flatten().enumerate() {
            let code = position as f64;
            codes.of_labels.insert(composed(level).into_owned(), code);
            let as_double = level.parse::<f64>().ok();
            let as_single = level.parse::<f32>().ok().map(f64::from);
            let as_boolean = level.parse::<bool>().ok().map(f64::from);
            for value in [as_double, as_single, as_boolean].into_iter().flatten() {
                if label_of(value, variable.boolean) == *level {
                    codes.of_numbers.insert(NumberKey::of(value), code);
                }
            }
        }
        codes
    }

    pub fn of_test(test: &calculation::Input) -> Self {
        Self { test: Some(test.clone()), ..Self::default() }
    }

    /// What is wrong with a label whose code is [`MISFIT`](calculation::MISFIT).
    pub fn misfit(&self) -> Option<String> {
        Some(self.test.as_ref()?.test.as_ref()?.misfit())
    }

    pub fn of_label(&self, label: &str) -> f64 {
        if let Some(test) = &self.test {
            return test.value_of_label(label);
        }
        // A table that is scored may write 007 for the level 7.
        let as_whole = || label.parse::<u32>().map_or(UNSEEN, |whole| self.of_number(whole.into()));
        self.of_labels.get(label).copied().unwrap_or_else(as_whole)
    }

    /// A missing value stays NaN.
    pub fn of_number(&self, value: f64) -> f64 {
        if value.is_nan() {
            return value;
        }
        if let Some(test) = &self.test {
            return test.value_of_label(&label_of(value, test.variable.boolean));
        }
        self.of_numbers.get(&NumberKey::of(value)).copied().unwrap_or(UNSEEN)
    }
}

/// The label of a value of a column of numbers, or of a `boolean` one.
pub fn label_of(value: f64, boolean: bool) -> String {
    if boolean { (value != 0.0).to_string() } else { number_label(value) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_is_found_as_text_and_in_either_precision() {
        let levels = Some(["0", "0.1", "high"].map(str::to_owned).to_vec());
        let codes = Codes::new(&Variable { levels, ..Variable::number("dose") });
        assert_eq!([-0.0, 0.1, f64::from(0.1f32), 0.2].map(|value| codes.of_number(value)), [0.0, 1.0, 1.0, UNSEEN]);
        assert_eq!(["high", "0.1", "low"].map(|label| codes.of_label(label)), [2.0, 1.0, UNSEEN]);
        assert!(codes.of_number(f64::NAN).is_nan());
    }
}
