//! The values of one Arrow array as doubles, with NaN for a null.
//!
//! arrow-cast can convert and format every type, but it is built with little optimisation (see
//! `Cargo.toml`). The types that tables usually have are therefore converted here, and only the rest by it.

use std::borrow::Cow;
use std::fmt::{Display, Write};

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Decimal64Type, Decimal128Type, Decimal256Type, Float16Type, Float32Type, Float64Type, Int8Type,
    Int16Type, Int32Type, Int64Type, UInt8Type, UInt16Type, UInt32Type, UInt64Type,
};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{ArrowError, DataType};

use crate::io::table::{Coder, number_label};

/// Fills `out`, which is as long as `array`, with its numbers.
pub fn copy_numbers(array: &dyn Array, out: &mut [f64]) -> Result<(), ArrowError> {
    match *array.data_type() {
        DataType::Float64 => out.copy_from_slice(array.as_primitive::<Float64Type>().values()),
        DataType::Float32 => convert::<Float32Type>(array, out, f64::from),
        DataType::Float16 => convert::<Float16Type>(array, out, f64::from),
        DataType::Int64 => convert::<Int64Type>(array, out, |value| value as f64),
        DataType::Int32 => convert::<Int32Type>(array, out, f64::from),
        DataType::Int16 => convert::<Int16Type>(array, out, f64::from),
        DataType::Int8 => convert::<Int8Type>(array, out, f64::from),
        DataType::UInt64 => convert::<UInt64Type>(array, out, |value| value as f64),
        DataType::UInt32 => convert::<UInt32Type>(array, out, f64::from),
        DataType::UInt16 => convert::<UInt16Type>(array, out, f64::from),
        DataType::UInt8 => convert::<UInt8Type>(array, out, f64::from),
        DataType::Decimal128(_, scale) => convert::<Decimal128Type>(array, out, |digits| nearest_double(digits, scale)),
        DataType::Decimal64(_, scale) => {
            convert::<Decimal64Type>(array, out, |digits| nearest_double(digits.into(), scale));
        }
        DataType::Decimal256(_, scale) => convert::<Decimal256Type>(array, out, |digits| parsed_decimal(digits, scale)),
        DataType::Boolean => {
            for (value, is_true) in out.iter_mut().zip(array.as_boolean().values()) {
                *value = u8::from(is_true).into();
            }
        }
        _ => return copy_numbers(&arrow_cast::cast(array, &DataType::Float64)?, out),
    }
    if let Some(validity) = array.nulls() {
        for (value, is_valid) in out.iter_mut().zip(validity) {
            if !is_valid {
                *value = f64::NAN;
            }
        }
    }
    Ok(())
}

/// The double that the same decimal gives in text, or in a condition.
fn nearest_double(digits: i128, scale: i8) -> f64 {
    // Up to these limits both operands are exact, so the division is the only rounding.
    let is_quick = digits.unsigned_abs() < 1 << f64::MANTISSA_DIGITS && (0..=22).contains(&scale);
    if is_quick { digits as i64 as f64 / 10f64.powi(scale.into()) } else { parsed_decimal(digits, scale) }
}

fn parsed_decimal(digits: impl Display, scale: i8) -> f64 {
    fast_float2::parse(format!("{digits}e{}", -i16::from(scale))).unwrap_or(f64::NAN)
}

fn convert<T: ArrowPrimitiveType>(array: &dyn Array, out: &mut [f64], to_double: impl Fn(T::Native) -> f64) {
    for (value, &stored) in out.iter_mut().zip(array.as_primitive::<T>().values()) {
        *value = to_double(stored);
    }
}

