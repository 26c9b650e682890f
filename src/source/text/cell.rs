//! What one cell holds, and the byte that records how it was written.
//!
//! A cell is read without knowing the file's decimal mark. Most cells show their own. Those that do
//! not, such as `1,234`, are flagged, and are settled once the whole file has been seen.

use std::borrow::Cow;
use std::fmt::Write;

/// Up to this many digits, a decimal is printed back exactly from its double.
const EXACT_DIGITS: usize = 15;

/// Missing in any column. Compared without regard to case.
const MISSING: [&str; 10] = ["NA", "N/A", "#N/A", "<NA>", "NaN", "-NaN", "NaT", "null", "\\N", "1.#QNAN"];
/// Missing among numbers, but a level among words.
const GAPS: [&str; 4] = ["?", ".", "None", "missing"];

/// How a cell was written: three flags, and either its number of decimals or one of the codes below.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Form(pub u8);

/// What a cell says about its column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Missing,
    Gap,
    Word,
    /// A number with a currency sign, a percent sign or the like, whose value is not certain.
    Dressed,
    Boolean,
    Integer,
    /// An integer that a 64-bit one would not give back: too long, or with leading zeros.
    Code,
    /// Any other number without a decimal mark, such as `1e-5`.
    Unmarked,
    /// A number that shows the decimal mark to be a point, or a comma.
    Point,
    Comma,
    /// A number whose point, or comma, may as well separate thousands.
    EitherPoint,
    EitherComma,
}

pub const CLASSES: usize = Class::EitherComma as usize + 1;

impl Form {
    /// The cell's text is kept, since its value would not give it back.
    const VERBATIM: u8 = 0x80;
    const EITHER: u8 = 0x40;
    const COMMA: u8 = 0x20;
    const CODE_BITS: u8 = 0x1F;

    const INTEGER: u8 = 0;
    /// Has a decimal mark, and an exponent or more digits than a double holds.
    const FREE: u8 = 16;
    const UNMARKED: u8 = 17;
    const CODE: u8 = 18;
    const BOOLEAN: u8 = 19;
    const DRESSED: u8 = 20;
    const WORD: u8 = 21;
    const GAP: u8 = 22;
    const MISSING: u8 = 23;

    fn verbatim(code: u8) -> Self {
        Self(code | Self::VERBATIM)
    }

    pub fn is_blank(self) -> bool {
        self.0 == Self::MISSING
    }

    pub fn is_verbatim(self) -> bool {
        self.0 & Self::VERBATIM != 0
    }

    pub fn class(self) -> Class {
        match (self.0 & Self::CODE_BITS, self.0 & Self::EITHER != 0, self.0 & Self::COMMA != 0) {
            (Self::INTEGER, ..) => Class::Integer,
            (..=Self::FREE, false, false) => Class::Point,
            (..=Self::FREE, false, true) => Class::Comma,
            (..=Self::FREE, true, false) => Class::EitherPoint,
            (..=Self::FREE, true, true) => Class::EitherComma,
            (Self::UNMARKED, ..) => Class::Unmarked,
            (Self::CODE, ..) => Class::Code,
            (Self::BOOLEAN, ..) => Class::Boolean,
            (Self::DRESSED, ..) => Class::Dressed,
            (Self::WORD, ..) => Class::Word,
            (Self::GAP, ..) => Class::Gap,
            _ => Class::Missing,
        }
    }

    /// Appends the text of a cell that is not verbatim.
    pub fn print(self, value: f64, out: &mut String) {
        let start = out.len();
        // Writing to a string cannot fail.
        let _ = match self.0 & Self::CODE_BITS {
            Self::FREE => write!(out, "{value:?}"),
            decimals @ ..Self::FREE => write!(out, "{value:.*}", usize::from(decimals)),
            _ => Ok(()),
        };
        if self.0 & Self::COMMA != 0
            && let Some(at) = out[start..].find('.')
        {
            out.replace_range(start + at..=start + at, ",");
        }
    }
}

impl Class {
    pub fn is_number(self) -> bool {
        self as u8 >= Self::Integer as u8
    }

    pub fn is_missing(self) -> bool {
        matches!(self, Self::Missing | Self::Gap)
    }
}

