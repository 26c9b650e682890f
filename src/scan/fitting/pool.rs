//! Draws many more rows than have labels, in one read. Each is drawn on its own, and the far ones more often.

use roaring::RoaringTreemap;

use crate::design::linalg::{self, dot};
use crate::design::rows::{Rows, scramble};
use crate::io::batch::Batch;
use crate::model::Dataset;
use crate::model::scan::{Fold, Stage};
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::setting::MEM;
use crate::runtime::words::counted;

/// The pool's own error is then small beside that of the labels, even if the working model takes out most of theirs.
const ROWS_PER_LABEL: usize = 80;
const LEAST_ROWS: usize = 50_000;
const MAX_VALUES: usize = 24_000_000;
/// A smaller pool would gain too little.
const LEAST_ROWS_PER_LABEL: usize = 2;
/// A pool that turns out this much larger than planned is thinned by the same ratio.
const OVERFLOW: f64 = 1.25;
/// What a fit holds for each row of the pool, beside two copies of its values.
const VALUES_BESIDE: usize = 14;

pub struct Plan<'a> {
    population: &'a RoaringTreemap,
    size: usize,
    /// Each column that varies, with its mean and the inverse of its deviation.
    columns: Vec<(usize, f64, f64)>,
}

/// Rows, and for each the chance that it would have had if no chance were capped at 1.
struct Drawn {
    rows: Rows,
    dues: Vec<f64>,
}

impl<'a> Plan<'a> {
    /// For `labelled` rows with these `weights`, unless no pool is to be had. It leaves `other_bytes` of memory.
    pub fn new(
        labelled: &Rows,
        weights: &[f64],
        columns: &[usize],
        population: &'a RoaringTreemap,
        other_bytes: u64,
        context: &Context<'_>,
    ) -> Result<Option<Self>> {
        let all = population.len() as usize;
        let row_bytes = OVERFLOW * Rows::bytes(1, 2 * labelled.width + VALUES_BESIDE) as f64;
        let wanted = (ROWS_PER_LABEL * labelled.len()).max(LEAST_ROWS).min(MAX_VALUES / labelled.width).min(all);
        let size = wanted.min((context.memory.share_for_input() as f64 / row_bytes) as usize);
        if size < wanted {
            let rows = counted(size as u64, "row");
            context
                .monitor
                .warn(format!("only {rows} without a label fit in memory; more {MEM} may narrow the intervals"));
        }
        if size < all.min(LEAST_ROWS_PER_LABEL * labelled.len()) {
            return Ok(None);
        }
        context.memory.require("the fit", other_bytes + (size as f64 * row_bytes) as u64)?;

        let total: f64 = weights.iter().sum();
        let standardised = |&column: &usize| {
            let values: Vec<f64> = labelled.column(column).collect();
            let mean = dot(&values, weights) / total;
            let misses: Vec<f64> =
                values.iter().zip(weights).map(|(own, weight)| (own - mean) * weight.sqrt()).collect();
            let varies = values.iter().any(|&value| value != values[0]);
            varies.then(|| (column, mean, total.sqrt() / linalg::length(misses.iter())))
        };
        Ok(Some(Self { population, size, columns: columns.iter().filter_map(standardised).collect() }))
    }

    /// The rows, and the chance that each had.
    pub fn draw(&self, data: &Dataset, context: &Context<'_>) -> Result<(Rows, Vec<f64>)> {
        let width = data.width();
        let blank = || Drawn { rows: Rows::new(width), dues: Vec::new() };
        let add = |drawn: &mut Drawn, batch: &Batch| {
            for (at, (&row, due)) in batch.ids.iter().zip(self.dues(batch)).enumerate() {
                if lot_of(row) < due && self.population.contains(row) {
                    drawn.rows.push(row, batch.row(at, width));
                    drawn.dues.push(due);
                }
            }
        };
        let most = (OVERFLOW * self.size as f64) as usize;
        let (mut all, mut share) = (blank(), 1.0);
        all.rows.reserve(most + 1);
        let merge = |of_block: Drawn| {
            for (at, &due) in of_block.dues.iter().enumerate() {
                if lot_of(of_block.rows.ids[at]) < share * due {
                    all.rows.push_from(&of_block.rows, at);
                    all.dues.push(due);
                }
                while all.dues.len() > most {
                    share /= OVERFLOW;
                    let stays = |&at: &usize| lot_of(all.rows.ids[at]) < share * all.dues[at];
                    let kept: Vec<usize> = (0..all.dues.len()).filter(stays).collect();
                    all.rows.retain(&kept);
                    all.dues = linalg::select(&all.dues, &kept);
                }
            }
        };
        let block_share = data.source.largest_block() as f64 / self.population.len() as f64;
        let bytes = 2 * Rows::bytes((block_share.min(1.0) * most as f64) as u64, width);
        data.scan(Fold { stage: Stage::Terms, blank: &blank, add: &add, bytes }, merge, context)?;
        Ok((all.rows, all.dues.into_iter().map(|due| f64::min(share * due, 1.0)).collect()))
    }

    /// Half of the pool goes to all rows alike, and half by the squared distance from the mean.
    fn dues(&self, batch: &Batch) -> Vec<f64> {
        /// No row is due more, so that thinning always ends.
        const MAX_DUE: f64 = 1e9;
        let usual = self.size as f64 / self.population.len() as f64;
        if usual >= 1.0 {
            return vec![1.0; batch.len()];
        }
        let mut squares = vec![0.0; batch.len()];
        for &(column, mean, scale) in &self.columns {
            for (square, value) in squares.iter_mut().zip(batch.column(column)) {
                *square += ((value - mean) * scale).powi(2);
            }
        }
        let columns = self.columns.len().max(1) as f64;
        squares.into_iter().map(|square| f64::min(0.5 * usual * (1.0 + square / columns), MAX_DUE)).collect()
    }
}

/// A number in (0, 1) that is as good as random, and has nothing to do with the sample's draw.
fn lot_of(row: u64) -> f64 {
    const SALT: u64 = 0x6669_745f_706f_6f6c;
    ((scramble(scramble(row) ^ SALT) >> 12) as f64 + 0.5) / (1u64 << 52) as f64
}
