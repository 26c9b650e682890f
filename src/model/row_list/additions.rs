//! The labels and notes that the user has for rows of the input: typed into a result, or in tables of their own.

use std::collections::HashMap;

use super::{Listed, ROW, read_table};
use crate::io::Source;
use crate::io::cells::{escape_formula, is_missing, is_same_cell};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::input::Input;
use crate::runtime::setting::{ID, INCLUDE, LABELS};
use crate::runtime::words::counted;

#[derive(Default)]
pub struct Additions {
    pub columns: Vec<AddedColumn>,
    /// A warning for each pair of sources that have different values for some cells.
    pub conflicts: Vec<String>,
}

/// A column that the input lacks, or the cells of one that are empty in the input.
#[derive(Default)]
pub struct AddedColumn {
    pub name: String,
    /// By row number. None of them is empty.
    pub cells: HashMap<u64, String>,
    /// All values of each row that has several lines.
    pub repeats: HashMap<u64, Vec<String>>,
}

/// Whether two cells both have a value, and not the same.
pub fn contradict(a: &str, b: &str) -> bool {
    !is_missing(a) && !is_missing(b) && !is_same_cell(a, &escape_formula(b.to_owned()))
}

impl Additions {
    /// Takes in the additions of the table `winner`. Where both have a value, its value counts.
    fn absorb(&mut self, other: Self, winner: &str) {
        self.conflicts.extend(other.conflicts);
        let mut changes = Vec::new();
        for column in other.columns {
            let Some(own) = self.columns.iter_mut().find(|own| own.name == column.name) else {
                self.columns.push(column);
                continue;
            };
            for (row, cell) in column.cells.into_iter().filter(|(_, cell)| !is_missing(cell)) {
                own.repeats.remove(&row);
                let earlier = own.cells.insert(row, cell.clone()).filter(|earlier| contradict(earlier, &cell));
                changes.extend(earlier.map(|earlier| (row, format!("column {:?}: {earlier:?} to {cell:?}", own.name))));
            }
            own.repeats.extend(column.repeats);
        }
        if let Some((row, change)) = changes.iter().min() {
            let cells = counted(changes.len() as u64, "cell");
            self.conflicts.push(format!("{winner} changes {cells}, first in row {row}, {change}"));
        }
    }

    /// Takes in the tables of labels that the settings name. Only a row that `is_repeated` may have several values.
    pub fn add_labels(
        &mut self,
        source: &Source,
        term_columns: &[String],
        is_repeated: &dyn Fn(u64) -> bool,
        context: &Context<'_>,
    ) -> Result<()> {
        for table in context.options.results.labels.iter().flat_map(Input::parts) {
            let labels = read_table(&table, LABELS, source, term_columns, context)?;
            let Some(file) = labels.file.as_ref().filter(|file| file.table.header.is_some()) else {
                let problem = format!("has no header with {ROW} or the column of {ID}, which {LABELS} needs");
                return Err(Error::input(&table.name, problem));
            };
            file.require_one_value_a_cell(&labels.additions.columns, is_repeated)?;
            labels.warn_of_rows_gone(context)?;
            self.absorb(labels.additions, &table.name);
        }
        Ok(())
    }
}

impl Listed {
    /// If this list is the `table` in a folder of results, takes in what was typed into the new.csv beside it.
    pub fn add_new_csv(
        &mut self,
        table: &Input,
        source: &Source,
        term_columns: &[String],
        context: &Context<'_>,
    ) -> Result<()> {
        let Some(path) = table.paths().first() else { return Ok(()) };
        let beside = path.with_file_name("new.csv");
        if path.file_stem().is_none_or(|stem| stem != "design") || !beside.is_file() {
            return Ok(());
        }
        let new = read_table(&Input::files([beside]), INCLUDE, source, term_columns, context)?;
        if let Some((own, new)) = self.file.as_mut().zip(new.file) {
            own.gone_from_new_csv = Some((new.table.header.unwrap_or_default(), new.gone));
        }
        // Both files have the cells in which the input has changed, and one warning of those is enough.
        let conflicts = if self.additions.conflicts.is_empty() { new.additions.conflicts } else { Vec::new() };
        let of_design = std::mem::replace(&mut self.additions, Additions { conflicts, ..new.additions });
        self.additions.absorb(of_design, &table.name);
        Ok(())
    }
}
