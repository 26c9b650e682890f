//! The picked rows of a run with their labels, wherever the user has put those.

use std::collections::BTreeMap;

use super::Run;
use crate::design::rows::Rows;
use crate::job::output::csv_text::NEW_CSV;
use crate::job::output::edits;
use crate::model::response::{Label, Response};
use crate::model::row_list::{self, Additions, Listed, WEIGHT};
use crate::model::{Dataset, OtherTable};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::RowList;
use crate::runtime::setting::{INCLUDE, LABELS, MISSING};
use crate::runtime::settings::{Glm, Missing, Settings};
use crate::runtime::words::{counted, grouped, listed};
use crate::scan::fitting::weight_of;

pub struct Labels {
    pub response: Response,
    pub glm: Option<Glm>,
    pub listed: Listed,
    /// The picked rows, once each, and the chance that each had of being drawn.
    pub picked: Rows,
    pub chances: Vec<f64>,
    /// A row and a value for each label. Those of the picked rows come first, and then any that were measured before.
    pub rows: Rows,
    pub values: Vec<f64>,
    /// The label that counts as 1, unless the labels were 0 and 1 already.
    pub event: Option<String>,
    /// The picks that have no label, with any repeats.
    pub missing: Vec<u64>,
}

impl Labels {
    /// Also returns `data` with the columns that a fit adds to its rows.
    pub fn read(data: Dataset, run: &Run, asked: &Settings, context: &Context<'_>) -> Result<(Dataset, Self)> {
        let options = context.options;
        let (listed_rows, counts) = list_of(run, &data, context)?;
        let response = asked.response.first().map(String::as_str);
        let response = Response::choose(response, &options.terms, &data.source, &listed_rows.additions)?;
        let data = data.for_fit(asked.proxy.as_deref(), asked.proxy_values.clone(), &options.terms)?;
        let glm = asked.glm.or(run.report.settings.glm);

        let numbers: Vec<u64> = counts.keys().copied().collect();
        let usable = data.rows(&numbers, context)?;
        if let Some(&row) = numbers.iter().find(|row| usable.ids.binary_search(row).is_err()) {
            let why = data.filter.why_unusable(row);
            return Err(Error::input(&data.source.name, format!("has changed since the run: row {row} {why}")));
        }
        // A weight of 0 says that a label is worth nothing.
        let has_weight = |rows: &Rows, at: usize| glm.is_some() || weight_of(rows.row(at)) > 0.0;
        let picked = usable.select((0..usable.len()).filter(|&at| has_weight(&usable, at)));
        let is_repeated = |row: u64| counts[&row] > 1;
        let mut labels = response.labels(&picked.ids, &data.source, &listed_rows.additions, &is_repeated, context)?;
        let mut rows = rows_of(&labels, &picked);
        let lacking = |&row: &u64| {
            let labelled = rows.ids.partition_point(|&own| own <= row) - rows.ids.partition_point(|&own| own < row);
            std::iter::repeat_n(row, counts[&row].saturating_sub(labelled))
        };
        let missing: Vec<u64> = picked.ids.iter().flat_map(lacking).collect();
        report_missing(&missing, labels.len(), &response, run, asked, context)?;

        let measured = options.design.measured.as_ref().filter(|_| !run.report.is_sample());
        if let Some(table) = OtherTable::open(measured, "measured", &data.formula.without_proxy(), context)? {
            table.for_fit(&data.formula, context, |other| {
                let all = other.rows_in(std::iter::once(0..other.source.rows()), 1)?;
                let all = all.select((0..all.len()).filter(|&at| has_weight(&all, at)));
                let own = response.labels(&all.ids, &other.source, &Additions::default(), &|_| false, context)?;
                if own.len() < all.len() {
                    let rows = counted((all.len() - own.len()) as u64, "row");
                    context.monitor.warn(format!("the fit leaves out {rows} of {} without a label", other.source.name));
                }
                // Measured rows have no cost and no group, so zeros take those places.
                let terms = data.plan.terms.len();
                for row in rows_of(&own, &all).numbered() {
                    let sides = std::iter::repeat_n(&0.0, rows.width - all.width);
                    rows.push(row.0, row.1[..terms].iter().chain(sides).chain(&row.1[terms..]).copied());
                }
                labels.extend(own);
                Ok(())
            })?;
        }
        let (values, event) = response.values(&labels, glm)?;
        let weights: BTreeMap<u64, f64> =
            listed_rows.rows.iter().filter_map(|own| Some((own.row, own.weight?))).collect();
        let chances = picked.ids.iter().map(|row| weights.get(row).map_or(1.0, |weight| weight.recip())).collect();
        Ok((data, Self { response, glm, listed: listed_rows, picked, chances, rows, values, event, missing }))
    }
}

