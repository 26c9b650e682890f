//! Where each shard keeps a variable. Shards may order their columns differently, so each is searched by name.

use std::collections::HashMap;

use arrow_schema::DataType;

use super::calculation::{DATE_ADVICE, MISFIT, Time};
use super::variable::Variable;
use crate::io::table::{Coder, Column, Kind, Pick, Stray, rounding};
use crate::io::{Shard, Source, is_gap};
use crate::runtime::error::{Place, Result};
use crate::runtime::setting::{CATEGORICAL, COLUMNS, DECIMAL, EXCLUDE, NA};

/// A double tells apart all decimals of up to so many digits.
const DOUBLE_DIGITS: u8 = 15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binding {
    Numbers {
        at: Position,
        /// The relative error with which the numbers were stored.
        rounding: f64,
    },
    Labels {
        at: Position,
    },
    /// Numbers or times that are stored as labels, and are parsed.
    Parsed {
        at: Position,
        is_time: bool,
    },
    /// The shard has the column, with no value in it.
    Blank,
}

/// A column of a shard, and the place within its vectors or structs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Position {
    column: usize,
    element: Option<usize>,
}

impl Position {
    /// Where `shard` has `variable`, and the kind of its column or member.
    fn find<'s>(shard: &'s Shard, variable: &Variable) -> Option<(Self, &'s Kind)> {
        let mut columns = shard.columns.iter().enumerate();
        if let Some((column, own)) = columns.clone().find(|(_, own)| own.name == variable.column) {
            return Some((Self { column, element: variable.element }, own.kind.content()));
        }
        columns.find_map(|(column, parent)| {
            let (member, own) = parent.kind.members().find(|(_, own)| own.name == variable.column)?;
            Some((Self { column, element: Some(member) }, &own.kind))
        })
    }

    /// Whether the numbers here may have what a double lacks: leading zeros in text, or more digits.
    fn may_outgrow_doubles(self, shard: &Shard) -> bool {
        let column_type = shard.table.types().swap_remove(self.column);
        let own_type = match (&column_type, self.element) {
            (DataType::Struct(members), Some(member)) => {
                members.get(member).map_or(&column_type, |own| own.data_type())
            }
            _ => &column_type,
        };
        match *own_type {
            DataType::Decimal64(digits, _) | DataType::Decimal128(digits, _) | DataType::Decimal256(digits, _) => {
                digits > DOUBLE_DIGITS
            }
            _ => *own_type == DataType::Utf8,
        }
    }
}

impl Binding {
    /// Finds `variable` in `shard`, and checks that its column can serve.
    pub fn find(shard: &Shard, variable: &Variable) -> Result<Self> {
        let mut place = Place::file(&shard.name).column(&variable.column);
        let Some((at, kind)) = Position::find(shard, variable) else {
            let advice = format!("leave it out with {EXCLUDE}, or choose others with {COLUMNS}");
            return Err(place.error(format!("this shard lacks the column; {advice}")));
        };
        // Numbers are quicker to read than labels, so a factor of numbers is read as such while that loses nothing.
        let numbers = |rounding: f64| {
            let needs_labels = variable.is_factor() && (variable.has_long_levels() || at.may_outgrow_doubles(shard));
            Ok(if needs_labels { Self::Labels { at } } else { Self::Numbers { at, rounding } })
        };
        let problem = match (kind, variable.element) {
            (Kind::Empty, _) => return Ok(Self::Blank),
            (&Kind::Number(rounding), None) => return numbers(rounding),
            (Kind::Boolean, None) => return Ok(Self::Numbers { at, rounding: rounding::EXACT }),
            (&Kind::Vector { len, rounding }, Some(element)) if element < len => return numbers(rounding),
            (Kind::Label(_) | Kind::MixedNumeric(_), None) if variable.is_factor() => return Ok(Self::Labels { at }),
            (&Kind::TEXT | &Kind::DATES, None) => return Ok(Self::Parsed { at, is_time: *kind == Kind::DATES }),
            (Kind::MixedNumeric(Stray { line, text }), _) => {
                place = place.line(*line);
                let advice = format!("mend it, or name it in {NA}, or the column in {EXCLUDE} or {CATEGORICAL}");
                let marks =
                    if text.contains(',') { format!(", or give {}", DECIMAL.set_to("comma")) } else { String::new() };
                format!("{text:?} is no number, unlike the rest of its column; {advice}{marks}")
            }
            (Kind::Label(what), None) => format!("holds {what}, not numbers; name it in {CATEGORICAL} or {EXCLUDE}"),
            (_, Some(element)) => format!("holds no lists with an element {element}, as it does elsewhere"),
            (_, None) => format!("holds lists or nested values, not single numbers; leave it out with {EXCLUDE}"),
        };
        Err(place.error(problem))
    }

    fn position(self) -> Option<Position> {
        match self {
            Self::Numbers { at, .. } | Self::Labels { at } | Self::Parsed { at, .. } => Some(at),
            Self::Blank => None,
        }
    }

    /// The same column, read as labels.
    pub fn as_labels(self) -> Self {
        self.position().map_or(Self::Blank, |at| Self::Labels { at })
    }

    pub fn column(self) -> Option<usize> {
        self.position().map(|at| at.column)
    }

    pub fn rounding(self) -> f64 {
        match self {
            Self::Numbers { rounding, .. } => rounding,
            Self::Parsed { .. } => rounding::TEXT,
            Self::Labels { .. } | Self::Blank => rounding::EXACT,
        }
    }