/// The ordinary number at the start of `text`, and its length. This is the hot path of the parse.
#[inline(always)]
pub fn ordinary(text: &[u8]) -> Option<(f64, Form, usize)> {
    // Signs are as good as random, so they are taken off and put back without a branch.
    let negative = *text.first()? == b'-';
    let digits = &text[usize::from(negative)..];
    let whole = digits.iter().take_while(|byte| byte.is_ascii_digit()).count();
    if whole == 0 || (whole > 1 && digits[0] == b'0') {
        return None;
    }
    let (magnitude, len) = fast_float2::parse_partial::<f64, _>(digits).ok()?;
    let form = match &digits[whole..len] {
        [] if whole <= EXACT_DIGITS => Form::INTEGER,
        [b'.', decimals @ ..] if !decimals.is_empty() => {
            // The letter of an exponent is among the last five characters.
            let exponent = (2..=5).fold(false, |found, back| found | (digits[len.saturating_sub(back)] > b'9'));
            let either = (decimals.len() == 3) & (whole <= 3) & (digits[0] != b'0');
            let fixed = decimals.len() as u8 | (u8::from(either) * Form::EITHER);
            if exponent | (whole + decimals.len() > EXACT_DIGITS) { Form::FREE } else { fixed }
        }
        _ => return None,
    };
    Some((f64::from_bits(magnitude.to_bits() | u64::from(negative) << 63), Form(form), usize::from(negative) + len))
}

/// The value and form of a whole cell, which has no quotes or padding around it.
pub fn classify(text: &str) -> (f64, Form) {
    let among = |known: &[&str]| known.iter().any(|word| word.eq_ignore_ascii_case(text));
    let without_value = |code| (f64::NAN, Form::verbatim(code));
    if text.is_empty() {
        (f64::NAN, Form(Form::MISSING))
    } else if among(&MISSING) {
        without_value(Form::MISSING)
    } else if among(&GAPS) {
        without_value(Form::GAP)
    } else if among(&["true", "false"]) {
        (f64::from(u8::from(text.len() == 4)), Form::verbatim(Form::BOOLEAN))
    } else if text.starts_with(|first: char| first.is_ascii_alphabetic()) && !among(&["inf", "infinity"]) {
        without_value(if is_dressed(text) { Form::DRESSED } else { Form::WORD })
    } else {
        let found = with_either_mark(text.as_bytes()).or_else(|| unusual(text));
        found.unwrap_or_else(|| without_value(if is_dressed(text) { Form::DRESSED } else { Form::WORD }))
    }
}

/// A cell that is an ordinary number, or would be with a point for its comma.
fn with_either_mark(text: &[u8]) -> Option<(f64, Form)> {
    let mut copy = [0; 40];
    let copy = copy.get_mut(..text.len())?;
    copy.copy_from_slice(text);
    let comma = copy.iter_mut().find(|byte| **byte == b',').map(|mark| *mark = b'.').is_some();
    let (value, form, len) = ordinary(copy)?;
    (len == text.len()).then_some((value, Form(form.0 | (u8::from(comma) * Form::COMMA))))
}

/// Typographic signs, full-width digits and the spaces between thousands, as ASCII.
fn plain(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let ascii = |c: char| match c {
        '\u{2212}' | '\u{2013}' => '-',
        '\u{2019}' => '\'',
        '\u{FF01}'..='\u{FF5E}' => char::from((u32::from(c) - 0xFEE0) as u8),
        _ if c.is_whitespace() => ' ',
        _ => c,
    };
    text.chars().map(ascii).collect::<String>().replace('∞', "inf").into()
}

/// A number in any other spelling that leaves no doubt of its digits.
fn unusual(text: &str) -> Option<(f64, Form)> {
    let text = plain(text);
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let sign = if text.starts_with('-') { -1.0 } else { 1.0 };
    if ["inf", "infinity"].iter().any(|word| word.eq_ignore_ascii_case(unsigned)) {
        return Some((sign * f64::INFINITY, Form::verbatim(Form::UNMARKED)));
    }
    // Fortran writes a D, always with a mark and a sign. Without them it is more likely a label.
    let fortran = unsigned.contains('.') && unsigned.contains(['+', '-']);
    let letter = unsigned.find(|c| matches!(c, 'e' | 'E') || (fortran && matches!(c, 'd' | 'D')));
    let (mantissa, exponent) = letter.map_or((unsigned, "0"), |at| (&unsigned[..at], &unsigned[at + 1..]));
    if !mantissa.bytes().all(|byte| byte.is_ascii_digit() || b"., '".contains(&byte)) {
        return None;
    }
    let read = |mark: char| {
        let (whole, decimals) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
        let sound = is_grouped(whole) && decimals.bytes().all(|byte| byte.is_ascii_digit()) && !mantissa.ends_with(',');
        let whole = sound.then(|| whole.replace(|c: char| !c.is_ascii_digit(), ""))?;
        fast_float2::parse::<f64, _>(format!("{whole}.{decimals}e{exponent}")).ok()
    };
    let (value, code) = match (read('.'), read(',')) {
        (None, None) => return None,
        (Some(value), None) => (value, Form::FREE),
        (None, Some(value)) => (value, Form::FREE | Form::COMMA),
        (Some(value), _) if letter.is_some() && !mantissa.contains(',') => {
            (value, if mantissa.contains('.') { Form::FREE } else { Form::UNMARKED })
        }
        (_, Some(value)) if letter.is_some() => (value, Form::FREE | Form::COMMA),
        (Some(value), _) if mantissa.contains('.') => (value, Form::FREE | Form::EITHER),
        (_, Some(value)) if mantissa.contains(',') => (value, Form::FREE | Form::EITHER | Form::COMMA),
        (Some(value), _) => {
            let padded = mantissa.len() > 1 && mantissa.starts_with('0');
            let long = mantissa.len() > EXACT_DIGITS && text.parse::<i64>().is_err();
            (value, if padded || long { Form::CODE } else { Form::INTEGER })
        }
    };
    Some((sign * value, Form::verbatim(code)))
}

