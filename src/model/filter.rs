//! Which rows count. The others keep their numbers, and are dropped as soon as they are decoded.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::hash::Hasher;
use std::ops::Range;

use roaring::RoaringTreemap;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash64;

use super::binding::Bindings;
use super::calculation::{self, Calculation, Column, LabelTest, Lookup, MISFIT};
use super::codes::label_of;
use super::columns::InputColumns;
use super::{pruning, row_list};
use crate::expression::Expression;
use crate::io::batch::{Batch, batch_rows};
use crate::io::table::{Pick, Sink};
use crate::io::{Block, Source};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::fingerprint::Fingerprint;
use crate::runtime::setting::{EXCLUDE_ROWS, TRIM, WHERE};
use crate::stored;

#[derive(Default)]
pub struct RowFilter {
    condition: Option<BoundCondition>,
    /// The rows that the user has listed, ascending.
    pub excluded: Vec<u64>,
    pub trimmed: Option<Trimmed>,
    /// The columns in which the user has named a spelling of a missing value as a label, each with that label.
    pub named_labels: Vec<(String, String)>,
}

/// The rows that lie farthest out.
pub struct Trimmed {
    /// Ascending.
    pub rows: Vec<u64>,
    /// The highest leverage of a row that stays.
    pub cutoff: f64,
}

/// All that a worker needs of a filter. The condition has its columns as the whole table has shown them.
#[derive(Default, Serialize, Deserialize)]
pub struct FilterPlan {
    condition: Option<(String, BTreeMap<String, Column>)>,
    excluded: Vec<u64>,
}

struct BoundCondition {
    text: String,
    columns: BTreeMap<String, Column>,
    condition: Calculation,
    bindings: Bindings,
    /// For each shard, the rows that its keys and statistics do not rule out.
    possible: Vec<Vec<Range<u64>>>,
}

/// A read of some columns of some rows of one shard.
pub struct ShardRead<'a> {
    pub shard: usize,
    pub rows: Range<u64>,
    pub picks: &'a [Pick<'a>],
    /// The filter may use the slots of the batch from this one on.
    pub first_free_slot: usize,
}

impl RowFilter {
    /// The filter that the settings ask for, but for trimming, which needs the terms.
    ///
    /// The `term_columns` of a design.csv that lists rows are compared with the input.
    pub fn new(source: &Source, term_columns: &[String], context: &Context<'_>) -> Result<Self> {
        let options = &context.options.filter;
        let condition = options.condition.as_ref().map(|expression| BoundCondition::of_input(expression, source));
        let mut filter = Self { condition: condition.transpose()?, ..Self::default() };
        if let Some(list) = &options.exclude {
            let listed = row_list::read(list, EXCLUDE_ROWS, source, term_columns, context)?;
            listed.warn_of_rows_gone(context)?;
            filter.excluded = listed.row_numbers();
        }
        Ok(filter)
    }

    pub fn plan(&self) -> FilterPlan {
        let condition = self.condition.as_ref().map(|bound| (bound.text.clone(), bound.columns.clone()));
        FilterPlan { condition, excluded: self.excluded.clone() }
    }

    /// The filter of a worker's `source`.
    pub fn of_plan(FilterPlan { condition, excluded }: FilterPlan, source: &Source) -> Result<Self> {
        let bind = |(text, columns): (String, BTreeMap<String, Column>)| {
            BoundCondition::new(&parse(&text)?, &|name| columns.get(name).cloned().ok_or_else(String::new), source)
        };
        Ok(Self { condition: condition.map(bind).transpose()?, excluded, ..Self::default() })
    }

    /// The rows of `source` that fail `condition`.
    pub fn rows_failing(condition: &str, source: &Source, context: &Context<'_>) -> Result<RoaringTreemap> {
        let filter = Self { condition: Some(BoundCondition::of_input(&parse(condition)?, source)?), ..Self::default() };
        let mut batch = Batch::new(filter.slots(), batch_rows(filter.slots()));
        let mut failing = RoaringTreemap::new();
        for block in &source.blocks {
            let first_row = source.shards[block.shard].first_row;
            failing.insert_range(source.rows_of(block));
            let read = ShardRead { shard: block.shard, rows: block.rows.clone(), picks: &[], first_free_slot: 0 };
            filter.read(source, read, &mut batch, &mut |batch| {
                batch.ids.iter().for_each(|row| _ = failing.remove(first_row + row));
                context.monitor.check()
            })?;
        }
        Ok(failing)
    }

