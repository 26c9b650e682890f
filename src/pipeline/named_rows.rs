//! Rows that the user names, to be forced into a design or a sample, or to be judged.

use crate::geometry::rows::Rows;
use crate::model::Dataset;
use crate::row_list::{self, Additions, ListedRow};
use crate::runtime::context::Context;
use crate::runtime::error::{Place, Result};
use crate::runtime::options::{MAX_SIZE, RowList};
use crate::runtime::setting::REPEATS;

/// What becomes of a row that is named more than once.
#[derive(Clone, Copy, PartialEq)]
pub enum Repeats {
    Keep,
    Refuse,
    CountOnce,
}

pub struct NamedRows {
    /// Their terms, ascending and with the repeats that are kept.
    pub rows: Rows,
    /// The weight of each, if it comes from a sample.
    pub weights: Vec<Option<f64>>,
    pub additions: Additions,
}

impl NamedRows {
    pub fn none(data: &Dataset) -> Self {
        Self { rows: Rows::new(data.width()), weights: Vec::new(), additions: Additions::default() }
    }

    pub fn read(list: &RowList, repeats: Repeats, data: &Dataset, context: &Context<'_>) -> Result<Self> {
        let listed = row_list::read(list, &data.source, &data.formula.columns(), context)?;
        let usable = data.rows(&listed.row_numbers(), context)?;

        let mut picks = Vec::new();
        let mut weights = Vec::new();
        for (position, same_row) in listed.rows.chunk_by(|a, b| a.row == b.row).enumerate() {
            let ListedRow { row, line, weight, .. } = same_row[0];
            let mut count: usize = same_row.iter().map(|entry| entry.count).sum();
            let fault = |problem: String| Err(Place { line, ..Place::file(list) }.error(problem));
            if usable.ids.get(position) != Some(&row) {
                return fault(format!("row {row} {}, so it cannot be in a design", data.filter.why_unusable(row)));
            }
            match repeats {
                Repeats::Refuse if count > 1 => {
                    return fault(format!("row {row} is given {count} times, which needs {REPEATS}"));
                }
                Repeats::CountOnce => count = count.min(1),
                Repeats::Keep | Repeats::Refuse => {}
            }
            if picks.len() + count > MAX_SIZE {
                return fault(format!("a design can have at most {MAX_SIZE} rows"));
            }
            picks.extend(std::iter::repeat_n(position, count));
            weights.extend(std::iter::repeat_n(weight, count));
        }
        context.budget.require(&format!("the rows of {list}"), Rows::bytes(picks.len() as u64, data.width()))?;
        Ok(Self { rows: usable.select(picks), weights, additions: listed.additions })
    }
}