/// The row of each of `labels`, from among `all`.
fn rows_of(labels: &[Label], all: &Rows) -> Rows {
    all.select(labels.iter().filter_map(|label| all.ids.binary_search(&label.row).ok()))
}

/// The run's list of rows with all that was added to it, and how often each row was picked.
fn list_of(run: &Run, data: &Dataset, context: &Context<'_>) -> Result<(Listed, BTreeMap<u64, usize>)> {
    let (source, columns) = (&data.source, &data.formula.columns());
    let mut list = row_list::read(&RowList::Table(run.picked.clone()), INCLUDE, source, columns, context)?;
    list.require_all_rows("")?;
    if !context.options.results.output.as_ref().is_some_and(|folder| edits::is_as_written(folder, NEW_CSV)) {
        list.add_new_csv(&run.picked, source, columns, context)?;
    }
    let is_sample = run.report.is_sample();
    let mut counts = BTreeMap::new();
    for lines in list.rows.chunk_by(|a, b| a.row == b.row).filter(|lines| !is_sample || lines[0].weight.is_some()) {
        counts.insert(lines[0].row, if is_sample { 1 } else { lines[0].count.max(lines.len()) });
    }
    let size = run.report.settings.size;
    if is_sample && (counts.len() != size || list.row_numbers().len() != size) {
        let (with_weight, all) = (grouped(counts.len() as u64), counted(list.row_numbers().len() as u64, "row"));
        let advice = "keep the line of a row that could not be measured, and leave its label empty";
        let problem = format!("has {all}, {with_weight} of them with a {WEIGHT}, and the sample had {size}; {advice}");
        return Err(Error::input(&run.picked.name, problem));
    }
    list.additions.add_labels(source, columns, &|row| counts.get(&row).is_some_and(|&count| count > 1), context)?;
    list.additions.conflicts.iter().for_each(|conflict| context.monitor.warn(conflict));
    Ok((list, counts))
}

fn report_missing(
    missing: &[u64],
    labelled: usize,
    response: &Response,
    run: &Run,
    asked: &Settings,
    context: &Context<'_>,
) -> Result<()> {
    let name = &response.name;
    if labelled == 0 {
        let problem =
            format!("no picked row has a value of {name:?}; type the labels into {NEW_CSV}, or give {LABELS}");
        return Err(Error::input(&run.picked.name, problem));
    }
    if missing.is_empty() {
        return Ok(());
    }
    let rows = listed(&missing.iter().map(u64::to_string).collect::<Vec<_>>());
    let (count, all) = (grouped(missing.len() as u64), grouped((missing.len() + labelled) as u64));
    let finding = format!("the label {name:?} is missing for {count} of the {all} picks (rows {rows})");
    if asked.missing == Missing::Error {
        return Err(Error::input(
            &run.picked.name,
            format!("{finding}; {} would go on", MISSING.set_to(Missing::Skip)),
        ));
    }
    let remedy = if run.report.is_sample() { "Rows like them stand in for them" } else { "They are left out" };
    context.monitor.warn(format!("{finding}. {remedy}, which is biased if a label is missing because of its value"));
    Ok(())
}
