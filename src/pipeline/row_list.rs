//! Rows that the user names, to be forced into a design or to be judged.

use std::fs;

use super::row_file::{self, ListedRow};
use crate::geometry::rows::Rows;
use crate::model::Dataset;
use crate::problem::constraints;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::options::{MAX_SIZE, RowList};
use crate::runtime::setting::DISTINCT;

/// The terms of the rows of `list`, ascending and with repeats.
pub fn read(list: &RowList, data: &Dataset, context: &Context<'_>) -> Result<Rows> {
    let entries = entries(list, data, context)?;
    let mut ids: Vec<u64> = entries.iter().map(|entry| entry.row).collect();
    ids.dedup();
    let usable = data.rows(&ids, context)?;

    let allows_repeats = constraints::of(&context.options.design).allows_repeats();
    let mut picks = Vec::new();
    for (position, same_row) in entries.chunk_by(|a, b| a.row == b.row).enumerate() {
        let ListedRow { row, line, .. } = same_row[0];
        let count = same_row.iter().map(|entry| entry.count).sum();
        let fault = |problem: String| Err(Place { line, ..Place::file(list) }.error(problem));
        if usable.ids.get(position) != Some(&row) {
            return fault(format!("row {row} has a missing value, so it cannot be in a design"));
        }
        if count > 1 && !allows_repeats {
            return fault(format!("row {row} is given {count} times, which {DISTINCT} forbids"));
        }
        if picks.len() + count > MAX_SIZE {
            return fault(format!("a design can have at most {MAX_SIZE} rows"));
        }
        picks.extend(std::iter::repeat_n(position, count));
    }
    context.budget.require(&format!("the rows of {list}"), Rows::bytes(picks.len() as u64, data.width()))?;
    Ok(usable.select(picks))
}

/// The entries of `list` in the order of their rows, all of which the input has.
fn entries(list: &RowList, data: &Dataset, context: &Context<'_>) -> Result<Vec<ListedRow>> {
    match list {
        RowList::File(path) => {
            let bytes = fs::metadata(path).map_err(|cause| Error::read(list, cause))?.len();
            context.budget.require(&format!("the rows of {list}"), 3 * bytes)?;
            row_file::read(path, &data.source, context.budget)
        }
        RowList::Numbers(rows) => {
            let input_rows = data.source.rows();
            if let Some(&row) = rows.iter().find(|&&row| row >= input_rows) {
                return Err(Error::input(list, row_file::past_the_end(row, input_rows)));
            }
            let mut entries: Vec<ListedRow> = rows.iter().map(|&row| ListedRow { row, count: 1, line: None }).collect();
            entries.sort_by_key(|entry| entry.row);
            Ok(entries)
        }
    }
}
