//! The ways in which a header is recognised, in the order in which they are tried.

use super::index;
use super::lines::{Heading, Lines};
use super::numbers::{NumberLine, is_ordered};
use crate::io::text::excerpt;
use crate::io::text::sample::{Cell, Record, distinct_texts};
use crate::runtime::error::{Place, Result};
use crate::runtime::setting::HEADER;
use crate::runtime::settings::Header;

/// The most lines that one header may have.
const MAX_HEADER_LINES: usize = 8;

type Rule = fn(&Lines<'_>) -> Option<Heading>;

/// The first rule that finds a header decides. If none does, the table has no header.
const RULES: [Rule; 9] = [
    levels_above_index_names, // ,t,t,p / ,mean,max,mean / site,,,
    levels_that_repeat,       // ,t,t,p / ,mean,max,mean
    words_below_settings,     // points,2048 / gain,4 / nm,counts
    words_above_values,       // a,b,c
    words_of_other_width,     // a,b,c, or R's a b above "s1" 1 2
    numbers_above_row_names,  // R's "400" "402" above "s1" 1 2
    first_line_on_request,    // whatever it holds, under --header yes
    numbers_that_name,        // land,2019,2020, or id,4000,3996.5,3993
    words_in_a_comment,       // # a b c
];

/// Fails if the first line is neither clearly a header nor clearly data.
pub fn apply(lines: &Lines<'_>) -> Result<Option<Heading>> {
    if lines.parsing.header == Header::No {
        return Ok(None);
    }
    if let Some(heading) = RULES.iter().find_map(|rule| rule(lines)) {
        return Ok(Some(heading));
    }
    let Some(word) = word_among_numbers(lines) else { return Ok(None) };
    let yes = HEADER.set_to(Header::Yes);
    let no = HEADER.set_to(Header::No);
    Err(Place::file(lines.head.file).line(lines.line_of(lines.first_data)).error(format!(
        "has both numbers and the word {:?} above columns of numbers; say whether it is the header with {yes} or {no}",
        excerpt(&word.text)
    )))
}

/// A word that the first line with values has in a value column.
fn word_among_numbers<'a>(lines: &Lines<'a>) -> Option<&'a Cell> {
    lines.misplaced_words(lines.table_line(lines.first_data)?).first().copied()
}

fn has_repeats(cells: &[Cell]) -> bool {
    distinct_texts(cells.iter()) < cells.iter().filter(|cell| !cell.text.is_empty()).count()
}

/// pandas writes a line for each level of the columns, and then one that names only the indexes.
fn levels_above_index_names(lines: &Lines<'_>) -> Option<Heading> {
    let first = lines.first_below_titles();
    let indexes_named_by = |record: &Record| {
        let count = record.cells.iter().rposition(|cell| !cell.text.is_empty())? + 1;
        let has_only_names = record.count(Cell::is_value) == 0 && record.count(Cell::is_word) > 0;
        (count < lines.width() && has_only_names).then_some(count)
    };
    let (last, named_indexes) =
        (first + 2..first + MAX_HEADER_LINES).find_map(|at| Some((at, indexes_named_by(lines.table_line(at)?)?)))?;
    let levels: Vec<&Record> = (first..last).map(|at| lines.table_line(at)).collect::<Option<_>>()?;

    // Otherwise these may be a header, some rows, and a row that has only its label.
    let are_words = levels.iter().all(|level| level.cells[named_indexes..].iter().all(Cell::is_word));
    // In a pivot table, the lower level may be numbers such as years.
    let top = levels[0];
    let is_pivot = last == first + 2 && top.cells[0].text.is_empty() && has_repeats(&top.cells[named_indexes..]);
    let is_blank = |cells: &[Cell]| cells.iter().all(|cell| cell.text.is_empty());
    let has_clear_corner = levels.iter().all(|level| is_blank(&level.cells[1..named_indexes]));
    let has_values_below = lines.table_line(last + 1)?.cells[named_indexes..].iter().any(Cell::is_value);
    // Below a line that tells all columns apart, the last line may as well be a row of units with gaps.
    let is_like_pandas = top.cells[0].text.is_empty() || has_repeats(&top.cells);
    ((are_words || is_pivot) && is_like_pandas && has_clear_corner && has_values_below).then_some(Heading {
        records: first..last + 1,
        named_indexes,
        has_numbers: false,
    })
}

