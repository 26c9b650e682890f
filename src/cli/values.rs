//! Parsers for the values of flags that are not plain numbers or names.

use std::time::Duration;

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
    let count = match text.trim().strip_suffix('%') {
        Some(percentage) => percentage.trim().parse::<f64>().ok().map(|percentage| RowCount::Share(percentage / 100.0)),
        None => whole_rows(text.trim()).map(RowCount::Rows),
    };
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
