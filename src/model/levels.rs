//! Finds the levels of the factors. That takes a read of their columns, before any term can be made.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};

use rustc_hash::FxHashMap;

use super::binding::{Binding, Bindings};
use super::codes::{NumberKey, label_of};
use super::columns::{Findings, declared_order};
use super::filter::{RowFilter, ShardRead};
use super::formula::Formula;
use super::groups::MAX_GROUPS;
use super::odd_levels;
use super::other_table::OtherTable;
use super::saved_levels::{FoundLevels, LONG_LEVEL, Levels, MAX_OPTIONAL_LEVELS, NO_LEVEL, Occurrence};
use super::text_columns::{self, MAX_LEVEL_BYTES, Need, WRITTEN_GAP};
use super::variable::{MAX_TERMS, Variable, is_long_number};
use crate::expression::Reference;
use crate::io::away::{Duty, decode, encode};
use crate::io::batch::{Batch, batch_rows};
use crate::io::table::Pick;
use crate::io::{Block, Source, is_gap};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::fingerprint::{Fingerprint, Scope};
use crate::runtime::folder::Pacer;
use crate::runtime::pool;
use crate::runtime::setting::{CATEGORICAL, EXCLUDE, FORMULA, GROUP};
use crate::runtime::words::{composed, counted, grouped, listed};
use crate::stored;

/// The levels of some factors, and how they were come by.
#[derive(Default)]
pub struct LevelSearch {
    /// By the name of each factor.
    levels: HashMap<String, Levels>,
    /// The levels of the first column of the groups. It is empty if there are no groups.
    pub group_levels: Levels,
    /// The columns that have turned out to be no factors.
    pub findings: Findings,
    pub rows_read: u64,
    /// Whether the levels are known to have been found under the current settings.
    pub is_certain: bool,
}

#[derive(Clone, Copy)]
struct FactorColumns<'a> {
    source: &'a Source,
    factors: &'a [Variable],
    /// One for each factor but the column of the groups, which comes last.
    needs: &'a [Need],
    filter: &'a RowFilter,
}

impl LevelSearch {
    /// Fills in the levels of the factors in `formula`, and those of its groups. The `measured` rows have a say in the factors.
    pub fn fill_in(
        &mut self,
        formula: &mut Formula,
        source: &Source,
        filter: &RowFilter,
        measured: Option<&OtherTable>,
        context: &Context<'_>,
    ) -> Result<()> {
        let factors: Vec<Variable> = formula.factors().cloned().collect();
        let mut of_measured = HashMap::new();
        if let Some(OtherTable { source, folder, .. }) = measured {
            let (needs, context) = (vec![Need::default(); factors.len()], Context { folder, ..*context });
            of_measured = search(source, &factors, &needs, None, &RowFilter::default(), &context)?.levels;
        }
        for (at, factor) in formula.variables.iter_mut().enumerate().filter(|(_, variable)| variable.is_factor()) {
            let name = factor.name();
            let levels = self.levels.entry(name.clone()).or_default();
            // A level that was measured needs no pick of its own.
            for (label, occurrence) in of_measured.remove(&name).unwrap_or_default().0 {
                levels.0.insert(label, Occurrence { only_row: None, ..occurrence });
            }
            require_few(levels.len(), &source.name, factor)?;
            odd_levels::warn(&name, levels, context.monitor);
            let declared = declared_order(source, &name)?;
            let mut labels = in_natural_order(levels);
            labels.sort_by_cached_key(|label| declared.iter().position(|own| own == label).unwrap_or(usize::MAX));
            if let Some(reference) = formula.written.as_ref().and_then(|written| written.reference_of(at)) {
                put_first(reference, &mut labels)
                    .map_err(|problem| Place::file(&source.name).column(&name).error(problem))?;
            }
            factor.levels = Some(labels);
        }
        for (at, group) in formula.group.iter_mut().enumerate() {
            let levels = if at == 0 {
                self.group_levels.clone()
            } else {
                let folder =
                    context.folder.part(&format!("group-{at}"), context.options.machine.fresh, context.monitor)?;
                search(source, &[], &[], Some(group), filter, &Context { folder: &folder, ..*context })?.group_levels
            };

            require_few_groups(levels.len(), &source.name, group)?;
            group.levels = Some(in_natural_order(&levels));
        }
        if factors.is_empty() {
            // A read of the groups alone counts for its share of the columns.
            self.rows_read /= formula.inputs().len() as u64;
        }
        Ok(())
    }
}

