//! The values of flags that are no plain numbers or names.

use std::time::Duration;

/// `2GB` is decimal, as disks count. `2G` and `2GiB` are binary, as schedulers count.
pub fn size(text: &str) -> Result<u64, String> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    let unit = text.trim()[number.len()..].to_lowercase();
    let power = unit.chars().next().and_then(|prefix| "kmgt".find(prefix)).map(|at| at as i32 + 1);
    let scale = match (power, unit.get(1..).unwrap_or_default()) {
        (None, _) if unit.is_empty() || unit == "b" => Some(1.0),
        (Some(power), "b") => Some(1000f64.powi(power)),
        (Some(power), "" | "i" | "ib") => Some(1024f64.powi(power)),
        _ => None,
    };
    let bytes = number.trim().parse::<f64>().ok().zip(scale).map(|(number, scale)| number * scale);
    bytes
        .filter(|bytes| *bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| "give a size such as 256MB, 2GB or 2GiB".to_owned())
}

/// A bare number is in seconds.
pub fn duration(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .or_else(|| humantime::parse_duration(text).ok())
        .ok_or_else(|| "give a time such as 90s, 30m or 2h".to_owned())
}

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
        assert!(["", "GB", "-1GB", "2XB", "0", "2é"].iter().all(|text| size(text).is_err()));
    }

    #[test]
    fn times_take_units_and_fractions() {
        assert_eq!(
            ["90s", "30m", "2h", "0.5s", "7"].map(|text| duration(text).unwrap().as_secs_f64()),
            [90.0, 1800.0, 7200.0, 0.5, 7.0]
        );
    }
}
