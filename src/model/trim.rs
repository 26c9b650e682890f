//! Finds the share of the rows that lies farthest out in the number columns.
//!
//! Distance is the leverage in a model of those columns and an intercept, over all rows that count so far.
//! One read finds their moments, and mostly keeps all rows that could be that far. If not, a second finds their leverages.

use std::sync::atomic::{AtomicU64, Ordering};

use super::Dataset;
use super::far_rows::Sieve;
use super::filter::Trimmed;
use super::numbers::NumberColumns;
use super::scan::{Fold, Moments, Stage};
use crate::design::linalg::{self, Matrix, NARROW, Vector};
use crate::design::moments::MomentSum;
use crate::design::rows::Rows;
use crate::io::batch::{BATCH_ROWS, Batch};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::TRIM;

/// Leverages within this ratio count as equal, so that rounding does not choose among the rows of a grid.
const TIE_RATIO: f64 = 1e-9;

struct FarRow {
    leverage: f64,
    row: u64,
}

/// At most the `share` of the usable rows. Rows that tie with the cut-off stay.
pub fn find(data: &Dataset, share: f64, context: &Context<'_>) -> Result<Trimmed> {
    let columns = NumberColumns::of(data, TRIM)?;
    let sieve = Sieve::new(data, &columns, share, context)?;
    let (Moments { root, stats }, kept) = columns.moments(data, sieve.as_ref(), context)?;
    let count = (share * stats.usable as f64).round().min(stats.usable.saturating_sub(1) as f64) as usize;
    context.memory.require(&TRIM.to_string(), (3 * count * size_of::<FarRow>()) as u64)?;

    let map = columns.whitening(&root).ok_or_else(|| Error::input(&data.source.name, "its values overflow"))?;
    let farthest = match sieve.zip(kept).and_then(|(sieve, kept)| farthest_of(&kept, &map, count + 1, &sieve)) {
        Some(farthest) => farthest,
        None => columns.farthest(data, &map, count + 1, context)?,
    };
    let cutoff = farthest.iter().map(|far| far.leverage).reduce(f64::min).unwrap_or(0.0);
    let beyond = farthest.iter().filter(|far| far.leverage > cutoff * (1.0 + TIE_RATIO));
    let mut rows: Vec<u64> = beyond.map(|far| far.row).collect();
    rows.sort_unstable();
    Ok(Trimmed { rows, cutoff })
}

/// The `count` rows of the highest leverage, if they are sure to be among those that the `sieve` has `kept`.
fn farthest_of(kept: &Rows, map: &Matrix, count: usize, sieve: &Sieve) -> Option<Vec<FarRow>> {
    let mut leverages = Vec::new();
    for first in (0..kept.len()).step_by(BATCH_ROWS) {
        let rows = kept.select(first..kept.len().min(first + BATCH_ROWS));
        leverages.extend(linalg::row_squares(&linalg::map_rows(&rows.to_matrix(), map)));
    }
    let order = linalg::descending(&leverages);
    let farthest = order.get(..count)?.iter().map(|&at| FarRow { leverage: leverages[at], row: kept.ids[at] });
    (leverages[order[count - 1]] > sieve.bound_on_others(map)).then(|| farthest.collect())
}

impl NumberColumns {
    /// The moments of the intercept and the columns, in that order, and the rows that a `sieve` keeps, unless they are too many.
    fn moments(&self, data: &Dataset, sieve: Option<&Sieve>, context: &Context<'_>) -> Result<(Moments, Option<Rows>)> {
        let width = self.slots.len() + 1;
        let add = |(sum, far): &mut (MomentSum, Rows), batch: &Batch| {
            let rows = self.rows_of(batch, true);
            sum.add(linalg::view(&rows));
            if let Some(sieve) = sieve.filter(|sieve| far.len() <= sieve.most_rows) {
                sieve.keep(&rows, &batch.ids, far);
            }
        };
        let mut root = Matrix::zeros(width, width);
        let mut kept = Some(Rows::new(width));
        let most_rows = sieve.map_or(0, |sieve| sieve.most_rows);
        let merge = |(sum, far): (MomentSum, Rows)| {
            root = linalg::qr_upper(linalg::stacked(&root, &sum.root()));
            kept.take_if(|kept| kept.len() + far.len() > most_rows);
            kept.iter_mut().for_each(|kept| kept.append(&far));
        };
        let bytes = MomentSum::bytes(width) + Rows::bytes(data.source.largest_block().min(most_rows as u64), width);
        let blank = || (MomentSum::new(width), Rows::new(width));
        let stats = data.scan(Fold { stage: Stage::Inputs, blank: &blank, add: &add, bytes }, merge, context)?;
        Ok((Moments { root, stats }, kept))
    }

