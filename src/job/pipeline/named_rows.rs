//! Rows that the user names, to be forced into a design or a sample, to be updated, or to be judged.

use std::fs;

use super::Pipeline;
use crate::design::rows::Rows;
use crate::io::cells::is_missing;
use crate::job::output::report::Report;
use crate::job::output::staging::REPORT;
use crate::model::columns::InputColumns;
use crate::model::row_list::{self, Listed, ListedRow};
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::options::{MAX_SIZE, RowList};
use crate::runtime::setting::{INCLUDE, REPEATS, RESPONSE, UPDATE};
use crate::runtime::settings::Method;
use crate::runtime::words::counted;
use crate::scan::problem::constraints;
use crate::scan::relaxation::Status;

pub struct NamedRows {
    /// Their terms, ascending and with the repeats that are kept.
    pub rows: Rows,
    /// The weight of each, if it comes from a sample.
    pub weights: Vec<Option<f64>>,
    pub listed: Listed,
}

impl Pipeline<'_> {
    /// The rows that this round goes on from, with all the labels that the user has given.
    pub(super) fn earlier_rows(self) -> Result<NamedRows> {
        let Self { data, ref context } = self;
        let design = &context.options.design;
        // A size that the input is too small for is refused without reading a row.
        let (rows, size) = (data.source.rows(), design.size.filter(|_| design.budget.is_none()));
        if let Some(shortage) = size.and_then(|size| constraints::of(design).shortage(rows, size)) {
            return Err(Error::input(&data.source.name, format!("has only {}, {shortage}", counted(rows, "row"))));
        }
        let columns = data.formula.columns();
        let no_rows = RowList::of_numbers(Vec::new());
        let (list, setting) = design.earlier_rows().unwrap_or((&no_rows, INCLUDE));
        let mut listed = row_list::read(list, setting, &data.source, &columns, context)?;
        if let RowList::Table(table) = list {
            listed.add_new_csv(table, &data.source, &columns, context)?;
        }
        listed.additions.add_labels(&data.source, &columns, &|_| false, context)?;
        listed.additions.conflicts.iter().for_each(|conflict| context.monitor.warn(conflict));
        self.require_known_responses(&listed)?;
        self.reopen_stopped_round(&mut listed);
        self.with_terms(listed, list)
    }

    /// The rows that were `listed` in `list`, with their terms from the input.
    pub(super) fn with_terms(self, listed: Listed, list: &RowList) -> Result<NamedRows> {
        let Self { data, ref context } = self;
        let is_sample = context.options.solver.method == Method::Sample;
        let may_drop = context.options.design.update.is_some();
        let advice = if is_sample { format!("; {UPDATE} would drop it") } else { String::new() };
        if may_drop {
            listed.warn_of_rows_gone(context)?
        } else {
            listed.require_all_rows(&advice)?
        }
        if listed.rows.is_empty() {
            return Ok(NamedRows { rows: Rows::new(data.width()), weights: Vec::new(), listed });
        }
        let usable = data.rows(&listed.row_numbers(), context)?;

        let mut picks = Vec::new();
        let mut weights = Vec::new();
        for same_row in listed.rows.chunk_by(|a, b| a.row == b.row) {
            let ListedRow { row, line, weight, .. } = same_row[0];
            let count: usize = same_row.iter().map(|entry| entry.count).sum();
            let count = if is_sample { count.min(1) } else { count };
            let fault = |problem: String| Err(Place { line, ..Place::file(list) }.error(problem));
            let position = match usable.ids.binary_search(&row) {
                Ok(position) => position,
                Err(_) if may_drop => continue,
                Err(_) => {
                    let why = data.filter.why_unusable(row);
                    return fault(format!("row {row} {why}, so it cannot be in a design{advice}"));
                }
            };
            if count > 1 && context.options.design.distinct {
                return fault(format!("row {row} is given {count} times, which needs {REPEATS}"));
            }
            if picks.len() + count > MAX_SIZE {
                return fault(format!("a design can have at most {MAX_SIZE} rows"));
            }
            picks.extend(std::iter::repeat_n(position, count));
            weights.extend(std::iter::repeat_n(weight, count));
        }
        context.memory.require(&format!("the rows of {list}"), Rows::bytes(picks.len() as u64, data.width()))?;
        Ok(NamedRows { rows: usable.select(picks), weights, listed })
    }

    /// A response must be a column of the input, or one that the user has added.
    fn require_known_responses(self, listed: &Listed) -> Result<()> {
        let columns = InputColumns::of(&self.data.source);
        let is_added = |name: &str| listed.additions.columns.iter().any(|column| column.name == name);
        let is_known = |name: &str| columns.spelling_of(name).is_some() || is_added(name);
        match self.context.options.terms.response.iter().find(|name| !is_known(name) && !is_known(name.trim())) {
            Some(unknown) => Err(columns.unknown(unknown, RESPONSE)),
            None => Ok(()),
        }
    }

    /// A stopped round writes its best design so far, perhaps over the file that it went on from. If that is what is
    /// `listed` now, the same command has been run again. The round's own picks are then open again, unless labelled.
    fn reopen_stopped_round(self, listed: &mut Listed) {
        let options = self.context.options;
        let output = options.results.output.as_ref().filter(|_| !listed.rows.is_empty());
        let saved = output.and_then(|folder| fs::read(folder.join(REPORT)).ok());
        let Some(Report { status, settings, design: Some(design), .. }) =
            saved.and_then(|json| serde_json::from_slice(&json).ok())
        else {
            return;
        };
        let picks = listed.rows.iter().flat_map(|own| std::iter::repeat_n(own.earlier_row, own.count));
        let was_stopped = matches!(status, Status::TimeLimit | Status::Interrupted) && settings.included > 0;
        if !was_stopped || options.design.size.is_some_and(|size| size != design.size) || !picks.eq(design.rows) {
            return;
        }
        for own in &mut listed.rows {
            let mut cells = listed.additions.columns.iter().filter_map(|column| column.cells.get(&own.row));
            if cells.all(|cell| is_missing(cell)) {
                let included_below = |end: u64| settings.included_rows.partition_point(|&row| row < end);
                own.count = included_below(own.earlier_row + 1) - included_below(own.earlier_row);
            }
        }
        listed.rows.retain(|own| own.count > 0);
        self.context.monitor.note("the round that was stopped goes on");
    }
}
