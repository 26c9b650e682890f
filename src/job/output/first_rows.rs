//! Notices if the first row of a shard is picked and lies far from all others. It may hold the names of the columns.

use crate::design::extent::{Extent, lies_far};
use crate::design::rows::Rows;
use crate::io::table::Naming;
use crate::model::Dataset;
use crate::model::formula::Term;
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::setting::{EXCLUDE_ROWS, HEADER};
use crate::runtime::settings::Header;

/// A row is also far if a single value is so many ranges outside.
const FAR_RANGES_OF_ONE_VALUE: f64 = 10.0;

/// Refuses such a row among the `picked` if only a guess made it a row, and otherwise warns. `sample` stands for all rows.
pub fn check(picked: &Rows, sample: &Rows, data: &Dataset, context: &Context<'_>) -> Result<()> {
    let Some(row) = first_far_row(picked, sample, data) else { return Ok(()) };
    let shard = &data.source.shards[data.source.locate(row).0];
    let finding = format!("this first row is picked, as row {row}, and lies far from all the rest");
    if shard.naming == Naming::NoHeader && context.options.parsing.header == Header::Auto {
        let [yes, no] = [Header::Yes, Header::No].map(|header| HEADER.set_to(header));
        return Err(shard
            .place_of(0)
            .error(format!("{finding}; give {yes} if it names the columns, and {no} if it is data")));
    }
    context.monitor.warn(format!(
        "{}: {finding}; if it holds names or units, leave it out with {EXCLUDE_ROWS}",
        shard.place_of(0)
    ));
    Ok(())
}

fn first_far_row(picked: &Rows, sample: &Rows, data: &Dataset) -> Option<u64> {
    let is_first = |row: u64| data.source.locate(row).1 == 0;
    let mut first_rows = picked.numbered().filter(|&(row, _)| is_first(row)).peekable();
    first_rows.peek()?;

    let others = sample.select((0..sample.len()).filter(|&at| !is_first(sample.ids[at])));
    let is_measured = |&term: &usize| matches!(data.plan.terms[term], Term::Value { .. } | Term::Component(_));
    let extent_of = |term: usize| Some((term, Extent::of(others.column(term))?));
    let extents: Vec<(usize, Extent)> = (0..data.plan.terms.len()).filter(is_measured).filter_map(extent_of).collect();
    let (row, _) = first_rows.find(|(_, values)| {
        let excesses: Vec<f64> = extents.iter().filter_map(|(term, extent)| extent.excess(values[*term])).collect();
        lies_far(&excesses) || excesses.iter().any(|&excess| excess > FAR_RANGES_OF_ONE_VALUE)
    })?;
    Some(row)
}