    /// The map under which a row's squared length is its leverage. It ignores the directions in which the
    /// columns differ from a constant, or from each other, only by their rounding.
    fn whitening(&self, root: &Matrix) -> Option<Matrix> {
        let k = self.slots.len();
        // Below its first row, R is that of the centred columns. They are scaled by their size before centring.
        let size = |j: usize| linalg::length(root.column(j + 1).iter()).max(f64::MIN_POSITIVE);
        let sizes = Vector::from_fn(k, |j, _| size(j));
        let centred = Matrix::from_fn(k, k, |i, j| root[(i + 1, j + 1)] / sizes[j]);
        if !centred.iter().all(|x| x.is_finite()) {
            return None;
        }
        let on_centred = inverse_root_above((8.0 * self.rounding).max(1e-13), centred)?;

        let mut map = Matrix::zeros(k + 1, k + 1);
        let root_of_rows = root[(0, 0)].max(1.0);
        map[(0, 0)] = root_of_rows.recip();
        for j in 0..k {
            for i in 0..k {
                let entry = on_centred[(i, j)] / sizes[j];
                let mean = root[(0, j + 1)] / root_of_rows;
                map[(i + 1, j + 1)] = entry;
                map[(i + 1, 0)] -= entry * mean;
            }
        }
        Some(map)
    }

    /// The `count` rows of the highest leverage, in no order.
    fn farthest(&self, data: &Dataset, map: &Matrix, count: usize, context: &Context<'_>) -> Result<Vec<FarRow>> {
        // The bits of a leverage that `count` rows are known to reach. It only spares work.
        let reached = AtomicU64::new(0);
        let add = |found: &mut Vec<FarRow>, batch: &Batch| {
            let least = f64::from_bits(reached.load(Ordering::Relaxed));
            let leverages = linalg::row_squares(&linalg::map_rows(&self.rows_of(batch, true), map));
            let rows = leverages.into_iter().zip(&batch.ids).map(|(leverage, &row)| FarRow { leverage, row });
            found.extend(rows.filter(|far| far.leverage >= least));
        };
        let keep_farthest = |rows: &mut Vec<FarRow>| {
            if rows.len() > count {
                rows.select_nth_unstable_by(count - 1, |a, b| b.leverage.total_cmp(&a.leverage));
                rows.truncate(count);
                reached.store(rows[count - 1].leverage.to_bits(), Ordering::Relaxed);
            }
        };
        let mut farthest = Vec::new();
        let merge = |of_block: Vec<FarRow>| {
            farthest.extend(of_block);
            if farthest.len() > count + count / 2 {
                keep_farthest(&mut farthest);
            }
        };
        let bytes = 2 * data.source.largest_block() * size_of::<FarRow>() as u64;
        data.scan(Fold { stage: Stage::Inputs, blank: &Vec::new, add: &add, bytes }, merge, context)?;
        keep_farthest(&mut farthest);
        Ok(farthest)
    }
}

/// A C with CᵀC = (RᵀR)⁻¹ in the directions in which `root`, which is R, is above `noise`, and next to 0 in the others.
fn inverse_root_above(noise: f64, root: Matrix) -> Option<Matrix> {
    let k = root.ncols();
    if k > NARROW {
        // A decomposition would take long. This ridge leaves the other directions a small share of their leverage.
        let raised = linalg::qr_upper(linalg::stacked(&root, &(Matrix::identity(k, k) * noise)));
        return linalg::lower_inverse(&raised.transpose());
    }
    let svd = root.try_svd(false, true, f64::EPSILON, 100_000)?;
    let scales = svd.singular_values.map(|spread| if spread > noise { spread.recip() } else { 0.0 });
    Some(Matrix::from_diagonal(&scales) * svd.v_t?)
}
