//! Reads and fetches some columns of one record batch after another.

use std::ops::Range;

use arrow_array::ArrayRef;

use super::body::Body;
use super::dictionaries::Decoded;
use super::layout::{Layout, Message, Metadata};
use super::parts::{self, Part};
use super::slices::Slicer;
use crate::runtime::error::Cause;
use crate::source::arrays;
use crate::source::file::Handle;

/// Rows that are fetched together take no more than this of one column.
pub const FETCHED_SLICE_BYTES: usize = 1 << 20;
/// Reading past so many bytes between two fetched rows costs less than a slice of its own for each.
const NEAR_BYTES: u64 = 16 << 10;

pub struct Reader<'a> {
    handle: &'a Handle,
    layout: &'a Layout,
    columns: &'a [usize],
    dictionary_ids: Vec<i64>,
    dictionaries: Decoded,
}

/// The reader's columns in one record batch.
pub struct OpenBatch<'a> {
    body: &'a Body<'a>,
    slicer: Slicer<'a>,
    parts: Vec<&'a Part<'a>>,
}

/// The ids of the dictionaries that these `columns` need.
pub fn dictionary_ids(layout: &Layout, columns: &[usize]) -> Vec<i64> {
    columns.iter().flat_map(|&column| parts::dictionary_ids(layout.schema.field(column))).collect()
}

impl<'a> Reader<'a> {
    pub fn new(handle: &'a Handle, layout: &'a Layout, columns: &'a [usize]) -> Self {
        let dictionary_ids = dictionary_ids(layout, columns);
        Self { handle, layout, columns, dictionary_ids, dictionaries: Decoded::default() }
    }

    /// Runs `read` on the batch in `message`, of whose rows it will want so many.
    pub fn with_batch<T>(
        &mut self,
        message: &Message,
        wanted_rows: u64,
        read: impl FnOnce(&OpenBatch<'_>) -> T,
    ) -> Result<T, Cause> {
        self.dictionaries.follow(message, &self.dictionary_ids, self.layout, self.handle)?;
        let metadata = Metadata::read(self.handle, message.block.offset() as u64)?;
        let parsed = metadata.parse()?;
        let header = parsed.header_as_record_batch().ok_or("a batch is missing")?;
        let all_parts = parts::of_columns(&self.layout.schema, header, parsed.version())?;
        let parts: Vec<&Part<'_>> = self.columns.iter().map(|&column| &all_parts[column]).collect();

        let mut body = Body::new(self.handle, message, header);
        let column_bytes: u64 = parts.iter().map(|part| body.stored_bytes(part.all_buffers())).sum();
        body.read_ahead(column_bytes.saturating_mul(wanted_rows) / message.rows.max(1))?;
        Ok(read(&OpenBatch { body: &body, slicer: Slicer::new(&body, &self.dictionaries.by_id), parts }))
    }
}

impl OpenBatch<'_> {
    /// Consecutive `rows` of each column. Unless they are compressed, the arrays point into the file.
    pub fn slice(&self, rows: Range<u64>) -> Result<Vec<ArrayRef>, Cause> {
        self.parts.iter().map(|part| self.slicer.slice(part, rows.start as usize..rows.end as usize)).collect()
    }

    /// Adds copies of `rows`, which ascend, to the `pieces` of each column.
    pub fn fetch(&self, rows: &[u64], pieces: &mut [Vec<ArrayRef>]) -> Result<(), Cause> {
        for (part, pieces) in self.parts.iter().zip(pieces) {
            let row_bytes = self.body.stored_bytes(part.all_buffers()) / part.rows.max(1) as u64;
            for near_rows in rows.chunk_by(|a, b| (b - a).saturating_mul(row_bytes.max(1)) <= NEAR_BYTES) {
                self.fetch_together(part, near_rows, pieces)?;
            }
            self.body.forget();
        }
        Ok(())
    }

    /// Takes `rows` from one slice, or in halves if that would be too large.
    fn fetch_together(&self, part: &Part<'_>, rows: &[u64], pieces: &mut Vec<ArrayRef>) -> Result<(), Cause> {
        let first = rows[0];
        let span = first as usize..rows[rows.len() - 1] as usize + 1;
        let most_bytes = if rows.len() == 1 { usize::MAX } else { FETCHED_SLICE_BYTES };
        if let Some(slice) = self.slicer.slice_within(part, span, most_bytes)? {
            let within: Vec<u64> = rows.iter().map(|row| row - first).collect();
            pieces.push(arrays::take_values(&slice, &within)?);
            return Ok(());
        }
        if rows.len() == 1 {
            return Err("a value claims an absurd size".into());
        }
        let (earlier, later) = rows.split_at(rows.len() / 2);
        self.fetch_together(part, earlier, pieces)?;
        self.fetch_together(part, later, pieces)
    }
}