/// If the index has no name, the levels stand right above the rows. No one of them then tells the columns apart.
fn levels_that_repeat(lines: &Lines<'_>) -> Option<Heading> {
    let is_level =
        |record: &Record| lines.could_be_names(record) && record.cells[0].text.is_empty() && has_repeats(&record.cells);
    let records = lines.first_below_titles()..lines.first_data;
    let are_levels = records.clone().all(|at| lines.table_line(at).is_some_and(is_level));
    (records.len() > 1 && are_levels).then_some(Heading { records, named_indexes: 0, has_numbers: false })
}

/// Of the lines of words above the data, the first that has the most different names.
fn words_above_values(lines: &Lines<'_>) -> Option<Heading> {
    // The first cell is not counted, because a header may leave an index without a name.
    let distinct_names = |&at: &usize| distinct_texts(lines.record(at).cells[1..].iter());
    let candidates = (0..lines.first_data).rev().filter(|&at| lines.could_be_names(lines.record(at)));
    candidates.max_by_key(distinct_names).map(Heading::of_words)
}

/// In a narrow table, settings such as `gain,4` have the table's width. Each starts with a word in a value column.
fn words_below_settings(lines: &Lines<'_>) -> Option<Heading> {
    let is_setting = |record: &Record| record.cells[0].is_word() && lines.value_columns().next() == Some(0);
    let is_above_rows = |&at: &usize| lines.table_line(at).is_none_or(is_setting);
    let above_rows = (lines.first_data..lines.sample.records.len()).take_while(is_above_rows);
    let is_all_words = |record: &Record| record.cells.iter().all(Cell::is_word);
    let last_setting = above_rows.clone().filter(|&at| lines.record(at).count(Cell::is_value) > 0).last()?;
    let mut below_settings = above_rows.skip_while(|&at| at <= last_setting);
    below_settings.find(|&at| lines.table_line(at).is_some_and(is_all_words)).map(Heading::of_words)
}

/// The record just above the first regular one, unless it is a comment.
fn above_table<'a>(lines: &Lines<'a>) -> Option<(usize, &'a Record)> {
    let at = lines.first_regular.checked_sub(1)?;
    Some((at, lines.record(at))).filter(|(_, record)| !record.is_comment)
}

/// Either the header or the rows may end in a spare delimiter, and R gives its row names no name.
fn words_of_other_width(lines: &Lines<'_>) -> Option<Heading> {
    let (at, record) = above_table(lines)?;
    let fits = match record.cells.get(lines.width()..) {
        Some(spare) => spare.iter().all(|cell| cell.text.is_empty()) && record.filled() > 1,
        None => {
            index::could_lack_names(lines, record)
                || (record.cells.len() + 1 == lines.width() && lines.last_column_is_empty())
        }
    };
    let has_mostly_words = record.count(Cell::is_word) > record.count(Cell::is_value);
    (fits && has_mostly_words).then(|| Heading::of_words(at))
}

/// Numbers that are too few for a row are names if they are quoted or in order. Otherwise the line may be cut short.
fn numbers_above_row_names(lines: &Lines<'_>) -> Option<Heading> {
    let (at, record) = above_table(lines)?;
    let numbers: Vec<f64> = record.cells.iter().filter(|cell| cell.is_number()).map(|cell| cell.value).collect();
    let has_labels = lines.sample.has_row_numbers() || lines.sample.regular().all(|row| row.cells[0].is_word());
    let looks_like_names = record.cells.iter().all(|cell| cell.is_quoted) || (has_labels && is_ordered(&numbers));
    let is_asked_for = lines.parsing.header == Header::Yes;
    (index::could_lack_names(lines, record) && (looks_like_names || is_asked_for))
        .then(|| Heading { has_numbers: !is_asked_for, ..Heading::of_words(at) })
}

fn first_line_on_request(lines: &Lines<'_>) -> Option<Heading> {
    (lines.parsing.header == Header::Yes).then(|| Heading::of_words(lines.first_regular))
}

fn numbers_that_name(lines: &Lines<'_>) -> Option<Heading> {
    let line = NumberLine::at(lines, lines.first_data)?;
    line.is_header().then(|| Heading::of_numbers(lines.first_data))
}

/// A comment with one word for each column, which is how NumPy's `savetxt` writes a header.
fn words_in_a_comment(lines: &Lines<'_>) -> Option<Heading> {
    let at = lines.first_regular.checked_sub(1)?;
    let record = lines.record(at);
    // With spaces as the delimiter, the comment sign is a field of its own.
    let expected_fields = lines.width() + usize::from(lines.sample.syntax.is_space_delimited());
    let fits = record.cells.len() == expected_fields && lines.width() > 1;
    let is_clear = word_among_numbers(lines).is_none();
    (fits && is_clear && record.is_comment && record.cells.iter().all(Cell::is_word)).then(|| Heading::of_words(at))
}
