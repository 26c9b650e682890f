//! Rows whose bounds were too high to pass them over. They wait until there are enough to be priced together.

use crate::design::rows::Rows;
use crate::design::sensitivity::PRICED_TOGETHER;
use crate::io::batch::Batch;

pub struct Contenders {
    pub rows: Rows,
    /// What the screen gave each. It is infinite for a row that breaks a relation.
    pub bounds: Vec<f64>,
}

impl Contenders {
    pub fn new(width: usize) -> Self {
        Self { rows: Rows::new(width), bounds: Vec::new() }
    }

    /// Adds the `at`-th row of `batch`.
    pub fn push(&mut self, batch: &Batch, at: usize, bound: f64) {
        self.rows.push(batch.ids[at], batch.row(at, self.rows.width));
        self.bounds.push(bound);
    }

    pub fn is_full(&self) -> bool {
        self.rows.len() == PRICED_TOGETHER
    }

    pub fn clear(&mut self) {
        self.rows.truncate(0);
        self.bounds.clear();
    }
}
