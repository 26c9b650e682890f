//! A look at the start of a column, for what its type does not tell. A fault is left to the read that needs the values.

use std::cell::OnceCell;

use super::binding::Binding;
use super::variable::Variable;
use crate::io::batch::{BATCH_ROWS, Batch};
use crate::io::table::Coder;
use crate::io::{Source, is_gap};
use crate::runtime::error::Error;

/// The first label of `column` that is not missing.
pub fn label(source: &Source, column: &str) -> Option<String> {
    let first = OnceCell::new();
    let coder = |label: &str| {
        if is_gap(label) {
            return f64::NAN;
        }
        first.get_or_init(|| label.to_owned());
        0.0
    };
    first_batch_with_values(source, &Variable::number(column).as_factor(), &coder);
    first.into_inner()
}

/// Up to a batch of the first numbers of `column`.
pub fn numbers(source: &Source, column: &str) -> Vec<f64> {
    first_batch_with_values(source, &Variable::number(column), &|_| f64::NAN)
}

fn first_batch_with_values(source: &Source, variable: &Variable, coder: Coder<'_>) -> Vec<f64> {
    let mut batch = Batch::new(1, BATCH_ROWS);
    let mut values = Vec::new();
    for block in source.first_blocks(&variable.column).unwrap_or_default() {
        let shard = &source.shards[block.shard];
        let Some(pick) = Binding::find(shard, variable).ok().and_then(|binding| binding.pick(0, coder)) else {
            continue;
        };
        let read = shard.read(block.rows.clone(), &[pick], &mut batch, &mut |batch| {
            values.extend(batch.column(0).iter().filter(|value| !value.is_nan()));
            if values.is_empty() { Ok(()) } else { Err(Error::Stopped) }
        });
        if read.is_err() {
            break;
        }
    }
    values
}
