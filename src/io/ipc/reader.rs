//! Has arrow-ipc decode some columns of one record batch after another.

use std::collections::hash_map::{Entry, HashMap};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::ArrayRef;
use arrow_schema::SchemaRef;
use bytes::Bytes;

use super::dictionaries::Decoded;
use super::layout::Layout;
use super::message::{Message, Metadata};
use super::{columns, large};
use crate::io::file::Handle;
use crate::io::mapping::LastingMap;
use crate::runtime::error::Cause;

/// A batch of more rows has several blocks, and must not be decoded for each.
pub const MOST_SMALL_ROWS: u64 = 1 << 17;

/// What all readers of one file share.
pub struct Batches {
    pub layout: Layout,
    most_small_bytes: u64,
    /// The columns of large batches that have been mapped, by batch and column.
    mapped: Mutex<HashMap<(usize, usize), DecodedColumn>>,
    work_folder: PathBuf,
}

/// All rows of one column of a batch.
#[derive(Clone)]
pub struct DecodedColumn {
    /// [`large::restored`] gives a part of it its own type.
    pub array: ArrayRef,
    stored_bytes: u64,
    map: Option<LastingMap>,
}

impl DecodedColumn {
    /// Notes that so many `rows` have been read.
    pub fn done_with(&self, rows: u64, handle: &Handle) {
        if let Some(map) = &self.map {
            map.release_pages();
            handle
                .meter
                .add((u128::from(self.stored_bytes) * u128::from(rows) / self.array.len().max(1) as u128) as u64);
        }
    }
}

impl Batches {
    /// An uncompressed batch of more than `most_small_bytes` is never taken whole.
    pub fn new(layout: Layout, most_small_bytes: u64, work_folder: PathBuf) -> Self {
        Self { layout, most_small_bytes, mapped: Mutex::default(), work_folder }
    }

    pub fn is_large(&self, batch: &Message) -> bool {
        batch.expanded_bytes.is_none() && (batch.rows > MOST_SMALL_ROWS || batch.body_bytes() > self.most_small_bytes)
    }

    /// The ids of the dictionaries that these `columns` need.
    pub fn dictionary_ids(&self, columns: &[usize]) -> Vec<i64> {
        columns.iter().flat_map(|&column| columns::dictionary_ids(self.layout.schema.field(column))).collect()
    }
}

pub struct Reader<'a> {
    batches: &'a Batches,
    handle: &'a Handle,
    columns: &'a [usize],
    dictionary_ids: Vec<i64>,
    dictionaries: Decoded,
}

impl<'a> Reader<'a> {
    pub fn new(batches: &'a Batches, handle: &'a Handle, columns: &'a [usize]) -> Self {
        let dictionary_ids = batches.dictionary_ids(columns);
        Self { batches, handle, columns, dictionary_ids, dictionaries: Decoded::default() }
    }

    /// The reader's columns in the record batch of this `number`.
    pub fn decode(&mut self, number: usize) -> Result<Vec<DecodedColumn>, Cause> {
        let Self { batches, handle, columns, .. } = *self;
        let Layout { schema, is_file, .. } = &batches.layout;
        let message = &batches.layout.batches[number];
        let offset = if *is_file { u64::MAX } else { message.offset };
        let in_force = batches.layout.dictionaries.in_force_at(&self.dictionary_ids, offset);
        self.dictionaries.follow(&in_force, schema, handle)?;

        let metadata = Metadata::read(handle, message.offset)?;
        let parsed = metadata.parse()?;
        let header = parsed.header_as_record_batch().ok_or("a batch is missing")?;
        let version = parsed.version();
        let buffers = columns::buffers_of(schema, header, version)?;
        let extent_of = |column: usize| extent(header, buffers[column].clone(), message.body_bytes());
        let decode = |body: Bytes, schema: SchemaRef, columns: &[usize]| {
            let dictionaries = &self.dictionaries.by_id;
            arrow_ipc::reader::read_record_batch(&body.into(), header, schema, dictionaries, Some(columns), &version)
        };

        if !batches.is_large(message) {
            let used: Vec<Range<u64>> = columns.iter().map(|&column| extent_of(column)).collect::<Result<_, _>>()?;
            let decoded = decode(read_body(handle, message, &used)?, schema.clone(), columns)?;
            let whole = |array: &ArrayRef| DecodedColumn { array: array.clone(), stored_bytes: 0, map: None };
            return Ok(decoded.columns().iter().map(whole).collect());
        }
        let mut mapped = batches.mapped.lock().unwrap_or_else(PoisonError::into_inner);
        for &column in columns {
            if let Entry::Vacant(place) = mapped.entry((number, column)) {
                let used = extent_of(column)?;
                let map = large::map(handle, message.body.clone(), used.clone(), &batches.work_folder)?;
                let decoded =
                    decode(Bytes::from_owner(map.clone()), Arc::new(large::with_plain_types(schema)), &[column])?;
                map.release_pages();
                let stored_bytes = used.end - used.start;
                place.insert(DecodedColumn { array: decoded.column(0).clone(), stored_bytes, map: Some(map) });
            }
        }
        Ok(columns.iter().map(|&column| mapped[&(number, column)].clone()).collect())
    }
}

/// The part of a body that holds these `buffers` of `batch`.
fn extent(batch: arrow_ipc::RecordBatch<'_>, buffers: Range<usize>, body_bytes: u64) -> Result<Range<u64>, Cause> {
    let own = batch.buffers().into_iter().flat_map(|all| buffers.clone().map(move |at| all.get(at)));
    let places = own.filter(|buffer| buffer.length() != 0).map(|buffer| {
        let start = buffer.offset() as u64;
        start..start.saturating_add(buffer.length() as u64)
    });
    let hull = places.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default();
    if hull.end > body_bytes { Err("a buffer lies outside its batch".into()) } else { Ok(hull) }
}

/// The body of `message`, of which only the `used` parts are sure to hold the file's bytes.
fn read_body(handle: &Handle, message: &Message, used: &[Range<u64>]) -> std::io::Result<Bytes> {
    let len = message.body_bytes() as usize;
    let used_bytes: u64 = used.iter().map(|part| part.end - part.start).sum();
    handle.meter.add(used_bytes);
    // Where most of it is used, one call to the system costs less than one for each column.
    if handle.mapped || 2 * used_bytes >= len as u64 {
        return handle.unmetered_window(message.body.start, len);
    }
    handle.buffers.fill(len, |body| {
        used.iter().try_for_each(|part| {
            handle.contents.read_at(&mut body[part.start as usize..part.end as usize], message.body.start + part.start)
        })
    })
}
