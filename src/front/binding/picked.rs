//! A result's picked rows as bytes, which Python and R keep in the result and hand back for a later round or a fit.

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::ArrowError;

use crate::io::adapter::unreadable;
use crate::model::row_list::WEIGHT;
use crate::runtime::error::Result;
use crate::runtime::input::{Input, Origin};

const LARGE_RESULT_BYTES: usize = 8 << 20;
const COMPARED_COLUMNS: usize = 4;

pub fn as_ipc(picked: &RecordBatch) -> Result<Vec<u8>, ArrowError> {
    let mut writer = StreamWriter::try_new(Vec::new(), picked.schema_ref())?;
    writer.write(picked)?;
    writer.into_inner()
}

/// The table that [`as_ipc`] made `stream` of, which messages call `name`.
pub fn as_input(
    name: &str,
    stream: &[u8],
    added_columns: &[String],
    population_file: Option<Vec<u8>>,
) -> Result<Input> {
    let picked = columns_to_compare(stream, added_columns).map_err(|cause| unreadable(name, cause))?;
    Ok(Input { population_file, ..Input::new(Origin::Batches(vec![picked]), name) })
}

/// A later round compares each cell with its input. A few columns of numbers show as well as all whether rows have
/// moved, so a large result keeps only those, beside its keys, its text and the columns that were added.
fn columns_to_compare(stream: &[u8], added_columns: &[String]) -> Result<RecordBatch, ArrowError> {
    let mut batches = StreamReader::try_new(stream, None)?;
    let mut numbers_left = if stream.len() < LARGE_RESULT_BYTES { usize::MAX } else { COMPARED_COLUMNS };
    let mut kept = Vec::new();
    for (at, field) in batches.schema().fields().iter().enumerate() {
        let is_needed = field.name() == WEIGHT || added_columns.contains(field.name());
        let is_spare = !is_needed && (field.data_type().is_floating() || field.data_type().is_nested());
        if !is_spare || numbers_left > 0 {
            kept.push(at);
            numbers_left -= usize::from(is_spare);
        }
    }
    let picked = batches.next().transpose()?.unwrap_or_else(|| RecordBatch::new_empty(batches.schema()));
    picked.project(&kept)
}
