//! Reads the text of one cell.
//!
//! A cell is read without knowing the file's decimal mark. Most numbers show which one they use. The
//! others, such as `1,234`, are flagged as ambiguous and resolved once the whole file has been seen.

use std::borrow::Cow;

use super::form::{Class, Form, Reading};
use super::gaps::{self, is_among};

/// A decimal with up to this many digits is printed back exactly from its double.
const EXACT_DIGITS: usize = 15;
/// A longer cell is left to [`read_unusual`], so that the usual ones need no allocation.
const MAX_ORDINARY_BYTES: usize = 40;
/// Full-width characters are this far above their ASCII counterparts in Unicode.
const FULL_WIDTH_OFFSET: u32 = 0xFEE0;
/// A date has no more letters than "September".
const MAX_DATE_LETTERS: usize = 9;

/// These are compared without regard to case.
const INFINITIES: [&str; 2] = ["inf", "infinity"];

const CURRENCIES: [&str; 17] =
    ["USD", "EUR", "GBP", "CHF", "JPY", "CNY", "INR", "CAD", "AUD", "SEK", "NOK", "DKK", "US$", "R$", "kr", "zł", "Kč"];
/// What may stand around a number, besides [`CURRENCIES`] and Unicode's block of currency signs.
const DECORATIONS: &str = "$¢£¥￥円元%‰()<>≤≥~=+- '\"";

/// Reads the *ordinary* number that `text` starts with, and returns it with its length in bytes.
///
/// An ordinary number is written as programs print them: an optional minus, digits without leading
/// zeros, and optionally a point with decimals and an exponent. This is the hot path of the parse.
/// It uses `&`, `|` and arithmetic where a branch would be unpredictable.
#[inline(always)]
pub fn read_ordinary(text: &[u8]) -> Option<(Reading, usize)> {
    let is_negative = *text.first()? == b'-';
    let sign_len = usize::from(is_negative);
    let unsigned = &text[sign_len..];
    let whole_digits = unsigned.iter().take_while(|byte| byte.is_ascii_digit()).count();
    if whole_digits == 0 || (whole_digits > 1 && unsigned[0] == b'0') {
        return None;
    }
    let (magnitude, len) = fast_float2::parse_partial::<f64, _>(unsigned).ok()?;
    let form = match &unsigned[whole_digits..len] {
        [] if whole_digits <= EXACT_DIGITS => Form::INTEGER,
        [b'.', decimals @ ..] if !decimals.is_empty() => {
            // An exponent takes from two characters, as in `e5`, to five, as in `e-308`.
            let has_exponent = (2..=5).fold(false, |found, back| found | (unsigned[len.saturating_sub(back)] > b'9'));
            let is_too_long = whole_digits + decimals.len() > EXACT_DIGITS;
            let is_ambiguous = (decimals.len() == 3) & (whole_digits <= 3) & (unsigned[0] != b'0');
            let fixed_point = decimals.len() as u8 | (u8::from(is_ambiguous) * Form::AMBIGUOUS);
            if has_exponent | is_too_long { Form::GENERAL } else { fixed_point }
        }
        _ => return None,
    };
    let sign_bit = u64::from(is_negative) << 63;
    let value = f64::from_bits(magnitude.to_bits() | sign_bit);
    Some((Reading { value, form: Form(form) }, sign_len + len))
}

/// Reads a whole cell, which has no quotes or padding around it.
pub fn read(text: &str) -> Reading {
    let without_value = |code| Reading { value: f64::NAN, form: Form::verbatim(code) };
    if text.is_empty() {
        Reading { value: f64::NAN, form: Form::BLANK }
    } else if gaps::is_missing(text) {
        without_value(Form::MISSING)
    } else if gaps::is_placeholder(text) {
        without_value(Form::PLACEHOLDER)
    } else if text.eq_ignore_ascii_case("true") {
        Reading { value: 1.0, form: Form::verbatim(Form::BOOLEAN) }
    } else if text.eq_ignore_ascii_case("false") {
        Reading { value: 0.0, form: Form::verbatim(Form::BOOLEAN) }
    } else if let Some(number) = read_number(text) {
        number
    } else if is_decorated_number(text) {
        without_value(Form::DECORATED)
    } else {
        without_value(Form::WORD)
    }
}

/// The same, where the words in `na` are missing too. Numbers among them are left to the reader of the copy.
///
/// In quotes, `NA` and the like are labels in a column of text, as R means them.
pub fn read_beside(text: &str, is_quoted: bool, na: &[String]) -> Reading {
    let reading = read(text);
    if reading.value.is_nan() && !text.is_empty() && na.iter().any(|word| word == text) {
        return Reading { form: Form::verbatim(Form::MISSING), ..reading };
    }
    if is_quoted && gaps::is_missing(text) {
        return Reading { form: Form::verbatim(Form::PLACEHOLDER), ..reading };
    }
    reading
}

