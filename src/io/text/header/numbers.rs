//! The signs that a line of numbers names the columns, as years and wavelengths do.

use std::collections::HashSet;
use std::ops::Range;

use super::lines::Lines;
use crate::design::extent::{Extent, lies_far};
use crate::io::text::sample::{Cell, Record};

/// Evenly rising whole numbers are names if they are all in this range, and at most a decade apart.
const YEARS: Range<f64> = 1800.0..2200.0;
const MAX_YEAR_STEP: f64 = 10.0;
/// So many numbers are seldom in order by chance: one line in 60 of five, and one in 20,000 of eight.
const SHORT_AXIS: usize = 3;
const MIDDLING_AXIS: usize = 5;
const LONG_AXIS: usize = 8;
/// An axis may step back once in so many steps, as it does where one detector takes over from another.
const STEPS_PER_REVERSAL: usize = 20;
/// The steps of an even axis differ from their mean by at most this share, which allows for rounding.
const STEP_TOLERANCE: f64 = 0.1;
/// The order of a line means something if fewer than one in so many rows is in order.
const ROWS_PER_ORDERED_ROW: usize = 10;

/// A line of the table's width that has values, beside the rows below it.
pub struct NumberLine<'a> {
    lines: &'a Lines<'a>,
    record: &'a Record,
    numbers: Vec<f64>,
    /// Its words in the value columns.
    words: Vec<&'a Cell>,
    rows: Vec<&'a Record>,
}

impl<'a> NumberLine<'a> {
    pub fn at(lines: &'a Lines<'a>, at: usize) -> Option<Self> {
        let record = lines.table_line(at)?;
        let numbers = lines.values_of(record);
        let words = lines.misplaced_words(record);
        (!numbers.is_empty()).then(|| Self { lines, record, numbers, words, rows: lines.rows_below(at) })
    }

    /// Whether it names the columns.
    pub fn is_header(&self) -> bool {
        let is_mostly_words = self.words.len() > self.numbers.len() && are_whole(&self.numbers);
        is_mostly_words || self.is_named_by_pandas() || self.is_quoted_unlike_rows() || self.is_axis()
    }

    /// pandas leaves an empty corner above an index that counts from 0, and counts columns that have no names.
    fn is_named_by_pandas(&self) -> bool {
        let is_fraction = |cell: &Cell| cell.is_number() && cell.value.fract() != 0.0;
        let has_fractions_below = self.rows.iter().any(|row| row.count(is_fraction) >= self.numbers.len());
        let names_all_but_index = self.record.cells[0].text.is_empty() && self.numbers.len() + 1 == self.lines.width();
        let has_index = names_all_but_index && counts_from_zero(self.rows.iter().map(|row| row.cells[0].value));
        if self.counts_columns() {
            has_index || (has_fractions_below && self.numbers.len() >= SHORT_AXIS)
        } else {
            has_index && self.rows.len() >= SHORT_AXIS
        }
    }

    /// Its numbers are in quotes, and those of the rows are not. R quotes all names, whatever they are.
    fn is_quoted_unlike_rows(&self) -> bool {
        let is_needlessly_quoted = |cell: &Cell| cell.is_quoted && !cell.text.contains([',', ' ']);
        let number_columns = || self.lines.value_columns().filter(|&column| self.record.cells[column].is_value());
        let is_bare = |row: &&Record| number_columns().all(|column| !row.cells[column].is_quoted);
        self.numbers.len() > 1
            && number_columns().all(|column| is_needlessly_quoted(&self.record.cells[column]))
            && !self.rows.is_empty()
            && self.rows.iter().all(is_bare)
    }

    /// Years, or any numbers that rise or fall unlike those of the rows. The fewer they are, the more must speak for it.
    fn is_axis(&self) -> bool {
        let len = self.numbers.len();
        let is_years = self.is_lone_progression()
            && self.numbers[1] - self.numbers[0] <= MAX_YEAR_STEP
            && self.numbers.iter().all(|number| YEARS.contains(number));
        let has_label = !self.words.is_empty() || self.has_empty_corner();
        let is_even = is_even(&self.numbers);
        let is_lone = self.rows_are_unordered();
        let has_evidence = if self.lies_far() {
            is_even || has_label || (is_lone && len >= MIDDLING_AXIS)
        } else if self.is_lone_progression() {
            has_label || len >= LONG_AXIS
        } else {
            is_even && is_lone && (has_label || len >= LONG_AXIS) && !self.recurs_below()
        };
        is_years || (has_evidence && is_ordered(&self.numbers))
    }