    pub fn is_active(&self) -> bool {
        self.condition.is_some() || !self.excluded.is_empty() || !self.trimmed_rows().is_empty()
    }

    fn trimmed_rows(&self) -> &[u64] {
        self.trimmed.as_ref().map_or(&[], |trimmed| &trimmed.rows)
    }

    /// The slots of a batch that the filter needs for itself.
    pub fn slots(&self) -> usize {
        self.condition.as_ref().map_or(0, |bound| bound.condition.inputs.len())
    }

    /// The memory that one thread needs to decode the condition's columns.
    pub fn decoder_bytes(&self, source: &Source) -> u64 {
        self.condition.as_ref().map_or(0, |bound| bound.bindings.decoder_bytes(source))
    }

    /// Adds the listed rows to `fingerprint`, by their places in their shards. The condition is in it already.
    pub fn add_to(&self, mut fingerprint: Fingerprint, source: &Source) -> Fingerprint {
        // The same text of a condition once meant a comparison of bytes.
        if let Some(bound) = self.condition.as_ref().filter(|bound| bound.condition.has_typed_tests()) {
            fingerprint = fingerprint.with("scales", bound.condition.scales_as_setting());
        }
        if !self.named_labels.is_empty() {
            fingerprint = fingerprint.with("labels", stored::as_setting(&self.named_labels));
        }
        for (name, rows) in [("exclude-rows", self.excluded.as_slice()), ("trim", self.trimmed_rows())] {
            let mut hasher = XxHash64::with_seed(0);
            for &row in rows {
                let (shard, shard_row) = source.locate(row);
                hasher.write(source.shards[shard].label.as_bytes());
                hasher.write(&shard_row.to_le_bytes());
            }
            if !rows.is_empty() {
                fingerprint = fingerprint.with(name, hasher.finish());
            }
        }
        fingerprint
    }

    /// The likely reason why `row` is not usable. It goes after "row 7" in a message.
    pub fn why_unusable(&self, row: u64) -> String {
        if self.excluded.binary_search(&row).is_ok() {
            format!("is left out by {EXCLUDE_ROWS}")
        } else if self.trimmed_rows().binary_search(&row).is_ok() {
            format!("is left out by {TRIM}")
        } else if self.condition.is_some() {
            format!("is left out by {WHERE} or has a missing value")
        } else {
            "has a missing value".to_owned()
        }
    }

    /// The parts of these `rows` of a shard that have to be read.
    pub fn parts_to_read(&self, shard: usize, rows: Range<u64>) -> Vec<Range<u64>> {
        let Some(bound) = &self.condition else { return vec![rows] };
        let shared = bound.possible[shard].iter().map(|own| own.start.max(rows.start)..own.end.min(rows.end));
        shared.filter(|part| !part.is_empty()).collect()
    }