/// Fills `out`, which is as long as `array`, with the number that `coder` gives for each label.
pub fn code_labels(array: &ArrayRef, coder: Coder<'_>, out: &mut [f64]) -> Result<(), ArrowError> {
    if let DataType::RunEndEncoded(_, values) = array.data_type() {
        return code_labels(&arrow_cast::cast(array, values.data_type())?, coder, out);
    }
    let nulls = array.logical_nulls();
    let is_number = super::owned_type(array.data_type()).is_numeric();
    let mut label = String::new();
    let mut code_of = |write_label: &LabelWriter<'_>, at: usize| {
        label.clear();
        write_label(at, &mut label).map(|()| if label == "NaN" && is_number { f64::NAN } else { coder(&label) })
    };
    out.fill(f64::NAN);
    let rows = (0..out.len()).filter(|&row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)));
    // Each label of a dictionary is coded once, unless noting that would take longer.
    match array.as_any_dictionary_opt().filter(|own| (1..=16 * out.len()).contains(&own.values().len())) {
        Some(dictionary) => {
            let (keys, write_label) = (dictionary.normalized_keys(), label_writer(dictionary.values())?);
            let mut codes = vec![None; dictionary.values().len()];
            for row in rows {
                out[row] = match codes[keys[row]] {
                    Some(code) => code,
                    None => *codes[keys[row]].insert(code_of(&write_label, keys[row])?),
                };
            }
        }
        None => {
            let write_label = label_writer(array)?;
            for row in rows {
                out[row] = code_of(&write_label, row)?;
            }
        }
    }
    Ok(())
}

/// The labels in the dictionary of `array`, if it has one that is small enough to list the levels of a factor.
pub fn dictionary_labels(array: &dyn Array) -> Result<Vec<String>, ArrowError> {
    const MAX_LABELS: usize = 10_000;
    let values = array.as_any_dictionary_opt().map(|dictionary| dictionary.values());
    let Some(values) = values.filter(|values| values.len() <= MAX_LABELS) else { return Ok(Vec::new()) };
    let write_label = label_writer(values)?;
    let mut labels = vec![String::new(); values.len()];
    for (row, label) in labels.iter_mut().enumerate() {
        write_label(row, label)?;
    }
    Ok(labels)
}

/// Appends the label of a row that is not null.
type LabelWriter<'a> = Box<dyn Fn(usize, &mut String) -> Result<(), ArrowError> + 'a>;

fn label_writer(array: &dyn Array) -> Result<LabelWriter<'_>, ArrowError> {
    if let Some(strings) = array.as_string_opt::<i32>() {
        Ok(writer(|row| strings.value(row)))
    } else if let Some(strings) = array.as_string_opt::<i64>() {
        Ok(writer(|row| strings.value(row)))
    } else if let Some(strings) = array.as_string_view_opt() {
        Ok(writer(|row| strings.value(row)))
    } else if let Some(bytes) = array.as_binary_opt::<i32>() {
        Ok(writer(|row| text_of_bytes(bytes.value(row))))
    } else if let Some(bytes) = array.as_binary_opt::<i64>() {
        Ok(writer(|row| text_of_bytes(bytes.value(row))))
    } else if let Some(bytes) = array.as_binary_view_opt() {
        Ok(writer(|row| text_of_bytes(bytes.value(row))))
    } else if let Some(wholes) = array.as_primitive_opt::<Int64Type>() {
        Ok(writer(|row| wholes.value(row).to_string()))
    } else if let Some(wholes) = array.as_primitive_opt::<UInt64Type>() {
        Ok(writer(|row| wholes.value(row).to_string()))
    } else if let Some(decimals) = array.as_primitive_opt::<Decimal128Type>() {
        Ok(writer(|row| without_last_zeros(decimals.value_as_string(row))))
    } else if let Some(decimals) = array.as_primitive_opt::<Decimal64Type>() {
        Ok(writer(|row| without_last_zeros(decimals.value_as_string(row))))
    } else if let Some(decimals) = array.as_primitive_opt::<Decimal256Type>() {
        Ok(writer(|row| without_last_zeros(decimals.value_as_string(row))))
    } else if array.data_type().is_numeric() {
        let mut values = vec![0.0; array.len()];
        copy_numbers(array, &mut values)?;
        Ok(writer(move |row| number_label(values[row])))
    } else if let Some(dictionary) = array.as_any_dictionary_opt()
        && !dictionary.values().is_empty()
    {
        let keys = dictionary.normalized_keys();
        let write_value = label_writer(dictionary.values())?;
        Ok(Box::new(move |row, label| write_value(keys[row], label)))
    } else {
        let formatter = ArrayFormatter::try_new(array, &FormatOptions::new())?;
        let dates = array.as_primitive_opt::<Date32Type>();
        Ok(Box::new(move |row, label| match dates.and_then(|dates| dates.value_as_date(row)) {
            Some(date) => write!(label, "{date:?}").map_err(|cause| ArrowError::ExternalError(cause.into())),
            None => formatter.value(row).write(label as &mut dyn Write),
        }))
    }
}

