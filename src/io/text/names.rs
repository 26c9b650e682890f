//! The names of a text's columns, and which of them are an index.

use super::UNNAMED;
use super::dialect::Dialect;
use crate::io::table::{Column, Kind, Naming, Opened, Role, default_name};
use crate::runtime::options::Parsing;
use crate::runtime::setting::EXCLUDE;
use crate::runtime::words::counted;

/// The names in the header, with one made up for each of so many columns that has none.
pub fn of_columns(dialect: &Dialect, width: usize) -> Vec<String> {
    let name_of = |column: usize| match &dialect.header {
        Some(names) if !names[column].is_empty() => names[column].clone(),
        Some(names) if column < dialect.index_columns.max(1) || names.contains(&default_name(column)) => {
            format!("{UNNAMED}{column}")
        }
        _ => default_name(column),
    };
    (0..width).map(name_of).collect()
}

/// The columns of these names and kinds, with the indexes among them marked.
pub fn with_indexes(
    names: Vec<String>,
    kinds: impl Iterator<Item = Kind>,
    dialect: &Dialect,
    parsing: &Parsing,
) -> Vec<Column> {
    let column = |(position, (name, kind)): (usize, (String, Kind))| {
        let is_index = position < dialect.index_columns || (parsing.index_columns.is_none() && is_saved_index(&name));
        Column::new(name, if is_index { as_index(kind) } else { kind })
    };
    names.into_iter().zip(kinds).enumerate().map(column).collect()
}

/// Each time that pandas reads and saves a table, it adds an index: "Unnamed: 0", "Unnamed: 0.1", and so on.
fn is_saved_index(name: &str) -> bool {
    name.strip_prefix(UNNAMED).is_some_and(|number| number == "0" || number.starts_with("0."))
}

fn as_index(kind: Kind) -> Kind {
    match kind {
        Kind::OnRequest(..) => kind,
        Kind::MixedNumeric(_) => Kind::OnRequest(Role::Index, Box::new(Kind::TEXT)),
        _ => Kind::OnRequest(Role::Index, Box::new(kind)),
    }
}

/// A second column of numbers without a name may be an index too, if only the first of two was named.
pub fn warning_of_unnamed(columns: &[Column], dialect: &Dialect) -> Option<String> {
    let Column { name, kind, .. } = columns.get(1)?;
    let is_doubtful = dialect.header.as_ref()?[1].is_empty() && matches!(kind, Kind::Number(_));
    is_doubtful
        .then(|| format!("the second column has no name, and is called {name}; if it is an index, give {EXCLUDE}"))
}

/// Gives the shards that have no header that of the others, as the pieces of a file that was split need.
///
/// That is done only if all headers agree, so that it cannot depend on which shards there are.
pub fn pass_on_header(shards: &mut [&mut Opened]) {
    let names = |shard: &Opened| shard.columns.iter().map(|column| column.name.clone()).collect::<Vec<String>>();
    let Some(giver) = shards.iter().position(|shard| shard.naming == Naming::Header) else { return };
    let header = names(shards[giver]);
    if shards.iter().any(|shard| shard.naming == Naming::Header && names(shard) != header) {
        return;
    }
    let model = shards[giver].columns.clone();
    let mut takers = 0;
    for shard in shards.iter_mut().filter(|shard| shard.naming == Naming::NoHeader) {
        // A delimiter at the end of every line makes a column that only a header shows to be spare.
        let spare = shard.columns.get(model.len()..);
        if !spare.is_some_and(|spare| spare.iter().all(|column| column.kind == Kind::Empty)) || names(shard) == header {
            continue;
        }
        shard.columns.truncate(model.len());
        for (own, given) in shard.columns.iter_mut().zip(&model) {
            own.name.clone_from(&given.name);
            if matches!(given.kind, Kind::OnRequest(..)) {
                own.kind = as_index(own.kind.clone());
            }
        }
        takers += 1;
    }
    if takers > 0 {
        shards[giver]
            .warnings
            .push(format!("its header also names the columns of {} without one", counted(takers, "shard")));
    }
}
