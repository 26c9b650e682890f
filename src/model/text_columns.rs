//! What a column of text turns out to be once its levels are known: a factor, numbers, or nothing to use.

use serde::{Deserialize, Serialize};

use super::calculation::Time;
use super::columns::{Finding, unless_named};
use super::saved_levels::{LONG_LEVEL, Levels, MAX_OPTIONAL_LEVELS, NO_LEVEL};
use crate::io::table::Kind;
use crate::io::{Source, is_date, is_gap, is_like_number};
use crate::runtime::setting::{CATEGORICAL, EXCLUDE, NA};
use crate::runtime::words::grouped;

/// How sure it is that a column is meant to be a factor. The default is that the user has asked for one.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Need {
    /// The user has not named the column, so it is left out if it makes a poor factor.
    pub is_optional: bool,
    /// Neither the user nor the table calls it a factor, so it may hold numbers.
    pub is_plain_text: bool,
}

/// A column with a longer cell is free text, and can be neither a factor nor the groups.
pub const MAX_LEVEL_BYTES: usize = 1000;
/// The label that the search for levels keeps for a missing value that was written as text, even in a row that does not count.
pub const WRITTEN_GAP: &str = "\u{FDD5}";
pub const FREE_TEXT: &str = "free text";

/// Whether the size of `column` shows, without a read, that it is free text.
pub fn is_known_to_be_long(source: &Source, column: &str) -> bool {
    // The size includes an offset or a view for each cell, and headers that weigh much beside a few rows.
    let most = MAX_LEVEL_BYTES as u64 + 32;
    source.shards.iter().any(|shard| {
        let at = shard.columns.iter().position(|own| own.name == column && own.kind == Kind::TEXT);
        at.is_some_and(|at| shard.rows >= 100 && shard.table.cell_bytes(at) > most)
    })
}

/// What is wrong with a column of free text that the user has named.
pub fn too_long() -> String {
    format!("has a level longer than the limit of {} bytes", grouped(MAX_LEVEL_BYTES as u64))
}

/// Whether the search for levels keeps `label` only to count missing values.
pub fn is_no_level(label: &str, source: &Source) -> bool {
    label == NO_LEVEL || label == WRITTEN_GAP || source.missing_codes.has_text(label)
}

/// `None` if the column is a factor. The error says why it is neither numbers nor labels.
///
/// The `levels` include the user's codes for a missing value, and may be only the first of too many.
pub fn judge(levels: &Levels, need: Need, source: &Source) -> Result<Option<Finding>, String> {
    if levels.0.contains_key(LONG_LEVEL) {
        return if need.is_optional { Ok(Some(Finding::NoTerm(FREE_TEXT.to_owned()))) } else { Err(too_long()) };
    }

    let labels: Vec<&str> = levels.labels().filter(|label| !is_no_level(label, source)).collect();
    let rows: u64 = levels.labels().map(|label| levels.rows_of(label)).sum();
    let filled_rows: u64 = labels.iter().map(|label| levels.rows_of(label)).sum();
    let is_past_limit = labels.len() > MAX_OPTIONAL_LEVELS;
    let has_many_levels = is_past_limit || 2 * labels.len() as u64 > rows;

    if need.is_plain_text {
        let (numbers, words): (Vec<&str>, Vec<&str>) =
            labels.iter().filter(|label| !is_gap(label)).partition(|label| is_like_number(label));
        let fractions =
            numbers.iter().filter(|number| number.parse().is_ok_and(|value: f64| value.fract().abs() > 0.0)).count();
        let is_of_numbers = numbers.len() > words.len() || (fractions > 1 && !(is_past_limit && need.is_optional));
        let stray = words.first().or_else(|| numbers.iter().find(|number| number.parse::<f64>().is_err()));
        if let Some(stray) = stray.filter(|_| is_of_numbers) {
            let advice = format!("name that in {NA}, or the column in {EXCLUDE} or {CATEGORICAL}");
            return Err(format!("holds numbers, and also text such as {stray:?}; {advice}"));
        }
        // Numbers are stored as text because of a word for a gap, or by a slip. Otherwise they are codes.
        let has_gaps = levels.labels().any(|label| label == WRITTEN_GAP || is_gap(label));
        if is_of_numbers && (has_gaps || (has_many_levels && fractions > 0)) {
            return Ok(Some(Finding::Numbers));
        }
    }
    let are_dates = || {
        need.is_plain_text && labels.iter().all(|label| is_date(label) || is_gap(label) || Time::parse(label).is_some())
    };
    let reason = if !need.is_optional {
        return Ok(None);
    } else if labels.len() < 2 {
        "no two different values".to_owned()
    } else if are_dates() {
        unless_named("dates or times")
    } else if has_many_levels {
        format!("too many levels; {CATEGORICAL} would make it a factor")
    } else if 2 * filled_rows < rows {
        // As a factor it would leave most rows without a value, and so unusable.
        format!("mostly empty; {CATEGORICAL} would make it a factor")
    } else {
        return Ok(None);
    };
    Ok(Some(Finding::NoTerm(reason)))
}
