//! The text of types that are built on others. A UUID or a month would otherwise be printed as its bare number.

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::date32_to_datetime;
use arrow_array::types::Int64Type;
use arrow_schema::Field;

use super::arrays::extension_name;
use super::arrays::foreign::{PANDAS_PERIOD, UUID};

/// pandas counts periods from the start of this year.
const EPOCH_YEAR: i64 = 1970;

/// The text of each value, if `field` is of such a type. A null is empty.
pub fn texts(field: &Field, array: &ArrayRef) -> Option<Vec<String>> {
    match extension_name(field) {
        UUID => Some(
            array.as_fixed_size_binary_opt()?.iter().map(|bytes| bytes.and_then(uuid).unwrap_or_default()).collect(),
        ),
        PANDAS_PERIOD => {
            let settings: serde_json::Value = serde_json::from_str(field.extension_type_metadata()?).ok()?;
            let frequency = settings["freq"].as_str()?;
            let text = |count: Option<i64>| count.map_or(Some(String::new()), |count| period(count, frequency));
            array.as_primitive_opt::<Int64Type>()?.iter().map(text).collect()
        }
        _ => None,
    }
}

fn uuid(bytes: &[u8]) -> Option<String> {
    let digits = format!("{:032x}", u128::from_be_bytes(bytes.try_into().ok()?));
    Some([0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-"))
}

/// As pandas prints it, for days, months, quarters and years.
fn period(count: i64, frequency: &str) -> Option<String> {
    let year_and_part = |parts: i64| (count.div_euclid(parts).saturating_add(EPOCH_YEAR), count.rem_euclid(parts) + 1);
    match frequency.split('-').next()? {
        "D" => date32_to_datetime(count.try_into().ok()?).map(|start| start.date().to_string()),
        "M" => Some(year_and_part(12)).map(|(year, month)| format!("{year}-{month:02}")),
        "Q" => Some(year_and_part(4)).map(|(year, quarter)| format!("{year}Q{quarter}")),
        "Y" | "A" => Some(year_and_part(1).0.to_string()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn periods_are_printed_as_pandas_does() {
        let cases =
            [(19_723, "D", "2024-01-01"), (649, "M", "2024-02"), (-1, "Q-DEC", "1969Q4"), (54, "Y-DEC", "2024")];
        for (count, frequency, text) in cases {
            assert_eq!(period(count, frequency).unwrap(), text);
        }
    }
}
