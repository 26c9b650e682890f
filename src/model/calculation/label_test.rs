//! Compares the labels of a column with quoted text, as what they are: words, times or ordered categories.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::bounds::{self, Bounds};
use super::time::Time;
use crate::expression::Comparison;
use crate::io::is_gap;
use crate::runtime::words::{composed, listed};

/// What a label stands for if it is not of its column's scale. The row is then refused.
pub const MISFIT: f64 = f64::INFINITY;
pub const DATE_ADVICE: &str = "write dates as in 2013-03-01, and times as in 2013-03-01 14:30";

/// What decides the order of a column's labels. It is a part of `ellipsoid.json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scale {
    #[default]
    Bytes,
    Time,
    /// The categories from low to high.
    Ordered(Vec<String>),
    /// The labels have no order, for this reason.
    Unordered(String),
}

#[derive(Clone)]
pub enum LabelTest {
    Bytes(Comparison, String),
    /// The answer for some labels, and that for all others.
    Lookup(HashMap<String, f64>, f64),
    /// It holds if the comparison with any of the times does.
    Times(Comparison, Vec<Time>),
}

impl LabelTest {
    /// The test of whether a label stands in this `comparison` to any of the `literals`, or why there is none.
    pub fn new(scale: &Scale, comparison: Comparison, literals: &[String]) -> Result<Self, String> {
        let literals: Vec<String> = literals.iter().map(|literal| composed(literal).into_owned()).collect();
        let is_time = |literal: &String| Time::parse(literal).is_some();
        match scale {
            Scale::Time => {
                let parse = |text: &String| {
                    Time::parse_literal(text)
                        .ok_or_else(|| format!("holds dates or times, and '{text}' is none; {DATE_ADVICE}"))
                };
                Ok(Self::Times(comparison, literals.iter().map(parse).collect::<Result<_, _>>()?))
            }
            Scale::Ordered(categories) => {
                let rank_of = |text: &String| {
                    let unknown = || format!("has no category '{text}', only {}", listed(categories));
                    categories.iter().position(|category| category == text).ok_or_else(unknown)
                };
                let ranks: Vec<usize> = literals.iter().map(rank_of).collect::<Result<_, _>>()?;
                let answer = |rank: usize| f64::from(ranks.iter().any(|other| comparison.holds(rank.cmp(other))));
                let others =
                    if comparison.needs_order() { MISFIT } else { f64::from(comparison == Comparison::NotEqual) };
                Ok(Self::Lookup(categories.iter().cloned().zip((0..).map(answer)).collect(), others))
            }
            Scale::Unordered(reason) if comparison.needs_order() || literals.iter().any(is_time) => Err(reason.clone()),
            Scale::Bytes | Scale::Unordered(_) => Ok(match <[String; 1]>::try_from(literals) {
                Ok([only]) => Self::Bytes(comparison, only),
                Err(literals) => Self::Lookup(literals.into_iter().map(|literal| (literal, 1.0)).collect(), 0.0),
            }),
        }
    }

    /// 1 if it holds and 0 if not, or else NaN for a missing value or [`MISFIT`].
    pub fn answer(&self, label: &str) -> f64 {
        match self {
            Self::Bytes(comparison, text) => f64::from(comparison.holds(label.cmp(text))),
            Self::Lookup(answers, others) => answers.get(label).copied().unwrap_or(*others),
            Self::Times(comparison, times) => {
                let Some(own) = Time::parse(label) else { return if is_gap(label) { f64::NAN } else { MISFIT } };
                let answer = |&time: &Time| own.compare(time).map_or(MISFIT, |order| comparison.holds(order).into());
                times.iter().map(answer).fold(0.0, f64::max)
            }
        }
    }

    /// The bounds of its answers for the times from one label to another, if it is a test of times.
    pub fn between_times(&self, [first, last]: [&str; 2]) -> Option<Bounds> {
        let Self::Times(comparison, times) = self else { return None };
        let side = |label: &str, time: Time| Some(f64::from(Time::parse(label)?.compare(time)? as i8));
        times.iter().try_fold([0.0; 2], |[least, most]: Bounds, &time| {
            let own = bounds::compare(*comparison, [side(first, time)?, side(last, time)?], [0.0; 2]);
            Some([least.max(own[0]), most.max(own[1])])
        })
    }

    /// What is wrong with a label whose answer is [`MISFIT`].
    pub fn misfit(&self) -> String {
        match self {
            Self::Times(..) => format!(
                "the value cannot be compared with the quoted time: it is no time, or only one of the two has a date, \
                 or only the quoted one has a zone; {DATE_ADVICE}"
            ),
            Self::Bytes(..) | Self::Lookup(..) => "the value is none of the ordered categories".to_owned(),
        }
    }
}
