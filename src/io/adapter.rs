//! The one way in for every format that has no reader of its own: an Arrow `RecordBatchReader`.
//!
//! The batches stay in memory while they add little to the process. They add nothing if the host program holds the
//! table anyway. Otherwise all batches go to a spool, which is cut into the same blocks.

use std::io::BufWriter;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchReader};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, Schema};

use super::file::Meter;
use super::spool::Spool;
use super::table::Opened;
use super::{ipc, memory};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::machine;

/// The writer copies each piece before it writes it, so a larger batch is sliced.
const PIECE_BYTES: usize = 4 << 20;

/// Takes all batches of `reader`, which messages call `name`. The spool, if there is one, must outlive the table.
pub fn open(
    name: &str,
    reader: impl RecordBatchReader,
    meter: &Meter,
    context: &Context<'_>,
) -> Result<(Opened, Option<Spool>)> {
    let schema = reader.schema();
    let mut batches = reader.map(|batch| {
        context.monitor.check()?;
        // A reader does not tell its length.
        context.monitor.progress("receiving", 0, 1);
        batch.map_err(|cause| unreadable(name, cause))
    });
    let resident_before = machine::resident_bytes();
    let growth = || Some(machine::resident_bytes()?.saturating_sub(resident_before?));
    let most_bytes = context.memory.share_for_input();
    let mut held = Vec::new();
    let mut held_bytes = 0;
    while let Some(batch) = batches.next().transpose()? {
        held_bytes += batch.get_array_memory_size() as u64;
        held.push(batch);
        if held_bytes > most_bytes && growth().is_none_or(|bytes| bytes > most_bytes) {
            let (opened, spool) = spooled(name, &schema, held.into_iter().map(Ok).chain(batches), 0, meter, context)?;
            return Ok((opened, Some(spool)));
        }
    }
    Ok((memory::open(name, &held)?, None))
}

/// Spools all batches of `reader`, for a shard that may be one of many. No other spool may have this `number`.
pub fn open_spooled(
    name: &str,
    reader: impl RecordBatchReader,
    number: usize,
    meter: &Meter,
    context: &Context<'_>,
) -> Result<(Opened, Spool)> {
    let schema = reader.schema();
    spooled(name, &schema, reader.map(|batch| batch.map_err(|cause| unreadable(name, cause))), number, meter, context)
}

/// The error of a reader, which may be one of our own.
pub fn unreadable(name: &str, cause: ArrowError) -> Error {
    if let ArrowError::ExternalError(inner) = &cause
        && let Some(own) = inner.downcast_ref::<Error>()
    {
        return own.clone();
    }
    let text = cause.to_string();
    let producers_own = text.split_once("Producer error: ").map_or(text.as_str(), |(_, own)| own);
    Error::input(name, format!("cannot be read: {producers_own}")).with_kind(ErrorKind::Unreadable).with_source(cause)
}

fn spooled(
    name: &str,
    schema: &Schema,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    number: usize,
    meter: &Meter,
    context: &Context<'_>,
) -> Result<(Opened, Spool)> {
    let (spool, file) = Spool::create(number, context.folder)?;
    let unwritable = |cause: ArrowError| spool.unwritable(cause);
    let mut writer = StreamWriter::try_new(BufWriter::new(file), schema).map_err(unwritable)?;
    for batch in batches {
        for piece in pieces(&batch?) {
            context.monitor.check()?;
            writer.write(&piece.map_err(unwritable)?).map_err(unwritable)?;
        }
    }
    writer.finish().and_then(|()| writer.flush()).map_err(unwritable)?;
    drop(writer);
    Ok((ipc::open_spool(spool.open(name, meter, context)?, context)?, spool))
}

fn pieces(batch: &RecordBatch) -> impl Iterator<Item = Result<RecordBatch, ArrowError>> {
    let rows = batch.num_rows();
    let piece_rows = rows.div_ceil(batch.get_array_memory_size() / PIECE_BYTES + 1).max(1);
    (0..rows).step_by(piece_rows).map(move |first| compacted_batch(&batch.slice(first, piece_rows.min(rows - first))))
}

pub fn compacted_batch(batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
    RecordBatch::try_new(batch.schema(), batch.columns().iter().map(compacted).collect())
}

/// A slice of views refers to the bytes of the whole array, which would be written again with each piece.
fn compacted(array: &ArrayRef) -> ArrayRef {
    if let Some(strings) = array.as_string_view_opt() {
        Arc::new(strings.gc())
    } else if let Some(bytes) = array.as_binary_view_opt() {
        Arc::new(bytes.gc())
    } else {
        array.clone()
    }
}
