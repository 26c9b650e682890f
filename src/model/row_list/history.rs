//! What the earlier rounds hand on to the results of this one.

use std::collections::HashMap;

use super::file::RowFile;
use super::{AddedColumn, Listed, ROW};
use crate::io::side_table::Record;

#[derive(Default)]
pub struct History {
    /// The round in which each earlier row was picked, and how often it was.
    picks: HashMap<u64, (u32, usize)>,
    last_round: u32,
    pub added_columns: Vec<AddedColumn>,
    /// The lines of dropped.csv, with its header first. It is empty unless a sample was updated.
    pub dropped: Vec<Vec<String>>,
}

impl History {
    /// The history of a round that goes on from `listed`.
    pub fn after(listed: &mut Listed) -> Self {
        let mut picks = HashMap::new();
        for row in &listed.rows {
            picks.entry(row.row).or_insert((row.round, 0)).1 += row.count;
        }
        let last_round = listed.rows.iter().map(|row| row.round).max().unwrap_or(0);
        Self { picks, last_round, added_columns: std::mem::take(&mut listed.additions.columns), dropped: Vec::new() }
    }

    pub fn round_of(&self, row: u64) -> u32 {
        self.picks.get(&row).map_or(self.last_round.saturating_add(1), |&(round, _)| round)
    }

    /// How many of its `count` picks `row` has in this round.
    pub fn new_picks(&self, row: u64, count: usize) -> usize {
        count.saturating_sub(self.picks.get(&row).map_or(0, |&(_, count)| count))
    }

    pub fn is_of_last_round(&self, row: u64) -> bool {
        self.round_of(row) == self.last_round
    }

    /// Notes the lines of `listed` whose rows are not `kept`, which ascend, with all that the user has for them.
    pub fn note_dropped(&mut self, listed: &Listed, kept: &[u64]) {
        let Some(file) = &listed.file else { return };
        let mut header = file.header().to_vec();
        header
            .extend(self.added_columns.iter().map(|own| own.name.clone()).filter(|name| !file.header().contains(name)));

        let mut lines = vec![header.clone()];
        for (row, record) in file.lines().filter(|(row, _)| kept.binary_search(row).is_err()) {
            let added = |name: &String| self.added_columns.iter().find(|own| own.name == *name)?.cells.get(&row);
            let cell = |(at, name)| added(name).map_or(record.cell(at), String::as_str).to_owned();
            lines.push(header.iter().enumerate().map(cell).collect());
        }
        for (record, _) in &file.gone {
            let typed = |name: &String| typed_into_new_csv(file, record, name);
            let cell = |(at, name)| Some(record.cell(at)).filter(|cell| !cell.is_empty()).or_else(|| typed(name));
            lines.push(header.iter().enumerate().map(|column| cell(column).unwrap_or_default().to_owned()).collect());
        }
        self.dropped = lines;
    }
}

/// The cell of the column `name` that new.csv has for `record`, whose row has left the table.
fn typed_into_new_csv<'a>(file: &'a RowFile, record: &Record, name: &str) -> Option<&'a str> {
    let (header, lines) = file.gone_from_new_csv.as_ref()?;
    let position = |name: &str| header.iter().position(|own| own == name);
    let row = record.number(file.table.position(ROW)?);
    let (line, _) = lines.iter().find(|(line, _)| position(ROW).is_some_and(|at| line.number(at) == row))?;
    Some(line.cell(position(name)?))
}
