//! The values of keywords, from JSON or from text as users type it. Each error is advice on what to give.

use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use arrow_array::{ArrayRef, RecordBatch, StringArray};
use serde::Deserialize;
use serde_json::Value;

use crate::runtime::input::{Input, Origin};
use crate::runtime::options::RowList;
use crate::runtime::setting::{Setting, Spelling};
use crate::runtime::settings::Choice;

/// The key of the object that a record has for a table which was in memory, and too large to hold.
pub const NOT_RECORDED: &str = "in_memory";

/// `value` for a message.
pub fn shown(value: &Value) -> String {
    if value.is_array() || value.is_object() { "this".to_owned() } else { value.to_string() }
}

/// A text, or the digits of a number.
pub fn text(value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.clone()),
        // A float such as 1e3 may be given for a whole number.
        Value::Number(number) => Ok(number.to_string().trim_end_matches(".0").to_owned()),
        _ => Err("give one text or number".to_owned()),
    }
}

/// One text, or a list of them.
pub fn texts(value: &Value) -> Result<Vec<String>, String> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(text).collect()
}

pub fn switch(value: &Value) -> Result<bool, String> {
    value.as_bool().ok_or_else(|| "give true or false".to_owned())
}

pub fn whole<T: FromStr>(value: &Value) -> Result<T, String> {
    text(value)?.parse().map_err(|_| "give a whole number from 0 up".to_owned())
}

pub fn number(value: &Value) -> Result<f64, String> {
    text(value)?.parse().map_err(|_| "give a number".to_owned())
}

/// An amount of money or the like, as in `2500`, `2_500` or `2.5k`.
pub fn amount(text: &str) -> Result<f64, String> {
    let (digits, unit) = [("k", 1e3), ("K", 1e3), ("M", 1e6)]
        .into_iter()
        .find_map(|(suffix, unit)| Some((text.strip_suffix(suffix)?, unit)))
        .unwrap_or((text, 1.0));
    let number: Result<f64, _> = digits.replace('_', "").parse();
    number.map(|number| number * unit).map_err(|_| "give a number, as in 2500 or 2.5k".to_owned())
}

/// A choice of `yes` and `no` may also be given as true or false.
pub fn choice<T: Choice>(value: &Value) -> Result<T, String> {
    let name = value.as_bool().map(|is_so| if is_so { "yes" } else { "no" }).or(value.as_str());
    name.and_then(T::named).ok_or_else(|| one_of(T::NAMES))
}

pub fn one_of(names: &[&str]) -> String {
    format!("give one of {}", names.iter().map(|name| format!("{name:?}")).collect::<Vec<_>>().join(", "))
}

/// The value of `setting`: paths, row numbers with or without weights, or the cells of a table.
pub fn table_or_rows(value: &Value, setting: Setting) -> Result<RowList, String> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Form {
        Rows(Vec<u64>),
        Path(String),
        Paths(Vec<String>),
        Sample { rows: Vec<u64>, weights: Vec<f64> },
        Cells { columns: Vec<String>, rows: Vec<Vec<Value>> },
    }
    let advice = || "give a path, or an object with the \"columns\" and the \"rows\" of a table".to_owned();
    Ok(match Form::deserialize(value).map_err(|_| advice())? {
        Form::Rows(rows) => RowList::of_numbers(rows),
        Form::Sample { rows, weights } => RowList::Numbers { rows, weights },
        Form::Path(path) => RowList::Table(Input::files([path])),
        Form::Paths(paths) => RowList::Table(Input::files(paths)),
        Form::Cells { columns, rows } if rows.iter().all(|row| row.len() == columns.len()) => {
            let cells = |at: usize| rows.iter().map(|row| text(&row[at]).ok()).collect::<StringArray>();
            let arrays = columns.iter().enumerate().map(|(at, name)| (name, Arc::new(cells(at)) as ArrayRef));
            let batch = RecordBatch::try_from_iter(arrays).map_err(|_| advice())?;
            RowList::Table(Input::new(Origin::Batches(vec![batch]), Spelling::Keywords.spell(setting.0, None)))
        }
        Form::Cells { .. } => return Err("each of its rows needs a cell for each column".to_owned()),
    })
}

/// A number of bytes. `2GB` is decimal, as disks count. `2G` and `2GiB` are binary, as schedulers count.
pub fn size(text: &str) -> Result<u64, String> {
    match bytes_in(text.trim()) {
        Some(bytes) if bytes >= 1.0 => Ok(bytes as u64),
        _ => Err("give a size such as 256MB, 2GB or 2GiB".to_owned()),
    }
}

