//! The levels of factors: finding them in all shards, and turning values into their positions.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use super::choose::{Binding, bind};
use super::formula::{Formula, MAX_TERMS, Variable};
use super::layout::Mark;
use crate::base::context::Context;
use crate::base::error::{Place, Result};
use crate::base::pool;
use crate::source::batch::Batch;
use crate::source::table::{Coder, Pick};
use crate::source::{Block, Source};

const STEM: &str = "levels";
/// The position of a value that is no level.
pub const UNSEEN: f64 = -1.0;

/// The levels that each shard has of each factor, so that a later run need not look again.
#[derive(Default, Serialize, Deserialize)]
struct Saved {
    factors: Vec<Variable>,
    shards: Vec<(Mark, Vec<BTreeSet<String>>)>,
}

/// Fills in the levels of the factors in `formula`. Returns the number of rows that it read.
pub fn find(source: &Source, formula: &mut Formula, context: &Context<'_>) -> Result<u64> {
    let factors: Vec<Variable> =
        formula.variables.iter().filter(|variable| variable.levels.is_some()).cloned().collect();
    if factors.is_empty() {
        return Ok(0);
    }
    let saved = context.folder.load::<Saved>(STEM, context.monitor).filter(|saved| saved.factors == factors);
    let known: HashMap<Mark, _> =
        saved.into_iter().flat_map(|saved| saved.shards).filter(|(mark, _)| mark.lasts()).collect();
    let marks: Vec<Mark> = source.shards.iter().map(Mark::of).collect();
    let none = || vec![BTreeSet::new(); factors.len()];
    let mut found: Vec<Vec<BTreeSet<String>>> =
        marks.iter().map(|mark| known.get(mark).cloned().unwrap_or_else(none)).collect();

    let blocks: Vec<&Block> = source.blocks.iter().filter(|block| !known.contains_key(&marks[block.shard])).collect();
    let mut each = 0;
    for shard in source.shards.iter().filter(|shard| shard.rows > 0) {
        let columns = factors.iter().map(|factor| bind(shard, factor).map(Binding::column));
        each = each.max(shard.table.reader_bytes(&columns.filter_map(Result::transpose).collect::<Result<Vec<_>>>()?));
    }
    let threads = context.budget.threads_for("reading the factors", 0, each)?;
    let (total, mut read) = (blocks.iter().map(|block| block.rows.end - block.rows.start).sum(), 0);
    let work = |batch: &mut Batch, block| {
        context.monitor.check().and_then(|()| Ok((block, levels_in(source, block, &factors, batch)?)))
    };
    pool::ordered(
        threads,
        blocks.into_iter(),
        || Batch::new(factors.len()),
        work,
        |(block, levels): (&Block, Vec<_>)| {
            for ((all, some), factor) in found[block.shard].iter_mut().zip(levels).zip(&factors) {
                all.extend(some);
                limit(all.len(), &source.shards[block.shard].name, factor)?;
            }
            read += block.rows.end - block.rows.start;
            context.monitor.progress("finding levels", read, total);
            Ok(())
        },
    )?;

    for (at, variable) in formula.variables.iter_mut().filter(|variable| variable.levels.is_some()).enumerate() {
        let all: BTreeSet<&String> = found.iter().flat_map(|shard| &shard[at]).collect();
        limit(all.len(), &source.name, variable)?;
        let mut levels: Vec<String> = all.into_iter().cloned().collect();
        if levels.iter().all(|level| level.parse::<f64>().is_ok()) {
            let value = |level: &String| level.parse::<f64>().unwrap_or_default();
            levels.sort_by(|a, b| value(a).total_cmp(&value(b)));
        }
        variable.levels = Some(levels);
    }
    if read > 0 {
        context.folder.save(STEM, &Saved { factors, shards: marks.into_iter().zip(found).collect() }, false)?;
    }
    Ok(read)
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
    shard.table.read(block.rows.clone(), &picks, batch, &mut |batch| {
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
