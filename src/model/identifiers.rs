//! Tells the columns that name or date a row from those that describe it. They are no terms unless the user names them.

use std::ops::Range;

use super::first_values;
use crate::io::Source;

pub const IDENTIFIER: &str = "an identifier";
/// A name that starts or ends with one of these words is that of an identifier.
const SURE_WORDS: [&str; 4] = ["id", "uuid", "guid", "rowid"];
/// One that ends with one of these may be that of a measurement too, as `heat_index` is. Its values decide.
const DOUBTFUL_WORDS: [&str; 7] = ["key", "row", "index", "idx", "rownum", "nr", "no"];
/// Fewer whole numbers than this may all differ, or rise, by chance.
const LEAST_TELLING_ROWS: usize = 20;
/// The years 1970 to 2100 as a spreadsheet stores them, in days since 1900.
const SPREADSHEET_DATES: Range<f64> = 25_569.0..73_051.0;

pub fn is_named_as_identifier(name: &str) -> bool {
    let words = words_of(name);
    [words.first(), words.last()].into_iter().flatten().any(|word| SURE_WORDS.contains(&word.as_str()))
}

/// What the number column `name` is, if its name and its first values together show that it is no measurement.
pub fn by_values(source: &Source, name: &str) -> Option<&'static str> {
    let last_word = words_of(name).pop()?;
    let values = || Some(first_values::numbers(source, name)).filter(|values| are_whole(values));
    if last_word.ends_with("date") || last_word == "day" {
        let are_dates = values()?.iter().all(|value| SPREADSHEET_DATES.contains(value));
        are_dates.then_some("dates that a spreadsheet saved as numbers")
    } else if DOUBTFUL_WORDS.contains(&last_word.as_str()) {
        let mut values = values()?;
        values.sort_by(f64::total_cmp);
        are_rising(&values).then_some(IDENTIFIER)
    } else {
        None
    }
}

/// Whether `values` are many whole numbers, each above the last.
pub fn are_rising(values: &[f64]) -> bool {
    values.len() >= LEAST_TELLING_ROWS && are_whole(values) && values.is_sorted_by(|a, b| a < b)
}

fn are_whole(values: &[f64]) -> bool {
    !values.is_empty() && values.iter().all(|value| value.fract() == 0.0)
}

/// The words of `user_id`, `user id` or `userId`, in lower case.
fn words_of(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut follows_lower_case = false;
    for character in name.chars() {
        if follows_lower_case && character.is_uppercase() {
            spaced.push(' ');
        }
        follows_lower_case = character.is_lowercase();
        spaced.extend(character.to_lowercase());
    }
    let words = spaced.split(|character: char| !character.is_alphanumeric());
    words.filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_identifier_is_known_by_a_whole_word() {
        for name in ["id", "ID", "_id", "user_id", "userId", "PassengerID", "Patient ID", "id.site", "row-uuid"] {
            assert!(is_named_as_identifier(name), "{name}");
        }
        for name in ["acid", "LIPID", "grid", "is_valid", "idle", "mid_id_range", "heat_index"] {
            assert!(!is_named_as_identifier(name), "{name}");
        }
    }
}
