//! The groups of the input, and the picks that the user asks of each.

use std::path::Path;

use super::codes::{Codes, UNSEEN, label_of};
use super::formula::{Formula, Variable};
use super::saved_levels::Levels;
use super::small_table::SmallTable;
use crate::geometry::quota::Quota;
use crate::geometry::rows::hash_values;
use crate::row_list::cells::is_missing;
use crate::row_list::sheet::Record;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::options::MAX_SIZE;
use crate::runtime::setting::{GROUP, PER_GROUP, QUOTA};
use crate::runtime::words::{closest, listed};

pub const MAX_GROUPS: usize = 10_000;
const LAYOUT: &str = "level,min,max";
const UNLIMITED: Quota = Quota { least: 0.0, most: MAX_SIZE as f64 };

/// Each list has an entry for each group.
pub struct Groups {
    pub column: String,
    pub labels: Vec<String>,
    /// The rows that count, whether or not they lack a value.
    pub rows: Vec<u64>,
    /// In picks, the forced ones included.
    pub quotas: Vec<Quota>,
    /// The setting that gave those, for messages.
    pub asked_by: String,
}

impl Groups {
    /// The groups of `formula`, if it has any. The last of `levels` are theirs, as found in `input`.
    pub fn of(formula: &Formula, levels: &[Levels], input: &str, context: &Context<'_>) -> Result<Option<Self>> {
        let Some((variable, levels)) = formula.group.as_ref().zip(levels.last()) else { return Ok(None) };
        let design = &context.options.design;
        let labels = variable.levels.clone().unwrap_or_default();
        let (quotas, asked_by) = match (&design.quota, design.per_group.unwrap_or(0)) {
            (Some(path), _) => (read_quotas(path, variable, context.monitor)?, QUOTA.set_to(path.display())),
            (None, picks) => (vec![Quota::exactly(picks as f64); labels.len()], PER_GROUP.set_to(picks)),
        };
        if labels.is_empty() {
            return Err(Error::input(input, format!("has no row that counts and has a value for {GROUP}")));
        }
        let rows = labels.iter().map(|label| levels.rows_of(label)).collect();
        Ok(Some(Self { column: variable.name(), labels, rows, quotas, asked_by }))
    }

    pub fn len(&self) -> usize {
        self.labels.len()
    }

    /// One group, for a message.
    pub fn name(&self, group: usize) -> String {
        format!("the group {} = {:?}", self.column, self.labels[group])
    }

    pub fn quota_hash(&self) -> u64 {
        hash_values(self.quotas.iter().flat_map(|quota| [quota.least, quota.most]))
    }
}

/// The quota of each level of `variable`. One that the file does not list has no limit.
fn read_quotas(path: &Path, variable: &Variable, monitor: &Monitor) -> Result<Vec<Quota>> {
    let table = SmallTable::read(path, LAYOUT)?;
    let layout = Layout::of(&table, &variable.name())?;
    let labels: Vec<&str> = variable.levels.iter().flatten().map(String::as_str).collect();
    let codes = Codes::new(variable);
    let mut quotas = vec![None; labels.len()];
    let mut absent = Vec::new();
    for line in layout.lines {
        let label = line.cell(layout.level);
        let quota = layout.quota_in(line, &table)?;
        match level_of(label, &codes, &table) {
            Some(level) if quotas[level].is_some() => {
                return Err(table.fault(line, format!("the level {label:?} has a quota already")));
            }
            Some(level) => quotas[level] = Some(quota),
            None if quota.least == 0.0 => absent.push(format!("{label:?}")),
            None => {
                let hint = match closest(label, &labels) {
                    Some(meant) => format!("did you mean {meant:?}?"),
                    None => format!("its levels are {}", listed(&labels)),
                };
                let group = format!("the group {} = {label:?}", variable.name());
                let problem = format!("{group} has 0 rows, too few for its minimum of {}; {hint}", quota.least);
                return Err(table.fault(line, problem));
            }
        }
    }
    if !absent.is_empty() {
        monitor.warn(format!("{} has levels that no row of {} has: {}", table.name, variable.name(), listed(&absent)));
    }
    Ok(quotas.into_iter().map(|quota| quota.unwrap_or(UNLIMITED)).collect())
}

