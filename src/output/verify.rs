//! The last check before a design is published. It takes the picked rows from the input itself, so
//! it shares nothing with the candidate file or the saved master, where the search found them.

use arrow_array::RecordBatch;

use crate::model::Dataset;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::FRESH;
use crate::runtime::words::figure;
use crate::search::design::Design;

/// By how much rounding may carry a design's efficiency above 1.
pub const ROUNDING: f64 = 1e-6;

/// Confirms that the design's value is that of the input's rows, and that its bound is not beaten.
///
/// The value is a function of the rows' terms alone, so it is confirmed by finding each of them
/// equal to the term that the input gives.
pub struct Verifier<'a> {
    design: &'a Design,
    data: &'a Dataset,
    /// How many of the design's rows have been fetched.
    fetched: usize,
    /// The positions in the design of the fetched rows that are not yet confirmed.
    unconfirmed: Vec<usize>,
}

impl<'a> Verifier<'a> {
    pub fn new(design: &'a Design, data: &'a Dataset) -> Self {
        Self { design, data, fetched: 0, unconfirmed: Vec::new() }
    }

    /// Takes the next rows of the design as they were fetched for the result files, which spares
    /// reading them a second time.
    pub fn observe(&mut self, fetched: &RecordBatch, context: &Context<'_>) {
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
        self.unconfirmed.extend(self.fetched..self.design.rows.len());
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
