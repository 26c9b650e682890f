//! How programs write that a value is missing. Upper and lower case are alike unless a rule says otherwise.

const MISSING: [&str; 10] = ["NA", "N/A", "#N/A", "<NA>", "NaN", "-NaN", "NaT", "null", "\\N", "1.#QNAN"];
const PLACEHOLDERS: [&str; 12] =
    ["?", ".", "..", "None", "missing", "+NaN", "NA_real_", "NA_integer_", "#NA", "#N/A N/A", "#NV", "#N/D"];

/// Whether `text` is one of `words`, without regard to case.
pub fn is_among(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// Whether `text` is missing in any column.
pub fn is_missing(text: &str) -> bool {
    is_among(text, &MISSING)
}

/// Whether `text` is missing among numbers. Among words it is a label like any other.
pub fn is_placeholder(text: &str) -> bool {
    is_among(text, &PLACEHOLDERS) || is_lettered_gap(text) || is_spreadsheet_error(text) || is_printed_nan(text)
}

/// Whether `text` is missing in a column of numbers.
pub fn is_gap(text: &str) -> bool {
    text.is_empty() || is_missing(text) || is_placeholder(text)
}

/// Stata and SAS tell reasons for a gap apart as `.a` to `.z`, and `._`.
fn is_lettered_gap(text: &str) -> bool {
    matches!(text.as_bytes(), [b'.', b'a'..=b'z' | b'A'..=b'Z' | b'_'])
}

/// Excel's `#DIV/0!` and `#NAME?` in any language, which are in capitals, and LibreOffice's `Err:502`.
fn is_spreadsheet_error(text: &str) -> bool {
    if let Some(name) = text.strip_prefix('#').and_then(|rest| rest.strip_suffix(['!', '?'])) {
        return name.chars().any(char::is_uppercase) && !name.chars().any(char::is_lowercase);
    }
    text.strip_prefix("Err:").is_some_and(|number| number.parse::<u16>().is_ok())
}

/// What Microsoft's C library prints for a NaN: `-nan(ind)` now, and `-1.#IND00` before.
fn is_printed_nan(text: &str) -> bool {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    match unsigned.strip_prefix("1.#").or_else(|| unsigned.strip_prefix("1,#")) {
        Some(kind) => ["IND", "QNAN", "SNAN"].iter().any(|known| kind.starts_with(known)),
        None => is_among(unsigned, &["nan(ind)", "nan(snan)"]),
    }
}
