//! The groups of the input, and the picks that the user asks of each.

use serde::{Deserialize, Serialize};

use super::codes::{Codes, UNSEEN, label_of};
use super::formula::Formula;
use super::variable::Variable;
use crate::design::quota::Quota;
use crate::design::rows::hash_values;
use crate::io::cells::is_missing;
use crate::io::side_table::{Record, SideTable};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::options::MAX_SIZE;
use crate::runtime::setting::{GROUP, PER_GROUP, QUOTA};
use crate::runtime::words::{closest, composed, listed};

pub const MAX_GROUPS: usize = 10_000;
const UNLIMITED: Quota = Quota { least: 0.0, most: MAX_SIZE as f64 };

/// Each list has an entry for each group.
#[derive(Clone, Serialize, Deserialize)]
pub struct Groups {
    /// The names of the columns, and each group's levels of them, as one text.
    pub column: String,
    pub labels: Vec<String>,
    /// The rows that count, whether or not they lack a value.
    pub rows: Vec<u64>,
    /// In picks, the forced ones included.
    pub quotas: Vec<Quota>,
    /// The setting that gave the quotas, for messages.
    pub asked_by: String,
}

impl Groups {
    /// The groups of `formula`, if it has any. Each has so many `rows` of `input`.
    pub fn of(
        formula: &Formula,
        rows: Vec<u64>,
        quotas: Option<&QuotaTable>,
        input: &str,
        context: &Context<'_>,
    ) -> Result<Option<Self>> {
        let label_of = |(column, &level): (&Variable, &usize)| {
            column.levels.as_ref().map_or(String::new(), |all| all[level].clone())
        };
        let labels: Vec<String> = match &formula.group[..] {
            [] => return Ok(None),
            [only] => only.levels.clone().unwrap_or_default(),
            all => formula.combinations.iter().map(|levels| joined(all.iter().zip(levels).map(label_of))).collect(),
        };
        let column = joined(formula.group.iter().map(Variable::name));
        let (quotas, asked_by) = match (quotas, context.options.design.per_group.unwrap_or(0)) {
            (Some(quotas), _) => {
                (quotas.of_groups(formula, &column, &labels, context.monitor)?, QUOTA.set_to(&quotas.table.name))
            }
            (None, picks) => (vec![Quota::exactly(picks as f64); labels.len()], PER_GROUP.set_to(picks)),
        };
        if labels.is_empty() {
            return Err(Error::input(input, format!("has no row that counts and has a value for {GROUP}")));
        }
        Ok(Some(Self { column, labels, rows, quotas, asked_by }))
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

/// The user's table of quotas, and which of its columns hold what.
pub struct QuotaTable {
    table: SideTable,
    /// Each column of the groups, and where the table has its levels.
    levels: Vec<(String, usize)>,
    min: Option<usize>,
    max: Option<usize>,
    /// The header that the table should have, for messages.
    layout: String,
}

impl QuotaTable {
    /// Reads the table that the settings name, if any. It has a column for each of the groups' `columns`, under the same
    /// name. If there is only one, it may have any name.
    pub fn read(columns: Vec<String>, context: &Context<'_>) -> Result<Option<Self>> {
        let Some(quotas) = &context.options.design.quota else { return Ok(None) };
        let table =
            SideTable::read(quotas, QUOTA, &["level", "min", "max"][usize::from(columns.len() > 1)..], context)?;
        let layout = format!("{},min,max", if columns.len() == 1 { "level".to_owned() } else { columns.join(",") });
        let misfit =
            |problem: String| Err(Error::input(&table.name, format!("{problem}; it should be a table of {layout}")));
        let Some(first) = table.records.first() else { return misfit("has no quota".to_owned()) };
        let count = columns.len();
        let Some(header) = &table.header else {
            // A single number could be a minimum, a maximum or both.
            if first.width() != count + 2 {
                return Err(table.fault(first, format!("expected {layout}; a level with a comma needs \"quotes\"")));
            }
            let levels = columns.into_iter().zip(0..).collect();
            return Ok(Some(Self { table, levels, min: Some(count), max: Some(count + 1), layout }));
        };
        let mut levels = Vec::new();
        for column in columns {
            let own = table.position(column.trim());
            match if count == 1 { table.position("level").or(own).or(Some(0)) } else { own } {
                Some(position) => levels.push((column, position)),
                None => return misfit(format!("has no column {column:?}")),
            }
        }
        let is_level = |at: usize| levels.iter().any(|level| level.1 == at);
        let [min, max] = ["min", "max"].map(|name| table.position(name).filter(|&at| !is_level(at)));
        // Where a limit has no column, another column is likely to be that limit, mistyped.
        let other = (0..header.len()).find(|&at| !is_level(at) && ![min, max].contains(&Some(at)));
        match other.filter(|_| min.is_none() || max.is_none()) {
            Some(other) => misfit(format!("has a column {:?}", header[other])),
            None if min.or(max).is_none() => misfit("has no limits".to_owned()),
            None => Ok(Some(Self { table, levels, min, max, layout })),
        }
    }

    /// Each label in the table, with its column.
    pub fn labels(&self) -> impl Iterator<Item = (&str, &str)> {
        let lines = self.table.records.iter();
        lines.flat_map(|line| self.levels.iter().map(|(column, at)| (column.as_str(), line.cell(*at))))
    }

    pub fn largest_minimum(&self) -> usize {
        let quotas = self.table.records.iter().filter_map(|line| self.quota_in(line).ok());
        quotas.map(|quota| quota.least as usize).max().unwrap_or(0)
    }

    fn label_in(&self, line: &Record) -> String {
        joined(self.levels.iter().map(|&(_, at)| line.cell(at).to_owned()))
    }

    /// The quota of each group of `formula`, which have these `labels` in `column`. One that is not listed has no limit.
    fn of_groups(&self, formula: &Formula, column: &str, labels: &[String], monitor: &Monitor) -> Result<Vec<Quota>> {
        let table = &self.table;
        let labels: Vec<&str> = labels.iter().map(String::as_str).collect();
        let codes: Vec<Codes> = formula.group.iter().map(Codes::new).collect();
        let group_in = |line: &Record| {
            let levels = self.levels.iter().zip(&codes).map(|(&(_, at), codes)| level_of(line.cell(at), codes));
            let levels: Vec<usize> = levels.collect::<Option<_>>()?;
            if let [only] = levels[..] { Some(only) } else { formula.combinations.binary_search(&levels).ok() }
        };
        let mut quotas = vec![None; labels.len()];
        let mut absent = Vec::new();
        for line in &table.records {
            let label = self.label_in(line);
            let quota = self.quota_in(line)?;
            match group_in(line) {
                Some(level) if quotas[level].is_some() => {
                    return Err(table.fault(line, format!("the level {label:?} has a quota already")));
                }
                Some(level) => quotas[level] = Some(quota),
                None => absent.push((line, label, quota.least)),
            }
        }
        let unlisted: Vec<&str> =
            (0..labels.len()).filter(|&level| quotas[level].is_none()).map(|level| labels[level]).collect();
        let digits = |label: &str| label.chars().filter(char::is_ascii_digit).collect::<String>();
        for &(line, ref label, least) in &absent {
            let too_few = format!("has 0 rows, too few for its minimum of {least}");
            // A maximum for a mistyped level would leave the level that was meant without one.
            let meant = closest(label, &unlisted).filter(|meant| least > 0.0 || digits(meant) == digits(label));
            let problem = match meant {
                Some(meant) if least == 0.0 => format!("has no rows; did you mean {meant:?}?"),
                Some(meant) => format!("{too_few}; did you mean {meant:?}?"),
                None if least == 0.0 => continue,
                None => format!("{too_few}; its levels are {}", listed(&labels)),
            };
            return Err(table.fault(line, format!("the group {column} = {label:?} {problem}")));
        }
        if !absent.is_empty() {
            let quoted: Vec<String> = absent.iter().map(|(_, label, _)| format!("{label:?}")).collect();
            monitor.warn(format!("{} has levels that no row of {} has: {}", table.name, column, listed(&quoted)));
        }
        Ok(quotas.into_iter().map(|quota| quota.unwrap_or(UNLIMITED)).collect())
    }

    fn quota_in(&self, line: &Record) -> Result<Quota> {
        let table = &self.table;
        let count = |column: Option<usize>, unlimited: f64| {
            let Some(column) = column.filter(|&column| !is_missing(line.cell(column))) else { return Ok(unlimited) };
            let count =
                line.number(column).filter(|&count| count == unlimited || (count >= 0.0 && count.fract() == 0.0));
            let problem =
                || format!("{:?} is no number of rows; the file should be {}", line.cell(column), self.layout);
            count.ok_or_else(|| table.fault(line, problem()))
        };
        let least = count(self.min, 0.0)?;
        let most = count(self.max, f64::INFINITY)?;
        let refusal = |problem: String| table.fault(line, format!("the level {:?} {problem}", self.label_in(line)));
        if least > most {
            return Err(refusal(format!("has a minimum of {least}, above its maximum of {most}")));
        }
        if least > UNLIMITED.most {
            return Err(refusal(format!("has a minimum above the largest design, of {MAX_SIZE} rows")));
        }
        Ok(Quota { least, most: most.min(UNLIMITED.most) })
    }
}

/// One text for the names of several columns, or for their levels.
fn joined(parts: impl Iterator<Item = String>) -> String {
    parts.collect::<Vec<_>>().join(", ")
}

/// The level that `cell` names. Another program may have written 7.0 for 7, or TRUE for true.
fn level_of(cell: &str, codes: &Codes) -> Option<usize> {
    let cell = composed(cell);
    let as_boolean = cell.to_lowercase().parse().ok().map(|truth: bool| truth.to_string());
    let as_number = cell.parse().ok().filter(|number: &f64| number.abs() < 1e15).map(|number| label_of(number, false));
    let spellings = [&*cell].into_iter().chain(as_boolean.as_deref()).chain(as_number.as_deref());
    spellings.map(|spelling| codes.of_label(spelling)).find(|&code| code != UNSEEN).map(|code| code as usize)
}
