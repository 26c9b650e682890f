//! Counts the cells of each class in a column.
//!
//! A [`Tally`] is the record that a copy stores. It has the count and the first cell of each class, which a message may
//! quote, and says whether the words are `varied`: whether there are at least two different ones.

use super::body::Body;
use super::excerpt;
use super::form::{Class, Form};
use crate::stored::{FirstCell, Tally};

impl Tally {
    pub fn of_no_cells() -> Self {
        Self { counts: [0; Class::COUNT], firsts: Vec::new(), varied: false }
    }

    pub fn of(body: Body<'_>, column: usize) -> Self {
        // Counting the bytes first leaves only a few distinct forms to classify.
        let forms = body.forms(column);
        let mut form_counts = [0u32; 1 << u8::BITS];
        for &form in forms {
            form_counts[usize::from(form)] += 1;
        }

        let mut tally = Self::of_no_cells();
        let mut first_rows = [usize::MAX; Class::COUNT];
        for (form, count) in (0..=u8::MAX).zip(form_counts) {
            if count > 0
                && let Some(first_row) = memchr::memchr(form, forms)
            {
                let class = Form(form).class() as usize;
                tally.counts[class] += u64::from(count);
                first_rows[class] = first_rows[class].min(first_row);
            }
        }
        for (class, row) in first_rows.into_iter().enumerate() {
            if tally.counts[class] > 0
                && let Some(first) = body.cells(column).nth(row)
            {
                tally.firsts.push(FirstCell {
                    class: class as u8,
                    line: body.line_of(row),
                    text: excerpt(&first.text()),
                });
            }
        }
        if tally.count(&[Class::Word]) > 1 {
            let mut words = body.cells(column).filter(|cell| cell.form.class() == Class::Word);
            tally.varied = words.next().is_some_and(|first| words.any(|word| word.text() != first.text()));
        }
        tally
    }

    /// Adds the tally of later rows.
    pub fn add(&mut self, later: Self) {
        self.varied |= later.varied;
        if let Some(word) = self.first(&[Class::Word])
            && let Some(later_word) = later.first(&[Class::Word])
            && word.text != later_word.text
        {
            self.varied = true;
        }
        for first in later.firsts {
            if self.counts[usize::from(first.class)] == 0 {
                self.firsts.push(first);
            }
        }
        for (count, later_count) in self.counts.iter_mut().zip(later.counts) {
            *count += later_count;
        }
    }

    /// The number of cells in any of `classes`.
    pub fn count(&self, classes: &[Class]) -> u64 {
        classes.iter().map(|&class| self.counts[class as usize]).sum()
    }

    /// The first cell in any of `classes`.
    pub fn first(&self, classes: &[Class]) -> Option<&FirstCell> {
        let is_wanted = |first: &&FirstCell| classes.iter().any(|&class| class as u8 == first.class);
        self.firsts.iter().filter(is_wanted).min_by_key(|first| first.line)
    }

    /// Whether every cell is missing.
    pub fn is_empty(&self) -> bool {
        self.counts.iter().sum::<u64>() == self.count(&[Class::Missing, Class::Placeholder])
    }
}
