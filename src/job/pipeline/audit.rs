//! Before saved state is trusted, some of the rows that it holds are read again and compared.
//!
//! The fingerprint and the shards' identities should already rule out stale state. This catches
//! what they cannot see, and what version 1 did not record.

use crate::design::rows::Rows;
use crate::model::{self, Dataset, HeldRows};
use crate::runtime::context::Context;
use crate::runtime::error::{ErrorKind, Result};
use crate::scan::{candidates, relaxation, search};

/// The rows compared of the ledger, and of the master. A row of Parquet costs a page of each column.
const COMPARED_ROWS: usize = 3;
/// The same for state whose settings were not all recorded. It is paid once, on upgrading.
const COMPARED_OLD_ROWS: usize = 256;

/// Returns `data`, having discarded the saved state and found the levels again if they do not fit it.
pub fn audit(data: Dataset, context: &Context<'_>) -> Result<Dataset> {
    let ledger = candidates::held_rows(&data, context);
    let master = relaxation::held_rows(&data, context);
    // Only the master's rows hold every level, so only they can vouch for levels of unknown origin.
    let levels_are_vouched_for = data.levels_are_certain || master.is_some();
    for held in ledger.into_iter().chain(master) {
        if let Some(reason) = objection(&held, &data, context)? {
            context.monitor.note(format!("starting again, because {reason}"));
            let stems = [candidates::LEDGER_STEM, relaxation::STEM, search::PROOF_STEM, model::LEVELS_STEM];
            return rebuild(data, &stems, context);
        }
    }
    if levels_are_vouched_for { Ok(data) } else { rebuild(data, &[model::LEVELS_STEM], context) }
}

/// Why the state that holds these rows cannot be trusted, if it cannot.
fn objection(held: &HeldRows, data: &Dataset, context: &Context<'_>) -> Result<Option<String>> {
    let is_old = !held.fingerprint.is_complete();
    if is_old && data.has_rare_ambiguous_cells() {
        return Ok(Some("the saved state does not say which decimal mark it was read with".to_owned()));
    }
    let saved = spread(&held.rows, if is_old { COMPARED_OLD_ROWS } else { COMPARED_ROWS });
    let current = match data.rows(&saved.ids, context) {
        Err(error) if error.kind() == ErrorKind::Changed => {
            return Ok(Some("a level is not what the saved state holds".to_owned()));
        }
        read => read?,
    };
    Ok(saved.first_difference(&current).map(|row| format!("row {row} is not what the saved state holds")))
}

/// Up to `count` different rows from all over `rows`, ascending.
fn spread(rows: &Rows, count: usize) -> Rows {
    let mut order = rows.order();
    order.dedup_by_key(|i| rows.ids[*i]);
    let step = order.len().div_ceil(count).max(1);
    rows.select(order.into_iter().skip(step / 2).step_by(step))
}

fn rebuild(data: Dataset, stems: &[&str], context: &Context<'_>) -> Result<Dataset> {
    for stem in stems {
        context.folder.discard(stem)?;
    }
    Dataset::new(data.source, context)
}
