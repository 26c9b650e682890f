//! Decides the decimal mark and the type of each column, from the tallies of the whole file.

use arrow_schema::DataType;

use super::cell;
use super::form::Class;
use crate::io::table::{Kind, Stray, rounding};
use crate::runtime::error::{Place, Result};
use crate::runtime::options::Parsing;
use crate::runtime::setting::DECIMAL;
use crate::runtime::settings::Decimal;
use crate::stored::{FirstCell, Tally};

/// A column in which one word recurs, such as `n.d.`, is a column of values with gaps, unless that
/// word outnumbers the values by more than this factor.
const MAX_GAPS_PER_VALUE: u64 = 10;

/// The most options that a question of a survey is taken to have.
const MAX_OPTIONS: u8 = 30;

#[derive(Clone, Copy, PartialEq)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    /// The numbers that can only be read with the other mark.
    fn contradicting_class(self) -> Class {
        match self {
            Self::Point => Class::Comma,
            Self::Comma => Class::Point,
        }
    }

    /// The ambiguous numbers whose mark is the other one, and so separates thousands.
    fn thousands_class(self) -> Class {
        match self {
            Self::Point => Class::AmbiguousComma,
            Self::Comma => Class::AmbiguousPoint,
        }
    }
}

/// What a column turns out to be.
pub struct ColumnType {
    pub kind: Kind,
    /// The type in which its cells are fetched: null, booleans, integers, doubles or text.
    pub fetched_as: DataType,
    /// The class of the cells whose mark was read as decimal but separates thousands, if there are any.
    pub thousands: Option<Class>,
    /// See [`Table::has_rare_ambiguous_cells`](crate::io::table::Table::has_rare_ambiguous_cells).
    pub has_rare_ambiguous_cells: bool,
    /// The spellings of a missing value that the user has named as labels of this column.
    pub named_labels: Vec<String>,
}

impl ColumnType {
    pub fn infer(tally: &Tally, mark: DecimalMark) -> Self {
        let (kind, fetched_as) = kind_of(tally, mark);
        let has_thousands = tally.count(&[mark.thousands_class()]) > 0;
        let ambiguous = tally.count(&[Class::AmbiguousPoint, Class::AmbiguousComma]);
        let is_minority = 2 * ambiguous < tally.count(&Class::NUMBERS);
        let shows_mark = tally.count(&[Class::Point, Class::Comma]) > 0;
        Self {
            kind,
            fetched_as,
            thousands: has_thousands.then_some(mark.thousands_class()),
            has_rare_ambiguous_cells: ambiguous > 0 && is_minority && !shows_mark,
            named_labels: Vec::new(),
        }
    }
}

fn kind_of(tally: &Tally, mark: DecimalMark) -> (Kind, DataType) {
    if tally.is_empty() {
        return (Kind::Empty, DataType::Null);
    }
    if !is_value_column(tally) {
        let has_dates = tally.first(&[Class::Word]).is_some_and(|word| cell::is_date(&word.text));
        return (if has_dates { Kind::DATES } else { Kind::TEXT }, DataType::Utf8);
    }

    let numbers = tally.count(&Class::NUMBERS);
    let is_boolean = tally.count(&[Class::Boolean]) > numbers;
    let mut misfits = vec![Class::Word, Class::Decorated];
    if is_boolean {
        misfits.extend(Class::NUMBERS);
    } else {
        misfits.extend([Class::Boolean, mark.contradicting_class()]);
    }
    if let Some(misfit) = tally.first(&misfits) {
        (Kind::MixedNumeric(Stray { line: misfit.line, text: misfit.text.clone() }), DataType::Utf8)
    } else if is_boolean {
        (Kind::Boolean, DataType::Boolean)
    } else if tally.count(&[Class::Integer, Class::Identifier, mark.thousands_class()]) < numbers {
        (Kind::Number(rounding::TEXT), DataType::Float64)
    } else if tally.count(&[Class::Identifier]) > 0 {
        (Kind::Number(rounding::EXACT), DataType::Utf8)
    } else {
        (Kind::Number(rounding::EXACT), DataType::Int64)
    }
}

