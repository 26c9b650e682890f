//! Counts, sizes and lists as messages show them, and the words that users type.

use std::borrow::Cow;

use unicode_normalization::{UnicodeNormalization, is_nfc};

/// `text` in Unicode's composed form, in which "ü" is one character however it was typed.
pub fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) { text.into() } else { text.nfc().collect() }
}

/// `1234567` as `1,234,567`.
pub fn grouped(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// `3 rows`, or `1 row`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// A size rounded up to whole megabytes, in a form that `--mem` accepts.
pub fn megabytes(bytes: u64) -> String {
    format!("{}MB", bytes.div_ceil(1_000_000))
}

/// The first few of `items`, and how many more there are.
pub fn listed<T: AsRef<str>>(items: &[T]) -> String {
    const SHOWN: usize = 8;
    let shown: Vec<&str> = items.iter().take(SHOWN).map(AsRef::as_ref).collect();
    match items.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// The one of `names` that `typed` is most likely a slip for, if any is close.
pub fn closest<'a>(typed: &str, names: &[&'a str]) -> Option<&'a str> {
    /// Two longer names are compared only by their starts, which keeps the work small.
    const COMPARED_CHARS: usize = 100;
    let normalised = |name: &str| name.trim().to_lowercase().chars().take(COMPARED_CHARS).collect::<String>();
    let typed = normalised(typed);
    let edits = |name: &&str| strsim::osa_distance(&typed, &normalised(name));
    let nearest = names.iter().copied().min_by_key(edits)?;
    (edits(&nearest) <= typed.chars().count() / 3).then_some(nearest)
}

/// A number to about seven digits.
pub fn figure(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size if (1e-3..1e7).contains(&size) => {
            let decimals = (6.0 - size.log10().floor()).clamp(0.0, 7.0) as usize;
            format!("{value:.decimals$}")
        }
        _ => format!("{value:.5e}"),
    }
}

/// A number to at most seven digits, with no zeros at its end.
pub fn shortest(value: f64) -> String {
    let rounded: f64 = format!("{value:.6e}").parse().unwrap_or(value);
    if value.fract() == 0.0 && value.abs() < 1e10 {
        return value.to_string();
    }
    if rounded == 0.0 || (1e-4..1e10).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// A lower bound on a ratio as a percentage, rounded down so that it stays one.
pub fn percent(ratio: f64) -> String {
    format!("{:.2}%", (ratio * 1e4 + 1e-6).floor() / 100.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_grouped_in_thousands() {
        assert_eq!([0, 999, 1000, 1_002_030].map(grouped), ["0", "999", "1,000", "1,002,030"]);
    }

    #[test]
    fn a_slip_of_case_or_of_a_letter_finds_its_name() {
        let names = ["carat", "price", "x", "y"];
        assert_eq!(
            ["Price", "prcie", "X", "z", "weight"].map(|typed| closest(typed, &names)),
            [Some("price"), Some("price"), Some("x"), None, None]
        );
    }

    #[test]
    fn a_percentage_stays_a_lower_bound() {
        assert_eq!([0.99999, 0.29, 1.0].map(percent), ["99.99%", "29.00%", "100.00%"]);
    }
}
