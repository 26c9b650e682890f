//! Values as the text of a CSV cell.

use arrow_array::{Array, ArrayRef};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::DataType;

use crate::source::arrays;

/// The text of each value. Numbers read back exactly, and a null is empty.
pub fn texts(array: &ArrayRef) -> Vec<String> {
    // The shortest digits of a narrow float would read back as another double.
    let narrow = matches!(array.data_type(), DataType::Float16 | DataType::Float32);
    let array = narrow
        .then(|| arrow_cast::cast(array, &DataType::Float64).ok())
        .flatten()
        .unwrap_or_else(|| arrays::readable(array));
    let formatter = ArrayFormatter::try_new(&array, &FormatOptions::new());
    let text = |row: usize| formatter.as_ref().ok().and_then(|formatter| formatter.value(row).try_to_string().ok());
    (0..array.len()).map(|row| text(row).unwrap_or_else(|| "(unprintable)".to_owned())).collect()
}

/// `text` with an apostrophe before it, if a spreadsheet would run it as a formula.
pub fn escape_formula(text: String) -> String {
    let runs = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if runs && text.parse::<f64>().is_err() { format!("'{text}") } else { text }
}
