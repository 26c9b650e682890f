//! The keys of `key=value` folders, as Hive, Spark, pyarrow, polars and DuckDB write them.

use std::ffi::OsStr;
use std::path::Path;

use arrow_schema::DataType;
use percent_encoding::percent_decode_str;

use crate::io::conformed::Key;

/// How a missing value is written.
const NULLS: [&str; 2] = ["__HIVE_DEFAULT_PARTITION__", ""];

/// The keys of the file at `path`, as yet all text. `within` is the part of `path` below the folder that was named.
///
/// Above that part, the keys end at the first folder that is no `key=value`.
pub fn of(path: &Path, within: &Path) -> Vec<Key> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let key_of = |folder: &OsStr| {
        let (name, value) = folder.to_str()?.split_once('=').filter(|(name, _)| !name.is_empty())?;
        Some(Key {
            name: decoded(name),
            value: (!NULLS.contains(&value)).then(|| decoded(value)),
            data_type: DataType::Utf8,
        })
    };
    let mut upwards = path.iter().rev().skip(1).map(key_of);
    let mut keys: Vec<Key> = upwards.by_ref().take(within.iter().count().saturating_sub(1)).flatten().collect();
    keys.extend(upwards.map_while(|key| key));
    keys.reverse();
    keys
}

/// Gives each of `files` every key that any has, with the type that all its values fit.
pub fn unify(mut files: Vec<&mut Vec<Key>>) {
    let mut all: Vec<Key> = Vec::new();
    for key in files.iter().flat_map(|keys| keys.iter()) {
        if all.iter().all(|known| known.name != key.name) {
            all.push(key.clone());
        }
    }
    let value_in =
        |keys: &[Key], name: &str| keys.iter().rfind(|own| own.name == name).and_then(|own| own.value.clone());
    for key in &mut all {
        key.data_type = type_of(&files.iter().filter_map(|keys| value_in(keys, &key.name)).collect::<Vec<_>>());
    }
    for keys in &mut files {
        // DuckDB has another word for a missing value, which among text may be a level.
        let value =
            |key: &Key| value_in(keys, &key.name).filter(|own| own != "NULL" || key.data_type == DataType::Utf8);
        **keys = all.iter().map(|key| Key { value: value(key), ..key.clone() }).collect();
    }
}

/// A number with a leading zero stays text, so that it comes back as it was written. It still compares as a number.
fn type_of(values: &[String]) -> DataType {
    let all_are = |test: &dyn Fn(&str) -> bool| values.iter().all(|value| value == "NULL" || test(value));
    let is_whole = |text: &str| text.parse::<i64>().is_ok_and(|whole| whole.to_string() == text);
    let is_decimal = |text: &str| {
        text.parse::<f64>().is_ok_and(|own| [own.to_string(), format!("{own:?}")].contains(&text.to_owned()))
    };
    if all_are(&is_whole) {
        DataType::Int64
    } else if all_are(&is_decimal) {
        DataType::Float64
    } else if all_are(&|text| text.to_lowercase().parse::<bool>().is_ok()) {
        DataType::Boolean
    } else if all_are(&|text| text.parse::<chrono::NaiveDate>().is_ok_and(|date| date.to_string() == text)) {
        DataType::Date32
    } else {
        DataType::Utf8
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_decoded_and_typed_over_all_files() {
        let keys_of = |within: &str| of(&Path::new("run=1/home/year=2024").join(within), Path::new(within));
        let mut files = ["m=01/x/site=a%2Fb/p.csv", "m=12/day=2024-02-29/w=0.5/p.csv", "w=NULL/site=/p"].map(keys_of);
        unify(files.iter_mut().collect());
        let described = |key: &Key| format!("{} {} {}", key.name, key.data_type, key.value.as_deref().unwrap_or("-"));
        let [first, _, last] = files.map(|keys| keys.iter().map(described).collect::<Vec<_>>());
        assert_eq!(first, ["year Int64 2024", "m Utf8 01", "site Utf8 a/b", "day Date32 -", "w Float64 -"]);
        assert_eq!(last[1..], ["m Utf8 -", "site Utf8 -", "day Date32 -", "w Float64 -"]);
    }
}
