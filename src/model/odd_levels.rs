//! Warns of levels that may be slips of the pen. Each is a term of its own, and so costs a pick.

use std::collections::BTreeMap;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::saved_levels::{Levels, Occurrence};
use crate::runtime::monitor::Monitor;
use crate::runtime::setting::{NA, WHERE};
use crate::runtime::words::{counted, listed};

pub fn warn(factor: &str, levels: &Levels, monitor: &Monitor) {
    let mut by_key: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for label in levels.0.keys() {
        // This quoting shows an accent that is a character of its own.
        by_key.entry(spelling_key(label)).or_default().push(format!("{label:?}"));
    }
    let twins: Vec<String> = by_key.values().filter(|alike| alike.len() > 1).map(|alike| alike.join(" and ")).collect();
    if !twins.is_empty() {
        monitor.warn(format!(
            "the factor {factor} has levels that are spelled nearly alike, and count as different: {}",
            listed(&twins)
        ));
    }

    let with_row = |(label, own): (&String, &Occurrence)| own.only_row.map(|row| format!("{label:?} (row {row})"));
    let lone: Vec<String> = levels.0.iter().filter_map(with_row).collect();
    // If each level has one row, the table is a list of the levels.
    if !lone.is_empty() && lone.len() < levels.len() {
        monitor.warn(format!(
            "the factor {factor} has {} with only one row, which must then be picked: {}. \
             A slip can be left out with {WHERE} or {NA}",
            counted(lone.len() as u64, "level"),
            listed(&lone)
        ));
    }
}

/// `label` without what a slip changes: case, accents, spaces, a last full stop, and the way a number is written.
///
/// Signs stay, as they make the difference between A+ and A-.
fn spelling_key(label: &str) -> String {
    let digits = label.trim().trim_start_matches('0');
    if !label.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return digits.to_owned();
    }
    let counts = |&character: &char| {
        !is_combining_mark(character) && !character.is_whitespace() && !"_\u{200B}\u{FEFF}".contains(character)
    };
    let letters: String = label.nfkd().filter(counts).flat_map(char::to_lowercase).collect();
    letters.trim_end_matches(['.', ',', ';', ':']).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_have_one_key_and_different_levels_do_not() {
        let alike = [
            ("Ideal", "IDEAL"),
            ("Ideal", "Ideal."),
            ("café", "cafe\u{301}"),
            ("Very Good", "very_good "),
            ("07", "7"),
        ];
        for (a, b) in alike {
            assert_eq!(spelling_key(a), spelling_key(b));
        }
        for (a, b) in [("A+", "A-"), ("1.5", "15"), ("-1", "1"), ("10", "1"), ("C", "C++"), ("VS1", "VS2")] {
            assert_ne!(spelling_key(a), spelling_key(b));
        }
    }
}