fn writer<'a, Label: AsRef<str>>(label_at: impl Fn(usize) -> Label + 'a) -> LabelWriter<'a> {
    Box::new(move |row, label| {
        label.push_str(label_at(row).as_ref());
        Ok(())
    })
}

/// `bytes` as the text that they are, or else in hexadecimal. Each value is judged by itself.
pub fn text_of_bytes(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(|byte| format!("{byte:02x}")).collect(), Cow::from)
}

/// A decimal as a double of its value would be printed, so that 1.50 and 1.5 are one level.
fn without_last_zeros(decimal: String) -> String {
    if decimal.contains('.') { decimal.trim_end_matches('0').trim_end_matches('.').to_owned() } else { decimal }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::sync::Arc;

    use arrow_array::{Date32Array, Float64Array, StringArray};
    use arrow_cast::cast;
    use arrow_cast::display::array_value_to_string;

    use super::*;

    #[test]
    fn numbers_are_those_that_arrow_casts_to() {
        let doubles = Float64Array::from(vec![Some(9.0), Some(-3.7), None, Some(0.0), Some(100.123), Some(1e17)]);
        let data_types = [
            DataType::Float64,
            DataType::Float32,
            DataType::Float16,
            DataType::Int64,
            DataType::Int32,
            DataType::Int16,
            DataType::Int8,
            DataType::UInt64,
            DataType::UInt32,
            DataType::UInt16,
            DataType::UInt8,
            DataType::Boolean,
            DataType::Decimal128(30, 3),
            DataType::Decimal128(30, -1),
            DataType::Decimal256(40, 3),
        ];
        for data_type in data_types {
            let array = cast(&doubles, &data_type).unwrap().slice(1, 5);
            let mut copied = [0.0; 5];
            copy_numbers(&array, &mut copied).unwrap();
            let expected = cast(&array, &DataType::Float64).unwrap();
            for (value, expected) in copied.iter().zip(expected.as_primitive::<Float64Type>()) {
                assert_eq!(value.to_bits(), expected.unwrap_or(f64::NAN).to_bits(), "{data_type}");
            }
        }
    }

    #[test]
    fn a_decimal_is_the_double_that_its_text_gives() {
        for cents in (1_234_500..1_234_600).chain([1, 1999]) {
            let expected: f64 = format!("{cents}e-2").parse().unwrap();
            assert_eq!(nearest_double(cents, 2), expected);
            assert_eq!(nearest_double(cents * 10i128.pow(16), 18), expected);
        }
    }

    #[test]
    fn a_date_has_the_label_that_arrow_gives_it() {
        let dates = Date32Array::from(vec![19_000, -800_000, 3_000_000]);
        let write_label = label_writer(&dates).unwrap();
        for row in 0..dates.len() {
            let mut label = String::new();
            write_label(row, &mut label).unwrap();
            assert_eq!(label, array_value_to_string(&dates, row).unwrap());
        }
    }

    #[test]
    fn labels_are_the_same_in_every_string_type() {
        let strings: ArrayRef = Arc::new(StringArray::from(vec![Some("x"), Some("a"), None, Some("bc")]));
        let dictionary = DataType::Dictionary(Box::new(DataType::Int8), Box::new(DataType::Utf8));
        for data_type in [DataType::Utf8, DataType::LargeUtf8, DataType::Utf8View, DataType::Binary, dictionary] {
            let labels = RefCell::new(Vec::new());
            let coder = |label: &str| {
                labels.borrow_mut().push(label.to_owned());
                1.0
            };
            let mut codes = [0.0; 3];
            code_labels(&cast(&strings, &data_type).unwrap().slice(1, 3), &coder, &mut codes).unwrap();
            assert_eq!(labels.take(), ["a", "bc"], "{data_type}");
            assert_eq!(codes.map(f64::is_nan), [false, true, false], "{data_type}");
        }
    }
}
