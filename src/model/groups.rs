//! The groups of the input, and the picks that the user asks of each.

use super::codes::{Codes, UNSEEN, label_of};
use super::formula::Formula;
use super::saved_levels::Levels;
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
    /// The groups of `formula`, if it has any. Their `levels` were found in `input`.
    pub fn of(
        formula: &Formula,
        levels: Option<&Levels>,
        quotas: Option<&QuotaTable>,
        input: &str,
        context: &Context<'_>,
    ) -> Result<Option<Self>> {
        let Some((variable, levels)) = formula.group.as_ref().zip(levels) else { return Ok(None) };
        let design = &context.options.design;
        let labels = variable.levels.clone().unwrap_or_default();
        let (quotas, asked_by) = match (quotas, design.per_group.unwrap_or(0)) {
            (Some(quotas), _) => (quotas.of_levels(variable, context.monitor)?, QUOTA.set_to(&quotas.table.name)),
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

/// The user's table of quotas, and where it has them.
pub struct QuotaTable {
    table: SideTable,
    level: usize,
    min: Option<usize>,
    max: Option<usize>,
}

impl QuotaTable {
    /// Reads the table that the settings name, if any. Its column of levels may also be called like the group's column.
    pub fn read(context: &Context<'_>) -> Result<Option<Self>> {
        let Some((quotas, column)) = context.options.design.quota.as_ref().zip(context.options.terms.group.as_ref())
        else {
            return Ok(None);
        };
        let table = SideTable::read(quotas, QUOTA, &["level", "min", "max"], context)?;
        let misfit =
            |problem: String| Err(Error::input(&table.name, format!("{problem}; it should be a table of {LAYOUT}")));
        let Some(first) = table.records.first() else { return misfit("has no quota".to_owned()) };
        let Some(header) = &table.header else {
            // A single number could be a minimum, a maximum or both.
            if first.width() != 3 {
                return Err(table.fault(first, format!("expected {LAYOUT}; a level with a comma needs \"quotes\"")));
            }
            return Ok(Some(Self { table, level: 0, min: Some(1), max: Some(2) }));
        };
        let level = table.position("level").or_else(|| table.position(column)).unwrap_or(0);
        let [min, max] = ["min", "max"].map(|name| table.position(name).filter(|&at| at != level));
        // Where a limit has no column, another column is likely to be that limit, mistyped.
        let other = (0..header.len()).find(|&at| ![Some(level), min, max].contains(&Some(at)));
        match other.filter(|_| min.is_none() || max.is_none()) {
            Some(other) => misfit(format!("has a column {:?}", header[other])),
            None if min.or(max).is_none() => misfit("has no limits".to_owned()),
            None => Ok(Some(Self { table, level, min, max })),
        }
    }

    pub fn labels(&self) -> impl Iterator<Item = &str> {
        self.table.records.iter().map(|line| line.cell(self.level))
    }

    /// The quota of each level of `variable`. One that the table does not list has no limit.
    fn of_levels(&self, variable: &Variable, monitor: &Monitor) -> Result<Vec<Quota>> {
        let table = &self.table;
        let labels: Vec<&str> = variable.levels.iter().flatten().map(String::as_str).collect();
        let codes = Codes::new(variable);
        let mut quotas = vec![None; labels.len()];
        let mut absent = Vec::new();
        for (line, label) in table.records.iter().zip(self.labels()) {
            let quota = self.quota_in(line)?;
            match level_of(label, &codes) {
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
        for &(line, label, least) in &absent {
            let group = format!("the group {} = {label:?}", variable.name());
            // A maximum for a mistyped level would leave the level that was meant without one.
            let meant = closest(label, &unlisted).filter(|meant| least > 0.0 || digits(meant) == digits(label));
            let hint = meant.map_or_else(
                || format!("its levels are {}", listed(&labels)),
                |meant| format!("did you mean {meant:?}?"),
            );
            if least > 0.0 {
                return Err(
                    table.fault(line, format!("{group} has 0 rows, too few for its minimum of {least}; {hint}"))
                );
            } else if meant.is_some() {
                return Err(table.fault(line, format!("{group} has no rows; {hint}")));
            }
        }
        if !absent.is_empty() {
            let quoted: Vec<String> = absent.iter().map(|(_, label, _)| format!("{label:?}")).collect();
            monitor.warn(format!(
                "{} has levels that no row of {} has: {}",
                table.name,
                variable.name(),
                listed(&quoted)
            ));
        }
        Ok(quotas.into_iter().map(|quota| quota.unwrap_or(UNLIMITED)).collect())
    }

    fn quota_in(&self, line: &Record) -> Result<Quota> {
        let table = &self.table;
        let count = |column: Option<usize>, unlimited: f64| {
            let Some(column) = column.filter(|&column| !is_missing(line.cell(column))) else { return Ok(unlimited) };
            let count =
                line.number(column).filter(|&count| count == unlimited || (count >= 0.0 && count.fract() == 0.0));
            count.ok_or_else(|| {
                table.fault(line, format!("{:?} is no number of rows; the file should be {LAYOUT}", line.cell(column)))
            })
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

/// The level that `cell` names. Another program may have written 7.0 for 7, or TRUE for true.
fn level_of(cell: &str, codes: &Codes) -> Option<usize> {
    let cell = composed(cell);
    let as_boolean = cell.to_lowercase().parse().ok().map(|truth: bool| truth.to_string());
    let as_number = cell.parse().ok().filter(|number: &f64| number.abs() < 1e15).map(|number| label_of(number, false));
    let spellings = [&*cell].into_iter().chain(as_boolean.as_deref()).chain(as_number.as_deref());
    spellings.map(|spelling| codes.of_label(spelling)).find(|&code| code != UNSEEN).map(|code| code as usize)
}
