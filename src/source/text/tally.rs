//! Counts what each column holds, and from the counts of the whole file decides what it is.

use super::body::Body;
use super::cell::{self, CLASSES, Class, Form};
use super::excerpt;
use crate::runtime::error::{Place, Result};
use crate::runtime::settings::Decimal;
use crate::source::table::{Kind, Stray, rounding};

const NUMBERS: [Class; 7] =
    [Class::Integer, Class::Code, Class::Unmarked, Class::Point, Class::Comma, Class::EitherPoint, Class::EitherComma];

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub counts: [u64; CLASSES],
    /// The first cell of each class that occurs.
    pub firsts: Vec<(u8, Stray)>,
    /// Whether the words are not all the same one.
    pub varied: bool,
}

/// What a column turns out to be.
#[derive(Clone)]
pub struct Verdict {
    pub kind: Kind,
    pub shown: Shown,
    /// The cells that were read with a decimal mark which in fact separates thousands.
    pub thousands: Option<Class>,
    /// See [`crate::source::table::Table::has_rare_ambiguous_cells`].
    pub rarely_ambiguous: bool,
}

/// The type in which a column's cells are fetched.
#[derive(Clone, Copy, PartialEq)]
pub enum Shown {
    Nothing,
    Boolean,
    Integer,
    Float,
    Text,
}

impl Tally {
    pub fn of(body: Body<'_>, column: usize) -> Self {
        let (forms, mut tally, mut counts) = (body.forms(column), Self::default(), [0u32; 256]);
        forms.iter().for_each(|&form| counts[usize::from(form)] += 1);
        let mut first_rows = [usize::MAX; CLASSES];
        for (form, count) in (0..=u8::MAX).zip(counts).filter(|&(_, count)| count > 0) {
            let class = Form(form).class() as usize;
            tally.counts[class] += u64::from(count);
            first_rows[class] = memchr::memchr(form, forms).unwrap_or(0).min(first_rows[class]);
        }
        for (class, row) in (0..).zip(first_rows).filter(|&(_, row)| row < forms.len()) {
            let stray =
                body.cells(column).nth(row).map(|cell| Stray { line: body.line_of(row), text: excerpt(&cell.text()) });
            tally.firsts.extend(stray.map(|stray| (class, stray)));
        }
        if tally.count(&[Class::Word]) > 1 {
            let mut words = body.cells(column).filter(|cell| cell.form.class() == Class::Word);
            tally.varied = words.next().is_some_and(|first| words.any(|word| word.text() != first.text()));
        }
        tally
    }

    /// Adds the tally of later rows.
    pub fn add(&mut self, later: Self) {
        let words = self.first(&[Class::Word]).zip(later.first(&[Class::Word]));
        self.varied |= later.varied || words.is_some_and(|(ours, theirs)| ours.text != theirs.text);
        self.firsts.extend(later.firsts.into_iter().filter(|&(class, _)| self.counts[usize::from(class)] == 0));
        self.counts.iter_mut().zip(later.counts).for_each(|(count, more)| *count += more);
    }

    fn count(&self, classes: &[Class]) -> u64 {
        classes.iter().map(|&class| self.counts[class as usize]).sum()
    }

    fn first(&self, classes: &[Class]) -> Option<&Stray> {
        let wanted = self.firsts.iter().filter(|(found, _)| classes.iter().any(|&class| class as u8 == *found));
        wanted.map(|(_, stray)| stray).min_by_key(|stray| stray.line)
    }

    pub fn is_empty(&self) -> bool {
        self.counts.iter().sum::<u64>() == self.count(&[Class::Missing, Class::Gap])
    }

    /// Whether the column is meant to hold values. One word that recurs among them, such as `n.d.`,
    /// stands for a missing value even where it is the most common cell.
    fn is_valued(&self) -> bool {
        let values = self.count(&NUMBERS) + self.count(&[Class::Dressed, Class::Boolean]);
        let words = self.count(&[Class::Word]);
        values > 0 && (values >= words || (!self.varied && values > 1 && 10 * values >= words))
    }

    /// What the column is in a file whose decimal mark is a comma, or else a point.
    pub fn verdict(&self, comma: bool) -> Verdict {
        let (foreign, thousands) =
            if comma { (Class::Point, Class::EitherPoint) } else { (Class::Comma, Class::EitherComma) };
        let numbers = self.count(&NUMBERS);
        let boolean = self.count(&[Class::Boolean]) > numbers;
        let odd = if boolean { &NUMBERS[..] } else { &[Class::Boolean, foreign] };
        let (kind, shown) = if self.is_empty() {
            (Kind::Empty, Shown::Nothing)
        } else if !self.is_valued() {
            let dates = self.first(&[Class::Word]).is_some_and(|word| cell::is_date(&word.text));
            (Kind::Label(if dates { "dates or times" } else { "text" }), Shown::Text)
        } else if let Some(stray) = self.first(&[odd, &[Class::Word, Class::Dressed]].concat()) {
            (Kind::MixedNumeric(stray.clone()), Shown::Text)
        } else if boolean {
            (Kind::Boolean, Shown::Boolean)
        } else if self.count(&[Class::Integer, Class::Code, thousands]) == numbers {
            (Kind::Number(rounding::EXACT), if self.count(&[Class::Code]) > 0 { Shown::Text } else { Shown::Integer })
        } else {
            (Kind::Number(rounding::TEXT), Shown::Float)
        };
        let ambiguous = self.count(&[Class::EitherPoint, Class::EitherComma]);
        let rarely_ambiguous =
            ambiguous > 0 && 2 * ambiguous < numbers && self.count(&[Class::Point, Class::Comma]) == 0;
        Verdict { kind, shown, thousands: (self.count(&[thousands]) > 0).then_some(thousands), rarely_ambiguous }
    }
}

/// Whether the decimal mark is a comma, by the majority of the cells that show theirs.
pub fn decimal_comma(file: &str, names: &[String], tallies: &[Tally], delimiter: u8, setting: Decimal) -> Result<bool> {
    if setting != Decimal::Auto {
        return Ok(setting == Decimal::Comma);
    }
    let valued = || names.iter().zip(tallies).filter(|(_, tally)| tally.is_valued());
    let [points, commas] =
        [Class::Point, Class::Comma].map(|class| valued().map(|(_, tally)| tally.count(&[class])).sum::<u64>());
    // Where commas part the fields, an unquoted 1.234 is evidence too.
    let weak_points =
        if delimiter == b',' { valued().map(|(_, tally)| tally.count(&[Class::EitherPoint])).sum() } else { 0 };
    if points + commas + weak_points > 0 {
        return Ok(commas > points + weak_points);
    }
    // Semicolons are the delimiter of the countries that write a point between thousands.
    let doubtful =
        if delimiter == b';' { &[Class::EitherComma, Class::EitherPoint][..] } else { &[Class::EitherComma] };
    match valued().filter_map(|(name, tally)| Some((name, tally.first(doubtful)?))).min_by_key(|(_, stray)| stray.line) {
        None => Ok(false),
        Some((name, Stray { line, text })) => Err(Place::file(file).line(*line).column(name).error(format!(
            "{text:?} may have three decimals or be in the thousands, and no other value tells; give --decimal point or --decimal comma"
        ))),
    }
}
