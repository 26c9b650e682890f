//! The column that tells the rows apart, as an index from the hash of each value to its row.

use std::cell::RefCell;

use twox_hash::XxHash64;

use super::away::Duty;
use super::batch::{BATCH_ROWS, Batch};
use super::table::{Kind, MAX_EXACT_WHOLE, Pick, number_label};
use super::{Block, Source};
use crate::runtime::context::Context;
use crate::runtime::error::{Place, Result};
use crate::runtime::pool;
use crate::runtime::setting::ID;
use crate::runtime::words::composed;

pub struct Ids {
    pub column: String,
    /// Each hash with its row, by ascending hash.
    pub rows: Vec<(u64, u64)>,
}

impl Ids {
    /// Refuses a `column` in which a value is missing, or comes twice.
    pub fn read(source: &Source, column: String, context: &Context<'_>) -> Result<Self> {
        let index_bytes = source.rows().saturating_mul(size_of::<(u64, u64)>() as u64);
        let threads = context.memory.threads_for(&format!("the column of {ID}"), index_bytes, 0)?;
        let mut rows = Vec::with_capacity(source.rows() as usize);
        let read = |batch: &mut Batch, block: &Block| hashes_in(source, block, &column, batch);
        let mut append = |hashes: Vec<u64>| {
            let first = rows.len() as u64;
            rows.extend(hashes.into_iter().zip(first..));
            context.monitor.check()
        };
        match &source.away {
            Some(away) => away.ask::<Vec<u64>>(Duty::Ids, &column)?.into_iter().try_for_each(&mut append)?,
            None => pool::ordered(threads, source.blocks.iter(), || Batch::new(1, BATCH_ROWS), read, append)?,
        }
        rows.sort_unstable();

        let twins = rows.windows(2).filter(|pair| pair[0].0 == pair[1].0).map(|pair| (pair[1].1, pair[0].1));
        if let Some((second, first)) = twins.min() {
            let (shard, row) = source.locate(second);
            let problem = format!("has the same value as row {first}, and {ID} must tell all rows apart");
            return Err(source.shards[shard].place_of(row).column(&column).error(problem));
        }
        Ok(Self { column, rows })
    }

    /// The row whose value `cell` is. We may have put an apostrophe before it, and pandas may have made 7.0 of 7.
    pub fn find(&self, cell: &str) -> Option<u64> {
        let number = cell.trim().parse().ok().filter(|number: &f64| number.abs() < MAX_EXACT_WHOLE).map(number_label);
        let spellings = [Some(cell), cell.strip_prefix('\''), number.as_deref()];
        spellings.into_iter().flatten().find_map(|spelling| self.row_of(hash_of(&composed(spelling))))
    }

    pub fn row_of(&self, hash: u64) -> Option<u64> {
        self.rows.binary_search_by_key(&hash, |&(own, _)| own).ok().map(|at| self.rows[at].1)
    }
}

/// Results store these, so the function must not change.
fn hash_of(label: &str) -> u64 {
    XxHash64::oneshot(0, label.trim().as_bytes())
}

pub fn hashes_in(source: &Source, block: &Block, name: &str, batch: &mut Batch) -> Result<Vec<u64>> {
    let shard = &source.shards[block.shard];
    let has_single_values = |kind: &Kind| !matches!(kind, Kind::Vector { .. } | Kind::Struct(_) | Kind::Nested);
    let column = shard.columns.iter().position(|own| own.name == name && has_single_values(own.kind.content()));
    let column =
        column.ok_or_else(|| Place::file(&shard.name).column(name).error(format!("has no values for {ID}")))?;

    // A double cannot hold a hash, so the batch gets its position among those that were met.
    let met = RefCell::new(Vec::new());
    let coder = |label: &str| {
        let mut met = met.borrow_mut();
        met.push(hash_of(label));
        (met.len() - 1) as f64
    };
    let pick = Pick { column, element: None, slot: 0, coder: Some(&coder), sees_missing_codes: true };
    let mut hashes = Vec::new();
    shard.read(block.rows.clone(), &[pick], batch, &mut |batch| {
        for (position, &row) in batch.column(0).iter().zip(&batch.ids) {
            if position.is_nan() {
                return Err(shard.place_of(row).column(name).error(format!("has no value, and {ID} needs one")));
            }
            hashes.push(met.borrow()[*position as usize]);
        }
        Ok(())
    })?;
    Ok(hashes)
}
