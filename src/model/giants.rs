//! Looks for a value that dwarfs its column, as a fill value does. It would be picked, or make all terms look alike.

use super::Dataset;
use super::scan::{Fold, Stage};
use crate::design::linalg;
use crate::design::rows::Rows;
use crate::io::batch::Batch;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::setting::{FORMULA, NA, WHERE};
use crate::runtime::words::shortest;

/// Beside a value this many times the usual, the squares of the others are lost in a double.
const GIANT_RATIO: f64 = 1e8;
/// A fill value is at least this large, unless it is one of the ends of the integers of 32 bits.
const LEAST_GIANT: f64 = 1e15;
const INTEGER_ENDS: [f64; 3] = [i32::MAX as f64, -(i32::MIN as f64), u32::MAX as f64];
/// A value such as −999 is a code if it lies so many ranges of the other values outside theirs. 999 may be a price.
const NEGATIVE_CODE_RANGES: f64 = 2.0;
const POSITIVE_CODE_RANGES: f64 = 20.0;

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

/// Whether `value`, which lies so many `ranges` of the other values outside theirs, is a code such as −999.
fn is_code(value: f64, ranges: f64) -> bool {
    let digits = value.abs().to_string().replace('.', "");
    let is_nines = value.abs() >= 99.0 && digits.bytes().all(|digit| digit == b'9');
    (is_nines || INTEGER_ENDS.contains(&value.abs()))
        && ranges > if value < 0.0 { NEGATIVE_CODE_RANGES } else { POSITIVE_CODE_RANGES }
}

impl Dataset {
    /// Refuses a fill value among the `extremes`, which are rows that would be picked. `sample` stands for all rows.
    pub(super) fn require_no_fill_values(&self, extremes: &Rows, sample: &Rows) -> Result<()> {
        for term in self.plan.column_terms() {
            let mut largest = Largest::default();
            for (row, values) in extremes.numbered() {
                largest.observe(Largest { value: values[term], row });
            }
            let size = largest.value.abs();
            let others = || sample.column(term).chain(extremes.column(term)).filter(|value| value.abs() != size);
            let low = others().fold(f64::MAX, f64::min);
            let high = others().fold(f64::MIN, f64::max);
            let ranges = (largest.value - high).max(low - largest.value) / (high - low);
            let is_giant = size >= LEAST_GIANT && size > GIANT_RATIO * high.max(-low);
            if low < high && (is_giant || is_code(largest.value, ranges)) {
                let finding = "lies far from the rest of its column, and would be picked for that";
                return Err(self.error_for(largest, term, finding));
            }
        }
        Ok(())
    }

    /// An error that names a value which dwarfs its column, if there is one. It takes a read, so it is for a failed job.
    pub fn find_giant(&self, context: &Context<'_>) -> Result<Option<Error>> {
        let terms: Vec<usize> = self.plan.column_terms().collect();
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
        let finding = "dwarfs the rest of its column, so that the terms cannot be told apart in double precision";
        let first = terms.iter().zip(&largest).find(is_giant);
        Ok(first.map(|(&term, &giant)| self.error_for(giant, term, finding).with_kind(ErrorKind::Singular)))
    }

    fn error_for(&self, Largest { value, row }: Largest, term: usize, finding: &str) -> Error {
        let shown = shortest(value);
        let exact = if shown.parse() == Ok(value) { shown.clone() } else { format!("{value:e}") };
        let name = self.term_name(term);
        let declare = NA.set_to(exact);
        let advice =
            format!("give {declare}. Or else leave the row out with {WHERE}, or keep it with I({name}) in {FORMULA}");
        let problem = format!("the value {shown} {finding}; if it stands for a missing value, {advice}");
        let (shard, row) = self.source.locate(row);
        self.source.shards[shard].place_of(row).column(name).error(problem)
    }
}
