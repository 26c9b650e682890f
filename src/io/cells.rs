//! Values as the text of a CSV cell.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, Field};

use super::{arrays, extensions, is_gap};
use crate::runtime::words::composed;

/// What stands for a value that Arrow cannot format.
const UNPRINTABLE: &str = "(unprintable)";
/// What starts a formula. In Japanese and Chinese, so do the signs of full width.
const FORMULA_SIGNS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
const CELL_BREAKS: [char; 4] = [';', '\t', '\n', '\r'];

/// The text of each value. Numbers read back exactly, and a null is empty.
pub fn texts(field: &Field, array: &ArrayRef) -> Vec<String> {
    if let Some(texts) = extensions::texts(field, array) {
        return texts;
    }
    let array = printable(array);
    // arrow-cast is built without optimisation, so the usual column goes straight to the crate that it would call.
    if let Some(doubles) = array.as_primitive_opt::<Float64Type>() {
        let mut digits = ryu::Buffer::new();
        return doubles.iter().map(|value| value.map_or("", |x| digits.format(x)).to_owned()).collect();
    }
    let Ok(formatter) = ArrayFormatter::try_new(&array, &FormatOptions::new()) else {
        return vec![UNPRINTABLE.to_owned(); array.len()];
    };
    let text_of = |row: usize| formatter.value(row).try_to_string().unwrap_or_else(|_| UNPRINTABLE.to_owned());
    (0..array.len()).map(text_of).collect()
}

/// The same, but for the cells whose `written` text is known.
pub fn as_written(field: &Field, array: &ArrayRef, written: &[Option<String>]) -> Vec<String> {
    if written.is_empty() {
        return texts(field, array);
    }
    let printed = if written.contains(&None) { texts(field, array) } else { vec![String::new(); written.len()] };
    written.iter().zip(printed).map(|(written, printed)| written.clone().unwrap_or(printed)).collect()
}

/// `array` in the type in which it is printed.
fn printable(array: &ArrayRef) -> ArrayRef {
    // Text is read back as doubles, and the shortest digits of a narrower float would give a different double.
    if matches!(array.data_type(), DataType::Float16 | DataType::Float32)
        && let Ok(doubles) = arrow_cast::cast(array, &DataType::Float64)
    {
        return doubles;
    }
    arrays::readable(array)
}

/// `text` with an apostrophe wherever a spreadsheet would start a formula.
///
/// One that splits lines at semicolons or tabs does not see the quotes around the cell, and starts a new cell within it.
pub fn escape_formula(text: String) -> String {
    let starts_like_formula = |part: &str| {
        let start = part.trim_start_matches(|character: char| character.is_whitespace() || character == '"');
        start.starts_with(FORMULA_SIGNS) && part.parse::<f64>().is_err()
    };
    if !text.contains(FORMULA_SIGNS) && !text.starts_with(['\t', '\r']) {
        return text;
    }
    let mut escaped = String::from(if text.starts_with(['\t', '\r']) { "'" } else { "" });
    for part in text.split_inclusive(CELL_BREAKS) {
        if starts_like_formula(part) {
            escaped.push('\'');
        }
        escaped.push_str(part);
    }
    escaped
}

/// Whether `cell` is how we, pandas or R write a missing value.
pub fn is_missing(cell: &str) -> bool {
    ["", "NA", "NaN", "nan"].contains(&cell.trim())
}

/// Whether two cells are equal, but for the digits and spellings that saving again may change.
pub fn is_same_cell(then: &str, now: &str) -> bool {
    // Earlier versions, and spreadsheets on saving, put fewer apostrophes before formulas.
    let is_same_text = escape_formula(then.to_owned()) == now;
    // The reader of text takes the padding off a cell.
    let (then, now) = (then.trim(), now.trim());
    let is_same_boolean = now.to_lowercase().parse::<bool>().is_ok() && then.eq_ignore_ascii_case(now);
    let is_same_number = match (then.parse(), now.parse()) {
        (Ok(then), Ok(now)) => is_same_number(then, now),
        _ => false,
    };
    composed(then) == composed(now)
        || is_same_text
        || is_same_number
        || is_same_boolean
        || (is_missing(then) && is_gap(now))
}

fn is_same_number(a: f64, b: f64) -> bool {
    // A spreadsheet saves the digits that it shows: about ten, and no more than nine decimals.
    let difference = (a - b).abs();
    let is_rounded = difference <= 1e-9 * b.abs() || difference <= 5e-10f64.min(1e-5 * b.abs());
    // A column of single precision may have been saved with only the digits that it has.
    let is_single = |x: f64| f64::from(x as f32) == x;
    let is_same_single = (is_single(a) || is_single(b)) && a.fract() != 0.0 && a as f32 == b as f32;
    is_rounded || is_same_single
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_part_of_a_cell_can_become_a_formula() {
        let cases = [
            ("=1+1", "'=1+1"),
            (" ＝1+1", "' ＝1+1"),
            ("a;=1+1", "a;'=1+1"),
            ("a;\"@x\tb\n-c", "a;'\"@x\tb\n'-c"),
            ("\ta", "'\ta"),
            ("-1.5", "-1.5"),
            ("a-b; c", "a-b; c"),
        ];
        for (text, escaped) in cases {
            assert_eq!(escape_formula(text.to_owned()), escaped);
            assert_eq!(escape_formula(escaped.to_owned()), escaped);
            assert!(is_same_cell(text, escaped));
        }
    }

    #[test]
    fn cells_are_the_same_after_saving_again_and_not_after_an_edit() {
        let saved_again = [
            ("0.123456789", "0.1234567891234"),
            ("0.10000000149011612", "0.1"),
            ("3", "3.0"),
            ("TRUE", "true"),
            ("Zu\u{308}rich", "Z\u{fc}rich"),
            ("NA", ""),
        ];
        for (then, now) in saved_again {
            assert!(is_same_cell(then, now), "{then} and {now}");
        }
        for (then, now) in [("0.1234", "0.1235"), ("1e-12", "2e-12"), ("16777217", "16777216"), ("a", "A"), ("0", "")] {
            assert!(!is_same_cell(then, now), "{then} and {now}");
        }
    }
}
