//! Which columns the settings and the shards' types make into variables, and why others are not.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::formula::{Formula, MAX_TERMS, Variable};
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::settings::Settings;
use crate::runtime::words::listed;
use crate::source::table::{Column, Kind, Stray};
use crate::source::{Shard, Source};

/// Each unused column or dropped term, and the reason.
pub type Ignored = BTreeMap<String, String>;

/// The formula, with the levels of its factors still to be found.
pub fn choose(source: &Source, settings: &Settings) -> Result<(Formula, Ignored)> {
    let columns = all_columns(source);
    if columns.is_empty() {
        return Err(Error::input(&source.name, if source.rows() == 0 { "has no rows" } else { "has no columns" }));
    }
    let (mut variables, mut ignored, mut known) = (Vec::new(), Ignored::new(), HashSet::new());
    for (name, kinds) in &columns {
        known.insert((*name).to_owned());
        let kind = leading(kinds);
        let elements: Vec<Option<usize>> = match *kind {
            Kind::Vector { len, .. } if settings.exclude.iter().any(|excluded| excluded == name) || len == 0 => {
                vec![None]
            }
            Kind::Vector { len, .. } => (0..len.min(100 * MAX_TERMS)).map(Some).collect(),
            _ => vec![None],
        };
        let used = variables.len();
        let mut reasons = Vec::new();
        for element in elements {
            let boolean = kinds.iter().all(|kind| matches!(kind, Kind::Boolean | Kind::Empty));
            let mut variable = Variable { column: (*name).to_owned(), element, boolean, levels: None };
            let own = variable.name();
            let named = |names: &[String]| names.iter().any(|given| given == name || *given == own);
            variable.levels = named(&settings.categorical).then(Vec::new);
            let reason = match kind {
                _ if settings.row_weight.as_deref() == Some(name) => Some("the row weight".to_owned()),
                _ if named(&settings.exclude) => Some("left out by --exclude".to_owned()),
                _ if named(&settings.columns) || variable.levels.is_some() => None,
                _ if !settings.columns.is_empty() => Some("not in --columns".to_owned()),
                Kind::Label(what) => Some(format!("{what}; --categorical would make it a factor")),
                Kind::Index(_) => Some("the table's index".to_owned()),
                Kind::Empty | Kind::Vector { len: 0, .. } => Some("no values".to_owned()),
                Kind::Nested => Some("nested values".to_owned()),
                _ => None,
            };
            match reason {
                Some(reason) => reasons.push((own.clone(), reason)),
                None => variables.push(variable),
            }
            known.insert(own);
        }
        if variables.len() == used {
            reasons.truncate(1);
            reasons.iter_mut().for_each(|reason| reason.0 = (*name).to_owned());
        }
        ignored.extend(reasons);
    }
    let lists = [
        ("--columns", &settings.columns[..]),
        ("--exclude", &settings.exclude),
        ("--categorical", &settings.categorical),
        ("--row-weight", settings.row_weight.as_slice()),
    ];
    for (flag, names) in lists {
        if let Some(unknown) = names.iter().find(|name| !known.contains(*name)) {
            let names: Vec<&str> = columns.iter().map(|column| column.0).collect();
            let problem = format!("has no column {unknown:?}, which {flag} names; its columns are {}", listed(&names));
            return Err(Error::input(&source.name, problem));
        }
    }
    if variables.is_empty() {
        let reasons: Vec<String> = ignored.iter().map(|(name, reason)| format!("{name:?} ({reason})")).collect();
        return Err(Error::input(&source.name, format!("has no usable column: {}", listed(&reasons))));
    }
    let weight_column = settings.row_weight.clone();
    Ok((Formula { intercept: settings.intercept, kind: settings.model, variables, weight_column }, ignored))
}

