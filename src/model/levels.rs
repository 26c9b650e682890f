//! Finds the levels of the factors. That takes a read of their columns, before any term can be made.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::binding::{Binding, Bindings};
use super::codes::{NumberKey, is_long_number, label_of};
use super::filter::{RowFilter, ShardRead};
use super::formula::{Formula, MAX_TERMS, Variable};
use super::groups::MAX_GROUPS;
use super::odd_levels;
use super::other_table::OtherTable;
use super::saved_levels::{FoundLevels, Levels, Occurrence};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::folder::Pacer;
use crate::runtime::pool;
use crate::runtime::setting::{CATEGORICAL, EXCLUDE, FORMULA, GROUP};
use crate::runtime::words::{counted, grouped};
use crate::source::batch::{Batch, batch_rows};
use crate::source::table::Pick;
use crate::source::{Block, Source};

/// The levels of some factors, and how they were come by.
pub struct LevelSearch {
    pub levels: Vec<Levels>,
    pub rows_read: u64,
    /// Whether they are known to have been found under the current settings.
    pub is_certain: bool,
}

#[derive(Clone, Copy)]
struct FactorColumns<'a> {
    source: &'a Source,
    factors: &'a [Variable],
    /// Whether the last of those is the column of the groups.
    has_groups: bool,
    filter: &'a RowFilter,
}

/// The levels of each factor in one block.
struct BlockLevels<'a> {
    block: &'a Block,
    levels: Vec<Levels>,
}

/// Fills in the levels of the factors in `formula`, and after those of its groups. The rows that pass `filter` have a
/// say, and for the factors those `measured`.
pub fn find(
    source: &Source,
    formula: &mut Formula,
    filter: &RowFilter,
    measured: Option<&OtherTable>,
    context: &Context<'_>,
) -> Result<LevelSearch> {
    let factors: Vec<Variable> = formula.variables.iter().filter(|variable| variable.is_factor()).cloned().collect();
    let mut found = search(source, &factors, formula.group.as_ref(), filter, context)?;
    if let Some(measured) = measured {
        for (levels, of_measured) in found.levels.iter_mut().zip(measured.levels_of(&factors, context)?) {
            levels.include_measured(of_measured);
        }
    }
    for (factor, levels) in formula.variables.iter_mut().filter(|variable| variable.is_factor()).zip(&found.levels) {
        require_few(levels.len(), &source.name, factor)?;
        odd_levels::warn(&factor.name(), levels, context.monitor);
        factor.levels = Some(in_natural_order(levels));
    }
    if let Some((group, levels)) = formula.group.as_mut().zip(found.levels.last()) {
        require_few_groups(levels.len(), &source.name, group)?;
        group.levels = Some(in_natural_order(levels));
    }
    if factors.is_empty() {
        // A read of the groups alone counts for its share of the columns.
        found.rows_read /= formula.inputs().len() as u64;
    }
    Ok(found)
}

/// The levels of `factors` and of any `group` in the rows that pass `filter`.
pub fn search(
    source: &Source,
    factors: &[Variable],
    group: Option<&Variable>,
    filter: &RowFilter,
    context: &Context<'_>,
) -> Result<LevelSearch> {
    let factors = &factors.iter().chain(group).cloned().collect::<Vec<_>>()[..];
    if factors.is_empty() {
        return Ok(LevelSearch { levels: Vec::new(), rows_read: 0, is_certain: true });
    }
    let mut found = FoundLevels::load(source, factors, group.is_some(), filter, context);
    let columns = FactorColumns { source, factors, has_groups: group.is_some(), filter };
    let rows_read = search_new_blocks(columns, &mut found, context)?;
    let mut levels = vec![Levels::default(); factors.len()];
    for (in_shard, shard) in found.shards.iter().zip(&source.shards) {
        for (levels, own) in levels.iter_mut().zip(&in_shard.levels) {
            for (label, &Occurrence { rows, only_row }) in &own.0 {
                levels.add(label.clone(), Occurrence { rows, only_row: only_row.map(|row| shard.first_row + row) });
            }
        }
    }
    Ok(LevelSearch { levels, rows_read, is_certain: found.are_certain() })
}

/// By value if all levels are numbers, and otherwise as text.
fn in_natural_order(levels: &Levels) -> Vec<String> {
    let mut levels: Vec<String> = levels.0.keys().cloned().collect();
    if levels.iter().all(|level| level.parse::<f64>().is_ok()) {
        let value = |level: &String| level.parse::<f64>().unwrap_or_default();
        levels.sort_by(|a, b| value(a).total_cmp(&value(b)));
    }
    levels
}

