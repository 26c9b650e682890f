//! Finds the levels of the factors. That takes a read of their columns, before any term can be made.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use super::binding::{Binding, Bindings};
use super::codes::label_of;
use super::filter::{RowFilter, ShardRead};
use super::formula::{Formula, MAX_TERMS, Variable};
use super::saved_levels::FoundLevels;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::folder::Pacer;
use crate::runtime::pool;
use crate::runtime::setting::{CATEGORICAL, EXCLUDE};
use crate::runtime::words::counted;
use crate::source::batch::{Batch, batch_rows};
use crate::source::table::Pick;
use crate::source::{Block, Source};

/// How the levels were come by.
pub struct LevelSearch {
    pub rows_read: u64,
    /// Whether they are known to have been found under the current settings.
    pub is_certain: bool,
}

#[derive(Clone, Copy)]
struct FactorColumns<'a> {
    source: &'a Source,
    factors: &'a [Variable],
    filter: &'a RowFilter,
}

/// The levels of each factor in one block.
struct BlockLevels<'a> {
    block: &'a Block,
    levels: Vec<BTreeSet<String>>,
}

/// Fills in the levels of the factors in `formula`. Only the rows that pass `filter` have a say.
pub fn find(source: &Source, formula: &mut Formula, filter: &RowFilter, context: &Context<'_>) -> Result<LevelSearch> {
    let factors: Vec<Variable> = formula.variables.iter().filter(|variable| variable.is_factor()).cloned().collect();
    if factors.is_empty() {
        return Ok(LevelSearch { rows_read: 0, is_certain: true });
    }
    let mut found = FoundLevels::load(source, &factors, filter, context);
    let rows_read = search(FactorColumns { source, factors: &factors, filter }, &mut found, context)?;

    for (at, factor) in formula.variables.iter_mut().filter(|variable| variable.is_factor()).enumerate() {
        let levels: BTreeSet<&String> = found.shards.iter().flat_map(|shard| &shard.levels[at]).collect();
        require_few(levels.len(), &source.name, factor)?;
        factor.levels = Some(in_natural_order(levels));
    }
    Ok(LevelSearch { rows_read, is_certain: found.are_certain() })
}

/// By value if all levels are numbers, and otherwise as text.
fn in_natural_order(levels: BTreeSet<&String>) -> Vec<String> {
    let mut levels: Vec<String> = levels.into_iter().cloned().collect();
    if levels.iter().all(|level| level.parse::<f64>().is_ok()) {
        let value = |level: &String| level.parse::<f64>().unwrap_or_default();
        levels.sort_by(|a, b| value(a).total_cmp(&value(b)));
    }
    levels
}

/// Adds to `found` the levels in the blocks that it has not yet searched. Returns the rows read.
///
/// A stop is heeded only after a block, and what was found is saved, so that every run gets further.
fn search(columns: FactorColumns<'_>, found: &mut FoundLevels, context: &Context<'_>) -> Result<u64> {
    let FactorColumns { source, factors, filter } = columns;
    let monitor = context.monitor;
    let is_new = |block: &&Block| block.rows.end > found.shards[block.shard].rows_searched;
    let blocks: Vec<&Block> = source.blocks.iter().filter(is_new).collect();
    if blocks.is_empty() {
        return Ok(0);
    }
    let bindings = Bindings::find(source, factors)?;
    let decoder_bytes = bindings.decoder_bytes(source) + filter.decoder_bytes(source);
    let threads = context.budget.threads_for("reading the factors", 0, decoder_bytes)?;

    let total = blocks.iter().map(|block| block.rows.end - block.rows.start).sum();
    let mut rows_read = 0;
    let mut pacer = Pacer::new(monitor);
    let read = |batch: &mut Batch, block| columns.levels_in(block, bindings.in_shard(block.shard), batch);
    let merge = |BlockLevels { block, levels }: BlockLevels<'_>| {
        let shard = &mut found.shards[block.shard];
        for ((in_shard, in_block), factor) in shard.levels.iter_mut().zip(levels).zip(factors) {
            in_shard.extend(in_block);
            require_few(in_shard.len(), &source.shards[block.shard].name, factor)?;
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
    let slots = factors.len() + filter.slots();
    pool::ordered(threads, blocks.into_iter(), || Batch::new(slots, batch_rows(slots)), read, merge)?;
    Ok(rows_read)
}

fn require_few(levels: usize, file: &str, factor: &Variable) -> Result<()> {
    if levels > MAX_TERMS {
        let place = Place::file(file).column(&factor.name());
        let problem = format!("has more levels than the limit of {MAX_TERMS} for {CATEGORICAL}");
        return Err(place.error(format!("{problem}; {EXCLUDE} would leave it out")));
    }
    Ok(())
}

impl FactorColumns<'_> {
    fn levels_in<'b>(self, block: &'b Block, bindings: &[Binding], batch: &mut Batch) -> Result<BlockLevels<'b>> {
        let Self { source, factors, filter } = self;
        let labels = vec![RefCell::new(Labels::default()); factors.len()];
        let coders: Vec<_> = labels.iter().map(|labels| |label: &str| labels.borrow_mut().number_of(label)).collect();
        let pick = |slot: usize| bindings[slot].pick(&factors[slot], slot, &coders[slot]);
        let picks: Vec<Pick<'_>> = (0..factors.len()).filter_map(pick).collect();

        let mut levels = vec![BTreeSet::new(); factors.len()];
        let mut values_seen = vec![BTreeSet::new(); factors.len()];
        let read =
            ShardRead { shard: block.shard, rows: block.rows.clone(), picks: &picks, first_free_slot: factors.len() };
        filter.read(source, read, batch, &mut |batch| {
            for &Pick { slot, coder, .. } in &picks {
                for &value in batch.column(slot).iter().filter(|value| !value.is_nan()) {
                    if values_seen[slot].insert(value.to_bits()) {
                        levels[slot].insert(match coder {
                            Some(_) => labels[slot].borrow().in_order[value as usize].clone(),
                            None => label_of(value, factors[slot].boolean),
                        });
                    }
                }
                require_few(levels[slot].len(), &source.shards[block.shard].name, &factors[slot])?;
            }
            Ok(())
        })?;
        Ok(BlockLevels { block, levels })
    }
}

/// Numbers the labels of one column as they are decoded, so that they can pass through the filter in a batch.
#[derive(Clone, Default)]
struct Labels {
    in_order: Vec<String>,
    numbers: HashMap<String, f64>,
}

impl Labels {
    fn number_of(&mut self, label: &str) -> f64 {
        if let Some(&number) = self.numbers.get(label) {
            return number;
        }
        let number = self.in_order.len() as f64;
        self.in_order.push(label.to_owned());
        self.numbers.insert(label.to_owned(), number);
        number
    }
}
