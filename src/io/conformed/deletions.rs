//! The rows of a file that its table has not deleted. They are numbered as if the others had never been there.

use std::cell::RefCell;
use std::ops::Range;

use roaring::RoaringTreemap;

use crate::io::batch::Batch;
use crate::io::file::damaged;
use crate::io::table::{Coder, Pick, Sink, Table};
use crate::runtime::error::Result;

/// The numbers in the file of the live rows, or `None` if no row was deleted.
#[derive(Default)]
pub struct LiveRows(Option<RoaringTreemap>);

impl LiveRows {
    /// The live rows of the file `name`, which has these `cuts`.
    pub fn new(deleted: &RoaringTreemap, cuts: &[u64], name: &str) -> Result<Self> {
        let rows = cuts.last().copied().unwrap_or(0);
        let Some(last_deleted) = deleted.max() else { return Ok(Self(None)) };
        if last_deleted >= rows {
            return Err(damaged(name, "the table's log deletes a row past its end"));
        }
        let mut all = RoaringTreemap::new();
        all.insert_range(0..rows);
        Ok(Self(Some(all - deleted)))
    }

    pub fn are_all(&self) -> bool {
        self.0.is_none()
    }

    /// The number in the file of the live `row`.
    pub fn in_file(&self, row: u64) -> u64 {
        self.0.as_ref().and_then(|live| live.select(row)).unwrap_or(row)
    }

    /// The `cuts` of the file, counted in live rows.
    pub fn cuts(&self, cuts: &[u64]) -> Vec<u64> {
        let Some(live) = &self.0 else { return cuts.to_vec() };
        let mut live_cuts: Vec<u64> =
            cuts.iter().map(|cut| cut.checked_sub(1).map_or(0, |last| live.rank(last))).collect();
        live_cuts.dedup();
        live_cuts
    }

    /// [`Table::read`] for these live `rows` of `file`.
    pub fn read(
        &self,
        file: &dyn Table,
        rows: Range<u64>,
        picks: &[Pick<'_>],
        batch: &mut Batch,
        sink: Sink<'_>,
    ) -> Result<()> {
        let Some(live) = self.0.as_ref().filter(|_| !rows.is_empty()) else {
            return file.read(rows, picks, batch, sink);
        };
        // A coder may note each label as a level, so the labels wait here until their rows are known to be live.
        let labels = RefCell::new(Vec::new());
        let hold_back = |label: &str| {
            labels.borrow_mut().push(label.to_owned());
            (labels.borrow().len() - 1) as f64
        };
        let held_back = |pick: &Pick<'_>| Pick { coder: pick.coder.map(|_| &hold_back as Coder<'_>), ..*pick };
        let file_picks: Vec<Pick<'_>> = picks.iter().map(held_back).collect();

        let mut next_row = rows.start;
        let file_rows = self.in_file(rows.start)..self.in_file(rows.end - 1) + 1;
        file.read(file_rows, &file_picks, batch, &mut |batch| {
            let kept: Vec<usize> = (0..batch.len()).filter(|&at| live.contains(batch.ids[at])).collect();
            batch.retain(&kept, picks.iter().map(|pick| pick.slot));
            batch.begin(next_row, kept.len());
            next_row += kept.len() as u64;
            let labels = labels.take();
            for (slot, coder) in picks.iter().filter_map(|pick| Some((pick.slot, pick.coder?))) {
                for value in batch.column_mut(slot).iter_mut().filter(|value| !value.is_nan()) {
                    *value = coder(&labels[*value as usize]);
                }
            }
            if kept.is_empty() { Ok(()) } else { sink(batch) }
        })
    }
}
