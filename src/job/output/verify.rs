//! The last check before a design is published. It takes the picked rows from the input itself, so
//! it shares nothing with the candidate file or the saved master, where the search found them.

use arrow_array::RecordBatch;

use super::Work;
use crate::model::Dataset;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::FRESH;
use crate::runtime::words::figure;
use crate::scan::search::design::Design;

/// By how much rounding may carry a design's efficiency above 1.
pub const ROUNDING: f64 = 1e-6;
/// In an input of so many rows, each picked row is likely to cost a page of every column.
const SPOT_CHECK_FROM_ROWS: u64 = 1_000_000;
const SPOT_CHECKED_ROWS: usize = 2;

/// Confirms that the design's value is that of the input's rows, and that its bound is not beaten.
///
/// The value is a function of the rows' terms alone, so it is confirmed by finding each of them
/// equal to the term that the input gives. If this very run has read all of a large input, nothing can be stale, and
/// only a *spot check* is made.
pub struct Verifier<'a> {
    design: &'a Design,
    data: &'a Dataset,
    is_spot_check: bool,
    /// How many of the design's rows have been fetched.
    fetched: usize,
    /// The positions in the design of the fetched rows that are not yet confirmed.
    unconfirmed: Vec<usize>,
}

impl<'a> Verifier<'a> {
    pub fn new(design: &'a Design, data: &'a Dataset, work: &Work) -> Self {
        let has_read_all = !work.is_resumed && work.reading.rows >= data.source.rows();
        let is_spot_check = has_read_all && data.source.rows() >= SPOT_CHECK_FROM_ROWS;
        Self { design, data, is_spot_check, fetched: 0, unconfirmed: Vec::new() }
    }

    /// Whether it does without the terms of the fetched rows.
    pub fn is_spot_check(&self) -> bool {
        self.is_spot_check
    }

    /// Takes the next rows of the design as they were fetched for the result files, which spares
    /// reading them a second time.
    pub fn observe(&mut self, fetched: &RecordBatch, context: &Context<'_>) {
        if self.is_spot_check {
            return;
        }
        let positions = self.fetched..self.fetched + fetched.num_rows();
        self.fetched = positions.end;
        let terms = self.data.terms_of(fetched, &context.options.terms);
        let saved = positions.clone().map(|at| self.design.rows.row(at));
        // A column may be fetched in another form than it is read in, such as text for a number with
        // leading zeros. So a difference here only sends the rows on to be read as they are priced.
        if !terms.is_ok_and(|terms| terms.iter().eq(saved)) {
            self.unconfirmed.extend(positions);
        }
    }

    /// Reads the rows that are not yet confirmed, and gives the verdict.
    pub fn finish(mut self, context: &Context<'_>) -> Result<()> {
        /// Rows read at a time, so that a large design is not held twice.
        const PIECE_ROWS: usize = 4096;
        let rows = self.design.rows.len();
        let step = if self.is_spot_check { rows.div_ceil(SPOT_CHECKED_ROWS) } else { 1 };
        self.unconfirmed.extend((self.fetched..rows).step_by(step));
        for positions in self.unconfirmed.chunks(PIECE_ROWS) {
            let used = self.design.rows.select(positions.iter().copied());
            if let Some(row) = used.first_difference(&self.data.rows(&used.ids, context)?) {
                return Err(failure(&format!("row {row} of the input is not the row that the design was valued with")));
            }
        }
        let Some(bound) = self.design.proved else { return Ok(()) };
        if self.design.unrounded_efficiency().is_some_and(|efficiency| efficiency <= 1.0 + ROUNDING) {
            return Ok(());
        }
        let value = figure(self.design.value);
        Err(failure(&format!("the design's value {value} is better than the bound {}", figure(bound.value))))
    }
}

pub fn failure(finding: &str) -> Error {
    Error::internal(format!(
        "{finding}, so nothing is published. If the saved state no longer fits the input, {FRESH} mends that"
    ))
}
