//! The levels of factors: finding them in all shards, and turning values into their positions.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use super::choose::{Binding, bind};
use super::formula::{Formula, MAX_TERMS, Variable};
use super::saved_levels::FoundLevels;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::folder::Pacer;
use crate::runtime::pool;
use crate::runtime::words::counted;
use crate::source::batch::Batch;
use crate::source::table::{Coder, Pick};
use crate::source::{Block, Source};

/// The position of a value that is no level.
pub const UNSEEN: f64 = -1.0;

/// How the levels were come by.
pub struct Search {
    pub rows_read: u64,
    /// Whether they are known to have been found under the current settings.
    pub certain: bool,
}

/// Fills in the levels of the factors in `formula`.
pub fn find(source: &Source, formula: &mut Formula, context: &Context<'_>) -> Result<Search> {
    let factors: Vec<Variable> =
        formula.variables.iter().filter(|variable| variable.levels.is_some()).cloned().collect();
    if factors.is_empty() {
        return Ok(Search { rows_read: 0, certain: true });
    }
    let mut found = FoundLevels::load(source, &factors, context);
    let rows_read = search(source, &factors, &mut found, context)?;

    for (at, variable) in formula.variables.iter_mut().filter(|variable| variable.levels.is_some()).enumerate() {
        let all: BTreeSet<&String> = found.shards.iter().flat_map(|shard| &shard.levels[at]).collect();
        limit(all.len(), &source.name, variable)?;
        let mut levels: Vec<String> = all.into_iter().cloned().collect();
        if levels.iter().all(|level| level.parse::<f64>().is_ok()) {
            let value = |level: &String| level.parse::<f64>().unwrap_or_default();
            levels.sort_by(|a, b| value(a).total_cmp(&value(b)));
        }
        variable.levels = Some(levels);
    }
    Ok(Search { rows_read, certain: found.are_certain() })
}

/// Adds to `found` the levels in the blocks that it has not yet searched. Returns the rows read.
///
/// A stop is heeded only after a block, and what was found is saved, so that every run gets further.
fn search(source: &Source, factors: &[Variable], found: &mut FoundLevels, context: &Context<'_>) -> Result<u64> {
    let monitor = context.monitor;
    let is_new = |block: &&Block| block.rows.end > found.shards[block.shard].rows_searched;
    let blocks: Vec<&Block> = source.blocks.iter().filter(is_new).collect();
    if blocks.is_empty() {
        return Ok(0);
    }
    let mut reader_bytes = 0;
    for shard in source.shards.iter().filter(|shard| shard.rows > 0) {
        let mut columns = Vec::new();
        for factor in factors {
            columns.extend(bind(shard, factor)?.column());
        }
        reader_bytes = reader_bytes.max(shard.table.reader_bytes(&columns));
    }
    let threads = context.budget.threads_for("reading the factors", 0, reader_bytes)?;

    let total = blocks.iter().map(|block| block.rows.end - block.rows.start).sum();
    let mut rows_read = 0;
    let mut pacer = Pacer::new(monitor);
    let read = |batch: &mut Batch, block| Ok((block, levels_in(source, block, factors, batch)?));
    let merge = |(block, levels): (&Block, Vec<BTreeSet<String>>)| {
        let shard = &mut found.shards[block.shard];
        for ((all, some), factor) in shard.levels.iter_mut().zip(levels).zip(factors) {
            all.extend(some);
            limit(all.len(), &source.shards[block.shard].name, factor)?;
        }
        shard.rows_searched = block.rows.end;
        rows_read += block.rows.end - block.rows.start;
        monitor.progress("finding levels", rows_read, total);
        let stopping = monitor.stopping();
        if stopping || rows_read == total || pacer.due(monitor) {
            found.save(context)?;
        }
        if stopping {
            monitor.note(format!("the search for levels has {} to go", counted(total - rows_read, "row")));
            return Err(Error::Stopped);
        }
        Ok(())
    };
    pool::ordered(threads, blocks.into_iter(), || Batch::new(factors.len()), read, merge)?;
    Ok(rows_read)
}

