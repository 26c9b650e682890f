//! Reads a column of lists of one length into the slots of a batch.

use parquet::errors::Result;

use super::cursor::Cursor;
use crate::io::batch::Batch;
use crate::io::table::Pick;

/// Lists are decoded about so many entries at a time, which stay in the first-level cache until they are spread.
const TILE_ENTRIES: usize = 2048;
/// A tile fills whole cache lines of each slot.
const LINE_ROWS: usize = 8;

/// Fills the slots of `picks` with the next lists of `cursor`, which have `len` entries. `tile` is scratch space.
pub fn read(
    cursor: &mut Cursor<'_>,
    len: usize,
    picks: &[Pick<'_>],
    tile: &mut Vec<f64>,
    batch: &mut Batch,
) -> Result<()> {
    let tile_rows = (TILE_ENTRIES / len).max(1).next_multiple_of(LINE_ROWS);
    for first in (0..batch.len()).step_by(tile_rows) {
        let rows = tile_rows.min(batch.len() - first);
        tile.resize(rows * len, 0.0);
        cursor.read(tile)?;
        for pick in picks {
            let element = pick.element.unwrap_or(0);
            for (value, list) in batch.column_mut(pick.slot)[first..].iter_mut().zip(tile.chunks_exact(len)) {
                *value = list[element];
            }
        }
    }
    Ok(())
}