/// Whether `whole` is bare digits, or digits in threes, or in twos and a three as in India.
fn is_grouped(whole: &str) -> bool {
    let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) else { return true };
    let groups: Vec<&str> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return false };
    let all = |len: usize| middle.iter().all(|group| group.len() == len);
    groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && last.len() == 3
        && (all(3) || (all(2) && separator == ','))
}

/// Whether `text` is a number but for what accountants and laboratories put around one.
fn is_dressed(text: &str) -> bool {
    const CURRENCIES: [&str; 17] = [
        "USD", "EUR", "GBP", "CHF", "JPY", "CNY", "INR", "CAD", "AUD", "SEK", "NOK", "DKK", "US$", "R$", "kr", "zł",
        "Kč",
    ];
    if !text.chars().any(char::is_numeric) {
        return false;
    }
    let text = plain(text);
    let dress = |c: char| matches!(c, '\u{20A0}'..='\u{20C0}') || "$¢£¥￥円元%‰()<>≤≥~=+- '\"".contains(c);
    let core = text.trim_matches(dress);
    let core = CURRENCIES
        .iter()
        .find_map(|name| core.strip_prefix(name).or(core.strip_suffix(name)))
        .unwrap_or(core)
        .trim_matches(dress);
    core.starts_with(|first: char| first.is_ascii_digit() || first == '.') && unusual(core).is_some()
}

/// Whether `text` looks like a date or a time of day: runs of digits, with a year or a colon.
pub fn is_date(text: &str) -> bool {
    let runs: Vec<&str> = text.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty()).collect();
    let letters = text.chars().filter(|c| c.is_alphabetic()).count();
    let year = runs.iter().any(|run| run.len() == 4 && matches!(&run[..2], "18" | "19" | "20" | "21"));
    runs.len() >= 2 && letters <= 9 && (year || text.contains([':', '/']))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_in_every_spelling_that_leaves_no_doubt() {
        use Class::*;
        let cases = [
            ("-12", -12.0, Integer),
            ("007", 7.0, Code),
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
            ("1.234", 1.234, EitherPoint),
            ("+1,234", 1.234, EitherComma),
            ("-Inf", f64::NEG_INFINITY, Unmarked),
            ("TRUE", 1.0, Boolean),
        ];
        for (text, value, class) in cases {
            let (read, form) = classify(text);
            assert_eq!((read, form.class()), (value, class), "{text}");
        }
    }

    #[test]
    fn other_cells_have_no_value() {
        let dressed =
            ["$1,200.50", "12%", "(1.5)", "1.5-", "3,5 €", "<0.01", "EUR 5"].map(|text| (text, Class::Dressed));
        let words = ["31.01.2024", "10.0.0.1", "1,2,3", "1,", "e5", "1e", "3d5", "-", "12 kg", "2024-01-02"]
            .map(|text| (text, Class::Word));
        for (text, class) in dressed.into_iter().chain(words).chain([("n/a", Class::Missing), ("?", Class::Gap)]) {
            let (value, form) = classify(text);
            assert!(value.is_nan() && form.class() == class, "{text}");
        }
    }

    #[test]
    fn a_cell_that_is_not_kept_is_printed_back() {
        for text in ["0", "-0", "1.10", "-3,500", "123456789012345", "0.00000000000001", ""] {
            let ((value, form), mut printed) = (classify(text), String::new());
            form.print(value, &mut printed);
            assert_eq!(printed, text);
        }
    }
}