fn limit(count: usize, file: &str, factor: &Variable) -> Result<()> {
    if count > MAX_TERMS {
        return Err(Place::file(file)
            .column(&factor.name())
            .error(format!("has more levels than the limit of {MAX_TERMS} for --categorical")));
    }
    Ok(())
}

fn levels_in(source: &Source, block: &Block, factors: &[Variable], batch: &mut Batch) -> Result<Vec<BTreeSet<String>>> {
    let shard = &source.shards[block.shard];
    let labels: Vec<RefCell<BTreeSet<String>>> = factors.iter().map(|_| RefCell::default()).collect();
    let note = |slot: usize| {
        let set = &labels[slot];
        move |label: &str| {
            if !set.borrow().contains(label) {
                set.borrow_mut().insert(label.to_owned());
            }
            f64::NAN
        }
    };
    let coders: Vec<_> = (0..factors.len()).map(note).collect();
    let mut picks = Vec::new();
    for (slot, factor) in factors.iter().enumerate() {
        picks.extend(bind(shard, factor)?.pick(factor, slot, Some(&coders[slot])));
    }
    let mut numbers = vec![BTreeSet::new(); factors.len()];
    shard.read(block.rows.clone(), &picks, batch, &mut |batch| {
        for &Pick { slot, .. } in &picks {
            for value in batch.column(slot).iter().filter(|value| !value.is_nan()) {
                if numbers[slot].insert(value.to_bits()) {
                    labels[slot].borrow_mut().insert(label_of(*value, factors[slot].boolean));
                }
            }
            limit(labels[slot].borrow().len(), &shard.name, &factors[slot])?;
        }
        Ok(())
    })?;
    Ok(labels.iter().map(RefCell::take).collect())
}

/// A number's label. It is the same for 0.1 in single and in double precision.
fn label_of(value: f64, boolean: bool) -> String {
    match value + 0.0 {
        value if boolean => (value != 0.0).to_string(),
        value if value.fract() != 0.0 && f64::from(value as f32) == value => (value as f32).to_string(),
        value => value.to_string(),
    }
}

impl Binding {
    pub fn column(self) -> Option<usize> {
        match self {
            Self::Numbers { column, .. } | Self::Labels { column } => Some(column),
            Self::Blank => None,
        }
    }

    pub fn pick<'a>(self, variable: &Variable, slot: usize, coder: Option<Coder<'a>>) -> Option<Pick<'a>> {
        let coder = coder.filter(|_| matches!(self, Self::Labels { .. }));
        Some(Pick { column: self.column()?, element: variable.element, slot, coder })
    }
}

/// The position of each level of one factor.
#[derive(Default)]
pub struct Codes {
    labels: HashMap<String, f64>,
    /// By the bits of the value, ascending.
    numbers: Vec<(u64, f64)>,
}

impl Codes {
    pub fn new(variable: &Variable) -> Self {
        let mut codes = Self::default();
        for (position, level) in variable.levels.iter().flatten().enumerate() {
            codes.labels.insert(level.clone(), position as f64);
            let flag = level.parse::<bool>().ok().map(f64::from);
            let values = [level.parse::<f64>().ok(), level.parse::<f32>().ok().map(f64::from), flag];
            let own = values.into_iter().flatten().filter(|&value| label_of(value, variable.boolean) == *level);
            codes.numbers.extend(own.map(|value| (value.to_bits(), position as f64)));
        }
        codes.numbers.sort_by_key(|code| code.0);
        codes
    }

    pub fn of_label(&self, label: &str) -> f64 {
        self.labels.get(label).copied().unwrap_or(UNSEEN)
    }

    pub fn of_number(&self, value: f64) -> f64 {
        let found = self.numbers.binary_search_by_key(&(value + 0.0).to_bits(), |code| code.0);
        if value.is_nan() { value } else { found.map_or(UNSEEN, |at| self.numbers[at].1) }
    }
}
