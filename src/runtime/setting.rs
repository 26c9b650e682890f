//! Settings as messages name them. Each front end spells them its own way.
//!
//! A message is written with `format!` and the constants here, as in `format!("raise {SIZE}")`. That
//! leaves the setting between marks, and [`Spelling::apply`] replaces it when the message is shown.

use std::fmt;

/// Unicode keeps these noncharacters for a program's internal use. Text copies store warnings that
/// hold them, so they must not change.
const START: char = '\u{FDD0}';
const BEFORE_VALUE: char = '\u{FDD1}';
const END: char = '\u{FDD2}';

/// A setting, by its keyword.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Setting(pub &'static str);

pub const BUDGET: Setting = Setting("budget");
pub const CATEGORICAL: Setting = Setting("categorical");
pub const COEFFICIENTS: Setting = Setting("coefficients");
pub const COLUMNS: Setting = Setting("columns");
pub const COMPONENTS: Setting = Setting("components");
pub const COST: Setting = Setting("cost");
pub const CRITERION: Setting = Setting("criterion");
pub const DECIMAL: Setting = Setting("decimal");
pub const DELIMITER: Setting = Setting("delimiter");
pub const DEPENDENT: Setting = Setting("dependent");
pub const DESIGN: Setting = Setting("design");
pub const DISTINCT: Setting = Setting("distinct");
pub const EFFORT: Setting = Setting("effort");
pub const ENCODING: Setting = Setting("encoding");
pub const EXCLUDE: Setting = Setting("exclude");
pub const EXCLUDE_ROWS: Setting = Setting("exclude_rows");
pub const FOCUS: Setting = Setting("focus");
pub const FORMULA: Setting = Setting("formula");
pub const FRESH: Setting = Setting("fresh");
pub const GLM: Setting = Setting("glm");
pub const GROUP: Setting = Setting("group");
pub const HEADER: Setting = Setting("header");
pub const ID: Setting = Setting("id");
pub const INCLUDE: Setting = Setting("include");
pub const INDEX_COLUMNS: Setting = Setting("index_columns");
pub const INPUT: Setting = Setting("input");
pub const INTERCEPT: Setting = Setting("intercept");
pub const JOB: Setting = Setting("job");
pub const KERNEL: Setting = Setting("kernel");
pub const LABELS: Setting = Setting("labels");
pub const LEVEL: Setting = Setting("level");
pub const MEASURED: Setting = Setting("measured");
pub const MEM: Setting = Setting("mem");
pub const METHOD: Setting = Setting("method");
pub const MISSING: Setting = Setting("missing");
pub const MODEL: Setting = Setting("model");
pub const NA: Setting = Setting("na");
pub const OUTPUT: Setting = Setting("output");
pub const PER_GROUP: Setting = Setting("per_group");
pub const PROVE: Setting = Setting("prove");
pub const PROXY: Setting = Setting("proxy");
pub const QUOTA: Setting = Setting("quota");
pub const RAW_COLUMNS: Setting = Setting("raw_columns");
pub const RAW_TYPE: Setting = Setting("raw_type");
pub const REPEATS: Setting = Setting("repeats");
pub const RESPONSE: Setting = Setting("response");
pub const RIDGE: Setting = Setting("ridge");
pub const ROW_WEIGHT: Setting = Setting("row_weight");
pub const RUN: Setting = Setting("run");
pub const SE: Setting = Setting("se");
pub const SEARCH: Setting = Setting("search");
pub const SHEET: Setting = Setting("sheet");
pub const SIGMA: Setting = Setting("sigma");
pub const SINH_ARCSINH: Setting = Setting("sinh_arcsinh");
pub const SIZE: Setting = Setting("size");
pub const SPLIT: Setting = Setting("split");
#[cfg(feature = "lake")]
pub const STORAGE_OPTIONS: Setting = Setting("storage_options");
pub const TARGET: Setting = Setting("target");
pub const THREADS: Setting = Setting("threads");
pub const TOL: Setting = Setting("tol");
pub const TRIM: Setting = Setting("trim");
pub const UPDATE: Setting = Setting("update");
pub const WHERE: Setting = Setting("where");
pub const WORK_DIR: Setting = Setting("work_dir");