fn read_number(text: &str) -> Option<Reading> {
    // Most words are dismissed here, at little cost.
    if text.starts_with(|first: char| first.is_ascii_alphabetic()) && !is_among(text, &INFINITIES) {
        return None;
    }
    read_with_either_mark(text.as_bytes()).or_else(|| read_unusual(text))
}

/// Reads a cell that is an ordinary number, or would be one with a point in place of its comma.
fn read_with_either_mark(text: &[u8]) -> Option<Reading> {
    let mut buffer = [0; MAX_ORDINARY_BYTES];
    let with_point = buffer.get_mut(..text.len())?;
    with_point.copy_from_slice(text);
    let mut flags = 0;
    if let Some(comma) = text.iter().position(|&byte| byte == b',') {
        with_point[comma] = b'.';
        flags = Form::COMMA;
    }
    let (reading, len) = read_ordinary(with_point)?;
    (len == text.len()).then_some(Reading { value: reading.value, form: Form(reading.form.0 | flags) })
}

/// `text` with ASCII in place of typographic signs, full-width digits and the spaces between thousands.
fn normalise(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let to_ascii = |character: char| match character {
        // The minus sign and the en dash.
        '\u{2212}' | '\u{2013}' => '-',
        // The apostrophe that the Swiss put between thousands.
        '\u{2019}' => '\'',
        '\u{FF01}'..='\u{FF5E}' => char::from((u32::from(character) - FULL_WIDTH_OFFSET) as u8),
        _ if character.is_whitespace() => ' ',
        _ => character,
    };
    text.chars().map(to_ascii).collect::<String>().replace('∞', "inf").into()
}

/// Reads a number in any other spelling that leaves no doubt about its digits.
fn read_unusual(text: &str) -> Option<Reading> {
    let text = normalise(text);
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let sign = if text.starts_with('-') { -1.0 } else { 1.0 };
    // The second is how Microsoft's C library used to print it.
    if is_among(unsigned, &INFINITIES) || unsigned.starts_with("1.#INF") {
        return Some(Reading { value: sign * f64::INFINITY, form: Form::verbatim(Form::UNMARKED) });
    }
    let (mantissa, exponent) = split_exponent(unsigned);
    if !mantissa.bytes().all(|byte| byte.is_ascii_digit() || b"., '".contains(&byte)) {
        return None;
    }
    let with_point = value_with_mark(mantissa, exponent, '.');
    let with_comma = value_with_mark(mantissa, exponent, ',');
    let (magnitude, code) = match (with_point, with_comma) {
        (None, None) => return None,
        (Some(value), None) => (value, Form::GENERAL),
        (None, Some(value)) => (value, Form::GENERAL | Form::COMMA),
        // Both marks give a number. With an exponent, thousands are never separated, so there is no doubt.
        (Some(with_point), Some(with_comma)) => {
            let ambiguity = if exponent.is_some() { 0 } else { Form::AMBIGUOUS };
            if mantissa.contains('.') {
                (with_point, Form::GENERAL | ambiguity)
            } else if mantissa.contains(',') {
                (with_comma, Form::GENERAL | Form::COMMA | ambiguity)
            } else if exponent.is_some() {
                (with_point, Form::UNMARKED)
            } else {
                let has_leading_zero = mantissa.len() > 1 && mantissa.starts_with('0');
                let is_too_long = mantissa.len() > EXACT_DIGITS && text.parse::<i64>().is_err();
                (with_point, if has_leading_zero || is_too_long { Form::IDENTIFIER } else { Form::INTEGER })
            }
        }
    };
    Some(Reading { value: sign * magnitude, form: Form::verbatim(code) })
}

/// The mantissa of an unsigned number, and its exponent if it has one.
fn split_exponent(unsigned: &str) -> (&str, Option<&str>) {
    // Fortran writes a D, but always with a point and a sign. Without them, `3d5` is more likely a label.
    let may_be_fortran = unsigned.contains('.') && unsigned.contains(['+', '-']);
    let letters: &[char] = if may_be_fortran { &['e', 'E', 'd', 'D'] } else { &['e', 'E'] };
    match unsigned.split_once(letters) {
        Some((mantissa, exponent)) => (mantissa, Some(exponent)),
        None => (unsigned, None),
    }
}

/// The value of a number if `mark` is its decimal mark, or `None` if it cannot be read that way.
fn value_with_mark(mantissa: &str, exponent: Option<&str>, mark: char) -> Option<f64> {
    let (whole, decimals) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    if !is_well_grouped(whole) || !is_digits(decimals) || mantissa.ends_with(',') {
        return None;
    }
    let whole_digits = whole.replace(|character: char| !character.is_ascii_digit(), "");
    let exponent = exponent.unwrap_or("0");
    fast_float2::parse(format!("{whole_digits}.{decimals}e{exponent}")).ok()
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `whole` is bare digits, or digits in threes, or in twos and a last three as in India.
fn is_well_grouped(whole: &str) -> bool {
    let Some(separator) = whole.chars().find(|character| !character.is_ascii_digit()) else { return true };
    let groups: Vec<&str> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return false };
    let middle_groups_have = |len: usize| middle.iter().all(|group| group.len() == len);
    groups.iter().all(|group| is_digits(group))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && last.len() == 3
        && (middle_groups_have(3) || (middle_groups_have(2) && separator == ','))
}