/// Whether the column is meant to hold numbers or booleans, rather than labels.
fn is_value_column(tally: &Tally) -> bool {
    let values = tally.count(&Class::NUMBERS) + tally.count(&[Class::Decorated, Class::Boolean]);
    let words = tally.count(&[Class::Word]);
    let words_are_gaps = !tally.varied && values > 1 && words <= MAX_GAPS_PER_VALUE * values;
    values > 0 && (values >= words || words_are_gaps)
}

/// Whether some words of a column may be no words by today's rules, but gaps or a header that came again.
pub fn has_doubtful_words(tally: &Tally) -> bool {
    let Some(word) = tally.first(&[Class::Word]) else { return false };
    is_value_column(tally) || cell::read(&word.text).form.class() != Class::Word
}

/// Whether a column of text has missing values.
pub fn has_gaps_among_words(tally: &Tally) -> bool {
    !is_value_column(tally) && tally.count(&[Class::Word]) > 0 && tally.count(&[Class::Missing]) > 0
}

/// Whether a column of text has labels such as a quoted "NA", which would be missing among numbers.
pub fn has_placeholders_among_words(tally: &Tally) -> bool {
    !is_value_column(tally) && tally.count(&[Class::Word]) > 0 && tally.count(&[Class::Placeholder]) > 0
}

/// Whether `cell`, which has a comma, may be two ticked options of a survey.
fn may_be_options(cell: &FirstCell) -> bool {
    let is_option = |part: &str| !part.starts_with('0') && part.parse().is_ok_and(|option: u8| option <= MAX_OPTIONS);
    cell.text.split(',').all(is_option)
}

/// The mark that the settings name, or else the one that most of the unambiguous cells use. A table of settings may
/// come from another program than the input, so there the cells decide first.
///
/// Fails if no cell shows the mark and the choice would change a value.
pub fn decimal_mark(
    file: &str,
    names: &[String],
    tallies: &[Tally],
    delimiter: u8,
    parsing: &Parsing,
) -> Result<DecimalMark> {
    let named = match parsing.decimal {
        Decimal::Auto => None,
        Decimal::Point => Some(DecimalMark::Point),
        Decimal::Comma => Some(DecimalMark::Comma),
    };
    if let Some(mark) = named.filter(|_| parsing.known_names.is_empty()) {
        return Ok(mark);
    }
    let value_columns = || names.iter().zip(tallies).filter(|(_, tally)| is_value_column(tally));
    let total = |class: Class| value_columns().map(|(_, tally)| tally.count(&[class])).sum::<u64>();
    let mut commas = total(Class::Comma);
    let mut points = total(Class::Point);
    // Where commas separate the fields, even 1.234 speaks for a decimal point.
    if delimiter == b',' {
        points += total(Class::AmbiguousPoint);
        // There, "2,10" is more likely a list than a number.
        if value_columns().filter_map(|(_, tally)| tally.first(&[Class::Comma])).all(may_be_options) {
            commas = 0;
        }
    }
    if points + commas > 0 {
        return Ok(if commas > points { DecimalMark::Comma } else { DecimalMark::Point });
    }
    if let Some(mark) = named {
        return Ok(mark);
    }

    // 1.234 is in doubt only with semicolons, the delimiter of the countries that put a point between thousands.
    let mut doubtful = vec![Class::AmbiguousComma];
    if delimiter == b';' {
        doubtful.push(Class::AmbiguousPoint);
    }
    let doubtful_cells = value_columns().filter_map(|(name, tally)| Some((name, tally.first(&doubtful)?)));
    let Some((name, FirstCell { line, text, .. })) = doubtful_cells.min_by_key(|(_, cell)| cell.line) else {
        return Ok(DecimalMark::Point);
    };
    Err(Place::file(file).line(*line).column(name).error(format!(
        "{text:?} may have three decimals or be in the thousands, and no other value tells; give {} or {}",
        DECIMAL.set_to("point"),
        DECIMAL.set_to("comma")
    )))
}