impl Setting {
    /// This setting with a value, for a message: `--missing skip` on the command line.
    pub fn set_to(self, value: impl fmt::Display) -> String {
        format!("{START}{}{BEFORE_VALUE}{value}{END}", self.0)
    }

    /// For a message, the setting that saved state records under `name`.
    pub fn named(name: &str) -> String {
        format!("{START}{name}{END}")
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{START}{}{END}", self.0)
    }
}

/// How errors, warnings and notes spell the settings that they name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spelling {
    /// As on the command line: `--row-weight`, and `--missing skip`.
    #[default]
    Flags,
    /// As the fields of [`Settings`](crate::Settings) and the keywords of a function are named:
    /// `` `row_weight` ``, and `` `missing="skip"` ``.
    Keywords,
}

impl Spelling {
    /// `message` with each setting that it names spelled out.
    pub(crate) fn apply(self, message: &str) -> String {
        let spell = |piece: &str| match mention_in(piece) {
            Some((before, name, value)) => before.to_owned() + &self.spell(name, value),
            None => piece.to_owned(),
        };
        message.split_inclusive(END).map(spell).collect()
    }

    /// The name of one of our commands, such as `sample`, for a message.
    pub(crate) fn command(self, name: &str) -> String {
        match self {
            Self::Flags => format!("`dopt-stream {name}`"),
            Self::Keywords => format!("`{name}`"),
        }
    }

    pub(crate) fn spell(self, name: &str, value: Option<&str>) -> String {
        match (self, value) {
            // An environment variable has only one spelling.
            _ if name.starts_with(char::is_uppercase) => name.to_owned(),
            (Self::Flags, None) => format!("--{}", name.trim_start_matches('-').replace('_', "-")),
            (Self::Flags, Some(value)) => format!("{} {value}", self.spell(name, None)),
            (Self::Keywords, None) if name == REPEATS.0 => "`distinct=False`".to_owned(),
            (Self::Keywords, None) => format!("`{}`", keyword(name)),
            (Self::Keywords, Some(number)) if number.parse::<f64>().is_ok() => format!("`{}={number}`", keyword(name)),
            (Self::Keywords, Some(text)) => format!("`{}={text:?}`", keyword(name)),
        }
    }
}

/// The keyword of each setting that `message` names, in order and once each.
pub fn keywords_in(message: &str) -> Vec<String> {
    let mut keywords = Vec::new();
    for (_, name, _) in message.split_inclusive(END).filter_map(mention_in) {
        let keyword = keyword(name);
        if !keywords.contains(&keyword) {
            keywords.push(keyword);
        }
    }
    keywords
}

/// Saved state has names with dashes.
fn keyword(name: &str) -> String {
    let keyword = name.trim_start_matches('-').replace('-', "_");
    if keyword == REPEATS.0 { DISTINCT.0.to_owned() } else { keyword }
}

/// If `piece` of a message ends in a setting: the text before the setting, its name, and any value.
fn mention_in(piece: &str) -> Option<(&str, &str, Option<&str>)> {
    let (before, inside) = piece.strip_suffix(END)?.split_once(START)?;
    Some(inside.split_once(BEFORE_VALUE).map_or((before, inside, None), |(name, value)| (before, name, Some(value))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_front_end_spells_settings_its_own_way() {
        let message = format!("{} needs {ROW_WEIGHT} or {}", SIZE.set_to(4), MISSING.set_to("skip"));
        assert_eq!(Spelling::Flags.apply(&message), "--size 4 needs --row-weight or --missing skip");
        assert_eq!(Spelling::Keywords.apply(&message), "`size=4` needs `row_weight` or `missing=\"skip\"`");
        assert_eq!(keywords_in(&message), ["size", "row_weight", "missing"]);
    }

    #[test]
    fn a_users_text_that_looks_like_a_flag_is_left_alone() {
        assert_eq!(Spelling::Keywords.apply("has no column \"--size\""), "has no column \"--size\"");
    }
}