/// The levels of `factors`, which have these `needs`, and of any `group` in the rows that pass `filter`.
pub fn search(
    source: &Source,
    factors: &[Variable],
    needs: &[Need],
    group: Option<&Variable>,
    filter: &RowFilter,
    context: &Context<'_>,
) -> Result<LevelSearch> {
    let factors = &factors.iter().chain(group).cloned().collect::<Vec<_>>()[..];
    let mut search = LevelSearch { is_certain: true, ..LevelSearch::default() };
    if factors.is_empty() {
        return Ok(search);
    }
    let columns = FactorColumns { source, factors, needs, filter };
    let mut named = factors.iter().enumerate().filter(|&(at, _)| !columns.need(at).is_optional);
    if let Some((_, long)) = named.find(|(_, factor)| text_columns::is_known_to_be_long(source, &factor.column)) {
        return Err(Place::file(&source.name).column(&long.name()).error(text_columns::too_long()));
    }
    let mut found = FoundLevels::load(source, factors.len(), columns.fingerprint(context), context);
    search.rows_read = search_new_blocks(columns, &mut found, context)?;
    search.is_certain = found.fingerprint.is_complete();

    let mut all = found.in_all_shards(source);
    search.group_levels = group.and_then(|_| all.pop()).unwrap_or_default();
    for ((factor, &need), mut levels) in factors.iter().zip(needs).zip(all) {
        let name = factor.name();
        let finding = text_columns::judge(&levels, need, source)
            .map_err(|problem| Place::file(&source.name).column(&name).error(problem))?;
        search.findings.extend(finding.map(|finding| (name.clone(), finding)));
        levels.0.retain(|label, _| !text_columns::is_no_level(label, source));
        search.levels.insert(name, levels);
    }
    Ok(search)
}

fn put_first(reference: &Reference, labels: &mut [String]) -> Result<(), String> {
    let (position, wanted) = match reference {
        Reference::Label(label) => (labels.iter().position(|own| *own == composed(label)), format!("'{label}'")),
        &Reference::Position(number) => {
            ((number <= labels.len()).then(|| number - 1), format!("at position {number} (a label needs quotes)"))
        }
    };
    let position = position.ok_or_else(|| format!("has no level {wanted} for relevel(), only {}", listed(labels)))?;
    labels[..=position].rotate_right(1);
    Ok(())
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
fn search_new_blocks<'a>(columns: FactorColumns<'a>, found: &mut FoundLevels, context: &Context<'_>) -> Result<u64> {
    let FactorColumns { source, factors, filter, .. } = columns;
    let monitor = context.monitor;
    let is_new = |block: &&Block| block.rows.end > found.shards[block.shard].rows_searched;
    let blocks: Vec<&Block> = source.blocks.iter().filter(is_new).collect();
    if blocks.is_empty() {
        return Ok(0);
    }
    let bindings = Bindings::find_or_blank(source, factors)?;
    // A column that has shown too many levels is read no further. Only the merge decides that, in the order of the blocks.
    let mut all = found.in_all_shards(source);
    let are_given_up: Vec<AtomicBool> =
        (0..factors.len()).map(|at| columns.is_past_limit(at, &all[at]).into()).collect();
    let is_given_up = |factor: usize| are_given_up[factor].load(Ordering::Relaxed);
    let decoder_bytes = bindings.decoder_bytes(source) + filter.decoder_bytes(source);
    let threads = context.memory.threads_for("reading the factors", 0, decoder_bytes)?;

    filter.will_read(source, blocks.iter().copied(), |shard| bindings.columns(shard));
    let total = blocks.iter().map(|block| block.rows.end - block.rows.start).sum();
    let mut rows_read = 0;
    let mut pacer = Pacer::new(monitor);
    let mut rows_done = 0;
    let read = |batch: &mut Batch, block: &'a Block| {
        let own = bindings.in_shard(block.shard).iter().enumerate();
        let wanted = own.map(|(at, &binding)| (!is_given_up(at)).then_some(binding)).collect();
        Ok((block, columns.levels_in(block, wanted, batch)?))
    };
    let mut merge = |(block, levels): (&Block, Vec<Levels>)| {
        let shard = &mut found.shards[block.shard];
        for (factor, (in_shard, in_block)) in shard.levels.iter_mut().zip(levels).enumerate() {
            if is_given_up(factor) {
                continue;
            }
            for (label, occurrence) in in_block.0 {
                all[factor].add(label.clone(), occurrence);
                in_shard.add(label, occurrence);
            }
            if columns.is_past_limit(factor, &all[factor]) {
                columns.require_dispensable(factor, &all[factor], block)?;
                are_given_up[factor].store(true, Ordering::Relaxed);
            }
        }
        shard.rows_searched = block.rows.end;
        rows_done += block.rows.end - block.rows.start;
        if !(0..factors.len()).all(is_given_up) {
            rows_read = rows_done;
        }
        monitor.progress("finding levels", rows_done, total);
        let stopping = monitor.stopping();
        if stopping || rows_done == total || pacer.due(monitor) {
            found.save(context)?;
        }
        if stopping {
            monitor.note(format!("the search for levels has {} to go", counted(total - rows_done, "row")));
            return Err(Error::Stopped);
        }
        Ok(())
    };
    if let Some(away) = &source.away {
        let answers = away.ask(Duty::Levels, &(factors, columns.needs, filter.plan()))?;
        for (shard, levels) in answers.into_iter().enumerate() {
            merge((&Block { shard, rows: 0..source.shards[shard].rows }, levels))?;
        }
    } else {
        pool::ordered(threads, blocks.into_iter(), || columns.batch(), read, merge)?;
    }
    Ok(rows_read)
}

