//! The rows that a pilot sample shows to lie far out. Trimming keeps them while it reads for the moments, and so mostly
//! needs no second read.

use super::Dataset;
use super::numbers::NumberColumns;
use super::scan::{Fold, Stage};
use crate::design::linalg::{self, Matrix};
use crate::design::rows::Rows;
use crate::io::Block;
use crate::io::batch::Batch;
use crate::runtime::context::Context;
use crate::runtime::error::Result;

/// The pilot sample has this share of each block, but at most so many values in all.
const PILOT_SHARE: f64 = 0.02;
const PILOT_VALUES: f64 = 3e6;
/// About so many times the rows to be trimmed are kept, and at most twice that.
const KEPT_RATIO: f64 = 4.0;

/// Tells far rows by their leverage in the pilot sample.
pub struct Sieve {
    /// The lower triangular root of the pilot's moments, and its inverse.
    root: Matrix,
    inverse: Matrix,
    cutoff: f64,
    pub most_rows: usize,
}

impl Sieve {
    /// For trimming this `share`. `None` if the input is small, the pilot singular, or the memory short.
    pub fn new(data: &Dataset, columns: &NumberColumns, share: f64, context: &Context<'_>) -> Result<Option<Self>> {
        let (rows, width) = (data.source.rows() as f64, columns.slots.len() + 1);
        let pilot_share = PILOT_SHARE.min(PILOT_VALUES / (rows * width as f64));
        let most_rows = (2.0 * KEPT_RATIO * share * rows) as usize + 1000;
        let bytes = Rows::bytes((most_rows as f64 + 2.0 * pilot_share * rows) as u64, width);
        if pilot_share * rows < 100.0 * width as f64 || KEPT_RATIO * share > 0.5 || 3 * bytes > context.memory.cap {
            return Ok(None);
        }
        let head = |Block { shard, rows }: &Block| {
            let len = (pilot_share * (rows.end - rows.start) as f64).ceil() as u64;
            Block { shard: *shard, rows: rows.start..rows.start + len }
        };
        let heads: Vec<Block> = data.source.blocks.iter().map(head).collect();
        let add = |rows: &mut Rows, batch: &Batch| rows.append(&Rows::from_matrix(&columns.rows_of(batch, true)));
        let mut pilot = Rows::new(width);
        let fold = Fold { stage: Stage::Inputs, blank: &|| Rows::new(width), add: &add, bytes: 0 };
        data.scan_blocks(&heads, fold, |of_block| pilot.append(&of_block), context)?;
        if pilot.len() <= width {
            return Ok(None);
        }
        let pilot = pilot.to_matrix();
        let root = linalg::qr_upper(pilot.clone()).transpose();
        Ok(linalg::lower_inverse(&root).map(|inverse| {
            let leverages = linalg::mapped_row_squares(&pilot, &inverse);
            let cutoff =
                leverages[linalg::descending(&leverages)[(KEPT_RATIO * share * leverages.len() as f64) as usize + 1]];
            Self { root, inverse, cutoff, most_rows }
        }))
    }

    /// Adds the far ones of `rows`, which have these `ids`, to `far`.
    pub fn keep(&self, rows: &Matrix, ids: &[u64], far: &mut Rows) {
        for (at, leverage) in linalg::mapped_row_squares(rows, &self.inverse).into_iter().enumerate() {
            if leverage >= self.cutoff || leverage.is_nan() {
                far.push(ids[at], rows.row(at).iter().copied());
            }
        }
    }

    /// A bound on the squared length under `map` of any row that is not kept, with a hundredth to spare for rounding.
    pub fn bound_on_others(&self, map: &Matrix) -> f64 {
        let condition = (self.inverse.abs() * self.root.abs()).norm();
        let is_accurate = condition * self.root.nrows() as f64 * linalg::ROUNDOFF < 1e-4;
        let norm = linalg::spectral_norm(&linalg::multiply(map, &self.root));
        if is_accurate { 1.01 * self.cutoff * norm * norm } else { f64::INFINITY }
    }
}