    /// What asks a decoder to read the variable into `slot`. `coder` turns labels into numbers.
    pub fn pick(self, slot: usize, coder: Coder<'_>) -> Option<Pick<'_>> {
        let Position { column, element } = self.position()?;
        let coder: Option<Coder<'_>> = match self {
            Self::Labels { .. } => Some(coder),
            Self::Parsed { is_time: true, .. } => Some(&|label| parsed(label, Time::parse(label).map(Time::days))),
            Self::Parsed { is_time: false, .. } => Some(&|label| parsed(label, label.trim().parse().ok())),
            Self::Numbers { .. } | Self::Blank => None,
        };
        Some(Pick { column, element, slot, coder, sees_missing_codes: false })
    }

    /// Does what the decoder was not asked to: fills a blank column, and `code`s a factor that was read as numbers.
    pub fn finish_decoding(self, variable: &Variable, values: &mut [f64], code: impl Fn(f64) -> f64) {
        match self {
            Self::Blank => values.fill(f64::NAN),
            Self::Numbers { .. } if variable.is_factor() => {
                values.iter_mut().filter(|value| !value.is_nan()).for_each(|value| *value = code(*value));
            }
            Self::Numbers { .. } | Self::Labels { .. } | Self::Parsed { .. } => {}
        }
    }

    /// What is wrong with a value that is read as [`MISFIT`], if it is not simply infinite.
    pub fn misfit(self) -> Option<String> {
        let Self::Parsed { is_time, .. } = self else { return None };
        Some(if is_time {
            format!("the value is no date or time that can be read without doubt; {DATE_ADVICE}")
        } else {
            format!("the value is text and no number; name it in {NA}, or the column in {EXCLUDE} or {CATEGORICAL}")
        })
    }
}

fn parsed(label: &str, value: Option<f64>) -> f64 {
    value.unwrap_or(if is_gap(label.trim()) { f64::NAN } else { MISFIT })
}

/// The bindings of some variables in every shard.
pub struct Bindings {
    /// A shard without rows has none.
    by_shard: Vec<Vec<Binding>>,
}

impl Bindings {
    pub fn find(source: &Source, variables: &[Variable]) -> Result<Self> {
        Self::bind(source, variables, false)
    }

    /// The same, but a shard that lacks a column has only missing values in it.
    pub fn find_or_blank(source: &Source, variables: &[Variable]) -> Result<Self> {
        Self::bind(source, variables, true)
    }

    fn bind(source: &Source, variables: &[Variable], may_lack: bool) -> Result<Self> {
        let find = |shard: &Shard, variable: &Variable| {
            let is_blank = may_lack && Position::find(shard, variable).is_none();
            if is_blank { Ok(Binding::Blank) } else { Binding::find(shard, variable) }
        };
        let mut by_shard = Vec::new();
        for shard in &source.shards {
            let variables = if shard.rows > 0 { variables } else { &[] };
            by_shard.push(variables.iter().map(|variable| find(shard, variable)).collect::<Result<_>>()?);
        }
        Ok(Self { by_shard })
    }

    pub fn in_shard(&self, shard: usize) -> &[Binding] {
        &self.by_shard[shard]
    }

    /// The columns that are read of `shard`.
    pub fn columns(&self, shard: usize) -> Vec<usize> {
        let mut columns: Vec<usize> = self.by_shard[shard].iter().filter_map(|binding| binding.column()).collect();
        // The elements of one list are neighbours.
        columns.dedup();
        columns
    }

    /// The largest relative error with which any shard stores the `variable`-th.
    pub fn rounding(&self, variable: usize) -> f64 {
        let in_each_shard = self.by_shard.iter().filter_map(|bindings| bindings.get(variable));
        in_each_shard.map(|binding| binding.rounding()).fold(0.0, f64::max)
    }

    /// The memory that one thread's decoder needs for the most demanding shard.
    pub fn decoder_bytes(&self, source: &Source) -> u64 {
        let bytes = |shard: usize| source.shards[shard].table.reader_bytes(&self.columns(shard));
        (0..source.shards.len()).map(bytes).max().unwrap_or(0)
    }
}

/// Refuses lists that are longer in one shard than in another, which would lose their last values.
pub fn require_even_lists(source: &Source, variables: &[Variable]) -> Result<()> {
    let mut first_lens: HashMap<&str, usize> = HashMap::new();
    for shard in source.shards.iter().filter(|shard| shard.rows > 0) {
        for Column { name, kind, .. } in shard.columns.iter() {
            let Kind::Vector { len, .. } = *kind else { continue };
            let first_len = *first_lens.entry(name).or_insert(len);
            if len != first_len && variables.iter().any(|variable| variable.column == *name) {
                let place = Place::file(&shard.name).row(0).column(name);
                return Err(place.error(format!("its lists have {len} values where earlier shards have {first_len}")));
            }
        }
    }
    Ok(())
}

/// Refuses a shard that lacks a `needed` column. The terms were made for another table, so no column can be left out.
pub fn require_columns_of_run(source: &Source, needed: &[Variable]) -> Result<()> {
    for shard in source.shards.iter().filter(|shard| shard.rows > 0) {
        if let Some(lacking) = needed.iter().find(|variable| Position::find(shard, variable).is_none()) {
            let place = Place::file(&shard.name).column(&lacking.column);
            return Err(place.error("this shard lacks the column, which the run's terms are made of"));
        }
    }
    Ok(())
}
