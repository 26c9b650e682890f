//! Finds the groups and the costs of the input. Unless the search for levels has told enough, only their columns are read.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use rustc_hash::FxHashMap;

use serde::{Deserialize, Serialize};

use super::Dataset;
use super::binding::Bindings;
use super::costs::{CHEAPEST_ROWS, CostTally, Costs};
use super::formula::Formula;
use super::groups::{Groups, MAX_GROUPS, QuotaTable};
use super::plan::{Plan, UnseenLevels, combination_key};
use super::saved_levels::Levels;
use super::scan::{Fold, Stage};
use super::variable::Variable;
use crate::design::sides::SideColumns;
use crate::io::Source;
use crate::io::away::{Duty, decode, encode};
use crate::io::batch::Batch;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::GROUP;
use crate::runtime::words::grouped;

/// The rows that count and have one level of each column of the groups.
#[derive(Serialize, Deserialize)]
struct Cell {
    levels: Vec<usize>,
    rows: u64,
    costs: CostTally,
}

/// By their [`combination_key`].
type Cells = FxHashMap<u64, Cell>;

impl Dataset {
    /// Finds the groups and the costs, if there are any. The first column of the groups has these `levels`.
    pub(super) fn with_sides(
        mut self,
        levels: &Levels,
        quotas: Option<&QuotaTable>,
        context: &Context<'_>,
    ) -> Result<Self> {
        let Formula { group, cost, .. } = &self.formula;
        // A group whose rows are all trimmed is none, like one whose rows all fail the condition.
        let levels_tell = group.len() == 1 && self.filter.trimmed.is_none();
        let (rows, tallies): (Vec<u64>, Vec<CostTally>) = if cost.is_none() && (levels_tell || group.is_empty()) {
            let labels = group.iter().flat_map(|column| column.levels.iter().flatten());
            (labels.map(|label| levels.rows_of(label)).collect(), Vec::new())
        } else {
            let largest_minimum =
                quotas.map_or(context.options.design.per_group.unwrap_or(0), QuotaTable::largest_minimum);
            let cells = self.read_cells(largest_minimum, context)?;
            match &mut self.formula.group[..] {
                [] => {}
                [Variable { levels: Some(all), .. }] => {
                    *all = cells.iter().map(|cell| all[cell.levels[0]].clone()).collect()
                }
                _ => self.formula.combinations = cells.iter().map(|cell| cell.levels.clone()).collect(),
            }
            self.plan = Plan::compile(&self.formula, &context.options.terms, UnseenLevels::Refuse);
            cells.into_iter().map(|cell| (cell.rows, cell.costs)).unzip()
        };
        self.groups = Groups::of(&self.formula, rows, quotas, &self.source.name, context)?.map(Arc::new);
        self.costs = self.formula.cost.is_some().then(|| Costs::of(tallies));
        Ok(self)
    }

    pub fn side_columns(&self) -> SideColumns {
        SideColumns { cost_ranges: self.costs.as_ref().map_or(Vec::new(), Costs::ranges), ..self.plan.sides.clone() }
    }

    /// The cells that have rows, in the order of their levels. Each knows at least so many of its `cheapest` rows.
    fn read_cells(&mut self, cheapest: usize, context: &Context<'_>) -> Result<Vec<Cell>> {
        let sides =
            Formula { group: self.formula.group.clone(), cost: self.formula.cost.clone(), ..Formula::default() };
        let most_cells =
            sides.group.iter().fold(1, |cells: usize, own| cells.saturating_mul(own.levels.iter().flatten().count()));
        let kept = cheapest.max(CHEAPEST_ROWS / most_cells.max(1)).max(1);

        // For this read, the data has no other columns.
        let bindings = mem::replace(&mut self.bindings, Bindings::find(&self.source, &sides.inputs())?);
        let plan = mem::replace(&mut self.plan, Plan::compile(&sides, &context.options.terms, UnseenLevels::Refuse));
        let read_before = self.rows_read();
        let cells = self.scan_cells(&sides, kept, context);
        (self.bindings, self.plan) = (bindings, plan);
        // The read counts only for its share of the columns.
        let read = (self.rows_read() - read_before) * sides.inputs().len() as u64 / self.formula.inputs().len() as u64;
        self.rows_read.store(read_before + read, Ordering::Relaxed);

        let mut cells: Vec<Cell> = cells?.into_values().collect();
        if cells.len() > MAX_GROUPS {
            let most = grouped(MAX_GROUPS as u64);
            let problem = format!("the columns of {GROUP} have more than the {most} groups that are allowed");
            return Err(Error::input(&self.source.name, problem));
        }
        cells.sort_by(|a, b| a.levels.cmp(&b.levels));
        Ok(cells)
    }

    /// The `sides` are all the inputs of this data's plan.
    fn scan_cells(&self, sides: &Formula, kept: usize, context: &Context<'_>) -> Result<Cells> {
        let add = |cells: &mut Cells, batch: &Batch| {
            for (at, &id) in batch.ids.iter().enumerate() {
                let levels = self.plan.levels_of_group(batch, at);
                let blank = || Cell { levels: levels.clone().collect(), rows: 0, costs: CostTally::keeping(kept) };
                let cell = cells.entry(combination_key(levels.clone())).or_insert_with(blank);
                cell.rows += 1;
                if let Some(slot) = self.plan.sides.cost {
                    cell.costs.add(batch.column(slot)[at], id);
                }
            }
        };
        let mut all = Cells::default();
        let mut merge = |cells: Cells| {
            for (key, cell) in cells {
                if let Some(known) = all.get_mut(&key) {
                    known.rows += cell.rows;
                    known.costs.merge(cell.costs);
                } else if all.len() <= MAX_GROUPS {
                    all.insert(key, cell);
                }
            }
        };
        if let Some(away) = &self.source.away {
            let request = (&sides.group, &sides.cost, kept, self.filter.plan());
            away.ask(Duty::Cells, &request)?.into_iter().for_each(&mut merge);
            return Ok(all);
        }
        let bytes = 4 * size_of::<f64>() as u64 * self.source.largest_block();
        self.scan(Fold { stage: Stage::Inputs, blank: &Cells::default, add: &add, bytes }, merge, context)?;
        Ok(all)
    }

    /// The number of rows that count, whether or not they lack a value. Under a filter, that takes a read.
    pub fn count_rows(&self, context: &Context<'_>) -> Result<u64> {
        if !self.filter.is_active() {
            return Ok(self.source.rows());
        }
        if self.source.away.is_some() {
            return Ok(self.scan_cells(&Formula::default(), 1, context)?.values().map(|cell| cell.rows).sum());
        }
        let fold = Fold { stage: Stage::Inputs, blank: &|| (), add: &|(), _| {}, bytes: 0 };
        Ok(self.source.rows() - self.scan(fold, |()| {}, context)?.skipped.filtered)
    }
}

/// A worker's answer to [`Duty::Cells`].
#[cfg_attr(not(feature = "python"), allow(dead_code))]
pub fn of_partition(source: Source, request: &[u8], context: &Context<'_>) -> Result<Vec<u8>> {
    let (group, cost, kept, filter) = decode(request)?;
    let sides = Formula { group, cost, ..Formula::default() };
    encode(&Dataset::of_partition(source, sides.clone(), filter, context)?.scan_cells(&sides, kept, context)?)
}