/// A worker's answer to [`Duty::Levels`].
#[cfg_attr(not(feature = "python"), allow(dead_code))]
pub fn of_partition(source: &Source, request: &[u8]) -> Result<Vec<u8>> {
    let (factors, needs, filter): (Vec<Variable>, Vec<Need>, _) = decode(request)?;
    let filter = &RowFilter::of_plan(filter, source)?;
    let bindings = Bindings::find_or_blank(source, &factors)?.in_shard(0).iter().copied().map(Some).collect();
    let whole = Block { shard: 0, rows: 0..source.shards[0].rows };
    let columns = FactorColumns { source, factors: &factors, needs: &needs, filter };
    encode(&columns.levels_in(&whole, bindings, &mut columns.batch())?)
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
    fn fingerprint(self, context: &Context<'_>) -> Fingerprint {
        let records: Vec<stored::Variable> = self.factors.iter().map(Into::into).collect();
        let settings = Fingerprint::new(context.options, Scope::Values).with("factors", stored::as_setting(&records));
        let mut fingerprint = self.filter.add_to(settings, self.source);
        if self.factors.len() > self.needs.len() {
            // The groups need the rows of each level, which version 1 did not save.
            fingerprint = fingerprint.with("group", true);
        }
        // The search saves more for some factors: the rows without a level, or the user's codes for a missing value.
        let counts_more =
            |need: &Need| need.is_optional || (need.is_plain_text && !self.source.missing_codes.is_empty());
        if self.needs.iter().any(counts_more) {
            let needs: Vec<_> = self.needs.iter().map(|need| (need.is_optional, need.is_plain_text)).collect();
            fingerprint = fingerprint.with("needs", stored::as_setting(&needs));
        }
        fingerprint
    }

    fn batch(self) -> Batch {
        let slots = self.factors.len() + self.filter.slots();
        Batch::new(slots, batch_rows(slots))
    }

    fn need(self, factor: usize) -> Need {
        self.needs.get(factor).copied().unwrap_or_default()
    }

    /// The most values that `factor` may have, with some to spare for those that stand for no level.
    fn limit(self, factor: usize) -> usize {
        let codes = self.source.missing_codes.len();
        match self.needs.get(factor) {
            None => MAX_GROUPS,
            Some(need) if need.is_optional => MAX_OPTIONAL_LEVELS + codes + 1,
            Some(need) => MAX_TERMS + if need.is_plain_text { codes } else { 0 },
        }
    }

    fn is_past_limit(self, factor: usize, levels: &Levels) -> bool {
        levels.0.contains_key(LONG_LEVEL)
            || levels.len() - usize::from(levels.0.contains_key(WRITTEN_GAP)) > self.limit(factor)
    }

    /// Refuses a `factor` with too many `levels`, unless the run can do without it or can read it as numbers.
    fn require_dispensable(self, factor: usize, levels: &Levels, block: &Block) -> Result<()> {
        let file = &self.source.shards[block.shard].name;
        match self.needs.get(factor) {
            None if levels.0.contains_key(LONG_LEVEL) => {
                Err(Place::file(file).column(&self.factors[factor].name()).error(text_columns::too_long()))
            }
            None => require_few_groups(levels.len(), file, &self.factors[factor]),
            Some(&need) if text_columns::judge(levels, need, self.source) != Ok(None) => Ok(()),
            Some(_) => require_few(levels.len(), file, &self.factors[factor]),
        }
    }

    /// The levels of each factor in `block`. A factor without a binding is passed over.
    fn levels_in(self, block: &Block, mut bindings: Vec<Option<Binding>>, batch: &mut Batch) -> Result<Vec<Levels>> {
        let mut levels = vec![Levels::default(); self.factors.len()];
        while bindings.iter().any(Option::is_some) {
            let found = self.read_levels(block, &bindings, batch)?;
            let was_cut_short = found.iter().enumerate().any(|(factor, own)| self.is_past_limit(factor, own));
            for (factor, own) in found.into_iter().enumerate() {
                let Some(binding) = bindings[factor] else { continue };
                // Long integers may have run together as doubles, so they are read again with all their digits.
                let needs_digits = binding != binding.as_labels() && own.labels().any(is_long_number);
                if needs_digits {
                    bindings[factor] = Some(binding.as_labels());
                } else if !was_cut_short || self.is_past_limit(factor, &own) {
                    bindings[factor] = None;
                    levels[factor] = own;
                }
            }
        }
        Ok(levels)
    }

    /// The read ends early once a factor is past its limit.
    fn read_levels(self, block: &Block, bindings: &[Option<Binding>], batch: &mut Batch) -> Result<Vec<Levels>> {
        let Self { source, factors, filter, .. } = self;
        let labels = vec![RefCell::new(Labels::default()); factors.len()];
        let coders: Vec<_> = labels.iter().map(|labels| |label: &str| labels.borrow_mut().number_of(label)).collect();
        let pick_of = |slot: usize| {
            let pick = bindings[slot]?.pick(slot, &coders[slot])?;
            Some(Pick { sees_missing_codes: self.need(slot).is_plain_text, ..pick })
        };
        let picks: Vec<Pick<'_>> = (0..factors.len()).filter_map(pick_of).collect();

        let mut values_seen: Vec<FxHashMap<NumberKey, Occurrence>> = vec![FxHashMap::default(); factors.len()];
        let mut rows = 0;
        let mut is_past_limit = false;
        let read =
            ShardRead { shard: block.shard, rows: block.rows.clone(), picks: &picks, first_free_slot: factors.len() };
        let ended = filter.read(source, read, batch, &mut |batch| {
            rows += batch.len() as u64;
            for &Pick { slot, .. } in &picks {
                let limit = self.limit(slot);
                let seen = &mut values_seen[slot];
                for (value, &row) in batch.column(slot).iter().zip(&batch.ids).filter(|(value, _)| !value.is_nan()) {
                    let here = Occurrence { rows: 1, only_row: Some(row) };
                    seen.entry(NumberKey::of(*value)).and_modify(|known| known.merge(here)).or_insert(here);
                    if seen.len() > limit {
                        is_past_limit = true;
                        break;
                    }
                }
            }
            if is_past_limit { Err(Error::Stopped) } else { Ok(()) }
        });
        if !is_past_limit {
            ended?;
        }

        let mut levels = vec![Levels::default(); factors.len()];
        for &Pick { slot, coder, .. } in &picks {
            for (key, &occurrence) in &values_seen[slot] {
                let label = match coder {
                    Some(_) => labels[slot].borrow().in_order[key.value() as usize].clone(),
                    None => label_of(key.value(), factors[slot].boolean),
                };
                levels[slot].add(label, occurrence);
            }
            let is_written_gap = |label: &String| is_gap(label) || source.missing_codes.has_text(label);
            if self.need(slot).is_plain_text && labels[slot].borrow().in_order.iter().any(is_written_gap) {
                levels[slot].add(WRITTEN_GAP.to_owned(), Occurrence { rows: 0, only_row: None });
            }
        }
        for (factor, (levels, seen)) in levels.iter_mut().zip(&values_seen).enumerate() {
            let empty_rows = rows - seen.values().map(|occurrence| occurrence.rows).sum::<u64>();
            if self.need(factor).is_optional && empty_rows > 0 {
                levels.add(NO_LEVEL.to_owned(), Occurrence { rows: empty_rows, only_row: None });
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
        let label = if label.len() > MAX_LEVEL_BYTES { LONG_LEVEL } else { label };
        if let Some(&number) = self.numbers.get(label) {
            return number;
        }
        let number = self.in_order.len() as f64;
        self.in_order.push(label.to_owned());
        self.numbers.insert(label.to_owned(), number);
        number
    }
}
