//! Carries what the user has written into an included design.csv over to the new one.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, StringArray};
use arrow_schema::{DataType, Field};

use crate::io::cells::{is_missing, texts};
use crate::model::row_list::AddedColumn;

/// The type that holds both the cells of `column` and the input's values of the type `in_input`.
pub fn data_type(column: &AddedColumn, in_input: &DataType) -> DataType {
    let all = |is_so: fn(&str) -> bool| column.cells.values().all(|cell| is_missing(cell) || is_so(cell.trim()));
    let is_whole = |cell: &str| cell.parse::<i64>().is_ok_and(|number| number.to_string() == cell);
    let is_boolean = |cell: &str| cell.to_lowercase().parse::<bool>().is_ok();
    if (in_input.is_null() || in_input.is_signed_integer()) && all(is_whole) {
        DataType::Int64
    } else if (in_input.is_null() || in_input.is_numeric()) && all(is_measurement) {
        DataType::Float64
    } else if matches!(in_input, DataType::Null | DataType::Boolean) && all(is_boolean) {
        DataType::Boolean
    } else {
        DataType::Utf8
    }
}

/// Whether `cell` loses nothing as a double. A code such as 007, or a long identifier, would.
fn is_measurement(cell: &str) -> bool {
    let digits = cell.trim_start_matches('-');
    let is_code = digits.bytes().all(|byte| byte.is_ascii_digit()) && (digits.len() > 15 || digits.starts_with('0'));
    cell.parse::<f64>().is_ok_and(f64::is_finite) && !cell.starts_with('+') && (digits == "0" || !is_code)
}

/// For each of `rows`, the cell of `column` if it has one, and otherwise the value `in_input`.
pub fn fill(
    column: &AddedColumn,
    rows: &[u64],
    in_input: Option<(&Field, &ArrayRef)>,
    data_type: &DataType,
) -> ArrayRef {
    let input_cells = in_input.map_or_else(|| vec![String::new(); rows.len()], |(field, array)| texts(field, array));
    let cells = rows.iter().zip(&input_cells).map(|(row, in_input)| column.cells.get(row).unwrap_or(in_input).as_str());
    match data_type {
        DataType::Int64 => Arc::new(cells.map(|cell| cell.trim().parse().ok()).collect::<Int64Array>()),
        DataType::Float64 => Arc::new(cells.map(|cell| cell.trim().parse().ok()).collect::<Float64Array>()),
        DataType::Boolean => {
            Arc::new(cells.map(|cell| cell.trim().to_lowercase().parse().ok()).collect::<BooleanArray>())
        }
        _ => Arc::new(cells.map(|cell| (!cell.is_empty()).then_some(cell)).collect::<StringArray>()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_become_numbers_only_if_that_loses_nothing() {
        let type_of = |cells: &[&str], in_input: DataType| {
            let cells = (0..).zip(cells.iter().map(|&cell| cell.to_owned())).collect();
            data_type(&AddedColumn { name: "label".to_owned(), cells, ..AddedColumn::default() }, &in_input)
        };
        assert_eq!(type_of(&["1", "-3", "NA"], DataType::Null), DataType::Int64);
        assert_eq!(type_of(&["1", "0"], DataType::Float32), DataType::Float64);
        assert_eq!(type_of(&["1", "0.5"], DataType::Int32), DataType::Float64);
        assert_eq!(type_of(&["TRUE"], DataType::Null), DataType::Boolean);
        for cell in ["007", "+4917012345", "12345678901234567890123", "cat"] {
            assert_eq!(type_of(&["1", cell], DataType::Null), DataType::Utf8);
        }
    }
}
