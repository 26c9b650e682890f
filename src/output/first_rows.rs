//! Warns if the first row of a shard is picked and lies far from all others. It may hold the names of the columns.

use crate::geometry::extent::{Extent, lies_far};
use crate::geometry::rows::Rows;
use crate::model::Dataset;
use crate::model::formula::Term;
use crate::runtime::setting::{EXCLUDE_ROWS, HEADER};
use crate::runtime::settings::Header;
use crate::source::table::Naming;

/// A row is also far if a single value is so many ranges outside.
const FAR_RANGES_OF_ONE_VALUE: f64 = 10.0;

/// The warning for the first such row among the `picked`. `sample` stands for all rows.
pub fn warning(picked: &Rows, sample: &Rows, data: &Dataset) -> Option<String> {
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

    let shard = &data.source.shards[data.source.locate(row).0];
    let advice = match shard.naming {
        Naming::NoHeader => format!("if it names the columns, give {}", HEADER.set_to(Header::Yes)),
        Naming::Header | Naming::Format => format!("if it holds names or units, leave it out with {EXCLUDE_ROWS}"),
    };
    Some(format!(
        "{}: this first row is picked, as row {row}, and lies far from all the rest; {advice}",
        shard.place_of(0)
    ))
}
