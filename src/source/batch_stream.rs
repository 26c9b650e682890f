//! Record batches that a host program hands over one at a time, and only once.
//!
//! They stay in memory while they add little to the process, as the batches of a table do that the host holds anyway.
//! Otherwise all of them go to a spool, which is cut into the same blocks.

use std::fmt;
use std::io::BufWriter;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, SchemaRef};

use super::file::{Meter, ShardFile};
use super::spool::{self, Spool};
use super::table::Opened;
use super::{ipc, memory};
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::machine;

/// The writer copies each piece before it writes it, so a larger batch is sliced.
const PIECE_BYTES: usize = 4 << 20;

pub struct BatchStream {
    pub schema: SchemaRef,
    /// Gives `None` after the last batch.
    pub next: Box<dyn Fn() -> Result<Option<RecordBatch>> + Send + Sync>,
}

impl fmt::Debug for BatchStream {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("BatchStream").field("schema", &self.schema).finish_non_exhaustive()
    }
}

impl BatchStream {
    /// What messages call it.
    pub const NAME: &str = "the table";

    /// Takes all batches. The spool, if there is one, must outlive the table.
    pub fn open(&self, meter: &Meter, context: &Context<'_>) -> Result<(Opened, Option<Spool>)> {
        let resident_before = machine::resident_bytes();
        let growth = || Some(machine::resident_bytes()?.saturating_sub(resident_before?));
        let most_bytes = context.budget.share_for_input();

        let mut held = Vec::new();
        let mut held_bytes = 0;
        while let Some(batch) = self.next_batch(context)? {
            held_bytes += batch.get_array_memory_size() as u64;
            held.push(batch);
            if held_bytes > most_bytes && growth().is_none_or(|bytes| bytes > most_bytes) {
                let spool = self.spool(held, context)?;
                let file = ShardFile::open(spool.path(), context.options.machine.io, meter)?;
                return Ok((ipc::open_spool(file.called(Self::NAME), context.budget)?, Some(spool)));
            }
        }
        Ok((memory::open(Self::NAME, &held)?, None))
    }

    fn next_batch(&self, context: &Context<'_>) -> Result<Option<RecordBatch>> {
        context.monitor.check()?;
        // A stream does not tell its length.
        context.monitor.progress("receiving", 0, 1);
        (self.next)()
    }

    /// Writes the batches that were `held`, and all that follow.
    fn spool(&self, held: Vec<RecordBatch>, context: &Context<'_>) -> Result<Spool> {
        spool::remove_leftovers(context.folder);
        let (spool, file) = Spool::create(0, context.folder)?;
        let unwritable = |cause: ArrowError| spool.unwritable(cause);
        let mut writer = StreamWriter::try_new(BufWriter::new(file), &self.schema).map_err(unwritable)?;
        let rest = std::iter::from_fn(|| self.next_batch(context).transpose());
        for batch in held.into_iter().map(Ok).chain(rest) {
            for piece in pieces(&batch?) {
                context.monitor.check()?;
                writer.write(&piece.map_err(unwritable)?).map_err(unwritable)?;
            }
        }
        writer.finish().and_then(|()| writer.flush()).map_err(unwritable)?;
        Ok(spool)
    }
}

fn pieces(batch: &RecordBatch) -> impl Iterator<Item = Result<RecordBatch, ArrowError>> {
    let rows = batch.num_rows();
    let piece_rows = rows.div_ceil(batch.get_array_memory_size() / PIECE_BYTES + 1).max(1);
    (0..rows).step_by(piece_rows).map(move |first| {
        let slice = batch.slice(first, piece_rows.min(rows - first));
        RecordBatch::try_new(slice.schema(), slice.columns().iter().map(compacted).collect())
    })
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