    /// Whether it stands below a line of names and is no row either, as wavelengths below their channels.
    pub fn is_subheading(&self) -> bool {
        let is_set_apart = self.has_empty_corner() || (self.lies_far() && self.numbers.len() >= MIDDLING_AXIS);
        is_set_apart && self.rows_are_unordered() && self.is_axis()
    }

    /// Whether there is too little to take it for names, and too much to pass over in silence.
    pub fn may_be_names(&self) -> bool {
        let is_long_and_lone = self.numbers.len() >= LONG_AXIS && self.rows_are_unordered();
        (self.counts_columns() && self.is_lone_progression()) || (is_long_and_lone && is_ordered(&self.numbers))
    }

    /// Whether no row can be expected to have the same text.
    pub fn is_unlike_rows(&self) -> bool {
        self.lies_far() || self.has_empty_corner() || self.is_quoted_unlike_rows() || !self.recurs_below()
    }

    /// The `0,1,2` by which pandas names columns.
    fn counts_columns(&self) -> bool {
        counts_from_zero(self.numbers.iter().copied()) && self.record.count(Cell::is_word) == 0
    }

    /// A progression means nothing if the next row is one too.
    fn is_lone_progression(&self) -> bool {
        is_progression(&self.numbers)
            && self.rows.first().is_some_and(|row| !is_progression(&self.lines.values_of(row)))
    }

    fn rows_are_unordered(&self) -> bool {
        let is_rising = |numbers: &[f64]| numbers.first() < numbers.last();
        let is_alike = |numbers: Vec<f64>| is_ordered(&numbers) && is_rising(&numbers) == is_rising(&self.numbers);
        let ordered = self.rows.iter().filter(|row| is_alike(self.lines.values_of(row))).count();
        // One short row in six is in a given order by chance.
        let rows_per_ordered = if self.numbers.len() < MIDDLING_AXIS { 2 } else { ROWS_PER_ORDERED_ROW };
        rows_per_ordered * ordered < self.rows.len()
    }

    /// Whether its first cell is empty, and that of no row is.
    fn has_empty_corner(&self) -> bool {
        let is_filled = |record: &Record| !record.cells[0].text.is_empty();
        !is_filled(self.record) && self.rows.len() >= SHORT_AXIS && self.rows.iter().all(|row| is_filled(row))
    }

    fn lies_far(&self) -> bool {
        let excess = |column: usize| {
            let extent = Extent::of(self.rows.iter().map(|row| row.cells[column].value))?;
            extent.excess(self.record.cells[column].value)
        };
        lies_far(&self.lines.value_columns().filter_map(excess).collect::<Vec<f64>>())
    }

    /// Whether the rows have all its numbers too, as they do in a table of ranks or on a grid.
    fn recurs_below(&self) -> bool {
        let below: HashSet<u64> =
            self.rows.iter().flat_map(|row| &row.cells).map(|cell| cell.value.to_bits()).collect();
        self.numbers.iter().all(|number| below.contains(&number.to_bits()))
    }
}

fn are_whole(numbers: &[f64]) -> bool {
    numbers.iter().all(|number| number.fract() == 0.0)
}

fn steps(numbers: &[f64]) -> impl Iterator<Item = f64> {
    numbers.windows(2).map(|pair| pair[1] - pair[0])
}

/// Whether there are at least two `numbers`, which are whole and rise in equal steps.
fn is_progression(numbers: &[f64]) -> bool {
    let Some(first_step) = steps(numbers).next() else { return false };
    are_whole(numbers) && first_step > 0.0 && steps(numbers).all(|step| step == first_step)
}

/// Whether there are at least three `numbers`, which keep rising or keep falling.
pub fn is_ordered(numbers: &[f64]) -> bool {
    let count = steps(numbers).count();
    let rising = steps(numbers).filter(|&step| step > 0.0).count();
    let falling = steps(numbers).filter(|&step| step < 0.0).count();
    numbers.len() >= SHORT_AXIS && count - rising.max(falling) <= count / STEPS_PER_REVERSAL
}

fn is_even(numbers: &[f64]) -> bool {
    let mean = steps(numbers).sum::<f64>() / steps(numbers).count() as f64;
    steps(numbers).all(|step| (step - mean).abs() <= STEP_TOLERANCE * mean.abs())
}

fn counts_from_zero(numbers: impl Iterator<Item = f64>) -> bool {
    numbers.zip(0..).all(|(number, expected)| number == f64::from(expected))
}
