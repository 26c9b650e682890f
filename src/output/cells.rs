//! Values as the text of a CSV cell.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::DataType;

use crate::source::arrays;

/// What stands for a value that Arrow cannot format.
const UNPRINTABLE: &str = "(unprintable)";

/// The text of each value. Numbers read back exactly, and a null is empty.
pub fn texts(array: &ArrayRef) -> Vec<String> {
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

/// `text` with an apostrophe before it, if a spreadsheet would run it as a formula.
pub fn escape_formula(text: String) -> String {
    let starts_like_formula = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if starts_like_formula && text.parse::<f64>().is_err() { format!("'{text}") } else { text }
}