fn bytes_in(text: &str) -> Option<f64> {
    let digits = text.trim_end_matches(char::is_alphabetic);
    let number: f64 = digits.trim().parse().ok()?;
    let unit = text[digits.len()..].to_lowercase();
    if unit.is_empty() || unit == "b" {
        return Some(number);
    }
    let (prefix, suffix) = unit.split_at_checked(1)?;
    let power = match prefix {
        "k" => 1,
        "m" => 2,
        "g" => 3,
        "t" => 4,
        _ => return None,
    };
    let base: f64 = match suffix {
        "b" => 1000.0,
        "" | "i" | "ib" => 1024.0,
        _ => return None,
    };
    Some(number * base.powi(power))
}

/// How many rows to pick.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RowCount {
    Rows(usize),
    /// Of the rows that count.
    Share(f64),
}

/// A number of rows such as `1000`, `1,000`, `1_000` or `10k`, or a percentage.
pub fn row_count(text: &str) -> Result<RowCount, String> {
    let text = text.trim();
    let count =
        if text.ends_with('%') { share(text).ok().map(RowCount::Share) } else { whole_rows(text).map(RowCount::Rows) };
    count.ok_or_else(|| "give a number of rows such as 1000, 1,000 or 10k, or a share such as 1%".to_owned())
}

fn whole_rows(text: &str) -> Option<usize> {
    let digits = text.trim_end_matches(['k', 'K', 'm', 'M']);
    let factor = match text[digits.len()..].to_lowercase().as_str() {
        "" => 1.0,
        "k" => 1e3,
        "m" => 1e6,
        _ => return None,
    };
    // In much of the world 1,5k is one and a half thousand, and 1.000 is a thousand. Neither may be misread.
    let groups_are_thousands = digits.split(',').skip(1).all(|group| group.len() == 3);
    let has_bare_point = factor == 1.0 && digits.contains('.') && !digits.contains(['e', 'E']);
    let rows = digits.replace([',', '_'], "").parse::<f64>().ok()? * factor;
    let is_whole = rows >= 0.0 && (rows - rows.round()).abs() < 1e-6;
    (groups_are_thousands && !has_bare_point && is_whole).then_some(rows.round() as usize)
}

/// A share, such as `0.05` or `5%`.
pub fn share(text: &str) -> Result<f64, String> {
    let share = match text.trim().strip_suffix('%') {
        Some(percentage) => percentage.trim().parse().map(|percentage: f64| percentage / 100.0),
        None => text.trim().parse(),
    };
    share.map_err(|_| "give a share such as 0.01 or 1%".to_owned())
}

/// A length of time, such as `30m`. A bare number is in seconds.
pub fn duration(text: &str) -> Result<Duration, String> {
    if let Ok(seconds) = text.parse()
        && let Ok(duration) = Duration::try_from_secs_f64(seconds)
    {
        return Ok(duration);
    }
    humantime::parse_duration(text).map_err(|_| "give a time such as 90s, 30m or 2h".to_owned())
}

/// One ASCII character. A tab and a space also have names, because they are awkward to type in a shell.
pub fn delimiter(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        &[byte] => Ok(byte),
        _ => Err("give one ASCII character, or tab".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_decimal_with_b_and_binary_without() {
        let sizes = ["2GB", "2G", "2GiB", "256mb", "1.5 GB", "1000"].map(|text| size(text).unwrap());
        assert_eq!(sizes, [2_000_000_000, 1 << 31, 1 << 31, 256_000_000, 1_500_000_000, 1000]);
        for text in ["", "GB", "-1GB", "2XB", "0", "2é"] {
            assert!(size(text).is_err(), "{text:?}");
        }
    }

    #[test]
    fn counts_of_rows_take_separators_units_and_percentages() {
        for text in ["1500", "1,500", "1_500", "1.5k", "1.5K", "0.0015M", "1.5e3"] {
            assert_eq!(row_count(text), Ok(RowCount::Rows(1500)), "{text}");
        }
        assert_eq!(row_count("2.5%"), Ok(RowCount::Share(0.025)));
        for text in ["", "k", "1,5k", "1.000", "1.2345k", "-3", "10kk", "inf", "%"] {
            assert!(row_count(text).is_err(), "{text:?}");
        }
    }

    #[test]
    fn times_take_units_and_fractions() {
        let seconds = ["90s", "30m", "2h", "0.5s", "7"].map(|text| duration(text).unwrap().as_secs_f64());
        assert_eq!(seconds, [90.0, 1800.0, 7200.0, 0.5, 7.0]);
    }
}
