//! Parts the rows of one tier into those that make the next, those that are sketched and those that are left
//! behind, and bounds the prices of each part.

use super::file::{CandidateFile, Chunk, Encoded, Form};
use super::selection::{highest, highest_below, reaching, within};
use crate::design::linalg;
use crate::io::batch::{BATCH_ROWS, Batch};
use crate::runtime::error::Result;

/// The rows of each part wait in memory up to this size, in case they turn out too many to be worth writing.
pub const WAITING_BYTES: usize = 1 << 20;

/// Which rows of each batch are kept.
#[derive(Clone, Copy)]
pub struct Rule {
    /// A row is kept if its bound reaches this. `None` keeps no row at all.
    pub cutoff: Option<f64>,
    /// A row that is not kept is sketched if its bound reaches this.
    pub sketch_cutoff: Option<f64>,
    /// The cut-off is lowered for a batch in which fewer rows than this reach it.
    pub reserve: usize,
    /// The cut-off is raised for a batch in which more rows than this reach it.
    pub most: usize,
}

pub struct Keeper<'a> {
    pub kept: Collector<'a>,
    pub sketched: Collector<'a>,
    /// The highest bound of any row, of a sketched row, and of a row that is in neither part.
    pub top: f64,
    pub top_sketched: f64,
    pub top_left: f64,
    rule: Rule,
}

/// Gathers some rows into chunks.
pub struct Collector<'a> {
    pub rows: u64,
    form: Form,
    file: &'a CandidateFile<'a>,
    /// The first row of the shard.
    first_row: u64,
    /// The rows of the chunk that is being filled.
    filling: &'a mut Batch,
    waiting: Vec<Encoded>,
    written: Vec<Chunk>,
}

impl<'a> Keeper<'a> {
    /// `room` is where the rows of the two parts are gathered.
    pub fn new(rule: Rule, file: &'a CandidateFile<'a>, first_row: u64, room: &'a mut [Batch; 2]) -> Self {
        let [for_kept, for_sketched] = room;
        Self {
            kept: Collector::new(Form::Exact, file, first_row, for_kept),
            sketched: Collector::new(Form::Sketch, file, first_row, for_sketched),
            top: 0.0,
            top_sketched: 0.0,
            top_left: 0.0,
            rule,
        }
    }

    /// Keeps the whole batch, unless the rule keeps no row at all.
    pub fn take_all(&mut self, batch: &Batch, bounds: &[f64]) -> Result<()> {
        if self.rule.cutoff.is_none() {
            return self.take(batch, bounds);
        }
        self.top = self.top.max(highest(bounds));
        self.kept.add(batch, reaching(bounds, 0.0, &mut [0; BATCH_ROWS]))
    }

    pub fn take(&mut self, batch: &Batch, bounds: &[f64]) -> Result<()> {
        self.top = self.top.max(highest(bounds));
        let Some(mut cutoff) = self.rule.cutoff else {
            self.top_left = self.top;
            return Ok(());
        };
        let mut positions = [0; BATCH_ROWS];
        let mut kept = reaching(bounds, cutoff, &mut positions);
        let nth_highest = |n: usize| linalg::nth_highest(bounds.to_vec(), n).expect("the batch has so many rows");
        let reserve = self.rule.reserve.min(bounds.len());
        if kept.len() < reserve {
            cutoff = nth_highest(reserve);
            kept = reaching(bounds, cutoff, &mut positions);
        }
        if kept.len() > self.rule.most {
            cutoff = nth_highest(self.rule.most + 1).next_up();
            kept = reaching(bounds, cutoff, &mut positions);
        }
        if kept.len() > self.rule.most {
            // They all break a relation, and no cut-off is above their infinite bounds.
            self.top_left = f64::INFINITY;
            return Ok(());
        }
        self.kept.add(batch, kept)?;

        if let Some(sketch_cutoff) = self.rule.sketch_cutoff.filter(|&lower| lower < cutoff) {
            self.top_sketched = self.top_sketched.max(highest_below(bounds, cutoff));
            self.sketched.add(batch, within(bounds, sketch_cutoff..cutoff, &mut positions))?;
            cutoff = sketch_cutoff;
        }
        self.top_left = self.top_left.max(highest_below(bounds, cutoff));
        Ok(())
    }
}

impl<'a> Collector<'a> {
    fn new(form: Form, file: &'a CandidateFile<'a>, first_row: u64, filling: &'a mut Batch) -> Self {
        filling.ids.clear();
        Self { rows: 0, form, file, first_row, filling, waiting: Vec::new(), written: Vec::new() }
    }

    fn add(&mut self, batch: &Batch, positions: &[u16]) -> Result<()> {
        if self.filling.len() + positions.len() > self.filling.capacity() {
            self.end_chunk();
            if self.waiting.iter().map(Encoded::bytes).sum::<usize>() > WAITING_BYTES {
                self.write_waiting()?;
            }
        }
        let filled = self.filling.len();
        self.filling.ids.extend(positions.iter().map(|&at| batch.ids[usize::from(at)]));
        for term in 0..self.file.width {
            let (slot, level) = batch.indicator(term).unzip();
            let column = batch.column(slot.unwrap_or(term));
            for (value, &at) in self.filling.column_mut(term)[filled..].iter_mut().zip(positions) {
                let stored = column[usize::from(at)];
                *value = level.map_or(stored, |level| f64::from(stored == level));
            }
        }
        self.rows += positions.len() as u64;
        Ok(())
    }

    /// Writes what is left, and returns the chunks of all the rows.
    pub fn finish(mut self) -> Result<Vec<Chunk>> {
        self.end_chunk();
        self.write_waiting()?;
        Ok(self.written)
    }

    fn end_chunk(&mut self) {
        if !self.filling.ids.is_empty() {
            self.waiting.push(self.file.encode(self.filling, self.form, self.first_row));
            self.filling.ids.clear();
        }
    }

    fn write_waiting(&mut self) -> Result<()> {
        for encoded in self.waiting.drain(..) {
            self.written.push(self.file.append(&encoded)?);
        }
        Ok(())
    }
}
