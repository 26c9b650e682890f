//! Looks for a value that dwarfs its column, as a fill value does. One such row makes all terms look alike.

use super::Dataset;
use super::formula::Term;
use super::scan::{Fold, Stage};
use crate::geometry::linalg;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::setting::{NA, WHERE};
use crate::runtime::words::shortest;
use crate::source::batch::Batch;

/// Beside a value this many times the usual, the squares of the others are lost in a double.
const GIANT_RATIO: f64 = 1e8;

/// The value of largest size in one term, and its row.
#[derive(Clone, Copy, Default)]
struct Largest {
    value: f64,
    row: u64,
}

impl Largest {
    fn observe(&mut self, other: Self) {
        if other.value.abs() > self.value.abs() {
            *self = other;
        }
    }
}

impl Dataset {
    /// An error that names such a value, if there is one. This takes a read, so it is for a job that has failed.
    pub fn find_giant(&self, context: &Context<'_>) -> Result<Option<Error>> {
        let is_column = |&term: &usize| matches!(self.plan.terms[term], Term::Value { .. });
        let terms: Vec<usize> = (0..self.plan.terms.len()).filter(is_column).collect();
        let add = |largest: &mut Vec<Largest>, batch: &Batch| {
            for (largest, &term) in largest.iter_mut().zip(&terms) {
                for (&value, &row) in batch.column(term).iter().zip(&batch.ids) {
                    largest.observe(Largest { value, row });
                }
            }
        };
        let blank = || vec![Largest::default(); terms.len()];
        let mut largest = blank();
        let merge = |of_block: Vec<Largest>| largest.iter_mut().zip(of_block).for_each(|(all, own)| all.observe(own));
        let sample =
            self.scan(Fold { stage: Stage::Terms, blank: &blank, add: &add, bytes: 0 }, merge, context)?.sample;

        let is_giant = |&(&term, giant): &(&usize, &Largest)| {
            let others = sample.column(term).map(f64::abs).filter(|&size| size > 0.0 && size < giant.value.abs());
            let usual = linalg::median(others.collect());
            usual > 0.0 && giant.value.abs() > GIANT_RATIO * usual
        };
        Ok(terms.iter().zip(&largest).find(is_giant).map(|(&term, &giant)| self.error_for(giant, term)))
    }

    fn error_for(&self, Largest { value, row }: Largest, term: usize) -> Error {
        let shown = shortest(value);
        let exact = if shown.parse() == Ok(value) { shown.clone() } else { format!("{value:e}") };
        let finding = "dwarfs the rest of its column, so that the terms cannot be told apart in double precision";
        let advice = format!("give {}, or else leave the row out with {WHERE}", NA.set_to(exact));
        let problem = format!("the value {shown} {finding}; if it stands for a missing value, {advice}");
        let (shard, row) = self.source.locate(row);
        let place = self.source.shards[shard].place_of(row).column(self.term_name(term));
        place.error(problem).with_kind(ErrorKind::Singular)
    }
}
