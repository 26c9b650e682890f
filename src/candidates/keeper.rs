//! Collects the rows of one tier that are to make the next, and bounds the prices of both parts.

use super::file::{CandidateFile, Chunk};
use super::selection::{highest, highest_below, reaching};
use crate::runtime::error::Result;
use crate::source::batch::{BATCH_ROWS, Batch, STRIDE};

/// Kept rows wait in memory up to this size, in case they turn out too many to be worth writing.
pub const WAITING_BYTES: usize = 1 << 20;

/// Which rows of each batch are kept.
#[derive(Clone, Copy)]
pub struct Rule {
    /// Those whose bound reaches this. `None` keeps no row at all.
    pub cutoff: Option<f64>,
    /// The cut-off is lowered for a batch in which fewer rows than this reach it.
    pub reserve: usize,
}

pub struct Keeper<'a> {
    pub kept_rows: u64,
    /// The highest bound of a row that was left behind, and of any row.
    pub top_left: f64,
    pub top: f64,
    rule: Rule,
    file: &'a CandidateFile<'a>,
    /// The first row of the shard.
    first_row: u64,
    /// The rows of the chunk that is being filled.
    filling: &'a mut Batch,
    waiting: Vec<Vec<u64>>,
    written: Vec<Chunk>,
}

impl<'a> Keeper<'a> {
    pub fn new(rule: Rule, file: &'a CandidateFile<'a>, first_row: u64, filling: &'a mut Batch) -> Self {
        filling.ids.clear();
        Self {
            kept_rows: 0,
            top_left: 0.0,
            top: 0.0,
            rule,
            file,
            first_row,
            filling,
            waiting: Vec::new(),
            written: Vec::new(),
        }
    }

    pub fn take(&mut self, batch: &Batch, bounds: &[f64]) -> Result<()> {
        self.top = self.top.max(highest(bounds));
        let Some(mut cutoff) = self.rule.cutoff else {
            self.top_left = self.top;
            return Ok(());
        };
        let mut positions = [0; BATCH_ROWS];
        let mut kept = reaching(bounds, cutoff, &mut positions);
        let reserve = self.rule.reserve.min(bounds.len());
        if kept.len() < reserve {
            cutoff = nth_highest(bounds, reserve);
            kept = reaching(bounds, cutoff, &mut positions);
        }
        self.top_left = self.top_left.max(highest_below(bounds, cutoff));

        if self.filling.len() + kept.len() > BATCH_ROWS {
            self.end_chunk();
            if self.waiting.iter().map(|words| size_of_val(words.as_slice())).sum::<usize>() > WAITING_BYTES {
                self.write_waiting()?;
            }
        }
        self.copy_rows(batch, kept);
        Ok(())
    }

    /// Writes what is left, and returns the chunks of all kept rows.
    pub fn finish(mut self) -> Result<Vec<Chunk>> {
        self.end_chunk();
        self.write_waiting()?;
        Ok(self.written)
    }

    fn copy_rows(&mut self, batch: &Batch, positions: &[u16]) {
        let filled = self.filling.len();
        self.filling.ids.extend(positions.iter().map(|&at| batch.ids[usize::from(at)]));
        for term in 0..self.file.width {
            let column = batch.column(term);
            let room = &mut self.filling.values_mut()[term * STRIDE + filled..];
            for (value, &at) in room.iter_mut().zip(positions) {
                *value = column[usize::from(at)];
            }
        }
        self.kept_rows += positions.len() as u64;
    }

    fn end_chunk(&mut self) {
        if !self.filling.ids.is_empty() {
            self.waiting.push(self.file.encode(self.filling, self.first_row));
            self.filling.ids.clear();
        }
    }

    fn write_waiting(&mut self) -> Result<()> {
        for words in self.waiting.drain(..) {
            self.written.push(self.file.append(&words)?);
        }
        Ok(())
    }
}

/// `n` is counted from 1.
fn nth_highest(bounds: &[f64], n: usize) -> f64 {
    let mut bounds = bounds.to_vec();
    let (_, &mut nth, _) = bounds.select_nth_unstable_by(n - 1, |a, b| b.total_cmp(a));
    nth
}
