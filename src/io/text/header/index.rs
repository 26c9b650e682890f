//! Which of the first columns only label the rows, and which column each name of the header belongs to.
//!
//! pandas leaves the name of an index empty. R writes no field for it at all, so its header is one field short.

use super::lines::{Heading, Lines};
use crate::io::text::gaps::is_among;
use crate::io::text::sample::{Cell, Record, distinct_texts};
use crate::io::text::{UNNAMED, excerpt};
use crate::runtime::error::{Place, Result};
use crate::runtime::setting::INDEX_COLUMNS;

/// What a column of labels is often called, or how its name ends.
const LABEL_NAMES: [&str; 10] = ["id", "name", "names", "key", "label", "sample", "row", "index", "date", "time"];

/// Whether the first name of a header belongs above the first column, when the rows end in an empty field.
enum FirstName {
    /// The rows end in a spare delimiter.
    Fits,
    /// The first column holds row names, and the empty field is a column without values.
    BelongsToSecond,
    Unclear,
}

/// Whether `header` has as many fields too few as there are columns of row names.
pub fn could_lack_names(lines: &Lines<'_>, header: &Record) -> bool {
    let lacking = lines.width().saturating_sub(header.cells.len());
    match lines.parsing.index_columns {
        Some(count) => (1..=count).contains(&lacking),
        // One word above two columns is more often a title, unless the rows are numbered.
        None => {
            lacking == 1
                && all_differ(&first_cells(lines, header))
                && (lines.width() > 2 || lines.sample.has_row_numbers())
        }
    }
}

/// Makes `names` one for each column, and returns how many of the first columns are an index.
pub fn align(
    lines: &Lines<'_>,
    heading: &Heading,
    names: &mut Vec<String>,
    warnings: &mut Vec<String>,
) -> Result<usize> {
    let header = lines.record(heading.records.start);
    let lacking = lines.width().saturating_sub(names.len());
    let shift = match lines.parsing.index_columns {
        Some(count) => lacking.min(count),
        None if lacking == 0 => {
            require_no_lost_field(lines, heading.records.start)?;
            0
        }
        None if lines.last_column_is_empty() => shift_beside_empty_column(lines, header, warnings),
        None => lacking,
    };
    names.splice(0..0, vec![String::new(); shift]);
    names.resize(lines.width(), String::new());

    let is_unnamed = |name: &&String| name.is_empty() || name.starts_with(UNNAMED);
    let unnamed = names.iter().take_while(is_unnamed).count();
    Ok(lines.parsing.index_columns.unwrap_or(unnamed.max(heading.named_indexes)))
}

/// By how many columns the names move, if there is one too few and the last column is empty.
fn shift_beside_empty_column(lines: &Lines<'_>, header: &Record, warnings: &mut Vec<String>) -> usize {
    let name = excerpt(&header.cells[0].text);
    let finding = "the header has one field less than the rows, whose last field is empty";
    match judge_first_name(lines, header) {
        FirstName::Fits => 0,
        FirstName::BelongsToSecond => {
            let none = INDEX_COLUMNS.set_to(0);
            warnings
                .push(format!("{finding}; the first column is taken for row names. If it is {name:?}, give {none}"));
            1
        }
        FirstName::Unclear => {
            let one = INDEX_COLUMNS.set_to(1);
            warnings
                .push(format!("{finding}; the first column is taken for {name:?}. If it holds row names, give {one}"));
            0
        }
    }
}

fn judge_first_name(lines: &Lines<'_>, header: &Record) -> FirstName {
    let cells = first_cells(lines, header);
    let are_numbered = cells.iter().zip(1..).all(|(cell, number)| cell.value == f64::from(number));
    let are_quoted = cells.iter().all(|cell| cell.is_quoted);
    let are_labels = are_numbered || are_quoted || cells.iter().all(|cell| cell.is_word());
    let name = &header.cells[0].text;
    let last_word = name.rsplit(['_', ' ', '.']).next().unwrap_or_default();
    if !are_labels || !all_differ(&cells) || name.is_empty() || is_among(last_word, &LABEL_NAMES) {
        return FirstName::Fits;
    }
    let has_bare_numbers = lines.sample.regular().any(|row| row.count(|cell| cell.is_number() && !cell.is_quoted) > 0);
    let is_quoted_as_by_r = are_quoted && has_bare_numbers && header.cells.iter().all(|cell| cell.is_quoted);
    // A name like the next one, as in a, b or V1, V2, names a measurement and not the labels.
    let has_sibling = header.cells.get(1).is_some_and(|next| are_siblings(name, &next.text)) && !are_numbered;
    if is_quoted_as_by_r || has_sibling { FirstName::BelongsToSecond } else { FirstName::Unclear }
}

/// Between spaces an empty last field cannot be seen, and R's row names then seem to have a name.
fn require_no_lost_field(lines: &Lines<'_>, header: usize) -> Result<()> {
    let ends_in_space = |at: usize| {
        let mut bytes = lines.bytes_of(at).iter().rev().skip_while(|byte| b"\r\n".contains(byte));
        bytes.next() == Some(&b' ')
    };
    let mut rows = header + 1..lines.sample.records.len();
    let seems_to_lose_a_field = lines.sample.syntax.is_space_delimited()
        && !rows.is_empty()
        && !ends_in_space(header)
        && rows.all(ends_in_space)
        && matches!(judge_first_name(lines, lines.record(header)), FirstName::BelongsToSecond);
    if !seems_to_lose_a_field {
        return Ok(());
    }
    Err(Place::file(lines.head.file).line(lines.line_of(header + 1)).error(format!(
        "seems to start with a row name and end in an empty field, which spaces cannot show; write the table with \
         tabs or with NA, or if the names do stand above their columns, give {}",
        INDEX_COLUMNS.set_to(0)
    )))
}

/// The first cell of each row below `header`, as far as the header comes again. Row names start afresh there.
fn first_cells<'a>(lines: &Lines<'a>, header: &Record) -> Vec<&'a Cell> {
    let below = lines.sample.records.iter().filter(|record| record.span.start > header.span.start);
    let first_part = below.take_while(|record| !record.has_texts_of(header));
    first_part.filter(|record| lines.sample.is_regular(record)).map(|row| &row.cells[0]).collect()
}

fn all_differ(cells: &[&Cell]) -> bool {
    distinct_texts(cells.iter().copied()) == cells.len()
}

fn are_siblings(a: &str, b: &str) -> bool {
    let stem = |name: &str| name.trim_end_matches(|character: char| character.is_ascii_digit()).to_owned();
    let is_letter = |name: &str| name.chars().count() == 1;
    (is_letter(a) && is_letter(b)) || (stem(a) == stem(b) && stem(a) != a)
}
