//! Which of the picked rows are still to be measured, and so are in new.csv.

use arrow_schema::Schema;

use super::selection::Selection;
use crate::io::is_gap;
use crate::io::missing::MissingCodes;
use crate::model::Dataset;
use crate::model::row_list::History;
use crate::runtime::options::Options;

pub struct ToMeasure<'a> {
    history: &'a History,
    /// Where each response is among the columns. `None` is one that is nowhere yet.
    responses: Vec<Option<usize>>,
    /// If the user has named no response, any column that they have added may be it.
    are_guessed: bool,
    missing_codes: &'a MissingCodes,
    has_new_picks: bool,
}

impl<'a> ToMeasure<'a> {
    pub fn new(
        schema: &Schema,
        selection: Selection<'_>,
        history: &'a History,
        data: &'a Dataset,
        options: &Options,
    ) -> Self {
        let mut names: Vec<&String> = options.terms.all_responses().collect();
        let are_guessed = names.is_empty();
        if are_guessed {
            names.extend(history.added_columns.iter().map(|column| &column.name));
        }
        let position = |name: &String| {
            let in_any_case = || schema.fields().iter().position(|own| own.name().eq_ignore_ascii_case(name.trim()));
            schema.index_of(name).ok().or_else(in_any_case)
        };
        let is_new = |(at, &row): (usize, &u64)| history.new_picks(row, selection.count(at)) > 0;
        Self {
            history,
            responses: names.into_iter().map(position).collect(),
            are_guessed,
            missing_codes: &data.source.missing_codes,
            has_new_picks: selection.ids.iter().enumerate().any(is_new),
        }
    }

    /// How many of the `count` picks of `row` are still to be measured. `cell` gives its text in a column.
    pub fn picks<'c>(&self, row: u64, count: usize, cell: impl Fn(usize) -> &'c str) -> usize {
        let is_empty = |text: &str| text.trim().is_empty() || is_gap(text) || self.missing_codes.has_text(text);
        let mut lacks = self.responses.iter().map(|column| column.map(&cell).is_none_or(is_empty));
        let lacks_response = match (self.responses.is_empty(), self.are_guessed) {
            // Nothing shows what was measured. A run that adds no row must not empty the list.
            (true, _) => !self.has_new_picks && self.history.is_of_last_round(row),
            (false, true) => lacks.all(|lacks| lacks),
            (false, false) => lacks.any(|lacks| lacks),
        };
        if lacks_response { count } else { self.history.new_picks(row, count) }
    }
}