/// Whether `text` is a number, except for what accountants and laboratories put around one.
fn is_decorated_number(text: &str) -> bool {
    if !text.chars().any(char::is_numeric) {
        return false;
    }
    let is_decoration = |sign: char| matches!(sign, '\u{20A0}'..='\u{20C0}') || DECORATIONS.contains(sign);
    let text = normalise(text);
    let trimmed = text.trim_matches(is_decoration);
    let without_currency = CURRENCIES.iter().find_map(|name| trimmed.strip_prefix(name).or(trimmed.strip_suffix(name)));
    let number = without_currency.unwrap_or(trimmed).trim_matches(is_decoration);
    number.starts_with(|first: char| first.is_ascii_digit() || first == '.') && read_unusual(number).is_some()
}

/// Whether `text` is a number in any spelling, or one with a sign such as `$` or `<` beside it.
pub fn is_like_number(text: &str) -> bool {
    let class = read(text).form.class();
    class.is_number() || class == Class::Decorated
}

/// Whether `text` looks like a date or a time of day: several numbers, with a year, a colon or a slash.
pub fn is_date(text: &str) -> bool {
    let pieces = text.split(|character: char| !character.is_ascii_digit());
    let numbers: Vec<&str> = pieces.filter(|piece| !piece.is_empty()).collect();
    let letters = text.chars().filter(|character| character.is_alphabetic()).count();
    let has_year = numbers.iter().any(|number| number.len() == 4 && matches!(&number[..2], "18" | "19" | "20" | "21"));
    numbers.len() >= 2 && letters <= MAX_DATE_LETTERS && (has_year || text.contains([':', '/']))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_in_every_spelling_that_leaves_no_doubt() {
        use Class::*;
        let cases = [
            ("-12", -12.0, Integer),
            ("007", 7.0, Identifier),
            ("1 234", 1234.0, Integer),
            ("1e-05", 1e-5, Unmarked),
            ("0.125", 0.125, Point),
            ("+.5", 0.5, Point),
            ("5.", 5.0, Point),
            ("1,234.5", 1234.5, Point),
            ("1,234,567", 1234567.0, Point),
            ("12,34,567", 1234567.0, Point),
            ("1'234.5", 1234.5, Point),
            ("1.5D+02", 150.0, Point),
            ("1.234e1", 12.34, Point),
            ("+1.234e1", 12.34, Point),
            ("−1.5", -1.5, Point),
            ("１．５", 1.5, Point),
            ("1,5", 1.5, Comma),
            ("1.234,5", 1234.5, Comma),
            ("1\u{a0}234,5", 1234.5, Comma),
            ("1,5E-03", 0.0015, Comma),
            ("+1,234e1", 12.34, Comma),
            ("1.234", 1.234, AmbiguousPoint),
            ("+1,234", 1.234, AmbiguousComma),
            ("-Inf", f64::NEG_INFINITY, Unmarked),
            ("TRUE", 1.0, Boolean),
        ];
        for (text, value, class) in cases {
            let reading = read(text);
            assert_eq!(reading.value, value, "{text}");
            assert_eq!(reading.form.class(), class, "{text}");
        }
    }

    #[test]
    fn other_cells_have_no_value() {
        let assert_class = |class: Class, texts: &[&str]| {
            for text in texts {
                let reading = read(text);
                assert!(reading.value.is_nan(), "{text}");
                assert_eq!(reading.form.class(), class, "{text}");
            }
        };
        assert_class(Class::Decorated, &["$1,200.50", "12%", "(1.5)", "1.5-", "3,5 €", "<0.01", "EUR 5"]);
        assert_class(Class::Word, &["31.01.2024", "10.0.0.1", "1,2,3", "1,", "e5", "1e", "3d5", "-", "12 kg"]);
        assert_class(Class::Word, &["2024-01-02"]);
        assert_class(Class::Missing, &["n/a"]);
        assert_class(Class::Placeholder, &["?", ".a", ".Z", "._", "#DIV/0!", "#NULL!", "#NAME?", "#WERT!", "Err:502"]);
        assert_class(Class::Placeholder, &["-1.#IND", "1.#QNAN0", "-1,#IND00", "-nan(ind)", "+nan", "NA_real_"]);
        assert_class(Class::Word, &[".ab", "#1!", "#winning!", "nancy", "Err:x"]);
    }

    #[test]
    fn a_cell_that_is_not_verbatim_is_printed_back() {
        for text in ["0", "-0", "1.10", "-3,500", "123456789012345", "0.00000000000001", ""] {
            let reading = read(text);
            assert_eq!(reading.form.print(reading.value), text);
        }
    }
}