    /// Says that the `columns` of each of `blocks` are to be read, in this order.
    pub fn will_read<'b>(
        &self,
        source: &Source,
        blocks: impl Iterator<Item = &'b Block>,
        columns: impl Fn(usize) -> Vec<usize>,
    ) {
        if !source.is_remote() {
            return;
        }
        for Block { shard, rows } in blocks {
            let mut columns = columns(*shard);
            columns.extend(self.condition.iter().flat_map(|bound| bound.bindings.columns(*shard)));
            let table = &source.shards[*shard].table;
            self.parts_to_read(*shard, rows.clone()).into_iter().for_each(|part| table.will_read(part, &columns));
        }
    }

    /// Decodes `read`, and hands `sink` only the rows that count. Returns how many did not.
    pub fn read(&self, source: &Source, read: ShardRead<'_>, batch: &mut Batch, sink: Sink<'_>) -> Result<u64> {
        let shard = &source.shards[read.shard];
        if !self.is_active() {
            shard.read(read.rows, read.picks, batch, sink)?;
            return Ok(0);
        }
        let inputs = self.condition.as_ref().map_or(&[][..], |bound| &bound.condition.inputs);
        let bindings = self.condition.as_ref().map_or(&[][..], |bound| bound.bindings.in_shard(read.shard));
        let coders: Vec<_> = inputs.iter().map(|input| |label: &str| input.value_of_label(label)).collect();
        let mut picks = read.picks.to_vec();
        for (at, binding) in bindings.iter().enumerate() {
            picks.extend(binding.pick(read.first_free_slot + at, &coders[at]));
        }

        let mut filtered = read.rows.end - read.rows.start;
        let mut sift = |batch: &mut Batch| {
            let mut counts = match &self.condition {
                Some(bound) => bound.holds(source, read.shard, batch, read.first_free_slot)?,
                None => vec![true; batch.len()],
            };
            for listed in [self.excluded.as_slice(), self.trimmed_rows()] {
                strike_out(listed, shard.first_row, &batch.ids, &mut counts);
            }
            let counting: Vec<usize> = (0..batch.len()).filter(|&at| counts[at]).collect();
            filtered -= counting.len() as u64;
            if counting.len() < batch.len() {
                batch.retain(&counting, read.picks.iter().map(|pick| pick.slot));
            }
            sink(batch)
        };
        for part in self.parts_to_read(read.shard, read.rows.clone()) {
            shard.read(part, &picks, batch, &mut sift)?;
        }
        Ok(filtered)
    }
}

/// Clears the flag of each of `shard_rows` that is `listed`. Both ascend.
fn strike_out(listed: &[u64], first_row: u64, shard_rows: &[u64], counts: &mut [bool]) {
    let Some((first, last)) = shard_rows.first().zip(shard_rows.last()) else { return };
    let start = listed.partition_point(|&row| row < first_row + first);
    for row in listed[start..].iter().take_while(|&&row| row <= first_row + last) {
        if let Ok(at) = shard_rows.binary_search(&(row - first_row)) {
            counts[at] = false;
        }
    }
}

fn parse(condition: &str) -> Result<Expression> {
    Expression::parse(condition).map_err(|fault| Error::setting(WHERE, fault.describe(condition)))
}

impl BoundCondition {
    fn of_input(expression: &Expression, source: &Source) -> Result<Self> {
        let columns = InputColumns::of(source);
        Self::new(expression, &|name| Column::find(&columns, name), source)
    }

    fn new(expression: &Expression, lookup: Lookup<'_>, source: &Source) -> Result<Self> {
        let columns = RefCell::new(BTreeMap::new());
        let note =
            |name: &str| lookup(name).inspect(|found| _ = columns.borrow_mut().insert(name.to_owned(), found.clone()));
        let condition = calculation::compile_condition(&expression.nodes, &note)
            .map_err(|fault| Error::setting(WHERE, fault.describe(&expression.text)))?;
        let variables: Vec<_> = condition.inputs.iter().map(|input| input.variable.clone()).collect();
        let bindings = Bindings::find_or_blank(source, &variables)?;
        let prune = |(at, shard)| pruning::possible_rows(&condition, bindings.in_shard(at), shard);
        let possible = source.shards.iter().enumerate().map(prune).collect::<Result<_>>()?;
        Ok(Self { text: expression.text.clone(), columns: columns.take(), condition, bindings, possible })
    }

    /// Whether the condition holds for each row of `batch`, whose slots from `first_slot` on are its inputs.
    fn holds(&self, source: &Source, shard: usize, batch: &mut Batch, first_slot: usize) -> Result<Vec<bool>> {
        for (at, (input, binding)) in self.condition.inputs.iter().zip(self.bindings.in_shard(shard)).enumerate() {
            let values = batch.column_mut(first_slot + at);
            // A column that is compared with text may hold numbers in some shards.
            let answer = |number: f64| input.value_of_label(&label_of(number, input.variable.boolean));
            binding.finish_decoding(&input.variable, values, answer);
            if let Some(at) = values.iter().position(|&value| value == MISFIT)
                && let Some(problem) = binding.misfit().or_else(|| input.test.as_ref().map(LabelTest::misfit))
            {
                return Err(source.shards[shard].place_of(batch.ids[at]).column(&input.variable.name()).error(problem));
            }
        }
        Ok(self.condition.evaluate(batch, |input| first_slot + input).into_iter().map(|truth| truth == 1.0).collect())
    }
}