/// Adds to `found` the levels in the blocks that it has not yet searched. Returns the rows read.
///
/// A stop is heeded only after a block, and what was found is saved, so that every run gets further.
fn search_new_blocks(columns: FactorColumns<'_>, found: &mut FoundLevels, context: &Context<'_>) -> Result<u64> {
    let FactorColumns { source, factors, filter, .. } = columns;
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
        for (factor, (in_shard, in_block)) in shard.levels.iter_mut().zip(levels).enumerate() {
            for (label, occurrence) in in_block.0 {
                in_shard.add(label, occurrence);
            }
            columns.require_few(in_shard.len(), block, factor)?;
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
        let problem =
            format!("has more levels than the limit of {MAX_TERMS} for {CATEGORICAL} or a factor of {FORMULA}");
        return Err(place.error(format!("{problem}; {EXCLUDE} would leave it out")));
    }
    Ok(())
}

fn require_few_groups(levels: usize, file: &str, group: &Variable) -> Result<()> {
    if levels > MAX_GROUPS {
        let problem = format!("has more levels than the limit of {} for {GROUP}", grouped(MAX_GROUPS as u64));
        return Err(Place::file(file).column(&group.name()).error(problem));
    }
    Ok(())
}

impl FactorColumns<'_> {
    fn require_few(self, levels: usize, block: &Block, factor: usize) -> Result<()> {
        let is_group = self.has_groups && factor + 1 == self.factors.len();
        let require = if is_group { require_few_groups } else { require_few };
        require(levels, &self.source.shards[block.shard].name, &self.factors[factor])
    }

    fn levels_in<'b>(self, block: &'b Block, bindings: &[Binding], batch: &mut Batch) -> Result<BlockLevels<'b>> {
        let mut levels = self.read_levels(block, bindings, batch)?;
        // Long integers may have run together as doubles, so they are read again with all their digits.
        let exact = |(&binding, levels): (&Binding, &Levels)| {
            if levels.0.keys().any(|label| is_long_number(label)) { binding.as_labels() } else { binding }
        };
        let exact_bindings: Vec<Binding> = bindings.iter().zip(&levels).map(exact).collect();
        if exact_bindings != bindings {
            levels = self.read_levels(block, &exact_bindings, batch)?;
        }
        Ok(BlockLevels { block, levels })
    }

    fn read_levels(self, block: &Block, bindings: &[Binding], batch: &mut Batch) -> Result<Vec<Levels>> {
        let Self { source, factors, filter, .. } = self;
        let labels = vec![RefCell::new(Labels::default()); factors.len()];
        let coders: Vec<_> = labels.iter().map(|labels| |label: &str| labels.borrow_mut().number_of(label)).collect();
        let picks: Vec<Pick<'_>> =
            (0..factors.len()).filter_map(|slot| bindings[slot].pick(slot, &coders[slot])).collect();

        let mut values_seen: Vec<FxHashMap<NumberKey, Occurrence>> = vec![FxHashMap::default(); factors.len()];
        let read =
            ShardRead { shard: block.shard, rows: block.rows.clone(), picks: &picks, first_free_slot: factors.len() };
        filter.read(source, read, batch, &mut |batch| {
            for &Pick { slot, .. } in &picks {
                for (value, &row) in batch.column(slot).iter().zip(&batch.ids).filter(|(value, _)| !value.is_nan()) {
                    let here = Occurrence { rows: 1, only_row: Some(row) };
                    values_seen[slot]
                        .entry(NumberKey::of(*value))
                        .and_modify(|known| known.merge(here))
                        .or_insert(here);
                }
                self.require_few(values_seen[slot].len(), block, slot)?;
            }
            Ok(())
        })?;

        let mut levels = vec![Levels::default(); factors.len()];
        for &Pick { slot, coder, .. } in &picks {
            for (key, &occurrence) in &values_seen[slot] {
                let label = match coder {
                    Some(_) => labels[slot].borrow().in_order[key.value() as usize].clone(),
                    None => label_of(key.value(), factors[slot].boolean),
                };
                levels[slot].add(label, occurrence);
            }
        }
        Ok(levels)
    }
}

/// Numbers the labels of one column as they are decoded, so that they can pass through the filter in a batch.
#[derive(Clone, Default)]
struct Labels {
    in_order: Vec<String>,
    numbers: FxHashMap<String, f64>,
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