/// The level that `cell` names. Another program may have written 7.0 for 7, or TRUE for true.
fn level_of(cell: &str, codes: &Codes, table: &SmallTable) -> Option<usize> {
    let as_boolean = cell.trim().to_lowercase().parse().ok().map(|truth: bool| truth.to_string());
    let as_number = table.number(cell).filter(|number| number.abs() < 1e15).map(|number| label_of(number, false));
    let spellings = [cell, cell.trim()].into_iter().chain(as_boolean.as_deref()).chain(as_number.as_deref());
    spellings.map(|spelling| codes.of_label(spelling)).find(|&code| code != UNSEEN).map(|code| code as usize)
}

/// Where a file has its quotas.
struct Layout<'a> {
    lines: &'a [Record],
    width: usize,
    level: usize,
    min: Option<usize>,
    max: Option<usize>,
}

impl<'a> Layout<'a> {
    /// The column of the levels may also have the name of the input's `column`.
    fn of(table: &'a SmallTable, column: &str) -> Result<Self> {
        let first = &table.lines[0];
        let (min, max) = (first.position("min"), first.position("max"));
        let level = first.position("level").or_else(|| first.position(column));
        let is_header = [min, max].into_iter().flatten().any(|at| at > 0 || level.is_some());
        if !is_header {
            return Ok(Self { lines: &table.lines, width: 3, level: 0, min: Some(1), max: Some(2) });
        }
        let level = level.unwrap_or(0);
        let is_known = |at: usize| [Some(level), min, max].contains(&Some(at)) || first.cell(at).trim().is_empty();
        // Where a limit has no column, another column is likely to be that limit, mistyped.
        let lacks_a_limit = min.is_none() || max.is_none();
        if lacks_a_limit && let Some(other) = (0..first.width()).find(|&at| !is_known(at)) {
            let problem = format!("has a column {:?}; the header should be {LAYOUT}", first.cell(other));
            return Err(table.fault(first, problem));
        }
        if table.lines.len() == 1 {
            return Err(Error::input(&table.name, "has a header and no quota"));
        }
        Ok(Self { lines: &table.lines[1..], width: first.width(), level, min, max })
    }

    fn quota_in(&self, line: &Record, table: &SmallTable) -> Result<Quota> {
        let has_no_header = self.lines.len() == table.lines.len();
        // Without a header, a single number could be a minimum, a maximum or both.
        if line.width() > self.width || (has_no_header && line.cells.len() < self.width) {
            return Err(table.fault(line, format!("expected {LAYOUT}; a level with a comma needs \"quotes\"")));
        }
        let count = |column: Option<usize>, unlimited: f64| {
            let cell = column.map_or("", |column| line.cell(column));
            let is_unlimited = is_missing(cell) || (unlimited > 0.0 && cell.trim().parse() == Ok(f64::INFINITY));
            let count = table.number(cell).filter(|count| *count >= 0.0 && count.fract() == 0.0);
            let misfit = || table.fault(line, format!("{cell:?} is no number of rows; the file should be {LAYOUT}"));
            if is_unlimited { Ok(unlimited) } else { count.ok_or_else(misfit) }
        };
        let least = count(self.min, 0.0)?;
        let most = count(self.max, f64::INFINITY)?;
        let refusal = |problem: String| table.fault(line, format!("the level {:?} {problem}", line.cell(self.level)));
        if least > most {
            return Err(refusal(format!("has a minimum of {least}, above its maximum of {most}")));
        }
        if least > UNLIMITED.most {
            return Err(refusal(format!("has a minimum above the largest design, of {MAX_SIZE} rows")));
        }
        Ok(Quota { least, most: most.min(UNLIMITED.most) })
    }
}