/// Each column of any shard that has rows, in first-seen order, with its kinds.
fn all_columns(source: &Source) -> Vec<(&str, Vec<&Kind>)> {
    let (mut columns, mut places) = (Vec::<(&str, Vec<&Kind>)>::new(), HashMap::new());
    let mut last: Option<&Arc<[Column]>> = None;
    for shard in source.shards.iter().filter(|shard| shard.rows > 0) {
        if last.replace(&shard.columns).is_some_and(|last| Arc::ptr_eq(last, &shard.columns)) {
            continue;
        }
        for Column { name, kind } in shard.columns.iter() {
            let place = *places.entry(name.as_str()).or_insert(columns.len());
            if place == columns.len() {
                columns.push((name, Vec::new()));
            }
            columns[place].1.push(kind);
        }
    }
    columns
}

/// The kind that decides a column's use. Numbers in one shard are never ignored for text in another.
fn leading<'a>(kinds: &[&'a Kind]) -> &'a Kind {
    let rank = |kind: &&Kind| match kind {
        Kind::Index(_) => 0,
        Kind::Number(_) | Kind::Boolean | Kind::MixedNumeric(_) | Kind::Vector { .. } => 1,
        Kind::Label(_) | Kind::Nested => 2,
        Kind::Empty => 3,
    };
    kinds.iter().copied().min_by_key(rank).unwrap_or(&Kind::Empty)
}

/// Where one shard keeps a variable.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binding {
    Numbers {
        column: usize,
        rounding: f64,
    },
    Labels {
        column: usize,
    },
    /// The shard has the column, with no value in it.
    Blank,
}

/// Finds `variable` in `shard` by name, and checks that it can serve.
pub fn bind(shard: &Shard, variable: &Variable) -> Result<Binding> {
    let place = Place::file(&shard.name).column(&variable.column);
    let Some(column) = shard.columns.iter().position(|column| column.name == variable.column) else {
        return Err(
            place.error("this shard lacks the column; leave it out with --exclude, or choose others with --columns")
        );
    };
    let kind = match &shard.columns[column].kind {
        Kind::Index(kind) => kind,
        kind => kind,
    };
    match (kind, variable.element) {
        (Kind::Empty, _) => Ok(Binding::Blank),
        (&Kind::Number(rounding), None) => Ok(Binding::Numbers { column, rounding }),
        (Kind::Boolean, None) => Ok(Binding::Numbers { column, rounding: 0.0 }),
        (&Kind::Vector { len, rounding }, Some(element)) if element < len => Ok(Binding::Numbers { column, rounding }),
        (Kind::Label(_) | Kind::MixedNumeric(_), None) if variable.levels.is_some() => Ok(Binding::Labels { column }),
        (Kind::MixedNumeric(Stray { line, text }), _) => Err(place.line(*line).error(format!(
            "{text:?} is no number, unlike the rest of its column; mend it, or name the column in --exclude or --categorical"
        ))),
        (Kind::Label(what), None) => Err(place.error(format!("holds {what}, not numbers; name it in --categorical or --exclude"))),
        (_, Some(element)) => Err(place.error(format!("holds no lists with an element {element}, as it does elsewhere"))),
        _ => Err(place.error("holds lists or nested values, not single numbers; leave it out with --exclude")),
    }
}

/// Refuses lists that are longer in one shard than in another, which would lose their last values.
pub fn require_even_lists(source: &Source, formula: &Formula) -> Result<()> {
    let mut lens: HashMap<&str, usize> = HashMap::new();
    for shard in source.shards.iter().filter(|shard| shard.rows > 0) {
        for Column { name, kind } in shard.columns.iter() {
            if let Kind::Vector { len, .. } = *kind
                && let first = *lens.entry(name).or_insert(len)
                && first != len
                && formula.variables.iter().any(|variable| variable.column == *name)
            {
                let place = Place::file(&shard.name).row(0).column(name);
                return Err(place.error(format!("its lists have {len} values where earlier shards have {first}")));
            }
        }
    }
    Ok(())
}
