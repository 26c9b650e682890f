//! Tells the data from what stands above it and to its left: titles, the header, units, and row names.
//!
//! `rules` lists the ways in which a header is recognised, and `index` those for row names. They draw on what `lines`
//! and `numbers` can tell about the records of the sample, which are referred to by their position in it.

mod index;
mod lines;
mod numbers;
mod rules;

use self::lines::{Heading, Lines};
use self::numbers::NumberLine;
use super::dialect::Dialect;
use super::excerpt;
use super::sample::{Cell, Head, Sample};
use super::syntax::trim;
use crate::runtime::error::Result;
use crate::runtime::options::Parsing;
use crate::runtime::setting::HEADER;
use crate::runtime::settings::Header;

/// What stands between the parts of a name that is made of several lines.
const NAME_JOINT: &str = "_";
/// So many of the lines above the data are looked for again among the rows.
const MAX_REPEATED_LINES: usize = 16;

/// The dialect of `sample`, which has at least one record that is no comment.
pub fn find(head: &Head<'_>, sample: &Sample, parsing: &Parsing) -> Result<Dialect> {
    let lines = Lines::new(head, sample, parsing);
    match rules::apply(&lines)? {
        Some(heading) => with_header(&lines, &heading),
        None => Ok(without_header(&lines)),
    }
}

fn without_header(lines: &Lines<'_>) -> Dialect {
    let first_row = lines.count_titles();
    let mut warnings = Vec::from_iter(warning_of_titles(lines, first_row));
    let may_be_names = NumberLine::at(lines, lines.first_data).is_some_and(|line| line.may_be_names());
    if may_be_names && lines.parsing.header == Header::Auto {
        let line = lines.line_of(lines.first_data);
        let yes = HEADER.set_to(Header::Yes);
        warnings.push(format!("line {line} is taken for data; if its numbers name the columns, give {yes}"));
    }
    let start = lines.head.position_at(lines.record(first_row).span.start);
    let index_columns = lines.parsing.index_columns.unwrap_or(0);
    Dialect { index_columns, warnings, ..Dialect::plain(lines.sample.syntax, lines.width(), start) }
}

fn with_header(lines: &Lines<'_>, heading: &Heading) -> Result<Dialect> {
    let first = heading.records.start;
    let mut warnings = Vec::new();
    if heading.has_numbers {
        let line = lines.line_of(first);
        let no = HEADER.set_to(Header::No);
        warnings.push(format!("line {line} is taken for the header, though it has numbers; if it is data, give {no}"));
    }
    warnings.extend(warning_of_titles(lines, first));
    if heading.records.len() > 1 {
        let (first, last) = (lines.line_of(first), lines.line_of(heading.records.end - 1));
        warnings.push(format!("lines {first} to {last} are one header, whose names are joined by {NAME_JOINT:?}"));
    }
    let first_row = skip_subheadings(lines, heading.records.end, &mut warnings);

    let mut names = names_in(lines, heading);
    let index_columns = index::align(lines, heading, &mut names, &mut warnings)?;
    let repeatable = (0..first_row).rev().filter(|&at| cannot_be_row(lines, at)).take(MAX_REPEATED_LINES);
    let heading_lines = repeatable.map(|at| without_line_end(lines.bytes_of(at)).to_vec()).collect();
    let start = lines.head.position_at(lines.record(first_row - 1).span.end);
    let Sample { syntax, width, .. } = *lines.sample;
    Ok(Dialect { syntax, width, header: Some(names), index_columns, heading_lines, start, warnings })
}

/// The names as the header has them, which may be fewer or more than there are columns.
fn names_in(lines: &Lines<'_>, heading: &Heading) -> Vec<String> {
    let last = lines.record(heading.records.end - 1);
    let mut names: Vec<String> = last.cells.iter().map(|cell| cell.text.clone()).collect();
    if last.is_comment && names.len() > lines.width() {
        // The comment sign is a field of its own.
        names.remove(0);
    } else if last.is_comment {
        names[0] = names[0].trim_start_matches(['#', ' ']).to_owned();
    } else if heading.records.len() > 1 {
        // Above an index, the upper lines name the levels of the header and not the column.
        for (column, name) in names.iter_mut().enumerate().skip(heading.named_indexes) {
            let parts = heading.records.clone().map(|at| lines.record(at).cells[column].text.as_str());
            *name = parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(NAME_JOINT);
        }
    }
    names
}

/// Passes over what stands between the names and the rows, from the record `below` on. Returns the first row.
fn skip_subheadings(lines: &Lines<'_>, below: usize, warnings: &mut Vec<String>) -> usize {
    let units = lines.count_units_from(below);
    let mut first_row = below + units;
    if units == 1 {
        warnings.push(format!("line {} is taken for a row of units and left out", lines.line_of(below)));
    } else if units > 1 {
        let (first, last) = (lines.line_of(below), lines.line_of(first_row - 1));
        warnings.push(format!("lines {first} to {last} are taken for units or descriptions and left out"));
    }
    if lines.parsing.header == Header::Auto && NumberLine::at(lines, first_row).is_some_and(|line| line.is_subheading())
    {
        let line = lines.line_of(first_row);
        let yes = HEADER.set_to(Header::Yes);
        warnings.push(format!("line {line} is taken for a second header and left out; if it is data, give {yes}"));
        first_row += 1;
    }
    first_row
}

/// Whether a line with the very same text further down would be this one again, rather than a row by chance.
fn cannot_be_row(lines: &Lines<'_>, at: usize) -> bool {
    let record = lines.record(at);
    if record.is_comment && !lines.sample.is_regular(record) {
        // The parser passes over these in any case.
        return false;
    }
    if record.count(Cell::is_word) > 0 {
        return lines.width() > 1 || lines.has_value_columns();
    }
    (!lines.sample.is_regular(record) && record.filled() > 0)
        || NumberLine::at(lines, at).is_some_and(|line| line.is_unlike_rows())
}

pub fn without_line_end(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    line.strip_suffix(b"\r").unwrap_or(line)
}

/// That the records above `first_kept` are left out, unless they are all comments or empty.
fn warning_of_titles(lines: &Lines<'_>, first_kept: usize) -> Option<String> {
    let title = (0..first_kept).find(|&at| !lines.record(at).is_comment && lines.record(at).filled() > 0)?;
    let text = excerpt(trim(&String::from_utf8_lossy(lines.bytes_of(title))));
    let line = lines.line_of(first_kept);
    Some(format!("the table starts on line {line}; what is above it, from {text:?}, is left out"))
}
